"""K-median: open k centres, and send every node to one."""

import math
from typing import Any

from ..common.caching import cached
from .arrays import TOLERANCE, Decisions, Grid, Places, Reals, grid, reset, vector
from .metric import MetricRule

_CENTRE_STEPS = 200_000


class MedianRule(MetricRule):
    """A decision holds the k centres, and then the centre of each node.

    All sets of centres are tried where they are few. Otherwise centres are added greedily and
    swapped, which is within 5 times the best in a metric (Arya et al., 2004).
    """

    @cached
    def extras(self) -> Places:
        if self.goal.centres == "nodes":
            return []
        allowed = self.goal.candidates
        return list(range(len(self.space.points)) if allowed is None else allowed)

    @cached
    def candidates(self) -> Places:
        """Return the vertices that may be centres."""
        first = self.nodes if self.goal.centres == "points" else 0
        return list(range(first, self.nodes + len(self.extras)))

    @property
    def k(self) -> int:
        """Return how many centres are opened."""
        return min(self.goal.k, len(self.candidates))

    @property
    def exact(self) -> bool:
        """Return whether each decision is the best one."""
        count = len(self.candidates)
        return self.k == 1 or math.comb(count + 1, self.k) * self.nodes <= _CENTRE_STEPS

    def connect(self, places: Decisions) -> Decisions:
        return self.run(
            _open_centres, self.ground, places, self.nodes, self.candidates, self.k, self.exact
        )

    def describe(self, decision: Places) -> Any:
        served = decision[self.k :]
        return {
            self.name(centre): [self.name(node) for node, own in enumerate(served) if own == centre]
            for centre in sorted(decision[: self.k])
        }


def _open_centres(
    ground: Grid, places: Decisions, nodes: int, candidates: Places, k: int, exact: bool
) -> Decisions:
    decisions = grid(len(places), k + nodes, 0)
    reach = grid(len(candidates), nodes, 0.0)
    for row in range(len(places)):
        for centre in range(len(candidates)):
            for node in range(nodes):
                reach[centre][node] = ground[places[row][node]][places[row][candidates[centre]]]
        centres = _best_centres(reach, k) if exact else _swapped_centres(reach, k)
        for slot in range(k):
            decisions[row][slot] = candidates[centres[slot]]
        for node in range(nodes):
            nearest = centres[0]
            for centre in centres:
                if reach[centre][node] < reach[nearest][node]:
                    nearest = centre
            decisions[row][k + node] = candidates[nearest]
    return decisions


def _serve(nearest: Reals, reach: Reals, after: Reals) -> float:
    """Fill ``after`` with each node's distance once one more centre is open; return the sum."""
    total = 0.0
    for node in range(len(nearest)):
        after[node] = min(nearest[node], reach[node])
        total += after[node]
    return total


def _best_centres(reach: Grid, k: int) -> Places:
    centres, trial = vector(k, 0), vector(k, -1)
    nearest = grid(k + 1, len(reach[0]), math.inf)
    best, depth = math.inf, 0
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


def _swapped_centres(reach: Grid, k: int) -> Places:
    """Refill the slots in turn with the best centre. The first round is the greedy."""
    centres, opened = vector(k, -1), vector(len(reach), 0)
    nearest, scratch = vector(len(reach[0]), 0.0), vector(len(reach[0]), 0.0)
    best, slot, unchanged = math.inf, 0, 0
    while unchanged < k:
        reset(nearest, math.inf)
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
