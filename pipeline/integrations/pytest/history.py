"""The history of a test suite: a memory in which a failure is the answer that is sought."""

import math
from functools import cache
from pathlib import Path

from ....policies.common.credentials import masked
from ....policies.common.errors import InputError
from ....policies.search.memory.memory import BoxStatistics, Memory

# A test that is first seen to pass was no suspect, so its rates start low.
_SOUND = BoxStatistics(quick=0.1, middling=0.05, slow=0.05)
_FORGOTTEN_AFTER = 180 * 86_400


def name_of(node: str) -> str:
    """Return a test's name as probewise reads it from pytest's JUnit report."""
    address, bracket, parameters = node.partition("[")
    owner, _, last = address.rpartition("::")
    last = last if owner else _dotted(last)  # A whole file may be one test.
    return f"{_dotted(owner)}/{last}{bracket}{parameters and masked(parameters)}"


@cache  # Many tests share a file and a class.
def _dotted(address: str) -> str:
    path, *classes = address.split("::")
    return ".".join([path.removesuffix(".py").replace("/", "."), *classes])


def record(memory: Memory, runs: dict[str, tuple[bool, float]], time: float) -> None:
    """Note whether each test failed, and its seconds. Forget those that have long not run."""
    notes = memory._notes
    for name, (failed, seconds) in runs.items():
        notes[name] = notes.get(name, _SOUND).after(0.0 if failed else math.inf, seconds, time)
    for name in [name for name, note in notes.items() if note.seen < time - _FORGOTTEN_AFTER]:
        del notes[name]


def from_reports(folder: Path, time: float) -> Memory:
    """Return the history in a folder with a JUnit file, or a folder of them, for each build."""
    from ....datasets.options import ReadOptions
    from ....datasets.tools.junit import JUnit  # It loads pandas.

    if not (reports := JUnit.files(folder)):
        raise InputError(f"{folder} holds no JUnit report. Correct --probewise-junit.")
    sheet, memory = JUnit(reports, ReadOptions()).sheet(), Memory()
    columns = (
        sheet.column(key).to_pylist() if key in sheet.headers else [None] * len(sheet)
        for key in ("time", "scenario", "box", "outcome", "failed", "duration")
    )
    builds: dict[tuple[object, str], dict[str, tuple[bool, float]]] = {}
    for began, build, test, outcome, failed, seconds in zip(*columns, strict=True):
        if outcome != "skipped":
            builds.setdefault((began, build), {})[masked(test)] = failed, seconds or 0.0
    for build in sorted(builds):
        record(memory, builds[build], time)
    return memory
