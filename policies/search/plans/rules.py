"""Stopping rules: each decides, before a step of an order, whether the step is worth its price."""

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

from ...common.records import Numbers, Record, one_for_each, require
from ..state import State, Step
from .trees import DecisionTree

_SUMMARIES = 3  # The inputs of a fitted model that come before one for each earlier step.
_PerStep = Annotated[Numbers, one_for_each("steps")]


class StoppingRule(Record):
    """A stopping rule, with its name in a policy file."""

    kind: ClassVar[str]
    is_random: ClassVar[bool] = False

    @property
    def thresholds(self) -> Numbers | None:
        """The level before each step, if nothing else decides."""
        return None

    def walk(self, steps: Sequence[Step], state: State) -> Iterator[Step]:
        """Yield the steps to take. The caller brings ``state`` up to date after each."""
        raise NotImplementedError

    def level(self, turn: int) -> float:
        """Return the cost in hand above which a search surely takes this step."""
        return -math.inf

    def model(self, turn: int) -> "Regression | None":
        """Return the regression that decides on this step otherwise, if one does."""
        return None

    def with_levels(self, levels: tuple[float, ...], kept: int) -> Self:
        """Return the rule with other levels, for an order whose first ``kept`` steps stay."""
        return self


class Thresholds(StoppingRule):
    """Stop before step t if the best cost so far is finite and at most ``levels[t]``."""

    kind = "threshold"

    levels: _PerStep

    @property
    def thresholds(self) -> Numbers:
        return self.levels

    def walk(self, steps: Sequence[Step], state: State) -> Iterator[Step]:
        for step, level in zip(steps, self.levels):  # noqa: B905 (strict= doubles the set-up time)
            if state.best <= level and state.best < math.inf:
                return
            if step[0] not in state.closed:
                yield step

    def level(self, turn: int) -> float:
        return self.levels[turn]

    def with_levels(self, levels: tuple[float, ...], kept: int) -> Self:
        return replace(self, levels=levels)


class SkiRental(StoppingRule):
    """Spend a random share of what stopping would cost, then stop.

    Guarantee: with known prices and no cost below ``floor``, the expected total above ``floor``
    is at most e/(e-1) times that of the best stop in hindsight along the same order.
    Source: Chawla et al. (2019), Section 3.1 and Algorithm 4, extended to real costs.

    Attributes:
        prices: The expected price of each step.
        floor: Zero, or the least cost known if that is negative.
    """

    kind = "ski-rental"
    is_random = True

    prices: _PerStep
    floor: float

    def walk(self, steps: Sequence[Step], state: State) -> Iterator[Step]:
        seed = seed_of(state)
        low = allowance = math.inf
        for turn, (step, price) in enumerate(zip(steps, self.prices, strict=True)):
            if state.paid + state.best < low:
                low = state.paid + state.best
                share = math.log1p(uniform(seed, turn) * (math.e - 1))
                allowance = state.paid + (state.best - self.floor) * share
            if step[0] not in state.closed and (state.cap is None or state.affords(step[0])):
                if state.paid + price > allowance:
                    return
                yield step


class Regression(Record):
    """A sum of trees, each with a value for each of its leaves."""

    trees: tuple[DecisionTree, ...]
    values: tuple[Numbers, ...]

    def predict(self, x: Sequence[float]) -> float:
        """Return the sum of the values of the leaves that ``x`` falls in."""
        total = 0.0
        for tree, values in zip(self.trees, self.values, strict=True):
            total += values[tree.leaf(x)]
        return total

    def _check(self) -> None:
        sizes = [len(values) for values in self.values]
        require(sizes == [tree.leaves for tree in self.trees], "the values do not fit the leaves")


class Fitted(StoppingRule):
    """Stop where a regression on everything seen so far expects no saving from going on.

    Attributes:
        levels: Above ``levels[t]`` the search goes on. At a step with a model that is the edge
            of what the model has seen, and at one without it is a plain threshold.
        models: For each step, the saving as a function of ``evidence``, or None.
        ceiling: The cost that stands in for no answer.
    """

    kind = "fitted"

    levels: _PerStep
    models: Annotated[tuple[Regression | None, ...], one_for_each("steps")]
    ceiling: float

    def walk(self, steps: Sequence[Step], state: State) -> Iterator[Step]:
        for turn, (step, model) in enumerate(zip(steps, self.models, strict=True)):
            if state.best <= self.levels[turn] and state.best < math.inf:
                if model is None:
                    return
                seen = [
                    min(state.costs.get(box, math.inf), self.ceiling) for box, _ in steps[:turn]
                ]
                mean = state.best / len(state.chooser.places(state))
                if model.predict(evidence(mean, state.paid, seen)) <= 0:
                    return
            if step[0] not in state.closed:
                yield step

    def level(self, turn: int) -> float:
        return self.levels[turn]

    def model(self, turn: int) -> Regression | None:
        return self.models[turn]

    def with_levels(self, levels: tuple[float, ...], kept: int) -> Self:
        models = (*self.models[:kept], *[None] * (len(levels) - kept))
        return replace(self, levels=levels, models=models)

    def _check(self) -> None:
        for turn, model in enumerate(self.models):
            for tree in model.trees if model else ():
                require(tree.reads_only(_SUMMARIES + turn), "a model reads a later step")


def evidence(best: Any, paid: Any, seen: Iterable[Any]) -> list[Any]:
    """Return a model's inputs, from numbers or from arrays of them.

    They are the mean cost chosen, the prices paid, the sum of the gaps above it, and each gap.
    """
    gaps = [cost - best for cost in seen]
    total = 0 * paid
    for gap in gaps:  # Not sum(), whose rounding differs between versions of Python.
        total = total + gap
    return [best, paid, total, *gaps]


def seed_of(state: State) -> int:
    """Return the seed of a search, or a random one if it was given none."""
    return random.getrandbits(64) if state.seed is None else state.seed


def uniform(seed: Any, turn: int) -> Any:
    """Return draw number ``turn`` of a seed, in [0, 1), by the SplitMix64 generator.

    It keeps no state and takes an integer or an array of them, so a batch of searches makes
    the very draws that each would make alone.
    """
    mask = 2**64 - 1
    bits = (seed + ((turn + 1) * 0x9E3779B97F4A7C15 & mask)) & mask
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 & mask
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB & mask
    return ((bits ^ bits >> 31) >> 11) / 2**53
