"""Choosing what to probe at once, under a budget."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from ...datasets.logs.scenarios import Floats
from ...datasets.options import Data, ReadOptions
from ...learners.select.instance import Instance
from ...learners.select.methods import Selector
from ...learners.select.search import Budget
from ...policies.common.description import Aside, Described, Printout
from ...policies.common.errors import InputError, warn
from ...policies.common.files import PathLike
from ...policies.common.options import Option, flag
from ...policies.common.signatures import public
from ...policies.common.words import figure
from ...policies.select.figures import percent
from ...policies.select.goal import METRIC, OBJECTIVES, Goal
from ...policies.select.plan import Selection, load_selection
from ..common.options import Replaying
from ..common.outputs import writing
from ..common.planners import LogReading, track_plan
from ..common.tracking import Tracking, prepare
from .input import box_prices, read_evidence, read_space
from .options import OBJECTIVE, Selecting
from .result import evaluate_plan as evaluate_plan
from .study import Experiment, LazyFigures

_PLAN = Option("Evaluate this saved plan on DATA instead.", role="input")


@public(positional="budget")
def select(
    data: Data,
    objective: Annotated[str, OBJECTIVE],
    request: Selecting,
    reading: LogReading,
    tracking: Tracking,
) -> Selection:
    """Choose the probes to send at once so that the decision after them is best on average.

    Args:
        data: A log; a table of box, value and probability; or ``{box: {value: probability}}``.

    Examples:
        >>> boxes = {"a": {1: 0.5, 9: 0.5}, "b": {2: 0.5, 8: 0.5}, "c": {6: 1.0}}
        >>> probewise.select(boxes, "min", budget=2, probe_cost=1)
        Selection(objective='min', probe=('a', 'b'), spend=2, expected=3)
    """
    return _carry_out(data, objective, request, reading, tracking)[0]


def command(
    data: str,
    *,
    objective: Annotated[str | None, OBJECTIVE] = None,
    plan: Annotated[str | None, _PLAN] = None,
    request: Selecting,
    reading: LogReading,
    tracking: Tracking,
) -> Described:
    """Choose what to probe at once, under a budget.

    DATA is a log of scenarios, or a table with the columns box, value and probability.
    """
    if plan is not None:
        for name in ["objective"] if objective else request.changed():
            raise InputError(f"--plan replays a plan as it was saved. Leave out {flag(name)}.")
        return evaluate_plan(load_selection(plan), data, Replaying(), reading)
    if objective is None:
        raise InputError(f"Give --objective, one of {', '.join(OBJECTIVES)}.")
    chosen, tracked = _carry_out(data, objective, request, reading, tracking)
    files = ("plan", request.out), ("frontier", request.frontier)
    asides = [Aside(f"The {what} is in {path}.") for what, path in files if path]
    return Printout(chosen.to_dict(), [*chosen._outline(None), *asides, *tracked])


def _carry_out(
    data: Data, objective: str, request: Selecting, reading: ReadOptions, tracking: Tracking
) -> tuple[Selection, list[Aside]]:
    """Make the plan, write the files that were asked for, and track the run."""
    picture = None if isinstance(request.frontier, bool) else request.frontier
    with writing({"out": request.out, "frontier": picture}, reading, request, data=data) as drafts:
        plan = _make_selection(data, objective, request.suited_to(objective), reading)
        prepare(tracking)
        if request.out is not None:
            plan.save(drafts["out"])
        if picture is not None:
            from .plots import plot_frontier  # Matplotlib loads slowly.

            plot_frontier(plan, drafts["frontier"])
    return plan, _track(plan, objective, request, tracking, picture) if tracking.enabled else []


def _make_selection(
    data: Data, objective: str, request: Selecting, options: ReadOptions
) -> Selection:
    """Read the input, choose the probes, and measure the choice."""
    space = read_space(request.points, request.distances, options) if objective in METRIC else None
    evidence = read_evidence(data, objective, space, options)
    goal, prices = request.goal(objective, evidence, space, options), box_prices(evidence.table)
    budget = float(f"{math.fsum(prices):.15g}" if request.budget is None else request.budget)
    _check_budget(goal, prices, budget)
    method = Selector(request.method, request.epsilon, request.effort)
    study = Experiment(Instance(goal, evidence.values, request.seed % 2**31), prices, method)
    trial = LazyFigures(study, evidence, budget, request.test_share)
    found, sampled = study.measure(trial.choice)
    if found.unserved:
        warn(
            f"In {percent(found.unserved)} of the scenarios the plan finds no box, and "
            "the mean leaves them out. Give --give-up-cost to weigh them against the costs."
        )
    rule = study.deciding(trial.choice).objective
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
        frontier=trial.frontier() if request.frontier else (),
        _goal=rule.goal,
        _atoms=rule.atoms,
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
    warn(message)


def _track(
    plan: Selection,
    objective: str,
    request: Selecting,
    tracking: Tracking,
    picture: PathLike | None,
) -> list[Aside]:
    """Log the options, the figures and the plan as one MLflow run."""
    given = vars(request) | {"objective": objective, "frontier": None, "out": None}
    params = {name: v for name, v in given.items() if isinstance(v, str | int | float | Path)}
    shown = ("spend", "expected", "unserved", "gave_up", "probe_nothing", "probe_everything")
    metrics = {name: getattr(plan, name) for name in shown} | {"probes": len(plan.probe)}
    for name, part in ("held_out", plan.held_out), ("guarantee", plan.guarantee):
        if part is not None:
            metrics[name] = {k: v for k, v in asdict(part).items() if isinstance(v, int | float)}
    tags = None if plan.guarantee is None else {"guarantee_assumes": plan.guarantee.assumes}
    file = "selection.json", plan.save
    return track_plan(tracking, "select", params, metrics, file, [picture], tags)
