"""The end of a run: the test on held-out scenarios, the files that tell of it, and its tracking."""

from dataclasses import replace
from pathlib import Path

from ...datasets import progress
from ...learners.search.sampling import training_sample
from ...learners.search.settings import Settings
from ...learners.search.training import baseline_policies
from ...learners.search.workers import meanwhile, workers
from ...policies.common.files import to_json, write_text
from ...policies.search.policy import Policy
from ..common.options import CostRange
from ..common.tracking import Tracking, log_run
from .report.summary import RunResult
from .report.units import Reporting
from .stages.diagnostics import held_out_bound, learning_curve, memory_saving, race_saving
from .stages.fitting import Fit
from .stages.folder import METRICS, POLICY, REPORT
from .stages.metrics import Metrics, held_out_metrics, write_for_dvc

_MOST_DRAWN, _MOST_PLAYED = 5_000, 2_000  # The second if searches are replayed one at a time.
_TRACKED = ("held_out", "baselines", "savings", "saving", "clairvoyant", "bound")


def write_results(
    fit: Fit,
    policy: Policy,
    settings: Settings,
    folder: Path,
    mapper: progress.Mapper,
    cost_range: CostRange,
    reporting: Reporting,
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
        from .report import page  # Only this stage pays for matplotlib.

        write_text(folder / REPORT, page.render(metrics, policy, baselines, fit, sample))
    return metrics


def logged(
    policy: Policy, metrics: Metrics, folder: Path, tracking: Tracking, log: Path | None = None
) -> RunResult:
    """Log a finished run to MLflow, and return it."""
    stages, data = policy.training["stages"], metrics["data"]
    params = {**stages["settings"], **stages["origin"], "maximize": policy.maximize}
    params["matroid"] = params["matroid"] and params["matroid"]["kind"]  # The policy has it whole.
    params |= {key: data[key] for key in ("scenarios", "boxes", "split")}
    params["data"] = log or data["name"]
    tags = {k: v for k, v in metrics.items() if k in ("learner", "stopping", "best_baseline")}
    figures = {name: value for name, value in metrics.items() if name in _TRACKED}
    files = [folder / name for name in (POLICY, METRICS, REPORT)]
    with progress.task("Logging to MLflow"):
        run = log_run(tracking, f"{data['name']}, {policy.learner}", params, figures, files, tags)
    return RunResult(policy, metrics, folder, *(run or ()))
