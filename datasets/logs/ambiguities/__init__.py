"""Tests for logs that can be read as they are, but probably mean something else.

Each yields a sentence that names the flags which settle the matter, and the log is then refused.
A test looks at the values first. A name only lowers the evidence that it asks for.
"""

from collections.abc import Iterator

import numpy as np

from ..pivot import Grid
from ..scenarios import ScenarioTable
from .boxes import false_boxes
from .cells import (
    durations_as_times,
    hidden_cutoff,
    split_scenarios,
    unpriced_failures,
    untried_boxes,
    verdicts_as_costs,
)
from .columns import failures_left_out, unused_columns


def ambiguities(grid: Grid, table: ScenarioTable) -> Iterator[str]:
    """Run every test on a grid and its table. Logs that probewise wrote are not tested."""
    layout, options = grid.layout, grid.options
    if grid.sheet.metadata.stored or "explored" in layout.roles or not table.costs.size:
        return
    if layout.is_wide:
        yield from failures_left_out(grid)
    else:
        yield from unused_columns(grid, ~np.isin(grid.boxes, options.ignore_boxes))
    yield from false_boxes(grid, table)
    if options.missing is None and "chance" not in layout.roles:
        yield from untried_boxes(table, layout.is_wide)
        yield from split_scenarios(table)
    if options.failure_price is None:
        yield from unpriced_failures(table)
    if layout.timed and options.cutoff is None and "success" not in layout.roles:
        yield from hidden_cutoff(table)
    if "time" in layout.roles and not table.dated and options.time_column is None:
        yield from durations_as_times(grid)
    if table.hidden and table.hidden.graded and table.hidden.error_cost not in (None, 1):
        yield from verdicts_as_costs(table)
