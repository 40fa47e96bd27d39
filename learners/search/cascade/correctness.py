"""The chance that an answer is right, given all that a set of boxes has shown.

One logistic model serves every answer. Its inputs say which boxes back the answer and how sure
each box is, so equal answers get equal chances, and each scenario counts once for each answer.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....policies.search.cascade.formulas import Formula, pair_name
from ....policies.search.cascade.replies import CorrectnessFormulas
from ..replay.cascades import chances_of
from .logistic import fit_logistic, rounded, unseen_odds

# How hard each kind of coefficient is pulled to its prior, in scenarios.
_MAIN, _READING, _JOINT, _RANK = 1.0, 12.0, 30.0, 60.0
_MOST_BOXES, _MOST_ROWS, _MOST_WORK = 16, 7000, 300_000  # Beyond these, nothing is smoothed.


@dataclass(frozen=True, eq=False)
class ModelData:
    """The named numbers of ``formulas`` in each scenario, and the truth to fit them to.

    Attributes:
        right: How right each answer is, with a row for each box.
        odds, ranks: For each box, the names of its binned features of either kind.
        compared: Whether the log has answers.
        context_scores: Their names: one for each box, and then those that concern all.
    """

    known: dict[str, Floats]
    right: Floats
    weights: Floats
    units: Ints
    odds: Sequence[Sequence[str]]
    ranks: Sequence[Sequence[str]]
    compared: bool
    context_scores: Sequence[str] = ()

    @cached_property
    def consistent(self) -> bool:
        """Whether equal answers are equally right, but for a rare slip of the grader."""
        equal = apart = 0.0
        for a, b in combinations(range(len(self.right)), 2):
            same = self.known[pair_name(a, b)] > 0
            equal += same.sum()
            apart += np.abs(self.right[a] - self.right[b]) @ same
        return bool(apart <= 0.01 * equal)


class _Input(NamedTuple):
    """A sum of products of names. "+3" is whether box 3 backs the answer; "@3", if it is 3's."""

    products: Sequence[tuple[str, ...]]
    ridge: float
    prior: float = 0.0


def _inputs(data: ModelData, boxes: Sequence[int]) -> Iterator[_Input]:
    yield _Input([()], 0.1)
    several, share = len(boxes) > 1, 1 / len(boxes)
    for name in data.context_scores[len(data.right) :]:
        yield _Input([(name,)], _READING, share)
    for box in boxes:
        backs, others = f"+{box}", [f"+{other}" for other in boxes if other != box]
        own = [*data.odds[box], *data.context_scores[box : box + 1]]
        if not several:
            yield from (_Input([(name,)], _READING, 1.0) for name in own)
            continue
        yield _Input([(backs,)], _MAIN)
        if data.known[f"{box}!"].any():
            yield _Input([(f"{box}!",)], _MAIN)
        for name in own:
            yield _Input([(name,)], _READING, 0.2)
            yield _Input([(name, backs)], _READING, 0.5)
            if data.compared:
                yield _Input([(name, backs, other) for other in others], _JOINT)
        for name in data.ranks[box]:
            yield _Input([(name, backs)], _RANK)
            yield _Input([(name,)], _RANK)
        if not data.consistent:
            yield from (_Input([(f"@{box}", *name)], _MAIN) for name in [(), *zip(own)])
    if data.compared and len(boxes) > 2:
        pairs = list(combinations(boxes, 2))
        yield _Input([(pair_name(a, b),) for a, b in pairs], _MAIN)
        yield _Input([(f"+{a}", f"+{b}") for a, b in pairs], _MAIN)
        for a, b in pairs:
            yield _Input([(pair_name(a, b),)], _JOINT)
            yield _Input([(f"+{a}", f"+{b}")], _JOINT)


def fit_correctness(
    data: ModelData, boxes: Sequence[int]
) -> tuple[Callable[[], CorrectnessFormulas], Floats]:
    """Return the judges, and each box's log-odds in scenarios left out; -inf where it failed."""
    known, size = data.known, len(data.weights)
    backing = np.ones((len(boxes), len(boxes), size), dtype=np.int8)
    for (i, a), (j, b) in combinations(enumerate(boxes), 2):
        backing[i, j] = backing[j, i] = known[pair_name(a, b)]
    answered = np.array([known[f"{box}!"] == 0 for box in boxes])
    # The first box to give an answer speaks for all that do.
    speaker = np.repeat(np.arange(len(boxes))[:, None], size, axis=1)
    if data.consistent:
        for i, j in reversed(list(combinations(range(len(boxes)), 2))):
            speaker[j, backing[i, j] > 0] = i
    places, rows = np.nonzero(answered & (speaker == np.arange(len(boxes))[:, None]))
    cases = {f"+{box}": backing[j][places, rows] for j, box in enumerate(boxes)}
    cases |= {f"@{box}": places == j for j, box in enumerate(boxes)}
    design = list(_inputs(data, boxes))
    inputs = np.zeros((len(design), len(rows)))
    for row, each in zip(inputs, design, strict=True):
        for names in each.products:
            product = 1.0
            for name in names:
                if name not in cases:
                    cases[name] = known[name][rows]
                product = product * cases[name]
            row += product
    ridge, prior = np.array([each[1:] for each in design]).T
    fitted_to = inputs, data.right[np.array(boxes)[places], rows], data.weights[rows]
    fit, odds = fit_logistic(*fitted_to, ridge, prior), np.full(answered.shape, -np.inf)
    if len(rows):
        odds[places, rows] = unseen_odds(*fitted_to, fit, data.units[rows])
    found = fit[0]

    def correctness() -> CorrectnessFormulas:  # Few of the sets tried need theirs written out.
        return tuple((box, _formula(box, design, found)) for box in boxes)

    return correctness, np.take_along_axis(odds, speaker, axis=0)


def smoothed(data: ModelData) -> ModelData:
    """Average each verdict with its chance given all boxes' answers, if the log is small.

    A box that is right by luck then counts for less, so choices among boxes have less noise.
    """
    width, size = data.right.shape
    if width > _MOST_BOXES or size > _MOST_ROWS or size * width**2 > _MOST_WORK:
        return data
    odds = fit_correctness(data, range(width))[1]
    return replace(data, right=(data.right + chances_of(odds) * (odds > -np.inf)) / 2)


def _formula(box: int, design: Sequence[_Input], found: Floats) -> Formula:
    """Write the shared model out for one box's answer."""
    terms: dict[tuple[str, ...], float] = defaultdict(float)
    for each, weight in zip(design, map(rounded, found), strict=True):
        for product in each.products:
            names, factor = [], 1
            for name in product:
                if name[0] not in "+@":
                    names.append(name)
                elif name[0] == "@":
                    factor *= int(name[1:]) == box
                elif int(name[1:]) != box:
                    names.append(pair_name(box, int(name[1:])))
            terms[tuple(sorted(names))] += factor * weight
    terms[()] -= box * 1e-9  # Among equal answers, rounding must not decide.
    return tuple((round(weight, 12), names) for names, weight in terms.items() if weight)
