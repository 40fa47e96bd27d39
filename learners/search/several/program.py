"""LP-k-cover and LP-matroid, solved by HiGHS with their rows added as they are violated.

x[i, t] opens box i in slot t; z[s, i, t] chooses it there for scenario s; y[s, t] says that s is
done before slot t; g[s] counts its empty places. LP-k-cover is the case of a uniform matroid.
Source: Chawla et al. (2019), Section 6, with two corrections: each scenario must fill its k
places, and only slots before t count towards y[s, t].
"""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import highspy
import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.choices import structure
from ....features.problem import Problem
from ....policies.common.errors import InputError
from ....policies.search.basis import Basis
from ..lp.bound import NONE_SERVED, Bound, unserved_share
from ..ties import coarse

MOST_CHOICES = 300_000  # Entries of z.
_SLACK = 1e-7
_BITS = 30  # Of each coefficient. Then HiGHS finds the same one of many optima in any unit.

Row = tuple[Ints, Floats | float, float, float]  # Columns, their factors, and the two bounds.
_NORM_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Relaxation:
    """A solution of the LP with the rows found so far, whose value bounds the whole LP's.

    Attributes:
        value: At most the mean total of every policy with one fixed order that skips no box.
        complete: Whether no row is violated, so that ``value`` is the optimum.
    """

    x: Floats
    value: float
    complete: bool


def relax(
    problem: Problem, basis: Basis, rounds: float = math.inf, deadline: float = math.inf
) -> Relaxation | None:
    """Solve the LP on scenarios that can be served; None if ``deadline`` leaves no solution.

    With unequal prices, slot t costs each scenario its t-th lowest price, and the scenario also
    pays at least for the boxes that it chooses.
    """
    if len(problem) * problem.width**2 > MOST_CHOICES:
        raise InputError(
            f"The LP for several boxes takes scenarios x boxes x boxes up to {MOST_CHOICES:,}, and "
            f"this log has {len(problem):,} x {problem.width} x {problem.width}. Give fewer "
            "scenarios or boxes."
        )
    model, found = _HighsModel(problem, basis), None
    while (values := model.solve(deadline)) is not None:
        rows = list(model.violated(values, roughly=True)) or list(model.violated(values))
        found = Relaxation(values[model.x], model.value(), not rows)
        rounds -= 1
        if not rows or rounds <= 0:
            break
        model.add(rows)
    return found


class _HighsModel:
    """The LP as HiGHS holds it. ``x``, ``z``, ``y`` and ``g`` are the numbers of their columns."""

    def __init__(self, problem: Problem, basis: Basis) -> None:
        (count, width), self._basis = problem.costs.shape, basis
        shapes = (width, width), (count, width, width), (count, width), (count,), (count,)
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        parts = np.split(np.arange(ends[-1]), ends[:-1])
        self.x, self.z, self.y, self.g, self._paid = map(np.reshape, parts, shapes)
        # HiGHS's tolerances are absolute, so costs start from 0 and are measured in prices.
        # If all probes are free, the spread of the costs takes their place.
        low, high = problem.cost_range
        spread = high - low or abs(problem.ceiling - low)
        self._unit = float(problem.mean_prices.mean()) or spread or 1.0
        least = problem.costs.min(axis=1, initial=problem.give_up)
        self._offset = basis.size * float(problem.shares @ least)
        costs, upper = np.zeros(ends[-1]), np.ones(ends[-1])
        costs[self.z] = ((problem.costs - least[:, None]) * problem.shares[:, None])[:, :, None]
        costs[self.g] = (problem.give_up - least) * problem.shares
        costs[self._paid] = problem.shares * self._unit
        upper[self.g], upper[self._paid] = basis.size, np.inf
        upper[costs == np.inf] = costs[costs == np.inf] = 0
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call,unused-ignore]
        self._highs.setOptionValue("output_flag", False)
        self._highs.addVars(len(costs), np.zeros(len(costs)), upper)
        with np.errstate(over="ignore"):  # HiGHS takes far smaller costs as infinite too.
            costs = coarse(costs * count / self._unit, _BITS)
        self._highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
        self._seen: set[tuple[int, int, tuple[int, ...]]] = set()
        self.add(self._first_rows(coarse(problem.prices / self._unit, _BITS), upper[self.z] > 0))

    def _first_rows(self, prices: Floats, usable: np.ndarray) -> Iterator[Row]:
        k = self._basis.size
        for line in *self.x, *self.x.T:
            yield line, 1.0, 1, 1
        for s, i, t in np.argwhere(usable):
            yield np.array([self.z[s, i, t], self.x[i, t]]), np.array([1.0, -1.0]), -np.inf, 0
        for s, z in enumerate(self.z):
            yield np.append(z, self.g[s]), 1.0, k, k
            slots = np.sort(prices[s])
            yield np.append(self.y[s], self._paid[s]), np.append(slots, 1), slots.sum(), np.inf
            if slots[0] < slots[-1]:
                own = np.repeat(-prices[s], len(slots))
                yield np.append(z, self._paid[s]), np.append(own, 1), 0, np.inf
            for t in range(len(slots)):
                yield self._cover(s, t, [])

    def _cover(self, s: int, t: int, inside: list[int]) -> Row:
        """To be done before slot t, the boxes outside a set must supply the rank that it lacks."""
        columns = np.append(np.delete(self.z[s, :, :t], inside, axis=0), [self.g[s], self.y[s, t]])
        factors = np.ones(len(columns))
        factors[-1] = self._basis.rank(inside) - self._basis.size
        return columns, factors, 0, np.inf

    def violated(self, values: Floats, roughly: bool = False) -> Iterator[Row]:
        """Yield, for each scenario and slot, the most violated row, or roughly that."""
        basis = self._basis
        for s, z in enumerate(np.maximum(values[self.z], 0)):
            so_far = np.cumsum(z, axis=1)
            inside = tightest(basis, so_far[:, -1], roughly)
            if so_far[inside, -1].sum() > basis.rank(inside) + _SLACK and self._new(s, 0, inside):
                yield self.z[s, inside].ravel(), 1.0, -np.inf, basis.rank(inside)
            for t in range(1, len(z)):
                done, before = values[self.y[s, t]], so_far[:, t - 1]
                if done < _SLACK:
                    continue
                inside = tightest(basis, before / done, roughly)
                supplied = before.sum() - before[inside].sum() + values[self.g[s]]
                lacking = (basis.size - basis.rank(inside)) * done
                if supplied < lacking - _SLACK and self._new(s, t, inside):
                    yield self._cover(s, t, inside)
                if done > 1 - _SLACK and supplied >= lacking - _SLACK:
                    break  # Later slots have at least as much, and need no more.

    def _new(self, s: int, t: int, inside: list[int]) -> bool:
        """A row that is there already can be violated only within the solver's tolerance."""
        known = len(self._seen)
        self._seen.add((s, t, tuple(inside)))
        return len(self._seen) > known

    def add(self, rows: Iterable[Row]) -> None:
        columns, factors, lower, upper = zip(*rows, strict=True)
        sizes = np.array([len(row) for row in columns])
        entries = np.concatenate(list(map(np.broadcast_to, factors, sizes)))
        matrix = len(entries), np.cumsum(sizes) - sizes, np.concatenate(columns), entries
        self._highs.addRows(len(sizes), np.array(lower, float), np.array(upper, float), *matrix)

    def solve(self, deadline: float) -> Floats | None:
        left = max(deadline - time.monotonic(), 0.0)
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + left)
        self._highs.run()
        status = self._highs.getModelStatus()
        if status == highspy.HighsModelStatus.kTimeLimit:
            return None
        if status != highspy.HighsModelStatus.kOptimal:
            raise InputError(
                f"HiGHS could not solve the LP ({self._highs.modelStatusToString(status)}). "
                "Costs that dwarf the prices can cause this: give a --give-up-cost."
            )
        return np.array(self._highs.getSolution().col_value)

    def value(self) -> float:
        return float(self._highs.getObjectiveValue()) * self._unit / len(self.g) + self._offset


