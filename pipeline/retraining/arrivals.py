"""Which scenarios a store has met before, whether the log grew, slid on, or was replaced.

Each version records the scenarios that were new to it: a hash of each one's name and time, a hash
of its costs, and a small sample in full. Names alone would mistake a new log that counts from 0
again for an old one, and costs alone would do so in a pass-or-fail log, where many are equal.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...datasets.table import Bools, Floats, Ints, ScenarioTable
from ...policies.errors import InputError

Hashes = NDArray[np.uint64]

FORMAT_VERSION = 1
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

    names: Hashes
    contents: Hashes
    sample: ScenarioTable

    @classmethod
    def of(cls, table: ScenarioTable) -> Self:
        """Record every scenario of the table."""
        names = _name_hashes(table)
        rows = np.argsort(names)
        size = int(np.clip(_SAMPLE_CELLS // len(table.boxes), *_SAMPLE_ROWS))
        contents = _content_hashes(table, table.boxes)
        return cls(names[rows], contents[rows], table.take(rows[:size]))

    def sample_only(self) -> Self:
        """Return a record of the distribution alone, against which to measure drift."""
        return replace(self, names=self.names[:0], contents=self.contents[:0])

    def to_bytes(self) -> bytes:
        """Return the content of an .npz file."""
        sample = self.sample
        header = {"format_version": FORMAT_VERSION, "boxes": sample.boxes}
        arrays: dict[str, Any] = {
            "header": json.dumps(header | {"maximize": sample.maximize}).encode(),
            "names": self.names,
            "contents": self.contents,
            "costs": sample.costs,
            "prices": sample.prices,
            "weights": sample.weights,
            "groups": None if sample.groups is None else _text_hashes(sample.groups),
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
    return ScenarioTable(
        boxes=tuple(header["boxes"]),
        scenarios=pd.RangeIndex(len(file["costs"])).astype(str),
        costs=file["costs"],
        prices=file.get("prices"),
        weights=file["weights"],
        groups=file.get("groups"),
        maximize=header["maximize"],
    )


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
        self.by_name = _Index(_name_hashes(table))
        self._by_content: dict[tuple[str, ...], _Index] = {}

    def by_content(self, boxes: Sequence[str]) -> "_Index":
        shared = tuple(sorted(set(boxes) & set(self.table.boxes)))
        if shared not in self._by_content:
            self._by_content[shared] = _Index(_content_hashes(self.table, shared))
        return self._by_content[shared]

    def rows_of(self, arrivals: Arrivals) -> Ints:
        rows, found = self.by_name.find(arrivals.names)
        if found.any() and self._names_hold(arrivals, rows, found):
            return rows[found]
        return self._rows_by_content(arrivals)

    def _names_hold(self, arrivals: Arrivals, rows: Ints, found: Bools) -> bool:
        """Whether namesakes nearly all have equal costs, beyond chance (Cohen's kappa).

        Judging all at once forgives a corrected cell, and does not pick out rare outcomes as new.
        """
        index, recorded = self.by_content(arrivals.sample.boxes), arrivals.contents
        if not set(arrivals.sample.boxes) <= set(self.table.boxes):
            # Only the sample can be hashed again without the boxes that vanished.
            recorded = _content_hashes(arrivals.sample, self.table.boxes)
            rows, found = rows[: len(recorded)], found[: len(recorded)]
            if not found.any():
                return True
        equal = index.hashes[rows[found]] == recorded[found]
        chance = (index.count(recorded[found]) - equal).mean() / max(len(self.table) - 1, 1)
        return bool(equal.mean() >= chance + _AGREEMENT * (1 - chance))

    def _rows_by_content(self, arrivals: Arrivals) -> Ints:
        """Find scenarios that were renamed, if costs are varied enough to tell them apart."""
        index = self.by_content(arrivals.sample.boxes)
        contents, copies = np.unique(arrivals.contents, return_counts=True)
        present = index.count(contents)
        matched = np.minimum(copies, present)
        singular = np.count_nonzero((copies == 1) & (present == 1))
        # Good-Turing: the scenarios that occur twice tell how many single ones recur by chance.
        by_chance = index.in_pairs * len(arrivals.contents) / len(self.table)
        if singular <= 3 * by_chance or 2 * singular < matched.sum():
            return np.empty(0, np.int64)
        offsets = np.arange(matched.sum()) - np.repeat(matched.cumsum() - matched, matched)
        return index.rows[np.repeat(np.searchsorted(index.sorted, contents), matched) + offsets]


class _Index:
    def __init__(self, hashes: Hashes) -> None:
        self.hashes = hashes
        self.rows: Ints = np.argsort(hashes, kind="stable")
        self.sorted = hashes[self.rows]
        self.in_pairs = np.count_nonzero(self.count(self.sorted) == 2)

    def count(self, hashes: Hashes) -> Ints:
        return np.searchsorted(self.sorted, hashes, "right") - np.searchsorted(self.sorted, hashes)

    def find(self, hashes: Hashes) -> tuple[Ints, Bools]:
        places = np.minimum(np.searchsorted(self.sorted, hashes), len(self.rows) - 1)
        return self.rows[places], self.sorted[places] == hashes


def _name_hashes(table: ScenarioTable) -> Hashes:
    names = _text_hashes(table.scenarios.to_numpy(dtype=object))
    return names if table.times is None else names ^ _mixed(table.times.view(np.uint64))


def _content_hashes(table: ScenarioTable, boxes: Sequence[str]) -> Hashes:
    """Hash the finite costs of the given boxes. Prices are left out, as a flag can change them."""
    hashes = np.zeros(len(table), np.uint64)
    salts = _text_hashes(np.array(table.boxes, dtype=object))
    for column in np.flatnonzero(pd.Index(table.boxes).isin(boxes)):
        costs = table.costs[:, column]
        hashes += np.where(np.isfinite(costs), _mixed(_bits(costs) ^ salts[column]), np.uint64(0))
    return hashes


def _bits(costs: Floats) -> Hashes:
    """Single precision hides the rounding noise between two exports; adding 0 turns -0 into 0."""
    with np.errstate(over="ignore"):
        return (costs + 0.0).astype(np.float32).view(np.uint32).astype(np.uint64)


def _text_hashes(texts: NDArray[Any]) -> Hashes:
    return np.asarray(pd.util.hash_array(texts, categorize=False))


def _mixed(values: Hashes) -> Hashes:
    return np.asarray(pd.util.hash_array(values))
