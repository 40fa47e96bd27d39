"""Stage 5: the policy and the baselines on the held-out scenarios, as metrics and as a page."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ....datasets import progress
from ....learners.search.sampling import training_sample
from ....learners.search.settings import Settings
from ....learners.search.training import baseline_policies
from ....learners.search.workers import Mapper, meanwhile, workers
from ....policies.common.files import to_json, write_text
from ....policies.search.policy import Policy
from .bound import held_out_bound
from .curve import learning_curve
from .fitting import Fit
from .folder import METRICS, REPORT
from .metrics import Metrics, held_out_metrics
from .persistence import memory_saving

_MOST_DRAWN = 5_000


def write_results(
    fit: Fit,
    policy: Policy,
    settings: Settings,
    folder: Path,
    mapper: Mapper,
    cost_range: Sequence[float] | None,
    about: str = "",
) -> Metrics:
    """Write metrics.json and report.html, and return the metrics."""
    with progress.task("Testing on held-out scenarios", 4) as advance, workers(mapper) as spread:
        baselines = baseline_policies(fit.training, settings)
        advance()
        sample = training_sample(fit.held_out, replace(settings, max_scenarios=_MOST_DRAWN))
        curve = meanwhile(learning_curve, policy, fit.training, sample, settings)
        metrics = held_out_metrics(fit, policy, baselines, settings, spread, cost_range)
        advance()
        metrics["bound"] = held_out_bound(policy, fit.held_out, settings)
        advance()
        if saving := memory_saving(fit, policy, settings):
            metrics["memory_would_save"] = saving.to_data()
        metrics["learning_curve"] = curve.result()
    write_text(folder / METRICS, to_json(metrics) + "\n")
    with progress.task("Drawing the report"):
        from ..report.page import Subject, render  # Only this stage pays for matplotlib.

        subject = Subject(metrics, policy, baselines, sample, fit.boxes, fit.correlations, about)
        write_text(folder / REPORT, render(subject))
    return metrics
