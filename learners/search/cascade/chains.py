"""The calibrated chain: one order, the best answer so far, and a level of chance to stop at."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.problem import Problem
from ....policies.search.cascade.plan import Cascade
from .ledger import ALWAYS, TIE, Ledger
from .logistic import rounded
from .study import Boxes

_LONGEST = 5
# Of more boxes than this, a sample of so many scenarios picks those that are worth a close look.
_FINALISTS, _TO_SCREEN = 5, 1500
_PASSES = 2
# Leaving a scenario out moves its chance against its own truth, which a finer cut would read.
_LEVELS = np.concatenate([[1e-12], 1 / (1 + np.exp(-np.arange(-4, 9, 0.1))), [2]])

_Changes = Callable[[Boxes, list[int]], Iterator[Boxes]]


def chain_order(problem: Problem) -> list[int]:
    """Return the best chain that a local search finds, and then the boxes of its runners-up."""
    ledger = Ledger(problem)
    pool = ledger.pool
    if len(pool) > _FINALISTS and len(problem) > 1.5 * _TO_SCREEN:
        sample = Ledger(problem.thinned(_TO_SCREEN, np.random.default_rng(0)))
        pool = list(dict.fromkeys([pool[0], *_searched(sample, pool, [_longer])]))[:_FINALISTS]
    found = _searched(ledger, pool, [_longer, _others])
    return list(dict.fromkeys([*found, *ledger.pool, *range(problem.width)]))


def calibrated_chain(problem: Problem, order: Sequence[int]) -> Cascade:
    """Fit the levels to as much of the order as pays."""
    ledger = Ledger(problem)
    heads = (tuple(order[:length]) for length in range(1, min(len(order), _LONGEST) + 1))
    best = min(heads, key=lambda head: _total(ledger, head))
    total, levels = _fitted(ledger, best)
    gains = [ALWAYS if at > 1 else ((rounded(at - 1), ()), (1.0, ("doubt",))) for at in levels]
    return ledger.chain(best if total < ledger.give_up else [], gains, takes_last=False)


def _total(ledger: Ledger, order: Boxes) -> float:
    return round(_fitted(ledger, order)[0] + TIE * len(order), 11) if ledger.fits(order) else np.inf


def _searched(ledger: Ledger, pool: list[int], kinds: Sequence[_Changes]) -> list[int]:
    """Improve an order until no small change helps. Return the boxes of all, the best first."""
    tried: dict[Boxes, float] = {}

    def total(order: Boxes) -> float:
        if order not in tried:
            tried[order] = _total(ledger, order)
        return tried[order]

    best: Boxes = min(((box,) for box in pool), key=total)
    while True:
        for changes in kinds:
            rival = min(changes(best, pool), key=total, default=best)
            if total(rival) < total(best) - TIE:
                best = rival
                break
        else:
            return list(dict.fromkeys(box for o in [best, *sorted(tried, key=total)] for box in o))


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
    for _ in range(_PASSES):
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
    sums = np.concatenate([[0], np.cumsum(savings)])
    grid = np.searchsorted(chances, _LEVELS)
    best = int(sums[grid].round(12).argmax())
    return np.inf if grid[best] == len(chances) else float(_LEVELS[best])
