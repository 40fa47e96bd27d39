"""The policy beside the baselines: a verdict and a table, for the terminal and the page alike."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ....policies.common.words import counted, figure, listed, printable, share
from ..stages.metrics import Figures, Metrics, score_of
from .units import terms_of
from .wording import number, span, tidy, tidy_interval

# Each baseline's name in a sentence, and what it does.
EVERYDAY = {
    "best-single": ("the one best {box}", "probes the box that is best on average"),
    "first-answer": ("a fixed list until one answers", "takes the first answer, however poor"),
    "probe-all": ("trying every {box}", "probes them all every time"),
    "move-to-front": ("move-to-front", "tries first what won last time"),
    "fading-rate": ("a fading rate", "goes by price over the recent rate of answers"),
    "race": ("racing the best few", "starts them together, and takes the first answer"),
    "race-all": ("racing every {box}", "keeps every slot busy until one answers"),
}
TEXTBOOK = {
    "weitzman": ("Weitzman's rule", "is the best possible search if boxes are independent"),
    "correlated-weitzman": ("correlated Weitzman", "recomputes Weitzman's rule after each probe"),
    "fixed-set": ("a fixed set", "probes the same few boxes every time"),
    "tuned-chain": ("a tuned chain", "takes the first answer whose signal passes a threshold"),
    "ask-two": ("asking two", "goes on to a third box if the two answers differ"),
    "fixed-hedge": ("a fixed hedge", "sends a second request if the first is slow"),
    "moving-hedge": ("a moving hedge", "hedges between the two boxes that were quickest of late"),
}

_MIXED_SINGLES = "a mixture of one-{box} plans"
_EACH = {"best-single": "probes at most one box"}
_NAMING = {"best-single": "{}", "first-answer": "{} first", "race": "{}"}
_VERBS = {"better": "beats", "worse": "loses to", "same": "ties with"}
_AIMS = {  # Where lower is better, and where higher is.
    "paid": ("Price a search", ""),
    "cost": ("Cost chosen", "Reward chosen"),
    "success": ("", "Share that succeed"),
}
_CLOSE = 0.05  # Of the baseline's mean.
_HOPELESS = 100  # Nobody will log so many times the scenarios that they have.


@dataclass(frozen=True)
class BaselineResult:
    """A baseline, and the policy's paired saving against it."""

    name: str
    label: str
    note: str
    mean: float
    gave_up: float
    saving: Figures
    percent: str
    off_target: bool = False

    @property
    def kind(self) -> str:
        """How the policy does. It is better or worse only where the interval excludes zero."""
        low, high = self.saving["low"], self.saving["high"]
        if self.off_target:
            return "off"
        if low > 0 or high < 0:
            return "better" if low > 0 else "worse"
        return "same" if low == high == 0 else "unclear"

    def outcome(self, shown: Callable[[float], str]) -> str:
        """The saving as a table shows it: a figure only where there is a claim."""
        amount = shown(abs(self.saving["mean"]))
        cells = {"better": amount, "worse": f"loses {amount}", "same": "a tie"}
        return "unconfirmed" if self.off_target else cells.get(self.kind, "unclear")


@dataclass(frozen=True)
class BaselineTable:
    """The policy against some baselines, of which the hardest to beat comes first."""

    rivals: list[BaselineResult]
    headline: str
    detail: str
    header: list[str]
    rows: list[list[str]]  # The policy's, and then each rival's.
    score: float


