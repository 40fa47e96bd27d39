"""The paired test that a challenger must pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from statistics import fmean
from typing import Any, Self, cast

from scipy.special import ndtri

from ....datasets.logs.scenarios import ScenarioTable
from ....features.intervals import Interval, binomial, two_sided
from ....features.samples import independent_scenarios
from ....learners.search.settings import Settings
from ....policies.common.words import counted, figure
from ....policies.search.policy import Policy
from ....policies.search.timing import Timing
from ..evaluation.assessment import assess
from ..evaluation.results import Assessment, Attained, Evaluation
from .options import Gating
from .rivals import Challenger

_HANDICAP = 0.02  # Of the total: what a fold's challenger may lose by having less of the log.
_MEANS = (
    "champion", "challenger", "gain", "min_gain", "served_gain", "champion_gave_up",
    "challenger_gave_up",
)  # fmt: skip
_MOST_TIMES_MORE = 1000

Ruling = tuple[bool, str]  # Whether the challenger passes, and the words for why.


@dataclass(frozen=True)
class Comparison:
    """The figures of a test.

    Attributes:
        champion, challenger: Mean totals in the user's sign, each where it finds a box. With a
            target, these and the gain are in its aim, such as the price.
        gain: By how much the challenger is better, where both find one.
        low, high: One-sided bounds on the gain, each at ``confidence``.
        served_gain: The further share of scenarios in which the challenger finds a box.
        worst_loss: The most that it loses in an earlier scenario, or by skipping a safeguard.
        champion_gave_up, challenger_gave_up: The shares of searches that choose no box; NaN if a
            partial log cannot show all of that side's searches.
    """

    scenarios: int
    champion: float
    challenger: float
    gain: float
    low: float
    high: float
    confidence: float
    min_gain: float
    served_gain: float
    worst_loss: float
    champion_gave_up: float
    challenger_gave_up: float

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """Read one from a decision's file, where NaN is null and an infinity is text."""
        figures = {
            name: math.nan if value is None else float(value) for name, value in data.items()
        }
        return cls(int(figures.pop("scenarios")), **figures)

    def exceeds(self, gain: float) -> bool:
        """Whether a gain is above ``min_gain``, and not by rounding alone."""
        return gain > self.min_gain + 1e-12 * abs(self.challenger)

    @property
    def lead(self) -> float:
        """By about how many standard errors the gain exceeds ``min_gain``; 0 if it does not."""
        ahead, doubt = self.gain - self.min_gain, self.gain - self.low
        return float(ndtri(self.confidence) * ahead / max(doubt, 1e-9 * ahead) if ahead > 0 else 0)

    def after(self, record: "Comparison") -> Self:
        """Add an earlier test on other scenarios. Independent errors add by their squares."""
        count = self.scenarios + record.scenarios
        now, then = self.scenarios / count, record.scenarios / count
        means = {name: now * getattr(self, name) + then * getattr(record, name) for name in _MEANS}
        # The record's bounds are restated at this test's confidence.
        then *= ndtri(self.confidence) / max(ndtri(record.confidence), 1e-9)
        below = math.hypot(now * (self.gain - self.low), then * (record.gain - record.low))
        above = math.hypot(now * (self.high - self.gain), then * (record.high - record.gain))
        low, high = means["gain"] - below, means["gain"] + above
        return replace(self, scenarios=count, low=low, high=high, **means)


@dataclass(frozen=True)
class Verdict:
    """Whether a challenger passed, why, and on what figures. ``new_terms`` means out of fold."""

    passed: bool
    reason: str
    comparison: Comparison | None = None
    challenger: Challenger | None = None
    new_terms: bool = False

    @classmethod
    def of(cls, found: Comparison, tested_on: str, ruling: Ruling | None = None) -> Self:
        """Judge by the totals unless there is a ``ruling``, and say how often each side gave up."""
        passed, reason = ruling or _on_totals(found)
        reason = f"On {tested_on}, {reason}."
        new, old = found.challenger_gave_up, found.champion_gave_up
        if new + old > 0:  # Not if either is unknown.
            reason += (
                f" The challenger gave up in {new:.1%} of them, and the champion in {old:.1%}."
            )
        return cls(passed, reason, found)

    def noting(self, note: str) -> Self:
        """Add a sentence, if there is one, to the reason."""
        return replace(self, reason=f"{self.reason} {note}".strip())

    @property
    def rank(self) -> tuple[bool, float]:
        """Higher is nearer to a promotion."""
        return self.passed, self.comparison.lead if self.comparison else 0.0


