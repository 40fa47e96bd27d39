"""What a budget means for a log: which probes may begin, and whether any can."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...datasets.logs.scenarios import Floats
from ...features.problem import Problem
from ...policies.common.errors import InputError
from ...policies.common.words import figure
from ...policies.search.budget import Cap

_CRUMB = 1e-9  # Of the budget. So little is left only by rounding, and starts no probe.


def capped(problem: Problem, budget: float | None) -> Problem:
    """Return the problem under a budget.

    A probe needs room for its price: the mean one, if that varies. One that can be cut off is
    worth starting with half of the least that it has ever taken.
    """
    if budget is None:
        return problem
    least, most = problem.prices.min(axis=0), problem.prices.max(axis=0)
    varying = (
        np.maximum(least / 2, budget * _CRUMB) if problem.interruptible else problem.offered_prices
    )
    needs = np.where(least == most, least, varying)
    return replace(problem, cap=Cap(float(budget), tuple(needs.tolist()), problem.interruptible))


def within_reach(problem: Problem) -> Problem:
    """Make a failure of each probe that the budget never lets end, so that no learner counts on it.

    Every search goes just as before.
    """
    if (cap := problem.cap) is None or problem.clues is not None:
        return problem
    beyond = problem.prices > cap.most if cap.cuts else np.array(cap.needs) > cap.most
    if not beyond.any():
        return problem
    # A box that can never begin keeps its price, which shows learners that it does not fit.
    cut = beyond & (np.array(cap.needs) <= cap.most)
    prices = np.where(cut, cap.amount, problem.prices) if cut.any() else problem.prices
    return replace(problem, costs=np.where(beyond, np.inf, problem.costs), prices=prices)


def check_budget(problem: Problem, boxes: Sequence[str]) -> None:
    """Refuse a budget in which no probe fits, or too few for the boxes to be chosen."""
    if problem.cap is None:
        return
    prices: Floats = problem.prices.min(axis=0) if problem.cap.cuts else np.array(problem.cap.needs)
    kind = "" if problem.prices_known else "least " if problem.cap.cuts else "mean "
    box = int(prices.argmin())
    if prices[box] > problem.cap.most:
        raise InputError(
            f"No probe fits in a budget of {figure(problem.budget, 6)}: the cheapest box is "
            f"{boxes[box]!r}, at a {kind}price of {figure(prices[box], 6)}. "
            "Raise --budget (budget=), which is in the unit of the prices."
        )
    least = float(replace(problem, give_up=np.inf).cheapest(prices[None])[0])
    if np.isinf(problem.give_up) and np.inf > least > problem.cap.most:
        raise InputError(
            f"The cheapest {problem.k} boxes to choose cost {figure(least, 6)} to probe, which is "
            f"over the budget of {figure(problem.budget, 6)}. Raise --budget (budget=), or give "
            "--give-up-cost for each place that stays empty."
        )
