"""``probewise.schedule``: from sources to a schedule, its figures, its files and its run."""

import math
import tempfile
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...datasets import progress
from ...datasets.logs.scenarios import Floats, Ints
from ...datasets.options import ReadOptions
from ...features.samples import independent_scenarios
from ...features.splits import holdout
from ...learners.schedule import review
from ...learners.schedule.goal import Goal, checked_goal
from ...learners.schedule.methods import Method
from ...learners.schedule.mixing import plan
from ...learners.schedule.scoring import World
from ...learners.schedule.trials import Trials
from ...policies.common.errors import DataWarning, InputError
from ...policies.common.files import PathLike
from ...policies.schedule.plan import Schedule
from ..common.outputs import writing
from ..common.suffixes import check_suffix
from ..common.tracking import LoggedRun, Tracking, log_run, prepare
from .input import Given, read_sources


@dataclass(frozen=True)
class Job:
    """Everything that a user can ask of ``schedule``, but for how to read and where to track."""

    goal: Goal
    method: Method
    timeout: float | None = None
    test_share: float = 0.25
    out: PathLike | None = None
    timeline: PathLike | None = None
    plot: PathLike | None = None

    def __post_init__(self) -> None:
        self.method.check(self.goal)
        check_suffix("timeline", self.timeline)
        check_suffix("plot", self.plot)
        if not 0 <= self.test_share < 1:
            raise InputError(f"--test-share must be at least 0 and below 1, got {self.test_share}.")


@dataclass(frozen=True)
class Scheduled:
    """A schedule, the chance that each of its sources is asked, and its MLflow run."""

    schedule: Schedule
    asked: dict[str, float]
    run: LoggedRun | None


def schedule(
    sources: Any,
    model: str = "co",
    *,
    reward: float = 1.0,
    time_cost: float = 1.0,
    deadline: float | None = None,
    budget: float | None = None,
    items: int = 1,
    max_price: float | None = None,
    method: str = "auto",
    epsilon: float = 0.01,
    stars: int = 2,
    timeout: float | None = None,
    test_share: float = 0.25,
    seed: int = 0,
    out: PathLike | None = None,
    timeline: PathLike | None = None,
    plot: PathLike | None = None,
    tracking_uri: str | None = None,
    experiment: str = Tracking.experiment,
    **reading: Any,
) -> Schedule:
    """Decide when to start each of several slow, paid sources that may fail.

    Args:
        sources: A table with ``source``, ``latency``, ``price`` and ``p``, or a scenario log
            with ``latency``.
        model: co, ll, lt, tl or tt. The first letter is for money and the second for time:
            l charges for it, and t limits it by ``budget`` or ``deadline``. co has no reward,
            and schedules every source.
        reward: What an answer is worth, in the unit of the prices.
        time_cost: What one unit of waiting costs.
        items: How many items are sought. A source finds each one with its chance p.
        max_price: The most that the expected price may be. The result may then have an
            ``alternative``.
        method: auto, exact, or the name of a published method.
        epsilon: The share of the best value that fptas may lose.
        stars: The r of pick-r-stars.
        timeout: When a query is given up.
        test_share: The share of a log that is held out to test the search; 0 for no test.
        out: Where to save the schedule.
        timeline: Where to draw it.
        plot: Where to plot price against waiting, which takes about ten more searches.
        tracking_uri: The MLflow store. Without one, nothing is logged.
        reading: How to read the file, as for ``learn``.
    """
    goal = checked_goal(model, reward, time_cost, deadline, budget, items, max_price)
    job = Job(goal, Method(method, epsilon, stars, seed), timeout, test_share, out, timeline, plot)
    tracking = Tracking(tracking_uri, experiment, enabled=tracking_uri is not None)
    return carry_out(job, sources, ReadOptions.of(**reading), tracking).schedule


def carry_out(job: Job, sources: Any, reading: ReadOptions, tracking: Tracking) -> Scheduled:
    """Read the sources, find the schedule, write the files that were asked for, and track it."""
    outputs = {"out": job.out, "timeline": job.timeline, "plot": job.plot}
    with writing(outputs, reading, data=sources) as drafts:
        given = read_sources(sources, reading, job.timeout)
        prepare(tracking)
        result, latencies, asked = _find(job, given)
        _write(drafts, result, latencies, asked)
    run = _track(tracking, job, given, result) if tracking.enabled else None
    return Scheduled(result, dict(zip(result.starts, asked.tolist(), strict=True)), run)


