"""Write the manual's page for each command and each public name, from the installed package.

Signatures and docstrings are put together at run time, so no reader of the source could do this.
"""

import inspect
import re
import shutil
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import click

import probewise
from probewise.pipeline.cli import main
from probewise.policies.common.description import Described

_REFERENCE = Path(__file__).parents[1] / "docs" / "reference"
# Members that the layers of the package share, and users do not need.
_INTERNAL = {"basis", "from_data", "give_up", "sign", "to_data"}

Listing = dict[str, list[tuple[str, str]]]  # By heading, each name with what is said of it.


class _Help(click.HelpFormatter):
    """Collects what ``--help`` lists under each heading."""

    def __init__(self) -> None:
        super().__init__()
        self.sections: Listing = {}

    def write_heading(self, heading: str) -> None:
        self.rows = self.sections.setdefault(heading, [])

    def write_dl(self, rows: Any, col_max: int = 0, col_spacing: int = 0) -> None:
        self.rows += [(term.strip(), text) for term, text in rows]


def _escaped(text: str) -> str:
    """Return a paragraph of help as Markdown, with flags as code."""
    parts = re.split(r"`+([^`]+)`+|(?<![\w-])(?=--[a-z])", " ".join(text.replace("\b", "").split()))
    for place, part in enumerate(parts):
        if place % 2:
            parts[place] = f"`{part}`" if part else ""
        else:
            part = re.sub(r"([\\*_\[\]|])", r"\\\1", part).replace("<", "&lt;")
            parts[place] = re.sub(r"^--[a-z][\w-]*", r"`\g<0>`", part)
    return "".join(parts)


def _terms(rows: list[tuple[str, str]]) -> list[str]:
    return [f"`{term}`\n:   {_escaped(text)}" for term, text in rows]


def _command_page(name: str, parent: click.Context) -> Iterator[str]:
    command, listed = main.get_command(parent, name), _Help()
    assert command is not None
    context = click.Context(command, parent, name)
    command.format_options(context, listed)
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    yield from (f"# probewise {name}", f"```text\n{usage}\n```")
    yield from map(_escaped, (command.help or "").split("\n\n"))
    for title, rows in listed.sections.items():
        yield from (f"## {title}", *_terms(rows))


def _docstring(text: str | None, heading: str) -> Iterator[str]:
    """Yield a docstring in Google's style as Markdown. ``heading`` is the form of a title."""
    for part in re.split(r"\n\n(?! )", inspect.cleandoc(text or "")):
        title, is_section, body = part.partition(":\n    ")
        if not is_section or "\n" in title:
            yield _escaped(part)
            continue
        body = inspect.cleandoc(f"\n    {body}")
        yield heading.format("Arguments" if title == "Args" else title)
        if title == "Examples":
            yield f"```pycon\n{body}\n```"
        elif title == "Returns":
            yield _escaped(body)
        else:
            yield from _terms(re.findall(r"(?m)^(\S[^:]*): (.*(?:\n .*)*)", body))


def _signature(name: str, function: Any) -> str:
    # The annotations lose their modules, and a default that is no literal becomes an ellipsis.
    text = re.sub(r"\b(?:[a-z_]\w*\.)+(?=[A-Za-z_])", "", str(inspect.signature(function)))
    text = re.sub(r"<[^<>]*>", "...", re.sub(r"\(self(, )?", "(", text)).replace("~", "")
    if len(text) > 80:
        text = re.sub(r"(\(|, )(?=\*|\w+: )", r"\1\n    ", text)
    return f"```python\n{'async ' * inspect.iscoroutinefunction(function)}{name}{text}\n```"


def _members(kind: type) -> Iterator[str]:
    own = [base for base in kind.__mro__ if base.__module__.startswith("probewise")]
    made_by_users = not issubclass(kind, Described | probewise.Search | Exception)
    if made_by_users:
        yield _signature(kind.__name__, kind).replace(" -> None", "")
    if "__init__" in vars(kind) and made_by_users:
        yield from _docstring(vars(kind)["__init__"].__doc__, "**{}**")
    for name in dict.fromkeys(name for base in own for name in vars(base)):
        member = inspect.getattr_static(kind, name)
        if name in _INTERNAL or name[0] == "_":
            continue
        if isinstance(member, property | cached_property):
            yield from (f"## `{name}`", *_docstring(member.__doc__, "**{}**"))
        elif inspect.isfunction(member) and member.__module__.startswith("probewise"):
            yield from (f"## `{name}()`", _signature(name, member))
            yield from _docstring(inspect.getdoc(member), "**{}**")


def _name_page(name: str) -> Iterator[str]:
    value = getattr(probewise, name)
    yield f"# probewise.{name}"
    if isinstance(value, type):
        yield from (*_docstring(inspect.getdoc(value), "**{}**"), *_members(value))
    else:
        yield from (_signature(name, value), *_docstring(value.__doc__, "## {}"))


def _write(folder: str, title: str, listing: Listing, pages: dict[str, Iterator[str]]) -> None:
    """Write the pages, and an index of them."""
    shutil.rmtree(_REFERENCE / folder, ignore_errors=True)
    # Schedule and schedule would be one file on some systems, so classes get a folder.
    paths = {name: f"{'classes/' * name[0].isupper()}{name}.md" for name in pages}
    index = [f"# {title}"]
    for heading, rows in listing.items():
        lines = (f"| [`{name}`]({paths[name]}) | {_escaped(text)} |" for name, text in rows)
        index += [f"## {heading}", "\n".join(["| Name | Summary |", "|---|---|", *lines])]
    for path, parts in ({paths[name]: pages[name] for name in pages} | {"index.md": index}).items():
        (file := _REFERENCE / folder / path).parent.mkdir(parents=True, exist_ok=True)
        file.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def write_reference() -> None:
    """Write docs/reference/commands/ and docs/reference/python/."""
    root, listed = click.Context(main, info_name="probewise", **main.context_settings), _Help()
    main.format_commands(root, listed)
    pages = {name: _command_page(name, root) for name in main.list_commands(root)}
    _write("commands", "All commands", listed.sections, pages)
    names: Listing = defaultdict(list, Functions=[], Classes=[])
    for name in sorted(probewise.__all__):
        value, kind = getattr(probewise, name), "Functions"
        if isinstance(value, type):
            kind = "Errors" if issubclass(value, Exception) else "Classes"
        names[kind].append((name, (inspect.getdoc(value) or "").partition("\n\n")[0]))
    _write("python", "All names", names, {name: _name_page(name) for name in probewise.__all__})


if __name__ == "__main__":
    write_reference()
