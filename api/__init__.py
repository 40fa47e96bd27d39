"""Learn from your logs which costly option to try, in what order, and when to stop.

The names in ``__all__`` are the public interface. Each is imported when first used, so loading
and running a policy needs the standard library alone.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "DataWarning": "policies.errors",
    "InputError": "policies.errors",
    "Policy": "policies.policy",
    "Probe": "policies.search",
    "Search": "policies.search",
    "load_policy": "policies.storage",
    "UniformMatroid": "policies.matroids",
    "PartitionMatroid": "policies.matroids",
    "GraphicMatroid": "policies.matroids",
    "learn": "pipeline.learning",
    "PolicyLearner": "pipeline.estimator",
    "evaluate": "pipeline.evaluation",
    "lower_bound": "pipeline.bounds",
    "samples_needed": "features.samples",
    "ingest": "pipeline.ingestion",
    "fit": "pipeline.stages",
    "learn_order": "pipeline.stages",
    "train": "pipeline.stages",
    "report": "pipeline.stages",
    "run": "pipeline.stages",
    "export": "pipeline.exports",
    "retrain": "pipeline.retraining",
    "select": "pipeline.selecting",
    "load_selection": "pipeline.selecting",
    "schedule": "pipeline.scheduling",
    "Schedule": "policies.schedule",
    "NoAnswerError": "policies.schedule",
    "load_schedule": "policies.schedule",
    "broadcast": "pipeline.broadcasting",
    "MapfScheduler": "policies.broadcast",
    "FifoScheduler": "policies.broadcast",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
