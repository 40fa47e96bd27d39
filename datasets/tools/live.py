"""The files of ``probewise.Live`` and ``collect``, as long logs with a scenario for each search.

They have a line of JSON for each search, and for each label that a cascade's search gets later.
"""

import json
import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain, compress
from typing import Any

import numpy as np
import pyarrow as pa

from ...policies.common.credentials import masked
from ...policies.common.errors import InputError
from ...policies.common.files import read_document
from ...policies.common.words import counted
from ...policies.search.context import category_name
from ...policies.search.recording import CONTEXT_PREFIX, iso_time, plain_context
from ...policies.search.search_log import LOG_KEY, LOG_VERSION
from ..arrays import Floats
from ..cells.agreement import refitted_comparison
from ..cells.context import of_one_kind
from ..cells.names import made_distinct
from ..declared import (
    REPLY,
    SIGNAL_PREFIX,
    STEP_PRICE_PREFIX,
    USAGE_PREFIX,
    Declared,
    Hidden,
    LogMetadata,
)
from ..formats.files import File, bytes_of, head_of, unpacked
from ..formats.limits import check_cells
from ..formats.records import as_cell
from ..formats.sheet import Sheet
from ..options import ReadOptions

NAME = "probewise.Live"
# A program that ships logs may have sorted the keys.
_MARK = re.compile(rb'\s*\{(?:[^\n]*,)?\s*"%s"\s*:' % LOG_KEY.encode())
_FILE_NAME = re.compile(r"live-\d{8}-[0-9a-f]{8}-.*\.jsonl")
_BY_PROBE = "cost", "probe_cost", "chance", "cut_at", "latency"
_USUAL = {"chance": 1}
_INSTANT = 1e-3  # Seconds. A probe that is quicker only looked its result up.


def is_live(file: File) -> bool:
    """Whether a file is one of them. Its name tells if it has no whole line yet."""
    if _FILE_NAME.fullmatch(file.path.name):
        return True
    return file.path.is_file() and bool(_MARK.match(head_of(file.path)))  # A pipe is read once.


class _SearchLine:
    """The line of one search.

    Attributes:
        by_policy: Whether a policy chose the probes. Otherwise every box was probed.
        explored: The chance of running every box to its end if it was drawn to, else 0.
        values: For each of ``boxes`` its fields of ``_BY_PROBE``, with NaN for a blank.
        absent: How many of the boxes, at their end, were not on offer or at rest. The latter have
            no chance, which tells an outage from a retirement.
        timed: Whether the policy went by time.
        seed: That of the policy's random draws, or NaN.
        cutoff: The seconds after which a command was ended as a failure, or 0.
        hidden: How a cascade's costs were hidden. Only a policy's search says so.
        answers: For each box, like ``signals``. Both are empty unless it ``is_cascade``.
    """

    def __init__(self, place: str, record: dict[str, Any]) -> None:
        absent = [
            {"box": box, "cost": math.inf, "probe_cost": 0, "chance": chance}
            for key, chance in (("absent", 1), ("resting", None))
            for box in record.get(key, ())
        ]
        probes = [*record["probes"], *absent]
        self.place, self.absent = place, len(absent)
        self.boxes = [as_cell(probe["box"]) for probe in probes]
        if len(set(self.boxes)) < len(self.boxes):
            raise ValueError("it has a box twice")
        self.values = [
            math.nan if cell is None else float(cell)
            for p in probes
            for cell in (p["cost"], *(p.get(role, _USUAL.get(role)) for role in _BY_PROBE[1:]))
        ]
        self.scenario, self.time = _name(record["scenario"]), _seconds(record["time"])
        self.maximize, self.timed = bool(record.get("maximize")), bool(record.get("timed"))
        self.context_prices = {k: float(v) for k, v in record.get("context_cost", {}).items()}
        self.by_policy, self.explored = record.get("policy") is not None, 1.0
        if self.by_policy:
            self.explored = float(record["explore_rate"] if record["explored"] else 0)
        self.context = plain_context(record.get("context") or None)
        self.text_columns = tuple(map(as_cell, record.get("text_columns", ())))
        self.seed, self.cutoff = float(record.get("seed", math.nan)), float(record.get("cutoff", 0))
        self.is_cascade = "hidden" in record or any("signals" in probe for probe in probes)
        self.hidden = Hidden.from_data(record["hidden"]) if "hidden" in record else None
        self.choice = record.get("choice")
        replies = probes if self.is_cascade else []
        self.answers = tuple(reply.get("answer") for reply in replies)
        hash(self.answers)  # They are compared as keys.
        self.signals = tuple(
            {name: math.nan if v is None else float(v) for name, v in r.get("signals", {}).items()}
            for r in replies
        )
        costs = self.values[:: len(_BY_PROBE)] if replies else ()
        self.graded = any("correct" not in r for r in compress(replies, map(math.isfinite, costs)))

    def said(self) -> dict[str, Any]:
        """Return each box's answer."""
        return dict(zip(self.boxes, self.answers, strict=False))


