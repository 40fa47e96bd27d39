"""The context learner: plans for kinds of scenario, and a forest to pick among them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.problem import Problem
from ....policies.common.errors import InputError
from ....policies.search.plans import ByContext, Order, Plan
from ..method import Candidate, Complexity, Method, Starts
from ..replay.plans import totals
from ..several.orders import floors, greedy_order
from ..stopping import RULES, Rule, unlimited
from .acquisition import NO_HEAD, Head, best_purchase, with_acquisition
from .local_search import local_search
from .proximity import (
    Proximity,
    cost_profiles,
    importance,
    importance_sample,
    is_informative,
    jitter_within,
    runtime_proximity,
    shrunk,
    solo_totals,
)
from .slices import JITTERS, Timings, truncated

_ROWS_PER_PLAN = 400
# These bound the size of the file.
_MOST_MEMBERS = 200_000
_MOST_REGRETS = 300_000
_ANCHORS = 96
_SPECIALISTS = 32
_ROWS_TO_JUDGE, _MOST_COPIES = 8000, 16
_OPENING = 1 / 32  # Of the longest run: the short slices before a specialist.


class Context(Method):
    """The context learner. If it is named, it also fits a plan for searches with no context."""

    @property
    def rule(self) -> str:
        """The stopping rule. So many plans cannot each carry forests."""
        return "threshold" if self.rules[0] == "fitted" else self.rules[0]

    def candidates(self) -> list[Candidate]:
        if self.has_context or self.priced:
            plain = self.candidates_of("slices") or self.candidates_of("local-search")
            return [*plain[:1], *self.forms()] if self.named else self.forms()
        if self.named:
            raise InputError(
                "The context learner needs a context with a column that varies. Give --context "
                "FILE (context=) or --context-column, or choose another learner."
            )
        return []

    def forms(self) -> list[Candidate]:
        """List the candidates that read the context."""
        seed, fit = self.settings.seed, partial(self._fit, False)
        form = Candidate(self.name, self.name, self.rule, Complexity.CONTEXT, fit)
        if self.basis is not None:
            forms = [form]
        elif self.settings.interruptible:  # It decides by itself whether to buy the context.
            return [replace(form, fit=self._portfolio, favoured=partial(is_informative, seed=seed))]
        else:
            fine = replace(form, name="context (fine)", fit=partial(self._fit, True))
            forms = [fine, replace(form, name="context (coarse)")]
        if not self.priced:
            return forms
        # What a step tells is only estimated, so buying them all is tried too.
        ways = (False, True) if len(self.priced) > 1 else (False,)
        return [with_acquisition(form, seed, buys_all) for buys_all in ways for form in forms]

    def _fit(self, fine: bool, problem: Problem, _: Starts) -> ByContext:
        rule = RULES[self.rule]

        def plan(sample: Problem) -> Order:
            if self.basis is None:
                return rule(sample, unlimited(local_search(sample, work=0)))
            (order, greedy), least = greedy_order(sample), floors(problem)
            skips = least if self.rule == "ski-rental" else np.maximum(greedy, least)
            return rule(sample, unlimited(order), 0, tuple(skips.tolist()))

        return by_context(problem, plan, fine, self.settings.seed)

    def _portfolio(self, problem: Problem, _: Starts) -> Plan:
        return portfolio(problem, RULES[self.rule], self.settings.seed, self.named)


def by_context(
    problem: Problem, fit: Callable[[Problem], Order], fine: bool, seed: int = 0
) -> ByContext:
    """Fit a plan to the neighbourhood of each of some scenarios, and learn when to use which.

    Args:
        fit: Makes one plan from weighted scenarios.
        fine: Small leaves and many plans, for a context that says much. Otherwise large and few.
    """
    assert problem.context is not None
    rng, size, plain = np.random.default_rng(seed), len(problem), replace(problem, context=None)
    proximity = Proximity.of(
        problem.context,
        [cost_profiles(problem)],
        problem.shares,
        seed,
        count=min(100 if fine else 40, max(_MOST_MEMBERS // size, 10)),
        min_samples_leaf=max(3, size // 800) if fine else max(3, round(math.sqrt(size) / 2)),
        max_features=max(1 / 3, min(1.0, 3 / problem.context.shape[1])),
    )
    distinct, wanted = proximity.distinct, min(160 if fine else 48, _MOST_REGRETS // size)
    anchors = rng.choice(distinct, min(len(distinct), max(wanted, 8)), replace=False)
    plans = [fit(plain.thinned(10 * _ROWS_PER_PLAN, rng))]
    for anchor in anchors:
        weights = shrunk(proximity.near(anchor), plain.shares)
        plans.append(fit(plain.thinned(_ROWS_PER_PLAN, rng, weights)))
    plans = list(dict.fromkeys(plans))
    outcomes = np.column_stack([totals(plan, plain) for plan in plans])
    return proximity.router(plans, outcomes, problem.shares)


def portfolio(problem: Problem, rule: Rule, seed: int, must_buy: bool) -> Plan:
    """Fit many schedules of time slices, and a forest over the context to pick among them.

    A context with a price is bought only if that is likely to pay, or if ``must_buy``.
    """
    rng = np.random.default_rng(seed)
    problem = importance_sample(problem, rng)
    if problem.priced is None:
        return _routed(problem, problem, NO_HEAD, rule, seed)
    timings = Timings.of(problem, JITTERS["loose"], rng)
    fixed, longest = timings.schedule(), float(problem.prices.max())
    if not len(problem.priced.owners):  # In this part of the log no column varies.
        return timings.schedule(rule)
    openings = [truncated(fixed.steps, longest / 2**halvings) for halvings in range(12, 0, -1)]
    purchase = best_purchase(problem, timings.problem, fixed, openings, seed)
    if purchase.saving <= 0 and not must_buy:
        return timings.schedule(rule)
    asks, batch = purchase.head.outcome(problem)
    after = problem.having(purchase.steps, float(batch.paid[asks].mean()) if asks.any() else 0.0)
    then = _routed(problem, after, purchase.head, rule, seed)
    return purchase.head.before(purchase.steps, then, fixed)


def _routed(before: Problem, after: Problem, head: Head, rule: Rule, seed: int) -> ByContext:
    """Return the plan for the searches that the head leaves.

    Args:
        before, after: The problem as it is at the start, and once the context is known.
    """
    assert after.context is not None
    rng, size = np.random.default_rng(seed), len(before)
    proximity = runtime_proximity(before, after.context, seed)
    count = min(_ROWS_TO_JUDGE // size, _MOST_COPIES)
    timings = Timings.of(before, jitter_within(proximity, before), rng, count)
    asks = head.outcome(timings.problem)[0]
    left = np.flatnonzero(asks) if asks.any() else np.arange(len(asks))
    copies, origins = replace(timings.problem.take(left), cap=after.cap), left % size
    timings = replace(timings, problem=copies)
    plans = list(dict.fromkeys(_schedules(timings, origins, proximity, before, rule, rng)))
    sums = np.column_stack([np.bincount(origins, totals(plan, copies), size) for plan in plans])
    regrets = np.nan_to_num(sums, posinf=0) / count
    regrets -= regrets.min(axis=1, keepdims=True)
    # Failures are too few to pick by, but a schedule that is slow on like scenarios is also
    # likelier to fail. So small regrets count for more than their size.
    regrets += 2 * np.sqrt(regrets) * math.sqrt(before.prices.max())
    return proximity.router(plans, regrets, before.shares)


def _schedules(
    timings: Timings,
    origins: Ints,
    proximity: Proximity,
    problem: Problem,
    rule: Rule,
    rng: np.random.Generator,
) -> Iterator[Order]:
    """Yield the schedules to pick from. ``origins`` has the scenario of each jittered copy.

    First comes the best for all scenarios; then the best for the neighbourhoods of some. Those
    hedge, so for a context that leaves no doubt there is also one that stakes all on each box.
    """
    copies = timings.problem

    def around(near: Floats) -> Timings:
        weights = shrunk(near[origins], copies.shares)
        return replace(timings, problem=copies.thinned(_ROWS_PER_PLAN, rng, weights))

    overall = replace(timings, problem=copies.thinned(10 * _ROWS_PER_PLAN, rng)).schedule(rule)
    yield overall
    anchors = proximity.distinct
    appeal = (importance(problem) * np.bincount(origins, minlength=len(problem)))[anchors]
    draws = rng.exponential(size=len(anchors)) / (appeal + 1e-9)  # Without replacement.
    for anchor in anchors[np.argsort(draws)[:_ANCHORS]]:
        yield around(proximity.near(anchor)).schedule(rule)
    singles = solo_totals(problem)
    winners = (singles == singles.min(axis=1, keepdims=True)) & (problem.costs < problem.give_up)
    quick = truncated(overall.steps, _OPENING * float(timings.limits.max()))[:-1]
    wins = problem.shares @ winners
    for box in np.argsort(-wins, kind="stable")[: min(np.count_nonzero(wins), _SPECIALISTS)]:
        whole = timings.whole(int(box))
        steps = [
            step for step in (*quick, whole, *overall.steps) if step[0] != box or step is whole
        ]
        yield around(winners[:, box]).stopped(tuple(dict.fromkeys(steps)), rule)
