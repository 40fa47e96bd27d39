"""From a log to the best policy that keeps a target: fit on one part, and test on the other."""

import math
import time
import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....datasets import progress
from ....datasets.logs.scenarios import ScenarioTable
from ....features.partial import with_verdicts
from ....features.splits import holdout
from ....policies.common.errors import DataWarning, InputError
from ....policies.search.policy import Policy
from ..estimation.searches import Evidence
from ..estimation.tail_risks import Reliability, TailRisks
from ..facts import identity_of
from ..selection import Orders
from ..settings import Settings
from ..workers import Mapper, workers
from .pareto import ParetoPath, PathLearner
from .sweep import Sweep
from .testing import Point, TargetTest

# The test's margin is paid for in full, whereas a plan that is slightly off loses next to nothing.
_TEST_SHARE = 0.6
_TESTED_PER_FITTED = 5  # Of a longer log than ``max_scenarios`` allows, no more are tested.
_FITS = 10


def losses_in(table: ScenarioTable, settings: Settings) -> list[str]:
    """Return what more money buys in this log, in turn: "success", "cost", or both."""
    if table.hidden is not None:
        wrong = table.hidden.wrong
        abstains = settings.give_up_cost is not None and settings.give_up_cost < wrong
        return ["cost" if table.hidden.graded or abstains else "success"]
    answers = table.costs[np.isfinite(table.costs)]
    if not len(answers) or answers.min() == answers.max():
        return ["success"]
    # Without a give-up cost, no cost is as bad as having no answer.
    return ["cost"] if settings.give_up_cost is not None else ["success", "cost"]


@dataclass(frozen=True, eq=False)
class _TargetSplit:
    path_learner: PathLearner
    trial: TargetTest

    @classmethod
    def of(cls, table: ScenarioTable, settings: Settings) -> Self:
        target = settings.target
        assert target is not None
        if target.measure == "success" and table.hidden is not None and table.hidden.graded:
            raise InputError(
                "--min-success (min_success=) counts right answers, and this log's are graded by "
                "a cost. Give --max-cost, or say what is right with --success-column."
            )
        fitted, tested = holdout(table, _TEST_SHARE, settings.seed)
        part, most = len(tested) / len(table), _TESTED_PER_FITTED * settings.max_scenarios
        if len(tested) > most:
            tested = np.sort(np.random.default_rng(settings.seed).permutation(tested)[:most])
        fit = table.take(fitted)
        for loss in losses_in(fit, settings) if target.measure == "paid" else [target.measure]:
            path_learner = PathLearner(Sweep.of(fit, settings, loss), fit, settings)
            if target.measure != "paid" or target.level < path_learner.pilot[-1].paid:
                break
        target = replace(target, aim=loss if target.measure == "paid" else "paid")
        blank, evidence = (
            path_learner.sweep.blank,
            Evidence.of(with_verdicts(table.take(tested)), table),
        )
        reliability = Reliability.of(evidence.table, blank.give_up, evidence.clusters)
        tail_events = TailRisks.of(
            reliability, path_learner.sweep.sample, blank.give_up, recurring=True
        )
        return cls(path_learner, TargetTest(blank, target, evidence, tail_events, part))

    def policy(self, path: ParetoPath, insist: bool) -> Policy:
        points, nothing = path.points, self.path_learner.sweep.nothing.plan
        if self.trial.target.measure == "paid" and points[0] is not nothing:
            points = [nothing, *points]
        plan, confirmation = self.trial.passed(points, insist)
        return path.policy(plan, self.trial.target, confirmation=confirmation)


def target_orders(table: ScenarioTable, settings: Settings, mapper: Mapper | None) -> Orders:
    """Do as ``learn_orders`` does, on the part to fit on, at the rate that suits the target."""
    began = time.time()
    with workers(mapper) as spread:
        return _TargetSplit.of(table, settings).path_learner.orders(spread, began)


def target_policy(
    table: ScenarioTable, settings: Settings, orders: Orders | None, mapper: Mapper | None
) -> Policy:
    """Return the policy that keeps the target, by a test on scenarios that had no part in the fit.

    Raises:
        UnmetTarget: It is out of reach, or the scenarios are too few to confirm it.
    """
    began = time.time()
    with workers(mapper) as spread:
        task = _TargetSplit.of(table, settings)
        path = task.path_learner.path(_FITS, spread, began, orders)
        with progress.task("Testing the target"):
            policy = task.policy(path, insist=True)
    if task.trial.target.measure == "cost" and math.isinf(policy.give_up):
        _warn_of_unserved(path.points[-1])
    whole = {"scenarios": len(table), **identity_of(table)}
    return replace(policy, training={**policy.training, **whole})


def target_baselines(table: ScenarioTable, settings: Settings) -> dict[str, Policy]:
    """Hold each baseline to the target by the same test. One that fails it comes closest."""
    task, found = _TargetSplit.of(table, settings), {}
    for name in task.path_learner.baselines:
        points = [corner.plan for corner in task.path_learner.baseline(name)]
        found[name] = task.policy(ParetoPath(task.path_learner.sweep.blank, points), insist=False)
    return found


def _warn_of_unserved(safest: Point) -> None:
    if (share := 1 - float(safest.fitted["cost"].served.mean())) > 0:
        warnings.warn(
            f"About {share:.1%} of the scenarios leave a search without an answer, and so without "
            "a cost. --max-cost holds for the others. To count them too, give --give-up-cost.",
            DataWarning,
            stacklevel=2,
        )
