"""Replaying a policy on a partial log, with bounds on what the log cannot tell.

Filling the gaps with the lowest and the highest cost would give no bounds: a cost just above a
threshold sends a search on, to a total that may be better or worse than either.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ....datasets.logs.scenarios import Bools, Floats, ScenarioTable
from ....features.partial import probe_chances
from ....learners.search.replay.outcomes import (
    as_seen_by,
    charged,
    clairvoyant,
    replay,
    settle,
    unless_unjudged,
)
from ....learners.search.replay.states import Probes
from ....policies.search.plans import Order
from ....policies.search.policy import Policy
from ....policies.search.rules import Thresholds
from ....policies.search.state import Step
from .tallies import Searches

_RARELY_BLANK = 0.05  # Of the scenarios, in a context that was logged whether asked for or not.


def limits_of(table: ScenarioTable) -> Floats:
    """Return the time that each probe is known to have outlasted, or 0."""
    return np.zeros(table.costs.shape) if table.cut_at is None else np.nan_to_num(table.cut_at)


@dataclass(frozen=True, eq=False)
class Extent:
    """What an untried box is taken to be able to show. The Extents of two parts add up.

    Attributes:
        lowest, highest: The range of its cost if it answers, lower being better.
        fails: Whether it may fail.
        prices: For each box of the log, the least and the greatest price; NaN if it has none.
        endless: For each box, whether some probe of it was cut off and never run to its end.
    """

    lowest: float
    highest: float
    fails: bool
    prices: Floats
    endless: Bools

    @classmethod
    def of(cls, table: ScenarioTable) -> Self:
        """Return the extent of what the table holds."""
        finite = np.isfinite(table.costs)
        prices = np.full((2, len(table.boxes)), np.nan)
        if table.prices is not None:
            prices = np.stack([np.fmin.reduce(table.prices), np.fmax.reduce(table.prices)])
        ends = [0.0, table.hidden.wrong] if table.hidden and not table.hidden.graded else []
        return cls(
            float(table.costs.min(initial=min(ends, default=np.inf), where=finite)),
            float(table.costs.max(initial=max(ends, default=-np.inf), where=finite)),
            bool((table.costs == np.inf).any()),
            prices,
            np.asarray((np.isnan(table.costs) & (limits_of(table) > 0)).any(axis=0)),
        )

    def __add__(self, other: "Extent") -> "Extent":
        least = np.fmin(self.prices[0], other.prices[0])
        return Extent(
            min(self.lowest, other.lowest),
            max(self.highest, other.highest),
            self.fails or other.fails,
            np.stack([least, np.fmax(self.prices[1], other.prices[1])]),
            self.endless | other.endless,
        )


@dataclass(frozen=True, eq=False)
class Cells:
    """A partial log in one policy's boxes. Each pair is a least and a greatest possible value.

    Attributes:
        logged: The log as it is.
        guessed: The log with a guess in each gap.
        chances: How likely each cell was to be observed; 0 for those that were not.
        limits: The time that each probe was seen to outlast without any exploration, or 0.
        costs, prices: The bounds on each cell.
        highest: The highest cost of any answer.
    """

    logged: ScenarioTable
    guessed: ScenarioTable
    chances: Floats
    limits: Floats
    costs: tuple[Floats, Floats]
    prices: tuple[Floats, Floats]
    highest: float

    @classmethod
    def of(cls, policy: Policy, table: ScenarioTable, guess: ScenarioTable, extent: Extent) -> Self:
        """Arrange the table, of which ``guess`` is a copy without gaps."""
        columns = pd.Index(table.boxes).get_indexer(pd.Index(policy.boxes))

        def arranged(cells: Floats | Bools, absent: Floats | float) -> Floats:
            return np.where(columns < 0, absent, cells[:, columns])

        costs, limits = arranged(table.costs, np.nan), arranged(limits_of(table), 0)
        chances, unknown = arranged(probe_chances(table), 0), np.isnan(costs)
        untried = chances == 0
        # A box that the log lacks is guessed to be like the scenario's median box.
        typical = np.quantile(guess.costs, 0.5, axis=1, method="higher", keepdims=True)
        ranges = arranged(extent.prices, np.nan)
        ranges = np.where(np.isnan(ranges), policy.prices, ranges)
        prices = as_seen_by(policy, guess).prices
        prices = np.where(np.isnan(prices), ranges[1], prices)
        least = np.maximum(ranges[0], np.nextafter(limits, np.inf) * (limits > 0))
        prices = np.where(untried, np.maximum(prices, least), prices)
        worst = np.where(arranged(extent.endless[None], 0) + extent.fails, np.inf, extent.highest)
        return cls(
            table,
            replace(
                guess,
                boxes=policy.boxes,
                costs=arranged(guess.costs, typical),
                prices=prices,
                answers=None if guess.answers is None else guess.answers[:, columns],
                signals=None if guess.signals is None else guess.signals[:, columns],
            ),
            chances,
            limits,
            (np.where(unknown, extent.lowest, costs), np.where(unknown, worst, costs)),
            (
                np.where(untried, least, prices),
                np.where(untried, np.maximum(ranges[1], least), prices),
            ),
            float(costs.max(initial=extent.highest, where=np.isfinite(costs))),
        )


def partial_searches(
    policy: Policy, cells: Cells, blind: Sequence[ScenarioTable], seed: int
) -> Searches:
    """Search each scenario. A randomised rule takes one draw, which the seed fixes.

    Args:
        blind: Guesses at the log that owe nothing to a scenario's own exploration.
    """
    policy = charged(policy, cells.guessed)
    outcomes = replay(policy, cells.guessed, seed, trace=True)
    path = _Path.of(outcomes.trace or [], cells).asking(policy, cells, outcomes.context_paid)
    path = replace(path, chances=unless_unjudged(path.chances, policy, cells.logged, outcomes))
    totals, gave_up = path.paid + outcomes.drawn[0], outcomes.drawn[3]
    match policy.plan:
        case Order(steps, Thresholds(levels), None) if policy.basis is None and not policy.cap:
            lower, upper = _bounds_along_order(policy, steps, levels, cells)
        case _:
            lower, upper = _bounds_after_gap(policy, cells, path)
    held = path.chances > 0
    lower, upper = np.where(held, totals, lower), np.where(held, totals, upper)
    guesses, proxies = np.clip(totals, lower, upper), _proxies(policy, cells, blind)
    searches = Searches(
        guesses, path.paid, path.probes, gave_up, None, path.chances, lower, upper, proxies
    )
    return replace(searches, context_paid=outcomes.context_paid)


def _proxies(policy: Policy, cells: Cells, blind: Sequence[ScenarioTable]) -> Floats:
    """Return what the policy's totals are expected to be, from all but a scenario's exploration."""
    if blind:
        totals = np.mean([replay(policy, guess).totals for guess in blind], axis=0)
    elif policy.hidden is not None:
        totals = np.zeros(len(cells.chances))
    else:  # What the logging policy settled for goes with the total of any policy.
        totals = settle(policy, np.where(cells.chances == 1, cells.costs[0], np.inf))[0]
    return np.where(np.isfinite(totals), totals, policy.k * cells.highest)


def partial_clairvoyant(policy: Policy, cells: Cells) -> Searches:
    """Return the clairvoyant's totals, which only a scenario without gaps can tell."""
    problem = as_seen_by(policy, cells.guessed)
    totals, nothing = clairvoyant(problem), np.zeros(len(problem))
    chances = (
        np.where(cells.costs[0] == cells.costs[1], cells.chances, 0)
        if policy.hidden
        else cells.chances
    )
    return Searches(totals, nothing, nothing, nothing, None, chances.min(axis=1), totals, totals)


