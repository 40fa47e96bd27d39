"""``probewise run --no-tracking`` on a wide Parquet file of 1,000,000 scenarios and 50 boxes.

    python -m benchmarks.million

The peer reads the same file with pandas and argsorts each column. Its time leaves out starting
Python and importing pandas; the command's time leaves out nothing. It needs 2 GB in the temporary
folder, and a system with ``os.wait4``.
"""

import json
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import measure
from benchmarks.markdown import heading, row, targets
from benchmarks.synthetic import correlated

SCENARIOS, BOXES = 1_000_000, 50
PRICE = 0.02


def write_log(path: Path, scenarios: int) -> None:
    """Write the wide log."""
    correlated(scenarios, BOXES).to_parquet(path, index=False)


def peer_seconds(path: Path) -> float:
    """Time reading the file and argsorting each box's column."""
    start = time.perf_counter()
    log = pd.read_parquet(path)
    for box in log.columns[1:]:
        np.argsort(log[box].to_numpy())
    return time.perf_counter() - start


def timed_run(path: Path) -> tuple[float, float]:
    """Return the command's seconds and its peak memory in GiB. Its results go beside the log."""
    return measure(
        "run", path, "--out", path.with_suffix(""), "--probe-cost", PRICE, "--no-tracking"
    )


def main() -> None:
    """Print each figure beside its target."""
    with tempfile.TemporaryDirectory() as scratch:
        tenth, whole = Path(scratch, "tenth.parquet"), Path(scratch, "whole.parquet")
        # A child's peak memory starts from its parent's, so this process must stay small.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as helper:
            helper.submit(write_log, tenth, SCENARIOS // 10).result()
            helper.submit(write_log, whole, SCENARIOS).result()
            peer = min(helper.map(peer_seconds, [whole, whole]))
        small = min(timed_run(tenth)[0] for _ in range(2))  # The first may have to compile.
        seconds, peak = timed_run(whole)
        metrics = json.loads(Path(scratch, "whole", "metrics.json").read_text())

    heading("Times", ["Work", "Seconds"])
    for work, time_taken in ("Read and argsort", peer), ("Run, a tenth", small), ("Run", seconds):
        row(work, f"{time_taken:.1f}")
    targets(
        [
            ("Time ÷ read and argsort", seconds / peer, 5),
            ("Time ÷ a tenth of the rows", seconds / small, 11),
            ("Peak memory, GiB", peak, 3),
        ]
    )
    best = metrics["best_baseline"]
    print(
        f"\nHeld-out mean {metrics['held_out']['mean']:.4f} ({metrics['learner']}), "
        f"beside {metrics['baselines'][best]:.4f} for the best baseline ({best})"
    )


if __name__ == "__main__":
    main()
