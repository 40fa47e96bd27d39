"""The methods by name, and the default that builds on them all."""

from dataclasses import dataclass, replace

import numpy as np

from ...datasets.logs.scenarios import Floats
from ...policies.common.errors import InputError
from .annealing import anneal, sliding_windows
from .baselines import (
    all_at_once,
    followed_by_the_rest,
    hedge_at_95th_percentile,
    one_at_a_time,
    worth_asking,
)
from .descent import descend
from .exact import exact
from .goal import LEEWAY, Goal
from .greedy import greedy
from .knapsack import series_within_deadline, within_budget
from .scoring import World, best_of, losses
from .sources import Sources
from .stars import back_and_forth, pick_stars, profitable
from .trials import Trials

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


@dataclass(frozen=True)
class Method:
    """How to find a schedule."""

    name: str = "auto"
    epsilon: float = 0.01
    stars: int = 2
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Solution:
    """Start times, the method that found them, and what is proved of them on this input."""

    starts: Floats
    method: str
    guarantee: str | None = None


def solve(world: World, goal: Goal, method: Method) -> Solution:
    """Find a schedule. On a log, the published methods see only each source's estimates."""
    if method.name in ("auto", "exact"):
        if isinstance(world, Trials):
            return _from_log(world, goal, method)
        return _from_table(world, goal, method)
    name = PUBLISHED[goal.model][0] if method.name == "paper" else method.name
    found = _published(name, world.estimate(goal), goal, method)
    return replace(found, guarantee=None) if isinstance(world, Trials) else found


def _published(name: str, sources: Sources, goal: Goal, method: Method) -> Solution:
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
        starts, complete = within_budget(sources, goal, method.epsilon)
        claim = f"at least {1 - method.epsilon:.12g} of the best value"
        pays = goal.reward * sources.p * LEEWAY >= goal.weights[2] * sources.latencies
        holds &= bool(pays[sources.usable(goal)].all())
        holds = complete and (holds or goal.model == "tt")
    else:
        stars = 1 if name == "pick-a-star" else method.stars
        starts = pick_stars(sources, goal, stars)
        share = f"{stars - 1}/{stars + 1}" if stars > 3 else "1/2"
        claim = f"at least {share} of the value of the best single batch"
    return Solution(starts, name, claim if holds else None)


def _from_table(sources: Sources, goal: Goal, method: Method) -> Solution:
    seeds = []
    if goal.budgeted and (goal.items == 1 or goal.model == "tt"):
        starts, complete = within_budget(sources, goal, 0.0)
        if complete:
            return Solution(starts, "exact", "optimal")
        seeds.append(starts)
    if (optimum := exact(sources, goal, sources.usable(goal))) is not None:
        return Solution(optimum, "exact", "optimal")
    _refuse_exact(method)
    seeds += _seeds(sources, goal, method)
    rng = np.random.default_rng(method.seed)
    if goal.budgeted:
        found = [descend(sources, goal, seeds, rng)]
    else:
        found = _annealed(sources, goal, seeds, rng)
    return Solution(best_of(sources, goal, [*seeds, *found]), "local-search")


def _annealed(
    sources: Sources, goal: Goal, seeds: list[Floats], rng: np.random.Generator
) -> list[Floats]:
    """Anneal briefly and hotly from each of the best seeds, and then at length from the winner."""
    # The cost model promises speed, and is the easier search: it has no subset to choose.
    steps = 1e6 * max(1, len(sources) / 200) * (8 if goal.optional else 1)
    seeds = [*seeds, best_of(sources, goal, sliding_windows(sources, goal))]
    ranks = np.argsort(losses(sources, goal, np.array(seeds)), kind="stable")
    found = [anneal(sources, goal, seeds[i], steps / 3, 0.3, rng) for i in ranks[:3]]
    return [*found, anneal(sources, goal, best_of(sources, goal, found), 3 * steps, 0.03, rng)]


def _seeds(sources: Sources, goal: Goal, method: Method) -> list[Floats]:
    """Return the published schedules and the baselines."""
    names = PUBLISHED[goal.model]
    shortlisted = sources
    if goal.model == "lt":
        beyond = np.isin(np.arange(len(sources)), profitable(sources, goal)[_SHORTLIST:])
        shortlisted = replace(sources, p=np.where(beyond, 0.0, sources.p))
    seeds = [_published(n, shortlisted, goal, replace(method, stars=2)).starts for n in names]
    if goal.model == "ll":
        seeds += [greedy(sources, goal), pick_stars(sources, goal)]
    if goal.optional:
        seeds.append(sources.in_batches([]))
    return [*seeds, all_at_once(sources, goal), one_at_a_time(sources, goal)]


def _from_log(trials: Trials, goal: Goal, method: Method) -> Solution:
    rng = np.random.default_rng(method.seed)
    sources, merged = trials.estimate(goal), trials.merged()
    if (optimum := exact(merged, goal, sources.usable(goal))) is not None:
        starts = _with_reserves(trials, sources, goal, optimum)
        return Solution(starts, "exact", "optimal on the logged scenarios")
    _refuse_exact(method)
    sample = merged.sampled(_MOST_SCENARIOS, rng)
    seeds = [_from_table(sources, goal, method).starts, *_seeds(sources, goal, method)]
    hedge = hedge_at_95th_percentile(trials, goal)
    seeds.append(hedge if goal.optional else _appended(trials, sources, goal, hedge))
    best = best_of(trials, goal, [*seeds, descend(sample, goal, seeds, rng)])
    return Solution(_with_reserves(trials, sources, goal, best), "local-search")


def _with_reserves(trials: Trials, sources: Sources, goal: Goal, starts: Floats) -> Floats:
    """Line up the sources that no scenario reaches, for a day worse than any in the log.

    The log cannot tell one such arrangement from another, so the estimates decide.
    """
    needed = np.where(trials.asked(starts, goal) > 0, starts, np.inf)
    options = np.array([_appended(trials, sources, goal, needed), needed, starts])
    loss = losses(trials, goal, options)
    best: Floats = options[np.argmax(loss <= loss[-1])]
    return best


def _appended(trials: Trials, sources: Sources, goal: Goal, starts: Floats) -> Floats:
    """Add the other sources that are worth asking, in series from the end of the longest wait."""
    if goal.budgeted:
        return starts
    return followed_by_the_rest(sources, goal, starts, trials.outcomes(starts, goal)[:, 2].max())


def _refuse_exact(method: Method) -> None:
    if method.name == "exact":
        raise InputError(
            "There are too many schedules to try them all. Give fewer sources, or use "
            "--method auto, which turns to local search."
        )
