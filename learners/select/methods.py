"""The methods that a user can ask for, built from the searches and the published algorithms."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...datasets import progress
from ...policies.common.errors import InputError
from ...policies.select.figures import Guarantee
from ...policies.select.goal import CHOICES
from .instance import Instance
from .paper_greedy import Published, greatest_value, least_value
from .search import (
    NO_BOXES,
    Boxes,
    Budget,
    Score,
    branch_and_bound,
    cut_to_budget,
    few_sets,
    greedy,
    local_search,
    tidied,
)

METHODS = ("auto", "greedy", "local-search", "exact", "paper", "paper-covering")
_SECONDS = 10.0  # Of estimated work, for each stage of a search, at an effort of 1.
_FINALISTS = 12
_BRANCHING_SETS = 10**10  # Beyond this many sets, branch and bound seldom ends.


@dataclass(frozen=True)
class Selector:
    """How to choose. ``epsilon`` is the tolerance of the published algorithms for the minimum."""

    name: str = "auto"
    epsilon: float = 0.1
    effort: float = 1.0


@dataclass(frozen=True)
class ProbeSet:
    """The boxes to probe. ``optimal`` says that no affordable set does better on the evidence."""

    boxes: Boxes
    optimal: bool = False
    guarantee: Guarantee | None = None


def choose(
    instance: Instance, budget: Budget, method: Selector, starts: Sequence[Boxes] = ()
) -> ProbeSet:
    """Choose what to probe. ``starts`` are affordable sets to search from as well."""
    seconds = _SECONDS * method.effort
    if method.name in ("paper", "paper-covering"):
        boxes, guarantee = _published(instance, budget, method, seconds, whole=True)
        return ProbeSet(boxes, guarantee=guarantee)
    with progress.task("Choosing the probes"):
        if method.name in ("auto", "exact") and not instance.score.batched:
            allowance = 2 * seconds * (30 if method.name == "exact" else 1)
            if (sets := few_sets(instance.score, budget, allowance)) is not None:
                best = _best_of(instance.score, sets)
                exact = instance.listed or instance.has_formula
                return ProbeSet(tidied(instance.score, budget, best), exact)
            if method.name == "exact":
                raise _too_many_sets()
        size = budget.most
        if instance.many_jobs and method.name != "greedy":
            # On the few scenarios that it could afford, the greedy would chase noise.
            seconds, method = seconds / 10, replace(method, effort=method.effort / 10)
            rough, first = instance.rough_score(size, seconds / 200), _least_sure(instance, budget)
        else:
            rough = instance.rough_score(size, seconds / (1 + len(budget.affordable) * (3 + size)))
            first = greedy(rough, budget)
        found = [first, *starts]
        paper_is_greedy = rough.batched and instance.goal.sign > 0 and budget.uniform
        if (
            method.name == "auto"
            and not paper_is_greedy
            and _solver_is_quick(instance, budget, seconds)
        ):
            paper, _ = _published(instance, budget, method, seconds / 4, whole=False)
            found.append(cut_to_budget(rough, budget, paper))
        if method.name != "greedy":
            found = list(dict.fromkeys(found))
            found += [local_search(rough, budget, start, seconds / len(found)) for start in found]
        return _finish(instance, budget, method, rough, found)


def _least_sure(instance: Instance, budget: Budget) -> Boxes:
    """Return the boxes whose values vary most for their prices."""
    spreads = instance.marginals.spreads()
    return greedy(Score(lambda boxes: float(spreads[boxes].sum()), lambda _: 0.0), budget)


def _best_of(score: Score, sets: Sequence[Boxes]) -> Boxes:
    with progress.task("Scoring sets of probes", len(sets)) as advance:
        for boxes in sets:
            score(boxes)
            advance()
    return max(sets, key=score)


def _finish(
    instance: Instance, budget: Budget, method: Selector, rough: Score, found: list[Boxes]
) -> ProbeSet:
    """Judge what the searches found on all the evidence, and prove it best if that is cheap."""
    score, seconds, optimal = instance.score, _SECONDS * method.effort, False
    if rough is not score:
        count = min(_FINALISTS, int(seconds / score.seconds(budget.most)))
        found += heapq.nlargest(count, filter(budget.allows, list(rough.known)), key=rough)
    best = _best_of(score, list(dict.fromkeys([*found, NO_BOXES])))
    boxes = len(budget.affordable)
    few = math.comb(boxes, min(budget.most, boxes // 2)) <= _BRANCHING_SETS
    if score.batched and (method.name == "exact" or (method.name == "auto" and few)):
        allowance = seconds * (60 if method.name == "exact" else 0.3)
        best, optimal = branch_and_bound(score, budget, best, allowance)
        if method.name == "exact" and not optimal:
            raise _too_many_sets()
    if score.seconds(len(best)) * len(best) <= seconds or score.monotone:
        best = tidied(score, budget, best)
    return ProbeSet(best, optimal and instance.listed)


def _too_many_sets() -> InputError:
    return InputError(
        "There are too many affordable sets for --method exact. Use --method auto, or raise "
        "--effort."
    )


def _published(
    instance: Instance, budget: Budget, method: Selector, seconds: float, whole: bool
) -> Published:
    """Run the paper's algorithm. Unless ``whole``, it may skip work that only its proof needs."""
    objective = instance.goal.objective
    if objective == "min":
        covering = method.name == "paper-covering"
        return least_value(
            instance, budget, method.epsilon, covering, math.inf if whole else seconds
        )
    if objective in CHOICES:
        return greatest_value(instance, budget, seconds)
    from . import paper_outliers

    algorithm = {
        "completion-time": paper_outliers.completion_time,
        "makespan": paper_outliers.makespan,
        "k-median": paper_outliers.medians,
    }.get(objective, paper_outliers.network)
    return algorithm(instance, budget)


def _solver_is_quick(instance: Instance, budget: Budget, seconds: float) -> bool:
    """Return whether the paper's algorithm is likely to end within ``seconds``."""
    goal, boxes = instance.goal, len(instance.goal.boxes)
    if goal.objective.startswith("knapsack"):
        return 6e-8 * len(instance.scenarios) * boxes * budget.most**2 / 4 <= seconds
    if goal.objective == "completion-time":
        return (boxes / 150) ** 4 <= seconds
    if goal.space is None:
        return not instance.many_jobs or (boxes / 40) ** 3 <= seconds
    if goal.objective == "k-median":
        return (boxes * (boxes + len(goal.space.points)) / 2000) ** 2 <= seconds
    return (boxes / 25) ** 4 <= seconds
