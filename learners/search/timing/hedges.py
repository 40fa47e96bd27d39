"""Hedged requests: which box to ask first, which next, and after how long."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats
from ....features.intervals import ONE_STANDARD_ERROR, mean_interval
from ....features.problem import Problem
from ....policies.search.plans import Hedge, Overlap, Plan, SoftDeadline
from ....policies.search.plans.hedge import TOLERATED
from ..memory.stream import Stream
from ..methods.proximity import Proximity, narrowed, shrunk
from ..replay.plans import totals
from ..replay.states import Batch
from ..replay.streams import walk_in_turn
from ..settings import Settings
from ..ties import first_least
from ..waiting import unaffordable
from .timetables import at_once
from .tuning import Delayed, Tuner

# A delay, as a multiple of a box's usual latency.
_FACTORS = 0.0, 1.25, 1.6, 2.2, 3.2, 5.0, math.inf
_USUAL = 0.4  # The quantile of its answers that counts as usual.
_RELIABLY = 0.8  # The quantile by which a backup can be counted on.
_CLEAR = 3.0  # Standard errors, at which half of a difference is believed.
_RETRY = 2.5  # Usual latencies, for what a slow probe costs beyond its delay.
_BY_CHANCE = 0.005  # A streak of misses that is less likely is taken for a spell.
_LEAD = 0.4  # Of what a slow probe adds to a box's mean.
_LEADERS, _ANCHORS, _ROWS_TO_TUNE, _ROWS_TO_FIT = 8, 24, 600, 3000
# Even a log without spells is no promise that a box will never go down.
_LEAST_GAIN, _PERSISTENCE, _HOPE = 0.05, (0.8, 0.92), 0.6


def _answer_times(problem: Problem) -> Floats:
    return np.where(problem.costs < problem.give_up, problem.durations, np.inf)


def _longest(problem: Problem) -> float:
    assert problem.timing is not None
    return min(problem.timing.deadline, float(problem.durations.max()))


def _quantiles(problem: Problem, share: float) -> Floats:
    """Return for each box that quantile of its answers' latencies; with none, the longest."""
    times = _answer_times(problem)
    weights = problem.weights[:, None] * np.isfinite(times) + 1e-300
    found = np.quantile(times, share, 0, weights=weights, method="inverted_cdf")
    return np.asarray(np.minimum(found, _longest(problem)))


def hedge(problem: Problem, settings: Settings, by_context: bool) -> Plan:
    """Fit a hedge, or one for each neighbourhood of the context and a forest to pick it."""
    seed = settings.seed
    sample = recent(problem, _ROWS_TO_TUNE * (1 if settings.memory else 2), seed)
    dynamics: dict[str, Any] = _dynamics(problem) if settings.memory else {}
    if problem.allowance is not None and not settings.memory:
        dynamics = {"gain": _LEAST_GAIN, "persistence": _PERSISTENCE[1]}
    hope = _HOPE * dynamics.get("gain", 0.0)
    # Pacing would hide what a delay spends, so each is tried without.
    trials = [replace(_ranked(problem, factor, hope), **dynamics) for factor in _FACTORS]
    factor = _FACTORS[_best_of(trials, sample)]

    def ranked(part: Problem) -> Hedge:
        return replace(_ranked(part, factor, hope), **dynamics, allowance=problem.allowance)

    plain = ranked(problem)
    problem = problem.sample(_ROWS_TO_FIT, seed)
    tuner = Tuner(problem, np.random.default_rng(seed))
    may_cut = not dynamics and settings.max_price is None  # No pacing lengthens a limit.
    delayed = tuner.tuned(_delayed(plain), may_cut)
    plan = _following(plain, delayed, problem)
    if settings.memory and not _clearly_beats(plan, plain, sample):  # The tuner has none.
        plan, delayed = plain, _delayed(plain)._replace(end=delayed.end)
    if by_context and problem.context is not None:
        plan = _routed(plan, delayed, ranked, problem, tuner, seed)
    # Outages may last while other slow probes do not, which one autocorrelation cannot tell.
    for gain in (plain.gain / 2, plain.gain / 5) if plain.gain > 2 * _LEAST_GAIN else ():
        calmer = _with_gain(max(gain, _LEAST_GAIN), plan)
        plan = calmer if _clearly_beats(calmer, plan, sample) else plan
    return plan if delayed.end == math.inf else SoftDeadline(plan, delayed.end, math.inf, 1.0)


def _with_gain(gain: float, plan: Plan) -> Plan:
    if isinstance(plan, Hedge):
        return replace(plan, gain=gain)
    return plan.mapped(partial(_with_gain, gain))


