"""Speed and memory of the reader, each as a ratio to a peer in the same run.

Run as ``python -m benchmarks.reading``. It needs about 2 GB of scratch space. With the argument
``junit``, only the histories of test reports are measured, and with ``formats`` only the formats.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from probewise.datasets.logs.digest import digest
from probewise.datasets.logs.reading import read_log
from probewise.datasets.logs.store import write_log
from probewise.datasets.options import ReadOptions
from probewise.pipeline.search.ingestion import ingest


def seconds(work: Callable[[], object], repeats: int = 2) -> tuple[float, float]:
    """Return the least wall time and the least CPU time of a few runs."""
    walls, cpus = [], []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return min(walls), min(cpus)


def compared(ours: tuple[float, float], theirs: tuple[float, float]) -> str:
    """Describe two timings."""
    return (
        f"{ours[0]:.2f} s against {theirs[0]:.2f} s: {ours[0] / theirs[0]:.2f} times; "
        f"in CPU time {ours[1]:.2f} s against {theirs[1]:.2f} s: {ours[1] / theirs[1]:.2f} times"
    )


def long_csv(folder: Path, shuffled: bool) -> None:
    """Read 5,000,000 rows, against Arrow's reader and a pandas pivot."""
    rng = np.random.default_rng(0)
    scenarios, boxes = 250_000, 20
    cells = rng.permutation(scenarios * boxes) if shuffled else np.arange(scenarios * boxes)
    names = pa.array([f"s{i}" for i in range(scenarios)]).take(cells // boxes)
    columns = {
        "scenario": names if shuffled else cells // boxes,
        "box": pa.array([f"box{i}" for i in range(boxes)]).take(cells % boxes),
        "cost": rng.random(len(cells)).round(6),
        "probe_cost": rng.random(len(cells)).round(3),
    }
    path = folder / "long.csv"
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))

    def peer() -> Any:
        frame = pyarrow.csv.read_csv(path).to_pandas()
        return frame.pivot(index="scenario", columns="box", values="cost")

    ours, theirs = seconds(lambda: read_log(path)), seconds(peer)
    order = "shuffled, text names" if shuffled else "sorted, numbered"
    print(f"CSV of 5,000,000 rows ({order}), against read_csv and pivot")
    print(f"  {compared(ours, theirs)}")


