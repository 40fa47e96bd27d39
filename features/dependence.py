"""What a log must be like for searches that depend on those before them."""

from ..datasets.logs.scenarios import Floats, ScenarioTable
from ..policies.common.errors import InputError


def require_times(table: ScenarioTable) -> Floats:
    """Return the times of a log on which searches with a memory can be replayed, or refuse it."""
    if table.times is None:
        raise InputError(
            "A memory needs the scenarios in time order, and the log has no time. Add a time "
            "column, or name it with --time-column."
        )
    if table.has_gaps:
        raise InputError(
            "A memory needs to know what every box would have shown, and this log has boxes that "
            "were not tried. Use the log of a monitor that probes them all, search with explore=1, "
            "or give --missing absent if those boxes were not on offer."
        )
    return table.times
