"""One way to describe a plan or a result: in a notebook, on a terminal, and as JSON."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import ClassVar, Literal, NamedTuple

from .words import figure, printable


class Table(NamedTuple):
    """Rows of cells: ``names`` columns of text, and then columns of figures."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int = 1

    @property
    def sides(self) -> list[Literal["left", "right"]]:
        """How each column is aligned."""
        return ["left" if place < self.names else "right" for place in range(len(self.header))]


class Heading(str):
    """The title of the blocks that follow."""


class Finding(str):
    """A sentence that should catch the eye."""


class Aside(str):
    """A line that is not part of the result, such as where a file went. It goes to stderr."""


class Verbatim(str):
    """A line that is never wrapped, since it holds a path or a command to copy."""


class Picture(str):
    """Markup that only a notebook shows. Whoever makes it escapes the user's text."""


# Any other text is one paragraph. Its indent is kept, and an empty one is a blank line.
Block = str | Table


class Described:
    """A plan or a result. A dataclass that inherits this is declared with ``repr=False``.

    Attributes:
        _brief: The attributes that ``repr`` shows.
    """

    _brief: ClassVar[tuple[str, ...]] = ()

    def _blocks(self) -> Iterable[Block]:
        """Yield what a person reads."""
        raise NotImplementedError

    def _json(self) -> Mapping[str, object]:
        """Return what ``--json`` prints."""
        return vars(self)

    def explain(self) -> str:
        """Return it in plain words."""
        return as_text(self._blocks())

    def __repr__(self) -> str:
        shown = (f"{name}={_briefly(getattr(self, name))}" for name in self._brief)
        return f"{type(self).__name__}({', '.join(shown)})"

    def _repr_html_(self) -> str:
        return f"<div>{''.join(map(_as_html, self._blocks()))}</div>"


def _briefly(value: object) -> str:
    if isinstance(value, list | tuple | Mapping) and len(value) > 3:
        return f"[{', '.join(map(repr, list(value)[:2]))} and {len(value) - 2:,} more]"
    return figure(value) if isinstance(value, float) else repr(value)


def as_text(blocks: Iterable[Block]) -> str:
    """Return the blocks as lines of plain text."""
    return "\n".join(printable(line) for block in blocks for line in _text_lines(block))


def _text_lines(block: Block) -> Iterator[str]:
    if isinstance(block, Table):
        rows = [block.header, *block.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            cells = enumerate(zip(row, widths, strict=True))
            yield "   ".join(f"{c:{'<' if i < block.names else '>'}{w}}" for i, (c, w) in cells)
    elif not isinstance(block, Picture | Aside):
        yield from ["", block.upper()] if isinstance(block, Heading) else [block]


def _as_html(block: Block) -> str:
    import html  # Only a notebook pays for it.

    def element(tag: str, text: str, style: str = "") -> str:
        return f'<{tag} style="{style}">{html.escape(printable(text))}</{tag}>'

    if isinstance(block, Table):
        styles = [f"text-align:{side}" for side in block.sides]
        rows = ["".join(map(partial(element, "th"), block.header, styles))]
        rows += ["".join(map(partial(element, "td"), row, styles)) for row in block.rows]
        return f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table>"
    if isinstance(block, Picture):
        return block
    if isinstance(block, Heading):
        return element("h4", block)
    weight = "bold" if isinstance(block, Finding) else "normal"
    return element("div", block, f"white-space:pre-wrap;margin:.3em 0;font-weight:{weight}")


class Printout(Described):
    """What a command has to say, where Python gets no result object for it."""

    def __init__(self, data: Mapping[str, object], blocks: Iterable[Block]) -> None:
        self.data, self.blocks = data, blocks

    def _blocks(self) -> Iterable[Block]:
        return self.blocks

    def _json(self) -> Mapping[str, object]:
        return self.data
