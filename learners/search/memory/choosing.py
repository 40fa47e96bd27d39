"""Whether a policy reads a memory, and with which ranking: the simple rule, unless it is beaten."""

import numpy as np
import pandas as pd

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.intervals import ONE_STANDARD_ERROR
from ....features.problem import Problem
from ..cross_validation import Scores
from ..method import Candidate, Complexity

_CLEARLY = 0.9  # A confidence.
_ALIKE = 1.1  # The greatest ratio of mean prices that are as good as equal.
_STRETCH, _SHUFFLES, _MOST_CELLS = 12, 99, 200_000


def winner_with_memory(scores: Scores, problem: Problem) -> Candidate:
    """Return the candidate to keep, from a validation that may include those with a memory.

    Few outages begin and end within one log, so the best mean is often luck. And the mistakes are
    unlike: a needless memory costs little, whereas a plan without one pays all through an outage.
    """
    plain = scores.winner(below=Complexity.MEMORY)
    rivals = {each.name: each for each in scores.candidates if each.complexity >= Complexity.MEMORY}
    problem = problem.whole or problem
    prices, (least, most) = problem.offered_prices, problem.cost_range
    is_alike = least == most and prices.max() <= _ALIKE * prices.min()
    # Move-to-front is blind to prices, so it is the first choice only if boxes differ in no more
    # than whether they answer.
    names = ["fading-rate", "move-to-front"][:: -1 if is_alike else 1]
    if not all(name in rivals for name in names):  # No memory was asked for, or time ran out.
        return plain

    def beats(candidate: Candidate, other: Candidate, confidence: float = _CLEARLY) -> bool:
        return scores.gain(candidate, other, confidence).low > 0

    simple, second = (rivals[name] for name in names)
    kept, rival = (simple, plain) if persists(problem) else (plain, simple)
    kept = rival if beats(rival, kept) else kept
    if beats(second, plain) and beats(second, simple):
        kept = second
    if (forecast := rivals.get("forecast")) and beats(forecast, kept, ONE_STANDARD_ERROR):
        return forecast
    return kept


def persists(problem: Problem) -> bool:
    """Whether a box's costs, its prices or its absences are more alike in a short stretch of time.

    This is a permutation test on ranks, each at the 1% level. Scenarios are shuffled whole, so
    boxes may depend on each other, and a few rare events are enough.
    """
    assert problem.times is not None
    order, every = np.argsort(problem.times, kind="stable"), np.ones(problem.costs.shape, bool)
    offered = every if problem.absent is None else ~problem.absent
    tests = (problem.costs, offered), (problem.prices, offered), (offered.astype(float), every)
    return any(_is_clustered(table[order], cells[order]) for table, cells in tests)


def _is_clustered(table: Floats, cells: Bools) -> bool:
    rows, boxes = (each[-_MOST_CELLS:] for each in np.nonzero(cells))
    by_box, rng = pd.Series(table[rows, boxes]).groupby(boxes), np.random.default_rng(0)
    ranks = ((by_box.rank() - 0.5) / by_box.transform("size") - 0.5).to_numpy()
    sizes = np.bincount(rows, ranks**2)  # So that a few with many boxes do not drown the others.
    ranks = ranks / np.sqrt(sizes[rows] + sizes.mean() + 1e-12)

    def spread(places: Ints) -> float:
        """Return how far the sums of a few successive ranks of one box stray from 0."""
        in_turn = ranks[np.argsort(boxes * (rows[-1] + 1) + places)]
        return float((np.convolve(in_turn, np.ones(_STRETCH)) ** 2).sum())

    found = spread(rows) * (1 - 1e-9)
    return all(spread(rng.permutation(rows[-1] + 1)[rows]) < found for _ in range(_SHUFFLES))