class _LabelLine:
    """The truth about a search: its right ``answer``, or ``costs`` by box.

    The key None there stands for the box that was chosen, and a wrong answer has the cost 1.
    """

    def __init__(self, record: dict[str, Any]) -> None:
        given = {} if "answer" in record else record.get("correct", record.get("cost", {}))
        by_box: dict[str | None, Any] = given if isinstance(given, dict) else {None: given}
        self.costs = {box: float(not v if "correct" in record else v) for box, v in by_box.items()}
        self.scenario, self.time = _name(record["label"]), _seconds(record["time"])
        self.answer = record.get("answer")

    def apply(self, search: _SearchLine) -> None:
        """Write the costs into a cascade's search. A failed or cancelled probe stays one."""
        agree, width = (search.hidden or Hidden()).agree, len(_BY_PROBE)
        for place, (box, answer) in enumerate(zip(search.boxes, search.answers, strict=False)):
            cost = self.costs.get(box, self.costs.get(None) if box == search.choice else None)
            cost = cost if self.answer is None else float(not agree(answer, self.answer))
            logged, _, _, cut_at, _ = search.values[place * width : (place + 1) * width]
            is_cancelled = answer is None and cut_at >= 0
            if cost is not None and not math.isinf(logged) and not is_cancelled:
                search.values[place * width] = cost


def _name(scenario: Any) -> str:
    return masked(as_cell(scenario))  # The lines of earlier releases may hold a password.


def _seconds(time: Any) -> float:
    return datetime.fromisoformat(iso_time(time)).timestamp()


@dataclass(frozen=True)
class LiveLog:
    """The scenarios that were probed in full, the searches of policies, and what was skipped.

    Attributes:
        cutoff: The longest time that any of their commands was allowed, if there was a limit.
    """

    collected: Sheet | None
    searched: Sheet | None
    notes: list[str]
    declared: Declared
    cutoff: float | None


def read_live(label: str, files: Sequence[File], options: ReadOptions, alone: bool) -> LiveLog:
    """Read the files. Unless they are ``alone``, a first log lies beside them."""
    skipped: list[str] = []
    lines = [line for file in files for line in _lines_in(file, skipped)]
    searches = sorted(
        (x for x in lines if isinstance(x, _SearchLine)), key=lambda search: search.time
    )
    directions = {search.maximize: search.place for search in searches}
    if len(directions) > 1:
        raise InputError(
            f"{directions[True]} holds rewards, and {directions[False]} costs. Give each task a "
            "folder of its own."
        )
    hidden = _hidden_in(searches)
    if hidden and hidden.comparison and not options.comparison:
        hidden = _reading_every_box(hidden, searches)
    declared = Declared(hidden, searches[-1].text_columns if searches else ())
    if hidden and (reference := options.like(hidden).reference_box) is not None:
        kept, notes = _judged_by(str(reference), searches)
    else:
        kept, notes = _labelled(searches, [x for x in lines if isinstance(x, _LabelLine)])
    if kept or not alone:
        searches = kept
    elif searches:  # They still show who was asked, and at what price.
        notes = ["No search has a label, so nothing is known of how often an answer was right."]
    notes += [
        f"Skipped {counted(len(skipped), 'line')} that a writer did not finish, as at {place}."
        for place in skipped[:1]
    ]
    collected = _sheet(label, [search for search in searches if not search.by_policy], declared)
    searched = _sheet(label, [search for search in searches if search.by_policy], declared)
    cutoff = max([0, *(search.cutoff for search in searches), *map(_noted_cutoff, files)])
    return LiveLog(collected, searched, notes, declared, cutoff or None)


