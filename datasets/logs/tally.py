"""What the parts of a log add up to, and the warnings that follow from it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ...policies.common.words import counted, printable
from ..arrays import Floats
from ..cells.names import alike_warning
from .gaps import blanks
from .hiding import ungraded
from .scenarios import ScenarioTable

NO_TIME_WARNING = (
    "There is no time for {}. They count as the oldest, and leave a --window with the oldest "
    "that have one."
)


@dataclass(slots=True)
class Mean:
    """A weighted mean, summed in extended precision so that the order of rows does not show."""

    total: np.longdouble
    weight: np.longdouble
    low: float
    high: float

    def __add__(self, other: Self) -> "Mean":
        ends = min(self.low, other.low), max(self.high, other.high)
        return Mean(self.total + other.total, self.weight + other.weight, *ends)

    def __float__(self) -> float:
        if self.low == self.high:
            return float(self.low)
        return min(max(float(self.total / self.weight), self.low), self.high)


def box_means(boxes: Sequence[str], values: Floats, weights: Floats) -> dict[str, Mean]:
    """Return the mean of each box's finite values, if it has any."""
    if len(values) == 1 or values.strides[0] == 0:
        weight = weights.sum(dtype=np.longdouble)
        row = zip(boxes, values[0].tolist(), (weight * values[0]), strict=True)
        return {box: Mean(total, weight, v, v) for box, v, total in row if math.isfinite(v)}
    means = {}
    for box, column in zip(boxes, values.T, strict=True):
        known = np.isfinite(column)
        if known.any():
            finite, shares = column[known], weights[known].astype(np.longdouble)
            means[box] = Mean((shares * finite).sum(), shares.sum(), finite.min(), finite.max())
    return means


@dataclass(eq=False)
class Tally:
    """Figures about some scenarios, to which those of others can be added.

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
    complete: Counter[int] = field(default_factory=Counter)
    means: dict[str, dict[str, Mean]] = field(default_factory=dict)
    verdicts: set[str] = field(default_factory=set)
    notes: dict[str, None] = field(default_factory=dict)  # An ordered set.
    spelt: set[str] = field(default_factory=set)
    ambiguities: dict[str, None] = field(default_factory=dict)

    def add(self, other: "Tally") -> None:
        """Take in the figures of further scenarios."""
        self.boxes |= other.boxes
        self.ignored |= other.ignored
        self.counts.update(other.counts)
        self.complete.update(other.complete)
        self.verdicts |= other.verdicts
        self.notes |= other.notes
        self.spelt |= other.spelt
        self.ambiguities |= other.ambiguities
        for role, means in other.means.items():
            own = self.means.setdefault(role, {})
            own |= {box: own[box] + mean if box in own else mean for box, mean in means.items()}

    def refuse_ambiguities(self, label: str, more: str = "") -> None:
        """Refuse a log that could mean two things, with every reason and then ``more``."""
        if self.ambiguities:
            reasons = "".join(f"\n- {printable(reason)}" for reason in [*self.ambiguities][:10])
            raise InputError(f"{label} could mean two things:{reasons}{more}")

    @property
    def blanks(self) -> int:
        """The number of blank costs and absent rows, but for probes cut off or not yet graded."""
        cells = self.counts["scenarios"] * len(self.boxes)
        return cells - self.counts["costs"] - self.counts["unfinished"] - self.counts["ungraded"]

    def stand_ins(self, role: str, boxes: Sequence[str]) -> Floats:
        """Return each box's mean price or latency, and NaN where there is none."""
        return np.array([float(self.means.get(role, {}).get(box, np.nan)) for box in boxes])

    def kept(self, missing: str, boxes: int) -> int:
        """Return how many of these scenarios stay in a log that has so many boxes."""
        return self.complete[boxes] if missing == "drop" else self.counts["scenarios"]

    def blank_warnings(self, missing: str) -> Iterator[str]:
        """Say what became of blank costs."""
        if not self.blanks:
            return
        cells = self.counts["scenarios"] * len(self.boxes)
        found = f"{self.blanks:,} of {cells:,} costs {'is' if self.blanks == 1 else 'are'} missing"
        found += " (blank or absent)"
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
            "unfinished": ("probe", "The cost is unobserved for {}, cut off at cut_at."),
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
                f"Read as a cascade: {right:,} of {counted(answers, 'answer')} are right"
                + (f", and {counted(failed, 'more probe')} gave none." if failed else ".")
            )
        elif self.verdicts:
            successes, probes = self.counts["successes"], self.counts["costs"]
            yield (
                f"Read as a pass-or-fail log: {successes:,} of {counted(probes, 'probe')} gave the "
                f"success value, and the other {probes - successes:,} count as failed."
            )
        if alike := alike_warning("boxes", self.boxes):
            yield alike


def count(table: ScenarioTable, tally: Tally, alone: bool, priced: bool) -> None:
    """Add the figures of a draft. It may be the log ``alone``, and ``priced`` by one number."""
    counts = tally.counts
    counts.update(
        scenarios=len(table), costs=table.costs.size, weighted=int((table.weights != 1).sum())
    )
    tally.complete[len(table.boxes)] = len(table)
    if table.cut_at is not None:
        unfinished = np.where(np.isnan(table.costs), table.cut_at, np.nan)
        counts["cuts"] = int(np.isfinite(table.cut_at).sum())
        counts["unfinished"] = int(np.isfinite(unfinished).sum())
        counts["costs"] -= counts["unfinished"]
        if counts["unfinished"]:
            tally.means["cut_at"] = box_means(table.boxes, unfinished, table.weights)
    for _, blank in blanks(table):
        if blank.any():
            counts["costs"] -= int(np.count_nonzero(blank))
            tally.complete[len(table.boxes)] -= int(np.count_nonzero(blank.any(axis=1)))
    counts["absent"] = 0 if table.absent is None else int(table.absent.sum())
    counts["seeds"] = int(table.seeds is not None)
    counts["filled before"] = int(table.blank_prices is not None)
    _count_verdicts(table, tally)
    for role, name, values in (
        ("probe_cost", "blank prices", table.prices),
        ("latency", "blank latencies", table.latencies),
    ):
        if values is None or not values.size:
            counts[name] = counts["costs"]  # Other parts of the log may have the column.
            continue
        if priced and role == "probe_cost":  # One price holds for all, so no mean is needed.
            continue
        has_blanks = np.isnan((values[:1] if values.strides[0] == 0 else values).min())
        counts[f"known {role}"] = values.size
        if has_blanks:
            counts[f"known {role}"] -= int(np.isnan(values).sum())
            counts[name] = int((np.isnan(values) & ~np.isnan(table.costs)).sum())
        # With nothing to fill in, any row shows as well which boxes have values.
        rows = slice(None if has_blanks or not alone or role == "latency" else 1)
        tally.means[role] = box_means(table.boxes, values[rows], table.weights[rows])
    if table.groups is not None and (alike := alike_warning("groups", pd.unique(table.groups))):
        tally.notes[alike] = None


def _count_verdicts(table: ScenarioTable, tally: Tally) -> None:
    counts = tally.counts
    if tally.verdicts:
        counts["successes"] = int(np.isfinite(table.costs).sum())
    if tally.verdicts and table.hidden and not table.hidden.graded:
        counts["answers"], counts["successes"] = counts["successes"], int((table.costs == 0).sum())
    if (waiting := ungraded(table)) is not None:
        counts["ungraded"] = int(waiting.sum())
