"""The figures of metrics.json in sentences, for the terminal and the page alike."""

import math
from collections.abc import Iterator

from ....features.intervals import Interval
from ....policies.common.words import counted, figure, listed, printable, share, span
from ....policies.search.explanation import target_clause
from ....policies.search.outline import Terms, denoised
from ....policies.search.policy import Policy
from ....policies.search.target import percentage
from ..evaluation.results import Saving, about_target
from ..stages.metrics import Figures, Metrics
from .units import terms_of

_SLIGHT = 0.02  # A gain below this share of the distance to the clairvoyant is hardly one.
_MOVING = {"moving-hedge": "a moving hedge"}
_REMEMBERING = {"move-to-front": "move-to-front", "fading-rate": "a fading rate"} | _MOVING
_OVERLAPPING = {"race": "racing", "race-all": "racing", "fixed-hedge": "a fixed hedge"} | _MOVING
_ADVANTAGES = {"context": "context", "limits": "cut-offs"}


def tidy(metrics: Metrics, value: float) -> float:
    """Return a total, a part of one or a difference of two, without its rounding error."""
    return denoised(value, metrics["held_out"]["mean"], metrics["held_out"]["paid"])


def tidy_interval(metrics: Metrics, interval: Figures) -> Interval:
    """Return the mean and the ends of an interval, without their rounding errors."""
    return Interval(*(tidy(metrics, interval[key]) for key in ("mean", "low", "high")))


def about_data(metrics: Metrics) -> str:
    """Say what was learned from, and what was tested on."""
    data = metrics["data"]
    used = metrics["training"].get("scenarios_used", data["training"])
    learned = f"{used:,}" if used == data["training"] else f"{used:,} of {data['training']:,}"
    tested = f"the latest {data['held_out']:,}"
    if data["split"] == "random":
        tested = f"{data['held_out']:,} held out at random"
    left_out = f", and left out {data['left_out']:,}" if data.get("left_out") else ""
    return (
        f"{counted(data['scenarios'], 'scenario')} and {counted(data['boxes'], 'box', 'boxes')}: "
        f"learned from {learned}, tested on {tested}{left_out}."
    )


def about_total(metrics: Metrics) -> str:
    """Say what a total is, by splitting the policy's into its parts."""
    held_out, terms = metrics["held_out"], terms_of(metrics, priced=True)
    paid, probes = terms.amount(held_out["paid"]), Terms(unit="probe").amount(held_out["probes"], 3)
    if "target" in held_out:
        mixtures = " A mixture draws one of two plans for each search."
        return (
            f"The policy pays {paid} a search, for {probes}. Each baseline was held to the same "
            f"target, by the same test.{mixtures if metrics.get('baselines_mixed') else ''}"
        )
    if math.isnan(held_out["mean"]):
        return ""
    total, paid = tidy_interval(metrics, held_out), f"{paid} paid for {probes}"
    if waiting := metrics.get("time_cost", 0) * held_out.get("wait", 0):
        paid += f" and {terms.amount(waiting)} for waiting"
    chosen = terms.amount(tidy(metrics, held_out["cost"]))
    parts, better = f"a {terms.cost} of {chosen} plus {paid}", "Lower is better."
    if metrics["maximize"]:
        parts, better = f"a reward of {chosen} less {paid}", "Higher is better."
    mean = terms.amount(total.mean)
    if math.isfinite(total.high - total.low):
        mean += f" (95% interval: {span(total.low, total.high, terms.amount)})"
    if "coverage" in held_out:  # Each part is estimated by itself, so it may be out of range.
        return f"The policy's mean total is {mean}. {better}"
    return f"The policy's mean total of {mean} is {parts}. {better}"


def cautions(metrics: Metrics, policy: Policy) -> list[str]:
    """Say what a reader must know before trusting a saving."""
    topics = _on_terms, _on_spending, _on_memory, _on_time, _on_answers
    return [sentence for topic in topics for sentence in topic(metrics, policy)]


