"""The processor time and peak memory of every feature, beside those of another checkout.

    python -m benchmarks.breadth [NAME[=SIZE,...] ...] [--against CHECKOUT] [--limit SECONDS]

Each figure is of a fresh process, start-up included. A run that compiled anything is repeated,
except under the name "first-run". CHECKOUT needs its own .venv. A dash means that it lacks the
feature; a run that is killed at the limit counts as taking that long. It needs Linux or macOS.
"""

import argparse
import contextlib
import multiprocessing
import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import geometric_mean

from benchmarks.commands import MAIN, Usage, usage_of
from benchmarks.markdown import heading, row, targets
from benchmarks.workloads import WORKLOADS

_SLOW = 8  # Seconds. Of quicker workloads, start-up is too large a part.
Figures = dict[tuple[str, int], tuple[Usage, Usage | None]]


def written(name: str, size: int, folder: Path) -> list[str]:
    """Write a workload's inputs, and return its steps."""
    with contextlib.chdir(folder):
        return WORKLOADS[name][0](size)


def timed(python: str, steps: list[str], inputs: Path, limit: int, **variables: str) -> Usage:
    """Take the steps in a copy of the inputs, and return what the last one used."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(inputs, Path(scratch, "work"), copy_function=os.link)
        with (printed := Path(scratch, "printed")).open("w") as file:
            options = {
                "cwd": folder,
                "env": os.environ | {"NUMBA_DEBUG_CACHE": "1"} | variables,
                "preexec_fn": partial(resource.setrlimit, resource.RLIMIT_CPU, (limit, limit)),
            }
            for step in steps:
                is_code = "pw." in step
                words = [f"import probewise as pw\n{step}"] if is_code else [MAIN, *step.split()]
                try:
                    used = usage_of([python, "-c", *words], stdout=file, stderr=file, **options)
                except subprocess.CalledProcessError as error:
                    if -error.returncode not in (signal.SIGXCPU, signal.SIGKILL):
                        raise RuntimeError(printed.read_text()[-500:]) from error
                    return Usage(limit, limit, float("nan"))
        has_compiled = "[cache] data saved" in printed.read_text()
    return timed(python, steps, inputs, limit) if has_compiled and not variables else used


def measured(name: str, size: int, other: Path | None, limit: int) -> tuple[Usage, Usage | None]:
    """Print a row for one workload, and return this checkout's usage and the other's."""
    is_first, theirs = name == "first-run", None
    with tempfile.TemporaryDirectory() as inputs, tempfile.TemporaryDirectory() as cache:
        # A child's peak memory starts from its parent's, so this process must stay small.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as helper:
            steps = helper.submit(written, "scenarios" if is_first else name, size, Path(inputs))
        work = partial(timed, steps=steps.result(), inputs=Path(inputs), limit=limit)
        if is_first:  # Its peer is the run after it.
            ours, theirs = (work(sys.executable, NUMBA_CACHE_DIR=cache) for _ in range(2))
        else:
            ours = work(sys.executable)
            with contextlib.suppress(RuntimeError):
                theirs = work(str(other.absolute() / ".venv/bin/python")) if other else None
    peer = (f"{theirs.cpu:.1f}", f"{ours.cpu / theirs.cpu:.2f}") if theirs else ("-", "-")
    row(name, f"{size:,}", f"{ours.peak:.2f}", f"{ours.cpu:.1f}", *peer)
    return ours, theirs


def limits_of(found: Figures) -> list[tuple[str, float, float]]:
    """Return the targets that these figures speak to."""
    limits, ratios, slow = [], [], []
    for (name, _), (ours, theirs) in found.items():
        if name == "first-run" and theirs:
            limits.append(("The first run ÷ a later one", ours.cpu / theirs.cpu, 2.0))
        elif theirs:
            ratios.append(ours.cpu / theirs.cpu)
            slow += ratios[-1:] * (theirs.cpu >= _SLOW)
    if slow:
        limits.append(
            ("Geometric mean of the ratios, where it took 8 s", geometric_mean(slow), 0.4)
        )
    if ratios:
        limits.append(("The worst ratio", max(ratios), 1.1))
    pairs = [
        (a, found[n, 10 * size][0])
        for (n, size), (a, _) in found.items()
        if (n, 10 * size) in found
    ]
    if pairs:
        limits.append(("Time for ten times the size", max(b.cpu / a.cpu for a, b in pairs), 15))
        limits.append(("Memory for ten times the size", max(b.peak / a.peak for a, b in pairs), 15))
    return limits


def main() -> bool:
    """Print the table, and return whether every target is met."""
    usual = {name: sizes for name, (_, sizes) in WORKLOADS.items()} | {"first-run": (1_000,)}
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"Names: {' '.join(usual)}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", default=list(usual), metavar="NAME[=SIZE,...]")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--limit", type=int, default=150, metavar="SECONDS")
    given, found = parser.parse_args(), Figures()
    wanted = [each.partition("=")[::2] for each in given.names]
    if unknown := [name for name, _ in wanted if name not in usual]:
        parser.error(f"there is no workload {unknown[0]!r}; --help lists them")
    if given.against and not (given.against / ".venv/bin/python").exists():
        parser.error(f"{given.against} has no .venv")
    os.environ |= {"OMP_NUM_THREADS": "1", "MLFLOW_DISABLE_TELEMETRY": "true"}
    heading("Processor seconds", ["Workload", "Size", "GiB", "Seconds", "The other's", "Ratio"])
    for name, sizes in wanted:
        for size in map(int, sizes.split(",")) if sizes else usual[name]:
            found[name, size] = measured(name, size, given.against, given.limit)
    return targets(limits_of(found))


if __name__ == "__main__":
    sys.exit(not main())
