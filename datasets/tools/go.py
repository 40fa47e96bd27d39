"""A history of builds as ``go test -json`` writes them. A subtest is part of its test."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from ...policies.common.errors import InputError
from ..formats.files import first_text
from ..formats.records import as_cell, json_values
from ..options import ReadOptions
from . import builds, common
from .protocol import ToolLog

NAME = "go test -json"
_FILE_NAME = re.compile(rf"(?i)(.*)\.((nd)?jsonl?|log|out|txt){common.PACKED}")
_SIGNS = (
    r'"Action"\s*:\s*"(start|run|output|pass|fail|skip|build-output)"',
    r'"(Package|ImportPath)"\s*:',
)
# Older versions report a package that does not compile in plain text.
_UNBUILT = re.compile(r"(?m)^FAIL\t([\w./~+-]+) \[(build|setup) failed\]")
# Text that is no part of JSON, up to any event on its line: from stderr, or the times of a CI log.
_TEXT = re.compile(r'(?m)^(?![ \t]*([{}]|"\w+"\s*:|[][]\s*(\{|$))).+?(?=\{"(Time|Action)"|$)')
_ENDS = {"pass": builds.PASSED, "fail": builds.FAILURE, "skip": builds.SKIPPED}
_ORIGINS = builds.ORIGINS | {"box": "Package/Test", "probe_cost": "Elapsed"}


def files(path: Path) -> list[Path]:
    """Return the files of events, at any depth."""
    return common.own_files(path, _FILE_NAME, _has_events)


def _has_events(path: Path) -> bool:
    head = first_text(path, common.JSON_HEAD)
    return '"Action"' in head and all(re.search(rf"[{{,]\s*{sign}", head) for sign in _SIGNS)


def read(found: Sequence[Path], options: ReadOptions) -> ToolLog:
    """Read a row for each build and test. A failure is what a search looks for."""
    sheet = builds.sheet_of(found, _FILE_NAME, options, _add)
    return common.pass_or_fail(sheet, _ORIGINS, options, "failed", "outcome")


@dataclass
class _TestRuns:
    """All runs of a test in one file. ``Elapsed`` leaves out the subtests that ran in parallel."""

    line: int = 0
    outcome: int = builds.SKIPPED
    seconds: float = 0.0
    parallel_seconds: float = 0.0


def _add(history: builds.BuildHistory, file: Path, build: int) -> None:
    text = _TEXT.sub("", _UNBUILT.sub(r'{"Action": "fail", "Package": "\1"}', history.text(file)))
    packages: dict[str, list[tuple[int, Any]]] = defaultdict(list)
    for line, value in zip(*json_values(str(file), text), strict=True):
        for event in common.sequence(value) or [value]:
            common.require(event, f"{file}, line {line}", "Action")
            if not isinstance(event.get("Elapsed") or 0, int | float):
                raise InputError(f"{file}, line {line}: 'Elapsed' is not a number. Correct it.")
            if event["Action"] != "output":
                packages[str(event.get("Package") or "")].append((line, event))
    for package, events in packages.items():
        suite = history.add_suite(package, file, build, builds.moment(events[0][1].get("Time")))
        tests: dict[str, _TestRuns] = defaultdict(_TestRuns)
        for line, name, outcome, seconds in _results(events):
            test = tests[name.partition("/")[0]]
            if "/" in name:
                test.parallel_seconds += seconds
            else:
                test.line, test.outcome = line, max(test.outcome, outcome)
                test.seconds += seconds
        for name, test in tests.items():
            if test.line:
                time = as_cell(float(max(test.seconds, test.parallel_seconds)))
                history.add((package, name), suite, test.line, test.outcome, time)


def _results(events: Sequence[tuple[int, Any]]) -> Iterator[tuple[int, str, int, float]]:
    """Yield the line, name, outcome and seconds of a package's tests and parallel subtests."""
    running: dict[str, datetime | None] = {}
    parallel, has_failed = set(), False
    for line, event in events:
        action, name = event["Action"], str(event.get("Test") or "")
        seconds = event.get("Elapsed") or 0
        if action in ("run", "cont") and "/" not in name and not name.startswith("Benchmark"):
            running[name] = builds.moment(event.get("Time"))
        elif action == "pause":
            running.pop(name, None)
            parallel.add(name)
        elif action in _ENDS and name:
            running.pop(name, None)
            has_failed |= action == "fail" and "/" not in name
            if "/" not in name or name in parallel:
                yield line, name, _ENDS[action], seconds
        elif action == "fail" and not has_failed:
            # After a time-out or an exit, the tests under way have no end. With none, as when it
            # does not compile, the package has failed as a whole.
            ended = builds.moment(event.get("Time"))
            for name, began in (running or {"": None}).items():
                took = (ended - began).total_seconds() if began and ended else seconds
                yield line, name, builds.ERROR, max(took, 0)
