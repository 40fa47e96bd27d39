"""``probewise schedule``."""

from ...datasets.options import ReadOptions
from ...policies.common.description import Aside, Printout
from ..common.tracking import Tracking
from .api import carry_out
from .options import Job

_MOST_ROWS = 12


def schedule(sources: str, job: Job, reading: ReadOptions, tracking: Tracking) -> Printout:
    """Time parallel queries, trading money against waiting.

    SOURCES is a table with the columns source, latency, price and p (the chance of an answer),
    or a scenario log with a latency column.
    """
    found, asked, run = carry_out(sources, job, tracking, reading)
    asides = [Aside(f"MLflow run {run.run_id} is in {run.uri}.")] if run else []
    return Printout(found.to_data(), [*found._outline(_MOST_ROWS, asked), *asides])
