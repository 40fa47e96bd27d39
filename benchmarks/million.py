"""``probewise run --no-tracking`` on wide Parquet files of 1,000,000 scenarios and 50 boxes.

    python -m benchmarks.million

The peer reads the same file with pandas and argsorts each column. Its time leaves out starting
Python and importing pandas; the command's time leaves out nothing. The two take turns, and the
ratio is the median of five rounds. It needs 2 GB in the temporary folder, and ``os.wait4``.
"""

import json
import multiprocessing
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import measure
from benchmarks.markdown import heading, row, targets
from benchmarks.synthetic import correlated, factored

SCENARIOS, BOXES = 1_000_000, 50
ROUNDS = 5
PRICES = {"mild": 0.02, "strong": 1.0}  # By how much the boxes are correlated.


def write_log(path: Path, scenarios: int, kind: str) -> None:
    """Write a wide log."""
    (correlated if kind == "mild" else factored)(scenarios, BOXES).to_parquet(path, index=False)


def peer_seconds(path: Path) -> float:
    """Time reading the file and argsorting each box's column."""
    start = time.perf_counter()
    log = pd.read_parquet(path)
    for box in log.columns[1:]:
        np.argsort(log[box].to_numpy())
    return time.perf_counter() - start


def timed_run(path: Path, price: float) -> tuple[float, float]:
    """Return the command's seconds and its peak memory in GiB. Its results go beside the log."""
    return measure(
        "run", path, "--out", path.with_suffix(""), "--probe-cost", price, "--no-tracking"
    )


def speed(kind: str) -> list[tuple[str, float, float]]:
    """Print a row for one log, and return its targets."""
    with tempfile.TemporaryDirectory() as scratch:
        small, whole = Path(scratch, "small.parquet"), Path(scratch, "whole.parquet")
        # A child's peak memory starts from its parent's, so this process must stay small.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as helper:
            helper.submit(write_log, small, SCENARIOS // 20, kind).result()
            helper.submit(write_log, whole, SCENARIOS, kind).result()
            rounds = []
            for _ in range(ROUNDS):
                peer = min(helper.map(peer_seconds, [whole, whole]))
                timed_run(small, PRICES[kind])  # It may have to compile.
                shutil.rmtree(whole.with_suffix(""), ignore_errors=True)
                rounds.append((peer, *timed_run(whole, PRICES[kind])))
        metrics = json.loads(Path(scratch, "whole", "metrics.json").read_text())
    peers, seconds, peaks = np.array(rounds).T
    spans = (f"{np.median(v):.1f} ({v.min():.1f} to {v.max():.1f})" for v in (peers, seconds))
    row(kind, *spans, metrics["learner"], f"{metrics['training']['scenarios_used']:,}")
    ratio = float(np.median(seconds / peers))
    return [(f"Time ÷ read and argsort, {kind}", ratio, 4), (f"GiB, {kind}", peaks.max(), 1.5)]


def growth() -> float:
    """Return the excess of the policy from 400,000 scenarios over that of the one from 20,000."""
    import probewise

    log, excesses = factored(500_000, BOXES), []
    heading("What a longer log buys", ["Scenarios", "Learner", "Excess", "Seconds to learn"])
    for size in 20_000, 400_000:
        began = time.perf_counter()
        policy = probewise.learn(log[:size], probe_cost=PRICES["strong"])
        seconds, found = time.perf_counter() - began, probewise.evaluate(policy, log[400_000:])
        excesses.append(found.mean - (found.clairvoyant or 0))
        row(f"{size:,}", policy.learner, f"{excesses[-1]:.3f}", f"{seconds:.1f}")
    return float(excesses[1] / excesses[0])


def main() -> bool:
    """Print each figure beside its target."""
    columns = ["Log", "Read and argsort, s", "Run, s", "Learner", "Scenarios learned from"]
    heading("A million scenarios", columns)
    limits = [limit for kind in PRICES for limit in speed(kind)]
    return targets([*limits, ("Excess from 400,000 ÷ from 20,000", growth(), 0.96)])


if __name__ == "__main__":
    sys.exit(not main())
