"""Local search by ejection chains.

A chain sends one more page, which pushes the least useful page out of that slot; that page moves
to its best other slot, and so on. It is kept as soon as nothing is lost, and otherwise undone.
Keeping ties lets the search drift across the plateaus that equal weights make.
"""

from typing import NamedTuple

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...features.compiled import compiled
from .demand import Demand

_DEPTH = 6
_SLOTS_TRIED = 12  # For each link, so that long windows cost no more than short ones.
_MAX_SWEEPS = 20
_IDLE_SWEEPS = 3


class _Search(NamedTuple):
    row_starts: Ints
    row_cell: Ints
    row_profit: Floats
    column_starts: Ints
    column_client: Ints
    column_profit: Floats
    first_of_slot: Ints  # For each cell. A slot is known by its first cell.
    speed: int
    sent: Bools
    earned: Floats
    load: Ints
    members: Ints  # The cells sent in a slot stand here from its first cell on.


def improve(
    demand: Demand, sent: Bools, share: Floats, speed: int, goal: float, rng: np.random.Generator
) -> Bools:
    """Return a schedule that is no worse, and has no useless send. Stops early at ``goal``.

    Chains start only near slots that differ from ``share``, the LP's optimum.
    """
    search = _Search(
        demand.starts,
        demand.cell,
        demand.profit,
        *demand.columns,
        np.searchsorted(demand.turn, demand.turn),
        min(speed, demand.size),
        np.zeros(demand.size, bool),
        np.zeros(len(demand.opens)),
        np.zeros(demand.size, np.int64),
        np.zeros(demand.size, np.int64),
    )
    _send_all(search, np.flatnonzero(sent))
    starts = _near(demand, np.abs(sent - share) > 1e-6)
    idle = 0
    for _ in range(_MAX_SWEEPS):
        before = search.earned.sum()
        tried = rng.permutation(starts if before < goal else starts[:0])
        _sweep(search, tried, rng.integers(2**31, size=len(tried)))
        idle = 0 if search.earned.sum() > before else idle + 1
        if search.earned.sum() >= goal or idle == _IDLE_SWEEPS:
            break
    return search.sent


def _near(demand: Demand, marked: Bools) -> Ints:
    """Return the cells within an average window of a marked cell's slot."""
    reach, turns = len(demand.cell) // len(demand.opens), demand.turn[marked]
    low = np.searchsorted(turns, demand.turn - reach)
    return np.flatnonzero(np.searchsorted(turns, demand.turn + reach, side="right") > low)


@compiled
def _send_all(search: _Search, cells: Ints) -> None:
    for cell in cells:
        _send(search, cell)


@compiled
def _sweep(search: _Search, cells: Ints, draws: Ints) -> None:
    """Try a chain from each of these cells, and then drop the sends that earn nothing."""
    added, dropped = np.empty(_DEPTH, np.int64), np.empty(_DEPTH, np.int64)
    for place, cell in enumerate(cells):
        if not search.sent[cell] and _gain(search, cell) > 0:
            _chain(search, cell, draws[place], added, dropped)
    for cell in range(len(search.sent) - 1, -1, -1):
        if search.sent[cell] and _loss(search, cell) == 0:
            _withdraw(search, cell)


@compiled
def _chain(search: _Search, cell: int, draw: int, added: Ints, dropped: Ints) -> None:
    change, links = 0.0, 0
    while cell >= 0 and links < _DEPTH:
        victim = -1
        if search.load[search.first_of_slot[cell]] == search.speed:
            victim, loss = _least_useful(search, cell)
            change -= loss
            _withdraw(search, victim)
        change += _gain(search, cell)
        _send(search, cell)
        if change >= 0:
            return
        added[links], dropped[links] = cell, victim
        links += 1
        cell = _best_move(search, victim, added[:links], draw) if victim >= 0 else -1
    for link in range(links - 1, -1, -1):
        _withdraw(search, added[link])
        if dropped[link] >= 0:
            _send(search, dropped[link])


@compiled
def _best_move(search: _Search, victim: int, added: Ints, draw: int) -> int:
    """Return the best other slot of a client that lost by the victim's going, or -1."""
    first = search.column_starts[victim]
    count = search.column_starts[victim + 1] - first
    client = -1
    for step in range(count):
        entry = first + (draw + step) % count
        if search.column_profit[entry] > search.earned[search.column_client[entry]]:
            client = search.column_client[entry]
            break
    if client < 0:
        return -1
    first = search.row_starts[client]
    count = search.row_starts[client + 1] - first
    best, best_change = -1, -np.inf
    for step in range(min(count, _SLOTS_TRIED)):
        cell = search.row_cell[first + (draw + step) % count]
        slot = search.first_of_slot[cell]
        change = _gain(search, cell)
        for earlier in added:
            if search.first_of_slot[earlier] == slot:
                change = 0.0
        if change <= 0 or change <= best_change:
            continue
        if search.load[slot] == search.speed:
            change -= _least_useful(search, cell)[1]
        if change > best_change:
            best, best_change = cell, change
    return best


@compiled
def _least_useful(search: _Search, cell: int) -> tuple[int, float]:
    """Return the send in this cell's slot that would be missed least, and by how much."""
    slot = search.first_of_slot[cell]
    victim, least = -1, np.inf
    for place in range(slot, slot + search.load[slot]):
        loss = _loss(search, search.members[place])
        if loss < least:
            victim, least = search.members[place], loss
    return victim, least


@compiled
def _gain(search: _Search, cell: int) -> float:
    gain = 0.0
    for entry in range(search.column_starts[cell], search.column_starts[cell + 1]):
        gain += max(search.column_profit[entry] - search.earned[search.column_client[entry]], 0.0)
    return gain


@compiled
def _loss(search: _Search, cell: int) -> float:
    loss = 0.0
    for entry in range(search.column_starts[cell], search.column_starts[cell + 1]):
        client = search.column_client[entry]
        if search.column_profit[entry] == search.earned[client]:
            loss += search.earned[client] - _best_without(search, client, cell)
    return loss


@compiled
def _best_without(search: _Search, client: int, cell: int) -> float:
    for entry in range(search.row_starts[client], search.row_starts[client + 1]):
        if search.sent[search.row_cell[entry]] and search.row_cell[entry] != cell:
            return float(search.row_profit[entry])
    return 0.0


@compiled
def _send(search: _Search, cell: int) -> None:
    slot = search.first_of_slot[cell]
    search.members[slot + search.load[slot]] = cell
    search.load[slot] += 1
    search.sent[cell] = True
    for entry in range(search.column_starts[cell], search.column_starts[cell + 1]):
        client = search.column_client[entry]
        search.earned[client] = max(search.earned[client], search.column_profit[entry])


@compiled
def _withdraw(search: _Search, cell: int) -> None:
    slot = place = search.first_of_slot[cell]
    while search.members[place] != cell:
        place += 1
    search.load[slot] -= 1
    search.members[place] = search.members[slot + search.load[slot]]
    search.sent[cell] = False
    for entry in range(search.column_starts[cell], search.column_starts[cell + 1]):
        client = search.column_client[entry]
        if search.column_profit[entry] == search.earned[client]:
            search.earned[client] = _best_without(search, client, cell)
