"""Stopping rules for a given order. The first ``opened`` steps are taken whatever they show."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from ...features.compiled import compiled
from ...features.problem import Problem
from ...policies.search.plans import Fitted, Order, SkiRental, Thresholds
from ...policies.search.plans.rules import Regression, evidence
from ...policies.search.state import Step
from .forests import grow, leaves
from .replay.states import Batch, SkipThresholds
from .ties import ROUNDING, coarse

_STRAY_WEIGHT = 0.1  # Of a scenario that stops sooner: enough to guide a step that few reach.
_FIRST_STEPS = 64
_MOST_MODELS = 12
_LEAST_REACH = 0.02  # The share of the searches that must get to a step for it to have a model.
_TREES = 16
_MOST_ROWS = 3000

Steps = tuple[Step, ...]
Rule = Callable[..., Order]  # It takes what ``thresholds`` does.


def unlimited(boxes: Sequence[int]) -> Steps:
    """Return the steps that run each box to its end."""
    return tuple((int(box), None) for box in boxes)


def completed(problem: Problem, boxes: Sequence[int]) -> list[int]:
    """Append the other boxes, since a new scenario may need any: most answers per price first."""
    if len(boxes) == problem.width:
        return list(boxes)
    answers: Floats = problem.shares @ (problem.costs < problem.give_up)
    with np.errstate(divide="ignore", invalid="ignore"):
        rest = np.argsort(coarse(problem.mean_prices / answers), kind="stable").tolist()
    return list(dict.fromkeys([*boxes, *rest]))


def always(boxes: Sequence[int], skip_thresholds: SkipThresholds = None) -> Order:
    """Return the order that never stops early."""
    return Order(unlimited(boxes), Thresholds((-math.inf,) * len(boxes)), skip_thresholds)


def ski_rental(
    problem: Problem, steps: Steps, opened: int = 0, skip_thresholds: SkipThresholds = None
) -> Order:
    """Stop by the randomised rule of ``SkiRental``, which needs only the prices."""
    prices = [0.0] * opened
    for box, limit in steps[opened:]:
        cut = None if limit is None else problem.shares @ np.minimum(problem.prices[:, box], limit)
        prices.append(float(problem.mean_prices[box] if cut is None else cut))
    floor = problem.k * min(0.0, problem.cost_range[0])
    return Order(steps, SkiRental(tuple(prices), floor), skip_thresholds)


def thresholds(
    problem: Problem, steps: Steps, opened: int = 0, skip_thresholds: SkipThresholds = None
) -> Order:
    """Fit one threshold a step, backwards: each is the best one, given all that come after."""
    levels = _fitted_levels(problem, steps, opened, skip_thresholds)[0]
    return Order(steps, Thresholds(tuple(levels.tolist())), skip_thresholds)


def _fitted_levels(
    problem: Problem, steps: Sequence[Step], opened: int, skip_thresholds: SkipThresholds
) -> tuple[Floats, Ints, Floats, Floats]:
    """Return the thresholds, the step at which each search stops, and ``paths`` as far as needed.

    Steps far beyond where any search gets are not fitted: only a cost never seen goes on there.
    """
    count = opened + problem.k + _FIRST_STEPS
    while True:
        best, paid = paths(problem, steps[:count], skip_thresholds)
        levels, stops = _levels(problem, best, paid, opened)
        if count >= len(steps) or stops.max() < count // 2:
            rest = levels[-1:].repeat(len(steps) - len(levels))
            return np.append(levels, rest), stops, best, paid
        count *= 4


def levels_before(
    problem: Problem, boxes: Sequence[int], totals: Floats, opened: int
) -> list[float]:
    """Fit thresholds to probes after which the search goes on, and ends with these totals."""
    best, paid = paths(problem, unlimited(boxes))
    best[-1] = totals - paid[-1]
    return list(_levels(problem, best, paid, opened)[0].tolist())


def fitted(
    problem: Problem, steps: Steps, opened: int = 0, skip_thresholds: SkipThresholds = None
) -> Order:
    """Regress the saving from going on upon everything seen so far, step by step, backwards.

    The first steps get a forest each; later ones, which few searches reach, keep a threshold.
    Source: the method of Longstaff and Schwartz (2001) for optimal stopping.
    """
    levels, stops, best, paid = _fitted_levels(problem, steps, opened, skip_thresholds)
    reached = int(np.quantile(stops, 1 - _LEAST_REACH, method="higher"))
    models: list[Regression | None] = [None] * len(steps)
    last = min(opened + problem.k - 1 + _MOST_MODELS, max(reached, opened + problem.k + 1))
    seen = _seen(problem, steps[:last], skip_thresholds)
    value = best[-1] + paid[-1]
    for turn in reversed(range(opened, len(best) - 1)):
        stop = best[turn] + paid[turn]
        going = (best[turn] > levels[turn]) | (stop == np.inf)
        rows = np.flatnonzero(stop < np.inf)
        if problem.k <= turn <= len(seen) and len(rows) > 1:
            # Time spent may tell of a scenario. Money must not, since tariffs change.
            spent = paid[turn, rows] * problem.interruptible
            known = evidence(best[turn, rows] / problem.k, spent, seen[:turn, rows])
            inputs = coarse(np.column_stack(known))
            saving = stop[rows] - value[rows]
            models[turn], predicted = _regress(inputs, saving, problem.shares[rows], turn)
            levels[turn] = edge(problem, best[turn, rows].max(), problem.k)
            going[rows] = predicted > ROUNDING * np.abs(stop[rows])
        value = np.where(going, value, stop)
    rule = Fitted(tuple(levels.tolist()), tuple(models), problem.ceiling)
    return Order(steps, rule, skip_thresholds)


RULES: dict[str, Rule] = {"threshold": thresholds, "ski-rental": ski_rental, "fitted": fitted}


def edge(problem: Problem, highest: float, places: int = 1) -> float:
    """Return the best cost above which a search goes on, if training saw none above ``highest``.

    That is one whole range of costs higher, but short of having no answer.
    """
    give_up = places * problem.give_up
    if highest >= give_up:
        return highest
    low, high = problem.cost_range
    reach = highest + (high - low) + float(problem.mean_prices.min())
    return float(min(reach, (highest + give_up) / 2))


def paths(
    problem: Problem, steps: Sequence[Step], skip_thresholds: SkipThresholds = None
) -> tuple[Floats, Floats]:
    """Return the best cost and the prices paid, before each step and after the last."""
    batch, rows = Batch(problem), np.arange(len(problem))
    best, paid = np.empty((2, len(steps) + 1, len(problem)))
    best[0], paid[0], boxes = batch.best, batch.paid, [box for box, _ in steps]
    is_plain = skip_thresholds is None and problem.basis is None and problem.cap is None
    if is_plain and tuple(steps) == unlimited(list(dict.fromkeys(boxes))):
        best[1:], paid[1:] = problem.shown[:, boxes].T, problem.prices[:, boxes].T
        for turn in range(len(boxes)):
            np.minimum(best[turn], best[turn + 1], out=best[turn + 1])
            paid[turn + 1] += paid[turn]
        return best, paid
    for turn, step in enumerate(steps, start=1):
        batch.probe(rows, step, skip_thresholds)
        best[turn], paid[turn] = batch.best, batch.paid
    return best, paid


def _seen(problem: Problem, steps: Sequence[Step], skip_thresholds: SkipThresholds) -> Floats:
    """Return the cost that each step shows, with the ceiling for no answer."""
    batch, rows = Batch(problem), np.arange(len(problem))
    seen = np.empty((len(steps), len(problem)))
    for turn, step in enumerate(steps):
        batch.probe(rows, step, skip_thresholds)
        seen[turn] = np.minimum(batch.seen(rows, step[0]), problem.ceiling)
    return seen


def _levels(problem: Problem, best: Floats, paid: Floats, opened: int) -> tuple[Floats, Ints]:
    ranks = np.empty(best[:-1].shape, np.int64)
    ranks[opened:] = np.argsort(best[opened:-1], axis=1)
    stops = np.full(len(problem), len(best))
    for _ in range(2):  # The second pass attends to the scenarios that reach each step.
        levels, ends = np.full(len(ranks), -np.inf), np.full(len(problem), len(ranks))
        _backwards(best, paid, problem.shares, ranks, stops, opened, levels, ends)
        stops = ends
    floor, most = problem.k * problem.cost_range[0], problem.k * problem.give_up
    for turn in range(opened, len(levels)):
        if levels[turn] == np.inf:
            levels[turn] = edge(problem, best[turn][best[turn] < np.inf].max(), problem.k)
        elif turn and len(problem) and floor < min(best[turn, ranks[turn, 0]], most):
            levels[turn] = max(levels[turn], floor)  # No box has ever done better.
    return levels, stops


@compiled
def _backwards(
    best: Floats,
    paid: Floats,
    weights: Floats,
    ranks: Ints,
    stops: Ints,
    opened: int,
    levels: Floats,
    ends: Ints,
) -> None:
    """Fill in the levels, inf where every scenario should stop, and the step at which each does."""
    count = len(weights)
    for turn in range(len(ranks) - 1, opened - 1, -1):
        now, loss, least, size = best[turn], 0.0, 0.0, 0.0
        for place in range(count):
            row = ranks[turn, place]
            if now[row] == np.inf:
                break
            extra = (now[row] - best[ends[row], row]) - (paid[ends[row], row] - paid[turn, row])
            weight = weights[row] * (1.0 if stops[row] >= turn else _STRAY_WEIGHT)
            loss, size = loss + weight * extra, size + weight * (abs(now[row]) + paid[-1, row])
            above = now[ranks[turn, place + 1]] if place + 1 < count else np.inf
            if above - now[row] > ROUNDING * abs(now[row]) and loss <= least + ROUNDING * size:
                least, middle = loss, now[row] / 2 + above / 2
                middle += ROUNDING * abs(middle)  # As in ``between``.
                levels[turn] = middle if middle < above or above == np.inf else now[row]
        for row in range(count):
            if now[row] <= levels[turn] and now[row] < np.inf:
                ends[row] = turn


def _regress(
    inputs: Floats, saving: Floats, weights: Floats, seed: int
) -> tuple[Regression, Floats]:
    """Return the model, and its prediction for each row from the other rows of its leaves."""
    some = slice(None, None, math.ceil(len(saving) / _MOST_ROWS))
    leaf = max(round(math.sqrt(len(saving[some])) / 3), 1)
    sample = inputs[some], saving[some], weights[some]
    trees = grow(*sample, seed, _TREES, max_leaf_nodes=32, min_samples_leaf=leaf)
    values, predicted = [], np.zeros(len(saving))
    for tree in trees:
        found = leaves(tree, inputs)
        mass = np.bincount(found, weights, tree.leaves)
        sums = np.bincount(found, weights * saving, tree.leaves)
        values.append(tuple(float(f"{value:.5g}") for value in sums / mass / len(trees)))
        others, own = mass[found] - weights, saving.copy()
        predicted += np.divide(sums[found] - weights * saving, others, out=own, where=others > 0)
    return Regression(trees, tuple(values)), predicted
