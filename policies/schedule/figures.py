"""The figures that a schedule carries, and how a person reads them."""

import html
from collections.abc import Iterator, Mapping
from typing import Any, TypedDict

from ..common.description import Block, Picture, Table
from ..common.words import counted, figure, printable

BASELINES = {
    "all_at_once": "all at once",
    "one_at_a_time": "one at a time",
    "hedge_p95": "second request at p95",
}
_LONGEST_LABEL = 22

Row = Mapping[str, Any]  # Figures, an Estimate, or the attributes of a result that has their keys.


class Means(TypedDict):
    """The chance of an answer, and the expected price and wait."""

    chance: float
    price: float
    wait: float


class Figures(Means):
    """The same, with the model's objective."""

    expected: float


class Estimate(Means):
    """The same, with the objective's mean on some scenarios and the ends of its interval."""

    mean: float
    low: float
    high: float


class HeldOut(Estimate):
    """A search and its baselines, tested on scenarios that were kept from them."""

    scenarios: int
    baselines: dict[str, Estimate]


def figures_table(model: str, rows: Mapping[str, Row], confidence: float | None = None) -> Table:
    """Return a row for each way to ask. With a ``confidence``, the rows have intervals."""
    header = ["", "Expected cost" if model == "co" else "Expected value"]
    header += [f"{100 * confidence:g}% interval"] if confidence else []
    lines = []
    for name, row in rows.items():
        line = [BASELINES.get(name, name), figure(row["mean" if "mean" in row else "expected"])]
        line += [f"{figure(row['low'])} to {figure(row['high'])}"] if confidence else []
        lines.append([*line, *(figure(row[key]) for key in ("chance", "price", "wait"))])
    return Table([*header, "Chance of an answer", "Price", "Wait"], lines)


def timetable(
    starts: Mapping[str, float], most: int | None, asked: Mapping[str, float] | None = None
) -> Iterator[Block]:
    """Yield the first starts, with the chance of reaching each if that is known."""
    columns = {"Start": starts} | ({"Chance of being asked": asked} if asked else {})
    rows = [[name, *(figure(c[name]) for c in columns.values())] for name in [*starts][:most]]
    yield Table(["Source", *columns], rows)
    if later := len(starts) - len(rows):
        yield f"and {counted(later, 'later source')}; --json lists them all."


def timeline(starts: Mapping[str, float], marks: Mapping[str, float]) -> Picture:
    """Draw a bar from each start, and a line at each mark. A plan's file has no latencies."""
    end = 1.15 * max(*starts.values(), *marks.values()) or 1.0
    bottom, shapes = 20 * len(starts), []

    def write(x: float, y: float, anchor: str, words: str) -> None:
        text = html.escape(printable(words))
        shapes.append(f'<text x="{x:.1f}" y="{y}" text-anchor="{anchor}">{text}</text>')

    for row, (name, start) in enumerate(starts.items()):
        x, y = 400 * start / end, 20 * row
        shapes.append(f'<path d="M{x:.1f} {y + 3}v14L400 {y + 10}z" fill="#1f63b5" opacity=".6"/>')
        short = name if len(name) <= _LONGEST_LABEL else f"{name[:10]}…{name[-10:]}"
        write(-8, y + 14, "end", short)
        write(408, y + 14, "start", f"at {figure(start)}")
    for row, (name, time) in enumerate(marks.items(), start=1):
        x, y = 400 * time / end, bottom + 16 * row
        shapes.append(f'<path d="M{x:.1f} 0V{y}" stroke="#d9730d" stroke-dasharray="4 3"/>')
        write(x - 4, y, "end", f"{name} {figure(time)}")
    height = bottom + 16 * len(marks) + 6
    return Picture(
        f'<svg role="img" aria-label="When each source starts" viewBox="-170 0 660 {height}" '
        f'style="max-width:660px" font-size="12" fill="currentColor">{"".join(shapes)}</svg>'
    )
