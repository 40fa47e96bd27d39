"""``--context-command``: a program that describes an input."""

import json
import tempfile
from collections.abc import Iterator
from typing import Any

from .boxes import Command
from .processes import Processes, ProcessResult

FLAG = "--context-command"
NO_OBJECT = "it printed no JSON object"


def run_for_context(
    processes: Processes, command: Command, given: str, limit: float | None
) -> tuple[dict[str, Any], ProcessResult]:
    """Return the context that a command prints, and how it ended. If it fails there is none."""
    with tempfile.TemporaryFile() as output:
        ending = processes.run(command.on(given), limit, output, codes=(0,))
        if not ending.succeeded:
            return {}, ending
        output.seek(0)
        try:
            return dict(_columns({**json.load(output)})), ending
        except (ValueError, TypeError, RecursionError):
            return {}, ending._replace(succeeded=False, ended=NO_OBJECT)


def _columns(values: dict[str, Any] | list[Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Name each value by its path, such as graph.nodes or vector.0."""
    for key, value in values.items() if isinstance(values, dict) else enumerate(values):
        if isinstance(value, dict | list):
            yield from _columns(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
