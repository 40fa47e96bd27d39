"""Numbers and names as a person reads them."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from os.path import commonprefix


def figure(value: float, digits: int = 4) -> str:
    """Round to ``digits`` significant digits, with an exponent only for extreme sizes."""
    if math.isnan(value):
        return "–"
    if math.isfinite(value) and 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    if 1e-12 <= abs(value) < 1e-4:
        return f"{value:.{digits - 1 - math.floor(math.log10(abs(value)))}f}".rstrip("0")
    return f"{value + 0.0:.{digits}g}"  # Adding zero turns -0 into 0.


def span(low: float, high: float, shown: Callable[[float], str] = figure) -> str:
    """Return the ends of an interval."""
    is_known = math.isfinite(low) or math.isfinite(high)
    return f"{shown(low)} to {shown(high)}" if is_known else "unknown"


def share(value: float) -> str:
    """Return a percentage that never rounds some to none, or most to all."""
    if math.isnan(value):
        return "–"
    if 1e-9 < value < 0.001:
        return "<0.1%"
    if 0.999 < value < 1 - 1e-9:
        return ">99.9%"
    return f"{value:.1%}" if 0.001 <= value < 0.095 or 0.99 < value <= 0.999 else f"{value:.0%}"


def listed(names: list[str], word: str = "and") -> str:
    """Return "a, b and c"."""
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """Return "1 box" or "1,200 boxes"."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def printable(text: str) -> str:
    """Spell out the control characters in a user's text, which a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def label(name: str, length: int = 28) -> str:
    """Shorten a name in the middle, since long names tend to differ at their ends."""
    text, half = printable(name), (length - 1) // 2
    return text if len(text) <= length else f"{text[:half]}…{text[-half:]}"


def labels(names: Iterable[str], length: int = 28) -> dict[str, str]:
    """Shorten each name so that no two look alike, by showing where they differ."""
    short = {name: label(name, length) for name in names}
    for alike in _sharing(short):
        shared = commonprefix(alike)  # noqa: RUF071 (They are no paths.)
        head, start = length // 4, len(re.sub(r"[\w.]{0,5}\Z", "", shared))  # A word's start.
        for name in alike:
            middle = name[start : start + length - head - 2]
            end = "…" * (start + len(middle) < len(name))
            short[name] = printable(f"{name[:head]}…{middle}{end}")
    return short | {name: printable(name) for alike in _sharing(short) for name in alike}


def _sharing(short: Mapping[str, str]) -> list[list[str]]:
    repeated = (text for text, count in Counter(short.values()).items() if count > 1)
    return [[name for name in short if short[name] == text] for text in repeated]
