"""How far along a path of plans a target still holds, by a test on scenarios that are new to it.

The path is fixed before the test, and runs from the safest plan through every mixture of
neighbours. It is followed while the confidence bound keeps within the target. To end beyond the
target, the test must then have erred at the first point that truly misses it, so the whole
procedure errs no more often than one test does: this is fixed-sequence testing.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypedDict

from ....features.estimator import Estimate, Observations
from ....features.intervals import Interval, binomial, two_sided
from ....features.samples import independent_scenarios
from ....policies.common.options import both
from ....policies.common.words import counted, figure
from ....policies.search.plans import Mixture, Part
from ....policies.search.policy import Policy
from ....policies.search.target import Target
from ..estimation.scorecard import internal, limit_of
from ..estimation.searches import Evidence
from ..estimation.tail_risks import TailRisks
from ..settings import UnmetTarget

_SHARES = 10_000  # A mixture's shares are multiples of one over this.
# Only a share's interval is exact. The test allows itself less error with any other, and less again
# with one from a few long spells.
_IF_APPROXIMATE, _IF_LASTING = 1 / 2, 1 / 3
_Seen = tuple[Observations, Observations]  # A plan's measure in the test, and in the fit.


class Confirmation(TypedDict):
    """The test of a target: its scenarios, and their mean and bound in the user's sign."""

    scenarios: int
    mean: float
    bound: float


def is_confirmed(policy: Policy) -> bool:
    """Whether a policy passed the test of its target, if it has one."""
    if (target := policy.target) is None:
        return True
    bound = internal(target.measure, policy.training["confirmation"]["bound"], policy.sign)
    return bound <= limit_of(target, policy.sign) + 1e-15


@dataclass(frozen=True, eq=False)
class Point:
    """A plan of a Pareto path, with its measures on scenarios that it was fitted to."""

    part: Part
    fitted: Mapping[str, Observations]


