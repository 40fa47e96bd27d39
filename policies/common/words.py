"""Numbers and names as a person reads them."""

import math


def figure(value: float, digits: int = 4) -> str:
    """Round to ``digits`` significant digits, with an exponent only for extreme sizes."""
    if math.isfinite(value) and 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"  # Adding zero turns -0 into 0.


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """Return "1 box" or "1,200 boxes"."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def printable(text: str) -> str:
    """Spell out the control characters in a user's text, which a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
