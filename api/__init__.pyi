# Written by scripts/make_stubs.py from the declarations of the options. Run `make stubs`.
# ruff: noqa: E501, I001, RUF022
# fmt: off
from collections.abc import Callable
from collections.abc import Iterable
from collections.abc import Mapping
from collections.abc import Sequence
from datetime import timedelta
from os import PathLike
from pandas import DataFrame
from probewise.learners.search.lp.bound import Bound as Bound
from probewise.pipeline.broadcast.result import Broadcast as Broadcast
from probewise.pipeline.integrations.collecting import Collected as Collected
from probewise.pipeline.schedule.result import ScheduleEvaluation as ScheduleEvaluation
from probewise.pipeline.search.estimator import PolicyLearner as PolicyLearner
from probewise.pipeline.search.evaluation.results import Evaluation as Evaluation
from probewise.pipeline.search.evaluation.results import Saving as Saving
from probewise.pipeline.search.ingestion import Ingested as Ingested
from probewise.pipeline.search.inspection import Inspection as Inspection
from probewise.pipeline.search.result import RunResult as RunResult
from probewise.pipeline.search.retraining.entries import RetrainResult as RetrainResult
from probewise.pipeline.select.result import SelectionEvaluation as SelectionEvaluation
from probewise.pipeline.verbs import Export as Export
from probewise.policies.broadcast.schedulers import FifoScheduler as FifoScheduler
from probewise.policies.broadcast.schedulers import MapfScheduler as MapfScheduler
from probewise.policies.common.errors import DataWarning as DataWarning
from probewise.policies.common.errors import InputError as InputError
from probewise.policies.common.saved import Saved
from probewise.policies.schedule.plan import Schedule as Schedule
from probewise.policies.schedule.running import NoAnswerError as NoAnswerError
from probewise.policies.search.live import Live as Live
from probewise.policies.search.matroids import GraphicMatroid as GraphicMatroid
from probewise.policies.search.matroids import Matroid
from probewise.policies.search.matroids import PartitionMatroid as PartitionMatroid
from probewise.policies.search.matroids import UniformMatroid as UniformMatroid
from probewise.policies.search.policy import Policy as Policy
from probewise.policies.search.running import Probe as Probe
from probewise.policies.search.running import Search as Search
from probewise.policies.select.plan import Selection as Selection
from typing import Any

__version__: str
__all__ = ['samples_needed', 'Bound', 'broadcast', 'Broadcast', 'collect', 'Collected', 'schedule', 'ScheduleEvaluation', 'fit', 'learn', 'learn_order', 'report', 'run', 'train', 'lower_bound', 'PolicyLearner', 'Evaluation', 'Saving', 'Ingested', 'ingest', 'Inspection', 'inspect', 'RunResult', 'retrain', 'RetrainResult', 'load_selection', 'Selection', 'SelectionEvaluation', 'select', 'Export', 'evaluate', 'export', 'FifoScheduler', 'MapfScheduler', 'DataWarning', 'InputError', 'load', 'NoAnswerError', 'Schedule', 'load_schedule', 'Live', 'GraphicMatroid', 'PartitionMatroid', 'UniformMatroid', 'Policy', 'load_policy', 'Probe', 'Search']

def samples_needed(boxes: int, epsilon: float, delta: float = 0.05) -> int:
    """Return how many independent scenarios estimate every order to within ``epsilon`` probes.

    The claim fails with a chance of at most ``delta``. It covers the worst case, so it is loose."""

