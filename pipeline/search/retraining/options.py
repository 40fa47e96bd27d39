"""What a user can set about retraining, apart from how to read and how to learn."""

import math
import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Any, Self

from ....policies.common.errors import InputError
from ....policies.common.options import Check, Option, Options, option, real

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}


@dataclass(frozen=True)
class Span:
    """A stretch of the past: a time, or else a number of scenarios."""

    length: float
    timed: bool

    @classmethod
    def parse(cls, value: Any, flag: str) -> Self | None:
        """Read 5000, "30d" or a timedelta."""
        if value is None:
            return None
        text = f"{value.total_seconds()}s" if isinstance(value, timedelta) else str(value)
        found = re.fullmatch(r"\s*(.*?)\s*(min|[smhdw])?\s*", text, re.DOTALL)
        length, unit = (_number(found[1]), found[2]) if found else (math.nan, None)
        if not 0 < length < math.inf:
            raise InputError(
                f"{flag} must be a number of scenarios, such as 5000, or a time, such as 30d "
                f"(s, m, h, d or w), and above 0; got {value!r}."
            )
        return cls(length * _SECONDS.get(unit or "s", 1), timed=unit is not None)

    def __str__(self) -> str:
        return f"{self.length:.15g}" + ("s" if self.timed else "")


@dataclass(frozen=True)
class Gain:
    """A gain in the unit of the costs, or as a share of the champion's mean total."""

    amount: float = 0.0
    relative: bool = False

    @classmethod
    def parse(cls, value: Any) -> Self:
        """Read 0.5 or "2%"."""
        text = str(value).strip()
        amount, relative = _number(text.removesuffix("%")), text.endswith("%")
        if not 0 <= amount < math.inf:
            raise InputError(
                "--min-gain must be at least 0: a number in the unit of the costs, or a share "
                f"of the champion's mean total, such as 2%; got {value!r}."
            )
        return cls(amount, relative)

    def over(self, champion_mean: float) -> float:
        """Return the gain in the unit of the costs."""
        return self.amount * abs(champion_mean) / 100 if self.relative else self.amount

    def __str__(self) -> str:
        return f"{self.amount:.15g}" + ("%" if self.relative else "")


ModelName = Annotated[
    str | None,
    Option(
        "The registered MLflow model. By default the last one used, or probewise-FOLDER.",
        Check(
            lambda name: bool(re.fullmatch(r"[^/:]*[^/:\s][^/:]*", name)), "a name without / or :"
        ),
        metavar="NAME",
    ),
]


@dataclass(frozen=True, kw_only=True)
class Gating(Options):
    """What a challenger learns from, and what it must show."""

    title = "The test"

    min_gain: float | str = option(
        0,
        "The gain a search that a challenger must exceed: a number, or a share such as 2%.",
        metavar="GAIN",
        shell={"default": "0"},
    )
    confidence: float = option(
        0.95, "How sure that must be.", real("at least 0.5 and below 1", lambda x: 0.5 <= x < 1)
    )
    window: float | str | timedelta | None = option(
        None, "Use only the newest scenarios: a number, or a time such as 30d.", metavar="SPAN"
    )
    half_life: float | str | timedelta | None = option(
        None, "Halve a scenario's weight in learning at this age.", metavar="SPAN"
    )
    force: bool = option(False, "Learn from all scenarios, and promote without a test.")
    wait: float = option(
        3600,
        "How long to wait for another job on this store.",
        real("a number of seconds, at least 0", lambda x: x >= 0),
        metavar="SECONDS",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.described()  # Reads the gain and the spans, and so checks them.

    @property
    def gain(self) -> Gain:
        """The gain to exceed."""
        return Gain.parse(self.min_gain)

    @property
    def kept(self) -> Span | None:
        """The window."""
        return Span.parse(self.window, "--window")

    @property
    def fading(self) -> Span | None:
        """The half-life."""
        return Span.parse(self.half_life, "--half-life")

    def described(self) -> dict[str, object]:
        """Return the options that bear on a decision, as JSON values."""
        return {
            "min_gain": str(self.gain),
            "confidence": float(self.confidence),
            "window": self.kept and str(self.kept),
            "half_life": self.fading and str(self.fading),
        }


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
