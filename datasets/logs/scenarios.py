"""A log after reading and checking: the one form in which the rest of probewise sees it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints, row_blocks, rows_of, take_rows
from ..declared import ContextStep, Declared, Hidden

__all__ = ["Bools", "ContextStep", "Floats", "Hidden", "Ints", "take_rows"]  # For other layers.

# The time of a scenario that has none, among others that do. It is the oldest, and leaves the
# hash by which a retraining store knows the scenario as it was without a time.
NO_TIME = 0.0

# The fields with a value for each probe, by the role of the column that a long log has for them.
CELL_FIELDS = {
    "cost": "costs",
    "probe_cost": "prices",
    "latency": "latencies",
    "chance": "chances",
    "cut_at": "cut_at",
    "absent": "absent",
    "blank_price": "blank_prices",
}
# What stands for a blank in an array, if not NaN. In an array of flags, it is False.
_BLANKS = {"times": NO_TIME, "groups": None, "replies": None, "explored": 0, "answers": -1}


@dataclass(frozen=True, eq=False)  # Arrays compare cell by cell, so a generated == would raise.
class ScenarioTable:
    """One row per scenario and one column per box, both in an order that the file's cannot affect.

    Attributes:
        boxes: Names, sorted.
        scenarios: Names, as text.
        costs: Lower is better, so rewards are negated. inf is a failed probe; NaN, one not tried.
        prices: The shape of ``costs``, possibly a broadcast view. None if none was given.
        weights: Positive, and not normalised.
        times: Seconds since 1970, or the log's own numbers.
        groups: Scenarios with equal labels belong together.
        latencies: The shape of ``costs``.
        chances: The shape of ``costs``: how likely the logging policy was to observe each cell.
        context: What is known before the first probe, row for row; float or text columns.
        maximize: Whether ``costs`` holds negated rewards.
        warnings: What the reader assumed, in sentences.
        explored: The rate of exploration if the search probed everything by design, else 0.
        dated: Whether ``times`` came from dates, and so counts seconds.
        spellings: Row for row, the text of context numbers that serve as labels, such as 007.
        places: If asked for, how many scenarios come before each one in the input.
        unnamed: Whether the input gave the scenarios no names, so that the reader made some up.
        cut_at: The shape of ``costs``: the limit, in the unit of the prices, at which a probe was
            cut off, else NaN. Beside a cost, the box was later run to its end. None if none was.
        hidden: Set if a search does not see the costs. A wrong answer then has a finite cost, and
            inf is a probe that gave nothing. NaN beside an answer or a signal awaits its verdict.
        answers: The shape of ``costs``: the first column that has the same answer, or -1 for none.
        replies: The shape of ``costs``: the text of each answer, or None. Older files lack them.
        usage: By name, the units that a tariff may price, each in the shape of ``costs``.
        signals: Scenarios by boxes by ``hidden.signal_columns``. NaN is missing; inf may occur.
        text_columns: The columns of ``context`` that hold free text.
        context_steps: If the context has a price, the groups in which its columns are bought.
        context_prices: Scenarios by steps: finite, and without the steps that each requires.
        presolved: Scenarios by steps: whether the step did the job itself. None if none did.
        absent: The shape of ``costs``: the box was not on offer, so its cost is inf and its price
            0. None if every box always was.
        blank_prices: The shape of ``costs``: the price was blank, and is the box's mean in the
            log. None, or all False, if none was.
        seeds: The seed of each logged search's random draws, or NaN. None if no search has one.
        cutoff: The seconds after which a run was ended as a failure, if there was a limit.
    """

    boxes: tuple[str, ...]
    scenarios: pd.Index
    costs: Floats
    prices: Floats | None
    weights: Floats
    times: Floats | None = None
    groups: NDArray[Any] | None = None
    latencies: Floats | None = None
    chances: Floats | None = None
    context: pd.DataFrame | None = None
    maximize: bool = False
    warnings: tuple[str, ...] = ()
    explored: Floats | None = None
    dated: bool = False
    spellings: pd.DataFrame | None = None
    places: Ints | None = None
    unnamed: bool = False
    cut_at: Floats | None = None
    hidden: Hidden | None = None
    answers: Ints | None = None
    signals: Floats | None = None
    text_columns: tuple[str, ...] = ()
    context_steps: tuple[ContextStep, ...] = ()
    context_prices: Floats | None = None
    presolved: Bools | None = None
    absent: Bools | None = None
    blank_prices: Bools | None = None
    seeds: Floats | None = None
    cutoff: float | None = None
    replies: NDArray[Any] | None = None
    usage: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.costs)

    @property
    def declared(self) -> Declared:
        """What a file must keep beside the cells."""
        return Declared(self.hidden, self.text_columns, self.context_steps, self.cutoff)

    @property
    def has_gaps(self) -> bool:
        """Whether any cost is unknown."""
        return bool(np.isnan(self.costs.min(initial=np.inf)))

    def take(self, rows: Ints | slice) -> Self:
        """Return the scenarios at the given positions. Those of a slice share this one's memory."""
        taken: dict[str, Any] = {"costs": rows_of(self.costs, rows)}
        for name, values in vars(self).items():
            if isinstance(values, pd.DataFrame):
                taken[name] = values.iloc[rows]
            elif isinstance(values, np.ndarray) and name not in taken:
                taken[name] = take_rows(values, rows)
        usage = {name: units[rows] for name, units in self.usage.items()}
        return replace(self, scenarios=self.scenarios[rows], usage=usage, **taken)

    def in_input_order(self) -> Self:
        """Return the scenarios in the order of the input, as far as ``places`` tells it."""
        return self if self.places is None else self.take(np.argsort(self.places))

    def shown_names(self) -> pd.Index:
        """Return names by which a user finds the scenarios: #7 is row 7 of a log without any."""
        if self.places is None or not self.unnamed:
            return self.scenarios
        return "#" + pd.Index(self.places).astype("str")


