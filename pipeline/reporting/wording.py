"""The figures of metrics.json in sentences, for the terminal and the page alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...policies.words import counted, figure

Metrics = Mapping[str, Any]

BASELINES = {
    "best-single": "the box that is best on average",
    "probe-all": "every box, every time",
    "fixed-set": "the same few boxes, every time",
    "weitzman": "the optimal rule if boxes were independent",
    "correlated-weitzman": "Weitzman's rule, recomputed after each probe",
}

_SLIGHT = 0.02  # A gain below this share of the distance to the clairvoyant is hardly one.


@dataclass(frozen=True)
class Verdict:
    """How the policy compares with the best baseline. ``kind`` is better, worse or level."""

    kind: str
    headline: str
    detail: str


def verdict(metrics: Metrics) -> Verdict:
    """Claim a difference only where the paired interval excludes zero."""
    name, saving = metrics["best_baseline"], metrics["saving"]
    if name is None:
        return Verdict("level", "Nothing to compare", "No box serves any held-out scenario.")
    noun, verb = ("gain", "Gains") if metrics["maximize"] else ("saving", "Saves")
    rival = f"The best baseline on the held-out scenarios is {name}."
    detail = f"{rival} The {noun} is {figure(saving['mean'], 3)} a search, {_interval(saving)}."
    beaten = [other for other in ranked_baselines(metrics) if metrics["savings"][other]["low"] > 0]
    amount = figure(abs(saving["mean"]), 3)
    if name in beaten:
        unclear = [other for other in metrics["baselines"] if other not in beaten]
        if unclear:
            detail += f" Against {_listed(unclear)}, the {noun} could be chance."
        percent = _percent(metrics, name)
        saves = f"{verb} {amount} a search" + (f" ({percent})" if percent else "")
        return Verdict("better", f"{saves} against the best baseline", detail)
    margins = [_margin(metrics, other) for other in beaten]
    rest = f" The policy beats {_listed(margins)}." if beaten else ""
    if saving["high"] < 0:
        loses = f"Earns {amount} less" if metrics["maximize"] else f"Costs {amount} more"
        return Verdict("worse", f"{loses} a search than the best baseline", detail + rest)
    if saving["low"] == saving["high"] == 0:
        return Verdict("level", "Matches the best baseline", f"{rival} The totals are equal.{rest}")
    return Verdict("level", "No clear difference from the best baseline", detail + rest)


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _interval(interval: Metrics) -> str:
    if not math.isfinite(interval["high"] - interval["low"]):
        return "from too few scenarios for an interval"
    return f"with a 95% interval from {span(interval, 3)}"


def _percent(metrics: Metrics, name: str) -> str | None:
    """A share of the total means something only where totals are costs counted from zero."""
    rival = metrics["baselines"][name]
    if metrics["maximize"] or not 0 <= metrics["clairvoyant"] < rival:
        return None
    return share(metrics["savings"][name]["mean"] / rival)


def _margin(metrics: Metrics, name: str) -> str:
    return f"{name} by {_percent(metrics, name) or figure(metrics['savings'][name]['mean'], 3)}"


def span(interval: Metrics, digits: int = 4) -> str:
    """Return the ends of an interval."""
    if not math.isfinite(interval["high"] - interval["low"]):
        return "unknown"
    return f"{figure(interval['low'], digits)} to {figure(interval['high'], digits)}"


def number(value: float, digits: int = 4) -> str:
    """Return a figure, or a dash where there is none."""
    return "–" if math.isnan(value) else figure(value, digits)


def share(value: float) -> str:
    """Return a percentage that never rounds some to none, or most to all."""
    if 1e-9 < value < 0.001:
        return "<0.1%"
    if 0.999 < value < 1 - 1e-9:
        return ">99.9%"
    return f"{value:.1%}" if 0.001 <= value < 0.095 or 0.99 < value <= 0.999 else f"{value:.0%}"


def ranked_baselines(metrics: Metrics) -> list[str]:
    """Return the names of the baselines, best first."""
    means = metrics["baselines"]
    return sorted(means, key=means.get, reverse=metrics["maximize"])


def about_data(metrics: Metrics) -> str:
    """Say what was learned from, and what was tested on."""
    data = metrics["data"]
    used = metrics["training"].get("scenarios_used", data["training"])
    learned = f"{used:,}" if used == data["training"] else f"{used:,} of {data['training']:,}"
    tested = f"the latest {data['held_out']:,}"
    if data["split"] == "random":
        tested = f"{data['held_out']:,} held out at random"
    return (
        f"{counted(data['scenarios'], 'scenario')} and {counted(data['boxes'], 'box', 'boxes')}: "
        f"learned from {learned}, tested on {tested}."
    )


def about_total(metrics: Metrics) -> str:
    """Split the mean total into its parts."""
    held_out = metrics["held_out"]
    if math.isnan(held_out["mean"]):
        return ""
    paid = f"{figure(held_out['paid'])} paid for {figure(held_out['probes'], 3)} probes"
    chosen = figure(held_out["cost"])
    parts = f"reward of {chosen} less" if metrics["maximize"] else f"cost of {chosen} plus"
    total = f"{figure(held_out['mean'])} (95%: {span(held_out)})"
    return f"The mean total of {total} is a {parts} {paid}."


def about_gaps(metrics: Metrics) -> list[str]:
    """Say what the means leave out or cannot know."""
    held_out, sentences = metrics["held_out"], []
    if held_out["unserved"] > 0:
        sentences.append(
            f"{share(held_out['unserved'])} of the held-out searches end unserved. The means "
            "leave them out; give --give-up-cost to count them."
        )
    if "coverage" in held_out:
        sentences.append(
            f"The log is partial: it can replay {share(held_out['coverage'])} of the searches in "
            f"full. The mean is {number(held_out['optimistic'])} at best and "
            f"{number(held_out['pessimistic'])} at worst. Each saving is estimated by itself, so "
            "it need not be the difference of two means."
        )
    return sentences


def about_bound(metrics: Metrics) -> str:
    """State the LP bound with its assumptions, or why there is none."""
    bound = metrics["bound"]
    if not bound["applies"]:
        return f"No LP bound: {bound['reason']}"
    where = "the held-out scenarios"
    if bound["scenarios"] < metrics["data"]["held_out"]:
        where = (
            f"a sample of {bound['scenarios']:,} held-out scenarios, "
            f"where this policy averages {figure(bound['policy_mean'])}"
        )
    side = "more" if metrics["maximize"] else "less"
    return (
        f"LP bound: no policy with one fixed order, no context and no cut-offs can average {side} "
        f"than {figure(bound['value'])} on {where}."
    )


def about_sample(metrics: Metrics) -> str:
    """Say what accuracy the theory promises for the LP's sample."""
    training = metrics["training"]
    if not training.get("lp_scenarios") or training.get("epsilon") is None:
        return ""
    return (
        f"For the LP learners, a sample of {training['lp_scenarios']:,} supports a "
        f"worst-case epsilon of {figure(float(training['epsilon']), 2)} probes."
    )


def about_curve(metrics: Metrics) -> tuple[str, str]:
    """Answer "would more data help?" in a word or two, and then with the reason."""
    curve = metrics["learning_curve"]
    if curve is None:
        return "Probably.", "There are too few scenarios to draw a learning curve."
    gain, (half, whole) = curve["last_doubling"], curve["scenarios"][-2:]
    step = f"Going from {half:,} to {whole:,} scenarios"
    if gain["low"] == gain["high"] == 0:
        return "No sign of it.", f"{step} changed nothing."
    reason = f"{step} gained {figure(gain['mean'], 2)} a search, {_interval(gain)}."
    if gain["high"] < _SLIGHT * abs(curve["means"][-1] - metrics["clairvoyant"]):
        return "Hardly.", reason
    if gain["low"] > 0:
        return "Probably.", reason
    return "Perhaps." if gain["mean"] > 0 else "No sign of it.", reason
