"""A description on a terminal: results on standard output, all else on standard error."""

import shutil
import sys
import textwrap
from collections.abc import Iterable

import click

from ...policies.common.description import Aside, Block, Finding, Heading, Picture, Table, Verbatim
from ...policies.common.words import printable

_WIDEST = 100  # Longer lines are hard to read, however wide the terminal.


def print_blocks(blocks: Iterable[Block], asides_only: bool = False) -> None:
    """Print each block in its own way. No text is read as markup or as a control code."""
    for block in blocks:
        if isinstance(block, Aside):
            click.echo(printable(block), err=True)
        elif asides_only or isinstance(block, Picture):
            continue
        elif isinstance(block, Table):
            _print_table(block)
        elif isinstance(block, Heading):
            click.secho(f"\n{printable(block).upper()}", fg="blue", bold=True)
        else:
            text = printable(block) if isinstance(block, Verbatim) else _wrapped(printable(block))
            click.secho(text, bold=isinstance(block, Finding) or None)


def _on_terminal() -> bool:
    return sys.stdout.isatty()


def _wrapped(text: str) -> str:
    """Fit a paragraph to the terminal. In a pipe or a log it stays one line, for grep."""
    if not _on_terminal():
        return text
    first = text.lstrip().partition(" ")[0]
    hang = len(first) + 1 if first == "-" or first.removesuffix(".").isdigit() else 0
    return textwrap.fill(
        text,
        min(shutil.get_terminal_size().columns, _WIDEST),
        subsequent_indent=" " * (len(text) - len(text.lstrip()) + hang),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _print_table(block: Table) -> None:
    from rich.box import SIMPLE_HEAD  # Output without a table need not wait for rich to load.
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    grid = Grid(box=SIMPLE_HEAD, pad_edge=False, show_edge=False, show_header=any(block.header))
    for title, side in zip(block.header, block.sides, strict=True):
        grid.add_column(Text(printable(title)), justify=side, overflow="fold")
    for row in block.rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if Console().is_terminal else 160).print(grid)
