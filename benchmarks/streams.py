"""A policy with a memory beside the best five-line rule, on logs in time order.

    python -m benchmarks.streams DATA_FOLDER [--tasks NAME ...] [--parts PART ...]

Each policy learns from the first half of a log, with the guide's options, and plays the
second half. After a build the memory is told of every test; after a failover search, of nothing
more. The excess is the mean total less a clairvoyant's, over the scenarios that have a total. The
simple rules are written afresh here, and the fading rate's share is picked in hindsight.
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import fmean, geometric_mean

import numpy as np
import pandas as pd

import probewise
from benchmarks.markdown import heading, row, targets
from benchmarks.recovery import LEARNERS, SERVICES, TROUBLES, searches_to_recover
from benchmarks.tasks import task_parser

Cells = dict[str, tuple[float, float]]  # The cost and the price of each box on offer.
Scenarios = list[tuple[float, Cells]]
TESTS = 10_000
LENGTHS = 1, 5, 42, 100, 1000  # Of a trouble, in searches.


@dataclass(frozen=True)
class Log:
    """A long log. One without a give-up cost is of tests, of which all are run in the end."""

    frame: pd.DataFrame
    give_up: float | None

    def scenarios(self) -> Scenarios:
        """Return each scenario with its time, in order."""
        found = []
        for _, rows in self.frame.groupby("scenario"):
            cells = rows[["box", "cost", "probe_cost"]].itertuples(index=False)
            found.append((float(rows["time"].iloc[0]), {str(b): (c, p) for b, c, p in cells}))
        return found

    @property
    def half(self) -> int:
        """The number of scenarios to learn from."""
        return int(self.frame["scenario"].nunique()) // 2

    def shuffled(self) -> "Log":
        """Return the same scenarios in a random order."""
        places = np.random.default_rng(0).permutation(int(self.frame["scenario"].max()) + 1)
        turns = places[self.frame["scenario"]]
        return Log(self.frame.assign(scenario=turns, time=turns), self.give_up)

    def excess(self, totals: list[float], scenarios: Scenarios) -> float:
        """Return the mean of the totals less the clairvoyant's."""
        ideal = [min(self.give_up or np.inf, *(c + p for c, p in x.values())) for _, x in scenarios]
        return fmean(t - best for t, best in zip(totals, ideal, strict=True) if best < np.inf)


def ours(log: Log, remember: bool) -> tuple[float, str]:
    """Learn and play. Return the excess and the learner."""
    first = log.frame[log.frame["scenario"].rank(method="dense") <= log.half]
    feedback = "all" if remember and log.give_up is None else "probed"
    policy = probewise.learn(
        first, give_up_cost=log.give_up, missing="absent", memory=remember, feedback=feedback
    )
    memory, totals, later = policy.memory(), [], log.scenarios()[log.half :]
    for now, cells in later:
        search = policy.start(memory=memory, time=now, available=cells)
        while (probe := search.next_probe()) is not None:
            search.observe(*cells[probe.box])
        totals.append(search.total)
        if log.give_up is None:
            for box in cells.keys() - {probe.box for probe in search.probes}:
                memory.observe(box, *cells[box], time=now)
    return log.excess(totals, later), policy.learner


def _searched(order: list[str], cells: Cells, level: float, give_up: float) -> tuple[float, str]:
    paid, best, choice = 0.0, give_up, order[0]
    for box in order:
        paid += cells[box][1]
        if cells[box][0] < best:
            best, choice = cells[box][0], box
        if best <= level:
            break
    return paid + best, choice


def fading_rate(scenarios: Scenarios, share: float) -> Iterator[float]:
    """Yield the totals of ordering tests by their fading rate of failure over their last time."""
    rates, seconds = defaultdict[str, float](lambda: 0.5), dict[str, float]()
    for _, cells in scenarios:
        usual = float(np.median([*seconds.values()])) if seconds else 1.0
        keys = {box: seconds.get(box, usual) / (rates[box] + 0.001) for box in cells}
        yield _searched(sorted(keys, key=keys.__getitem__), cells, 0, np.inf)[0]
        for box, (cost, price) in cells.items():
            rates[box], seconds[box] = rates[box] + share * ((cost == 0) - rates[box]), price


def move_to_front(scenarios: Scenarios, level: float, give_up: float) -> Iterator[float]:
    """Yield the totals of going down a list whose front is the last winner."""
    order = list(scenarios[0][1])
    for _, cells in scenarios:
        total, choice = _searched(order, cells, level, give_up)
        order.insert(0, order.pop(order.index(choice)))
        yield total


def simple(log: Log) -> float:
    """Return the excess of the best simple rule."""
    scenarios, half = log.scenarios(), log.half
    if (give_up := log.give_up) is None:
        plays = [list(fading_rate(scenarios, share)) for share in (0.5, 0.1, 0.02)]
    else:
        costs = log.frame["cost"][log.frame["cost"] < give_up]
        levels = np.unique(np.quantile(costs, np.linspace(0, 0.6, 31), method="lower"))
        every = (list(move_to_front(scenarios, level, give_up)) for level in levels)
        plays = [min(every, key=lambda totals: sum(totals[:half]))]
    return min(log.excess(totals[half:], scenarios[half:]) for totals in plays)


