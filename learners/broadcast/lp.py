"""LP (1) of Section 2.1, on profits cut into slices as in Section 3.1.1."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from ...datasets.logs.scenarios import Bools, Floats, Ints
from .demand import Demand, TooLarge
from .simplex import Program, maximise, maximise_whole

EXACT_ENTRIES = 600  # Up to here, branch and bound takes well under a second.
_MAX_PART_ENTRIES = 5_000_000
_BLOCK_ENTRIES = 15_000
_WINDOWS_IN_A_BLOCK = 30  # Shorter blocks would be mostly seam.


@dataclass(frozen=True, eq=False)
class Fractional:
    """How much of each cell the LP sends, and a value that no schedule can exceed."""

    share: Floats
    bound: float


@dataclass(frozen=True, eq=False)
class Slices:
    """Each client's profit, cut at every level that it takes, from the top down.

    A slice is served by its own entries and by those of its client's earlier slices.
    """

    of_entry: Ints
    client: Ints
    weight: Floats


def slice_profits(demand: Demand) -> Slices:
    """Return the weighted requests whose throughput is the profit (Lemma 1)."""
    opens = (np.diff(demand.client, prepend=-1) != 0) | (np.diff(demand.profit, prepend=0.0) != 0)
    level, client = demand.profit[opens], demand.client[opens]
    below = np.append(np.where(client[1:] == client[:-1], level[1:], 0.0), 0.0)
    return Slices(np.cumsum(opens) - 1, client, level - below)


def solve_lp(demand: Demand, speed: int) -> Fractional:
    """Solve the LP, one independent stretch of time after another."""
    solved = [_solve_part(part, speed) for part in demand.parts()]
    share = np.concatenate([np.zeros(0), *(part.share for part in solved)])
    return Fractional(share, sum((part.bound for part in solved), 0.0))


def solve_exactly(demand: Demand, speed: int) -> Bools:
    """Return the best schedule that a short branch and bound finds: on a small input, the best."""
    program, _ = _program(demand, slice_profits(demand), speed)
    x = maximise_whole(program, demand.size)
    return np.zeros(demand.size, bool) if x is None else x[: demand.size] > 0.5


def slot_rows(demand: Demand, speed: int) -> tuple[sparse.csr_array, Floats]:
    """Return the rows that allow ``speed`` pages in a slot, and their right-hand sides."""
    rows = sparse.csr_array((np.ones(demand.size), (demand.turn, np.arange(demand.size))))
    return rows, np.full(rows.shape[0], float(min(speed, demand.size)))


def tidied(bound: float, value: float) -> float:
    """Remove the solver's noise, which would put a bound that is met on the wrong side."""
    return value if math.isclose(bound, value, rel_tol=1e-10) else float(f"{bound:.11g}")


def _solve_part(demand: Demand, speed: int) -> Fractional:
    if len(demand.cell) > _MAX_PART_ENTRIES:
        raise TooLarge(len(demand.cell), _MAX_PART_ENTRIES)
    if not demand.profit.any():
        return Fractional(np.zeros(demand.size), 0.0)
    slices = slice_profits(demand)
    program, unit = _program(demand, slices, speed)
    slot_block = _slot_blocks(demand)
    cell_block = slot_block[demand.turn]
    slice_block = np.minimum.reduceat(cell_block[demand.cell], demand.starts[:-1])[slices.client]
    x, bound = maximise(
        program, np.append(slice_block, slot_block), np.append(cell_block, slice_block)
    )
    return Fractional(x[: demand.size], bound * unit)


def _slot_blocks(demand: Demand) -> Ints:
    """Number the slots by block. Blocks are of like size, and end where little is wanted."""
    entries = np.bincount(demand.turn[demand.cell])
    window = len(demand.cell) / len(demand.opens)
    count = int(min(len(demand.cell) / _BLOCK_ENTRIES, len(entries) / window / _WINDOWS_IN_A_BLOCK))
    marks = np.searchsorted(np.cumsum(entries), (np.arange(count) + 0.5) * len(demand.cell) / count)
    opens = np.zeros(len(entries), np.int64)
    for low, high in pairwise(np.unique(marks) + 1):
        opens[low + np.argmin(entries[low:high])] = 1
    return np.cumsum(opens)


def _program(demand: Demand, slices: Slices, speed: int) -> tuple[Program, float]:
    """Return the LP, over the cells and then the slices, and the unit of its gains.

    Slices nest, so each row adds its own cells to the slice before. That is LP (1) with one
    coefficient for each entry, where writing every slice out would square the window's length.
    """
    weight, paying = slices.weight, demand.profit > 0
    own = sparse.csr_array(
        (np.ones(paying.sum()), (slices.of_entry[paying], demand.cell[paying])),
        shape=(len(weight), demand.size),
    )
    nested = (slices.client[1:] == slices.client[:-1]) & (weight[1:] > 0)
    served = sparse.eye_array(len(weight)) - sparse.diags_array(nested.astype(float), offsets=-1)
    slots, speeds = slot_rows(demand, speed)
    rows = sparse.block_array([[-own, served], [slots, None]], format="csr")
    # The solver's tolerances are absolute, so the usual gain is brought near 1.
    best = demand.profit[demand.starts[:-1]]
    unit = max(float(np.median(best)), float(best.max()) * 1e-6)
    gains = np.append(np.zeros(demand.size), weight / unit)
    return Program(gains, rows, np.append(np.zeros(len(weight)), speeds)), unit
