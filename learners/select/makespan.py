"""The largest load among identical machines."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from ...features.compiled import compiled
from .distributions import Atoms, Marginals, Scenarios, combinations, independent
from .objective import Objective, overlaid

_EXACT_STEPS = 200_000  # Assignments times draws, up to which all assignments are tried.
_FEWEST_DRAWS, _MOST_DRAWS, _MOST_LISTED = 64, 256, 2048
_TOLERANCE = 1 - 1e-12


class Makespan(Objective):
    """Assign the jobs so that the expected largest load is least.

    Means are not enough for that, so the jobs not probed are drawn from their distributions.
    Few jobs are assigned exactly; more, longest first and then by moves and swaps.
    """

    costly = True

    def summarise(self, marginals: Marginals) -> Marginals:
        return marginals.coarse()

    @cached_property
    def _atoms(self) -> list[Atoms]:
        return self.fitted.each()

    @cached_property
    def _machines(self) -> int:
        return min(self.goal.machines, len(self.goal.boxes))

    @cached_property
    def _assignments(self) -> int:
        """Return how many ways there are to split the jobs, or some number beyond the limit."""
        ways = [1] + [0] * self._machines
        for _ in range(min(len(self.goal.boxes), 20)):
            ways = [0] + [used * ways[used] + ways[used - 1] for used in range(1, len(ways))]
        return sum(ways)

    @property
    def _most_listed(self) -> int:
        return min(max(_EXACT_STEPS // self._assignments, _FEWEST_DRAWS), _MOST_LISTED)

    def _draws(self, jobs: list[Atoms]) -> Scenarios:
        """List every outcome of the jobs, or else draw fewer than a list may hold."""
        most = self._most_listed
        return independent(jobs, most if combinations(jobs) <= most else min(most, _MOST_DRAWS))

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        others = self.unprobed(probed)
        draws = self._draws([self._atoms[job] for job in others])
        lengths = np.empty((len(self._atoms), len(draws)))
        lengths[others] = draws.values.T
        exact = self._assignments * min(len(draws), self._most_listed) <= _EXACT_STEPS
        means = overlaid(self.fitted.means(), probed, seen)
        orders = np.argsort(-means, axis=1, kind="stable")
        return _assign(lengths, draws.shares, probed, means, orders, self._machines, exact)

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        cells = decisions + self._machines * np.arange(len(values))[:, None]
        loads = np.bincount(cells.ravel(), values.ravel(), self._machines * len(values))
        return np.asarray(loads.reshape(len(values), -1).max(axis=1))

    def describe(self, decision: Ints) -> Any:
        return dict(zip(self.goal.boxes, decision.tolist(), strict=True))

    def steps(self, probes: int) -> float:
        others = sorted(self._atoms, key=lambda job: len(job[0]))[probes:]
        draws, tried = len(self._draws(others)), self._assignments
        exact = tried * min(draws, self._most_listed) <= _EXACT_STEPS
        return 500 + (draws + 8) * (
            2.5 * len(self._atoms) ** 2 + 3 * self._machines * tried * exact
        )


@compiled
def _assign(
    lengths: Floats,
    shares: Floats,
    probed: Ints,
    means: Floats,
    orders: Ints,
    machines: int,
    exact: bool,
) -> Ints:
    assigned = np.empty(orders.shape, np.int64)
    for row in range(len(orders)):
        for job in probed:
            lengths[job] = means[row, job]
        loads, mean_loads = np.zeros((machines, len(shares))), np.zeros(machines)
        for job in orders[row]:
            lightest = 0
            for machine in range(machines):
                if mean_loads[machine] < mean_loads[lightest]:
                    lightest = machine
            assigned[row, job] = lightest
            mean_loads[lightest] += means[row, job]
            _shift(loads, lightest, lengths, job, 1.0)
        best = _improve(lengths, shares, loads, assigned[row])
        if exact:
            _try_all(lengths, shares, orders[row], machines, best, assigned[row])
    return assigned


@compiled
def _shift(loads: Floats, machine: int, lengths: Floats, job: int, times: float) -> None:
    for draw in range(loads.shape[1]):
        loads[machine, draw] += times * lengths[job, draw]


@compiled
def _peak(loads: Floats, shares: Floats, first: int, second: int, peaks: Floats) -> float:
    """Fill ``peaks`` with the largest load outside two machines, and return its mean."""
    peaks[:] = 0.0
    for machine in range(len(loads)):
        if machine != first and machine != second:
            for draw in range(len(shares)):
                peaks[draw] = max(peaks[draw], loads[machine, draw])
    mean = 0.0
    for draw in range(len(shares)):
        mean += shares[draw] * peaks[draw]
    return mean


@compiled
def _improve(lengths: Floats, shares: Floats, loads: Floats, assigned: Ints) -> float:
    """Move and swap jobs while that helps, and return the expected largest load."""
    jobs, rest, nobody = len(assigned), np.empty(len(shares)), len(loads)
    best, before = _peak(loads, shares, nobody, nobody, rest), math.inf
    while best < before:
        before = best
        for pair in range(jobs * len(loads)):
            job, target = divmod(pair, len(loads))
            source = assigned[job]
            if source == target:
                continue
            _peak(loads, shares, source, target, rest)
            for other in range(job, jobs):  # The job itself stands for a move without a swap.
                if other != job and assigned[other] != target:
                    continue
                back, mean = 0.0 if other == job else 1.0, 0.0
                for draw in range(len(shares)):
                    moved = lengths[job, draw] - back * lengths[other, draw]
                    larger = max(loads[source, draw] - moved, loads[target, draw] + moved)
                    mean += shares[draw] * max(larger, rest[draw])
                if mean < best * _TOLERANCE and best > 0:
                    _shift(loads, source, lengths, job, -1.0)
                    _shift(loads, target, lengths, job, 1.0)
                    _shift(loads, source, lengths, other, back)
                    _shift(loads, target, lengths, other, -back)
                    best, assigned[other], assigned[job] = mean, source, target
                    break
    return best


@compiled
def _try_all(
    lengths: Floats, shares: Floats, order: Ints, machines: int, best: float, assigned: Ints
) -> None:
    """Branch and bound. A job may open only the first machine that is still idle."""
    loads, peaks, nobody = np.zeros((machines, len(shares))), np.empty(len(shares)), machines
    trial, opened = np.empty(len(order), np.int64), np.empty(len(order) + 1, np.int64)
    depth, trial[0], opened[0] = 0, -1, 0
    while depth >= 0:
        if trial[depth] >= 0:
            _shift(loads, trial[depth], lengths, order[depth], -1.0)
        trial[depth] += 1
        if trial[depth] > min(opened[depth], machines - 1):
            depth -= 1
            continue
        _shift(loads, trial[depth], lengths, order[depth], 1.0)
        mean = _peak(loads, shares, nobody, nobody, peaks)
        if mean >= best * _TOLERANCE:
            continue
        if depth == len(order) - 1:
            best = mean
            for place in range(len(order)):
                assigned[order[place]] = trial[place]
        else:
            opened[depth + 1] = max(opened[depth], trial[depth] + 1)
            depth += 1
            trial[depth] = -1
