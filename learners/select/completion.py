"""Weighted completion time on one machine."""

import math
from functools import cached_property

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from ...policies.select.rule import CompletionRule
from .distributions import Marginals
from .objective import Objective


class CompletionTime(Objective, CompletionRule):
    """The rule on whole arrays, which needs no compiling."""

    linear = True

    @cached_property
    def weights(self) -> Floats:
        """Return the weight of each job."""
        return np.array(self.goal.fixed)

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        lengths = np.tile(self.fitted.values[0], (len(seen), 1))
        lengths[:, probed] = seen
        last = np.full_like(lengths, math.inf)  # For the jobs of weight 0.
        urgency = np.divide(lengths, self.weights, out=last, where=self.weights > 0)
        return np.argsort(urgency, axis=1, kind="stable")

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        ends = np.cumsum(np.take_along_axis(values, decisions, axis=1), axis=1)
        return np.asarray(np.einsum("sj,sj->s", ends, self.weights[decisions]))

    def steps(self, probes: int) -> float:
        return 100 + 35 * len(self.weights)

    def exact_mean(self, probed: Ints, marginals: Marginals) -> float:
        """Integrate over levels of length per weight: two jobs above one delay each other."""
        means, known = self.fitted.values[0], set(probed.tolist())
        levels, drops, square_drops = [np.zeros(0)], [np.zeros(0)], [np.zeros(0)]
        for job in np.flatnonzero(self.weights > 0).tolist():
            lengths, chances = marginals.atoms(job) if job in known else (means[[job]], np.ones(1))
            above = self.weights[job] * np.cumsum(chances[::-1])[::-1]
            levels.append(lengths / self.weights[job])
            drops.append(self.weights[job] * chances)
            square_drops.append(-np.diff(above**2, append=0))
        level = np.concatenate(levels)
        falling = np.argsort(-level)
        weight = np.cumsum(np.concatenate(drops)[falling])
        squares = np.cumsum(np.concatenate(square_drops)[falling])
        delays = -np.diff(level[falling], append=0) @ (weight**2 - squares) / 2
        return float(self.weights @ means + delays)
