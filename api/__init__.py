"""Learn from your logs which costly option to try, in what order, and when to stop.

The names in ``__all__`` are the public interface. Each is imported when first used, so loading
and running a policy needs the standard library alone. Editors read ``__init__.pyi`` instead.
"""

from importlib import import_module

_NAMES = {
    "features.samples": ["samples_needed"],
    "learners.search.lp.bound": ["Bound"],
    "pipeline.broadcast.api": ["broadcast"],
    "pipeline.broadcast.result": ["Broadcast"],
    "pipeline.integrations.collecting": ["collect", "Collected"],
    "pipeline.schedule.api": ["schedule"],
    "pipeline.schedule.evaluation": ["ScheduleEvaluation"],
    "pipeline.search.api": ["fit", "learn", "learn_order", "report", "run", "train"],
    "pipeline.search.bounds": ["lower_bound"],
    "pipeline.search.estimator": ["PolicyLearner"],
    "pipeline.search.evaluation.results": ["Evaluation", "Saving"],
    "pipeline.search.frontier": ["Frontier", "frontier"],
    "pipeline.search.ingestion": ["Ingested", "ingest"],
    "pipeline.search.inspection": ["Inspection", "inspect"],
    "pipeline.search.report.summary": ["RunResult"],
    "pipeline.search.retraining.api": ["retrain"],
    "pipeline.search.retraining.entries": ["RetrainResult"],
    "pipeline.select.api": ["select"],
    "pipeline.select.result": ["SelectionEvaluation"],
    "pipeline.service.result": ["Status"],
    "pipeline.service.status": ["status"],
    "pipeline.service.telemetry": ["Telemetry"],
    "pipeline.verbs": ["Export", "evaluate", "export"],
    "policies.broadcast.schedulers": ["FifoScheduler", "MapfScheduler"],
    "policies.common.errors": ["DataWarning", "InputError"],
    "policies.loading": ["load"],
    "policies.schedule.plan": ["Schedule", "load_schedule"],
    "policies.schedule.running": ["NoAnswerError"],
    "policies.search.basis": ["GraphicMatroid", "PartitionMatroid", "UniformMatroid"],
    "policies.search.cascade.hidden": ["Outcome"],
    "policies.search.live": ["Live"],
    "policies.search.memory.memory": ["Memory"],
    "policies.search.policy": ["Policy", "load_policy"],
    "policies.search.running": ["Probe", "Search"],
    "policies.select.plan": ["load_selection", "Selection"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
