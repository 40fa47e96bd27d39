"""Feature acquisition: which steps of a priced context to buy, and what to probe before that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats
from ....features.problem import Problem
from ....policies.search.plans import NO_PROBES, FeatureAcquisition, Order, Plan, Thresholds
from ....policies.search.priced_context import expected_price, unpaid_steps
from ..method import Candidate, Fit, Starts
from ..replay.plans import totals, walk
from ..replay.states import Batch
from ..stopping import Steps, always, levels_before
from ..waiting import sequential
from .baselines import correlated_weitzman
from .proximity import explained

_MOST_PROBES = 4
_LEAST_LEFT = 20  # Scenarios that buy the context, for a plan to be fitted to them alone.
_NEGLIGIBLE = 0.003  # Of all that a context could save. No estimate is finer than that.
_MOST_TRIED = 8


@dataclass(frozen=True)
class Head:
    """The probes before the context is bought, and the best cost up to which it is not."""

    probes: Order
    level: float

    @classmethod
    def of(cls, steps: Steps, levels: Sequence[float], problem: Problem) -> "Head":
        """Take a level for each step, and one for buying. No search gives up before that."""
        *own, last = (min(level, problem.any_answer) for level in levels)
        return cls(Order(steps, Thresholds(tuple(own))), last)

    def outcome(self, problem: Problem) -> tuple[Bools, Batch]:
        """Return which searches go on to buy the context, and the state of all by then."""
        batch = walk(self.probes, Batch(problem))
        return (batch.best > self.level) | (batch.best == np.inf), batch

    def before(self, steps: tuple[int, ...], then: Plan, fallback: Plan) -> Plan:
        """Return the plan that makes these probes, buys the steps, and goes on with ``then``."""
        return FeatureAcquisition(self.probes, self.level, steps, then, fallback)


NO_HEAD = Head(NO_PROBES, -math.inf)


def with_acquisition(form: Candidate, seed: int, buys_all: bool = False) -> Candidate:
    """Make a candidate that pays for the context out of one that would read it for free."""
    name = f"{form.name}, asking for all" if buys_all else form.name
    return replace(form, name=name, fit=partial(_fit, form.fit, seed, buys_all))


def _fit(fit: Fit, seed: int, buys_all: bool, problem: Problem, starts: Starts) -> Plan:
    clockless = sequential(problem)
    plain = correlated_weitzman(clockless)
    assert problem.priced is not None
    if not len(problem.priced.owners):  # In this part of the log no column varies.
        return plain
    most = min(_MOST_PROBES, problem.width) if problem.k == 1 and not problem.timing else 0
    openings = [plain.steps[:count] for count in range(1, most + 1)]
    purchase = best_purchase(clockless, clockless, plain, openings, seed)
    steps = tuple(np.unique(problem.priced.owners).tolist()) if buys_all else purchase.steps
    asks, batch = purchase.head.outcome(problem)
    rows = np.flatnonzero(asks) if asks.sum() >= _LEAST_LEFT else np.arange(len(problem))
    spent = float(np.average(batch.paid[rows], weights=problem.weights[rows]))
    then = fit(problem.take(rows).having(steps, spent), starts)
    if not (boxes := [box for box, _ in purchase.head.probes.steps]):
        return NO_HEAD.before(steps, then, plain)
    # Now that it is known what buying leads to, the levels are fitted to that. The last box again
    # stands for the purchase.
    ends = totals(Head(always(boxes), -math.inf).before(steps, then, plain), problem)
    levels = levels_before(problem, [*boxes, boxes[-1]], ends, 1)
    return Head.of(purchase.head.probes.steps, levels, problem).before(steps, then, plain)


@dataclass(frozen=True)
class Purchase:
    """What to do before reading the context, and how much that is likely to save."""

    head: Head
    steps: tuple[int, ...]
    saving: float


def best_purchase(
    problem: Problem, copies: Problem, fixed: Order, openings: Sequence[Steps], seed: int
) -> Purchase:
    """Choose the steps of the context, and which opening of a fixed order to make first.

    Comparing whole policies would drown a small price in the noise of a few time-outs. So the price
    is measured by itself, and set against what the steps are likely to save: a share, by how much
    they tell, of all that the fixed order loses to a clairvoyant. Steps are tried by rising price.

    Args:
        copies: The problem, or jittered copies of it, one block after the other.
        fixed: The best order without a context, under thresholds.
    """
    priced = problem.priced
    assert priced is not None
    levels = [*map(fixed.rule.level, range(len(fixed.steps))), math.inf]
    heads = [Head.of(steps, levels[: len(steps) + 1], problem) for steps in openings]
    cost = _ContextLoss(copies, fixed, [NO_HEAD, *heads])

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

    def __init__(self, copies: Problem, fixed: Order, heads: list[Head]) -> None:
        self._copies, batch = copies, walk(fixed, Batch(copies))
        singles = np.minimum(copies.capped + copies.prices, copies.ceiling)
        self._ideal = replace(copies, give_up=copies.ceiling).cheapest(singles)
        ends = np.minimum(batch.best, copies.k * copies.ceiling) + batch.paid
        self.at_stake = float(copies.shares @ (ends - self._ideal))
        self.negligible = _NEGLIGIBLE * self.at_stake
        self._quickest = copies.prices[np.arange(len(copies)), singles.argmin(axis=1)]
        self._blind = np.where(batch.lacking(slice(None)), np.inf, batch.paid)
        self._worth = copies.ceiling - copies.capped.min(axis=1)
        self._heads = [(head, *head.outcome(copies)) for head in heads]

    def least(self, prices: Floats, share: float) -> tuple[float, Head]:
        """Return the least mean loss, and the head that has it, for a context that tells so much.

        The more it tells, the more of the head's outlay it could have saved.
        """
        copies, losses = self._copies, []
        for _, asks, batch in self._heads:
            delay = np.minimum(prices + share * batch.paid, copies.budget)
            missed = share * np.where(asks, 0, batch.best + batch.paid - self._ideal).clip(0)
            late = sum(
                chance * ((end <= copies.budget) & (end + delay > copies.budget))
                for chance, end in ((share, self._quickest), (1 - share, self._blind))
            )
            losses.append(float(copies.shares @ np.where(asks, delay + late * self._worth, missed)))
        return min(losses), self._heads[int(np.argmin(losses))][0]
