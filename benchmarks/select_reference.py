"""Brute force for ``probewise.select``, sharing no code with it.

Every decision is listed and priced in every scenario. The best set and the best adaptive policy
are then sums and maxima over that one table.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

Floats = NDArray[np.float64]
Boxes = tuple[int, ...]

CHOICES = ("min", "max", "top-k", "knapsack-profit", "knapsack-size")
METRIC = ("k-median", "mst", "steiner", "tsp")
VARIANTS: dict[str, dict[str, Any]] = {
    **{name: {"objective": name} for name in (*CHOICES, "completion-time", "makespan", *METRIC)},
    **{f"{name} --backup": {"objective": name, "backup": True} for name in CHOICES},
    "k-median --centres nodes": {"objective": "k-median", "centres": "nodes"},
}


def subsets(items: Sequence[int], most: int | None = None) -> Iterator[Boxes]:
    """Yield every subset, or every one of up to ``most`` items."""
    for size in range((len(items) if most is None else most) + 1):
        yield from itertools.combinations(items, size)


@dataclass(frozen=True, eq=False)
class Case:
    """Boxes b0, b1, ... with their distributions, and the keywords for ``select``."""

    values: list[Floats]
    chances: list[Floats]
    prices: Floats
    budget: float
    options: dict[str, Any]

    @property
    def boxes(self) -> range:
        return range(len(self.values))

    @property
    def sign(self) -> int:
        return 1 if self.options["objective"] in CHOICES[1:] else -1

    @property
    def keywords(self) -> dict[str, Any]:
        prices = {f"b{box}": float(self.prices[box]) for box in self.boxes}
        return self.options | {"budget": self.budget, "probe_cost": prices}

    def distributions(self) -> dict[str, dict[float, float]]:
        return {
            f"b{b}": dict(zip(self.values[b], self.chances[b], strict=True)) for b in self.boxes
        }

    def log(self, rows: NDArray[np.int64]) -> pd.DataFrame:
        """Return the wide log whose cells are the given atoms."""
        frame = pd.DataFrame({f"b{box}": self.values[box][rows[:, box]] for box in self.boxes})
        return frame.rename_axis("scenario").reset_index()

    def affordable(self) -> list[Boxes]:
        return [s for s in subsets(self.boxes) if self.prices[list(s)].sum() <= self.budget]

    @cached_property
    def _table(self) -> tuple[list[set[int]], Floats]:
        """Return the probes that each decision needs, and its merit along one axis for each box."""
        grids = np.meshgrid(*self.values, indexing="ij")
        needs, outcomes = zip(*_decisions(grids, self.options), strict=True)
        table = np.array([outcome + np.zeros(grids[0].shape) for outcome in outcomes])
        return [set() if self.options.get("backup") else set(n) for n in needs], self.sign * table

    @cached_property
    def _joint(self) -> Floats:
        return np.asarray(reduce(np.multiply.outer, self.chances))

    def _hopes(self, probed: Boxes) -> Floats:
        """Return each decision's merit, times the chance, for each result of the probes."""
        needs, table = self._table
        hidden = tuple(1 + box for box in self.boxes if box not in probed)
        hopes: Floats = (table * self._joint).sum(axis=hidden, keepdims=True)
        hopes[[not need.issubset(probed) for need in needs]] = -math.inf
        return hopes

    def mean(self, probed: Boxes) -> float:
        """Return the mean outcome of a set of probes, for independent boxes."""
        return self.sign * float(self._hopes(probed).max(axis=0).sum())

    def mean_on(self, rows: NDArray[np.int64], probed: Boxes) -> float:
        """Return the mean real outcome on a log, when decisions take the boxes for independent."""
        if not probed and self.options["objective"] == "min" and not self.options.get("backup"):
            return math.inf
        decisions = np.broadcast_to(self._hopes(probed).argmax(axis=0), self._joint.shape)
        return self.sign * float(self._table[1][(decisions[tuple(rows.T)], *rows.T)].mean())

    def best(self, rows: NDArray[np.int64] | None = None) -> float:
        """Return the mean of the best affordable set, on a log if one is given."""
        means = [self.mean(s) if rows is None else self.mean_on(rows, s) for s in self.affordable()]
        return max(means) if self.sign > 0 else min(means)

    def adaptive(self) -> float:
        """Return the mean of the best adaptive policy that never overspends."""
        return self.sign * self._policy(self.affordable(), 0.0)

    def adaptive_on_average(self) -> float:
        """Return that of the best one that keeps the budget on average, by Lagrange's duality."""
        sets = list(subsets(np.flatnonzero(self.prices <= self.budget).tolist()))
        steepest = np.ptp(self._table[1]) / self.prices[self.prices > 0].min()
        dual = minimize_scalar(
            lambda rate: self._policy(sets, rate) + rate * self.budget,
            bounds=(0, steepest),
            options={"xatol": 1e-9 * steepest},
        )
        return self.sign * float(dual.fun)

    @cached_property
    def _stops(self) -> dict[Boxes, Floats]:
        return {probed: self._hopes(probed).max(axis=0) for probed in subsets(self.boxes)}

    def _policy(self, sets: list[Boxes], rate: float) -> float:
        """Go backwards over the sets: stop, or probe one more box at ``rate`` times its price."""
        worth: dict[Boxes, Floats] = {}
        for probed in reversed(sets):
            hidden = tuple(box for box in self.boxes if box not in probed)
            chance, best = self._joint.sum(axis=hidden, keepdims=True), self._stops[probed]
            for box in hidden:
                if (more := tuple(sorted((*probed, box)))) in worth:
                    onward = worth[more].sum(axis=box, keepdims=True)
                    best = np.maximum(best, onward - rate * self.prices[box] * chance)
            worth[probed] = best
        return float(worth[()].sum())