def broadcast(requests: Any, *, speed: int = 1, relaxed: bool = False, completeness: float | None = None, decay: str | None = None, half_life: float | None = None, profits: Any = None, method: str = 'auto', online: bool = False, seed: int = 0, out: str | PathLike[str] | None = None, plot: str | PathLike[str] | None = None, trade_off: str | PathLike[str] | None = None, page_column: str = 'page', arrival_column: str = 'arrival', deadline_column: str = 'deadline', slot: str | float | timedelta | None = None, tracking_uri: str | None = None, experiment: str = 'probewise', probe_cost: Any = None, probe_costs: Any = None, probe_cost_scale: float | None = None, maximize: bool = False, context: Any = None, context_columns: Sequence[str] = (), no_context: bool = False, layout: str | None = None, cells: str | None = None, cutoff: float | None = None, scenario_column: str | None = None, scenario_columns: Sequence[str] = (), box_column: str | None = None, box_columns: Sequence[str] = (), cost_column: str | None = None, probe_cost_column: str | None = None, latency_column: str | None = None, weight_column: str | None = None, time_column: str | None = None, group_column: str | None = None, chance_column: str | None = None, success_column: str | None = None, success_value: object = None, success_values: Sequence[str] = (), ignore_columns: Sequence[str] = (), ignore_boxes: Sequence[str] = (), failure_values: Sequence[str] = (), missing: str | None = None, repeats: str | None = None, blank_values: Sequence[str] = (), encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None, dates: str | None = None, header: bool | None = None, skip_rows: int | None = None, sheet: str | None = None) -> Broadcast:
    """Choose the pages to send in each time slot, when one send serves all who wait for a page.

    Of the options for reading a log, only ``weight_column`` and those about syntax have effect."""

def collect(function: Callable[[Any, Any], float | tuple[float | None, float | None] | None], boxes: Iterable[Any], scenarios: Iterable[Any] | Mapping[Any, Any], out: str | PathLike[str] = 'log', *, failures: type[BaseException] | tuple[type[BaseException], ...] = (), context: Callable[[Any], Mapping[str, object] | None] | None = None, maximize: bool = False, progress: bool = True, jobs: int = 1) -> Collected:
    """Make a first log, by calling ``function(box, scenario)`` for every box on every scenario.

    Each result is written at once. Call it again after an interruption, or with more boxes or
    scenarios, and only the missing jobs run. With ``jobs``, the calls are made from threads."""

def schedule(sources: Any, model: str = 'co', *, reward: float = 1.0, time_cost: float = 1.0, deadline: float | None = None, budget: float | None = None, max_price: float | None = None, items: int = 1, timeout: float | None = None, method: str = 'auto', epsilon: float = 0.01, stars: int = 2, test_share: float = 0.25, seed: int = 0, out: str | PathLike[str] | None = None, timeline: str | PathLike[str] | None = None, plot: str | PathLike[str] | None = None, tracking_uri: str | None = None, experiment: str = 'probewise', probe_cost: Any = None, probe_costs: Any = None, probe_cost_scale: float | None = None, maximize: bool = False, context: Any = None, context_columns: Sequence[str] = (), no_context: bool = False, layout: str | None = None, cells: str | None = None, cutoff: float | None = None, scenario_column: str | None = None, scenario_columns: Sequence[str] = (), box_column: str | None = None, box_columns: Sequence[str] = (), cost_column: str | None = None, probe_cost_column: str | None = None, latency_column: str | None = None, weight_column: str | None = None, time_column: str | None = None, group_column: str | None = None, chance_column: str | None = None, success_column: str | None = None, success_value: object = None, success_values: Sequence[str] = (), ignore_columns: Sequence[str] = (), ignore_boxes: Sequence[str] = (), failure_values: Sequence[str] = (), missing: str | None = None, repeats: str | None = None, blank_values: Sequence[str] = (), encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None, dates: str | None = None, header: bool | None = None, skip_rows: int | None = None, sheet: str | None = None) -> Schedule:
    """Decide when to start each of several slow, paid sources that may fail.

    A model's first letter is for money and its second for time: l charges for it, and t limits
    it by ``budget`` or ``deadline``. Model co has no reward, and schedules every source."""

