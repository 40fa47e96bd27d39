"""Tail events: the rare, dear searches that a log may happen to lack. Intervals allow for them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from ....datasets.logs.scenarios import Floats, ScenarioTable
from ....features.clusters import Clusters
from ....features.estimator import Observations
from ....features.intervals import LASTING, Mean, TailEvent, binomial, difference, extremes
from ....features.samples import independent_scenarios
from ....policies.search.policy import Policy
from ..safeguards import sole_answer_costs
from .searches import Evidence

_MOST_EARLIER, _MOST_REPLAYED = 2000, 200
_LESSER_RISE = 0.4
_UNSEEN_SPELL = 10  # Scenarios.
_BAD = 0.98  # A quantile.
_LEAST_FOR_SPELLS, _FALSE_SPELLS = 15, 0.01  # Scenarios; and the chance of seeing spells in noise.


@dataclass(frozen=True, eq=False)
class Reliability:
    """How the boxes of a log answer and fail. Those of two parts add up.

    Attributes:
        boxes: For each box: the sum of its costs that beat giving up, their number, and the
            number of its probes.
        failing, level: If the log has a time, the share of a scenario's probes that fail, and
            the mean of the others' costs and prices.
        longest: The highest price of a probe that failed, and of one that answered.
        spell: The longest mean spell of high costs in any one box, and how far costs rose in one.
    """

    boxes: Mapping[str, Floats] = field(default_factory=dict)
    failing: Mean = field(default_factory=Mean)
    level: Mean = field(default_factory=Mean)
    longest: tuple[float, ...] = (0.0, 0.0)
    spell: tuple[float, ...] = (1.0, 0.0)

    @classmethod
    def of(cls, table: ScenarioTable, give_up: float, clusters: Clusters) -> Self:
        """Count the answers and failures of a table."""
        useful, tried = table.costs < give_up, ~np.isnan(table.costs)
        sums = table.costs.sum(axis=0, where=useful), useful.sum(axis=0), tried.sum(axis=0)
        boxes = dict(zip(table.boxes, np.column_stack(sums), strict=True))
        prices = np.zeros(tried.shape) if table.prices is None else table.prices
        ends = table.costs == np.inf, np.isfinite(table.costs)
        longest = tuple(float(prices.max(where=end, initial=0)) for end in ends)
        if clusters.moments is None:
            return cls(boxes, longest=longest)
        shares = (tried & ~useful).sum(axis=1) / np.maximum(tried.sum(axis=1), 1)
        levels = (table.costs + prices).sum(axis=1, where=useful) / np.maximum(
            useful.sum(axis=1), 1
        )
        failing, level = (Mean.of(each, table.weights, clusters) for each in (shares, levels))
        return cls(boxes, failing, level, longest, _spell_in(table))

    def __add__(self, other: "Reliability") -> "Reliability":
        names = {**self.boxes, **other.boxes}
        both = {box: self.boxes.get(box, np.zeros(3)) + other.boxes.get(box, 0) for box in names}
        longest = tuple(map(max, self.longest, other.longest))
        spell = tuple(map(max, self.spell, other.spell))
        return Reliability(
            both, self.failing + other.failing, self.level + other.level, longest, spell
        )

    @property
    def timeout(self) -> float:
        """The price at which probes are seen to time out; inf if none is."""
        failed, answered = self.longest
        return failed if failed > answered else math.inf

    @cached_property
    def lasts(self) -> float:
        """For about how many scenarios a good or bad spell of the boxes lasts; 1 if none does."""
        found = max(self.failing.design_effect, self.level.design_effect)
        return found if found >= LASTING else 1.0

    def outage(self, policy: Policy, value: float) -> list[TailEvent]:
        """Return a lasting outage of all the boxes that a policy probes, if failures last.

        A log then holds few independent spells, and may lack this one by luck. But it is no
        likelier than those boxes' own rates of failure allow.
        """
        if (lasts := self.lasts) == 1:
            return []
        probed = {policy.boxes[box] for box, _ in policy.plan.reach}
        spells = [
            (1 - good / tried, tried / lasts)
            for box, (_, good, tried) in self.boxes.items()
            if box in probed and tried
        ]
        # The product of their rates, with the errors of its factors added up on a log scale.
        spells = sorted(spells)[policy.k - 1 :]
        likely = np.array([(rate * count + 0.5) / (count + 1) for rate, count in spells])
        highest = np.array([binomial(rate, count, 0.95).high for rate, count in spells])
        most = likely.prod() * math.exp(math.hypot(*np.log(highest / likely)))
        return [TailEvent(value, lasts=lasts, most=float(most))]


@dataclass(frozen=True, eq=False)
class TailRisks:
    """What tells of tail events besides the searches that are judged.

    Attributes:
        reliability: Of the boxes, in the scenarios that judge and in the earlier ones.
        earlier: More scenarios, without gaps. A policy may have learned from them, since they
            only widen its intervals.
        recurring: Whether a spell among those may come again, rather than belong to a past regime.
    """

    reliability: Reliability
    earlier: Evidence | None = None
    recurring: bool = True

    @classmethod
    def of(
        cls, judging: Reliability, earlier: ScenarioTable | None, give_up: float, recurring: bool
    ) -> Self:
        """Join what the two sets of scenarios tell."""
        if earlier is None:
            return cls(judging)
        evidence = Evidence(earlier)
        if recurring and earlier.times is not None:
            judging += Reliability.of(earlier, give_up, evidence.clusters)
        return cls(judging, evidence, recurring)

    def past(self, policy: Policy) -> Mapping[str, Observations]:
        """Return each measure of a policy in the earlier scenarios, if there are any."""
        earlier = self.earlier
        if earlier is None or (earlier.table.times is None and "memory" in policy.plan.traits):
            return {}
        return earlier.searches(policy).measures

    def of_mean(self, policy: Policy, measure: str, past: Observations | None) -> list[TailEvent]:
        """Return those of one measure: earlier extremes, a wrong answer, giving up, an outage."""
        if measure == "success":  # Its binomial interval allows for single failures.
            return self._spells(past) + self.reliability.outage(policy, 1.0)
        found, lasts = self._extremes(past), self.reliability.lasts
        found += self._spells(past) + self.steady_spells(past)
        found += self.first_box_turns_bad(policy, measure)
        is_spending = measure in ("paid", "wait", "paid+wait")
        if not is_spending and policy.hidden and not policy.hidden.graded:
            found.append(TailEvent(policy.hidden.wrong, lasts=lasts))
        if is_spending or math.isinf(policy.give_up):
            return found
        # A plan with every safeguard gives up only where no box serves. Fitting cannot hide such
        # scenarios, so the earlier ones count as evidence too.
        safe = measure == "total" and past and (self._sole_answers(policy) < policy.give_up).all()
        value = policy.k * policy.give_up
        giving_up = TailEvent(value, among=self._count if safe else 0)
        return [*found, giving_up, *self.reliability.outage(policy, value)]

    def steady_spells(self, seen: Observations | None) -> list[TailEvent]:
        """If the boxes have spells, return those in which a usual or a bad search is the rule."""
        lasts = self.reliability.lasts
        if seen is None or lasts == 1 or not len(values := seen.values[seen.served > 0]):
            return []
        levels = np.quantile(values, [0.5, _BAD]).tolist()
        return [TailEvent(level, 0, self._count, lasts) for level in levels]

    def of_saving(
        self, policy: Policy, other: Policy, measure: str, past: Observations | None
    ) -> list[TailEvent]:
        """Return those of one policy's saving over another, which was ``past`` earlier."""
        # Doubting the earlier mean too would hide nearly every gain that follows a change.
        spells = self._spells(past, doubted=False)
        if measure != "total":
            return spells
        known = {*policy.boxes, *other.boxes}
        gaps = difference(self._sole_answers(other, known), self._sole_answers(policy, known))
        ends = gaps.min(initial=0), gaps.max(initial=0)
        return (
            [TailEvent(float(e)) for e in ends if e and np.isfinite(e)]
            + self._extremes(past)
            + spells
        )

    @property
    def _count(self) -> float:
        return 0.0 if self.earlier is None else independent_scenarios(self.earlier.table)

    def _extremes(self, past: Observations | None) -> list[TailEvent]:
        return [] if past is None else extremes(past.values, self._count)

    def _spells(self, past: Observations | None, doubted: bool = True) -> list[TailEvent]:
        earlier = self.earlier
        if past is None or earlier is None or earlier.table.times is None or not self.recurring:
            return []
        rows = np.isfinite(past.values)
        mean = Mean.of(past.values[rows], earlier.table.weights[rows], earlier.clusters[rows])
        return mean.spells(doubted)

    def first_box_turns_bad(self, policy: Policy, measure: str) -> list[TailEvent]:
        """If the log has a time, return spells in which the first box fares as badly as any did.

        A fit leans on the box that happened to have no bad spell. A plan that then goes on to
        other boxes loses little by these. A target on the cost allows for them even in a log that
        shows no spell at all, since going on is nearly free.
        """
        lasts = max(self.reliability.lasts, self.reliability.spell[0])
        if measure == "cost":
            lasts = max(lasts, _UNSEEN_SPELL)
        elif measure != "total" or lasts == 1:
            return []
        if self.earlier is None or policy.hidden or not policy.plan.reach:
            return []
        if (table := self.earlier.table).times is None:
            return []
        first = np.array(table.boxes) == policy.boxes[policy.plan.reach[0][0]]
        sample, found = table.take(np.arange(0, len(table), len(table) // _MOST_REPLAYED + 1)), []
        for rise in self._rises:
            worse = Evidence(replace(sample, costs=sample.costs + np.where(first, rise, 0)))
            seen = worse.searches(policy).measures[measure]
            if len(values := seen.values[seen.served > 0]):
                found.append(TailEvent(float(values.mean()), 0, self._count, lasts))
        return found

    @cached_property
    def _rises(self) -> list[float]:
        """What a bad spell may add to a box's costs; inf for an outage."""
        assert self.earlier is not None
        answers = (costs[np.isfinite(costs)] for costs in self.earlier.table.costs.T)
        steepest = max([self.reliability.spell[1], *map(_range_of, answers)])
        # A plan may go on after a steep rise, and settle for a lesser one.
        rises = [steepest, _LESSER_RISE * steepest] if steepest else []
        return [*rises, math.inf] if self.reliability.failing.design_effect >= LASTING else rises

    def _sole_answers(self, policy: Policy, among: set[str] | None = None) -> Floats:
        """Return the cost chosen where each box alone answers. One that it lacks is missed."""
        among, boxes = among or set(policy.boxes), self.reliability.boxes.items()
        answers = {box: total / good for box, (total, good, _) in boxes if good and box in among}
        own = np.array([answers.get(box, np.inf) for box in policy.boxes])
        terms = policy.give_up, policy.basis, policy.cap, self.reliability.timeout
        costs = sole_answer_costs(policy.plan, np.array(policy.prices), own, *terms)
        by_box = dict(zip(policy.boxes, costs, strict=True))
        return np.array([by_box.get(box, policy.k * policy.give_up) for box in answers])


def _spell_in(table: ScenarioTable) -> tuple[float, float]:
    """Return ``Reliability.spell``. Each box counts alone, as the mean can drown its spells."""
    assert table.times is not None
    recent = table.costs[np.argsort(table.times, kind="stable")[-_MOST_EARLIER:]]
    length, rise = 1.0, 0.0
    for costs in (each[np.isfinite(each)] for each in recent.T):
        if len(costs) < _LEAST_FOR_SPELLS:
            continue
        smooth = np.median(sliding_window_view(np.pad(costs, 2, "edge"), 5), axis=1)
        is_high = costs > (middle := (smooth.min() + smooth.max()) / 2)
        gaps = is_high - is_high.mean()
        bar = -ndtri(_FALSE_SPELLS / len(table.boxes)) / math.sqrt(len(costs))
        if gaps[1:] @ gaps[:-1] > bar * (gaps @ gaps):
            high = smooth > middle
            length = max(length, high.sum() / max((high[:-1] & ~high[1:]).sum(), 1))
            rise = max(rise, _range_of(costs))
    return float(length), rise


def _range_of(costs: Floats) -> float:
    """Return how far a box's bad costs lie above its good ones."""
    return float(np.ptp(np.quantile(costs, [1 - _BAD, _BAD]))) if len(costs) else 0.0


def without_gaps(table: ScenarioTable) -> ScenarioTable | None:
    """Return a sample of the scenarios in which every box was tried, if there are any."""
    whole = np.arange(len(table))
    whole = whole[~np.isnan(table.costs).any(axis=1)] if table.has_gaps else whole
    return table.take(whole[:: len(whole) // _MOST_EARLIER + 1]) if len(whole) else None