def recovery() -> int:
    """Print the longest wait after each kind of trouble, and return the longest of all."""
    heading(
        "Searches until a recovered box is in use", ["Service", "Learner", "Feedback", *TROUBLES]
    )
    worst = 0
    for name, learner, feedback in product(SERVICES, LEARNERS, ("probed", "all")):
        service = SERVICES[name]()
        log, give_up = service.log(1000), service.give_up
        policy = probewise.learn(
            log, give_up_cost=give_up, memory=True, learner=learner, feedback=feedback
        )
        waits = [
            max(searches_to_recover(policy, service, trouble, n) for n in LENGTHS)
            for trouble in TROUBLES
        ]
        row(name, learner, feedback, *waits)
        worst = max(worst, *waits)
    return worst


_TIMER = """
import time, pytest
spent = {}
def timed(name):
    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def hook():
        began = time.process_time()
        result = yield
        spent[name] = time.process_time() - began
        return result
    return hook
pytest_collection, pytest_collection_modifyitems = timed("all"), timed("order")
def pytest_unconfigure():
    print("SECONDS", spent["all"] - spent["order"], spent["order"])
"""


def ordering() -> list[tuple[str, float, float]]:
    """Return the CPU time to load the history and order 10,000 tests, over that to collect them.

    pytest's own ordering by fixtures runs in the same hook, so a run without the flag is timed too.
    """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "conftest.py").write_text(_TIMER)
        for file in range(TESTS // 100):
            tests = (f"def test_{n}():\n    assert {n + file} % 97\n" for n in range(100))
            Path(folder, f"test_{file}.py").write_text("".join(tests))

        def seconds(*flags: str) -> list[float]:
            command = [sys.executable, "-m", "pytest", "-q", "--tb=no", *flags]
            command += ["-p", "no:randomly", "-p", "no:pytest_order"]  # Their time is not ours.
            printed = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
            return [float(word) for word in printed.split("SECONDS")[-1].split()]

        seconds("--probewise")  # It makes the history, and the bytecode.
        runs = [(seconds("--co", "--probewise"), seconds("--co")) for _ in range(3)]
    (collecting, both), (_, pytests) = np.min(runs, axis=0)
    print(f"\nCollecting {TESTS:,} tests took {collecting:.2f} s, and ordering them {both:.3f} s,")
    print(f"of which {pytests:.3f} s are also spent without the plug-in.")
    return [
        ("Ordering tests, by pytest and the plug-in ÷ collecting them", both / collecting, 0.1),
        (
            "What the plug-in adds ÷ pytest's own time",
            (both - pytests) / (collecting + pytests),
            0.1,
        ),
    ]


def main() -> bool:
    """Print the tables, and return whether every target is met."""
    parser, parts = task_parser(__doc__), ("order", "shuffled", "recovery", "pytest")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    given, limits = parser.parse_args(), list[tuple[str, float, float]]()
    warnings.simplefilter("ignore", probewise.DataWarning)
    folder = given.folder / "streams"
    listed = json.loads((folder / "streams.json").read_text(encoding="utf-8"))
    names = given.tasks or listed
    logs = {name: Log(pd.read_parquet(folder / f"{name}.parquet"), listed[name]) for name in names}
    if "order" in given.parts:
        heading("Excess", ["Log", "Best simple rule", "probewise", "Ratio", "Learner", "Seconds"])
        ratios = []
        for name, log in logs.items():
            theirs, began = simple(log), time.perf_counter()
            excess, learner = ours(log, True)
            ratios.append(excess / theirs)
            seconds = f"{time.perf_counter() - began:.0f}"
            row(name, f"{theirs:.5g}", f"{excess:.5g}", f"{ratios[-1]:.2f}", learner, seconds)
        limits += [("Geometric mean of the ratios", geometric_mean(ratios), 0.7)]
        limits += [("The worst ratio", max(ratios), 1.1)]
    if "shuffled" in given.parts:
        heading("Excess, shuffled in time", ["Log", "Without memory", "With", "Learner"])
        ratios = []
        for name, log in logs.items():
            (plain, _), (excess, learner) = (ours(log.shuffled(), m) for m in (False, True))
            row(name, f"{plain:.5g}", f"{excess:.5g}", learner)
            ratios.append(excess / plain)
        limits.append(("With memory ÷ without, shuffled, at worst", max(ratios), 1.03))
    if "recovery" in given.parts:
        limits.append(("Searches until a recovered box is in use, at worst", recovery(), 50))
    if "pytest" in given.parts:
        limits += ordering()
    return targets(limits)


if __name__ == "__main__":
    sys.exit(not main())
