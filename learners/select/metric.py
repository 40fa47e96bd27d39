"""The objectives over points in space: centres, trees and tours."""

import math
from functools import cached_property

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from ...features.compiled import compiled
from ...policies.select.arrays import fused
from ...policies.select.medians import MedianRule
from ...policies.select.metric import MetricRule
from ...policies.select.tours import EXACT_NODES, TourRule
from ...policies.select.trees import TreeRule
from .distributions import Marginals
from .objective import Objective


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
