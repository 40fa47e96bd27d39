"""The least value, the greatest, and the sum of the k greatest."""

import math

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...policies.select.rule import ExtremeRule
from .distributions import Marginals, fill
from .objective import Objective


class Extremes(Objective, ExtremeRule):
    """The rule on whole arrays, which needs no compiling."""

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
