"""Letting the probes of any candidate overlap: how long to wait for each before the next starts."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ....features.problem import Problem
from ....policies.search.plans import Overlap, Plan
from ..cross_validation import Scores
from ..method import Candidate, Complexity, Fit, Starts
from ..replay.plans import walk
from ..replay.states import Batch
from .hedges import best_of, recent

OVERLAP = " + overlap"
_SHARES = 0.0, 0.75, 0.95  # Quantiles of a box's latency, as its delay.
_ROWS_TO_TUNE, _TUNED_BOXES = 600, 2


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
    plan, sample = fit(problem, starts), recent(problem, _ROWS_TO_TUNE, seed)
    boxes = _usual_order(plan, sample)
    ahead = None if problem.observations is None else tuple(boxes)

    def best(rivals: list[Overlap]) -> Overlap:
        rivals = list(dict.fromkeys(rivals))
        return rivals[best_of(rivals, sample)] if rivals[1:] else rivals[0]

    def delays_at(share: float) -> tuple[float, ...]:
        found = np.quantile(problem.durations, share, axis=0) * (share > 0)
        return *found.tolist(), float(np.median(found))

    never = (math.inf,) * (problem.width + 1)
    # A core that is left idle saves nothing, whereas a request that is not sent saves its price.
    choices = [delays_at(0)] if problem.latencies is None else [never, *map(delays_at, _SHARES)]
    levels = _levels(problem)
    found = best([Overlap(plan, each, at, None, ahead) for each in choices for at in levels[:2]])
    found = best([replace(found, enough=level) for level in (found.enough, *levels[2:])])
    for box in boxes[: _TUNED_BOXES * (len(choices) > 1)]:
        own = ((*found.delays[:box], each[box], *found.delays[box + 1 :]) for each in choices)
        found = best([found, *(replace(found, delays=delays) for delays in own)])
    return plan if found.delays == never else found


def _usual_order(plan: Plan, sample: Problem) -> list[int]:
    """Return the boxes that the plan probes, the most often probed first."""
    counts = Counter[int]()
    for step in walk(plan, Batch(sample, trace=True)).trace or ():
        counts[step.box] += len(step.rows)
    return list(
        dict.fromkeys([*(box for box, _ in counts.most_common()), *(b for b, _ in plan.reach)])
    )


def _levels(problem: Problem) -> list[float]:
    """Return the costs at which a search might stop waiting, the likeliest first."""
    if problem.observations is not None:
        return [math.inf, -math.inf]
    best = problem.cheapest(problem.costs)
    best = best[best < problem.k * problem.give_up]
    found = np.quantile(best, [0.9, 0.5], method="lower").tolist() if len(best) else []
    return [math.inf, -math.inf, *found]
