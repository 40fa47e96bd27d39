"""Letting the probes of any candidate overlap: how long to wait for each before the next starts."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.problem import Problem
from ....policies.search.plans import Overlap, Plan
from ..cross_validation import Scores
from ..method import Candidate, Complexity, Fit, Starts
from ..replay.plans import totals, walk
from ..replay.states import Batch
from ..ties import first_least
from .hedges import recent

OVERLAP = " + overlap"
_SHARES = 0.0, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98  # Quantiles of a box's latency, as its delay.
_ROWS_TO_TUNE, _ROWS_TO_REPLAY, _TUNED_BOXES, _MOST_TURNS = 3000, 600, 3, 12


def with_overlap(base: Candidate, seed: int) -> Candidate:
    """Return the candidate whose probes may start before those ahead of them have ended."""
    fit = partial(_fit, base.fit, seed)
    return replace(base, name=base.name + OVERLAP, fit=fit, grows=False, polish=None)


def with_overlaps(
    winner: Candidate, scores: Scores, seed: int, validate: Callable[..., Scores]
) -> tuple[Candidate, Scores]:
    """Let the probes of the winner overlap, or those of a runner-up, if that has the better mean.

    A box that may hang makes every further probe a risk, and so favours plans that have few.
    """
    own = [each for each in scores.candidates if " + cut-offs" not in each.name]
    fuller = [
        each
        for each in own
        if Complexity.BASELINE < each.complexity <= max(winner.complexity, Complexity.ORDER)
    ]
    bases = {each.name: each for each in (winner, *sorted(fuller, key=scores.mean)[:1])}
    rivals = [with_overlap(each, seed) for each in bases.values()]
    scores = validate(rivals, earlier=scores)
    return min([winner, *(c for c in rivals if c.name in scores.trials)], key=scores.mean), scores


def _fit(fit: Fit, seed: int, problem: Problem, starts: Starts) -> Plan:
    plan = fit(problem, starts)
    paths = _Paths.of(plan, recent(problem, _ROWS_TO_TUNE, seed))
    never = np.full(problem.width, np.inf)
    choices = [np.quantile(problem.durations, share, axis=0) * (share > 0) for share in _SHARES]
    # A core that is left idle saves nothing, whereas a request that is not sent saves its price.
    choices = choices[:1] if problem.latencies is None else [never, *choices[::-1]]

    def best(rivals: list[tuple[Floats, float]]) -> tuple[Floats, float]:
        return rivals[first_least([paths.mean_total(*each) for each in rivals])]

    def tuned(levels: list[float]) -> Plan:
        delays, enough = best([(each, level) for each in choices for level in levels])
        for box in paths.usual[:_TUNED_BOXES]:
            own = (np.where(np.arange(problem.width) == box, each, delays) for each in choices)
            delays, enough = best([(delays, enough), *((each, enough) for each in own)])
        if np.isinf(delays).all():
            return plan
        ahead = None if problem.observations is None else tuple(paths.usual)
        return Overlap(plan, (*delays.tolist(), float(delays.max())), enough, None, ahead)

    if problem.observations is None:
        return tuned(_levels(problem))
    # A cascade that skips what was overtaken leaves its path, so only a replay can judge that.
    rivals, sample = (
        [tuned([level]) for level in _levels(problem)],
        recent(problem, _ROWS_TO_REPLAY, seed),
    )
    return rivals[
        first_least(
            [sample.shares @ np.nan_to_num(totals(each, sample), posinf=0) for each in rivals]
        )
    ]


def _levels(problem: Problem) -> list[float]:
    """Return the costs at which a search might stop waiting."""
    best = problem.costs.min(axis=1)
    best = best[best < problem.give_up] if problem.k == 1 and not problem.observations else []
    found = np.quantile(best, [0.5, 0.9], method="lower").tolist() if len(best) else []
    return [-math.inf, *found, math.nextafter(problem.k * problem.give_up, -math.inf)]


@dataclass(frozen=True)
class _Paths:
    """Each search's probes when it makes one at a time, and then those that it might start early.

    It gives a quick estimate of any overlap, as if what is started early were always the next
    probe of the path. That is so for an order, and cross-validation judges any other plan.

    Attributes:
        usual: The boxes that the plan may probe, the most often probed first.
        boxes, times, is_whole: Scenarios by turns: the box, how long it runs, and if it then ends.
        is_own: Whether the search itself makes that probe.
        scores: What each search then ends with.
    """

    problem: Problem
    usual: list[int]
    boxes: Ints
    times: Floats
    is_whole: Bools
    is_own: Bools
    scores: Floats

    @classmethod
    def of(cls, plan: Plan, problem: Problem) -> Self:
        assert problem.timing is not None
        free = replace(problem, timing=replace(problem.timing, deadline=math.inf))
        batch, counts = walk(plan, Batch(free, trace=True)), Counter[int]()
        shape, turns = (len(problem), _MOST_TURNS), np.zeros(len(problem), dtype=np.int64)
        boxes, times, limits = np.zeros(shape, np.int64), np.full(shape, np.inf), np.zeros(shape)
        for step in batch.trace or ():
            counts[step.box] += len(step.rows)
        usual = [*dict.fromkeys([*dict(counts.most_common()), *(box for box, _ in plan.reach)])]

        def add(rows: Ints, box: int, own_limits: Floats) -> None:
            kept = turns[rows] < _MOST_TURNS
            cells = (rows := rows[kept]), turns[rows]
            boxes[cells], times[cells], limits[cells] = (
                box,
                problem.durations[rows, box],
                own_limits[kept],
            )
            turns[rows] += 1

        for step in batch.trace or ():
            add(step.rows, step.box, step.limits)
        is_own = np.arange(_MOST_TURNS) < turns[:, None]
        for box in usual[: problem.timing.parallel + _TUNED_BOXES]:
            add(rows := np.flatnonzero(~batch.finished[:, box]), box, np.full(len(rows), np.inf))
        ran = np.where(times < np.inf, np.minimum(times, limits), np.inf)
        return cls(problem, usual, boxes, ran, times <= limits, is_own, batch.scores())

    def mean_total(self, delays: Floats, enough: float) -> float:
        """Estimate the mean total under an ``Overlap`` with these terms."""
        problem, timing, times = self.problem, self.problem.timing, self.times
        assert timing is not None
        starts, overdue = np.zeros(times.shape), np.minimum(times, delays[self.boxes])
        for turn in range(1, _MOST_TURNS):
            busy = np.sort(starts[:, :turn] + times[:, :turn], axis=1)
            free = busy[:, turn - timing.parallel] if turn >= timing.parallel else 0.0
            starts[:, turn] = np.maximum((starts + overdue)[:, :turn].max(axis=1), free)
        ends, rows = starts + times, np.arange(len(times))[:, None]
        costs = np.where(self.is_whole, problem.costs[rows, self.boxes], np.inf)
        whole = np.where(self.is_own, ends, 0).max(axis=1)
        is_enough = (costs < np.inf) & (costs <= enough)
        if problem.observations is not None:  # Only the last probe of a path ends a cascade.
            is_last = ~np.pad(self.is_own[:, 1:], ((0, 0), (0, 1)))
            is_enough = (costs < np.inf) & is_last & (enough > -math.inf)
        early = np.sort(np.where(is_enough, ends, np.inf), axis=1)[
            :, min(problem.k, _MOST_TURNS) - 1
        ]
        waits = np.minimum(np.minimum(whole, early), timing.deadline)[:, None]
        seen = np.where(ends <= waits, costs, np.inf)
        if problem.observations is None:
            scores = np.minimum(np.sort(seen, axis=1)[:, : problem.k], problem.ceiling).sum(axis=1)
        else:
            latest = _MOST_TURNS - 1 - np.isfinite(seen)[:, ::-1].argmax(axis=1)
            scores = np.where(waits[:, 0] < whole, seen[rows[:, 0], latest], self.scores)
            scores = np.minimum(scores, problem.ceiling)
        made = (times < np.inf) & ((starts < waits) | (self.is_own & (ends <= waits)))
        paid = waits if problem.latencies is None else made * problem.prices[rows, self.boxes]
        return float(problem.shares @ (scores + paid.sum(axis=1) + timing.time_cost * waits[:, 0]))
