"""What a user can set about retraining, apart from how to read and how to learn."""

import math
import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, NamedTuple

from ....policies.common.options import Check, Option, Options, option, real

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}


class Amount(NamedTuple):
    """A number, NaN if it could not be read, and its unit: "s", "%" or none."""

    size: float
    unit: str

    def __str__(self) -> str:
        return f"{self.size:.15g}{self.unit}"


def _amount(value: object, units: str) -> Amount:
    """Read a number, such as 5000, "30d" or "2%". A time is given back in seconds."""
    text = f"{value.total_seconds()}s" if isinstance(value, timedelta) else str(value).strip()
    number = re.sub(f"({units})$", "", text)
    unit = text.removeprefix(number)
    try:
        return Amount(float(number) * _SECONDS.get(unit, 1), "s" if unit in _SECONDS else unit)
    except ValueError:
        return Amount(math.nan, "")


def span_of(value: object) -> Amount:
    """Read a stretch of the past: a time, or else a number of scenarios."""
    return _amount(value, "|".join(_SECONDS))


_SPAN = Check(
    lambda value: 0 < span_of(value).size < math.inf,
    "a number of scenarios, such as 5000, or a time, such as 30d (s, m, h, d or w), and above 0",
)
_GAIN = Check(
    lambda value: 0 <= _amount(value, "%").size < math.inf,
    "at least 0: a number in the unit of the costs, or a share of the champion's mean total, "
    "such as 2%",
)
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
        _GAIN,
        metavar="GAIN",
        shell={"default": "0"},
    )
    confidence: float = option(
        0.95, "How sure that must be.", real("at least 0.5 and below 1", lambda x: 0.5 <= x < 1)
    )
    window: float | str | timedelta | None = option(
        None,
        "Use only the newest scenarios: a number, or a time such as 30d.",
        _SPAN,
        metavar="SPAN",
    )
    half_life: float | str | timedelta | None = option(
        None, "Halve a scenario's weight in learning at this age.", _SPAN, metavar="SPAN"
    )
    force: bool = option(False, "Learn from all scenarios, and promote without a test.")
    wait: float = option(
        3600,
        "How long to wait for another job on this store.",
        real("a number of seconds, at least 0", lambda x: x >= 0),
        metavar="SECONDS",
    )

    def gain_to_exceed(self, champion_mean: float) -> float:
        """Return ``min_gain`` in the unit of the costs."""
        size, is_share = _amount(self.min_gain, "%")
        return size * abs(champion_mean) / 100 if is_share else size

    def described(self) -> dict[str, object]:
        """Return the options that bear on a decision, as JSON values."""
        return {
            "min_gain": str(_amount(self.min_gain, "%")),
            "confidence": float(self.confidence),
            "window": self.window and str(span_of(self.window)),
            "half_life": self.half_life and str(span_of(self.half_life)),
        }
