"""The figures of metrics.json in sentences, for the terminal and the page alike."""

import math
from collections.abc import Callable

from ....policies.common.words import counted, figure, listed, printable, share
from ....policies.search.explanation import target_clause
from ....policies.search.outline import denoised
from ....policies.search.policy import Policy
from ....policies.search.target import percentage
from ..evaluation.results import about_target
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


def tidy_interval(metrics: Metrics, interval: Figures) -> dict[str, float]:
    """Return the mean and the ends of an interval, without their rounding errors."""
    return {key: tidy(metrics, interval[key]) for key in ("mean", "low", "high")}


def span(interval: Figures, shown: Callable[[float], str] = figure) -> str:
    """Return the ends of an interval."""
    if not math.isfinite(interval["high"] - interval["low"]):
        return "unknown"
    return f"{shown(interval['low'])} to {shown(interval['high'])}"


def number(value: float, digits: int = 4) -> str:
    """Return a figure, or a dash where there is none."""
    return "–" if math.isnan(value) else figure(value, digits)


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
    if "target" in held_out:
        paid, probes = terms.amount(held_out["paid"]), figure(held_out["probes"], 3)
        return (
            f"The policy pays {paid} a search, for {probes} probe{'s' * (probes != '1')}. Each "
            "baseline was held to the same target, by the same test."
        ) + " A mixture draws one of two plans for each search." * bool(
            metrics.get("baselines_mixed")
        )
    if math.isnan(held_out["mean"]):
        return ""
    total, probes = tidy_interval(metrics, held_out), figure(held_out["probes"], 3)
    paid = f"{terms.amount(held_out['paid'])} paid for {probes} probe{'s' * (probes != '1')}"
    if waiting := metrics.get("time_cost", 0) * held_out.get("wait", 0):
        paid += f" and {terms.amount(waiting)} for waiting"
    chosen = terms.amount(tidy(metrics, held_out["cost"]))
    parts = f"a {terms.cost} of {chosen} plus {paid}. Lower"
    if metrics["maximize"]:
        parts = f"a reward of {chosen} less {paid}. Higher"
    ends = f" (95% interval: {span(total, terms.amount)})" if span(total) != "unknown" else ""
    return f"The policy's mean total of {terms.amount(total['mean'])}{ends} is {parts} is better."


def cautions(metrics: Metrics, policy: Policy) -> list[str]:
    """Say what a reader must know before trusting a saving."""
    held_out, sentences = metrics["held_out"], []
    if used := [words for trait, words in _ADVANTAGES.items() if trait in policy.plan.traits]:
        lacked = "neither" if len(used) > 1 else "neither context nor cut-offs"
        lacked = "none" if policy.hidden else lacked
        sentences.append(f"The policy uses {listed(used)}; the baselines had {lacked}.")
    sentences += _about_portability(metrics) + _about_spending(metrics, policy)
    sentences += _about_memory(metrics, policy) + _about_time(metrics, policy)
    if "reference_box" in metrics:
        sentences.append(
            f"The log has no verdicts, so an answer counts if it agrees with "
            f"{printable(metrics['reference_box'])}. No figure says how often that box errs."
        )
    theirs = [*metrics["baselines_gave_up"].values()]
    if policy.timing and policy.give_up_cost is None and any(theirs):
        sentences.append(
            f"{share(held_out['unserved'])} of the policy's searches end without an answer, and "
            f"{share(min(theirs))} to {share(max(theirs))} of the baselines'. No saving counts "
            "what that costs; give --give-up-cost for it."
        )
    if "target" in held_out:
        met = about_target(held_out["target"], "95% interval")
        return [f"The target: {target_clause(policy)}. {met}", *sentences]
    if held_out["unserved"] > 0:
        sentences.append(
            f"{share(held_out['unserved'])} of the policy's searches end without "
            f"{'an answer' if policy.k == 1 else 'enough answers'}. The means leave them out; "
            "give --give-up-cost to count them."
        )
    elif held_out["gave_up"] > 0 and policy.give_up_cost is not None:
        sentences.append(
            f"The policy gives up in {share(held_out['gave_up'])} of its searches. The means "
            f"count giving up as {terms_of(metrics).amount(policy.k * policy.give_up_cost)}."
        )
    if "coverage" in held_out:
        best, worst = (tidy(metrics, held_out[end]) for end in ("optimistic", "pessimistic"))
        sentences.append(
            f"The log is partial: it can replay {share(held_out['coverage'])} of the searches in "
            f"full. The mean is {number(best)} at best and {number(worst)} at worst. Each saving "
            "is estimated by itself, so it need not be the difference of two means."
        )
    return sentences


def _about_portability(metrics: Metrics) -> list[str]:
    if "portable" not in metrics:
        return []
    saving = tidy_interval(metrics, metrics["portable"]["saving"])
    terms, loss = terms_of(metrics), {"low": -saving["high"], "high": -saving["low"]}
    side = "worse" if saving["mean"] < 0 else "better"
    result = f"{terms.saving(abs(saving['mean']))} {terms.each} {side} than"
    ends = f" (95% interval of the loss: {span(loss, terms.saving)})" * any(loss.values())
    return [
        f"This portable plan did {result if saving['mean'] else 'as well as'} the default, whose "
        f"learner is {metrics['portable']['default']['learner']}{ends}."
    ]


