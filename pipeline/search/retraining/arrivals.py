"""Which scenarios a store has met before, whether the log grew, slid on, or was replaced.

Each version records the scenarios that were new to it: a hash of each one's name and time, a hash
of its costs, and a small sample in full. Names alone would mistake a new log that counts from 0
again for an old one, and costs alone would do so in a pass-or-fail log, where many are equal.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ....datasets.declared import Declared
from ....datasets.logs.scenarios import Bools, Ints, ScenarioTable
from ....features.clusters import Keys, group_keys
from ....features.overlap import content_hashes, name_hashes
from ....policies.common.errors import InputError

FORMAT_VERSION = 2
_CELLS = "costs", "prices", "latencies", "chances", "cut_at", "answers", "signals", "absent"
_SAMPLED = *_CELLS, "weights", "groups"
_AGREEMENT = 0.9
_SAMPLE_CELLS = 20_000
_SAMPLE_ROWS = 200, 1000


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The scenarios that one version was the first to meet.

    Attributes:
        names, contents: One hash a scenario, in the order of ``names``, which is as good as random.
        sample: The first of them in full, without their names.
    """

    names: Keys
    contents: Keys
    sample: ScenarioTable

    @classmethod
    def of(cls, table: ScenarioTable) -> Self:
        """Record every scenario of the table."""
        names = _identities(table)
        rows = np.argsort(names)
        size = int(np.clip(_SAMPLE_CELLS // len(table.boxes), *_SAMPLE_ROWS))
        contents = _contents(table, table.boxes)
        return cls(names[rows], contents[rows], table.take(rows[:size]))

    def sample_only(self) -> Self:
        """Return a record of the distribution alone, against which to measure drift."""
        return replace(self, names=self.names[:0], contents=self.contents[:0])

    def to_bytes(self) -> bytes:
        """Return the content of an .npz file."""
        sample = self.sample
        own = {"format_version": FORMAT_VERSION, "boxes": sample.boxes, "maximize": sample.maximize}
        arrays: dict[str, Any] = {
            "header": json.dumps(own | Declared(sample.hidden).to_data()).encode(),
            "names": self.names,
            "contents": self.contents,
            **{name: getattr(sample, name) for name in _SAMPLED},
            "groups": group_keys(sample.groups),
        }
        file = io.BytesIO()
        np.savez(file, **{name: array for name, array in arrays.items() if array is not None})
        return file.getvalue()

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a file that holds ``to_bytes``."""
        try:
            with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as file:
                header = json.loads(file["header"].item())
                if header["format_version"] <= FORMAT_VERSION:
                    return cls(file["names"], file["contents"], _sample(header, file))
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{path} is damaged. Restore it, or delete it: its scenarios then count as new."
            ) from error
        raise InputError(f"{path} is from a newer probewise. Upgrade probewise.")


def _sample(header: Mapping[str, Any], file: Mapping[str, Any]) -> ScenarioTable:
    arrays: dict[str, Any] = {name: file.get(name) for name in _SAMPLED}
    boxes, names = tuple(header["boxes"]), pd.RangeIndex(len(file["costs"])).astype(str)
    hidden = Declared.from_data(header).hidden
    return ScenarioTable(boxes, names, maximize=header["maximize"], hidden=hidden, **arrays)


def first_met(table: ScenarioTable, past: Iterable[tuple[int, Arrivals]], now: int) -> Ints:
    """Return for each scenario the version that first met it, or ``now``."""
    log = _Log(table)
    met = np.full(len(table), now)
    for version, arrivals in past:
        rows = log.rows_of(arrivals)
        met[rows] = np.minimum(met[rows], version)
    return met


class _Log:
    """A table, indexed so that looking for a version's arrivals costs only their number."""

    def __init__(self, table: ScenarioTable) -> None:
        self.table = table
        self.by_name = _Index(_identities(table))
        self._indexes: dict[tuple[str, ...], _Index] = {}

    def _shared(self, arrivals: Arrivals) -> tuple[str, ...]:
        present = set(self.table.boxes)
        return tuple(box for box in arrivals.sample.boxes if box in present)

    def _by_content(self, boxes: tuple[str, ...]) -> "_Index":
        if boxes not in self._indexes:
            self._indexes[boxes] = _Index(_contents(self.table, boxes))
        return self._indexes[boxes]

    def rows_of(self, arrivals: Arrivals) -> Ints:
        if not self._shared(arrivals):
            return np.empty(0, np.int64)
        rows, found = self.by_name.find(arrivals.names)
        if found.any() and self._names_hold(arrivals, rows, found):
            return rows[found]
        return self._rows_by_content(arrivals)

    def _names_hold(self, arrivals: Arrivals, rows: Ints, found: Bools) -> bool:
        """Whether namesakes nearly all have equal costs, beyond chance (Cohen's kappa).

        Judging all at once forgives a corrected cell, and does not pick out rare outcomes as new.
        """
        shared = self._shared(arrivals)
        index, recorded = self._by_content(shared), arrivals.contents
        if shared != arrivals.sample.boxes:
            # Only the sample can be hashed again without the boxes that vanished.
            recorded = _contents(arrivals.sample, shared)
            rows, found = rows[: len(recorded)], found[: len(recorded)]
            if not found.any():
                return True
        equal = index.hashes[rows[found]] == recorded[found]
        chance = (index.count(recorded[found]) - equal).mean() / max(len(self.table) - 1, 1)
        return bool(equal.mean() >= chance + _AGREEMENT * (1 - chance))

    def _rows_by_content(self, arrivals: Arrivals) -> Ints:
        """Find scenarios that were renamed, if costs are varied enough to tell them apart."""
        index = self._by_content(self._shared(arrivals))
        contents, copies = np.unique(arrivals.contents, return_counts=True)
        present = index.count(contents)
        matched = np.minimum(copies, present)
        singular = np.count_nonzero((copies == 1) & (present == 1))
        # Good-Turing: the scenarios that occur twice tell how many single ones recur by chance.
        by_chance = index.in_pairs * len(arrivals.contents) / len(self.table)
        if singular <= 3 * by_chance or 2 * singular < matched.sum():
            return np.empty(0, np.int64)
        offsets = np.arange(matched.sum()) - np.repeat(matched.cumsum() - matched, matched)
        places: Ints = np.repeat(np.searchsorted(index.sorted, contents), matched) + offsets
        return index.rows[places]


class _Index:
    def __init__(self, hashes: Keys) -> None:
        self.hashes = hashes
        self.rows: Ints = np.argsort(hashes, kind="stable")
        self.sorted = hashes[self.rows]
        self.in_pairs = np.count_nonzero(self.count(self.sorted) == 2)

    def count(self, hashes: Keys) -> Ints:
        return np.searchsorted(self.sorted, hashes, "right") - np.searchsorted(self.sorted, hashes)

    def find(self, hashes: Keys) -> tuple[Ints, Bools]:
        places = np.minimum(np.searchsorted(self.sorted, hashes), len(self.rows) - 1)
        return self.rows[places], self.sorted[places] == hashes


def _contents(table: ScenarioTable, boxes: tuple[str, ...]) -> Keys:
    """Hash each scenario's costs. One with verdicts stays the same under another error cost."""
    if table.hidden and not table.hidden.graded:
        table = replace(table, costs=table.costs / table.hidden.wrong)
    return content_hashes(table, boxes)


def _identities(table: ScenarioTable) -> Keys:
    """Hash each scenario's name with its time."""
    names = name_hashes(table.scenarios)
    return names if table.times is None else names ^ np.asarray(pd.util.hash_array(table.times))
