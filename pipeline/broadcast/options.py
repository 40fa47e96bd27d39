"""What a user can ask of ``broadcast``, checked before any file is read."""

from dataclasses import dataclass
from datetime import timedelta
from itertools import combinations, product
from pathlib import Path

from ...datasets.options import Data
from ...learners.broadcast.methods import METHODS
from ...learners.broadcast.requests import DECAYS
from ...policies.common.errors import InputError
from ...policies.common.files import PathLike
from ...policies.common.options import Options, flag, option, real, whole
from ..common.outputs import PICTURE, TABLE

_METHODS_OF = {
    "online": ("auto", "mapf", "edf", "fifo"),
    "relaxed": ("auto", "relaxed"),
    "completeness": ("auto", "dependent", "independent"),
}
_CLASHES = [
    *combinations(_METHODS_OF, 2),
    ("decay", "profits"),
    *product(("decay", "profits"), ("relaxed", "completeness", "trade_off")),
]


@dataclass(frozen=True, kw_only=True)
class _Aim(Options):
    title = "What to aim for"

    speed: int = option(1, "How many pages can be sent in one slot.", whole(1))
    relaxed: bool = option(
        False, "Allow a send up to deadline - arrival slots outside a window, to serve everyone."
    )
    completeness: float | None = option(
        None,
        "Serve this share of the requests with the least total latency.",
        real("a share above 0 and at most 1, such as 0.9", lambda x: 0 < x <= 1),
    )
    decay: str | None = option(None, "How a profit falls after its arrival.", choices=DECAYS)
    half_life: float | None = option(
        None,
        "Of the exponential decay, in slots. By default, half of each window.",
        real("a positive number of slots", lambda x: x > 0),
    )
    profits: Data = option(
        None, "A table with request, slot and profit, or with wait and profit.", role="input"
    )


@dataclass(frozen=True, kw_only=True)
class _Planning(Options):
    title = "How to plan"

    method: str = option(
        "auto",
        "auto takes the best of several roundings of the LP, and improves it. fifo ignores "
        "deadlines, and keeps the longest response short.",
        choices=METHODS,
        metavar="NAME",
    )
    online: bool = option(False, "Replay the requests with no look ahead (MAPF).")
    seed: int = option(0, "Fixes the roundings and the local search.", whole(0))


@dataclass(frozen=True, kw_only=True)
class _BroadcastFiles(Options):
    title = "Files to write"

    out: PathLike | None = option(
        None, "The schedule, as CSV or Parquet. Its pictures go beside it.", TABLE, role="output"
    )
    plot: PathLike | None = option(None, "A picture of the schedule.", PICTURE, role="output")
    trade_off: PathLike | None = option(
        None, "A plot of latency against completeness.", PICTURE, role="output"
    )


@dataclass(frozen=True, kw_only=True)
class _RequestColumns(Options):
    title = "Which column holds what"

    page_column: str = option("page", "The column of pages.", metavar="NAME")
    arrival_column: str = option("arrival", "The column of arrivals.", metavar="NAME")
    deadline_column: str = option("deadline", "The column of deadlines.", metavar="NAME")
    slot: str | float | timedelta | None = option(
        None, "The length of a slot, such as 10s, if those two hold times.", metavar="LENGTH"
    )


@dataclass(frozen=True, kw_only=True)
class Broadcasting(_RequestColumns, _BroadcastFiles, _Planning, _Aim):
    """The options of ``broadcast``, but for how to read and where to track."""

    @property
    def rule(self) -> str:
        """The method that runs."""
        return "mapf" if self.online and self.method == "auto" else self.method

    @property
    def outputs(self) -> dict[str, PathLike]:
        """The files to write. By default, the pictures that apply go beside the table."""
        paths = {name: path for name, path in self.with_role("output").items() if path is not None}
        if self.out is not None:
            table = Path(self.out)
            paths.setdefault("plot", table.with_suffix(".png"))
            if self.completeness is not None:
                paths.setdefault("trade_off", table.with_name(f"{table.stem}-trade-off.png"))
        return paths

    def _given(self, name: str) -> bool:
        value = getattr(self, name)
        named = name == "relaxed" == self.method
        return named or (value is not None and value is not False)

    def __post_init__(self) -> None:
        super().__post_init__()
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
