"""The methods by name, the default that builds on them all, and mixtures under a price limit."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...datasets import progress
from ...datasets.logs.scenarios import Floats
from ...features.intervals import mean_interval
from ...policies.common.errors import InputError
from ...policies.common.options import COUNT, FRACTION, SHARE, Options, option, whole
from ...policies.common.words import figure
from .annealing import anneal
from .baselines import all_at_once, followed_by_the_rest, one_at_a_time, p95_hedge, worth_asking
from .greedy import greedy
from .model import LEEWAY, Model, Queries, Sources, TableOrLog, best_of, losses
from .rewards import back_and_forth, pick_stars, profitable, series_within_deadline, within_budget
from .search import descend, exact

# For each model; "paper" means the first.
PUBLISHED = {
    "co": ("greedy", "serial"),
    "ll": ("serial",),
    "lt": ("back-and-forth", "pick-a-star", "pick-r-stars", "serial"),
    "tl": ("fptas",),
    "tt": ("fptas",),
}
METHODS = ("auto", "exact", "paper", *dict.fromkeys(sum(PUBLISHED.values(), ())))
_BEST_SERIAL = "the best schedule that asks one source at a time"
_MOST_SCENARIOS = 20_000  # The search on a longer log works on a sample.
_SHORTLIST = 400  # The most sources for which the default runs the cubic methods of lt.
_MOST_SEARCHES = 12
_ALMOST_NOTHING = 1e-9  # A multiplier at which all but the price only breaks ties.

Parts = list[tuple[float, Floats]]  # Start times, each with the share of queries that follow them.


@dataclass(frozen=True, kw_only=True)
class Planner(Options):
    """How to find a schedule, and how to test the search."""

    title = "How to plan"

    method: str = option(
        "auto",
        "auto is exact for small inputs, and improves on the published methods for large ones.",
        choices=METHODS,
        metavar="NAME",
    )
    epsilon: float = option(0.01, "The share of the best value that fptas may lose.", FRACTION)
    stars: int = option(2, "The r of pick-r-stars.", COUNT)
    test_share: float = option(
        0.25, "The share of a log that is held out to test the search; 0 for no test.", SHARE
    )
    seed: int = option(0, "Fixes the split and the local search.", whole(0))


class Timetable(NamedTuple):
    """Start times, the method that found them, and what is proved of them on this input.

    Under a limit on the price, a ``share`` of the queries may follow a dearer ``alternative``.
    """

    starts: Floats
    method: str
    guarantee: str | None = None
    alternative: Floats | None = None
    share: float = 0.0

    @property
    def parts(self) -> Parts:
        """Each schedule with its share."""
        rest = [] if self.alternative is None else [(self.share, self.alternative)]
        return [(1 - self.share, self.starts), *rest]


def solve(world: TableOrLog, goal: Model, planner: Planner) -> Timetable:
    """Find a schedule. On a log, the published methods see only each source's estimates."""
    sources = world.estimate(goal)
    if planner.method not in ("auto", "exact"):
        name = PUBLISHED[goal.model][0] if planner.method == "paper" else planner.method
        found = _published(name, sources, goal, planner)
        return found if world is sources else found._replace(guarantee=None)
    if isinstance(world, Queries):
        return _from_log(world, sources, goal, planner)
    return _from_table(sources, goal, planner)


def _published(name: str, sources: Sources, goal: Model, planner: Planner) -> Timetable:
    """Run a published method, and name its guarantee if the input meets the assumptions."""
    holds = goal.items == 1
    if name == "greedy":
        starts = greedy(sources, goal)
        claim = "at most 32 times the least cost, by a proof that the paper only sketches"
    elif name == "serial" and goal.model == "lt":
        starts, complete = series_within_deadline(sources, goal)
        claim, holds = _BEST_SERIAL, holds and complete
    elif name == "serial":
        starts = sources.in_series(worth_asking(sources, goal))
        claim = _BEST_SERIAL
    elif name == "back-and-forth":
        starts = back_and_forth(sources, goal)
        claim = "at least 1/6 of the best value, since all latencies are equal"
        holds &= len(set(sources.latencies[profitable(sources, goal)])) <= 1
    elif name == "fptas":
        starts, complete = within_budget(sources, goal, planner.epsilon)
        claim = f"at least {1 - planner.epsilon:.12g} of the best value"
        pays = goal.reward * sources.p * LEEWAY >= goal.weights[2] * sources.latencies
        holds &= bool(pays[sources.usable(goal)].all())
        holds = complete and (holds or goal.model == "tt")
    else:
        stars = 1 if name == "pick-a-star" else planner.stars
        starts = pick_stars(sources, goal, stars)
        share = f"{stars - 1}/{stars + 1}" if stars > 3 else "1/2"
        claim = f"at least {share} of the value of the best single batch"
    return Timetable(starts, name, claim if holds else None)


def _from_table(sources: Sources, goal: Model, planner: Planner) -> Timetable:
    seeds = []
    if goal.budgeted and (goal.items == 1 or goal.model == "tt"):
        starts, complete = within_budget(sources, goal, 0.0)
        if complete:
            return Timetable(starts, "exact", "optimal")
        seeds.append(starts)
    if (optimum := _optimum(sources, sources, goal, planner)) is not None:
        return Timetable(optimum, "exact", "optimal")
    seeds += _seeds(sources, goal, planner)
    rng = np.random.default_rng(planner.seed)
    found = (descend if goal.budgeted else anneal)(sources, goal, seeds, rng)
    return Timetable(best_of(sources, goal, [*seeds, found]), "local-search")


