"""Each stage from files to files, and all of them in one go. Both ways share every computation."""

import importlib
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....datasets import progress
from ....datasets.loading import issue
from ....datasets.logs.reading import examine_log, read_log, require_prices
from ....datasets.logs.scenarios import ScenarioTable
from ....datasets.logs.store import write_log
from ....datasets.options import Data, ReadOptions
from ....features.problem import Problem
from ....features.reservation import reservation_values
from ....learners.search.settings import Settings
from ....learners.search.workers import meanwhile
from ....policies.common.errors import unstaged
from ....policies.search.policy import Policy
from ...common.cluster import cluster_map
from ...common.options import CostRange
from ...common.tracking import Tracking, log_run, prepare
from ..result import RunResult
from .fit_files import load_fit, save_fit
from .fitting import Fit, fit_log
from .folder import FIT, METRICS, POLICY, REPORT, SCENARIOS, check_folder, publishing
from .learning import (
    Learned,
    learned_orders,
    load_orders,
    load_trained,
    save_orders,
    trained_policy,
)
from .metrics import Metrics
from .results import write_results

_LARGE_BYTES = 50_000_000
_TRACKED = ("held_out", "baselines", "savings", "saving", "clairvoyant", "bound")


@dataclass(frozen=True)
class Source:
    """A log, how to read it, and what the report says about it."""

    data: Data
    reading: ReadOptions
    title: str | None = None
    about: str = ""

    @property
    def name(self) -> str:
        """The title, or else the file's name: a page that is forwarded shows no local path."""
        if self.title is None and isinstance(self.data, str | os.PathLike):
            return Path(self.data).absolute().name
        return self.title or "Scenario log"

    def is_file(self, path: Path) -> bool:
        """Return whether the log is that very file."""
        if not isinstance(self.data, str | os.PathLike):
            return False
        return path.exists() and Path(self.data).exists() and path.samefile(self.data)


def fit_stage(source: Source, folder: Path, test_share: float, settings: Settings) -> Fit:
    """Write fit/."""
    check_folder(folder, source.reading, log=source.data)
    fit = fit_log(read_log(source.data, source.reading), source.name, test_share, settings)
    with publishing(folder) as draft:
        save_fit(fit, draft / FIT)
    return fit


def learn_stage(folder: Path, settings: Settings, cluster: str | None) -> Learned:
    """Write orders.json."""
    check_folder(folder, settings)
    fit = load_fit(folder / FIT)
    with cluster_map(cluster) as mapper:
        learned = learned_orders(fit, settings, mapper)
    save_orders(learned, folder)
    return learned


def train_stage(folder: Path, settings: Settings, cluster: str | None) -> Policy:
    """Write policy.json."""
    fit = load_fit(folder / FIT)
    learned = load_orders(fit, folder)
    with cluster_map(cluster) as mapper:
        policy = trained_policy(fit, learned, settings, mapper)
    policy.save(folder / POLICY)
    return policy


def report_stage(
    folder: Path, tracking: Tracking, cluster: str | None, cost_range: CostRange
) -> RunResult:
    """Write metrics.json and report.html, and log the run."""
    fit = load_fit(folder / FIT)
    policy, settings = load_trained(fit, folder)
    prepare(tracking)
    with publishing(folder) as draft, cluster_map(cluster) as mapper:
        metrics = write_results(fit, policy, settings, draft, mapper, cost_range)
    return _logged(policy, metrics, folder, tracking)


def all_stages(
    source: Source,
    folder: Path,
    test_share: float,
    settings: Settings,
    tracking: Tracking,
    cluster: str | None,
    cost_range: CostRange = None,
) -> RunResult:
    """Run every stage. No file of an earlier run is replaced until all the new ones are ready."""
    stores_log = not source.is_file(folder / SCENARIOS)  # The user's own log stays as it is.
    check_folder(folder, source.reading, settings, log=source.data, stores_log=stores_log)
    # Arrow writes without the GIL, so files are stored, and the disk awaited, while work goes on.
    with publishing(folder) as draft, ThreadPoolExecutor(1) as writer:
        with progress.task("Reading the log"):
            table = _read_while_loading(source)
        require_prices(table)
        table = replace(table, warnings=tuple(map(unstaged, table.warnings)))  # They are stored.
        writes = [writer.submit(write_log, table, draft / SCENARIOS)] if stores_log else []
        with progress.task("Fitting the distributions"):
            fit = fit_log(table, source.name, test_share, settings)
        del table
        writes.append(writer.submit(save_fit, fit, draft / FIT))
        prepare(tracking)
        with cluster_map(cluster) as mapper:
            learned = learned_orders(fit, settings, mapper)
            policy = trained_policy(fit, learned, settings, mapper)
            writes.append(writer.submit(save_orders, learned, draft))
            writes.append(writer.submit(policy.save, draft / POLICY))
            metrics = write_results(
                fit, policy, learned.settings, draft, mapper, cost_range, source.about
            )
        with progress.task("Storing the scenarios"):
            for write in writes:
                write.result()
    return _logged(policy, metrics, folder, tracking)


def _read_while_loading(source: Source) -> ScenarioTable:
    """Read the log. Arrow reads without the GIL, so later stages can load meanwhile."""
    path = source.data
    if not (isinstance(path, str | os.PathLike) and _is_large_parquet(Path(path))):
        return read_log(source.data, source.reading)
    loading = meanwhile(_load)
    try:
        table = examine_log(path, source.reading).table
    finally:
        loading.result()
    issue(table.warnings)  # Not sooner, since an import may be silencing warnings.
    return table


def _is_large_parquet(path: Path) -> bool:
    return path.suffix == ".parquet" and path.is_file() and path.stat().st_size > _LARGE_BYTES


def _load() -> None:
    reservation_values(Problem(np.ones((2, 2)), np.ones((2, 2)), np.ones(2)))  # It starts numba.
    importlib.import_module("..report.page", __package__)


def _logged(policy: Policy, metrics: Metrics, folder: Path, tracking: Tracking) -> RunResult:
    stages = policy.training["stages"]
    params = {**stages["settings"], **stages["origin"], "maximize": policy.maximize}
    params["matroid"] = params["matroid"] and params["matroid"]["kind"]  # The policy has it whole.
    params |= {k: v for k, v in metrics["data"].items() if k in ("scenarios", "boxes", "split")}
    tags = {k: v for k, v in metrics.items() if k in ("learner", "stopping", "best_baseline")}
    with progress.task("Logging to MLflow"):
        run = log_run(
            tracking,
            metrics["data"]["name"],
            params,
            {name: value for name, value in metrics.items() if name in _TRACKED},
            [folder / name for name in (POLICY, METRICS, REPORT)],
            tags,
        )
    if run is None:
        return RunResult(policy, metrics, folder)
    return RunResult(policy, metrics, folder, run.run_id, run.uri)
