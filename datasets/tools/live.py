"""The files of ``probewise.Live`` and ``collect``, as long logs with a scenario for each search."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa

from ...policies.common.credentials import masked
from ...policies.common.errors import InputError
from ...policies.common.files import read_document
from ...policies.common.words import counted
from ...policies.search.context import category_name
from ...policies.search.recording import CONTEXT_PREFIX, plain_context
from ...policies.search.search_log import LOG_KEY
from ..arrays import Floats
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
from ..formats.content import bytes_of, head_of, unpacked
from ..formats.files import File
from ..formats.limits import check_cells
from ..formats.sheet import Sheet
from ..options import ReadOptions
from .live_labels import hidden_in, judged, label_costs
from .live_lines import NAME as NAME
from .live_lines import DamagedLine, Line, LoggedProbe, parse_line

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
    lines = sorted(_lines_in(files, torn), key=attrgetter("time"))
    searches = [line for line in lines if line.label is None]
    directions = {search.maximize: search.place for search in searches}
    if len(directions) > 1:
        raise InputError(
            f"{directions[True]} holds rewards, and {directions[False]} costs. Give each task a "
            "folder of its own."
        )
    hidden = hidden_in(searches, options)
    declared = Declared(hidden, searches[-1].text_columns if searches else ())
    kept, notes = judged(
        searches, [line for line in lines if line.label is not None], hidden, options
    )
    if kept or not alone:
        searches = kept
    elif searches:  # They still show who was asked, and at what price.
        notes = ["No search has a label, so nothing is known of how often an answer was right."]
    if torn:
        many = counted(len(torn), "line")
        notes.append(f"Skipped {many} that a writer did not finish, as at {torn[0]}.")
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


def _lines_in(files: Sequence[File], torn: list[str]) -> Iterator[Line]:
    """Yield the lines, and add to ``torn`` the place of each that a writer did not finish."""
    for file in files:
        for number, text in enumerate(unpacked(file.label, bytes_of(file.path)).split(b"\n"), 1):
            place = f"{file.label}, line {number}"
            try:
                line = parse_line(text, place)
            except DamagedLine as error:
                raise InputError(f"{place} {error}") from error
            if line is not None:
                yield _prepared(line, place)
            elif text.strip():
                torn.append(place)


def _prepared(line: Line, place: str) -> Line:
    """Check a line, and give it a probe for each box that was absent."""
    # The lines of earlier releases may hold a password.
    line.place, line.scenario = place, masked(line.scenario if line.label is None else line.label)
    line.context = plain_context(line.context)
    # A box at rest has no chance, which tells an outage from a retirement.
    for boxes, chance in (line.absent, 1.0), (line.resting, math.nan):
        line.probes += tuple(LoggedProbe(box, math.inf, 0.0, chance, absent=True) for box in boxes)
    try:
        if line.label is None and not (line.scenario or line.probes):
            raise ValueError("'scenario' is missing")
        if len({probe.box for probe in line.probes}) < len(line.probes):
            raise ValueError("it has a box twice")
        hash(tuple(probe.answer for probe in line.probes))  # They are compared as keys.
        if line.hidden is not None:
            Hidden.from_data(line.hidden)
        if line.label is not None:
            label_costs(line)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{place} is damaged ({error}). Correct it, or remove it.") from error
    return line


def _sheet(label: str, searches: Sequence[Line], declared: Declared) -> Sheet | None:
    """Return a row for each probe, or None if there is none."""
    if (box := next((p.box for search in searches for p in search.probes), None)) is None:
        return None
    # A search that probed nothing still counts, as a scenario in which no box was observed.
    rows = [search.probes or (LoggedProbe(box, None, chance=math.nan),) for search in searches]
    owners = np.repeat(np.arange(len(searches)), [len(own) for own in rows])
    notes: list[str] = []
    columns = {name: pa.array(cells).take(owners) for name, cells in _of_searches(searches).items()}
    columns |= _of_probes([*chain(*rows)], searches, declared.hidden)
    contexts = [search.context or {} for search in searches]
    keys = dict.fromkeys(chain(*contexts))
    check_cells(label, len(keys) * len(owners))
    for key in keys:
        cells, warnings = of_one_kind(key, [context.get(key) for context in contexts])
        columns[CONTEXT_PREFIX + key] = cells.take(owners)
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


def _of_searches(searches: Sequence[Line]) -> dict[str, Any]:
    """Return the columns that have one value for each search, but for the context."""
    times = np.array([search.time.timestamp() for search in searches])
    by_policy = searches[0].policy is not None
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
    prices = [search.context_cost or {} for search in searches]
    for step in dict.fromkeys(chain(*prices)):
        paid = np.array([own.get(step) for own in prices], float)
        columns[STEP_PRICE_PREFIX + step if by_policy else "context_cost"] = paid
    return columns


def _of_probes(
    probes: Sequence[LoggedProbe], searches: Sequence[Line], hidden: Hidden | None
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
