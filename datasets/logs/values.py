"""The values in a log's columns, each checked against what its role allows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...policies.common.errors import InputError
from ..cells.names import read_names
from ..cells.numbers import FAILURE_WORDS, TRUTH, NumberReader, blank_words
from ..formats.limits import MAX_MAGNITUDE, MIN_PRICE, TOO_LARGE, TOO_SMALL
from ..formats.sheet import Sheet, listed, shown
from ..options import ReadOptions
from .layout import BY_CELL, LONG_ADVICE, Layout
from .scenarios import Floats, row_blocks

_COST_ADVICE = "Correct it, or name it with --failure-value or --blank-value."
_ANY_SIZE_ADVICE = "If it stands for no limit or no answer, write inf. Otherwise use a larger unit."
_SIZE_ADVICE = {
    "cost": "If it stands for a failed probe, write inf or give --failure-value={!r}. Otherwise "
    "use a larger unit.",
    "latency": "If no answer came, write inf. Otherwise use a larger unit.",
    "probe_cost": "Enter what the probe took, such as its time limit, or use a larger unit.",
    "weight": "Divide all weights by one number: only their ratios count.",
}
_LARGEST = float(np.finfo(np.float64).max)


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    fault: str


_RANGES = {
    "cost": _Range(
        -_LARGEST,
        np.inf,
        "a cost cannot be {}. A failed probe is inf; if the values are rewards, give --maximize.",
    ),
    "probe_cost": _Range(
        0,
        _LARGEST,
        "a price must be finite and not negative, got {}. Enter what the probe took, such as its "
        "time limit, or leave it blank for the box's mean.",
    ),
    "latency": _Range(0, np.inf, "a latency cannot be negative, got {}. Correct it."),
    "chance": _Range(0, 1, "a chance must lie between 0 and 1, got {}. Correct it."),
    "weight": _Range(0, _LARGEST, "a weight must be finite and not negative, got {}. Correct it."),
    "explored": _Range(0, 1, "this must be true or false, got {}. Correct it."),
    "explore_rate": _Range(0, 1, "a rate must lie between 0 and 1, got {}. Correct it."),
}


def check_range(sheet: Sheet, headers: Sequence[str], values: Floats, role: str) -> None:
    """Refuse the first value that the role does not allow. ``values`` has a column a header."""
    allowed = _RANGES[role]
    too_high = allowed.high < np.inf and np.fmax.reduce(values, axis=None) > allowed.high
    if too_high or np.fmin.reduce(values, axis=None) < allowed.low:
        wrong = ((values < allowed.low) | (values > allowed.high)).reshape(len(sheet), -1)
        column = int(wrong.argmax()) % len(headers)
        sheet.refuse(wrong[:, column], headers[column], allowed.fault)


def check_size(sheet: Sheet, headers: Sequence[str], values: Floats, role: str) -> list[str]:
    """Refuse the first number that cannot be computed with. A stored log gets a warning instead."""
    start = 0
    for block in row_blocks(values.reshape(len(sheet), len(headers))):
        sizes = np.abs(block)
        wrong = (sizes > MAX_MAGNITUDE) & (sizes < np.inf)
        if role == "probe_cost":
            wrong |= (sizes > 0) & (sizes < MIN_PRICE)
        if wrong.any():
            row, column = divmod(int(wrong.argmax()), len(headers))
            value = float(block[row, column])
            remedy = _SIZE_ADVICE.get(role, _ANY_SIZE_ADVICE).format(value)
            fault = f"{TOO_LARGE} {remedy}" if abs(value) > 1 else TOO_SMALL
            fault = f"{sheet.place(start + row, headers[column])}: {value!r} {fault}"
            if sheet.facts.stored:  # It was accepted when it was ingested, so it has to open.
                return [fault]
            raise InputError(fault)
        start += len(block)
    return []


class Values:
    """Reads the number columns of a log, with one value a row and NaN for a blank.

    Costs are in the user's sign, and an infinite one of either sign is a failure. With ``points``,
    a cost cell holds one of these names and is read as its position.
    """

    def __init__(
        self, sheet: Sheet, layout: Layout, options: ReadOptions, points: Sequence[str] | None
    ) -> None:
        self._sheet, self._layout, self._options, self._points = sheet, layout, options, points
        numeric = [layout.roles[role] for role in (*BY_CELL, "weight") if role in layout.roles]
        self._numbers = NumberReader(sheet, [*numeric, *layout.boxes], options)
        self._failures = FAILURE_WORDS | set(options.failure_values)
        self.verdicts: Collection[str] = ()
        self.notes: list[str] = []

    def of(self, role: str) -> Floats:
        """Return the column of a role other than the cost."""
        header = self._layout.roles[role]
        is_cost = header == self._layout.roles.get("cost")
        failures = (self._failures if is_cost else FAILURE_WORDS) if role == "latency" else ()
        values = self._numbers.read(header, failures, truths=role == "explored")
        check_range(self._sheet, [header], values, role)
        self.notes += check_size(self._sheet, [header], values, role)
        return values

    def long_costs(self) -> Floats:
        """Return the costs of a long log."""
        roles = self._layout.roles
        if "cost" not in roles:
            return self._outcomes()
        if self._points is not None:
            return self._positions(roles["cost"])
        advice = f"{_COST_ADVICE} For a pass-or-fail log, give --success-column."
        costs = self._numbers.read(roles["cost"], self._failures, advice=advice)
        if not self._options.maximize:
            check_range(self._sheet, [roles["cost"]], costs, "cost")
        if "success" in roles:
            outcomes = self._outcomes()
            costs = np.where(outcomes == 0, costs, outcomes)
        self.notes += check_size(self._sheet, [roles["cost"]], costs, "cost")
        return costs

    def grid(self, role: str) -> Floats:
        """Return the box columns of a wide table, which hold costs or prices."""
        boxes = self._layout.boxes
        if self._points is not None:
            return np.column_stack([self._positions(header) for header in boxes])
        numbers = NumberReader(self._sheet, boxes, self._options)
        if role == "cost":
            advice = f"{_COST_ADVICE} If the column is no box, give --ignore-column. {LONG_ADVICE}"
            grid = numbers.read_grid(self._failures, advice)
        else:
            grid = numbers.read_grid()
        if role != "cost" or not self._options.maximize:
            check_range(self._sheet, boxes, grid, role)
        self.notes += check_size(self._sheet, boxes, grid, role)
        return grid

    def _outcomes(self) -> Floats:
        header, wanted = self._layout.roles["success"], self._options.success_value
        names = read_names(self._sheet, header, required=False)
        self.verdicts = words = names.labels.to_pylist()
        if wanted is None:
            raise InputError(
                f"{self._sheet.label}, column {shown(header)} holds {listed(words)}. Say with "
                "--success-value which of them the search is looking for."
            )
        blanks, success = blank_words(self._options), _verdict(str(wanted))
        outcomes = [
            0.0 if _verdict(word) == success else np.nan if word.lower() in blanks else np.inf
            for word in words
        ]
        return np.array([*outcomes, np.nan])[names.codes]

    def _positions(self, header: str) -> Floats:
        names = read_names(self._sheet, header, required=False)
        known = dict.fromkeys(blank_words(self._options), np.nan)
        known |= dict.fromkeys([*self._failures, "inf"], np.inf)
        points = {point: float(position) for position, point in enumerate(self._points or ())}
        found = [points.get(w, known.get(w.lower(), -1.0)) for w in names.labels.to_pylist()]
        positions = np.array([*found, np.nan])[names.codes]
        fault = "{} is not among the points. Add it to their table, or correct it."
        self._sheet.refuse(positions < 0, header, fault)
        return positions


def _verdict(word: str) -> str | float:
    """Return one form for "1", "1.0" and "True", and for "PASS" and "pass"."""
    word = word.strip().casefold()
    try:
        return TRUTH[word] if word in TRUTH else float(word.replace(",", "."))
    except ValueError:
        return word
