"""The values in a log's columns, each checked against what its role allows."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...policies.common.errors import InputError
from ..arrays import Bools, Floats
from ..cells.names import read_names
from ..cells.numbers import NumberReader, blank_words
from ..cells.roles import BY_CELL, check_range, check_size, check_values
from ..declared import SIGNAL_PREFIX, USAGE_PREFIX, Hidden
from ..formats.numerals import FAILURE_WORDS
from ..formats.sheet import Sheet, listed, shown
from ..options import ReadOptions
from .layout import LONG_ADVICE, Layout
from .verdicts import are_plain, grades, outcomes, read_answers

_COST_ADVICE = "Correct it, or name it with --failure-value or --blank-value."


class ValueReader:
    """Reads the number columns of a log, with one value a row and NaN for a blank.

    Costs are in the user's sign, and an infinite one of either sign is a failure. With ``points``,
    a cost cell holds one of these names and is read as its position.
    """

    def __init__(
        self, sheet: Sheet, layout: Layout, options: ReadOptions, points: Sequence[str] | None
    ) -> None:
        self._sheet, self._layout, self._options, self._points = sheet, layout, options, points
        numeric = [layout.roles[role] for role in (*BY_CELL, "weight") if role in layout.roles]
        self._signals = {r: h for r, h in layout.roles.items() if r.startswith(SIGNAL_PREFIX)}
        self._usage = {r: h for r, h in layout.roles.items() if r.startswith(USAGE_PREFIX)}
        numeric += [*self._signals.values(), *self._usage.values()]
        self._numbers = NumberReader(sheet, [*numeric, *layout.boxes], options)
        self._failures = FAILURE_WORDS | set(options.failure_values)
        self.verdicts: set[str] = set()
        self.notes: list[str] = []
        self.texts = np.array([None])  # Of the answers, by their numbers.

    def of(self, role: str) -> Floats:
        """Return the column of a role other than the cost."""
        header = self._layout.roles[role]
        is_cost = header == self._layout.roles.get("cost")
        failures = (self._failures if is_cost else FAILURE_WORDS) if role == "latency" else ()
        values = self._numbers.read(header, failures, truths=role == "explored")
        self.notes += check_values(self._sheet, [header], values, role)
        return values

    def usage(self) -> dict[str, Floats]:
        """Return the columns of units that a tariff may price."""
        found = {role: self._numbers.read(header) for role, header in self._usage.items()}
        for role, units in found.items() if not self._sheet.metadata.stored else ():
            fault = "a count of units must be finite and not negative, got {}. Correct it."
            self._sheet.refuse((units < 0) | np.isinf(units), self._usage[role], fault)
        return found

    def long_outcomes(self) -> dict[str, Floats]:
        """Return the costs of a long log and, if those are hidden, its answers and signals."""
        sheet, roles, hidden = self._sheet, self._layout.roles, self._layout.hidden
        if hidden is None:
            verdicts = self._verdicts(roles["success"]) if "success" in roles else None
            return {"cost": self._costs(verdicts) if "cost" in roles else np.asarray(verdicts)}
        advice = "A signal is a number: correct it, or name it with --blank-value."
        read = partial(self._numbers.read, truths=True, advice=advice)
        seen = {role: read(header) for role, header in self._signals.items()}
        answered = np.zeros(len(sheet), np.bool_)
        if "answer" in roles:
            seen["answer"], self.texts, warnings = read_answers(
                sheet, roles["answer"], self._options
            )
            answered = ~np.isnan(seen["answer"])
            self.notes += warnings
        costs = self._hidden_costs(hidden, answered)
        failed = np.isinf(costs)
        return {"cost": costs} | {role: np.where(failed, np.nan, v) for role, v in seen.items()}

    def _hidden_costs(self, hidden: Hidden, answered: Bools) -> Floats:
        roles = self._layout.roles
        if hidden.reference_box is not None and "cost" not in roles:  # The verdicts follow later.
            return np.where(answered, np.nan, np.inf)
        marks = self._verdicts(roles["success"], answered) if "success" in roles else None
        if not hidden.graded:  # A stored log has costs, perhaps for another error cost.
            marks = self._costs(None) if marks is None else marks
            return np.where((marks > 0) & (marks < np.inf), hidden.wrong, marks)
        costs = self._costs(None if marks is None else np.where(marks == 1, np.inf, marks))
        wrong = np.isinf(costs) & answered if marks is None else marks == 1
        if hidden.error_cost is not None:
            return np.where(wrong, hidden.error_cost, costs)
        self._sheet.refuse(
            wrong,
            roles.get("success", roles["cost"]),
            "{} makes this answer a failed probe, which a search would see. If it is a wrong "
            "answer, give --error-cost; if there was none, leave the answer blank.",
        )
        return costs

    def _costs(self, verdicts: Floats | None) -> Floats:
        roles = self._layout.roles
        if self._points is not None:
            return self._positions(roles["cost"])
        advice = f"{_COST_ADVICE} For a pass-or-fail log, give --success-column."
        costs = self._numbers.read(roles["cost"], self._failures, advice=advice)
        if not self._options.maximize:
            check_range(self._sheet, [roles["cost"]], costs, "cost")
        if verdicts is not None:
            # A blank verdict undoes no failure, and a box that has a cost was on offer.
            has_failed = np.isinf(costs) | (~np.isnan(costs) & (self._options.missing == "absent"))
            costs = np.where(verdicts == 0, costs, np.where(has_failed, np.inf, verdicts))
        self.notes += check_size(self._sheet, [roles["cost"]], costs, "cost")
        return costs

    def wide_costs(self) -> Floats:
        """Return the box columns of a wide log, side by side."""
        boxes = self._layout.boxes
        if self._points is not None:
            return np.column_stack([self._positions(header) for header in boxes])
        if (hidden := self._layout.hidden) and not hidden.graded:
            unanswered = np.zeros(len(self._sheet), np.bool_)
            return np.column_stack([self._verdicts(h, unanswered) for h in boxes]) * hidden.wrong
        if self._options.successes:
            return np.column_stack([self._verdicts(header) for header in boxes])
        advice = (
            f"{_COST_ADVICE} If the column is no box, give --ignore-column; if the cells are "
            f"verdicts, --success-value. {LONG_ADVICE}"
        )
        grid = NumberReader(self._sheet, boxes, self._options).read_grid(self._failures, advice)
        if not self._options.maximize:
            check_range(self._sheet, boxes, grid, "cost")
        self.notes += check_size(self._sheet, boxes, grid, "cost")
        return grid

    def from_runtimes(self, headers: Sequence[str], costs: Floats) -> dict[str, Floats]:
        """Turn running times into costs and prices. A run may also have failed by its verdict."""
        sheet, cutoff = self._sheet, self._options.cutoff
        times = costs
        if "success" in self._layout.roles:  # A run that failed has still taken its time.
            times = self._numbers.read(headers[0], self._failures)
            times = np.where(np.isnan(times), costs, times)
        if cutoff is None:
            for header, column in zip(headers, times.reshape(len(sheet), -1).T, strict=True):
                fault = "{} does not say how long the run took. Give --cutoff, the time limit."
                sheet.refuse(np.isinf(column), header, fault)
        prices = np.minimum(times, cutoff or np.inf)
        self.notes += check_values(sheet, headers, prices, "probe_cost")
        ends = np.where(costs < (cutoff or np.inf), 0.0, np.inf)
        ends[np.isnan(costs) & ~(times >= (cutoff or np.inf))] = np.nan
        return {"cost": ends, "probe_cost": prices}

    def _verdicts(self, header: str, answered: Bools | None = None) -> Floats:
        """Read a column as ``outcomes``, or as ``grades`` if it is known which rows answered."""
        names = read_names(self._sheet, header, required=False)
        self.verdicts.update(words := names.labels.to_pylist())
        is_plain = self._layout.hidden and are_plain(header, words, self._options)
        if not (self._options.successes or is_plain):
            raise InputError(
                f"{self._sheet.label}, column {shown(header)} holds {listed(words)}. Say with "
                "--success-value which of them the search is looking for."
            )
        if answered is None:
            return outcomes(names, self._options)
        return grades(names, answered, self._options)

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
