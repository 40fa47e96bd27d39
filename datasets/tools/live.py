"""The files of ``probewise.Live`` and ``collect``, as long logs with a scenario for each search."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa

from ...policies.common.errors import InputError
from ...policies.common.files import read_document
from ...policies.common.words import counted
from ...policies.search.context import category_name
from ...policies.search.recording import CONTEXT_PREFIX
from ...policies.search.search_log import LOG_KEY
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
from ..formats.columns import as_cell
from ..formats.content import head_of
from ..formats.files import File
from ..formats.limits import check_cells
from ..formats.sheet import Sheet
from ..options import ReadOptions
from .live_lines import NAME as NAME
from .live_lines import Label, LoggedProbe, LoggedSearch, lines_in

# A program that ships logs may have sorted the keys.
_MARK = re.compile(rb'\s*\{(?:[^\n]*,)?\s*"%s"\s*:' % LOG_KEY.encode())
_FILE_NAME = re.compile(r"live-\d{8}-[0-9a-f]{8}-.*\.jsonl")
_INSTANT = 1e-3  # Seconds. A probe that is quicker only looked its result up.


def is_live(file: File) -> bool:
    """Whether a file is one of them. Its name tells if it has no whole line yet."""
    if _FILE_NAME.fullmatch(file.path.name):
        return True
    return file.path.is_file() and bool(_MARK.match(head_of(file.path)))  # A pipe is read once.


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
    torn: list[str] = []
    searches, labels = lines_in(files, torn)
    directions = {search.maximize: search.place for search in searches}
    if len(directions) > 1:
        raise InputError(
            f"{directions[True]} holds rewards, and {directions[False]} costs. Give each task a "
            "folder of its own."
        )
    hidden = _hidden_in(searches)
    if hidden and hidden.comparison and not options.comparison:
        hidden = _reading_every_box(hidden, searches)
    declared = Declared(hidden, tuple(map(as_cell, searches[-1].text_columns if searches else ())))
    if hidden and (reference := options.like(hidden).reference_box) is not None:
        kept, notes = _judged_by(str(reference), searches)
    else:
        kept, notes = _labelled(searches, labels)
    if kept or not alone:
        searches = kept
    elif searches:  # They still show who was asked, and at what price.
        notes = ["No search has a label, so nothing is known of how often an answer was right."]
    if torn:
        lines = counted(len(torn), "line")
        notes.append(f"Skipped {lines} that a writer did not finish, as at {torn[0]}.")
    collected = _sheet(label, [each for each in searches if each.policy is None], declared)
    searched = _sheet(label, [each for each in searches if each.policy is not None], declared)
    cutoff = max([0, *(search.cutoff for search in searches), *map(_noted_cutoff, files)])
    return LiveLog(collected, searched, notes, declared, cutoff or None)


def _noted_cutoff(file: File) -> float:
    """Return the cutoff in the settings of collect, since older lines do not have it."""
    with suppress(InputError):
        if file.path.name == "collected.jsonl":
            settings = file.path.with_name(".collected.json")
            return read_document(settings, "collect", 2, lambda d: float(d["settings"]["--cutoff"]))
    return 0.0


def _hidden_in(searches: Sequence[LoggedSearch]) -> Hidden | None:
    """Return how the latest policy had its costs hidden, or else what a first log holds."""
    if not any(search.is_cascade for search in searches):
        return None
    for search in searches:
        if not search.is_cascade and any(probe.has_cost for probe in search.probes):
            raise InputError(
                f"{search.place} has probes that show their costs, and other lines are those of a "
                "cascade. Give each task a folder of its own."
            )
    stated: list[Hidden] = [search.hidden for search in searches if search.hidden]
    if stated:
        return stated[-1]
    probes = [probe for search in searches for probe in search.probes]
    answered = any(probe.answer is not None for probe in probes)
    names = {name for probe in probes for name in probe.signals or ()}
    graded = any(probe.has_cost and probe.correct is None for probe in probes)
    return Hidden(None, graded, "answer" if answered else None, tuple(sorted(names)))


def _reading_every_box(hidden: Hidden, searches: Sequence[LoggedSearch]) -> Hidden:
    """Judge by another comparison if the policy's misreads a new box, with a style of its own."""
    assert hidden.comparison is not None
    said = [search.answers() for search in searches if search.design_rate]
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
    searches: list[LoggedSearch], labels: Sequence[Label]
) -> tuple[list[LoggedSearch], list[str]]:
    """Write the labels into the searches, which are in time order. Drop those left without."""
    by_name, marked, strays = defaultdict(list), set(), 0
    for search in searches:
        by_name[search.scenario].append(search)
    for label in labels:
        if not (namesakes := by_name.get(label.scenario)):
            strays += 1
            continue
        search = namesakes[bisect_right(namesakes, label.time, key=lambda each: each.time) - 1]
        label.apply(search)
        marked.add(search.place)
    kept = [s for s in searches if s.place in marked or s.policy is None or not s.is_cascade]
    notes = [f"Left out {counted(strays, 'label')} for which the log has no search."] * bool(strays)
    if waiting := len(searches) - len(kept):
        notes.append(
            f"Left out {counted(waiting, 'search', 'searches')} without a label. This assumes that "
            "whether a search gets one does not depend on how it went."
        )
    return kept, notes


