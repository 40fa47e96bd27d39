"""Exploration: probing the boxes that a plan leaves out, each with a known propensity."""

import functools
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..common.errors import InputError
from .budget import Cap
from .definition import Definition
from .state import ASK, WAIT, State, Step
from .timing import EARLY, Timing

_EVEN_SHARE = 0.25  # Of the doubt, spread over all boxes: one that was poor may have changed.
_MOST_CURTAILED = 0.1  # Of all searches, however many explore.


class Exploration:
    """One search's chance for each box, and the one uniform draw that decides for all of them.

    Attributes:
        rate: The chance of turning to every box, which a budget may leave no room for.
        curtailed: Whether the plan had to leave part of its time or budget to other boxes.
        extra: The propensity of each box that exploration added.
        began: Whether the search has its result, so that any further step only explores.
        planned: What the search had paid when its plan ended.
        ended: Whether it has done all that it was drawn to do, or run out of time.
    """

    __slots__ = "began", "chances", "curtailed", "draw", "ended", "extra", "planned", "rate"

    def __init__(self, chances: Sequence[float], draw: float, cap: Cap | None = None) -> None:
        self.chances, self.draw = chances, draw
        self.rate = min(chances) if chances and not (cap and cap.binds) else 0.0
        self.extra: dict[int, float] = {}
        self.began = self.curtailed = self.ended = False
        self.planned = 0.0

    def after(self, steps: Iterator[Step], state: State, policy: Definition) -> Iterator[Step]:
        """Let the plan go first, which shows the boxes that would have been seen in any case."""
        tried, clock = set[int](), state.clock
        self.curtailed = self.draw < min(*self.chances, _MOST_CURTAILED) and may_curtail(policy)
        yield from _curtailed(steps, state, policy, tried) if self.curtailed else steps
        self.planned = state.paid
        if clock:
            self.extra = dict.fromkeys(clock.running, max(self.chances))  # Not cancelled after all.
            if not clock.reached(clock.target):  # Exploring must not make a search late.
                clock.end = min(clock.end, clock.target)
        for step in self._further_steps(state, len(policy.boxes), tried):
            # Exploration that takes a plan's share must also find the answer in its place.
            self.began = not (self.curtailed and state.chooser.lacks(state))
            yield step
        self.began = self.ended = True

    def _further_steps(self, state: State, count: int, tried: set[int]) -> Iterator[Step]:
        """Yield a probe of each box that the draw picks, and then ask for any priced context."""
        clock, left_out = state.clock, [box for box in range(count) if box not in state.costs]
        boxes, shares = _affordable_share(left_out, state, self.draw)
        if _time_left(state) < math.inf:  # It may run out, and no box must always come last.
            random.Random(self.draw).shuffle(boxes)
        # Time that was taken from the plan goes first to the boxes that the plan did not try.
        first = [box for box in boxes if box not in tried] if tried else []
        for turn in first, [box for box in boxes if box not in first]:
            for box in turn:
                is_open = box not in state.costs and box not in state.absent
                if is_open and self.draw < self.chances[box] and state.affords(box):
                    self.extra[box] = self.chances[box] / shares
                    if clock:
                        clock.wake = clock.elapsed
                    yield box, None
            while clock and clock.running:
                yield WAIT
        acquirer = state.acquirer if self.draw < min(self.chances) else None
        if acquirer and acquirer.request(range(len(acquirer.steps)), state.paid, state.cap):
            yield ASK


NO_EXPLORATION = Exploration((), 1.0)


def _time_left(state: State) -> float:
    if state.clock:
        return state.clock.end - state.clock.elapsed
    return state.cap.left(state.paid) if state.cap and state.cap.cuts else math.inf


def may_curtail(policy: Definition) -> bool:
    """Whether exploration may take half of a search's time, or part of its budget.

    Not if that could break a target, or would show nothing: a cascade learns only from searches
    that heard every box, and a deadline may have no room for two probes in a row.
    """
    timing, cap = policy.timing or Timing(), policy.cap
    is_limited = timing.deadline < math.inf or (cap is not None and (cap.cuts or cap.binds))
    if not is_limited or policy.target or timing.max_latency or policy.hidden:
        return False
    first = [timing.latencies[box] for box, _ in policy.plan.reach[:1] if timing.latencies]
    return len(policy.boxes) > timing.parallel and sum(first) <= timing.deadline / 2