def compare(metrics: Metrics, baselines: dict[str, tuple[str, str]]) -> BaselineTable | None:
    """Lead with the least flattering result, and then give each of the others. None if none ran."""
    rivals = [
        _rival(metrics, name, *baselines[name]) for name in baselines if name in metrics["savings"]
    ]
    if not rivals:
        return None
    rivals.sort(
        key=lambda r: (
            r.off_target,
            r.kind != "worse",
            math.isnan(r.saving["mean"]),
            r.saving["mean"],
        )
    )
    held_out, terms = metrics["held_out"], terms_of(metrics)
    target = held_out.get("target")
    saves = "Policy gains" if _is_gain(metrics) else "Policy saves"
    what = _AIMS[target["aim"]][_is_gain(metrics)] if target else "Total a search"
    what += " and waiting" * bool(
        target and target["aim"] != "success" and metrics.get("time_cost")
    )
    means = [tidy(metrics, score_of(metrics)), *(rival.mean for rival in rivals)]
    columns = {
        f"{what}, in {terms.plural}" if terms.unit else what: [
            "this policy",
            *(r.label for r in rivals),
        ],
        "Mean": [*map(number, means)],
    }
    if terms.volume and math.isfinite(sum(means)):
        columns["A month"] = [*map(terms.monthly, means)]
    if waits := metrics.get("baselines_waits"):
        every = [held_out["waits"] | {"mean": held_out["wait"]}, *(waits[r.name] for r in rivals)]
        for key, title in ("mean", "Wait"), ("p99", "99% wait"):
            columns[title] = [number(each[key], 3) for each in every]
    if shares := metrics.get("baselines_success"):
        columns["Agrees" if "reference_box" in metrics else "Succeeds"] = [
            f"{x:.1%}" for x in (held_out["success"], *(shares[r.name] for r in rivals))
        ]
    if gives_up := any([held_out["gave_up"], *(rival.gave_up for rival in rivals)]):
        columns["Gives up"] = [
            share(x) for x in (held_out["gave_up"], *(r.gave_up for r in rivals))
        ]
    shown = terms.monthly if terms.volume else partial(figure, digits=3)
    columns[saves + " a month" * bool(terms.volume)] = ["", *(r.outcome(shown) for r in rivals)]
    columns["95% interval"] = ["", *("" if r.off_target else span(r.saving, shown) for r in rivals)]
    if math.isnan(rivals[0].saving["mean"]):
        headline, detail = "Nothing to compare", "No box serves any held-out scenario."
    else:
        headline = _headline(metrics, rivals[0])
        detail = f"{_by_the_month(metrics, rivals[0])} {_detail(metrics, rivals)}".strip()
    detail = detail if gives_up or shares else f"{detail} No search gave up.".lstrip()
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return BaselineTable(rivals, headline, detail, list(columns), rows, score_of(metrics))


def _is_gain(metrics: Metrics) -> bool:
    aim = metrics["held_out"].get("target", {}).get("aim", "cost")
    return aim == "success" or (aim == "cost" and metrics["maximize"])


def _rival(metrics: Metrics, name: str, label: str, note: str) -> BaselineResult:
    mean = tidy(metrics, metrics["baselines"][name])
    saving = tidy_interval(metrics, metrics["savings"][name])
    # A share of the total means something only where totals are costs counted from zero.
    least = 0 if "target" in metrics["held_out"] else metrics["clairvoyant"]
    from_zero = not _is_gain(metrics) and 0 <= least < mean
    percent = share(abs(saving["mean"]) / mean) if from_zero else ""
    if name in metrics.get("baselines_mixed", ()):
        label = _MIXED_SINGLES if name == "best-single" else f"{label}, as a mixture"
        note = f"draws one of two plans at random, each of which {_EACH.get(name, note)}"
    label = label.format(box=terms_of(metrics).box)
    if name in _NAMING and (first := metrics.get("baselines_first", {}).get(name)) is not None:
        boxes = _NAMING[name].format(
            (", " if name == "race" else " or ").join(map(printable, first))
        )
        label = f"{label} ({boxes})" if first else "giving up at once"
    gave_up, off = metrics["baselines_gave_up"][name], metrics.get("baselines_off_target", ())
    return BaselineResult(name, label, note, mean, gave_up, saving, percent, name in off)