def fit(data: Any, out: str | PathLike[str], *, test_share: float = 0.25, give_up_cost: float | None = None, seed: int = 0, probe_cost: Any = None, probe_costs: Any = None, probe_cost_scale: float | None = None, maximize: bool = False, context: Any = None, context_columns: Sequence[str] = (), no_context: bool = False, layout: str | None = None, cells: str | None = None, cutoff: float | None = None, scenario_column: str | None = None, scenario_columns: Sequence[str] = (), box_column: str | None = None, box_columns: Sequence[str] = (), cost_column: str | None = None, probe_cost_column: str | None = None, latency_column: str | None = None, weight_column: str | None = None, time_column: str | None = None, group_column: str | None = None, chance_column: str | None = None, success_column: str | None = None, success_value: object = None, success_values: Sequence[str] = (), ignore_columns: Sequence[str] = (), ignore_boxes: Sequence[str] = (), failure_values: Sequence[str] = (), missing: str | None = None, repeats: str | None = None, blank_values: Sequence[str] = (), encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None, dates: str | None = None, header: bool | None = None, skip_rows: int | None = None, sheet: str | None = None) -> DataFrame:
    """Stage 2, after ``ingest``: split a log, and store the distribution of its training part."""

def learn(data: Any, probe_cost: Any = None, give_up_cost: float | None = None, context: Any = None, learner: str = 'auto', stopping: str = 'auto', maximize: bool = False, interruptible: bool = False, k: int = 1, matroid: Matroid | None = None, seed: int = 0, *, progress: bool = False, cluster: str | None = None, partition: Any = None, graph: Any = None, time_budget: float | None = None, max_scenarios: int = 20000, epsilon: float = 0.1, delta: float = 0.05, solver: str = 'auto', probe_costs: Any = None, probe_cost_scale: float | None = None, context_columns: Sequence[str] = (), no_context: bool = False, layout: str | None = None, cells: str | None = None, cutoff: float | None = None, scenario_column: str | None = None, scenario_columns: Sequence[str] = (), box_column: str | None = None, box_columns: Sequence[str] = (), cost_column: str | None = None, probe_cost_column: str | None = None, latency_column: str | None = None, weight_column: str | None = None, time_column: str | None = None, group_column: str | None = None, chance_column: str | None = None, success_column: str | None = None, success_value: object = None, success_values: Sequence[str] = (), ignore_columns: Sequence[str] = (), ignore_boxes: Sequence[str] = (), failure_values: Sequence[str] = (), missing: str | None = None, repeats: str | None = None, blank_values: Sequence[str] = (), encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None, dates: str | None = None, header: bool | None = None, skip_rows: int | None = None, sheet: str | None = None) -> Policy:
    """Learn a policy from all of a log."""

def learn_order(folder: str | PathLike[str], *, cluster: str | None = None, interruptible: bool = False, k: int = 1, matroid: Matroid | None = None, partition: Any = None, graph: Any = None, learner: str = 'auto', max_scenarios: int = 20000, epsilon: float = 0.1, delta: float = 0.05, solver: str = 'auto') -> dict[str, list[str]]:
    """Stage 3: learn orders from the fit in a folder, and return them by learner."""

def report(folder: str | PathLike[str], *, cost_range: Sequence[float] | None = None, cluster: str | None = None, tracking_uri: str | None = None, experiment: str = 'probewise') -> RunResult:
    """Stage 5: test the policy that ``train`` left in a folder, write the report, and log the run."""

def run(data: Any, out: str | PathLike[str], *, test_share: float = 0.25, cost_range: Sequence[float] | None = None, cluster: str | None = None, give_up_cost: float | None = None, interruptible: bool = False, k: int = 1, matroid: Matroid | None = None, partition: Any = None, graph: Any = None, learner: str = 'auto', stopping: str = 'auto', seed: int = 0, time_budget: float | None = None, max_scenarios: int = 20000, epsilon: float = 0.1, delta: float = 0.05, solver: str = 'auto', probe_cost: Any = None, probe_costs: Any = None, probe_cost_scale: float | None = None, maximize: bool = False, context: Any = None, context_columns: Sequence[str] = (), no_context: bool = False, layout: str | None = None, cells: str | None = None, cutoff: float | None = None, scenario_column: str | None = None, scenario_columns: Sequence[str] = (), box_column: str | None = None, box_columns: Sequence[str] = (), cost_column: str | None = None, probe_cost_column: str | None = None, latency_column: str | None = None, weight_column: str | None = None, time_column: str | None = None, group_column: str | None = None, chance_column: str | None = None, success_column: str | None = None, success_value: object = None, success_values: Sequence[str] = (), ignore_columns: Sequence[str] = (), ignore_boxes: Sequence[str] = (), failure_values: Sequence[str] = (), missing: str | None = None, repeats: str | None = None, blank_values: Sequence[str] = (), encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None, dates: str | None = None, header: bool | None = None, skip_rows: int | None = None, sheet: str | None = None, tracking_uri: str | None = None, experiment: str = 'probewise') -> RunResult:
    """Learn a policy from a log, test it on held-out scenarios, and write the report.

    The folder gets policy.json, metrics.json, report.html and scenarios.parquet. The policy is
    learned from the training part alone, so the held-out figures describe it."""

