"""LP (1) of Section 2.1, on profits cut into slices as in Section 3.1.1, solved with HiGHS."""

import math
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ...datasets.logs.scenarios import Bools, Floats, Ints
from .demand import Demand, TooLarge

EXACT_ENTRIES = 600  # Up to here, branch and bound takes well under a second.
_MAX_PART_ENTRIES = 5_000_000
_BLOCK_ENTRIES = 15_000
_WINDOWS_IN_A_BLOCK = 30  # Shorter blocks would be mostly seam.
_DEVEX = 1
_NUDGE = 1e-5  # A hundred times the solver's tolerance.
_LAST_STEPS = 300
_STATUS = {status.value: status for status in highspy.HighsBasisStatus.__members__.values()}


class Fractional(NamedTuple):
    """How much of each cell the LP sends, and a value that no schedule can exceed."""

    share: Floats
    bound: float


class PackingLP(NamedTuple):
    """Maximise ``gains @ x`` subject to ``rows @ x <= limits``, with x between 0 and 1."""

    gains: Floats
    rows: sparse.csr_array
    limits: Floats


def slice_profits(demand: Demand) -> tuple[Ints, Ints, Floats]:
    """Cut each client's profit at every level that it takes, from the top down (Lemma 1).

    Return the slice of each entry, and the client and the weight of each slice. A slice is served
    by its own entries and by those of its client's earlier slices.
    """
    opens = (np.diff(demand.client, prepend=-1) != 0) | (np.diff(demand.profit, prepend=0.0) != 0)
    level, client = demand.profit[opens], demand.client[opens]
    below = np.append(np.where(client[1:] == client[:-1], level[1:], 0.0), 0.0)
    return np.cumsum(opens) - 1, client, level - below


def solve_lp(demand: Demand, speed: int) -> Fractional:
    """Solve the LP, one independent stretch of time after another."""
    solved = [_solve_part(part, speed) for part in demand.parts()]
    share = np.concatenate([np.zeros(0), *(part.share for part in solved)])
    return Fractional(share, sum((part.bound for part in solved), 0.0))


def solve_exactly(demand: Demand, speed: int, near: Floats | None = None) -> Bools:
    """Return the best schedule that a short branch and bound finds: on a small input, the best.

    With ``near``, a fractional schedule, only its roundings are searched (the RENS heuristic).
    """
    return maximise_whole(_program(demand, speed)[0], demand.size, near)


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
    program, unit, client = _program(demand, speed)
    slot_block = _slot_blocks(demand)
    cell_block = slot_block[demand.turn]
    slice_block = np.minimum.reduceat(cell_block[demand.cell], demand.starts[:-1])[client]
    blocks = np.append(slice_block, slot_block), np.append(cell_block, slice_block)
    x, bound = maximise(program, *blocks)
    return Fractional(x[: demand.size], bound * unit)


