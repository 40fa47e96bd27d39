"""The policy beside the baselines: a verdict and a table, for the terminal and the page alike."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple, TypeVar

from ....features.intervals import Interval
from ....policies.common.words import counted, figure, listed, printable, share, span
from ..evaluation.results import Saving
from ..stages.metrics import Metrics, score_of, waits_of
from .units import terms_of
from .wording import tidy, tidy_interval

T = TypeVar("T")

# Each baseline's name in a sentence, and what it does.
EVERYDAY = {
    "best-single": ("the one best {box}", "probes the box that is best on average"),
    "first-answer": ("a fixed list until one answers", "takes the first answer, however poor"),
    "probe-all": ("trying every {box}", "probes them all every time"),
    "move-to-front": ("move-to-front", "tries first what won last time"),
    "fading-rate": ("a fading rate", "goes by price over the recent rate of answers"),
    "race": ("racing the best few", "starts them together, and takes the first answer"),
    "race-all": ("racing every {box}", "keeps every slot busy until one answers"),
    "fixed-hedge": ("a fixed hedge", "sends a second request if the first is slow"),
    "moving-hedge": ("a moving hedge", "hedges between the two boxes that were quickest of late"),
}
TEXTBOOK = {
    "weitzman": ("Weitzman's rule", "is the best possible search if boxes are independent"),
    "correlated-weitzman": ("correlated Weitzman", "recomputes Weitzman's rule after each probe"),
    "fixed-set": ("a fixed set", "probes the same few boxes every time"),
    "tuned-chain": ("a tuned chain", "takes the first answer whose signal passes a threshold"),
    "ask-two": ("asking two", "goes on to a third box if the two answers differ"),
}

_NAMING = {"best-single": "{}", "first-answer": "{} first", "race": "{}"}
# By how the policy does: the cell of a table, with a figure only for a claim; and a sentence.
_CELLS = {"better": "{}", "worse": "loses {}", "same": "a tie", "off": "unconfirmed"}
_DETAILS = {
    "better": "The policy {also}beats {}.",
    "worse": "The policy {also}loses to {}.",
    "same": "The policy {also}ties with {}.",
    "off": "The target could not be confirmed for {}.",
}
_AIMS = {  # Where lower is better, and where higher is.
    "paid": ("Price a search", ""),
    "cost": ("Cost chosen", "Reward chosen"),
    "success": ("", "Share that succeed"),
}
_CLOSE = 0.05  # Of the baseline's mean.
_HOPELESS = 100  # Nobody will log so many times the scenarios that they have.


class Rival(NamedTuple):
    """A baseline, and the policy's paired saving against it.

    Attributes:
        kind: How the policy does: "better" or "worse" only where the interval excludes zero, or
            else "same" or "unclear". It is "off" if the baseline failed the test of a target.
        percent: The saving as a share of the baseline's mean, where that has a meaning.
    """

    name: str
    label: str
    note: str
    mean: float
    saving: Interval
    kind: str
    percent: str


class Comparison(NamedTuple):
    """The policy against some baselines, of which the hardest to beat comes first.

    Attributes:
        means, rows: The policy's, and then each rival's.
    """

    rivals: list[Rival]
    headline: str
    detail: str
    means: list[float]
    header: list[str]
    rows: list[list[str]]


def compare(metrics: Metrics, baselines: dict[str, tuple[str, str]]) -> Comparison | None:
    """Lead with the least flattering result, and then give each of the others. None if none ran."""
    rivals = [_rival(metrics, n, *baselines[n]) for n in baselines if n in metrics["savings"]]
    if not rivals:
        return None
    rivals.sort(key=lambda r: (math.isnan(r.saving.mean), r.saving.mean))
    rivals.sort(key=lambda r: (r.kind == "off", r.kind != "worse"))
    means = [tidy(metrics, score_of(metrics)), *(rival.mean for rival in rivals)]
    columns = _columns(metrics, rivals, means)
    headline, detail = "Nothing to compare", ["No box serves any held-out scenario."]
    if not math.isnan(rivals[0].saving.mean):
        headline = _headline(metrics, rivals[0])
        detail = [*_by_the_month(metrics, rivals[0]), *_details(metrics, rivals)]
    if "Gives up" not in columns and "baselines_success" not in metrics:
        detail.append("No search gave up.")
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Comparison(rivals, headline, " ".join(detail), means, list(columns), rows)


def _columns(metrics: Metrics, rivals: list[Rival], means: list[float]) -> dict[str, list[str]]:
    def beside(ours: T, theirs: Mapping[str, T]) -> list[T]:
        return [ours, *(theirs[rival.name] for rival in rivals)]

    held_out, terms, what = metrics["held_out"], terms_of(metrics), "Total a search"
    if target := held_out.get("target"):
        what = _AIMS[target["aim"]][_is_gain(metrics)]
        what += " and waiting" if target["aim"] != "success" and metrics.get("time_cost") else ""
    what += f", in {terms.plural}" if terms.unit else ""
    columns = {what: ["this policy", *(r.label for r in rivals)], "Mean": [*map(figure, means)]}
    if terms.volume and math.isfinite(sum(means)):
        columns["A month"] = [*map(terms.monthly, means)]
    if waits := metrics.get("baselines_waits"):
        for key, title in ("mean", "Wait"), ("p99", "99% wait"):
            columns[title] = [figure(each[key], 3) for each in beside(waits_of(held_out), waits)]
    if successes := metrics.get("baselines_success"):
        title = "Agrees" if "reference_box" in metrics else "Succeeds"
        columns[title] = [f"{each:.1%}" for each in beside(held_out["success"], successes)]
    if any(gave_up := beside(held_out["gave_up"], metrics["baselines_gave_up"])):
        columns["Gives up"] = [*map(share, gave_up)]
    shown = terms.monthly if terms.volume else partial(figure, digits=3)
    title = "Policy gains" if _is_gain(metrics) else "Policy saves"
    claims = [_CELLS.get(r.kind, "unclear").format(shown(abs(r.saving.mean))) for r in rivals]
    spans = ["" if r.kind == "off" else span(r.saving.low, r.saving.high, shown) for r in rivals]
    columns[f"{title} a month" if terms.volume else title] = ["", *claims]
    columns["95% interval"] = ["", *spans]
    return columns


def _is_gain(metrics: Metrics) -> bool:
    aim = metrics["held_out"].get("target", {}).get("aim", "cost")
    return aim == "success" or (aim == "cost" and metrics["maximize"])


def _rival(metrics: Metrics, name: str, label: str, note: str) -> Rival:
    mean = tidy(metrics, metrics["baselines"][name])
    saving = tidy_interval(metrics, metrics["savings"][name])
    kind = "same" if saving.low == saving.high == 0 else "unclear"
    kind = "better" if saving.low > 0 else "worse" if saving.high < 0 else kind
    kind = "off" if name in metrics.get("baselines_off_target", ()) else kind
    # A share of the total means something only where totals are costs counted from zero.
    least = 0 if "target" in metrics["held_out"] else metrics["clairvoyant"]
    percent = share(abs(saving.mean) / mean) if not _is_gain(metrics) and 0 <= least < mean else ""
    if name in metrics.get("baselines_mixed", ()):
        label += ", as a mixture"
        if name == "best-single":
            label, note = "a mixture of one-{box} plans", "probes at most one box"
        note = f"draws one of two plans at random, each of which {note}"
    label = label.format(box=terms_of(metrics).box)
    if name in _NAMING and (first := metrics.get("baselines_first", {}).get(name)) is not None:
        boxes = (", " if name == "race" else " or ").join(map(printable, first))
        label = f"{label} ({_NAMING[name].format(boxes)})" if first else "giving up at once"
    return Rival(name, label, note, mean, saving, kind, percent)


def _headline(metrics: Metrics, rival: Rival) -> str:
    terms = terms_of(metrics)
    amount = terms.saving(abs(rival.saving.mean))
    each = f"{terms.each} ({rival.percent})" if rival.percent else terms.each
    saves, loses = "Saves {}", "Costs {} more"
    if _is_gain(metrics):
        saves, loses = "Gains {}", "Earns {} less"
    if metrics["held_out"].get("target", {}).get("aim") == "success":
        amount = f"{100 * abs(rival.saving.mean):.1f} points"
        each, loses = "of success", "Has {} less"
    opening = {
        "better": f"{saves.format(amount)} {each} against",
        "worse": f"{loses.format(amount)} {each} than",
        "same": "Ties with",
        "unclear": "No clear difference from",
        "off": "Passes the test of the target, unlike",
    }[rival.kind]
    is_best = rival.name in TEXTBOOK and rival.name == metrics["best_baseline"]
    return f"{opening} {rival.label}{', the best baseline' if is_best else ''}"


def _by_the_month(metrics: Metrics, rival: Rival) -> Iterator[str]:
    """Say what a month's figure rests on, and how much of it is spending."""
    if (terms := terms_of(metrics, priced=True)).volume is not None:
        ours, theirs = metrics["held_out"]["paid"], metrics["baselines_paid"][rival.name]
        yield (
            f"At {figure(terms.volume)} {'search' if terms.volume == 1 else 'searches'} a month, "
            f"the policy's probes come to {terms.monthly(ours)}, against {terms.monthly(theirs)}."
        )
        if "target" not in metrics["held_out"]:
            yield "A total also counts the cost of each search's result."


