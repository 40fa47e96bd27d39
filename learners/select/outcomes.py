"""What the decisions of each objective come to, and how much work they take."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...features.compiled import compiled
from ...policies.select.arrays import fused
from ...policies.select.goal import Goal
from ...policies.select.knapsacks import EXACT_BOXES, ROOM_FOR_PROBED, SLACK, ProfitRule, SizeRule
from ...policies.select.makespan import MakespanRule
from ...policies.select.metric import MedianRule, MetricRule
from ...policies.select.networks import EXACT_NODES, TourRule, TreeRule
from ...policies.select.rule import CompletionRule, ExtremeRule
from .distributions import Marginals, Scenarios, fill
from .objective import Objective


class Extremes(Objective, ExtremeRule):
    """The least value, or the sum of the k greatest. It decides on arrays, with no compiling."""

    linear = True

    def summarise(self, marginals: Marginals) -> Marginals:
        if self.goal.backup:
            return super().summarise(marginals)
        return Marginals.constant(np.zeros(len(marginals)))

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        goal, backups = self.goal, np.array(self.backups(probed.tolist()), np.int64)
        means = np.broadcast_to(self.fitted.values[0, backups], (len(seen), len(backups)))
        believed = np.hstack([seen, means, np.full((len(seen), goal.k), math.inf)])
        merit = np.where(believed == math.inf, -math.inf, goal.sign * believed)
        if goal.k == 1:
            best = merit.argmax(axis=1)[:, None]
        else:
            best = np.argsort(-merit, axis=1, kind="stable")[:, : goal.k]
        merit = np.take_along_axis(merit, best, axis=1)
        taken = merit >= goal.sign * goal.empty if goal.may_give_up else merit > -math.inf
        return np.where(taken, np.concatenate([probed, backups, np.full(goal.k, -1)])[best], -1)

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        return np.asarray(fill(_chosen(decisions, values), self.goal.empty).sum(axis=1))

    def gave_up(self, probed: Ints, values: Floats) -> Bools:
        return np.asarray(np.isinf(_chosen(self._decisions(probed, values), values)).any(axis=1))

    def steps(self, probes: int) -> float:
        return 50 + (8 if self.goal.k == 1 else 25) * (probes + self.goal.k)

    def exact_mean(self, probed: Ints, marginals: Marginals) -> float:
        """Integrate, over all levels, the expected number of places filled above the level."""
        goal, floor = self.goal, self.goal.sign * self.goal.empty
        boxes = [marginals.atoms(box) for box in probed]
        boxes += [(self.fitted.values[:, box], np.ones(1)) for box in self.backups(probed.tolist())]
        merits = [np.maximum(goal.sign * fill(values, goal.empty), floor) for values, _ in boxes]
        levels = np.unique(np.concatenate([[floor], *merits]))
        counts = np.zeros((goal.k, len(levels) - 1))  # The chance that just c boxes lie above.
        counts[0] = 1
        for merit, (_, chances) in zip(merits, boxes, strict=True):
            at_level = np.bincount(np.searchsorted(levels, merit), chances, len(levels))
            below, above = np.cumsum(at_level)[:-1], np.cumsum(at_level[::-1])[::-1][1:]
            counts = counts * below + np.vstack([np.zeros_like(above), counts[:-1] * above])
        # Summed from the end that is nearer to the result, so that no large terms cancel.
        unfilled = (goal.k - np.arange(goal.k)) @ counts
        if goal.sign < 0:
            return float(unfilled @ np.diff(levels) - goal.k * levels[-1])
        return float(goal.k * floor + (goal.k - unfilled) @ np.diff(levels))


def _chosen(decisions: Ints, values: Floats) -> Floats:
    return np.where(decisions < 0, math.inf, np.take_along_axis(values, decisions, axis=1))


def worst_outcome(objective: str, values: Floats, least_share: float) -> float:
    """Return what an empty place counts as, for a user who gave no figure.

    A reward is 0, or the least value if that is lower. A cost is so high that serving one more
    scenario outweighs any saving on the others.
    """
    if objective != "min":
        return min(0.0, float(values.min()))
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    return high + (high - low or abs(high) or 1.0) * min(2 / least_share, 1e6)


class Packing(Objective):
    """What the two knapsacks share."""

    @abstractmethod
    def contents(self, boxes: Ints, values: Floats) -> tuple[Floats, Floats]:
        """Return the profits and sizes of boxes that have the given values."""

    def fractional(self, probed: Ints, scenarios: Scenarios) -> float:
        """Return the mean profit if the last probed box may go in in part.

        It is submodular, and at most twice the real profit (2006, Lemmas 3.1 and 3.2).
        """
        profits, sizes = self.contents(probed, scenarios.values[:, probed])
        useful = (sizes <= self.goal.capacity * SLACK) & (profits > 0)
        profits, sizes = np.where(useful, profits, 0.0), np.where(useful, sizes, 0.0)
        density = np.divide(profits, sizes, out=np.where(useful, math.inf, 0.0), where=sizes > 0)
        order = np.argsort(-density, axis=1, kind="stable")
        profits, sizes = (np.take_along_axis(each, order, axis=1) for each in (profits, sizes))
        room = self.goal.capacity - (np.cumsum(sizes, axis=1) - sizes)
        parts = np.divide(room, sizes, out=np.ones_like(room), where=sizes > 0).clip(0, 1)
        return float(scenarios.shares @ (profits * parts).sum(axis=1))

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        profits, sizes = self.contents(decisions, np.take_along_axis(values, decisions, axis=1))
        listed = decisions >= 0
        # The first box to overflow earns nothing, and neither does any after it.
        inside = np.cumsum(np.where(listed, sizes, 0), axis=1) <= self.goal.capacity * SLACK**2
        return np.asarray(np.where(listed & inside, profits, 0).sum(axis=1))

    def steps(self, probes: int) -> float:
        count = len(self.goal.boxes) if self.goal.backup else probes
        return 100 + 70 * count + count**2


class RandomProfits(Packing, ProfitRule):
    """Sizes are fixed."""

    linear = True

    def contents(self, boxes: Ints, values: Floats) -> tuple[Floats, Floats]:
        return fill(values, 0.0), np.broadcast_to(self.items[boxes], values.shape)


class RandomSizes(Packing, SizeRule):
    """Profits are fixed."""

    def __init__(self, goal: Goal, marginals: Marginals) -> None:
        super().__init__(goal, marginals)
        self.costly = goal.backup
        self.linear = not goal.backup  # The boxes not probed then do not count at all.

    def summarise(self, marginals: Marginals) -> Marginals:
        if not self.goal.backup:
            return Marginals.constant(np.zeros(len(marginals)))
        oversized = marginals.values > self.goal.capacity * SLACK
        return replace(marginals, values=np.where(oversized, math.inf, marginals.values)).coarse()

    def contents(self, boxes: Ints, values: Floats) -> tuple[Floats, Floats]:
        return np.broadcast_to(self.items[boxes], values.shape), values

    def steps(self, probes: int) -> float:
        if not self.goal.backup:
            return super().steps(probes)
        if len(self.items) <= EXACT_BOXES:
            return float(60 * 2 ** len(self.items))
        return super().steps(probes) * len(ROOM_FOR_PROBED)


class CompletionTime(Objective, CompletionRule):
    """Weighted completion time on one machine. It decides on whole arrays, with no compiling."""

    linear = True

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        lengths = self.believed(probed, seen)
        last = np.full_like(lengths, math.inf)  # For the jobs of weight 0.
        urgency = np.divide(lengths, self.items, out=last, where=self.items > 0)
        return np.argsort(urgency, axis=1, kind="stable")

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        ends = np.cumsum(np.take_along_axis(values, decisions, axis=1), axis=1)
        return np.asarray(np.einsum("sj,sj->s", ends, self.items[decisions]))

    def steps(self, probes: int) -> float:
        return 100 + 35 * len(self.items)

    def exact_mean(self, probed: Ints, marginals: Marginals) -> float:
        """Integrate over levels of length per weight: two jobs above one delay each other."""
        means, known = self.fitted.values[0], set(probed.tolist())
        levels, drops, square_drops = [np.zeros(0)], [np.zeros(0)], [np.zeros(0)]
        for job in np.flatnonzero(self.items > 0).tolist():
            lengths, chances = marginals.atoms(job) if job in known else (means[[job]], np.ones(1))
            above = self.items[job] * np.cumsum(chances[::-1])[::-1]
            levels.append(lengths / self.items[job])
            drops.append(self.items[job] * chances)
            square_drops.append(-np.diff(above**2, append=0))
        level = np.concatenate(levels)
        falling = np.argsort(-level)
        weight = np.cumsum(np.concatenate(drops)[falling])
        squares = np.cumsum(np.concatenate(square_drops)[falling])
        delays = -np.diff(level[falling], append=0) @ (weight**2 - squares) / 2
        return float(self.items @ means + delays)


class Makespan(Objective, MakespanRule):
    """The largest load among identical machines. A decision gives each job's machine."""

    costly = True

    def summarise(self, marginals: Marginals) -> Marginals:
        # A value too rare for the draws gets one of its own, so many jobs keep few values.
        return marginals.coarse(256 if self.partners == len(marginals) else 128)

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        cells = decisions + self.machines * np.arange(len(values))[:, None]
        loads = np.bincount(cells.ravel(), values.ravel(), self.machines * len(values))
        return np.asarray(loads.reshape(len(values), -1).max(axis=1))

    def steps(self, probes: int) -> float:
        (_, shares), exact = self.lengths(sorted(self.atoms, key=lambda job: len(job[0]))[probes:])
        each_draw = (
            2.5 * len(self.atoms) * self.partners + 3 * self.machines * self.assignments * exact
        )
        return 500 + (len(shares) + 8) * each_draw


