"""The paired test that a challenger must pass."""

import math
from dataclasses import dataclass, replace

from ....datasets.logs.scenarios import ScenarioTable
from ....features.intervals import Interval
from ....policies.common.words import counted, figure
from ....policies.search.policy import Policy
from ..evaluation.assessment import assess
from ..evaluation.results import Evaluation
from .options import Gating


@dataclass(frozen=True)
class Comparison:
    """Two policies on the same scenarios.

    Attributes:
        champion, challenger: Mean totals in the user's sign, each where it finds a box. With a
            target, these and the gain are in its aim, such as the price.
        gain: By how much the challenger is better, where both find one.
        low, high: One-sided bounds on the gain, each at ``confidence``.
        served_gain: The further share of scenarios in which the challenger finds a box.
        worst_loss: The most that it loses in an earlier scenario, or by skipping a safeguard.
        champion_gave_up, challenger_gave_up: The shares of searches that choose no box.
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


@dataclass(frozen=True)
class Outcome:
    """Whether the challenger passed, why, and on what figures."""

    passed: bool
    reason: str
    comparison: Comparison


def compare(
    champion: Policy,
    challenger: Policy,
    test: ScenarioTable,
    options: Gating,
    earlier: ScenarioTable | None = None,
    unobserved: bool = False,
) -> Outcome:
    """Test whether the challenger gains more than ``options.min_gain``.

    Both have the challenger's give-up cost and target, and pay the log's prices. On a partial
    log, the bounds allow for all that the untried boxes might have shown.

    Args:
        earlier: Other scenarios from the same distribution, in which to look for rare losses.
        unobserved: Whether a box that the log lacks was untried, rather than gone.
    """
    champion = replace(champion, give_up_cost=challenger.give_up_cost, target=challenger.target)
    policies = {"challenger": challenger, "champion": champion}
    two_sided = max(2 * options.confidence - 1, 1e-9)
    found = assess(policies, test, confidence=two_sided, unobserved=unobserved, earlier=earlier)
    old, new = found.evaluations["champion"], found.evaluations["challenger"]
    saving = found.savings["champion"]
    comparison = Comparison(
        scenarios=len(test),
        champion=old._score,
        challenger=new._score,
        gain=saving.mean,
        low=saving.low,
        high=saving.high,
        confidence=options.confidence,
        min_gain=options.gain.over(old._score),
        served_gain=old.unserved - new.unserved,
        worst_loss=found.worst_losses["champion"],
        champion_gave_up=old.gave_up,
        challenger_gave_up=new.gave_up,
    )
    independent = len(test) if test.groups is None else len(set(test.groups))
    first = _on_target(old, new) if challenger.target else _on_service(comparison, independent)
    passed, reason = first or _on_totals(comparison)
    reason = f"On {counted(len(test), 'new scenario')}, {reason}."
    if old.gave_up or new.gave_up:
        reason += (
            f" The challenger gave up in {new.gave_up:.1%} of them, "
            f"and the champion in {old.gave_up:.1%}."
        )
    return Outcome(passed, reason, comparison)


def _on_target(champion: Evaluation, challenger: Evaluation) -> tuple[bool, str] | None:
    """Keeping the target comes before the price. The challenger has passed one test already."""
    old, new = champion.target, challenger.target
    assert old is not None and new is not None
    target = f"the target {new['option']}={new['level']:.10g}"
    if not new["met"]:
        also = "" if old["met"] else f", as did the champion with {figure(old['mean'])}"
        return False, f"the challenger missed {target}, with {figure(new['mean'])}{also}"
    if not old["met"] and old["clear"]:
        figures = (
            f"with {figure(old['mean'])}, and the challenger met it with {figure(new['mean'])}"
        )
        return True, f"the champion clearly missed {target}, {figures}"
    return None


def _on_service(found: Comparison, independent: int) -> tuple[bool, str] | None:
    """Without a give-up cost, a search that finds no box costs inf, so finding one comes first."""
    more = f"found a box in {abs(found.served_gain):.1%} more of them"
    if found.served_gain < -1e-9:
        return False, f"the champion {more}"
    if 0.5 ** round(found.served_gain * independent) < 1 - found.confidence:  # A sign test.
        return True, f"the challenger {more}"
    return None


def _on_totals(found: Comparison) -> tuple[bool, str]:
    if math.isnan(found.gain):
        return False, "there was none in which both found a box, so nothing to compare"
    if found.gain == 0:
        return False, "the challenger did exactly as well as the champion"
    if found.gain < 0:
        return False, f"the challenger lost {figure(-found.gain)} a search to the champion"
    gained = f"the challenger gained {figure(found.gain)} a search"
    sure = f"{found.confidence * 100:g}% confidence"
    if found.low > found.min_gain + 1e-12 * abs(found.challenger):  # Not by rounding alone.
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
    if margin.mean > 0 and (more := margin.more_to_settle(found.scenarios)):
        reason += f". A test on about {more:,} more scenarios would settle it"
    return False, reason
