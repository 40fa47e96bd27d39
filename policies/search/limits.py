"""What no plan may break: the boxes that are on offer, and the budget."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..common.errors import InputError
from .state import State, Step


def within_limits(steps: Iterable[Step], state: State) -> Iterator[Step]:
    """Pass over the steps that are not allowed, and shorten a limit to what the budget has left.

    To the plan, an absent box has failed at no price.
    """
    for step in steps:
        box, limit = step
        cap = state.cap  # Exploration may lower it, or waive its needs.
        if box in state.absent:
            state.costs[box], state.prices[box] = math.inf, 0.0
        elif cap is None or box < 0:
            yield step
        elif state.affords(box):
            left = max(cap.left(state.paid), cap.needs[box])
            yield (box, left if limit is None else min(limit, left)) if cap.cuts else step


def on_offer(available: Any, boxes: Sequence[str]) -> tuple[set[int], list[str]]:
    """Return the positions of the boxes that are not available, and the names that are new."""
    if isinstance(available, str | bytes) or not isinstance(available, Iterable):
        raise InputError(f"available= is a list of boxes, got {available!r}. Put them in one.")
    offered = dict.fromkeys(map(str, available))
    absent = {place for place, box in enumerate(boxes) if offered.pop(box, True)}
    return absent, list(offered)


def then_new(steps: Iterable[Step], new: Iterable[int], state: State) -> Iterator[Step]:
    """Before giving up, try the boxes that the plan knows nothing of. Then note the winner."""
    yield from steps
    for box in new:
        if box not in state.costs and state.chooser.lacks(state):
            yield box, None
    if (memory_view := state.memory_view) is not None:
        for box in state.chooser.chosen(state)[:1]:
            memory_view.memory._note_winner(memory_view.names[box])
