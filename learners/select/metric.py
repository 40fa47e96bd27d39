"""What the objectives over points in space share."""

from functools import cached_property

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from .distributions import Marginals
from .goal import Space
from .objective import Objective, overlaid

TOLERANCE = 1 - 1e-12  # A step must shorten a length by more than rounding does.


class MetricObjective(Objective):
    """A box is a node, and its value is the number of the point at which it stands.

    Decisions speak of vertices: first the nodes, then the ``extras``. A vertex has a place: a
    point, or, for a node that was not probed, its own row of ``ground``.
    """

    costly = True

    @property
    def space(self) -> Space:
        """Return the points."""
        assert self.goal.space is not None
        return self.goal.space

    @property
    def nodes(self) -> int:
        """Return the number of nodes."""
        return len(self.goal.boxes)

    @cached_property
    def extras(self) -> Ints:
        """Return the fixed points that a decision may use."""
        return np.arange(0)

    def summarise(self, marginals: Marginals) -> Marginals:
        return Marginals.of(marginals.each())

    @cached_property
    def ground(self) -> Floats:
        """Return the expected distances between all places (2007, Claim D.1)."""
        between = self.space.distances
        chances = np.zeros((self.nodes, len(between)))
        points = self.fitted.values.astype(np.int64)
        np.add.at(chances, (np.arange(self.nodes), points), self.fitted.chances)
        to_points = chances @ between
        to_nodes = to_points @ chances.T
        ground = np.block([[between, to_points.T], [to_points, (to_nodes + to_nodes.T) / 2]])
        np.fill_diagonal(ground, 0)  # A node is never away from itself.
        return np.ascontiguousarray(ground)

    def believed_places(self, probed: Ints, seen: Floats) -> Ints:
        """Return the place of each vertex, as far as the probes tell."""
        own_rows = len(self.space.points) + np.arange(self.nodes, dtype=np.float64)
        return self.places(overlaid(own_rows, probed, seen))

    def places(self, values: Floats) -> Ints:
        """Return the place of each vertex, given those of the nodes."""
        extras = np.broadcast_to(self.extras, (len(values), len(self.extras)))
        return np.ascontiguousarray(np.hstack([values.astype(np.int64), extras]))

    def length(self, starts: Ints, ends: Ints, values: Floats) -> Floats:
        """Return the real length of each row's edges between vertices."""
        places, rows = self.places(values), np.arange(len(values))[:, None]
        return np.asarray(self.ground[places[rows, starts], places[rows, ends]].sum(axis=1))

    def name(self, vertex: int) -> str:
        """Return a vertex's name. A point that could be mistaken for a box is marked."""
        if vertex < self.nodes:
            return self.goal.boxes[vertex]
        point = self.space.points[self.extras[vertex - self.nodes]]
        mixed = self.goal.objective == "steiner" or self.goal.centres == "both"
        return f"point {point}" if mixed and point in self.goal.boxes else point
