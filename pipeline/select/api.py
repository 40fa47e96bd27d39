"""Choosing what to probe at once, under a budget."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import numpy as np

from ...datasets.logs.scenarios import Floats
from ...datasets.options import Data, ReadOptions
from ...features.clusters import Clusters
from ...features.intervals import Interval, difference, mean_interval
from ...learners.select.distributions import Marginals, Scenarios, independent
from ...learners.select.instance import Instance
from ...learners.select.methods import Method
from ...learners.select.search import Budget
from ...policies.common.errors import DataWarning, InputError
from ...policies.common.files import PathLike
from ...policies.common.options import suggestion
from ...policies.common.signatures import public
from ...policies.common.words import figure
from ...policies.select.draws import combinations
from ...policies.select.figures import percent
from ...policies.select.goal import METRIC, Goal
from ...policies.select.plan import Selection
from ..common.options import Replaying
from ..common.outputs import writing
from ..common.tracking import LoggedRun, Tracking, log_run, prepare
from .input import Evidence, box_prices, read_evidence
from .options import OBJECTIVE, Request
from .result import SelectionEvaluation, estimate, served_outcomes
from .spaces import read_space
from .study import Study, Trial

_DRAWS = 2**15  # From explicit distributions, to evaluate a plan on.


@public(positional="budget")
def select(
    data: Data,
    objective: Annotated[str, OBJECTIVE],
    request: Request,
    reading: ReadOptions,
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
    return carry_out(data, objective, request, reading, tracking)[0]


def carry_out(
    data: Data, objective: str, request: Request, reading: ReadOptions, tracking: Tracking
) -> tuple[Selection, LoggedRun | None]:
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
    return plan, _track(plan, objective, request, tracking, picture) if tracking.enabled else None


def _make_selection(
    data: Data, objective: str, request: Request, options: ReadOptions
) -> Selection:
    """Read the input, choose the probes, and measure the choice."""
    space = read_space(request.points, request.distances, options) if objective in METRIC else None
    evidence = read_evidence(data, objective, space, options)
    goal, prices = request.goal(objective, evidence, space, options), box_prices(evidence.table)
    budget = float(f"{math.fsum(prices):.15g}" if request.budget is None else request.budget)
    _check_budget(goal, prices, budget)
    method = Method(request.method, request.epsilon, request.effort)
    study = Study(Instance(goal, evidence.values, request.seed % 2**31), prices, method)
    trial = Trial(study, evidence, budget, request.test_share)
    found, sampled = study.measure(trial.choice)
    if found.unserved:
        warnings.warn(
            f"In {percent(found.unserved)} of the scenarios the plan finds no box, and "
            "the mean leaves them out. Give --give-up-cost to weigh them against the costs.",
            DataWarning,
            stacklevel=5,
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
    warnings.warn(message, DataWarning, stacklevel=6)


def _track(
    plan: Selection, objective: str, request: Request, tracking: Tracking, picture: PathLike | None
) -> LoggedRun | None:
    """Log the options, the figures and the plan as one MLflow run."""
    given = vars(request) | {"objective": objective, "frontier": None, "out": None}
    params = {name: v for name, v in given.items() if isinstance(v, str | int | float | Path)}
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


def evaluate_plan(
    plan: Selection, data: Data, replaying: Replaying, reading: ReadOptions
) -> SelectionEvaluation:
    """Replay a plan, unchanged, on a log or on explicit distributions."""
    replaying.allow_only("selection", "against", "confidence", "seed")
    plans, goal, level = [plan], plan._goal, replaying.confidence
    if (other := replaying.against) is not None:
        assert isinstance(other, Selection)
        plans.append(other)
    if len({(p.objective, p._goal.space and p._goal.space.points) for p in plans}) > 1:
        raise InputError(
            "--against needs a selection with the same objective, and the same points."
        )
    evidence = read_evidence(data, goal.objective, goal.space, reading)
    needed = [box for p in plans for box in (p.probe if p._goal.probed_only else p._goal.boxes)]
    needed, clusters = list(dict.fromkeys(needed)), Clusters.within(evidence.table)
    given, exact = _scenarios_of(needed, evidence, replaying.seed % 2**31)
    results, outcomes = [], []
    for each in plans:
        boxes, columns = each._goal.boxes, dict(zip(needed, given.values.T, strict=True))
        values = np.column_stack([columns.get(box, np.zeros(len(given))) for box in boxes])
        fitted = Marginals.of([(np.array(v), np.array(c)) for v, c in each._atoms])
        rule = Instance(each._goal, fitted).objective
        probed = np.array([boxes.index(box) for box in each.probe], np.int64)
        found = estimate(rule, probed, Scenarios(values, given.shares), clusters, confidence=level)
        found = replace(found, low=found.mean, high=found.mean) if exact else found
        figures = vars(found) | {key: vars(each)[key] for key in ("objective", "probe", "spend")}
        results.append(SelectionEvaluation(**figures, confidence=level))
        outcomes += [served_outcomes(rule, probed, values)] if other else []
    if other is None:
        return results[0]
    gains, saving = goal.sign * difference(*outcomes), None
    if (both := np.isfinite(gains) & (given.shares > 0)).any():
        saving = mean_interval(gains[both], given.shares[both], clusters[both], level)
        saving = Interval(*[saving.mean] * 3) if exact else saving
    return replace(results[0], against=results[1], saving=saving)


def _scenarios_of(boxes: Sequence[str], evidence: Evidence, seed: int) -> tuple[Scenarios, bool]:
    """Return the scenarios of these boxes, and whether they are all that there can be."""
    found, given = {box: column for column, box in enumerate(evidence.table.boxes)}, evidence.values
    for box in boxes:
        if box not in found:
            raise InputError(
                f"The plan needs box {box!r}, which this data does not have."
                f"{suggestion(box, found.keys() - set(boxes)) or ' Add it, or select again.'}"
            )
    if isinstance(given, Scenarios):
        return Scenarios(given.values[:, [found[box] for box in boxes]], given.shares), False
    atoms = [given.atoms(found[box]) for box in boxes]
    return independent(atoms, _DRAWS, seed), combinations(atoms) <= _DRAWS
