"""What the reader of an evaluation should know, in sentences."""

import math
from collections.abc import Collection

from ....features.estimator import Estimate, Strata
from ....features.intervals import Mean, TailEvent
from ....learners.search.estimation.bounds import Extent
from ....policies.common.words import counted, figure, printable
from ....policies.search.policy import Policy
from .passes import Job, Summary

_MOST_NAMES = 10


def caveats(name: str, job: Job, summary: Summary) -> tuple[str, ...]:
    """Return warnings on how the log and one policy fit together."""
    policy, who = job.policies[name], printable(name)
    sentences = []
    if lacking := set(policy.boxes) - set(summary.boxes):
        fate = "untried" if job.extent else "failed, at its mean price in training"
        sentences.append(
            f"The log lacks {counted(len(lacking), 'box', 'boxes')} of {who}: "
            f"{_listed(lacking)}. A probe there counts as {fate}."
        )
    if unknown := set(summary.boxes) - set(policy.boxes):
        sentences.append(
            f"The log has {counted(len(unknown), 'box', 'boxes')} that {who} does not know and "
            f"never probes: {_listed(unknown)}. Learn again to make use of them."
        )
    if unread := {feature.column for feature in policy.features} - set(summary.columns):
        sentences.append(
            f"The log lacks context that {who} reads: {_listed(unread)}. It counts as unknown. "
            "Give it with --context."
        )
    if terms := _unequal_terms(job.first, policy, summary.priced > 0):
        sentences.append(
            f"The policies differ in {' and '.join(terms)}. Each is judged on its own terms, so "
            "the saving does not compare like with like."
        )
    matches = summary.matches.get(name)
    if matches is not None and (shared := matches.shared(policy.training["fingerprint"])):
        sentences.append(
            f"The log overlaps the training data of {who}, in about {shared:,} of its "
            f"{counted(matches.scenarios, 'scenario')}, so the figures flatter that policy. "
            "Evaluate on scenarios that it was not trained on."
        )
    return tuple(sentences)


def _unequal_terms(first: Policy, other: Policy, priced: bool) -> list[str]:
    prices = dict(zip(first.boxes, first.prices, strict=True))
    same_prices = all(
        math.isclose(prices.get(box, price), price)
        for box, price in zip(other.boxes, other.prices, strict=True)
    )
    terms = {
        "their give-up cost": first.give_up != other.give_up,
        "their budget": first.budget != other.budget,
        "the number of boxes to choose": first.k != other.k,
        "their prices, of which the log has none": not (priced or same_prices),
    }
    return [term for term, differs in terms.items() if differs]


def assumptions(
    policy: Policy, searches: Strata[Mean], extent: Extent | None, stated: bool
) -> tuple[str, ...]:
    """Return what the figures of a partial log rest on."""
    if extent is None or not searches.unknown:
        return ()
    low, high = sorted((policy.sign * extent.lowest, policy.sign * extent.highest))
    source = "as stated" if stated else "the range in the log; set it with --cost-range"
    if policy.hidden is not None:
        rest = "explored ones stand for" if searches.explored else "the mean takes the worst for"
        lacking = counted(searches.unknown, "search", "searches")
        return (
            f"The log lacks a probe or a verdict for {lacking}, and {rest} them. The optimistic "
            "mean counts their answers as the best, and the pessimistic one as the worst. To "
            "narrow the interval, explore more, and label every answer of the searches that do.",
        )
    sentences = [
        f"The optimistic and pessimistic means assume that an untried box would have "
        f"{'failed or ' if extent.fails else ''}shown a {'reward' if policy.maximize else 'cost'} "
        f"from {figure(low)} to {figure(high)} ({source}), at a price within that box's range "
        "in the log."
    ]
    if extent.endless.any():
        sentences.append(
            "A box that was cut off somewhere may also have failed where untried, or run on well "
            "beyond its limit."
        )
    if extent.fails and policy.give_up == math.inf:
        sentences.append("They assume that a search which reaches an untried box finds an answer.")
    if searches.explored:
        sentences.append(
            f"The mean lets {counted(searches.explored, 'search', 'searches')} seen through "
            "exploration stand for those that the log cannot replay, weighted by one over their "
            "logged chances."
        )
    else:
        sentences.append(
            "The mean guesses each untried cost from other scenarios, and its interval spans "
            "all that those assumptions allow. To narrow it, log searches with explore=0.05."
        )
    return tuple(sentences)


def rare_give_ups(
    policy: Policy, total: Estimate, tail_events: list[TailEvent], confidence: float
) -> tuple[str, ...]:
    """Say so if the chance of giving up is what makes the interval wide."""
    if policy.give_up_cost is None or policy.target is not None:
        return ()
    give_ups = [each for each in tail_events if each.value == policy.k * policy.give_up]
    plain, wide = total.interval(confidence), total.interval(confidence, give_ups)
    if not wide.high - wide.mean > 2 * (plain.high - plain.mean):
        return ()
    scenarios = counted(int(total.strata.counts.sum()), "scenario")
    return (
        f"Giving up counts as {figure(policy.give_up_cost)}, and {scenarios} cannot rule out that "
        "it happens a little more often than it did here. So the interval reaches at least "
        f"{figure(policy.sign * wide.high)}, and not just {figure(policy.sign * plain.high)}.",
    )


def _listed(names: Collection[str]) -> str:
    shown = ", ".join(printable(name) for name in sorted(names)[:_MOST_NAMES])
    return shown if len(names) <= _MOST_NAMES else f"{shown} and {len(names) - _MOST_NAMES:,} more"
