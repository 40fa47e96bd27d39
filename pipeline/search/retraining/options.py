"""What a user can set about retraining, apart from how to read and how to learn."""

import math
import re
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any, Self

from ....policies.common.errors import InputError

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


@dataclass(frozen=True)
class Options:
    """Checked options. ``probewise.retrain`` says what each one means."""

    min_gain: Gain
    confidence: float
    window: Span | None
    half_life: Span | None
    force: bool
    wait: float
    unobserved: bool = False  # Whether a box that the log lacks was untried, rather than gone.

    @classmethod
    def parse(
        cls,
        min_gain: Any = 0,
        confidence: float = 0.95,
        window: Any = None,
        half_life: Any = None,
        force: bool = False,
        wait: float = 3600,
    ) -> Self:
        """Check the options as a user gives them."""
        if not (isinstance(confidence, Real) and 0.5 <= confidence < 1):
            raise InputError(
                f"--confidence must be at least 0.5 and below 1, such as 0.95; got {confidence!r}."
            )
        if not (isinstance(wait, Real) and wait >= 0):
            raise InputError(f"--wait must be a number of seconds, at least 0; got {wait!r}.")
        spans = Span.parse(window, "--window"), Span.parse(half_life, "--half-life")
        return cls(Gain.parse(min_gain), float(confidence), *spans, bool(force), float(wait))

    def described(self) -> dict[str, Any]:
        """Return the options that bear on a decision, as JSON values."""
        return {
            "min_gain": str(self.min_gain),
            "confidence": self.confidence,
            "window": self.window and str(self.window),
            "half_life": self.half_life and str(self.half_life),
        }


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
