"""``probewise broadcast``."""

from typing import Annotated

from ...datasets.options import ReadOptions
from ...policies.common.description import Aside, Printout
from ..common.tracking import Tracking
from .api import carry_out
from .options import Job

_Reading = Annotated[
    ReadOptions,
    "weight_column",
    "blank_values",
    "encoding",
    "delimiter",
    "decimal",
    "dates",
    "header",
    "skip_rows",
    "sheet",
]


def broadcast(requests: str, job: Job, reading: _Reading, tracking: Tracking) -> Printout:
    """Share probes among waiting clients.

    REQUESTS is a table with the columns page, arrival and deadline, and perhaps weight. One send
    of a page serves every request whose window holds that slot. Both ends of a window count.
    """
    result, run = carry_out(requests, job, tracking, reading)
    asides = [f"Wrote {path}." for path in job.outputs.values()]
    asides += [f"MLflow run {run.run_id} is in {run.uri}."] if run else []
    return Printout(result.to_dict(), [*result._blocks(), *map(Aside, asides)])