def write_wide(path: Path, scenarios: int, boxes: int, shuffled: bool = False) -> None:
    """Write random costs in row groups of a million scenarios."""
    rng = np.random.default_rng(0)
    names = rng.permutation(scenarios) if shuffled else np.arange(scenarios)
    schema = pa.schema({"scenario": pa.int64(), **{f"box{i}": pa.float64() for i in range(boxes)}})
    with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
        for some in np.array_split(names, max(scenarios // 1_000_000, 1)):
            writer.write_table(pa.table([some, *rng.random((boxes, len(some)))], schema=schema))


def wide_parquet(folder: Path) -> None:
    """Read, digest and store 1,000,000 x 50, against pandas reading it."""
    path, options = folder / "wide.parquet", ReadOptions(probe_cost=1)
    write_wide(path, 1_000_000, 50)
    peer = seconds(lambda: np.ascontiguousarray(pd.read_parquet(path).to_numpy()))
    print("Parquet of 1,000,000 x 50, against pandas reading it into a matrix")
    table = read_log(path, options)
    steps: dict[str, Callable[[], object]] = {
        "read_log": lambda: read_log(path, options),
        "digest": lambda: digest(table),
        "write_log": lambda: write_log(table, folder / "stored.parquet"),
    }
    for name, step in steps.items():
        print(f"  {name}: {compared(seconds(step), peer)}")


def ingest_peak(path: Path) -> float:
    """Ingest a file, and return this process's peak memory in MiB."""
    ingest(path, path.with_name("stored.parquet"), probe_cost=1)
    return peak()


def peak() -> float:
    """Return this process's peak memory so far in MiB."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's memory too.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def streaming(folder: Path, shuffled: bool) -> None:
    """Compare the memory that ingest takes for 10,000,000 scenarios and for 1,000,000."""
    peaks = []
    for scenarios in (1_000_000, 10_000_000):
        write_wide(folder / "wide.parquet", scenarios, 5, shuffled)
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            peaks.append(fresh.submit(ingest_peak, folder / "wide.parquet").result())
    print(
        f"Ingest of 10,000,000 x 5 ({'shuffled' if shuffled else 'sorted'}): {peaks[1]:.0f} MiB, "
        f"against {peaks[0]:.0f} MiB for a tenth: {peaks[1] / peaks[0]:.2f} times"
    )


def write_format(path: Path, cells: int) -> None:
    """Write a log of 50 boxes. The path's name gives the layout and the format."""
    rng, boxes = np.random.default_rng(0), [f"box{i}" for i in range(50)]
    log = pd.DataFrame(rng.random((cells // 50, 50)).round(4), columns=boxes)
    log = log.rename_axis("scenario").reset_index()
    if path.stem == "long":
        log = log.melt("scenario", var_name="box", value_name="cost")
        log["probe_cost"] = rng.random(cells).round(3)
    if path.suffix == ".csv":
        pyarrow.csv.write_csv(pa.table(log), path, pyarrow.csv.WriteOptions(quoting_style="none"))
    elif path.suffix == ".jsonl":
        log.to_json(path, orient="records", lines=True)
    elif path.suffix == ".xlsx":
        log.to_excel(path, index=False)
    else:
        log.to_parquet(path, index=False)


def reading_costs(path: Path) -> tuple[float, float]:
    """Return the bytes that reading adds to the peak, and its CPU seconds outside the system."""
    before, start = peak(), resource.getrusage(resource.RUSAGE_SELF).ru_utime
    read_log(path)
    return (peak() - before) * 2**20, resource.getrusage(resource.RUSAGE_SELF).ru_utime - start


def formats(folder: Path) -> None:
    """Print the memory and the time that a cell takes in each format."""
    sizes = dict.fromkeys(["wide.parquet", "wide.csv", "long.parquet", "long.csv"], 20_000_000)
    for name, cells in (sizes | {"long.jsonl": 1_000_000, "wide.xlsx": 500_000}).items():
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
            fresh.submit(write_format, folder / name, cells).result()
            memory, cpu = fresh.submit(reading_costs, folder / name).result()
        print(f"{name}: {memory / cells:.0f} bytes a cell, {cpu / cells * 1e6:.3f} s a million")


def write_history(folder: Path, builds: int, tests: int = 1000) -> None:
    """Write a JUnit report for each build, in which one test in a hundred fails."""
    rng = np.random.default_rng(0)
    folder.mkdir()
    failure = '<failure message="assert 1 == 2">Traceback</failure>'
    for build in range(builds):
        cases = "".join(
            f'<testcase classname="tests.module_{test // 20}" name="test_{test}" time="{took:.3f}">'
            f"{failure if luck < 0.01 else ''}</testcase>\n"
            for test, (took, luck) in enumerate(rng.random((tests, 2)).tolist())
        )
        started = np.datetime64("2025-01-01T00:00:00") + np.timedelta64(build, "h")
        report = f'<testsuite name="all" timestamp="{started}">\n{cases}</testsuite>'
        (folder / f"build-{build}.xml").write_text(report, encoding="utf-8")


def history_costs(folder: Path) -> tuple[float, float, float]:
    """Return the CPU time of reading a history, that of a bare parse, and the MiB it adds."""

    def parse() -> None:
        for report in folder.iterdir():
            ElementTree.parse(report)

    read_log(next(folder.iterdir()))  # What is loaded on first use is no part of the work.
    before = peak()
    ours = seconds(lambda: read_log(folder), repeats=1)[1]
    added = peak() - before
    return ours, seconds(parse, repeats=1)[1], added


def junit_history(folder: Path) -> None:
    """Read 200 and 2,000 builds of 1,000 tests, against ElementTree parsing the same files."""
    found = []
    for builds in (200, 2000):
        write_history(folder / str(builds), builds)
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            found.append(fresh.submit(history_costs, folder / str(builds)).result())
        ours, bare, added = found[-1]
        print(
            f"JUnit history of {builds:,} x 1,000: in CPU time {ours:.2f} s against {bare:.2f} s "
            f"for a bare parse: {ours / bare:.2f} times; {added:.0f} MiB more at the peak"
        )
    small, large = found
    print(
        f"  Ten times the builds: {large[0] / small[0]:.1f} times the CPU time, and "
        f"{large[2] / small[2]:.1f} times the added memory"
    )


def main() -> None:
    """Print every figure."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, measure in (("junit", junit_history), ("formats", formats)):
            if sys.argv[1:] in ([], [name]):
                measure(Path(scratch))
        if sys.argv[1:]:
            return
        for shuffled in (False, True):
            long_csv(Path(scratch), shuffled)
        wide_parquet(Path(scratch))
        for shuffled in (False, True):
            streaming(Path(scratch), shuffled)


if __name__ == "__main__":
    main()
