"""What Live adds to a search, and whether its log survives many writers and a kill."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from probewise import DataWarning, Live, Policy, Probe
from probewise.datasets.logs.reading import read_log
from probewise.policies.search.plans import Order, Thresholds

COSTS = {f"box-{number}": 7.25 - 3 * number % 7 for number in range(8)}
CONTEXT = {"region": "eu-west", "size": 1234, "load": 0.37}

# It reports each search once that has returned, through a pipe that blocks it when it is full.
_WORKER = """
import os, sys, probewise
policy, log, name, searches = sys.argv[1:]
live = probewise.Live(policy, log)
for number in range(int(searches)):
    live.run(lambda probe: 1.0 + number % 7, {"number": number}, f"{name}-{number}", 0, number)
    if name == "killed":
        os.write(1, b"%255d\\n" % number)
"""


def _policy() -> Policy:
    """Return a policy that makes three of eight probes on ``COSTS``."""
    steps = tuple((box, None) for box in range(len(COSTS)))
    return Policy(
        tuple(COSTS), (0.125,) * len(COSTS), Order(steps, Thresholds((2.0,) * len(steps)))
    )


def _cost(probe: Probe) -> float:
    return COSTS[probe.box]


def _seconds(work: Callable[[], object], calls: int) -> float:
    start = time.process_time()
    for _ in range(calls):
        work()
    return (time.process_time() - start) / calls


def overhead(rounds: int = 15, calls: int = 2000) -> tuple[float, float]:
    """Return the CPU seconds that Live adds to a plain search, and those of a dump and a write.

    Live explores at its default rate, and is charged for those probes too. Both sides hand each
    line to the system at once, as it must be to survive a kill. Each figure is a median.
    """
    policy = _policy()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        policy.save(folder / "policy.json")
        with Live(folder / "policy.json", folder / "sample", explore=0) as sample:
            sample.run(_cost, CONTEXT)
        record = json.loads(next((folder / "sample").iterdir()).read_bytes())
        with (
            Live(folder / "policy.json", folder / "log") as live,
            (folder / "plain.jsonl").open("ab", buffering=0) as file,
        ):
            works: list[Callable[[], object]] = [
                lambda: live.run(_cost, CONTEXT),
                lambda: policy.run(_cost, CONTEXT),
                lambda: file.write((json.dumps(record) + "\n").encode()),
            ]
            times = [[_seconds(work, calls) for work in works] for _ in range(rounds)]
    added = statistics.median(served - plain for served, plain, _ in times)
    return added, statistics.median(written for _, _, written in times)


def lost_or_doubled(processes: int = 8, searches: int = 10_000) -> int:
    """Count the finished searches that the log lacks or repeats, once one writer was killed."""
    with tempfile.TemporaryDirectory() as name:
        policy, log = Path(name, "policy.json"), Path(name, "log")
        _policy().save(policy)
        names = ["killed", *(f"worker{number}" for number in range(1, processes))]
        command = [sys.executable, "-c", _WORKER, str(policy), str(log)]
        # The one to be killed has searches to spare, so that it cannot end first.
        counts = [10 * searches, *[searches] * (processes - 1)]
        victim, *others = (
            subprocess.Popen([*command, own, str(count)], stdout=subprocess.PIPE)
            for own, count in zip(names, counts, strict=True)
        )
        assert victim.stdout is not None
        reported = [victim.stdout.readline() for _ in range(searches // 2)]
        victim.kill()
        reported += victim.stdout.readlines()
        for process in (victim, *others):
            process.communicate()
        if not victim.returncode or any(process.returncode for process in others):
            raise RuntimeError("The writers did not end as planned.")
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            found = Counter(own.partition("@")[0] for own in read_log(log).scenarios)
    finished = {f"killed-{int(number)}" for number in reported}
    finished |= {f"{own}-{number}" for own in names[1:] for number in range(searches)}
    return len(finished - found.keys()) + found.total() - len(found)


def measure() -> list[tuple[str, float, float]]:
    """Return each measure, its figure, and the most that it may be."""
    added, written = overhead()
    return [
        ("What Live adds to a search, over json.dumps and a write", added / written, 3),
        ("Searches lost or doubled by 8 processes, one killed", lost_or_doubled(), 0),
    ]


if __name__ == "__main__":
    for what, figure, most in measure():
        print(f"{what}: {figure:.3g} (at most {most:g})")