def train(folder: str | PathLike[str], *, cluster: str | None = None, stopping: str = 'auto', time_budget: float | None = None) -> Policy:
    """Stage 4: train stopping rules on the orders in a folder, and store the policy that wins."""

def lower_bound(data: Any, probe_cost: Any = None, give_up_cost: float | None = None, gap: float = 0.01, *, time_limit: float | None = None, k: int = 1, matroid: Matroid | None = None, solver: str = 'auto', probe_costs: Any = None, probe_cost_scale: float | None = None, maximize: bool = False, context: Any = None, context_columns: Sequence[str] = (), no_context: bool = False, layout: str | None = None, cells: str | None = None, cutoff: float | None = None, scenario_column: str | None = None, scenario_columns: Sequence[str] = (), box_column: str | None = None, box_columns: Sequence[str] = (), cost_column: str | None = None, probe_cost_column: str | None = None, latency_column: str | None = None, weight_column: str | None = None, time_column: str | None = None, group_column: str | None = None, chance_column: str | None = None, success_column: str | None = None, success_value: object = None, success_values: Sequence[str] = (), ignore_columns: Sequence[str] = (), ignore_boxes: Sequence[str] = (), failure_values: Sequence[str] = (), missing: str | None = None, repeats: str | None = None, blank_values: Sequence[str] = (), encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None, dates: str | None = None, header: bool | None = None, skip_rows: int | None = None, sheet: str | None = None) -> Bound:
    """Bracket the optimum of LP-SPA: ``.lower <= optimum <= .upper``.

    On these scenarios, no policy with one fixed order, no context and no cut-offs has a mean total
    below ``.lower``. With ``maximize=True`` both are rewards, and none earns more than ``.upper``.
    With ``k`` or ``matroid``, the LP is LP-k-cover or LP-matroid, which HiGHS solves exactly. It
    bounds the orders that pass over no box."""

def ingest(data: Any, out: str | PathLike[str], *, cluster: str | None = None, probe_cost: Any = None, probe_costs: Any = None, probe_cost_scale: float | None = None, maximize: bool = False, context: Any = None, context_columns: Sequence[str] = (), no_context: bool = False, layout: str | None = None, cells: str | None = None, cutoff: float | None = None, scenario_column: str | None = None, scenario_columns: Sequence[str] = (), box_column: str | None = None, box_columns: Sequence[str] = (), cost_column: str | None = None, probe_cost_column: str | None = None, latency_column: str | None = None, weight_column: str | None = None, time_column: str | None = None, group_column: str | None = None, chance_column: str | None = None, success_column: str | None = None, success_value: object = None, success_values: Sequence[str] = (), ignore_columns: Sequence[str] = (), ignore_boxes: Sequence[str] = (), failure_values: Sequence[str] = (), missing: str | None = None, repeats: str | None = None, blank_values: Sequence[str] = (), encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None, dates: str | None = None, header: bool | None = None, skip_rows: int | None = None, sheet: str | None = None) -> Ingested:
    """Stage 1: check a log and store it as long Parquet, which is read with no further options.

    The log is a table, a file, a folder or a quoted pattern. Parquet is streamed."""

