"""Several policies on one log, part by part."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any

from ....datasets.logs.scenarios import ScenarioTable
from ....datasets.progress import task
from ....features.calibration import calibration_error
from ....features.intervals import Hazard, difference
from ....learners.search.targets.scorecard import internal, limit_of
from ....learners.search.workers import Mapper
from ....policies.common.errors import InputError
from ....policies.search.policy import Policy
from .brackets import Extent
from .caveats import assumptions, caveats, rare_give_ups
from .hazards import Hazards, without_gaps
from .labels import Labels
from .marks import Marks
from .passes import Job, Part, Sheet, Summary, read, survey
from .results import Assessment, Attained, Evaluation, Saving
from .tallies import Tally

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
        mapper: Spreads the parts over workers.
    """
    parts = [parts] if isinstance(parts, ScenarioTable) else parts
    if any(policy.remembers for policy in policies.values()):
        boxes = read(parts[0]).boxes
        policies = {name: _with_new_boxes(each, boxes) for name, each in policies.items()}
    mapper = map if mapper is None or len(parts) == 1 else mapper
    job, earlier = Job(policies, seed, overlap=overlap), earlier and without_gaps(earlier)
    sign = next(iter(policies.values())).sign
    stated = _checked_range(cost_range, sign)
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
    if summary is None or not summary.sheets:
        raise InputError("The log has no scenarios. Give one with at least one row.")
    answers = {box: total / count for box, (total, count) in summary.answers.items() if count}
    hazards = Hazards.of(policies, answers, earlier)
    return _assessment(job, summary, hazards, confidence, stated is not None)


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


def _assessment(
    job: Job, summary: Summary, hazards: Hazards, confidence: float, stated: bool
) -> Assessment:
    def from_sheet(label: str | None) -> Assessment:
        return _from_sheet(job, summary.sheets[label], hazards, confidence)

    whole, evaluations = from_sheet(None), {}
    for name, evaluation in whole.evaluations.items():
        policy, tally = job.policies[name], summary.sheets[None].policies[name]
        sentences = assumptions(policy, tally, job.extent, stated)
        if policy.target is None:
            sentences += rare_give_ups(policy, tally, hazards.totals[name], confidence)
        warnings = caveats(name, job, summary)
        evaluations[name] = replace(evaluation, assumptions=sentences, warnings=warnings)
        if policy.context_steps and evaluation.context_paid is None:
            evaluations[name] = replace(evaluations[name], context_paid=0.0)
    by = None
    if job.labels is not None:
        labels = sorted((key for key in summary.sheets if key is not None), key=job.labels.rank)
        by = {label: from_sheet(label) for label in labels}
    return replace(whole, evaluations=evaluations, by=by, warnings=tuple(summary.warnings))


def _from_sheet(job: Job, sheet: Sheet, hazards: Hazards, confidence: float) -> Assessment:
    sign, gappy = next(iter(job.policies.values())).sign, job.extent is not None
    ideal = sheet.clairvoyant
    known = ideal.sampled.count or not ideal.guessed.count
    best = sign * ideal.figures().total.value if known else None
    evaluations = {
        name: replace(
            _evaluation(tally, sign, gappy, hazards.totals[name], confidence), clairvoyant=best
        )
        for name, tally in ((name, sheet.policies[name]) for name in job.policies)
    }
    first = next(iter(job.policies.values()))
    for name, marks in sheet.marks.items():
        evaluations[name] = _marked(evaluations[name], job.policies[name], marks, confidence)
    savings, losses = {}, {}
    for name, rare in hazards.savings.items():
        interval = sheet.savings[name].interval(confidence, rare)
        least, most = sheet.savings[name].bounds if gappy else (None, None)
        savings[name] = Saving(interval.mean, interval.low, interval.high, most, least)
        losses[name] = max([0.0, *(-each.value for each in rare)])
        if first.target is not None:
            gain = sheet.marks[name].over_first.gains(confidence)[first.target.aim]
            savings[name], losses[name] = Saving(gain.mean, gain.low, gain.high), 0.0
    return Assessment(evaluations, savings, best, worst_losses=losses)


def _marked(found: Evaluation, policy: Policy, marks: Marks, confidence: float) -> Evaluation:
    figures = marks.own.figures(policy, confidence)
    found = replace(found, success=figures["success"].mean)
    if marks.bins.any():
        found = replace(found, calibration_error=calibration_error(marks.bins))
    if (target := policy.target) is None:
        return found
    own, limit = figures[target.measure], limit_of(target, policy.sign)
    met, *ends = (internal(target.measure, x, policy.sign) <= limit for x in vars(own).values())
    attained: Attained = {
        "option": target.option,
        "level": target.level,
        "mean": own.mean,
        "low": own.low,
        "high": own.high,
        "met": met,
        "clear": ends[0] == ends[1],
        "aim": target.aim,
        "achieved": figures[target.aim].mean,
    }
    # A search that ends without an answer has paid too, and a target counts that.
    return replace(found, paid=figures["paid"].mean, target=attained)


def _evaluation(
    tally: Tally, sign: float, gappy: bool, hazards: list[Hazard], confidence: float
) -> Evaluation:
    figures, interval = tally.figures(), tally.interval(confidence, hazards)
    paid = figures.per_search(figures.paid)
    return Evaluation(
        mean=sign * interval.mean,
        low=interval.low if sign > 0 else -interval.high,
        high=interval.high if sign > 0 else -interval.low,
        paid=paid,
        cost=sign * float(difference(interval.mean, paid)) if math.isfinite(paid) else math.nan,
        probes=figures.per_search(figures.probes),
        quantiles={name: sign * figures.spread.quantile(q) for name, q in _QUANTILES.items()},
        unserved=figures.unserved / figures.weight,
        gave_up=figures.gave_up / figures.weight,
        context_paid=figures.per_search(figures.context_paid) if figures.context_paid else None,
        scenarios=tally.count,
        coverage=tally.coverage if gappy else None,
        optimistic=sign * tally.bounds[0] if gappy else None,
        pessimistic=sign * tally.bounds[1] if gappy else None,
    )
