"""A policy in plain words."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Final

from ..common.checks import numbers
from ..common.words import counted, figure, printable
from .asking import Asking
from .cascade.plan import Cascade
from .cascade.wording import CascadeWords, percent
from .inquiry import expected_price, unpaid_steps
from .matroids import UniformMatroid
from .memory.notes import SHARES
from .memory.plan import Remembering
from .memory.rankings import FadingRate, Forecast
from .memory.retries import RETRY_AFTER
from .mixture import Mixture
from .neighbours import Neighbours
from .plans import Branch, Order, Plan
from .routing import ByContext
from .rules import SkiRental
from .state import Step
from .target import percentage
from .target_wording import part_policy, target_lines

if TYPE_CHECKING:
    from .policy import Policy

_NOTHING = "Probe nothing: no probe is worth its price."
MOST_LEAVES = 16  # A larger tree is only summed up.
_WITHOUT = "Without context:"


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


def explain(policy: "Policy", most_steps: int | None = 12, terms: Terms = PLAIN) -> str:
    """Describe the policy, listing about ``most_steps`` steps of an order, and fewer in a tree."""
    wording = Wording(policy, terms)
    lines = wording.lines(policy.plan, most_steps)
    if lines == [_NOTHING] and policy.give_up_cost is not None:
        return f"{_NOTHING}\nGive up at once, at {terms.amount(policy.k * policy.give_up_cost)}."
    if "random" in policy.plan.traits:
        lines.append(
            "Stop by ski rental: whenever the total so far reaches a new low, allow a random "
            "share of the best cost for further probes."
        )
    if policy.context_steps and "asks" not in policy.plan.traits:
        lines.append("Never ask for the context.")
    if (cap := policy.cap) is not None:
        how = "cut a probe off when that is spent" if cap.cuts else "skip what may not fit"
        lines.append(f"Pay at most {figure(cap.amount)} in all: {how}.")
    return "\n".join([*target_lines(policy), *lines, *filter(None, [_ending(policy, terms)])])


@dataclass(frozen=True)
class Wording:
    """Puts the parts of a policy's plan into words."""

    policy: Final["Policy"]  # Bare text would fail in a module that is loaded from its path.
    terms: Terms = PLAIN

    def lines(self, plan: Plan, most: int | None, done: int = 0) -> list[str]:
        """Describe the plan from step ``done`` on."""
        match plan:
            case Order():
                return self._order(plan, most, done)
            case Branch():
                return self._branch(plan, most, done)
            case ByContext():
                return self._context(plan, most)
            case Asking():
                return self._asking(plan, most)
            case Cascade():
                return self._cascade(plan, most)
            case Mixture():
                return self._mixture(plan, most)
            case Remembering():
                return self._remembering(plan)
            case Neighbours():
                return [
                    f"1. Probe {self._step((plan.first, None))}.",
                    f"2. Among {counted(len(plan.weights), 'remembered scenario')}, find those "
                    "most like what the probes have shown.",
                    "3. Probe the box that saved the most there for its price, and go back to 2. "
                    "Stop when no box saved more than its price.",
                ]
        raise TypeError(f"No words for {type(plan).__name__}.")

    def turns(self, order: Order, done: int) -> list[int]:
        """Return the steps from ``done`` on that some search can take."""
        turns, give_up = [], self.policy.give_up
        for turn, (box, _) in list(enumerate(order.steps))[done:]:
            if order.bars and math.inf > give_up <= order.bars[box]:
                continue
            level = -math.inf if isinstance(order.rule, SkiRental) else order.rule.levels[turn]
            if math.inf > self.policy.k * give_up <= level and not order.has_model(turn):
                break
            turns.append(turn)
        return turns

    def level(self, level: float) -> str:
        """Return one of the plan's costs as the user would write it."""
        return self.terms.amount(self.policy.sign * denoised(level, *self.policy.prices))

    def any_answer_stops(self, level: float) -> bool:
        """Whether one box is chosen, and no answer in training was worse than this level."""
        ends = (
            self.policy.sign * end for end in numbers(self.policy.training.get("cost_range", ()))
        )
        return self.policy.k == 1 and level >= max(ends, default=math.inf)

    def _order(self, order: Order, most: int | None, done: int) -> list[str]:
        lines = []
        for count, turn in enumerate(self.turns(order, done), start=done + 1):
            step = order.steps[turn]
            unless = self._unless(order.bars[step[0]]) if order.bars and turn else ""
            lines.append(f"{count}. {self._condition(order, turn)} {self._step(step)}{unless}.")
        if most is not None and len(lines) > most + 1:
            lines[most:] = [f"... and up to {len(lines) - most:,} more steps."]
        return lines or ["Stop." if done else _NOTHING]

    def _branch(self, branch: Branch, most: int | None, done: int) -> list[str]:
        if most is not None and (count := branch.leaves) > MOST_LEAVES:
            firsts = "; ".join(self._step(step) for step in branch.common_next(3))
            return [
                *self._order(branch.head, None, done),
                f"Go on by what each probe shows, along one of {counted(count, 'path')}. Common "
                f"next steps: {firsts}.",
            ]
        lines = self._order(branch.head, None, done) if done < len(branch.head.steps) else []
        test = f"If {self._step((branch.box, None))} showed {self._good(branch.cut)}:"
        for title, side in (test, branch.below), ("Otherwise:", branch.above):
            inner = self.lines(side, most and min(most, 3), len(branch.head.steps))
            lines += [title, *(f"    {line}" for line in inner)]
        return lines

    def _remembering(self, plan: Remembering) -> list[str]:
        when = "once it answers steadily" if plan.sees_all else f"every {RETRY_AFTER} searches"
        retry = f"Try a box first, {when}, if at its best it would beat the first in line."
        if isinstance(ranking := plan.ranking, Forecast):
            but = f" but those that failed fewer than {figure(ranking.patience)} searches ago"
            return [
                "1. Forecast each box's cost from the memory: what it last showed, how long ago, "
                "its fading rates of answers, and how it did in training.",
                "2. Probe by rising reservation value, while one is below the best cost in hand.",
                f"3. Before giving up, probe every box{but if ranking.patience else ''}.",
                retry,
            ]
        order = "the boxes in the order in which they last won a search"
        if isinstance(ranking, FadingRate):
            share = percentage(SHARES[ranking.fading])
            order = f"by price over the rate of answers, which each probe moves {share} of the way"
        enough = (
            "one answers"
            if self.any_answer_stops(ranking.level)
            else f"you have {self._good(ranking.level)}"
        )
        return [f"1. Probe {order}.", f"2. Stop when {enough}.", retry]

    def _mixture(self, plan: Mixture, most: int | None) -> list[str]:
        lines: list[str] = []
        for part in plan.parts:
            own = replace(self, policy=part_policy(self.policy, part))
            inner = own.lines(own.policy.plan, most)
            if inner == [_NOTHING]:
                inner = ["Give up at once."]
            elif part.exchange and not part.exchange.rate and any("in all" in x for x in inner):
                inner.append("A cost here is the number of places still empty.")
            if len(plan.parts) == 1:
                return inner
            title = f"In {percentage(part.share)} of searches, drawn at random:"
            if len(plan.parts) == 2 and lines:
                title = f"In the other {percentage(part.share)}:"
            lines += [title, *(f"    {line}" for line in inner)]
        return lines

    def _context(self, plan: ByContext, most: int | None) -> list[str]:
        roots = (f for tree in plan.trees for f in tree.features[:3])  # These sort most scenarios.
        columns = Counter(self.policy.features[feature].column for feature in roots)
        names = ", ".join(printable(name) for name, _ in columns.most_common(4))
        starts = "; ".join(self._step(step) for step, _ in plan.common_firsts)
        return [
            f"Pick one of {counted(len(plan.plans), 'plan')} by the context"
            + (f", chiefly by {names}." if names else "."),
            *([f"Common first steps: {starts}."] if starts else []),
            _WITHOUT,
            *(f"    {line}" for line in self.lines(plan.fallback, most)),
        ]

    def cascade_words(self, plan: Cascade) -> CascadeWords:
        """Return the wording of a cascade among the policy's plans."""
        assert self.policy.hidden is not None
        return CascadeWords(plan, self.policy.boxes, self.policy.hidden)

    def _cascade(self, plan: Cascade, most: int | None) -> list[str]:
        words = self.cascade_words(plan)
        lines = words.lines() or [_NOTHING]
        if plan.reach:
            lines.append(f"Choose {words.ending()}.")
            lines += [f"Abstain if that chance is below {percent(plan.floor)}."] * (plan.floor > 0)
        if plan.fallback is not None:
            lines += [_WITHOUT, *(f"    {line}" for line in self.lines(plan.fallback, most))]
        return lines

    def bought(self, plan: Asking) -> tuple[str, float]:
        """Return the names of the steps that are asked for, and their mean price."""
        steps = self.policy.context_steps
        bought = unpaid_steps(steps, plan.steps)
        names = ", ".join(printable(steps[step].name) for step in bought)
        return "all" if len(bought) == len(steps) else names, expected_price(steps, bought)

    def _asking(self, plan: Asking, most: int | None) -> list[str]:
        (names, price), head = self.bought(plan), self.turns(plan.head, 0)
        unless = f"Stop if you have {self._good(plan.level)}; otherwise ask"
        if plan.level == math.inf or self.any_answer_stops(plan.level):
            unless = f"If no {self.terms.box} has answered, ask"
        ask = unless if head and plan.level > -math.inf else "Ask"
        then = self.lines(plan.then, most)
        if _WITHOUT in then:  # What the plan does if it is told nothing, which is rare.
            then = then[: then.index(_WITHOUT)]
        return [
            *(self._order(plan.head, most, 0) if head else []),
            f"{ask} for the context ({names}), at a mean price of {figure(price)}.",
            *then,
            _WITHOUT,
            *(f"    {line}" for line in self.lines(plan.fallback, most)),
        ]

    def _condition(self, order: Order, turn: int) -> str:
        if order.has_model(turn):
            return "If a regression on what you have seen expects a saving, probe"
        if not turn or isinstance(order.rule, SkiRental) or order.rule.levels[turn] == -math.inf:
            return "Probe"
        policy, level = self.policy, order.rule.levels[turn]
        none = f"no {self.terms.box} has answered"
        if level == math.inf:
            return f"If {'a place is empty' if policy.k > 1 else none}, probe"
        if self.any_answer_stops(level):
            return f"If {none} (with {self._good(level)}), probe"
        return f"Stop if you have {self._good(level)}{' in all' * (policy.k > 1)}; otherwise probe"

    def _unless(self, bar: float) -> str:
        if math.isinf(bar):
            return ", only to fill an empty place" if bar > 0 else ""
        return f", unless the box it would replace has {self._good(bar)}"

    def _good(self, level: float) -> str:
        if self.policy.maximize:
            return f"a reward of {self.level(level)} or more"
        return f"a {self.terms.cost} of {self.level(level)} or less"

    def _step(self, step: Step) -> str:
        box, limit = step
        name = printable(self.policy.boxes[box])
        return name if limit is None else f"{name}, cut off at {figure(limit)}"


def _ending(policy: "Policy", terms: Terms) -> str:
    if policy.hidden is not None:
        if "target" in policy.plan.traits and policy.give_up_cost is None:
            return ""  # What a wrong answer costs has no part in it.
        right, wrong = (terms.amount(policy.sign * stake) for stake in policy.stakes)
        stakes = f"Answers count from {right} to {wrong}, and the chance is the expected grade"
        stakes = stakes if policy.hidden.graded else f"A wrong answer costs {wrong}"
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
