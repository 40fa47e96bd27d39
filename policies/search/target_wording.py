"""A target in plain words, and the parts of a mixture in the terms that its user knows."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from ..common.words import counted, figure
from .asking import Asking
from .mixture import Exchange, Part
from .plans import Branch, Order, Plan
from .routing import ByContext
from .rules import Fitted, SkiRental
from .target import percentage

if TYPE_CHECKING:
    from .policy import Policy


def success_words(policy: "Policy") -> str:
    """Return what a search ends with if it succeeds."""
    if policy.hidden is not None:
        return "an answer" if policy.hidden.graded else "a right answer"
    what = "an answer" if policy.k == 1 else counted(policy.k, "answer")
    if policy.give_up_cost is None:
        return what
    return f"{what} of {figure(policy.give_up_cost)} or {'more' if policy.maximize else 'less'}"


def target_clause(policy: "Policy") -> str:
    """Return the policy's target as a clause."""
    assert policy.target is not None
    return policy.target.words(policy.maximize, success_words(policy))


def target_lines(policy: "Policy") -> list[str]:
    """Say what the target is, if there is one, and what its test found."""
    if (target := policy.target) is None:
        return []
    line, test = f"Target: {target_clause(policy)}.", policy.training.get("confirmation")
    if isinstance(test, dict) and isinstance(test.get("scenarios"), int):
        line += (
            f" It was confirmed with {percentage(target.confidence)} confidence, on "
            f"{counted(test['scenarios'], 'scenario')} that had no part in the fit."
        )
    return [line]


def part_policy(policy: "Policy", part: Part) -> "Policy":
    """Return a policy that reads as the part acts. It is for describing, and not for running."""
    if (exchange := part.exchange) is None:
        return replace(policy, plan=part.plan)
    policy = replace(policy, plan=_unexchanged(part.plan, exchange, policy.k))
    if exchange.rate:
        return policy
    return replace(policy, give_up_cost=None, maximize=False, training={})


def _unexchanged(plan: Plan, exchange: Exchange, places: int) -> Plan:
    def level(worth: float) -> float:
        if exchange.rate or worth < 0:
            return worth / exchange.rate if exchange.rate else -math.inf
        # All answers are alike, so a level is a number of empty places.
        return worth // exchange.give_up if 0 < exchange.give_up <= worth < math.inf else math.inf

    def inner(each: Plan) -> Plan:
        return _unexchanged(each, exchange, places)

    def order(each: Order) -> Order:
        if isinstance(rule := each.rule, SkiRental):
            return each
        models = rule.models if isinstance(rule, Fitted) else [None] * len(rule.levels)
        ends = (t for t, m in enumerate(models) if not m and rule.levels[t] >= given_up)
        end = next(ends, None) if given_up < math.inf else None
        levels, bars = tuple(map(level, rule.levels[:end])), each.bars
        return Order(each.steps[:end], replace(rule, levels=levels), bars and (*map(level, bars),))

    given_up = places * exchange.give_up
    match plan:
        case Order():
            return order(plan)
        case Branch():
            if len((head := order(plan.head)).steps) < len(plan.head.steps):
                return head
            return Branch(head, level(plan.cut), inner(plan.below), inner(plan.above))
        case ByContext():
            return replace(plan, fallback=inner(plan.fallback), plans=tuple(map(inner, plan.plans)))
        case Asking():
            sides = inner(plan.then), inner(plan.fallback)
            return Asking(order(plan.head), level(plan.level), plan.steps, *sides)
    return plan
