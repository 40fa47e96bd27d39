"""What the reader made of a log, and whether the log is fit to learn from."""

import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from typing import Any, Literal, TypedDict

import numpy as np

from ...datasets.formats.sheet import header_key, listed, shown
from ...datasets.loading import issue
from ...datasets.logs.assembly import Reading
from ...datasets.logs.reading import examine_log
from ...datasets.logs.scenarios import NO_TIME, Bools, Floats, ScenarioTable
from ...datasets.options import Data, ReadOptions
from ...datasets.tools.aslib import Aslib
from ...datasets.tools.registry import EVALUATIONS
from ...features.drift import drift
from ...features.partial import probe_chances
from ...features.samples import independent_scenarios
from ...features.splits import holdout
from ...learners.search.settings import Settings
from ...policies.common.description import Block, Described, Table, Verbatim
from ...policies.common.errors import InputError
from ...policies.common.signatures import public
from ...policies.common.words import counted, figure, labels
from .samples import sample_facts

_BOXES_SHOWN = 15
_LONGEST_NAME = 60

_Merit = Literal["wins", "right"]
_USES = {  # By flag: the keys of the headers that suggest it, and what it would bring.
    "--answer-column": (
        r"(model|final)?(answer|reply|response|output|completion|prediction|pred)",
        "a search would see which answers agree",
    ),
    "--signal-column": (
        r".*(signal|confidence|logprob|perplexity|entropy).*|prob|probability|margin",
        "a search would see it",
    ),
    "--text-column": (r"text|question|prompt|query|input", "its words would be context"),
}
_WORDS_OF_A_TEXT = 4
_ROWS_SEEN = 200


class BoxFacts(TypedDict):
    """How often a box answers and wins, its mean cost and price, and how often it is right."""

    box: str
    answers: float | None
    wins: float | None
    mean: float | None
    probe_cost: float | None
    right: float | None


@dataclass(frozen=True, repr=False)
class Inspection(Described):
    """How a log was understood. The attributes are the keys of ``probewise inspect --json``."""

    _brief = ("layout", "scenarios", "boxes")

    tool: str | None
    origins: dict[str, str]
    layout: str
    columns: dict[str, str]
    unused_columns: list[str]
    rows: int
    scenarios: int
    boxes: int
    maximize: bool
    priced: bool
    blanks: int
    missing: str
    blank_prices: int
    repeats: int
    disagreements: int
    groups: int | None
    time: dict[str, str | float] | None
    context: list[str]
    unserved: int
    never_answer: list[str]
    always_win: list[str]
    drift: dict[str, object] | None
    sample: dict[str, float]
    by_box: list[BoxFacts]
    warnings: list[str]
    hidden: dict[str, Any] | None
    text_columns: list[str]
    context_steps: list[dict[str, Any]]
    hints: list[str]

    def _blocks(self) -> Iterator[Block]:
        yield from (Verbatim(f"{a:<14}{b}") for a, b in (*_as_read(self), *_as_judged(self)))
        best: _Merit = "right" if self.hidden and not self.hidden["graded"] else "wins"
        boxes = sorted(self.by_box, key=lambda box: -(box[best] or 0))
        value = "Mean reward" if self.maximize else "Mean cost"
        short = labels([box["box"] for box in boxes[:_BOXES_SHOWN]], _LONGEST_NAME)
        rows = [[short[box["box"]], *_row(box, best)] for box in boxes[:_BOXES_SHOWN]]
        yield from ("", Table(["Box", best.title(), "Answers", value, "Mean price"], rows))
        if len(boxes) > _BOXES_SHOWN:
            yield f"These win most often. --json lists all {len(boxes):,}."
        if self.hints:
            yield from ("", *self.hints)