def _curtailed(
    steps: Iterator[Step], state: State, policy: Definition, tried: set[int]
) -> Iterator[Step]:
    """Make a plan leave some of its time and its budget, in which any other box may then start.

    A plan that fails uses all of them. No other box would ever be tried in such scenarios, though
    they are the ones in which another might do better.
    """
    if (cap := state.cap) and cap.binds:
        first = [box for box, _ in policy.plan.reach[:1]]
        others = [n for box, n in enumerate(cap.needs) if box not in first and n <= cap.most] or [0]
        spare = min(max(others), max(cap.amount / 2, min(others)))
        state.cap = replace(cap, amount=max(cap.most - spare, 0.0))
    yield from _in_half_the_time(steps, state, tried) if _time_left(state) < math.inf else steps
    if state.clock:  # A box that was too slow in training may not be so now.
        state.clock.needs = ()
    if cap and cap.cuts:
        cap = replace(cap, needs=(cap.amount * (1 - EARLY),) * len(cap.needs))
    state.cap = cap


def _in_half_the_time(steps: Iterator[Step], state: State, tried: set[int]) -> Iterator[Step]:
    """Give a plan half of a deadline, or of a budget for running times, and note what it tries."""
    clock, spare = state.clock, _time_left(state) / 2
    for step in steps:
        box, limit = step
        if clock:  # A probe's limit counts from its start, so let it wait for its turn here.
            wake = clock.wake
            while box >= 0 and (len(clock.running) >= clock.slots or box in clock.running):
                yield WAIT
            clock.wake = min(wake, clock.end - spare)
        left = _time_left(state) - spare
        if left <= spare * (1 - EARLY):
            while clock and clock.running:
                yield WAIT
            return
        tried.add(box)
        yield (box, min(limit or math.inf, left)) if box >= 0 else step


def _affordable_share(boxes: list[int], state: State, draw: float) -> tuple[list[int], int]:
    """Return those boxes that a search may explore, and one of how many shares they are.

    If a budget has no room for all, they are dealt into shares that each fit, and one is drawn.
    So every box has a known chance, and not only those that come first.
    """
    if (cap := state.cap) is None or not cap.binds:
        return boxes, 1
    shares: list[list[int]] = [[]]
    paid = state.paid
    for box in filter(state.affords, boxes):
        paid += cap.needs[box]
        if shares[-1] and paid > cap.most:
            shares.append([])
            paid = state.paid + cap.needs[box]
        shares[-1].append(box)
    # The low digits of the draw, on which it does not depend whether the search explores.
    return shares[int(draw * 2**48) % len(shares)], len(shares)


def exploring_chances(
    policy: Definition, explore: float, budget: float | None
) -> tuple[float, ...]:
    """Return a chance for each box, if any: ``explore``, or less to keep within the budget.

    The budget is the most that exploring may add to the mean price of a search, at the prices of
    training. It goes first to the boxes that are cheap and whose worth training left in doubt.
    """
    if not 0 <= explore <= 1:
        raise InputError(f"explore is a share of searches, from 0 to 1; got {explore}.")
    if budget is None or not explore:
        return (float(explore),) * len(policy.boxes) if explore else ()
    if not 0 < budget < math.inf:
        raise InputError(f"explore_budget is a price for each search, above 0; got {budget}.")
    doubts = policy.training.get("doubts")
    usable = isinstance(doubts, list | tuple) and len(doubts) == len(policy.boxes)
    # A search that explores every box also asks for all of a priced context.
    context = sum(step.price for step in policy.context_steps) / len(policy.boxes)
    prices = tuple(price + context for price in policy.prices)
    return _allotted(prices, tuple(doubts or ()) if usable else (), float(explore), budget)


@functools.lru_cache(maxsize=16)
def _allotted(
    prices: tuple[float, ...], doubts: tuple[float, ...], most: float, budget: float
) -> tuple[float, ...]:
    """Make each chance proportional to doubt over the root of the price (Neyman 1934)."""
    doubts = tuple(d if isinstance(d, float) and 0 <= d < math.inf else 0.0 for d in doubts)
    even = _EVEN_SHARE * sum(doubts) / len(prices) or 1.0
    claims = {
        box: (even + (doubts[box] if doubts else 0.0)) / math.sqrt(price)
        for box, price in enumerate(prices)
        if price > 0
    }
    chances, wanted = [most] * len(prices), sum(claims[box] * prices[box] for box in claims)
    for box in sorted(claims, key=claims.__getitem__, reverse=True):
        wanted = max(wanted, claims[box] * prices[box])  # Against rounding.
        chances[box] = min(most, claims[box] * budget / wanted)
        budget -= chances[box] * prices[box]
        wanted -= claims[box] * prices[box]
    return tuple(chances)