def _on_terms(metrics: Metrics, policy: Policy) -> Iterator[str]:
    """State the target, what the baselines lacked, and what a portable plan gave up."""
    if target := metrics["held_out"].get("target"):
        yield f"The target: {target_clause(policy)}. {about_target(target, '95% interval')}"
    if used := [words for trait, words in _ADVANTAGES.items() if trait in policy.plan.traits]:
        lacked = "neither" if len(used) > 1 else "neither context nor cut-offs"
        lacked = "none" if policy.hidden else lacked
        yield f"The policy uses {listed(used)}; the baselines had {lacked}."
    if portable := metrics.get("portable"):
        saving, terms = tidy_interval(metrics, portable["saving"]), terms_of(metrics)
        side = "worse" if saving.mean < 0 else "better"
        result = f"{terms.saving(abs(saving.mean))} {terms.each} {side} than"
        ends = f" (95% interval of the loss: {span(-saving.high, -saving.low, terms.saving)})"
        ends = ends if saving.low or saving.high else ""
        yield (
            f"This portable plan did {result if saving.mean else 'as well as'} the default, whose "
            f"learner is {portable['default']['learner']}{ends}."
        )


def _on_spending(metrics: Metrics, policy: Policy) -> Iterator[str]:
    """State the budget, and what went on the context."""
    amount = terms_of(metrics, priced=True).amount
    if (cap := policy.cap) is not None:
        rule = "No probe starts unless nearly the dearest of its logged prices fits in what is left"
        rule = "A probe is cut off when that is spent" if cap.cuts else rule
        budget = amount(cap.amount)
        yield f"The policy and the baselines have a budget of {budget} a search. {rule}."
    if (paid := metrics["held_out"].get("context_paid")) is not None:
        whole = amount(sum(step.price for step in policy.context_steps))
        spent = f"pays {amount(paid)} a search for the context, which its totals include"
        spent = spent if "asks" in policy.plan.traits else "never asks for the context"
        yield f"The policy {spent}. All of the context would cost {whole} a search."


def _on_memory(metrics: Metrics, policy: Policy) -> Iterator[str]:
    if saving := metrics.get("memory_would_save"):
        amount = terms_of(metrics).amount
        yield (
            "What a box shows is like what it showed just before. With --memory, a search would "
            f"save about {amount(saving['mean'], 2)} more (95% interval "
            f"{span(saving['low'], saving['high'], amount)})."
        )
    elif "memory" in policy.plan.traits:
        yield f"The policy can remember earlier searches. {_who_else(metrics, _REMEMBERING)}"
    elif policy.remembers:
        yield "A memory did not pay on this log, so the policy reads none."


def _on_time(metrics: Metrics, policy: Policy) -> Iterator[str]:
    """Say what a race would save, or how the policy's use of time compares."""
    if race := metrics.get("race"):
        amount, saving = terms_of(metrics).amount, Saving(**race["saving"])
        ours, theirs = (amount(race["waits"][name], 3) for name in ("policy", "race"))
        gain = f"save {amount(saving.mean, 3)} a search" if saving.mean > 0 else "show no saving"
        yield (
            f"On {race['cores']} cores, simply racing {listed([*map(printable, race['boxes'])])} "
            f"would {gain} (95% interval {span(saving.low, saving.high, amount)}), with a mean "
            f"wait of {theirs} in place of {ours}. To learn for them, give --parallel "
            f"{race['cores']} --interruptible."
        )
    if (timing := policy.timing) and timing.parallel > 1:
        yield f"The policy can overlap probes. {_who_else(metrics, _OVERLAPPING)}"
    if timing and timing.max_latency is not None:
        yield (
            f"The target: {percentage(timing.latency_quantile)} of searches wait at most "
            f"{figure(timing.max_latency)}. On these scenarios "
            f"{share(1 - metrics['held_out']['late'])} do."
        )


def _who_else(metrics: Metrics, names: dict[str, str]) -> str:
    others = [*dict.fromkeys(names[name] for name in names if name in metrics["baselines"])]
    return f"Of the baselines, only {listed(others)} could." if others else "No baseline could."


