"""What looks like a number. That tells a header from data; reading it is left to ``cells``."""

import re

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


def number_pattern(units: str) -> str:
    """Return the pattern of a number that one of these units may follow."""
    return (
        rf"^(?P<before>[-+(]? ?(?:(?:{CURRENCY}) ?[-(]?)?)"
        r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<exponent>(?:e[-+]?[0-9]+)?)"
        rf"(?P<after>\)? ?(?:{units})?[-)]?)$"
    )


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
