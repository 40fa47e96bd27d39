"""From sources to a schedule, its figures, its files and its run; and a saved one on new data."""

import math
from dataclasses import asdict
from typing import Any

from ...datasets import progress
from ...datasets.options import Data, ReadOptions
from ...features.clusters import Clusters
from ...features.samples import independent_scenarios
from ...features.splits import holdout
from ...learners.schedule import methods, review
from ...learners.schedule.model import Model, Queries, TableOrLog
from ...policies.common.description import Aside, Printout
from ...policies.common.errors import InputError, warn
from ...policies.common.signatures import public
from ...policies.schedule.plan import Alternative, Schedule, Tested
from ..common.outputs import writing
from ..common.planners import LogReading, track_plan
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
    found, asked, tracked = _carry_out(sources, job, tracking, reading)
    return Printout(found.to_data(), [*found._outline(_MOST_ROWS, asked), *tracked])


def _carry_out(
    sources: Data, job: Scheduling, tracking: Tracking, reading: ReadOptions
) -> tuple[Schedule, dict[str, float], list[Aside]]:
    """Find, write and track a schedule. Also return the chance that each source is asked."""
    with writing(job.with_role("output"), reading, data=sources) as drafts:
        (given,) = read_sources(sources, reading, job.timeout)
        prepare(tracking)
        world = given.world_for(goal := goal_of(job))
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
    if not tracking.enabled:
        return result, asked, []
    params = asdict(goal) | {"sources": len(given.names)}
    params |= {n: getattr(job, n) for n in ("method", "epsilon", "stars", "seed", "timeout")}
    if given.log is not None:
        params |= {"scenarios": len(given.log), "test_share": job.test_share}
    names = ("expected", "chance", "price", "wait", "baselines", "held_out")
    metrics = {name: getattr(result, name) for name in names}
    file, pictures = ("schedule.json", result.save), [job.timeline, job.plot]
    return result, asked, track_plan(tracking, "schedule", params, metrics, file, pictures)


def _find(job: Scheduling, given: SourceData, world: TableOrLog, goal: Model) -> Schedule:
    with progress.task("Scheduling"):
        found = methods.plan(world, goal, job)
        for _, starts in found.parts:
            given.require_timeout(starts, goal.deadline)
        held_out = _held_out(given, job)
    usual, *others = (Alternative(share=p, starts=given.ordered(s, s)) for p, s in found.parts)
    settings: dict[str, Any] = {k: None if v == math.inf else v for k, v in asdict(goal).items()}
    simpler = review.baselines(world, goal)
    return Schedule(
        starts=usual["starts"],
        alternative=others[0] if others else None,
        **settings,
        **review.summary(world, goal, review.following(found.parts, goal)),
        method=found.method,
        guarantee=found.guarantee if world is given.world else None,
        timeout=None if job.timeout is None else float(job.timeout),
        baselines={name: review.summary(world, goal, way) for name, way in simpler.items()},
        held_out=held_out,
        tradeoff=None if job.plot is None else review.tradeoff(world, goal, job),
    )


def _held_out(given: SourceData, job: Scheduling) -> Tested | None:
    """Run the same search on a part of the log, and test it on the rest."""
    log, queries = given.log, given.world
    if log is None or not isinstance(queries, Queries) or job.items > 1 or not job.test_share:
        return None
    try:
        train, test = holdout(log, job.test_share, job.seed)
    except InputError as too_short:
        warn(str(too_short))
        return None
    parts = given.training(train), queries.take(test)
    known = independent_scenarios(log.take(train))
    return review.held_out(*parts, goal_of(job), job, Clusters.within(log)[test], known)
