"""Learn from your logs which costly option to try, in what order, and when to stop.

The names in ``__all__`` are the public interface. Each is imported when first used, so loading
and running a policy needs the standard library alone.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # For editors and type checkers, which do not run __getattr__.
    from .features.samples import samples_needed as samples_needed
    from .pipeline.bounds import lower_bound as lower_bound
    from .pipeline.broadcasting import broadcast as broadcast
    from .pipeline.estimator import PolicyLearner as PolicyLearner
    from .pipeline.evaluation import evaluate as evaluate
    from .pipeline.exports import export as export
    from .pipeline.ingestion import ingest as ingest
    from .pipeline.learning import learn as learn
    from .pipeline.retraining import retrain as retrain
    from .pipeline.scheduling import schedule as schedule
    from .pipeline.selecting import load_selection as load_selection
    from .pipeline.selecting import select as select
    from .pipeline.stages import fit as fit
    from .pipeline.stages import learn_order as learn_order
    from .pipeline.stages import report as report
    from .pipeline.stages import run as run
    from .pipeline.stages import train as train
    from .policies.broadcast import FifoScheduler as FifoScheduler
    from .policies.broadcast import MapfScheduler as MapfScheduler
    from .policies.errors import DataWarning as DataWarning
    from .policies.errors import InputError as InputError
    from .policies.matroids import GraphicMatroid as GraphicMatroid
    from .policies.matroids import PartitionMatroid as PartitionMatroid
    from .policies.matroids import UniformMatroid as UniformMatroid
    from .policies.policy import Policy as Policy
    from .policies.schedule import NoAnswerError as NoAnswerError
    from .policies.schedule import Schedule as Schedule
    from .policies.schedule import load_schedule as load_schedule
    from .policies.search import Probe as Probe
    from .policies.search import Search as Search
    from .policies.storage import load_policy as load_policy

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
