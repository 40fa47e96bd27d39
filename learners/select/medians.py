"""K-median: open k centres, and send every node to one."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from ...features.compiled import compiled
from .metric import TOLERANCE, MetricObjective

_EXACT_STEPS = 200_000


class Medians(MetricObjective):
    """A decision holds the k centres, and then the centre of each node.

    All sets of centres are tried where they are few. Otherwise centres are added greedily and
    swapped, which is within 5 times the best in a metric (Arya et al., 2004).
    """

    @cached_property
    def extras(self) -> Ints:
        if self.goal.centres == "nodes":
            return np.arange(0)
        allowed = self.goal.candidates
        return np.arange(len(self.space.points)) if allowed is None else np.array(allowed)

    @cached_property
    def candidates(self) -> Ints:
        """Return the vertices that may be centres."""
        first = self.nodes if self.goal.centres == "points" else 0
        return np.arange(first, self.nodes + len(self.extras))

    @property
    def k(self) -> int:
        """Return how many centres are opened."""
        return min(self.goal.k, len(self.candidates))

    @property
    def exact(self) -> bool:
        """Return whether each decision is the best one."""
        count = len(self.candidates)
        return self.k == 1 or math.comb(count + 1, self.k) * self.nodes <= _EXACT_STEPS

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        places = self.believed_places(probed, seen)
        return _open_centres(self.ground, places, self.nodes, self.candidates, self.k, self.exact)

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        return self.length(np.arange(self.nodes)[None, :], decisions[:, self.k :], values)

    def describe(self, decision: Ints) -> Any:
        served = decision[self.k :]
        return {
            self.name(centre): [self.name(int(node)) for node in np.flatnonzero(served == centre)]
            for centre in sorted(decision[: self.k])
        }

    def steps(self, probes: int) -> float:
        count = len(self.candidates)
        tried = math.comb(count + 1, self.k) if self.exact else 4 * self.k * count
        return 500 + 2 * (self.nodes + 4) * (count + tried)


@compiled
def _open_centres(
    ground: Floats, places: Ints, nodes: int, candidates: Ints, k: int, exact: bool
) -> Ints:
    decisions = np.empty((len(places), k + nodes), np.int64)
    reach = np.empty((len(candidates), nodes))
    for row in range(len(places)):
        for centre in range(len(candidates)):
            for node in range(nodes):
                reach[centre, node] = ground[places[row, node], places[row, candidates[centre]]]
        centres = _best_centres(reach, k) if exact else _swapped_centres(reach, k)
        for slot in range(k):
            decisions[row, slot] = candidates[centres[slot]]
        for node in range(nodes):
            nearest = centres[0]
            for centre in centres:
                if reach[centre, node] < reach[nearest, node]:
                    nearest = centre
            decisions[row, k + node] = candidates[nearest]
    return decisions


@compiled
def _serve(nearest: Floats, reach: Floats, after: Floats) -> float:
    """Fill ``after`` with each node's distance once one more centre is open; return the sum."""
    total = 0.0
    for node in range(len(nearest)):
        after[node] = min(nearest[node], reach[node])
        total += after[node]
    return total


@compiled
def _best_centres(reach: Floats, k: int) -> Ints:
    centres, trial = np.empty(k, np.int64), np.empty(k, np.int64)
    nearest = np.empty((k + 1, reach.shape[1]))
    best, depth, trial[0], nearest[0] = math.inf, 0, -1, math.inf
    while depth >= 0:
        trial[depth] += 1
        if trial[depth] > len(reach) - k + depth:
            depth -= 1
            continue
        total = _serve(nearest[depth], reach[trial[depth]], nearest[depth + 1])
        if depth < k - 1:
            depth += 1
            trial[depth] = trial[depth - 1]
        elif total < best * TOLERANCE:
            best = total
            for slot in range(k):
                centres[slot] = trial[slot]
    return centres


@compiled
def _swapped_centres(reach: Floats, k: int) -> Ints:
    """Refill the slots in turn with the best centre. The first round is the greedy."""
    centres, opened = np.empty(k, np.int64), np.zeros(len(reach))
    nearest, scratch = np.empty(reach.shape[1]), np.empty(reach.shape[1])
    centres[:] = -1
    best, slot, unchanged = math.inf, 0, 0
    while unchanged < k:
        nearest[:] = math.inf
        for other in range(k):
            if other != slot and centres[other] >= 0:
                _serve(nearest, reach[centres[other]], nearest)
        unchanged += 1
        for centre in range(len(reach)):
            total = _serve(nearest, reach[centre], scratch)
            if not opened[centre] and (centres[slot] < 0 or total < best * TOLERANCE):
                if centres[slot] >= 0:
                    opened[centres[slot]] = 0
                best, centres[slot], opened[centre], unchanged = total, centre, 1, 0
        slot = (slot + 1) % k
    return centres
