"""What a user can ask of ``broadcast``, checked before any file is read."""

import math
from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ...learners.broadcast.methods import METHODS
from ...learners.broadcast.requests import DECAYS
from ...policies.common.errors import InputError
from ...policies.common.files import PathLike
from ...policies.common.options import flag, suggestion
from ..common.suffixes import TABLES, check_suffix

_METHODS_OF = {
    "online": ("auto", "mapf", "edf", "fifo"),
    "relaxed": ("auto", "relaxed"),
    "completeness": ("auto", "dependent", "independent"),
}
_CLASHES = [
    ("online", "relaxed"),
    ("online", "completeness"),
    ("relaxed", "completeness"),
    ("decay", "profits"),
    *(
        (profit, other)
        for profit in ("decay", "profits")
        for other in ("relaxed", "completeness", "trade_off")
    ),
]


@dataclass(frozen=True, eq=False)
class Job:
    """The options of ``probewise.broadcast``, but for how to read and where to track."""

    method: str = "auto"
    speed: int = 1
    online: bool = False
    relaxed: bool = False
    completeness: float | None = None
    slot: str | float | timedelta | None = None
    decay: str | None = None
    half_life: float | None = None
    profits: Any = None
    seed: int = 0
    out: PathLike | None = None
    plot: PathLike | None = None
    trade_off: PathLike | None = None
    page_column: str = "page"
    arrival_column: str = "arrival"
    deadline_column: str = "deadline"

    def __post_init__(self) -> None:
        self._check_values()
        self._check_combination()
        check_suffix("out", self.out, TABLES)
        check_suffix("plot", self.plot)
        check_suffix("trade_off", self.trade_off)

    @property
    def rule(self) -> str:
        """The method that runs."""
        return "mapf" if self.online and self.method == "auto" else self.method

    @property
    def schedule_picture(self) -> PathLike | None:
        """Where the schedule is drawn: by default, beside its table."""
        return self.plot or self._beside_table("")

    @property
    def trade_off_picture(self) -> PathLike | None:
        """Where the trade-off is drawn: by default beside the table, if it was planned for."""
        default = None if self.completeness is None else self._beside_table("-trade-off")
        return self.trade_off or default

    def _beside_table(self, ending: str) -> Path | None:
        if self.out is None:
            return None
        return Path(self.out).with_name(f"{Path(self.out).stem}{ending}.png")

    def _given(self, name: str) -> bool:
        value = getattr(self, name)
        named = name == "relaxed" == self.method
        return named or (value is not None and value is not False)

    def _check_values(self) -> None:
        for name, known in ("method", METHODS), ("decay", DECAYS):
            if self._given(name) and (word := getattr(self, name)) not in known:
                raise InputError(
                    f"{flag(name)} must be one of {', '.join(known)}, not {word!r}."
                    f"{suggestion(str(word), known)}"
                )
        for name, least in ("speed", 1), ("seed", 0):
            if not isinstance(value := getattr(self, name), Integral) or int(value) < least:
                raise InputError(
                    f"{flag(name)} must be a whole number from {least}, not {value!r}."
                )
        for name, most, words in (
            ("completeness", 1.0, "a share above 0 and at most 1, such as 0.9"),
            ("half_life", math.inf, "a positive number of slots"),
        ):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) <= most):
                raise InputError(f"{flag(name)} must be {words}, not {value!r}.")

    def _check_combination(self) -> None:
        for one, other in _CLASHES:
            if self._given(one) and self._given(other):
                raise InputError(f"{flag(one)} does not go with {flag(other)}. Leave one out.")
        for name, methods in _METHODS_OF.items():
            if self._given(name) and self.method not in methods:
                raise InputError(
                    f"{flag(name)} does not go with --method {self.method}. "
                    f"Use one of {', '.join(methods)}."
                )
        for name in "decay", "profits", "trade_off":
            if self._given(name) and self.method == "fifo":
                raise InputError(f"--method fifo serves all in turn. Leave out {flag(name)}.")
        if self.half_life is not None and self.decay != "exponential":
            raise InputError("--half-life needs --decay exponential. Add that, or leave it out.")
        if self.method == "two-speed" and self.speed < 2:
            raise InputError("--method two-speed sends two pages a slot. Add --speed 2.")