def _find(job: Job, given: Given) -> tuple[Schedule, Floats, Floats]:
    """Return the schedule, with each of its sources' latency and chance of being asked."""
    world, goal = _world(given, job.goal), job.goal
    with progress.task("Scheduling"):
        found = plan(world, goal, job.method)
        held_out = _held_out(given, job)
    solution, alternative = found.usual, None
    if found.alternative is not None:
        alternative = {"share": found.share, "starts": _by_name(given, found.alternative)}
    settings: dict[str, Any] = {k: None if v == math.inf else v for k, v in asdict(goal).items()}
    settings |= review.summary(world, goal, found)
    result = Schedule(
        starts=_by_name(given, solution.starts),
        alternative=alternative,
        **settings,
        method=solution.method,
        guarantee=solution.guarantee if world is given.world else None,
        timeout=None if job.timeout is None else float(job.timeout),
        baselines=review.baselines(world, goal),
        held_out=held_out,
        tradeoff=None if job.plot is None else review.tradeoff(world, goal, job.method),
    )
    used = _in_order(solution.starts)
    asked = world.asked(solution.starts, goal)[used]
    typical = world.estimate(goal) if isinstance(world, Trials) else world
    return result, typical.latencies[used], asked


def _in_order(starts: Floats) -> Ints:
    return np.argsort(starts, kind="stable")[: np.isfinite(starts).sum()]


def _by_name(given: Given, starts: Floats) -> dict[str, float]:
    return {given.names[i]: float(starts[i]) for i in _in_order(starts)}


def _world(given: Given, goal: Goal) -> World:
    if isinstance(given.world, Trials) and goal.items > 1:
        warnings.warn(
            "A log does not say which items each answer held. With --items, each source is "
            "reduced to its estimates and taken to be independent, and nothing is held out.",
            DataWarning,
            stacklevel=2,
        )
        return given.world.estimate(goal)
    return given.world


def _held_out(given: Given, job: Job) -> dict[str, Any] | None:
    """Run the same search on a part of the log, and test it on the rest."""
    log, trials = given.log, given.world
    if log is None or not isinstance(trials, Trials) or job.goal.items > 1 or not job.test_share:
        return None
    try:
        train, test = holdout(log, job.test_share, job.method.seed)
    except InputError as too_short:
        warnings.warn(str(too_short), DataWarning, stacklevel=2)
        return None
    groups = None if log.groups is None else log.groups[test]
    parts, known = (
        (given.training(train), trials.take(test)),
        independent_scenarios(log.take(train)),
    )
    return review.held_out(*parts, job.goal, job.method, groups, known)


def _write(drafts: dict[str, Path], result: Schedule, latencies: Floats, asked: Floats) -> None:
    if "out" in drafts:
        result.save(drafts["out"])
    if drafts.keys() - {"out"}:
        from . import plots as pictures  # matplotlib is slow to import.

        if "timeline" in drafts:
            pictures.draw_timeline(result, latencies, asked, drafts["timeline"])
        if "plot" in drafts:
            pictures.draw_tradeoff(result, drafts["plot"])


def _track(tracking: Tracking, job: Job, given: Given, result: Schedule) -> LoggedRun | None:
    pictures = [Path(path) for path in (job.timeline, job.plot) if path is not None]
    params = asdict(job.goal) | {
        "method": job.method.name,
        "epsilon": job.method.epsilon,
        "stars": job.method.stars,
        "seed": job.method.seed,
        "timeout": job.timeout,
        "sources": len(given.names),
    }
    if given.log is not None:
        params |= {"scenarios": len(given.log), "test_share": job.test_share}
    names = ("expected", *review.FIGURES, "baselines", "held_out")
    metrics = {name: getattr(result, name) for name in names}
    with tempfile.TemporaryDirectory() as folder:
        result.save(saved := Path(folder, "schedule.json"))
        return log_run(tracking, "schedule", params, metrics, [saved, *pictures])
