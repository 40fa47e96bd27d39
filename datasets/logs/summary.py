"""Counts and means over a log, which can be added up over its parts, and the warnings from them."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ...policies.common.words import counted, printable
from ..arrays import Floats
from ..cells.context import SPELT
from ..cells.names import alike_warning
from .scenarios import CELL_FIELDS, ScenarioTable, blank_costs, ungraded

NO_TIME_WARNING = (
    "There is no time for {}. They count as the oldest, and leave a --window with the oldest "
    "that have one."
)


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
        means: For "probe_cost", "latency" and "cut_at", each box's mean.
        spelt: The columns of the context whose numbers come with their text.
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

    def mean(self, role: str) -> Floats:
        """Return each box's mean price, latency or limit, and NaN where there is none."""
        if not (means := self.means.get(role)):
            return np.full(len(self.boxes), np.nan)
        return np.array([float(means.get(box, np.nan)) for box in sorted(self.boxes)])

    def kept(self, missing: str, boxes: int) -> int:
        """Return how many of these scenarios stay in a log that has so many boxes."""
        return self.complete[boxes] if missing == "drop" else self.counts["scenarios"]

    def blank_warnings(self, missing: str) -> Iterator[str]:
        """Say what became of blank costs."""
        verb = "is" if self.blanks == 1 else "are"
        found = f"{self.blanks:,} of {self.cells:,} costs {verb} missing (blank or absent)"
        if missing == "unavailable":
            yield (
                f"{found}. The box is taken as unavailable there: its probe fails and is paid for. "
                "If it was not tried, give --missing unobserved; or --missing drop."
            )
        elif missing == "absent":
            yield f"{found}, and taken as absent: the box was not on offer, and is not paid for."
        elif missing == "unobserved":
            yield f"{found}, and taken as unobserved: the box was not tried."
        else:
            dropped = self.counts["scenarios"] - self.kept(missing, len(self.boxes))
            yield f"{found}, so --missing drop left out {counted(dropped, 'scenario')}."

    def warnings(self, repeats: str | None, is_wide: bool) -> Iterator[str]:
        """Say what else was assumed."""
        unit = "cell" if is_wide else "row"
        filled = "is blank for {}, and the box's mean stands in."
        sentences = {
            "copies": (f"repeated {unit}", "Identical repeats count once: {} left out."),
            "conflicts": ("cell", f"Repeats disagree in {{}}, settled by --repeats {repeats}."),
            "blank prices": ("probe", f"The price {filled}"),
            "blank latencies": ("probe", f"The latency {filled}"),
            "ungraded": (
                "answer",
                "There is no verdict on {}, whose cost is then unobserved. A scenario with no "
                "verdict at all is taken to be like the others.",
            ),
            "blank context prices": (
                "scenario",
                "The price of the context is blank or absent for {}, and the mean stands in.",
            ),
            "no time": ("scenario", NO_TIME_WARNING),
            "zero weights": ("scenario", "Left out {} with a weight of 0."),
            "blank groups": ("scenario", "The group is blank for {}; each is a group of its own."),
            "no context": ("scenario", "The context has no row for {}, whose context is blank."),
        }
        for name, (thing, sentence) in sentences.items():
            if self.counts[name]:
                yield sentence.format(counted(self.counts[name], thing))
        if self.verdicts and self.counts["conflicts"] and repeats == "mean":
            yield "Under --repeats mean, a probe has failed if any of its repeats did."
        if answers := self.counts["answers"]:
            right, failed = self.counts["successes"], self.counts["costs"] - answers
            yield (
                f"Read as a cascade: {right:,} of {counted(answers, 'answer')} "
                + ("agree with the reference" if self.counts["references"] else "are right")
                + (f", and {counted(failed, 'more probe')} gave none." if failed else ".")
            )
        elif self.verdicts:
            successes, probes = self.counts["successes"], self.counts["costs"]
            yield (
                f"Read as a pass-or-fail log: {successes:,} of {counted(probes, 'probe')} gave the "
                f"success value, and the other {probes - successes:,} count as failed."
            )
        yield from alike_warning("boxes", self.boxes)

    def count(self, table: ScenarioTable) -> None:
        """Take in a draft, but for its prices and latencies."""
        self._count_costs(table)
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

    def count_values(self, table: ScenarioTable, role: str, is_alone: bool) -> None:
        """Count a draft's blank prices or latencies, and take their means.

        If it ``is_alone`` the whole log and has no blank, one row shows which boxes have values.
        """
        values, blanks = getattr(table, CELL_FIELDS[role]), f"blank {CELL_FIELDS[role]}"
        if values is None or not values.size:
            self.counts[blanks] = self.counts["costs"]  # Other parts may have the column.
            return
        self.counts[f"known {role}"] = values.size
        if has_blanks := np.isnan((values[:1] if values.strides[0] == 0 else values).min()):
            self.counts[f"known {role}"] -= int(np.isnan(values).sum())
            self.counts[blanks] = int((np.isnan(values) & ~np.isnan(table.costs)).sum())
        rows = slice(1 if is_alone and not has_blanks else None)
        self.means[role] = box_means(table.boxes, values[rows], table.weights[rows])
