"""Feature acquisition: which steps of a priced context to buy, and what to probe before that."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import cast

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats
from ....features.problem import Problem
from ....policies.search.plans import NO_PROBES, FeatureAcquisition, Order, Plan, Thresholds
from ....policies.search.priced_context import PricedStep, expected_price, unpaid_steps
from ....policies.search.state import Step
from ..method import Candidate, Fit, Starts
from ..replay.outcomes import clairvoyant
from ..replay.plans import totals, walk
from ..replay.states import Batch
from ..stopping import always, levels_before, unlimited
from .baselines import correlated_weitzman
from .proximity import explained

_CHEAP = 0.1  # Of the most that any context could save.
_MOST_PROBES = 4
_LEAST_LEFT = 20  # Scenarios that buy the context, for a plan to be fitted to them alone.
_NEGLIGIBLE = 0.003  # Of all that a context could save. No estimate is finer than that.
_MOST_TRIED = 8


@dataclass(frozen=True)
class Head:
    """The probes before the context is bought, and the best cost up to which it is not."""

    probes: Order
    level: float

    def outcome(self, problem: Problem) -> tuple[Bools, Batch]:
        """Return which searches go on to buy the context, and the state of all by then."""
        batch = walk(self.probes, Batch(problem))
        return (batch.best > self.level) | (batch.best == np.inf), batch

    def before(self, steps: tuple[int, ...], then: Plan, fallback: Plan) -> Plan:
        """Return the plan that makes these probes, buys the steps, and goes on with ``then``."""
        return FeatureAcquisition(self.probes, self.level, steps, then, fallback)


NO_HEAD = Head(NO_PROBES, -math.inf)


def with_acquisition(forms: Sequence[Candidate], steps: Sequence[PricedStep]) -> list[Candidate]:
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
    asks, batch = _head(problem, boxes, _optimistic_totals(problem, boxes, price, ideal)).outcome(
        problem
    )
    rows = np.flatnonzero(asks) if asks.sum() >= _LEAST_LEFT else np.arange(len(problem))
    spent = float(np.average(batch.paid[rows], weights=problem.weights[rows]))
    then = fit(problem.take(rows).having(steps, spent), starts)
    ends = totals(Head(always(boxes), -math.inf).before(steps, then, plain), problem)
    return _head(problem, boxes, ends).before(steps, then, plain)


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
        ends = _optimistic_totals(problem, longer, price, ideal)
        asks, batch = _head(problem, longer, ends).outcome(problem)
        mean = float(problem.shares @ np.where(asks, ends, batch.best + batch.paid))
        if not mean < least:
            break
        boxes, least = longer, mean
    return boxes


def _optimistic_totals(problem: Problem, boxes: list[int], price: Floats, ideal: Floats) -> Floats:
    """Return the totals of probing the boxes and then buying a context that tells everything."""
    seen = problem.costs[:, boxes].min(axis=1, initial=np.inf)
    return np.asarray(problem.prices[:, boxes].sum(axis=1) + price + np.minimum(seen, ideal))


def _head(problem: Problem, boxes: list[int], ends: Floats) -> Head:
    """Fit thresholds to the first probes, if buying the context ends in these totals."""
    if not boxes:
        return NO_HEAD
    # The last box again stands for the purchase. No search gives up before it has made that.
    fitted = levels_before(problem, [*boxes, boxes[-1]], ends, 1)
    *levels, last = (min(level, math.nextafter(problem.give_up, -math.inf)) for level in fitted)
    return Head(Order(unlimited(boxes), Thresholds(tuple(levels))), last)


@dataclass(frozen=True)
class Purchase:
    """What to do before picking a schedule, and how much that is likely to save."""

    head: Head
    steps: tuple[int, ...]
    saving: float


def truncated(steps: Sequence[Step], time: float) -> tuple[Step, ...]:
    """Return the steps, cut short so that their limits add up to no more than ``time``."""
    taken: list[Step] = []
    for box, limit in steps:
        taken.append((box, time if limit is None else min(limit, time)))
        if limit is None or (time := time - limit) <= 0:
            break
    return tuple(taken)


def best_purchase(problem: Problem, copies: Problem, fixed: Order, seed: int) -> Purchase:
    """Choose the steps, and how long to run a fixed schedule first, where probes can be cut off.

    Comparing whole policies would drown a small price in the noise of a few time-outs. So the price
    is measured by itself, and set against what the steps are likely to save: the share that they
    explain, of all that the fixed schedule loses to a clairvoyant. Steps are tried by rising price.

    Args:
        copies: Jittered copies of the problem, one block after the other.
        fixed: The best schedule without a context, under thresholds.
    """
    priced = problem.priced
    assert priced is not None
    cost = _ContextLoss(copies, fixed)

    def prices(wanted: Sequence[int]) -> Floats:
        return np.resize(priced.prices[:, wanted].sum(axis=1), len(copies))

    def closed(*wanted: int) -> tuple[int, ...]:
        return tuple(unpaid_steps(priced.steps, wanted))

    @cache
    def purchase(steps: tuple[int, ...]) -> Purchase:
        shown = problem.having(steps).context
        assert shown is not None
        share = explained(problem, shown[:, np.isin(priced.owners, steps)], seed)[0]
        loss, head = cost.least(prices(steps), share)
        return Purchase(head, steps, share * cost.at_stake - loss)

    useful = np.unique(priced.owners).tolist()
    useful.sort(key=lambda step: expected_price(priced.steps, closed(step)))
    free: tuple[int, ...] = ()
    while useful and cost.least(prices(closed(*free, useful[0])), 1)[0] <= cost.negligible:
        free = closed(*free, useful.pop(0))
    if not useful:
        return Purchase(cost.least(prices(free), 1)[1], free, math.inf)
    best = purchase(free) if free else None
    for batch in np.array_split(useful, min(len(useful), _MOST_TRIED)):
        held = best.steps if best and (free or best.saving > 0) else ()
        rival = purchase(closed(*held, *batch.tolist()))
        best = rival if best is None or rival.saving > best.saving else best
    assert best is not None
    # Steps may tell together what none of them tells alone.
    return max(best, purchase(closed(*free, *useful)), key=lambda each: each.saving)


class _ContextLoss:
    """What it costs to pay for a context: the time, and the answers that then come too late."""

    def __init__(self, copies: Problem, fixed: Order) -> None:
        self._copies, batch = copies, walk(fixed, Batch(copies))
        singles = np.minimum(copies.capped + copies.prices, copies.ceiling)
        totals = np.minimum(batch.best, copies.ceiling) + batch.paid
        self.at_stake = float(copies.shares @ (totals - singles.min(axis=1)))
        self.negligible = _NEGLIGIBLE * self.at_stake
        self._quickest = copies.prices[np.arange(len(copies)), singles.argmin(axis=1)]
        self._blind = np.where(batch.lacking(slice(None)), np.inf, batch.paid)
        self._worth = copies.ceiling - copies.capped.min(axis=1)
        outcomes = ((head, *head.outcome(copies)) for head in _heads(copies, fixed))
        self._heads = [(head, asks, state.paid) for head, asks, state in outcomes]

    def least(self, prices: Floats, share: float) -> tuple[float, Head]:
        """Return the least mean loss, and the head that has it, for a context that tells so much.

        The more it tells, the more of the head's time it could have saved.
        """
        budget, losses = self._copies.budget, []
        for _, asks, paid in self._heads:
            delay = np.where(asks, prices + share * paid, share * (paid - self._quickest).clip(0))
            late = sum(
                chance * (asks & (end <= budget) & (end + delay > budget))
                for chance, end in ((share, self._quickest), (1 - share, self._blind))
            )
            losses.append(float(self._copies.shares @ (delay.clip(0, budget) + late * self._worth)))
        return min(losses), self._heads[int(np.argmin(losses))][0]


def _heads(problem: Problem, fixed: Order) -> Iterator[Head]:
    """Yield ever longer openings of the schedule. None gives up before it has asked."""
    empty = math.nextafter(problem.give_up, -math.inf)
    levels = [min(level, empty) for level in (*cast(Thresholds, fixed.rule).levels, math.inf)]
    yield NO_HEAD
    for halvings in range(12, 0, -1):
        steps = truncated(fixed.steps, float(problem.prices.max()) / 2**halvings)
        yield Head(Order(steps, Thresholds(tuple(levels[: len(steps)]))), levels[len(steps)])
