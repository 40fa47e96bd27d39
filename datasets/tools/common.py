"""What the modules of several tools share: finding and reading files, and making a log of rows."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..formats.files import as_utf8, bytes_of, first_text, is_path, unpacked
from ..formats.records import as_cell, json_values, read_records, within
from ..formats.sheet import Sheet, header_key, listed
from ..options import ReadOptions
from .protocol import ToolLog

PACKED = r"(\.(gz|bz2|xz))?"
JSON_NAME = re.compile(rf"(?i).*\.(nd)?jsonl?{PACKED}")
JSON_HEAD = 1 << 18  # A record may hold a long prompt before the keys that give it away.
XML_HEAD = 1 << 14

ANSWER, SIGNAL, QUESTION = "answer", "logprob", "question"  # The columns for a cascade.

_TABLE_NAME = re.compile(rf"(?i).*\.(parquet|pq|xlsx|csv|tsv|tab|(nd)?jsonl?|arff){PACKED}")
_HIDDEN = re.compile(r"\.(?!\.?__)|__MACOSX")  # lm-eval calls the model ./owl ".__owl".
_MOST_TRIED = 50
_ROLES = ("scenario", "box", "probe_cost", "group", "time")


def own_files(
    path: Path, name: re.Pattern[str], is_own: Callable[[Path], bool], beside: str = ""
) -> list[Path]:
    """Return a file if it is the tool's, or a folder and then the tool's files in it.

    ``beside`` matches the names of what else the tool writes. A folder of plain tables stays one,
    even if a report has strayed into it.
    """
    if not path.is_dir():
        return [path] if is_own(path) else []
    inside = [file for file in _files_in(path) if not re.fullmatch(beside, file.name)]
    tables = [file for file in inside if _TABLE_NAME.fullmatch(file.name)]
    named = [file for file in inside if name.fullmatch(file.name)]
    untried = {*[file for file in tables if name.fullmatch(file.name)][_MOST_TRIED:]}
    if not any(is_own(file) for file in named if file not in untried):
        return []
    own = set(filter(is_own, named))
    level = len(path.parts)  # What is directly inside counts once, however much it holds.
    owned = {file.parts[level] for file in own}
    others = (file for file in tables if file.parts[level] not in owned)
    if len({file.parts[level] for file in others if not _is_document(file)}) >= len(owned):
        return []
    return [path, *(file for file in named if file in own)]


def _is_document(file: Path) -> bool:
    """Whether a file is JSON but no list of rows, as the reports of other tools mostly are."""
    return file.suffix == ".json" and not first_text(file, 64).lstrip().startswith("[")


def _files_in(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not _HIDDEN.match(name))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith((".", "~$")))
        yield from filter(Path.is_file, paths)


class ToolFiles:
    """Reads the files of a tool, and collects notes on what was assumed or left out.

    ``name`` and ``beside`` are as for ``own_files``.

    Attributes:
        paths: The files, without the folders that were given.
        root: The innermost folder that holds everything that was given.
        label: What to call the whole log in a message.
        asked: The names of the columns that the user asked for.
    """

    def __init__(
        self, found: Sequence[Path], name: re.Pattern[str], options: ReadOptions, beside: str = ""
    ) -> None:
        folders = dict.fromkeys(filter(Path.is_dir, found))
        self.paths = [path for path in found if path not in folders]
        homes = {os.path.abspath(p if p in folders else p.parent) for p in found}  # noqa: PTH100
        self.root = Path(os.path.commonpath(list(homes)))
        self.label = str(found[0] if len(found) == 1 else os.path.relpath(self.root))
        self.options, self.asked = options, asked_for(options)
        sides = [Path(side) for side in options.with_role("input").values() if is_path(side)]
        known = {path.absolute() for path in (*self.paths, *sides)}
        others = [
            str(file.relative_to(folder))
            for folder in folders
            for file in _files_in(folder)
            if name.fullmatch(file.name) or _TABLE_NAME.fullmatch(file.name)
            if file.absolute() not in known and not re.fullmatch(beside, file.name)
        ]
        inside = (path for folder in folders for path in sorted(folder.iterdir()))
        links = [path.name for path in inside if path.is_symlink() and path.is_dir()]
        left = {
            f"{counted(len(others), 'file')} of another kind": others,
            "the links to folders, which count only if they are given by name": links,
        }
        self.notes = [f"Left out {what}: {listed(some, 3)}." for what, some in left.items() if some]

    def relative(self, path: Path) -> Path:
        """Return a path from ``root`` on. Links are not followed, since their names count."""
        return Path(os.path.relpath(path, self.root))

    def text(self, path: Path) -> str:
        """Return a file unpacked and decoded."""
        content = unpacked(str(path), bytes_of(path))
        content, assumed = as_utf8(str(path), content, self.options.encoding)
        self.notes += assumed
        return content.decode()

    def records(self, path: Path) -> list[tuple[str, Any]]:
        """Return the JSON values in a file, or in its one list, each with its place."""
        lines, values = json_values(str(path), self.text(path))
        if len(values) == 1 and isinstance(values[0], list):
            return [(f"{path}, record {n}", value) for n, value in enumerate(values[0], start=1)]
        return [(f"{path}, line {line}", value) for line, value in zip(lines, values, strict=True)]

    def document(self, path: Path) -> Any:
        """Return the one JSON value in a file."""
        if len(values := self.records(path)) != 1:
            raise InputError(f"{path} is not one JSON object. Give it as the tool wrote it.")
        return values[0][1]

    def sheet(self, rows: Sequence[Mapping[str, Any]], places: Sequence[str]) -> Sheet:
        """Return rows as a sheet, with the notes so far."""
        sheet = read_records(self.label, rows, places.__getitem__, ())
        return replace(sheet, notes=tuple(dict.fromkeys(self.notes)))


def pairs(value: Any) -> dict[str, Any]:
    """Return settings that are an object, or text such as "a=1,b=2"."""
    return mapping(value) or dict(re.findall(r"([\w.]+)=([^,]*)", str(value)))


def mapping(value: Any) -> dict[str, Any]:
    """Return an object, or an empty one for anything else."""
    return value if isinstance(value, dict) else {}


def sequence(value: Any) -> list[Any]:
    """Return a list, or an empty one for anything else."""
    return value if isinstance(value, list) else []


def joined(*parts: object) -> str:
    """Return a name of several parts, in which 7.0 is 7."""
    return "/".join(map(as_cell, parts))


def require(record: Any, place: str, *names: str) -> None:
    """Refuse a record that lacks a plain value which the tool always writes."""
    for name in names:
        if not isinstance(within(record, name), str | int | float):
            raise InputError(f"{place} has no {name!r}. Correct it, or remove it.")


def asked_for(options: ReadOptions) -> list[str]:
    """Return the names that the user gave to columns, with the parts of those that are joined."""
    names = [*options.named_columns().values(), *options.context_columns]
    names += [*options.seen_columns(), *options.text_columns]
    return list(dict.fromkeys(str(part) for name in names for part in (name, *name.split("/"))))


def cells_of(record: Mapping[str, Any], asked: Sequence[str]) -> dict[str, Any]:
    """Return a record's plain values, and the nested ones that were asked for by dotted names."""
    found = {**record, **{name: within(record, name) for name in asked if "." in name}}
    return {key: value for key, value in found.items() if isinstance(value, str | int | float)}