def _judged_by(
    reference: str, searches: list[LoggedSearch]
) -> tuple[list[LoggedSearch], list[str]]:
    """Keep the searches that explored. Any other that asked the reference box was a hard one."""
    explored = [search for search in searches if search.design_rate]
    kept = [search for search in explored if search.answers().get(reference) is not None]
    lost = counted(len(explored) - len(kept), "search", "searches")
    note = (
        f"Left out {lost} that explored, but got no answer from {reference!r}. If it is retired, "
        "name another --reference-box."
    )
    return kept, [note] * (len(kept) < 0.9 * len(explored))


def _sheet(label: str, searches: Sequence[LoggedSearch], declared: Declared) -> Sheet | None:
    """Return a row for each probe, or None if there is none."""
    if (box := next((p.box for search in searches for p in search.probes), None)) is None:
        return None
    # A search that probed nothing still counts, as a scenario in which no box was observed.
    rows = [search.probes or [LoggedProbe(box, None, chance=None)] for search in searches]
    owners = np.repeat(np.arange(len(searches)), [len(own) for own in rows])
    notes: list[str] = []
    columns = {name: pa.array(cells).take(owners) for name, cells in _of_searches(searches).items()}
    columns |= _of_probes([*chain(*rows)], searches, declared.hidden)
    keys = dict.fromkeys(key for search in searches for key in search.context)
    check_cells(label, len(keys) * len(owners))
    for key in keys:
        cells, warnings = of_one_kind(key, [search.context.get(key) for search in searches])
        columns[CONTEXT_PREFIX + as_cell(key)] = cells.take(owners)
        notes += warnings
    places = [search.place for search in searches]
    return Sheet(
        label,
        columns,
        lambda row: places[owners[row]],
        exact=True,
        notes=tuple(notes),
        metadata=LogMetadata(True, searches[0].maximize, unobserved=True, declared=declared),
    )


def _numbers(items: Sequence[Any], name: str) -> Floats:
    """Return an attribute of each, with NaN for None."""
    return np.array(list(map(attrgetter(name), items)), float)


def _of_searches(searches: Sequence[LoggedSearch]) -> dict[str, Any]:
    """Return the columns that have one value for each search, but for the context."""
    times, by_policy = _numbers(searches, "time"), searches[0].policy is not None
    names = made_distinct([search.scenario for search in searches], times)
    columns = {
        "scenario": pa.array(names, pa.large_string()),
        "time": np.round(times * 1e6).astype("datetime64[us]"),
    }
    if by_policy:
        rates = _numbers(searches, "design_rate")
        columns |= {"explored": rates > 0, "explore_rate": rates}
    seeds = _numbers(searches, "seed")
    distinct, counts = np.unique(seeds, return_counts=True)
    # A seed that is given again and again makes no random draw.
    if (is_drawn := np.isin(seeds, distinct[counts == 1])).any():
        columns["search_seed"] = np.where(is_drawn, seeds, np.nan)
    for step in dict.fromkeys(step for search in searches for step in search.context_cost):
        paid = np.array([search.context_cost.get(step, np.nan) for search in searches])
        columns[STEP_PRICE_PREFIX + step if by_policy else "context_cost"] = paid
    return columns


def _of_probes(
    probes: Sequence[LoggedProbe], searches: Sequence[LoggedSearch], hidden: Hidden | None
) -> dict[str, Any]:
    """Return the columns that differ from probe to probe, and that tell something."""
    columns = {"box": pa.array([probe.box for probe in probes], pa.large_string())}
    columns["cost"] = _numbers(probes, "cost")
    if searches[0].policy is not None:  # Otherwise it is a complete log like any other.
        columns["chance"] = _numbers(probes, "chance")
    if (absent := _numbers(probes, "absent")).any():
        columns["absent"] = absent
    optional = {role: _numbers(probes, role) for role in ("probe_cost", "cut_at", "latency")}
    columns |= {role: cells for role, cells in optional.items() if not np.isnan(cells).all()}
    is_timed = any(search.timed for search in searches)
    latencies, prices = optional["latency"], optional["probe_cost"]
    if "latency" in columns and not is_timed and _tell_nothing(latencies, prices):
        del columns["latency"]
    return columns | (_replies(probes, hidden) if hidden else {})


def _tell_nothing(latencies: Floats, prices: Floats) -> bool:
    """Whether measured latencies are those of looking results up, or only repeat the prices."""
    known = ~np.isnan(latencies)
    apart = np.abs(latencies - prices)[known] - 0.1 * prices[known]
    return bool(np.median(latencies[known]) < _INSTANT or np.quantile(apart, 0.9) < 10 * _INSTANT)


def _replies(probes: Sequence[LoggedProbe], hidden: Hidden) -> dict[str, Any]:
    """Return a cascade's answers and signals as an ingested log has them."""
    columns, signals = {}, [probe.signals or {} for probe in probes]
    for name in dict.fromkeys(chain(hidden.signal_columns, *signals)):
        prefix = SIGNAL_PREFIX if name in hidden.signal_columns else USAGE_PREFIX
        columns[prefix + name] = np.array([each.get(name) for each in signals], float)
    if hidden.answer_column is not None:  # As text, so that 4 is "4".
        texts = [None if probe.answer is None else category_name(probe.answer) for probe in probes]
        columns[REPLY] = pa.array(texts, pa.large_string())
    return columns
