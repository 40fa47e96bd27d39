"""Partial-identification bounds on the searches that a partial log cannot replay.

Filling the gaps with the lowest and the highest cost would give no bounds: a cost just above a
threshold sends a search on, to a total that may be better or worse than either.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ....datasets.logs.scenarios import Bools, Floats, Ints, ScenarioTable
from ....features.partial import cut_by_latency, probe_chances
from ....policies.search.plans import ByContext, Lagrangian, Mixture, Plan
from ....policies.search.policy import Policy
from ....policies.search.state import Step
from ....policies.search.timing import EARLY
from ..replay.mixture import worth
from ..replay.outcomes import Outcomes, as_seen_by, scenario_seeds, settle
from ..replay.plans import routed
from ..waiting import filled_latencies

_REPLIES = "answers", "signals", "replies"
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
        longest_cut: For each box, the greatest price of a probe that was cut off and never run to
            its end, or -inf.
    """

    lowest: float
    highest: float
    fails: bool
    prices: Floats
    longest_cut: Floats

    @classmethod
    def of(cls, table: ScenarioTable) -> Self:
        """Return the extent of what the table holds."""
        finite, offered = np.isfinite(table.costs), table.absent is None or ~table.absent
        prices = np.full((2, len(table.boxes)), np.nan)
        if table.prices is not None:
            paid = table.prices if table.absent is None else np.where(offered, table.prices, np.nan)
            prices = np.stack([np.fmin.reduce(paid), np.fmax.reduce(paid)])
        ends = [0.0, table.hidden.wrong] if table.hidden and not table.hidden.graded else []
        cut = np.isnan(table.costs) & (limits_of(table) > 0)
        took = limits_of(table) if table.prices is None else table.prices
        return cls(
            float(table.costs.min(initial=min(ends, default=np.inf), where=finite)),
            float(table.costs.max(initial=max(ends, default=-np.inf), where=finite)),
            bool(((table.costs == np.inf) & offered).any()),
            prices,
            took.max(axis=0, initial=-np.inf, where=cut),
        )

    def __add__(self, other: "Extent") -> "Extent":
        least = np.fmin(self.prices[0], other.prices[0])
        return Extent(
            min(self.lowest, other.lowest),
            max(self.highest, other.highest),
            self.fails or other.fails,
            np.stack([least, np.fmax(self.prices[1], other.prices[1])]),
            np.maximum(self.longest_cut, other.longest_cut),
        )

    @property
    def endless(self) -> Bools:
        """For each box, whether some probe of it was cut off and never run to its end."""
        return self.longest_cut > -np.inf

    def prices_for(self, policy: Policy, table: ScenarioTable) -> Floats:
        """Return the range of each box's price, which goes on if its longest run was cut off.

        It then ends at the cutoff or else at ten times that run, and not before the give-up cost.
        """
        least, most = self.prices
        cutoff = table.cutoff or policy.training.get("cutoff")
        beyond = cutoff or np.maximum(10 * most, np.nan_to_num(policy.give_up, posinf=0))
        is_open = (self.longest_cut >= most) & (not cut_by_latency(table))
        return np.stack([least, np.where(is_open, np.maximum(most, beyond), most)])


@dataclass(frozen=True, eq=False)
class Cells:
    """A partial log in one policy's boxes. Each pair is a least and a greatest possible value.

    Attributes:
        unknown: Where the log has no cost.
        guessed: The log with a guess in each gap.
        chances: How likely each cell was to be observed; 0 for those that were not.
        limits: The time that each probe was seen to outlast without any exploration, or 0.
        costs, prices: The bounds on each cell.
        highest: The highest cost of any answer.
        longest: The longest that each probe may take.
    """

    unknown: Bools
    guessed: ScenarioTable
    chances: Floats
    limits: Floats
    costs: tuple[Floats, Floats]
    prices: tuple[Floats, Floats]
    highest: float
    longest: Floats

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
        ranges = arranged(extent.prices_for(policy, table), np.nan)
        ranges = np.where(np.isnan(ranges), policy.prices, ranges)
        prices = as_seen_by(policy, guess).prices
        prices = np.where(np.isnan(prices), ranges[1], prices)
        outlasted, latencies = np.nextafter(limits, np.inf) * (limits > 0), None
        least = np.maximum(ranges[0], outlasted * (not cut_by_latency(table)))
        prices = np.where(untried, np.maximum(prices, least), prices)
        longest = most = np.where(untried, np.maximum(ranges[1], least), prices)
        if policy.timing and policy.timing.latencies and guess.latencies is not None:
            latencies = arranged(filled_latencies(guess), np.array(policy.timing.latencies))
            latencies = np.where(untried, np.maximum(latencies, outlasted), latencies)
            longest = np.where(untried, latencies.max(axis=0), latencies)
        replies = {n: v[:, columns] for n in _REPLIES if (v := getattr(guess, n)) is not None}
        worst = np.where(arranged(extent.endless[None], 0) + extent.fails, np.inf, extent.highest)
        return cls(
            unknown,
            replace(
                guess,
                boxes=policy.boxes,
                costs=arranged(guess.costs, typical),
                prices=prices,
                latencies=latencies,
                usage={},
                **replies,
                absent=None if guess.absent is None else arranged(guess.absent, 0) > 0,
            ),
            chances,
            limits,
            (np.where(unknown, extent.lowest, costs), np.where(unknown, worst, costs)),
            (np.where(untried, least, prices), most),
            float(costs.max(initial=extent.highest, where=np.isfinite(costs))),
            longest,
        )


