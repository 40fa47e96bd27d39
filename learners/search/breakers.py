"""Adding cut-offs and a memory to any candidate, by a circuit breaker around its plan."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats
from ...features.problem import Problem
from ...policies.search.plans import CircuitBreaker, Neighbours, Overlap, Plan
from .memory.stream import Stream
from .method import Candidate, Complexity, Fit, Starts
from .replay.plans import totals
from .settings import Settings
from .timing.overlaps import OVERLAP, with_overlap

_CUTS, _MEMORY = " + cut-offs", " + memory"
_SHARES = np.linspace(0.3, 1, 15)  # Of a box's useful probes, for the limits to try.
_WORTH_CUTTING, _AS_GOOD = 0.8, 1.05  # As ratios of the price per useful answer.
_LONGEST_TRIP, _SHORT_REST = 4, 6
_RESTING_PRICE = 1 / 8  # About the share of searches in which a dead box is still tried.


def with_breaker(base: Candidate, settings: Settings, cuts: bool, remembers: bool) -> Candidate:
    """Return the candidate with cut-offs, a memory, both or neither."""
    if not (cuts or remembers):
        return base
    return replace(
        base,
        name=base.name + _CUTS * cuts + _MEMORY * remembers,
        complexity=Complexity.MEMORY if remembers else base.complexity,
        fit=partial(_fit, base.fit, cuts, remembers, settings.feedback == "all"),
        grows=False,
        polish=None,
    )


def named(name: str, candidates: Sequence[Candidate], settings: Settings) -> Candidate | None:
    """Return the candidate of this name, which may be one of these with more around it."""
    if name.endswith(OVERLAP):
        inner = named(name.removesuffix(OVERLAP), candidates, settings)
        return inner and with_overlap(inner, settings.seed)
    own = name.removesuffix(_MEMORY).removesuffix(_CUTS)
    base = next((each for each in candidates if each.name == own), None)
    return base and with_breaker(base, settings, _CUTS in name, name.endswith(_MEMORY))


def _fit(
    fit: Fit, cuts: bool, remembers: bool, sees_all: bool, problem: Problem, starts: Starts
) -> Plan:
    """Fit the inner plan to the log as it will see it: cut off, and cheap where a box is dead."""
    limits = np.array([_limit(problem, b) if cuts else np.inf for b in range(problem.width)])
    seen = _cut_off(problem, limits)
    # A lower price would pass for a shorter time with a learner that sets its own limits.
    plan = fit(_with_rests(seen) if remembers and not seen.interruptible else seen, starts)
    # A breaker goes inside, where it sees the steps one at a time.
    outer = plan if isinstance(plan, Overlap) else None
    if "timed" in (plan := outer.plan if outer else plan).traits:
        return outer or plan
    own = tuple(None if limit == np.inf else limit for limit in limits.tolist())
    found = CircuitBreaker(plan, own if np.isfinite(limits).any() else ())

    def whole(inner: Plan) -> Plan:
        return replace(outer, plan=inner) if outer else inner

    def best(*rivals: CircuitBreaker) -> CircuitBreaker:
        if plan.find(Neighbours):  # Its own scenarios flatter it, and take long to search in turn.
            return rivals[0]
        return min(rivals, key=lambda each: float(problem.shares @ totals(whole(each), problem)))

    if found.limits and math.isfinite(problem.give_up):  # Or else nothing is worse than no answer.
        found = best(found, replace(found, patient=False))
    if not remembers:
        return whole(found if found.limits else plan)
    stream = Stream.of(seen, sees_all)
    trips = _trips(_failures(stream.problem, plan))
    tick = stream.tick if stream.dated else math.inf
    found = replace(found, trips=trips, tick=tick, sees_all=sees_all)
    # A rest saves the price of failures, and costs what the box would have saved once it is back.
    found = best(found, replace(found, trips=tuple(trip and trip + 2 for trip in trips)))
    return whole(best(found, replace(found, longest=_SHORT_REST)))


def _limit(problem: Problem, box: int) -> float:
    """Return the longest limit with about the least price per useful answer (Luby et al. 1993)."""
    times, useful = problem.durations[:, box], problem.costs[:, box] < problem.give_up
    if not useful.any():
        return math.inf
    limits = np.append(np.quantile(times[useful], _SHARES, method="higher"), np.inf)
    paid = problem.shares @ np.minimum(times[:, None], limits)
    if problem.latencies is not None and (timing := problem.timing) is not None:
        # Under a deadline time is short, even if it costs nothing.
        worth = timing.time_cost + problem.mean_prices.sum() / timing.deadline
        paid = problem.mean_prices[box] + worth * paid
    rates = paid / (problem.shares @ (useful[:, None] & (times[:, None] <= limits)))
    if not rates.min() < _WORTH_CUTTING * rates[-1]:
        return math.inf
    return float(limits[rates <= _AS_GOOD * rates.min()].max())


def _cut_off(problem: Problem, limits: Floats) -> Problem:
    """Return the problem in which every probe that outlasts its box's limit fails there."""
    if not (cut := problem.durations > limits).any():
        return problem
    times, whole = np.minimum(problem.durations, limits), problem.whole
    seen = replace(problem.failing(cut), whole=whole and _cut_off(whole, limits))
    return replace(seen, prices=times) if seen.latencies is None else replace(seen, latencies=times)


def _with_rests(problem: Problem) -> Problem:
    """Lower the price of each failure that follows enough others to put its box to rest."""
    assert problem.times is not None
    order = np.argsort(problem.times, kind="stable")
    failed, resting = problem.costs[order] == np.inf, np.zeros(problem.costs.shape, bool)
    trips = np.array(_trips(failed))
    resting[order] = (_streaks(failed) > trips) & (trips > 0)
    shares = np.where(resting, _RESTING_PRICE, 1)
    latencies = None if problem.latencies is None else shares * problem.latencies
    return replace(problem, prices=shares * problem.prices, latencies=latencies)


def _failures(problem: Problem, plan: Plan) -> Bools:
    """Return where a probe fails, or outlasts the limit that the plan usually gives its box."""
    limits: list[list[float]] = [[] for _ in range(problem.width)]
    for box, limit in plan.reach:
        limits[box].append(math.inf if limit is None else limit)
    usual = [sorted(own)[(len(own) - 1) // 2] if own else math.inf for own in limits]
    failed = (problem.costs == np.inf) | (problem.durations > usual)
    return np.asarray(failed if problem.absent is None else failed & ~problem.absent)


def _streaks(failed: Bools) -> Floats:
    """Count the failures in a row up to each scenario, with its own."""
    counts = np.cumsum(failed, axis=0)
    return np.asarray(counts - np.maximum.accumulate(np.where(failed, 0, counts), axis=0))


def _trips(failed: Bools) -> tuple[int, ...]:
    """Return for each box the fewest failures in a row after which another is clearly likelier.

    A box that the log shows too few such runs of rests after the longest, since it may yet die.
    """
    streaks, usual, trips = _streaks(failed)[:-1], failed.mean(axis=0), np.zeros(failed.shape[1])
    for length in range(_LONGEST_TRIP, 0, -1):
        runs = streaks >= length
        count = runs.sum(axis=0)
        again = (runs & failed[1:]).sum(axis=0) / (count + 2)
        unknown = (count < 10) & (length == _LONGEST_TRIP)
        trips[unknown | (again >= np.maximum(0.75, (1 + usual) / 2))] = length
    return tuple(trips.astype(int).tolist())
