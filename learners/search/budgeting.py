"""What a budget means for a log: which probes may begin, and whether any can."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats
from ...features.problem import Problem
from ...policies.common.errors import InputError
from ...policies.common.words import figure
from ...policies.search.budget import Cap

_CRUMB = 1e-9  # Of the budget. So little is left only by rounding, and starts no probe.
_RISK = 0.01  # That some price of a search is more than the room that was kept for it.
_ROWS_FOR_ROOM = 50_000


def capped(problem: Problem, budget: float | None) -> Problem:
    """Return the problem under a budget.

    A probe or a step of the context needs room for all but the very dearest of its prices. A probe
    that can be cut off is worth starting with half of the least that it has ever taken.
    """
    if budget is None:
        return problem
    least, most, steps = problem.prices.min(axis=0), problem.prices.max(axis=0), np.empty(0)
    if problem.interruptible:
        varying = np.maximum(least / 2, budget * _CRUMB)
    else:
        varying = np.maximum(_dear(problem, problem.prices, problem.absent), problem.offered_prices)
        steps = steps if problem.priced is None else _dear(problem, problem.priced.prices)
    needs = tuple(np.where(least == most, least, varying).tolist())
    cap = Cap(float(budget), needs, problem.interruptible, tuple(steps.tolist()))
    return replace(problem, cap=cap)


def _dear(problem: Problem, prices: Floats, absent: Bools | None = None) -> Floats:
    """Return for each column the price that it exceeds only with its share of the risk."""
    level = 1 - _RISK / np.clip(problem.width, 4, 16)  # Few searches make more probes than that.
    rows = slice(None, None, 1 + len(problem) // _ROWS_FOR_ROOM)
    weights = np.broadcast_to(problem.weights[rows, None], prices[rows].shape)
    if absent is not None:
        weights = weights * (~absent[rows] | absent[rows].all(axis=0))
    return np.asarray(np.quantile(prices[rows], level, 0, weights=weights, method="inverted_cdf"))


def room_needed(problem: Problem) -> Floats:
    """Return what a learner must leave of the budget to count on a probe running to its end."""
    return np.maximum(problem.mean_prices, problem.cap.needs if problem.cap else 0.0)


def within_reach(problem: Problem) -> Problem:
    """Make a failure of each probe that the budget never lets end, so that no learner counts on it.

    Every search goes just as before.
    """
    if (cap := problem.cap) is None or problem.observations is not None:
        return problem
    beyond = problem.prices > cap.most if cap.cuts else np.array(cap.needs) > cap.most
    if not beyond.any():
        return problem
    # A box that can never begin keeps its price, so that no learner takes it for a free one.
    cut = beyond & (np.array(cap.needs) <= cap.most)
    prices = np.where(cut, cap.amount, problem.prices) if cut.any() else problem.prices
    return replace(problem, costs=np.where(beyond, np.inf, problem.costs), prices=prices)


def check_budget(problem: Problem, boxes: Sequence[str]) -> None:
    """Refuse a budget in which no probe fits, or too few for the boxes to be chosen."""
    if problem.cap is None:
        return
    prices: Floats = problem.prices.min(axis=0) if problem.cap.cuts else np.array(problem.cap.needs)
    box = int(prices.argmin())
    if prices[box] > problem.cap.most:
        kind = "least price of" if problem.cap.cuts else "price of up to"
        kind = "price of" if problem.prices_known else kind
        raise InputError(
            f"No probe fits in a budget of {figure(problem.budget, 6)}: the cheapest box is "
            f"{boxes[box]!r}, at a {kind} {figure(prices[box], 6)}. "
            "Raise --budget (budget=), which is in the unit of the prices."
        )
    if not problem.cap.cuts:
        prices = np.minimum(prices, problem.offered_prices)
    least = float(replace(problem, give_up=np.inf).cheapest(prices[None])[0])
    if np.isinf(problem.give_up) and np.inf > least > problem.cap.most:
        raise InputError(
            f"The cheapest {problem.k} boxes to choose cost {figure(least, 6)} to probe, which is "
            f"over the budget of {figure(problem.budget, 6)}. Raise --budget (budget=), or give "
            "--give-up-cost for each place that stays empty."
        )
