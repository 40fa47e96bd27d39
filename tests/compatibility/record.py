"""Write the samples and the record of the surface. It is meant for a checkout of a release.

    PYTHONPATH=RELEASE:. python -m tests.compatibility.record RELEASE_CHECKOUT

What is there is never rewritten: users hold such files and programs.
"""

import dataclasses
import json
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

import probewise
from tests.compatibility import stored, surface, uses
from tests.compatibility.uses import BOXES, CONTEXT, LOG, QUICK, SAMPLES


def write_inputs():
    """A cheap box, and the context, tell which of the three others is good."""
    rng, count = np.random.default_rng(0), 120
    regime, names = rng.integers(0, 3, count), [f"s{n:03}" for n in range(count)]
    costs = rng.uniform(14, 20, (count, 4))
    costs[:, 0] = 21 + 2 * regime + rng.random(count)
    costs[np.arange(count), regime + 1] = rng.uniform(1, 4, count)
    costs[:, 1:][rng.random((count, 3)) < 0.05] = np.inf
    prices = np.where(costs < 5, 1, 6) * rng.uniform(0.8, 1.2, (count, 4))
    prices[:, 0] = 0.2
    log = pd.DataFrame({"scenario": np.repeat(names, 4), "box": BOXES * count})
    log = log.assign(
        cost=costs.ravel(), probe_cost=prices.ravel(), latency=0.1 + rng.random(4 * count)
    )
    context = {"region": np.array(["eu", "us", "asia"])[regime], "size": rng.integers(1, 9, count)}
    arrivals = np.sort(rng.integers(0, 8, 20))
    tables = {
        "log": log[:320],
        "later": log[320:],
        "context": pd.DataFrame({"scenario": names, **context}),
        "values": pd.DataFrame(rng.uniform(1, 9, (16, 4)), columns=BOXES),
        "places": pd.DataFrame(rng.choice(list("pqrst"), (16, 4)), columns=BOXES),
        "distributions": pd.DataFrame(
            {"box": BOXES * 2, "value": rng.integers(1, 20, 8), "probability": 0.5}
        ),
        "sources": pd.DataFrame(
            {"source": BOXES, "latency": [0.2, 1, 1.5, 0.5], "price": [0, 0.1, 0.3, 1.2]}
        ).assign(p=[0.35, 0.7, 0.8, 0.98]),
        "requests": pd.DataFrame(
            {"page": rng.choice(BOXES, 20), "arrival": arrivals, "deadline": arrivals + 1}
        ),
    }
    Path("inputs").mkdir()
    for name, table in tables.items():
        numbered = {"index": name in ("values", "places"), "index_label": "scenario"}
        table.round(2).to_csv(f"inputs/{name}.csv", **numbered)


def write_policies():
    log = pd.read_csv(LOG)
    edges = dict(zip(BOXES, ["xy", "yz", "xz", "zw"], strict=True))
    kinds = {
        **{
            rule: {"learner": "lp-spa", "stopping": rule}
            for rule in ("ski-rental", "threshold", "fitted")
        },
        **{name: {"learner": name} for name in ("tree", "neighbours", "fixed-set", "weitzman")},
        "correlated-weitzman": {"learner": "correlated-weitzman"},
        "never-gives-up": {"learner": "local-search", "give_up_cost": None},
        "slices": {"learner": "slices", "interruptible": True},
        "context": {"learner": "context", "context": CONTEXT},
        "rewards": {"data": log.assign(cost=-log["cost"]), "maximize": True, "give_up_cost": -30},
        "any-k": {"k": 2},
        "partition": {"matroid": probewise.PartitionMatroid(dict(zip(BOXES, "xxyy", strict=True)))},
        "graph": {"matroid": probewise.GraphicMatroid({b: tuple(e) for b, e in edges.items()})},
    }
    for name, options in kinds.items():
        probewise.learn(**{"data": log, "give_up_cost": 30} | options).save(f"policies/{name}.json")


def write_selections():
    items = dict(zip(BOXES, [2, 3, 4, 5], strict=True))
    points = dict(zip("pqrst", [[0, 0], [4, 1], [1, 5], [6, 6], [3, 2.5]], strict=True))
    places = {"data": "inputs/places.csv", "points": points}
    distances = pd.DataFrame(
        [
            (a, b, abs(p[0] - q[0]) + abs(p[1] - q[1]))
            for a, p in points.items()
            for b, q in points.items()
        ],
        columns=["from", "to", "distance"],
    )
    kinds = {
        "min": {"frontier": True},
        "max": {"backup": True},
        "top-k": {"k": 2},
        "knapsack-profit": {"capacity": 7, "items": items},
        "knapsack-size": {"capacity": 9, "items": items},
        "completion-time": {"items": items},
        "makespan": {"machines": 2},
        "k-median": {**places, "k": 2},
        "mst": {"data": "inputs/places.csv", "distances": distances},
        "steiner": places,
        "tsp": places,
        "paper": {"data": "inputs/distributions.csv", "objective": "min", "method": "paper"},
    }
    for name, options in kinds.items():
        usual = {"data": "inputs/values.csv", "objective": name, "budget": 2, "probe_cost": 1}
        probewise.select(**usual | options).save(f"selections/{name}.json")


def write_schedules():
    kinds = {
        "co": {},
        "ll": {"model": "ll", "reward": 5},
        "lt": {"model": "lt", "reward": 5, "deadline": 1e4},
        "tl": {"model": "tl", "reward": 5, "budget": 1},
        "tt": {"model": "tt", "deadline": 1e4, "budget": 1},
        "items": {"items": 2},
        "mixed": {"max_price": 0.5, "time_cost": 5, "plot": "plot.svg"},
        "log": {"sources": LOG, "timeout": 1e4},
    }
    for name, options in kinds.items():
        probewise.schedule(
            **{"sources": "inputs/sources.csv"} | options, out=f"schedules/{name}.json"
        )
    Path("plot.svg").unlink()


