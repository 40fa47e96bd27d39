"""A history of builds as ``go test -json`` writes them. A subtest is part of its test."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar

from ...policies.common.errors import InputError
from ..formats.columns import as_cell
from ..formats.records import json_values
from .builds import ERROR, FAILURE, PASSED, SKIPPED, History, moment
from .tool import PACKED, require, sequence

_ACTION = r'[{,]\s*"Action"\s*:\s*"(start|run|output|pass|fail|skip|build-output)"'
# Older versions report a package that does not compile in plain text.
_UNBUILT = re.compile(r"(?m)^FAIL\t([\w./~+-]+) \[(build|setup) failed\]")
# Text that is no part of JSON, up to any event on its line: from stderr, or the times of a CI log.
_TEXT = re.compile(r'(?m)^(?![ \t]*([{}]|"\w+"\s*:|[][]\s*(\{|$))).+?(?=\{"(Time|Action)"|$)')
_ENDS = {"pass": PASSED, "fail": FAILURE, "skip": SKIPPED}


class GoTest(History):
    """Reads the events, in which a package is a suite and a class."""

    NAME = "go test -json"
    FILE_NAME = re.compile(rf"(?i)(.*)\.((nd)?jsonl?|log|out|txt){PACKED}")
    SIGNS = (('"Action"', _ACTION, r'[{,]\s*"(Package|ImportPath)"\s*:'),)  # The quickest first.
    ORIGINS: ClassVar = {**History.ORIGINS, "box": "Package/Test", "probe_cost": "Elapsed"}

    def add_file(self, file: Path, build: int) -> None:
        text = _TEXT.sub("", _UNBUILT.sub(r'{"Action": "fail", "Package": "\1"}', self.text(file)))
        packages: dict[str, list[tuple[int, Any]]] = defaultdict(list)
        for line, value in zip(*json_values(str(file), text), strict=True):
            for event in sequence(value) or [value]:
                require(event, f"{file}, line {line}", "Action")
                if not isinstance(event.get("Elapsed") or 0, int | float):
                    raise InputError(f"{file}, line {line}: 'Elapsed' is not a number. Correct it.")
                if event["Action"] != "output":
                    packages[str(event.get("Package") or "")].append((line, event))
        for package, events in packages.items():
            suite = self.add_suite(package, file, build, events[0][1].get("Time"))
            lines, outcomes = dict[str, int](), defaultdict[str, int](int)
            # A test's Elapsed leaves out the subtests that ran in parallel.
            own, parallel = defaultdict[str, float](float), defaultdict[str, float](float)
            for line, name, outcome, seconds in _results(events):
                if "/" in name:
                    parallel[name.partition("/")[0]] += seconds
                else:
                    lines[name], outcomes[name] = line, max(outcomes[name], outcome)
                    own[name] += seconds
            for name, line in lines.items():
                time = as_cell(max(own[name], parallel[name]))
                self.add((package, name), suite, line, outcomes[name], time)


def _results(events: Sequence[tuple[int, Any]]) -> Iterator[tuple[int, str, int, float]]:
    """Yield the line, name, outcome and seconds of a package's tests and parallel subtests."""
    running: dict[str, datetime | None] = {}
    parallel, has_failed = set(), False
    for line, event in events:
        action, name = event["Action"], str(event.get("Test") or "")
        seconds = event.get("Elapsed") or 0
        if action in ("run", "cont") and "/" not in name and not name.startswith("Benchmark"):
            running[name] = moment(event.get("Time"))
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
            ended = moment(event.get("Time"))
            for name, began in (running or {"": None}).items():
                took = (ended - began).total_seconds() if began and ended else seconds
                yield line, name, ERROR, max(took, 0)