def _noted_cutoff(file: File) -> float:
    """Return the cutoff in the settings of collect, since older lines do not have it."""
    with suppress(InputError):
        if file.path.name == "collected.jsonl":
            settings = file.path.with_name(".collected.json")
            return read_document(settings, "collect", 2, lambda d: float(d["settings"]["--cutoff"]))
    return 0.0


def _lines_in(file: File, skipped: list[str]) -> Iterator[_SearchLine | _LabelLine]:
    """Yield a file's lines, and add to ``skipped`` the place of each one that is torn."""
    lines = unpacked(file.label, bytes_of(file.path)).split(b"\n")
    for number, line in enumerate(lines, start=1):
        place = f"{file.label}, line {number}"
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            if line.strip():
                skipped.append(place)
            continue
        version = record.get(LOG_KEY) if isinstance(record, dict) else None
        if type(version) is not int or version < 1:
            raise InputError(f"{place} is not a search as {NAME} logs it. Move it to another file.")
        if version > LOG_VERSION:
            raise InputError(
                f"{place} has format version {version}, and this probewise reads up to "
                f"{LOG_VERSION}. Upgrade probewise."
            )
        try:
            yield _LabelLine(record) if "label" in record else _SearchLine(place, record)
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            fault = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"{place} is damaged ({fault}). Correct it, or remove it.") from error


def _hidden_in(searches: Sequence[_SearchLine]) -> Hidden | None:
    """Return how the latest policy had its costs hidden, or else what a first log holds."""
    if not any(search.is_cascade for search in searches):
        return None
    for search in searches:
        if not search.is_cascade and any(map(math.isfinite, search.values[:: len(_BY_PROBE)])):
            raise InputError(
                f"{search.place} has probes that show their costs, and other lines are those of a "
                "cascade. Give each task a folder of its own."
            )
    if stated := [search.hidden for search in searches if search.hidden]:
        return stated[-1]
    answered = any(answer is not None for search in searches for answer in search.answers)
    names = {name for search in searches for signals in search.signals for name in signals}
    graded = any(search.graded for search in searches)
    return Hidden(None, graded, "answer" if answered else None, tuple(sorted(names)))


def _reading_every_box(hidden: Hidden, searches: Sequence[_SearchLine]) -> Hidden:
    """Judge by another comparison if the policy's misreads a new box, with a style of its own."""
    assert hidden.comparison is not None
    said = [search.said() for search in searches if search.explored]
    boxes = sorted(set(chain(*said)))
    replies = np.array(
        [[category_name(own.get(box)) or None for box in boxes] for own in said], object
    )
    if boxes and (fitting := refitted_comparison(hidden.comparison, replies)) != hidden.comparison:
        hidden = replace(hidden, comparison=fitting)
        for search in searches:
            search.hidden = hidden
    return hidden


def _labelled(
    searches: list[_SearchLine], labels: Sequence[_LabelLine]
) -> tuple[list[_SearchLine], list[str]]:
    """Write the labels into the searches, which are in time order. Drop those left without."""
    by_name, marked, strays = defaultdict(list), set(), 0
    for search in searches:
        by_name[search.scenario].append(search)
    for label in sorted(labels, key=lambda label: label.time):
        if not (namesakes := by_name.get(label.scenario)):
            strays += 1
            continue
        search = namesakes[bisect_right(namesakes, label.time, key=lambda each: each.time) - 1]
        label.apply(search)
        marked.add(search.place)
    kept = [s for s in searches if s.place in marked or not (s.by_policy and s.is_cascade)]
    notes = [f"Left out {counted(strays, 'label')} for which the log has no search."] * bool(strays)
    if waiting := len(searches) - len(kept):
        notes.append(
            f"Left out {counted(waiting, 'search', 'searches')} without a label. This assumes that "
            "whether a search gets one does not depend on how it went."
        )
    return kept, notes


def _judged_by(reference: str, searches: list[_SearchLine]) -> tuple[list[_SearchLine], list[str]]:
    """Keep the searches that explored. Any other that asked the reference box was a hard one."""
    explored = [search for search in searches if search.explored]
    kept = [search for search in explored if search.said().get(reference) is not None]
    lost = counted(len(explored) - len(kept), "search", "searches")
    note = (
        f"Left out {lost} that explored, but got no answer from {reference!r}. If it is retired, "
        "name another --reference-box."
    )
    return kept, [note] * (len(kept) < 0.9 * len(explored))


