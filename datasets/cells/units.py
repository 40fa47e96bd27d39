"""What stands around a number: its sign, and a currency, a per cent sign or a unit of time."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from math import nan

from ...policies.common.errors import InputError
from ..formats.numerals import CURRENCY, number_pattern
from ..formats.sheet import Sheet, decoded, is_text

_SECONDS = {  # A factor and a divisor, since 0.001 is no float and 200ms should be 0.2.
    r"ns|nsecs?|nanoseconds?": (1, 10**9),
    r"[uµμ]s|usecs?|microseconds?": (1, 10**6),
    r"ms|msecs?|millis|milliseconds?": (1, 1000),
    r"s|secs?|seconds?": (1, 1),
    r"mins?|minutes?": (60, 1),
    r"h|hrs?|hours?": (3600, 1),
    r"days?": (86400, 1),
}
_TIME = "|".join(_SECONDS)
_SIGNS = {"": 1.0, "+": 1.0, "-": -1.0, "()": -1.0}

QUANTITY = number_pattern(f"{CURRENCY}|%|{_TIME}")
COMPOUND = "|".join([
    # A lone m may be metres or millions, but in 1m30s and 2h5m it is minutes.
    rf"^(?:\d+ ?(?:{_TIME}|m) ?){{1,3}}\d+(?:[.,]\d+)? ?(?:{_TIME}|m)$",
    r"^(?:\d+ days?,? )?\d+:[0-5]\d:[0-5]\d(?:[.,]\d+)?$",  # As pandas and Python write them.
    r"^p(?:\d+d)?t(?:\d+(?:\.\d+)?[hms]){1,3}$",  # ISO 8601.
])  # fmt: skip


@dataclass(frozen=True)
class Unit:
    """A unit's name, and what turns a number into a plain one; ``times`` is NaN for nonsense."""

    name: str
    times: float
    over: float = 1.0
    is_time: bool = False

    @classmethod
    def of(cls, affix: str) -> "Unit":
        """Read all that stands before and after the digits."""
        sign = _SIGNS.get(re.sub(r"[^-+()]", "", affix), nan)
        name = re.sub(r"[-+() ]", "", affix)
        for spelling, (times, over) in _SECONDS.items():
            if re.fullmatch(spelling, name):
                return cls(name, sign * times, over, is_time=True)
        if not re.fullmatch(f"(?:({CURRENCY})\\1?|%)?", name):
            return cls(name, nan)
        return cls(name.upper(), sign, 100.0 if name == "%" else 1.0)


def holds_durations(sheet: Sheet, header: str) -> bool:
    """Whether some of a column's first cells have a unit of time, and only a 0 lacks it."""
    if header in sheet.floats or not is_text((cells := decoded(sheet.column(header)[:20])).type):
        return False
    words = [cell.strip().lower() for cell in cells.to_pylist() if cell]
    if any(re.fullmatch(r"[\d.,]*[1-9][\d.,]*", word) for word in words):
        return False
    return any(re.match(rf"[\d.,]+ ?(?:{_TIME})$|{COMPOUND}", word) for word in words)


def seconds(compound: str) -> float:
    """Add up a duration such as 1h 30min, 0 days 01:30:00 or PT1H30M."""
    compound = re.sub(r"(\d+):(\d+):(.*)", r"\1h\2m\3s", compound.replace("dt", "day"))
    steps = re.findall(r"(\d[\d.,]*) ?([^\d ,]+)", compound)
    units = [Unit.of("min" if name == "m" else name) for _, name in steps]
    numbers = [float(number.replace(",", ".")) for number, _ in steps]
    return sum(n * unit.times / unit.over for n, unit in zip(numbers, units, strict=True))


def check_one_kind(column: str, units: Iterable[Unit]) -> None:
    """Refuse units that cannot be converted into each other."""
    names = sorted({u.is_time or u.name: u.name for u in units if u.name}.values())
    if len(names) > 1:
        raise InputError(
            f"{column} mixes {names[0]} and {names[1]}. Convert its numbers to one unit."
        )
