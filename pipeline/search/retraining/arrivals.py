"""Which scenarios a store has met before, whether the log grew, slid on, or was replaced.

Each version records the scenarios that were new to it: a hash of each one's name and time, a hash
of its costs, and a small sample in full. Names alone would mistake a new log that counts from 0
again for an old one, and costs alone would do so in a pass-or-fail log, where many are equal.
"""

import json
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ....datasets.declared import Declared
from ....datasets.logs.scenarios import Bools, Ints, ScenarioTable
from ....features.clusters import Keys, group_keys
from ....features.overlap import content_hashes, name_hashes
from ....policies.common.errors import InputError
from ....policies.common.files import replacing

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
        return cls(names[rows], _contents(table, table.boxes)[rows], table.take(rows[:size]))

    def sample_only(self) -> Self:
        """Return a record of the distribution alone, against which to measure drift."""
        return replace(self, names=self.names[:0], contents=self.contents[:0])

    def save(self, path: Path) -> None:
        """Write an .npz file."""
        sample = self.sample
        own = {"format_version": FORMAT_VERSION, "boxes": sample.boxes, "maximize": sample.maximize}
        arrays: dict[str, Any] = {
            "header": json.dumps(own | Declared(sample.hidden).to_data()).encode(),
            "names": self.names,
            "contents": self.contents,
            **{name: getattr(sample, name) for name in _SAMPLED},
            "groups": group_keys(sample.groups),
        }
        with replacing(path) as file:
            np.savez(file, **{name: array for name, array in arrays.items() if array is not None})

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a file of ``save``."""
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
                header = json.loads(file["header"].item())
                if header["format_version"] <= FORMAT_VERSION:
                    sample = ScenarioTable(
                        tuple(header["boxes"]),
                        pd.RangeIndex(len(file["costs"])).astype(str),
                        maximize=header["maximize"],
                        hidden=Declared.from_data(header).hidden,
                        **{name: file.get(name) for name in _SAMPLED},
                    )
                    return cls(file["names"], file["contents"], sample)
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{path} is damaged. Restore it, or delete it: its scenarios then count as new."
            ) from error
        raise InputError(f"{path} is from a newer probewise. Upgrade probewise.")


def first_met(table: ScenarioTable, past: Iterable[tuple[int, Arrivals]], now: int) -> Ints:
    """Return for each scenario the version that first met it, or ``now``."""
    met, by_name = np.full(len(table), now), _Index(_identities(table))
    by_content = cache(lambda boxes: _Index(_contents(table, boxes)))
    for version, arrivals in past:
        if not (shared := tuple(box for box in arrivals.sample.boxes if box in table.boxes)):
            continue
        rows, found = by_name.find(arrivals.names)
        if found.any() and _names_hold(arrivals, shared, by_content(shared), rows, found):
            rows = rows[found]
        else:
            rows = _renamed(arrivals, by_content(shared))
        met[rows] = np.minimum(met[rows], version)
    return met


class _Index:
    """A log's hashes, sorted so that looking for a version's arrivals costs only their number."""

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


def _names_hold(
    arrivals: Arrivals, boxes: tuple[str, ...], log: _Index, rows: Ints, found: Bools
) -> bool:
    """Whether namesakes nearly all have equal costs, beyond chance (Cohen's kappa).

    Judging all at once forgives a corrected cell, and does not pick out rare outcomes as new.
    """
    recorded = arrivals.contents
    if boxes != arrivals.sample.boxes:
        # Only the sample can be hashed again without the boxes that vanished.
        recorded = _contents(arrivals.sample, boxes)
        rows, found = rows[: len(recorded)], found[: len(recorded)]
        if not found.any():
            return True
    equal = log.hashes[rows[found]] == recorded[found]
    chance = (log.count(recorded[found]) - equal).mean() / max(len(log.rows) - 1, 1)
    return bool(equal.mean() >= chance + _AGREEMENT * (1 - chance))


def _renamed(arrivals: Arrivals, log: _Index) -> Ints:
    """Find scenarios by their costs alone, if those are varied enough to tell them apart."""
    contents, copies = np.unique(arrivals.contents, return_counts=True)
    present = log.count(contents)
    matched = np.minimum(copies, present)
    singular = np.count_nonzero((copies == 1) & (present == 1))
    # Good-Turing: the scenarios that occur twice tell how many single ones recur by chance.
    by_chance = log.in_pairs * len(arrivals.contents) / len(log.rows)
    if singular <= 3 * by_chance or 2 * singular < matched.sum():
        return np.empty(0, np.int64)
    offsets = np.arange(matched.sum()) - np.repeat(matched.cumsum() - matched, matched)
    places: Ints = np.repeat(np.searchsorted(log.sorted, contents), matched) + offsets
    return log.rows[places]


def _contents(table: ScenarioTable, boxes: tuple[str, ...]) -> Keys:
    """Hash each scenario's costs. One with verdicts stays the same under another error cost."""
    if table.hidden and not table.hidden.graded:
        table = replace(table, costs=table.costs / table.hidden.wrong)
    return content_hashes(table, boxes)


def _identities(table: ScenarioTable) -> Keys:
    """Hash each scenario's name with its time."""
    names = name_hashes(table.scenarios)
    return names if table.times is None else names ^ np.asarray(pd.util.hash_array(table.times))
