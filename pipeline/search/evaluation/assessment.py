"""Several policies on one log, part by part."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any

from ....datasets.logs.scenarios import ScenarioTable
from ....datasets.progress import task
from ....features.intervals import Interval, TailEvent, difference
from ....features.observations import calibration_error
from ....features.spread import Spread
from ....learners.search.estimation.bounds import Extent
from ....learners.search.estimation.scorecard import Scorecard, internal, limit_of
from ....learners.search.estimation.tail_risks import TailRisks, without_gaps
from ....learners.search.workers import Mapper
from ....policies.common.errors import InputError
from ....policies.search.policy import Policy
from ....policies.search.timing import EARLY, Timing
from .caveats import assumptions, caveats, rare_give_ups
from .labels import Labels
from .passes import Job, Part, Scoreboard, Summary, read, survey
from .results import Assessment, Attained, Evaluation, Saving

_QUANTILES = {"p50": 0.5, "p90": 0.9, "p95": 0.95, "p99": 0.99}


def assess(
    policies: Mapping[str, Policy],
    parts: Sequence[Part] | ScenarioTable,
    *,
    by: str | None = None,
    seed: int = 0,
    confidence: float = 0.95,
    unobserved: bool = False,
    cost_range: Sequence[float] | None = None,
    overlap: bool = False,
    earlier: ScenarioTable | None = None,
    recurring: bool = False,
    mapper: Mapper | None = None,
) -> Assessment:
    """Replay the policies on the same scenarios, holding one part in memory at a time.

    Nothing is issued as a warning: each Evaluation holds its own.

    Args:
        policies: By name. The first is compared with each of the others.
        parts: From ``log_parts``; or a table, or several. With a memory there must be one.
        by: A column by which to break the results down.
        seed: Fixes the draws of a randomised rule, and the guesses for a partial log.
        confidence: Of every interval, counting both sides.
        unobserved: Whether the log is partial even if it has no gap, as when it lacks a box.
        cost_range: The least and greatest value of an untried box; by default, those of the log.
        overlap: Whether to look for each policy's training data in the log.
        earlier: Other scenarios from the same source, in which to look for rare, dear searches.
        recurring: Whether a good or bad spell among those may come again. If not, they may be
            of a regime that has ended.
        mapper: Spreads the parts over workers.
    """
    parts = [parts] if isinstance(parts, ScenarioTable) else parts
    if any(policy.remembers for policy in policies.values()):
        boxes = read(parts[0]).boxes
        policies = {name: _with_new_boxes(each, boxes) for name, each in policies.items()}
    policies = _on_one_clock(policies)
    mapper = map if mapper is None or len(parts) == 1 else mapper
    job, earlier = Job(policies, seed, overlap=overlap), earlier and without_gaps(earlier)
    first = next(iter(policies.values()))
    stated = _checked_range(cost_range, first.sign)
    # Most logs need one pass. Gaps, and a column that may need cutting, take a survey first.
    summary = None if unobserved or by is not None else _summarise(job, parts, mapper)
    if summary is None:
        found = reduce(add, mapper(partial(survey, by=by), parts))
        job = replace(job, labels=None if by is None else Labels.of(by, found.numbers, found.dated))
        if by is not None and not unobserved:
            summary = _summarise(job, parts, mapper)
        if summary is None:
            job = replace(job, extent=_extent(found.extent, stated), earlier=earlier)
            summary = _summarise(job, parts, mapper)
    if summary is None or not summary.boards:
        raise InputError("The log has no scenarios. Give one with at least one row.")
    tail_events = TailRisks.of(summary.reliability, earlier, first.give_up, recurring)
    return _assessment(job, summary, _Judge.of(job, summary, tail_events, confidence), stated)


def _on_one_clock(policies: Mapping[str, Policy]) -> Mapping[str, Policy]:
    """Charge every policy for its wait as the first one with a timing is, so totals compare."""
    lead = next((policy for policy in policies.values() if policy.timing), None)
    if lead is None or (terms := lead.timing) is None:
        return policies

    def timed(policy: Policy) -> Policy:
        times = () if lead.pays_time or policy.pays_time else (0.0,) * len(policy.boxes)
        timing = replace(policy.timing or Timing(latencies=times), time_cost=terms.time_cost)
        target = policy.target if lead.target is None else policy.target or lead.target
        return replace(
            policy, timing=timing, target=target if lead.aim.endswith("wait") else policy.target
        )

    return {name: timed(policy) for name, policy in policies.items()}


def _with_new_boxes(policy: Policy, boxes: Sequence[str]) -> Policy:
    return policy._knowing(boxes) if "memory" in policy.plan.traits else policy


def _summarise(job: Job, parts: Sequence[Part], mapper: Mapper) -> Summary | None:
    """Add up the parts in their own order, so that workers cannot change a rounding."""
    total = Summary()
    with task("Replaying searches", len(parts)) as advance:
        for summary in mapper(job.summarise, parts):
            if summary is None:
                return None
            total = job.add(total, summary)
            advance()
    return total


def _checked_range(cost_range: Any, sign: float) -> tuple[float, float] | None:
    """Return the best and the worst cost, lower being better."""
    if cost_range is None:
        return None
    try:
        low, high = map(float, cost_range)
    except (TypeError, ValueError):
        low = high = math.nan
    best, worst = (low, high) if sign > 0 else (-high, -low)
    if not (math.isfinite(best) and best <= worst):
        raise InputError(
            f"--cost-range (cost_range=) must be two numbers, the lower first, got {cost_range!r}. "
            "Only the worse end may be infinite, which says that an untried box may fail."
        )
    return best, worst


def _extent(seen: Extent, stated: tuple[float, float] | None) -> Extent:
    if stated is None:
        if seen.lowest > seen.highest:
            raise InputError(
                "No probe in the log has an answer, so nothing says what an untried box might "
                "cost. Give --cost-range LOW HIGH."
            )
        return seen
    best, worst = stated
    if worst == math.inf:
        return replace(seen, lowest=best, highest=max(best, seen.highest), fails=True)
    return replace(seen, lowest=best, highest=worst)


def _assessment(job: Job, summary: Summary, judge: "_Judge", stated: object) -> Assessment:
    whole, evaluations = judge.assessment(summary.boards[None]), {}
    for name, evaluation in whole.evaluations.items():
        policy, total = job.policies[name], summary.boards[None].cards[name].estimates["total"]
        sentences = assumptions(policy, total.strata, job.extent, stated is not None)
        if policy.target is None:
            sentences += rare_give_ups(policy, total, judge.means[name]["total"], judge.confidence)
        warnings = caveats(name, job, summary)
        evaluations[name] = replace(evaluation, assumptions=sentences, warnings=warnings)
        if policy.context_steps and evaluation.context_paid is None:
            evaluations[name] = replace(evaluations[name], context_paid=0.0)
    by = None
    if job.labels is not None:
        labels = sorted((key for key in summary.boards if key is not None), key=job.labels.rank)
        by = {label: judge.assessment(summary.boards[label]) for label in labels}
    return replace(whole, evaluations=evaluations, by=by, warnings=tuple(summary.warnings))


@dataclass(frozen=True, eq=False)
class _Judge:
    """Turns the sums of some scenarios into figures with intervals.

    Attributes:
        aim: The measure in which savings are counted.
        means: The tail events of each policy, by measure.
        savings: Those of the first policy's saving over each other one.
    """

    job: Job
    confidence: float
    aim: str
    means: Mapping[str, Mapping[str, list[TailEvent]]]
    savings: Mapping[str, list[TailEvent]]

    @classmethod
    def of(cls, job: Job, summary: Summary, tail_events: TailRisks, confidence: float) -> "_Judge":
        (name, first), *others = job.policies.items()
        aim = first.aim
        measures = summary.boards[None].cards[name].estimates
        past = {name: tail_events.past(policy) for name, policy in job.policies.items()}
        means = {
            own: {m: tail_events.of_mean(policy, m, past[own].get(m)) for m in measures}
            for own, policy in job.policies.items()
        }
        savings = {}
        for own, policy in others:
            earlier = past[own][aim] - past[name][aim] if past[own] and past[name] else None
            savings[own] = tail_events.of_saving(first, policy, aim, earlier)
        return cls(job, confidence, aim, means, savings)

    def assessment(self, board: Scoreboard) -> Assessment:
        sign, ideal = next(iter(self.job.policies.values())).sign, board.clairvoyant.strata
        best = sign * ideal.whole().value if ideal.explored or not ideal.unknown else None
        evaluations = {
            name: replace(self._evaluation(name, board), clairvoyant=best)
            for name in self.job.policies
        }
        savings, losses = {}, {}
        for name, rare in self.savings.items():
            excess = board.cards[name].excess[self.aim]
            found = excess.interval(self.confidence, rare)
            least, most = (None, None) if self.job.extent is None else excess.bounds
            savings[name] = Saving(found.mean, found.low, found.high, most, least)
            losses[name] = max([0.0, *(-each.value for each in rare)])
        return Assessment(evaluations, savings, best, worst_losses=losses)

    def _evaluation(self, name: str, board: Scoreboard) -> Evaluation:
        policy, card = self.job.policies[name], board.cards[name]
        figures = {
            measure: card.figure(measure, policy.sign, self.confidence, tail_events)
            for measure, tail_events in self.means[name].items()
        }
        found = _of_totals(card, figures["total"], policy.sign, self.job.extent is not None)
        if "success" in figures:
            found = replace(found, success=figures["success"].mean)
        if name in board.bins and board.bins[name].any():
            found = replace(found, calibration_error=calibration_error(board.bins[name]))
        if policy.hidden and found.coverage == 0:  # With no verdict, only the bounds say anything.
            unknown = dict[str, Any](mean=math.nan, low=math.nan, high=math.nan, cost=math.nan)
            found = replace(found, **unknown, success=None, quantiles={})
        if policy.timing is not None:
            found = _with_waits(found, board.waits[name], policy)
        if policy.target is None:
            return found
        # A search that ends without an answer has paid too, and a target counts that.
        paid, cost = figures["paid"].mean, figures["cost"].mean
        return replace(found, paid=paid, cost=cost, target=_attained(policy, figures))


def _with_waits(found: Evaluation, waits: Spread, policy: Policy) -> Evaluation:
    timing, shares = policy.timing, waits.weights / waits.weights.sum()
    assert timing is not None
    mean, most = float(shares @ waits.values), timing.max_latency
    return replace(
        found,
        cost=found.cost - policy.sign * timing.time_cost * mean,
        wait=mean,
        waits={name: waits.quantile(share) for name, share in (_QUANTILES | {"max": 1}).items()},
        late=None if most is None else float(shares @ (waits.values * EARLY > most)),
    )


def _attained(policy: Policy, figures: Mapping[str, Interval]) -> Attained:
    target = policy.target
    assert target is not None
    own, limit = figures[target.measure], limit_of(target, policy.sign)
    met, *ends = (internal(target.measure, x, policy.sign) <= limit for x in vars(own).values())
    return {
        "option": target.option,
        "level": target.level,
        "mean": own.mean,
        "low": own.low,
        "high": own.high,
        "met": met,
        "clear": ends[0] == ends[1],
        "aim": target.aim,
        "achieved": figures.get(policy.aim, figures[target.aim]).mean,
    }


def _of_totals(card: Scorecard, total: Interval, sign: float, gappy: bool) -> Evaluation:
    usage, (least, most) = card.usage.whole(), card.estimates["total"].bounds
    paid, weight = usage.per_search(usage.paid), usage.served + usage.unserved
    if sign > 0 and total.low < 0 <= min(total.mean, usage.spread.values.min(initial=0)):
        total = replace(total, low=0.0)  # Totals that are never negative have no negative mean.
    return Evaluation(
        **vars(total),
        paid=paid,
        cost=sign * float(difference(sign * total.mean, paid)) if math.isfinite(paid) else math.nan,
        probes=usage.per_search(usage.probes),
        quantiles={name: sign * usage.spread.quantile(q) for name, q in _QUANTILES.items()},
        unserved=usage.unserved / weight,
        gave_up=usage.gave_up / weight,
        context_paid=usage.per_search(usage.context_paid) if usage.context_paid else None,
        scenarios=int(card.usage.counts.sum()),
        coverage=card.usage.coverage if gappy else None,
        optimistic=sign * least if gappy else None,
        pessimistic=sign * most if gappy else None,
    )
