"""Write the samples of the third release. It is meant for that release's Python.

    RELEASE/.venv/bin/python -m tests.compatibility.record_3

What is there is never rewritten: users hold such files.
"""

import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

import probewise
from tests.compatibility import stored_3, uses
from tests.compatibility.record import lines
from tests.compatibility.record_2 import part, scenarios
from tests.compatibility.stored_3 import FRESH, RECORD, SAMPLES

SEEN = {"answer_column": "reply", "signal_columns": ["logprob"], "error_cost": 30}


def with_replies(log, seed):
    """Add whole replies, their tokens, and latencies of which a few are long."""
    rng, size = np.random.default_rng(seed), len(log)
    musing = rng.choice(["Let me see.", "Step 1: rule out D.", "That is not easy."], size)
    number = log["scenario"].str[1:].astype(int) * 7 + log["answer"].map(ord)
    return log.assign(
        reply=musing + ("\nThe answer is " + number.astype(str) + ".\nHope this helps!"),
        output_tokens=rng.integers(10, 99, size),
        latency=(rng.uniform(1, 2, size) * np.where(rng.random(size) < 0.15, 9, 1)).round(2),
        reply_cost=np.where(np.isinf(log["cost"]), np.inf, 0),
    )


def write_policies(log):
    answers = log[log["box"] != "elm"]
    reference, chain = answers["box"].iloc[0], {"learner": "calibrated-chain"} | SEEN
    judged = {"success_column": "correct"} | chain
    mirrors = part(log, "latency", "time").assign(cost=log["reply_cost"], probe_cost=1)
    timed = {"parallel": 2, "time_cost": 1, "give_up_cost": 60}
    shops, cores = part(log, "cost", "latency"), part(log).assign(cost=log["reply_cost"])
    kinds = {
        "replies": (part(answers, "correct", "reply", "logprob"), judged),
        "reference": (part(answers, "reply", "logprob"), chain | {"reference_box": reference}),
        "timed-cascade": (
            part(answers, "correct", "reply", "logprob", "latency"),
            judged | {"time_cost": 0.5, "deadline": 12},
        ),
        "hedge": (mirrors, timed | {"learner": "hedge", "memory": True, "max_price": 1.3}),
        "timed-order": (shops, timed | {"learner": "weitzman"}),
        "max-latency": (shops, {"learner": "weitzman", "give_up_cost": 60, "max_latency": 6}),
        "cores": (
            cores.assign(probe_cost=log["latency"]),
            {"learner": "timetable", "parallel": 2, "interruptible": True, "budget": 9}
            | {"give_up_cost": 60},
        ),
    }
    by_size = {"context_columns": ["size"], "max_scenarios": 40}
    sized = kinds["cores"][0].assign(size=log["size"])
    sized["probe_cost"] *= np.where((log["size"] > 4) == (log["box"] == reference), 0.2, 2)
    kinds["timetable"] = sized, kinds["cores"][1] | by_size
    for name, (data, options) in kinds.items():
        probewise.learn(data, **options).save(f"policies/{name}.json")


def write_logs(log):
    few = part(log[:48], "correct", "reply", "logprob", "latency", "output_tokens")
    tariff = pd.DataFrame({"box": uses.BOXES, "output_tokens": 0.01})
    reading = {"success_column": "correct", "probe_costs": tariff} | SEEN
    probewise.ingest(few.drop(columns="probe_cost"), "logs/replies.parquet", **reading)
    for name in "reference", "hedge":
        with probewise.Live(f"policies/{name}.json", f"logs/live-{name}", explore=0.5) as live:
            for seed, (scenario, rows, time) in enumerate(stored_3.occasions()):
                search = live.start(scenario=scenario, time=time, seed=seed)
                live.finish(stored_3.played(search, live.policy, rows))
    Path("memories").mkdir()
    Path("logs/live-hedge/.memory.json").rename("memories/hedge.json")


def main():
    warnings.simplefilter("ignore", probewise.DataWarning)
    if not SAMPLES.exists():
        (SAMPLES / "inputs").mkdir(parents=True)
        with chdir(SAMPLES):
            with_replies(scenarios(16, 1, first=400), 1).to_csv(FRESH, index=False)
            log = with_replies(scenarios(400, 0), 0)
            write_policies(log)
            write_logs(log)
    if not RECORD.exists():
        with tempfile.TemporaryDirectory() as folder, uses.workplace(folder, SAMPLES):
            files = [f for kind in stored_3.READERS for f in sorted(Path(kind).iterdir())]
            record = {file.as_posix(): stored_3.behaviour(file) for file in files}
            RECORD.write_text(lines(record, 1) + "\n")


if __name__ == "__main__":
    main()
