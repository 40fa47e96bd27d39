"""A next probe that depends on what was seen, by fitted value iteration over sets of boxes.

Source: regression on realised values from the last step back, as in Longstaff and Schwartz (2001).
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.problem import Problem
from ....policies.search.cascade.formulas import Formula, formula_value, pair_name
from ....policies.search.cascade.plan import Cascade
from .ledger import Ledger, Moves
from .logistic import fit_linear, rounded
from .study import Boxes

_POOL = 5
# How hard the coefficients are pulled to 0, in scenarios: of the doubt's powers, of the hints, and
# of all else that was seen.
_CURVE, _HINT, _DETAIL = 0.3, 3.0, 30.0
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


def adaptive(problem: Problem, order: Sequence[int], with_context: bool = False) -> Cascade:
    """Fit every choice among the first boxes of an order. The context also picks the first box."""
    ledger, pool = Ledger(problem, with_context), sorted(order[:_POOL])
    choices: dict[Boxes, _Choice] = {}

    def choice_after(boxes: Boxes) -> _Choice:
        if boxes not in choices:
            fitting = [box for box in pool if box not in boxes and ledger.fits_after(boxes, box)]
            aheads = {box: choice_after(tuple(sorted([*boxes, box]))).ahead for box in fitting}
            choices[boxes] = _choice(ledger, boxes, aheads) if boxes else _first(ledger, aheads)
        return choices[boxes]

    choice_after(())
    return ledger.plan(_used(choices, ledger))


def _choice(ledger: Ledger, boxes: Boxes, aheads: dict[int, Floats]) -> _Choice:
    stop, evidence = ledger.stop(boxes), ledger.study.evidence
    if not aheads:
        return _Choice({}, np.full(len(stop), -1), stop)
    verdict = ledger.study.verdict(boxes)
    known = evidence.known | {"doubt": 1 - verdict.chance, "rival": verdict.rival}
    ranks = [name for box in boxes for name in evidence.ranks[box]]
    shared = evidence.hints[len(evidence.right) :]
    hints = [*(evidence.hints[box] for box in aheads if evidence.hints), *shared]
    pairs = [pair_name(*pair) for pair in combinations(boxes, 2) if evidence.compared]
    # What a probe can save is in proportion to the doubt, and so is the noise in that.
    terms: dict[_Names, float] = {("doubt",): 0.01, ("doubt",) * 2: _CURVE, ("doubt",) * 3: _CURVE}
    terms |= {("doubt", name): _DETAIL for name in [*ranks, *pairs]}
    terms |= {("doubt", name, name): _DETAIL for name in ranks}
    terms |= {("doubt", name): _HINT for name in hints}
    terms |= {("rival",): _CURVE} if len(boxes) > 1 else {}
    weights = evidence.weights / (known["doubt"] + _LEAST_DOUBT)
    savings = np.array([stop - ahead for ahead in aheads.values()])
    saved, unseen = _regressed(terms, known, savings, weights)
    prices = ledger.prices[list(aheads)]
    terms = {(): 1e-9} | {(name,): 10.0 for name in [*ranks, *shared]}
    paid, dearness = _regressed(terms, known, -prices, evidence.weights)
    gains = unseen + dearness
    picks = np.where(gains.max(axis=0) > 0, gains.argmax(axis=0), -1)
    costs = np.array([*(prices + list(aheads.values())), stop])
    formulas = {box: (*a, *b) for box, a, b in zip(aheads, saved, paid, strict=True)}
    return _Choice(formulas, np.array([*aheads, -1])[picks], costs[picks, np.arange(len(stop))])


def _first(ledger: Ledger, aheads: dict[int, Floats]) -> _Choice:
    evidence, boxes = ledger.study.evidence, list(aheads)
    if not boxes:
        return _Choice({}, np.full(len(ledger.shares), -1), np.empty(0))
    costs = ledger.prices[boxes] + list(aheads.values())
    base = min(ledger.give_up, 1 + float(costs.max()))
    terms: dict[_Names, float] = {(): 1e-9}
    terms |= {(name,): _HINT for name in evidence.hints}
    formulas, gains = _regressed(terms, evidence.known, base - costs, evidence.weights)
    if not evidence.hints:
        gains = (base - costs @ ledger.shares)[:, None].round(9) + np.zeros(costs.shape)
    picks = np.where(gains.max(axis=0) > 0, np.array(boxes)[gains.argmax(axis=0)], -1)
    return _Choice(dict(zip(boxes, formulas, strict=True)), picks, costs[0])


def _regressed(
    terms: dict[_Names, float], known: dict[str, Floats], targets: Floats, weights: Floats
) -> tuple[list[Formula], Floats]:
    """Return a formula for each row of targets, and its values in scenarios left out."""
    inputs = np.array([formula_value(((1.0, t),), known) + np.zeros(len(weights)) for t in terms])
    found, unseen = fit_linear(inputs, targets, weights, np.array(list(terms.values())))
    return [tuple(zip(map(rounded, row), terms, strict=True)) for row in found], unseen


def _used(choices: dict[Boxes, _Choice], ledger: Ledger) -> Moves:
    """Follow the choices from the start, and keep the moves that some scenario makes."""
    reached: dict[Boxes, Floats] = {(): ledger.shares}
    moves: dict[Boxes, dict[int, Formula]] = defaultdict(dict)
    for boxes in sorted(choices, key=lambda boxes: (len(boxes), boxes)):
        for box, gain in choices[boxes].gains.items() if boxes in reached else ():
            shares = reached[boxes] * (choices[boxes].picks == box)
            if shares.any():
                moves[boxes][box] = gain
                then = tuple(sorted([*boxes, box]))
                reached[then] = reached.get(then, 0) + shares
    return moves
