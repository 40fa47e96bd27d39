"""Searches for several boxes: their quality, the time to learn them, and the reach of the LPs.

    python -m benchmarks.several [DATA_FOLDER] [--only PART ...] [--write FOLDER]

The parts "three" and "tree" need the data. In "tree", three clients and the first six servers of
the seattle task are to be joined by a spanning tree of client-to-server links. A scenario is three
consecutive scenarios of that task, which is shuffled: three clients, each measured at a moment of
its own. So every cost is a real round trip, none is used twice, and the links of one client are
correlated as measured. The servers are always the same. Clients recur across the folds.
"""

import sys
import time
import warnings
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import pandas as pd

import probewise
from benchmarks.markdown import heading, row, targets
from benchmarks.synthetic import correlated
from benchmarks.tasks import Task, held_out, load_tasks, task_parser

PARTS = ("three", "tree", "time", "lp")
CLIENTS, SERVERS = 3, 6
LINK_PRICES = (
    0.005,
    0.05,
)  # The task's own, at which probing all is hard to beat, and a higher one.
PRICE, GIVE_UP_COST = 0.02, 10.0
LP_SIZES = ((6, 200), (10, 50), (15, 50))  # The boxes make up complete graphs.
LP_SECONDS = 30


def three_boxes(tasks: Iterable[Task], folds: Collection[int]) -> list[tuple[str, float, float]]:
    """Compare the default with the greedy fixed set at k = 3."""
    columns = ["Task", "Probe all", "Greedy fixed set", "auto", "auto ÷ fixed set", "Winners"]
    heading("k = 3: held-out excess over the clairvoyant", columns)
    ratios = []
    for task in tasks:
        everything, fixed, auto = (
            held_out(task, folds, k=3, learner=name) for name in ("probe-all", "fixed-set", "auto")
        )
        ratios.append(auto.excess / fixed.excess)
        excesses = (f"{each.excess:.4f}" for each in (everything, fixed, auto))
        row(task.name, *excesses, f"{ratios[-1]:.3f}", auto.won)
    return [
        ("k = 3: auto ÷ fixed set, geometric mean", geometric_mean(ratios), 0.85),
        ("k = 3: auto ÷ fixed set, worst task", max(ratios), 1),
    ]


def network(seattle: Task) -> tuple[Task, pd.DataFrame]:
    """Return the log of the links, and the graph as a table of box, u and v."""
    log = seattle.log[seattle.log.box.isin([f"node{server}" for server in range(SERVERS)])]
    client = "client" + (log.scenario % CLIENTS).astype(str)
    log = log.assign(
        scenario=log.scenario // CLIENTS, box=client + "-" + log.box, u=client, v=log.box
    )
    links = Task("links", log.drop(columns=["u", "v"]), seattle.give_up_cost)
    return links, log[["box", "u", "v"]].drop_duplicates()


def spanning_tree(links: Task, graph: pd.DataFrame, price: float, folds: Collection[int]) -> None:
    """Compare the default with probing every link."""
    links = replace(links, log=links.log.assign(probe_cost=price))
    matroid = probewise.GraphicMatroid({box: (u, v) for box, u, v in graph.to_numpy()})
    title = (
        f"A spanning tree: {matroid.rank(list(graph.box))} of {len(graph)} links, "
        f"{links.log.scenario.nunique()} scenarios, {price} s a probe, held out"
    )
    heading(title, ["Learner", "Total, s", "Excess, s", "Probes", "Seconds to learn", "Winners"])
    for learner in "probe-all", "fixed-set", "auto":
        found = held_out(links, folds, matroid=matroid, learner=learner)
        totals = f"{found.mean:.4f}", f"{found.excess:.4f}"
        row(learner, *totals, f"{found.probes:.1f}", f"{found.seconds:.1f}", found.won)
    row("clairvoyant", f"{found.clairvoyant:.4f}", "0", "", "", "")