def _decisions(x: Sequence[Floats], options: dict[str, Any]) -> Iterator[tuple[Boxes, Any]]:
    """Yield each decision as the boxes that it chooses, and its outcome for the values ``x``."""
    objective, boxes = options["objective"], range(len(x))
    items = list(options.get("items", {}).values())
    if objective in CHOICES:
        yield from _choices(x, items, options)
    elif objective == "completion-time":
        for order in itertools.permutations(boxes):
            ends = itertools.accumulate(x[job] for job in order)
            yield (), sum(items[job] * end for job, end in zip(order, ends, strict=True))
    elif objective == "makespan":
        machines = range(options["machines"])
        for rest in itertools.product(machines, repeat=len(x) - 1):
            loads = [sum((x[j] for j in boxes if (0, *rest)[j] == m), 0 * x[0]) for m in machines]
            yield (), np.max(loads, axis=0)
    else:
        points = np.array(list(options["points"].values()))
        spots = [points[node.astype(int)] for node in x] + list(points)
        gaps = [[np.linalg.norm(a - b, axis=-1) for b in spots] for a in spots]
        for edges in _networks(len(x), len(points), options):
            yield (), sum(gaps[a][b] for a, b in edges)


def _choices(
    x: Sequence[Floats], items: list[float], options: dict[str, Any]
) -> Iterator[tuple[Boxes, Any]]:
    objective, boxes, room = options["objective"], range(len(x)), options.get("capacity", 0)
    if objective == "min":
        yield from (((box,), x[box]) for box in boxes)
    elif objective != "knapsack-size":
        for chosen in subsets(boxes, None if items else options.get("k", 1)):
            if not items or sum(items[box] for box in chosen) <= room:
                yield chosen, sum(x[box] for box in chosen)
    else:
        for order in (o for chosen in subsets(boxes) for o in itertools.permutations(chosen)):
            loads = itertools.accumulate(x[box] for box in order)
            yield (
                order,
                sum(items[b] * (load <= room) for b, load in zip(order, loads, strict=True)),
            )


def _networks(count: int, points: int, options: dict[str, Any]) -> Iterator[list[Boxes]]:
    """Yield lists of edges between the nodes and, numbered after them, the points."""
    nodes, fixed = range(count), range(count, count + points)
    if options["objective"] == "k-median":
        allowed = nodes if options.get("centres") == "nodes" else fixed
        for centres in itertools.product(allowed, repeat=count):
            if len(set(centres)) <= options["k"]:
                yield list(enumerate(centres))
    elif options["objective"] == "tsp":
        for rest in itertools.permutations(nodes[1:]):
            yield list(itertools.pairwise((0, *rest, 0)))
    else:
        for junctions in subsets(fixed, count - 2 if options["objective"] == "steiner" else 0):
            vertices = (*nodes, *junctions)
            for code in itertools.product(range(len(vertices)), repeat=len(vertices) - 2):
                if all(code.count(v) >= 2 for v in range(count, len(vertices))):  # Each forks.
                    yield [
                        (vertices[a], vertices[b]) for a, b in nx.from_prufer_sequence(code).edges
                    ]


def random_case(variant: str, seed: int, count: int = 5) -> Case:
    """Return skewed boxes of two or three values each, with unequal prices."""
    rng, options = np.random.default_rng(seed), dict(VARIANTS[variant])
    objective = options["objective"]
    count = min(count, 4) if objective == "steiner" else count  # Trees are many.
    supports = rng.integers(2, 4, count)
    values = [np.sort(rng.lognormal(0, 1, size)) for size in supports]
    if objective in METRIC:
        # The nodes stand on a ring, so that the two points within it are worth a detour.
        ring = np.exp(2j * np.pi * (np.arange(6) + rng.uniform(-0.3, 0.3, 6)) / 6)
        spots = np.append(ring, rng.normal(0, 0.3, 2) + 1j * rng.normal(0, 0.3, 2))
        options["points"] = {str(point): [z.real, z.imag] for point, z in enumerate(spots)}
        values = [np.sort(rng.permutation(6)[:size]).astype(np.float64) for size in supports]
    if objective in ("top-k", "k-median"):
        options["k"] = 2
    if objective.startswith(("knapsack", "completion")):
        options["items"] = {f"b{box}": rng.uniform(0.5, 2.5) for box in range(count)}
    if objective.startswith("knapsack"):
        options["capacity"] = 3.0
    if objective == "makespan":
        options["machines"] = 2 + seed % 2
    prices = rng.uniform(1, 4, count)
    budget = max(prices.min(), rng.uniform(0.15, 0.65) * prices.sum())
    return Case(values, [rng.dirichlet(np.full(s, 2.0)) for s in supports], prices, budget, options)


def correlated(case: Case, seed: int, count: int = 60) -> tuple[Case, NDArray[np.int64]]:
    """Draw a log of atoms that move together, and return it with the case fitted to it."""
    rng = np.random.default_rng(seed)
    levels = rng.normal(size=(count, 1)) * rng.normal(size=len(case.values))
    ranks = (levels + rng.normal(size=levels.shape)).argsort(axis=0).argsort(axis=0)
    ends = [np.cumsum(chances)[:-1] * count for chances in case.chances]
    rows = np.column_stack([np.searchsorted(ends[b], ranks[:, b] + 0.5) for b in case.boxes])
    chances = [np.bincount(rows[:, b], minlength=len(case.values[b])) / count for b in case.boxes]
    return Case(case.values, chances, case.prices, case.budget, case.options), rows


def numbers(names: Sequence[str]) -> Boxes:
    """Return the numbers of boxes b0, b1, ..."""
    return tuple(int(name[1:]) for name in names)
