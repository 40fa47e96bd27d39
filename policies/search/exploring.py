"""Exploration: probing the boxes that a plan leaves out, each with a known propensity."""

import functools
import math
from collections.abc import Iterator, Sequence

from ..common.errors import InputError
from .budget import Cap
from .definition import Definition
from .state import ASK, WAIT, State, Step

_EVEN_SHARE = 0.25  # Of the doubt, spread over all boxes: one that was poor may have changed.


class Exploration:
    """One search's chance for each box, and the one uniform draw that decides for all of them.

    Attributes:
        extra: The propensity of each box that exploration added.
        began: Whether the plan has ended, so that any further step only explores.
        planned: What the search had paid by then.
    """

    __slots__ = "began", "chances", "draw", "extra", "planned"

    def __init__(self, chances: Sequence[float], draw: float) -> None:
        self.chances, self.draw, self.extra = chances, draw, dict[int, float]()
        self.began, self.planned = False, 0.0

    def after(self, steps: Iterator[Step], state: State, prices: Sequence[float]) -> Iterator[Step]:
        """Let the plan go first, which shows the boxes that would have been seen in any case."""
        yield from steps
        self.began, self.planned, clock = True, state.paid, state.clock
        if clock and not clock.reached(clock.target):  # Exploring must not make a search late.
            clock.end = min(clock.end, clock.target)
        for box in clock.running if clock else ():  # These would have been cancelled.
            self.extra[box] = max(self.chances)
        while clock and clock.running:
            yield WAIT
        boxes, shares = _affordable_share(prices, state, self.draw)
        for box in boxes:
            if self.draw < self.chances[box] and state.affords(box) and box not in state.absent:
                self.extra[box] = self.chances[box] / shares
                if clock:
                    clock.wake = clock.elapsed
                yield box, None
        while clock and clock.running:
            yield WAIT
        acquirer, every = state.acquirer, self.draw < min(self.chances)
        if (
            every
            and acquirer
            and acquirer.request(range(len(acquirer.steps)), state.paid, state.cap)
        ):
            yield ASK

    def full_rate(self, prices: Sequence[float], cap: Cap | None, cores: int = 1) -> float:
        """Return the chance of exploring every box, which a budget may leave no room for."""
        fits = cap is None or sum(_rooms(prices, cap, cores)) <= cap.most
        return min(self.chances, default=0.0) if fits else 0.0


NO_EXPLORATION = Exploration((), 1.0)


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


def _rooms(prices: Sequence[float], cap: Cap, cores: int) -> Sequence[float]:
    """Return the room to keep for each probe. One that is passed over would belie its chance."""
    return [price / cores for price in prices] if cap.cuts else cap.needs


def _affordable_share(prices: Sequence[float], state: State, draw: float) -> tuple[list[int], int]:
    """Return the boxes left out that a search may explore, and one of how many shares they are.

    Under a budget they are dealt into shares that are each expected to fit, and one is drawn. So
    every box has a known chance, and not only those that come first.
    """
    boxes, cap = [box for box in range(len(prices)) if box not in state.costs], state.cap
    cores = state.clock.slots if state.clock else 1
    if cap is None or sum(rooms := _rooms(prices, cap, cores)) <= cap.most:
        return boxes, 1
    shares: list[list[int]] = [[]]
    paid = state.paid
    for box in filter(state.affords, boxes):
        paid += rooms[box]
        if shares[-1] and paid > cap.most:
            shares.append([])
            paid = state.paid + rooms[box]
        shares[-1].append(box)
    # The low digits of the draw, on which it does not depend whether the search explores.
    return shares[int(draw * 2**48) % len(shares)], len(shares)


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