class LongestFirst(Makespan):
    """Graham's rule on the mean lengths, with no moves or swaps after it."""

    costly = False

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        lengths, rows = self.believed(probed, seen), np.arange(len(seen))
        loads, machines = np.zeros((len(seen), self.machines)), np.zeros(lengths.shape, np.int64)
        for jobs in np.argsort(-lengths, axis=1, kind="stable").T:
            machines[rows, jobs] = lightest = loads.argmin(axis=1)
            loads[rows, lightest] += lengths[rows, jobs]
        return machines

    def steps(self, probes: int) -> float:
        return 150 * len(self.goal.boxes)


class MetricObjective(Objective, MetricRule):
    """Keeps each node's whole distribution, and all expected distances in one table."""

    costly = True

    def summarise(self, marginals: Marginals) -> Marginals:
        return Marginals.of(marginals.each())

    @cached_property
    def ground(self) -> Floats:
        """Sum in the order of the plain rule, to the last bit, because rounding settles ties."""
        from scipy.spatial.distance import cdist

        table, coordinates = self.space.table, self.space.coordinates
        between = cdist(coordinates, coordinates) if table is None else np.ascontiguousarray(table)
        mixed = _to_nodes(self.fitted.values, self.fitted.chances, between)
        nodes = _to_nodes(self.fitted.values, self.fitted.chances, mixed.T.copy())
        ground = np.block([[between, mixed.T], [mixed, (nodes + nodes.T) / 2]])
        np.fill_diagonal(ground, 0)
        return np.ascontiguousarray(ground)

    def length(self, starts: Ints, ends: Ints, values: Floats) -> Floats:
        """Return the real length of each row's edges between vertices."""
        extras = np.broadcast_to(self.extras, (len(values), len(self.extras)))
        places, rows = np.hstack([values, extras]).astype(np.int64), np.arange(len(values))[:, None]
        return np.asarray(self.ground[places[rows, starts], places[rows, ends]].sum(axis=1))


