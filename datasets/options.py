"""The options for reading a log. Where one is None, the reader decides from the file."""

import codecs
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from ..policies.common.errors import InputError
from ..policies.common.options import NOT_NEGATIVE, POSITIVE, Check, Options, option, whole
from ..policies.search.cascade.comparison import Comparison
from .declared import Hidden

# A log or a side table as a user gives it: a path, a pattern, a frame, an array or records.
Data = Any
LOGGED = "logged"  # As the price of the context: the log has it.


def _is_encoding(name: Any) -> bool:
    try:
        codecs.encode("", name)
        b"\0\0\0\0".decode(name, "replace")
    except (LookupError, TypeError, ValueError):
        return False
    return True


def _is_delimiter(mark: Any) -> bool:
    one = isinstance(mark, str) and len(mark) == 1 and mark.isascii() and mark not in '"\r\n\0'
    return one or mark in ("tab", "\\t")


def _is_failure_price(price: Any) -> bool:
    with suppress(TypeError, ValueError):  # The shell gives a number as text.
        return price == "mean" or 0 <= float(price) <= 1e100
    return False


def _column(role: str, holds: str, **more: Any) -> Any:
    return option(None, f"The column of {holds}, if not {role}.", metavar="NAME", **more)


def _list(spelling: str, metavar: str, text: str) -> Any:
    return option((), text, flags=[spelling], metavar=metavar)


@dataclass(frozen=True, kw_only=True)
class _PricesAndContext(Options):
    title = "Prices and context"

    probe_cost: Data = option(
        None,
        "The price of every probe. In Python, also a mapping of box to price, or a table.",
        shell={"type": float},
    )
    probe_costs: Data = option(
        None,
        "Prices: columns box and probe_cost, or a wide table like the log. Any further column is "
        "the price of a unit of the log's column of that name, such as output_tokens.",
        role="input",
    )
    usage_columns: Sequence[str] = _list(
        "--usage-column", "NAME", "A column of units, such as tokens, to keep for later tariffs."
    )
    probe_cost_scale: float | None = option(
        None, "Multiply every price by this, to put it in the unit of the costs.", NOT_NEGATIVE
    )
    failure_price: float | str | None = option(
        None,
        "The price of a failed probe that has none or one of 0: a number, or mean for the box's.",
        Check(_is_failure_price, "a finite number, at least 0, or 'mean'"),
        metavar="PRICE",
        shell={"type": str},
    )
    maximize: bool = option(False, "The values are rewards: higher is better.")
    context: Data = option(None, "What is known before the first probe, by scenario.", role="input")
    context_columns: Sequence[str] = _list(
        "--context-column", "NAME", "A column of the log itself that is context."
    )
    no_context: bool = option(False, "Leave out the context that comes with the log.")
    text_columns: Sequence[str] = _list(
        "--text-column", "NAME", "A column of the context, or of the log, that is free text."
    )
    context_cost: Data = option(
        None,
        "The price of the context: a number, a table by scenario, or logged, as in ASlib.",
        metavar="PRICE",
        role="input",
    )


@dataclass(frozen=True, kw_only=True)
class _Cascades(Options):
    title = "Cascades: a probe does not show its cost"

    error_cost: float | None = option(
        None, "What a wrong answer costs, in the unit of the prices.", POSITIVE
    )
    answer_column: str | None = option(
        None, "The answers or whole replies, of which a search sees which agree.", metavar="NAME"
    )
    signal_columns: Sequence[str] = _list(
        "--signal-column", "NAME", "A number that a probe shows, such as its confidence."
    )
    reference_box: str | None = option(
        None, "With no verdicts: an answer is right if it agrees with this box's.", metavar="NAME"
    )
    comparison: Any = option(
        None,
        "What must agree in whole replies, from a policy's hidden.comparison. By default learned.",
        Check(lambda given: isinstance(given, Comparison), "a policy's hidden.comparison"),
        only="python",
    )


