"""The largest load among identical machines."""

import math
from functools import partial
from typing import Any

from .arrays import Grid, Places, Reals, grid, overlaid, ranked, reset, vector
from .draws import Distribution, Draws, combinations
from .goal import Goal
from .rule import TOLERANCE, Decider, Decisions, Rule

_ASSIGNMENT_STEPS = 200_000  # Assignments times draws, up to which all assignments are tried.
_FEWEST_DRAWS, _MOST_DRAWS, _MOST_LISTED = 64, 256, 2048
_ROUNDS = 2  # Among many jobs, further moves and swaps only fit the draws.


class MakespanRule(Rule):
    """Assign the jobs so that the expected largest load is least.

    Means are not enough for that, so the jobs not probed are drawn from their distributions.
    Few jobs are assigned exactly; more, longest first and then by moves and swaps.

    Attributes:
        machines: How many can get a job.
        partners: With how many others a job may swap. All of them would take quadratic time.
        assignments: How many ways there are to split the jobs, or some number beyond the limit.
    """

    def __init__(self, goal: Goal, atoms: list[Distribution]) -> None:
        super().__init__(goal, atoms)
        jobs = len(goal.boxes)
        self.machines = min(goal.machines, jobs)
        self.partners = jobs if jobs <= 3 * goal.partners else goal.partners
        ways = [1] + [0] * self.machines  # By the number of machines used (Stirling's numbers).
        for _ in range(min(jobs, 20)):
            ways = [0] + [used * ways[used] + ways[used - 1] for used in range(1, len(ways))]
        self.assignments = sum(ways)

    def lengths(self, jobs: list[Distribution]) -> tuple[Draws, bool]:
        """Return outcomes of the jobs, all or some, and whether every assignment is then tried."""
        most = min(max(_ASSIGNMENT_STEPS // self.assignments, _FEWEST_DRAWS), _MOST_LISTED)
        draws = self.draws(jobs, most if combinations(jobs) <= most else min(most, _MOST_DRAWS))
        return draws, self.assignments * min(len(draws[1]), most) <= _ASSIGNMENT_STEPS

    def decider(self, probed: Places) -> Decider:
        others = self.others(probed)
        draws, exact = self.lengths([self.atoms[job] for job in others])
        terms = self.machines, self.partners, exact, probed, others
        assign = partial(self.run, _assign, *terms, *draws)
        return lambda seen: assign(self.run(overlaid, self.means, probed, seen))

    def describe(self, decision: Places) -> Any:
        return dict(zip(self.goal.boxes, decision, strict=True))


def longest_first(machines: int, lengths: Grid) -> Decisions:
    """Give each row's jobs, from the longest down, to the machine with the least load so far."""
    assigned, loads = grid(len(lengths), len(lengths[0]), 0), vector(machines, 0.0)
    for row in range(len(lengths)):
        reset(loads, 0.0)
        for job in _longest_down(lengths[row]):
            for machine in range(machines):
                if loads[machine] < loads[assigned[row][job]]:
                    assigned[row][job] = machine
            loads[assigned[row][job]] += lengths[row][job]
    return assigned


def _longest_down(lengths: Reals) -> Places:
    keys = vector(len(lengths), 0.0)
    _shift(keys, lengths, -1.0)
    return ranked(keys)


def _assign(
    machines: int,
    partners: int,
    exact: bool,
    probed: Places,
    others: Places,
    draws: Grid,
    shares: Reals,
    means: Grid,
) -> Decisions:
    """Improve on longest first in each row of ``means``, over the ``draws`` of the other jobs."""
    jobs = len(means[0])
    assigned = longest_first(machines, means)
    lengths, as_given = grid(jobs, len(shares), 0.0), ranked(vector(jobs, 0.0))
    for column, job in enumerate(others):
        _shift(lengths[job], draws[column], 1.0)
    for row in range(len(means)):
        for job in probed:
            reset(lengths[job], means[row][job])
        order = _longest_down(means[row])
        loads = grid(machines, len(shares), 0.0)
        for job in order:
            _shift(loads[assigned[row][job]], lengths[job], 1.0)
        turns = order if partners < jobs else as_given
        best = _improve(lengths, shares, loads, assigned[row], turns, partners)
        if exact:
            _try_all(lengths, shares, order, machines, best, assigned[row])
    return assigned


def _shift(load: Reals, lengths: Reals, times: float) -> None:
    for draw in range(len(load)):
        load[draw] += times * lengths[draw]


def _peak(loads: Grid, shares: Reals, first: int, second: int, peaks: Reals) -> float:
    """Fill ``peaks`` with the largest load outside two machines, and return its mean."""
    reset(peaks, 0.0)
    for machine in range(len(loads)):
        if machine != first and machine != second:
            load = loads[machine]
            for draw in range(len(shares)):
                peaks[draw] = load[draw] if load[draw] > peaks[draw] else peaks[draw]
    mean = 0.0
    for draw in range(len(shares)):
        mean += shares[draw] * peaks[draw]
    return mean


def _improve(
    lengths: Grid, shares: Reals, loads: Grid, assigned: Places, turns: Places, partners: int
) -> float:
    """Move and swap jobs while that helps, and return the expected largest load."""
    jobs, rest, nobody = len(assigned), vector(len(shares), 0.0), len(loads)
    best, before, rounds = _peak(loads, shares, nobody, nobody, rest), math.inf, 0
    while best < before and (partners >= jobs or rounds < _ROUNDS):
        before, rounds = best, rounds + 1
        for pair in range(jobs * len(loads)):
            turn, target = divmod(pair, len(loads))
            job, source = turns[turn], assigned[turns[turn]]
            if source == target:
                continue
            _peak(loads, shares, source, target, rest)
            giving, taking, own = loads[source], loads[target], lengths[job]
            for other in turns[turn : turn + partners + 1]:  # The job itself stands for a move.
                if other != job and assigned[other] != target:
                    continue
                back, swapped, mean = 0.0 if other == job else 1.0, lengths[other], 0.0
                for draw in range(len(shares)):
                    moved = own[draw] - back * swapped[draw]
                    less, more = giving[draw] - moved, taking[draw] + moved
                    larger = less if less > more else more  # Unlike max, this is vectorised.
                    mean += shares[draw] * (larger if larger > rest[draw] else rest[draw])
                if mean < best * TOLERANCE and best > 0:
                    for lengths_moved, times in (own, 1.0), (swapped, -back):
                        _shift(giving, lengths_moved, -times)
                        _shift(taking, lengths_moved, times)
                    best, assigned[other], assigned[job] = mean, source, target
                    break
    return best


def _try_all(
    lengths: Grid, shares: Reals, order: Places, machines: int, best: float, assigned: Places
) -> None:
    """Branch and bound. A job may open only the first machine that is still idle."""
    loads, peaks, nobody = grid(machines, len(shares), 0.0), vector(len(shares), 0.0), machines
    trial, opened = vector(len(order), -1), vector(len(order) + 1, 0)
    depth = 0
    while depth >= 0:
        if trial[depth] >= 0:
            _shift(loads[trial[depth]], lengths[order[depth]], -1.0)
        trial[depth] += 1
        if trial[depth] > min(opened[depth], machines - 1):
            depth -= 1
            continue
        _shift(loads[trial[depth]], lengths[order[depth]], 1.0)
        mean = _peak(loads, shares, nobody, nobody, peaks)
        if mean >= best * TOLERANCE:
            continue
        if depth == len(order) - 1:
            best = mean
            for place in range(len(order)):
                assigned[order[place]] = trial[place]
        else:
            opened[depth + 1] = max(opened[depth], trial[depth] + 1)
            depth += 1
            trial[depth] = -1
