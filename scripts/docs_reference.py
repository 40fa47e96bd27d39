"""A MkDocs hook that makes a page for each command and each public name of the installed package.

Signatures and docstrings are put together at run time, and the package's folders are mapped by
pyproject.toml, so mkdocstrings cannot read them from the source. It reads an outline instead,
which is written here from the live objects.
"""

import inspect
import re
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from textwrap import indent
from typing import Any

import click
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import probewise
from probewise.pipeline.cli import main
from probewise.policies.common.description import Described

_OUTLINE = Path(__file__).parents[1] / ".cache" / "docs" / "probewise.py"
_MARK = "<!-- generated -->"
# Members that the layers of the package share, and users do not need.
_INTERNAL = {"basis", "from_data", "give_up", "sign", "to_data"}


class _Help(click.HelpFormatter):
    """Collects what ``--help`` lists under each heading."""

    def __init__(self) -> None:
        super().__init__()
        self.sections: dict[str, list[tuple[str, str]]] = {}

    def write_heading(self, heading: str) -> None:
        self.rows = self.sections.setdefault(heading, [])

    def write_dl(self, rows: Any, col_max: int = 0, col_spacing: int = 0) -> None:
        self.rows += [(term.strip(), text) for term, text in rows]


def _escaped(text: str) -> str:
    """Return help as Markdown, with flags as code."""
    text = re.sub(r"([\\`*_\[\]|])", r"\\\1", text).replace("<", "&lt;")
    return re.sub(r"(?<![\w-])--[a-z][\w-]*", r"`\g<0>`", text)


def _command_page(name: str, parent: click.Context) -> str:
    command, listed = main.get_command(parent, name), _Help()
    assert command is not None
    context = click.Context(command, parent, name)
    command.format_options(context, listed)
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    parts = [f"# probewise {name}", f"```text\n{usage}\n```", _escaped(command.help or "")]
    for title, rows in listed.sections.items():
        parts += [f"## {title}", *(f"`{flag}`\n:   {_escaped(text)}" for flag, text in rows)]
    return "\n\n".join(parts)


@cache
def _commands() -> dict[str, list[tuple[str, str]]]:
    listed = _Help()
    main.format_commands(click.Context(main), listed)
    return listed.sections


@cache
def _names() -> dict[str, list[tuple[str, str]]]:
    sections: dict[str, list[tuple[str, str]]] = {"Functions": [], "Classes": [], "Errors": []}
    for name in sorted(probewise.__all__):
        if callable(value := getattr(probewise, name)):
            kind = "Errors" if isinstance(value, type) and issubclass(value, Exception) else None
            kind = kind or ("Classes" if isinstance(value, type) else "Functions")
            summary = (inspect.getdoc(value) or "").partition("\n\n")[0]
            sections[kind].append((name, " ".join(summary.replace("``", "").split())))
    return sections


def _function(name: str, function: Any) -> str:
    # The annotations lose their modules, and a default that is no literal becomes an ellipsis.
    signature = re.sub(r"\b(?:[a-z_]\w*\.)+(?=[A-Za-z_])", "", str(inspect.signature(function)))
    signature = re.sub(r"<[^<>]*>", "...", signature).replace("~", "")
    start = "async def" if inspect.iscoroutinefunction(function) else "def"
    text = function.__doc__ if name == "__init__" else inspect.getdoc(function)
    return f"{start} {name}{signature}:\n    {text or ''!r}\n"


def _members(kind: type) -> Iterator[str]:
    own = [base for base in kind.__mro__ if base.__module__.startswith("probewise")]
    names = dict.fromkeys(name for base in own for name in vars(base))
    made_by_users = not issubclass(kind, Described | probewise.Search)
    for name in names:
        member = inspect.getattr_static(kind, name)
        if name in _INTERNAL or (name[0] == "_" and not (name == "__init__" and made_by_users)):
            continue
        if isinstance(member, property):
            yield "@property\n" + _function(name, member.fget)
        elif isinstance(member, cached_property):
            yield "@property\n" + _function(name, member.func)
        elif inspect.isfunction(member) and member.__module__.startswith("probewise"):
            yield _function(name, member)


def _listed(section: re.Match[str]) -> str:
    """Return attributes as Markdown: mkdocstrings takes "low, high:" for a name and a type."""
    items = re.sub(r"^    (\w[\w, ]*):", r"- **`\1`** –", section[1], flags=re.MULTILINE)
    return "**Attributes:**\n\n" + re.sub(r"\n +", " ", items)


def _outline(name: str) -> str:
    value = getattr(probewise, name)
    if not isinstance(value, type):
        return _function(name, value)
    text = re.sub(r"Attributes:\n((?:    .*\n?)+)", _listed, inspect.getdoc(value) or "")
    body = [repr(text), *_members(value)]
    return f"class {name}:\n" + indent("\n".join(body), "    ") + "\n"


def _listings() -> dict[str, dict[str, list[tuple[str, str]]]]:
    return {"commands": _commands(), "python": _names()}


def _paths(folder: str) -> dict[str, str]:
    # Schedule and schedule would be one file on some systems, so classes get a folder.
    names = [name for rows in _listings()[folder].values() for name, _ in rows]
    return {name: f"{folder}/{'classes/' * name[0].isupper()}{name}.md" for name in names}


@event_priority(100)  # mkdocstrings forgets a folder that is not there when it starts.
def on_config(config: MkDocsConfig) -> None:
    _OUTLINE.parent.mkdir(parents=True, exist_ok=True)
    _OUTLINE.write_text("\n".join(map(_outline, _paths("python"))), encoding="utf-8")
    [reference] = [part["Reference"] for part in config.nav if "Reference" in part]
    for part in reference[:2]:
        [(title, pages)] = part.items()
        pages += [{name: f"reference/{path}"} for name, path in _paths(title.lower()).items()]


def on_files(files: Files, config: MkDocsConfig) -> None:
    root = click.Context(main, info_name="probewise", **main.context_settings)
    pages = {path: _command_page(name, root) for name, path in _paths("commands").items()}
    pages |= {path: f"::: probewise.{name}" for name, path in _paths("python").items()}
    for path, text in pages.items():
        files.append(File.generated(config, f"reference/{path}", content=text))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if _MARK not in markdown:
        return markdown
    paths, lines = _paths(page.file.name), []
    for title, rows in _listings()[page.file.name].items():
        lines += [f"## {title}", "", "| Name | Summary |", "|---|---|"]
        lines += [*(f"| [`{name}`]({paths[name]}) | {_escaped(text)} |" for name, text in rows), ""]
    return markdown.replace(_MARK, "\n".join(lines))
