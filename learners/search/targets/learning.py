"""From a log to the best policy that keeps a target: fit on one part, and test on the other."""

import math
import time
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ....datasets import progress
from ....datasets.logs.scenarios import ScenarioTable
from ....features.partial import with_verdicts
from ....features.splits import holdout
from ....policies.common.errors import DataWarning, InputError
from ....policies.search.plans import Hedge, Overlap, Plan
from ....policies.search.policy import Policy
from ..estimation.searches import Evidence
from ..estimation.tail_risks import Reliability, TailRisks
from ..facts import identity_of
from ..registry import LEARNERS
from ..selection import Orders
from ..settings import Settings, UnmetTarget
from ..timing.latency import LatencyTest, on_terms
from ..workers import Mapper, workers
from .contingencies import path_with_contingencies
from .pareto import ParetoPath, PathLearner
from .sweep import Sweep
from .testing import Point, TargetTest, is_confirmed

# The test's margin is paid for in full, whereas a plan that is slightly off loses next to nothing.
_TEST_SHARE = 0.6
_TESTED_PER_FITTED = 5  # Of a longer log than ``max_scenarios`` allows, no more are tested.
_FITS = 10


def losses_in(table: ScenarioTable, settings: Settings) -> list[str]:
    """Return what more money buys in this log, in turn: "success", "cost", or both."""
    # Unless the target is on the price, waiting counts as part of that.
    waits = bool(settings.time_cost)
    if table.hidden is not None:
        wrong = table.hidden.wrong
        abstains = settings.give_up_cost is not None and settings.give_up_cost < wrong
        return ["cost" if table.hidden.graded or abstains or waits else "success"]
    answers = table.costs[np.isfinite(table.costs)]
    if not len(answers) or (answers.min() == answers.max() and not waits):
        return ["success"]
    # Without a give-up cost, no cost is as bad as having no answer.
    return ["cost"] if settings.give_up_cost is not None else ["success", "cost"]


@dataclass(frozen=True, eq=False)
class _TargetSplit:
    path_learner: PathLearner
    trial: TargetTest
    asked: Settings

    @classmethod
    def of(cls, table: ScenarioTable, settings: Settings, asked: Settings | None = None) -> Self:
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
        asked = asked or settings
        blank = on_terms(blank, asked) if blank.timing else blank
        return cls(path_learner, TargetTest(blank, target, evidence, tail_events, part), asked)

    def policy(self, path: ParetoPath, insist: bool) -> Policy:
        points = path.points
        if self.trial.target.measure == "paid":
            is_partial = self.trial.evidence.extent is not None
            points = self.path_learner.sweep.from_nothing(points, is_partial)
        if self.trial.blank.timing is not None:
            points = self._in_time(points, insist)
            path = replace(path, blank=on_terms(path.blank, self.asked))
        plan, confirmation = self.trial.passed(points, insist)
        return path.policy(plan, self.trial.target, confirmation=confirmation)

    def _in_time(self, points: list[Point], insist: bool) -> list[Point]:
        """Pace each plan's hedges under a target on the price, and hold it to one on the wait."""
        found, trial, errors = [], self.trial, []
        timing, fitted = trial.blank.timing, self.path_learner.sweep.sample
        test = self.asked.max_latency and LatencyTest.of(trial.evidence.table, self.asked, fitted)
        for point in points:
            part, paid = point.part, float(point.fitted["paid"].values.mean())
            # Where the price is the wait, fewer probes at once would only raise it.
            if trial.target.measure == "paid" and timing and timing.latencies:
                part = replace(part, plan=_paced(paid, part.plan))
            try:
                part = test.held(trial.blank, part, insist) if test else part
                found.append(replace(point, part=part))
            except UnmetTarget as error:
                errors.append(error)
        if len(found) <= (trial.target.measure == "paid") and errors:
            raise errors[0]
        return found


def _paced(allowance: float, plan: Plan) -> Plan:
    if isinstance(plan, Hedge | Overlap):
        return replace(plan, allowance=allowance)
    return plan.mapped(partial(_paced, allowance))


def target_orders(table: ScenarioTable, settings: Settings, mapper: Mapper | None) -> Orders:
    """Do as ``learn_orders`` does, on the part to fit on, at the rate that suits the target."""
    began = time.time()
    with workers(mapper) as spread:
        return _TargetSplit.of(table, settings).path_learner.orders(spread, began)


def target_policy(
    table: ScenarioTable,
    settings: Settings,
    orders: Orders | None,
    mapper: Mapper | None,
    asked: Settings | None = None,
) -> Policy:
    """Return the policy that keeps the target, by a test on scenarios that had no part in the fit.

    Args:
        asked: The user's own terms for time, if ``settings`` presses for more speed than those.

    Raises:
        UnmetTarget: It is out of reach, or the scenarios are too few to confirm it.
    """
    began = time.time()
    with workers(mapper) as spread:
        task = _TargetSplit.of(table, settings, asked)
        path = task.path_learner.path(_FITS, spread, began, orders)
        with progress.task("Testing the target"):
            policy = task.policy(path, insist=True)
            if (
                policy.hidden
                and LEARNERS[settings.learner].role != "baseline"
                and not settings.portable
            ):
                path = path_with_contingencies(
                    path, policy.plan, task.path_learner.sweep, task.trial
                )
                policy = ready if is_confirmed(ready := task.policy(path, insist=False)) else policy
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
