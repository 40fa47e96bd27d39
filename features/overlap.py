"""Telling whether a log holds scenarios that a policy was trained on.

Names alone prove nothing, since two logs may both count from 0. Nor do costs alone, since
pass-or-fail patterns recur. So a policy keeps hashes of the names and of the costs of a sample
of its scenarios, and matches count only when there are more than chance would give.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, TypedDict

import msgspec
import numpy as np
import pandas as pd
from scipy.special import pdtrc

from ..datasets.logs.scenarios import Bools, ScenarioTable
from ..policies.common.checks import Json
from .clusters import Keys

_SAMPLE = 256
_FALSE_ALARM = 1e-4
_ROWS_AT_ONCE = 8192
_Chance = Annotated[float, msgspec.Meta(ge=0, le=1)]


class Fingerprint(TypedDict):
    """Hashes of a sample of scenarios, as a policy file keeps them."""

    version: Literal[1]
    scenarios: Annotated[int, msgspec.Meta(gt=0, le=2**62)]
    checksum: str
    names: str
    contents: str
    alone: int  # So many come first whose costs no other scenario has.
    chance: _Chance  # That a new scenario has the costs of a given one.
    chance_alone: _Chance  # The same for one that was alone, by the Good-Turing estimate.


def fingerprint(table: ScenarioTable) -> Fingerprint:
    """Return about 6 KB of JSON from which ``find_matches`` recognises these scenarios."""
    count = len(table)
    rows = np.sort(np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False))
    contents = content_hashes(table, table.boxes)
    distinct, copies = np.unique(contents, return_counts=True)
    alone = copies[np.searchsorted(distinct, contents[rows])] == 1
    rows = rows[np.argsort(~alone, kind="stable")]
    once, twice = int((copies == 1).sum()), int((copies == 2).sum())
    return {
        "version": 1,
        "scenarios": count,
        "checksum": str(_checksum(contents)),
        "names": _encoded(name_hashes(table.scenarios[rows])),
        "contents": _encoded(contents[rows]),
        "alone": int(alone.sum()),
        "chance": min(1.0, (float(copies @ (copies - 1)) + 1e-3) / max(count * (count - 1), 1)),
        "chance_alone": min(1.0, 2 * (twice + 1) / max(once * count, 1)),
    }


@dataclass(frozen=True, eq=False)
class Matches:
    """For each sampled training scenario, whether a log has its name, its costs, or both at once.

    The Matches of two parts of a log add up.
    """

    scenarios: int
    checksum: int
    names: Bools
    contents: Bools
    both: Bools

    def __add__(self, other: "Matches") -> "Matches":
        return Matches(
            self.scenarios + other.scenarios,
            (self.checksum + other.checksum) % 2**64,
            self.names | other.names,
            self.contents | other.contents,
            self.both | other.both,
        )

    def shared(self, stored: Fingerprint) -> int:
        """Estimate how many training scenarios the log holds; 0 if chance explains the matches."""
        same = (self.scenarios, str(self.checksum)) == (stored["scenarios"], stored["checksum"])
        if same and stored["chance"] < 0.5:
            return self.scenarios
        alone = stored["alone"]
        by_name = _beyond_chance(self.both, self.names.sum() * stored["chance"])
        by_costs = _beyond_chance(
            self.contents[:alone], alone * min(1, self.scenarios * stored["chance_alone"])
        )
        estimate = max(by_name, by_costs) / len(self.both) * stored["scenarios"]
        return min(round(estimate), self.scenarios)


def find_matches(stored: Json, boxes: Sequence[str], table: ScenarioTable) -> Matches | None:
    """Look for the scenarios of a ``fingerprint`` that was taken of a table with these boxes.

    Returns None if that cannot be done: the fingerprint is unreadable, or a box is missing.
    """
    try:
        stored = msgspec.convert(stored, Fingerprint)
        names, contents = _decoded(stored["names"]), _decoded(stored["contents"])
    except ValueError:
        return None
    is_whole = len(names) == len(contents) > 0 and 0 <= stored["alone"] <= len(names)
    if not is_whole or not set(boxes) <= set(table.boxes):
        return None
    found_names, found = name_hashes(table.scenarios), content_hashes(table, boxes)
    # The reader numbers unnamed scenarios in the order of their costs, so such names prove nothing.
    named = np.asarray(~table.scenarios.str.fullmatch(r"#\d+"))
    return Matches(
        len(table),
        _checksum(found),
        _among(names, found_names[named]),
        _among(contents, found),
        _among(names ^ contents, (found_names ^ found)[named]),
    )


def _checksum(contents: Keys) -> int:
    """Sum up the scenarios, in whatever order. Mixing first keeps the boxes of a row together."""
    return int(pd.util.hash_array(contents).sum())


def _beyond_chance(matched: Bools, expected: float) -> int:
    count = int(matched.sum())
    return count if count and pdtrc(count - 1, expected) < _FALSE_ALARM else 0


def _among(few: Keys, many: Keys) -> Bools:
    # By a table, NumPy 2.0.0 overflows on keys above 2**63.
    return np.isin(few, many[pd.Index(many).isin(few)], kind="sort")


def name_hashes(names: pd.Index) -> Keys:
    """Hash each name. Files store these hashes and those of contents, so neither may change."""
    return np.asarray(pd.util.hash_array(names.to_numpy(dtype=object), categorize=False))


def content_hashes(table: ScenarioTable, boxes: Sequence[str]) -> Keys:
    """Hash each row of costs, in single precision so that a trip through text changes nothing."""
    columns = pd.Index(table.boxes).get_indexer(pd.Index(boxes))
    factors = np.zeros(len(table.boxes), dtype=np.uint64)
    factors[columns] = name_hashes(pd.Index(boxes)) | np.uint64(1)
    hashes = np.empty(len(table), dtype=np.uint64)
    for start in range(0, len(table), _ROWS_AT_ONCE):
        piece = slice(start, start + _ROWS_AT_ONCE)
        with np.errstate(over="ignore"):
            costs = table.costs[piece].astype(np.float32) + np.float32(0)  # -0 becomes 0.
        costs[np.isnan(costs)] = np.inf  # A blank may be read either way.
        hashes[piece] = costs.view(np.uint32) @ factors
    return hashes


def _encoded(hashes: Keys) -> str:
    return base64.b64encode(hashes.astype("<u8").tobytes()).decode()


def _decoded(text: str) -> Keys:
    return np.frombuffer(base64.b64decode(text), "<u8").astype(np.uint64)
