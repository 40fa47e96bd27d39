"""The part of the report that only a cascade has: accuracy, calibration, and who answers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....datasets.logs.scenarios import Floats, ScenarioTable
from ....learners.search.replay.outcomes import Outcomes, as_seen_by, replay
from ....policies.search.policy import Policy
from ..evaluation.passes import answer_bins
from . import plots
from .comparison import TEXTBOOK


def view(
    policy: Policy, baselines: Mapping[str, Policy], table: ScenarioTable, ours: Outcomes
) -> dict[str, Any]:
    """Return two pictures of a traced replay, and the boxes with those first that answer most.

    An answer's worth is its grade if it has one, and otherwise whether it is right.
    """
    assert policy.hidden is not None
    graded, problem = policy.hidden.graded, as_seen_by(policy, table)

    def worth(costs: Floats, gave_up: Floats | int = 0, among: Floats = problem.shares) -> float:
        values = (costs == 0) * (1 - gave_up)
        if graded:
            values, among = policy.sign * np.nan_to_num(costs, posinf=0), among * np.isfinite(costs)
        return float(values @ among / among.sum()) if among.any() else np.nan

    def point(found: Outcomes) -> tuple[float, float]:
        costs, paid, _, gave_up = found.drawn
        return float(problem.shares @ paid), worth(costs, gave_up)

    asked, boxes = np.zeros(problem.width), list[dict[str, Any]]()
    for step in ours.trace or ():
        asked[step.box] += problem.shares[step.rows].sum()
    for box, costs in enumerate(problem.costs.T):
        chosen = problem.shares * (ours.choices == box)
        alone = {"box": policy.boxes[box], "price": problem.mean_prices[box], "alone": worth(costs)}
        part = {"asked": asked[box], "chosen": chosen.sum(), "when_chosen": worth(costs, 0, chosen)}
        boxes.append(alone | part)
    singles = {each["box"]: (each["price"], each["alone"]) for each in boxes}
    rules = {
        TEXTBOOK[name][0]: point(replay(each, table, trace=True))
        for name, each in baselines.items()
        if name in TEXTBOOK
    }
    right = "Answers that agree" if policy.hidden.reference_box else "Answers that are right"
    axis = ("Mean reward" if policy.maximize else "Mean cost") if graded else right
    bins = answer_bins(policy, table)
    return {
        "graded": graded,
        "trade_off": plots.trade_off(singles, rules, point(ours), axis, shares=not graded),
        "calibration": plots.calibration(bins, right) if bins.any() else None,
        "boxes": sorted(boxes, key=lambda each: (-each["chosen"], -each["asked"], each["price"])),
    }