def _sheet(label: str, searches: Sequence[_SearchLine], declared: Declared) -> Sheet | None:
    # A search that probed nothing still counts, as a scenario in which no box was observed.
    blank = next((search.boxes[:1] for search in searches if search.boxes), [])
    if not blank:
        return None
    boxes = [search.boxes or blank for search in searches]
    owners = np.repeat(np.arange(len(searches)), np.array([len(own) for own in boxes], np.int64))
    nothing = [math.nan] * len(_BY_PROBE) * len(blank)
    values = np.array([value for search in searches for value in search.values or nothing])
    times = np.array([search.time for search in searches])
    names = made_distinct([search.scenario for search in searches], times)
    rates = np.array([search.explored for search in searches])
    columns = {
        "scenario": pa.array(names, pa.large_string()).take(owners),
        "box": pa.array([box for own in boxes for box in own], pa.large_string()),
        **{role: values[start :: len(_BY_PROBE)].copy() for start, role in enumerate(_BY_PROBE)},
        "time": np.round(times * 1e6).astype("datetime64[us]")[owners],
        "explored": (rates > 0)[owners],
        "explore_rate": rates[owners],
    }
    seeds = np.array([search.seed for search in searches])
    distinct, counts = np.unique(seeds, return_counts=True)
    # A seed that is given again and again makes no random draw.
    columns["search_seed"] = np.where(np.isin(seeds, distinct[counts == 1]), seeds, np.nan)[owners]
    if any(search.absent for search in searches):
        left = np.cumsum([len(own) for own in boxes])[owners] - np.arange(len(owners))
        columns["absent"] = 1.0 * (left <= np.array([search.absent for search in searches])[owners])
    columns |= _reply_columns(searches, declared.hidden) if declared.hidden else {}
    for step in dict.fromkeys(step for search in searches for step in search.context_prices):
        paid = np.array([search.context_prices.get(step, np.nan) for search in searches])
        name = STEP_PRICE_PREFIX + step if searches[0].by_policy else "context_cost"
        columns[name] = paid[owners]
    optional = "probe_cost", "cut_at", "search_seed", "latency"
    unknown = [role for role in optional if np.isnan(columns[role]).all()]
    if "latency" not in unknown and not any(search.timed for search in searches):
        unknown += ["latency"] * _tell_nothing(columns["latency"], columns["probe_cost"])
    if not searches[0].by_policy:
        unknown += ["chance", "explored", "explore_rate"]  # It is a complete log like any other.
    notes: list[str] = []
    keys = dict.fromkeys(key for search in searches for key in search.context)
    check_cells(label, len(keys) * len(owners))
    for key in keys:
        cells, warnings = of_one_kind(key, [search.context.get(key) for search in searches])
        columns[CONTEXT_PREFIX + as_cell(key)] = cells.take(owners)
        notes += warnings
    places = [search.place for search in searches]
    return Sheet(
        label,
        {name: cells for name, cells in columns.items() if name not in unknown},
        lambda row: places[owners[row]],
        exact=True,
        notes=tuple(notes),
        metadata=LogMetadata(True, searches[0].maximize, unobserved=True, declared=declared),
    )


def _tell_nothing(latencies: Floats, prices: Floats) -> bool:
    """Whether measured latencies are those of looking results up, or only repeat the prices."""
    known = ~np.isnan(latencies)
    apart = np.abs(latencies - prices)[known] - 0.1 * prices[known]
    return bool(np.median(latencies[known]) < _INSTANT or np.quantile(apart, 0.9) < 10 * _INSTANT)


def _reply_columns(searches: Sequence[_SearchLine], hidden: Hidden) -> dict[str, Any]:
    """Return the answers and signals as an ingested log has them, with a row for each probe."""
    answers, signals = list[Any](), list[dict[str, float]]()
    for search in searches:
        answers += search.answers or [None] * max(len(search.boxes), 1)
        signals += search.signals or [{}] * max(len(search.boxes), 1)
    columns: dict[str, Any] = {
        (SIGNAL_PREFIX if name in hidden.signal_columns else USAGE_PREFIX) + name: np.array(
            [each.get(name, np.nan) for each in signals]
        )
        for name in dict.fromkeys(chain(hidden.signal_columns, *signals))
    }
    if hidden.answer_column is not None:  # As text, so that 4 is "4".
        texts = [answer if answer is None else category_name(answer) for answer in answers]
        columns[REPLY] = pa.array(texts, pa.large_string())
    return columns