def _seeds(sources: Sources, goal: Model, planner: Planner) -> list[Floats]:
    """Return the published schedules and the baselines."""
    shortlisted = sources
    usual = Planner(epsilon=planner.epsilon)
    if goal.model == "lt":
        beyond = np.isin(np.arange(len(sources)), profitable(sources, goal)[_SHORTLIST:])
        shortlisted = replace(sources, p=np.where(beyond, 0.0, sources.p))
    seeds = [_published(name, shortlisted, goal, usual).starts for name in PUBLISHED[goal.model]]
    if goal.model == "ll":
        seeds += [greedy(sources, goal), pick_stars(sources, goal)]
    if goal.optional:
        seeds.append(sources.in_batches([]))
    return [*seeds, all_at_once(sources, goal), one_at_a_time(sources, goal)]


def _from_log(queries: Queries, sources: Sources, goal: Model, planner: Planner) -> Timetable:
    def with_the_rest(starts: Floats) -> Floats:
        """Add the other sources that are worth asking, in series from the longest wait on."""
        longest = queries.outcomes(starts, goal)[:, 2].max()
        return starts if goal.budgeted else followed_by_the_rest(sources, goal, starts, longest)

    rng = np.random.default_rng(planner.seed)
    merged = queries.merged()
    if (optimum := _optimum(merged, sources, goal, planner)) is not None:
        found = Timetable(optimum, "exact", "optimal on the logged scenarios")
    else:
        seeds = [_from_table(sources, goal, planner).starts, *_seeds(sources, goal, planner)]
        hedge = p95_hedge(queries, goal)
        seeds.append(hedge if goal.optional else with_the_rest(hedge))
        improved = descend(merged.sampled(_MOST_SCENARIOS, rng), goal, seeds, rng)
        found = Timetable(best_of(queries, goal, [*seeds, improved]), "local-search")
    # The sources that no scenario reaches wait in reserve, for a day worse than any in the log.
    # The log cannot tell one such arrangement from another, so the estimates decide.
    needed = np.where(queries.asked(found.starts, goal) > 0, found.starts, np.inf)
    arrangements = np.array([with_the_rest(needed), needed, found.starts])
    loss = losses(queries, goal, arrangements)
    return found._replace(starts=arrangements[np.argmax(loss <= loss[-1])])


def _optimum(world: TableOrLog, sources: Sources, goal: Model, planner: Planner) -> Floats | None:
    if (found := exact(world, goal, sources.usable(goal))) is None and planner.method == "exact":
        raise InputError(
            "There are too many schedules to try them all. Give fewer sources, or use "
            "--method auto, which turns to local search."
        )
    return found


class _Corner(NamedTuple):
    """A schedule on the convex hull of price against the ``rest`` of the loss."""

    solution: Timetable
    price: float
    rest: float


def plan(world: TableOrLog, goal: Model, planner: Planner) -> Timetable:
    """Solve the model, keeping the expected price within ``goal.max_price``.

    Price against waiting is often not convex: a late second request buys little, and an early one
    is nearly always paid for. Then it is better to hedge early on a few queries than late on all.

    Scaling down reward and time cost together finds the corners of the convex hull of price
    against the rest of the loss, and the two corners around the limit are mixed. On a table, if
    each search is exact and the walk ends, no random choice among schedules does better.
    """
    world = world.with_ends(goal)

    def corner(scale: float) -> _Corner:
        scaled = replace(goal, reward=goal.reward * scale, time_cost=goal.time_cost * scale)
        solution = solve(world, scaled, planner)
        figures = world.figures(solution.starts[None], goal)[0]
        return _Corner(solution, float(figures[1]), float(goal.loss(figures) - figures[1]))

    dear = corner(1.0)
    if dear.price <= goal.max_price * LEEWAY:
        return dear.solution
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
            found = corner((dear.price - cheap.price) / (cheap.rest - dear.rest))  # Where they tie.
            if not _beats_mixing(world, goal, found, cheap, dear):
                break
            cheap, dear = (found, dear) if found.price <= goal.max_price else (cheap, found)
            advance()
    usual = cheap.solution._replace(guarantee=None)
    share = (goal.max_price - cheap.price) / (dear.price - cheap.price)
    if share <= 0 or cheap.rest + cheap.price <= dear.rest + dear.price:
        return usual
    return usual._replace(alternative=dear.solution.starts, share=share)


def _beats_mixing(
    world: TableOrLog, goal: Model, found: _Corner, cheap: _Corner, dear: _Corner
) -> bool:
    """Whether ``found`` is better than the mix of the other two that has the same price.

    On a log the gain must stand out from noise, or the walk ends in schedules fitted to a few
    slow scenarios.
    """
    if not cheap.price < found.price < dear.price:
        return False
    share = (found.price - cheap.price) / (dear.price - cheap.price)
    if (1 - share) * cheap.rest + share * dear.rest - found.rest <= 1e-6 * (cheap.rest - dear.rest):
        return False
    if not isinstance(world, Queries):
        return True
    outcomes = [world.outcomes(corner.solution.starts, goal) for corner in (cheap, dear, found)]
    # Where the two tie, a unit of price is worth so much of the rest.
    rate = (cheap.rest - dear.rest) / (dear.price - cheap.price)
    totals = np.array([goal.loss(each * [1, rate, 1]) for each in outcomes])
    return mean_interval([1 - share, share, -1] @ totals, world.weights).low > 0
