"""What a search knows so far. Boxes are numbered, and lower costs are better."""

import copy
import math
from bisect import bisect_right
from collections.abc import Collection, Container, Sequence
from typing import Any

from ..common.records import Amount, Box
from .basis import Basis
from .budget import Cap
from .memory.memory import MemoryView
from .observations import COSTS, Observer
from .priced_context import Acquirer
from .timing import Clock

Step = tuple[Box, Amount | None]  # The box to probe, and the limit at which to cut it off.
ASK: Step = (-1, None)  # Not a probe: the search is to fetch what its acquirer requests.
WAIT: Step = (-2, None)  # Nor this: nothing starts until a probe ends, or the clock wakes the plan.


class State:
    """Everything that a plan may look at when it decides.

    Attributes:
        best: What it would cost to stop now.
        paid: The prices paid so far.
        costs: What each box has shown, if its probe ran to its end.
        prices: The price paid for each of those.
        closed: The boxes to pass over: those, and any that the plan finds not worth a probe.
        observer: Reads what each probe shows.
        chooser: Says which boxes a stop would choose, and keeps ``best`` up to date.
        context: The encoded context, or None if the search was given none.
        seed: Fixes the draws of a randomised rule.
        cap: The budget, if any. The search itself passes over a step that does not fit.
        acquirer: Where to buy a context that has a price, if the search was given one.
        absent: The boxes that are not on offer. The search itself passes over them.
        memory_view: The memory and the time, if the search has a memory.
        excused: The names of the boxes that failed by the caller's fault, which no memory notes.
        clock: The time elapsed and the probes under way, if the policy has a ``Timing``.
    """

    def __init__(
        self,
        give_up: float,
        basis: Basis | None,
        seed: int | None,
        cap: Cap | None,
        absent: Collection[int],
    ) -> None:
        self.best = give_up
        self.chooser = ONE_BOX if basis is None else BasisChooser(basis, self)
        self.observer: Observer = COSTS
        self.paid = 0.0
        self.costs: dict[int, float] = {}
        self.prices: dict[int, float] = {}
        self.closed: Container[int] = self.costs
        self.context: Sequence[float] | None = None
        self.seed = seed
        self.cap = cap
        self.acquirer: Acquirer | None = None
        self.absent = absent
        self.memory_view: MemoryView | None = None
        self.excused: Collection[str] = ()
        self.clock: Clock | None = None

    def affords(self, box: int) -> bool:
        """Whether the budget has room for a probe of this box to begin."""
        return self.cap is None or self.paid + self.cap.needs[box] <= self.cap.most

    def pay(self, price: float) -> None:
        """Add a price to what has been paid."""
        self.paid = self.paid + price if self.cap is None else self.cap.settled(self.paid + price)

    def enter(self, box: int, cost: float, price: float) -> None:
        """Take in a probe that ran to its end."""
        self.costs[box] = cost
        self.prices[box] = price
        self.chooser.add(self, box, cost)

    def remember(self, box: int, cost: float, price: float | None) -> None:
        """Note a probe in the memory, if there is one and the box is not excused."""
        view = self.memory_view
        if view is not None and view.names[box] not in self.excused:
            view.memory._note(view.names[box], cost, price, view.time)


class Shadow(State):
    """A search as an inner plan is to see it: with costs of its own, and all else shared."""

    def __init__(self, real: State, give_up: float) -> None:
        self._real = real
        self.best = give_up
        self.costs = self.closed = {}
        self.prices = {}
        self.chooser = copy.copy(real.chooser)
        self.chooser.restart(self)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)


class Chooser:
    """Chooses the cheapest box, the earliest among equals, unless giving up is cheaper.

    A chooser has no say in when to stop, and a rule has none in what is chosen.

    Attributes:
        answer, chance: In a cascade, the answer chosen and the chance that it is right.
    """

    answer: Any = None
    chance: float | None = None

    def restart(self, state: State) -> None:
        """Begin with a state in which nothing has been seen."""

    def add(self, state: State, box: int, cost: float) -> None:
        """Take note of what a box has shown."""
        if cost < state.best:
            state.best = cost

    def places(self, state: State) -> Sequence[float]:
        """Return the cost in each place to be filled, cheapest first."""
        return [state.best]

    def to_beat(self, state: State, box: int) -> float:
        """Return the cost that ``box`` has to beat to be chosen."""
        return state.best

    def chosen(self, state: State) -> list[int]:
        """Return the boxes to choose, the best first."""
        return [box for box, cost in state.costs.items() if cost == state.best < math.inf][:1]

    def lacks(self, state: State) -> bool:
        """Whether there is no box yet for some place."""
        return state.best == math.inf or state.best not in state.costs.values()


ONE_BOX = Chooser()  # It keeps nothing, so no search pays for making one.


class BasisChooser(Chooser):
    """Chooses the cheapest basis. A place left empty costs as much as giving up."""

    def __init__(self, basis: Basis, state: State) -> None:
        self._basis = basis
        self.restart(state)

    def restart(self, state: State) -> None:
        self._boxes, self._costs = list[int](), [state.best] * self._basis.size
        self._total(state)

    def add(self, state: State, box: int, cost: float) -> None:
        """Take the box in if it is cheaper than the one it contests, or no dearer than a gap."""
        boxes, costs, place = self._boxes, self._costs, self._basis.place_for(self._boxes, box)
        if place < 0 or cost == math.inf or cost > costs[place]:
            return
        if place < len(boxes) and cost == costs[place]:
            return
        del costs[place], boxes[place : place + 1]
        place = bisect_right(costs, cost, hi=len(boxes))
        boxes.insert(place, box)
        costs.insert(place, cost)
        self._total(state)

    def places(self, state: State) -> Sequence[float]:
        return self._costs

    def to_beat(self, state: State, box: int) -> float:
        place = self._basis.place_for(self._boxes, box)
        return self._costs[place] if place >= 0 else -math.inf

    def chosen(self, state: State) -> list[int]:
        return self._boxes

    def lacks(self, state: State) -> bool:
        return len(self._boxes) < self._basis.size

    def _total(self, state: State) -> None:
        state.best = 0.0
        for cost in self._costs:  # Not sum(), whose rounding differs between versions of Python.
            state.best += cost
