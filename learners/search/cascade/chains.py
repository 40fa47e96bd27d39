"""The calibrated chain: one order, the best answer so far, and a level of chance to stop at."""

from collections.abc import Iterator

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.problem import Problem
from ....policies.search.cascade.plan import Cascade
from .ledger import ALWAYS, TIE, Ledger
from .logistic import rounded
from .study import Boxes

_LONGEST = 5
C = dict(fee=0.0, passes=2)


def calibrated_chain(problem: Problem) -> Cascade:
    """Fit the best order that a local search finds."""
    ledger = Ledger(problem)
    order = ranked_orders(ledger)[0]
    total, levels = _fitted(ledger, order)
    gains = [ALWAYS if at > 1 else ((rounded(at - 1), ()), (1.0, ("doubt",))) for at in levels]
    return ledger.chain(order if total < ledger.give_up else [], gains, takes_last=False)


def ranked_orders(ledger: Ledger) -> list[Boxes]:
    """Improve an order until no small change helps. Return all that were tried, the best first."""
    tried: dict[Boxes, float] = {}

    def total(order: Boxes) -> float:
        if order not in tried:
            fee = C["fee"] * len(order) / ledger.study.evidence.weights.sum()
            tried[order] = round(_fitted(ledger, order)[0] + fee + TIE * len(order), 11)
        return tried[order]

    best = min(((box,) for box in ledger.pool), key=total)
    while True:
        for changes in _longer, _others:
            rival = min(changes(best, ledger.pool), key=total, default=best)
            if total(rival) < total(best) - TIE:
                best = rival
                break
        else:
            return sorted(tried, key=total)


def _longer(order: Boxes, pool: list[int]) -> Iterator[Boxes]:
    if len(order) < _LONGEST:
        for box in (box for box in pool if box not in order):
            yield from ((*order[:at], box, *order[at:]) for at in range(len(order) + 1))


def _others(order: Boxes, pool: list[int]) -> Iterator[Boxes]:
    for at, box in enumerate(order):
        rest = (*order[:at], *order[at + 1 :])
        yield from ((*rest[:to], box, *rest[to:]) for to in range(len(order)))
        yield from ((*rest[:at], other, *rest[at:]) for other in pool if other not in order)
        if rest:
            yield rest


def _fitted(ledger: Ledger, order: Boxes) -> tuple[float, list[float]]:
    """Return the mean total, and the chance below which to go on after each box but the last.

    The levels are set from the last to the first: once on all scenarios, and then on those that
    get so far.
    """
    verdicts = [ledger.study.verdict(order[:turn]) for turn in range(1, len(order))]
    levels = [np.inf] * len(verdicts)
    for _ in range(C["passes"]):
        weights = [ledger.shares]
        for verdict, level in zip(verdicts[:-1], levels, strict=False):
            weights.append(weights[-1] * (verdict.chance < level))
        ahead = ledger.stop(order)
        for turn in reversed(range(len(verdicts))):
            verdict, stop = verdicts[turn], ledger.stop(order[: turn + 1])
            ahead = ahead + ledger.prices[order[turn + 1]]
            savings = ((stop - ahead) * weights[turn])[verdict.rising]
            levels[turn] = _best_level(verdict.chance[verdict.rising], savings)
            ahead = np.where(verdict.chance < levels[turn], ahead, stop)
    return float(ledger.shares @ (ahead + ledger.prices[order[0]])), levels


def _best_level(chances: Floats, savings: Floats) -> float:
    """Return the level below which the savings add up to the most. The chances are rising."""
    edges = np.concatenate([[0], chances, [np.inf]])
    # Leaving a scenario out moves its chance against its own truth, which a close cut would read.
    sums = np.concatenate([[0], np.cumsum(savings)])
    grid = np.searchsorted(chances, _GRID)
    best = int(sums[grid].round(12).argmax())
    return np.inf if grid[best] == len(chances) else float(_GRID[best])


_GRID = np.concatenate([[1e-12], 1 / (1 + np.exp(-np.arange(-4, 9, 0.1))), [2]])
