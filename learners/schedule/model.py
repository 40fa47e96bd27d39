"""The objective of a schedule, and its value on a table of sources or on a log of queries."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...features.compiled import compiled

# Times and sums that differ by less than this factor are equal, so that 0.1 + 0.2 is 0.3.
LEEWAY = 1 + 1e-12


@dataclass(frozen=True)
class Model:
    """One of the paper's five models, with its settings. A limit that it lacks is infinite."""

    model: str
    reward: float = 1.0
    time_cost: float = 1.0
    deadline: float = math.inf
    budget: float = math.inf
    items: int = 1
    max_price: float = math.inf  # On the expected price, where the budget is on the worst case.
    timeout: float = math.inf

    @property
    def optional(self) -> bool:
        """Whether a source may be left out."""
        return self.model != "co"

    @property
    def budgeted(self) -> bool:
        """Whether prices only count against a budget. Then nothing is gained by a late start."""
        return self.model in ("tl", "tt")

    @property
    def weights(self) -> tuple[float, float, float]:
        """What the objective pays for an answer, and charges for a unit of price and of waiting."""
        return (
            self.reward if self.optional else 0.0,
            0.0 if self.budgeted else 1.0,
            0.0 if self.model in ("lt", "tt") else self.time_cost,
        )

    def loss(self, figures: Floats) -> Floats:
        """Turn rows of (chance, price, wait) into numbers of which less is better."""
        reward, per_price, per_wait = self.weights
        return np.asarray(figures @ [-reward, per_price, per_wait])

    def objective(self, figures: Floats) -> Floats:
        """Return the model's own objective: a cost in co, and a value in the others."""
        loss, noise = self.loss(figures), (LEEWAY - 1) * (figures @ self.weights)
        return np.where(np.abs(loss) <= noise, 0.0, -loss if self.optional else loss)


@dataclass(frozen=True, eq=False)
class Sources:
    """The paper's model: each source has one latency and one price, and fails independently.

    ``ceilings`` are the most that each may charge, which a budget counts.
    """

    latencies: Floats
    prices: Floats
    p: Floats
    ceilings: Floats

    def __len__(self) -> int:
        return len(self.p)

    @cached_property
    @np.errstate(divide="ignore")
    def strengths(self) -> Floats:
        """-ln(1 - p), which adds up over sources."""
        return -np.log1p(-self.p)

    @np.errstate(all="ignore")
    def per_success(self, amounts: Floats) -> Floats:
        """Divide by p. A source that never answers gets inf, even if it is free."""
        return np.where(self.p > 0, amounts / self.p, np.inf)

    def cut_off(self, timeout: float) -> Self:
        """Return the sources as they are if a query that takes longer has failed."""
        p = self.p * (self.latencies <= timeout)
        return replace(self, latencies=np.minimum(self.latencies, timeout), p=p)

    def estimate(self, goal: Model) -> Self:
        """Return the sources themselves, where a log would give estimates of them."""
        return self

    with_ends = estimate  # A table has no query of unknown length.

    def usable(self, goal: Model) -> Ints:
        """Return the sources that could have a place in a best schedule."""
        fits = (self.latencies <= goal.deadline * LEEWAY) & (self.ceilings <= goal.budget * LEEWAY)
        return np.flatnonzero(fits & ((self.p > 0) | (not goal.optional)))

    def in_batches(self, batches: Iterable[Sequence[int] | Ints]) -> Floats:
        """Return the schedule that starts each batch when the one before it has ended."""
        starts, now = np.full(len(self), np.inf), 0.0
        for batch in batches:
            starts[batch] = now
            now += self.latencies[batch].max(initial=0.0)
        return starts

    def in_series(self, order: Ints) -> Floats:
        """Return the schedule that asks the given sources one after another."""
        starts = np.full(len(self), np.inf)
        starts[order] = np.cumsum(np.append(0.0, self.latencies[order]))[:-1]
        return starts

    def on_time(self, schedules: Floats, goal: Model) -> Bools:
        """Say of each start whether its query ends by the deadline."""
        return schedules + self.latencies <= goal.deadline * LEEWAY

    def answer_delays(self, source: int) -> Floats:
        """Return the times after its start at which a source may answer."""
        return self.latencies[source : source + 1]

    def figures(self, schedules: Floats, goal: Model) -> Floats:
        """Return the exact (chance, price, wait) of each row of start times, in O(n log n).

        The whole price is due at the start, unless an answer has come by then. Waiting lasts
        until the last missing item arrives, or else until the last query ends.
        """
        events, times, strength = self._events(schedules)
        missing = _missing(strength, goal.items)
        due = np.hstack([np.zeros_like(schedules), np.isfinite(schedules) * self.prices])
        price = (np.take_along_axis(due, events, axis=1) * missing).sum(axis=1)
        wait = times[:, 0] + (np.diff(times, axis=1) * missing[:, :-1]).sum(axis=1)
        return np.column_stack([(-np.expm1(-strength[:, -1])) ** goal.items, price, wait])

    def outcomes(self, starts: Floats, goal: Model) -> Floats:
        """Return one schedule's figures as a single row. The deadline cuts off any late query."""
        late = np.isfinite(starts) & ~self.on_time(starts, goal)
        latencies = self.latencies.copy()
        latencies[late] = goal.deadline - starts[late]
        return replace(self, latencies=latencies, p=self.p * ~late).figures(starts[None], goal)

    def in_turn(self, order: Ints, goal: Model) -> Floats:
        """Return that row for asking each source when the last has failed."""
        return self.figures(self.in_series(order)[None], goal)

    def mean(self, outcomes: Floats) -> Floats:
        """Return the figures in such a row."""
        return outcomes.ravel()

    def asked(self, starts: Floats, goal: Model) -> Floats:
        """Return the chance that each source is started."""
        events, _, strength = self._events(starts[None])
        missing = _missing(strength[0], goal.items)[np.argsort(events[0])]
        return np.where(np.isfinite(starts), missing[len(self) :], 0.0)

    def _events(self, schedules: Floats) -> tuple[Ints, Floats, Floats]:
        """Sort ends (0 to n - 1) and starts (n to 2n - 1), and sum the strength that has ended."""
        used = np.isfinite(schedules)
        starts = np.where(used, schedules, 0.0)
        # A start moves a hair later, so that an answer at the same moment comes first.
        nudged = np.minimum(starts * LEEWAY, starts + self.latencies / 2)
        times = np.hstack([starts + used * self.latencies, nudged])
        events = np.argsort(times, axis=1, kind="stable")
        gains = np.hstack([np.where(used, self.strengths, 0.0), np.zeros_like(starts)])
        strength = np.take_along_axis(gains, events, axis=1).cumsum(axis=1)
        return events, np.take_along_axis(times, events, axis=1), strength


