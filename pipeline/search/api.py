"""``probewise.learn``: from a log to a policy, in one call."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import fields
from typing import Any

from ...datasets import progress as progress_display
from ...datasets.logs.reading import read_log
from ...datasets.options import ReadOptions
from ...learners.search.settings import Settings
from ...learners.search.training import learn_policy
from ...policies.search.policy import Policy
from ..common.cluster import cluster_map


def learn(
    data: Any,
    probe_cost: Any = None,
    give_up_cost: float | None = None,
    context: Any = None,
    learner: str = "auto",
    stopping: str = "auto",
    maximize: bool = False,
    interruptible: bool = False,
    k: int = 1,
    matroid: Any = None,
    seed: int = 0,
    *,
    progress: bool = False,
    cluster: str | None = None,
    **options: Any,
) -> Policy:
    """Learn a policy from all of ``data``.

    Args:
        data: A log of scenarios: a DataFrame, an Arrow table, a file or a folder.
        probe_cost: One price for all boxes, or a price for each, unless the log has prices.
        give_up_cost: What a search may always settle for.
        context: A table, keyed by scenario, of what is known before the first probe.
        learner: How to choose what to probe. "auto" decides by cross-validation.
        stopping: "auto", "ski-rental", "threshold" or "fitted".
        maximize: Whether the values are rewards.
        interruptible: Whether the price is a running time, so that a probe can be cut off.
        k: How many boxes to choose.
        matroid: An object whose ``rank(boxes)`` says which sets of boxes may be chosen.
        seed: Fixes every random choice.
        progress: Whether to show progress on standard error.
        cluster: "local", or the address of a Dask scheduler, to compare the candidates on.
        **options: ``time_budget`` (seconds), ``max_scenarios``, ``epsilon``, ``delta``,
            ``solver``, and any option for reading the log, such as ``box_column``.

    Raises:
        InputError: The data or a setting cannot be used.
    """
    settings, reading = split_options(
        dict(
            options,
            probe_cost=probe_cost,
            give_up_cost=give_up_cost,
            context=context,
            learner=learner,
            stopping=stopping,
            maximize=maximize,
            interruptible=interruptible,
            k=k,
            matroid=matroid,
            seed=seed,
        )
    )
    with progress_display.shown() if progress else nullcontext(), cluster_map(cluster) as mapper:
        return learn_policy(read_log(data, reading), settings, mapper=mapper)


def split_options(options: Mapping[str, Any]) -> tuple[Settings, ReadOptions]:
    """Sort keywords into those about learning and those about reading."""
    names = {field.name for field in fields(Settings)}
    learning = {name: value for name, value in options.items() if name in names}
    reading = {name: value for name, value in options.items() if name not in names}
    return Settings(**learning), ReadOptions.of(**reading)
