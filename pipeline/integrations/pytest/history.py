"""The history of a test suite: a memory in which a failure is the answer that is sought."""

import math
import warnings
from pathlib import Path

from ....policies.common.errors import DataWarning, InputError
from ....policies.search.memory.memory import Memory
from ....policies.search.memory.notes import Note

# A test that is first seen to pass was no suspect, so its rates start low.
_SOUND = Note(quick=0.1, middling=0.05, slow=0.05)
_FORGOTTEN_AFTER = 180 * 86_400


def name_of(node: str) -> str:
    """Return a test's name as probewise reads it from pytest's JUnit report."""
    address, bracket, parameters = node.partition("[")
    path, *inner = address.split("::")
    *owner, last = path.removesuffix(".py").replace("/", "."), *inner
    return f"{'.'.join(owner)}/{last}{bracket}{parameters}"


def record(memory: Memory, runs: dict[str, tuple[bool, float]], time: float) -> None:
    """Note whether each test failed, and its seconds. Forget those that have long not run."""
    notes = memory._notes
    for name, (failed, seconds) in runs.items():
        notes[name] = notes.get(name, _SOUND).after(0.0 if failed else math.inf, seconds, time)
    for name in [name for name, note in notes.items() if note.seen < time - _FORGOTTEN_AFTER]:
        del notes[name]


def from_reports(folder: Path, time: float) -> Memory:
    """Return the history in a folder with a JUnit file, or a folder of them, for each build."""
    import numpy as np

    from ....datasets.logs.reading import read_log  # It loads pandas.
    from ....datasets.options import ReadOptions
    from ....datasets.tools import junit

    if not junit.files(folder):
        raise InputError(f"{folder} holds no JUnit report. Correct --probewise-junit.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        table = read_log(folder, ReadOptions(missing="absent"))
    memory, shape = Memory(), table.costs.shape
    ran = np.ones(shape, bool) if table.absent is None else ~table.absent
    seconds = np.zeros(shape) if table.prices is None else table.prices
    for build in range(len(table)) if table.times is None else np.argsort(table.times):
        cells = zip(
            table.boxes, table.costs[build], seconds[build].tolist(), ran[build], strict=True
        )
        record(memory, {box: (bool(cost == 0), s) for box, cost, s, on in cells if on}, time)
    return memory
