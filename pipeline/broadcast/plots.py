"""Pictures of a broadcast schedule, and of latency against completeness."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...datasets.logs.scenarios import Floats, Ints
from ...learners.broadcast.methods import Planned
from ...learners.broadcast.requests import Requests
from ...policies.common.files import PathLike
from ...policies.common.words import counted
from ..common.figures import BLUE, GREY, ORANGE, drawing, label, save_figure
from .input import Log
from .result import Broadcast

_ROWS = 20
_COLUMNS = 400
_LONGEST_GAP = 20  # Times the usual one.
_GAPS_FOR_A_MEDIAN = 10


class _Axis:
    """Slots from left to right, with long idle gaps cut out and many slots to a column."""

    def __init__(self, events: Ints) -> None:
        self.slots = np.unique(events)
        gaps = np.diff(self.slots)
        usual = float(np.median(gaps)) if len(gaps) >= _GAPS_FOR_A_MEDIAN else 1.0
        longest = _LONGEST_GAP * usual
        self.places: Floats = np.append(0.0, np.cumsum(np.minimum(gaps, longest)))
        self.cuts = (self.places[:-1] + self.places[1:])[gaps > longest] / 2
        self.step = float(self.places[-1] // _COLUMNS + 1)

    def place(self, slots: Ints) -> Floats:
        return self.places[np.searchsorted(self.slots, slots)]

    def column(self, slots: Ints) -> Ints:
        return (self.place(slots) // self.step).astype(np.int64)

    def draw(self, axes: Axes) -> None:
        room = max(self.places[-1] / (8 if self.slots[-1] < 10**7 else 3), 1)  # For one label.
        ticks = [0]
        for tick, place in enumerate(self.places.tolist()):
            if place >= self.places[ticks[-1]] + room:
                ticks.append(tick)
        axes.set_xticks(self.places[ticks], [f"{slot:,}" for slot in self.slots[ticks].tolist()])
        axes.set_xlabel("Slot (dotted lines: idle time left out)" if len(self.cuts) else "Slot")
        axes.vlines(self.cuts, 0, 1, GREY, ":", transform=axes.get_xaxis_transform(), lw=0.8)


def draw_schedule(path: PathLike, log: Log, plan: Planned) -> None:
    """Draw the requests served and missed as they arrive, above the sends of each page."""
    requests, sends = log.requests, plan.sends
    axis = _Axis(np.append(requests.arrival, sends.slot))
    row_of, names = _rows(requests, sends.page)
    missed = "Early, late or missed" if plan.objective == "relaxed" else "Missed"
    with drawing(8, 3 + 0.17 * len(names)) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=[1.6, 0.5 + 0.17 * len(names)])
        served = plan.served(requests)
        column = axis.column(requests.arrival)
        edges = np.arange(column.max() + 2) * axis.step - 0.5
        above.stairs(np.bincount(column), edges, fill=True, color=ORANGE, label=missed)
        above.stairs(np.bincount(column, served), edges, fill=True, color=BLUE, label="Served")
        above.set_ylabel("Arrivals")
        above.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        title = f"{served.sum():,} of {counted(len(requests), 'request')} served"
        above.set_title(title, loc="left")
        above.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)

        x, y = np.unique([axis.column(sends.slot), row_of[sends.page]], axis=1)
        width = float(np.clip(300 * axis.step / (axis.places[-1] + 1), 1, 6))
        below.vlines(x * axis.step, y - 0.35, y + 0.35, BLUE, lw=width)
        below.set_yticks(range(len(names)), names, fontsize=8)
        below.set_ylim(len(names) - 0.5, -0.5)
        below.set_title(counted(len(sends.slot), "send"), loc="left")
        axis.draw(below)
        save_figure(figure, path)


def draw_trade_off(path: PathLike, result: Broadcast) -> None:
    """Draw what each completeness costs in latency, and where a planned schedule stands."""
    curve = pd.DataFrame(result.trade_off)
    with drawing() as figure:
        axes = figure.subplots()
        axes.plot(curve.completeness, curve.latency, ".-", color=BLUE, label="Schedules found")
        axes.plot(curve.completeness, curve.bound, "--", color=GREY, label="LP bound")
        if result.objective == "latency":
            axes.plot(result.completeness, result.value, "o", color=ORANGE, label="This schedule")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set_xlim(left=0)
        axes.set(xlabel="Completeness", ylabel="Total latency, in slots")
        axes.set_title(f"The most reached is {curve.completeness.max():.1%}", loc="left")
        axes.legend()
        save_figure(figure, path)


def _rows(requests: Requests, sent: Ints) -> tuple[Ints, list[str]]:
    """Give the pages sent most a row each, and the rest one row together."""
    counts = np.bincount(sent, minlength=len(requests.names))
    shown = np.argsort(-counts, kind="stable")[:_ROWS]
    row_of = np.full(len(counts), len(shown))
    row_of[shown] = np.arange(len(shown))
    names = [label(requests.names[page]) for page in shown]
    if len(counts) > len(shown):
        names.append(counted(len(counts) - len(shown), "other page"))
    return row_of, names