def inspect(data: Any, *, probe_cost: Any = None, probe_costs: Any = None, probe_cost_scale: float | None = None, maximize: bool = False, context: Any = None, context_columns: Sequence[str] = (), no_context: bool = False, layout: str | None = None, cells: str | None = None, cutoff: float | None = None, scenario_column: str | None = None, scenario_columns: Sequence[str] = (), box_column: str | None = None, box_columns: Sequence[str] = (), cost_column: str | None = None, probe_cost_column: str | None = None, latency_column: str | None = None, weight_column: str | None = None, time_column: str | None = None, group_column: str | None = None, chance_column: str | None = None, success_column: str | None = None, success_value: object = None, success_values: Sequence[str] = (), ignore_columns: Sequence[str] = (), ignore_boxes: Sequence[str] = (), failure_values: Sequence[str] = (), missing: str | None = None, repeats: str | None = None, blank_values: Sequence[str] = (), encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None, dates: str | None = None, header: bool | None = None, skip_rows: int | None = None, sheet: str | None = None) -> Inspection:
    """Show how a log is understood, and whether it is fit to learn from.

    Means are weighted, and in the user's sign."""

def retrain(data: Any, store: str | PathLike[str], *, model_name: str | None = None, progress: bool = False, min_gain: float | str = 0, confidence: float = 0.95, window: float | str | timedelta | None = None, half_life: float | str | timedelta | None = None, force: bool = False, wait: float = 3600, give_up_cost: float | None = None, interruptible: bool = False, k: int = 1, matroid: Matroid | None = None, partition: Any = None, graph: Any = None, learner: str = 'auto', stopping: str = 'auto', seed: int = 0, time_budget: float | None = None, max_scenarios: int = 20000, epsilon: float = 0.1, delta: float = 0.05, solver: str = 'auto', probe_cost: Any = None, probe_costs: Any = None, probe_cost_scale: float | None = None, maximize: bool = False, context: Any = None, context_columns: Sequence[str] = (), no_context: bool = False, layout: str | None = None, cells: str | None = None, cutoff: float | None = None, scenario_column: str | None = None, scenario_columns: Sequence[str] = (), box_column: str | None = None, box_columns: Sequence[str] = (), cost_column: str | None = None, probe_cost_column: str | None = None, latency_column: str | None = None, weight_column: str | None = None, time_column: str | None = None, group_column: str | None = None, chance_column: str | None = None, success_column: str | None = None, success_value: object = None, success_values: Sequence[str] = (), ignore_columns: Sequence[str] = (), ignore_boxes: Sequence[str] = (), failure_values: Sequence[str] = (), missing: str | None = None, repeats: str | None = None, blank_values: Sequence[str] = (), encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None, dates: str | None = None, header: bool | None = None, skip_rows: int | None = None, sheet: str | None = None, tracking_uri: str | None = None, experiment: str = 'probewise') -> RetrainResult:
    """Learn a challenger from a log, and promote it if it beats the champion on new scenarios.

    The live policy is champion.json in the store, a folder that is created if need be. Each
    decision is a success, with exit code 0: promoted, kept or unchanged."""

def load_selection(path: str | PathLike[str]) -> Selection:
    """Read a plan that ``Selection.save`` or ``probewise select --out`` wrote."""

def select(data: Any, objective: str, budget: float | None = None, *, frontier: bool | str | PathLike[str] = False, out: str | PathLike[str] | None = None, k: int | None = None, capacity: float | None = None, machines: int | None = None, items: Any = None, backup: bool = False, give_up_cost: float | None = None, points: Any = None, distances: Any = None, centres: str | None = None, candidates: Sequence[str] | None = None, method: str = 'auto', epsilon: float = 0.1, effort: float = 1.0, test_share: float = 0.25, seed: int = 0, probe_cost: Any = None, probe_costs: Any = None, probe_cost_scale: float | None = None, maximize: bool = False, context: Any = None, context_columns: Sequence[str] = (), no_context: bool = False, layout: str | None = None, cells: str | None = None, cutoff: float | None = None, scenario_column: str | None = None, scenario_columns: Sequence[str] = (), box_column: str | None = None, box_columns: Sequence[str] = (), cost_column: str | None = None, probe_cost_column: str | None = None, latency_column: str | None = None, weight_column: str | None = None, time_column: str | None = None, group_column: str | None = None, chance_column: str | None = None, success_column: str | None = None, success_value: object = None, success_values: Sequence[str] = (), ignore_columns: Sequence[str] = (), ignore_boxes: Sequence[str] = (), failure_values: Sequence[str] = (), missing: str | None = None, repeats: str | None = None, blank_values: Sequence[str] = (), encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None, dates: str | None = None, header: bool | None = None, skip_rows: int | None = None, sheet: str | None = None, tracking_uri: str | None = None, experiment: str = 'probewise') -> Selection:
    """Choose the probes to send at once so that the decision after them is best on average."""

