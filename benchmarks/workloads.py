"""The work that ``benchmarks.breadth`` times: every feature, through the public interface.

A workload writes its synthetic inputs into the current folder, and returns steps. The last is
timed, and any before it prepare for it. A step is a command's words, or Python that uses "pw.".
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

Workload = Callable[[int], list[str]]
WORKLOADS: dict[str, tuple[Workload, tuple[int, ...]]] = {}
TERMS = "--probe-cost 1 --give-up-cost 100"
SOLVERS = "--cells runtimes --cutoff 600 --interruptible --budget 600 --give-up-cost 6000"
CASCADE = "--success-column right --answer-column reply --signal-column score --error-cost 20"


def add(name: str, work: Workload, *sizes: int) -> None:
    """Register a workload, with the sizes that it has by default."""
    WORKLOADS[name] = work, sizes


def run(*words: str) -> list[str]:
    """Return the one step of a whole ``run``."""
    return [f"run {' '.join(words)} --out out --no-tracking"]


def _causes(scenarios: int) -> np.ndarray:
    """Return the hidden state of each scenario, which moves both its costs and its context."""
    return np.random.default_rng(1).normal(size=(scenarios, 3))


def _costs(scenarios: int, boxes: int) -> pd.DataFrame:
    rng = np.random.default_rng(2)
    logs = _causes(scenarios) @ rng.normal(0, 0.6, (3, boxes))
    costs = 10 * np.exp(rng.normal(logs, 0.5))
    return pd.DataFrame(costs.round(3)).add_prefix("b").rename_axis("scenario")


def _saved(table: pd.DataFrame, name: str = "log") -> str:
    table.reset_index().to_parquet(f"{name}.parquet")
    return f"{name}.parquet"


def log(scenarios: int, boxes: int, failing: float = 0.05) -> str:
    """Write a wide log of correlated costs."""
    costs = _costs(scenarios, boxes)
    return _saved(costs.mask(np.random.default_rng(3).random(costs.shape) < failing, np.inf))


def context(scenarios: int, columns: int) -> str:
    """Write numbers that each tell a little of the hidden state."""
    rng = np.random.default_rng(4)
    known = pd.DataFrame(rng.normal(_causes(scenarios) @ rng.normal(size=(3, columns))))
    return "--context " + _saved(known.add_prefix("x").rename_axis("scenario"), "context")


def prompts(scenarios: int) -> str:
    """Write a log with a text, in which three of fifty words tell of the hidden state."""
    filler = np.random.default_rng(5).zipf(1.2, (scenarios, 47)) % 10_000
    words = np.hstack([filler, 10_000 + 2 * np.arange(3) + (_causes(scenarios) > 0)])
    texts = [" ".join(f"w{word}" for word in row) for row in words]
    return _saved(_costs(scenarios, 15).assign(prompt=texts)) + " --text-column prompt"


def solvers(scenarios: int, boxes: int) -> str:
    """Write running times with a heavy tail, some of which reach the cutoff."""
    return f"{_saved((_costs(scenarios, boxes) ** 2 / 3).clip(upper=600))} {SOLVERS}"


def _spells(scenarios: int, boxes: int) -> np.ndarray:
    """Return where each box is down, which lasts for about fifty scenarios."""
    rng = np.random.default_rng(6)
    spell = (rng.random((scenarios, boxes)) < 0.02).cumsum(axis=0)
    return np.take_along_axis(rng.random((scenarios + 1, boxes)) < 0.5, spell, axis=0)


def zones(scenarios: int, boxes: int) -> str:
    """Write a log in time order, of boxes that go down and come back."""
    table = _costs(scenarios, boxes).mul(0).mask(_spells(scenarios, boxes), np.inf)
    return _saved(table.assign(time=table.index)) + " --probe-cost 1 --give-up-cost 20 --memory"


def mirrors(scenarios: int) -> str:
    """Write the latencies of five mirrors, each with slow spells."""
    waits = _costs(scenarios, 5) / 100 * np.where(_spells(scenarios, 5), 5, 1)
    table = waits.melt(ignore_index=False, var_name="box", value_name="latency")
    return _saved(table.assign(cost=0.0, probe_cost=1.0, time=table.index))


def models(scenarios: int, boxes: int, reply: str = "{}") -> str:
    """Write the replies of models that are better, dearer and slower in turn."""
    rng, skills = np.random.default_rng(7), np.linspace(0.5, 2.5, boxes).repeat(scenarios)
    margins = rng.normal(skills + np.tile(_causes(scenarios)[:, 0], boxes))
    answers = np.where(margins > 0, 0, rng.integers(1, 4, len(margins)))
    table = {
        "scenario": np.tile(np.arange(scenarios), boxes),
        "box": np.repeat([f"m{box}" for box in range(boxes)], scenarios),
        "reply": [reply.format(answer, row % 97) for row, answer in enumerate(answers)],
        "right": answers == 0,
        "score": rng.normal(margins),
        "probe_cost": 4**skills / 20,
        "latency": skills * rng.lognormal(0, 0.4, len(margins)),
    }
    return f"{_saved(pd.DataFrame(table).set_index('scenario'))} {CASCADE}"


def graph(edges: int) -> str:
    """Write a ring with chords, four edges to a node."""
    nodes, boxes = edges // 4 + 2, np.arange(edges)
    steps = np.where(boxes < nodes, 1, np.random.default_rng(8).integers(1, nodes, edges))
    ends = pd.DataFrame({"u": boxes % nodes, "v": (boxes + steps) % nodes})
    return "--graph " + _saved(ends.rename(index="b{}".format).rename_axis("box"), "graph")


def requests(count: int) -> str:
    """Write requests for pages, each with an arrival and a deadline."""
    rng = np.random.default_rng(9)
    times = rng.integers(count // 5, size=count)
    table = pd.DataFrame({"page": rng.zipf(1.4, count) % 80, "arrival": times})
    table.assign(deadline=times + rng.integers(15, size=count)).to_csv("pages.csv", index=False)
    return "pages.csv"


def traffic(searches: int) -> list[str]:
    """Return the steps that make a store, and a log of so many searches by its champion."""
    _saved(_costs(searches, 10), "world")
    return [
        f"retrain {log(500, 10)} --store store {TERMS} --learner weitzman --no-tracking",
        "import pandas\nwith pw.Live('store', log='live', explore=0.05) as live:\n"
        "    for row in pandas.read_parquet('world.parquet').to_dict('records'):\n"
        "        live.run(lambda probe: row[probe.box], seed=row['scenario'])",
    ]


def execute(_: int) -> list[str]:
    """Return the steps that run a policy over three commands which end at once."""
    Path("boxes.csv").write_text("box,command\nb0,true\nb1,true\nb2,true\n")
    learn = f"pw.learn({log(50, 3)!r}, 1, learner='weitzman').save('policy.json')"
    return [learn, "exec policy.json boxes.csv input"]


def evaluate(scenarios: int) -> list[str]:
    """Return the steps that replay a tree."""
    learn = f"pw.learn({log(scenarios, 20)!r}, 1, 100, learner='tree', max_scenarios=2000)"
    return [f"{learn}.save('policy.json')", "evaluate policy.json log.parquet --probe-cost 1"]


_PROSE = "Let us see. There are {1} cases, and each is like the last.\nThe answer is {0}."
_HEDGED = "--parallel 3 --time-cost 1 --max-price 1.1 --memory"
_MAKESPAN = "pw.select({!r}, 'makespan', {}, probe_cost=1, machines=4)"
_SCHEDULE = "--latency-column cost --probe-cost 1 --timeout 200 --time-cost 0.5"

add("help", lambda _: ["--help"], 1)
add("inspect", lambda n: [f"inspect {log(n, 20)}"], 10_000, 100_000)
add("scenarios", lambda n: run(log(n, 50), TERMS), 1_000, 10_000, 100_000, 1_000_000)
add("learn", lambda n: [f"pw.learn({log(n, 50)!r}, 1, 100)"], 1_000, 10_000)
add("boxes", lambda n: run(log(2_000, n), TERMS), 20, 200, 2_000)
add("most-boxes", lambda n: run(log(1_000, n), TERMS), 10_000)
add("context", lambda n: run(log(n, 15), context(n, 20), TERMS), 2_000, 20_000)
add("columns", lambda n: run(log(2_000, 15), context(2_000, n), TERMS), 40, 400)
add("text", lambda n: run(prompts(n), TERMS), 2_000, 20_000)
add("solvers", lambda n: run(solvers(1_000, n)), 15, 150)
add("instances", lambda n: run(solvers(n, 15), context(n, 20)), 1_000, 10_000)
add("cores", lambda n: run(solvers(n, 15), context(n, 20), "--parallel 4"), 1_000, 10_000)
add("hedges", lambda n: run(mirrors(n), _HEDGED), 2_000, 20_000)
add("cascade", lambda n: run(models(n, 4)), 2_000, 20_000)
add("models", lambda n: run(models(2_000, n)), 4, 40)
add("replies", lambda n: run(models(n, 4, _PROSE)), 2_000, 20_000)
add("latency", lambda n: run(models(n, 4), "--max-latency 4"), 2_000, 20_000)
add("portable", lambda n: run(log(n, 20), TERMS, "--portable"), 2_000, 20_000)
add("target", lambda n: run(log(n, 20), "--probe-cost 1 --max-cost 4"), 2_000, 20_000)
add("frontier", lambda n: [f"frontier {log(n, 20)} --probe-cost 1 --out out"], 2_000, 20_000)
add("memory", lambda n: run(zones(n, 10)), 2_000, 20_000)
add("zones", lambda n: run(zones(2_000, n)), 10, 100)
add("three", lambda n: run(log(n, 20), TERMS, "--k 3"), 2_000, 20_000)
add("graph", lambda n: run(log(1_000, n), graph(n), TERMS), 20, 60, 200)
add("select", lambda n: [f"select {log(2_000, n)} --objective min --budget 5 {TERMS}"], 20, 200)
add("makespan", lambda n: [_MAKESPAN.format(log(1_000, n, 0), n // 4)], 20, 60, 200)
add("schedule", lambda n: [f"schedule {log(2_000, n)} {_SCHEDULE}"], 10, 100)
add("broadcast", lambda n: [f"broadcast {requests(n)} --out plan.csv"], 2_000, 20_000)
add("evaluate", evaluate, 20_000, 200_000)
add("exec", execute, 1)
add("retrain", lambda n: [*traffic(n), "retrain live --store store --no-tracking"], 5_000, 50_000)
add("status", lambda n: [*traffic(n), "status live --store store"], 5_000, 50_000)