@dataclass(frozen=True, kw_only=True)
class _ColumnRoles(Options):
    title = "Which column holds what"

    layout: str | None = option(
        None, "A row for each probe (long), or for each scenario (wide).", choices=("long", "wide")
    )
    cells: str | None = option(
        None,
        "What the costs are. A running time is the price, and a finished run is a success.",
        choices=("costs", "runtimes"),
    )
    cutoff: float | None = option(
        None, "A running time from which a run has failed, at this price.", POSITIVE,
        metavar="SECONDS",
    )  # fmt: skip
    scenario_column: str | None = _column("scenario", "scenario names", only="python")
    scenario_columns: Sequence[str] = _list(
        "--scenario-column", "NAME", "A column of scenario names; several are joined with /."
    )
    box_column: str | None = _column("box", "box names", only="python")
    box_columns: Sequence[str] = _list(
        "--box-column", "NAME", "A column of box names; several are joined with /."
    )
    cost_column: str | None = _column("cost", "costs")
    probe_cost_column: str | None = _column("probe_cost", "prices")
    latency_column: str | None = _column("latency", "waiting times")
    weight_column: str | None = _column("weight", "weights")
    time_column: str | None = _column("time", "dates or times")
    group_column: str | None = _column("group", "labels that a split keeps together")
    chance_column: str | None = _column("chance", "chances that a probe was made")
    success_column: str | None = option(None, "The verdicts of a pass-or-fail log.", metavar="NAME")
    success_value: object = option(None, "The verdict that a search looks for.", only="python")
    success_values: Sequence[str] = _list(
        "--success-value", "VALUE", "A verdict that a search looks for; in a wide log, a cell."
    )
    ignore_columns: Sequence[str] = _list("--ignore-column", "NAME", "A column to leave out.")
    ignore_boxes: Sequence[str] = _list("--ignore-box", "NAME", "A box to leave out.")
    keep_boxes: Sequence[str] = _list(
        "--keep-box", "NAME", "A box that is right as it is, though it looks wrong; * for all."
    )


@dataclass(frozen=True, kw_only=True)
class _FailuresAndBlanks(Options):
    title = "Failures, blanks and repeats"

    failure_values: Sequence[str] = _list(
        "--failure-value", "VALUE", "A cost that stands for a failed probe, or latency=VALUE."
    )
    missing: str | None = option(
        None,
        "What a blank cost or an absent row means. By default unavailable, or unobserved if the "
        "log has a chance column. An absent box was not on offer, and is not paid for.",
        choices=("unavailable", "unobserved", "drop", "absent"),
    )
    repeats: str | None = option(
        None,
        "How to settle rows that disagree on one scenario and box.",
        choices=("mean", "min", "max", "first", "last"),
    )


@dataclass(frozen=True, kw_only=True)
class _Syntax(Options):
    title = "How the file is written"

    blank_values: Sequence[str] = _list(
        "--blank-value", "VALUE", "A word or number that stands for a blank."
    )
    encoding: str | None = option(
        None,
        "The code page of a text file, such as cp1250.",
        Check(_is_encoding, "a known name, such as utf-8 or cp1252"),
        metavar="NAME",
    )
    delimiter: str | None = option(
        None,
        "What separates the cells: a character, or tab.",
        Check(_is_delimiter, "one character, or 'tab'"),
        metavar="CHAR",
    )
    decimal: str | None = option(None, "The decimal mark, as in 1,234.", choices=(".", ","))
    dates: str | None = option(
        None, "How to read dates such as 01/02/2024.", choices=("day-first", "month-first")
    )
    header: bool | None = option(None, "Whether the first row names the columns.")
    skip_rows: int | None = option(None, "The number of lines above the table.", whole(0))
    sheet: str | None = option(None, "The sheet of a workbook.", metavar="NAME")


