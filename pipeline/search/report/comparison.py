"""The policy beside the baselines: a verdict and a table, for the terminal and the page alike."""

import math
from dataclasses import dataclass

from ....policies.common.words import counted, figure
from ..stages.metrics import Figures, Metrics
from .wording import listed, number, share, span, terms_of, tidy, tidy_interval

# Each baseline's name in a sentence, and what it does.
EVERYDAY = {
    "best-single": ("the one best {box}", "probes the box that is best on average"),
    "first-answer": ("a fixed list until one answers", "takes the first answer, however poor"),
    "probe-all": ("trying every {box}", "probes them all every time"),
}
TEXTBOOK = {
    "weitzman": ("Weitzman's rule", "is the best possible search if boxes are independent"),
    "correlated-weitzman": ("correlated Weitzman", "recomputes Weitzman's rule after each probe"),
    "fixed-set": ("a fixed set", "probes the same few boxes every time"),
}

_VERBS = {"better": "beats", "worse": "loses to", "same": "ties with"}
_HOPELESS = 100  # Nobody will log so many times the scenarios that they have.


@dataclass(frozen=True)
class Rival:
    """A baseline, and the policy's paired saving against it."""

    name: str
    label: str
    note: str
    mean: float
    gave_up: float
    saving: Figures
    percent: str

    @property
    def kind(self) -> str:
        """How the policy does. It is better or worse only where the interval excludes zero."""
        low, high = self.saving["low"], self.saving["high"]
        if low > 0 or high < 0:
            return "better" if low > 0 else "worse"
        return "same" if low == high == 0 else "unclear"

    @property
    def outcome(self) -> str:
        """The saving as a table shows it: a figure only where there is a claim."""
        amount = figure(abs(self.saving["mean"]), 3)
        cells = {"better": amount, "worse": f"loses {amount}", "same": "a tie"}
        return cells.get(self.kind, "unclear")


@dataclass(frozen=True)
class Comparison:
    """The policy against some baselines, of which the hardest to beat comes first."""

    rivals: list[Rival]
    headline: str
    detail: str
    header: list[str]
    rows: list[list[str]]  # The policy's, and then each rival's.


def compare(metrics: Metrics, baselines: dict[str, tuple[str, str]]) -> Comparison:
    """Lead with the least flattering result, and then give each of the others."""
    rivals = [
        _rival(metrics, name, *baselines[name]) for name in baselines if name in metrics["savings"]
    ]
    rivals.sort(key=lambda r: (r.kind != "worse", math.isnan(r.saving["mean"]), r.saving["mean"]))
    held_out, unit = metrics["held_out"], terms_of(metrics).unit
    saves = "Policy gains" if metrics["maximize"] else "Policy saves"
    header = [f"{unit}s a search".capitalize() if unit else "Total a search", "Mean", "Gives up"]
    table = [
        [*header, saves, "95% interval"],
        [
            "this policy",
            number(tidy(metrics, held_out["mean"])),
            share(held_out["gave_up"]),
            "",
            "",
        ],
        *(
            [r.label, number(r.mean), share(r.gave_up), r.outcome, span(r.saving, 3)]
            for r in rivals
        ),
    ]
    if math.isnan(rivals[0].saving["mean"]):
        headline, detail = "Nothing to compare", "No box serves any held-out scenario."
    else:
        headline, detail = _headline(metrics, rivals[0]), _detail(metrics, rivals)
    if not any([held_out["gave_up"], *(rival.gave_up for rival in rivals)]):
        table = [row[:2] + row[3:] for row in table]
        detail = f"{detail} No search gave up.".lstrip()
    return Comparison(rivals, headline, detail, table[0], table[1:])


def _rival(metrics: Metrics, name: str, label: str, note: str) -> Rival:
    mean = tidy(metrics, metrics["baselines"][name])
    saving = tidy_interval(metrics, metrics["savings"][name])
    # A share of the total means something only where totals are costs counted from zero.
    from_zero = not metrics["maximize"] and 0 <= metrics["clairvoyant"] < mean
    percent = share(abs(saving["mean"]) / mean) if from_zero else ""
    label = label.format(box=terms_of(metrics).box)
    return Rival(name, label, note, mean, metrics["baselines_gave_up"][name], saving, percent)


def _headline(metrics: Metrics, rival: Rival) -> str:
    amount = terms_of(metrics).amount(abs(rival.saving["mean"]), 3)
    search = f"a search ({rival.percent})" if rival.percent else "a search"
    saves, loses = f"Saves {amount}", f"Costs {amount} more"
    if metrics["maximize"]:
        saves, loses = f"Gains {amount}", f"Earns {amount} less"
    opening = {
        "better": f"{saves} {search} against",
        "worse": f"{loses} {search} than",
        "same": "Ties with",
        "unclear": "No clear difference from",
    }[rival.kind]
    best = rival.name in TEXTBOOK and rival.name == metrics["best_baseline"]
    return f"{opening} {rival.label}{', the best baseline' * best}"


def _detail(metrics: Metrics, rivals: list[Rival]) -> str:
    """Say what the headline leaves out. Rivals of which the same is true share a sentence."""
    sentences: dict[str, list[str]] = {}
    for rival in rivals:
        text = rival.label
        if rival.kind == "unclear":
            sentence = _doubt(metrics, rival)
        elif rival is rivals[0]:
            continue
        else:
            sentence = (
                f"The policy {'also ' * (rival.kind == rivals[0].kind)}{_VERBS[rival.kind]} {{}}."
            )
            if rival.kind != "same":
                amount = terms_of(metrics).amount(abs(rival.saving["mean"]), 3)
                text += f" by {rival.percent or amount}"
        sentences.setdefault(sentence, []).append(text)
    return " ".join(sentence.format(listed(texts)) for sentence, texts in sentences.items())


def _doubt(metrics: Metrics, rival: Rival) -> str:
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
    if more > _HOPELESS * metrics["data"]["scenarios"]:
        return f"The policy came so close to {{}} that it would take about {about} to part them."
    side = "better" if rival.saving["mean"] > 0 else "worse"
    return f"The policy did {side} than {{}}, which could be chance: about {about} would settle it."
