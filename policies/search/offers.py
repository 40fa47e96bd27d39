"""Boxes come and go: what any plan does about those that are missing, and those that are new."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..common.errors import InputError
from .state import State, Step


def on_offer(available: Any, boxes: Sequence[str]) -> tuple[set[int], list[str]]:
    """Return the positions of the boxes that are not available, and the names that are new."""
    if isinstance(available, str | bytes) or not isinstance(available, Iterable):
        raise InputError(f"available= is a list of boxes, got {available!r}. Put them in one.")
    offered = dict.fromkeys(map(str, available))
    absent = {place for place, box in enumerate(boxes) if offered.pop(box, True)}
    return absent, list(offered)


def among_offered(steps: Iterable[Step], state: State) -> Iterator[Step]:
    """Pass over the absent boxes. To the plan, each has failed at no price."""
    for step in steps:
        if step[0] in state.absent:
            state.costs[step[0]], state.prices[step[0]] = math.inf, 0.0
        else:
            yield step


def then_new(steps: Iterable[Step], new: Iterable[int], state: State) -> Iterator[Step]:
    """Before giving up, try the boxes that the plan knows nothing of. Then note the winner."""
    yield from steps
    for box in new:
        if box not in state.costs and len(state.chooser.chosen(state)) < len(
            state.chooser.places(state)
        ):
            yield box, None
    if (occasion := state.occasion) is not None:
        for box in state.chooser.chosen(state)[:1]:
            occasion.memory._crown(occasion.names[box])
