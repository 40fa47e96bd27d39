"""Whether the exported module, under ``python -I -S``, searches as the library does.

python -m benchmarks.exports DATA_FOLDER [--graph]

With --graph: whether examples/graph/interpreter.mjs does so, with the graph of a portable policy.
"""

import json
import math
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import exports_driver
from benchmarks.tasks import load_tasks
from probewise import export
from probewise.datasets.logs.reading import require_prices
from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.pipeline.search.exports.graph.files import trace_of
from probewise.policies.common.files import to_json
from probewise.policies.search.policy import Policy
from probewise.policies.search.running import Probe

CHECK = Path(__file__).parents[1] / "examples" / "graph" / "check.mjs"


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


def graph_differences(policy: Policy, table: ScenarioTable) -> int:
    """Count the searches that the interpreter in JavaScript, under Node, makes otherwise."""

    def show(cells: dict[str, Any], probe: Probe) -> dict[str, Any]:
        cost, price = cells[probe.box]
        if probe.limit is not None and price > probe.limit:
            return {"cost": None, "price": probe.limit}
        return {"cost": cost if math.isfinite(cost) else None, "price": price}

    traces = [
        trace_of(policy, partial(show, each["cells"]), each["context"] or {}, seed)
        for seed, each in enumerate(scenarios_of(table))
    ]
    with tempfile.TemporaryDirectory() as folder:
        graph = export(policy, "graph", Path(folder, "graph.json")).path
        (logged := Path(folder, "logged.json")).write_text(to_json({"traces": traces}, None))
        done = subprocess.run(["node", CHECK, graph, logged], stdout=subprocess.PIPE, text=True)
    return int(done.stdout.split()[0])


def main(folder: Path, portable: bool) -> None:
    print(f"{'Portable' if portable else 'Default'} learning. Target: no search differs.")
    print(f"{'Task':12}{'Searches':>9}{'Differ':>8}  Policy")
    for task in load_tasks(folder):
        policy, table = task.learn(portable=portable), task.table
        count = (
            graph_differences(policy, table)
            if portable
            else differences(policy, scenarios_of(table))
        )
        traits = ", ".join(sorted(policy.plan.traits))
        print(f"{task.name:12}{len(table):9,}{count:8}  {policy.learner} ({traits})", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--graph" in sys.argv[2:])