@dataclass(frozen=True)
class Gate:
    """A champion, and the terms on which it is replaced.

    Attributes:
        unobserved: Whether a box that the log lacks was untried, rather than gone.
        miss: The champion's figures, if it clearly misses the target.
        tests: How often the challenger has been tested, this time included.
    """

    champion: Policy
    options: Gating
    unobserved: bool = False
    miss: Attained | None = None
    tests: int = 1

    @property
    def confidence(self) -> float:
        """That of each bound. Every test is a chance to pass by luck, so later ones ask more."""
        return round(1 - (1 - self.options.confidence) / self.tests, 15)

    def held_to(self, settings: Settings, new: ScenarioTable) -> Self:
        """Put the champion on these terms, and check its targets on all its new scenarios."""
        champion, timing = self.champion, self.champion.timing
        if settings.is_timed:
            has_latencies = new.latencies is not None and not champion.pays_time
            timing = replace(
                timing or Timing(latencies=(0.0,) * len(champion.boxes) * has_latencies),
                time_cost=settings.time_cost or 0.0,
                deadline=settings.deadline or math.inf,
                max_latency=settings.max_latency,
                latency_quantile=settings.latency_quantile,
            )
        champion = replace(
            champion, give_up_cost=settings.give_up_cost, target=settings.target, timing=timing
        )
        gate = replace(self, champion=champion)
        if not (settings.target or settings.max_latency):
            return gate
        found = self._assess({"champion": champion}, new).evaluations["champion"]
        targets = self._targets(found, champion, new)
        return replace(gate, miss=next((t for t in targets if t["clear"] and not t["met"]), None))

    def compare(
        self,
        challenger: Policy,
        test: ScenarioTable,
        earlier: ScenarioTable | None = None,
        record: Comparison | None = None,
    ) -> Verdict:
        """Test whether the challenger gains more than ``options.min_gain``.

        Both have the challenger's give-up cost and target, and pay the log's prices. On a partial
        log, the bounds allow for all that the untried boxes might have shown.

        Args:
            earlier: Other scenarios from the same distribution, in which to look for rare losses.
            record: Its tests on other scenarios, to add to this one.
        """
        found, attained = self.measure(challenger, test, earlier)
        found = found.after(record) if record else found
        independent = found.scenarios if test.groups is None else len(set(test.groups))
        ruling = self._on_targets(attained, found) or _on_service(challenger, found, independent)
        return Verdict.of(found, counted(found.scenarios, "new scenario"), ruling)

    def cross_validate(
        self,
        folds: Sequence[tuple[Policy, ScenarioTable]],
        presumed: bool,
        fitted: Comparison | None,
    ) -> Verdict:
        """Test challengers on their folds, against a champion that was learned on other terms.

        Such a champion has no claim to the benefit of the doubt, so ten times the usual error is
        allowed, up to an even chance. If it is ``presumed`` worse, it must win clearly to stay,
        and by more than the challenger gains from being ``fitted`` to the scenarios of the test.
        """
        parts, targets = zip(*(self.measure(*fold) for fold in folds), strict=True)
        found, sizes = reduce(Comparison.after, parts), [part.scenarios for part in parts]
        pooled = [_pooled(each, sizes) for each in zip(*targets, strict=True)]
        ruling = self._on_targets(pooled, found) or _on_service(folds[0][0], found, found.scenarios)
        change = f"{'gained' if found.gain >= 0 else 'lost'} {figure(abs(found.gain))} a search"
        if not ruling and not found.exceeds(found.low):
            flattery = max(fitted.gain - found.gain, 0) if fitted else 0.0
            lenient = max(1 - 10 * (1 - self.confidence), 0.5)
            if found.exceeds(found.gain) and found.lead >= ndtri(lenient):
                ruling = True, f"the challenger {change}, though that may be by chance"
            elif presumed and found.high + flattery >= -_HANDICAP * abs(found.champion):
                ruling = True, f"the challenger {change}, and is not clearly worse"
        return Verdict.of(found, f"{counted(found.scenarios, 'scenario')}, out of fold", ruling)

    def measure(
        self, challenger: Policy, test: ScenarioTable, earlier: ScenarioTable | None = None
    ) -> tuple[Comparison, list[Attained]]:
        """Compare the two on some scenarios, and say how the challenger does on its targets."""
        give_up, target = challenger.give_up_cost, challenger.target
        rival = replace(self.champion, give_up_cost=give_up, target=target)
        found = self._assess({"challenger": challenger, "champion": rival}, test, earlier)
        old, new = found.evaluations["champion"], found.evaluations["challenger"]
        saving = found.savings["champion"]
        comparison = Comparison(
            scenarios=len(test),
            champion=old._score,
            challenger=new._score,
            gain=saving.mean,
            low=saving.low,
            high=saving.high,
            confidence=self.confidence,
            min_gain=self.options.gain_to_exceed(old._score),
            served_gain=old.unserved - new.unserved,
            worst_loss=found.worst_losses["champion"],
            champion_gave_up=old.gave_up if old.coverage in (None, 1) else math.nan,
            challenger_gave_up=new.gave_up if new.coverage in (None, 1) else math.nan,
        )
        return comparison, self._targets(new, challenger, test)

    def _assess(
        self, policies: dict[str, Policy], test: ScenarioTable, earlier: ScenarioTable | None = None
    ) -> Assessment:
        level = two_sided(self.confidence)
        return assess(policies, test, confidence=level, unobserved=self.unobserved, earlier=earlier)

    def _targets(self, found: Evaluation, policy: Policy, table: ScenarioTable) -> list[Attained]:
        """Return how a policy does on its target, and on the share of searches that are in time."""
        targets = [found.target] if found.target else []
        if targets and _is_paced(policy):  # Only a clear miss then counts.
            targets[0] = {**targets[0], "met": targets[0]["met"] or not targets[0]["clear"]}
        if found.late is not None and policy.timing is not None:
            wanted, level = policy.timing.latency_quantile, two_sided(self.confidence)
            share = binomial(1 - found.late, independent_scenarios(table), level)
            met, clear = share.mean >= wanted, not share.low <= wanted <= share.high
            own = {"option": "latency_quantile", "level": wanted, "met": met, "clear": clear}
            targets.append(cast(Attained, own | vars(share)))
        return targets

    def _on_targets(self, attained: Sequence[Attained], found: Comparison) -> Ruling | None:
        """Keeping a target comes before the price. The challenger has passed one test already."""
        miss = self.miss
        # A paced hedge overspends by going on after failures. Giving up instead is no remedy.
        if miss and miss["option"] == "max_price" and _is_paced(self.champion):
            is_remedy = found.served_gain > -1e-9 and attained[0]["mean"] < miss["mean"]
            miss = miss if is_remedy else None
        for new in sorted(attained, key=lambda each: each["met"]):
            target, own = f"the target {new['option']}={new['level']:.10g}", figure(new["mean"])
            target += " for max_latency" * (new["option"] == "latency_quantile")
            old = miss and miss["option"] == new["option"] and figure(miss["mean"])
            if not new["met"]:
                also = f", as did the champion with {old}" if old else ""
                return False, f"the challenger missed {target}, with {own}{also}"
            if old:
                missed = f"the champion clearly missed {target}, with {old}"
                return True, f"{missed}, and the challenger met it with {own}"
        return None


