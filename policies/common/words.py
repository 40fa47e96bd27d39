"""Numbers and names as a person reads them."""

import math


def figure(value: float, digits: int = 4) -> str:
    """Round to ``digits`` significant digits, with an exponent only for extreme sizes."""
    if math.isfinite(value) and 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    if 1e-12 <= abs(value) < 1e-4:
        return f"{value:.{digits - 1 - math.floor(math.log10(abs(value)))}f}".rstrip("0")
    return f"{value + 0.0:.{digits}g}"  # Adding zero turns -0 into 0.


def share(value: float) -> str:
    """Return a percentage that never rounds some to none, or most to all."""
    if math.isnan(value):
        return "–"
    if 1e-9 < value < 0.001:
        return "<0.1%"
    if 0.999 < value < 1 - 1e-9:
        return ">99.9%"
    return f"{value:.1%}" if 0.001 <= value < 0.095 or 0.99 < value <= 0.999 else f"{value:.0%}"


def listed(names: list[str]) -> str:
    """Return "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """Return "1 box" or "1,200 boxes"."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def printable(text: str) -> str:
    """Spell out the control characters in a user's text, which a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