@dataclass(frozen=True, eq=False)
class Path:
    """Where each search went, and where it stood on first needing a cell that the log lacks.

    Attributes:
        chances: The least chance of any cell needed. One draw decides all of a search's
            exploration, so that is the chance of observing them all.
        chances_before, paid_before: That chance, and the prices paid, on reaching the gap.
        seen_at_worst: What the search has seen if the probe of the gap shows the worst it can.
        least_next: The least that the probe of the gap may cost.
        waits, least_waits: If time plays a part: the wait, and the least that the log shows of it.
    """

    paid: Floats
    probes: Floats
    chances: Floats
    seen_at_worst: Floats
    chances_before: Floats
    paid_before: Floats
    least_next: Floats
    waits: Floats
    least_waits: Floats

    @classmethod
    def of(cls, policy: Policy, cells: Cells, outcomes: Outcomes) -> Self:
        """Follow the trace of a replay on the guessed log."""
        count, width = cells.chances.shape
        paid, probes, paid_before, least_next, waits, least_waits = np.zeros((6, count))
        seen, seen_at_worst = np.full((2, count, width), np.inf)
        chances, chances_before = np.ones((2, count))
        for step in outcomes.trace or ():
            rows, box = step.rows, step.box
            paid[rows] += step.prices
            probes[rows] += 1
            seen[rows, box] = step.costs
            starts, ran = step.spans or (np.zeros(len(rows)), step.limits)
            # A probe that is cancelled needs only to have outlasted that.
            outlasts = cells.limits[rows, box] >= ran * (EARLY if step.spans else 1)
            outlasts &= not step.spans or step.costs == np.inf
            known = np.where(outlasts, 1.0, cells.chances[rows, box])
            first = (chances[rows] > 0) & (known == 0)
            gap, limits = rows[first], step.limits[first]
            if step.spans:
                waits[rows], least_waits[gap] = np.maximum(waits[rows], starts + ran), starts[first]
            least_next[gap] = np.minimum(cells.prices[0][gap, box], limits)
            seen_at_worst[gap, box] = np.where(limits < np.inf, np.inf, cells.costs[1][gap, box])
            chances[rows] = np.minimum(chances[rows], known)
            held = rows[chances[rows] > 0]
            paid_before[held], seen_at_worst[held, box] = paid[held], seen[held, box]
            chances_before[held] = chances[held]
        if policy.timing is not None:  # What came after the gap opened may not have come in time.
            seen_at_worst[chances == 0] = np.inf
            if policy.pays_time:
                paid, paid_before = outcomes.drawn[1] - outcomes.context_paid, least_waits
                waits, least_next = outcomes.drawn[1], np.zeros(count)
        at_gap = seen_at_worst, chances_before, paid_before, least_next
        path = cls(paid, probes, chances, *at_gap, waits, least_waits)
        return path._asking(policy, cells, outcomes.context_paid)._judged(policy, cells, outcomes)

    def _judged(self, policy: Policy, cells: Cells, outcomes: Outcomes) -> Self:
        """Count a cascade's search as not held if the answer that it returns has no verdict.

        Verdicts then go with what the logging policy chose, so exploration stands for nothing.
        """
        if policy.hidden is None:
            return self
        chosen = np.arange(len(self.chances)), outcomes.choices
        unjudged = (outcomes.choices >= 0) & cells.unknown[chosen] & (self.chances > 0)
        if not unjudged.any():
            return self
        return replace(self, chances=np.where(unjudged | (self.chances < 1), 0.0, self.chances))

    def _asking(self, policy: Policy, cells: Cells, context_paid: Floats) -> Self:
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


def bounds_of(policy: Policy, cells: Cells, path: Path, seed: int) -> Floats:
    """Return the least and the most of each search's total, price, cost, failure and wait."""
    bounds = _after_gap(policy, cells, path)
    if policy.basis is None and policy.cap is None and policy.timing is None:
        rows, plain = np.flatnonzero(path.chances == 0), Lagrangian(1.0, math.inf, policy.give_up)
        for plan, terms, some in _leaves(policy, policy.plan, plain, rows, cells.guessed, seed):
            if len(some) and (levels := plan.thresholds) is not None:
                bounds[:, :4, some] = _along_order(policy, plan.reach, levels, terms, cells, some)
    return bounds


