"""Whether the exported module, under ``python -I -S``, searches as the library does.

python -m benchmarks.exports DATA_FOLDER
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks import exports_driver
from benchmarks.tasks import load_tasks
from probewise import export
from probewise.datasets.logs.reading import require_prices
from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.pipeline.search.api import learn
from probewise.policies.search.policy import Policy


def scenarios_of(table: ScenarioTable) -> list[dict[str, Any]]:
    """Return the scenarios in the form that the driver reads."""
    contexts = [None] * len(table) if table.context is None else table.context.to_dict("records")
    values = (-table.costs if table.maximize else table.costs).tolist()
    return [
        {"context": context, "cells": dict(zip(table.boxes, zip(*row, strict=True), strict=True))}
        for context, *row in zip(contexts, values, require_prices(table).tolist(), strict=True)
    ]


def differences(policy: Policy, scenarios: list[dict[str, Any]]) -> int:
    """Count the searches whose probes, limits, choices or total differ in the least."""
    with tempfile.TemporaryDirectory() as folder:
        module = export(policy, "python", Path(folder, "exported.py")).path
        command = [sys.executable, "-I", "-S", exports_driver.__file__, str(module)]
        printed = subprocess.check_output(command, input=json.dumps(scenarios), text=True)
    expected = exports_driver.searched(policy.run, scenarios)
    return sum(ours != theirs for ours, theirs in zip(expected, json.loads(printed), strict=True))


def main(folder: Path) -> None:
    print("Default learning. Target: no search differs.")
    print(f"{'Task':12}{'Searches':>9}{'Differ':>8}  Policy")
    for task in load_tasks(folder):
        policy = learn(task.table, give_up_cost=task.give_up_cost, interruptible=task.interruptible)
        count = differences(policy, scenarios_of(task.table))
        traits = ", ".join(sorted(policy.plan.traits))
        print(
            f"{task.name:12}{len(task.table):9,}{count:8}  {policy.learner} ({traits})", flush=True
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