def _on_answers(metrics: Metrics, policy: Policy) -> Iterator[str]:
    """Say how answers are judged, and how searches without one, or beyond the log, count."""
    held_out, theirs = metrics["held_out"], metrics["baselines_gave_up"].values()
    if "reference_box" in metrics:
        yield (
            f"The log has no verdicts, so an answer counts if it agrees with "
            f"{printable(metrics['reference_box'])}. No figure says how often that box errs."
        )
    unserved = f"{share(held_out['unserved'])} of the policy's searches end without"
    if policy.timing and policy.give_up_cost is None and any(theirs):
        yield (
            f"{unserved} an answer, and {share(min(theirs))} to {share(max(theirs))} of the "
            "baselines'. No saving counts what that costs; give --give-up-cost for it."
        )
    if "target" in held_out:
        return
    if held_out["unserved"] > 0:
        what = "an answer" if policy.k == 1 else "enough answers"
        yield f"{unserved} {what}. The means leave them out; give --give-up-cost to count them."
    elif held_out["gave_up"] > 0 and policy.give_up_cost is not None:
        yield (
            f"The policy gives up in {share(held_out['gave_up'])} of its searches. The means "
            f"count giving up as {terms_of(metrics).amount(policy.k * policy.give_up_cost)}."
        )
    if "coverage" in held_out:
        best, worst = (tidy(metrics, held_out[end]) for end in ("optimistic", "pessimistic"))
        yield (
            f"The log is partial: it can replay {share(held_out['coverage'])} of the searches in "
            f"full. The mean is {figure(best)} at best and {figure(worst)} at worst. Each saving "
            "is estimated by itself, so it need not be the difference of two means."
        )


def about_clairvoyant(metrics: Metrics) -> str:
    """Say how much room there is for any policy at all."""
    if math.isnan(metrics["clairvoyant"]) or "target" in metrics["held_out"]:
        return ""
    is_beaten = (metrics["clairvoyant"] > metrics["held_out"]["mean"]) != metrics["maximize"]
    if is_beaten and "coverage" in metrics["held_out"]:  # It rests on too few explored searches.
        return ""
    best = terms_of(metrics).amount(tidy(metrics, metrics["clairvoyant"]))
    return f"A clairvoyant, who knows every outcome in advance, would average {best}."


def about_bound(metrics: Metrics) -> str:
    """State the LP bound with its assumptions, or why there is none."""
    bound = metrics["bound"]
    if not bound["applies"]:
        return f"No LP bound: {bound['reason']}"
    where = "the held-out scenarios"
    if bound["scenarios"] < metrics["data"]["held_out"]:
        where = (
            f"a sample of {bound['scenarios']:,} held-out scenarios, "
            f"where this policy averages {figure(tidy(metrics, bound['policy_mean']))}"
        )
    side = "more" if metrics["maximize"] else "less"
    return (
        f"LP bound: no policy with one fixed order, no context and no cut-offs can average {side} "
        f"than {figure(tidy(metrics, bound['value']))} on {where}."
    )


def about_sample(metrics: Metrics) -> str:
    """Say what accuracy the theory promises for the LP's sample."""
    size, epsilon = metrics["training"].get("lp_scenarios"), metrics["training"].get("epsilon")
    if "calibration_error" in metrics["held_out"] or not size or epsilon is None:
        return ""
    supported = f"a worst-case epsilon of {figure(float(epsilon), 2)} probes"
    return f"For the LP learners, a sample of {size:,} supports {supported}."


def about_curve(metrics: Metrics) -> tuple[str, str]:
    """Answer "would more data help?" in a word or two, and then with the reason."""
    curve = metrics["learning_curve"]
    if "target" in metrics["held_out"]:
        if "scenarios" not in metrics["training"].get("confirmation", {}):  # Pacing keeps it.
            return "Perhaps.", "The delays go by rare slow probes, and a longer log has more."
        return "Probably.", "More scenarios narrow the margin that the test of a target leaves."
    used, logged = metrics["training"].get("scenarios_used", 0), metrics["data"]["training"]
    if curve is None and 0 < used < logged:
        return "Hardly.", f"Learning reads {used:,} scenarios, and the log has more already."
    if curve is None:
        return "Probably.", "There are too few scenarios to draw a learning curve."
    gain, (half, whole) = tidy_interval(metrics, curve["last_doubling"]), curve["scenarios"][-2:]
    amount, is_flat = terms_of(metrics).amount, gain.low == gain.high == 0
    change = (
        f"{'lost' if gain.mean < 0 else 'gained'} {amount(abs(gain.mean), 2)} a search "
        f"(95% interval of the gain: {span(gain.low, gain.high, amount)})"
    )
    change = "changed nothing" if is_flat else change
    reason = f"Going from {half:,} to {whole:,} scenarios {change}."
    slight = gain.high < _SLIGHT * abs(curve["means"][-1] - metrics["clairvoyant"])
    if gain.low > 0 and not slight:
        return "Probably.", reason
    if metrics["training"].get("unread_context"):
        return "Perhaps.", f"{reason} But the context did not pay yet, and with more it may."
    if slight and not is_flat:
        return "Hardly.", reason
    return "Perhaps." if gain.mean > 0 else "No sign of it.", reason
