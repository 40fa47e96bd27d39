"""Tests for logs that can be read as they are, but probably mean something else.

Each yields a sentence that names the flags which settle the matter, and the log is then refused.
A test looks at the values first. A name only lowers the evidence that it asks for.
"""

from collections.abc import Iterator

import numpy as np

from ..pivot import ByRole, Pivot
from ..scenarios import ScenarioTable
from . import boxes, cells, columns, failures


def in_columns(pivot: Pivot, values: ByRole) -> Iterator[str]:
    """Test the columns that were left out, given the values that each row has."""
    if pivot.layout.is_wide:
        yield from columns.failures_left_out(pivot)
    else:
        yield from columns.roles_left_out(pivot)
        yield from columns.times_left_out(pivot, values)
        yield from columns.verdicts_left_out(pivot, values)


def in_cells(pivot: Pivot, table: ScenarioTable) -> Iterator[str]:
    """Test a draft, in all the ways that no option has settled."""
    layout, options = pivot.layout, pivot.options
    yield from boxes.false_boxes(pivot, table)
    if options.missing is None and "chance" not in layout.roles and table.has_gaps:
        yield from cells.untried_boxes(table, layout.is_wide)
        yield from cells.split_scenarios(table)
    yield from failures.failure_codes(pivot, table)
    if options.failure_price is None:
        yield from failures.unpriced_failures(table)
    if layout.timed and options.cutoff is None and "success" not in layout.roles:
        yield from failures.hidden_cutoff(table)
    if table.times is not None and not table.dated and options.time_column is None:
        yield from cells.durations_as_times(pivot, float(np.median(table.times)))
    if table.hidden and table.hidden.graded and table.hidden.error_cost not in (None, 1):
        yield from cells.verdicts_as_costs(table)
