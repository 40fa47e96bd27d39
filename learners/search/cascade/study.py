"""What all cascade learners need of one problem, worked out once and shared among them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.clues import Clues
from ....features.problem import Problem
from ....policies.search.cascade.formulas import Gauge, Hints, pair_name
from ....policies.search.cascade.replies import Judges
from ..replay.cascades import best_answers, gauge_levels
from .gauges import blank_gauge, odds_gauge, rank_gauge, with_missing_rank
from .hints import fit_hints
from .judging import Evidence, fit_judges

Boxes = tuple[int, ...]

# By the clues, since a problem whose costs were only rescaled has the same study.
_studies: WeakKeyDictionary[Clues, "Study"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Verdict:
    """The answer that a search holds after some boxes, by judges that did not see the scenario.

    Attributes:
        chance: 0 where every box failed.
        right: How right that answer is, from 0 to 1.
    """

    judges: Callable[[], Judges]
    chance: Floats
    rival: Floats
    right: Floats

    @cached_property
    def rising(self) -> Ints:
        """The scenarios in the order of their chances."""
        return np.argsort(self.chance, kind="stable")


class Study:
    """The gauges of a problem, and the verdict after any set of boxes. It has no unit of cost."""

    def __init__(
        self, evidence: Evidence, gauges: Sequence[Sequence[Gauge]], hints: Hints | None = None
    ) -> None:
        self.evidence, self.gauges, self.hints = evidence, gauges, hints
        self._verdicts: dict[Boxes, Verdict] = {}
        self._hinted: Study | None = None
        self._sources: tuple[object, ...] = ()

    @classmethod
    def of(cls, problem: Problem) -> "Study":
        """Return the study of a problem, without its context."""
        assert problem.clues is not None
        right, study = rightness(problem), _studies.get(problem.clues)
        sources = problem.prices, problem.weights, problem.context
        if (
            study is None
            or any(ours is not theirs for ours, theirs in zip(sources, study._sources, strict=True))
            or not np.allclose(study.evidence.right, right, rtol=0, atol=1e-9)
        ):
            study = _studies[problem.clues] = cls._made(problem, problem.clues, right)
            study._sources = sources
        return study

    @classmethod
    def _made(cls, problem: Problem, clues: Clues, right: Floats) -> Self:
        # A ridge is set against the number of equal scenarios that these are worth.
        weights = problem.shares / float(problem.shares @ problem.shares)
        known, gauges, odds, ranks = {}, [], [], []
        for box in range(problem.width):
            rows = np.flatnonzero(~clues.failed[:, box])
            own, levels = _gauges(clues, box, problem.prices, rows, right[box], weights)
            names = [f"{box}.{place}" for place in range(len(own))]
            for name, values in zip(names, levels, strict=True):
                known[name] = np.zeros(len(problem))
                known[name][rows] = values
            known[f"{box}!"] = clues.failed[:, box].astype(float)
            gauges.append(own)
            odds.append(names[::2])
            ranks.append(names[1::2])
        for a, b in combinations(range(problem.width), 2):
            agreement = clues.agreement(a, b, slice(None)) * ~clues.failed[:, [a, b]].any(axis=1)
            known[pair_name(a, b)] = agreement.astype(np.int8)
        compared = clues.answers is not None
        return cls(Evidence(known, right, weights, problem.units, odds, ranks, compared), gauges)

    def hinted(self, problem: Problem) -> "Study":
        """Return the study of the same problem, with its context."""
        if self._hinted is None:
            hints, values = fit_hints(problem, self.evidence.right, self.evidence.weights)
            self._hinted = Study(self.evidence.with_hints(values), self.gauges, hints)
        return self._hinted

    def verdict(self, boxes: Iterable[int]) -> Verdict:
        """Return what a search holds once it has probed the boxes."""
        key = tuple(sorted(boxes))
        if key not in self._verdicts:
            judges, odds = fit_judges(self.evidence, key)
            held, chance, rival = best_answers(odds, key, self.evidence.known)
            chance[odds.max(axis=0) == -np.inf] = 0
            right = self.evidence.right[held, np.arange(len(held))]
            self._verdicts[key] = Verdict(judges, chance, rival, right)
        return self._verdicts[key]


def _gauges(
    clues: Clues, box: int, prices: Floats, rows: Ints, right: Floats, weights: Floats
) -> tuple[list[Gauge], list[Floats]]:
    """Return a box's gauges, those of odds and of ranks in turn, and what they read in the rows."""
    gauges, last = list[Gauge](), clues.signals.shape[2] + 1
    readings = [clues.reading(source, box, prices, rows) for source in range(last + 1)]
    for source in range(last):
        if ranks := rank_gauge(source, readings[source], weights[rows]):
            odds = odds_gauge(ranks, readings[source], right[rows], weights[rows])
            gauges += [odds, with_missing_rank(ranks, odds)]
    if clues.answers is not None:
        gauges.append(blank_gauge(last, readings[last], right[rows], weights[rows]))
    return gauges, [gauge_levels(gauge, readings[gauge.source]) for gauge in gauges]


def stakes_of(problem: Problem) -> tuple[float, float]:
    """Return the costs of an answer that is wholly right, and of one that is wholly wrong."""
    assert problem.clues is not None
    costs = problem.costs[~problem.clues.failed]
    if not costs.size:
        return 0.0, 0.0
    return float(costs.min()) if problem.clues.graded else 0.0, float(costs.max())


def rightness(problem: Problem) -> Floats:
    """Return how right each answer is, from 0 to 1, with a row for each box. A failure has 0."""
    low, high = stakes_of(problem)
    costs = np.ascontiguousarray(problem.costs.T)
    if high == low:
        return np.isfinite(costs).astype(float)
    return np.asarray((high - np.minimum(costs, high)) / (high - low))