@dataclass(frozen=True, eq=False)
class _Path:
    """Where each search went, and where it stood on first needing a cell that the log lacks.

    Attributes:
        seen: The cost of each box probed, and inf elsewhere.
        chances: The least chance of any cell needed. One draw decides all of a search's
            exploration, so that is the chance of observing them all.
        paid_before: The prices paid on reaching the gap.
        seen_at_worst: What the search has seen if the probe of the gap shows the worst it can.
        least_next: The least that the probe of the gap may cost.
    """

    paid: Floats
    probes: Floats
    seen: Floats
    chances: Floats
    seen_at_worst: Floats
    paid_before: Floats
    least_next: Floats

    @classmethod
    def of(cls, trace: list[Probes], cells: Cells) -> Self:
        count, width = cells.chances.shape
        paid, probes, paid_before, least_next = np.zeros((4, count))
        seen, seen_at_worst = np.full((2, count, width), np.inf)
        chances = np.ones(count)
        for step in trace:
            rows, box = step.rows, step.box
            paid[rows] += step.prices
            probes[rows] += 1
            seen[rows, box] = step.costs
            known = np.where(cells.limits[rows, box] >= step.limits, 1.0, cells.chances[rows, box])
            first = (chances[rows] > 0) & (known == 0)
            gap, limits = rows[first], step.limits[first]
            least_next[gap] = np.minimum(cells.prices[0][gap, box], limits)
            seen_at_worst[gap, box] = np.where(limits < np.inf, np.inf, cells.costs[1][gap, box])
            chances[rows] = np.minimum(chances[rows], known)
            held = rows[chances[rows] > 0]
            paid_before[held], seen_at_worst[held, box] = paid[held], seen[held, box]
        return cls(paid, probes, seen, chances, seen_at_worst, paid_before, least_next)

    def asking(self, policy: Policy, cells: Cells, context_paid: Floats) -> Self:
        """Add the price of the context, and allow for columns that the log's searches did not buy.

        Where those are often lacking, only explored searches, which buy all, stand for the rest.
        """
        path, asked = replace(self, paid=self.paid + context_paid), context_paid > 0
        if not asked.any():
            return path
        table, lacking = cells.guessed, np.zeros(len(asked), dtype=bool)
        assert table.context is not None
        for step in policy.asked_steps:
            if step.columns:
                lacking |= table.context.reindex(columns=step.columns).isna().all(axis=1).to_numpy()
        if lacking[asked].mean() <= _RARELY_BLANK:
            return path
        explored = 0.0 if table.explored is None else table.explored
        return replace(
            path,
            chances=np.where(asked, np.minimum(path.chances, explored), path.chances),
            seen_at_worst=np.where(asked[:, None], np.inf, path.seen_at_worst),
            paid_before=path.paid_before * ~asked,
            least_next=path.least_next * ~asked,
        )