def _details(metrics: Metrics, rivals: list[Rival]) -> list[str]:
    """Say what the headline leaves out. Rivals of which the same is true share a sentence."""
    terms, sentences = terms_of(metrics), defaultdict(list)
    for rival in rivals:
        if rival.kind == "unclear":  # The headline has named the boxes of the first already.
            label = rival.label.partition(" (")[0] if rival is rivals[0] else rival.label
            sentences[_doubt(metrics, rival)].append(label)
        elif rival is not rivals[0]:
            also = "also " if rival.kind == rivals[0].kind else ""
            amount = terms.saving(abs(rival.saving.mean)) + (" a month" if terms.volume else "")
            by = f" by {rival.percent or amount}" if rival.kind in ("better", "worse") else ""
            sentences[_DETAILS[rival.kind].format("{}", also=also)].append(rival.label + by)
    return [sentence.format(listed(texts)) for sentence, texts in sentences.items()]


def _doubt(metrics: Metrics, rival: Rival) -> str:
    """Say why there is no claim and what would settle it, with a blank for the rival."""
    more, mean = metrics["more_scenarios"][rival.name], rival.saving.mean
    if not math.isfinite(rival.saving.high - rival.saving.low):
        return "Against {}, there are too few scenarios for an interval: log more."
    if Saving(**metrics["savings"][rival.name])._is_open:
        return (
            "Against {}, the result depends on boxes that the log did not try: only scenarios "
            "that try them would settle it."
        )
    if mean == 0:
        return "The policy had the same mean as {} on these scenarios, but may differ on others."
    if more is None:
        return "Against {}, the data shows no clear lead, nor how much more data would show one."
    about = counted(round(more, 2 - len(str(more))), "more scenario")
    if abs(mean) < _CLOSE * abs(rival.mean) and more > _HOPELESS * metrics["data"]["scenarios"]:
        return f"The policy came so close to {{}} that it would take about {about} to part them."
    side = "better" if mean > 0 else "worse"
    return f"The policy did {side} than {{}}, which could be chance: about {about} would settle it."
