"""A policy as a small flow chart, read from left to right."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape

from ..common.description import Picture
from ..common.words import counted, figure, printable
from .asking import Asking
from .cascade.plan import Cascade
from .cascade.wording import chance_level, percent
from .explanation import MOST_LEAVES, Wording
from .memory.plan import Remembering
from .mixture import Mixture
from .neighbours import Neighbours
from .plans import Branch, Order, Plan
from .routing import ByContext
from .rules import SkiRental
from .state import Step
from .target import percentage
from .target_wording import part_policy

_CARDS_IN_A_ROW = 4  # Beyond these, an order's steps are only counted.
_CARD_LETTERS = 18


@dataclass(frozen=True)
class _Card:
    """A probe, or else a decision, with a small line over and under its title."""

    over: str
    title: str
    under: str = ""
    then: Sequence["_Card"] = ()
    probe: bool = False


class Chart(Wording):
    """Draws what ``Wording`` tells."""

    def picture(self) -> Picture:
        """Return inline SVG, in the colour of the text around it."""
        marks: list[str] = []
        card = self._card(self.policy.plan)
        if self.policy.budget is not None:
            card = _Card("pay at most", figure(self.policy.budget), "in all", [card])
        if (target := self.policy.target) is not None:
            card = _Card("the target", target.option, figure(target.level, 6), [card])
        width, height = _draw(card, 1, 1, marks)
        return Picture(
            f'<div style="overflow-x:auto"><svg width="{width}" height="{height}" role="img" '
            'aria-label="The policy as a flow chart" font-family="sans-serif" font-size="10" '
            f'text-anchor="middle" fill="currentColor">{"".join(marks)}</svg></div>'
        )

    def _card(self, plan: Plan, done: int = 0) -> _Card:
        end = _Card("then choose", f"the best {self.policy.k}".removesuffix(" 1"))
        match plan:
            case Order():
                return self._chain(plan, done, end, 2 if done else _CARDS_IN_A_ROW)
            case Branch() if plan.leaves > MOST_LEAVES:
                fork = _Card("by what probes show", f"one of {plan.leaves:,} paths", then=[end])
                return self._chain(plan.head, done, fork, _CARDS_IN_A_ROW)
            case Branch():
                sides = [self._card(s, len(plan.head.steps)) for s in (plan.below, plan.above)]
                test = f"{'≥' if self.policy.maximize else '≤'} {self.level(plan.cut)}?"
                fork = _Card(self.policy.boxes[plan.box], test, "yes: on; no: down", sides)
                return self._chain(plan.head, done, fork, _CARDS_IN_A_ROW)
            case ByContext():
                firsts = plan.common_firsts
                rest = [_Card("", "the rest of it", then=[end])]
                picks = [self._probe(f"first in {counted(n, 'plan')}", s, rest) for s, n in firsts]
                without = _Card("", "no context", then=[self._card(plan.fallback)])
                count = counted(len(plan.plans), "plan")
                return _Card("by the context, pick", f"one of {count}", then=[*picks, without])
            case Asking():
                (names, price), then = self.bought(plan), [self._card(plan.then)]
                when = self._if_worse("best", plan.level) if plan.head.steps else ""
                ask = _Card(when, f"ask for {names}", f"at about {figure(price)}", then, True)
                return self._chain(plan.head, 0, ask, _CARDS_IN_A_ROW)
            case Cascade():
                return self._cascade_card(plan)
            case Mixture():
                return self._mixture_card(plan)
            case Remembering():
                probe = _Card("while one pays, probe", "the next box", "and note it", [end], True)
                return _Card("from the memory, rank by", plan.name, then=[probe])
            case Neighbours():
                best = _Card(
                    "while one pays, probe", "their best box", "and look again", [end], True
                )
                count = f"among {counted(len(plan.weights), 'scenario')}"
                return self._probe(
                    "", (plan.first, None), [_Card("find", "the most alike", count, [best])]
                )
        raise TypeError(f"No picture of {type(plan).__name__}.")

    def _cascade_card(self, plan: Cascade) -> _Card:
        words = self.cascade_words(plan)
        *steps, last = words.trunk()
        under = f"if at least {percent(plan.floor)}" * (plan.floor > 0)
        card = _Card("then choose", f"the {'likeliest' if words.weighs else 'last'}", under)
        if last.moves:
            picks = []
            for move in last.moves:
                more = counted(len(words.later(plan.stages[move.stage])), "other")
                rest = _Card("go on likewise", f"among {more}", then=[card])
                picks.append(self._probe("", (move.box, None), [card if more[0] == "0" else rest]))
            grounds = "what was seen" if last.boxes else "the context"
            card = _Card(f"by {grounds}", "pick one" + " or stop" * bool(last.boxes), then=picks)
        for (move,) in (stage.moves for stage in reversed(steps)):
            when, level = words.when(move), chance_level(move)
            when = when if level is None else f"chance < {percent(level)}"
            card = self._probe(when and f"if {when}", (move.box, None), [card])
        if plan.fallback is None:
            return card
        without = _Card("", "no context", then=[self._card(plan.fallback)])
        return _Card("", "read the context", then=[card, without])

    def _mixture_card(self, plan: Mixture) -> _Card:
        cards = []
        for part in plan.parts:
            own = replace(self, policy=part_policy(self.policy, part))
            card = own._card(own.policy.plan) if own.policy.plan.reach else _Card("", "give up")
            cards.append(_Card("drawn in", percentage(part.share), "of searches", [card]))
        return _Card("for each search", "draw a plan", then=cards) if cards[1:] else card

    def _chain(self, order: Order, done: int, card: _Card, most: int) -> _Card:
        turns = self.turns(order, done)
        if len(turns) > most + 1:
            card, turns = _Card("up to", f"{len(turns) - most:,} more", then=[card]), turns[:most]
        for turn in reversed(turns):
            step = order.steps[turn]
            card = self._probe(self._when(order, turn) if turn else "", step, [card])
            if turn and order.bars and (bar := order.bars[step[0]]) > -math.inf:
                card = replace(card, under=self._if_worse("its rival", bar))
        return card

    def _when(self, order: Order, turn: int) -> str:
        if isinstance(order.rule, SkiRental):
            return "if a draw allows"
        if order.has_model(turn):
            return "if a model expects gain"
        return self._if_worse("best" if self.policy.k == 1 else "sum", order.rule.levels[turn])

    def _if_worse(self, what: str, level: float) -> str:
        if level == math.inf or self.any_answer_stops(level):
            return "if an answer is lacking"
        worse = "<" if self.policy.maximize else ">"
        return "" if level == -math.inf else f"if {what} {worse} {self.level(level)}"

    def _probe(self, when: str, step: Step, then: Sequence[_Card]) -> _Card:
        box, limit = step
        under = "" if limit is None else f"cut off at {figure(limit)}"
        return _Card(when, self.policy.boxes[box], under, then, probe=True)


def _draw(card: _Card, x: int, y: int, marks: list[str]) -> tuple[int, int]:
    """Add the card and all that follows it. Return the right and the lower edge of the whole."""
    look = 'rx="4" fill="#2a78d6"' if card.probe else 'rx="16" fill="#888"'
    marks.append(f'<rect x="{x}" y="{y}" width="126" height="46" {look} fill-opacity=".2"/>')
    for text, drop in (card.over, 12), (card.title, 27), (card.under, 40):
        text, bold = printable(text), ' font-size="11" font-weight="bold"' * (drop == 27)
        room = _CARD_LETTERS if bold else _CARD_LETTERS + 6
        short = text if len(text) <= room else f"{text[: room // 2 - 1]}…{text[-room // 2 :]}"
        hover = f"<title>{escape(text)}</title>" * (short != text)
        marks.append(f'<text x="{x + 63}" y="{y + drop}"{bold}>{escape(short)}{hover}</text>')
    right, low = x + 128, y
    for each in card.then:
        line = f"M{x + 126} {y + 23}h7V{low + 23}h11m-4 -3l4 3l-4 3"
        marks.append(f'<path d="{line}" fill="none" stroke="#888"/>')
        edge, low = _draw(each, x + 144, low, marks)
        right = max(right, edge)
    return right, max(low, y + 52)