def _slot_blocks(demand: Demand) -> Ints:
    """Number the slots by block, so that the blocks have about as many entries."""
    entries = np.bincount(demand.turn[demand.cell])
    window = len(demand.cell) / len(demand.opens)
    count = int(min(len(demand.cell) / _BLOCK_ENTRIES, len(entries) / window / _WINDOWS_IN_A_BLOCK))
    return np.asarray((np.cumsum(entries) - entries) * count // len(demand.cell))


def _program(demand: Demand, speed: int) -> tuple[PackingLP, float, Ints]:
    """Return the LP over the cells and then the slices, its unit, and each slice's client.

    Slices nest, so each row adds its own cells to the slice before. That is LP (1) with one
    coefficient for each entry, where writing every slice out would square the window's length.
    """
    (of_entry, client, weight), paying = slice_profits(demand), demand.profit > 0
    places = of_entry[paying], demand.cell[paying]
    own = sparse.csr_array((np.ones(paying.sum()), places), shape=(len(weight), demand.size))
    nested = (client[1:] == client[:-1]) & (weight[1:] > 0)
    served = sparse.eye_array(len(weight)) - sparse.diags_array(nested.astype(float), offsets=-1)
    slots, speeds = slot_rows(demand, speed)
    rows = sparse.block_array([[-own, served], [slots, None]], format="csr")
    # The solver's tolerances are absolute, so the usual gain is brought near 1.
    best = demand.profit[demand.starts[:-1]]
    unit = max(float(np.median(best)), float(best.max()) * 1e-6)
    gains = np.append(np.zeros(demand.size), weight / unit)
    return PackingLP(gains, rows, np.append(np.zeros(len(weight)), speeds)), unit, client


def maximise(program: PackingLP, row_block: Ints, column_block: Ints) -> tuple[Floats, float]:
    """Return an optimal x, and a bound that does not rest on the solver's tolerances.

    The simplex method's time grows faster than the program. So each block of time is solved alone,
    and the whole program starts from their bases, with only the seams left to mend. No row may
    touch a column of an earlier block, so that the blocks' bases form a basis.
    """
    width = len(program.gains)
    # Ties are broken alike in the blocks and in the whole, which would otherwise wander among them.
    nudges = np.random.default_rng(0).uniform(_NUDGE, 2 * _NUDGE, width)
    nudged = program._replace(gains=program.gains - nudges)
    basis = _joined_basis(nudged, row_block, column_block) if column_block.any() else None
    solver = _solved(nudged, basis)
    solution = solver.getSolution()
    # Without the nudges the same basis is mostly optimal. Where it is not, they hid gains so
    # small that they are not worth many steps.
    solver.changeColsCost(width, np.arange(width, dtype=np.int32), -program.gains)
    solver.setOptionValue("simplex_iteration_limit", _LAST_STEPS)
    solver.run()
    if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        solution = solver.getSolution()
    prices = np.maximum(-np.array(solution.row_dual), 0)
    unpaid = np.maximum(program.gains - program.rows.T @ prices, 0)  # Any prices prove a bound.
    return np.clip(solution.col_value, 0, 1), float(prices @ program.limits + unpaid.sum())


def maximise_whole(program: PackingLP, whole: int, near: Floats | None = None) -> Bools:
    """Return the best ``x[:whole]`` of 0 and 1 that a short branch and bound finds, else all 0."""
    solver, columns = _loaded(program), np.arange(whole, dtype=np.int32)
    solver.changeColsIntegrality(whole, columns, np.ones(whole, np.uint8))
    if near is not None:
        solver.changeColsBounds(whole, columns, np.floor(near.round(6)), np.ceil(near.round(6)))
    solver.setOptionValue("mip_rel_gap", 0.0)
    solver.setOptionValue("mip_max_nodes", 500)  # A limit on time would make runs differ.
    solver.run()
    solution = solver.getSolution()
    return np.array(solution.col_value[:whole] if solution.value_valid else [0] * whole) > 0.5


def _joined_basis(program: PackingLP, row_block: Ints, column_block: Ints) -> Any:
    row_status, column_status = (np.empty(len(each), object) for each in (row_block, column_block))
    for number in np.unique(column_block):
        rows, columns = np.flatnonzero(row_block == number), np.flatnonzero(column_block == number)
        matrix = program.rows[rows][:, columns]
        block = PackingLP(program.gains[columns], matrix, program.limits[rows])
        basis = _solved(block, None).getBasis()
        # The members of the enumeration are shared, where each copy from HiGHS takes 56 bytes.
        row_status[rows] = [_STATUS[status.value] for status in basis.row_status]
        column_status[columns] = [_STATUS[status.value] for status in basis.col_status]
    joined = highspy.HighsBasis()
    joined.row_status, joined.col_status = row_status.tolist(), column_status.tolist()
    return joined


def _solved(program: PackingLP, basis: Any) -> Any:
    solver = _loaded(program)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("simplex_scale_strategy", 0)  # Every coefficient is 1 or -1.
    solver.setOptionValue("dual_simplex_cost_perturbation_multiplier", 0.0)
    if basis is not None:
        # The default, steepest edge, would first solve for the weight of every row.
        solver.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        solver.setBasis(basis)
    solver.run()
    if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended the broadcast LP as {solver.modelStatusToString(status)}.")
    return solver


def _loaded(program: PackingLP) -> Any:
    gains, rows, limits = program
    solver = highspy.Highs()
    solver.silent()
    solver.addVars(len(gains), np.zeros(len(gains)), np.ones(len(gains)))
    solver.changeColsCost(len(gains), np.arange(len(gains), dtype=np.int32), -gains)
    floor = np.full(len(limits), -highspy.kHighsInf)
    solver.addRows(len(limits), floor, limits, rows.nnz, rows.indptr, rows.indices, rows.data)
    return solver
