"""What each kind of file of the third release does once it is opened, as plain data."""

import math
from pathlib import Path

import pandas as pd

import probewise
from tests.compatibility import stored, uses

SAMPLES = uses.SAMPLES.with_name("samples-3")
RECORD, FRESH = SAMPLES / "behaviour.json", "inputs/fresh.csv"


def occasions():
    """Yield each fresh scenario's name, rows by box, and time."""
    for name, rows in pd.read_csv(FRESH).groupby("scenario"):
        yield name, {row.box: row for row in rows.itertuples()}, float(rows["time"].iloc[0])


def played(search, policy, rows):
    """Run a search on a simulated clock."""
    now, ends = 0.0, {}
    while True:
        for probe in search.due(now):
            ends[probe] = now + min(rows[probe.box].latency, probe.limit or math.inf)
        if search.done:
            return search
        probe = min(ends, key=ends.get, default=None)
        if probe is None or search.wake < ends[probe]:
            now = search.wake
            continue
        now, row = ends.pop(probe), rows[probe.box]
        if probe.limit is not None and row.latency > probe.limit:
            seen = {"cost": None}
        elif policy.hidden:
            signal = {"logprob": row.logprob, "output_tokens": row.output_tokens}
            seen = {"answer": row.reply, "signal": signal}
        else:
            seen = {"cost": row.cost}
        search.observe(**seen, probe=probe, elapsed=now)


def searches(policy, memory, available=None):
    found = []
    for seed, (_, rows, time) in enumerate(occasions()):
        context = {"size": rows[policy.boxes[0]].size}
        search = policy.start(context, seed=seed, memory=memory, time=time, available=available)
        played(search, policy, rows)
        probes = [[each.box, each.limit] for each in search.probes]
        found.append([probes, search.choices, search.total, search.wait])
    return found


def policy(path):
    """Return its searches, also without the box that it probes first."""
    loaded = probewise.load_policy(path)
    usual = searches(loaded, loaded.memory() if loaded.remembers else None)
    others = [box for box in loaded.boxes if box != usual[0][0][0][0]]
    return {
        "searches": usual,
        "without": searches(loaded, loaded.memory() if loaded.remembers else None, others),
        "reference": loaded.hidden and loaded.hidden.reference_box,
    }


def memory(path):
    loaded = probewise.load_policy("policies/hedge.json")
    return {"searches": searches(loaded, loaded.memory(path))}


READERS = {"policies": policy, "logs": stored.log, "memories": memory}


def behaviour(name):
    """Open the sample of that name, such as "policies/hedge.json"."""
    return stored.plain(READERS[Path(name).parent.name](name))
