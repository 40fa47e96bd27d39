"""Counts and means over a log, which can be added up over its parts."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ...policies.common.words import printable
from ..arrays import Floats
from ..cells.context import SPELT
from ..cells.names import alike_warning
from .scenarios import ScenarioTable, blank_costs, ungraded


@dataclass(slots=True)
class _WeightedMean:
    """A weighted mean, summed in extended precision so that the order of rows does not show."""

    total: np.longdouble
    weight: np.longdouble
    low: float
    high: float

    def __add__(self, other: Self) -> Self:
        ends = min(self.low, other.low), max(self.high, other.high)
        return type(self)(self.total + other.total, self.weight + other.weight, *ends)

    def __float__(self) -> float:
        if self.low == self.high:
            return float(self.low)
        return min(max(float(self.total / self.weight), self.low), self.high)


def box_means(boxes: Sequence[str], values: Floats, weights: Floats) -> dict[str, _WeightedMean]:
    """Return the mean of each box's finite values, if it has any."""
    if len(values) == 1 or values.strides[0] == 0:
        weight = weights.sum(dtype=np.longdouble)
        row = zip(boxes, values[0].tolist(), (weight * values[0]), strict=True)
        return {
            box: _WeightedMean(total, weight, v, v) for box, v, total in row if math.isfinite(v)
        }
    means = {}
    for box, column in zip(boxes, values.T, strict=True):
        known = np.isfinite(column)
        if known.any():
            finite, shares = column[known], weights[known].astype(np.longdouble)
            means[box] = _WeightedMean(
                (shares * finite).sum(), shares.sum(), finite.min(), finite.max()
            )
    return means


@dataclass(eq=False)
class LogSummary:
    """Statistics of some scenarios, to which those of others can be added.

    Attributes:
        ignored: The boxes that were left out at the user's wish.
        counts: How often each assumption was made, by name.
        complete: By the number of boxes in their part, the scenarios that have no blank cost.
        means: For the fields "prices", "latencies" and "cut_at", each box's mean.
        spelt: The columns of the context whose numbers come with their text.
        missing: What a blank cost means. It is known only of a whole log.
        ambiguities: The reasons to refuse the log until a flag says what it means.
    """

    boxes: set[str] = field(default_factory=set)
    ignored: set[str] = field(default_factory=set)
    counts: Counter[str] = field(default_factory=Counter)
    verdicts: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    complete: Counter[int] = field(default_factory=Counter)
    means: dict[str, dict[str, _WeightedMean]] = field(default_factory=dict)
    spelt: set[str] = field(default_factory=set)
    ambiguities: list[str] = field(default_factory=list)
    missing: str = "unavailable"

    @classmethod
    def of(cls, parts: Iterable[Self]) -> Self:
        """Add up the summaries of different scenarios."""
        whole = cls()
        for part in parts:
            for name in ("boxes", "ignored", "counts", "complete", "verdicts", "spelt"):
                getattr(whole, name).update(getattr(part, name))
            whole.notes += part.notes
            whole.ambiguities += part.ambiguities
            for role, means in part.means.items():
                own = whole.means.setdefault(role, {})
                own |= {box: own[box] + mean if box in own else mean for box, mean in means.items()}
        return whole

    def refuse_ambiguities(self, label: str, more: str = "") -> None:
        """Refuse a log that could mean two things, with every reason and then ``more``."""
        if distinct := list(dict.fromkeys(self.ambiguities)):
            reasons = "".join(f"\n- {printable(reason)}" for reason in distinct[:10])
            raise InputError(f"{label} could mean two things:{reasons}{more}")

    @property
    def cells(self) -> int:
        """The number of scenarios times that of boxes."""
        return self.counts["scenarios"] * len(self.boxes)

    @property
    def blanks(self) -> int:
        """The number of blank costs and absent rows, but for probes cut off or not yet graded."""
        return self.cells - sum(self.counts[name] for name in ("costs", "unfinished", "ungraded"))

    def mean(self, name: str) -> Floats:
        """Return each box's mean price, latency or limit, and NaN where there is none."""
        means = self.means.get(name, {})
        return np.array([float(means.get(box, np.nan)) for box in sorted(self.boxes)])

    def kept(self, whole: Self) -> int:
        """Return how many of these scenarios stay in the whole log."""
        return (
            self.complete[len(whole.boxes)] if whole.missing == "drop" else self.counts["scenarios"]
        )

    def count(self, table: ScenarioTable, is_alone: bool) -> None:
        """Take in a draft, which may be alone the whole log."""
        self._count_costs(table)
        self._count_blanks(table, "prices", is_alone)
        self._count_blanks(table, "latencies", is_alone)
        self.counts["weighted"] = int((table.weights != 1).sum())
        self.counts["absent"] = 0 if table.absent is None else int(table.absent.sum())
        self.counts["seeds"] = int(table.seeds is not None)
        self.counts["filled before"] = int(table.blank_prices is not None)
        if table.groups is not None:
            self.notes += alike_warning("groups", pd.unique(table.groups))
        for name, cells in () if table.context is None else table.context.items():
            if str(name).startswith(SPELT) and cells.notna().any():
                self.spelt.add(str(name).removeprefix(SPELT))

    def _count_costs(self, table: ScenarioTable) -> None:
        """Count a draft's costs, by whether they are known, cut off, or await their verdict."""
        counts, width = self.counts, len(table.boxes)
        counts.update(scenarios=len(table), costs=table.costs.size)
        self.complete[width] = len(table)
        if table.cut_at is not None:
            unfinished = np.where(np.isnan(table.costs), table.cut_at, np.nan)
            counts["cuts"] = int(np.isfinite(table.cut_at).sum())
            counts["unfinished"] = int(np.isfinite(unfinished).sum())
            counts["costs"] -= counts["unfinished"]
            if counts["unfinished"]:
                self.means["cut_at"] = box_means(table.boxes, unfinished, table.weights)
        for _, blank in blank_costs(table):
            if blank.any():
                counts["costs"] -= int(np.count_nonzero(blank))
                self.complete[width] -= int(np.count_nonzero(blank.any(axis=1)))
        if self.verdicts or (table.hidden and table.hidden.reference_box):
            counts["successes"] = finite = int(np.isfinite(table.costs).sum())
            if table.hidden and not table.hidden.graded:
                counts["answers"], counts["successes"] = finite, int((table.costs == 0).sum())
                counts["references"] = int(table.hidden.reference_box is not None)
        if (waiting := ungraded(table)) is not None:
            counts["ungraded"] = int(waiting.sum())

    def _count_blanks(self, table: ScenarioTable, name: str, is_alone: bool) -> None:
        """Count the blank prices or latencies, and take the means that may have to fill them."""
        values = getattr(table, name)
        if values is None or not values.size:
            self.counts[f"blank {name}"] = self.counts["costs"]  # Other parts may have the column.
            return
        self.counts[f"known {name}"] = values.size
        if has_blanks := np.isnan((values[:1] if values.strides[0] == 0 else values).min()):
            self.counts[f"known {name}"] -= int(np.isnan(values).sum())
            self.counts[f"blank {name}"] = int((np.isnan(values) & ~np.isnan(table.costs)).sum())
        # If no mean is needed, one row shows which boxes have values.
        rows = slice(1 if is_alone and not has_blanks else None)
        self.means[name] = box_means(table.boxes, values[rows], table.weights[rows])