def _leaves(
    policy: Policy, plan: Plan, terms: Lagrangian, rows: Ints, table: ScenarioTable, seed: int
) -> Iterator[tuple[Plan, Lagrangian, Ints]]:
    """Yield each plan that a draw or the context picks before the first probe, with its rows."""
    if isinstance(plan, Mixture):
        drawn = plan.drawn(scenario_seeds(table, seed)[rows])
        for place, part in enumerate(plan.parts):
            own = part.lagrangian or terms
            yield from _leaves(policy, part.plan, own, rows[drawn == place], table, seed)
    elif isinstance(plan, ByContext):
        for leaf, some in routed(plan, as_seen_by(policy, table).context, rows):
            yield leaf, terms, some
    else:
        yield plan, terms, rows


def _after_gap(policy: Policy, cells: Cells, path: Path) -> Floats:
    """Bound any policy: at best the next probe ends it ideally; at worst it probes all in vain."""
    least_paid, most_paid = path.paid_before + path.least_next, np.zeros(len(path.paid))
    longest, timing = np.zeros(len(path.paid)), policy.timing
    for box, limit in policy.plan.reach:
        took = np.minimum(cells.longest[:, box], math.inf if limit is None else limit)
        most_paid += cells.prices[1][:, box] if timing and timing.latencies else took
        longest += took
    problem = as_seen_by(policy, cells.guessed)
    if problem.priced is not None:
        places = [policy.context_steps.index(step) for step in policy.asked_steps]
        most_paid += problem.priced.prices[:, places].sum(axis=1)
    if policy.cap is not None and policy.cap.cuts:
        most_paid = np.minimum(most_paid, policy.cap.amount)
    # A timetable may also stand idle, which the replay's own wait allows for.
    longest = np.maximum(np.minimum(longest, timing.deadline if timing else 0), path.waits)
    if timing and not timing.latencies:
        longest = most_paid = np.maximum(np.minimum(most_paid, timing.deadline), path.waits)
    best, ideal = settle(policy, cells.costs[0])
    worst, sure = settle(policy, path.seen_at_worst)
    must_fail, may_fail = ideal.sum(axis=1) < policy.k, sure.sum(axis=1) < policy.k
    if policy.hidden is not None:  # It may choose the worst answer, or none.
        give_up = policy.give_up if math.isfinite(policy.give_up) else -math.inf
        worst, may_fail = np.full(len(best), max(cells.highest, give_up)), np.ones(len(best), bool)
    worst = np.where(np.isinf(worst) & np.isfinite(best), policy.k * cells.highest, worst)
    sides = (least_paid, best, must_fail, path.least_waits), (most_paid, worst, may_fail, longest)
    rate = timing.time_cost if timing else 0.0
    return np.array([(side[0] + side[1] + rate * side[3], *side) for side in sides])


def _along_order(
    policy: Policy,
    steps: Sequence[Step],
    levels: Sequence[float],
    terms: Lagrangian,
    cells: Cells,
    rows: Ints,
) -> Floats:
    """Bound an order with thresholds, by taking each step at which some costs would stop it."""
    count, give_up = len(rows), policy.give_up
    best, paid = np.full((2, count), np.inf), np.zeros((2, count))  # At best, and at worst.
    lower, upper = np.full((4, count), np.inf), np.full((4, count), -np.inf)
    going = np.ones(count, dtype=bool)  # Whether the worst costs would take the search this far.
    ended = np.zeros((2, count, len(policy.boxes)), dtype=bool)  # Perhaps, and for sure.
    for step, level in zip([*steps, None], [*levels, math.inf], strict=True):
        seen = np.minimum(worth(terms, best), terms.give_up)
        content = ((seen <= level) & (seen < np.inf)) | (step is None)
        stops, fails = going & content[0], (best > give_up) | (best == np.inf)
        least, most = np.minimum(best, give_up)
        if step is not None and (level < terms.give_up or terms.give_up == math.inf):
            highest = min(cells.highest, level / terms.rate if terms.rate else math.inf)
            most, fails[1] = np.minimum(most, highest), False  # Only an answer stops it here.
        most = np.where(np.isinf(most), cells.highest, most)
        chosen = np.array([least, most])
        ends = np.array([paid + chosen, paid, chosen, fails])
        lower = np.where(stops, np.minimum(lower, ends[:, 0]), lower)
        upper = np.where(stops, np.maximum(upper, ends[:, 1]), upper)
        going &= ~content[1]
        if step is None or not going.any():
            break
        box, limit = step[0], math.inf if step[1] is None else step[1]
        for side in 0, 1:
            costs, prices = cells.costs[side][rows, box], cells.prices[side][rows, box]
            done = (prices < limit) | ((prices == limit) & (costs < np.inf))
            np.minimum(best[side], np.where(done, costs, np.inf), out=best[side])
            paid[side] += np.minimum(prices, limit) * ~ended[side, :, box]
            ended[side, :, box] |= done
    return np.array([lower, np.where(np.isfinite(lower), upper, np.inf)])
