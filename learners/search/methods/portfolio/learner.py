"""Fit many schedules, and let a forest over the context pick one for each search."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .....datasets.logs.scenarios import Floats, Ints
from .....features.problem import Problem
from .....policies.search.asking import Asking
from .....policies.search.plans import Order, Plan
from .....policies.search.routing import ByContext
from ...method import Candidate, Starts, Tier, Turn
from ...replay.plans import totals
from ...stopping import RULES
from ..context import Context
from ..likeness import Likeness, shrunk
from ..slices import BLURS, Timings
from .buying import NO_HEAD, Head, best_purchase, opening
from .profiles import alone, blur_within, explained, likeness_of, stakes, telling

_ANCHORS = 64
_SPECIALISTS = 32
_ROWS_PER_PLAN = 400
_ROWS_TO_JUDGE, _MOST_COPIES = 8000, 16
_OPENING = 1 / 32  # Of the longest run: the short slices before a specialist.
_CLEAR = 3.0  # Standard errors.


class Portfolio(Context):
    """The context learner, with schedules for its plans if probes can be cut off."""

    def forms(self) -> list[Candidate]:
        if not self.settings.interruptible:
            return super().forms()
        own = self.name, self.name, self.rule, Tier.CONTEXT
        return [Candidate(*own, self._portfolio, Turn.ORDER, favoured=self._informed)]

    def _informed(self, problem: Problem) -> bool:
        """Whether the context clearly tells the boxes apart."""
        context = problem.context if problem.priced is None else problem.priced.sealed
        if context is None or not context.shape[1]:
            return False
        return explained(problem, context, self.settings.seed)[1] > _CLEAR

    def _portfolio(self, problem: Problem, _: Starts) -> Plan:
        seed, rule = self.settings.seed, RULES[self.rule]
        rng = np.random.default_rng(seed)
        problem = telling(problem, rng)
        if problem.priced is None:
            return _routed(problem, problem, NO_HEAD, rule, seed)
        timings = Timings.of(problem, BLURS["loose"], rng)
        fixed = timings.schedule()
        if not len(problem.priced.owners):  # In this part of the log no column varies.
            return timings.schedule(rule)
        purchase = best_purchase(problem, timings.problem, fixed, seed)
        if purchase.saving <= 0 and not self.named:
            return timings.schedule(rule)
        head = purchase.head
        asks, paid = head.outcome(problem)
        after = problem.having(purchase.steps, float(paid[asks].mean()) if asks.any() else 0.0)
        then = _routed(problem, after, head, rule, seed)
        return Asking(head.probes, head.level, purchase.steps, then, fixed)


def _routed(
    before: Problem, after: Problem, head: Head, rule: Callable[..., Order], seed: int
) -> ByContext:
    """Return the plan for the searches that the head leaves.

    Args:
        before, after: The problem as it is at the start, and once the context is known.
    """
    assert after.context is not None
    rng, size = np.random.default_rng(seed), len(before)
    likeness = likeness_of(before, after.context, seed)
    count = min(_ROWS_TO_JUDGE // size, _MOST_COPIES)
    timings = Timings.of(before, blur_within(likeness, before), rng, count)
    asks = head.outcome(timings.problem)[0]
    left = np.flatnonzero(asks) if asks.any() else np.arange(len(asks))
    copies, origins = replace(timings.problem.take(left), cap=after.cap), left % size
    timings = replace(timings, problem=copies)
    plans = list(dict.fromkeys(_schedules(timings, origins, likeness, before, rule, rng)))
    outcomes = [np.bincount(origins, totals(plan, copies), size) for plan in plans]
    return likeness.router(plans, np.column_stack(outcomes), before.shares)


def _schedules(
    timings: Timings,
    origins: Ints,
    likeness: Likeness,
    problem: Problem,
    rule: Callable[..., Order],
    rng: np.random.Generator,
) -> Iterator[Order]:
    """Yield the schedules to pick from. ``origins`` has the scenario of each blurred copy.

    First comes the best for all scenarios; then the best for the neighbourhoods of some. Those
    hedge, so for a context that leaves no doubt there is also one that stakes all on each box.
    """
    copies = timings.problem

    def around(near: Floats) -> Timings:
        weights = shrunk(near[origins], copies.shares)
        return replace(timings, problem=copies.thinned(_ROWS_PER_PLAN, rng, weights))

    overall = replace(timings, problem=copies.thinned(10 * _ROWS_PER_PLAN, rng)).schedule(rule)
    yield overall
    anchors = likeness.distinct
    appeal = (stakes(problem) * np.bincount(origins, minlength=len(problem)))[anchors]
    draws = rng.exponential(size=len(anchors)) / (appeal + 1e-9)  # Without replacement.
    for anchor in anchors[np.argsort(draws)[:_ANCHORS]]:
        yield around(likeness.near(anchor)).schedule(rule)
    singles = alone(problem)
    winners = (singles == singles.min(axis=1, keepdims=True)) & (problem.costs < problem.give_up)
    quick = opening(overall.steps, _OPENING * float(timings.limits.max()))[:-1]
    wins = problem.shares @ winners
    for box in np.argsort(-wins, kind="stable")[: min(np.count_nonzero(wins), _SPECIALISTS)]:
        whole = timings.whole(int(box))
        steps = [
            step for step in (*quick, whole, *overall.steps) if step[0] != box or step is whole
        ]
        yield around(winners[:, box]).stopped(tuple(dict.fromkeys(steps)), rule)
