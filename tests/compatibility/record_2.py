"""Write the samples of the second release. It is meant for that release's Python.

    RELEASE/.venv/bin/python -m tests.compatibility.record_2

What is there is never rewritten: users hold such files.
"""

import shutil
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

import probewise
from tests.compatibility import stored_2, uses
from tests.compatibility.record import lines
from tests.compatibility.stored_2 import CASCADE, FRESH, RECORD, SAMPLES
from tests.compatibility.uses import BOXES

REGIONS = np.array(["europe", "america", "asia"])
TOPICS = np.array(["solve the integral", "name the poet", "mend the engine"])


def scenarios(count, seed, first=0):
    """Return a long log whose regimes last. The context and the first box tell the regime."""
    rng, shape = np.random.default_rng(seed), (count, len(BOXES))
    regime = np.repeat(rng.integers(0, 3, count), 4)[:count]
    costs = rng.uniform(14, 20, shape)
    costs[:, 0] = 21 + 2 * regime + rng.random(count)
    costs[np.arange(count), regime + 1] = rng.uniform(1, 4, count)
    costs[:, 1:][rng.random((count, 3)) < 0.05] = np.inf
    prices = np.where(costs < 5, 1, 3) * rng.uniform(0.8, 1.2, shape) * [0.1, 1, 1, 1]
    margin = np.where(costs < 5, 2.0, 0.2) + rng.normal(size=shape)
    numbers = first + np.arange(count)[:, None]
    columns = {
        "scenario": np.char.add("s", numbers.astype(str)),
        "box": np.array(BOXES),
        "cost": costs,
        "probe_cost": prices,
        "time": 1.7e9 + 60 * numbers,
        "correct": margin > 0,
        "answer": np.where(margin > 0, "A", rng.choice(list("BCD"), shape)),
        "logprob": -np.logaddexp(0, -margin - rng.normal(size=shape)),
        "region": REGIONS[regime][:, None],
        "size": rng.integers(1, 9, (count, 1)),
        "text": TOPICS[regime][:, None],
    }
    cells = {name: np.broadcast_to(each, shape).ravel() for name, each in columns.items()}
    return pd.DataFrame(cells).round(2)


def part(log, *columns):
    return log[["scenario", "box", "probe_cost", *columns]]


def write_policies(log):
    def costs(*more, **options):
        return {"data": part(log, "cost", *more), "give_up_cost": 30} | options

    def answers(*more, **options):
        data = part(log[log["box"] != "elm"], "correct", "answer", "logprob", *more)
        return {"data": data} | CASCADE | options

    known = {"context_columns": ["region", "size"], "learner": "context", "max_scenarios": 30}
    text = {"text_columns": ["text"], "learner": "context", "max_scenarios": 30}
    parts = probewise.PartitionMatroid(dict(zip(BOXES, "xxyy", strict=True)))
    slices = {"interruptible": True}
    kinds = {
        "order": costs(learner="local-search", stopping="fitted", budget=7, max_scenarios=60),
        "ski-rental": costs(learner="weitzman", stopping="ski-rental", budget=7),
        "knapsack": costs(learner="knapsack", budget=5),
        "slices": costs(learner="slices", budget=4, **slices),
        "tree": costs(learner="tree", budget=5),
        "neighbours": costs(learner="neighbours", budget=7, max_scenarios=60),
        "context": costs("region", "size", "text", **known | text),
        "context-bought": costs("region", "size", context_cost=0.05, **known),
        "portfolio": costs("region", "size", context_cost=0.05, budget=8, **known | slices),
        "min-success": costs(learner="weitzman", min_success=0.8, give_up_cost=5),
        "max-price": costs(learner="tree", max_price=1),
        "max-cost": costs(learner="local-search", max_cost=9),
        "chain": answers(learner="calibrated-chain", error_cost=30),
        "adaptive": answers(learner="adaptive", error_cost=30, budget=7),
        "routed": answers("region", "size", "text", error_cost=30, **known | text),
        "cascade-target": answers(learner="calibrated-chain", min_success=0.7),
        **{
            name: costs("time", learner=name, memory=True)
            for name in ("move-to-front", "fading-rate", "forecast")
        },
        "any-k": costs(learner="local-search", k=2, budget=8, stopping="threshold"),
        "partition": costs(learner="weitzman", matroid=parts, budget=8),
    }
    for name, options in kinds.items():
        probewise.learn(**options).save(f"policies/{name}.json")


def write_logs(log):
    few = log[:48]
    answers = part(few, "correct", "answer", "logprob", "text")
    probewise.ingest(answers, "logs/cascade.parquet", text_columns=["text"], **CASCADE)
    known = {"context_columns": ["region", "size"], "context_cost": 0.05}
    probewise.ingest(part(few, "cost", "region", "size"), "logs/priced.parquet", **known)
    gappy = part(few, "cost", "time").drop(index=[1, 6, 11])
    probewise.ingest(gappy, "logs/absent.parquet", missing="absent")
    for name in "portfolio", "cascade-target", "forecast":
        with probewise.Live(f"policies/{name}.json", f"logs/live-{name}", explore=0.5) as live:
            for scenario, probe, context, time in stored_2.occasions(live.policy):
                live.run(probe, context, scenario, time, seed=int(time))
                if live.policy.hidden is not None:
                    live.label(scenario, "A")
    Path("memories").mkdir()
    Path("logs/live-forecast/.memory.json").rename("memories/live.json")
    stored_2.collect_by_function("logs/collected", 6)
    Path("inputs/boxes.csv").write_text("box,command\nyes,true {}\nno,false {}\n")
    uses.command(stored_2.COLLECT)
    for lock in Path("logs").glob("*/.collected.lock"):
        lock.unlink()


def write_folders(log):
    answers = part(log[log["box"] != "elm"], "correct", "answer", "logprob")
    quick = {"learner": "calibrated-chain", "error_cost": 30} | CASCADE
    probewise.run(answers[:240], "stages", **quick)
    Path("stages/report.html").unlink()  # Nothing reads it back.
    part(log, "cost")[:320].to_csv("inputs/log.csv", index=False)
    pd.read_csv("inputs/log.csv")[:160].to_csv("first.csv", index=False)
    for line in "first.csv --learner probe-all", "inputs/log.csv --learner weitzman":
        uses.command(f"retrain {line} --budget 9 --give-up-cost 30 --store store --no-tracking")
    Path("first.csv").unlink()
    shutil.rmtree("store/.locks")


def write_history():
    with tempfile.TemporaryDirectory() as folder:
        for failing in "c", "cd":
            stored_2.tests_run(Path(folder), failing)
        shutil.copy(Path(folder, "history", "history.json"), "memories/pytest.json")


def main():
    warnings.simplefilter("ignore", probewise.DataWarning)
    if not SAMPLES.exists():
        (SAMPLES / "inputs").mkdir(parents=True)
        with chdir(SAMPLES):
            log = scenarios(240, 0)
            scenarios(24, 1, first=240).to_csv(FRESH, index=False)
            for write in write_policies, write_logs, write_folders:
                write(log)
            write_history()
    if not RECORD.exists():
        with tempfile.TemporaryDirectory() as folder, uses.workplace(folder, SAMPLES):
            files = [
                f.as_posix() for kind in stored_2.READERS for f in sorted(Path(kind).iterdir())
            ]
            record = {name: stored_2.behaviour(name) for name in files}
            record["store"] = uses.command("history --store store")
            RECORD.write_text(lines(record, 1) + "\n")


if __name__ == "__main__":
    main()