def _routed(
    plan: Plan,
    delayed: Delayed,
    ranked: Callable[[Problem], Hedge],
    problem: Problem,
    tuner: Tuner,
    seed: int,
) -> Plan:
    """Return a forest that picks among the plan and a hedge for each of some neighbourhoods."""
    assert problem.context is not None and problem.timing is not None
    times = np.minimum(_answer_times(problem), _longest(problem))
    view, leaf = narrowed(np.log(times + 1e-3 * _longest(problem))), math.isqrt(len(problem)) // 2
    proximity = Proximity.of(
        problem.context, [view], problem.shares, seed, 30, min_samples_leaf=max(leaf, 3)
    )
    anchors = np.random.default_rng(seed).permutation(proximity.distinct)[:_ANCHORS]
    nearby = (replace(problem, weights=shrunk(proximity.near(a), problem.shares)) for a in anchors)
    plans = [*map(ranked, nearby)]
    slow = problem.timing.time_cost * plans[0].cap  # Under pacing, what a request is worth.
    price = slow / problem.allowance if problem.allowance else 1.0
    every = delayed, *(_delayed(each)._replace(end=delayed.end) for each in plans)
    outcomes = np.column_stack([tuner.totals(each, price) for each in every])
    return proximity.router([plan, *plans], outcomes, problem.shares)


def _delayed(plan: Hedge) -> Delayed:
    """Return what a hedge does while its memory is blank."""
    order = (plan.reach[0][0], *plan.backups(plan.reach[0][0])) if plan.reach else ()
    return Delayed(order, np.array(plan.delays))


def _following(plan: Hedge, delayed: Delayed, problem: Problem) -> Plan:
    """Return a plan that does as the tuned hedge does, unless a memory says otherwise."""
    order, delays = delayed.order, tuple(delayed.delays.tolist())
    if delayed.limit < math.inf:
        steps = [(order[0], delayed.limit), *((box, None) for box in (*order[1:], order[0]))]
        return replace(at_once(problem, steps), delays=delays)
    misses = problem.shares @ (_answer_times(problem) > np.minimum(delayed.delays[:-1], plan.cap))
    tolerated = np.log(_BY_CHANCE) / np.log(misses.clip(1e-9, 0.9))
    plan = replace(plan, delays=delays, tolerated=tuple(tolerated.clip(TOLERATED).round().tolist()))
    if order == _delayed(plan).order:
        return plan
    (first, *rest), means, tolls = order, np.full(len(delays), np.inf), np.array(plan.tolls)
    means[[*order, -1]] = np.minimum(plan.means, plan.cap)[[*order, -1]]
    scores, extra = means + tolls, np.zeros(problem.width)
    # The first leads by so much that only a run of slow probes puts another in its place.
    lead = _LEAD * max(plan.cap - means[first], plan.cap / 10)
    tolls[first] -= max(scores[first] + lead - scores[rest].min(initial=np.inf), 0)
    behind = _LEAD * plan.cap * np.sqrt(range(len(order)))  # And so on down the order.
    extra[[*rest, first]] = behind - (means + tolls)[[*rest, first]]
    backups = tuple(extra.tolist())
    together = tuple(backups * (box in order[:_LEADERS]) for box in range(problem.width))
    return replace(
        plan, means=tuple(means.tolist()), tolls=tuple(tolls.tolist()), together=together
    )


def _clearly_beats(plan: Plan, other: Plan, sample: Problem) -> bool:
    ours, theirs = (np.nan_to_num(totals(each, sample), posinf=0) for each in (plan, other))
    return mean_interval(theirs - ours, sample.weights, sample.clusters, ONE_STANDARD_ERROR).low > 0


def recent(problem: Problem, size: int, seed: int) -> Problem:
    """Return few enough scenarios to replay often: the latest, if searches share a memory."""
    if problem.times is None:
        return (
            problem.thinned(size, np.random.default_rng(seed)) if len(problem) > size else problem
        )
    problem = problem.whole or problem
    assert problem.times is not None
    return problem.take(np.sort(np.argsort(problem.times, kind="stable")[-size:]))


def _best_of(plans: list[Hedge], sample: Problem) -> int:
    """Return the position of the least total or, under pacing, of the first within its price."""
    if sample.allowance is None:
        scores = (totals(plan, sample) for plan in plans)
        return first_least([sample.shares @ np.nan_to_num(each, posinf=0) for each in scores])
    for place, plan in enumerate(plans[:-2]):
        walk_in_turn(plan, batch := Batch(sample), np.arange(len(sample)))
        if sample.shares @ batch.paid <= sample.allowance:
            return place
    return len(plans) - 2


