"""One look for every picture, without pyplot's global state or a screen."""

import base64
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from os.path import commonprefix
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ...policies.common.files import PathLike, replacing
from ...policies.common.words import printable

BLUE, ORANGE, GREEN, GREY = "#1f63b5", "#d9730d", "#1b8a5a", "#8a93a0"
_STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 10,
    "legend.frameon": False,
    "svg.hashsalt": "probewise",  # The same picture gives the same bytes.
    "text.parse_math": False,  # A dollar sign in a box's name is only a dollar sign.
}


@contextmanager
def drawing(width: float = 7.0, height: float = 3.6) -> Iterator[Figure]:
    """Yield an empty figure, sized in inches. Draw it and save it within the block."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from font")
        yield Figure(figsize=(width, height), layout="constrained")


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


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write the picture atomically, in the format that the path's suffix names."""
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=144)


def as_svg(figure: Figure) -> bytes:
    """Return the picture as an SVG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None, "Type": None})
    return buffer.getvalue()


def embedded(figure: Figure) -> str:
    """Return the source of an image. As an image, an SVG can run nothing and fetch nothing."""
    return "data:image/svg+xml;base64," + base64.b64encode(as_svg(figure)).decode()
