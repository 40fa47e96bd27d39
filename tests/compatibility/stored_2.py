"""What each kind of file of the second release does once it is opened, as plain data."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

import probewise
from tests.compatibility import stored, uses

SAMPLES = uses.SAMPLES.with_name("samples-2")
RECORD, FRESH = SAMPLES / "behaviour.json", "inputs/fresh.csv"
CASCADE = {"success_column": "correct", "answer_column": "answer", "signal_columns": ["logprob"]}
# The password and the token are made up.
COLLECT = (
    "collect inputs/boxes.csv one two https://ann:sesame@example.invalid/a?token=abracadabra "
    "--cutoff 5 --out logs/collected-commands"
)
SUITE = """
import os, pytest

@pytest.mark.parametrize("name", "abcde")
def test_it(name):
    print(name, end="", file=open("ran", "a"))
    assert name not in os.environ["FAILING"]
"""


def occasions(policy):
    """Yield each fresh scenario's name, probing function, context and time."""
    for name, rows in pd.read_csv(FRESH).groupby("scenario"):
        cells = {row.box: row for row in rows.itertuples()}

        def probe_with(probe, cells=cells):
            row = cells[probe.box]
            if policy.hidden is not None:
                return probewise.Outcome(row.answer, row.logprob, row.probe_cost)
            in_time = probe.limit is None or row.probe_cost <= probe.limit
            return (row.cost, row.probe_cost) if in_time else None

        (context,) = rows[["region", "size", "text"]].head(1).to_dict("records")
        yield name, probe_with, context, float(rows["time"].iloc[0])


def searches(policy, memory):
    found = []
    for seed, (_, probe, context, time) in enumerate(occasions(policy)):
        search = policy.run(probe, context, seed, memory=memory, time=time)
        probes = [[each.box, each.limit] for each in search.probes]
        found.append([probes, search.choices, search.total, search.asked])
    return found


def policy(path):
    loaded = probewise.load_policy(path)
    return {"searches": searches(loaded, loaded.memory() if loaded.remembers else None)}


def memory(path):
    """Return what a policy does with the memory of Live, or how the history orders the tests."""
    if Path(path).stem == "pytest":
        Path("suite/history").mkdir(parents=True)
        Path("suite/history/history.json").write_bytes(Path(path).read_bytes())
        return {"first": tests_run(Path("suite"), "")[:2]}
    loaded = probewise.load_policy("policies/fading-rate.json")
    return {"searches": searches(loaded, loaded.memory(path))[:4]}


def tests_run(folder, failing):
    """Run five tests under the plug-in, and return their names in the order in which they ran."""
    (folder / "test_it.py").write_text(SUITE)
    (folder / "ran").write_text("")
    line = "-m pytest -q -p probewise --probewise --probewise-dir history"
    env = os.environ | {"FAILING": failing, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    subprocess.run([sys.executable, *line.split()], cwd=folder, env=env, capture_output=True)
    return (folder / "ran").read_text()


def collect_by_function(out, count):
    return probewise.collect(
        lambda box, size: (float(len(box) * size), 1.5),
        uses.BOXES[:2],
        range(count),
        out=out,
        context=lambda size: {"size": size},
        progress=False,
    )


READERS = {"policies": policy, "logs": stored.log, "memories": memory}


def behaviour(name):
    """Open the sample of that name, such as "policies/tree.json"."""
    return stored.plain(READERS[Path(name).parent.name](name))
