"""Knapsacks. A decision lists boxes in the order in which they go in, padded with -1."""

import math
from functools import partial

from ..common.caching import cached
from .arrays import Grid, Places, Reals, count_up_to, grid, in_turn, overlaid, ranked, reset, vector
from .draws import Draws
from .rule import Decider, Decisions, Rule

SLACK = 1 + 1e-9  # Sizes 0.1 and 0.2 fit into 0.3.
EXACT_BOXES = 8  # Up to so many, every order of insertion is considered.
ROOM_FOR_PROBED = (1.0, 0.75, 0.5, 0.25, 0.0)
_NODES = 20_000  # Of the search for one packing.
_SIZE_DRAWS = 1024


class KnapsackRule(Rule):
    """Pack the probed boxes. With a backup, one of unknown profit competes by its mean.

    Boxes of unknown size go in until one overflows, and few boxes then get the best order. For
    more, the probed boxes go first, and the decision weighs several shares of the room for them
    against what the others, by profit per size, are expected to earn in the rest (Guha and
    Munagala, 2007, Appendix C).
    """

    def decider(self, probed: Places) -> Decider:
        goal, items, room = self.goal, self.items, self.goal.capacity * SLACK
        own = [[items[box] for box in probed]]
        if goal.objective == "knapsack-profit":
            if not goal.backup:
                return lambda seen: self.run(packings, probed, room, seen, own)
            pack = partial(self.run, packings, list(range(len(items))), room)
            return lambda seen: pack(self.run(overlaid, self.means, probed, seen), [items])
        if not goal.backup:
            return partial(self.run, packings, probed, room, own)
        others = self.others(probed)
        if len(items) <= EXACT_BOXES:
            draws = self.draws([self.atoms[box] for box in others], _SIZE_DRAWS)
            curves = self.run(_chances_to_fit, *draws)
            return partial(self.run, _best_orders, items, room, probed, others, *curves)
        orders = self._blind_orders(others)
        curves = self.run(_blind_profits, orders, items, *self._sizes)
        return partial(self.run, _mixed_orders, own, room, probed, orders, *curves)

    @cached
    def _sizes(self) -> Draws:
        return self.draws(self.atoms, _SIZE_DRAWS)

    @cached
    def _prospects(self) -> list[tuple[Reals, Reals]]:
        """Return, for several rooms, what each box alone would earn, and that per size."""
        found, boxes = [], [list(zip(*box, strict=True)) for box in self.atoms]
        for room in (self.goal.capacity * SLACK * share for share in (1, 0.5, 0.25)):
            fits = (in_turn(chance for size, chance in box if size <= room) for box in boxes)
            bulk = (in_turn(min(size, room) * chance for size, chance in box) for box in boxes)
            worth = [profit * chance for profit, chance in zip(self.items, fits, strict=True)]
            found.append((worth, list(map(_density, worth, bulk))))
        return found

    def _blind_orders(self, others: Places) -> Decisions:
        """Order the others by profit per size, alone and behind the best single box."""
        orders = []
        for worth, densities in self._prospects:
            order = sorted(others, key=densities.__getitem__, reverse=True)
            best = max((worth[box] for box in others), default=0)
            orders += [order, sorted(order, key=lambda box: worth[box] < best)]
        useful = {b for b in others if self.items[b] > 0 and self.atoms[b][0][0] < math.inf}
        return [[box if box in useful else -1 for box in order] for order in orders]


def _density(profit: float, size: float) -> float:
    return profit / size if size > 0 else math.inf if profit > 0 else 0.0


def packings(boxes: Places, capacity: float, profits: Grid, sizes: Grid) -> Decisions:
    """Solve a 0/1 knapsack in each row. One row of profits, or of sizes, serves for all."""
    packed = grid(max(len(profits), len(sizes)), len(boxes), -1)
    keys, stack, scratch = vector(len(boxes), 0.0), vector(len(boxes), 0), grid(4, len(boxes), 0.0)
    for row in range(len(packed)):
        profit, size = profits[min(row, len(profits) - 1)], sizes[min(row, len(sizes) - 1)]
        count = 0
        for item in range(len(boxes)):
            useful = size[item] <= capacity and 0 < profit[item] < math.inf
            keys[item] = -_density(profit[item], size[item]) if useful else 1.0
            count += useful
        order = ranked(keys)[:count]
        for place in range(count):
            scratch[2][place], scratch[3][place] = profit[order[place]], size[order[place]]
        _pack(boxes, order, capacity, stack, scratch, packed[row])
    return packed


