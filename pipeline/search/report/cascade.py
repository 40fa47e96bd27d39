"""The part of the report that only a cascade has: accuracy, calibration, and who answers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ....datasets.logs.scenarios import Floats, ScenarioTable
from ....learners.search.replay.outcomes import as_seen_by, replay
from ....policies.search.policy import Policy
from ..evaluation.passes import answer_bins
from . import plots
from .comparison import TEXTBOOK


@dataclass(frozen=True)
class BoxFigures:
    """One box: its price and worth alone, and its part in the policy's searches."""

    box: str
    price: float
    alone: float
    asked: float
    chosen: float
    when_chosen: float


@dataclass(frozen=True)
class CascadeView:
    """Two pictures, and the boxes with those first that answer most. Grades stand for accuracy."""

    graded: bool
    trade_off: str
    calibration: str | None
    boxes: list[BoxFigures]


def view(policy: Policy, baselines: Mapping[str, Policy], table: ScenarioTable) -> CascadeView:
    """Replay a cascade on a table that has no gap."""
    graded, problem = bool(policy.hidden and policy.hidden.graded), as_seen_by(policy, table)

    def worth(costs: Floats, gave_up: Floats, among: Floats = problem.shares) -> float:
        weights = among * (np.isfinite(costs) if graded else 1)
        values = (
            policy.sign * np.nan_to_num(costs, posinf=0) if graded else (costs == 0) * (1 - gave_up)
        )
        return float(values @ weights / weights.sum()) if weights.any() else np.nan

    def point(each: Policy) -> tuple[float, float]:
        costs, paid, _, gave_up = replay(each, table, trace=True).drawn
        return float(problem.shares @ paid), worth(costs, gave_up)

    found, asked = replay(policy, table, trace=True), np.zeros(problem.width)
    for step in found.trace or ():
        asked[step.box] += problem.shares[step.rows].sum()
    boxes, never = [], np.zeros(len(table))
    for box, (name, costs) in enumerate(zip(policy.boxes, problem.costs.T, strict=True)):
        chosen, price = problem.shares * (found.choices == box), float(problem.mean_prices[box])
        figures = asked[box], float(chosen.sum()), worth(costs, never, chosen)
        boxes.append(BoxFigures(name, price, worth(costs, never), *figures))
    rules = {TEXTBOOK[name][0]: point(each) for name, each in baselines.items() if name in TEXTBOOK}
    agrees = policy.hidden and policy.hidden.reference_box
    right = "Answers that agree" if agrees else "Answers that are right"
    axis = ("Mean reward" if policy.maximize else "Mean cost") if graded else right
    singles, bins = {v.box: (v.price, v.alone) for v in boxes}, answer_bins(policy, table)
    return CascadeView(
        graded,
        plots.trade_off(singles, rules, point(policy), axis, shares=not graded),
        plots.calibration(bins, right) if bins.any() else None,
        sorted(boxes, key=lambda each: (-each.chosen, -each.asked, each.price)),
    )
