"""The best that can be had for a given expected price: a random choice between two schedules.

Price against waiting is often not convex: a late second request buys little, and an early one is
nearly always paid for. Then it is better to hedge early on a few queries than late on all.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...datasets import progress
from ...datasets.logs.scenarios import Floats
from ...features.intervals import mean_interval
from ...policies.common.errors import InputError
from ...policies.common.words import figure
from .goal import LEEWAY, Goal
from .methods import Method, Solution, solve
from .scoring import World
from .trials import Trials

_MOST_SEARCHES = 12
_ALMOST_NOTHING = 1e-9  # An eagerness at which all but the price only breaks ties.

Parts = list[tuple[float, Floats]]  # Start times, each with the share of queries that follow them.


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule, and a dearer one to follow in its place for a ``share`` of the queries."""

    usual: Solution
    alternative: Floats | None = None
    share: float = 0.0

    @property
    def parts(self) -> Parts:
        """Each schedule with its share."""
        rest = [] if self.alternative is None else [(self.share, self.alternative)]
        return [(1 - self.share, self.usual.starts), *rest]


@dataclass(frozen=True, eq=False)
class _Corner:
    solution: Solution
    price: float
    rest: float  # The loss without the price.


def plan(world: World, goal: Goal, method: Method) -> Plan:
    """Solve the model, keeping the expected price within ``goal.max_price``.

    Scaling down reward and time cost together finds the corners of the convex hull of price
    against the rest of the loss, and the two corners around the limit are mixed. On a table, if
    each search is exact and the walk ends, no random choice among schedules does better.
    """

    def corner(eagerness: float) -> _Corner:
        solution = solve(world, _scaled(goal, eagerness), method)
        figures = world.figures(solution.starts[None], goal)[0]
        return _Corner(solution, float(figures[1]), float(goal.loss(figures) - figures[1]))

    dear = corner(1.0)
    if dear.price <= goal.max_price * LEEWAY:
        return Plan(dear.solution)
    cheap = corner(_ALMOST_NOTHING)
    if cheap.price > goal.max_price * LEEWAY:
        raise InputError(
            f"The cheapest schedule found has an expected price of {figure(cheap.price, 6)}. "
            "Raise --max-price, or use model ll, which may leave sources out."
        )
    with progress.task("Meeting the price limit") as advance:
        for _ in range(_MOST_SEARCHES):
            if cheap.rest <= dear.rest:
                break
            level = (dear.price - cheap.price) / (cheap.rest - dear.rest)  # The two tie here.
            found = corner(level)
            if not _beats_mixing(world, _scaled(goal, level), found, cheap, dear):
                break
            cheap, dear = (found, dear) if found.price <= goal.max_price else (cheap, found)
            advance()
    usual = replace(cheap.solution, guarantee=None)
    share = (goal.max_price - cheap.price) / (dear.price - cheap.price)
    if share <= 0 or cheap.rest + cheap.price <= dear.rest + dear.price:
        return Plan(usual)
    return Plan(usual, dear.solution.starts, share)


def _scaled(goal: Goal, eagerness: float) -> Goal:
    return replace(goal, reward=goal.reward * eagerness, time_cost=goal.time_cost * eagerness)


def _beats_mixing(world: World, goal: Goal, found: _Corner, cheap: _Corner, dear: _Corner) -> bool:
    """Whether ``found`` is better than the mix of the other two that has the same price.

    On a log the gain must stand out from noise, or the walk ends in schedules fitted to a few
    slow scenarios.
    """
    if not cheap.price < found.price < dear.price:
        return False
    share = (found.price - cheap.price) / (dear.price - cheap.price)
    schedules = np.array([corner.solution.starts for corner in (cheap, dear, found)])
    contrast = np.array([1 - share, share, -1])
    if contrast @ goal.loss(world.figures(schedules, goal)) <= 1e-6 * (dear.price - cheap.price):
        return False
    if not isinstance(world, Trials):
        return True
    gains = contrast @ np.array([goal.loss(world.outcomes(starts, goal)) for starts in schedules])
    return mean_interval(gains, world.weights).low > 0
