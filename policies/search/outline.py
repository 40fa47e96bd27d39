"""The outline of a plan: one description, from which come both its words and its flow chart."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..common.records import Record
from ..common.words import figure, printable
from .cascade.hidden import Hidden
from .context import Feature
from .priced_context import PricedStep
from .state import Step

NOTHING = "Probe nothing: no probe is worth its price."
WITHOUT = "Without context:"
_CARD_LETTERS = 18


class Card(NamedTuple):
    """A box of the chart: a probe or a decision, with a small line over and under its title."""

    over: str
    title: str
    under: str = ""
    probe: bool = False


class Line(NamedTuple):
    """One entry of an outline: its text goes into the explanation, and its card into the chart.

    Attributes:
        then: If set, the entry heads this further outline. Headings in a row are alternatives.
        ends: Whether the chart stops at this card.
    """

    text: str
    card: Card | None = None
    then: Sequence["Line"] | None = None
    ends: bool = False


class Terms(Record):
    """What a log calls a box and a cost, and the unit of its figures, each in the singular."""

    box: str = "box"
    cost: str = "cost"
    unit: str = ""

    def amount(self, value: float, digits: int = 4) -> str:
        """Return a figure with its unit."""
        text = figure(value, digits)
        return f"{text} {self.unit}{'s' * (text != '1')}" if self.unit else text


PLAIN = Terms()


class Wording(Record):
    """Puts a plan's boxes and costs into the user's names, sign and units.

    Attributes:
        give_up, worst: The give-up cost, and the worst answer in training. Lower is better.
    """

    boxes: Sequence[str]
    prices: Sequence[float]
    maximize: bool
    give_up: float
    worst: float
    k: int
    features: Sequence[Feature]
    context_steps: Sequence[PricedStep]
    hidden: Hidden | None
    terms: Terms

    def level(self, level: float) -> str:
        """Return one of the plan's costs as the user would write it."""
        return self.terms.amount((-1 if self.maximize else 1) * denoised(level, *self.prices))

    def any_answer_stops(self, level: float) -> bool:
        """Whether a search with an answer for every place always stops at this level."""
        return level == math.inf or (self.k == 1 and level >= self.worst)

    def good(self, level: float) -> str:
        """Name the costs that are within a level."""
        if self.maximize:
            return f"a reward of {self.level(level)} or more"
        return f"a {self.terms.cost} of {self.level(level)} or less"

    def if_worse(self, what: str, level: float) -> str:
        """Return a card's condition for going on."""
        if self.any_answer_stops(level):
            return "if an answer is lacking"
        worse = "<" if self.maximize else ">"
        return "" if level == -math.inf else f"if {what} {worse} {self.level(level)}"

    def step(self, step: Step) -> str:
        """Name a probe."""
        box, limit = step
        name = printable(self.boxes[box])
        return name if limit is None else f"{name}, cut off at {figure(limit)}"

    def card(self, when: str, step: Step) -> Card:
        """Draw a probe."""
        under = "" if step[1] is None else f"cut off at {figure(step[1])}"
        return Card(when, self.boxes[step[0]], under, probe=True)


def denoised(value: float, *sources: float) -> float:
    """Return 0 for what only rounding has left of a sum of numbers as large as the sources."""
    return 0.0 if any(abs(value) <= 1e-12 * abs(size) < math.inf for size in sources) else value


def text_lines(outline: Sequence[Line]) -> Iterator[str]:
    """Yield the lines of text, each further outline indented under its heading."""
    for line in outline:
        if line.text:
            yield line.text
            yield from (f"    {text}" for text in text_lines(line.then or ()))


def flow_chart(outline: Sequence[Line]) -> str:
    """Return the flow chart as inline SVG, read from left to right, in the colour of the text."""
    marks: list[str] = []
    width = height = 1
    for node in _linked(outline, []):
        right, height = _draw(node, 1, height, marks)
        width = max(width, right)
    return (
        f'<div style="overflow-x:auto"><svg width="{width}" height="{height}" role="img" '
        'aria-label="The policy as a flow chart" font-family="sans-serif" font-size="10" '
        f'text-anchor="middle" fill="currentColor">{"".join(marks)}</svg></div>'
    )


class _Node(NamedTuple):
    card: Card
    then: list["_Node"]


def _linked(outline: Sequence[Line], last: list[_Node]) -> list[_Node]:
    """Return the first cards of an outline, each with what follows it. All ends in ``last``."""
    forks: list[_Node] = []
    for line in reversed(outline):
        if line.card is not None and line.then is not None:
            forks.insert(0, _Node(line.card, _linked(line.then, last)))
        elif line.card is not None:
            last, forks = [_Node(line.card, [] if line.ends else forks or last)], []
    return forks or last


def _draw(node: _Node, x: int, y: int, marks: list[str]) -> tuple[int, int]:
    """Add a card and all that follows it. Return the right and the lower edge of the whole."""
    from html import escape  # A search starts sooner without.

    card = node.card
    look = 'rx="4" fill="#2a78d6"' if card.probe else 'rx="16" fill="#888"'
    marks.append(f'<rect x="{x}" y="{y}" width="126" height="46" {look} fill-opacity=".2"/>')
    for text, drop in (card.over, 12), (card.title, 27), (card.under, 40):
        text, bold = printable(text), ' font-size="11" font-weight="bold"' * (drop == 27)
        room = _CARD_LETTERS if bold else _CARD_LETTERS + 6
        short = text if len(text) <= room else f"{text[: room // 2 - 1]}…{text[-room // 2 :]}"
        hover = f"<title>{escape(text)}</title>" * (short != text)
        marks.append(f'<text x="{x + 63}" y="{y + drop}"{bold}>{escape(short)}{hover}</text>')
    right, low = x + 128, y
    for each in node.then:
        line = f"M{x + 126} {y + 23}h7V{low + 23}h11m-4 -3l4 3l-4 3"
        marks.append(f'<path d="{line}" fill="none" stroke="#888"/>')
        edge, low = _draw(each, x + 144, low, marks)
        right = max(right, edge)
    return right, max(low, y + 52)
