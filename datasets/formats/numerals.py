"""How numbers are written: blanks, failures, signs, currencies and units of time.

This is enough to tell a header from data. Reading a column of numbers is left to ``cells``.
"""

import re
from dataclasses import dataclass
from math import nan

from .sheet import Sheet, decoded, is_text

BLANK_WORDS = frozenset({
    "", "?", "-", "--", "–", "—", "none", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null",
    "nil", "missing", "\\n",
})  # fmt: skip
FAILURE_WORDS = frozenset({
    "timeout", "time-out", "time out", "time_out", "timed out", "timed_out", "timedout", "fail",
    "failed", "failure", "crash", "crashed", "memout", "oom", "dnf",
})  # fmt: skip
TRUTH = {"true": 1.0, "false": 0.0}
INFINITIES = {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}
CURRENCY = r"(?:us|ca|au|nz|hk|[acrs])?[$€£¥￥₹₩₽₺₪₫฿₴₦₱]|usd|eur|gbp|chf|jpy|cny|inr|kr\.?|zł|kč"
LOOK_ALIKES = {"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
LOOK_ALIKES |= {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789+-.,"}  # Full width.
_PLAIN = str.maketrans(LOOK_ALIKES)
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

COMPOUND = "|".join([
    # A lone m may be metres or millions, but in 1m30s and 2h5m it is minutes.
    rf"^(?:\d+ ?(?:{_TIME}|m) ?){{1,3}}\d+(?:[.,]\d+)? ?(?:{_TIME}|m)$",
    r"^(?:\d+ days?,? )?\d+:[0-5]\d:[0-5]\d(?:[.,]\d+)?$",  # As pandas and Python write them.
    r"^p(?:\d+d)?t(?:\d+(?:\.\d+)?[hms]){1,3}$",  # ISO 8601.
])  # fmt: skip


def number_pattern(units: str) -> str:
    """Return the pattern of a number that one of these units may follow."""
    return (
        rf"^(?P<before>[-+(]? ?(?:(?:{CURRENCY}) ?[-(]?)?)"
        r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<exponent>(?:e[-+]?[0-9]+)?)"
        rf"(?P<after>\)? ?(?:{units})?[-)]?)$"
    )


QUANTITY = number_pattern(f"{CURRENCY}|%|{_TIME}")
# Without units of time: 5s may name a box, a scenario or a category.
_NUMBER_IN_PYTHON = re.compile(number_pattern(f"{CURRENCY}|%"))


def looks_numeric(cell: str) -> bool:
    """Whether a cell could stand in a column of costs: a number, a blank or a failure."""
    word = cell.strip().lower().translate(_PLAIN)
    known = word in BLANK_WORDS or word in FAILURE_WORDS or word in INFINITIES
    return known or _NUMBER_IN_PYTHON.match(word) is not None


def is_number(cell: str) -> bool:
    """Whether a cell is a number in digits, and no word."""
    return looks_numeric(cell) and any(map(str.isdigit, cell))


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
