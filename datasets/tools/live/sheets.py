"""Those files as long logs, in which each search is a scenario of its own."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ....policies.common.errors import InputError
from ....policies.common.files import read_document
from ....policies.common.words import counted
from ....policies.search.recording import CONTEXT_PREFIX
from ...cells.context import of_one_kind
from ...cells.names import made_distinct
from ...declared import Declared, LogMetadata
from ...formats.in_memory import as_cell
from ...formats.limits import check_cells
from ...formats.sheet import Sheet
from ...formats.sources import File
from .cascades import hidden_in, labelled, reply_columns
from .lines import BY_PROBE, Label, Logged, lines_in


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


def read_live(label: str, files: Sequence[File]) -> LiveLog:
    """Read the files."""
    skipped: list[str] = []
    lines = [line for file in files for line in lines_in(file, skipped)]
    searches = sorted((x for x in lines if isinstance(x, Logged)), key=lambda search: search.time)
    directions = {search.maximize: search.place for search in searches}
    if len(directions) > 1:
        raise InputError(
            f"{directions[True]} holds rewards, and {directions[False]} costs. Give each task a "
            "folder of its own."
        )
    declared = Declared(hidden_in(searches), searches[-1].text_columns if searches else ())
    searches, notes = labelled(searches, [line for line in lines if isinstance(line, Label)])
    notes += [
        f"Skipped {counted(len(skipped), 'line')} that a writer did not finish, as at {place}."
        for place in skipped[:1]
    ]
    return LiveLog(
        _sheet(label, [search for search in searches if not search.by_policy], declared),
        _sheet(label, [search for search in searches if search.by_policy], declared),
        notes,
        declared,
        max([0, *(search.cutoff for search in searches), *map(_noted_cutoff, files)]) or None,
    )


def _noted_cutoff(file: File) -> float:
    """Return the cutoff in the settings of collect, since older lines do not have it."""
    with suppress(InputError):
        if file.path.name == "collected.jsonl":
            settings = file.path.with_name(".collected.json")
            return read_document(settings, "collect", 2, lambda d: float(d["settings"]["--cutoff"]))
    return 0.0


def _sheet(label: str, searches: Sequence[Logged], declared: Declared) -> Sheet | None:
    # A search that probed nothing still counts, as a scenario in which no box was observed.
    blank = next((search.boxes[:1] for search in searches if search.boxes), [])
    if not blank:
        return None
    boxes = [search.boxes or blank for search in searches]
    owners = np.repeat(np.arange(len(searches)), np.array([len(own) for own in boxes], np.int64))
    nothing = [math.nan] * len(BY_PROBE) * len(blank)
    values = np.array([value for search in searches for value in search.values or nothing])
    times = np.array([search.time for search in searches])
    names = made_distinct([search.scenario for search in searches], times)
    rates = np.array([search.explored for search in searches])
    columns = {
        "scenario": pa.array(names, pa.large_string()).take(owners),
        "box": pa.array([box for own in boxes for box in own], pa.large_string()),
        **{role: values[start :: len(BY_PROBE)].copy() for start, role in enumerate(BY_PROBE)},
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
    columns |= reply_columns(searches, declared.hidden) if declared.hidden else {}
    optional = "probe_cost", "cut_at", "search_seed"
    unknown = [role for role in optional if np.isnan(columns[role]).all()]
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
        metadata=LogMetadata(True, searches[0].maximize, unobserved=True, declared=declared),
    )
