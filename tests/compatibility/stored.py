"""What each kind of stored file does once it is opened, as plain data."""

import asyncio
import json
import math
from pathlib import Path

import pandas as pd

import probewise
from tests.compatibility import uses

RECORD = uses.SAMPLES / "behaviour.json"
METRIC = ("k-median", "mst", "steiner", "tsp")


def policy(path):
    loaded = probewise.load_policy(path)
    later = pd.read_csv(uses.LATER)
    later["cost"] *= uses.policy_sign(loaded)
    found = probewise.evaluate(loaded, later, context=uses.CONTEXT)
    return {
        "searches": [
            [[[probe.box, probe.limit] for probe in search.probes], search.choices, search.total]
            for _, search in uses.searches(loaded)
        ],
        "means": [found.mean, found.paid, found.probes, found.unserved],
    }


def selection(path):
    loaded = probewise.load_selection(path)
    data = "inputs/places.csv" if loaded.objective in METRIC else "inputs/values.csv"
    rows = pd.read_csv(data, index_col="scenario").head(4).to_dict("records")
    return {
        "figures": loaded.to_dict(),
        "decisions": [loaded.decide(row) for row in rows],
        "mean": loaded.evaluate(data).mean,
    }


def schedule(path):
    loaded = probewise.load_schedule(path)

    async def asked(seed):
        sources = []

        async def fail(source):
            sources.append(source)
            raise ConnectionError

        try:
            await loaded.run(fail, unit=1e-4, seed=seed)
        except probewise.NoAnswerError:
            return sources

    return {"figures": loaded.to_dict(), "asked": [asyncio.run(asked(seed)) for seed in range(3)]}


def log(path):
    """Store the log again, which shows every cell as it was understood."""
    stored = probewise.ingest(path, "again.parquet")
    cells = pd.read_parquet(stored.path).astype(str).fillna("")
    digests = {n: int(pd.util.hash_pandas_object(cells[n]).sum()) % 10**9 for n in cells}
    seen = uses.command(f"inspect {path}")
    return {
        "digests": digests,
        "seen": {name: seen[name] for name in ("scenarios", "maximize", "context")},
        "boxes": stored.boxes,
    }


READERS = {"policies": policy, "selections": selection, "schedules": schedule, "logs": log}


def behaviour(name):
    """Open the sample of that name, such as "policies/tree.json"."""
    return plain(READERS[Path(name).parent.name](name))


def plain(value):
    return json.loads(json.dumps(value))


def differences(released, today, path=""):
    """Yield where today's data lacks or changes something. Further keys are welcome."""
    if isinstance(released, dict) and isinstance(today, dict):
        for key, value in released.items():
            yield from differences(value, today.get(key, "(absent)"), f"{path}.{key}")
    elif isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        for place, pair in enumerate(zip(released, today, strict=True)):
            yield from differences(*pair, f"{path}[{place}]")
    elif released != today:
        numbers = isinstance(released, float) and isinstance(today, float)
        if not (numbers and (math.isclose(released, today) or repr(released) == repr(today))):
            yield f"{path}: was {released!r}, is {today!r}"


def read(path):
    return json.loads(Path(path).read_text())
