"""Share probes among waiting clients: from a table of requests to a schedule of sends."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from ...datasets.options import Data, ReadOptions
from ...datasets.progress import task
from ...datasets.side_tables.writing import write_table
from ...learners.broadcast import latency, methods
from ...policies.common.signatures import public
from ..common.outputs import writing
from ..common.planners import record_run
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
            if job.method == "fifo":
                plan = methods.first_in_first_out(log, speed)
            elif job.completeness is not None:
                plan = latency.least_latency(log, float(job.completeness), job.rule, speed, rng)
            elif job.relaxed or job.method == "relaxed":
                plan = methods.serve_all(log, job.rule, speed, rng)
            else:
                plan = methods.most_profit(log, job.rule, speed, rng)
        curve = latency.trade_off(log, speed, rng) if "trade_off" in drafts else None
        result = described(plan, log, clock, job, curve)
        if "out" in drafts:
            write_table(result.to_frame(), drafts["out"])
        if drafts.keys() - {"out"}:
            from .plots import draw_schedule, draw_trade_off  # Matplotlib loads slowly.

            if "plot" in drafts:
                draw_schedule(drafts["plot"], log, plan)
            if "trade_off" in drafts:
                draw_trade_off(drafts["trade_off"], result)
    settings = vars(job) | {"data": label, "objective": result.objective, "method": job.rule}
    metrics = vars(result) | {"sends": len(result.slots)}
    table = "schedule.csv", lambda path: write_table(result.to_frame(), path)
    asides = record_run(tracking, "broadcast", settings, lambda: metrics, table, job.outputs)
    return replace(result, _asides=asides)
