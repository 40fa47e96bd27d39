"""All the stages in one go, and what the first and the last of them share with that."""

import importlib
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...datasets import progress
from ...datasets.loading import issue
from ...datasets.logs.reading import examine_log, read_log, require_prices
from ...datasets.logs.scenarios import ScenarioTable
from ...datasets.logs.store import write_log
from ...datasets.options import Data, ReadOptions
from ...features.problem import Problem
from ...features.reservation import reservation_values
from ...learners.search.sampling import training_sample
from ...learners.search.settings import Settings
from ...learners.search.training import baseline_policies
from ...learners.search.workers import Mapper, meanwhile, workers
from ...policies.common.errors import unstaged
from ...policies.common.files import to_json, write_text
from ...policies.search.policy import Policy
from ..common.cluster import cluster_map
from ..common.options import CostRange
from ..common.tracking import Tracking, log_run, prepare
from .report.summary import RunResult
from .report.units import Reporting
from .stages.diagnostics import held_out_bound, learning_curve, memory_saving, race_saving
from .stages.fit_files import save_fit
from .stages.fitting import Fit, fit_log
from .stages.folder import FIT, METRICS, POLICY, REPORT, SCENARIOS, check_folder, publishing
from .stages.learning import learned_orders, save_orders, trained_policy
from .stages.metrics import Metrics, held_out_metrics, write_for_dvc

_MOST_DRAWN, _MOST_PLAYED = 5_000, 2_000  # The second if searches are replayed one at a time.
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
    def path(self) -> Path | None:
        """The log's file or folder, if it has one."""
        return Path(self.data).absolute() if isinstance(self.data, str | os.PathLike) else None

    @property
    def name(self) -> str:
        """The title, or else the file's name: a page that is forwarded shows no local path."""
        return self.title or (self.path.name if self.path else "Scenario log")


def fit_stage(source: Source, folder: Path, test_share: float, settings: Settings) -> Fit:
    """Write fit/."""
    check_folder(folder, source.reading, log=source.data)
    fit = fit_log(read_log(source.data, source.reading), source.name, test_share, settings)
    with publishing(folder) as draft:
        save_fit(fit, draft / FIT)
    return fit


def all_stages(
    source: Source,
    folder: Path,
    test_share: float,
    settings: Settings,
    tracking: Tracking,
    cluster: str | None,
    cost_range: CostRange,
    reporting: Reporting,
) -> RunResult:
    """Run every stage. No file of an earlier run is replaced until all the new ones are ready."""
    own, copy = source.path, folder / SCENARIOS  # The user's own log stays as it is.
    stores_log = not (own and own.exists() and copy.exists() and copy.samefile(own))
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
                fit, policy, learned.settings, draft, mapper, cost_range, reporting, source.about
            )
        with progress.task("Storing the scenarios"):
            for write in writes:
                write.result()
    return logged(policy, metrics, folder, tracking, source.path)


def _read_while_loading(source: Source) -> ScenarioTable:
    """Read the log. Arrow reads without the GIL, so later stages can load meanwhile."""
    path = source.path
    size = path.stat().st_size if path and path.suffix == ".parquet" and path.is_file() else 0
    if size <= _LARGE_BYTES:
        return read_log(source.data, source.reading)
    loading = meanwhile(_load)
    try:
        table = examine_log(source.data, source.reading).table
    finally:
        loading.result()
    issue(table.warnings)  # Not sooner, since an import may be silencing warnings.
    return table


def _load() -> None:
    reservation_values(Problem(np.ones((2, 2)), np.ones((2, 2)), np.ones(2)))  # It starts numba.
    importlib.import_module(".report.page", __package__)


def write_results(
    fit: Fit,
    policy: Policy,
    settings: Settings,
    folder: Path,
    mapper: Mapper,
    cost_range: CostRange,
    reporting: Reporting,
    about: str = "",
) -> Metrics:
    """Write metrics.json and report.html, and return the metrics."""
    with progress.task("Testing on held-out scenarios", 4) as advance, workers(mapper) as spread:
        baselines = baseline_policies(fit.training, settings)
        advance()
        most = _MOST_PLAYED if policy.plan.traits & {"memory", "timed"} else _MOST_DRAWN
        sample = training_sample(fit.held_out, replace(settings, max_scenarios=most))
        curve = meanwhile(learning_curve, policy, fit.training, sample, settings)
        metrics = held_out_metrics(fit, policy, baselines, settings, spread, cost_range)
        advance()
        metrics["bound"] = held_out_bound(policy, fit.held_out, settings)
        advance()
        if saving := memory_saving(fit, policy, settings):
            metrics["memory_would_save"] = saving.to_data()
        if race := race_saving(fit, policy, settings):
            metrics["race"] = race
        metrics["learning_curve"] = curve.result()
    if reporting.unit:
        metrics["unit"] = reporting.unit
    if reporting.volume:
        metrics["volume"] = reporting.volume
    write_text(folder / METRICS, to_json(metrics) + "\n")
    if reporting.dvc:
        write_for_dvc(metrics, folder)
    with progress.task("Drawing the report"):
        from .report.page import Subject, render  # Only this stage pays for matplotlib.

        subject = Subject(metrics, policy, baselines, sample, fit.boxes, fit.correlations, about)
        write_text(folder / REPORT, render(subject))
    return metrics


def logged(
    policy: Policy, metrics: Metrics, folder: Path, tracking: Tracking, log: Path | None = None
) -> RunResult:
    """Log a finished run to MLflow, and return it."""
    stages = policy.training["stages"]
    params = {**stages["settings"], **stages["origin"], "maximize": policy.maximize}
    params["matroid"] = params["matroid"] and params["matroid"]["kind"]  # The policy has it whole.
    params |= {k: v for k, v in metrics["data"].items() if k in ("scenarios", "boxes", "split")}
    params["data"] = log or metrics["data"]["name"]
    tags = {k: v for k, v in metrics.items() if k in ("learner", "stopping", "best_baseline")}
    figures = {name: value for name, value in metrics.items() if name in _TRACKED}
    files = [folder / name for name in (POLICY, METRICS, REPORT)]
    with progress.task("Logging to MLflow"):
        name = f"{metrics['data']['name']}, {policy.learner}"
        run = log_run(tracking, name, params, figures, files, tags)
    if run is None:
        return RunResult(policy, metrics, folder)
    return RunResult(policy, metrics, folder, run.run_id, run.uri)