def _pack(
    boxes: Places, order: Places, capacity: float, stack: Places, scratch: Grid, packed: Places
) -> None:
    """Branch and bound over the items by falling profit per size (Horowitz and Sahni, 1974).

    A search that outlasts the node limit keeps its best packing: at least half the optimum.
    The last two rows of ``scratch`` hold the items' profits and sizes, in that ``order``.
    """
    earlier, rooms, profits, sizes = scratch[0], scratch[1], scratch[2], scratch[3]
    best, held, item, profit, room = 0.0, 0, 0, 0.0, capacity
    for single in range(len(order)):
        if profits[single] > best:
            reset(packed, -1)
            best, packed[order[single]] = profits[single], boxes[order[single]]
    for _ in range(_NODES):
        depth = held
        while item < len(order) and sizes[item] <= room:
            stack[held], earlier[held], rooms[held] = item, profit, room
            profit, room = profit + profits[item], room - sizes[item]
            held, item = held + 1, item + 1
        if profit > best:
            best = profit
            reset(packed, -1)
            for place in range(held):
                packed[order[stack[place]]] = boxes[order[stack[place]]]
        if item < len(order) and profit + room * profits[item] / sizes[item] > best:
            item += 1
            continue
        held = depth - 1  # The bound fails for all that lies below the start of this run.
        if held < 0:
            break
        item, profit, room = stack[held] + 1, earlier[held], rooms[held]


def _curves(needs: Grid, gains: Grid) -> tuple[Grid, Grid]:
    """Return each row's needs in rising order, and the sum of the gains of the first so many."""
    width = len(needs[0])
    rising, earned = grid(len(needs), width, 0.0), grid(len(needs), width + 1, 0.0)
    for row in range(len(needs)):
        gain = gains[min(row, len(gains) - 1)]
        for place, entry in enumerate(ranked(needs[row])):
            rising[row][place] = needs[row][entry]
            earned[row][place + 1] = earned[row][place] + gain[entry]
    return rising, earned


def _chances_to_fit(sizes: Grid, shares: Reals) -> tuple[Grid, Grid]:
    """Return, for each bit mask of the boxes, the chance that they fit together, by the room."""
    needs, gains = grid(1 << len(sizes), len(shares), 0.0), grid(1, len(shares), 0.0)
    for draw in range(len(shares)):
        gains[0][draw] = shares[draw]
        for box in range(len(sizes)):
            for subset in range(1 << box):
                needs[subset + (1 << box)][draw] = needs[subset][draw] + sizes[box][draw]
    return _curves(needs, gains)


def _blind_profits(
    orders: Decisions, profits: Reals, sizes: Grid, shares: Reals
) -> tuple[Grid, Grid]:
    """Return what each order is expected to earn, by the room."""
    width = len(orders[0])
    needs = grid(len(orders), len(shares) * width, 0.0)
    gains = grid(len(orders), len(shares) * width, 0.0)
    for row in range(len(orders)):
        for draw in range(len(shares)):
            need = 0.0
            for place, box in enumerate(orders[row]):
                if box >= 0:
                    need += sizes[box][draw]
                    needs[row][draw * width + place] = need
                    gains[row][draw * width + place] = shares[draw] * profits[box]
    return _curves(needs, gains)


def _best_orders(
    profits: Reals, room: float, probed: Places, others: Places, needs: Grid, fit: Grid, seen: Grid
) -> Decisions:
    """A box earns its profit if it fits with the set before it, whatever that set's order."""
    orders = grid(len(seen), len(profits), -1)
    earned, last = vector(1 << len(profits), 0.0), vector(1 << len(profits), 0)
    for row in range(len(seen)):
        best = 0
        for boxes in range(1, len(earned)):
            known, unknown = 0.0, 0
            for column, box in enumerate(probed):
                known += seen[row][column] if boxes >> box & 1 else 0.0
            for column, box in enumerate(others):
                unknown += (boxes >> box & 1) << column
            chance = fit[unknown][count_up_to(needs[unknown], room - known)]
            earned[boxes] = -1.0
            for box in range(len(profits)):
                total = earned[boxes ^ 1 << box] + profits[box] * chance
                if boxes >> box & 1 and total > earned[boxes]:
                    earned[boxes], last[boxes] = total, box
            if earned[boxes] > earned[best]:
                best = boxes
        for place in range(len(profits) - 1, -1, -1):
            orders[row][place] = last[best] if best else -1
            best ^= 1 << last[best] if best else 0
    return orders


def _mixed_orders(
    profits: Grid,
    room: float,
    probed: Places,
    orders: Decisions,
    needs: Grid,
    earned: Grid,
    seen: Grid,
) -> Decisions:
    """Follow the best packing of the probed boxes with the best order of the others."""
    mixed = grid(len(seen), len(probed) + len(orders[0]), -1)
    packed = [packings(probed, room * share, profits, seen) for share in ROOM_FOR_PROBED]
    for row in range(len(seen)):
        best = -math.inf
        for order in range(len(orders)):
            for packing in packed:
                size, total = 0.0, 0.0
                for column in range(len(probed)):
                    if packing[row][column] >= 0:
                        size, total = size + seen[row][column], total + profits[0][column]
                total += earned[order][count_up_to(needs[order], room - size)]
                if total > best:
                    best = total
                    for place, box in enumerate(list(packing[row]) + list(orders[order])):
                        mixed[row][place] = box
    return mixed
