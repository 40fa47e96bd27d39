"""A search problem as learners see it: arrays, with nothing left to interpret."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..datasets.arrays import Bools, Floats, Ints, rows_of, take_rows
from ..policies.search.basis import Basis
from ..policies.search.budget import Cap
from ..policies.search.priced_context import expected_price, unpaid_steps
from ..policies.search.timing import Timing
from .choices import choices_for
from .clusters import Clusters
from .observations import ProbeObservations
from .priced import Priced

_BUDGETS_FOR_NO_ANSWER = 10  # As in the PAR10 score of solver competitions.
_BY_SCENARIO = "weights", "context", "groups", "absent", "times", "logged_at", "latencies"


def systematic_sample(chances: Floats, rng: np.random.Generator) -> Ints:
    """Draw each position with its chance. Unlike independent draws, this cannot come up empty."""
    return np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + rng.random()), prepend=0))


@dataclass(frozen=True, eq=False)
class Problem:
    """Weighted scenarios in rows and boxes in columns.

    Attributes:
        costs: What a search is scored on. Lower is better, and inf is a failed probe.
        prices: The shape of ``costs``, possibly a broadcast view.
        weights: Positive, and not normalised.
        give_up: What a search may always settle for; inf if it may not.
        interruptible: Whether a probe can be cut off.
        context: Encoded context, row for row, with NaN for a missing value.
        basis: Which boxes may be chosen together, if several are to be.
        groups: Scenarios with equal numbers belong together, and count as one piece of evidence.
        observations: What probes show in place of the costs, if those are hidden from a search.
        cap: The budget of one search, if any. Every replay keeps to it.
        priced: A context that must be paid for. ``context`` holds none of it until then.
        absent: Where a box was not on offer. Its cost there is inf, and its price 0.
        times: When each scenario was, if searches are to share a memory.
        whole: The problem before ``served`` left scenarios out, if a memory needs those too.
        logged_at: When each scenario was, whether or not searches share a memory.
        timing: How many probes may overlap, and what waiting costs, if time plays a part.
        latencies: The shape of ``costs``, if it does and the prices are not the running times.
        allowance: If set, hedges are paced to this mean price, and so prices do not count.
    """

    costs: Floats
    prices: Floats
    weights: Floats
    give_up: float = math.inf
    interruptible: bool = False
    context: Floats | None = None
    basis: Basis | None = None
    groups: Ints | None = None
    observations: ProbeObservations | None = None
    cap: Cap | None = None
    priced: Priced | None = None
    absent: Bools | None = None
    times: Floats | None = None
    whole: "Problem | None" = None
    logged_at: Floats | None = None
    timing: Timing | None = None
    latencies: Floats | None = None
    allowance: float | None = None

    def __len__(self) -> int:
        return len(self.costs)

    @cached_property
    def shown(self) -> Floats:
        """What a search sees of the costs. Of hidden ones, that is inf for a failure and else 0."""
        if self.observations is None:
            return self.costs
        return np.where(self.observations.failed, np.inf, 0.0)

    @property
    def durations(self) -> Floats:
        """How long each probe takes: what a limit cuts off."""
        return self.prices if self.latencies is None else self.latencies

    @property
    def width(self) -> int:
        """The number of boxes."""
        return int(self.costs.shape[1])

    @property
    def k(self) -> int:
        """How many boxes a search chooses."""
        return 1 if self.basis is None else self.basis.size

    @property
    def budget(self) -> float:
        """The most that a search may pay; inf if there is no such limit."""
        return math.inf if self.cap is None else self.cap.amount

    @cached_property
    def shares(self) -> Floats:
        """The weights, scaled to sum to 1."""
        return self.weights / float(self.weights.sum())

    @cached_property
    def units(self) -> Ints:
        """Each scenario's group, numbered from 0; without groups, its own position."""
        if self.groups is None:
            return np.arange(len(self))
        return np.unique(self.groups, return_inverse=True)[1]

    @cached_property
    def clusters(self) -> Clusters:
        """The groups and moments, which an interval must allow for."""
        return Clusters.of(self.groups, self.logged_at)

    @cached_property
    def independent(self) -> float:
        """How many equal, independent scenarios these are worth."""
        return 1 / float((np.bincount(self.units, self.shares) ** 2).sum())

    @cached_property
    def mean_answers(self) -> Floats:
        """Each box's mean cost where that beats giving up; inf if it never does."""
        useful = self.costs < self.give_up
        sums, mass = self.shares @ np.where(useful, self.costs, 0), self.shares @ useful
        return np.asarray(np.divide(sums, mass, out=np.full(self.width, np.inf), where=mass > 0))

    @cached_property
    def marginals(self) -> list[tuple[Floats, Floats, Ints]]:
        """For each box: its distinct costs, rising; their chances; and which each scenario has."""
        found = (np.unique(costs, return_inverse=True) for costs in self.costs.T)
        return [(costs, np.bincount(at, self.shares).astype(float), at) for costs, at in found]

    @cached_property
    def timed_out(self) -> Bools:
        """Whether each box's longest time was a failure, and so a limit of the log's own."""
        longest = self.prices == self.prices.max(axis=0)
        return np.asarray((longest & (self.costs >= self.give_up)).any(axis=0))

    @cached_property
    def mean_prices(self) -> Floats:
        """What each probe is expected to cost before it is made."""
        if self.prices_known:
            return np.array(self.prices[0])
        return np.asarray(self.weights @ self.prices / self.weights.sum())

    @cached_property
    def offered_prices(self) -> Floats:
        """The same, among the scenarios that have the box; the median box's if none does."""
        if self.absent is None or self.absent.all():
            return self.mean_prices
        shares = self.shares @ ~self.absent
        prices = self.mean_prices / np.where(shares > 0, shares, np.nan)
        return np.asarray(np.nan_to_num(prices, nan=float(np.nanmedian(prices))))

    @cached_property
    def ceiling(self) -> float:
        """A finite stand-in for having no answer: giving up, or the worst cost and every price."""
        if math.isfinite(self.give_up):
            return self.give_up
        low, high = self.cost_range
        every = float(self.mean_prices.sum())
        if (timing := self.timing) is not None:
            longest = min(timing.deadline, self.budget if self.latencies is None else math.inf)
            longest = min(longest, float(self.durations.max(axis=0).sum()))
            waiting = (timing.time_cost + (self.latencies is None)) * longest
            every = _BUDGETS_FOR_NO_ANSWER * (every * (self.allowance is None) + waiting)
        if self.cap is None:
            return high + every
        # A budget can leave a search without an answer, which must be worse than any price.
        most = min(self.budget, float(self.prices.max(axis=0).sum()))
        return high + max(every, _BUDGETS_FOR_NO_ANSWER * (high - low + most))

    @cached_property
    def cost_range(self) -> tuple[float, float]:
        """The least and the greatest cost that beats giving up; zeros if none does."""
        low, high = self.costs.min(initial=np.inf), self.costs.max(initial=-np.inf)
        if high < self.give_up and low <= high:
            return float(low), float(high)
        useful = self.costs < self.give_up
        if not useful.any():
            return 0.0, 0.0
        return float(low), float(self.costs.max(initial=-np.inf, where=useful))

    @cached_property
    def capped(self) -> Floats:
        """The costs, cut off at the ceiling."""
        return np.minimum(self.costs, self.ceiling)

    @property
    def regrets(self) -> Floats:
        """Each capped cost less the least in its scenario."""
        return np.asarray(self.capped - self.capped.min(axis=1, keepdims=True))

    @property
    def any_answer(self) -> float:
        """The threshold that stops a search once it holds something better than giving up."""
        return math.nextafter(self.give_up, -math.inf)

    @cached_property
    def prices_known(self) -> bool:
        """Whether each box has one price in all scenarios."""
        return self.prices.strides[0] == 0 or bool((self.prices == self.prices[0]).all())

    @cached_property
    def price_rows(self) -> Floats:
        """The prices as compiled code takes them: a row for each scenario, or one for all."""
        return np.require(self.prices[:1] if self.prices_known else self.prices, None, ["C", "W"])

    def take(self, rows: Ints) -> Self:
        """Return the problem on the scenarios at the given positions."""
        arrays = {k: getattr(self, k) for k in _BY_SCENARIO if getattr(self, k) is not None}
        return replace(
            self,
            costs=rows_of(self.costs, rows),
            prices=take_rows(self.prices, rows),
            observations=self.observations and self.observations.take(rows),
            priced=self.priced and self.priced.take(rows),
            whole=None,
            **{name: values[rows] for name, values in arrays.items()},
        )

    def failing(self, where: Bools) -> Self:
        """Return the problem in which these probes fail too."""
        if not where.any():
            return self
        seen = self.observations
        seen = seen and replace(seen, failed=seen.failed | where)
        return replace(self, costs=np.where(where, np.inf, self.costs), observations=seen)

    def having(self, steps: Sequence[int], spent: float = 0.0) -> Self:
        """Return the problem of a search that has spent so much and then asked for these steps.

        Their columns are its context, and the budget is less by their mean price too.
        """
        assert self.priced is not None
        bought, cap = unpaid_steps(self.priced.steps, steps), self.cap
        if cap is not None:
            left = cap.left(spent + expected_price(self.priced.steps, bought))
            cap = replace(cap, amount=left)
        context = self.priced.shown(np.isin(np.arange(len(self.priced.steps)), bought))
        return replace(self, context=context, priced=None, cap=cap)

    def thinned(self, size: int, rng: np.random.Generator, weights: Floats | None = None) -> Self:
        """Return at most ``size`` scenarios to stand for all: the heavy, and others by lot."""
        shares = self.shares if weights is None else weights / weights.sum()
        chances = np.minimum(shares * size, 1)
        rows = systematic_sample(chances, rng)
        return replace(self.take(rows), weights=shares[rows] / chances[rows])

    def sample(self, size: int, seed: int = 0) -> Self:
        """Return the problem itself if it has at most ``size`` scenarios, and else thin it."""
        return self if len(self) <= size else self.thinned(size, np.random.default_rng(seed))

    def cheapest(self, costs: Floats) -> Floats:
        """Return the cost of the best choice in each row, if all of these costs have been seen."""
        if self.basis is None:
            return np.asarray(costs.min(axis=1, initial=self.give_up))
        return choices_for(self.basis, len(costs), self.give_up).add_all(costs).best

    def served(self) -> Self:
        """Leave out the scenarios in which every total is infinite, unless that is all of them."""
        if math.isfinite(self.give_up) or self.costs.max(initial=0) < math.inf:
            return self
        finite = np.isfinite(self.cheapest(self.costs))
        if finite.all() or not finite.any():
            return self
        return replace(
            self.take(np.flatnonzero(finite)), whole=None if self.times is None else self
        )
