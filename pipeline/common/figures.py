"""One look for every picture, without pyplot's global state or a screen."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ...policies.common.files import PathLike, replacing
from ...policies.common.words import figure as written
from ...policies.search.outline import denoised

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


def label_plainly(axis: Axis) -> None:
    """Write the ticks with no exponent and no two alike, aslant if they would run together."""
    axis.set_minor_locator(NullLocator())
    low, high = sorted(axis.get_view_interval())
    ends = (low, high) if axis.get_scale() == "linear" else ()
    ticks = {denoised(tick, *ends) for tick in axis.get_majorticklocs() if low <= tick <= high}
    digits = next((n for n in range(4, 15) if len({written(t, n) for t in ticks}) == len(ticks)), 4)
    axis.set_major_formatter(lambda value, _: written(denoised(value, *ends), digits))
    letters = sum(len(written(tick, digits)) + 1 for tick in ticks)
    if isinstance(axis, XAxis) and letters > 0.085 * axis.axes.figure.bbox.width:
        axis.set_tick_params(labelrotation=30)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write the picture atomically, in the format that the path's suffix names."""
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=144)


def embedded(figure: Figure) -> str:
    """Return the source of an image. As an image, an SVG can run nothing and fetch nothing."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None, "Type": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