def _about_memory(metrics: Metrics, policy: Policy) -> list[str]:
    if saving := metrics.get("memory_would_save"):
        return [
            "What a box shows is like what it showed just before. With --memory, a search would "
            f"save about {terms_of(metrics).amount(saving['mean'], 2)} more (95% interval "
            f"{span(saving, terms_of(metrics).amount)})."
        ]
    if "memory" in policy.plan.traits:
        return [f"The policy can remember earlier searches. {_who_else(metrics, _REMEMBERING)}"]
    return ["A memory did not pay on this log, so the policy reads none."] * policy.remembers


def _who_else(metrics: Metrics, names: dict[str, str]) -> str:
    others = [*dict.fromkeys(names[name] for name in names if name in metrics["baselines"])]
    return f"Of the baselines, only {listed(others)} could." if others else "No baseline could."


def _about_time(metrics: Metrics, policy: Policy) -> list[str]:
    """Say what a race would save, or how the policy's use of time compares."""
    if race := metrics.get("race"):
        amount, saving = terms_of(metrics).amount, race["saving"]
        ours, theirs = (amount(race["waits"][name], 3) for name in ("policy", "race"))
        gain = f"save {amount(saving['mean'], 3)} a search"
        gain = gain if saving["mean"] > 0 else "show no saving"
        return [
            f"On {race['cores']} cores, simply racing {listed([*map(printable, race['boxes'])])} "
            f"would {gain} (95% interval {span(saving, amount)}), with a mean wait of {theirs} in "
            f"place of {ours}. To learn for them, give --parallel {race['cores']} --interruptible."
        ]
    if (timing := policy.timing) is None:
        return []
    overlap = f"The policy can overlap probes. {_who_else(metrics, _OVERLAPPING)}"
    late = metrics["held_out"].get("late")
    return [overlap] * (timing.parallel > 1) + [
        f"The target: {percentage(timing.latency_quantile)} of searches wait at most "
        f"{figure(timing.max_latency or 0)}. On these scenarios {share(1 - (late or 0))} do."
    ] * (late is not None)


def _about_spending(metrics: Metrics, policy: Policy) -> list[str]:
    """State the budget, and what went on the context."""
    sentences, paid = [], metrics["held_out"].get("context_paid")
    amount = terms_of(metrics, priced=True).amount
    if policy.cap is not None:
        rule = "No probe starts unless nearly the dearest of its logged prices fits in what is left"
        rule = "A probe is cut off when that is spent" if policy.cap.cuts else rule
        budget = amount(policy.cap.amount)
        sentences.append(
            f"The policy and the baselines have a budget of {budget} a search. {rule}."
        )
    if paid is not None:
        whole = amount(sum(step.price for step in policy.context_steps))
        spent = f"pays {amount(paid)} a search for the context, which its totals include"
        spent = spent if "asks" in policy.plan.traits else "never asks for the context"
        sentences.append(f"The policy {spent}. All of the context would cost {whole} a search.")
    return sentences


def about_clairvoyant(metrics: Metrics) -> str:
    """Say how much room there is for any policy at all."""
    if math.isnan(metrics["clairvoyant"]) or "target" in metrics["held_out"]:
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
    training = metrics["training"]
    if (
        "calibration_error" in metrics["held_out"]
        or not training.get("lp_scenarios")
        or training.get("epsilon") is None
    ):
        return ""
    return (
        f"For the LP learners, a sample of {training['lp_scenarios']:,} supports a "
        f"worst-case epsilon of {figure(float(training['epsilon']), 2)} probes."
    )


def about_curve(metrics: Metrics) -> tuple[str, str]:
    """Answer "would more data help?" in a word or two, and then with the reason."""
    curve = metrics["learning_curve"]
    if "target" in metrics["held_out"]:
        return "Probably.", "More scenarios narrow the margin that the test of a target leaves."
    used, logged = metrics["training"].get("scenarios_used", 0), metrics["data"]["training"]
    if curve is None and 0 < used < logged:
        return "Hardly.", f"Learning reads {used:,} scenarios, and the log has more already."
    if curve is None:
        return "Probably.", "There are too few scenarios to draw a learning curve."
    gain, (half, whole) = tidy_interval(metrics, curve["last_doubling"]), curve["scenarios"][-2:]
    step = f"Going from {half:,} to {whole:,} scenarios"
    change = "lost" if gain["mean"] < 0 else "gained"
    reason = (
        f"{step} {change} {terms_of(metrics).amount(abs(gain['mean']), 2)} a search "
        f"(95% interval of the gain: {span(gain, terms_of(metrics).amount)})."
    )
    is_flat = gain["low"] == gain["high"] == 0
    reason = f"{step} changed nothing." if is_flat else reason
    slight = gain["high"] < _SLIGHT * abs(curve["means"][-1] - metrics["clairvoyant"])
    if gain["low"] > 0 and not slight:
        return "Probably.", reason
    if metrics["training"].get("unread_context"):
        return "Perhaps.", f"{reason} But the context did not pay yet, and with more it may."
    if slight and not is_flat:
        return "Hardly.", reason
    return "Perhaps." if gain["mean"] > 0 else "No sign of it.", reason
