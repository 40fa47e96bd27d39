"""The base of every tool's reader: finding and reading files, and making a log of rows."""

import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..formats.columns import as_cell
from ..formats.content import as_utf8, bytes_of, first_text, unpacked
from ..formats.files import is_path
from ..formats.records import json_values, within
from ..formats.sheet import Sheet, header_key, listed
from ..keyed import SideTable
from ..options import DEFAULTS, ReadOptions

PACKED = r"(\.(gz|bz2|xz))?"
JSON_HEAD = 1 << 18  # A record may hold a long prompt before the keys that give it away.
XML_HEAD = 1 << 14

_TABLE_NAME = re.compile(rf"(?i).*\.(parquet|pq|xlsx|csv|tsv|tab|(nd)?jsonl?|arff){PACKED}")
_HIDDEN = re.compile(r"\.(?!\.?__)|__MACOSX")  # lm-eval calls the model ./owl ".__owl".
_MOST_TRIED = 50  # Of a folder's tables, before it is taken to hold only plain ones.
_ROLES = ("scenario", "box", "probe_cost", "group", "time")


@dataclass(frozen=True, eq=False)
class ToolLog:
    """A tool's output as a table, which is then read and checked like any other log.

    Attributes:
        sheet: Long or wide. Its ``line`` names places in the tool's files, and its ``notes``
            become warnings. ``formats.records.read_records`` makes one from rows.
        origins: For each role, such as "cost", what it was taken from, in a few words.
        defaults: What a user would otherwise have to say: ``box_column``, ``repeats`` and so on.
        applied: The options that the tool has carried out itself.
        context: Reads a table by scenario. It is called only if that is wanted.
        step_prices: Reads the prices of that context, for ``--context-cost logged``.
    """

    sheet: Sheet
    origins: Mapping[str, str]
    defaults: ReadOptions = DEFAULTS
    applied: Collection[str] = ()
    context: Callable[[], Sheet | None] = lambda: None
    step_prices: Callable[[], SideTable | None] = lambda: None

    def completed(self, options: ReadOptions) -> ReadOptions:
        """Return the options for the sheet. The user's beat the defaults, and lists add up."""
        given = {n: getattr(options, n) for n in options.changed() if n not in self.applied}
        for name, value in given.items():
            if isinstance(usual := getattr(self.defaults, name), tuple):
                given[name] = (*usual, *value)
        return replace(self.defaults, **given)


