"""A packing LP along a time line, solved exactly in about linear time.

The simplex method's time grows faster than the program. So each block of time is solved alone,
and the whole program starts from their bases, with only the seams left to mend.
"""

from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...datasets.logs.scenarios import Floats, Ints

_DEVEX = 1
_NUDGE = 1e-5  # A hundred times the solver's tolerance.
_LAST_STEPS = 300
_STATUS = {status.value: status for status in highspy.HighsBasisStatus.__members__.values()}


@dataclass(frozen=True, eq=False)
class Program:
    """Maximise ``gains @ x`` subject to ``rows @ x <= limits``, with x between 0 and 1."""

    gains: Floats
    rows: sparse.csr_array
    limits: Floats

    def bound(self, prices: Floats) -> float:
        """Return the bound that any prices of at least 0 on the rows prove."""
        unpaid = np.maximum(self.gains - self.rows.T @ prices, 0)
        return float(prices @ self.limits + unpaid.sum())


def maximise(program: Program, row_block: Ints, column_block: Ints) -> tuple[Floats, float]:
    """Return an optimal x, and a bound that does not rest on the solver's tolerances.

    No row may touch a column of an earlier block, so that the blocks' bases form a basis.
    """
    width = len(program.gains)
    # Ties are broken alike in the blocks and in the whole, which would otherwise wander among them.
    nudges = np.random.default_rng(0).uniform(_NUDGE, 2 * _NUDGE, width)
    nudged = replace(program, gains=program.gains - nudges)
    basis = _joined_basis(nudged, row_block, column_block) if column_block.any() else None
    solver = _solved(nudged, basis)
    x, bound = _read(solver, program)
    # Without the nudges the same basis is mostly optimal. Where it is not, they hid gains so
    # small that they are not worth many steps.
    solver.changeColsCost(width, np.arange(width, dtype=np.int32), -program.gains)
    solver.setOptionValue("simplex_iteration_limit", _LAST_STEPS)
    solver.run()
    if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        return _read(solver, program)
    return x, bound


def maximise_whole(program: Program, whole: int) -> Floats | None:
    """Return the best x that a short branch and bound finds with ``x[:whole]`` all 0 or 1."""
    solver = _loaded(program)
    solver.changeColsIntegrality(whole, np.arange(whole, dtype=np.int32), np.ones(whole, np.uint8))
    solver.setOptionValue("mip_rel_gap", 0.0)
    solver.setOptionValue("mip_max_nodes", 500)  # A limit on time would make runs differ.
    solver.run()
    solution = solver.getSolution()
    return np.array(solution.col_value) if solution.value_valid else None


def _joined_basis(program: Program, row_block: Ints, column_block: Ints) -> Any:
    row_status, column_status = (
        np.empty(len(row_block), object),
        np.empty(len(column_block), object),
    )
    count = int(column_block.max()) + 1
    for rows, columns in zip(
        _members(row_block, count), _members(column_block, count), strict=True
    ):
        block = Program(
            program.gains[columns], program.rows[rows][:, columns], program.limits[rows]
        )
        basis = _solved(block, None).getBasis()
        # The members of the enumeration are shared, where each copy from HiGHS takes 56 bytes.
        row_status[rows] = [_STATUS[status.value] for status in basis.row_status]
        column_status[columns] = [_STATUS[status.value] for status in basis.col_status]
    joined = highspy.HighsBasis()
    joined.row_status, joined.col_status = row_status.tolist(), column_status.tolist()
    return joined


def _members(block: Ints, count: int) -> list[Ints]:
    order = np.argsort(block, kind="stable")
    return np.split(order, np.searchsorted(block[order], np.arange(1, count)))


def _solved(program: Program, basis: Any) -> Any:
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


def _read(solver: Any, program: Program) -> tuple[Floats, float]:
    solution = solver.getSolution()
    prices = np.maximum(-np.array(solution.row_dual), 0)
    return np.clip(solution.col_value, 0, 1), program.bound(prices)


def _loaded(program: Program) -> Any:
    height, width = program.rows.shape
    solver = highspy.Highs()
    solver.silent()
    nothing = np.zeros(0, np.int32)
    solver.addCols(width, -program.gains, np.zeros(width), np.ones(width), 0, nothing, nothing, [])
    rows = program.rows
    floor = np.full(height, -highspy.kHighsInf)
    solver.addRows(height, floor, program.limits, rows.nnz, rows.indptr, rows.indices, rows.data)
    return solver
