"""The two sides of the fast solver: the scenarios, which buy, and the polytope in which x lies.

For a given x, each scenario is a fractional knapsack. Its dual is one number, its level: the
scenario buys every pair (box, slot) that costs less. For any levels, and with gains[i, t] the mean
of max(0, level - cost of (i, t)),

    value of x  >=  mean level - <gains, x>,

with equality at the levels where each scenario has bought one unit.

The polytope is ``Schedules`` or ``Sets``, which have the same methods. Each holds a point ``x``
that moves by steps of mirror ascent, and ``duals``, which estimate what a slot is worth.
"""

import itertools

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....datasets.progress import Mapper
from ....features.compiled import compiled
from .program import Indices, LinearProgram, Offers

EXACT = 1e150  # A reach so long that the old level holds nothing back.
_CELLS_PER_PART = 100_000  # Fewer are done before a thread wakes.
_MOST_PARTS = 8
_LEAST = 1e-10  # A share of x that can still grow back.
_LEAST_OPEN = 1e-6  # The same in LP-NA, whose steps are shorter.
_LONGEST_STEP = 5.0  # In the logarithm of x.
_SCALINGS = 3


class Knapsacks:
    """The level of each scenario, kept between calls because it moves little.

    The scenarios are cut into parts by their size alone and summed in order, so the result is the
    same whether ``mapper`` runs the parts in turn or on threads.
    """

    def __init__(self, program: LinearProgram, mapper: Mapper = map) -> None:
        self._cells = cells = program.cells
        self.levels = np.zeros(len(cells.shares))
        self.depths = np.zeros(len(cells.boxes), dtype=np.uint32)  # Slots below the level.
        parts = min(_MOST_PARTS, 2 ** (len(cells.boxes) // _CELLS_PER_PART).bit_length())
        self._parts = list(
            itertools.pairwise(len(self.levels) * k // parts for k in range(parts + 1))
        )
        self._mapper = mapper if parts > 1 else map
        self._supply = np.zeros((program.shape[0], program.shape[1] + 1))

    def move(self, x: Floats, reach: Floats | float) -> Floats:
        """Move each level by ``reach`` times what it then lacks of one unit; return the gains."""
        np.cumsum(x, axis=1, out=self._supply[:, 1:])
        reaches = reach if isinstance(reach, np.ndarray) else np.full(len(self.levels), reach)

        def move_part(part: int) -> Floats:
            gains, demand = np.zeros(x.shape), np.zeros(x.shape)
            state = self.levels, self.depths
            _move(self._cells, *self._parts[part], self._supply, reaches, *state, gains, demand)
            return gains

        gains, *others = self._mapper(move_part, range(len(self._parts)))
        return np.asarray(sum(others, gains))

    def gains_at(self, levels: Floats) -> Floats:
        """Set the levels, and return their gains."""
        self.levels[:] = levels
        return self.move(np.zeros_like(self._supply[:, 1:]), 0.0)

    @property
    def mean_level(self) -> float:
        """The mean of the levels, by the scenarios' shares."""
        return float((self._cells.shares * self.levels).sum())


def purchases(program: LinearProgram, x: Floats) -> Floats:
    """Return how much of each cell is bought under ``x``. The rest of a unit is the fallback."""
    knapsacks, scenarios, cells = Knapsacks(program), program.scenarios, program.cells
    knapsacks.move(x, EXACT)
    levels = knapsacks.levels.copy()
    supply = np.cumsum(np.pad(x, ((0, 0), (1, 0))), axis=1)

    def bought_below(limits: Floats) -> tuple[Floats, Floats]:
        knapsacks.gains_at(np.minimum(limits, cells.fallbacks))
        bought = supply[cells.boxes, knapsacks.depths]
        return bought, np.bincount(scenarios, bought, len(levels)).astype(np.float64)

    # Pairs that cost exactly the level share what is missing.
    sure, sure_total = bought_below(levels * (1 - 1e-9))
    most, most_total = bought_below(levels * (1 + 1e-9) + 1e-300)
    tied = np.maximum(most_total - sure_total, 1e-300)
    return np.asarray(sure + (most - sure) * np.clip((1 - sure_total) / tied, 0, 1)[scenarios])


@compiled
def _move(  # noqa: C901
    cells: Offers,
    first: int,
    last: int,
    supply: Floats,
    reaches: Floats,
    levels: Floats,
    depths: Indices,
    gains: Floats,
    demand: Floats,
) -> None:
    """Solve level = old level + reach * (1 - units bought below the level), and add up the gains.

    Units bought are a step function of the level, so this bisects over its steps. It is one
    function because passing arrays to helpers costs more than the work on a scenario.
    """
    starts, boxes, costs, runs, box_runs, delays, fallbacks, shares = cells
    one = np.uint64(1)  # With unsigned indices, the compiler leaves out the test for negative ones.
    for s in range(first, last):
        old = level = levels[s]
        low, high, stride = 0.0, fallbacks[s], 0.05 * old + 1e-3 * fallbacks[s]
        while True:
            # Find the step that holds `level`: `bought` is the same from `below` to `above`.
            bought, below, above, end = 0.0, 0.0, fallbacks[s], np.uint64(starts[s + 1])
            for j in range(np.uint64(starts[s]), end):
                cost, run = costs[j], np.uint64(runs[j])
                at = run + depths[j]
                if at == run and cost >= level:
                    above, end = min(above, cost), np.uint64(j)
                    break
                while cost + delays[at] < level:
                    at += one
                while at > run and cost + delays[at - one] >= level:
                    at -= one
                depths[j] = at - run
                above = min(above, cost + delays[at])
                if at > run:
                    below = max(below, cost + delays[at - one])
                    bought += supply[boxes[j], at - run]
            aim = old + reaches[s] * (1.0 - bought)
            if aim > above:
                low, high = above, min(high, aim)
                level = min(0.5 * (low + high), low + stride)
            elif aim < below:
                low, high = max(low, aim), below
                level = max(0.5 * (low + high), high - stride)
            else:
                break
            if not low < level < high:
                break
            stride *= 2.0
        levels[s] = level = min(max(aim, below), above)
        share = shares[s]
        for j in range(np.uint64(starts[s]), end):
            box, surplus, depth = boxes[j], level - costs[j], np.uint64(depths[j])
            if not len(box_runs):
                run = np.uint64(runs[j])
                for t in range(depth):
                    gains[box, t] += share * (surplus - delays[run + t])
            elif depth > 0:  # Note the last slot only; the sums below hand it to the earlier ones.
                gains[box, depth - one] += share * surplus
                demand[box, depth - one] += share
    for i in range(len(box_runs)):
        surplus = share = 0.0
        for slot in range(gains.shape[1] - 1, -1, -1):
            surplus += gains[i, slot]
            share += demand[i, slot]
            gains[i, slot] = surplus - share * delays[box_runs[i] + slot]


class Schedules:
    """Each box is spread over slots, and no slot holds more than its room."""

    def __init__(self, sizes: Floats, room: Floats) -> None:
        unit = float(np.median(sizes))
        self._sizes, self._room = sizes / unit, room / unit
        self.row_weights = self._sizes  # In the measure in which all steps have one length.
        # One more slot, which gains nothing, holds what is left over.
        rest = self._sizes.sum() - self._room.sum()
        self._all_room = np.append(self._room, [rest] if rest > 1e-9 else [])
        self._placed = np.tile(self._all_room / self._all_room.sum(), (len(sizes), 1))
        self.x = self._placed[:, : len(room)]
        self.duals = np.zeros(len(self._all_room))

    def climb(self, gains: Floats, rate: float) -> None:
        """Multiply x by exp(rate * gain per size), and scale its rows and columns back (Sinkhorn).

        The duals remember the scaling that past steps needed, so a few rounds are enough.
        """
        placed = self._placed
        steps = np.full(self._placed.shape, -rate * self.duals)
        steps[:, : len(self._room)] += gains * (rate / self._sizes)[:, None]
        # Only differences within a row count, and the limit on a step must not erase them.
        steps -= np.vecdot(placed, steps)[:, None]
        placed *= np.exp(steps.clip(-_LONGEST_STEP, _LONGEST_STEP, out=steps), out=steps)
        np.maximum(placed, _LEAST, out=placed)
        by_slot = np.ones(len(self.duals))
        for _ in range(_SCALINGS):
            by_box = 1 / np.vecdot(placed, by_slot)
            by_slot = self._all_room / np.einsum("i,it->t", self._sizes * by_box, placed)
        placed *= by_box[:, None] * by_slot
        self.duals -= np.log(by_slot) / rate

    def repaired(self, x: Floats) -> Floats:
        """Return a point of the polytope close to ``x``."""
        x = x / np.maximum(x.sum(axis=1), 1)[:, None]
        x /= np.maximum(self._filled(x) / self._room, 1)
        unplaced = np.maximum(1 - x.sum(axis=1), 0)
        unfilled = np.maximum(self._room - self._filled(x), 0)
        most = max((self._sizes * unplaced).sum(), unfilled.sum(), 1e-300)
        return np.asarray(x + np.outer(unplaced, unfilled / most))

    def rounded(self, x: Floats) -> Floats:
        """Return the point of a real order that resembles ``x``."""
        order, ends = by_median_slot(x), np.empty(len(x))
        ends[order] = np.cumsum(self._sizes[order])
        edges = np.append(0, np.cumsum(self._room))
        done = np.clip((edges - ends[:, None]) / self._sizes[:, None], -1, 0)
        return np.asarray(np.diff(done, axis=1))

    def profit(self, gains: Floats, x: Floats) -> float:
        """Return <gains, x>, less what ``x`` itself costs."""
        return float((gains * x).sum())

    def most_profit(self, gains: Floats, duals: Floats) -> float:
        """Return a number that no point's profit exceeds."""
        # Any duals give a solution of the dual, in which each box keeps what its best slot leaves.
        slots = len(self._room)
        duals = np.maximum(duals[:slots] - (duals[-1] if len(duals) > slots else duals.min()), 0)
        rates = gains / self._sizes[:, None]
        kept = np.maximum((rates - duals).max(axis=1), 0)
        duals = np.maximum((rates - kept[:, None]).max(axis=0), 0)
        return float((self._room * duals).sum() + (self._sizes * kept).sum())

    def _filled(self, x: Floats) -> Floats:
        return np.asarray(np.einsum("i,it->t", self._sizes, x))


class Sets:
    """Each box is probed to an extent between 0 and 1, for that share of its price."""

    def __init__(self, prices: Floats) -> None:
        self._prices = prices[:, None]
        self.x = np.full_like(self._prices, min(1, 4 / len(prices)))
        self.duals = np.zeros(0)
        self.row_weights = np.ones(len(prices))

    def climb(self, gains: Floats, rate: float) -> None:
        step = np.clip(rate * (gains - self._prices), -_LONGEST_STEP, _LONGEST_STEP)
        self.x = np.clip(self.x * np.exp(step), _LEAST_OPEN, 1)

    def repaired(self, x: Floats) -> Floats:
        return x.copy()

    def rounded(self, x: Floats) -> Floats:
        return np.round(x)

    def profit(self, gains: Floats, x: Floats) -> float:
        return float(((gains - self._prices) * x).sum())

    def most_profit(self, gains: Floats, duals: Floats) -> float:
        return float(np.maximum(gains - self._prices, 0).sum())


def by_median_slot(x: Floats) -> Ints:
    """Return the rows of ``x`` in the order in which they are half probed."""
    return np.argsort(np.maximum(0.5 - np.cumsum(x, axis=1), 0).sum(axis=1), kind="stable")