def in_order(starts: Floats) -> Ints:
    """Return the sources that a schedule asks, earliest first."""
    return np.argsort(starts, kind="stable")[: np.isfinite(starts).sum()]


@np.errstate(divide="ignore")
def _missing(strength: Floats, items: int) -> Floats:
    """Return the chance that sources of this total strength leave at least one item missing."""
    failure = np.exp(-strength)
    return failure if items == 1 else np.asarray(-np.expm1(items * np.log1p(-failure)))


@dataclass(frozen=True, eq=False)
class Queries:
    """A log of queries, in which latencies vary and sources may fail together.

    Arrays have a row for each scenario and a column for each source, but for ``weights`` and
    ``ceilings``. ``durations`` run to the answer, or to the moment when the failure is known,
    and are inf if it never is. A late answer is a failure, and nobody waits past the deadline.
    """

    durations: Floats
    answered: Bools
    prices: Floats
    weights: Floats
    ceilings: Floats

    @classmethod
    def of(cls, durations: Floats, answered: Bools, prices: Floats, weights: Floats) -> Self:
        """Build a log in which a budget counts the most that each source has charged."""
        # One layout, so that the replay is compiled only once.
        floats = partial(np.array, dtype=float, order="C")
        cells = floats(durations), np.array(answered, bool, order="C"), floats(prices)
        return cls(*cells, floats(weights), cells[2].max(axis=0))

    def __len__(self) -> int:
        return int(self.durations.shape[1])

    @cached_property
    def shares(self) -> Floats:
        """The weights, summing to 1."""
        return self.weights / float(self.weights.sum())

    def take(self, rows: Ints) -> Self:
        """Return the given scenarios."""
        durations, answered = self.durations[rows], self.answered[rows]
        return self.of(durations, answered, self.prices[rows], self.weights[rows])

    def cut_off(self, timeout: float) -> Self:
        """Return the log as it is if a query that takes longer has failed."""
        answered = self.answered & (self.durations <= timeout)
        return replace(self, durations=np.minimum(self.durations, timeout), answered=answered)

    def with_ends(self, goal: Model) -> Self:
        """Return a log to search on, where no failure outlasts the slowest query and the deadline.

        With no deadline that is a guess, so a figure that is reported must not come from it.
        """
        slowest = self.durations.max(where=np.isfinite(self.durations), initial=0) or 1.0
        return self.cut_off(slowest if goal.deadline == math.inf else max(slowest, goal.deadline))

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

    def estimate(self, goal: Model) -> Sources:
        """Return each source's mean price, and the share and mean latency of its timely answers."""
        durations = self.with_ends(goal).durations
        timely = self.answered & (durations <= goal.deadline * LEEWAY)
        counted = timely | ~timely.any(axis=0)  # A source that never answers still takes time.
        latencies = (self.shares @ (durations * counted)) / (self.shares @ counted)
        p = np.where(timely.all(axis=0), 1.0, np.minimum(self.shares @ timely, 1.0))
        return Sources(latencies, self.shares @ self.prices, p, self.ceilings)

    def on_time(self, schedules: Floats, goal: Model) -> Bools:
        """Say of each start whether it comes before the deadline."""
        return schedules < goal.deadline

    def answer_delays(self, source: int) -> Floats:
        """Return the times after its start at which a source may answer."""
        return np.unique(self.durations[self.answered[:, source], source])

    def outcomes(self, starts: Floats, goal: Model) -> Floats:
        """Return (answered, price, wait) for each scenario."""
        return self._replay(starts[None], goal)[1]

    def in_turn(self, order: Ints, goal: Model) -> Floats:
        """Return the same if each source starts when the last fails, which no timetable can do."""
        served, price, wait = np.zeros((3, len(self.weights)))
        for i in order:
            asking = (served == 0) & (wait * LEEWAY <= goal.deadline)
            price += asking * self.prices[:, i]
            wait += np.where(asking, self.durations[:, i], 0)
            served += asking & self.answered[:, i] & (wait <= goal.deadline * LEEWAY)
        return np.column_stack([served, price, np.minimum(wait, goal.deadline)])

    def mean(self, outcomes: Floats) -> Floats:
        """Return the (chance, price, wait) that the outcomes of the scenarios add up to."""
        return np.asarray(np.average(outcomes, axis=0, weights=self.weights))

    def figures(self, schedules: Floats, goal: Model) -> Floats:
        """Return the mean (chance, price, wait) of each row of start times."""
        return self._replay(schedules, goal)[0]

    def asked(self, starts: Floats, goal: Model) -> Floats:
        """Return the share of scenarios in which each source is started."""
        waits = self.outcomes(starts, goal)[:, 2]
        return np.array([self.shares[waits > start * LEEWAY].sum() for start in starts])

    def _replay(self, schedules: Floats, goal: Model) -> tuple[Floats, Floats]:
        log = self.durations, self.answered, self.prices, self.shares
        return _replay(schedules, np.argsort(schedules, axis=1), *log, goal.deadline)


