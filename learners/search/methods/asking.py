"""Learning when to pay for the context, and for how much of it, around a learner that reads it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.problem import Problem
from ....policies.search.asking import NO_PROBES, Asking
from ....policies.search.inquiry import PricedStep, expected_price, unpaid_steps
from ....policies.search.plans import Order, Plan
from ....policies.search.rules import Thresholds
from ..method import Candidate, Fit, Starts
from ..replay.outcomes import clairvoyant
from ..replay.plans import totals, walk
from ..replay.states import Batch
from ..stopping import thresholds_before, unlimited
from .baselines import correlated_weitzman

_CHEAP = 0.1  # Of the most that any context could save.
_MOST_PROBES = 4
_LEAST_LEFT = 20  # Scenarios that reach the question, for a plan to be fitted to them alone.


def asking(forms: Sequence[Candidate], steps: Sequence[PricedStep]) -> list[Candidate]:
    """Make candidates that pay for the context out of those that would read it for free.

    Each may probe first. The last form, which is the quickest to fit, is also tried without.
    """
    extents = ("all", "cheap") if sum(bool(step.columns) for step in steps) > 1 else ("all",)
    ways = [*((form, False) for form in forms[-1:]), *((form, True) for form in forms)]
    return [
        replace(
            form,
            name=f"{form.name}, {'probing first, then ' * head}asking for {extent}",
            fit=partial(_fit, form.fit, extent == "cheap", head),
        )
        for extent in extents
        for form, head in ways
    ]


def _fit(fit: Fit, cheap: bool, head: bool, problem: Problem, starts: Starts) -> Plan:
    priced, plain = problem.priced, correlated_weitzman(problem)
    assert priced is not None
    if not len(priced.owners):  # In this part of the log no column varies.
        return plain
    ideal = clairvoyant(problem)
    steps = _worth_asking(problem, float(problem.shares @ (totals(plain, problem) - ideal)), cheap)
    price = priced.prices[:, unpaid_steps(priced.steps, steps)].sum(axis=1)
    boxes = _first_probes(problem, price, ideal) if head and problem.k == 1 else []
    probes, level = _stops(problem, boxes, _hopes(problem, boxes, price, ideal))
    batch = walk(probes, Batch(problem))
    rows = np.flatnonzero((batch.best > level) | (batch.best == np.inf))
    rows = rows if len(rows) >= _LEAST_LEFT else np.arange(len(problem))
    spent = float(np.average(batch.paid[rows], weights=problem.weights[rows]))
    then = fit(problem.take(rows).having(steps, spent), starts)
    always = Order(probes.steps, Thresholds((-math.inf,) * len(boxes)))
    ends = totals(Asking(always, -math.inf, steps, then, plain), problem)
    return Asking(*_stops(problem, boxes, ends), steps, then, plain)


def _worth_asking(problem: Problem, most_saved: float, cheap: bool) -> tuple[int, ...]:
    """Take steps by rising price while they could pay for themselves and leave room for a probe.

    The cheap ones are those that take only a small share of that, and never all of them.
    """
    assert problem.priced is not None
    steps = problem.priced.steps

    def price(wanted: Sequence[int]) -> float:
        return expected_price(steps, unpaid_steps(steps, wanted))

    ranked = sorted(np.unique(problem.priced.owners).tolist(), key=lambda step: price([step]))
    room = min(most_saved, problem.budget - (min(problem.cap.needs) if problem.cap else 0))
    count = sum(price(ranked[:end]) <= room for end in range(1, len(ranked) + 1))
    if cheap:
        count = sum(price(ranked[:end]) <= _CHEAP * room for end in range(1, count))
    return tuple(sorted(ranked[: max(count, 1)]))


def _first_probes(problem: Problem, price: Floats, ideal: Floats) -> list[int]:
    """Add boxes while one saves more, in contexts that are then not needed, than it wastes."""
    boxes: list[int] = []
    least = float(problem.shares @ (price + ideal))
    while len(boxes) < min(_MOST_PROBES, problem.width):
        seen = problem.capped[:, boxes].min(axis=1, initial=problem.ceiling)
        hoped = np.minimum(seen, price + ideal)
        gains = np.maximum(hoped[:, None] - problem.capped, 0) - problem.prices
        gains = (problem.shares * (seen > hoped)) @ gains
        gains[boxes] = -np.inf
        longer = [*boxes, int(gains.argmax())]
        ends = _hopes(problem, longer, price, ideal)
        probes, level = _stops(problem, longer, ends)
        batch = walk(probes, Batch(problem))
        stopped = (batch.best <= level) & (batch.best < np.inf)
        mean = float(problem.shares @ np.where(stopped, batch.best + batch.paid, ends))
        if not mean < least:
            break
        boxes, least = longer, mean
    return boxes


def _hopes(problem: Problem, boxes: list[int], price: Floats, ideal: Floats) -> Floats:
    """Return the totals of probing the boxes and then buying a context that tells everything."""
    seen = problem.costs[:, boxes].min(axis=1, initial=np.inf)
    return np.asarray(problem.prices[:, boxes].sum(axis=1) + price + np.minimum(seen, ideal))


def _stops(problem: Problem, boxes: list[int], ends: Floats) -> tuple[Order, float]:
    """Return the first probes, and the cost at which not to ask, if asking ends in these totals."""
    if not boxes:
        return NO_PROBES, -math.inf
    # The last box again stands for the question. No search gives up before it has asked.
    fitted = thresholds_before(problem, unlimited([*boxes, boxes[-1]]), ends, 1).rule
    assert isinstance(fitted, Thresholds)
    *levels, last = (min(v, math.nextafter(problem.give_up, -math.inf)) for v in fitted.levels)
    return Order(unlimited(boxes), Thresholds(tuple(levels))), last