class Tool:
    """The reader of what one program writes. An instance reads one log.

    Attributes:
        NAME: What users call the program.
        FILE_NAME: Matches the names that its files have in a folder.
        BESIDE: Matches the names of what else it writes there.
        SIGNS: Sets of patterns. The beginning of one of its files has all those of some set.
        ORIGINS: As in ``ToolLog``. An instance may change its copy, ``origins``.
        VERDICT: The column that is true for a success.
        WORDS: The column of the tool's own verdicts, among which ``--success-value`` chooses.
        paths: The files, without the ``folders`` that were given.
        root: The innermost folder that holds everything that was given.
        label: What to call the whole log in a message.
        notes: What was assumed or left out so far.
        defaults: The options that the reader has chosen so far.
    """

    NAME: ClassVar[str]
    FILE_NAME = re.compile(rf"(?i).*\.(nd)?jsonl?{PACKED}")
    BESIDE = ""
    SIGNS: Sequence[Sequence[str]] = ()
    ORIGINS: ClassVar[Mapping[str, str]] = {}
    VERDICT = "correct"
    WORDS = ""

    @classmethod
    def wrote(cls, file: Path) -> bool:
        """Whether a file is the tool's. Every log is shown to every tool, so this must be quick."""
        head = first_text(file, JSON_HEAD)
        return any(all(re.search(sign, head) for sign in signs) for signs in cls.SIGNS)

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        """Return a file if it is the tool's, or a folder and then the tool's files in it.

        A folder of plain tables stays one, even if a report has strayed into it.
        """
        if not path.is_dir():
            return [path] if cls.wrote(path) else []
        inside = list(cls._files_in(path))
        tables = [file for file in inside if _TABLE_NAME.fullmatch(file.name)]
        named = [file for file in inside if cls.FILE_NAME.fullmatch(file.name)]
        untried = sorted({*tables}.intersection(named))[_MOST_TRIED:]
        if not any(map(cls.wrote, {*named}.difference(untried))):
            return []
        own = list(filter(cls.wrote, named))
        level = len(path.parts)  # What is directly inside counts once, however much it holds.
        owned = {file.parts[level] for file in own}
        others = (file for file in tables if file.parts[level] not in owned)
        plain = {file.parts[level] for file in others if not _is_document(file)}
        return [path, *own] if len(owned) > len(plain) else []

    @classmethod
    def _files_in(cls, folder: Path) -> Iterator[Path]:
        """Yield the files at any depth that are named like the tool's, or like tables."""
        for parent, folders, names in os.walk(folder):
            folders[:] = sorted(name for name in folders if not _HIDDEN.match(name))
            for name in sorted(names):
                is_named = cls.FILE_NAME.fullmatch(name) or _TABLE_NAME.fullmatch(name)
                is_wanted = not (name.startswith((".", "~$")) or re.fullmatch(cls.BESIDE, name))
                if is_named and is_wanted and Path(parent, name).is_file():
                    yield Path(parent, name)

    def __init__(self, found: Sequence[Path], options: ReadOptions) -> None:
        self.folders = dict.fromkeys(filter(Path.is_dir, found))
        self.paths = [path for path in found if path not in self.folders]
        homes = {path if path in self.folders else path.parent for path in found}
        self.root = Path(os.path.commonpath(list(map(os.path.abspath, homes))))
        self.label = str(found[0] if len(found) == 1 else os.path.relpath(self.root))
        self.options, self.origins = options, dict(self.ORIGINS)
        self.notes, self.defaults = list(self._left_out()), dict[str, Any]()

    def _left_out(self) -> Iterator[str]:
        """Name what the given folders hold beside the tool's files and the user's side tables."""
        sides = [Path(side) for side in self.options.with_role("input").values() if is_path(side)]
        known = {path.absolute() for path in (*self.paths, *sides)}
        others, links = list[str](), list[str]()
        for folder in self.folders:
            unread = (file for file in self._files_in(folder) if file.absolute() not in known)
            others += (str(file.relative_to(folder)) for file in unread)
            links += sorted(p.name for p in folder.iterdir() if p.is_symlink() and p.is_dir())
        if others:
            yield f"Left out {counted(len(others), 'file')} of another kind: {listed(others, 3)}."
        if links:
            what = "the links to folders, which count only if they are given by name"
            yield f"Left out {what}: {listed(links, 3)}."

    def read(self) -> ToolLog:
        """Read the files as one log."""
        raise NotImplementedError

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

    def log_of(self, sheet: Sheet) -> ToolLog:
        """Return a long log whose columns are named after their roles, beside the tool's own."""
        if not len(sheet):
            raise InputError(" ".join([f"{sheet.label} holds no results.", *self.notes]))
        options = self.options
        named = *asked_for(options), *asked_for(ReadOptions(**self.defaults))
        taken = {header_key(name) for name in (*_ROLES, *named)}
        # The tool's other columns play a role only when they are named, whatever they are called.
        spare = [header for header in sheet.headers if header_key(header) not in taken]
        used = {*sheet.headers}.difference(spare)
        if "success" in self.origins and options.reference_box is None:
            used.add("success")
            self.defaults = self._verdict(sheet) | self.defaults
        if options.cells == "runtimes" and not options.cost_column:
            self.defaults["cost_column"] = "probe_cost"  # --cutoff may be tighter than the tool's.
        return ToolLog(
            replace(sheet, notes=tuple(dict.fromkeys(self.notes))),
            {role: origin for role, origin in self.origins.items() if role in used},
            ReadOptions(**self.defaults, layout="long", ignore_columns=spare),
        )

    def _verdict(self, sheet: Sheet) -> dict[str, Any]:
        """Return the options that say what a success is."""
        if self.options.successes:
            return {"success_column": self.WORDS or self.VERDICT}
        header = sheet.find(self.options.success_column or self.VERDICT)
        found = sheet.column(header).unique().to_pylist() if header else []
        if not (self.options.success_column or any(found)):
            raise InputError(
                f"{sheet.label} has no success to learn from, that is, {self.origins['success']}. "
                "Give a longer log, or say what to look for with --success-column and "
                "--success-value."
            )
        return {"success_column": self.VERDICT, "success_value": "C" if "C" in found else True}


def _is_document(file: Path) -> bool:
    """Whether a file is JSON but no list of rows, as the reports of other tools mostly are."""
    return file.suffix == ".json" and not first_text(file, 64).lstrip().startswith("[")


def asked_for(options: ReadOptions) -> list[str]:
    """Return the names that options give to columns, with the parts of those that are joined."""
    names = [*options.named_columns().values(), *options.context_columns]
    names += [*options.seen_columns(), *options.text_columns]
    return list(dict.fromkeys(str(part) for name in names for part in (name, *name.split("/"))))


def mapping(value: Any, path: str = "") -> dict[str, Any]:
    """Return the object at a dotted path in a JSON value, or an empty one if there is none."""
    return found if isinstance(found := within(value, path), dict) else {}


def sequence(value: Any, path: str = "") -> list[Any]:
    """Return the list at a dotted path in a JSON value, or an empty one if there is none."""
    return found if isinstance(found := within(value, path), list) else []


def joined(*parts: object) -> str:
    """Return a name of several parts, less the blank ones. In it, 7.0 is 7."""
    return "/".join(as_cell(part) for part in parts if part != "")


def require(record: Any, place: object, *names: str) -> None:
    """Refuse a record that lacks a plain value which the tool always writes."""
    for name in names:
        if not isinstance(within(record, name), str | int | float):
            raise InputError(f"{place} has no {name!r}. Correct it, or remove it.")
