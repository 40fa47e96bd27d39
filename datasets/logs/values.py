"""The values in a log's columns, each checked against what its role allows."""

from collections.abc import Collection, Sequence

import numpy as np

from ...policies.common.errors import InputError
from ..arrays import Bools, Floats
from ..cells.names import read_names
from ..cells.numbers import NumberReader, blank_words
from ..cells.roles import BY_CELL, FLAGS, check_values
from ..declared import SIGNAL_PREFIX, USAGE_PREFIX
from ..formats.columns import mask
from ..formats.numerals import FAILURE_WORDS
from ..formats.sheet import listed, shown
from .pivot import Pivot
from .verdicts import are_plain, grades, read_answers
from .wide import LONG_ADVICE

_COST_ADVICE = "Correct it, or name it with --failure-value or --blank-value."
_ADVICE_IF_LONG = f"{_COST_ADVICE} For a pass-or-fail log, give --success-column."
_ADVICE_IF_WIDE = (
    f"{_COST_ADVICE} If the column is no box, give --ignore-column; if the cells are verdicts, "
    f"--success-value. {LONG_ADVICE}"
)
_SIGNAL_ADVICE = "A signal is a number: correct it, or name it with --blank-value."


class ValueReader:
    """Reads the numbers of a log's rows, with NaN for a blank.

    Costs are in the user's sign, and an infinite one of either sign is a failure. With ``points``,
    a cost cell holds one of these names and is read as its position.
    """

    def __init__(self, pivot: Pivot, points: Sequence[str] | None) -> None:
        self._sheet, self._options, self._summary = pivot.sheet, pivot.options, pivot.summary
        self._layout, self._roles, self._points = pivot.layout, pivot.layout.roles, points
        kinds = (*BY_CELL, "weight", SIGNAL_PREFIX, USAGE_PREFIX)
        numeric = [header for role, header in self._roles.items() if role.startswith(kinds)]
        self._numbers = NumberReader(self._sheet, [*numeric, *self._layout.boxes], self._options)
        self._failures = FAILURE_WORDS | set(self._options.failure_values)
        # The headers of the costs, and those of the verdicts.
        self._measured = [self._roles["cost"]] if "cost" in self._roles else []
        self._judged = [self._roles["success"]] if "success" in self._roles else []
        if self._options.successes:
            self._judged += self._layout.boxes
        else:
            self._measured += self._layout.boxes
        self.texts = np.array([None])  # Of the answers, by their numbers.

    def of(self, role: str) -> Floats:
        """Return the column of a role other than the cost, the verdict and the answer."""
        header = self._roles[role]
        if role in FLAGS:
            return mask(self._sheet.column(header)).astype(np.float64)
        if role.startswith(SIGNAL_PREFIX):
            return self._numbers.read(header, truths=True, advice=_SIGNAL_ADVICE)
        failures: Collection[str] = ()
        if role == "latency":
            own = {v.removeprefix("latency=") for v in self._failures if v.startswith("latency=")}
            failures = self._failures if header == self._roles.get("cost") else FAILURE_WORDS | own
        values = self._numbers.read(header, failures, truths=role == "explored")
        if not role.startswith(USAGE_PREFIX):
            self._check([header], values, role)
        elif not self._sheet.metadata.stored:
            self._check([header], values, "usage")
        return values

    def of_probes(self) -> dict[str, Floats]:
        """Return by role what the rows say of probes: in one column, or in one for each box."""
        sheet, roles = self._sheet, self._roles
        seen = {role: self.of(role) for role in roles if role.startswith(SIGNAL_PREFIX)}
        answered = np.zeros(len(sheet), np.bool_)
        if "answer" in roles:
            notes = self._summary.notes
            seen["answer"], self.texts = read_answers(sheet, roles["answer"], self._options, notes)
            answered = ~np.isnan(seen["answer"])
        costs = self._costs(answered)
        values = {"cost": costs}
        for role, column in seen.items():  # A probe that failed shows nothing.
            values[role] = np.where(np.isinf(costs), np.nan, column[:, None])
        for prefix in (USAGE_PREFIX, *BY_CELL[1:], *FLAGS):
            for role in (role for role in roles if role.startswith(prefix)):
                values[role] = np.broadcast_to(self.of(role)[:, None], costs.shape)
        if self._layout.timed:
            values["cost"], values["probe_cost"] = self._from_runtimes(costs)
        if "latency" in values:  # A failure of unknown length does not last as long as an answer.
            untimed = np.isinf(values["cost"]) & np.isnan(values["latency"])
            values["latency"] = np.where(untimed, np.inf, values["latency"])
            if not self._layout.ours:  # An answer that never came is a failure, whatever its cost.
                values["cost"][np.isinf(values["latency"]) & np.isfinite(values["cost"])] = np.inf
        if "chance" in values and not sheet.metadata.stored:
            fault = "this probe was made, so its chance must be above 0, got {}. Correct it."
            sheet.refuse(
                ~np.isnan(values["cost"]) & ~(values["chance"] > 0), roles["chance"], fault
            )
        return values

    def _check(self, headers: Sequence[str], values: Floats, role: str) -> None:
        self._summary.notes += check_values(self._sheet, headers, values, role)

    def _costs(self, answered: Bools) -> Floats:
        """Return the costs that follow from numbers, from verdicts, or from both."""
        hidden = self._layout.hidden
        marks = [self._grades(header, answered) for header in self._judged]
        verdicts = np.column_stack(marks) if marks else None
        if not self._measured:
            if verdicts is None:  # A reference box gives them later.
                return np.where(answered[:, None], np.nan, np.inf)
            return np.where(verdicts == 1, hidden.wrong if hidden else np.inf, verdicts)
        costs = self._numbers_of_costs()
        if verdicts is not None:
            # A blank verdict undoes no failure, and a box that has a cost was on offer.
            has_failed = (verdicts > 0) | np.isinf(costs)
            has_failed |= ~np.isnan(costs) & (self._options.missing == "absent")
            costs = np.where(verdicts == 0, costs, np.where(has_failed, np.inf, np.nan))
        self._check(self._measured, costs, "reward" if self._options.maximize else "cost")
        if hidden is None:
            return costs
        if not hidden.graded:  # A stored log has costs, perhaps for another error cost.
            return np.where((costs > 0) & (costs < np.inf), hidden.wrong, costs)
        wrong = np.isinf(costs) & answered[:, None] if verdicts is None else verdicts == 1
        if hidden.error_cost is None:
            self._sheet.refuse(
                wrong,
                self._judged or self._measured,
                "{} makes this answer a failed probe, which a search would see. If it is a wrong "
                "answer, give --error-cost; if there was none, leave the answer blank.",
            )
        return np.where(wrong, hidden.wrong, costs)

    def _numbers_of_costs(self) -> Floats:
        if self._points is not None:
            return np.column_stack([self._positions(header) for header in self._measured])
        advice = _ADVICE_IF_WIDE if self._layout.is_wide else _ADVICE_IF_LONG
        return self._numbers.read_grid(self._measured, self._failures, advice=advice)

    def _from_runtimes(self, costs: Floats) -> tuple[Floats, Floats]:
        """Turn running times into costs and prices. A run may also have failed by its verdict."""
        times, cutoff = costs, self._options.cutoff or np.inf
        if self._judged:  # A run that failed has still taken its time.
            times = self._numbers_of_costs()
            times = np.where(np.isnan(times), costs, times)
        if cutoff == np.inf:
            fault = "{} does not say how long the run took. Give --cutoff, the time limit."
            self._sheet.refuse(np.isinf(times), self._measured, fault)
        prices = np.minimum(times, cutoff)
        self._check(self._measured, prices, "probe_cost")
        ends = np.where(costs < cutoff, 0.0, np.inf)
        ends[np.isnan(costs) & ~(times >= cutoff)] = np.nan
        return ends, prices

    def _grades(self, header: str, answered: Bools) -> Floats:
        names = read_names(self._sheet, header, required=False)
        self._summary.verdicts.update(names.words)
        is_plain = self._layout.hidden and are_plain(header, names.words, self._options)
        if not (self._options.successes or is_plain):
            raise InputError(
                f"{self._sheet.label}, column {shown(header)} holds {listed(names.words)}. Say "
                "with --success-value which of them the search is looking for."
            )
        return grades(names, answered, self._options)

    def _positions(self, header: str) -> Floats:
        names = read_names(self._sheet, header, required=False)
        known = dict.fromkeys(blank_words(self._options), np.nan)
        known |= dict.fromkeys([*self._failures, "inf"], np.inf)
        points = {point: float(position) for position, point in enumerate(self._points or ())}
        found = [points.get(word, known.get(word.lower(), -1.0)) for word in names.words]
        positions = np.array([*found, np.nan])[names.codes]
        fault = "{} is not among the points. Add it to their table, or correct it."
        self._sheet.refuse(positions < 0, header, fault)
        return positions