def evaluate(policy: Saved | str | PathLike[str], data: Any, context: Any = None, *, against: Saved | str | PathLike[str] | None = None, by: str | None = None, out: str | PathLike[str] | None = None, give_up_cost: float | None = None, cost_range: Sequence[float] | None = None, confidence: float = 0.95, seed: int = 0, cluster: str | None = None, probe_cost: Any = None, probe_costs: Any = None, probe_cost_scale: float | None = None, maximize: bool = False, context_columns: Sequence[str] = (), no_context: bool = False, layout: str | None = None, cells: str | None = None, cutoff: float | None = None, scenario_column: str | None = None, scenario_columns: Sequence[str] = (), box_column: str | None = None, box_columns: Sequence[str] = (), cost_column: str | None = None, probe_cost_column: str | None = None, latency_column: str | None = None, weight_column: str | None = None, time_column: str | None = None, group_column: str | None = None, chance_column: str | None = None, success_column: str | None = None, success_value: object = None, success_values: Sequence[str] = (), ignore_columns: Sequence[str] = (), ignore_boxes: Sequence[str] = (), failure_values: Sequence[str] = (), missing: str | None = None, repeats: str | None = None, blank_values: Sequence[str] = (), encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None, dates: str | None = None, header: bool | None = None, skip_rows: int | None = None, sheet: str | None = None) -> Evaluation | Any:
    """Replay a policy, a selection or a schedule on a log, and say what it would have come to.

    The plan says whether the log holds costs or rewards, and what giving up costs. A policy also
    has its own prices, for a log with none."""

def export(policy: Saved | str | PathLike[str], format: str, out: str | PathLike[str], *, data: Any = None, probe_cost: Any = None, probe_costs: Any = None, probe_cost_scale: float | None = None, maximize: bool = False, context: Any = None, context_columns: Sequence[str] = (), no_context: bool = False, layout: str | None = None, cells: str | None = None, cutoff: float | None = None, scenario_column: str | None = None, scenario_columns: Sequence[str] = (), box_column: str | None = None, box_columns: Sequence[str] = (), cost_column: str | None = None, probe_cost_column: str | None = None, latency_column: str | None = None, weight_column: str | None = None, time_column: str | None = None, group_column: str | None = None, chance_column: str | None = None, success_column: str | None = None, success_value: object = None, success_values: Sequence[str] = (), ignore_columns: Sequence[str] = (), ignore_boxes: Sequence[str] = (), failure_values: Sequence[str] = (), missing: str | None = None, repeats: str | None = None, blank_values: Sequence[str] = (), encoding: str | None = None, delimiter: str | None = None, decimal: str | None = None, dates: str | None = None, header: bool | None = None, skip_rows: int | None = None, sheet: str | None = None) -> Export:
    """Write a policy, a selection or a schedule for another system."""

def load(path: str | PathLike[str]) -> Policy | Selection | Schedule:
    """Read a saved policy, selection or schedule, with the standard library alone.

    The file is data: nothing in it is executed."""

def load_schedule(path: str | PathLike[str]) -> Schedule:
    """Read a schedule that ``Schedule.save`` or ``probewise schedule --out`` wrote."""

def load_policy(path: str | PathLike[str]) -> Policy:
    """Read a policy that ``Policy.save`` wrote. The file is data: nothing in it is executed."""
