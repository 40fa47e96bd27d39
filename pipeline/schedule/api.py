"""From sources to a schedule, its figures, its files and its run; and a saved one on new data."""

import math
from dataclasses import asdict
from typing import Any

from ...datasets import progress
from ...datasets.options import Data, ReadOptions
from ...learners.schedule import methods, review
from ...learners.schedule.model import Model, Queries, TableOrLog
from ...policies.common.description import Aside, Printout
from ...policies.common.errors import warn
from ...policies.common.signatures import public
from ...policies.schedule.plan import Alternative, Schedule
from ..common.outputs import writing
from ..common.planners import LogReading, record_run
from ..common.tracking import Tracking, prepare
from .evaluation import evaluate_plan as evaluate_plan
from .input import SourceData, read_sources
from .options import Scheduling, goal_of

_MOST_ROWS = 12


@public(positional="model")
def schedule(sources: Data, job: Scheduling, tracking: Tracking, reading: LogReading) -> Schedule:
    """Decide when to start each of several slow, paid sources that may fail.

    A model's first letter is for money and its second for time: l charges for it, and t limits
    it by ``budget`` or ``deadline``. Model co has no reward, and schedules every source.

    Args:
        sources: A table with ``source``, ``latency``, ``price`` and ``p``, or a scenario log
            with ``latency``.

    Examples:
        >>> sources = [
        ...     {"source": "cache", "latency": 1, "price": 0, "p": 0.8},
        ...     {"source": "origin", "latency": 3, "price": 5, "p": 1},
        ... ]
        >>> probewise.schedule(sources)
        Schedule(model='co', starts={'cache': 0.0, 'origin': 1.0}, expected=2.6)
    """
    return _carry_out(sources, job, tracking, reading)[0]


def command(sources: str, job: Scheduling, reading: LogReading, tracking: Tracking) -> Printout:
    """Time parallel queries, trading money against waiting.

    SOURCES is a table with the columns source, latency, price and p (the chance of an answer),
    or a scenario log with a latency column.
    """
    found, asked, asides = _carry_out(sources, job, tracking, reading)
    return Printout(found.to_data(), [*found._outline(_MOST_ROWS, asked), *asides])


def _carry_out(
    sources: Data, job: Scheduling, tracking: Tracking, reading: ReadOptions
) -> tuple[Schedule, dict[str, float], list[Aside]]:
    """Find, write and track a schedule. Also return the chance that each source is asked."""
    outputs = job.with_role("output")
    goal = goal_of(job)
    with writing(outputs, reading, data=sources) as drafts:
        given = read_sources(sources, reading)
        prepare(tracking)
        world = given.world_for(goal)
        result = _find(job, given, world, goal)
        starts = given.numbered(result.starts)
        asked = given.ordered(world.asked(starts, goal), starts)
        if "out" in drafts:
            result.save(drafts["out"])
        if drafts.keys() - {"out"}:
            from . import plots  # matplotlib is slow to import.

            if "timeline" in drafts:
                latencies = given.ordered(world.estimate(goal).latencies, starts)
                plots.draw_timeline(result, latencies, asked, drafts["timeline"])
            if "plot" in drafts:
                plots.draw_tradeoff(result, drafts["plot"])
    sizes = {"sources": len(given.names), "scenarios": given.log and len(given.log)}
    names = ("expected", "chance", "price", "wait", "baselines", "held_out")
    metrics = {name: vars(result)[name] for name in names}
    file = ("schedule.json", result.save)
    asides = record_run(tracking, "schedule", vars(job) | sizes, lambda: metrics, file, outputs)
    return result, asked, asides


def _find(job: Scheduling, given: SourceData, world: TableOrLog, goal: Model) -> Schedule:
    with progress.task("Scheduling"):
        found = methods.plan(world, goal, job)
        held_out = None
        for _, starts in found.parts:
            given.require_known(starts, goal)
        if given.log is not None and isinstance(world, Queries) and job.test_share:
            held_out = review.held_out(given.log, world, goal, job)
    if isinstance(world, Queries) and world.durations.max() == goal.deadline == math.inf:
        warn(
            "The log has failures with no latency, so any simpler way to ask that would wait for "
            "one has no figures. To get them, give --timeout, the longest that a query may take."
        )
    usual, *others = (Alternative(share=p, starts=given.ordered(s, s)) for p, s in found.parts)
    settings: dict[str, Any] = {k: None if v == math.inf else v for k, v in asdict(goal).items()}
    simpler = review.baselines(world, goal)
    return Schedule(
        starts=usual["starts"],
        alternative=others[0] if others else None,
        **settings,
        **review.summary(world, goal, review.following(found.parts, goal)),
        method=found.method,
        guarantee=found.guarantee if given.log is None or goal.items == 1 else None,
        baselines={name: review.summary(world, goal, way) for name, way in simpler.items()},
        held_out=held_out,
        tradeoff=None if job.plot is None else review.tradeoff(world, goal, job),
    )
