"""How a number is written: blanks, failures, signs, marks, currencies and units of time."""

import re
from functools import lru_cache
from math import nan
from typing import NamedTuple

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
_CURRENCY = r"(?:us|ca|au|nz|hk|[acrs])?[$€£¥￥₹₩₽₺₪₫฿₴₦₱]|usd|eur|gbp|chf|jpy|cny|inr|kr\.?|zł|kč"
_LOOK_ALIKES = str.maketrans("−\u00a0\u202f\u2009\u2019", "-   '")
_LOOK_ALIKES |= {ord(plain) + 0xFEE0: ord(plain) for plain in "0123456789+-.,"}  # Full width.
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
_NUMBER = re.compile(
    rf"(?P<before>[-+(]? ?(?:(?:{_CURRENCY}) ?[-(]?)?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<exponent>(?:e[-+]?[0-9]+)?)"
    rf"(?P<after>\)? ?(?:{_CURRENCY}|%|(?P<time>{_TIME}))?[-)]?)"
)
# Digits, perhaps in groups of three or as in India, for either decimal mark.
_WITH_POINT = re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?")
_WITH_COMMA = re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ",' "), str.maketrans(",", ".", ".' ")
_DURATION = re.compile(
    # A lone m may be metres or millions, but in 1m30s and 2h5m it is minutes.
    rf"(?:\d+ ?(?:{_TIME}|m) ?){{1,3}}\d+(?:[.,]\d+)? ?(?:{_TIME}|m)"
    r"|(?:\d+ days?,? )?\d+:[0-5]\d:[0-5]\d(?:[.,]\d+)?"  # As pandas and Python write them.
    r"|p(?:\d+d)?t(?:\d+(?:\.\d+)?[hms]){1,3}"  # ISO 8601.
)


class Unit(NamedTuple):
    """A unit's name, and what turns a number into a plain one; ``times`` is NaN for nonsense."""

    name: str
    times: float
    over: float = 1.0
    is_time: bool = False


@lru_cache
def unit_of(affix: str) -> Unit:
    """Read all that stands before and after the digits."""
    sign = _SIGNS.get(re.sub(r"[^-+()]", "", affix), nan)
    name = re.sub(r"[-+() ]", "", affix)
    for spelling, (times, over) in _SECONDS.items():
        if re.fullmatch(spelling, name):
            return Unit(name, sign * times, over, is_time=True)
    if not re.fullmatch(f"(?:({_CURRENCY})\\1?|%)?", name):
        return Unit(name, nan)
    return Unit(name.upper(), sign, 100.0 if name == "%" else 1.0)


def plain_word(cell: str) -> str:
    """Return a cell in lower case, without stray spaces, and with plain signs and digits."""
    word = cell.strip().lower()
    return word if word.isascii() else word.translate(_LOOK_ALIKES)


def quantity(word: str) -> tuple[float, float, Unit]:
    """Return a plain word's value with a decimal point, that with a decimal comma, and its unit.

    A value is NaN if the word is no number with that mark. Durations are in seconds.
    """
    if match := _NUMBER.fullmatch(word):
        before, digits, exponent, after, _ = match.groups()
        point = comma = nan
        if _WITH_POINT.fullmatch(digits):
            point = float(digits.translate(_FROM_POINT) + exponent)
        if _WITH_COMMA.fullmatch(digits):
            comma = float(digits.translate(_FROM_COMMA) + exponent)
        unit = unit_of(before + after)
        return point * unit.times / unit.over, comma * unit.times / unit.over, unit
    if not _DURATION.fullmatch(word):
        return nan, nan, unit_of("")
    word, seconds = re.sub(r"(\d+):(\d+):(.*)", r"\1h\2m\3s", word.replace("dt", "day")), 0.0
    for number, name in re.findall(r"(\d[\d.,]*) ?([^\d ,]+)", word):
        unit = unit_of("min" if name == "m" else name)
        seconds += float(number.replace(",", ".")) * unit.times / unit.over
    return seconds, seconds, unit_of("min")


def looks_numeric(cell: str) -> bool:
    """Whether a cell could stand in a column of costs: a number, a blank or a failure."""
    word = plain_word(cell)
    if match := _NUMBER.fullmatch(word):
        return not match["time"]  # 5s may name a box, a scenario or a category.
    return word in BLANK_WORDS or word in FAILURE_WORDS or word in INFINITIES


def is_number(cell: str) -> bool:
    """Whether a cell is a number in digits, and no word."""
    return looks_numeric(cell) and any(map(str.isdigit, cell))