def joined(parts: Sequence[ScenarioTable], boxes: tuple[str, ...] | None = None) -> ScenarioTable:
    """Return tables one below the other, over ``boxes`` or else the first one's.

    The result is blank where a table lacks a box or a field.
    """
    first, *others = parts
    if not others:
        return first
    boxes = boxes or first.boxes
    whole: dict[str, Any] = {"scenarios": first.scenarios.append([p.scenarios for p in others])}
    for name in vars(first):
        own = [getattr(part, name) for part in parts]
        like = next((values for values in own if values is not None), None)
        if isinstance(like, pd.DataFrame):
            empty = (pd.DataFrame(index=range(len(part))) for part in parts)
            frames = [e if frame is None else frame for frame, e in zip(own, empty, strict=True)]
            whole[name] = pd.concat(frames, ignore_index=True)
        elif isinstance(like, np.ndarray):
            pairs = zip(parts, own, strict=True)
            whole[name] = np.concatenate([_padded(*pair, name, like, boxes) for pair in pairs])
    usage = {
        name: np.concatenate([_padded(p, p.usage.get(name), "", p.costs, boxes) for p in parts])
        for name in sorted({name for part in parts for name in part.usage})
    }
    return replace(first, boxes=boxes, usage=usage, **whole)


def _padded(
    table: ScenarioTable, values: Any, name: str, like: NDArray[Any], boxes: tuple[str, ...]
) -> Any:
    """Return a table's values of a field, with blanks wherever it has none."""
    is_by_box = like.ndim > 1 and name not in ("context_prices", "presolved")
    if values is not None and (table.boxes == boxes or not is_by_box):
        return values
    shape = (len(boxes), *like.shape[2:]) if is_by_box else like.shape[1:]
    blank = like.dtype != np.bool_ and _BLANKS.get(name, np.nan)
    padded = np.full((len(table), *shape), blank, like.dtype)
    if values is not None:
        padded[:, pd.Index(boxes).get_indexer(pd.Index(table.boxes))] = values
    return padded


def ungraded(table: ScenarioTable) -> Bools | None:
    """Return the probes that gave something, but have no verdict yet; None if none can."""
    if table.answers is not None:
        gave = table.answers >= 0
    elif table.signals is not None:
        gave = np.asarray(~np.isnan(table.signals).all(axis=2))
    else:
        return None
    return np.asarray(gave & np.isnan(table.costs))


def blank_costs(table: ScenarioTable) -> Iterator[tuple[Floats, Bools]]:
    """Yield the costs a few rows at a time, and which are blank but were not cut off."""
    start = 0
    for block in row_blocks(table.costs):
        blank = np.isnan(block)
        if table.cut_at is not None:
            blank &= np.isnan(table.cut_at[start : start + len(block)])
        start += len(block)
        yield block, blank
