"""Choosing what to probe at once, under a budget."""

import math
import warnings
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...datasets.logs.scenarios import Floats
from ...datasets.options import ReadOptions
from ...learners.select.goal import METRIC, Goal
from ...learners.select.instance import Instance
from ...learners.select.methods import Method
from ...learners.select.search import Budget
from ...policies.common.errors import DataWarning, InputError
from ...policies.common.files import PathLike
from ...policies.common.words import figure
from ..common.outputs import writing
from ..common.suffixes import check_suffix
from ..common.tracking import LoggedRun, Tracking, log_run, prepare
from .input import box_prices, read_evidence
from .options import Request
from .plans import Selection, load_selection
from .result import Study, Trial
from .spaces import read_space

__all__ = ["load_selection", "select"]


def select(
    data: Any,
    objective: str,
    budget: float | None = None,
    *,
    k: int | None = None,
    capacity: float | None = None,
    machines: int | None = None,
    items: Any = None,
    backup: bool = False,
    give_up_cost: float | None = None,
    points: Any = None,
    distances: Any = None,
    centres: str | None = None,
    candidates: Any = None,
    method: str = "auto",
    epsilon: float = 0.1,
    effort: float = 1.0,
    test_share: float = 0.25,
    seed: int = 0,
    frontier: bool | PathLike = False,
    out: PathLike | None = None,
    tracking_uri: str | None = None,
    experiment: str = "probewise",
    **reading: Any,
) -> Selection:
    """Choose the probes to send at once so that the decision after them is best on average.

    Args:
        data: A log; a table of box, value and probability; or ``{box: {value: probability}}``.
        objective: min, max, top-k, knapsack-profit, knapsack-size, completion-time, makespan,
            k-median, mst, steiner or tsp.
        budget: The most that the probes may cost together. With ``frontier`` it may be left out.
        k: How many boxes (top-k) or centres (k-median) to choose.
        capacity: The room in the knapsack.
        machines: How many machines share the jobs.
        items: Each box's size, profit or weight: a table, or a mapping of box to number.
        backup: Whether a box that was not probed may be chosen.
        give_up_cost: What one can always settle for, in the sign of the values.
        points: The coordinates of the points that the values name.
        distances: Or their distances.
        centres: Where centres may open: at "points", at "nodes", or at "both".
        candidates: The only points at which centres may open.
        method: auto, greedy, local-search, exact, paper or paper-covering.
        epsilon: How close the papers' methods for min come to the best set.
        effort: Multiplies the work that the searches may do.
        test_share: The share of the log to hold out for ``held_out``; 0 for none.
        seed: Fixes the split and any sample.
        frontier: True to try other budgets too, or the path of a picture of them.
        out: Where to save the plan.
        tracking_uri: An MLflow store to log to.
        experiment: The experiment in that store.
        **reading: How to read ``data``, such as ``probe_cost=1``.
    """
    request = Request(
        objective, budget, k, capacity, machines, items, backup, give_up_cost, points, distances,
        centres, candidates, method, epsilon, effort, test_share, seed,
    )  # fmt: skip
    tracking = Tracking(tracking_uri, experiment, enabled=tracking_uri is not None)
    return carry_out(data, request, ReadOptions.of(**reading), tracking, frontier, out)[0]


def carry_out(
    data: Any,
    request: Request,
    reading: ReadOptions,
    tracking: Tracking,
    frontier: bool | PathLike | None,
    out: PathLike | None,
) -> tuple[Selection, LoggedRun | None]:
    """Make the plan, write the files that were asked for, and track the run."""
    picture = None if isinstance(frontier, bool) else frontier
    check_suffix("frontier", picture)
    sides = {
        f"table of {name}": getattr(request, name) for name in ("items", "points", "distances")
    }
    with writing({"out": out, "frontier": picture}, reading, data=data, **sides) as drafts:
        plan = _make_selection(data, request, reading, bool(frontier))
        prepare(tracking)
        if out is not None:
            plan.save(drafts["out"])
        if picture is not None:
            from .plots import plot_frontier  # Matplotlib loads slowly.

            plot_frontier(plan, drafts["frontier"])
    return plan, _track(plan, request, tracking, picture) if tracking.enabled else None


def _make_selection(data: Any, request: Request, options: ReadOptions, frontier: bool) -> Selection:
    """Read the input, choose the probes, and measure the choice."""
    if request.budget is None and not frontier:
        raise InputError("Give --budget, or --frontier to see what each budget buys.")
    request = request.checked()
    metric = request.objective in METRIC
    space = read_space(request.points, request.distances, options) if metric else None
    evidence = read_evidence(data, request.objective, space, options)
    goal, prices = request.goal(evidence, space, options), box_prices(evidence.table)
    budget = float(f"{math.fsum(prices):.15g}" if request.budget is None else request.budget)
    _check_budget(goal, prices, budget)
    method = Method(request.method, request.epsilon, request.effort)
    study = Study(Instance(goal, evidence.values, request.seed % 2**31), prices, method)
    trial = Trial(study, evidence, budget, request.test_share)
    found, sampled = study.measure(trial.choice)
    if found.unserved:
        warnings.warn(
            f"In {figure(100 * found.unserved, 3)}% of the scenarios the plan finds no box, and "
            "the mean leaves them out. Give --give-up-cost to weigh them against the costs.",
            DataWarning,
            stacklevel=4,
        )
    return Selection(
        objective=goal.objective,
        budget=budget,
        method=method.name,
        probe=study.names(trial.choice),
        spend=study.spend(trial.choice, budget),
        expected=found.mean,
        unserved=found.unserved,
        gave_up=found.gave_up,
        optimal=trial.choice.optimal,
        sampled=sampled,
        guarantee=trial.choice.guarantee,
        frontier=trial.frontier() if frontier else (),
        _rule=study.deciding(trial.choice).objective,
        _compare=trial.comparison,
    )


def _check_budget(goal: Goal, prices: Floats, budget: float) -> None:
    if len(Budget(prices, budget).affordable):
        return
    message = (
        f"A budget of {figure(budget, 12)} buys no probe: the cheapest, "
        f"{goal.boxes[prices.argmin()]!r}, costs {figure(prices.min(), 12)}."
    )
    if goal.probed_only:
        message += " Raise the budget, or give --backup to choose a box without a probe."
    if goal.probed_only and goal.must_serve:
        raise InputError(message)
    warnings.warn(message, DataWarning, stacklevel=5)


def _track(
    plan: Selection, request: Request, tracking: Tracking, picture: PathLike | None
) -> LoggedRun | None:
    """Log the options, the figures and the plan as one MLflow run."""
    scalars = (str, int, float, Path)
    params = {name: value for name, value in vars(request).items() if isinstance(value, scalars)}
    shown = ("spend", "expected", "unserved", "gave_up", "probe_nothing", "probe_everything")
    metrics = {name: getattr(plan, name) for name in shown} | {"probes": len(plan.probe)}
    for name, part in ("held_out", plan.held_out), ("guarantee", plan.guarantee):
        if part is not None:
            metrics[name] = {k: v for k, v in asdict(part).items() if isinstance(v, int | float)}
    tags = None if plan.guarantee is None else {"guarantee_assumes": plan.guarantee.assumes}
    with TemporaryDirectory() as folder:
        files = [Path(folder, "selection.json"), *([Path(picture)] if picture else [])]
        plan.save(files[0])
        return log_run(tracking, "select", params, metrics, files, tags)
