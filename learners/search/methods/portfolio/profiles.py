"""How the boxes fare in each scenario, as forests should see it, and how much a context tells."""

import math
from dataclasses import replace

import numpy as np

from .....datasets.logs.scenarios import Floats
from .....features.problem import Problem
from ...forests import grow, leaves
from ..likeness import Likeness, fills_for, narrowed
from ..slices import BLURS

_LEAF = 3
_TREES_PER_VIEW = 32
_MOST_SCENARIOS = 2000  # With the trees, it bounds the size of the file.
_SCOUTS, _SCOUTED = 12, 1000  # The trees for each half, and the scenarios, of a quick estimate.


def alone(problem: Problem) -> Floats:
    """Return each box's total by itself, as a share of the dearest run. A failure counts 10."""
    answers = problem.costs < problem.give_up
    least = problem.capped.min(axis=1, keepdims=True)  # The level of the costs changes no decision.
    runs = problem.prices + np.where(answers, problem.capped - least, 0)
    return np.where(answers, runs / (float(runs.max()) or 1.0), 10.0)


def stakes(problem: Problem) -> Floats:
    """Return how much each scenario has to teach: little, if all boxes fare alike in it."""
    return np.asarray(np.sqrt(alone(problem).std(axis=1) + 0.01))


def telling(problem: Problem, rng: np.random.Generator, size: int = _MOST_SCENARIOS) -> Problem:
    """Return at most about ``size`` scenarios to stand for all, favouring the high stakes."""
    if len(problem) <= size:
        return problem
    wanted = problem.shares * stakes(problem) ** 2
    chances = np.minimum(wanted / wanted.sum() * size, 1)
    for _ in range(4):  # Scenarios that are sure to be drawn leave room for more of the others.
        chances = np.minimum(chances * size / chances.sum(), 1)
    rows = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + rng.random()), prepend=0))
    return replace(problem.take(rows), weights=problem.weights[rows] / chances[rows])


def likeness_of(problem: Problem, context: Floats, seed: int) -> Likeness:
    """Grow a forest on three views, since no one of them is best on all logs.

    They are the logarithms of the totals; the same, with less say for how hard the scenario is;
    and the plain totals, which are mostly about which boxes fail.
    """
    totals = alone(problem)
    logs, plain = np.log(totals + 0.01), np.minimum(totals, 3)
    views = logs, _centred(logs, 0.5), _centred(plain, 0.8)
    narrow, alike = [narrowed(view) for view in views], np.ones(len(problem))
    return Likeness.of(context, narrow, alike, seed, _TREES_PER_VIEW, **_options(context))


def blur_within(likeness: Likeness, problem: Problem) -> float:
    """Return the blur for running times: their spread among scenarios that share a leaf."""
    timed = (problem.costs < problem.give_up) & (problem.prices > 0)
    logs = np.log(np.where(timed, problem.prices, np.nan))
    found = likeness.found[-1]
    rows = np.argsort(found, kind="stable")
    gaps = np.diff(logs[rows], axis=0)[np.diff(found[rows]) == 0]
    gaps = gaps[~np.isnan(gaps)]
    spread = math.sqrt(float(np.mean(gaps**2))) if len(gaps) else math.inf
    return min(max(spread, BLURS["tight"]), BLURS["loose"])


def explained(problem: Problem, context: Floats, seed: int) -> tuple[float, float]:
    """Return the share of the differences between boxes that the context predicts.

    Each half of the scenarios predicts the other. The second figure is the evidence that there is
    any such share, in standard errors.
    """
    rng = np.random.default_rng(seed)
    some = telling(replace(problem, context=context, priced=None), rng, _SCOUTED)
    assert some.context is not None
    first = rng.permutation(some.units.max() + 1)[some.units] % 2 == 0
    if first.all():
        return 0.0, 0.0
    inputs = np.where(np.isnan(some.context), fills_for(some.context), some.context)
    truth = narrowed(_centred(np.log(alone(some) + 0.01), 1), 8)
    guess = np.zeros_like(truth)
    for half in first, ~first:
        known, others = truth[half] - truth[half].mean(axis=0), inputs[~half]
        own, alike = inputs[half], np.ones(len(known))
        for tree in grow(own, known, alike, seed, _SCOUTS, **_options(context)):
            found, sums = leaves(tree, own), np.zeros((tree.leaves, known.shape[1]))
            np.add.at(sums, found, known)
            guess[~half] += (sums / np.bincount(found)[:, None])[leaves(tree, others)]
    for half in first, ~first:
        truth[half] -= truth[half].mean(axis=0)
    products = np.bincount(some.units, (guess * truth).sum(axis=1))
    agreement, scale = float(products.sum()), float((guess**2).sum() * (truth**2).sum())
    if agreement <= 0 or scale <= 1e-12:
        return 0.0, 0.0
    # Each pair of like scenarios counts in both directions, which doubles the variance.
    return agreement**2 / scale, agreement / math.sqrt(2 * float(products @ products))


def _centred(view: Floats, share: float) -> Floats:
    return np.asarray(view - share * view.mean(axis=1, keepdims=True))


def _options(context: Floats) -> dict[str, float]:
    return {"min_samples_leaf": _LEAF, "max_features": min(2 / math.sqrt(context.shape[1]), 1.0)}
