"""Local search over a hedge's order of boxes and its delays, on a simulated clock."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.compiled import compiled
from ....features.problem import Problem
from ..ties import coarse, first_least

_SHARES = 0.98, 0.95, 0.92, 0.88, 0.82, 0.75, 0.65, 0.5, 0.3, 0.1  # Quantiles, as delays.
_PATIENCE = 0.25, 0.5, 1.0, 2.0  # The cost of a wait at which to give up, as a share of doing so.
_ROWS, _MOST_COPIES, _JITTER = 2000, 8, 0.15
_PRIOR = 15  # Scenarios' worth of belief that boxes are slow independently.
_CLEAR = 1.5  # Standard errors, by which a change must gain.
_SWEEPS, _HALVINGS, _RIVALS = 3, 5, 4


class Delayed(NamedTuple):
    """A hedge with no memory.

    Attributes:
        delays: By box, how long its probe runs before one more may start beside it.
        limit: When the first probe is cut off to make room. It runs again if all others fail.
        end: When the search gives up.
    """

    order: tuple[int, ...]
    delays: Floats
    limit: float = math.inf
    end: float = math.inf


class Tuner:
    """Plays hedges on jittered copies of the scenarios, and on one whose columns are shuffled."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        assert problem.timing is not None
        self._problem, self._timing = problem, problem.timing
        copies, prior = min(_ROWS // len(problem) + 1, _MOST_COPIES), _PRIOR / problem.independent
        rows = np.tile(np.indices(problem.costs.shape)[0], (copies + 1, 1, 1))
        rows[-1] = rng.permuted(rows[-1], axis=0)
        cells = rows, np.arange(problem.width)
        times = problem.durations[cells] * rng.lognormal(0, _JITTER, rows.shape)
        answers = np.where(problem.costs[cells] < problem.give_up, times, np.inf)
        weights = np.append(np.full(copies, 1 / copies), prior) / (1 + prior)
        self._copies = times, answers, problem.prices[cells], weights
        longest, usual = 2 * problem.durations.max(axis=0), np.quantile(times, _SHARES, (0, 1))
        self._delays = np.vstack([longest, usual, np.zeros(problem.width)])
        quick, slow = np.quantile(answers, [0.1, 0.99], (0, 1), method="lower")
        ranked = np.argsort([quick, np.minimum(quick, longest) * problem.offered_prices, slow])
        self._promising = ranked[:, :_RIVALS].ravel().tolist()

    def played(self, hedge: Delayed) -> Floats:
        """Return each scenario's price, wait, and chance of no answer."""
        steps = np.array(hedge.order + hedge.order[: math.isfinite(hedge.limit)], np.int64)
        slots, end = min(self._timing.parallel, len(steps)), min(self._timing.deadline, hedge.end)
        return _played(
            *self._copies, steps, hedge.delays, hedge.limit, slots, end, self._problem.budget
        )

    def totals(self, hedge: Delayed, price: float, most: float = math.inf) -> Floats:
        """Return each scenario's total above the cost of an answer, with prices times ``price``.

        A mean price above ``most`` counts as having no answer.
        """
        problem, (paid, waits, unanswered) = self._problem, self.played(hedge)
        unanswered += paid @ problem.shares > most
        stake = problem.ceiling - problem.cost_range[0]
        return np.asarray(price * paid + self._timing.time_cost * waits + stake * unanswered)

    def tuned(self, hedge: Delayed, may_cut: bool) -> Delayed:
        """Return the best hedge found from this one; under pacing, of those within the price."""
        shares, most = self._problem.shares, self._problem.allowance
        if most is None:
            return self._improved(hedge, partial(self.totals, price=1.0), may_cut)
        # A Lagrange multiplier on the price, by bisection. Then what is left of it is spent.
        rate, found = self._timing.time_cost / most, [hedge]
        low, high = rate * self._delays[-2].min() / 30, rate * self._delays[0].max()
        for _ in range(_HALVINGS):
            price = math.sqrt(max(low, 1e-6 * high) * high)
            found.append(self._improved(hedge, partial(self.totals, price=price)))
            is_within = self.played(found[-1])[0] @ shares <= most
            low, high = (low, price) if is_within else (price, high)
        within = partial(self.totals, price=0.0, most=most)
        return self._improved(found[first_least([within(each) @ shares for each in found])], within)

    def _improved(
        self, hedge: Delayed, score: Callable[[Delayed], Floats], may_cut: bool = False
    ) -> Delayed:
        """At each place in the order in turn, make the change that gains most beyond noise."""
        shares, totals = self._problem.shares, score(hedge)
        for _ in range(_SWEEPS):
            before = hedge
            for place in range(min(self._timing.parallel + 1, len(hedge.order))):
                rivals = [hedge, *self._changes(hedge, place, may_cut)]
                losses = np.array([*map(score, rivals)]) - totals
                means = losses @ shares
                variances = (losses - means[:, None]) ** 2 @ shares / self._problem.independent
                best = first_least(coarse(totals @ shares + means + _CLEAR * variances**0.5, 20))
                hedge, totals = rivals[best], totals + losses[best]
            if hedge is before:
                break
        return hedge

    def _changes(self, hedge: Delayed, place: int, may_cut: bool) -> Iterator[Delayed]:
        """Yield the hedges with another box or delay at a place, or other delays from there on."""
        head, rest = hedge.order[:place], hedge.order[place:]
        for box in dict.fromkeys([*rest[: 2 * _RIVALS], *self._promising]):
            order = (*head, box, *(other for other in rest if other != box))
            for delay in () if box in head else self._delays[:, box]:
                delays = hedge.delays.copy()
                delays[box] = delay
                yield Delayed(order, delays, hedge.limit if head else math.inf, hedge.end)
        for own in self._delays:
            delays = hedge.delays.copy()
            delays[[*rest]] = own[[*rest]]
            yield hedge._replace(delays=delays)
        if not place and self._timing.time_cost:
            stake = self._problem.give_up - self._problem.cost_range[0]
            yield from (hedge._replace(end=stake / self._timing.time_cost * x) for x in _PATIENCE)
        if place == self._timing.parallel:
            limits = 2 * self._delays[1:-1, head[0]] if may_cut else ()
            yield from (hedge._replace(limit=float(limit)) for limit in limits)
            if self._problem.give_up < math.inf:  # Where so many have failed, all others may too.
                yield hedge._replace(order=(*head, rest[0]))


@compiled
def _played(
    times: Floats,
    answers: Floats,
    prices: Floats,
    weights: Floats,
    steps: Ints,
    delays: Floats,
    limit: float,
    slots: int,
    deadline: float,
    budget: float,
) -> Floats:
    """Start each step once there is room, and all before it have failed or run for their delays."""
    found, free = np.zeros((3, times.shape[1])), np.empty(slots)
    for copy, weight in enumerate(weights):
        for row in range(times.shape[1]):
            answered, due, paid, last = np.inf, 0.0, 0.0, 0.0
            for turn, box in enumerate(steps):
                slot = turn if turn < slots else free.argmin()
                start, cell = due if turn < slots else max(due, free[slot]), (copy, row, box)
                if start >= min(answered, deadline) or paid + prices[cell] > budget:
                    break
                ran = times[cell] if turn else min(times[cell], limit)
                if answers[cell] <= ran:
                    answered = min(answered, start + ran)
                paid, free[slot] = paid + prices[cell], start + ran
                due, last = max(due, start + min(ran, delays[box])), max(last, start + ran)
            found[0, row] += weight * paid
            found[1, row] += weight * min(answered, last, deadline)
            found[2, row] += weight * (answered > deadline or answered == np.inf)
    return found
