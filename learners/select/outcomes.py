"""What the decisions of each objective come to, and how much work they take."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...policies.select.arrays import fused, overlaid
from ...policies.select.draws import Distribution
from ...policies.select.goal import Goal
from ...policies.select.knapsacks import EXACT_BOXES, ROOM_FOR_PROBED, SLACK, KnapsackRule
from ...policies.select.makespan import MakespanRule, longest_first
from ...policies.select.metric import MedianRule, MetricRule
from ...policies.select.networks import EXACT_NODES, TourRule, TreeRule
from ...policies.select.plan import RULES
from ...policies.select.rule import CompletionRule, ExtremeRule
from .distributions import Marginals, Scenarios, as_lists, binned, fill
from .objective import Objective


def beliefs(goal: Goal, evidence: Marginals) -> list[Distribution]:
    """Return all that the decisions need to know of each box's distribution."""
    if goal.by_means:
        means = np.zeros(len(goal.boxes)) if goal.probed_only else evidence.means(goal.empty)
        return [([mean], [1.0]) for mean in means.tolist()]
    if goal.space is not None:
        return as_lists(evidence.boxes)
    if goal.objective == "makespan":
        # A value too rare for the draws gets one of its own, so many jobs keep few values.
        size = 256 if len(goal.boxes) <= 3 * goal.partners else 128
        return as_lists([binned(job, size) for job in evidence.boxes])
    sizes = np.where(evidence.values > goal.capacity * SLACK, math.inf, evidence.values)
    return as_lists([binned(box, 256) for box in replace(evidence, values=sizes).boxes])


def objective_of(goal: Goal, atoms: list[Distribution]) -> Objective:
    """Return the objective that decides as a plan with this goal and these beliefs does."""
    kinds = Extremes, Knapsack, CompletionTime, Makespan, Medians, Trees, Tours
    kind = next(kind for kind in kinds if issubclass(kind, RULES[goal.objective]))
    return kind(goal, atoms)


class Extremes(Objective, ExtremeRule):
    """The least value, or the sum of the k greatest. It decides on arrays, with no compiling."""

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        goal, backups = self.goal, self.backups(probed.tolist())
        others = [self.means[box] for box in backups] + [math.inf] * goal.k  # Empty places last.
        believed = np.hstack([seen, np.broadcast_to(others, (len(seen), len(others)))])
        merit = np.where(believed == math.inf, -math.inf, goal.sign * believed)
        if goal.k == 1:
            best = merit.argmax(axis=1)[:, None]
        else:
            best = np.argsort(-merit, axis=1, kind="stable")[:, : goal.k]
        merit = np.take_along_axis(merit, best, axis=1)
        taken = merit >= goal.sign * goal.empty if goal.may_give_up else merit > -math.inf
        return np.where(taken, np.append(probed, backups + [-1] * goal.k)[best], -1)

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        return np.asarray(fill(_chosen(decisions, values), self.goal.empty).sum(axis=1))

    def gave_up(self, probed: Ints, values: Floats) -> Bools:
        return np.asarray(np.isinf(_chosen(self._decisions(probed, values), values)).any(axis=1))

    def steps(self, probes: int) -> float:
        return 50 + (8 if self.goal.k == 1 else 25) * (probes + self.goal.k)

    def exact_mean(self, probed: Ints, marginals: Marginals) -> float:
        """Return the mean for independent boxes, by integrating the places filled above a level."""
        goal, floor = self.goal, self.goal.sign * self.goal.empty
        boxes = [marginals.boxes[box] for box in probed]
        boxes += [(np.array([self.means[b]]), np.ones(1)) for b in self.backups(probed.tolist())]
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


class Knapsack(Objective, KnapsackRule):
    """The profit packed."""

    def contents(self, boxes: Ints, values: Floats) -> tuple[Floats, Floats]:
        """Return the profits and the sizes of boxes that have the given values."""
        fixed = np.broadcast_to(np.take(self.items, boxes), values.shape)
        is_profit = self.goal.objective == "knapsack-profit"
        return (fill(values, 0.0), fixed) if is_profit else (fixed, values)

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
        count = len(self.items) if self.goal.backup else probes
        packing = 100 + 70 * count + count**2
        if self.goal.by_means:
            return packing
        return float(60 * 2**count) if count <= EXACT_BOXES else packing * len(ROOM_FOR_PROBED)


