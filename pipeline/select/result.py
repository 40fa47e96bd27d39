"""What a set of probes comes to on some scenarios."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from ...datasets.options import Data, ReadOptions
from ...features.clusters import INDEPENDENT, Clusters
from ...features.intervals import Interval, TailEvent, difference, mean_interval
from ...learners.select.distributions import Scenarios, independent
from ...learners.select.objective import Objective
from ...learners.select.outcomes import objective_of
from ...policies.common.description import Described, Finding
from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ...policies.select.draws import combinations
from ...policies.select.figures import MEANINGS, Estimate, percent, probing, shown
from ...policies.select.plan import Selection
from ..common.options import Replaying
from .input import read_evidence

_DRAWS = 2**15  # From explicit distributions, to evaluate a plan on.


class SelectionEvaluation(Described, Estimate):
    """What a selection comes to on a log, or on explicit distributions.

    Attributes:
        mean, low, high: The mean of what the decision costs or earns, and its interval.
        unserved: The share of scenarios that the mean leaves out, having no box and no cost.
        gave_up: The share in which a place stays empty, left out or not.
        spend: The price of the probes when the plan was made. The mean does not include it.
        against: The other selection's figures, if one was given.
        saving: How much better this one does, on the scenarios that both serve.
    """

    _brief = ("mean", "low", "high", "gave_up")

    objective: str
    probe: tuple[str, ...]
    spend: float
    confidence: float
    against: "SelectionEvaluation | None" = None
    saving: Interval | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the figures that ``--json`` prints."""
        figures = {name: value for name, value in asdict(self).items() if value is not None}
        other = {"against": self.against.to_dict()} if self.against else {}
        return figures | other | {"probe": list(self.probe), "expected": self.mean}

    _json = to_dict

    def _blocks(self) -> Iterator[str]:
        yield probing(self.probe)
        yield Finding(f"Mean {MEANINGS[self.objective][0]}: {self._ranged(self)}.")
        if self.unserved:
            yield f"That leaves out the {percent(self.unserved)} of scenarios with no box."
        elif self.gave_up:
            yield f"That includes the {percent(self.gave_up)} of scenarios that lack a box."
        if other := self.against:
            spends = f"spends {shown(other.spend)}, and this one {shown(self.spend)}"
            yield from ("", f"The other plan {spends}.", *other._blocks())
        if self.saving:
            gain = self._ranged(self.saving)
            yield from ("", Finding(f"Prices aside, the first plan gains {gain}."))

    def _ranged(self, found: Estimate | Interval) -> str:
        ends = f"{shown(found.low)} to {shown(found.high)}"
        return f"{shown(found.mean)} ({100 * self.confidence:g}% interval {ends})"


def served_outcomes(rule: Objective, probed: Ints, values: Floats) -> Floats:
    """Return each scenario's outcome, with inf in place of the penalty for being unserved."""
    outcomes = rule.outcomes(probed, values)
    return np.where(rule.goal.must_serve and rule.gave_up(probed, values), math.inf, outcomes)


def estimate(
    rule: Objective,
    probed: Ints,
    scenarios: Scenarios,
    clusters: Clusters = INDEPENDENT,
    tail_events: Iterable[TailEvent] = (),
    exact: float | None = None,
    confidence: float = 0.95,
) -> Estimate:
    """Replay a set. A scenario that nothing serves is counted apart, not at its penalty.

    The interval allows for ``tail_events``, and for giving up where that has a known cost.
    ``exact`` is the mean, where a formula gives it.
    """
    empty, shares = rule.gave_up(probed, scenarios.values), scenarios.shares
    served = ~(empty & rule.goal.must_serve) & (shares > 0)
    if not served.any():
        return Estimate(math.inf, math.inf, math.inf, 1.0, gave_up=1.0)
    outcomes = rule.outcomes(probed, scenarios.values)[served]
    if rule.goal.may_give_up:
        tail_events = [*tail_events, TailEvent(rule.goal.k * rule.goal.empty)]
    found = mean_interval(outcomes, shares[served], clusters[served], confidence, tail_events)
    figures = (found.mean, found.low, found.high) if exact is None else (exact,) * 3
    noise = 1e-13 * float(shares[served] @ np.abs(outcomes))
    mean, low, high = (0.0 if abs(value) <= noise else value for value in figures)
    gave_up = min(float(shares[empty].sum()), 1.0)
    return Estimate(mean, low, high, float(shares[~served].sum()), gave_up=gave_up)


def evaluate_plan(
    plan: Selection, data: Data, replaying: Replaying, reading: ReadOptions
) -> SelectionEvaluation:
    """Replay a plan, unchanged, on a log or on explicit distributions."""
    replaying.allow_only("selection", "against", "confidence", "seed")
    plans = [each for each in (plan, replaying.against) if isinstance(each, Selection)]
    if len({(p.objective, p._goal.space and p._goal.space.points) for p in plans}) > 1:
        raise InputError("--against needs a selection with the same objective and points.")
    table, given = read_evidence(data, plan.objective, plan._goal.space, reading)
    needed = {box for p in plans for box in (p.probe if p._goal.probed_only else p._goal.boxes)}
    for box in sorted(needed.difference(table.boxes)):
        raise InputError(
            f"The plan needs box {box!r}, which this data does not have."
            f"{suggestion(box, set(table.boxes) - needed) or ' Add it, or select again.'}"
        )
    names, is_exact = list(table.boxes), False
    if not isinstance(given, Scenarios):
        boxes = {b: atoms for b, atoms in zip(names, given.boxes, strict=True) if b in needed}
        names = list(boxes)
        is_exact = combinations([*boxes.values()]) <= _DRAWS
        given = independent([*boxes.values()], _DRAWS, replaying.seed % 2**31)
    columns = dict(zip(names, given.values.T, strict=True))
    clusters = Clusters.within(table)
    level = replaying.confidence
    shares = given.shares
    results, outcomes = [], []
    for each in plans:
        rule = objective_of(each._goal, each._atoms)
        values = np.column_stack([columns.get(box, 0 * shares) for box in each._goal.boxes])
        probed = np.array([each._goal.boxes.index(box) for box in each.probe], np.int64)
        found = estimate(rule, probed, Scenarios(values, shares), clusters, confidence=level)
        found = replace(found, low=found.mean, high=found.mean) if is_exact else found
        figures = vars(found) | {key: vars(each)[key] for key in ("objective", "probe", "spend")}
        results.append(SelectionEvaluation(**figures, confidence=level))
        outcomes += [served_outcomes(rule, probed, values)] if plans[1:] else []
    if not plans[1:]:
        return results[0]
    gains, saving = plan._goal.sign * difference(*outcomes), None
    if (both := np.isfinite(gains) & (shares > 0)).any():
        saving = mean_interval(gains[both], shares[both], clusters[both], level)
        saving = Interval(*[saving.mean] * 3) if is_exact else saving
    return replace(results[0], against=results[1], saving=saving)
