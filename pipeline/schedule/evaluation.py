"""Saved schedules on data that they were not made for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...datasets.logs.scenarios import Floats
from ...features.clusters import Clusters
from ...features.intervals import Hazard, Interval, difference, extremes, mean_interval
from ...learners.schedule import review
from ...learners.schedule.goal import LEEWAY, Goal
from ...learners.schedule.mixing import Parts
from ...learners.schedule.trials import Trials
from ...policies.common.errors import InputError
from ...policies.common.words import counted, figure
from ...policies.schedule.plan import MODELS, Schedule
from .input import Given, warn
from .options import goal_of
from .result import ScheduleEvaluation


def evaluated(
    plans: Sequence[Schedule], data: Sequence[Given], confidence: float
) -> ScheduleEvaluation:
    """Judge one schedule or two by the first one's model, each on the data under its timeout."""
    goal, log = goal_of(plans[0]), data[0].log
    if plans[-1].items != goal.items:
        raise InputError(
            f"One schedule seeks {counted(goal.items, 'item')} and the other {plans[-1].items:,}. "
            "Give --against one that seeks as many."
        )
    sides = [_judged(*pair, goal, confidence) for pair in zip(plans, data, strict=True)]
    (own, values), (other, others) = sides[0], sides[-1]
    own = replace(own, assumptions=tuple(_assumptions(plans, data[0], own, other)))
    if len(plans) == 1:
        return own
    gains = difference(values, others) if goal.optional else difference(others, values)
    if log is None or own.scenarios is None:
        return replace(own, against=other, saving=_unsampled(float(gains[0]), data[0]))
    # Unless they are bound to be answered alike, either may lose a reward that the other wins.
    reach = {(frozenset(s), p.timeout, p.deadline) for p in plans for _, s in _timetables(p)}
    alike = len(reach) == 1 and goal.deadline == math.inf
    hazards = [Hazard(sign * goal.reward) for sign in (-1, 1) if goal.optional and not alike]
    hazards += extremes(gains, 0)
    saving = mean_interval(gains, log.weights, Clusters.within(log), confidence, hazards)
    return replace(own, against=other, saving=saving)


def _timetables(plan: Schedule) -> list[tuple[float, dict[str, float]]]:
    if not (other := plan.alternative):
        return [(1.0, plan.starts)]
    return [(1 - other["share"], plan.starts), (other["share"], other["starts"])]


def _judged(
    plan: Schedule, given: Given, goal: Goal, confidence: float
) -> tuple[ScheduleEvaluation, Floats]:
    """Return a schedule's figures, and its objective in each scenario or else overall."""
    goal = replace(goal, deadline=min(goal.deadline, goal_of(plan).deadline))
    parts: Parts = [(share, given.numbered(starts)) for share, starts in _timetables(plan)]
    parts = [(share, np.where(starts < goal.deadline, starts, np.inf)) for share, starts in parts]
    for _, starts in parts:
        given.require_timeout(starts, goal.deadline)
    world = given.world_for(goal)
    dearest = max(float(np.isfinite(starts) @ world.ceilings) for _, starts in parts)
    if dearest > goal.budget * LEEWAY:
        warn(
            f"At these prices a schedule may pay {figure(dearest)}, above the budget of "
            f"{figure(goal.budget)}. Its value does not show that. Make a new schedule."
        )
    if isinstance(world, Trials) and given.log is not None:
        outcomes = review.mixed_outcomes(parts, goal, world)
        values = goal.objective(outcomes)
        tails = extremes(values, 0)  # The file has none of training's, so the log's own stand in.
        found = review.estimate(
            outcomes, world, goal, Clusters.within(given.log), tails, confidence
        )
        result = ScheduleEvaluation(
            **found, model=goal.model, confidence=confidence, scenarios=len(outcomes)
        )
        return result, values
    sources = world.estimate(goal)
    means = np.asarray(sum(share * sources.until_deadline(s, goal) for share, s in parts))
    ends = _unsampled(float(goal.objective(means)), given)
    chance, price, wait = means.tolist()
    result = ScheduleEvaluation(
        ends.mean, ends.low, ends.high, chance, price, wait, goal.model, confidence
    )
    return result, np.array([ends.mean])


def _unsampled(mean: float, given: Given) -> Interval:
    """A table leaves no doubt. Estimates from a log leave one that cannot be measured."""
    end = mean if given.log is None else math.nan
    return Interval(mean, end, end)


def _assumptions(
    plans: Sequence[Schedule], given: Given, own: ScheduleEvaluation, other: ScheduleEvaluation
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
    asked = {name for plan in plans for _, starts in _timetables(plan) for name in starts}
    if idle := [name for name in given.names if name not in asked]:
        yield f"Never asked: {counted(len(idle), 'source')} of the data, such as {idle[0]!r}."
