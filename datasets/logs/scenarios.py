"""A log after reading and checking: the one form in which the rest of probewise sees it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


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

    def __len__(self) -> int:
        return len(self.costs)

    def take(self, rows: Ints) -> Self:
        """Return the scenarios at the given positions."""

        def pick(values: Any) -> Any:
            return None if values is None else take_rows(values, rows)

        return replace(
            self,
            scenarios=self.scenarios[rows],
            costs=self.costs[rows],
            prices=pick(self.prices),
            weights=self.weights[rows],
            times=pick(self.times),
            groups=pick(self.groups),
            latencies=pick(self.latencies),
            chances=pick(self.chances),
            explored=pick(self.explored),
            context=None if self.context is None else self.context.iloc[rows],
            spellings=None if self.spellings is None else self.spellings.iloc[rows],
            places=pick(self.places),
        )

    def in_input_order(self) -> Self:
        """Return the scenarios in the order of the input, as far as ``places`` tells it."""
        return self if self.places is None else self.take(np.argsort(self.places))

    def shown_names(self) -> pd.Index:
        """Return names by which a user finds the scenarios: #7 is row 7 of a log without any."""
        if self.places is None or not self.unnamed:
            return self.scenarios
        return "#" + pd.Index(self.places).astype("str")


def take_rows(values: NDArray[Any], rows: Ints) -> NDArray[Any]:
    """Return ``values[rows]``, leaving one row that is broadcast to all as cheap as it was."""
    if values.ndim == 2 and len(values) and values.strides[0] == 0:
        return np.broadcast_to(values[0], (len(rows), values.shape[1]))
    return values[rows]


def row_blocks(values: NDArray[Any], cells: int = 1 << 17) -> Iterator[NDArray[Any]]:
    """Yield views of a few rows each, so that work on them needs no large scratch array."""
    step = max(cells // max(values[:1].size, 1), 1)
    return (values[start : start + step] for start in range(0, len(values), step))


def constant_rows(values: Floats) -> bool:
    """Whether there are rows, and all of them are equal."""
    if not len(values) or values.strides[0] == 0:
        return len(values) > 0
    return all((block == values[0]).all() for block in row_blocks(values))