@compiled
def _to_nodes(points: Floats, chances: Floats, rows: Floats) -> Floats:
    sums = np.zeros((points.shape[1], rows.shape[1]))
    for cell in range(points.size):
        atom, node = divmod(cell, len(sums))
        chance, row, total = chances[atom, node], rows[int(points[atom, node])], sums[node]
        for place in range(len(row) if chance else 0):
            total[place] = fused(chance, row[place], total[place])
    return sums


class Medians(MetricObjective, MedianRule):
    """The total distance from the nodes to their centres."""

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        return self.length(np.arange(self.nodes)[None, :], decisions[:, self.k :], values)

    def steps(self, probes: int) -> float:
        count = len(self.candidates)
        tried = math.comb(count + 1, self.k) if self.exact else 4 * self.k * count
        return 500 + 2 * (self.nodes + 4) * (count + tried)


class Trees(MetricObjective, TreeRule):
    """The length of a spanning tree, or of a Steiner tree."""

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        return self.length(np.arange(decisions.shape[1])[None, :], decisions, values)

    def steps(self, probes: int) -> float:
        spanning = 500 + 3 * self.nodes * (self.nodes + len(self.extras))
        return 1.5 * self.exact_steps + spanning * (2 + self.nodes) if self.extras else spanning


class Tours(MetricObjective, TourRule):
    """The length of a round trip."""

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        return self.length(decisions, np.roll(decisions, 1, axis=1), values)

    def steps(self, probes: int) -> float:
        per_pair = 2**self.nodes / 3 if self.nodes <= EXACT_NODES else 40
        return float(500 + self.nodes**2 * per_pair)


KINDS = Extremes, RandomProfits, RandomSizes, CompletionTime, Makespan, Medians, Trees, Tours
