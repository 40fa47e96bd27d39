"""A log's world: latencies vary and failures come together, as they did in the scenarios."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...features.compiled import compiled
from .goal import LEEWAY, Goal
from .sources import Sources


@dataclass(frozen=True, eq=False)
class Trials:
    """One row a scenario and one column a source, but for ``weights`` and ``ceilings``.

    ``durations`` run to the answer, or to the moment when the failure is known. An answer that
    comes after the deadline is a failure, and nobody waits past the deadline.
    """

    durations: Floats
    answered: Bools
    prices: Floats
    weights: Floats
    ceilings: Floats

    @classmethod
    def of(cls, durations: Floats, answered: Bools, prices: Floats, weights: Floats) -> Self:
        """Build a log in which a budget counts the most that each source has charged."""
        # Copies in one layout, so that the replay is compiled only once.
        prices = np.array(prices, dtype=float, order="C")
        return cls(
            np.array(durations, dtype=float, order="C"),
            np.array(answered, dtype=bool, order="C"),
            prices,
            np.array(weights, dtype=float),
            prices.max(axis=0),
        )

    def __len__(self) -> int:
        return int(self.durations.shape[1])

    @cached_property
    def shares(self) -> Floats:
        """The weights, summing to 1."""
        return self.weights / float(self.weights.sum())

    def take(self, rows: Ints) -> Self:
        """Return the given scenarios."""
        return self.of(
            self.durations[rows], self.answered[rows], self.prices[rows], self.weights[rows]
        )

    def merged(self) -> Self:
        """Return the same distribution with equal scenarios as one."""
        cells = np.hstack([np.where(self.answered, self.durations, -self.durations), self.prices])
        rows = np.ascontiguousarray(cells).view(f"V{cells.itemsize * cells.shape[1]}").ravel()
        _, firsts, labels = np.unique(rows, return_index=True, return_inverse=True)
        return replace(self.take(firsts), weights=np.bincount(labels, self.weights).astype(float))

    def sampled(self, size: int, rng: np.random.Generator) -> Self:
        """Return at most ``size`` scenarios, drawn by weight, under the same ceilings."""
        if len(self.weights) <= size:
            return self
        drawn = rng.choice(len(self.weights), size, p=self.shares)
        rows, counts = np.unique(drawn, return_counts=True)
        return replace(self.take(rows), weights=counts.astype(float), ceilings=self.ceilings)

    def estimate(self, goal: Goal) -> Sources:
        """Return each source's mean price, and the share and mean latency of its timely answers."""
        timely = self.answered & (self.durations <= goal.deadline * LEEWAY)
        counted = timely | ~timely.any(axis=0)  # A source that never answers still takes time.
        latencies = (self.shares @ (self.durations * counted)) / (self.shares @ counted)
        p = np.where(timely.all(axis=0), 1.0, np.minimum(self.shares @ timely, 1.0))
        return Sources(latencies, self.shares @ self.prices, p, self.ceilings)

    def on_time(self, schedules: Floats, goal: Goal) -> Bools:
        """Say of each start whether it comes before the deadline."""
        return schedules < goal.deadline

    def answer_delays(self, source: int) -> Floats:
        """Return the times after its start at which a source may answer."""
        return np.unique(self.durations[self.answered[:, source], source])

    def outcomes(self, starts: Floats, goal: Goal) -> Floats:
        """Return (answered, price, wait) for each scenario."""
        return self._replay(starts[None], goal)[1]

    def mean(self, outcomes: Floats) -> Floats:
        """Return the (chance, price, wait) that the outcomes of the scenarios add up to."""
        return np.asarray(np.average(outcomes, axis=0, weights=self.weights))

    def figures(self, schedules: Floats, goal: Goal) -> Floats:
        """Return the mean (chance, price, wait) of each row of start times."""
        return self._replay(schedules, goal)[0]

    def asked(self, starts: Floats, goal: Goal) -> Floats:
        """Return the share of scenarios in which each source is started."""
        waits = self.outcomes(starts, goal)[:, 2]
        return np.array([self.shares[waits > start * LEEWAY].sum() for start in starts])

    def _replay(self, schedules: Floats, goal: Goal) -> tuple[Floats, Floats]:
        means, last = np.empty((len(schedules), 3)), np.empty((len(self.weights), 3))
        log = self.durations, self.answered, self.prices, self.shares
        _replay(schedules, np.argsort(schedules, axis=1), *log, goal.deadline, means, last)
        means[:, 0] = np.minimum(means[:, 0], 1.0)  # The shares may sum to a hair above 1.
        return means, last


@compiled
def _replay(
    schedules: Floats,
    orders: Ints,
    durations: Floats,
    answered: Bools,
    prices: Floats,
    shares: Floats,
    deadline: float,
    means: Floats,
    outcomes: Floats,
) -> None:
    """Fill in each schedule's ``means``, and the ``outcomes`` of the last schedule."""
    for row in range(len(schedules)):
        starts, order = schedules[row], orders[row]
        chance = price = wait = 0.0
        for s in range(len(shares)):
            answer, end, paid = np.inf, 0.0, 0.0
            for i in order:
                if answer <= starts[i] * LEEWAY:  # Also true of a source that is left out.
                    break
                paid += prices[s, i]
                finish = starts[i] + durations[s, i]
                end = max(end, finish)
                answer = min(answer, finish if answered[s, i] else np.inf)
            served = 1.0 if answer <= end and answer <= deadline * LEEWAY else 0.0
            waited = min(answer, end, deadline)
            chance += shares[s] * served
            price += shares[s] * paid
            wait += shares[s] * waited
            if row == len(schedules) - 1:
                outcomes[s, 0], outcomes[s, 1], outcomes[s, 2] = served, paid, waited
        means[row, 0], means[row, 1], means[row, 2] = chance, price, wait
