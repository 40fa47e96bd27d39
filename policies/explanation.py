"""A policy in plain words."""

import math

from .plans import Order
from .policy import Policy
from .rules import Thresholds
from .state import Step
from .words import counted, figure, printable


def explain(policy: Policy, most_steps: int | None = 12) -> str:
    """Describe the policy, listing at most ``most_steps`` steps of any order."""
    return "\n".join([*_order_lines(policy, policy.plan, most_steps), _ending(policy)])


def _order_lines(policy: Policy, order: Order, most_steps: int | None) -> list[str]:
    rule = order.rule
    if not isinstance(rule, Thresholds):
        lines = [f"Probe {_step(policy, step)}." for step in order.steps]
        return [
            *_numbered(lines, most_steps),
            "Stop by ski rental: whenever the total so far reaches a new low, allow a random "
            "share of the best cost for further probes.",
        ]
    lines = []
    for step, level in zip(order.steps, rule.levels, strict=True):
        if level >= policy.give_up and math.isfinite(policy.give_up):
            break
        lines.append(f"{_condition(policy, level, not lines)} {_step(policy, step)}.")
    return _numbered(lines, most_steps) or ["Probe nothing: no probe is worth its price."]


def _condition(policy: Policy, level: float, first: bool) -> str:
    if first or level == -math.inf:
        return "Probe"
    if level == math.inf:
        return "If no box has answered, probe"
    bound = figure(policy.sign * level)
    wanted = f"reward of {bound} or more" if policy.maximize else f"cost of {bound} or less"
    return f"Stop if you have a {wanted}; otherwise probe"


def _step(policy: Policy, step: Step) -> str:
    box, limit = step
    name = printable(policy.boxes[box])
    return name if limit is None else f"{name}, cut off at {figure(limit)}"


def _numbered(lines: list[str], most: int | None) -> list[str]:
    shown = [f"{number}. {line}" for number, line in enumerate(lines[:most], start=1)]
    if len(shown) < len(lines):
        shown.append(f"... and {counted(len(lines) - len(shown), 'more step')} of this kind.")
    return shown


def _ending(policy: Policy) -> str:
    if policy.give_up_cost is None:
        return "Then choose the best box seen."
    return f"Then choose the best box seen, or give up at {figure(policy.give_up_cost)}."
