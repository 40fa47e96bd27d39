"""``probewise run --no-tracking`` on a wide Parquet file of 1,000,000 scenarios and 50 boxes.

    python -m benchmarks.million

The peer reads the same file with pandas and argsorts each column. Its time leaves out starting
Python and importing pandas; the command's time leaves out nothing. It needs 2 GB in the temporary
folder, and a system with ``os.wait4``.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

SCENARIOS, BOXES = 1_000_000, 50
FACTORS = 4
PRICE = 0.02


def write_log(path: Path, scenarios: int) -> None:
    """Write skewed costs that share a few hidden factors. No two scenarios are equal."""
    rng = np.random.default_rng(0)
    loadings, levels = rng.normal(0, 0.3, (FACTORS, BOXES)), rng.normal(0, 0.2, BOXES)
    shared = rng.normal(size=(scenarios, FACTORS)) @ loadings
    log = pd.DataFrame(np.exp(shared + rng.normal(levels, 0.4, shared.shape))).add_prefix("box")
    log.insert(0, "scenario", np.arange(scenarios))
    log.to_parquet(path, index=False)


def peer_seconds(path: Path) -> float:
    """Time reading the file and argsorting each box's column."""
    start = time.perf_counter()
    log = pd.read_parquet(path)
    for box in log.columns[1:]:
        np.argsort(log[box].to_numpy())
    return time.perf_counter() - start


def timed_run(path: Path) -> tuple[float, float]:
    """Return the command's seconds and its peak memory in GiB. Its results go beside the log."""
    command = [sys.executable, "-c", "from probewise.pipeline.cli import main; main()", "run"]
    command += [str(path), "--out", str(path.with_suffix("")), "--probe-cost", str(PRICE)]
    start = time.perf_counter()
    process = subprocess.Popen([*command, "--no-tracking"], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 2**30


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

    print(f"read and argsort       {peer:6.1f} s")
    print(f"run on a tenth         {small:6.1f} s")
    print(f"run on all             {seconds:6.1f} s")
    print(f"over read and argsort  {seconds / peer:6.2f}      target: at most 5")
    print(f"over a tenth           {seconds / small:6.2f}      target: at most 11")
    print(f"peak memory            {peak:6.2f} GiB  target: at most 3")
    best = metrics["best_baseline"]
    print(
        f"held-out mean {metrics['held_out']['mean']:.4f} ({metrics['learner']}), "
        f"beside {metrics['baselines'][best]:.4f} for the best baseline ({best})"
    )


if __name__ == "__main__":
    main()
