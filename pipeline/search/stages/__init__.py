"""The stages from a log to a tested policy. Each reads and writes one folder of results.

Stage 1 is ``probewise.ingest``. A setting is given to the first stage that needs it, and the
later ones find it in the folder.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from ....datasets.options import ReadOptions
from ....learners.search.settings import Settings
from ....policies.common.errors import InputError
from ....policies.common.files import PathLike
from ....policies.common.options import suggestion
from ....policies.search.policy import Policy
from ...common.tracking import Tracking
from ..api import split_options
from . import steps
from .fitting import TEST_SHARE
from .folder import SCENARIOS, check_folder
from .learning import LEARN_SETTINGS
from .results import CostRange
from .steps import Result, Source

__all__ = ["Result", "fit", "learn_order", "report", "run", "train"]


def fit(
    data: Any,
    out: PathLike,
    *,
    test_share: float = TEST_SHARE,
    give_up_cost: float | None = None,
    seed: int = 0,
    **reading: Any,
) -> pd.DataFrame:
    """Stage 2: split the log, and store the distribution of its training part in ``out``/fit.

    Returns a row for each box: its price, reservation value, failure rate and spread.
    """
    source = Source(data, ReadOptions.of(**reading))
    settings = Settings(give_up_cost=give_up_cost, seed=seed)
    check_folder(Path(out), source.reading, log=data)
    return steps.fit_stage(source, Path(out), test_share, settings).boxes


def learn_order(
    folder: PathLike, *, cluster: str | None = None, **options: Any
) -> dict[str, list[str]]:
    """Stage 3: learn orders from the folder's fit, and return them by learner.

    ``options`` are ``learner``, ``interruptible``, ``k``, ``matroid``, ``epsilon``, ``delta``,
    ``max_scenarios`` and ``solver``, as for ``probewise.learn``.
    """
    for name in options:
        if name not in LEARN_SETTINGS:
            raise InputError(
                f"{name!r} is not an option of learn_order.{suggestion(name, LEARN_SETTINGS)} "
                f"Its options are {', '.join(LEARN_SETTINGS)}."
            )
    return steps.learn_stage(Path(folder), Settings(**options), cluster).by_name()


def train(
    folder: PathLike,
    *,
    stopping: str = "auto",
    time_budget: float | None = None,
    cluster: str | None = None,
) -> Policy:
    """Stage 4: train stopping rules on the folder's orders, and store the policy that wins."""
    settings = Settings(stopping=stopping, time_budget=time_budget)
    return steps.train_stage(Path(folder), settings, cluster)


def report(
    folder: PathLike,
    *,
    tracking_uri: str | None = None,
    experiment: str = Tracking.experiment,
    cost_range: CostRange = None,
    cluster: str | None = None,
) -> Result:
    """Stage 5: test the folder's policy, write the report, and log to ``tracking_uri`` if given."""
    return steps.report_stage(
        Path(folder), _tracking(tracking_uri, experiment), cluster, cost_range
    )


def run(
    data: Any,
    out: PathLike,
    *,
    test_share: float = TEST_SHARE,
    tracking_uri: str | None = None,
    experiment: str = Tracking.experiment,
    cost_range: CostRange = None,
    cluster: str | None = None,
    **options: Any,
) -> Result:
    """Run every stage, with the options of ``probewise.learn``.

    The policy is learned from the training part alone, so the held-out figures describe it.
    """
    settings, reading = split_options(options)
    tracking = _tracking(tracking_uri, experiment)
    source = Source(data, reading)
    check_folder(Path(out), reading, stores_log=not source.is_file(Path(out, SCENARIOS)), log=data)
    return steps.all_stages(source, Path(out), test_share, settings, tracking, cluster, cost_range)


def _tracking(uri: str | None, experiment: str) -> Tracking:
    return Tracking(uri, experiment, enabled=uri is not None)
