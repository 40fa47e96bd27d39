"""Several policies on one log, part by part."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any

from ....datasets.logs.scenarios import ScenarioTable
from ....datasets.progress import Mapper, task
from ....features.intervals import Interval, TailEvent, difference
from ....features.observations import calibration_error
from ....features.spread import Spread
from ....learners.search.estimation.bounds import Extent
from ....learners.search.estimation.scorecard import Scorecard, internal, limit_of
from ....learners.search.estimation.tail_risks import TailRisks, without_gaps
from ....policies.common.errors import InputError
from ....policies.search.policy import Policy
from ....policies.search.timing import EARLY, Timing
from .caveats import assumptions, caveats, rare_give_ups
from .labels import Labels, numbers_in
from .passes import Job, Part, Scoreboard, Summary, read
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
    mapper = map if mapper is None or len(parts) == 1 else mapper
    if remembering := [name for name, each in policies.items() if "memory" in each.plan.traits]:
        boxes = read(parts[0]).boxes
        policies = {**policies, **{name: policies[name]._knowing(boxes) for name in remembering}}
    job = Job(_on_one_clock(policies), seed, overlap=overlap)
    earlier = earlier and without_gaps(earlier)
    stated = _checked_range(cost_range, job.first.sign)
    if by is not None:
        numbers, dated = Spread(), False
        for more, is_dated in mapper(partial(_numbers_of, by=by), parts):
            numbers, dated = numbers + more, is_dated
        job = replace(job, labels=Labels.of(by, numbers, dated))
    # Most logs need one pass. If it meets a gap, what that may hold is found out first.
    summary = None if unobserved else _summarise(job, parts, mapper)
    if summary is None:
        seen = reduce(add, mapper(_extent_of, parts))
        job = replace(job, extent=_extent(seen, stated), earlier=earlier)
        summary = _summarise(job, parts, mapper)
    if summary is None or not summary.boards:
        raise InputError("The log has no scenarios. Give one with at least one row.")
    risks = TailRisks.of(summary.reliability, earlier, job.first.give_up, recurring)
    return _Judge(job, summary, risks, confidence).whole(stated is not None)


def _on_one_clock(policies: Mapping[str, Policy]) -> Mapping[str, Policy]:
    """Charge every policy for its wait as the first one with a timing is, so totals compare."""
    lead = next((policy for policy in policies.values() if policy.timing), None)
    if lead is None or (terms := lead.timing) is None:
        return policies

    def timed(policy: Policy) -> Policy:
        times = () if lead.pays_time or policy.pays_time else (0.0,) * len(policy.boxes)
        timing = replace(policy.timing or Timing(latencies=times), time_cost=terms.time_cost)
        target = policy.target or (lead.target if lead.aim.endswith("wait") else None)
        return replace(policy, timing=timing, target=target)

    return {name: timed(policy) for name, policy in policies.items()}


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


def _numbers_of(part: Part, by: str) -> tuple[Spread, bool]:
    table = read(part)
    return numbers_in(table, by), table.dated


def _extent_of(part: Part) -> Extent:
    return Extent.of(read(part))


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


class _Judge:
    """Turns the sums of some scenarios into figures with intervals.

    Attributes:
        of_means: The tail events of each policy, by measure.
        of_savings: Those of the first policy's saving over each other one.
    """

    def __init__(self, job: Job, summary: Summary, risks: TailRisks, confidence: float) -> None:
        self.job, self.summary, self.confidence = job, summary, confidence
        self.of_means: dict[str, dict[str, list[TailEvent]]] = {}
        self.of_savings: dict[str, list[TailEvent]] = {}
        past = {name: risks.past(policy) for name, policy in job.policies.items()}
        first, aim = next(iter(past)), job.first.aim
        for name, policy in job.policies.items():
            measures = summary.boards[None].cards[name].estimates
            self.of_means[name] = {m: risks.of_mean(policy, m, past[name].get(m)) for m in measures}
            if name != first:
                gains = past[name][aim] - past[first][aim] if past[name] and past[first] else None
                self.of_savings[name] = risks.of_saving(job.first, policy, aim, gains)

    def whole(self, is_range_stated: bool) -> Assessment:
        """Return the figures of all scenarios and of each label, with what they rest on."""
        job, boards = self.job, self.summary.boards
        found, evaluations = self._part(boards[None]), {}
        for name, policy in job.policies.items():
            total = boards[None].cards[name].estimates["total"]
            rest_on = assumptions(policy, total.strata, job.extent, is_range_stated)
            rest_on += rare_give_ups(policy, total, self.of_means[name]["total"], self.confidence)
            warnings = caveats(name, job, self.summary)
            evaluations[name] = replace(
                found.evaluations[name], assumptions=rest_on, warnings=warnings
            )
        labels = sorted(boards.keys() - {None}, key=job.labels.rank) if job.labels else []
        by = {label: self._part(boards[label]) for label in labels} or None
        losses = {n: max([0.0, *(-e.value for e in rare)]) for n, rare in self.of_savings.items()}
        return Assessment(evaluations, found.savings, by, losses, tuple(self.summary.warnings))

    def _part(self, board: Scoreboard) -> Assessment:
        savings = {}
        for name, rare in self.of_savings.items():
            excess = board.cards[name].excess[self.job.first.aim]
            least, most = (None, None) if self.job.extent is None else excess.bounds
            found = excess.interval(self.confidence, rare)
            savings[name] = Saving(found.mean, found.low, found.high, most, least)
        return Assessment({name: self._evaluation(name, board) for name in board.cards}, savings)

    def _evaluation(self, name: str, board: Scoreboard) -> Evaluation:
        policy, card, ideal = self.job.policies[name], board.cards[name], board.clairvoyant.strata
        figures = {
            measure: card.figure(measure, policy.sign, self.confidence, rare)
            for measure, rare in self.of_means[name].items()
        }
        found = _of_totals(policy, card, figures["total"])
        if ideal.explored or not ideal.unknown:
            found["clairvoyant"] = policy.sign * ideal.whole().value
        if "success" in figures:
            found["success"] = figures["success"].mean
        if name in board.bins and board.bins[name].any():
            found["calibration_error"] = calibration_error(board.bins[name])
        if self.job.extent is not None:
            best, worst = (policy.sign * end for end in card.estimates["total"].bounds)
            found |= {"coverage": card.usage.coverage, "optimistic": best, "pessimistic": worst}
        if policy.hidden and found.get("coverage") == 0:  # Only the bounds then say anything.
            found |= dict.fromkeys(("mean", "low", "high", "cost"), math.nan)
            found |= {"success": None, "quantiles": {}}
        if policy.timing is not None:
            found |= _of_waits(board.waits[name], policy.timing.max_latency)
            found["cost"] -= policy.sign * policy.timing.time_cost * found["wait"]
        if policy.target is not None:
            # A search that ends without an answer has paid too, and a target counts that.
            found |= {"paid": figures["paid"].mean, "cost": figures["cost"].mean}
            found["target"] = _attained(policy, figures)
        return Evaluation(**found)


def _of_totals(policy: Policy, card: Scorecard, total: Interval) -> dict[str, Any]:
    usage, sign = card.usage.whole(), policy.sign
    paid, weight = usage.per_search(usage.paid), usage.served + usage.unserved
    if sign > 0 and total.low < 0 <= min(total.mean, usage.spread.values.min(initial=0)):
        total = replace(total, low=0.0)  # Totals that are never negative have no negative mean.
    cost = sign * float(difference(sign * total.mean, paid)) if math.isfinite(paid) else math.nan
    free = 0.0 if policy.context_steps else None
    return vars(total) | {
        "paid": paid,
        "cost": cost,
        "probes": usage.per_search(usage.probes),
        "quantiles": {name: sign * usage.spread.quantile(q) for name, q in _QUANTILES.items()},
        "unserved": usage.unserved / weight,
        "gave_up": usage.gave_up / weight,
        "context_paid": usage.per_search(usage.context_paid) if usage.context_paid else free,
        "scenarios": int(card.usage.counts.sum()),
    }


def _of_waits(waits: Spread, most: float | None) -> dict[str, Any]:
    shares = waits.weights / waits.weights.sum()
    return {
        "wait": float(shares @ waits.values),
        "waits": {name: waits.quantile(share) for name, share in (_QUANTILES | {"max": 1}).items()},
        "late": None if most is None else float(shares @ (waits.values * EARLY > most)),
    }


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
