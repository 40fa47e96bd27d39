"""From a log to a search policy: in one call, with a test and a report, or stage by stage."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ...datasets import demo
from ...datasets.logs.reading import read_log, require_prices
from ...datasets.logs.store import write_log
from ...datasets.options import Data, ReadOptions
from ...datasets.progress import shown, task
from ...learners.search.settings import Settings
from ...learners.search.training import learn_policy
from ...policies.common.errors import unstaged
from ...policies.common.signatures import public
from ...policies.search.policy import Policy
from ..common.cluster import cluster_map
from ..common.options import Cluster, CostRange, Progress
from ..common.tracking import Tracking, prepare
from .options import TEST_SHARE, Folder, StageFolder, TestShare
from .report.summary import RunResult
from .report.units import Reporting
from .runs import logged, write_results
from .stages import learning
from .stages.fit_files import load_fit, save_fit
from .stages.fitting import Fit, fit_log
from .stages.folder import FIT, SCENARIOS, check_folder, publishing


@public("probe_cost give_up_cost context learner stopping maximize interruptible k matroid seed")
def learn(
    data: Data,
    *,
    settings: Settings,
    reading: ReadOptions,
    progress: Progress = False,
    cluster: Cluster = None,
) -> Policy:
    """Learn a policy from all of a log.

    Most logs need only ``probe_cost``, unless they have prices, and ``give_up_cost``, if at times
    no box answers. The other options are grouped by purpose.

    Args:
        data: A log of scenarios: a DataFrame, an Arrow table, a file or a folder.

    Raises:
        InputError: The data or a setting cannot be used.

    Examples:
        >>> log = [{"near": 1, "far": 4}, {"near": 9, "far": 3}, {"near": 2, "far": 5}]
        >>> policy = probewise.learn(log, probe_cost=1)
        >>> policy.run(lambda probe: {"near": 8, "far": 3}[probe.box]).choice
        'far'
    """
    with shown(progress), cluster_map(cluster) as mapper:
        return learn_policy(read_log(data, reading), settings, mapper=mapper)


@public()
def run(
    data: Data,
    out: Folder,
    *,
    test_share: TestShare = TEST_SHARE,
    settings: Settings,
    reading: ReadOptions,
    cost_range: CostRange = None,
    reporting: Reporting,
    tracking: Tracking,
    cluster: Cluster = None,
) -> RunResult:
    """Learn a policy from a log, test it on held-out scenarios, and write the report.

    The log has a row for each scenario and a column for each box, or the columns scenario, box and
    cost. Most logs need only the price of a probe, and a give-up cost if at times no box answers.

    The folder gets policy.json, metrics.json, report.html and scenarios.parquet. The policy is
    learned from the training part alone, so the held-out figures describe it.

    Args:
        data: A log of scenarios, as for ``learn``.

    Examples:
        >>> log = [{"near": n % 7, "far": 3 + n % 2} for n in range(100)]
        >>> result = probewise.run(log, "results", probe_cost=1, learner="weitzman")
        >>> result.metrics["held_out"]["scenarios"]
        25
    """
    folder, own, copy = Path(out), _path_of(data), Path(out, SCENARIOS)
    # The user's own log stays as it is.
    stores_log = not (own and own.exists() and copy.exists() and copy.samefile(own))
    check_folder(folder, reading, settings, log=data, stores_log=stores_log)
    # Arrow writes without the GIL, so files are stored, and the disk awaited, while work goes on.
    with publishing(folder) as draft, ThreadPoolExecutor(1) as writer:
        table = read_log(data, reading)
        require_prices(table)
        table = replace(table, warnings=tuple(map(unstaged, table.warnings)))  # They are stored.
        writes = [writer.submit(write_log, table, draft / SCENARIOS)] if stores_log else []
        with task("Fitting the distributions"):
            fitted = fit_log(table, _name_of(data), test_share, settings)
        del table
        writes.append(writer.submit(save_fit, fitted, draft / FIT))
        prepare(tracking)
        with cluster_map(cluster) as mapper:
            orders = learning.write_orders(fitted, settings, draft, mapper)
            policy = learning.write_policy(fitted, settings, orders, draft, mapper)
            metrics = write_results(fitted, policy, settings, draft, mapper, cost_range, reporting)
        with task("Storing the scenarios"):
            for write in writes:
                write.result()
    return logged(policy, metrics, folder, tracking, own)


def _path_of(data: Data) -> Path | None:
    return Path(data).absolute() if isinstance(data, str | os.PathLike) else None


def _name_of(data: Data) -> str:
    """Return what the report calls a log. A page that is forwarded shows no local path."""
    if data is demo.FILE:
        return demo.TITLE
    return path.name if (path := _path_of(data)) else "Scenario log"


@public()
def fit(
    data: Data,
    out: Folder,
    *,
    test_share: TestShare = TEST_SHARE,
    settings: learning.FitSettings,
    reading: ReadOptions,
) -> pd.DataFrame:
    """Stage 2, after ``ingest``: split a log, and store the distribution of its training part.

    Args:
        data: A log of scenarios, as for ``learn``.

    Returns:
        A row for each box: its price, reservation value, failure rate and spread.

    Examples:
        >>> log = [{"near": n % 7, "far": 3 + n % 2} for n in range(100)]
        >>> probewise.fit(log, "stages", probe_cost=1)["box"].tolist()
        ['far', 'near']
    """
    return write_fit(data, Path(out), test_share, settings, reading).boxes


def write_fit(
    data: Data, folder: Path, test_share: float, settings: Settings, reading: ReadOptions
) -> Fit:
    """Do as ``fit``, and return all that was fitted."""
    check_folder(folder, reading, log=data)
    fitted = fit_log(read_log(data, reading), _name_of(data), test_share, settings)
    with publishing(folder) as draft:
        save_fit(fitted, draft / FIT)
    return fitted


@public()
def learn_order(
    folder: StageFolder, *, settings: learning.LearnSettings, cluster: Cluster = None
) -> dict[str, list[str]]:
    """Stage 3: learn orders from the fit in a folder, and return them by learner.

    Examples:
        >>> _ = probewise.fit([{"a": n % 3, "b": 9} for n in range(40)], "stages", probe_cost=1)
        >>> probewise.learn_order("stages", learner="weitzman")
        {'weitzman': ['a', 'b']}
    """
    check_folder(Path(folder), settings)
    fitted = load_fit(Path(folder, FIT))
    with cluster_map(cluster) as mapper:
        orders = learning.write_orders(fitted, settings, Path(folder), mapper)
    return {name: [fitted.training.boxes[box] for box in each[0]] for name, each in orders.items()}


@public()
def train(
    folder: StageFolder, *, settings: learning.TrainSettings, cluster: Cluster = None
) -> Policy:
    """Stage 4: train stopping rules on the orders in a folder, and store the policy that wins.

    Examples:
        >>> _ = probewise.fit([{"a": n % 3, "b": 9} for n in range(40)], "stages", probe_cost=1)
        >>> _ = probewise.learn_order("stages", learner="weitzman")
        >>> probewise.train("stages", stopping="threshold").order
        ['a', 'b']
    """
    fitted = load_fit(Path(folder, FIT))
    orders, earlier = learning.load_orders(fitted, Path(folder))
    settings = replace(earlier, stopping=settings.stopping, time_budget=settings.time_budget)
    with cluster_map(cluster) as mapper:
        return learning.write_policy(fitted, settings, orders, Path(folder), mapper)


@public()
def report(
    folder: StageFolder,
    *,
    reporting: Reporting,
    tracking: Tracking,
    cost_range: CostRange = None,
    cluster: Cluster = None,
) -> RunResult:
    """Stage 5: test the policy that ``train`` left in a folder, write the report, and log the run.

    Examples:
        >>> _ = probewise.fit([{"a": 2, "b": 9 + n} for n in range(80)], "stages", probe_cost=1)
        >>> _ = probewise.learn_order("stages", learner="weitzman"), probewise.train("stages")
        >>> probewise.report("stages").metrics["held_out"]["mean"]
        3.0
    """
    fitted = load_fit(Path(folder, FIT))
    policy, settings = learning.load_trained(fitted, Path(folder))
    prepare(tracking)
    with publishing(Path(folder)) as draft, cluster_map(cluster) as mapper:
        metrics = write_results(fitted, policy, settings, draft, mapper, cost_range, reporting)
    return logged(policy, metrics, Path(folder), tracking)