def learning_time() -> list[tuple[str, float, float]]:
    """Time the default at k = 5 and at k = 1 on one log."""
    heading("auto on 50 correlated boxes × 10,000 scenarios", ["k", "Seconds", "Winner"])
    log, seconds = correlated(10_000, 50), {}
    for k in 1, 5:
        # So that the timed run compiles no kernel.
        probewise.learn(correlated(100, 8), PRICE, GIVE_UP_COST, k=k)
        start = time.process_time()
        policy = probewise.learn(log, PRICE, GIVE_UP_COST, k=k)
        seconds[k] = time.process_time() - start
        row(k, f"{seconds[k]:.1f}", policy.training["selection"]["winner"])
    return [("Time to learn at k = 5 ÷ at k = 1", seconds[5] / seconds[1], 10)]


def constraints(boxes: list[str]) -> dict[str, dict[str, Any]]:
    """Return the keywords for each kind of choice among these boxes."""
    parts = {box: f"part{number % 3}" for number, box in enumerate(boxes)}
    # Ordered by their larger end, the first n (n - 1) / 2 pairs are a complete graph.
    pairs = sorted(combinations(range(len(boxes)), 2), key=lambda pair: pair[::-1])
    edges = {box: (f"node{u}", f"node{v}") for box, (u, v) in zip(boxes, pairs, strict=False)}
    return {
        "k = 3": {"k": 3},
        "One from each of 3 parts": {"matroid": probewise.PartitionMatroid(parts)},
        "Spanning tree": {"matroid": probewise.GraphicMatroid(edges)},
    }


def timed_bound(log: pd.DataFrame, keywords: dict[str, Any]) -> str:
    """Return the LP's seconds and gap, or why it was refused."""
    start = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=probewise.DataWarning):
            bound = probewise.lower_bound(
                log, PRICE, GIVE_UP_COST, time_limit=LP_SECONDS, **keywords
            )
    except probewise.InputError as error:
        return f"refused: {error}"
    return f"{time.process_time() - start:.1f} s, gap {bound.gap:.1%}"


def lp_times() -> None:
    """Time ``lower_bound`` at a few sizes."""
    title = f"The LPs on correlated boxes, asked for a gap of 1% within {LP_SECONDS} s"
    heading(title, ["Boxes × scenarios", *constraints([])])
    probewise.lower_bound(correlated(5, 4), PRICE, GIVE_UP_COST, k=2)  # Loads the solver.
    for boxes, scenarios in LP_SIZES:
        log = correlated(scenarios, boxes)
        kinds = constraints(list(log.columns[1:])).values()
        row(f"{boxes} × {scenarios}", *(timed_bound(log, keywords) for keywords in kinds))


def main() -> bool:
    parser = task_parser(__doc__, needs_data=False)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, metavar="PART")
    parser.add_argument(
        "--write", type=Path, help="a folder for the tree's links.csv and graph.csv"
    )
    given = parser.parse_args()
    if not given.folder and (given.write or not {"time", "lp"} & set(given.only)):
        parser.error("that needs the data folder")
    limits = []
    if given.folder and "three" in given.only:
        tasks = load_tasks(given.folder, given.tasks or ["seattle", "juice"])
        limits += three_boxes(tasks, given.folds)
    if given.folder:
        links, graph = network(*load_tasks(given.folder, ["seattle"]))
        if given.write:
            given.write.mkdir(parents=True, exist_ok=True)
            links.log.drop(columns="probe_cost").to_csv(given.write / "links.csv", index=False)
            graph.to_csv(given.write / "graph.csv", index=False)
        if "tree" in given.only:
            for price in LINK_PRICES:
                spanning_tree(links, graph, price, given.folds)
    if "time" in given.only:
        limits += learning_time()
    if "lp" in given.only:
        lp_times()
    return not limits or targets(limits)


if __name__ == "__main__":
    sys.exit(not main())
