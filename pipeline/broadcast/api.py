"""Share probes among waiting clients: from a table of requests to a schedule of sends."""

import math
import tempfile
import warnings
from dataclasses import fields, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ...datasets.options import ReadOptions
from ...datasets.progress import task
from ...datasets.side_tables.reading import write_table
from ...learners.broadcast import latency, methods
from ...learners.broadcast.requests import Decay
from ...policies.common.errors import DataWarning, InputError
from ...policies.common.files import PathLike
from ..common.outputs import writing
from ..common.tracking import LoggedRun, Tracking, log_run, prepare
from .input import Log, read_requests
from .options import Job
from .result import Broadcast, described


def broadcast(
    requests: Any,
    *,
    method: str = "auto",
    speed: int = 1,
    online: bool = False,
    relaxed: bool = False,
    completeness: float | None = None,
    slot: str | float | timedelta | None = None,
    decay: str | None = None,
    half_life: float | None = None,
    profits: Any = None,
    seed: int = 0,
    out: PathLike | None = None,
    plot: PathLike | None = None,
    trade_off: PathLike | None = None,
    page_column: str = "page",
    arrival_column: str = "arrival",
    deadline_column: str = "deadline",
    tracking_uri: str | None = None,
    experiment: str = Tracking.experiment,
    **reading: Any,
) -> Broadcast:
    """Choose the pages to send in each time slot, when one send serves all who wait for a page.

    Args:
        requests: A table with page, arrival, deadline and perhaps weight. Both ends count.
        method: "auto", or a published method by name; see docs/broadcast.md.
        speed: The pages that can be sent in one slot.
        online: Replay the requests with no look ahead.
        relaxed: Allow a send up to deadline - arrival slots outside a window, to serve everyone.
        completeness: Serve this share of the requests with the least total latency.
        slot: The length of a slot, such as "10s", if arrivals and deadlines are times.
        decay: How a profit falls after arrival: "linear", "exponential" or "inverse".
        half_life: For the exponential decay, in slots. By default, half of each window.
        profits: A table with request, slot and profit, or with wait and profit.
        out: Write the schedule here as CSV or Parquet, with its pictures beside it.
        plot: Draw the schedule here.
        trade_off: Draw latency against completeness here.
        tracking_uri: The MLflow store. Without one, nothing is logged.
    """
    given = locals()
    job = Job(**{field.name: given[field.name] for field in fields(Job)})
    tracking = Tracking(tracking_uri, experiment, enabled=tracking_uri is not None)
    return carry_out(job, requests, ReadOptions.of(**reading), tracking)[0]


def carry_out(
    job: Job, source: Any, reading: ReadOptions, tracking: Tracking
) -> tuple[Broadcast, LoggedRun | None]:
    """Read the requests, plan, write the files that were asked for, and track the run."""
    outputs = {"out": job.out, "plot": job.schedule_picture, "trade_off": job.trade_off_picture}
    with writing(outputs, reading, data=source, **{"table of profits": job.profits}) as drafts:
        log = _read(job, source, reading)
        prepare(tracking)
        result = _find_and_write(job, log, drafts)
    return result, _track(tracking, job, log, result) if tracking.enabled else None


def _find_and_write(job: Job, log: Log, drafts: dict[str, Path]) -> Broadcast:
    rng = np.random.default_rng(job.seed)
    speed = int(min(job.speed, 2 * len(log.requests.names)))  # More could not be used.
    with task("Planning"):
        plan = _plan(job, log, speed, rng)
    curve = None
    if job.trade_off_picture is not None:
        curve = latency.trade_off(log.requests, speed, rng)
    result = described(plan, log, job.rule, int(job.speed), curve)
    if job.completeness is not None and result.completeness < job.completeness - 1e-9:
        warnings.warn(
            f"This run of --method {job.method} captured {result.completeness:.1%}, short of "
            f"{job.completeness:.1%}, so its latency may be below the bound. Use the default.",
            DataWarning,
            stacklevel=4,
        )
    if "out" in drafts:
        write_table(result.to_frame(), drafts["out"])
    if drafts.keys() - {"out"}:
        from .plots import draw_schedule, draw_trade_off  # Matplotlib loads slowly.

        if "plot" in drafts:
            draw_schedule(drafts["plot"], log, plan)
        if curve is not None:
            draw_trade_off(drafts["trade_off"], curve, result)
    return result


def _read(job: Job, source: Any, reading: ReadOptions) -> Log:
    headers = job.page_column, job.arrival_column, job.deadline_column
    log = read_requests(source, reading, headers, job.slot, job.profits, job.method != "fifo")
    if (job.completeness or job.trade_off) and not math.fsum(log.requests.weight):
        raise InputError(f"{log.source}: every weight is 0, so there is no share to reach.")
    if job.decay is None:
        return log
    if log.endless.any() and job.decay != "inverse" and job.half_life is None:
        raise InputError(
            f"{log.source}: --decay {job.decay} is measured against the deadline, and some "
            "requests have none. Use --decay exponential with --half-life, or --decay inverse."
        )
    return replace(log, requests=replace(log.requests, decay=Decay(job.decay, job.half_life)))


def _plan(job: Job, log: Log, speed: int, rng: np.random.Generator) -> methods.Plan:
    if job.method == "fifo":
        return methods.first_in_first_out(log.requests, speed)
    if job.completeness is not None:
        return methods.at_completeness(log.requests, float(job.completeness), job.rule, speed, rng)
    if job.relaxed or job.method == "relaxed":
        return methods.serve_all(log.requests, job.rule, speed, rng)
    return methods.most_profit(log.requests, job.rule, speed, rng)


def _track(tracking: Tracking, job: Job, log: Log, result: Broadcast) -> LoggedRun | None:
    pictures = [Path(path) for path in (job.schedule_picture, job.trade_off_picture) if path]
    asked = ("speed", "relaxed", "completeness", "slot", "decay", "half_life", "seed")
    params = {name: getattr(job, name) for name in asked if getattr(job, name) is not None}
    params |= {"data": log.source, "objective": result.objective, "method": result.method}
    if job.profits is not None:
        params["profits"] = job.profits if isinstance(job.profits, str | Path) else "a table"
    figures = ("value", "bound", "requests", "served", "completeness", "baselines")
    metrics = {name: getattr(result, name) for name in figures} | {"sends": len(result.slots)}
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "schedule.csv"
        write_table(result.to_frame(), table)
        return log_run(tracking, "broadcast", params, metrics, [table, *pictures])
