"""Saved schedules on data that they were not made for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from ...datasets.logs.scenarios import Floats
from ...datasets.options import Data, ReadOptions
from ...features.clusters import Clusters
from ...features.intervals import Interval, TailEvent, difference, extremes, mean_interval
from ...learners.schedule import review
from ...learners.schedule.model import LEEWAY, Model, Queries
from ...policies.common.description import Block, Described, Finding
from ...policies.common.errors import InputError, warn
from ...policies.common.words import counted, figure
from ...policies.schedule.plan import MODELS, Schedule, figures_table
from ..common.options import Replaying
from .input import SourceData, read_sources
from .options import goal_of


@dataclass(frozen=True, repr=False)
class ScheduleEvaluation(Described):
    """A schedule on a log, or on a table of sources.

    Attributes:
        mean: The objective of the schedule's model: a cost in co, and a value in the others.
        low, high: Its interval. Both are the mean on a table, and NaN for several items on a log.
        chance, price, wait: The chance of an answer, and the mean price and wait.
        scenarios: How many were replayed; None if the figures were worked out from chances.
        against: The other schedule, if one was given, judged by this one's model.
        saving: The paired gain over that schedule: positive where this one is better.
        assumptions: What the figures rest on, in sentences.

    Examples:
        >>> sources = {"source": ["cache"], "latency": [1], "price": [2], "p": [0.8]}
        >>> plan = probewise.schedule(sources, "ll", reward=10)
        >>> probewise.evaluate(plan, sources | {"p": [0.5]})
        ScheduleEvaluation(mean=2, low=2, high=2, chance=0.5)
    """

    _brief = ("mean", "low", "high", "chance")

    mean: float
    low: float
    high: float
    chance: float
    price: float
    wait: float
    model: str
    confidence: float
    scenarios: int | None = None
    against: "ScheduleEvaluation | None" = None
    saving: Interval | None = None
    assumptions: tuple[str, ...] = ()

    def to_data(self) -> dict[str, object]:
        """Return what ``--json`` prints, without the fields that do not apply."""
        return asdict(self, dict_factory=lambda items: {k: v for k, v in items if v is not None})

    _json = to_data

    def _blocks(self) -> Iterator[Block]:
        both = {"this schedule": self, "the other": self.against}
        rows = {name: vars(each) for name, each in both.items() if each is not None}
        if self.scenarios:
            yield from (f"Replayed on {counted(self.scenarios, 'scenario')}:", "")
        yield figures_table(self.model, rows, self.confidence if self.scenarios else None)
        if gain := self.saving:
            ends = f" ({figure(gain.low)} to {figure(gain.high)})" if self.scenarios else ""
            yield from ("", Finding(f"The gain over the other is {figure(gain.mean)}{ends}."))
        yield from ("", *self.assumptions)


def evaluate_plan(
    plan: Schedule, source: Data, replaying: Replaying, reading: ReadOptions
) -> ScheduleEvaluation:
    """Replay a schedule on a log with latencies, or work it out exactly on a table of sources.

    Two are judged by the first one's model, each under its own timeout. The data must have every
    source that a schedule asks. Its other sources are never asked.
    """
    replaying.allow_only("schedule", "confidence", "against")
    plans = [each for each in (plan, replaying.against) if isinstance(each, Schedule)]
    given = read_sources(source, reading)
    goal, log, confidence = goal_of(plan), given.log, replaying.confidence
    if plans[-1].items != goal.items:
        raise InputError(
            f"One schedule seeks {counted(goal.items, 'item')} and the other {plans[-1].items:,}. "
            "Give --against one that seeks as many."
        )
    sides = [_judged(each, given, goal, confidence) for each in plans]
    (own, values), (other, others) = sides[0], sides[-1]
    own = replace(own, assumptions=tuple(_assumptions(plans, given, own, other)))
    if len(plans) == 1:
        return own
    gains = difference(values, others) if goal.optional else difference(others, values)
    if log is None or own.scenarios is None:
        return replace(own, against=other, saving=_unsampled(float(gains[0]), given))
    # Unless they are bound to be answered alike, either may lose a reward that the other wins.
    reach = {(frozenset(s), p.timeout, p.deadline) for p in plans for _, s in p._parts}
    alike = len(reach) == 1 and goal.deadline == math.inf
    tail_events = [TailEvent(sign * goal.reward) for sign in (-1, 1) if goal.optional and not alike]
    tail_events += extremes(gains, 0)
    saving = mean_interval(gains, log.weights, Clusters.within(log), confidence, tail_events)
    return replace(own, against=other, saving=saving)


def _judged(
    plan: Schedule, given: SourceData, goal: Model, confidence: float
) -> tuple[ScheduleEvaluation, Floats]:
    """Return a schedule's figures, and its objective in each scenario or else overall."""
    own = goal_of(plan)
    goal = replace(goal, deadline=min(goal.deadline, own.deadline), timeout=own.timeout)
    parts = [(share, given.numbered(starts)) for share, starts in plan._parts]
    parts = [(share, np.where(starts < goal.deadline, starts, np.inf)) for share, starts in parts]
    for _, starts in parts:
        given.require_known(starts, goal)
    world = given.world_for(goal)
    dearest = max(float(np.isfinite(starts) @ world.ceilings) for _, starts in parts)
    if dearest > goal.budget * LEEWAY:
        warn(
            f"At these prices a schedule may pay {figure(dearest)}, above the budget of "
            f"{figure(goal.budget)}. Its value does not show that. Make a new schedule."
        )
    outcomes = review.following(parts, goal)(world)
    values = goal.objective(outcomes)
    result = partial(ScheduleEvaluation, model=goal.model, confidence=confidence)
    if not isinstance(world, Queries) or given.log is None:
        ends = _unsampled(values.item(), given)
        return result(ends.mean, ends.low, ends.high, *outcomes[0].tolist()), values
    tails = extremes(values, 0)  # The file has none of training's, so the log's own stand in.
    found = review.estimate(outcomes, world, goal, Clusters.within(given.log), tails, confidence)
    return result(**found, scenarios=len(outcomes)), values


def _unsampled(mean: float, given: SourceData) -> Interval:
    """A table leaves no doubt. Estimates from a log leave one that cannot be measured."""
    end = mean if given.log is None else math.nan
    return Interval(mean, end, end)


def _assumptions(
    plans: Sequence[Schedule], given: SourceData, own: ScheduleEvaluation, other: ScheduleEvaluation
) -> Iterator[str]:
    yield f"Judged by model {own.model}: {MODELS[own.model]}."
    if own.scenarios is None:
        yield "Each source is taken to have one latency, and to fail independently."
    else:
        yield (
            "An interval holds if these scenarios had no part in making the schedule. It does not "
            "allow for a rare wait far longer than any in this log."
        )
    if own.model == "co" and not math.isclose(own.chance, other.chance):
        yield "This model gives an answer no worth, so compare the chances of one too."
    asked = {name for plan in plans for _, starts in plan._parts for name in starts}
    if idle := [name for name in given.names if name not in asked]:
        yield f"Never asked: {counted(len(idle), 'source')} of the data, such as {idle[0]!r}."
