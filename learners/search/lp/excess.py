"""A problem with each scenario's least cost taken off, which changes no order's rank."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.problem import Problem

_GRID = 4096  # Steps to a typical price.
_CUT = 0.381966  # Where a step begins: far from any round number, in base 10 or base 2.


def serves_none(problem: Problem) -> bool:
    """Return whether every search has an infinite total in every scenario."""
    return bool(problem.costs.min(initial=problem.give_up) == np.inf)


@dataclass(frozen=True, eq=False)
class Excess:
    """The scenarios that can be served, with costs counted from their least.

    Attributes:
        costs: At least 0, and inf for a failed probe.
        settled: The cost of the best free choice: giving up, or a box that never has a price.
        prices: One row if they are the same in all scenarios.
        mean_prices: What each probe is expected to cost.
        shares: The weights, scaled to sum to 1.
        least: The mean of what was taken off.
    """

    costs: Floats
    settled: Floats
    prices: Floats
    mean_prices: Floats
    shares: Floats
    least: float

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Take off the least costs. If nothing is served, one scenario of zeros stands in."""
        served = problem.served()
        if serves_none(served):
            served = Problem(np.zeros((1, problem.width)), problem.mean_prices[None], np.ones(1))
        least = np.minimum(served.costs.min(axis=1), served.give_up)
        costs = np.subtract(served.costs, least[:, None], order="C")
        free = costs[:, served.mean_prices == 0].min(axis=1, initial=np.inf)
        return cls(
            costs=costs,
            settled=np.minimum(served.give_up - least, free),
            prices=np.array(
                served.prices[:1] if served.prices_known else served.prices, float, order="C"
            ),
            mean_prices=served.mean_prices,
            shares=served.shares,
            least=float((served.shares * least).sum()),
        )

    @property
    def width(self) -> int:
        """The number of boxes."""
        return int(self.costs.shape[1])

    @property
    def one_price(self) -> bool:
        """Whether all probes that are not free cost the same, apart from rounding."""
        prices = self.prices[:, self.mean_prices > 0]
        return not prices.size or bool(prices.min() >= (1 - 1e-12) * prices.max())

    def on_grid(self) -> Self:
        """Measure in typical prices, and round the costs to a fine grid.

        Adding a constant to all costs changes their last bits, which would otherwise decide ties.
        """
        paid = self.mean_prices[self.mean_prices > 0]
        unit = float(np.median(paid)) if len(paid) else 1.0

        def rounded(costs: Floats) -> Floats:
            with np.errstate(over="ignore"):  # So high a cost is as good as a failure.
                return np.asarray(np.floor(costs * (_GRID / unit) + _CUT) / _GRID)

        return replace(
            self,
            costs=rounded(self.costs),
            settled=rounded(self.settled),
            prices=self.prices / unit,
            mean_prices=self.mean_prices / unit,
            least=self.least / unit,
        )
