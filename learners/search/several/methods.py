"""The learners for choosing several boxes. Their orders carry bars."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....features.problem import Problem
from ....policies.common.errors import InputError
from ....policies.search.plans import Order, Plan
from ..method import Candidate, InTime, Method, Starts, Tier, Turn
from ..methods.asking import asking
from ..methods.baselines import Baseline
from ..methods.context import Context, by_context
from ..methods.papers import lp_sample
from ..stopping import RULES, unlimited
from .greedy import BASELINES, floors, greedy_order
from .improving import fitted_bars, local_search
from .program import MOST_CHOICES
from .rounding import lp_order

# The entries of z in an LP that is one candidate among many, and in one that was asked for.
_AUTO_CHOICES, _NAMED_CHOICES = 2500, 6000


class _WithBars(Method):
    def stopped(self, rule: str, problem: Problem, starts: Starts) -> Plan:
        if self.basis is None:
            return super().stopped(rule, problem, starts)
        # Fitted bars would void ski rental's guarantee. With any k boxes they would also shut out
        # most of what the regression could decide.
        loose = rule == "ski-rental" or (rule == "fitted" and self.uniform)
        bars = floors(problem) if loose else fitted_bars(problem, starts[self.name])
        return RULES[rule](problem, unlimited(starts[self.name]), 0, tuple(bars.tolist()))


class BasisBaseline(_WithBars, Baseline):
    """A rule that people use today."""

    plans = BASELINES


class BasisPaper(_WithBars):
    """lp-k-cover or lp-matroid. Auto runs the one that fits the matroid, while there is time."""

    def order(self, problem: Problem, starts: Starts, in_time: InTime) -> Sequence[int] | None:
        sample, seed = lp_sample(problem, self.settings), self.settings.seed
        if self.named:
            choices = MOST_CHOICES if self.settings.solver == "exact" else _NAMED_CHOICES
            return lp_order(sample, self.name, choices, seed)
        try:
            return lp_order(sample, self.name, _AUTO_CHOICES, seed) if in_time() else None
        except InputError:  # An LP that HiGHS cannot solve must not stop the other candidates.
            return greedy_order(sample)[0]

    def candidates(self) -> list[Candidate]:
        found = super().candidates()
        fits = self.basis is not None and self.uniform == (self.name == "lp-k-cover")
        return found if self.named else found[:2] if fits else []


class BasisSearch(_WithBars):
    """The local-search learner."""

    def order(self, problem: Problem, starts: Starts, in_time: InTime) -> Sequence[int]:
        return local_search(problem, starts.values(), self.settings.seed, in_time)

    def candidates(self) -> list[Candidate]:
        first, *others = super().candidates()
        return [first, *(replace(each, turn=Turn.LAST) for each in others)]


class BasisContext(Context):
    """The context learner, with a greedy order for each kind of scenario."""

    def forms(self) -> list[Candidate]:
        own = self.name, self.name, self.rule, Tier.CONTEXT
        forms = [Candidate(*own, self._greedy, Turn.SLOW_MODEL)]
        return asking(forms, self.priced) if self.priced else forms

    def _greedy(self, problem: Problem, _: Starts) -> Plan:
        def plan(sample: Problem) -> Order:
            order, bars = greedy_order(sample)
            least = floors(problem)
            bars = least if self.rule == "ski-rental" else np.maximum(bars, least)
            return RULES[self.rule](sample, unlimited(order), 0, tuple(bars.tolist()))

        return by_context(problem, plan, False, self.settings.seed)
