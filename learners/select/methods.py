"""The methods that a user can ask for, built from the searches and the published algorithms."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...datasets import progress
from ...policies.common.errors import InputError
from ...policies.common.options import SHARE, Options, option, real, whole
from ...policies.select.goal import CHOICES
from . import search
from .instance import Instance
from .paper_greedy import greatest_value, least_value
from .search import NO_BOXES, Boxes, Budget, ProbeSet, Score

METHODS = ("auto", "greedy", "local-search", "exact", "paper", "paper-covering")
_SECONDS = 10.0  # Of estimated work, for each stage of a search, at an effort of 1.
_FINALISTS = 12
_BRANCHING_SETS = 10**10  # Beyond this many sets, branch and bound seldom ends.
_NOT_TINY = real("a finite number, at least 1e-9", lambda x: 1e-9 <= x < math.inf)
_TOO_MANY_SETS = (
    "There are too many affordable sets for --method exact. Use --method auto, or raise --effort."
)


@dataclass(frozen=True, kw_only=True)
class Selector(Options):
    """How to choose the probes, and how to test the choice."""

    title = "How to choose"

    method: str = option(
        "auto", "How to search. The papers' methods may overspend.", choices=METHODS, metavar="NAME"
    )
    epsilon: float = option(
        0.1, "How close the papers' methods for min come to the best.", _NOT_TINY
    )
    effort: float = option(1.0, "Multiplies the work that the searches may do.", _NOT_TINY)
    test_share: float = option(0.25, "The share of the log to hold out; 0 for none.", SHARE)
    seed: int = option(0, "Fixes the split and any sample.", whole(0))


def choose(
    instance: Instance,
    budget: Budget,
    selector: Selector,
    starts: Sequence[ProbeSet] = (),
    effort: float = 1,
) -> ProbeSet:
    """Choose what to probe. ``starts`` are affordable sets to search from as well."""
    method, seconds = selector.method, _SECONDS * selector.effort * effort
    if method in ("paper", "paper-covering"):
        return _published(instance, budget, selector, seconds)
    with progress.task("Choosing the probes"):
        score = instance.score
        if method in ("auto", "exact") and not score.batched:
            sets = search.few_sets(score, budget, seconds * (60 if method == "exact" else 2))
            if sets is not None:
                best = search.tidied(score, budget, _best_of(score, sets))
                return ProbeSet(best, optimal=instance.listed or score.by_formula)
            if method == "exact":
                raise InputError(_TOO_MANY_SETS)
        if instance.many_jobs and method != "greedy":
            seconds /= 10
        found = _finalists(instance, budget, selector, [s.boxes for s in starts], seconds)
        best = _best_of(score, found)
        optimal = False
        boxes = len(budget.affordable)
        few = math.comb(boxes, min(budget.most, boxes // 2)) <= _BRANCHING_SETS
        if score.batched and (method == "exact" or (method == "auto" and few)):
            allowance = seconds * (60 if method == "exact" else 0.3)
            best, optimal = search.branch_and_bound(score, budget, best, allowance)
        if method == "exact" and not optimal:
            raise InputError(_TOO_MANY_SETS)
        if score.monotone or score.seconds(len(best)) * len(best) <= seconds:
            best = search.tidied(score, budget, best)
        return ProbeSet(best, optimal and instance.listed)


def _finalists(
    instance: Instance, budget: Budget, selector: Selector, starts: Sequence[Boxes], seconds: float
) -> list[Boxes]:
    """Search on as much of the evidence as there is time for, and return the best sets met."""
    if instance.many_jobs and selector.method != "greedy":
        # On the few scenarios that it could afford, the greedy would chase noise. So it takes the
        # jobs whose lengths vary most for their prices.
        rough = instance.rough_score(budget.most, seconds / 200)
        jobs = instance.evidence
        spreads = np.sqrt(((jobs.values - jobs.means()) ** 2 * jobs.chances).sum(axis=0))
        guide = Score(lambda boxes: float(spreads[boxes].sum()), lambda _: 0.0)
    else:
        sets = 1 + len(budget.affordable) * (3 + budget.most)
        rough = guide = instance.rough_score(budget.most, seconds / sets)
    found = [search.greedy(guide, budget), *starts]
    paper_is_greedy = rough.batched and instance.goal.sign > 0 and budget.uniform
    is_quick = _published_seconds(instance, budget) <= seconds
    if selector.method == "auto" and is_quick and not paper_is_greedy:
        paper = _published(instance, budget, selector, seconds / 4).boxes
        if not budget.allows(paper):
            paper = search.filled(rough, budget, among=search.columns(paper))
        found.append(search.filled(rough, budget, paper))
    if selector.method != "greedy":
        found = list(dict.fromkeys(found))
        found += [search.local_search(rough, budget, each, seconds / len(found)) for each in found]
    if rough is not instance.score:
        count = min(_FINALISTS, int(seconds / instance.score.seconds(budget.most)))
        found += heapq.nlargest(count, filter(budget.allows, list(rough.known)), key=rough)
    return [*found, NO_BOXES]


def _best_of(score: Score, sets: Sequence[Boxes]) -> Boxes:
    return sets[int(np.argmax(progress.mapped("Scoring sets of probes", score, sets, map)))]


def _published(instance: Instance, budget: Budget, selector: Selector, seconds: float) -> ProbeSet:
    """Run the paper's algorithm. Unless it was named, it may skip what only its proof needs."""
    if instance.goal.objective == "min":
        limit = seconds if selector.method == "auto" else math.inf
        covering = selector.method == "paper-covering"
        return least_value(instance, budget, selector.epsilon, covering, limit)
    if instance.goal.objective in CHOICES:
        return greatest_value(instance, budget, seconds)
    from .paper_outliers import ALGORITHMS  # SciPy's graph routines load slowly.

    return ALGORITHMS[instance.goal.objective](instance, budget)


def _published_seconds(instance: Instance, budget: Budget) -> float:
    """Estimate the time of the paper's algorithm, where it can be long."""
    goal, boxes = instance.goal, len(instance.goal.boxes)
    if goal.objective.startswith("knapsack"):
        return 1.5e-8 * len(instance.scenarios) * boxes * budget.most**2
    if goal.objective == "completion-time":
        return (boxes / 150) ** 4
    if goal.space is None:
        return (boxes / 40) ** 3 if instance.many_jobs else 0.0
    if goal.objective == "k-median":
        return (boxes * (boxes + len(goal.space.points)) / 2000) ** 2
    return (boxes / 25) ** 4
