"""The rules that people use today, against which every policy is measured."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...datasets.table import Floats
from ...features.problem import Problem
from ...features.reservation import SortedCosts, reservation_values
from ...policies.plans import Order
from ...policies.rules import Thresholds


def best_single(problem: Problem) -> Order:
    """Probe the box that is best on average, and others only while none has answered."""
    means = problem.shares @ problem.capped + problem.mean_prices
    return with_thresholds(problem, np.argsort(means, kind="stable").tolist(), [-math.inf])


def probe_all(problem: Problem) -> Order:
    """Probe every box."""
    return with_thresholds(problem, range(problem.width), [-math.inf] * problem.width)


def fixed_set(problem: Problem) -> Order:
    """Always probe the same boxes, adding greedily while a box saves more than its price."""
    chosen: list[int] = []
    best, current = np.full(len(problem), problem.ceiling), problem.give_up
    while len(chosen) < problem.width:
        means = problem.shares @ np.minimum(best[:, None], problem.capped) + problem.mean_prices
        means[chosen] = np.inf
        box = int(means.argmin())
        if means[box] >= current:
            break
        chosen.append(box)
        best = np.minimum(best, problem.capped[:, box])
        current = float(problem.shares @ best)
    return with_thresholds(problem, chosen, [-math.inf] * len(chosen))


def weitzman(problem: Problem) -> Order:
    """Probe by rising reservation value, until the best cost is at most the next one.

    Guarantee: optimal among all policies if the boxes are independent.
    Source: Weitzman (1979).
    """
    values = reservation_values(problem)
    order = np.argsort(values, kind="stable")
    return with_thresholds(problem, order.tolist(), values[order].tolist())


def correlated_weitzman(problem: Problem) -> Order:
    """Recompute reservation values on the scenarios still searching, with opened boxes free.

    Each round takes the least value, and ends the searches whose best cost is at most that.
    Cost: O(m n) a round, for m scenarios and n boxes.
    """
    order, levels = reservation_rounds(problem, SortedCosts(problem.costs, problem.give_up))
    hopeless = len(order) == 1 and levels[0] >= problem.give_up
    return with_thresholds(problem, order, [] if hopeless else [-math.inf, *levels[:-1]])


def reservation_rounds(
    problem: Problem, costs: SortedCosts, opened: Sequence[int] = (), most: int | None = None
) -> tuple[list[int], list[float]]:
    """Return up to ``most`` boxes, ``opened`` first, and the level at which to stop after each."""
    weights = problem.shares.copy()
    order, levels = list(opened), [-math.inf] * len(opened)
    best = costs.values[order].min(axis=0, initial=np.inf)
    while weights.any() and len(order) < min(problem.width, most or problem.width):
        prices = problem.mean_prices_under(weights)
        prices[order] = 0
        values = costs.reservation_values(weights, prices)
        box = int(values.argmin())
        value = float(values[box])
        if box not in order:
            order.append(box)
            levels.append(-math.inf)
            best = np.minimum(best, costs.values[box])
        else:
            value = max(value, _quiet_level(problem, costs, weights, best, order))
        levels[-1] = max(levels[-1], value + 1e-12 * abs(value))  # Rounding must not split a tie.
        weights[best <= levels[-1]] = 0
    return order, levels


def _quiet_level(
    problem: Problem, costs: SortedCosts, weights: Floats, best: Floats, opened: list[int]
) -> float:
    """Return a best cost up to which the coming rounds only end searches, one by one.

    Searches that end take their prices and their gains with them. Dropping only the prices
    therefore gives a floor under every closed box's value in all those rounds.
    """
    waiting, quiet, count = np.sort(best[weights > 0]), -math.inf, 8
    while count < len(waiting) and waiting[count] < waiting[-1]:
        rest = np.where(best > waiting[count], weights, 0)
        prices = problem.mean_prices_under(rest) * (rest.sum() / weights.sum())
        prices[opened] = 0
        if not waiting[count] < np.delete(costs.reservation_values(weights, prices), opened).min():
            break
        quiet, weights, waiting = float(waiting[count]), rest, waiting[waiting > waiting[count]]
        count *= 2
    return quiet


def with_thresholds(problem: Problem, boxes: Sequence[int], levels: Sequence[float]) -> Order:
    """Make a plan in which the boxes past the last level are probed only if none has answered."""
    order = completed(problem, boxes)
    padded = (*levels, *[math.inf] * (len(order) - len(levels)))
    return Order(tuple((box, None) for box in order), Thresholds(padded))


def completed(problem: Problem, boxes: Sequence[int]) -> list[int]:
    """Append the other boxes, since a new scenario may need any: most answers per price first."""
    if len(boxes) == problem.width:
        return list(boxes)
    answers: Floats = problem.shares @ (problem.costs < problem.give_up)
    with np.errstate(divide="ignore", invalid="ignore"):
        rest = np.argsort(problem.mean_prices / answers, kind="stable").tolist()
    return list(dict.fromkeys([*boxes, *rest]))


BASELINES: dict[str, Callable[[Problem], Order]] = {
    "best-single": best_single,
    "probe-all": probe_all,
    "fixed-set": fixed_set,
    "weitzman": weitzman,
    "correlated-weitzman": correlated_weitzman,
}
