"""The tools whose output is known, and which of them wrote a log."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...policies.common.errors import InputError
from ..cells.roles import wanted_by
from ..formats.content import first_text
from ..formats.files import files_of, paths_of
from ..loading import peek
from ..options import DEFAULTS, Data, ReadOptions
from .aslib import Aslib
from .benchexec import BenchExec
from .go import GoTest
from .helm import Helm
from .inspect_ai import Inspect
from .junit import JUnit
from .lm_eval import LmEval
from .promptfoo import Promptfoo
from .tool import JSON_HEAD, Tool, ToolLog

# The first that knows a path reads it.
TOOLS: list[type[Tool]] = [Aslib, BenchExec, JUnit, Helm, LmEval, Inspect, Promptfoo, GoTest]
EVALUATIONS = [tool.NAME for tool in (Helm, LmEval, Inspect, Promptfoo)]


@dataclass(frozen=True)
class RecognisedTool:
    """A tool's files, and the given paths that hold none of them."""

    tool: type[Tool]
    files: list[Path]
    strays: list[Path]

    def read(self, options: ReadOptions) -> ToolLog:
        """Read the files as the tool wrote them."""
        if self.strays:
            raise InputError(
                f"{self.strays[0]} is not in the format of {self.tool.NAME}, unlike the rest of "
                "the log. Leave it out."
            )
        return self.tool(self.files, options).read()

    def may_be_plain(self, data: Data, options: ReadOptions) -> bool:
        """Whether the flags or the headers describe a plain table, which then comes first.

        That is a log beside the tool's files, or those files with all their columns named.
        """
        if self.tool is Aslib:  # Its tables mean little without their description.
            return False
        if options.layout == "wide" or options.skip_rows is not None:
            return True
        with suppress(InputError, OSError):
            first = files_of(data, options)[0]
            is_own = first.path in map(Path.absolute, self.files)
            is_named = options.scenario_column or first.partition or not is_own
            if not (is_named or "scenario" in first_text(first.path, JSON_HEAD).lower()):
                return False  # Which spares reading it twice.
            sheet = peek(first, wanted_by(options), options)
            if sheet.metadata.stored or not sheet.find(options.scenario_column or "scenario"):
                return False
            return not is_own or bool(sheet.find(options.box_column or "box") and not sheet.sources)
        return False


def recognise(data: Data) -> RecognisedTool | None:
    """Return the tool that wrote ``data``, with its files; or None for a plain table."""
    paths = paths_of(data)
    for tool in TOOLS:
        found = {path: _files(tool, path) for path in paths}
        if any(found.values()):
            files = list(dict.fromkeys(file for own in found.values() for file in own))
            return RecognisedTool(tool, files, [path for path in paths if not found[path]])
    return None


def _files(tool: type[Tool], path: Path) -> list[Path]:
    with suppress(OSError):  # Reading it as a table will say what is wrong.
        if path.is_file() or path.is_dir():  # A pipe can be read only once.
            return tool.files(path)
    return []


def files_read(data: Data) -> list[Path]:
    """Return the files that make up a log or a table."""
    known = recognise(data)
    files = [path for path in known.files if not path.is_dir()] if known else []
    if known is None or known.may_be_plain(data, DEFAULTS):
        files += [file.path for file in files_of(data, DEFAULTS)]
    return files
