"""A whole policy in plain words, and as a picture."""

import math

from ..common.checks import numbers
from ..common.description import Picture
from ..common.words import counted, figure, printable
from .basis import UniformMatroid
from .definition import Definition
from .outline import NOTHING, PLAIN, Card, Line, Terms, Wording, flow_chart, text_lines
from .target import percentage

_CARDS_IN_A_ROW = 4  # Beyond these, an order's steps are only counted.


def explain(policy: Definition, most_steps: int | None = 12, terms: Terms = PLAIN) -> str:
    """Describe the policy, listing about ``most_steps`` steps of an order, and fewer in a tree."""
    lines = list(text_lines(policy.plan.outline(_wording(policy, terms), most_steps)))
    if lines == [NOTHING] and policy.give_up_cost is not None:
        return f"{NOTHING}\nGive up at once, at {terms.amount(policy.k * policy.give_up_cost)}."
    if "random" in policy.plan.traits:
        lines.append(
            "Stop by ski rental: whenever the total so far reaches a new low, allow a random "
            "share of the best cost for further probes."
        )
    if (hidden := policy.hidden) and hidden.comparison:
        lines.append(printable(hidden.comparison.words()))
    if policy.context_steps and "asks" not in policy.plan.traits:
        lines.append("Never ask for the context.")
    if (cap := policy.cap) is not None:
        how = "cut a probe off when that is spent" if cap.cuts else "skip what may not fit"
        lines.append(f"Pay at most {terms.amount(cap.amount)} in all: {how}.")
    lines += policy.timing.sentences() if policy.timing else []
    return "\n".join(filter(None, [_target_line(policy), *lines, _ending(policy, terms)]))


def picture(policy: Definition) -> Picture:
    """Draw the policy as a flow chart."""
    before, target = [], policy.target
    if target is not None:
        before.append(Card("the target", target.option, figure(target.level, 6)))
    if policy.budget is not None:
        before.append(Card("pay at most", figure(policy.budget), "in all"))
    steps = policy.plan.outline(_wording(policy, PLAIN), _CARDS_IN_A_ROW)
    choice = Card("then choose", f"the best {policy.k}".removesuffix(" 1"))
    return Picture(flow_chart([*(Line("", card) for card in before), *steps, Line("", choice)]))


def target_clause(policy: Definition) -> str:
    """Return the policy's target as a clause."""
    assert policy.target is not None
    success = "an answer" if policy.k == 1 else counted(policy.k, "answer")
    if policy.hidden is not None:
        success = "an answer" if policy.hidden.graded else "a right answer"
        if (reference := policy.hidden.reference_box) is not None:
            success = f"an answer that agrees with {printable(reference)}"
    elif policy.give_up_cost is not None:
        success += f" of {figure(policy.give_up_cost)} or {'more' if policy.maximize else 'less'}"
    return policy.target.words(policy.maximize, success)


def _wording(policy: Definition, terms: Terms) -> Wording:
    ends = (policy.sign * end for end in numbers(policy.training.get("cost_range", ())))
    costs = policy.maximize, policy.give_up, max(ends, default=math.inf)
    inputs = policy.features, policy.context_steps, policy.hidden
    return Wording(policy.boxes, policy.prices, *costs, policy.k, *inputs, terms)


def _target_line(policy: Definition) -> str:
    """Say what the target is, if there is one, and what its test found."""
    if (target := policy.target) is None:
        return ""
    line, test = f"Target: {target_clause(policy)}.", policy.training.get("confirmation")
    if isinstance(test, dict) and isinstance(test.get("scenarios"), int):
        line += (
            f" It was confirmed with {percentage(target.confidence)} confidence, on "
            f"{counted(test['scenarios'], 'scenario')} that had no part in the fit."
        )
    return line


def _ending(policy: Definition, terms: Terms) -> str:
    if policy.hidden is not None:
        if "target" in policy.plan.traits and policy.give_up_cost is None:
            return ""  # What a wrong answer costs has no part in it.
        right, wrong = (terms.amount(policy.sign * stake) for stake in policy.stakes)
        stakes = f"Answers count from {right} to {wrong}, and the chance is the expected grade"
        stakes = stakes if policy.hidden.graded else f"A wrong answer costs {wrong}"
        if (reference := policy.hidden.reference_box) is not None:
            stakes = f"An answer that does not agree with {printable(reference)} costs {wrong}"
        if policy.give_up_cost is None:
            return f"{stakes}."
        return f"{stakes}. Giving none counts as {terms.amount(policy.give_up_cost)}."
    if policy.matroid is None:
        choice, otherwise = f"the best {terms.box} seen", "or give up at"
    else:
        allowed = "" if isinstance(policy.matroid, UniformMatroid) else " that the matroid allows"
        choice = f"the best {counted(policy.k, 'box', 'boxes')} seen{allowed}"
        otherwise = "and count each place left empty as"
    if policy.give_up_cost is None:
        return f"Then choose {choice}."
    return f"Then choose {choice}, {otherwise} {terms.amount(policy.give_up_cost)}."
