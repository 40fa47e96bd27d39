"""The price, the cost and the success of a policy, scenario by scenario."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Self

import numpy as np
import pandas as pd

from ....datasets.logs.scenarios import Floats, Ints, ScenarioTable
from ....features.partial import probe_chances, shared_verdicts
from ....policies.search.mixture import Mixture
from ....policies.search.policy import Policy
from ..replay.outcomes import Outcomes, replay, unless_unjudged

# Lower is better in each, so "success" is held as the share that fails.
MEASURES = ("paid", "cost", "success")


@dataclass(frozen=True, eq=False)
class Readings:
    """Means over a policy's draws. Those of a mixture are a weighted sum of its parts'.

    Attributes:
        sums: By measure, then the least and the most that a partial log allows, then scenario.
        served: The share of draws that end with a cost. ``sums`` has none for the others.
        chances: On a partial log, how likely it was to hold all that the search needs.
    """

    sums: Floats
    served: Floats
    chances: Floats | None = None

    @classmethod
    def of(cls, policy: Policy, table: ScenarioTable) -> "Readings":
        """Replay the policy."""
        if not isinstance(policy.plan, Mixture):
            return cls._of_one(policy, table)
        parts = ((part.share, Mixture((replace(part, share=1.0),))) for part in policy.plan.parts)
        return reduce(add, (cls._of_one(replace(policy, plan=p), table) * s for s, p in parts))

    @classmethod
    def _of_one(cls, policy: Policy, table: ScenarioTable) -> Self:
        gappy = table.chances is not None or table.has_gaps
        table = shared_verdicts(table)
        tables = _extremes(policy, table) if gappy else [table]
        found = [replay(policy, each, trace=gappy and each is tables[0]) for each in tables]
        values = np.array([(each.paid, each.costs, _failures(table, each)) for each in found])
        values[np.isinf(values)] = np.nan
        ends = np.stack([np.fmin.reduce(values), np.fmax.reduce(values)], axis=1)
        chances = _chances(policy, table, found[0]) if gappy else None
        return cls(np.nan_to_num(ends), 1.0 - np.isnan(ends[1, 0]), chances)

    def __mul__(self, share: float) -> "Readings":
        return Readings(self.sums * share, self.served * share, self.chances)

    def __add__(self, other: "Readings") -> "Readings":
        return Readings(self.sums + other.sums, self.served + other.served, self._both(other))

    def __sub__(self, other: "Readings") -> "Readings":
        """Return the paired differences. Costs are compared where both have one."""
        served = np.minimum(self.served, other.served)
        ours, theirs = (np.array([each.values(m)[0] for m in MEASURES]) for each in (self, other))
        gaps = ours - theirs[:, ::-1]
        gaps[np.abs(gaps) <= 1e-12 * np.abs(ours)] = 0
        gaps[1] *= served
        return Readings(gaps, served, self._both(other))

    def _both(self, other: "Readings") -> Floats | None:
        # One draw decides all of a search's exploration.
        if self.chances is None or other.chances is None:
            return None
        return np.asarray(np.minimum(self.chances, other.chances))

    def values(self, measure: str) -> tuple[Floats, Floats]:
        """Return both ends of a measure in each scenario, and how much the scenario counts."""
        sums = self.sums[MEASURES.index(measure)]
        if measure != "cost":
            return sums, np.ones(len(self.served))
        means = np.divide(sums, self.served, out=np.zeros(sums.shape), where=self.served > 0)
        return means, self.served

    def take(self, rows: Ints) -> "Readings":
        """Return the scenarios at the given positions."""
        chances = None if self.chances is None else self.chances[rows]
        return Readings(self.sums[..., rows], self.served[rows], chances)


def _failures(table: ScenarioTable, outcomes: Outcomes) -> Floats:
    if table.hidden is None or table.hidden.graded:
        return outcomes.gave_up
    return np.maximum(outcomes.gave_up, outcomes.costs > 0)


def _extremes(policy: Policy, table: ScenarioTable) -> list[ScenarioTable]:
    """Return the log with each untried box at its best, at its worst, and failing if any does."""
    untried, answers = np.isnan(table.costs), table.costs[np.isfinite(table.costs)]
    fills = [float(answers.min()), float(answers.max())] if len(answers) else [np.inf, np.inf]
    if table.hidden is not None and not table.hidden.graded:
        fills = [0.0, table.hidden.wrong]
    elif table.cut_at is not None or (table.costs == np.inf).any():
        fills.append(np.inf)
    own = pd.Series(policy.prices, policy.boxes).reindex(table.boxes, fill_value=0.0).to_numpy()
    outlasted = 0.0 if table.cut_at is None else np.nextafter(np.nan_to_num(table.cut_at), np.inf)
    tables = []
    for place, fill in enumerate(fills):
        if (prices := table.prices) is not None:
            ends = (np.fmax if place else np.fmin).reduce(prices)
            ends = np.maximum(np.where(np.isnan(ends), own, ends), outlasted)
            prices = np.where(untried & (probe_chances(table) == 0), ends, prices)
        tables.append(replace(table, costs=np.where(untried, fill, table.costs), prices=prices))
    return tables


def _chances(policy: Policy, table: ScenarioTable, outcomes: Outcomes) -> Floats:
    cells, chances = probe_chances(table), np.ones(len(table))
    columns = pd.Index(table.boxes).get_indexer(pd.Index(policy.boxes))
    for step in outcomes.trace or ():
        if (column := columns[step.box]) >= 0:
            known = cells[step.rows, column]
            if table.cut_at is not None:
                known = np.where(table.cut_at[step.rows, column] >= step.limits, 1.0, known)
            chances[step.rows] = np.minimum(chances[step.rows], known)
    return unless_unjudged(chances, policy, table, outcomes)
