"""The peak memory of ``probewise evaluate`` on 1,000,000 and on 10,000,000 scenarios.

    python -m benchmarks.evaluation_memory

Each log is one wide Parquet file of 10 boxes. It needs 1 GB in the temporary folder, and a system
with ``os.wait4``.
"""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import measure
from probewise.datasets.side_tables.writing import write_table
from probewise.pipeline.search.api import learn

MILLION, BOXES = 1_000_000, 10


def _scenarios(first: int, count: int) -> pd.DataFrame:
    rng = np.random.default_rng(first)
    costs = np.exp(rng.normal(0, 0.7, (count, 1)) + rng.normal(0, 0.7, (count, BOXES)))
    return pd.DataFrame(costs).add_prefix("box").assign(scenario=first + np.arange(count))


def _write_inputs(folder: Path) -> None:
    training = _scenarios(10 * MILLION, 2000)
    policy = learn(training, probe_cost=0.05, learner="correlated-weitzman", stopping="threshold")
    policy.save(folder / "policy.json")
    for millions in 1, 10:
        pieces = (_scenarios(piece * MILLION, MILLION) for piece in range(millions))
        write_table(pieces, folder / f"{millions}.parquet")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # A child's peak memory starts from its parent's, so this process must stay small.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as helper:
            helper.submit(_write_inputs, folder).result()
        peaks = []
        for millions in 1, 10:
            seconds, peak = measure(
                "evaluate", folder / "policy.json", folder / f"{millions}.parquet"
            )
            print(
                f"{millions * MILLION:>10,} scenarios: {seconds:5.1f} s, {peak:.2f} GiB at the peak"
            )
            peaks.append(peak)
    print(f"ratio of the peaks: {peaks[1] / peaks[0]:.2f}  target: at most 1.5")


if __name__ == "__main__":
    main()
