"""What probing and stopping cost in each scenario, which all learners of cascades work from."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.observations import ProbeObservations
from ....features.problem import Problem
from ....policies.search.cascade.formulas import BinnedFeature, ContextScores, Formula
from ....policies.search.cascade.replies import CorrectnessFormulas
from ....policies.search.plans import Cascade, FallbackBox, Move, Stage
from ..replay.cascades import best_answers
from .correctness import ModelData, fit_correctness, smoothed
from .encoding import encoded, fit_context_scores
from .logistic import rounded

Boxes = tuple[int, ...]

# Kept by what the probes showed, since rescaling a problem's costs changes no model.
_known_models: WeakKeyDictionary[ProbeObservations, "CorrectnessModels"] = WeakKeyDictionary()
ALWAYS: Formula = ((1.0, ()),)
TIE = 1e-9  # Totals this close are equal, so that the unit of the prices decides nothing.
_MOST_BOXES = 12

Moves = Mapping[Boxes, Mapping[int, Formula]]  # For sorted boxes: the gain of each next one.


@dataclass(frozen=True, eq=False)
class HeldAnswer:
    """The answer that a search holds after some boxes, by a model that did not see the scenario.

    Attributes:
        chance: 0 where every box failed.
        right: How right that answer is, from 0 to 1.
    """

    correctness: Callable[[], CorrectnessFormulas]
    chance: Floats
    rival: Floats
    right: Floats

    @cached_property
    def rising(self) -> Ints:
        """The scenarios in the order of their chances."""
        return np.argsort(self.chance, kind="stable")


@dataclass(eq=False)
class CorrectnessModels:
    """A model of each answer's correctness for every set of boxes, fitted when first needed.

    Attributes:
        truth: How right each answer is. The models are fitted to a smoother version of that.
        sources: The problem's prices, weights and context, by which it is known again.
    """

    data: ModelData
    binned_features: Sequence[Sequence[BinnedFeature]]
    truth: Floats
    sources: tuple[object, ...]
    context_scores: ContextScores | None = None

    def __post_init__(self) -> None:
        self._answers: dict[Boxes, HeldAnswer] = {}
        self._with_context: CorrectnessModels | None = None

    @classmethod
    def of(cls, problem: Problem) -> "CorrectnessModels":
        """Return the models of a problem, without its context."""
        assert problem.observations is not None
        right, models = rightness(problem), _known_models.get(problem.observations)
        sources = problem.prices, problem.weights, problem.context
        if (
            models is None
            or not all(map(operator.is_, sources, models.sources))
            or not np.allclose(models.truth, right, rtol=0, atol=1e-9)
        ):
            data, binned_features = encoded(problem, right)
            models = cls(smoothed(data), binned_features, right, sources)
            _known_models[problem.observations] = models
        return models

    def with_context(self, problem: Problem) -> "CorrectnessModels":
        """Return the models of the same problem, with its context."""
        if self._with_context is None:
            context_scores, values = fit_context_scores(problem, self.truth, self.data.weights)
            # Smoothing knows nothing of the context, and would dilute what that tells.
            known = self.data.known | values
            data = replace(self.data, known=known, right=self.truth, context_scores=[*values])
            self._with_context = replace(self, data=data, context_scores=context_scores)
        return self._with_context

    @cached_property
    def blind(self) -> "CorrectnessModels":
        """The same models without the signals. They still read which answers agree or are blank."""
        odds = [own[-1:] if self.data.compared else [] for own in self.data.odds]
        return replace(self, data=replace(self.data, odds=odds, ranks=[[]] * len(odds)))

    def answer_after(self, boxes: Iterable[int]) -> HeldAnswer:
        """Return what a search holds once it has probed the boxes."""
        key = tuple(sorted(boxes))
        if key not in self._answers:
            correctness, odds = fit_correctness(self.data, key)
            best, chance, rival = best_answers(odds, key, self.data.known)
            chance[odds.max(axis=0) == -np.inf] = 0
            right = self.data.right[best, np.arange(len(best))]
            self._answers[key] = HeldAnswer(correctness, chance, rival, right)
        return self._answers[key]


def stakes_of(problem: Problem) -> tuple[float, float]:
    """Return the costs of an answer that is wholly right, and of one that is wholly wrong."""
    assert problem.observations is not None
    costs = problem.costs[~problem.observations.failed]
    if not costs.size:
        return 0.0, 0.0
    return float(costs.min()) if problem.observations.graded else 0.0, float(costs.max())


def rightness(problem: Problem) -> Floats:
    """Return how right each answer is, from 0 to 1, with a row for each box. A failure has 0."""
    low, high = stakes_of(problem)
    costs = np.ascontiguousarray(problem.costs.T)
    if high == low:
        return np.isfinite(costs).astype(float)
    return np.asarray((high - np.minimum(costs, high)) / (high - low))


class LossTable:
    """Prices and losses, in units of what a wrong answer costs more than a right one.

    Attributes:
        prices: A row for each box.
        give_up: What giving up costs.
        floor: The chance below which giving up is better than the answer.
        empty: What it costs to be left with no answer: giving up, or a spare that is wrong.
        lacking: The boxes to do without.
    """

    def __init__(
        self, problem: Problem, with_context: bool = False, lacking: Boxes = (), blind: bool = False
    ) -> None:
        plain, self.lacking, self.is_blind = CorrectnessModels.of(problem), lacking, blind
        plain = plain.blind if blind else plain
        self.models = plain.with_context(problem) if with_context else plain
        low, high = stakes_of(problem)
        unit = high - low or 1e-6 * float(problem.mean_prices.max()) or 1.0
        self.shares, self.prices = problem.shares, np.ascontiguousarray(problem.prices.T) / unit
        self.give_up = (problem.give_up - low) / unit
        self.floor = max(1 - self.give_up, 0.0) if problem.give_up < high else 0.0
        self.empty = min(self.give_up, 1 + float(problem.mean_prices.max()) / unit)
        self.signals = 0 if problem.observations is None else problem.observations.signals.shape[2]
        self.problem = problem
        self._stops: dict[Boxes, Floats] = {}

    @cached_property
    def losses(self) -> Floats:
        """What each box's own answer costs, with a row for each box."""
        data = self.models.data
        failed = np.array([data.known[f"{box}!"] > 0 for box in range(len(self.prices))])
        return np.where(failed, self.empty, 1 - self.models.truth)

    @cached_property
    def singles(self) -> Floats:
        """The mean total of probing each box alone."""
        return np.asarray((self.losses + self.prices) @ self.shares)

    @cached_property
    def pool(self) -> list[int]:
        """The boxes worth a look, the best single one first.

        Of many, those are kept that would do best in a pair if the truth were known.
        """
        ranked = np.argsort(self.singles.round(9), kind="stable").tolist()
        ranked = [box for box in ranked if box not in self.lacking]
        ranked = [box for box in ranked if self.fits([box])] or ranked[:1]
        if len(ranked) <= _MOST_BOXES:
            return list(ranked)
        wrong = np.minimum(self.losses, 1) * self.shares
        pairs = (self.prices @ self.shares)[:, None] + wrong @ (self.prices + self.losses).T
        merit = np.minimum(pairs.min(axis=0), pairs.min(axis=1)).round(9)
        kept = dict.fromkeys([*ranked[: _MOST_BOXES // 3], *sorted(ranked, key=merit.__getitem__)])
        return list(kept)[:_MOST_BOXES]

    def fits(self, order: Sequence[int]) -> bool:
        """Whether the budget is expected to have room for each of these boxes in its turn."""
        return all(self.fits_after(order[:turn], box) for turn, box in enumerate(order))

    def fits_after(self, probed: Sequence[int], box: int) -> bool:
        """Whether it has room for the box once the others have taken their mean prices."""
        cap = self.problem.cap
        paid = self.problem.offered_prices[list(probed)].sum()
        return cap is None or bool(paid + cap.needs[box] <= cap.most)

    def stop(self, boxes: Sequence[int]) -> Floats:
        """Return the loss of stopping after the boxes.

        It is the mean of the true loss and the predicted one, which has far less noise.
        """
        if (key := tuple(sorted(boxes))) not in self._stops:
            answer = self.models.answer_after(key)
            loss = 1 - (answer.right + answer.chance) / 2
            loss[answer.chance < self.floor] = self.give_up
            loss[answer.chance == 0] = self.empty
            self._stops[key] = loss
        return self._stops[key]

    def plan(self, moves: Moves, takes_last: bool = False) -> Cascade:
        """Return the plan that makes these moves. ``takes_last`` is for a chain alone."""
        sets, stages, last = list[Boxes]([()]), [], dict[Boxes, int]()
        for boxes in sets:
            own = []
            for box, gain in moves.get(boxes, {}).items():
                if (after := tuple(sorted([*boxes, box]))) not in last:
                    sets.append(after)
                last[after] = box
                own.append(Move(box, sets.index(after), gain))
            judged = self.models.answer_after(boxes).correctness() if boxes else ()
            judged = tuple(each for each in judged if not takes_last or each[0] == last[boxes])
            stages.append(Stage(boxes, judged, tuple(own)))
        answer = self.models.answer_after
        fallback_boxes = tuple(
            FallbackBox(box, rounded(1 - self.singles[box]), answer([box]).correctness()[0][1])
            for box in np.argsort(self.singles.round(9), kind="stable").tolist()
            if self.singles[box] < self.give_up and len(stages) > 1
        )
        binned, scores = tuple(map(tuple, self.models.binned_features)), self.models.context_scores
        return Cascade(binned, tuple(stages), fallback_boxes, rounded(self.floor), scores)

    def chain(self, order: Sequence[int], gains: Sequence[Formula], takes_last: bool) -> Cascade:
        """Return the plan that probes the first box, and each later one if its gain is above 0."""
        steps = enumerate(zip(order, [ALWAYS, *gains], strict=False))
        moves = {tuple(sorted(order[:turn])): {box: gain} for turn, (box, gain) in steps}
        return self.plan(moves, takes_last)
