"""A next probe that depends on what was seen, by fitted value iteration over sets of boxes.

Source: regression on realised values from the last step back, as in Longstaff and Schwartz (2001).
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....policies.search.cascade.formulas import Formula, formula_value, pair_name
from ....policies.search.plans import Cascade
from .logistic import fit_linear, rounded
from .losses import Boxes, LossTable, Moves

POOL = 5
# How hard the coefficients are pulled to 0, in scenarios: of the doubt's powers, of the context
# scores, and of all else that was seen.
_CURVE, _HINT, _DETAIL = 1.0, 3.0, 100.0
_LEAST_DOUBT = 0.05
_Names = tuple[str, ...]


@dataclass(frozen=True)
class _Choice:
    """At one set of boxes: the gain of each next box, and in each scenario what is done.

    Attributes:
        picks: The next box, or -1 to stop.
        ahead: What the rest of the search then costs.
    """

    gains: dict[int, Formula]
    picks: Ints
    ahead: Floats


def adaptive(table: LossTable, order: Sequence[int]) -> Cascade:
    """Fit every choice among the first boxes of an order. The context also picks the first box."""
    pool = sorted(order[:POOL])
    choices: dict[Boxes, _Choice] = {}

    def choice_after(boxes: Boxes) -> _Choice:
        if boxes not in choices:
            fitting = [box for box in pool if box not in boxes and table.fits_after(boxes, box)]
            aheads = {box: choice_after(tuple(sorted([*boxes, box]))).ahead for box in fitting}
            choices[boxes] = _choice(table, boxes, aheads) if boxes else _first(table, aheads)
        return choices[boxes]

    choice_after(())
    return table.plan(_used(choices, table))


def _choice(table: LossTable, boxes: Boxes, aheads: dict[int, Floats]) -> _Choice:
    stop, data = table.stop(boxes), table.models.data
    if not aheads:
        return _Choice({}, np.full(len(stop), -1), stop)
    answer = table.models.answer_after(boxes)
    known = data.known | {"doubt": 1 - answer.chance, "rival": answer.rival}
    ranks = [name for box in boxes for name in data.ranks[box]]
    shared = data.context_scores[len(data.right) :]
    context_scores = [*(data.context_scores[box] for box in aheads if data.context_scores), *shared]
    pairs = [pair_name(*pair) for pair in combinations(boxes, 2) if data.compared]
    # What a probe can save is in proportion to the doubt, and so is the noise in that.
    terms: dict[_Names, float] = {("doubt",): 0.01, ("doubt",) * 2: _CURVE, ("doubt",) * 3: _CURVE}
    terms |= {("doubt", name): _DETAIL for name in [*ranks, *pairs]}
    terms |= {("doubt", name, name): _DETAIL for name in ranks}
    terms |= {("doubt", name): _HINT for name in context_scores}
    terms |= {("rival",): _CURVE} if len(boxes) > 1 else {}
    weights = data.weights / (known["doubt"] + _LEAST_DOUBT)
    savings = np.array([stop - ahead for ahead in aheads.values()])
    saved, unseen = _regressed(terms, known, savings, weights)
    prices = table.prices[list(aheads)]
    terms = {(): 1e-9} | {(name,): 10.0 for name in [*ranks, *shared]}
    paid, dearness = _regressed(terms, known, -prices, data.weights)
    gains = unseen + dearness
    picks = np.where(gains.max(axis=0) > 0, gains.argmax(axis=0), -1)
    costs = np.array([*(prices + list(aheads.values())), stop])
    formulas = {box: (*a, *b) for box, a, b in zip(aheads, saved, paid, strict=True)}
    return _Choice(formulas, np.array([*aheads, -1])[picks], costs[picks, np.arange(len(stop))])


def _first(table: LossTable, aheads: dict[int, Floats]) -> _Choice:
    data, boxes = table.models.data, list(aheads)
    if not boxes:
        return _Choice({}, np.full(len(table.shares), -1), np.empty(0))
    costs = table.prices[boxes] + list(aheads.values())
    base = min(table.give_up, 1 + float(costs.max()))
    terms: dict[_Names, float] = {(): 1e-9}
    terms |= {(name,): _HINT for name in data.context_scores}
    formulas, gains = _regressed(terms, data.known, base - costs, data.weights)
    if not data.context_scores:
        gains = (base - costs @ table.shares)[:, None].round(9) + np.zeros(costs.shape)
    picks = np.where(gains.max(axis=0) > 0, np.array(boxes)[gains.argmax(axis=0)], -1)
    return _Choice(dict(zip(boxes, formulas, strict=True)), picks, costs[0])


def _regressed(
    terms: dict[_Names, float], known: dict[str, Floats], targets: Floats, weights: Floats
) -> tuple[list[Formula], Floats]:
    """Return a formula for each row of targets, and its values in scenarios left out."""
    inputs = np.array([formula_value(((1.0, t),), known) + np.zeros(len(weights)) for t in terms])
    found, unseen = fit_linear(inputs, targets, weights, np.array(list(terms.values())))
    return [tuple(zip(map(rounded, row), terms, strict=True)) for row in found], unseen


def _used(choices: dict[Boxes, _Choice], table: LossTable) -> Moves:
    """Follow the choices from the start, and keep the moves that some scenario makes."""
    reached: dict[Boxes, Floats] = {(): table.shares}
    moves: dict[Boxes, dict[int, Formula]] = defaultdict(dict)
    for boxes in sorted(choices, key=lambda boxes: (len(boxes), boxes)):
        for box, gain in choices[boxes].gains.items() if boxes in reached else ():
            shares = reached[boxes] * (choices[boxes].picks == box)
            if shares.any():
                moves[boxes][box] = gain
                then = tuple(sorted([*boxes, box]))
                reached[then] = reached.get(then, 0) + shares
    return moves
