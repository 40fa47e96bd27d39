"""One look for every picture, without pyplot's global state or a screen."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ...policies.common.files import PathLike, replacing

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
