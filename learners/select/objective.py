"""The interface of an objective: decide from what was seen, then pay for what was there."""

from abc import ABC, abstractmethod
from importlib import import_module
from typing import Any

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from .distributions import Marginals
from .goal import Goal

# Imported on demand, because few runs need more than one.
_HOMES = {
    "min": ("extremes", "Extremes"),
    "max": ("extremes", "Extremes"),
    "top-k": ("extremes", "Extremes"),
    "knapsack-profit": ("knapsacks", "RandomProfits"),
    "knapsack-size": ("knapsacks", "RandomSizes"),
    "completion-time": ("completion", "CompletionTime"),
    "makespan": ("makespan", "Makespan"),
    "k-median": ("medians", "Medians"),
    "mst": ("trees", "Trees"),
    "steiner": ("trees", "Trees"),
    "tsp": ("tours", "Tours"),
}


class Objective(ABC):
    """A goal together with the distributions that stand in for the boxes not probed.

    Attributes:
        fitted: All that the decisions need of the distributions. An objective built from it
            decides as this one does.
        costly: Whether it pays to decide only once for scenarios that look the same.
        linear: Whether an independent box that is not probed counts only through its mean.
    """

    costly = False
    linear = False

    def __init__(self, goal: Goal, marginals: Marginals) -> None:
        self.goal = goal
        self.fitted = self.summarise(marginals)

    def summarise(self, marginals: Marginals) -> Marginals:
        """Keep what the decisions need: by default, the means."""
        return Marginals.constant(marginals.means(self.goal.empty))

    @abstractmethod
    def decide(self, probed: Ints, seen: Floats) -> Ints:
        """Return a decision for each row of ``seen``, which has a column for each probed box."""

    @abstractmethod
    def realise(self, decisions: Ints, values: Floats) -> Floats:
        """Return what each decision costs or earns, given the values of all boxes."""

    def describe(self, decision: Ints) -> Any:
        """Return one decision in the user's names: by default, a list of boxes."""
        return [self.goal.boxes[box] for box in decision if box >= 0]

    @abstractmethod
    def steps(self, probes: int) -> float:
        """Return the rough work of one decision, in steps of about a nanosecond."""

    def exact_mean(self, probed: Ints, marginals: Marginals) -> float | None:
        """Return the mean outcome for independent boxes, if a formula gives it."""
        return None

    def outcomes(self, probed: Ints, values: Floats) -> Floats:
        """Return what probing the given boxes, and then deciding, comes to in each scenario."""
        # Large blocks have more scenarios that look the same; small ones stay in the cache.
        width = values.shape[1]
        height = 1 + 2**21 // width if self.costly else 2**13 // min(width, 16)
        blocks = (values[start : start + height] for start in range(0, len(values), height))
        return np.concatenate([self.realise(self._decisions(probed, b), b) for b in blocks])

    def gave_up(self, probed: Ints, values: Floats) -> Bools:
        """Mark the scenarios in which a place that needs a box ends with none that works."""
        return np.zeros(len(values), bool)

    def _decisions(self, probed: Ints, values: Floats) -> Ints:
        seen = np.ascontiguousarray(values[:, probed])
        if not len(probed):
            return np.repeat(self.decide(probed, seen[:1]), len(seen), axis=0)
        if not self.costly:
            return self.decide(probed, seen)
        rows = seen.view(f"V{seen[0].nbytes}").ravel()
        _, firsts, position = np.unique(rows, return_index=True, return_inverse=True)
        return self.decide(probed, seen[firsts])[position]

    def unprobed(self, probed: Ints) -> Ints:
        """Return the other boxes."""
        return np.delete(np.arange(len(self.goal.boxes)), probed)


def make_objective(goal: Goal, marginals: Marginals) -> Objective:
    """Return the objective that ``goal`` names."""
    module, name = _HOMES[goal.objective]
    objective: Objective = getattr(import_module(f".{module}", __package__), name)(goal, marginals)
    return objective


def overlaid(usual: Floats, probed: Ints, seen: Floats) -> Floats:
    """Return a row of ``usual`` for each row of ``seen``, with the probed boxes as seen."""
    believed = np.tile(usual, (len(seen), 1))
    believed[:, probed] = seen
    return believed
