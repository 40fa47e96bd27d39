"""Orders from good sets: the greedy for min-sum set cover, and the choice among orders."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.compiled import compiled
from .excess import Excess

Order = tuple[int, ...]


class Covering:
    """Makes and compares orders for one problem."""

    def __init__(self, problem: Excess) -> None:
        self._problem = problem
        self.excess, self.settled = problem.costs, problem.settled
        self._prices = problem.prices

    def cover(self, radii: Floats | float) -> Order:
        """Order boxes to reach early one that is within its radius of a scenario's least cost.

        Guarantee: with one price, at most 4 times the probes of the best order, even a fractional
        one. Cost: O(m n + n^2). Source: Chawla et al. (2019), Section 5.
        """
        good = self.excess <= np.reshape(radii, (-1, 1))
        return self.complete(self._greedy(good & (self.settled > radii)[:, None], []))

    def complete(self, start: Sequence[int]) -> Order:
        """Put free boxes before ``start``, and all others after it: a new scenario may need any."""
        free = self._ranking[self._problem.mean_prices[self._ranking] == 0]
        order = self._greedy(self._best_boxes, [*free.tolist(), *start])
        return tuple(dict.fromkeys([*order, *self._ranking.tolist()]))

    def total(self, order: Order) -> float:
        """Return the mean total above the least cost, when hindsight says where to stop."""
        columns = np.array(order, dtype=np.int64)
        shares = self._problem.shares
        return _hindsight_total(self.excess, self._prices, self.settled, shares, columns)

    def cheapest(self, orders: Iterable[Order]) -> Order:
        """Return the first of the orders with the lowest total."""
        totals = {order: self.total(order) for order in dict.fromkeys(orders)}
        lowest = min(totals.values())
        return next(order for order, total in totals.items() if total <= lowest * (1 + 1e-12))

    @cached_property
    def _best_boxes(self) -> Bools:
        return np.asarray((self.excess == 0) & (self.settled > 0)[:, None])

    @cached_property
    def _ranking(self) -> Ints:
        """The boxes by how they do alone, which settles ties."""
        worst = np.max(self.excess, where=np.isfinite(self.excess), initial=0)
        failure = np.minimum(self.settled, 2 * worst + self._problem.mean_prices.sum())
        alone = (np.minimum(self.excess, failure[:, None]) * self._problem.shares[:, None]).sum(0)
        return np.argsort(alone + self._problem.mean_prices, kind="stable")

    def _greedy(self, good: Bools, start: list[int]) -> list[int]:
        """Extend ``start`` by the most cover per price, until no box covers anything more."""
        order, ranking, prices = list(start), self._ranking, self._prices
        rows = np.flatnonzero(good.any(axis=1) & ~good[:, order].any(axis=1))
        good, shares = good[rows], self._problem.shares[rows]
        counts, covers = good.sum(axis=0), np.einsum("s,si->i", shares, good)
        varied = len(prices) > 1
        # A price that varies counts as it is in the scenarios that are still searching.
        spent = np.einsum("s,si->i", shares, prices[rows]) if varied else prices[0]
        least_spent, searching = 1e-12 * spent.max() + 1e-300, np.ones(len(rows), dtype=bool)
        while counts.any():
            rates = np.where(counts > 0, np.maximum(covers, 0) / np.maximum(spent, least_spent), -1)
            order.append(int(ranking[np.argmax(rates[ranking] >= rates.max() * (1 - 1e-9))]))
            done = np.flatnonzero(searching & good[:, order[-1]])
            searching[done] = False
            counts -= good[done].sum(axis=0)
            covers -= np.einsum("s,si->i", shares[done], good[done])
            if varied:
                spent -= np.einsum("s,si->i", shares[done], prices[rows[done]])
        return order


@compiled
def _hindsight_total(
    excess: Floats, prices: Floats, settled: Floats, shares: Floats, order: Ints
) -> float:
    mean = 0.0
    for s in range(len(excess)):
        row, paid, best = min(s, len(prices) - 1), 0.0, settled[s]
        for box in order:
            paid += prices[row, box]
            if paid >= best:
                break
            best = min(best, paid + excess[s, box])
        mean += shares[s] * best
    return mean
