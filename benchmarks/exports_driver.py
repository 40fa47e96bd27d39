"""Searches scenarios with an exported module, on the standard library alone.

python -I -S exports_driver.py MODULE < scenarios.json
"""

import importlib.util
import json
import sys
from collections.abc import Callable
from typing import Any


def searched(run: Callable[..., Any], scenarios: list[dict[str, Any]]) -> list[Any]:
    """Return the probes, the choices and the total of one search a scenario.

    A scenario has a ``context``, and for each box in ``cells`` a cost and a price.
    """
    results = []
    for seed, scenario in enumerate(scenarios):

        def answer(probe: Any, cells: Any = scenario["cells"]) -> tuple[float | None, float]:
            cost, price = cells[probe.box]
            cut_off = probe.limit is not None and price > probe.limit
            return (None, probe.limit) if cut_off else (cost, price)

        search = run(answer, scenario["context"], seed)
        probes = [[probe.box, probe.limit] for probe in search.probes]
        results.append([probes, search.choices, search.total])
    return results


def _load(path: str) -> Any:
    spec = importlib.util.spec_from_file_location("exported", path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


if __name__ == "__main__":
    json.dump(searched(_load(sys.argv[1]).run, json.load(sys.stdin)), sys.stdout)
