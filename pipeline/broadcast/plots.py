"""Pictures of a broadcast schedule, and of latency against completeness."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...datasets.logs.scenarios import Ints
from ...learners.broadcast.requests import Planned, Requests
from ...policies.common.files import PathLike
from ...policies.common.words import counted, labels
from ..common.figures import BLUE, GREY, ORANGE, drawing, save_figure
from .result import Broadcast

_ROWS = 20
_COLUMNS = 400


def draw_schedule(path: PathLike, requests: Requests, plan: Planned) -> None:
    """Draw the requests served and missed as they arrive, above the sends of each page."""
    sends, served = plan.sends, plan.served(requests)
    # Each column stands for as many of the slots in which something arrives or is sent.
    slots = np.union1d(requests.arrival, sends.slot)
    slots = slots[:: len(slots) // _COLUMNS + 1]
    arrived, sent = (np.searchsorted(slots, s, "right") - 1 for s in (requests.arrival, sends.slot))
    row_of, names = _rows(requests, sends.page)
    missed = "Early, late or missed" if plan.objective == "relaxed" else "Missed"
    with drawing(8, 3 + 0.17 * len(names)) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=[1.6, 0.5 + 0.17 * len(names)])
        edges = np.arange(arrived.max() + 2) - 0.5
        above.stairs(np.bincount(arrived), edges, fill=True, color=ORANGE, label=missed)
        above.stairs(np.bincount(arrived, served), edges, fill=True, color=BLUE, label="Served")
        above.set_ylabel("Arrivals")
        above.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        title = f"{served.sum():,} of {counted(len(requests), 'request')} served"
        above.set_title(title, loc="left")
        above.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)

        x, y = np.unique([sent, row_of[sends.page]], axis=1)
        below.vlines(x, y - 0.35, y + 0.35, BLUE, lw=float(np.clip(300 / len(slots), 1, 6)))
        below.set_yticks(range(len(names)), names, fontsize=8)
        below.set_ylim(len(names) - 0.5, -0.5)
        below.set_title(counted(len(sends.slot), "send"), loc="left")
        ticks = range(0, len(slots), len(slots) // (8 if slots[-1] < 10**7 else 3) + 1)
        below.set_xticks(ticks, [f"{slots[tick]:,}" for tick in ticks])
        below.set_xlabel("Slot (idle ones are left out)")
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
    names = [*labels(requests.names[page] for page in shown).values()]
    if len(counts) > len(shown):
        names.append(counted(len(counts) - len(shown), "other page"))
    return row_of, names
