"""The files of ``probewise.Live`` and ``collect``, which have a line of JSON for each search."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ...policies.search.recording import CONTEXT_PREFIX, iso_time
from ...policies.search.search_log import LOG_KEY, LOG_VERSION
from ..cells.mixed import of_one_kind
from ..cells.names import made_distinct
from ..formats.decoding import head_of, unpacked
from ..formats.in_memory import as_cell
from ..formats.limits import check_cells
from ..formats.sheet import Facts, Sheet
from ..formats.sources import File

NAME = "probewise.Live"
_MARK = re.compile(rb'\s*\{\s*"%s"\s*:' % LOG_KEY.encode())
_FILE_NAME = re.compile(r"live-\d{8}-[0-9a-f]{8}-.*\.jsonl")
_BY_PROBE = "cost", "probe_cost", "chance", "cut_at"


def is_live(file: File) -> bool:
    """Whether a file is one of them. Its name tells if it has no whole line yet."""
    if _FILE_NAME.fullmatch(file.path.name):
        return True
    return file.path.is_file() and bool(_MARK.match(head_of(file.path)))  # A pipe is read once.


@dataclass(frozen=True, slots=True)
class Logged:
    """One search.

    Attributes:
        by_policy: Whether a policy chose the probes. Otherwise every box was probed.
        explored: The chance of running every box to its end if it was drawn to, else 0.
        values: For each of ``boxes`` its cost, price, chance and cut-off, with NaN for a blank.
    """

    place: str
    scenario: str
    time: float
    maximize: bool
    by_policy: bool
    explored: float
    context: dict[str, Any]
    boxes: list[str]
    values: list[float]


@dataclass(frozen=True)
class LiveLog:
    """The scenarios that were probed in full, the searches of policies, and what was skipped."""

    collected: Sheet | None
    searched: Sheet | None
    notes: list[str]


def searches_in(file: File, skipped: list[str]) -> Iterator[Logged]:
    """Yield a file's searches, and add to ``skipped`` the place of each line that is torn."""
    try:
        lines = unpacked(file.label, file.path.read_bytes()).split(b"\n")
    except OSError as error:
        raise InputError(f"{file.label}: {error.strerror}. Check its permissions.") from error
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
            yield _logged(place, record)
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            fault = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"{place} is damaged ({fault}). Correct it, or remove it.") from error


def _logged(place: str, record: dict[str, Any]) -> Logged:
    probes, by_policy = record["probes"], record.get("policy") is not None
    boxes = [as_cell(probe["box"]) for probe in probes]
    if len(set(boxes)) < len(boxes):
        raise ValueError("it has a box twice")
    cells = [
        cell
        for p in probes
        for cell in (p["cost"], p.get("probe_cost"), p.get("chance", 1), p.get("cut_at"))
    ]
    return Logged(
        place,
        as_cell(record["scenario"]),
        datetime.fromisoformat(iso_time(record["time"])).timestamp(),
        bool(record.get("maximize")),
        by_policy,
        float(record["explore_rate"] if record["explored"] else 0) if by_policy else 1.0,
        {**(record.get("context") or {})},
        boxes,
        [math.nan if cell is None else float(cell) for cell in cells],
    )


def read_live(label: str, files: Sequence[File]) -> LiveLog:
    """Read the files as long logs, in which each line is a scenario of its own."""
    skipped: list[str] = []
    searches = [search for file in files for search in searches_in(file, skipped)]
    searches.sort(key=lambda search: search.time)
    directions = {search.maximize: search.place for search in searches}
    if len(directions) > 1:
        raise InputError(
            f"{directions[True]} holds rewards, and {directions[False]} costs. Give each task a "
            "folder of its own."
        )
    return LiveLog(
        _sheet(label, [search for search in searches if not search.by_policy]),
        _sheet(label, [search for search in searches if search.by_policy]),
        [
            f"Skipped {counted(len(skipped), 'line')} that a writer did not finish, as at {place}."
            for place in skipped[:1]
        ],
    )


def _sheet(label: str, searches: Sequence[Logged]) -> Sheet | None:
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
    unknown = [role for role in ("probe_cost", "cut_at") if np.isnan(columns[role]).all()]
    if not searches[0].by_policy:
        unknown += ["chance", "explored", "explore_rate"]  # It is a complete log like any other.
    notes: list[str] = []
    keys = dict.fromkeys(key for search in searches for key in search.context)
    check_cells(label, len(keys) * len(owners))
    for key in keys:
        cells, doubts = of_one_kind(key, [search.context.get(key) for search in searches])
        columns[CONTEXT_PREFIX + as_cell(key)] = cells.take(owners)
        notes += doubts
    places = [search.place for search in searches]
    return Sheet(
        label,
        pa.table({name: cells for name, cells in columns.items() if name not in unknown}),
        lambda row: places[owners[row]],
        exact=True,
        notes=tuple(notes),
        facts=Facts(stored=True, maximize=searches[0].maximize, unobserved=True),
    )