def basis_bound(problem: Problem, basis: Basis, time_limit: float | None = None) -> Bound:
    """Bound every order, with any stopping rule, by the LP. Cut short, it has no upper end."""
    if (unserved := unserved_share(problem)) == 1:
        return NONE_SERVED
    served = problem.served()
    least = float(served.shares @ served.cheapest(served.costs))
    deadline = math.inf if time_limit is None else time.monotonic() + time_limit
    found = relax(served, basis, deadline=deadline)
    if found is not None and found.complete:
        return Bound(found.value, found.value, gap=0.0, reached=True, unserved=unserved)
    lower = least if found is None else max(found.value, least)
    return Bound(lower, math.inf, gap=1.0, reached=False, unserved=unserved)


def tightest(basis: Basis, weights: Floats, roughly: bool = False) -> list[int]:
    """Return the set A that minimises rank(A) - weights(A), which gives the most violated row.

    ``roughly`` tries only the heaviest boxes, which is much quicker and often as good.
    """
    kind, layout = structure(basis)
    if kind == "partition":  # A part is taken whole, or else only in its boxes heavier than 1.
        parts, capacities = layout.T
        whole = capacities - np.bincount(parts, weights)[parts]
        heavy = np.bincount(parts, np.minimum(1 - weights, 0))[parts]
        return [int(box) for box in np.flatnonzero((whole < heavy) | (weights > 1))]
    if roughly:
        order = np.argsort(-weights, kind="stable")[: (weights > 0).sum()]
    else:
        weights = np.minimum(weights, 2)  # A box heavier than 1 is in every minimiser.
        order = np.argsort(_least_norm(basis, weights), kind="stable")
    slack = np.cumsum(_marginals(basis, order.tolist()) - weights[order])
    return sorted(order[: int(np.append(0, slack).argmin())].tolist())


def _marginals(basis: Basis, order: Sequence[int]) -> Floats:
    return np.diff([basis.rank(order[:count]) for count in range(len(order) + 1)]).astype(float)


def _least_norm(basis: Basis, weights: Floats) -> Floats:
    """Return the shortest point of the base polytope; its negative entries are a minimiser.

    It needs only ranks. Source: Wolfe (1976) and Fujishige (1980).
    """
    from scipy.optimize import nnls

    corners, point = np.empty((0, len(weights))), -weights
    for _ in range(50 * len(weights)):
        order = np.argsort(point, kind="stable")
        corner = np.empty(len(weights))
        corner[order] = _marginals(basis, order.tolist()) - weights[order]
        if len(corners) and point @ (point - corner) <= _NORM_TOLERANCE:
            break
        corners = np.vstack([corners, corner])
        # Scaled to sum to 1, these multiples give the shortest point in the corners' hull.
        target = np.append(np.zeros(len(weights)), 1)
        mix = nnls(np.vstack([corners.T, np.ones(len(corners))]), target)[0]
        point, corners = mix @ corners / mix.sum(), corners[mix > 0]
    return point