def _is_paced(policy: Policy) -> bool:
    """Whether a policy keeps its price by pacing its hedges, and so was never tested for it."""
    return "scenarios" not in policy.training.get("confirmation", {"scenarios": 0})


def _pooled(folds: Sequence[Attained], sizes: Sequence[int]) -> Attained:
    """Return how challengers do on a target, over all their folds."""
    margins = [abs(each["mean"] - each["level"]) * (1 if each["met"] else -1) for each in folds]
    mean = fmean([each["mean"] for each in folds], sizes)
    return {**folds[0], "mean": mean, "met": fmean(margins, sizes) >= 0}


def _on_service(challenger: Policy, found: Comparison, independent: int) -> Ruling | None:
    """Without a give-up cost, a search that finds no box costs inf, so finding one comes first."""
    if (target := challenger.target) and "success" in (target.measure, target.aim):
        return None
    more = f"found a box in {abs(found.served_gain):.1%} more of them"
    if found.served_gain < -1e-9:
        return False, f"the champion {more}"
    if 0.5 ** round(found.served_gain * independent) < 1 - found.confidence:  # A sign test.
        return True, f"the challenger {more}"
    return None


def _on_totals(found: Comparison) -> Ruling:
    if math.isnan(found.gain):
        return False, "there was none in which both found a box, so nothing to compare"
    if found.gain == 0:
        return False, "the challenger did exactly as well as the champion"
    if found.gain < 0:
        return False, f"the challenger lost {figure(-found.gain)} a search to the champion"
    gained = f"the challenger gained {figure(found.gain)} a search"
    sure = f"{found.confidence * 100:.5g}% confidence"
    if found.exceeds(found.low):
        return True, f"{gained}, and at least {figure(found.low)} at {sure}"
    reason = (
        f"{gained}, but at {sure} that may be as little as {figure(found.low)}, "
        f"and it must exceed {figure(found.min_gain)}"
    )
    if found.gain * found.scenarios <= found.worst_loss:
        reason += (
            f". It can lose {figure(found.worst_loss)} in one search, which would undo the gain"
        )
    bar = found.min_gain
    margin = Interval(found.gain - bar, found.low - bar, found.high - bar)
    more = margin.more_to_settle(found.scenarios) if margin.mean > 0 else None
    # So wide a margin comes from what the log cannot show, and more of the same leaves it.
    if more and more < _MOST_TIMES_MORE * found.scenarios:
        reason += f". A test on about {more:,} more scenarios would settle it"
    return False, reason