def _ranked(problem: Problem, factor: float, hope: float = 0.0) -> Hedge:
    """Return the hedge, with no memory, whose delays are that multiple of the usual latencies.

    ``hope`` moves each mean that share of the way to the usual latency. A box in a slow spell
    costs one search, whereas one in a good spell serves many, so it is worth trying sooner.
    """
    assert problem.timing is not None
    times, usual, longest = _answer_times(problem), _quantiles(problem, _USUAL), _longest(problem)
    prices = problem.offered_prices * (problem.allowance is None)
    quickest = float(np.sort(usual)[:3].mean())
    # If only a limit makes waiting count, a usual wait is taken to be worth a probe.
    worth = problem.timing.time_cost or (float(prices.min()) or 1.0) / (quickest or 1.0)
    tolls = prices / worth
    cap = min((max(factor, 1.0) + _RETRY) * quickest, longest + quickest) + float(tolls.min())
    offered = problem.shares[:, None] * np.ones(times.shape)
    offered = offered if problem.absent is None else offered * ~problem.absent + 1e-300
    means = np.average(np.minimum(times, cap), 0, offered)
    together: list[tuple[float, ...]] = [()] * problem.width
    for box in np.argsort(means + tolls)[:_LEADERS]:
        # A backup matters only where the box is still running by the time that one could answer.
        is_slow = times[:, box] > min(max(factor, 1.25), 5) * usual[box] + quickest
        if is_slow.any():
            extra = _as_backups(problem, offered, is_slow, cap) - means
            together[box] = tuple(float(f"{each:.3g}") for each in extra)
    chances = (problem.shares @ np.isfinite(times) + 1 / problem.independent).clip(max=1)
    pays = chances * (problem.give_up - problem.cost_range[0]) > prices + worth * usual
    means = means - hope * np.maximum(means - usual, 0)
    means = np.append(np.where(pays, means, np.inf), np.sort(means)[:3].mean())
    # Even where hedging never paid, a probe that outlasts all in the log is worth another.
    delays = 2 * _quantiles(problem, 1.0) if factor == math.inf else factor * usual
    tolls = tolls + cap * unaffordable(problem)
    lists = means, np.append(tolls, np.median(tolls)), np.append(delays, np.median(delays))
    own = [tuple(each.tolist()) for each in lists]
    return Hedge(own[0], own[1], own[2], tuple(together), cap)


def _as_backups(problem: Problem, weights: Floats, is_slow: Bools, cap: float) -> Floats:
    """Estimate each box's capped mean latency in the scenarios in which another box is slow.

    The cap rises if the quick boxes are all slow there, since a further request then takes longer.
    A box's difference from its overall mean counts in full only if chance would not explain it.
    """
    times = np.minimum(_answer_times(problem), _longest(problem))
    reliable = np.quantile(times[is_slow], _RELIABLY, axis=0).min()
    times = np.minimum(times, max(cap, (1 + _RETRY) * reliable))
    overall = np.average(times, 0, weights)
    gaps = np.average(times[is_slow], 0, weights[is_slow]) - overall
    count = problem.shares @ is_slow * problem.independent
    noise = _CLEAR**2 * np.average((times - overall) ** 2, 0, weights) / count
    return np.asarray(overall + gaps * gaps**2 / (gaps**2 + noise + 1e-300))


def _dynamics(problem: Problem) -> dict[str, Any]:
    """Fit a first-order autoregression with noise to the latencies of the quickest boxes."""
    stream = Stream.of(problem, False)
    plain = _ranked(stream.problem, 1.5)
    leaders = [box for box, _ in plain.reach[:_LEADERS]]
    gaps = np.minimum(_answer_times(stream.problem), plain.cap)[:, leaders]
    gaps = gaps - gaps.mean(axis=0)
    whole, one, three = (float((gaps[lag:] * gaps[: len(gaps) - lag]).sum()) for lag in (0, 1, 3))
    kept = float(np.clip(math.sqrt(max(three, 0) / one) if one > 0 else 0, *_PERSISTENCE))
    gain = float(np.clip(one / (whole or 1.0), _LEAST_GAIN, 0.7))
    tick = stream.tick if stream.dated else math.inf
    return {"gain": gain, "persistence": kept, "tick": tick, "remembers": True}


def _spare(problem: Problem) -> float:
    """Return the share of searches that a baseline hedges."""
    if problem.allowance is None:
        return 0.05
    return float(np.clip(problem.allowance / problem.offered_prices.max() - 1, 0, 1))


def fixed_hedge(problem: Problem) -> Overlap:
    """Ask the best pair, the second at a high quantile of the first (Dean and Barroso 2013)."""
    times = np.minimum(_answer_times(problem), _longest(problem))
    delays = np.quantile(times, 1 - _spare(problem), axis=0)
    order, too_dear = np.argsort(problem.shares @ times).tolist(), unaffordable(problem)
    firsts = [box for box in order if not too_dear[box]][:_LEADERS] or order[:1]
    pairs = [(a, b) for a in firsts for b in order if b != a] or [(0, 0)]
    waits = [problem.shares @ np.minimum(times[:, a], delays[a] + times[:, b]) for a, b in pairs]
    first, second = pairs[first_least(waits)]
    own = [delays[box] if box == first else math.inf for box in range(problem.width + 1)]
    plan = at_once(problem, [(box, None) for box in dict.fromkeys([first, second, *order])])
    return replace(plan, delays=tuple(map(float, own)), allowance=problem.allowance)


def moving_hedge(problem: Problem) -> Hedge:
    """Ask by the least moving average of the latency, with one delay for all boxes."""
    times = np.minimum(_answer_times(problem), longest := _longest(problem))
    means = problem.shares @ times
    delay, size = float(np.quantile(times[:, means.argmin()], 1 - _spare(problem))), len(means) + 1
    lists = (*means.tolist(), float(np.median(means))), (0.0,) * size, (delay,) * size
    return Hedge(*lists, ((),) * len(means), longest, 0.3, 0.98, math.inf, problem.allowance, True)
