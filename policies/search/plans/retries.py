"""Going back to a box that may have recovered, as a half-open circuit breaker does.

A ranking learns nothing of a box that it has put behind others. So a box that would be better than
the first in line, if only it were well, is tried first now and then, and for as long as it is well.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..memory.memory import BoxStatistics
from ..state import State

RETRY_AFTER = 40  # Searches.
_WORTHWHILE = 0.1  # The least gain that is worth a retry, as a share of a probe's price.
_STEADY = 10  # Answers in a row.


class Health(NamedTuple):
    """What a box shows while it is well.

    Attributes:
        waste: The prices of the failures that it has even so, for each answer.
        noise: How far the cost and price of one answer may together stray, and mean nothing.
    """

    cost: float
    price: float
    waste: float = 0.0
    noise: float = 0.0

    def outlook(self, note: BoxStatistics) -> float:
        """Return the total of a search that begins with the box, if it answers as it last did."""
        return self._expected(self.last_total(note)) + self.waste * (note.streak < _STEADY)

    def last_total(self, note: BoxStatistics) -> float:
        """Return the cost and price of its last answer."""
        cost = self.cost if note.cost is None else note.cost
        return cost + (self.price if note.up_price is None else note.up_price)

    def at_best(self, note: BoxStatistics) -> float:
        """Return that total if the box is as well as it has been, in training or since."""
        usual = self.cost + self.price
        return self._expected(usual if note.low is None else min(usual, note.low)) + self.waste

    def _expected(self, seen: float) -> float:
        usual = self.cost + self.price
        is_better = seen < usual - 2 * self.noise  # So far that training says nothing of it.
        return seen if is_better else max(usual, seen - self.noise)


def retry(
    ranked: Sequence[tuple[int, BoxStatistics, Health]], state: State, told: bool
) -> int | None:
    """Return the box to probe ahead of a ranking, if any. ``told`` is of feedback on all boxes."""
    if not ranked:
        return None
    assert state.memory_view is not None
    searches, found = state.memory_view.memory._searches, []
    _, note, health = ranked[0]
    # Under a budget, a search may never get past those that keep failing.
    is_stuck = state.cap is not None and note.streak < -1
    to_beat = state.best if is_stuck else min(health.outlook(note), state.best)
    price = health.price
    for box, note, health in ranked[1:]:
        margin = _WORTHWHILE * (price if price < health.price else health.price)
        usual = health.cost + health.price
        # Most boxes are no better than usual, and that is not enough.
        is_usual = note.low is None or note.low >= usual
        if usual + margin >= to_beat and is_usual and health.last_total(note) >= usual:
            continue
        is_due = searches - max(note.retried, note.turn * (note.streak < 0)) >= RETRY_AFTER
        if is_due and not told:
            total = min(health.outlook(note), health.at_best(note))
        elif note.streak >= (_STEADY if told else 1) and (is_due or note.retried):
            total = health.outlook(note)
        else:
            continue
        if total + margin < to_beat and state.affords(box):
            found.append((total, box))
    return min(found, key=lambda each: each[0])[1] if found else None


def hoped(known: Sequence[Health]) -> Health:
    """Return what is hoped of a new box: that it is like the best of the others."""
    return min(known, key=lambda each: each.cost + each.price + each.waste, default=Health(0, 0))


def health_from_notes(notes: Sequence[BoxStatistics], prices: Sequence[float]) -> list[Health]:
    """Estimate each box's health for a policy of format version 2, which has only its notes."""
    rows = []
    for note, price in zip(notes, prices, strict=False):
        last = price if note.up_price is None else note.up_price
        # If training ended in a slow spell, nothing says how quick the box can be.
        well = 0.0 if last > 2 * price else min(last, price)
        rows.append(Health(min(note.cost or 0.0, note.mean or 0.0), well))
    return [*rows, hoped(rows)]
