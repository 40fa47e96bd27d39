"""The plots of a report, which are narrow enough to read on a phone, and that of a frontier."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter
from matplotlib.transforms import Bbox

from ....datasets.logs.scenarios import Floats
from ....policies.common.words import labels
from ...common.figures import BLUE, GREY, ORANGE, drawing, embedded, label_plainly
from .flow import Flow, Span

Points = Mapping[str, tuple[float, float]]  # By name, a mean price and what it buys.

_WIDTH, _HEIGHT = 4.3, 2.9
_MOST_NAMES, _MOST_ROWS, _MOST_NAMED = 24, 12, 14  # In a matrix, a timeline and a trade-off.
_SIDES = (5, -3, "left"), (-5, -3, "right"), (0, 6, "center"), (0, -12, "center")  # For a name.
_SHARES = np.linspace(0, 1, 401)


def stops(flow: Flow) -> str:
    """Draw the share of searches that end after each number of probes."""
    with drawing(_WIDTH, _HEIGHT) as picture:
        axes = picture.subplots()
        counts = np.flatnonzero(flow.found + flow.empty)
        found, empty = flow.found[counts], flow.empty[counts]
        axes.bar(counts, found, color=BLUE, label="with an answer")
        if empty.any():
            axes.bar(counts, empty, bottom=found, color=ORANGE, label="without one")
            picture.legend(loc="outside upper right", ncols=2)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.set(xlabel="Probes made", ylabel="Searches that end")
        axes.set_xlim(counts[0] - 0.9, counts[-1] + 0.9)
        return embedded(picture)


def spread(totals: Mapping[str, Floats], weights: Floats, quantity: str) -> str | None:
    """Draw the cumulative distribution of a figure of the policy's, and of a baseline's."""
    if not all(np.isfinite(values).any() for values in totals.values()):
        return None
    with drawing(_WIDTH, _HEIGHT) as picture:
        axes = picture.subplots()
        ends = []
        for place, (name, values) in enumerate(totals.items()):
            known, among = values[np.isfinite(values)], weights[np.isfinite(values)]
            levels = np.quantile(known, _SHARES, weights=among, method="inverted_cdf")
            colour = GREY if place else BLUE
            axes.step(levels, _SHARES, where="post", color=colour, label=name, zorder=3 - place)
            ends.extend([levels[0], np.median(levels), levels[-1]])
        if min(ends) > 0 and max(ends) > 20 * np.median(ends):  # A long tail.
            axes.set_xscale("log")
            if max(ends) < 300 * min(ends):  # Powers of ten alone might give one tick.
                axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        else:
            axes.xaxis.set_major_locator(MaxNLocator(5))
        label_plainly(axes.xaxis)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.set(xlabel=quantity, ylabel="Searches at or below")
        picture.legend(loc="outside upper right", ncols=2)
        return embedded(picture)


def timeline(searches: Mapping[str, Sequence[Span]], names: Sequence[str]) -> str:
    """Draw some searches, each on its own scale, with a row for each box that it probes first."""
    rows = [[*dict.fromkeys(span[0] for span in each)][:_MOST_ROWS] for each in searches.values()]
    short, heights = labels(names, 18), [len(each) + 0.5 for each in rows]
    with drawing(_WIDTH, 0.6 * len(rows) + 0.17 * sum(heights)) as picture:
        panels = picture.subplots(len(rows), squeeze=False, height_ratios=heights)[:, 0]
        for axes, boxes, (title, spans) in zip(panels, rows, searches.items(), strict=True):
            for box, start, length, answered in (span for span in spans if span[0] in boxes):
                colour = BLUE if answered else GREY
                axes.barh(boxes.index(box), length, 0.7, start, color=colour, edgecolor=colour)
            axes.set_yticks(range(len(boxes)), [short[box] for box in boxes])
            axes.set_title(title, loc="left", size=9)
            axes.set(xlim=(0, None), ylim=(len(boxes) - 0.4, -0.6))
            axes.tick_params(labelsize=8)
            axes.locator_params(axis="x", nbins=4)
            label_plainly(axes.xaxis)
        return embedded(picture)


def correlations(matrix: Floats, boxes: Sequence[str], every: Sequence[str]) -> str:
    """Draw the matrix with similar boxes side by side, naming them if the names fit."""
    order, known = [0], np.nan_to_num(matrix)
    while len(order) < len(boxes):  # Next comes the box that is most like the last few.
        scores = known[order[-5:]].sum(axis=0)
        scores[order] = -np.inf
        order.append(int(scores.argmax()))
    with drawing(_WIDTH, 3.7) as picture:
        axes = picture.subplots()
        image = axes.imshow(matrix[order][:, order], "RdBu", vmin=-1, vmax=1, interpolation="none")
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0, labelsize=9 if len(boxes) <= 12 else 6.5)
        if len(boxes) <= _MOST_NAMES:
            names = [*map(labels(every, 15).__getitem__, (boxes[box] for box in order))]
            axes.set_xticks(range(len(names)), names, rotation=90)
            axes.set_yticks(range(len(names)), names)
        else:
            axes.set(xticks=[], yticks=[], xlabel=f"{len(boxes):,} boxes, alike ones side by side")
        picture.colorbar(image, shrink=0.75, ticks=[-1, 0, 1]).outline.set(visible=False)
        return embedded(picture)


def learning_curve(sizes: Sequence[int], means: Sequence[float]) -> str:
    """Draw the held-out mean against the amount of training data."""
    with drawing(_WIDTH, _HEIGHT) as picture:
        axes = picture.subplots()
        axes.plot(sizes, means, color=BLUE, marker="o")
        axes.set_xscale("log")
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.minorticks_off()
        axes.yaxis.set_major_locator(MaxNLocator(5))
        label_plainly(axes.yaxis)
        axes.set(xlabel="Scenarios learned from", ylabel="Held-out mean total")
        return embedded(picture)


def trade_off(
    boxes: Points, rules: Points, ours: tuple[float, float], quantity: str, shares: bool
) -> str:
    """Draw what the policy, the baselines and each box alone get for their price."""
    with drawing(_WIDTH, 3.5) as picture:
        axes = picture.subplots()
        axes.plot(*ours, "*", color=BLUE, markersize=14, label="this policy", zorder=4)
        for (name, point), mark in zip(rules.items(), "s^", strict=False):
            axes.plot(*point, mark, color=ORANGE, markersize=6, label=name, zorder=3)
        _mark_boxes(axes, boxes, quantity, shares)
        return embedded(picture)


def calibration(bins: Floats, quantity: str) -> str:
    """Draw how often answers are right against their chance. A dot's area is its share."""
    mass, said, found = bins[:, bins[0] > 0]
    with drawing(_WIDTH, 3.5) as picture:
        axes = picture.subplots()
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=1)
        areas = 6 + 400 * mass / mass.sum()
        axes.scatter(said / mass, found / mass, areas, BLUE, alpha=0.8, zorder=3, clip_on=False)
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.set(xlabel="The chance that the policy gives", ylabel=quantity)
        return embedded(picture)


@contextmanager
def frontier_picture(
    table: pd.DataFrame, alone: pd.DataFrame, name: str, maximize: bool
) -> Iterator[Figure]:
    """Yield the picture of a frontier's table, and of each box alone, for the measure ``name``."""
    rows = table.dropna(subset=name)
    if len(rows) > 3:  # Giving up at once would flatten all else.
        rows = rows[rows["paid"] > 0]
    # So would a hopeless box. It stays in the table.
    gaps = (alone[name] - rows[name].iloc[-1]).abs()
    near = alone[gaps <= max(3 * gaps.median(), 2 * np.ptp(rows[name]))]
    reward = "Mean reward" if maximize else "Mean cost chosen"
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
        _mark_boxes(axes, boxes, quantity, name == "success")
        yield picture


def _mark_boxes(axes: Axes, boxes: Points, quantity: str, shares: bool) -> None:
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
