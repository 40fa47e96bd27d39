"""Broadcast schedules on a real trace: each method beside the LP, and growth with the trace.

Run as ``python -m benchmarks.broadcast DATA_FOLDER``; the folder holds requests.csv.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import probewise

TARGETS = {"auto": 0.99, "mapf": 0.90}
COPIES, MOST_TIME, MOST_MEMORY = 10, 15, 10


def repeated(trace: pd.DataFrame, copies: int) -> pd.DataFrame:
    """Lay copies end to end. Windows cross every joint, so the LP does not fall apart there."""
    shifts = (copy * (trace["arrival"].max() + 1) for copy in range(copies))
    return pd.concat(
        trace.assign(arrival=trace["arrival"] + shift, deadline=trace["deadline"] + shift)
        for shift in shifts
    )


def peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def measure(path: Path, copies: int, method: str) -> tuple[float, float, float, float]:
    """Return CPU seconds, peak memory, its rise over the warm-up, and the share of the bound."""
    trace = pd.read_csv(path)
    probewise.broadcast(trace.head(300), method=method)  # Imports and compiled code are not timed.
    loaded, times = peak_megabytes(), []
    trace = repeated(trace, copies)
    for seed in range(3):
        start = time.process_time()
        result = probewise.broadcast(trace, method=method, seed=seed)
        times.append(time.process_time() - start)
    return sum(times) / 3, peak_megabytes(), peak_megabytes() - loaded, result.value / result.bound


def growth(path: Path) -> None:
    """Print time and memory for one copy and for ten, each in a new process."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for method in TARGETS:
            one, ten = (pool.submit(measure, path, n, method).result() for n in (1, COPIES))
            print(f"{method}, {COPIES} times as long: {ten[3]:.3%} of the bound")
            names = "CPU seconds", "peak MB", "peak MB above the loaded libraries"
            targets = f"target <= {MOST_TIME}", f"target <= {MOST_MEMORY}", f"linear is {COPIES}"
            for name, short, long, target in zip(names, one, ten, targets, strict=False):
                ratio = long / max(short, 1e-9)
                print(f"  {name}: {short:.2f} to {long:.2f}, {ratio:.1f} times ({target})")


def quality(path: Path) -> None:
    """Print what each method reaches."""
    for method in "auto", "dependent", "independent", "greedy", "mapf", "edf":
        result = probewise.broadcast(path, method=method)
        target = f" (target >= {TARGETS[method]:.0%})" if method in TARGETS else ""
        share = result.value / result.bound
        print(f"{method}: {result.value:.0f} of a bound of {result.bound:g}, {share:.2%}{target}")
    double = probewise.broadcast(path, method="two-speed", speed=2)
    print(f"two-speed: {double.value:.0f}; the LP at one page a slot: {double.half_speed_bound:g}")
    half = probewise.broadcast(path, completeness=0.5)
    print(f"completeness 0.5: total latency {half.value:.0f}, bound {half.bound:.1f}")
    fifo = probewise.broadcast(path, method="fifo")
    print(f"fifo: longest response {fifo.value}, bound {fifo.bound:g}")


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    path = Path(sys.argv[1]) / "requests.csv"
    growth(path)  # First, because a new process starts with its parent's peak.
    quality(path)


if __name__ == "__main__":
    main()
