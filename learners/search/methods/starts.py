"""The orders that candidates start from."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ....features.problem import Problem
from ....features.samples import samples_needed
from ..lp.orders import GAP, lp_na_order, lp_spa_order, mssc_order
from ..settings import Settings
from .baselines import BASELINES
from .local_search import local_search

Starts = Mapping[str, Sequence[int]]  # An order for each learner's name.

PAPER = ("lp-spa", "lp-na", "mssc")
_AUTO_LP_CELLS = 60_000  # Among many candidates, an LP gets a fraction of a second.


def start_names(settings: Settings) -> tuple[str, ...]:
    """Return the learners whose orders are needed, each after those that it builds on."""
    if settings.learner == "auto":
        return "correlated-weitzman", *PAPER, "local-search"
    if settings.learner in ("local-search", "tree", "context"):
        return "correlated-weitzman", "lp-spa", "local-search"
    if settings.learner in (*PAPER, *BASELINES):
        return (settings.learner,)
    return ()


def starts(problem: Problem, settings: Settings, in_time: Callable[[], bool]) -> Starts:
    """Learn those orders. An LP that was not asked for runs only while ``in_time``."""
    found: dict[str, Sequence[int]] = {}
    for name in start_names(settings):
        if name in BASELINES:
            found[name] = [box for box, _ in BASELINES[name](problem).steps]
        elif name == "local-search":
            found[name] = local_search(problem, found.values())
        elif name == settings.learner or in_time():
            found[name] = list(_paper_order(name, lp_sample(problem, settings), settings))
    return found


def lp_scenarios(problem: Problem, settings: Settings) -> int:
    """Return how many scenarios an LP gets: no more than epsilon and delta call for."""
    size = min(len(problem), samples_needed(problem.width, settings.epsilon, settings.delta))
    if settings.learner in (*PAPER, "lp-k-cover", "lp-matroid"):
        return size
    return min(size, max(_AUTO_LP_CELLS // problem.width, 200))


def lp_sample(problem: Problem, settings: Settings) -> Problem:
    """Return so many scenarios."""
    size = lp_scenarios(problem, settings)
    if size == len(problem):
        return problem
    rng = np.random.default_rng(settings.seed)
    return problem.take(rng.permutation(len(problem))).thinned(size, rng)


def _paper_order(name: str, problem: Problem, settings: Settings) -> Sequence[int]:
    gap = GAP if name == settings.learner else None  # One start among many gets little time.
    if name == "lp-spa":
        return lp_spa_order(problem, settings.solver, gap)
    if name == "lp-na":
        return lp_na_order(problem, settings.seed, settings.solver, gap)
    return mssc_order(problem)
