"""A policy in plain words."""

import math
from collections import Counter
from dataclasses import dataclass

from ..common.words import counted, figure, printable
from .matroids import UniformMatroid
from .neighbours import Neighbours
from .plans import Branch, Order, Plan
from .policy import Policy
from .routing import ByContext
from .rules import Fitted, SkiRental
from .state import Step

_NOTHING = "Probe nothing: no probe is worth its price."


@dataclass(frozen=True)
class Terms:
    """What a log calls a box and a cost, and the unit of its figures, each in the singular."""

    box: str = "box"
    cost: str = "cost"
    unit: str = ""

    def amount(self, value: float, digits: int = 4) -> str:
        """Return a figure with its unit."""
        text = figure(value, digits)
        return f"{text} {self.unit}{'s' * (text != '1')}" if self.unit else text


PLAIN = Terms()


def denoised(value: float, *sources: float) -> float:
    """Return 0 for what only rounding has left of a sum of numbers as large as the sources."""
    return 0.0 if any(abs(value) <= 1e-12 * abs(size) < math.inf for size in sources) else value


def explain(policy: Policy, most_steps: int | None = 12, terms: Terms = PLAIN) -> str:
    """Describe the policy, listing about ``most_steps`` steps of an order, and fewer in a tree."""
    lines = _plan_lines(policy, terms, policy.plan, most_steps)
    if lines == [_NOTHING] and policy.give_up_cost is not None:
        return f"{_NOTHING}\nGive up at once, at {terms.amount(policy.k * policy.give_up_cost)}."
    if "random" in policy.plan.traits:
        lines.append(
            "Stop by ski rental: whenever the total so far reaches a new low, allow a random "
            "share of the best cost for further probes."
        )
    return "\n".join([*lines, _ending(policy, terms)])


def _plan_lines(
    policy: Policy, terms: Terms, plan: Plan, most: int | None, done: int = 0
) -> list[str]:
    """Describe the plan from step ``done`` on."""
    match plan:
        case Order():
            return _order_lines(policy, terms, plan, most, done)
        case Branch():
            return _branch_lines(policy, terms, plan, most, done)
        case ByContext():
            return _context_lines(policy, terms, plan, most)
        case Neighbours():
            return [
                f"1. Probe {_step(policy, (plan.first, None))}.",
                f"2. Among {counted(len(plan.weights), 'remembered scenario')}, find those most "
                "like what the probes have shown.",
                "3. Probe the box that saved the most there for its price, and go back to 2. "
                "Stop when no box saved more than its price.",
            ]
    raise TypeError(f"No words for {type(plan).__name__}.")


def _order_lines(
    policy: Policy, terms: Terms, order: Order, most: int | None, done: int
) -> list[str]:
    lines: list[str] = []
    rule = order.rule
    for turn, step in list(enumerate(order.steps))[done:]:
        if order.bars and math.inf > policy.give_up <= order.bars[step[0]]:
            continue
        if isinstance(rule, SkiRental):
            condition = "Probe"
        elif isinstance(rule, Fitted) and rule.models[turn] is not None:
            condition = "If a regression on what you have seen expects a saving, probe"
        elif math.inf > policy.k * policy.give_up <= rule.levels[turn]:
            break
        else:
            condition = _condition(policy, terms, rule.levels[turn]) if turn else "Probe"
        unless = _unless(policy, terms, order.bars[step[0]]) if order.bars and turn else ""
        lines.append(f"{done + len(lines) + 1}. {condition} {_step(policy, step)}{unless}.")
    if most is not None and len(lines) > most + 1:
        lines[most:] = [f"... and up to {len(lines) - most:,} more steps."]
    return lines or ["Stop." if done else _NOTHING]


def _branch_lines(
    policy: Policy, terms: Terms, branch: Branch, most: int | None, done: int
) -> list[str]:
    lines = (
        _order_lines(policy, terms, branch.head, None, done)
        if done < len(branch.head.steps)
        else []
    )
    test = f"If {_step(policy, (branch.box, None))} showed {_good(policy, terms, branch.cut)}:"
    for title, side in (test, branch.below), ("Otherwise:", branch.above):
        inner = _plan_lines(policy, terms, side, most and min(most, 3), len(branch.head.steps))
        lines += [title, *(f"    {line}" for line in inner)]
    return lines


def _context_lines(policy: Policy, terms: Terms, plan: ByContext, most: int | None) -> list[str]:
    # Splits near the root sort the most scenarios.
    columns = Counter(policy.features[f].column for tree in plan.trees for f in tree.features[:3])
    names = ", ".join(printable(name) for name, _ in columns.most_common(4))
    firsts = Counter(each.reach[0] for each in plan.plans if each.reach)
    starts = "; ".join(_step(policy, step) for step, _ in firsts.most_common(3))
    return [
        f"Pick one of {counted(len(plan.plans), 'plan')} by the context"
        + (f", chiefly by {names}." if names else "."),
        *([f"Common first steps: {starts}."] if starts else []),
        "Without context:",
        *(f"    {line}" for line in _plan_lines(policy, terms, plan.fallback, most)),
    ]


def _condition(policy: Policy, terms: Terms, level: float) -> str:
    if level == -math.inf:
        return "Probe"
    if level == math.inf:
        return f"If {'a place is empty' if policy.k > 1 else f'no {terms.box} has answered'}, probe"
    worst = max(
        (policy.sign * end for end in policy.training.get("cost_range", ())), default=math.inf
    )
    if policy.k == 1 and level >= worst:
        return f"If no {terms.box} has answered (with {_good(policy, terms, level)}), probe"
    together = " in all" if policy.k > 1 else ""
    return f"Stop if you have {_good(policy, terms, level)}{together}; otherwise probe"


def _unless(policy: Policy, terms: Terms, bar: float) -> str:
    if bar == -math.inf:
        return ""
    if bar == math.inf:
        return ", only to fill an empty place"
    return f", unless the box it would replace has {_good(policy, terms, bar)}"


def _good(policy: Policy, terms: Terms, level: float) -> str:
    bound = terms.amount(policy.sign * denoised(level, *policy.prices))
    return (
        f"a reward of {bound} or more" if policy.maximize else f"a {terms.cost} of {bound} or less"
    )


def _step(policy: Policy, step: Step) -> str:
    box, limit = step
    name = printable(policy.boxes[box])
    return name if limit is None else f"{name}, cut off at {figure(limit)}"


def _ending(policy: Policy, terms: Terms) -> str:
    if policy.matroid is None:
        choice, otherwise = f"the best {terms.box} seen", "or give up at"
    else:
        allowed = "" if isinstance(policy.matroid, UniformMatroid) else " that the matroid allows"
        choice = f"the best {counted(policy.k, 'box', 'boxes')} seen{allowed}"
        otherwise = "and count each place left empty as"
    if policy.give_up_cost is None:
        return f"Then choose {choice}."
    return f"Then choose {choice}, {otherwise} {terms.amount(policy.give_up_cost)}."