def _headline(metrics: Metrics, rival: BaselineResult) -> str:
    amount = (terms := terms_of(metrics)).saving(abs(rival.saving["mean"]))
    search = f"{terms.each} ({rival.percent})" if rival.percent else terms.each
    saves, loses = f"Saves {amount}", f"Costs {amount} more"
    if _is_gain(metrics):
        saves, loses = f"Gains {amount}", f"Earns {amount} less"
    if metrics["held_out"].get("target", {}).get("aim") == "success":
        points = f"{100 * abs(rival.saving['mean']):.1f} points"
        saves, loses, search = f"Gains {points}", f"Has {points} less", "of success"
    opening = {
        "better": f"{saves} {search} against",
        "worse": f"{loses} {search} than",
        "same": "Ties with",
        "unclear": "No clear difference from",
        "off": "Passes the test of the target, unlike",
    }[rival.kind]
    best = rival.name in TEXTBOOK and rival.name == metrics["best_baseline"]
    return f"{opening} {rival.label}{', the best baseline' * best}"


def _by_the_month(metrics: Metrics, rival: BaselineResult) -> str:
    """Say what a month's figure rests on, and how much of it is spending."""
    if (terms := terms_of(metrics, priced=True)).volume is None:
        return ""
    ours, theirs = metrics["held_out"]["paid"], metrics["baselines_paid"][rival.name]
    return (
        f"At {figure(terms.volume)} search{'es' * (terms.volume != 1)} a month, the policy's "
        f"probes come to {terms.monthly(ours)}, against {terms.monthly(theirs)}."
    ) + " A total also counts the cost of each search's result." * (
        "target" not in metrics["held_out"]
    )


def _detail(metrics: Metrics, rivals: list[BaselineResult]) -> str:
    """Say what the headline leaves out. Rivals of which the same is true share a sentence."""
    sentences: dict[str, list[str]] = {}
    for rival in rivals:
        text = rival.label
        if rival.kind == "unclear":
            sentence = _doubt(metrics, rival)
        elif rival is rivals[0]:
            continue
        elif rival.off_target:
            sentence = "The target could not be confirmed for {}."
        else:
            sentence = (
                f"The policy {'also ' * (rival.kind == rivals[0].kind)}{_VERBS[rival.kind]} {{}}."
            )
            if rival.kind != "same":
                amount = (terms := terms_of(metrics)).saving(abs(rival.saving["mean"]))
                text += f" by {rival.percent or amount + ' a month' * bool(terms.volume)}"
        sentences.setdefault(sentence, []).append(text)
    return " ".join(sentence.format(listed(texts)) for sentence, texts in sentences.items())


def _doubt(metrics: Metrics, rival: BaselineResult) -> str:
    """Say why there is no claim and what would settle it, with a blank for the rival."""
    if span(rival.saving) == "unknown":
        return "Against {}, there are too few scenarios for an interval: log more."
    more, saving = metrics["more_scenarios"][rival.name], metrics["savings"][rival.name]
    least, most = saving.get("pessimistic", 0), saving.get("optimistic", 0)
    # More of the same data narrows an interval only as far as the bracket inside it.
    if least < most and saving["low"] <= least <= 0 <= most <= saving["high"]:
        return (
            "Against {}, the result depends on boxes that the log did not try: only scenarios "
            "that try them would settle it."
        )
    if rival.saving["mean"] == 0:
        return "The policy had the same mean as {} on these scenarios, but may differ on others."
    if more is None:
        return "Against {}, the data shows no clear lead, nor how much more data would show one."
    about = counted(round(more, 2 - len(str(more))), "more scenario")
    is_close = abs(rival.saving["mean"]) < _CLOSE * abs(rival.mean)
    if is_close and more > _HOPELESS * metrics["data"]["scenarios"]:
        return f"The policy came so close to {{}} that it would take about {about} to part them."
    side = "better" if rival.saving["mean"] > 0 else "worse"
    return f"The policy did {side} than {{}}, which could be chance: about {about} would settle it."
