"""``Mixture.walk`` for many scenarios, with the exact means over its draw."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.choices import Choices, choices_for
from ....features.problem import Problem
from ....policies.search.plans import Lagrangian, Mixture, Part, Plan
from .states import Batch

Walk = Callable[[Plan, Batch, Ints], Batch]


def worth(lagrangian: Lagrangian, costs: Floats) -> Floats:
    """Return ``Lagrangian.worth`` of each cost. An untried box stays untried."""
    lost = (costs > lagrangian.bar) | (costs == np.inf)
    return np.where(lost, np.inf, np.where(lost, 0, costs) * lagrangian.rate)


def relaxed(problem: Problem, lagrangian: Lagrangian) -> Problem:
    """Return the problem with its costs in the unit of its prices."""
    return replace(problem, costs=worth(lagrangian, problem.costs), give_up=lagrangian.give_up)


def walk_mixture(plan: Mixture, batch: Batch, rows: Ints, walk: Walk) -> None:
    """Search by the part that each row draws, and note the means over all parts.

    Where only some parts end without a cost, the mean cost is that of the others.
    """
    drawn = plan.drawn(batch.seeds[rows])
    for place, part in enumerate(plan.parts):
        _walk_part(part, batch, rows[drawn == place], walk)
    if len(plan.parts) == 1:
        return
    sums, served = np.zeros_like(batch.standing(rows)), np.zeros(len(rows))
    for part in plan.parts:
        means = _walk_part(part, Batch(batch.problem), rows, walk).expected()[:, rows]
        served += part.share * np.isfinite(means[0])
        sums += part.share * np.where(np.isfinite(means), means, 0)
    sums[0] = np.divide(sums[0], served, out=np.full(len(rows), np.inf), where=served > 0)
    batch.expect(rows, sums)


def _walk_part(part: Part, batch: Batch, rows: Ints, walk: Walk) -> Batch:
    if part.lagrangian is None:
        return walk(part.plan, batch, rows)
    seen = _LagrangianBatch(batch, part.lagrangian)
    walk(part.plan, seen, rows)
    seen.hand_back(batch, rows)
    return batch


class _LagrangianBatch(Batch):
    """The same searches, which pay and probe as before, but see converted costs."""

    def __init__(self, batch: Batch, lagrangian: Lagrangian) -> None:
        vars(self).update(vars(batch))
        self.problem = relaxed(batch.problem, lagrangian)
        self.choices = choices_for(self.problem.basis, len(self.problem), lagrangian.give_up)
        self._real, self._rows = batch.problem, np.arange(len(batch.problem))

    def fork(self, rows: Ints) -> "_LagrangianBatch":
        fork = super().fork(rows)
        fork._rows = self._rows[rows]
        return fork

    def standing(self, rows: Ints | slice) -> Floats:
        standing, choices = super().standing(rows), self._really_chosen(rows)
        standing[0], standing[3] = choices.best, choices.boxes[:, -1] < 0
        return standing

    def hand_back(self, batch: Batch, rows: Ints) -> None:
        """Let the searches choose among the real costs of what they probed."""
        for box in np.flatnonzero(self.finished[rows].any(axis=0)):
            some = rows[self.finished[rows, box]]
            batch.choices.add(some, int(box), self._real.costs[some, box])

    def _really_chosen(self, rows: Ints | slice) -> Choices:
        seen = np.where(self.finished[rows], self._real.costs[self._rows[rows]], np.inf)
        return choices_for(self._real.basis, len(seen), self._real.give_up).add_all(seen)