def write_logs():
    log = pd.read_csv(LOG)[:48]
    number = np.arange(48) // 4
    days = pd.Timestamp("2024-01-13") + pd.to_timedelta(number, "D")
    full = log.assign(weight=1 + number % 3, time=days, group=number // 2)
    probewise.ingest(full, "logs/every-column.parquet", context=CONTEXT)
    gappy = log.drop(index=[1, 6, 11]).assign(time=lambda rows: rows.index // 4)
    probewise.ingest(gappy, "logs/rewards.parquet", maximize=True, missing="unobserved")
    probewise.ingest(log.replace(np.inf, 1e308), "logs/huge.parquet")
    policy = probewise.load_policy("policies/threshold.json")
    for name, explore in ("plain", 0.0), ("explored", 0.5):
        searches = uses.searches(policy, 40, explore)
        rows = [row for scenario, search in searches for row in search.records(scenario)]
        Path(f"logs/{name}.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    pd.DataFrame(rows).to_csv("logs/explored.csv", index=False)
    probewise.ingest("logs/explored.jsonl", "logs/explored.parquet")


def write_folders(checkout):
    uses.command(f"run {LOG} --context {CONTEXT} --out stages --give-up-cost 30 --no-tracking")
    Path("stages/report.html").unlink()  # Nothing reads it back.
    pd.read_csv(LOG)[:160].to_csv("first.csv", index=False)
    for line in (
        "retrain first.csv --learner probe-all --give-up-cost 30",
        f"retrain {LOG} {QUICK}",
        f"retrain {LOG} --learner best-single --give-up-cost 30 --force",
        "rollback",
    ):
        uses.command(f"{line} --store store --no-tracking")
    shutil.copy("policies/tree.json", "store/champion.json")  # By hand, to be adopted.
    uses.command(f"retrain {LOG} --learner mssc --give-up-cost 30 --store store --no-tracking")
    Path("first.csv").unlink()
    shutil.rmtree("store/.locks")
    for name, line in uses.TABLES.items():
        uses.command(f"{line} --out tables/{name}.csv")
    Path("dvc").mkdir()
    for name in "dvc.yaml", "params.yaml":  # Under their own names, DVC would run them.
        shutil.copy(checkout / name, f"dvc/released-{name}")


def hidden_keywords():
    """Return the keywords behind ``**``, from the classes to which the release hands them."""

    def defaults(module, name):
        fields = dataclasses.fields(getattr(import_module(f"probewise.{module}"), name))
        return {field.name: field.default for field in fields}

    reading = defaults("datasets.options", "ReadOptions")
    learning = defaults("learners.search.settings", "Settings")
    elsewhere = "give_up_cost", "seed", "stopping", "time_budget"
    readers = ["evaluate", "lower_bound", "ingest", "fit", "export", "select", "select.evaluate()"]
    learners = ["learn", "run", "retrain"]
    return [
        {"keywords": reading, "of": [*readers, "schedule", "broadcast", *learners]},
        {"keywords": learning, "of": learners},
        {
            "keywords": {n: v for n, v in learning.items() if n not in elsewhere},
            "of": ["learn_order"],
        },
    ]


def the_surface():
    printed, objects = surface.printed_keys(), uses.results({})
    shared = {}
    for command, flags in surface.flags().items():
        for flag, traits in flags.items():
            shared.setdefault(json.dumps([flag, traits]), []).append(command)
    signatures = {n: surface.parameters(f) for n, f in surface.callables(objects).items()}
    hidden = hidden_keywords()
    assert {n for n, s in signatures.items() if s.pop("open")} == {
        n for h in hidden for n in h["of"]
    }
    keys = printed | surface.returned_keys(objects)
    return {
        "names": {n: surface.bases(getattr(probewise, n)) for n in probewise.__all__},
        "signatures": signatures,
        "hidden": hidden,
        "members": {name: own for name, v in objects.items() if (own := surface.members(v))},
        "abilities": {name: surface.abilities(value) for name, value in objects.items()},
        "flags": [[*json.loads(flag), " ".join(commands)] for flag, commands in shared.items()],
        "keys": {name: sorted(keys[name]) for name in sorted(keys)},
    }


def lines(value, depth):
    """Return JSON with a line for each entry at that depth."""
    if not depth:
        return json.dumps(value)
    if isinstance(value, list):
        return "[\n" + ",\n".join(lines(each, depth - 1) for each in value) + "\n]"
    entries = (f"{json.dumps(name)}: {lines(each, depth - 1)}" for name, each in value.items())
    return "{\n" + ",\n".join(entries) + "\n}"


def main(checkout):
    warnings.simplefilter("ignore", probewise.DataWarning)
    if not SAMPLES.exists():
        SAMPLES.mkdir()
        with chdir(SAMPLES):
            for write in (
                write_inputs,
                write_policies,
                write_selections,
                write_schedules,
                write_logs,
            ):
                write()
            write_folders(checkout)
    with tempfile.TemporaryDirectory() as folder, uses.workplace(folder):
        if not stored.RECORD.exists():
            files = [
                file.as_posix() for kind in stored.READERS for file in sorted(Path(kind).iterdir())
            ]
            record = {name: stored.behaviour(name) for name in files}
            record["store"] = uses.command("history --store store")
            stored.RECORD.write_text(lines(record, 1) + "\n")
        if not surface.RECORD.exists():
            surface.RECORD.write_text(lines(the_surface(), 2) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
