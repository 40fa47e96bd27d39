"""Pictures of price against what it buys, with every single box marked."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter
from matplotlib.transforms import Bbox

from ....policies.common.words import labels
from ....policies.search.policy import Policy
from ...common.figures import BLUE, GREY, drawing, label_plainly

Points = Mapping[str, tuple[float, float]]  # By name, a mean price and what it buys.

_MOST_NAMED = 14
_SIDES = (5, -3, "left"), (-5, -3, "right"), (0, 6, "center"), (0, -12, "center")


@contextmanager
def frontier_picture(
    table: pd.DataFrame, alone: pd.DataFrame, name: str, policy: Policy
) -> Iterator[Figure]:
    """Yield the picture of a frontier's table, and of each box alone, for the measure ``name``."""
    rows = table.dropna(subset=name)
    if len(rows) > 3:  # Giving up at once would flatten all else.
        rows = rows[rows["paid"] > 0]
    # So would a hopeless box. It stays in the table.
    gaps = (alone[name] - rows[name].iloc[-1]).abs()
    near = alone[gaps <= max(3 * gaps.median(), 2 * np.ptp(rows[name]))]
    reward = "Mean reward" if policy.maximize else "Mean cost chosen"
    with drawing(7, 4.2) as picture:
        axes = picture.subplots()
        axes.plot(rows["paid"], rows[name], "o-", color=BLUE, markersize=4, label="policies")
        ends = rows[f"{name}_low"], rows[f"{name}_high"]
        limits = axes.dataLim.frozen()
        axes.fill_between(rows["paid"], *ends, color=BLUE, alpha=0.12, lw=0, label="95% interval")
        if name == "cost":
            axes.dataLim.set(limits)
        boxes = {str(box): (paid, x) for box, paid, x in near[["paid", name]].itertuples()}
        quantity = {"success": "Searches that succeed", "wait": "Mean wait"}.get(name, reward)
        mark_boxes(axes, boxes, quantity, name == "success")
        yield picture


def mark_boxes(axes: Axes, boxes: Points, quantity: str, shares: bool) -> None:
    """Add the boxes to a picture that has all else, and name those for which there is room."""
    boxes = {name: point for name, point in boxes.items() if np.isfinite(point).all()}
    points = np.array(list(boxes.values())).reshape(-1, 2)
    axes.plot(*points.T, "o", color=GREY, markersize=4.5, label="one box alone", zorder=2)
    drawn = np.concatenate([np.asarray(line.get_xydata()) for line in axes.lines])
    prices = drawn[np.isfinite(drawn).all(axis=1), 0]
    if (prices > 0).any() and prices.max() > 30 * (least := prices[prices > 0].min()):
        if prices.min() > 0:
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(numticks=5))
        else:
            axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(least)), linscale=0.5)
    else:
        axes.locator_params(axis="x", nbins=5)
    axes.margins(0.08)
    label_plainly(axes.xaxis)
    label_plainly(axes.yaxis)
    if shares:
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=None))
    axes.set(xlabel="Mean price of a search", ylabel=quantity)
    columns = 3 if axes.bbox.width > 450 else 2
    axes.figure.legend(loc="outside upper right", ncols=columns, fontsize=9)
    axes.figure.draw_without_rendering()  # type: ignore[union-attr]
    _name(axes, dict(list(boxes.items())[:_MOST_NAMED]), axes.transData.transform(drawn))


def _name(axes: Axes, boxes: Points, marks: np.ndarray) -> None:
    taken, frame = list[Bbox](), axes.get_window_extent().padded(4)
    short = labels(boxes, 18)
    for name, point in boxes.items():
        for right, up, side in _SIDES:
            text = axes.annotate(
                short[name], point, (right, up), textcoords="offset points", ha=side, size=7
            )
            text.set_in_layout(False)
            area = text.get_window_extent()
            inside = frame.count_contains(area.corners()) == 4
            covers = area.count_overlaps(taken) or area.padded(2).count_contains(marks)
            if inside and not covers:
                taken.append(area)
                break
            text.remove()
