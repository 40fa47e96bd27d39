"""Share probes among waiting clients: from a table of requests to a schedule of sends."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np

from ...datasets.options import Data, ReadOptions
from ...datasets.progress import task
from ...datasets.side_tables.reading import write_table
from ...learners.broadcast import latency, methods
from ...learners.broadcast.requests import Planned, Requests
from ...policies.common.description import Aside
from ...policies.common.errors import warn
from ...policies.common.signatures import public
from ..common.outputs import writing
from ..common.planners import track_plan
from ..common.tracking import Tracking, prepare
from .input import read_requests
from .options import Broadcasting
from .result import Broadcast, described

_SYNTAX = "encoding", "delimiter", "decimal", "dates", "header", "skip_rows", "sheet"
_Reading = Annotated[ReadOptions, ("weight_column", "ignore_columns", "blank_values", *_SYNTAX)]


@public()
def broadcast(
    requests: Data, job: Broadcasting, reading: _Reading, tracking: Tracking
) -> Broadcast:
    """Choose the pages to send in each time slot, when one send serves all who wait for a page.

    The requests are a table with the columns page, arrival and deadline, and perhaps weight. A
    send serves every request whose window holds its slot. Both ends of a window count.

    Examples:
        >>> requests = {"page": ["a", "a", "b"], "arrival": [0, 0, 0], "deadline": [1, 1, 0]}
        >>> probewise.broadcast(requests).slots
        [(0, 'b'), (1, 'a')]
    """
    with writing(job.outputs, job, reading, data=requests) as drafts:
        log, clock, label = read_requests(requests, reading, job)
        prepare(tracking)
        rng = np.random.default_rng(job.seed)
        speed = int(min(job.speed, 2 * len(log.names)))  # More could not be used.
        with task("Planning"):
            plan = _plan(job, log, speed, rng)
        curve = latency.trade_off(log, speed, rng) if "trade_off" in drafts else None
        result = described(plan, log, clock, job, curve)
        if job.completeness is not None and result.completeness < job.completeness - 1e-9:
            warn(
                f"This run of --method {job.method} captured {result.completeness:.1%}, short of "
                f"{job.completeness:.1%}, so its latency may be below the bound. Use the default."
            )
        if "out" in drafts:
            write_table(result.to_frame(), drafts["out"])
        if drafts.keys() - {"out"}:
            from .plots import draw_schedule, draw_trade_off  # Matplotlib loads slowly.

            if "plot" in drafts:
                draw_schedule(drafts["plot"], log, plan)
            if "trade_off" in drafts:
                draw_trade_off(drafts["trade_off"], result)
    asides = [Aside(f"Wrote {path}.") for path in job.outputs.values()]
    asides += _track(tracking, job, label, result) if tracking.enabled else []
    return replace(result, _asides=asides)


def _track(tracking: Tracking, job: Broadcasting, label: str, result: Broadcast) -> list[Aside]:
    asked = ("speed", "relaxed", "completeness", "slot", "decay", "half_life", "seed")
    params = {name: getattr(job, name) for name in asked if getattr(job, name) is not None}
    params |= {"data": label, "objective": result.objective, "method": result.method}
    if job.profits is not None:
        params["profits"] = job.profits if isinstance(job.profits, str | Path) else "a table"
    metrics = vars(result) | {"sends": len(result.slots)}
    table = "schedule.csv", lambda path: write_table(result.to_frame(), path)
    pictures = [path for name, path in job.outputs.items() if name != "out"]
    return track_plan(tracking, "broadcast", params, metrics, table, pictures)


def _plan(job: Broadcasting, requests: Requests, speed: int, rng: np.random.Generator) -> Planned:
    if job.method == "fifo":
        return methods.first_in_first_out(requests, speed)
    if job.completeness is not None:
        return latency.least_latency(requests, float(job.completeness), job.rule, speed, rng)
    if job.relaxed or job.method == "relaxed":
        return methods.serve_all(requests, job.rule, speed, rng)
    return methods.most_profit(requests, job.rule, speed, rng)
