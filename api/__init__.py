"""Learn from your logs which costly option to try, in what order, and when to stop.

The names in ``__all__`` are the public interface. Each is imported when first used, so loading
and running a policy needs the standard library alone. Editors read ``__init__.pyi`` instead.
"""

from importlib import import_module

_HOMES = {
    "samples_needed": "features.samples",
    "Bound": "learners.search.lp.bound",
    "broadcast": "pipeline.broadcast.api",
    "Broadcast": "pipeline.broadcast.result",
    "collect": "pipeline.integrations.collecting",
    "Collected": "pipeline.integrations.collecting",
    "schedule": "pipeline.schedule.api",
    "ScheduleEvaluation": "pipeline.schedule.evaluation",
    "fit": "pipeline.search.api",
    "learn": "pipeline.search.api",
    "learn_order": "pipeline.search.api",
    "report": "pipeline.search.api",
    "run": "pipeline.search.api",
    "train": "pipeline.search.api",
    "lower_bound": "pipeline.search.bounds",
    "PolicyLearner": "pipeline.search.estimator",
    "Evaluation": "pipeline.search.evaluation.results",
    "Saving": "pipeline.search.evaluation.results",
    "Frontier": "pipeline.search.frontier",
    "frontier": "pipeline.search.frontier",
    "Ingested": "pipeline.search.ingestion",
    "ingest": "pipeline.search.ingestion",
    "Inspection": "pipeline.search.inspection",
    "inspect": "pipeline.search.inspection",
    "RunResult": "pipeline.search.report.summary",
    "retrain": "pipeline.search.retraining.api",
    "RetrainResult": "pipeline.search.retraining.entries",
    "load_selection": "policies.select.plan",
    "Selection": "policies.select.plan",
    "SelectionEvaluation": "pipeline.select.result",
    "select": "pipeline.select.api",
    "Status": "pipeline.service.result",
    "status": "pipeline.service.status",
    "Telemetry": "pipeline.service.telemetry",
    "Export": "pipeline.verbs",
    "evaluate": "pipeline.verbs",
    "export": "pipeline.verbs",
    "FifoScheduler": "policies.broadcast.schedulers",
    "MapfScheduler": "policies.broadcast.schedulers",
    "DataWarning": "policies.common.errors",
    "InputError": "policies.common.errors",
    "load": "policies.loading",
    "NoAnswerError": "policies.schedule.running",
    "Schedule": "policies.schedule.plan",
    "load_schedule": "policies.schedule.plan",
    "Outcome": "policies.search.cascade.hidden",
    "Memory": "policies.search.memory.memory",
    "Live": "policies.search.live",
    "GraphicMatroid": "policies.search.basis",
    "PartitionMatroid": "policies.search.basis",
    "UniformMatroid": "policies.search.basis",
    "Policy": "policies.search.policy",
    "load_policy": "policies.search.policy",
    "Probe": "policies.search.running",
    "Search": "policies.search.running",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
