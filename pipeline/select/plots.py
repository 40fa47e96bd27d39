"""The picture of what each budget buys."""

import math

import numpy as np

from ...policies.common.files import PathLike
from ...policies.select.figures import MEANINGS
from ...policies.select.plan import Selection
from ..common.figures import BLUE, GREEN, GREY, ORANGE, drawing, save_figure


def plot_frontier(plan: Selection, path: PathLike) -> None:
    """Draw the mean outcome against the budget, between probing nothing and everything."""
    shown = plan.frontier
    if shown[0].budget == 0 < plan.budget and not shown[0].probe:
        # An empty set from which nothing may be chosen would flatten the rest of the curve.
        shown = shown if shown[0].expected == plan.probe_nothing else shown[1:]
    budgets = np.array([point.budget for point in shown])
    with drawing() as figure:
        axes = figure.subplots()
        axes.plot(budgets, [p.expected for p in shown], "o-", color=BLUE, label="on the data")
        if plan.held_out is not None:
            held_out = [math.nan if p.held_out is None else p.held_out for p in shown]
            axes.plot(budgets, held_out, ".--", color=ORANGE, label="held out")
        axes.axhline(plan.probe_everything, color=GREEN, linewidth=1, label="probe everything")
        axes.axhline(plan.probe_nothing, color=GREY, linewidth=1, label="probe nothing")
        axes.plot(plan.budget, plan.expected, "ko", markersize=13, mfc="none", label="this plan")
        paid = budgets[budgets > 0]
        if len(paid) and paid.max() > 40 * paid.min():
            axes.set_xscale("symlog", linthresh=paid.min(), linscale=0.3)
        axes.set(xlabel="Budget", ylabel=f"Mean {MEANINGS[plan.objective][0]}")
        figure.legend(loc="outside upper center", ncols=5, columnspacing=1.2, handletextpad=0.5)
        save_figure(figure, path)
