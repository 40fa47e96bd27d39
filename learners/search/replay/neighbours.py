"""``Neighbours.walk`` for many scenarios. Sums run in the same order, to the last bit."""

import itertools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.compiled import compiled, helper
from ....policies.search.plans.neighbours import PRICE_STEPS, Neighbours, closeness
from .states import Batch

_closeness = helper(closeness)
_MOST_CELLS = 2**20  # In the windows of the searches that run side by side, to stay in the cache.
_FAR = 2.0**80


def walk_neighbours(plan: Neighbours, batch: Batch, rows: Ints, own: bool = False) -> None:
    """Search to the end in these rows.

    With ``own``, the problem holds the plan's scenarios, and none may ask those of its group.
    """
    known = _Remembered(plan)
    pieces = len(rows) * plan.asked * (2 + 2 * batch.problem.k) // _MOST_CELLS + 1
    for piece in np.array_split(rows, pieces):
        _walk(plan, known, batch, piece, own)


class _Remembered:
    """The plan's scenarios as arrays.

    Attributes:
        cells: The costs and the prices, by scenario and box.
        columns: For each box that has been probed: its costs, their ranks, and its prices' ranks.
    """

    def __init__(self, plan: Neighbours) -> None:
        self.cells = np.empty((2, len(plan.weights), len(plan.costs)))
        for box, (costs, prices) in enumerate(zip(plan.costs, plan.prices, strict=True)):
            self.cells[0, :, box], self.cells[1, :, box] = costs, prices
        self.varies = np.array([len(prices) > 1 for prices in plan.prices])
        self.columns = np.empty((len(plan.costs), 3, len(plan.weights)))
        self._plan, self._ranked = plan, set[int]()
        self._scales = _doubled(np.array(plan.cost_scale)), _doubled(np.array(plan.price_scale))

    def rank(self, box: int) -> None:
        """Fill a box's columns. Of many boxes, few are ever probed."""
        if box not in self._ranked:
            self._ranked.add(box)
            (costs, prices), firsts = self.cells[:, :, box], self.cells[1, :, self._plan.first]
            self.columns[box] = costs, self.cost_ranks(costs), self.price_ranks(box, prices, firsts)

    def cost_ranks(self, costs: Floats | float) -> Ints:
        return np.searchsorted(self._scales[0], np.minimum(costs, self._plan.ceiling), "right")

    def price_ranks(self, boxes: Ints | int, prices: Floats, firsts: Floats) -> Ints:
        """Rank the ``price_signal`` of each price. One that is not read has the rank 0."""
        if self._plan.relative:
            shares = np.divide(prices, prices + firsts, out=np.zeros(len(prices)), where=prices > 0)
            prices = np.round(shares * PRICE_STEPS)
        return np.asarray(np.searchsorted(self._scales[1], prices, "right") * self.varies[boxes])


def _doubled(scale: Floats) -> Floats:
    """Return a scale of which so many are at most a value as ``rank_in`` gives for that."""
    return np.sort(np.append(scale, np.nextafter(scale, np.inf)))