@public()
def inspect(data: Data, reading: ReadOptions) -> Inspection:
    """Show how a log is understood, and whether it is fit to learn from.

    It lists the layout and the columns found, and how often each box answers and wins. If the log
    could mean two things, the error says which options settle that.

    Examples:
        >>> probewise.inspect([{"a": 1, "b": 5}, {"a": 2, "b": 6}]).always_win
        ['a']
    """
    found = examine_log(data, reading, strict=False)
    issue(found.table.warnings)
    table, layout, counts = found.table, found.layout, found.summary.counts
    best = np.fmin.reduce(table.costs, axis=1)
    answered = np.isfinite(table.costs)
    if table.hidden is not None:  # An answer may still await its verdict.
        answered = (probe_chances(table) > 0) & (table.costs != np.inf)
    served = answered.any(axis=1)
    boxes = [_box(table, column, best, answered[:, column]) for column in range(len(table.boxes))]
    inspection = Inspection(
        tool=found.tool,
        origins=dict(found.origins),
        layout="wide" if layout.is_wide else "long",
        columns=dict(layout.roles),
        unused_columns=list(layout.unused),
        rows=counts["rows"],
        scenarios=len(table),
        boxes=len(table.boxes),
        maximize=table.maximize,
        priced=table.prices is not None,
        blanks=found.summary.blanks,
        missing=found.missing,
        blank_prices=counts["blank prices"],
        repeats=counts["copies"],
        disagreements=counts["conflicts"],
        groups=None if table.groups is None else len(set(table.groups)),
        time=_span(table),
        context=[] if table.context is None else list(table.context.columns),
        unserved=int((~served).sum()),
        never_answer=[box["box"] for box in boxes if not box["answers"]],
        always_win=[box["box"] for box in boxes if box["wins"] == 1],
        drift=_drift(table),
        sample=sample_facts(len(table.boxes), independent_scenarios(table), Settings()),
        by_box=boxes,
        warnings=list(table.warnings),
        hidden=_listing(asdict(table.hidden)) if table.hidden else None,
        text_columns=list(table.text_columns),
        context_steps=_steps(table),
        hints=list(_hints(found)),
    )
    account = f"\n\nTaken as it is, it reads:\n\n{inspection.explain()}"
    found.summary.refuse_ambiguities(found.label, account)
    return inspection


def _listing(facts: dict[str, Any]) -> dict[str, Any]:
    return {name: list(v) if isinstance(v, tuple) else v for name, v in facts.items()}


def _steps(table: ScenarioTable) -> list[dict[str, Any]]:
    if table.context_prices is None:
        return []
    prices = np.average(table.context_prices, axis=0, weights=table.weights).tolist()
    solved = [0] * len(prices) if table.presolved is None else table.presolved.sum(0).tolist()
    return [
        _listing(asdict(step)) | {"price": price, "presolved": count}
        for step, price, count in zip(table.context_steps, prices, solved, strict=True)
    ]


def _box(table: ScenarioTable, column: int, best: Floats, answered: Bools) -> BoxFacts:
    """Describe a box. It wins where none is better, among the scenarios that some box serves."""

    def mean(values: Any, rows: Any) -> float | None:
        weights = table.weights[rows]
        return float((values[rows] * weights).sum() / weights.sum()) if len(weights) else None

    costs = table.costs[:, column]
    tried = ~np.isnan(costs)
    offered = np.ones(len(table), np.bool_) if table.absent is None else ~table.absent[:, column]
    tried &= offered
    return {
        "box": table.boxes[column],
        "answers": mean(answered, tried | answered),
        "wins": mean(costs == best, np.isfinite(best)),
        "mean": mean(0.0 - costs if table.maximize else costs, np.isfinite(costs)),
        "probe_cost": None if table.prices is None else mean(table.prices[:, column], offered),
        "right": mean(costs == 0, tried) if table.hidden and not table.hidden.graded else None,
    }


def _span(table: ScenarioTable) -> dict[str, str | float] | None:
    def written(time: float) -> str | float:
        try:
            return str(datetime(1970, 1, 1) + timedelta(seconds=time)) if table.dated else time
        except OverflowError:
            return time

    if table.times is None:
        return None
    has_dates = table.dated and table.times.any()
    times = table.times[table.times != NO_TIME] if has_dates else table.times
    return {"first": written(float(times.min())), "last": written(float(times.max()))}


def _drift(table: ScenarioTable) -> dict[str, object] | None:
    """Compare the later half with the earlier, if there are two."""
    if table.times is None or np.ptp(table.times) == 0:
        return None
    try:
        halves = holdout(table, 0.5)
    except InputError:  # All scenarios are of one group.
        return None
    found = drift(*map(table.take, halves))
    return asdict(found) | {"summary": str(found)}


