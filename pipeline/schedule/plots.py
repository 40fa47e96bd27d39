"""A schedule's timeline, and its price against its waiting."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from ...datasets.logs.scenarios import Floats
from ...learners.schedule.review import LEVERS
from ...policies.common.files import PathLike
from ...policies.common.words import counted, figure, labels
from ...policies.schedule.plan import BASELINES, Schedule
from ..common.figures import BLUE, GREEN, GREY, ORANGE, drawing, label_plainly, save_figure

_MOST_ROWS = 30
_RARE = 1e-3  # Sources asked less often would squeeze the rest into a corner of the picture.
_MARKS = {"all_at_once": ("s", GREY), "one_at_a_time": ("^", GREY), "hedge_p95": ("D", GREEN)}


def draw_timeline(
    schedule: Schedule, latencies: dict[str, float], asked: dict[str, float], path: PathLike
) -> None:
    """Draw a bar for each query, from its start over its latency, paler if it is seldom asked."""
    rows = min(len(asked), _MOST_ROWS, max(6, sum(chance >= _RARE for chance in asked.values())))
    names = list(schedule.starts)[:rows]
    starts, widths, odds = ([of[n] for n in names] for of in (schedule.starts, latencies, asked))
    with drawing(height=1.6 + 0.26 * max(rows, 2)) as picture:
        axes = picture.add_subplot()
        shades = [(BLUE, 0.2 + 0.8 * min(1.0, chance)) for chance in odds]
        axes.barh(range(rows), widths, left=starts, height=0.62, color=shades or None)
        axes.set_yticks(range(rows), [*labels(names).values()])
        axes.set_ylim(max(rows, 1) - 0.4, -0.6)
        chances = axes.secondary_yaxis("right")
        chances.set_yticks(range(rows), [figure(chance, 2) for chance in odds])
        chances.set_ylabel("Chance asked")
        chances.tick_params(length=0)
        chances.spines["right"].set_visible(False)
        axes.axvline(schedule.wait, color=GREEN, label="expected wait")
        if schedule.deadline is not None and schedule.deadline <= 3 * axes.get_xlim()[1]:
            axes.axvline(schedule.deadline, color=ORANGE, linestyle="--", label="deadline")
        axes.set_xlim(left=0)
        later = f" (not shown: {counted(len(asked) - rows, 'later source')})"
        axes.set_xlabel("Time" + (later if rows < len(asked) else ""))
        title = "When each source starts, unless an answer has come"
        if schedule.alternative is not None:
            title += f"\n(but for {schedule.alternative['share']:.1%} of the queries)"
        axes.set_title(title if rows else "No source is asked", loc="left")
        picture.legend(loc="outside lower center", ncols=2)
        save_figure(picture, path)


def draw_tradeoff(schedule: Schedule, path: PathLike) -> None:
    """Plot the best schedules over a range of the model's lever, beside the baselines."""
    lever = LEVERS[schedule.model]
    points = [point for point in schedule.tradeoff or [] if not np.isnan(point["wait"])]
    with drawing(height=4.4) as picture:
        axes = picture.add_subplot()
        waits, prices = ([point[name] for point in points] for name in ("wait", "price"))
        words = lever.replace("_", " ")
        axes.plot(waits, prices, "o-", color=BLUE, markersize=4, label=f"schedules, by {words}")
        axes.plot(schedule.wait, schedule.price, "*", color=ORANGE, ms=14, label="this schedule")
        for name, figures in schedule.baselines.items():
            shape, colour = _MARKS[name]
            axes.plot(figures["wait"], figures["price"], shape, color=colour, label=BASELINES[name])
        cheapest, dearest = axes.dataLim.intervaly
        if 0 < 10 * cheapest < dearest:  # Asking all at once would flatten everything else.
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.margins(0.1)
        label_plainly(axes.yaxis)
        _mark_settings(axes, points, lever)
        axes.set(xlabel="Expected wait", ylabel="Expected price")
        axes.set_title("Price against waiting", loc="left")
        picture.legend(loc="outside lower center", ncols=3)
        save_figure(picture, path)


def _mark_settings(axes: Axes, points: list[dict[str, float]], lever: str) -> None:
    """Write each setting beside its point, unless it would cover another."""
    axes.autoscale_view()
    marked: list[Floats] = []
    for point in points:
        spot, words = (point["wait"], point["price"]), figure(point[lever])
        place = (axes.transScale + axes.transLimits).transform(spot)  # In the unit square.
        if all((np.abs(place - other) > [0.08, 0.05]).any() for other in marked):
            marked.append(place)
            axes.annotate(words, spot, (6, 6), textcoords="offset points", color=BLUE)