def _bounds_after_gap(policy: Policy, cells: Cells, path: _Path) -> tuple[Floats, Floats]:
    """Bound any policy: at best the next probe ends it ideally; at worst it probes all in vain."""
    lower = path.paid_before + path.least_next + settle(policy, cells.costs[0])[0]
    most_paid = np.zeros(len(lower))
    for box, limit in policy.plan.reach:
        most_paid += np.minimum(cells.prices[1][:, box], math.inf if limit is None else limit)
    problem = as_seen_by(policy, cells.guessed)
    if problem.priced is not None:
        places = [policy.context_steps.index(step) for step in policy.asked_steps]
        most_paid += problem.priced.prices[:, places].sum(axis=1)
    if policy.cap is not None and policy.cap.cuts:
        most_paid = np.minimum(most_paid, policy.cap.amount)
    cost = settle(policy, path.seen_at_worst)[0]
    if policy.hidden is not None:  # It may choose the worst answer, or none.
        worst = policy.give_up if math.isfinite(policy.give_up) else -math.inf
        cost = np.full(len(lower), max(cells.highest, worst))
    cost = np.where(np.isfinite(cost), cost, policy.k * cells.highest)
    return lower, np.where(np.isfinite(lower), most_paid + cost, np.inf)


def _bounds_along_order(
    policy: Policy, steps: Sequence[Step], levels: Sequence[float], cells: Cells
) -> tuple[Floats, Floats]:
    """Bound an order with thresholds, by taking each step at which some costs would stop it."""
    count = len(cells.chances)
    best, paid = np.full((2, count), policy.give_up), np.zeros((2, count))
    lower, upper = np.full(count, np.inf), np.full(count, -np.inf)
    going = np.ones(count, dtype=bool)  # Whether the worst costs would take the search this far.
    ended = np.zeros((2, *cells.chances.shape), dtype=bool)  # Perhaps, and for sure.
    for step, level in zip([*steps, None], [*levels, math.inf], strict=True):
        stops = going & (best[0] <= level) & (best[0] < np.inf)
        worst = np.minimum(np.where(np.isfinite(best[1]), best[1], cells.highest), level)
        lower = np.where(stops, np.minimum(lower, paid[0] + best[0]), lower)
        upper = np.where(stops, np.maximum(upper, paid[1] + worst), upper)
        going &= (best[1] > level) | (best[1] == np.inf)
        if step is None or not going.any():
            break
        box, limit = step[0], math.inf if step[1] is None else step[1]
        for side in 0, 1:
            costs, prices = cells.costs[side][:, box], cells.prices[side][:, box]
            ends = (prices < limit) | ((prices == limit) & (costs < np.inf))
            np.minimum(best[side], np.where(ends, costs, np.inf), out=best[side])
            paid[side] += np.minimum(prices, limit) * ~ended[side, :, box]
            ended[side, :, box] |= ends
    return lower, np.where(np.isfinite(lower), upper, np.inf)
