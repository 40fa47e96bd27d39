"""A learner's plans from the cheapest to the best, and the choice of the learner."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from ....datasets.logs.scenarios import ScenarioTable
from ....features.problem import Problem
from ....policies.common.errors import InputError
from ....policies.search.plans import Mixture, Plan
from ....policies.search.policy import Policy
from ....policies.search.target import Target
from .. import selection
from ..breakers import named
from ..candidates import candidates_for
from ..estimation.scorecard import limit_of
from ..facts import Facts, facts_of, identity_of
from ..method import Candidate, Complexity, Method, Starts
from ..settings import Settings
from ..workers import Mapper
from .hull import Corner, rate_of
from .sweep import Sweep
from .testing import Point

QUICK_FITS = 24  # For the hull of a baseline.
_PILOTS = ("weitzman", "best-single")  # The first that suits the log. They overfit least.
_USUAL_GAIN = 0.9  # Without a target, learners are compared where so much of the gain is had.
_DEEPER = 2  # They are compared at a higher rate than that, where their later steps count too.


@dataclass(frozen=True, eq=False)
class ParetoPath:
    """Plans by rising price.

    Attributes:
        blank: The policy that is to hold them, with the facts of its training.
    """

    blank: Policy
    points: list[Point]

    def policy(self, plan: Mixture, target: Target | None = None, **facts: object) -> Policy:
        """Return the policy that follows a plan made of these."""
        features = self.blank.features if "context" in plan.traits else ()
        facts = {**self.blank.training, **facts}
        return replace(self.blank, plan=plan, features=features, target=target, training=facts)


@dataclass(frozen=True, eq=False)
class PathLearner:
    """Learns a Pareto path: compares the candidates once, and fits the winner at each rate."""

    sweep: Sweep
    table: ScenarioTable
    settings: Settings

    @cached_property
    def asked(self) -> Method:
        """The learner that was asked for."""
        return selection.asked_for(self.sweep.material, self.settings, self.table)

    @cached_property
    def baselines(self) -> dict[str, Candidate]:
        """The rules that people use today."""
        return {each.name: each for each in _unit_free(selection.baselines_beside(self.asked))}

    def baseline(self, name: str) -> list[Corner[Point]]:
        """Return the hull of one of them."""
        fit = self.baselines[name].fit
        return self.sweep.hull(lambda problem: fit(problem, {}), QUICK_FITS, self.settings.target)

    @cached_property
    def pilot(self) -> list[Corner[Point]]:
        """The hull of a quick baseline, which shows about what rate the target calls for."""
        return self.baseline(next(name for name in _PILOTS if name in self.baselines))

    @cached_property
    def rate(self) -> float:
        """The rate at which to compare the candidates."""
        sides, target = list(pairwise(self.pilot)), self.settings.target
        if not sides:
            return math.sqrt(self.sweep.rates[0]) * math.sqrt(self.sweep.rates[1])
        if target is None:
            limit = self.pilot[0].loss - _USUAL_GAIN * (self.pilot[0].loss - self.pilot[-1].loss)
        else:
            limit = limit_of(target, self.sweep.blank.sign)
        by_price = target is not None and target.measure == "paid"
        past = (s for s in sides if (s[1].paid >= limit if by_price else s[1].loss <= limit))
        return _DEEPER * rate_of(next(past, sides[-1]))

    def orders(self, spread: Mapper, began: float) -> selection.Orders:
        """Learn the orders that candidates start from, at that rate."""
        return selection.orders_for(self.sweep.at(self.rate), self.asked, spread, began)

    def path(
        self, fits: int, spread: Mapper, began: float, orders: selection.Orders | None = None
    ) -> ParetoPath:
        """Choose a candidate, and trace its hull."""
        sweep, settings, material = self.sweep, self.settings, self.sweep.at(self.rate)
        # Where giving up is part of the plan, a probe that only guards against it is wasted.
        rivals = _unit_free(candidates_for(self.asked, safely=sweep.loss == "cost"))
        choice = selection.chosen(material, self.asked, rivals, orders, spread, began, 1.0)
        fit = partial(self._refit, choice)
        known = [sweep.corner(choice.fit, self.rate), *self.pilot * (settings.learner == "auto")]
        deadline = began + (settings.time_budget or math.inf)
        hull = sweep.hull(fit, fits, settings.target, tuple(known), deadline)
        points = [corner.plan for corner in hull]
        if sweep.loss == "success" and self.table.hidden is None:
            # But the test begins at the last plan, so that one leaves nothing untried.
            safe = candidates_for(self.asked)
            winner, plain = (
                named(c.name, safe, settings) or c for c in (choice.winner, choice.plain)
            )
            guarded = replace(choice, winner=winner, plain=plain)
            last = sweep.corner(partial(self._refit, guarded), sweep.rates[1]).plan
            points += [last] * (last.part.plan != points[-1].part.plan)
        blank = replace(sweep.blank, learner=choice.winner.learner, stopping=choice.winner.stopping)
        return ParetoPath(replace(blank, training=self._facts(choice, known[0].plan)), points)

    def _refit(self, choice: selection.Choice, problem: Problem) -> Plan:
        starts: Starts = choice.starts
        for name in dict.fromkeys(filter(None, [choice.winner.needs, choice.plain.needs])):
            method = self.asked.peer(name)
            if method and (order := method.order(problem, starts, lambda: True)) is not None:
                starts = {**starts, name: [int(box) for box in order]}
        return replace(choice, starts=starts).fit(problem)

    def _facts(self, choice: selection.Choice, typical: Point) -> Facts:
        """Return the facts of the plan that won, but with the costs as the user knows them."""
        blank, costs = self.sweep.blank, self.sweep.sample.costs
        policy, material = replace(blank, plan=typical.part.plan), self.sweep.at(self.rate)
        identity = identity_of(self.table)
        facts = facts_of(policy, self.table, material, self.settings, identity)
        facts.pop("mean", None), facts.pop("fallback_mean", None)
        answers = blank.sign * costs[costs < blank.give_up]
        facts["cost_range"] = [float(f(answers)) if len(answers) else 0.0 for f in (np.min, np.max)]
        if choice.selection is not None:
            summary = f"{choice.selection['summary']} Totals there are in the unit of the prices."
            facts["selection"] = {**choice.selection, "summary": summary}
        return facts


def _unit_free(candidates: list[Candidate]) -> list[Candidate]:
    """Leave out the rankings by a memory, whose notes are in the costs' own unit."""
    if not (kept := [each for each in candidates if each.complexity < Complexity.MEMORY]):
        raise InputError(
            f"The learner {candidates[0].learner} needs prices and costs in one unit, which a "
            "target or a frontier does without. Leave --learner out: a memory still has its effect."
        )
    return kept