@dataclass(frozen=True, eq=False)
class TargetTest:
    """A target, and the scenarios to test it on.

    Attributes:
        blank: The policy that is to hold the plan.
        part: The share of the log that these scenarios are.
    """

    blank: Policy
    target: Target
    evidence: Evidence
    tail_events: TailRisks
    part: float

    def passed(self, points: Sequence[Point], insist: bool = True) -> tuple[Mixture, Confirmation]:
        """Return the boldest plan that keeps the target, among these, which rise in price.

        Args:
            insist: If false, the safest plan is returned even if it fails the test.
        """
        limit = limit_of(self.target, self.blank.sign)
        safe, *rest = points if self.target.measure == "paid" else points[::-1]
        tested = self._observed(safe)
        found = self._interval(Mixture((safe.part,)), *tested)
        if not found.high <= limit:
            if insist:
                raise UnmetTarget(self._refusal(found, limit))
            rest = []
        for bold in rest:
            further = self._observed(bold)
            if not (beyond := self._interval(Mixture((bold.part,)), *further)).high <= limit:
                return self._between((safe.part, bold.part), (tested, further), found, limit)
            safe, tested, found = bold, further, beyond
        return Mixture((safe.part,)), self._confirmation(found)

    def _between(
        self, ends: tuple[Part, Part], seen: tuple[_Seen, _Seen], found: Interval, limit: float
    ) -> tuple[Mixture, Confirmation]:
        """Find the greatest share of the bold end that passes, given that the safe one does."""

        def mixed(bold: int) -> Mixture:
            shares = zip(ends, (_SHARES - bold, bold), strict=True)
            parts = [replace(part, share=count / _SHARES) for part, count in shares if count]
            return Mixture(tuple(sorted(parts, key=lambda part: -part.share)))

        passes, fails = 0, _SHARES
        while fails - passes > 1:
            share = (middle := (passes + fails) // 2) / _SHARES
            tested, fitted = (safe.mixed(bold, share) for safe, bold in zip(*seen, strict=True))
            if (trial := self._interval(mixed(middle), tested, fitted)).high <= limit:
                passes, found = middle, trial
            else:
                fails = middle
        return mixed(passes), self._confirmation(found)

    def _observed(self, point: Point) -> _Seen:
        measure, searches = self.target.measure, self.evidence.searches(self._policy(point.part))
        return searches.measures[measure], point.fitted[measure]

    def _policy(self, part: Part) -> Policy:
        return replace(self.blank, plan=Mixture((part,)))

    def _interval(self, plan: Mixture, tested: Observations, fitted: Observations) -> Interval:
        measure, evidence = self.target.measure, self.evidence
        tail_events = self.tail_events.of_mean(
            self._policy(replace(plan.parts[0], share=1.0)), measure, fitted
        )
        if len(plan.parts) > 1:  # Its lesser part may lean on one box, where the greater does not.
            tail_events += self.tail_events.first_box_turns_bad(
                replace(self.blank, plan=plan), measure
            )
        tail_events += [] if measure == "success" else self.tail_events.steady_spells(tested)
        estimate = Estimate.of(tested, evidence.table.weights, evidence.clusters)
        share = 1 if measure == "success" else _IF_APPROXIMATE
        share = _IF_LASTING if self.tail_events.reliability.lasts > 1 else share
        doubt = (1 - self.target.confidence) * share
        return estimate.interval(two_sided(1 - doubt), tail_events, measure == "success")

    def _confirmation(self, found: Interval) -> Confirmation:
        mean, bound = self._shown(found.mean), self._shown(found.high)
        return {"scenarios": len(self.evidence.table), "mean": mean, "bound": bound}

    def _shown(self, value: float) -> float:
        return internal(self.target.measure, value, self.blank.sign)

    def _refusal(self, found: Interval, limit: float) -> str:
        """Name the best that can be had, and say whether more scenarios would help."""
        target, count = self.target, independent_scenarios(self.evidence.table)
        asked = f"{both(target.option)} is {target.level:.10g}"
        on = f"on the {counted(len(self.evidence.table), 'scenario')} kept for the test"
        if count < 0.9 * len(self.evidence.table):
            on += f" (worth {figure(count, 2)} independent ones)"
        if math.isnan(found.mean):
            return f"{asked}, but no search finds an answer {on}. Give --give-up-cost."
        what = "success" if target.measure == "success" else "mean cost"
        what = "mean reward" if target.measure == "cost" and self.blank.maximize else what
        best = f"The best {what} that can be had is {figure(self._shown(found.mean))}, {on}."
        sure, ways = f"{100 * target.confidence:g}% confidence", []
        if math.isfinite(found.high) and (target.measure != "success" or found.high < 1):
            ways.append(f"ask for {figure(self._shown(_rounded_up(found.high, target)), 6)}")
            best += f" At {sure} they confirm {ways[0].removeprefix('ask for ')}."
        if self.evidence.table.has_gaps:
            best += " A box that the log did not try counts at its worst."
            ways.append("log searches with explore=0.05")
        if found.mean >= limit or (limit == 0 and target.measure == "success"):
            ways += ["raise --budget"] * (self.blank.cap is not None) + ["add better boxes"]
            how = "cannot be met" if found.low > limit else "seems out of reach"
            return f"{asked}, which {how}. {best} {_either(ways)}"
        needed = float(f"{self._needed(found, limit, count) / count / self.part:.3g}")
        ways += [f"log about {math.ceil(needed * len(self.evidence.table)):,} scenarios in all"]
        ways += ["lower --target-confidence"]
        return f"{asked}, and the scenarios are too few to confirm it. {best} {_either(ways)}"

    def _needed(self, found: Interval, limit: float, count: float) -> float:
        """Return how many independent scenarios would confirm it, if they are like these."""
        if self.target.measure != "success":
            margin = Interval(found.mean - limit, found.low - limit, found.high - limit)
            return count + (margin.more_to_settle(math.ceil(count)) or count)
        needed, confidence = count * 1.05, two_sided(self.target.confidence)
        while binomial(found.mean, needed, confidence).high > limit and needed < 1e15:
            needed *= 1.05
        return 2 * needed  # The bare need would do only every other time.


def _rounded_up(value: float, target: Target) -> float:
    """Round to three digits towards the safe side, so that asking for the result succeeds."""
    digits = 2 if target.measure == "success" else 3
    unit = 10.0 ** (math.floor(math.log10(abs(value) or 1)) - digits + 1)
    return math.ceil(value / unit) * unit


def _either(ways: list[str]) -> str:
    text = ", or ".join(filter(None, [", ".join(ways[:-1]), ways[-1]]))
    return f"{text[0].upper()}{text[1:]}."
