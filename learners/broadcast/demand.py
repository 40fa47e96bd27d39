"""Requests as a sparse matrix of what each client earns from each candidate send.

This is the submodular view of Section 3.1.1: choose at most ``speed`` cells in each slot, and
each client earns its largest entry among them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...policies.common.errors import InputError
from .requests import Requests, Sends, spread

MAX_ENTRIES = 30_000_000  # About 3 GB while the matrix is built.
_PART_ENTRIES = 10_000  # Below this, calling the solver costs more than solving.


class TooLarge(InputError):
    """The windows are so long and crowded that the LP is out of reach."""

    def __init__(self, entries: int, limit: int) -> None:
        super().__init__(
            f"The LP would have {entries:,} pairs of a request and a slot, and the limit is "
            f"{limit:,}. Use longer slots, nearer deadlines or a shorter log."
        )


@dataclass(frozen=True, eq=False)
class Demand:
    """Cells are pairs of a slot and a page, in that order. Clients are in order of first slot.

    A client stands for requests that share their best send under any schedule. Its entries are
    ``starts[client]`` to ``starts[client + 1]``, from most to least profit and then by slot.
    """

    cells: Sends
    starts: Ints
    cell: Ints
    profit: Floats
    opens: Ints  # For each client, the first slot that pays it.

    @property
    def size(self) -> int:
        """The number of cells."""
        return len(self.cells.slot)

    @cached_property
    def client(self) -> Ints:
        """The client of each entry."""
        return np.repeat(np.arange(len(self.opens)), np.diff(self.starts))

    @cached_property
    def turn(self) -> Ints:
        """For each cell, the rank of its slot."""
        return np.unique(self.cells.slot, return_inverse=True)[1]

    def earned(self, sent: Bools) -> Floats:
        """Return each client's profit from sending the marked cells."""
        return np.maximum.reduceat(self.profit * sent[self.cell], self.starts[:-1])

    def value(self, sent: Bools) -> float:
        """Return the total profit of sending the marked cells."""
        return math.fsum(self.earned(sent))

    def sends(self, sent: Bools) -> Sends:
        """Return the marked cells as a schedule."""
        return Sends(self.cells.slot[sent], self.cells.page[sent])

    def parts(self) -> Iterator["Demand"]:
        """Yield runs of consecutive cells that share no slot and no client with the others."""
        if not self.size:
            return
        first = np.minimum.reduceat(self.turn[self.cell], self.starts[:-1])
        last = np.maximum.accumulate(np.maximum.reduceat(self.turn[self.cell], self.starts[:-1]))
        cuts = [0]
        for client in np.flatnonzero(first[1:] > last[:-1]) + 1:
            if self.starts[client] - self.starts[cuts[-1]] >= _PART_ENTRIES:
                cuts.append(int(client))
        for low, high in pairwise([*cuts, len(first)]):
            entries = slice(self.starts[low], self.starts[high])
            cells = slice(*np.searchsorted(self.turn, [first[low], last[high - 1] + 1]))
            yield Demand(
                Sends(self.cells.slot[cells], self.cells.page[cells]),
                self.starts[low : high + 1] - entries.start,
                self.cell[entries] - cells.start,
                self.profit[entries],
                self.opens[low:high],
            )


def demand_of(requests: Requests, speed: int, limit: int = MAX_ENTRIES) -> Demand:
    """Return a matrix that holds a best schedule, whole or fractional, at ``speed`` or more."""
    steps = requests.steps
    page = requests.page[steps.request]
    slots = _busy_slots(page, steps.start, speed)
    step_client, opens = _clients(requests)

    # Equal steps of one client are written out once, with their heights added.
    keys = np.column_stack([step_client, steps.start, steps.end])
    _, kept, copy_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    height = np.bincount(copy_of.ravel(), steps.height)
    first = np.searchsorted(slots, steps.start[kept])
    # There is room for every page before the server next falls idle, so no step need outlast that.
    idle = np.append(np.flatnonzero(np.diff(slots) > 1) + 1, len(slots))
    stop = np.searchsorted(slots, steps.end[kept], side="right")
    count = np.minimum(stop, idle[np.searchsorted(idle, first, side="right")]) - first
    if count.sum() > limit:
        raise TooLarge(int(count.sum()), limit)
    owner, turn = spread(first, count)
    paid = height[owner] * requests.share(kept[owner], slots[turn])

    pairs, one, pair = np.unique(
        step_client[kept][owner] * len(slots) + turn, return_index=True, return_inverse=True
    )
    profit, client = np.bincount(pair, paid).astype(float), pairs // max(len(slots), 1)
    width = len(requests.names)
    cells, cell = np.unique(turn[one] * width + page[kept][owner[one]], return_inverse=True)
    order = np.lexsort((cell, -profit, client))
    starts = np.searchsorted(client, np.arange(len(opens) + 1))
    return Demand(
        Sends(slots[cells // width], cells % width), starts, cell[order], profit[order], opens
    )


def _busy_slots(page: Ints, start: Ints, speed: int) -> Ints:
    """Return the slots in which a server is busy if it sends a page whenever a profit rises.

    Between two rises a page needs one send at most, and an earlier one is never worse. So a best
    schedule can be pushed into these slots, of which there are no more than steps.
    """
    rises = np.unique(np.column_stack([start, page]), axis=0)[:, 0]
    speed = min(speed, len(rises) + 1)
    # Gaps that outlast any queue are shortened, so that the product below cannot overflow.
    clock = np.cumsum(np.minimum(np.diff(rises, prepend=rises[:1]), len(rises) // speed + 1))
    place = np.arange(len(rises))
    done = np.maximum.accumulate(clock * speed - place) + place
    return np.unique(rises + done // speed - clock)


def _clients(requests: Requests) -> tuple[Ints, Ints]:
    """Return the client of each step, and the first slot of each client.

    Requests of one step that begin together all take the page's next send, so they are one client.
    """
    steps = requests.steps
    _, first, owner, count = np.unique(
        steps.request, return_index=True, return_inverse=True, return_counts=True
    )
    request = steps.request[first]
    keys = np.column_stack(
        [steps.start[first], requests.page[request], np.where(count == 1, -1, request)]
    )
    clients, client = np.unique(keys, axis=0, return_inverse=True)
    return client.ravel()[owner], clients[:, 0]
