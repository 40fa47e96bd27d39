"""The rules that people use today, against which every policy is measured."""

import math
from collections.abc import Sequence

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.problem import Problem
from ....features.reservation import reservation_rounds, reservation_values
from ....policies.search.plans import Order, Thresholds
from ..method import Candidate, Complexity, InTime, Method, Starts
from ..several import orders as several
from ..stopping import completed, unlimited
from ..ties import coarse, first_least


def best_single(problem: Problem) -> Order:
    """Probe the box that is best on average, if it pays. Others serve only to avoid an inf."""
    means = problem.shares @ problem.capped + problem.mean_prices
    levels = [-math.inf] if means.min() < problem.give_up else []
    return with_thresholds(problem, np.argsort(coarse(means), kind="stable").tolist(), levels)


def first_answer(problem: Problem) -> Order:
    """Go down a fixed list until a box answers.

    The next box is the one with the least price and cost per answer, in the scenarios still
    without one. Guarantee: the best such list if the boxes are independent.
    """
    answers = problem.costs < problem.give_up
    spend = problem.prices + np.where(answers, problem.costs, 0)
    weights, order = problem.shares.copy(), list[int]()

    def per_answer(among: Floats) -> Floats:
        mass, rates = among @ answers, np.full(problem.width, np.inf)
        np.divide(among @ spend, mass, out=rates, where=mass > 0)
        return rates

    general = per_answer(problem.shares)
    while len(order) < problem.width:
        # Once every scenario is served, the rest are ranked as they do in general.
        rates = per_answer(weights) if order and weights.any() else general
        rates[order] = np.inf
        if not coarse(rates.min()) < coarse(problem.give_up):
            break
        order.append(first_least(rates))
        weights[answers[:, order[-1]]] = 0
    return with_thresholds(problem, order, [problem.any_answer] * len(order))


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
        if (cap := problem.cap) is not None:
            means[np.add(cap.needs, problem.mean_prices[chosen].sum()) > cap.most] = np.inf
        box = first_least(means)
        if coarse(means[box]) >= coarse(current):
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
    order = np.argsort(coarse(values), kind="stable")
    return with_thresholds(problem, order.tolist(), values[order].tolist())


def correlated_weitzman(problem: Problem) -> Order:
    """Recompute reservation values on the scenarios still searching, with opened boxes free."""
    order, levels = reservation_rounds(problem, np.minimum(problem.costs, problem.give_up))
    is_hopeless = (problem.shares @ problem.capped + problem.mean_prices).min() >= problem.give_up
    return with_thresholds(problem, order, [] if is_hopeless else [-math.inf, *levels[:-1]])


def with_thresholds(problem: Problem, boxes: Sequence[int], levels: Sequence[float]) -> Order:
    """Make a plan that goes past the last level only if it has no answer and may not give up."""
    order = completed(problem, boxes)
    padded = (*levels, *[math.inf] * (len(order) - len(levels)))
    return Order(unlimited(order), Thresholds(padded))


BASELINES = {
    "best-single": best_single,
    "probe-all": probe_all,
    "first-answer": first_answer,
    "fixed-set": fixed_set,
    "weitzman": weitzman,
    "correlated-weitzman": correlated_weitzman,
}


class Baseline(Method):
    """A learner that brings its own stopping rule, and takes another only if told to."""

    def order(self, problem: Problem, starts: Starts, in_time: InTime) -> Sequence[int]:
        return [box for box, _ in self._fit(problem, starts).steps]

    def candidates(self) -> list[Candidate]:
        if self.named and self.settings.stopping != "auto":
            return super().candidates()
        own = Candidate(self.name, self.name, "threshold", Complexity.BASELINE, self._fit)
        # Auto also tries this one order under a rule that is fitted to it.
        refitted = self.name == "correlated-weitzman" and not self.named
        return [own] * (own.stopping in self.rules) + (super().candidates() if refitted else [])

    def _fit(self, problem: Problem, _: Starts) -> Order:
        return (BASELINES if self.basis is None else several.BASELINES)[self.name](problem)