def pass_or_fail(
    sheet: Sheet,
    origins: Mapping[str, str],
    options: ReadOptions,
    verdict: str,
    words: str | None = None,
    graded: bool = False,
    defaults: Mapping[str, Any] | None = None,
) -> ToolLog:
    """Return a long log whose columns are named after their roles, beside the tool's own.

    Args:
        sheet: The rows.
        origins: As in ``ToolLog``.
        options: The user's.
        verdict: The column that is true for a success.
        words: The tool's own verdicts, among which ``--success-value`` chooses.
        graded: A cost column is a finer verdict, so it takes the place of this one.
        defaults: Further options, such as those that name the answers of a cascade.
    """
    if not len(sheet):
        raise InputError(" ".join([f"{sheet.label} holds no results.", *sheet.notes]))
    has_values = bool(options.successes)
    chosen: dict[str, Any] = {"success_column": (words or verdict) if has_values else verdict}
    if options.reference_box is not None:
        chosen, origins = {}, {role: text for role, text in origins.items() if role != "success"}
    elif graded and options.cost_column and not (has_values or options.success_column):
        note = (
            "With --cost-column, a wrong answer has its cost like any other. To count it as a "
            f"failed probe, add --success-column {verdict}."
        )
        sheet, chosen = sheet if options.hiding else sheet.noting(note), {}
        origins = {role: origin for role, origin in origins.items() if role != "success"}
    elif not has_values:
        header = sheet.find(options.success_column or verdict)
        found = sheet.column(header).unique().to_pylist() if header else []
        chosen["success_value"] = "C" if "C" in found else True
        if not (options.success_column or any(found)):
            raise InputError(
                f"{sheet.label} has no success to learn from, that is, {origins['success']}. Give "
                "a longer log, or say what to look for with --success-column and --success-value."
            )
    if options.cells == "runtimes" and not options.cost_column:
        chosen["cost_column"] = "probe_cost"  # So that --cutoff can be tighter than the tool's.
    # The tool's other columns play a role only when they are named, whatever they are called.
    chosen |= defaults or {}
    named = *asked_for(options), *asked_for(ReadOptions(**defaults or {}))
    taken = {header_key(name) for name in (*_ROLES, *named)}
    spare = [header for header in sheet.headers if header_key(header) not in taken]
    usual = ReadOptions(**chosen, layout="long", ignore_columns=spare)
    has = {role: text for role, text in origins.items() if role in ("success", *sheet.headers)}
    passed_on = {ANSWER, SIGNAL, QUESTION}.difference(named)
    return ToolLog(sheet, {role: has[role] for role in has if role not in passed_on}, usual)
