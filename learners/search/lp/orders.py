"""The orders of lp-spa, lp-na and mssc, each of all boxes, and the set cover that they share."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats
from ....features.problem import Problem
from ....policies.common.errors import warn
from .primal_dual import by_median_slot, purchases
from .program import Excess, LinearProgram, set_program, slot_program
from .solvers import LEAST_GAP, solve_fast, solve_to_gap

# The last has the proof. The others usually do better, and keeping the best loses nothing.
_ALPHAS = (1.0, 1.5, 2.0, 3.0, 3 + 2 * math.sqrt(2))
_RADII = (0, 0.5, 1, 2, 4, 8, 16, 32)  # In probes.
_DRAWS = 32
_MOST_DELAYS = 1_000_000
GAP = 0.01  # Of an LP whose ratio is relied on.
_WORK = 6e6  # About a tenth of a second, counted without a clock so that orders repeat.
Permutation = tuple[int, ...]


class Covering:
    """Makes and compares orders for one problem."""

    def __init__(self, problem: Excess) -> None:
        self._problem, self._prices = problem, problem.prices
        self.excess, self.settled = problem.costs, problem.settled
        self._best_boxes = (self.excess == 0) & (self.settled > 0)[:, None]
        # The boxes by how they do alone, which settles ties.
        worst = np.max(self.excess, where=np.isfinite(self.excess), initial=0)
        failure = np.minimum(self.settled, 2 * worst + problem.mean_prices.sum())
        alone = (np.minimum(self.excess, failure[:, None]) * problem.shares[:, None]).sum(axis=0)
        self._ranking = np.argsort(alone + problem.mean_prices, kind="stable")

    def cover(self, radii: Floats | float) -> Permutation:
        """Order boxes to reach early one that is within its radius of a scenario's least cost.

        Guarantee: with one price, at most 4 times the probes of the best order, even a fractional
        one. Cost: O(m n + n^2). Source: Chawla et al. (2019), Section 5.
        """
        good = self.excess <= np.reshape(radii, (-1, 1))
        return self.complete(self._greedy(good & (self.settled > radii)[:, None], []))

    def complete(self, start: Sequence[int]) -> Permutation:
        """Put free boxes before ``start``, and all others after it: a new scenario may need any."""
        free = self._ranking[self._problem.mean_prices[self._ranking] == 0]
        order = self._greedy(self._best_boxes, [*free.tolist(), *start])
        return tuple(dict.fromkeys([*order, *self._ranking.tolist()]))

    def total(self, order: Permutation) -> float:
        """Return the mean total above the least cost, when hindsight says where to stop."""
        paid = np.cumsum(self._prices[:, order], axis=1)
        least = (paid + self.excess[:, order]).min(axis=1, initial=np.inf)
        return float((self._problem.shares * np.minimum(least, self.settled)).sum())

    def cheapest(self, orders: Iterable[Permutation]) -> Permutation:
        """Return the first of the orders with the lowest total."""
        totals = {order: self.total(order) for order in dict.fromkeys(orders)}
        lowest = min(totals.values())
        return next(order for order, total in totals.items() if total <= lowest * (1 + 1e-12))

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


def lp_spa_order(problem: Problem, solver: str = "auto", gap: float | None = None) -> Permutation:
    """Solve LP-SPA, call a box good where it costs little more than the LP pays, and cover.

    Guarantee: with one price, and stopping in hindsight, at most 3 + 2 sqrt(2) times the value of
    the LP solution, both counted above each scenario's least cost.
    Source: Chawla et al. (2019), Section 5.
    """
    excess = Excess.of(problem).on_grid()
    covering, program = Covering(excess), slot_program(excess, _MOST_DELAYS)
    x = _solve(program, solver, gap)
    if not x.size:
        return covering.complete([])
    chosen = _mean_chosen_costs(program, x, covering)
    covers = [covering.cover(alpha * chosen * (1 + 1e-9)) for alpha in _ALPHAS]
    as_solved = covering.complete(program.columns[by_median_slot(x)].tolist())
    return covering.cheapest([*covers, as_solved])


def lp_na_order(
    problem: Problem, seed: int = 0, solver: str = "auto", gap: float | None = None
) -> Permutation:
    """Solve LP-NA, draw boxes without replacement in proportion to x, and keep the best draw.

    Guarantee: with known prices, and stopping in hindsight, one draw is expected to cost at most
    the value of the LP solution, whose optimum no fixed set beats.
    Source: Chawla et al. (2019), Section 4.1.
    """
    excess = Excess.of(problem).on_grid()
    covering = Covering(excess)
    program, x = set_program(excess), np.zeros(problem.width)
    x[program.columns] = _solve(program, solver, gap)[:, 0]
    opened = np.flatnonzero(x > 1e-3 / len(x))
    # The order in which exponential clocks of rate x ring is a draw without replacement.
    clocks = np.random.default_rng(seed).exponential(size=(_DRAWS, len(opened)))
    clocks[0] = 1  # The likeliest draw: the highest x first.
    draws = opened[np.argsort(clocks / x[opened], kind="stable")]
    rest = [box for box in covering.complete(opened.tolist()) if box not in opened]
    best = covering.cheapest((*draw, *rest) for draw in draws.tolist())
    return covering.complete(best)


def mssc_order(problem: Problem) -> Permutation:
    """Order boxes by the greedy for min-sum set cover, without any LP.

    A box is good where it is within a radius of the scenario's least cost. Several radii are
    tried; on a pass-or-fail log they all give the same sets.
    Guarantee: on such a log with one price, at most 4 times the probes of the best order.
    """
    excess = Excess.of(problem).on_grid()
    covering = Covering(excess)
    return covering.cheapest(covering.cover(radius) for radius in _RADII)


def _solve(program: LinearProgram, solver: str, gap: float | None) -> Floats:
    """Reach the gap, or warn. Only "auto" with no gap may stop sooner, as one start among many."""
    if gap is None and solver == "auto":
        return solve_fast(program, GAP, program.affordable_iterations(_WORK, least=24, most=300)).x
    gap = GAP if gap is None else max(gap, LEAST_GAP)
    found = solve_to_gap(program, gap, solver)
    if found.lower < (1 - gap) * found.upper:
        warn(
            f"The LP stopped at a gap of {1 - found.lower / found.upper:.3g}, short of {gap:.3g}, "
            "and the order's proven ratio loosens by as much. Use the solver 'exact', or fewer "
            "scenarios."
        )
    return found.x


def _mean_chosen_costs(program: LinearProgram, x: Floats, covering: Covering) -> Floats:
    """Return what each scenario pays under ``x`` for the box chosen, apart from its probes."""
    scenarios, count = program.scenarios, len(covering.settled)
    bought = purchases(program, x)
    costs = covering.excess[scenarios, program.columns[program.cells.boxes]]
    chosen = np.bincount(scenarios, bought * costs, count)
    rest = np.maximum(1 - np.bincount(scenarios, bought, count), 0)
    # The other fallback is to probe everything, which ends on the least cost.
    settles = covering.settled <= program.cells.fallbacks
    return np.asarray(chosen + rest * np.where(settles, covering.settled, 0))
