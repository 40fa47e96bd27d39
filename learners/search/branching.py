"""The tree learner: what to probe next depends on what an earlier probe showed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...datasets.table import Bools, Floats, Ints
from ...features.intervals import mean_interval
from ...features.problem import Problem
from ...policies.plans import Branch, Order, Plan
from ...policies.rules import Thresholds
from .forests import between
from .orders import local_search
from .stopping import thresholds, unlimited
from .walks import totals

_DEPTH = 3
_LEAST_LEAF = 20
_LOOKAHEAD = 2  # A branch tests one of the next so many probes.
_MOST_ROWS = 1200  # That judge one split.
_QUICK_STEPS = 12  # Later steps matter little to that judgement.
_SIDE_WORK = 10_000_000
_CONFIDENCE = 0.68  # A split must win by one standard error on scenarios that it has not seen.


@dataclass(frozen=True)
class _Split:
    opened: int  # The number of probes made, of which the last is tested.
    cut: float


def tree(
    problem: Problem, order: Sequence[int], rule: Callable[..., Order] = thresholds, seed: int = 0
) -> Plan:
    """Grow branches on ``order`` where they pay, with ``rule`` to stop in the leaves.

    A split stays only if it wins when each half of the scenarios is searched with the orders
    learned on the other half. So on thin data the result is the one order.
    """
    rng = np.random.default_rng(seed)

    def grow(part: Problem, boxes: Sequence[int], opened: int, depth: int) -> Plan:
        split = _best_split(part, boxes, opened, rng) if depth < _DEPTH else None
        if split is None:
            return rule(part, unlimited(boxes), opened)
        head = boxes[: split.opened]
        higher = part.costs[:, head[-1]] > split.cut
        below, above = (
            grow(side, local_search(side, [boxes], head, _SIDE_WORK), len(head), depth + 1)
            for side in _sides(part, higher)
        )
        return _branch(thresholds(part, unlimited(boxes), opened), split, below, above)

    return grow(problem, order, 0, 0)


def _branch(whole: Order, split: _Split, below: Plan, above: Plan) -> Branch:
    assert isinstance(whole.rule, Thresholds)
    head = Order(whole.steps[: split.opened], Thresholds(whole.rule.levels[: split.opened]))
    return Branch(head, split.cut, below, above)


def _best_split(
    problem: Problem, order: Sequence[int], opened: int, rng: np.random.Generator
) -> _Split | None:
    if len(problem) < 2 * _LEAST_LEAF:
        return None
    # With the ceiling to settle for, a short order has a finite total too.
    sample = replace(
        problem.take(rng.permutation(len(problem))[:_MOST_ROWS]), give_up=problem.ceiling
    )
    first = np.arange(len(sample)) % 2 == 0
    halves = [sample.take(np.flatnonzero(half)) for half in (first, ~first)]
    weights = np.concatenate([half.weights for half in halves])
    best, record = None, 1e-9 * float(problem.mean_prices.mean())
    for probes in range(max(opened, 1), min(opened + _LOOKAHEAD, problem.width - 1) + 1):
        head = order[:probes]
        # The rival is learned on each half too, or its head start would hide what a split gains.
        rivals = [_quick_order(half, head, opened) for half in halves]
        unsplit = _crossed(rivals, halves)
        for cut in _cuts(sample.costs[:, head[-1]]):
            split = _Split(probes, cut)
            plans = [_quick_branch(*pair, head, split) for pair in zip(halves, rivals, strict=True)]
            gains = unsplit - _crossed(plans, halves)
            if (gain := mean_interval(gains, weights, confidence=_CONFIDENCE).low) > record:
                best, record = split, gain
    return best


def _cuts(costs: Floats) -> list[float]:
    """Return the gaps nearest to the quartiles, among those that leave enough on both sides."""
    distinct, counts = np.unique(costs, return_counts=True)
    below = np.cumsum(counts)[:-1]
    gaps: Ints = np.flatnonzero(np.minimum(below, len(costs) - below) >= _LEAST_LEAF)
    if not len(gaps):
        return []
    nearest = {
        gaps[np.abs(below[gaps] / len(costs) - share).argmin()] for share in (0.25, 0.5, 0.75)
    }
    return [float(between(distinct[gap], distinct[gap + 1])) for gap in sorted(nearest)]


def _quick_order(problem: Problem, head: Sequence[int], opened: int) -> Order:
    boxes = local_search(problem, [], head, work=0)
    return thresholds(problem, unlimited(boxes[: len(head) + _QUICK_STEPS]), opened)


def _quick_branch(problem: Problem, whole: Order, head: Sequence[int], split: _Split) -> Plan:
    higher = problem.costs[:, head[-1]] > split.cut
    if higher.all() or not higher.any():
        return whole
    below, above = (_quick_order(side, head, len(head)) for side in _sides(problem, higher))
    return _branch(whole, split, below, above)


def _sides(problem: Problem, higher: Bools) -> tuple[Problem, Problem]:
    return problem.take(np.flatnonzero(~higher)), problem.take(np.flatnonzero(higher))


def _crossed(plans: Sequence[Plan], halves: Sequence[Problem]) -> Floats:
    """Return the totals of each half under the other half's plan."""
    return np.concatenate([totals(plans[1], halves[0]), totals(plans[0], halves[1])])
