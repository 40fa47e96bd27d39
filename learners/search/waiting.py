"""A log's times as part of a problem, and how a learner of one probe at a time sees that."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, ScenarioTable
from ...features.problem import Problem
from ...policies.common.errors import InputError, warn
from ...policies.common.words import figure
from ...policies.search.timing import Timing
from .budgeting import capped, within_reach
from .registry import LEARNERS
from .settings import Settings

Racing = Literal["cores", "hedges", "paced"]
_QUICK = 0.05  # A probe is not started with less time left than this quantile of its answers took.
_FOR_RETRIES = 0.8  # Of what a target leaves beyond one probe, at most.
_OF_THE_SPARE = 0.95  # Of what a target leaves for hedges, so that a debt now and then fits in too.


def timed(problem: Problem, table: ScenarioTable, settings: Settings) -> Problem:
    """Return the problem with the log's latencies and the settings' terms, if time plays a part."""
    if not settings.is_timed:
        return problem
    terms = settings.parallel, float(settings.time_cost or 0), float(settings.deadline or math.inf)
    # One who only names the cores of a log of running times wants those times shortened.
    if table.latencies is None or (settings.interruptible and not _waiting_counts(settings)):
        if not settings.interruptible:
            raise InputError(
                "--parallel, --time-cost, --deadline and --max-latency need to know how long each "
                "probe took. Add a latency column (--latency-column), or give --interruptible if "
                "the price is the running time."
            )
        return replace(problem, timing=Timing(*terms))
    latencies = filled_latencies(table)
    answers = np.where(np.isfinite(problem.costs), latencies, np.inf)
    quick = [
        np.quantile(each[each < np.inf], _QUICK) if each.min() < np.inf else 0 for each in answers.T
    ]
    timing = Timing(*terms, tuple((problem.shares @ latencies).tolist()), tuple(map(float, quick)))
    if min(quick, key=lambda time: time or math.inf) > timing.deadline:
        raise InputError(
            f"Hardly any probe answers within {figure(timing.deadline)}. Raise --deadline or "
            "--max-latency, which are in the unit of the latencies."
        )
    problem = replace(problem, timing=timing, latencies=latencies, interruptible=False)
    return replace(
        problem, allowance=None if table.context_steps else _allowance(problem, settings)
    )


def _waiting_counts(settings: Settings) -> bool:
    return bool(settings.time_cost or settings.deadline or settings.max_latency)


def filled_latencies(table: ScenarioTable) -> Floats:
    """Return the latencies. A blank is its box's mean or, for a failure, the longest of the log."""
    assert table.latencies is not None
    if (known := np.isfinite(table.latencies)).all():
        return table.latencies
    if not known.any():
        raise InputError("The log's latency column is empty. Fill it, or leave it out.")
    times = np.where(known, table.latencies, 0.0)
    counts = known.sum(axis=0)
    means = np.where(counts > 0, times.sum(axis=0) / np.maximum(counts, 1), times[known].mean())
    blanks = np.where(table.costs == np.inf, times.max(), means)
    return np.where(known, times, blanks if table.absent is None else blanks * ~table.absent)


def racing(problem: Problem) -> Racing | None:
    """Say what overlaps, if any answer ends a search and probes may overlap to get one sooner."""
    timing, (least, most) = problem.timing, problem.cost_range
    is_plain = problem.basis is None and problem.observations is None and least == most
    if timing is None or timing.parallel == 1 or not is_plain:
        return None
    if problem.latencies is None:
        return "cores"
    return "hedges" if problem.allowance is None else "paced"


def _allowance(problem: Problem, settings: Settings) -> float | None:
    """Return the mean price to pace hedges to, if that alone keeps to ``max_price``.

    It does where probes cost alike, and the requests that follow failures leave some to spare.
    """
    most, prices = settings.max_price, problem.offered_prices
    if not (most and settings.time_cost and racing(problem) and np.ptp(prices) <= 0.01 * prices[0]):
        return None
    if settings.learner != "auto" and "paced" not in LEARNERS[settings.learner].racing:
        return None
    price, spare = float(prices.max()), most - float(prices.max())
    is_paced = spare > 0 and price * float(_retries(problem).min()) <= _FOR_RETRIES * spare
    return price + _OF_THE_SPARE * spare if is_paced else None


def _retries(problem: Problem) -> Floats:
    """Return for each box the mean number of requests that failures add, if it is asked first."""
    assert problem.latencies is not None and problem.timing is not None
    failed = (problem.costs >= problem.give_up) & (problem.latencies < problem.timing.deadline)
    absent = np.zeros(failed.shape, bool) if problem.absent is None else problem.absent
    order = np.argsort(problem.shares @ (failed | absent))
    leading = np.cumprod((failed | absent)[:, order], axis=1)
    further = np.maximum((leading * ~absent[:, order]).sum(axis=1), 1)
    return np.asarray(problem.shares * further @ (failed & ~absent))


def unaffordable(problem: Problem) -> Bools:
    """Whether each box fails so often that, were it asked first, no pacing would keep the price."""
    if problem.allowance is None:
        return np.zeros(problem.width, bool)
    return np.asarray(problem.offered_prices * (1 + _retries(problem)) > problem.allowance)


def sequential(problem: Problem) -> Problem:
    """Return the problem with no clock: waiting has a price, and what is late has failed."""
    if (timing := problem.timing) is None:
        return problem
    whole = problem.whole and sequential(problem.whole)
    plain = replace(problem, timing=None, latencies=None, allowance=None, whole=whole)
    if problem.latencies is None:
        is_bound = timing.deadline < problem.budget
        return within_reach(capped(plain, timing.deadline)).served() if is_bound else plain
    prices = problem.prices * (problem.allowance is None)
    waits = np.minimum(problem.latencies, timing.deadline)
    prices = prices + timing.time_cost * (waits + unaffordable(problem) * waits.max())
    # The budget is for money alone. Every search keeps to it, whatever its plan.
    plain = replace(plain, prices=prices, cap=None if timing.time_cost else problem.cap)
    return plain.failing(problem.latencies > timing.deadline).served()


def seen_by_learners(settings: Settings, problem: Problem) -> Settings:
    """Return the settings that go with ``sequential``. Only a breaker cuts off by latency."""
    if problem.latencies is None:
        return settings
    budget = None if settings.time_cost else settings.budget
    return replace(settings, interruptible=False, budget=budget)


def warn_if_idle(table: ScenarioTable, settings: Settings) -> None:
    """Say so if probes may overlap, but nothing is gained by that."""
    is_idle = not (settings.interruptible or _waiting_counts(settings))
    if settings.parallel > 1 and table.latencies is not None and is_idle:
        warn(
            "Waiting costs nothing here, so no probes will overlap. With --parallel, give "
            "--time-cost, --deadline or --max-latency."
        )
