"""The real search tasks of a data folder, as ``tasks/tasks.json`` lists them."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from probewise.datasets.logs import read_log
from probewise.datasets.options import ReadOptions
from probewise.datasets.table import ScenarioTable


@dataclass(frozen=True)
class Task:
    """A log, with its context if it has one, and the terms of its searches."""

    name: str
    table: ScenarioTable
    give_up_cost: float
    interruptible: bool


def load_tasks(folder: Path) -> Iterator[Task]:
    """Read the tasks one by one."""
    folder /= "tasks"
    for name, terms in json.loads((folder / "tasks.json").read_text()).items():
        options = ReadOptions(context=terms["context"] and folder / terms["context"])
        table = read_log(folder / f"{name}.parquet", options)
        yield Task(name, table, terms["give_up_cost"], terms["interruptible"])