@dataclass(frozen=True, kw_only=True)
class ReadOptions(_Syntax, _FailuresAndBlanks, _ColumnRoles, _Cascades, _PricesAndContext):
    """How to read a log or a side table."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        for name in ("scenario_column", "box_column", "success_value"):
            self._fold(name)
        if isinstance(self.context_cost, str):  # The shell gives a number as text.
            with suppress(ValueError):
                object.__setattr__(self, "context_cost", float(self.context_cost))
        for name in ("signal_columns", "text_columns", "usage_columns"):
            object.__setattr__(self, name, tuple(dict.fromkeys(getattr(self, name))))
        self._refuse_contradictions()

    def _refuse_contradictions(self) -> None:
        if self.cells == "runtimes" and (self.maximize or self.probe_cost_column):
            other = "--maximize" if self.maximize else "--probe-cost-column"
            raise InputError(f"--cells runtimes and {other} contradict each other. Keep one.")
        if self.cutoff is not None and self.cells != "runtimes":
            raise InputError("--cutoff is a limit on running times. Give --cells runtimes too.")
        if self.no_context and self.context is not None:
            raise InputError("--context and --no-context contradict each other. Keep one.")
        if self.probe_cost is not None and self.probe_costs is not None:
            raise InputError("--probe-cost and --probe-costs both give the price. Keep one.")
        if self.reference_box is not None and (self.success_column or self.cost_column):
            raise InputError(
                "--reference-box takes the place of --success-column and --cost-column. Keep one."
            )
        if self.hiding and self.cells == "runtimes":
            raise InputError(
                f"--cells runtimes and {self.hiding} contradict each other: a run shows whether it "
                "finished. If the times are the prices of answers, give --probe-cost-column."
            )
        if self.hiding and self.repeats == "mean":
            raise InputError(
                f"--repeats mean cannot go with {self.hiding}, for answers have no mean. Give "
                "--repeats first, or make each repeat a scenario by giving --scenario-column for "
                "both the name and the repeat."
            )

    def _fold(self, name: str) -> None:
        """Move a plural into its singular, so that there is one field to read and to replace."""
        several = getattr(self, f"{name}s")
        if several and getattr(self, name) is not None:
            raise InputError(f"{name}= and {name}s= say the same thing. Keep one.")
        if several:
            is_name = name != "success_value" or len(several) == 1
            object.__setattr__(self, name, "/".join(several) if is_name else frozenset(several))
            object.__setattr__(self, f"{name}s", ())

    @property
    def successes(self) -> tuple[str, ...]:
        """The verdicts that a search looks for."""
        value = self.success_value
        if isinstance(value, list | tuple | set | frozenset):
            return tuple(sorted(map(str, value)))
        return () if value is None else (str(value),)

    @property
    def hiding(self) -> str | None:
        """The first of the flags given that hide the cost from a search, if any."""
        given = {
            "--error-cost": self.error_cost is not None,
            "--answer-column": self.answer_column is not None,
            "--signal-column": bool(self.signal_columns),
            "--reference-box": self.reference_box is not None,
        }
        return next((name for name in given if given[name]), None)

    @property
    def context_cost_is_logged(self) -> bool:
        """Whether the log itself has the price of the context."""
        return isinstance(self.context_cost, str) and self.context_cost == LOGGED

    @property
    def replaces_context(self) -> bool:
        """Whether the context that comes with a log is left out, or another is given."""
        return self.no_context or self.context is not None

    def keeps(self, box: str) -> bool:
        """Whether the user has said that a box is right as it is."""
        return box in self.keep_boxes or "*" in self.keep_boxes

    def like(self, hidden: Hidden | None) -> Self:
        """Return the options that read a later log like an earlier one. Those given here win."""
        if hidden is None:
            return self
        names = ["error_cost", "answer_column", "signal_columns"]
        is_open = self.success_column is None and self.cost_column is None
        if is_open and hidden.reference_box and self.reference_box in (None, hidden.reference_box):
            names += ["reference_box", "comparison"]
        elif is_open and self.reference_box is None:
            names += ["success_column", "cost_column"]
        earlier = {name: getattr(hidden, name) for name in names if not getattr(self, name)}
        if not self.successes and self.success_column in (None, hidden.success_column):
            earlier["success_values"] = hidden.success_values
        return replace(self, **earlier)

    def with_role(self, role: str) -> dict[str, Any]:
        found = super().with_role(role)
        if role == "input":
            found["probe_cost"] = self.probe_cost
            if self.context_cost_is_logged:
                del found["context_cost"]
        return found

    def named_columns(self) -> dict[str, str]:
        """Return the column that was named for each role."""
        named = {item.name: getattr(self, item.name) for item in fields(_ColumnRoles)}
        return {
            name.removesuffix("_column"): column
            for name, column in named.items()
            if name.endswith("_column") and column is not None
        }

    def seen_columns(self) -> list[str]:
        """Return the columns of what a probe shows beside its cost and price."""
        names = self.answer_column, *self.signal_columns, *self.usage_columns
        return [name for name in names if name is not None]

    def for_side_table(self, keep_header: bool = False) -> "ReadOptions":
        """Return what also holds for a file beside the log, whose shape may be another."""
        return ReadOptions(
            blank_values=self.blank_values,
            encoding=self.encoding,
            decimal=self.decimal,
            dates=self.dates,
            header=self.header if keep_header else None,
        )

    def without_side_tables(self) -> Self:
        """Return the options without the tables in them, which need not travel once read."""
        priced = self.context_cost if self.context_cost_is_logged else None
        gone: dict[str, Any] = dict.fromkeys(("context", "probe_cost", "probe_costs"))
        return replace(self, no_context=self.replaces_context, context_cost=priced, **gone)


DEFAULTS = ReadOptions()
