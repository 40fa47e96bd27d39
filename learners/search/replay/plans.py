"""Following a plan in many scenarios at once: the array form of each ``walk`` in ``policies``.

Tests hold it equal to the step-by-step search for every kind of plan.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.problem import Problem
from ....policies.search.plans import (
    Branch,
    ByContext,
    Cascade,
    FeatureAcquisition,
    Mixture,
    Neighbours,
    Order,
    Plan,
    SkiRental,
)
from ....policies.search.plans.rules import evidence, uniform
from ..forests import picks, predict
from .cascades import walk_cascade
from .mixture import walk_mixture
from .neighbours import walk_neighbours as walk_neighbours
from .plain import walked_plainly
from .states import Batch
from .streams import walk_in_turn


def totals(plan: Plan, problem: Problem) -> Floats:
    """Return the expected total of the plan in each scenario."""
    scores, paid, *_ = walk(plan, Batch(problem)).means()
    return np.asarray(judged(scores, problem, problem) + paid)


def judged(scores: Floats, problem: Problem, training: Problem) -> Floats:
    """Score a search at the ceiling, not inf, if only a budget or deadline cost it its answer."""
    if (problem.cap is None and problem.timing is None) or math.isfinite(problem.give_up):
        return scores
    short = np.isinf(scores) & np.isfinite(problem.cheapest(problem.costs))
    return np.where(short, problem.k * training.ceiling, scores)


def walk(plan: Plan, batch: Batch, rows: Ints | None = None) -> Batch:
    """Search to the end in the given rows, which must be in rising order, or in all."""
    rows = np.arange(len(batch.problem)) if rows is None else rows
    if len(rows) and (batch.problem.timing or not walked_plainly(plan, batch, rows)):
        # Searches that share a memory depend on each other, so no array form serves them.
        # Nor does one serve probes that overlap, but a mixture still takes its means over them.
        in_turn = "memory" in plan.traits or (
            "timed" in plan.traits and "target" not in plan.traits
        )
        form = walk_in_turn if in_turn else _FORMS.get(type(plan), walk_in_turn)
        form(plan, batch, rows)
    return batch


def _walk_order(order: Order, batch: Batch, rows: Ints) -> None:
    if isinstance(order.rule, SkiRental):
        batch.expect(rows, _ski_rental_means(order, order.rule, batch.fork(rows)))
        _walk_ski_rental(order, order.rule, batch, rows)
        return
    rule: Any = order.rule
    steps, k = order.steps, batch.problem.k
    for turn, (step, level) in enumerate(zip(steps, rule.levels, strict=True)):
        is_done = level == -np.inf and batch.finished[rows, step[0]].all()
        if is_done and not rule.model(turn):  # Each node of a tree repeats the steps before.
            continue
        best = batch.best[rows]
        going = (best > level) | (best == np.inf)
        if model := rule.model(turn):
            asked = rows[~going]
            seen = [np.minimum(batch.seen(asked, box), rule.ceiling) for box, _ in steps[:turn]]
            inputs = np.column_stack(evidence(batch.best[asked] / k, batch.paid[asked], seen))
            going[~going] = predict(model, inputs) > 0
        rows = rows[going]
        if not len(rows):
            return
        batch.probe(rows, step, order.skip_thresholds)


def _walk_branch(plan: Branch, batch: Batch, rows: Ints) -> None:
    walk(plan.head, batch, rows)
    rows = rows[batch.finished[rows, plan.box]]
    higher = batch.problem.shown[rows, plan.box] > plan.cut
    walk(plan.below, batch, rows[~higher])
    walk(plan.above, batch, rows[higher])


def _walk_acquisition(plan: FeatureAcquisition, batch: Batch, rows: Ints) -> None:
    if batch.problem.priced is None:
        walk(plan.fallback, batch, rows)
        return
    best = walk(plan.head, batch, rows).best[rows]
    rows = rows[(best > plan.level) | (best == np.inf)]
    batch.ask(rows, plan.steps)
    walk(plan.then, batch, rows)


def _walk_by_context(plan: ByContext, batch: Batch, rows: Ints) -> None:
    for leaf, some in routed(plan, batch.problem.context, rows):
        walk(leaf, batch, some)


def routed(plan: ByContext, context: Floats | None, rows: Ints) -> Iterator[tuple[Plan, Ints]]:
    """Yield each plan that the context picks, with the rows for which it does."""
    picked = np.full(len(rows), -1)
    if context is not None and (known := ~np.isnan(context[rows]).all(axis=1)).any():
        picked[known] = picks(plan, context[rows[known]])
    for pick in np.unique(picked):
        yield plan.fallback if pick < 0 else plan.plans[pick], rows[picked == pick]


def _walk_cascade(plan: Cascade, batch: Batch, rows: Ints) -> None:
    if plan.fallback is not None:
        context = batch.problem.context
        blind = np.ones(len(rows), bool) if context is None else np.isnan(context[rows]).all(axis=1)
        walk(plan.fallback, batch, rows[blind])
        rows = rows[~blind]
    walk_cascade(plan, batch, rows)


def _walk_ski_rental(order: Order, rule: SkiRental, batch: Batch, rows: Ints) -> None:
    low, allowance = np.full((2, len(batch.problem)), np.inf)
    for turn, (step, price) in enumerate(zip(order.steps, rule.prices, strict=True)):
        lower = rows[batch.paid[rows] + batch.best[rows] < low[rows]]
        low[lower] = batch.paid[lower] + batch.best[lower]
        share = np.log1p(uniform(batch.seeds[lower], turn) * (math.e - 1))
        allowance[lower] = batch.paid[lower] + (batch.best[lower] - rule.floor) * share
        too_dear = batch.paid[rows] + price > allowance[rows]
        rows = rows[~(too_dear & batch.open(rows, step[0], order.skip_thresholds))]
        if not len(rows):
            return
        batch.probe(rows, step, order.skip_thresholds)


def _ski_rental_means(order: Order, rule: SkiRental, batch: Batch) -> Floats:
    """Follow each search as far as any draw takes it, weighting each stop by its chance."""
    alive = np.arange(len(batch.best))
    means, going = np.zeros((5, len(alive))), np.ones(len(alive))
    # At the latest new low: its total, the prices paid, and the chance of getting that far.
    low, start, reached = np.full(len(alive), np.inf), np.zeros(len(alive)), np.ones(len(alive))
    for step, price in zip(order.steps, rule.prices, strict=True):
        lower = alive[batch.paid[alive] + batch.best[alive] < low[alive]]
        low[lower], start[lower] = batch.paid[lower] + batch.best[lower], batch.paid[lower]
        reached[lower] = going[lower]
        rows = alive[batch.open(alive, step[0], order.skip_thresholds)]
        spend, stake = batch.paid[rows] + price - start[rows], low[rows] - start[rows] - rule.floor
        share = np.divide(spend, stake, out=((spend > 0) | (stake < 0)) * 1.0, where=stake > 0)
        chance = np.where(share < 1, 1 - np.expm1(np.minimum(share, 1)) / (math.e - 1), 0)
        leaving = np.maximum(going[rows] - reached[rows] * chance, 0)
        means[:, rows[leaving > 0]] += leaving[leaving > 0] * batch.standing(rows[leaving > 0])
        going[rows] -= leaving
        alive = alive[going[alive] > 0]
        batch.probe(rows[going[rows] > 0], step)
    means[:, alive] += going[alive] * batch.standing(alive)
    return means


# The array form of each kind of plan. Any other is played one search at a time.
_FORMS: dict[type[Plan], Callable[[Any, Batch, Ints], None]] = {
    Order: _walk_order,
    Branch: _walk_branch,
    ByContext: _walk_by_context,
    FeatureAcquisition: _walk_acquisition,
    Cascade: _walk_cascade,
    Mixture: partial(walk_mixture, walk=walk),
    Neighbours: walk_neighbours,
}
