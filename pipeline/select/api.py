"""Choosing what to probe at once, under a budget."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np

from ...datasets.arrays import constant_rows
from ...datasets.logs.reading import require_prices
from ...datasets.options import Data, ReadOptions
from ...learners.select.instance import Instance
from ...learners.select.search import Budget
from ...policies.common.description import Aside, Described, Printout
from ...policies.common.errors import InputError, warn
from ...policies.common.options import Option, flag
from ...policies.common.signatures import public
from ...policies.common.words import figure
from ...policies.select.figures import percent
from ...policies.select.goal import METRIC, OBJECTIVES
from ...policies.select.plan import Selection, load_selection
from ..common.options import Replaying
from ..common.outputs import writing
from ..common.planners import LogReading, track_plan
from ..common.tracking import Tracking, prepare
from .input import read_evidence, read_space
from .options import OBJECTIVE, Selecting
from .result import evaluate_plan as evaluate_plan
from .study import Study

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
        plan = _selection(_study(data, objective, request.suited_to(objective), reading))
        prepare(tracking)
        if request.out is not None:
            plan.save(drafts["out"])
        if picture is not None:
            from .plots import plot_frontier  # Matplotlib loads slowly.

            plot_frontier(plan, drafts["frontier"])
    if not tracking.enabled:  # The held-out figures would take a second search.
        return plan, []
    given = vars(request) | {"objective": objective, "frontier": None, "out": None}
    params = {name: v for name, v in given.items() if isinstance(v, str | int | float | Path)}
    metrics = plan.to_dict() | {"probes": len(plan.probe)}
    tags = None if plan.guarantee is None else {"guarantee_assumes": plan.guarantee.assumes}
    file = "selection.json", plan.save
    return plan, track_plan(tracking, "select", params, metrics, file, [picture], tags)


def _study(data: Data, objective: str, request: Selecting, options: ReadOptions) -> Study:
    """Read the input, and check that the budget buys something."""
    space = read_space(request.points, request.distances, options) if objective in METRIC else None
    table, values = read_evidence(data, objective, space, options)
    goal = request.goal(objective, table.boxes, values, space, options)
    prices = request.prices(table)
    budget = float(f"{math.fsum(prices):.15g}" if request.budget is None else request.budget)
    if not len(Budget(prices, budget).affordable):
        message = (
            f"A budget of {figure(budget, 12)} buys no probe: the cheapest, "
            f"{goal.boxes[prices.argmin()]!r}, costs {figure(prices.min(), 12)}."
        )
        if goal.probed_only:
            message += " Raise the budget, or give --backup to choose a box without a probe."
        if not request.mean_prices and not constant_rows(require_prices(table)):
            message += " A price that varies counts at its highest, unless you give --mean-prices."
        if goal.probed_only and goal.must_serve:
            raise InputError(message)
        warn(message)
    return Study(Instance(goal, values, request.seed % 2**31), table, request, budget)


def _selection(study: Study) -> Selection:
    """Choose the probes, and refuse a choice whose mean would be flattered by its failures."""
    choice, values = study.choice, study.instance.evidence.values
    found, sampled = study.measure(choice)
    if found.unserved:
        share, answers = percent(found.unserved), values[np.isfinite(values)]
        # Where every answer has one cost, no mean depends on which scenarios are served.
        if found.unserved > study.baselines[1].unserved + 1e-12 and np.ptp(answers):
            raise InputError(
                f"Within the budget, the probes find no box in {share} of the scenarios, though "
                "others would serve some of those. Give --give-up-cost, what such a scenario costs."
            )
        warn(f"In {share} of the scenarios the plan finds no box. The mean is that of the rest.")
    rule = study.deciding(choice).objective
    return Selection(
        objective=rule.goal.objective,
        budget=study.budget,
        method=study.request.method,
        probe=study.names(choice),
        spend=study.spend(choice, study.budget),
        expected=found.mean,
        unserved=found.unserved,
        gave_up=found.gave_up,
        optimal=choice.optimal,
        sampled=sampled,
        guarantee=choice.guarantee,
        frontier=study.frontier() if study.request.frontier else (),
        _goal=rule.goal,
        _atoms=rule.atoms,
        _compare=study.comparison,
    )
