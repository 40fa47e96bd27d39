"""Choosing 20 of 1,000 boxes on 1,000 scenarios for max, beside apricot and submodlib.

Run as ``python -m benchmarks.select_speed``, after ``pip install apricot-select submodlib-py``.
Each time is the median of several calls after one to warm up, from values in memory to the set.
The peers check nothing in their matrix, so probewise is also timed without reading the log.
"""

import statistics
import time
from collections.abc import Callable, Iterator
from importlib import import_module

import numpy as np
import pandas as pd

import probewise
from probewise.datasets.logs.reading import read_log
from probewise.datasets.logs.scenarios import Floats
from probewise.datasets.options import ReadOptions

SIZE, CHOSEN = 1000, 20


def logs() -> Iterator[tuple[str, Floats]]:
    """Yield logs that range from hard to easy for a lazy greedy."""
    rng = np.random.default_rng(0)
    yield "uniform", rng.random((SIZE, SIZE))
    yield "scaled exponential", rng.exponential(size=(SIZE, SIZE)) * rng.uniform(0.5, 1.5, SIZE)
    shared = rng.normal(size=(SIZE, 10)) @ rng.normal(size=(10, SIZE))
    yield "ten factors", np.exp(shared / 4 + rng.normal(size=(SIZE, SIZE)) / 3)


def contenders(values: Floats) -> dict[str, Callable[[], list[int]]]:
    """Give each its input in the form that it takes, made outside the timing."""
    frame, by_box = pd.DataFrame(values, columns=[f"b{i}" for i in range(SIZE)]), values.T.copy()
    table = read_log(frame, ReadOptions(probe_cost=1))
    facility_location = import_module("submodlib").FacilityLocationFunction
    apricot_selection = import_module("apricot").FacilityLocationSelection

    def submodlib() -> list[int]:
        function = facility_location(SIZE, "dense", separate_rep=True, n_rep=SIZE, sijs=values)
        return [box for box, _ in function.maximize(CHOSEN, "LazyGreedy", show_progress=False)]

    def apricot() -> list[int]:
        selection = apricot_selection(CHOSEN, metric="precomputed", optimizer="lazy")
        return list(selection.fit(by_box).ranking)

    def ours(log: object = frame, method: str = "auto", held_out: bool = False) -> list[int]:
        plan = probewise.select(log, "max", CHOSEN, probe_cost=1, method=method)
        assert not held_out or plan.held_out is not None
        return [int(name[1:]) for name in plan.probe]

    return {
        "submodlib": submodlib,
        "apricot": apricot,
        "probewise": ours,
        "probewise, greedy": lambda: ours(method="greedy"),
        "probewise, already read": lambda: ours(table),
        "probewise, and held_out": lambda: ours(held_out=True),
    }


def seconds(work: Callable[[], object], runs: int) -> float:
    """Return the median time."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def main() -> None:
    print(
        "Targets for probewise: time / apricot < 1, time / submodlib <= 1, value / best peer >= 1"
    )
    for name, values in logs():
        print(f"\n{name:26}      ms  / apricot  / submodlib     value  / best peer")
        times, worth = {}, {}
        for who, work in contenders(values).items():
            worth[who] = values[:, work()].max(axis=1).mean()
            times[who] = seconds(work, 1 if who == "apricot" else 15)
        for who, taken in times.items():
            print(
                f"{who:26}{1000 * taken:8.1f}{taken / times['apricot']:11.3f}"
                f"{taken / times['submodlib']:13.2f}{worth[who]:10.4f}"
                f"{worth[who] / max(worth['apricot'], worth['submodlib']):13.4f}"
            )


if __name__ == "__main__":
    main()