class CompletionTime(Objective, CompletionRule):
    """Weighted completion time on one machine. It decides on whole arrays, with no compiling."""

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        lengths, weights = np.tile(self.means, (len(seen), 1)), np.array(self.items)
        lengths[:, probed] = seen
        last = np.full_like(lengths, math.inf)  # For the jobs of weight 0.
        return np.argsort(np.divide(lengths, weights, out=last, where=weights > 0), kind="stable")

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        ends = np.cumsum(np.take_along_axis(values, decisions, axis=1), axis=1)
        return np.asarray(np.einsum("sj,sj->s", ends, np.take(self.items, decisions)))

    def steps(self, probes: int) -> float:
        return 100 + 35 * len(self.items)

    def exact_mean(self, probed: Ints, marginals: Marginals) -> float:
        """Return the mean for independent jobs, as an integral over levels of length per weight.

        Each pair of jobs above a level adds the product of their weights to the delays.
        """
        steps = [np.zeros((3, 0))]  # A level, and what the weight above it and its square gain.
        for job in np.flatnonzero(self.items).tolist():
            weight = self.items[job]
            unseen = (np.array([self.means[job]]), np.ones(1))
            lengths, chances = marginals.boxes[job] if job in probed else unseen
            above = weight * np.cumsum(chances[::-1])[::-1]
            steps.append(
                np.array([lengths / weight, weight * chances, -np.diff(above**2, append=0)])
            )
        levels, gains, square_gains = np.hstack(steps)
        falling = np.argsort(-levels)
        pairs = (np.cumsum(gains[falling]) ** 2 - np.cumsum(square_gains[falling])) / 2
        return float(np.dot(self.items, self.means) - np.diff(levels[falling], append=0) @ pairs)


class Makespan(Objective, MakespanRule):
    """The largest load among identical machines. A decision gives each job's machine."""

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        cells = decisions + self.machines * np.arange(len(values))[:, None]
        loads = np.bincount(cells.ravel(), values.ravel(), self.machines * len(values))
        return np.asarray(loads.reshape(len(values), -1).max(axis=1))

    def steps(self, probes: int) -> float:
        (_, shares), exact = self.lengths(sorted(self.atoms, key=lambda job: len(job[0]))[probes:])
        swaps = 2.5 * len(self.atoms) * self.partners
        return 500 + (len(shares) + 8) * (swaps + 3 * self.machines * self.assignments * exact)


class LongestFirst(Makespan):
    """Graham's rule on the mean lengths, with no moves or swaps after it."""

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        means = self.run(overlaid, self.means, probed, seen)
        return np.asarray(self.run(longest_first, self.machines, means))

    def steps(self, probes: int) -> float:
        return 150 * len(self.goal.boxes)


class MetricObjective(Objective, MetricRule):
    """A total length between vertices. All expected distances are kept in one table."""

    @cached_property
    def ground(self) -> Floats:
        """Sum in the order of the plain rule, to the last bit, because rounding settles ties."""
        from scipy.spatial.distance import cdist

        table, coordinates = self.space.table, self.space.coordinates
        between = cdist(coordinates, coordinates) if table is None else np.ascontiguousarray(table)
        mixed = np.column_stack([self.run(_mean_row, between, *node) for node in self.atoms])
        nodes = np.array([self.run(_mean_row, mixed, *node) for node in self.atoms])
        ground = np.block([[between, mixed], [mixed.T, (nodes + nodes.T) / 2]])
        np.fill_diagonal(ground, 0)
        return np.ascontiguousarray(ground)

    def length(self, starts: Ints, ends: Ints, values: Floats) -> Floats:
        """Return the real length of each row's edges between vertices."""
        extras = np.broadcast_to(self.extras, (len(values), len(self.extras)))
        places, rows = np.hstack([values, extras]).astype(np.int64), np.arange(len(values))[:, None]
        return np.asarray(self.ground[places[rows, starts], places[rows, ends]].sum(axis=1))


def _mean_row(rows: Floats, points: Floats, chances: Floats) -> Floats:
    """Return the mean of the points' rows, by their chances."""
    mean = np.zeros(rows.shape[1])
    for atom in range(len(points)):
        for place, distance in enumerate(rows[int(points[atom])]):
            mean[place] = fused(chances[atom], distance, mean[place])
    return mean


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
