"""Which steps of a priced context to buy, and how long to run a fixed schedule before that.

Comparing whole policies would drown a small price in the noise of a few time-outs. So the price is
measured by itself, and set against what the steps are likely to save: the share that they explain,
of all that the fixed schedule loses to a clairvoyant.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from .....datasets.logs.scenarios import Bools, Floats
from .....features.problem import Problem
from .....policies.search.asking import NO_PROBES
from .....policies.search.inquiry import expected_price, unpaid_steps
from .....policies.search.plans import Order
from .....policies.search.rules import Thresholds
from .....policies.search.state import Step
from ...replay.plans import walk
from ...replay.states import Batch
from .profiles import explained

_NEGLIGIBLE = 0.003  # Of all that a context could save. No estimate is finer than that.
_MOST_TRIED = 8


@dataclass(frozen=True)
class Head:
    """The probes before the question, and the best cost at or below which they end the search."""

    probes: Order
    level: float

    def outcome(self, problem: Problem) -> tuple[Bools, Floats]:
        """Return which searches go on to ask, and what each has paid."""
        batch = walk(self.probes, Batch(problem))
        return (batch.best > self.level) | (batch.best == np.inf), batch.paid


NO_HEAD = Head(NO_PROBES, -math.inf)


@dataclass(frozen=True)
class Purchase:
    """What to do before picking a schedule, and how much that is likely to save."""

    head: Head
    steps: tuple[int, ...]
    saving: float


def opening(steps: Sequence[Step], time: float) -> tuple[Step, ...]:
    """Return the steps, cut short so that their limits add up to no more than ``time``."""
    taken: list[Step] = []
    for box, limit in steps:
        taken.append((box, time if limit is None else min(limit, time)))
        if limit is None or (time := time - limit) <= 0:
            break
    return tuple(taken)


def best_purchase(problem: Problem, copies: Problem, fixed: Order, seed: int) -> Purchase:
    """Go through the steps by rising price, and keep each that adds to the saving.

    Args:
        copies: Blurred copies of the problem, one block after the other.
        fixed: The best schedule without a context, under thresholds.
    """
    priced = problem.priced
    assert priced is not None
    toll = _Toll(copies, fixed)

    def prices(wanted: Sequence[int]) -> Floats:
        return np.resize(priced.prices[:, wanted].sum(axis=1), len(copies))

    def closed(*wanted: int) -> tuple[int, ...]:
        return tuple(unpaid_steps(priced.steps, wanted))

    @cache
    def purchase(steps: tuple[int, ...]) -> Purchase:
        shown = problem.having(steps).context
        assert shown is not None
        share = explained(problem, shown[:, np.isin(priced.owners, steps)], seed)[0]
        loss, head = toll.least(prices(steps), share)
        return Purchase(head, steps, share * toll.at_stake - loss)

    useful = np.unique(priced.owners).tolist()
    useful.sort(key=lambda step: expected_price(priced.steps, closed(step)))
    free: tuple[int, ...] = ()
    while useful and toll.least(prices(closed(*free, useful[0])), 1)[0] <= toll.negligible:
        free = closed(*free, useful.pop(0))
    if not useful:
        return Purchase(toll.least(prices(free), 1)[1], free, math.inf)
    best = purchase(free) if free else None
    for batch in np.array_split(useful, min(len(useful), _MOST_TRIED)):
        held = best.steps if best and (free or best.saving > 0) else ()
        rival = purchase(closed(*held, *batch.tolist()))
        best = rival if best is None or rival.saving > best.saving else best
    assert best is not None
    # Steps may tell together what none of them tells alone.
    return max(best, purchase(closed(*free, *useful)), key=lambda each: each.saving)


class _Toll:
    """What it costs to pay for a context: the time, and the answers that then come too late."""

    def __init__(self, copies: Problem, fixed: Order) -> None:
        self._copies, batch = copies, walk(fixed, Batch(copies))
        singles = np.minimum(copies.capped + copies.prices, copies.ceiling)
        totals = np.minimum(batch.best, copies.ceiling) + batch.paid
        self.at_stake = float(copies.shares @ (totals - singles.min(axis=1)))
        self.negligible = _NEGLIGIBLE * self.at_stake
        self._quickest = copies.prices[np.arange(len(copies)), singles.argmin(axis=1)]
        self._blind = np.where(batch.lacking(slice(None)), np.inf, batch.paid)
        self._worth = copies.ceiling - copies.capped.min(axis=1)
        self._heads = [(head, *head.outcome(copies)) for head in _heads(copies, fixed)]

    def least(self, prices: Floats, share: float) -> tuple[float, Head]:
        """Return the least mean loss, and the head that has it, for a context that tells so much.

        The more it tells, the more of the head's time it could have saved.
        """
        budget, losses = self._copies.budget, []
        for _, asks, paid in self._heads:
            delay = np.where(asks, prices + share * paid, share * (paid - self._quickest).clip(0))
            late = sum(
                chance * (asks & (end <= budget) & (end + delay > budget))
                for chance, end in ((share, self._quickest), (1 - share, self._blind))
            )
            losses.append(float(self._copies.shares @ (delay.clip(0, budget) + late * self._worth)))
        return min(losses), self._heads[int(np.argmin(losses))][0]


def _heads(problem: Problem, fixed: Order) -> Iterator[Head]:
    """Yield ever longer openings of the schedule. None gives up before it has asked."""
    assert isinstance(fixed.rule, Thresholds)
    empty = math.nextafter(problem.give_up, -math.inf)
    levels = [min(level, empty) for level in (*fixed.rule.levels, math.inf)]
    yield NO_HEAD
    for halvings in range(12, 0, -1):
        steps = opening(fixed.steps, float(problem.prices.max()) / 2**halvings)
        yield Head(Order(steps, Thresholds(tuple(levels[: len(steps)]))), levels[len(steps)])
