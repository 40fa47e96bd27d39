"""The content of metrics.json: the policy and the baselines on the held-out scenarios."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from ....datasets.logs.scenarios import ScenarioTable
from ....learners.search.settings import Settings
from ....learners.search.targets.testing import is_confirmed
from ....learners.search.training import learn_policy
from ....learners.search.workers import Mapper
from ....policies.common.errors import InputError, warn
from ....policies.common.files import to_json, write_text
from ....policies.common.words import counted
from ....policies.search.policy import Policy
from ..evaluation.assessment import assess
from .diagnostics import BoundFacts, Curve, first_boxes
from .fitting import Fit
from .folder import PLOTS, SUMMARY

FORMAT_VERSION = 1
_POLICY, _DEFAULT = "the policy", "the default"
_CELLS_A_PART = 2_000_000
_FEW_HELD_OUT = 20
_SUMMARY = ("mean", "paid", "cost", "probes", "gave_up", "success", "wait")
_TRAINING = ("scenarios_used", "lp_scenarios", "epsilon", "delta", "selection", "confirmation")

Figures = Mapping[str, float]  # A mean, the ends of its interval, and the like.


class Metrics(TypedDict):
    """The keys of metrics.json. ``held_out`` has those of an ``Evaluation``."""

    format: str
    format_version: int
    learner: str
    stopping: str
    maximize: bool
    give_up_cost: float | None
    held_out: Mapping[str, Any]
    baselines: Figures
    baselines_gave_up: Figures
    clairvoyant: float
    best_baseline: str | None
    saving: Figures
    savings: Mapping[str, Figures]
    more_scenarios: Mapping[str, int | None]
    data: Mapping[str, Any]
    training: Mapping[str, Any]
    warnings: list[str]
    assumptions: list[str]
    baselines_paid: Figures
    baselines_first: Mapping[str, list[str]]
    time_cost: NotRequired[float]
    baselines_waits: NotRequired[Mapping[str, Figures]]
    race: NotRequired[Mapping[str, Any]]
    reference_box: NotRequired[str]
    unit: NotRequired[str]
    volume: NotRequired[float]
    portable: NotRequired[Mapping[str, Any]]
    budget: NotRequired[float]
    baselines_success: NotRequired[Figures]
    baselines_off_target: NotRequired[list[str]]
    baselines_mixed: NotRequired[list[str]]
    memory_would_save: NotRequired[Figures]
    bound: NotRequired[BoundFacts]
    learning_curve: NotRequired[Curve | None]


def held_out_metrics(
    fit: Fit,
    policy: Policy,
    baselines: Mapping[str, Policy],
    settings: Settings,
    mapper: Mapper,
    cost_range: Sequence[float] | None,
) -> Metrics:
    """Return the figures of the policy and the baselines on the held-out scenarios."""
    rivals = dict(baselines)
    if settings.portable:
        with suppress(InputError):  # It may miss a target that the portable plan meets.
            unbound = replace(settings, portable=False)
            rivals[_DEFAULT] = learn_policy(fit.training, unbound, None, mapper)
    found = assess(
        {_POLICY: policy, **rivals},
        fit.held_out if policy.remembers else _parts(fit.held_out),
        seed=settings.seed,
        cost_range=cost_range,
        earlier=fit.training,
        recurring=True,
        mapper=mapper,
    )
    ours, theirs = found.evaluations[_POLICY], {name: found.evaluations[name] for name in baselines}
    savings, facts = {name: found.savings[name].to_data() for name in baselines}, fit.facts
    off_target = [name for name, each in baselines.items() if not is_confirmed(each)]
    # Only the baselines get hindsight, so it can shrink the saving but never inflate it.
    costs = {name: fit.sign * each.mean for name, each in theirs.items()}
    if policy.target is not None:
        costs = {name: savings[name]["mean"] for name in savings if name not in off_target}
    known = [name for name in costs if not math.isnan(costs[name] + savings[name]["mean"])]
    best = min(known, key=costs.__getitem__, default=None)
    training = {key: policy.training[key] for key in _TRAINING if key in policy.training}
    if fit.training.context is not None and not policy.features:
        training["unread_context"] = True
    metrics: Metrics = {
        "format": "probewise-metrics",
        "format_version": FORMAT_VERSION,
        "learner": policy.learner,
        "stopping": policy.stopping,
        "maximize": policy.maximize,
        "give_up_cost": policy.give_up_cost,
        "held_out": replace(ours, assumptions=(), warnings=(), clairvoyant=None).to_data(),
        "baselines": {name: each._score for name, each in theirs.items()},
        "baselines_gave_up": {name: each.gave_up for name, each in theirs.items()},
        "baselines_paid": {name: each.paid for name, each in theirs.items()},
        "baselines_first": {name: first_boxes(each) for name, each in baselines.items()},
        "clairvoyant": math.nan if ours.clairvoyant is None else ours.clairvoyant,
        "best_baseline": best,
        "saving": savings[best] if best else dict.fromkeys(("mean", "low", "high"), math.nan),
        "savings": savings,
        "more_scenarios": {n: found.savings[n].more_to_settle(facts["scenarios"]) for n in savings},
        "data": facts,
        "training": training,
        "warnings": [*fit.training.warnings, *_too_few(fit.held_out)],
        "assumptions": [*policy.training.get("assumptions", ()), *ours.assumptions],
    }
    if _DEFAULT in rivals:
        default = {"learner": rivals[_DEFAULT].learner, "mean": found.evaluations[_DEFAULT]._score}
        metrics["portable"] = {"default": default, "saving": found.savings[_DEFAULT].to_data()}
    if policy.hidden and policy.hidden.reference_box:
        metrics["reference_box"] = policy.hidden.reference_box
    if policy.timing is not None:
        metrics["baselines_waits"] = {name: waits_of(e.to_data()) for name, e in theirs.items()}
        metrics["time_cost"] = policy.timing.time_cost
    if policy.budget is not None:
        metrics["budget"] = policy.budget
    if ours.success is not None:
        metrics["baselines_success"] = {name: each.success or 0.0 for name, each in theirs.items()}
    if policy.target is not None:
        metrics["baselines_off_target"] = off_target
        metrics["baselines_mixed"] = [n for n, b in baselines.items() if "mixture" in b.plan.traits]
    return metrics


def _parts(table: ScenarioTable) -> list[ScenarioTable]:
    """Cut the same parts with a cluster as without, so that not even a rounding differs."""
    count = min(math.ceil(table.costs.size / _CELLS_A_PART), len(table))
    parts = np.array_split(np.arange(len(table)), count)
    return [table.take(slice(rows[0], rows[-1] + 1)) for rows in parts]


def _too_few(held_out: ScenarioTable) -> list[str]:
    count, unit = len(held_out), "scenario"
    if held_out.groups is not None:
        count, unit = len(set(held_out.groups)), "group"
    if count >= _FEW_HELD_OUT:
        return []
    sentence = (
        f"The test has only {counted(count, unit)}, so its figures are rough and its intervals "
        "may be too narrow. Log more, or raise --test-share."
    )
    warn(sentence)
    return [sentence]


def write_for_dvc(metrics: Metrics, folder: Path) -> None:
    """Write the few figures that `dvc metrics diff` should show, and the tables for its plots."""
    held_out, curve = metrics["held_out"], metrics.get("learning_curve")
    figures = {key: held_out.get(key) for key in _SUMMARY} | {"saving": metrics["saving"]["mean"]}
    short = {k: float(f"{x:.6g}") for k, x in figures.items() if x is not None and math.isfinite(x)}
    write_text(folder / SUMMARY, to_json(short) + "\n")
    means = {_POLICY: score_of(metrics), **metrics["baselines"]}
    sizes = curve["scenarios"] if curve else [metrics["data"]["training"]]
    quantiles = {int(name[1:]): total for name, total in held_out["quantiles"].items()}
    tables: dict[str, dict[str, Any]] = {
        "baselines": {"policy": list(means), "mean": list(means.values())},
        "quantiles": {"quantile": list(quantiles), "total": list(quantiles.values())},
        "learning_curve": {"scenarios": sizes, "mean": curve["means"] if curve else means[_POLICY]},
    }
    for name, columns in tables.items():
        text = pd.DataFrame(columns).to_csv(index=False, float_format="%.6g")
        write_text(folder / PLOTS / f"{name}.csv", text)


def waits_of(evaluation: Mapping[str, Any]) -> Figures:
    """Return the quantiles of the wait, and its mean."""
    return {**evaluation["waits"], "mean": evaluation["wait"]}


def score_of(metrics: Metrics) -> float:
    """Return the policy's figure in the terms of the savings: its total, or its target's aim."""
    held_out = metrics["held_out"]
    return float(held_out["target"]["achieved"] if "target" in held_out else held_out["mean"])