def _as_read(found: Inspection) -> Iterator[tuple[str, str]]:
    if found.tool:
        yield "Written by", found.tool
        yield from (("", f"{role} from {origin}") for role, origin in found.origins.items())
    each = "probe" if found.layout == "long" else "scenario"
    yield "Layout", f"{found.layout}: {counted(found.rows, 'row')}, one for each {each}"
    roles = [r if r == h else f"{r} = {shown(h)}" for r, h in found.columns.items()]
    yield "Columns", ", ".join(roles + (["one for each box"] if each == "scenario" else []))
    if found.unused_columns:
        yield "Not used", listed(found.unused_columns, 8)
    groups = "" if found.groups is None else f" in {counted(found.groups, 'group')}"
    unserved = f"; no box answers in {found.unserved:,}" if found.unserved else ""
    yield "Scenarios", f"{found.scenarios:,}{groups}{unserved}"
    yield "Boxes", f"{found.boxes:,}"
    yield "Values", "rewards: higher is better" if found.maximize else "costs: lower is better"
    prices = f"given, {found.blank_prices:,} blank" if found.blank_prices else "given"
    yield "Prices", prices if found.priced else "none: learning needs --probe-cost"
    fate = "their scenarios dropped" if found.missing == "drop" else f"as {found.missing}"
    yield "Blanks", f"{found.blanks:,}, {fate}" if found.blanks else "none"
    repeats = f"{found.repeats:,} identical, {found.disagreements:,} in disagreement"
    yield "Repeats", repeats if found.repeats or found.disagreements else "none"
    if found.context:
        yield "Context", listed(found.context)
    yield from _as_declared(found)
    if found.time:
        yield "Time", f"{found.time['first']} to {found.time['last']}"


def _as_declared(found: Inspection) -> Iterator[tuple[str, str]]:
    if found.text_columns:
        yield "Free text", listed(found.text_columns)
    for place, step in enumerate(found.context_steps):
        facts = [counted(len(step["columns"]), "column"), f"mean price {figure(step['price'])}"]
        facts += [f"after {listed(step['requires'])}"] if step["requires"] else []
        facts += [f"solves {step['presolved']:,}"] if step["presolved"] else []
        yield "" if place else "Context steps", f"{shown(step['name'])}: {', '.join(facts)}"
    if hidden := found.hidden:
        cost = hidden["error_cost"]
        wrong = "is not priced" if cost is None else f"costs {figure(cost)}"
        yield "Hidden cost", "graded" if hidden["graded"] else f"a wrong answer {wrong}"
        answer = hidden["answer_column"]
        yield "Answers", "none" if answer is None else shown(answer)
        yield "Signals", listed(hidden["signal_columns"]) or "none"


def _as_judged(found: Inspection) -> Iterator[tuple[str, str]]:
    yield "Never answer", listed(found.never_answer) or "none"
    yield "Always win", listed(found.always_win) or "none"
    unknown = "not checked: that needs scenarios from different times"
    yield "Drift", str(found.drift["summary"]) if found.drift else unknown
    if found.hidden and all(box["mean"] is None for box in found.by_box):  # No verdict yet.
        return
    sample = found.sample
    verdict = "yes" if sample["enough"] else "not for the worst case"
    error = figure(sample["epsilon_supported"], 2)
    yield "Enough data", f"{verdict}: the guaranteed error is {error} times the price of a probe"
    if not sample["enough"]:
        needed, aim = counted(int(sample["scenarios_needed"]), "scenario"), sample["epsilon"]
        yield "", f"To guarantee {figure(aim)} takes {needed}, but far fewer usually do:"
        yield "", "see the held-out interval of `probewise run`."


def _row(box: BoxFacts, merit: _Merit) -> list[str]:
    shares = ["" if each is None else f"{each:.1%}" for each in (box[merit], box["answers"])]
    means = ["" if each is None else figure(each) for each in (box["mean"], box["probe_cost"])]
    return [*shares, *means]


def _hints(found: Reading) -> Iterator[str]:
    """Suggest the options that a log seems to have the columns for, but that were not given."""
    table = found.table
    if found.tool in EVALUATIONS and not table.hidden:
        yield "If a search cannot tell whether an answer is right, give --error-cost for a cascade."
    for name, (pattern, use) in _USES.items():
        headers = [h for h in found.layout.doubtful if re.fullmatch(pattern, header_key(h))]
        if headers and not (name == "--answer-column" and table.answers is not None):
            hides = name != "--text-column" and not table.hidden
            yield f"With {name} {shown(headers[0])}, {use}{', but not the cost' if hides else ''}."
    texts = [
        str(name)
        for name, cells in (() if table.context is None else table.context[:_ROWS_SEEN].items())
        if cells.dtype == "str" and name not in table.text_columns
        if cells.str.count(r"\S+").mean() >= _WORDS_OF_A_TEXT and 2 * cells.nunique() > len(cells)
    ]
    if texts:
        yield f"The context's {listed(texts)} is read as categories. For text, give --text-column."
    has_prices = found.tool == Aslib.NAME or "contextcost" in map(header_key, found.layout.doubtful)
    if has_prices and table.context is not None and not table.context_steps:
        yield "The context counts as free. To pay what the log says, give --context-cost logged."