def _walk(plan: Neighbours, known: _Remembered, batch: Batch, rows: Ints, own: bool) -> None:
    problem, size = batch.problem, plan.asked
    known.rank(plan.first)
    firsts = known.cost_ranks(problem.shown[rows, plan.first])
    middles = np.searchsorted(_doubled(known.columns[plan.first, 1]), firsts, "right")
    starts = np.clip((middles - size) // 2, 0, len(plan.weights) - size)
    # For each search, and each scenario in its window: the gaps in rank, summed as a distance
    # counts them and plainly; and the scenario's k least costs so far, and their ranks.
    sums, least = np.zeros((len(rows), 2, size)), np.empty((len(rows), 2, problem.k, size))
    least[:, 0], least[:, 1] = plan.ceiling, known.cost_ranks(plan.ceiling)
    scenarios = known.cells, known.varies, known.cells[0].min(axis=0), np.array(plan.weights)
    slots, boxes = np.arange(len(rows)), np.full(len(rows), plan.first)
    for probes in itertools.count(1):
        for box in np.unique(boxes[boxes >= 0]).tolist():
            batch.probe(rows[slots[boxes == box]], (box, None))
            known.rank(box)
        going = (boxes >= 0) & batch.finished[rows[slots], boxes]  # Or else the budget ran out.
        slots, boxes = slots[going], boxes[going]
        if not len(here := rows[slots]):
            return
        dearest, prices = batch.choices.dearest()[here], problem.prices[here, boxes]
        price_ranks = known.price_ranks(boxes, prices, problem.prices[here, plan.first])
        ours = known.cost_ranks(problem.shown[here, boxes]), price_ranks, known.cost_ranks(dearest)
        form = probes, plan.roots, plan.discount, plan.emphasis
        apart = np.empty((len(slots), size))
        _distances(
            known.columns, slots, starts, boxes, np.array(ours, float), form, sums, least, apart
        )
        if own:
            groups = sliding_window_view(problem.units, size)[starts[slots]]
            apart[groups == problem.units[here, None]] = _FAR
        ranked = np.sort(apart, axis=1)
        widths = np.maximum(ranked[:, plan.count], 1.0)
        kernels = apart, widths, np.minimum(3 * widths, ranked[:, plan.nearest - 1] + 1)
        closed = np.ascontiguousarray(batch.finished[here] | ~batch.affords(here))
        searches, terms = (slots, starts, least, dearest), (plan.ceiling, plan.edge, plan.pull)
        _next_boxes(
            scenarios, searches, kernels, terms, closed, np.empty((3, problem.width)), boxes
        )


@compiled
def _distances(
    columns: Floats,
    slots: Ints,
    starts: Ints,
    boxes: Ints,
    ours: Floats,
    form: tuple[int, bool, int, int],
    sums: Floats,
    least: Floats,
    out: Floats,
) -> None:
    """Add each search's last probe to its ``sums`` and ``least``, and combine those.

    ``ours`` has the ranks of the probes' costs, of their prices, and of the searches' best costs.
    """
    probes, roots, discount, emphasis = form
    whole = 10.0 / (probes * probes) if roots else 10.0 * probes
    level, size, k = 1.0 * emphasis * probes * probes, out.shape[1], least.shape[2]
    for search in range(len(slots)):
        slot, box = slots[search], boxes[search]
        for kind in range(2):
            theirs = columns[box, kind, starts[slot] :]
            for place in range(k - 1, 0, -1):
                held, before = least[slot, kind, place], least[slot, kind, place - 1]
                for row in range(size):
                    held[row] = min(held[row], max(theirs[row], before[row]))
            for row in range(size):
                least[slot, kind, 0, row] = min(least[slot, kind, 0, row], theirs[row])
        cost_ranks, price_ranks = columns[box, 1, starts[slot] :], columns[box, 2, starts[slot] :]
        cost_rank, price_rank, best_rank = ours[0, search], ours[1, search], ours[2, search]
        for row in range(size):
            gap, other = cost_ranks[row] - cost_rank, price_ranks[row] - price_rank
            x = sums[slot, 0, row] + (math.sqrt(abs(gap)) if roots else gap * gap)
            x += math.sqrt(abs(other)) if roots else other * other
            sums[slot, 0, row] = x
            sums[slot, 1, row] = gaps = sums[slot, 1, row] + gap
            x = whole * (x * x) * (x * x) if roots else whole * x - discount * gaps * gaps
            gap = least[slot, 1, k - 1, row] - best_rank
            out[search, row] = x + level * gap * gap


@compiled
def _next_boxes(
    scenarios: tuple[Floats, Bools, Floats, Floats],
    searches: tuple[Ints, Ints, Floats, Floats],
    kernels: tuple[Floats, Floats, Floats],
    terms: tuple[float, float, float],
    closed: Bools,
    scratch: Floats,
    out: Ints,
) -> None:
    """Do as ``Neighbours._next_box`` does, for each search."""
    cells, varies, floors, weights = scenarios
    slots, starts, least, dearest = searches
    apart, widths, reaches = kernels
    ceiling, edge, pull = terms
    most, saving, spend = scratch[0], scratch[1], scratch[2]
    for search in range(len(slots)):
        slot, best, mass = slots[search], min(dearest[search], ceiling), 0.0
        for box in range(len(floors)):
            most[box], saving[box], spend[box] = max(best - floors[box], 0.0), 0.0, 0.0
        width, reach, start = widths[search], reaches[search], starts[slot]
        for row in range(apart.shape[1]):
            if apart[search, row] < reach:
                weight = weights[start + row] * _closeness(apart[search, row] / width)
                level = least[slot, 0, -1, row]
                level = level if max(best, level) < ceiling else best
                level += pull * (best - level)
                mass += weight
                for box in range(len(floors)):
                    saving[box] += weight * min(
                        max(level - cells[0, start + row, box], 0.0), most[box]
                    )
                    spend[box] += weight * cells[1, start + row, box]
        out[search], bar = -1, -1.0 if dearest[search] > edge else 1.0
        for box in range(len(floors)):
            price = spend[box] if varies[box] else mass * cells[1, 0, box]
            worth = saving[box] / price if saving[box] > 0 else 0.0
            if worth > bar and not closed[search, box]:
                out[search], bar = box, worth
