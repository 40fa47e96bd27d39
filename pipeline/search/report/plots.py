"""The report's plots. Each is narrow enough to stay legible on a phone."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, PercentFormatter

from ....datasets.logs.scenarios import Floats, Ints
from ....policies.common.words import labels
from ...common.figures import BLUE, GREY, ORANGE, drawing, embedded, label_plainly
from .flow import Flow, Span
from .trade_off import Points, mark_boxes

_WIDTH, _HEIGHT = 4.3, 2.9
_MOST_NAMES, _MOST_ROWS = 24, 12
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


def spread(totals: Mapping[str, Floats], weights: Floats, quantity: str) -> str:
    """Draw the cumulative distribution of a figure of the policy's, and of a baseline's."""
    with drawing(_WIDTH, _HEIGHT) as picture:
        axes = picture.subplots()
        ends = []
        for (name, values), colour, layer in zip(
            totals.items(), (BLUE, GREY), (3, 2), strict=False
        ):
            served = np.isfinite(values)
            levels = np.quantile(
                values[served], _SHARES, weights=weights[served], method="inverted_cdf"
            )
            axes.step(levels, _SHARES, where="post", color=colour, label=name, zorder=layer)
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
    order = _alike_together(matrix)
    with drawing(_WIDTH, 3.7) as picture:
        axes = picture.subplots()
        image = axes.imshow(
            matrix[np.ix_(order, order)], cmap="RdBu", vmin=-1, vmax=1, interpolation="none"
        )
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
        axes.xaxis.set_minor_locator(NullLocator())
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
        mark_boxes(axes, boxes, quantity, shares)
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


def _alike_together(matrix: Floats) -> Ints:
    if len(matrix) < 3:
        return np.arange(len(matrix))
    from scipy.cluster.hierarchy import leaves_list, linkage

    distances = 1 - np.nan_to_num(matrix)[np.triu_indices(len(matrix), k=1)]
    return np.asarray(leaves_list(linkage(distances, "average")))
