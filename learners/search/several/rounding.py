"""The learners lp-k-cover and lp-matroid: from the LP's solution to an order."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.problem import Problem
from ....policies.search.basis import Basis, UniformMatroid
from ..stopping import paths, unlimited
from ..ties import coarse
from .orders import greedy_order
from .program import relax

_DRAWS = 6
_LEAST_SCENARIOS = 12


def lp_order(problem: Problem, learner: str, choices: float, seed: int) -> list[int]:
    """Solve the LP with about so many entries of z, round it several ways, and keep the best.

    If the log needs more, the LP gets the boxes that the greedy puts first and a sample of the
    scenarios, and only a few rounds of rows. The paper's ratios then no longer apply.
    """
    rng = np.random.default_rng(seed)
    names = [str(box) for box in range(problem.width)]
    basis = problem.basis or Basis(UniformMatroid(1), names)
    part = whole = replace(problem, basis=basis)
    ranked = greedy_order(whole)[0]
    boxes = list(range(whole.width))
    if len(whole) * whole.width**2 > choices:
        boxes = ranked[: max(round((choices / 2) ** (1 / 3)), 2 * whole.k)]
        for box in ranked[len(boxes) :]:  # The boxes kept must still hold a basis.
            if basis.rank([*boxes, box]) > basis.rank(boxes):
                boxes.append(box)
        size = int(choices / len(boxes) ** 2)
        if size < min(_LEAST_SCENARIOS, len(whole)):
            return ranked
        sample = whole.thinned(size, rng)
        basis = Basis(basis.matroid, [basis.boxes[box] for box in boxes])
        costs, prices = sample.costs[:, boxes], sample.prices[:, boxes]
        part = Problem(costs, prices, sample.weights, whole.ceiling, basis=basis)
    solution = relax(part, basis, math.inf if part is whole else 6)
    assert solution is not None
    if learner == "lp-k-cover":
        options = [_doubling_phases(solution.x, c) for c in (1, 2, 4, 8)]
    else:
        options = [_unit_phases(solution.x, c * max(math.log(whole.k), 1)) for c in (1, 2, 4, 16)]
    times = solution.x @ np.arange(len(boxes))
    draws = [_drawn(chances, times, rng) for chances in options for _ in range(_DRAWS)]
    orders = {tuple(dict.fromkeys([*(boxes[i] for i in draw), *ranked])): None for draw in draws}
    judge = whole.thinned(500, rng)
    judge = judge if len(boxes) == whole.width else replace(judge, give_up=judge.ceiling)

    def in_hindsight(order: Sequence[int]) -> float:
        best, paid = paths(judge, unlimited(order[: len(boxes)]))
        return float(coarse(judge.shares @ (best + paid).min(axis=0)))

    return list(min(orders, key=in_hindsight))


def _doubling_phases(x: Floats, c: float) -> Floats:
    """Algorithm 2: in phase l, the chance is c times how far the box is open by slot 2^l."""
    slots = np.minimum(2 ** np.arange(1, max(math.ceil(math.log2(len(x))), 1) + 1), len(x))
    return np.asarray(c * np.cumsum(x, axis=1)[:, slots - 1])


def _unit_phases(x: Floats, c: float) -> Floats:
    """Algorithm 3: in phase t, the chance is c times how far the box is open by slot t, over t."""
    return np.asarray(c * np.cumsum(x, axis=1) / np.arange(1, len(x) + 1))


def _drawn(chances: Floats, times: Floats, rng: np.random.Generator) -> Iterable[int]:
    """Order boxes by the first phase that opens them, or last, and then by mean opening time."""
    opened = np.column_stack([rng.random(chances.shape) < chances, np.ones(len(times), dtype=bool)])
    return [int(box) for box in np.lexsort((times, opened.argmax(axis=1)))]