@compiled
def _replay(
    schedules: Floats,
    orders: Ints,
    durations: Floats,
    answered: Bools,
    prices: Floats,
    shares: Floats,
    deadline: float,
) -> tuple[Floats, Floats]:
    """Return each schedule's mean (chance, price, wait), and the last one's in each scenario."""
    means, outcomes = np.empty((len(schedules), 3)), np.empty((len(shares), 3))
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
            served = 1.0 if answer < np.inf and answer <= deadline * LEEWAY else 0.0
            waited = min(answer, end, deadline)
            chance += shares[s] * served
            price += shares[s] * paid
            wait += shares[s] * waited
            if row == len(schedules) - 1:
                outcomes[s, 0], outcomes[s, 1], outcomes[s, 2] = served, paid, waited
        # The shares may sum to a hair above 1.
        means[row, 0], means[row, 1], means[row, 2] = min(chance, 1.0), price, wait
    return means, outcomes


TableOrLog = Sources | Queries
_CELLS_AT_ONCE = 1 << 16


def losses(world: TableOrLog, goal: Model, schedules: Floats) -> Floats:
    """Return the loss of each row of start times, or inf where it breaks the model's rules."""
    used = np.isfinite(schedules)
    allowed = np.where(used, world.on_time(schedules, goal), goal.optional).all(axis=1)
    rows = np.flatnonzero(allowed & (used @ world.ceilings <= goal.budget * LEEWAY))
    result = np.full(len(schedules), np.inf)
    step = max(1, _CELLS_AT_ONCE // len(world))
    for first in range(0, len(rows), step):
        chunk = rows[first : first + step]
        result[chunk] = goal.loss(world.figures(schedules[chunk], goal))
    return result


def best_of(world: TableOrLog, goal: Model, candidates: Floats | Sequence[Floats]) -> Floats:
    """Return the best schedule. Ties go to fewer sources, then a lower price, then less waiting."""
    schedules = np.asarray(candidates)
    loss = losses(world, goal, schedules)
    tied = schedules[loss <= loss.min() + 1e-15 * abs(loss.min())]
    sizes = np.isfinite(tied).sum(axis=1)
    tied = tied[sizes == sizes.min()]
    _, price, wait = world.figures(tied, goal).T
    return np.asarray(tied[np.lexsort((wait, price))[0]])
