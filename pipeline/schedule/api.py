"""From sources to a schedule, its figures, its files and its run; and a saved one on new data."""

import math
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...datasets import progress
from ...datasets.logs.scenarios import Floats
from ...datasets.options import Data, ReadOptions
from ...features.clusters import Clusters
from ...features.samples import independent_scenarios
from ...features.splits import holdout
from ...learners.schedule import mixing, review
from ...learners.schedule.sources import in_order
from ...learners.schedule.trials import Trials
from ...policies.common.errors import InputError
from ...policies.common.signatures import public
from ...policies.schedule.figures import HeldOut
from ...policies.schedule.plan import Alternative, Schedule
from ..common.options import Replaying
from ..common.outputs import writing
from ..common.tracking import LoggedRun, Tracking, log_run, prepare
from .evaluation import evaluated
from .input import Given, read_sources, warn
from .options import Job, goal_of
from .result import ScheduleEvaluation


@public(positional="model")
def schedule(sources: Data, job: Job, tracking: Tracking, reading: ReadOptions) -> Schedule:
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
    return carry_out(sources, job, tracking, reading)[0]


def evaluate_plan(
    plan: Schedule, data: Data, replaying: Replaying, reading: ReadOptions
) -> ScheduleEvaluation:
    """Replay a schedule on a log with latencies, or work it out exactly on a table of sources.

    The data must have every source that the schedule asks. Its other sources are never asked.
    """
    replaying.allow_only("schedule", "confidence", "against")
    other = replaying.against
    assert other is None or isinstance(other, Schedule)
    plans = [plan] if other is None else [plan, other]
    worlds = read_sources(data, reading, *(each.timeout for each in plans))
    return evaluated(plans, worlds, replaying.confidence)


def carry_out(
    sources: Data, job: Job, tracking: Tracking, reading: ReadOptions
) -> tuple[Schedule, dict[str, float], LoggedRun | None]:
    """Find, write and track a schedule. Also return the chance that each source is asked."""
    with writing(job.with_role("output"), reading, data=sources) as drafts:
        (given,) = read_sources(sources, reading, job.timeout)
        prepare(tracking)
        result, latencies, asked = _find(job, given)
        _write(drafts, result, latencies, asked)
    run = _track(tracking, job, given, result) if tracking.enabled else None
    return result, dict(zip(result.starts, asked.tolist(), strict=True)), run


def _find(job: Job, given: Given) -> tuple[Schedule, Floats, Floats]:
    """Return the schedule, with each of its sources' latency and chance of being asked."""
    world = given.world_for(goal := goal_of(job))
    with progress.task("Scheduling"):
        found = mixing.plan(world, goal, job.search)
        for _, starts in found.parts:
            given.require_timeout(starts, goal.deadline)
        held_out = _held_out(given, job)
    solution, alternative = found.usual, None
    if found.alternative is not None:
        alternative = Alternative(share=found.share, starts=given.named(found.alternative))
    settings: dict[str, Any] = {k: None if v == math.inf else v for k, v in asdict(goal).items()}
    result = Schedule(
        starts=given.named(solution.starts),
        alternative=alternative,
        **settings,
        **review.summary(world, goal, found.parts),
        method=solution.method,
        guarantee=solution.guarantee if world is given.world else None,
        timeout=None if job.timeout is None else float(job.timeout),
        baselines=review.baselines(world, goal),
        held_out=held_out,
        tradeoff=None if job.plot is None else review.tradeoff(world, goal, job.search),
    )
    used = in_order(solution.starts)
    return result, world.estimate(goal).latencies[used], world.asked(solution.starts, goal)[used]


def _held_out(given: Given, job: Job) -> HeldOut | None:
    """Run the same search on a part of the log, and test it on the rest."""
    log, trials = given.log, given.world
    if log is None or not isinstance(trials, Trials) or job.items > 1 or not job.test_share:
        return None
    try:
        train, test = holdout(log, job.test_share, job.seed)
    except InputError as too_short:
        warn(str(too_short))
        return None
    parts, known = (
        (given.training(train), trials.take(test)),
        independent_scenarios(log.take(train)),
    )
    return review.held_out(*parts, goal_of(job), job.search, Clusters.within(log)[test], known)


def _write(drafts: dict[str, Path], result: Schedule, latencies: Floats, asked: Floats) -> None:
    if "out" in drafts:
        result.save(drafts["out"])
    if drafts.keys() - {"out"}:
        from . import plots  # matplotlib is slow to import.

        if "timeline" in drafts:
            plots.draw_timeline(result, latencies, asked, drafts["timeline"])
        if "plot" in drafts:
            plots.draw_tradeoff(result, drafts["plot"])


def _track(tracking: Tracking, job: Job, given: Given, result: Schedule) -> LoggedRun | None:
    pictures = [Path(path) for path in (job.timeline, job.plot) if path is not None]
    params = asdict(goal_of(job)) | {"sources": len(given.names)}
    params |= {n: getattr(job, n) for n in ("method", "epsilon", "stars", "seed", "timeout")}
    if given.log is not None:
        params |= {"scenarios": len(given.log), "test_share": job.test_share}
    names = ("expected", "chance", "price", "wait", "baselines", "held_out")
    metrics = {name: getattr(result, name) for name in names}
    with tempfile.TemporaryDirectory() as folder:
        result.save(saved := Path(folder, "schedule.json"))
        return log_run(tracking, "schedule", params, metrics, [saved, *pictures])
