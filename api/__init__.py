"""Learn from your logs which costly option to try, in what order, and when to stop.

The names in ``__all__`` are the public interface. Each is imported when first used, so loading
and running a policy needs the standard library alone.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # For editors and type checkers, which do not run __getattr__.
    from .features.samples import samples_needed as samples_needed
    from .pipeline.broadcast import broadcast as broadcast
    from .pipeline.schedule import schedule as schedule
    from .pipeline.search.api import learn as learn
    from .pipeline.search.bounds import lower_bound as lower_bound
    from .pipeline.search.estimator import PolicyLearner as PolicyLearner
    from .pipeline.search.evaluation import evaluate as evaluate
    from .pipeline.search.exports import export as export
    from .pipeline.search.ingestion import ingest as ingest
    from .pipeline.search.retraining import retrain as retrain
    from .pipeline.search.stages import fit as fit
    from .pipeline.search.stages import learn_order as learn_order
    from .pipeline.search.stages import report as report
    from .pipeline.search.stages import run as run
    from .pipeline.search.stages import train as train
    from .pipeline.select import load_selection as load_selection
    from .pipeline.select import select as select
    from .policies.broadcast.schedulers import FifoScheduler as FifoScheduler
    from .policies.broadcast.schedulers import MapfScheduler as MapfScheduler
    from .policies.common.errors import DataWarning as DataWarning
    from .policies.common.errors import InputError as InputError
    from .policies.schedule.plan import NoAnswerError as NoAnswerError
    from .policies.schedule.plan import Schedule as Schedule
    from .policies.schedule.plan import load_schedule as load_schedule
    from .policies.search.matroids import GraphicMatroid as GraphicMatroid
    from .policies.search.matroids import PartitionMatroid as PartitionMatroid
    from .policies.search.matroids import UniformMatroid as UniformMatroid
    from .policies.search.policy import Policy as Policy
    from .policies.search.running import Probe as Probe
    from .policies.search.running import Search as Search
    from .policies.search.policy import load_policy as load_policy

_HOMES = {
    "DataWarning": "policies.common.errors",
    "InputError": "policies.common.errors",
    "Policy": "policies.search.policy",
    "Probe": "policies.search.running",
    "Search": "policies.search.running",
    "load_policy": "policies.search.policy",
    "UniformMatroid": "policies.search.matroids",
    "PartitionMatroid": "policies.search.matroids",
    "GraphicMatroid": "policies.search.matroids",
    "learn": "pipeline.search.api",
    "PolicyLearner": "pipeline.search.estimator",
    "evaluate": "pipeline.search.evaluation",
    "lower_bound": "pipeline.search.bounds",
    "samples_needed": "features.samples",
    "ingest": "pipeline.search.ingestion",
    "fit": "pipeline.search.stages",
    "learn_order": "pipeline.search.stages",
    "train": "pipeline.search.stages",
    "report": "pipeline.search.stages",
    "run": "pipeline.search.stages",
    "export": "pipeline.search.exports",
    "retrain": "pipeline.search.retraining",
    "select": "pipeline.select",
    "load_selection": "pipeline.select",
    "schedule": "pipeline.schedule",
    "Schedule": "policies.schedule.plan",
    "NoAnswerError": "policies.schedule.plan",
    "load_schedule": "policies.schedule.plan",
    "broadcast": "pipeline.broadcast",
    "MapfScheduler": "policies.broadcast.schedulers",
    "FifoScheduler": "policies.broadcast.schedulers",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
