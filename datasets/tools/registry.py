"""The tools whose output is known, and which of them wrote a log."""

from contextlib import suppress
from pathlib import Path

from ...policies.common.errors import InputError
from ..formats.sources import files_of, paths_of
from ..options import DEFAULTS, Data
from . import aslib, benchexec, inspect_ai, junit, lm_eval, promptfoo
from .protocol import Tool

# The first that knows a path reads it.
TOOLS: list[Tool] = [aslib, benchexec, junit, lm_eval, inspect_ai, promptfoo]


def recognise(data: Data) -> tuple[Tool, list[Path]] | None:
    """Return the tool that wrote ``data``, and its files; or None for a plain table."""
    paths = paths_of(data)
    for tool in TOOLS:
        found = {path: _files(tool, path) for path in paths}
        if any(found.values()):
            if others := [path for path in paths if not found[path]]:
                raise InputError(
                    f"{others[0]} is not in the format of {tool.NAME}, unlike the rest of the "
                    "log. Leave it out."
                )
            return tool, list(dict.fromkeys(file for own in found.values() for file in own))
    return None


def _files(tool: Tool, path: Path) -> list[Path]:
    with suppress(OSError):  # Reading it as a table will say what is wrong.
        if path.is_file() or path.is_dir():  # A pipe can be read only once.
            return tool.files(path)
    return []


def files_read(data: Data) -> list[Path]:
    """Return the files that make up a log or a table."""
    if known := recognise(data):
        return [path for path in known[1] if not path.is_dir()]
    return [file.path for file in files_of(data, DEFAULTS)]
