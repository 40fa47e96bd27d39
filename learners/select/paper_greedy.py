"""The published greedy algorithms: for the minimum, the maximum, the top k and the knapsacks.

Sources: Goel, Guha and Munagala (2006), Sections 2 to 4; Guha and Munagala (2007), Section 2 and
Appendix C. Unlike the printed algorithm for the minimum, the greedy keeps its last box, and its
allowance is on top of the set that it starts from. The printed greedy for rewards has no ratio if
prices differ, so it is run from every small set where that is cheap, and compared with the best
single box elsewhere.
"""

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from ...policies.select.figures import Guarantee
from ...policies.select.knapsacks import packings
from .distributions import Atoms, Scenarios, fill
from .instance import Instance
from .outcomes import Knapsack
from .search import NO_BOXES, Boxes, Budget, ProbeSet, Score, columns, filled, greedy, greedy_steps

Rows = tuple[Any, Any, Any]  # A matrix, and the least and the most that each row may come to.
_GREEDY_RATIO = 1 - 1 / math.e
# How many times the best fractional set an adaptive policy can earn (2007, Theorems 2.4, C.4).
_ADAPTIVITY_GAP = {"max": 12, "top-k": 12, "knapsack-profit": 12, "knapsack-size": 26}


def minimise(
    costs: Floats, rows: Sequence[Rows], low: Any = 0, high: Any = 1, whole: Any = 0
) -> Floats:
    """Solve a linear program whose ``whole`` variables are integers. Empty means infeasible."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    result = milp(
        costs / (np.abs(costs).max() or 1),  # The solver's tolerances are absolute.
        constraints=[LinearConstraint(*row) for row in rows],
        bounds=Bounds(low, high),
        integrality=whole,
    )
    if result.status not in (0, 2):
        raise RuntimeError(f"HiGHS failed on a selection: {result.message} Try --method greedy.")
    return np.zeros(0) if result.status == 2 else np.asarray(result.x)


class LogMinimum(Score):
    """-ln E[min(cap, the probed values)], which is submodular for independent boxes (Lemma 2.5)."""

    def __init__(self, boxes: list[Atoms], cap: float) -> None:
        atoms = sum(len(values) for values, _ in boxes) / len(boxes)
        super().__init__(self._minus_log, lambda size: 1e-4 + 5e-8 * size * atoms, True)
        self.boxes, self.cap = boxes, cap
        self._curve_of: Boxes | None = None

    def survival(self, boxes: Ints) -> tuple[Floats, Floats]:
        """Return levels from 0 to the cap, and ln Pr[the minimum is above each but the last]."""
        levels, drops = [np.zeros(1)], [np.zeros(1)]
        top = min([self.cap, *(self.boxes[box][0][-1] for box in boxes)])
        for box in boxes:
            values, chances = self.boxes[box]
            below = int(np.searchsorted(values, top))
            levels.append(values[:below])
            drops.append(np.diff(np.log(np.cumsum(chances[::-1])[::-1][: below + 1])))
        distinct, position = np.unique(np.concatenate(levels), return_inverse=True)
        return np.append(distinct, top), np.cumsum(np.bincount(position, np.concatenate(drops)))

    def _minus_log(self, boxes: Ints) -> float:
        levels, logs = self.survival(boxes)
        # The first logarithm is the largest. Leaving it out keeps long products from underflow.
        area = float(np.diff(levels) @ np.exp(logs - logs[0]))
        return -math.log(area) - float(logs[0]) if area else math.inf

    def with_each(self, boxes: Boxes, candidates: Ints) -> Floats:
        if self._curve_of != boxes:
            self._levels, logs = self.survival(columns(boxes))
            areas = np.cumsum(np.diff(self._levels) * np.exp(logs - logs[0]))
            self._curve_of, self._curve = boxes, np.append(0, areas / areas[-1])
        self.spent += 3e-5 * len(candidates)
        kept = [
            chances @ np.interp(values, self._levels, self._curve)
            for values, chances in (self.boxes[box] for box in candidates)
        ]
        return np.asarray(self(boxes) - np.log(kept))


def least_value(
    instance: Instance, budget: Budget, epsilon: float, covering: bool, seconds: float
) -> ProbeSet:
    """Come within 1 + epsilon of the best affordable set, at the price of a larger budget.

    With a backup, each box that the best set might leave as its fallback is tried in turn.
    """
    goal, evidence, means = instance.goal, instance.evidence, instance.objective.means
    lowest = min(0.0, float(evidence.values.min()), goal.empty)
    boxes = [(np.minimum(v, goal.empty) - lowest, chances) for v, chances in evidence.boxes]
    fallbacks: list[int | None] = [None]
    if goal.backup:
        order = np.argsort(means, kind="stable")
        reachable = 1 + int((np.cumsum(budget.prices[order]) <= budget.ceiling).sum())
        fallbacks = [*order.tolist(), None][:reachable]
    found = []
    for fallback in fallbacks:
        cap = goal.empty if fallback is None else min(goal.empty, means[fallback])
        score = LogMinimum(boxes, cap - lowest)
        among = budget.affordable[budget.affordable != fallback]
        found.append(_overspend(score, budget, among, math.log1p(epsilon), covering))
        seconds -= score.spent
        if seconds < 0:
            break
    chosen, factor = max(found, key=lambda pair: instance.score(pair[0]))
    penalised = goal.must_serve and evidence.values.max() == math.inf
    name = "the covering program" if covering else "the greedy on the logarithm"
    ratio = None if lowest < 0 or penalised else 1 + epsilon
    return ProbeSet(chosen, guarantee=Guarantee(name, factor, ratio))


def _overspend(
    score: LogMinimum, budget: Budget, among: Ints, slack: float, covering: bool
) -> tuple[Boxes, float]:
    """Return a set whose score is within ``slack`` of the best, and the factor on the budget."""
    if not len(among):
        return NO_BOXES, 1.0
    first = max((frozenset({box}) for box in among.tolist()), key=score)
    ceiling = score(frozenset(among.tolist()))  # No set within the budget scores more.
    if covering and score(first) < ceiling - slack:
        first, ceiling = _cover(score, budget, among, first, slack)
    first |= frozenset(among[budget.prices[among] == 0].tolist())
    if score(first) >= ceiling - slack:
        return first, 1.0
    # Each budget spent closes all but 1/e of the gap to the best affordable set.
    budgets, chosen = math.log((ceiling - score(first)) / slack), first
    for chosen in greedy_steps(score, Budget(budget.prices, math.inf), first, among):
        spent_enough = budget.spend(chosen - first) >= budgets * budget.limit
        if spent_enough or score(chosen) >= ceiling - slack:
            break
    return chosen, budgets + 2


def _cover(
    score: LogMinimum, budget: Budget, among: Ints, seed: Boxes, slack: float
) -> tuple[Boxes, float]:
    """Find the least guess at which an affordable set keeps every interval's area below it.

    Returns that set, or else ``seed``, and a score that no affordable set exceeds.
    """
    supports = [score.boxes[box][0] for box in among]
    levels = np.unique(np.minimum(np.concatenate([[0.0], *supports]), score.cap))
    ceiling = score(frozenset(among.tolist()))

    @cache
    def cheapest(step: int) -> Boxes | None:
        needs = np.log(np.diff(levels)) + ceiling - step * slack
        if not (needs > 0).any():
            return NO_BOXES
        at, needs = levels[:-1][needs > 0], needs[needs > 0]
        helps = np.minimum([_minus_log_above(score.boxes[box], at) for box in among], needs)
        taken = minimise(budget.prices[among], [(helps.T, needs, math.inf)], whole=1)
        boxes = frozenset(among[np.flatnonzero(taken > 0.5)].tolist())
        return boxes if boxes and budget.allows(boxes) else None

    steps = range(math.ceil((ceiling - score(seed)) / slack))
    step = bisect.bisect_left(steps, True, key=lambda step: cheapest(step) is not None)
    boxes = cheapest(step) if step < len(steps) else None
    # The guess before this one cannot be met, so the best affordable set is worse than it.
    return boxes or seed, ceiling - max(step - 1, 0) * slack


def _minus_log_above(atoms: Atoms, levels: Floats) -> Floats:
    values, chances = atoms
    logs = np.append(-np.log(np.cumsum(chances[::-1])[::-1]), math.inf)
    return np.asarray(logs.clip(0)[np.searchsorted(values, levels, side="right")])


def greatest_value(instance: Instance, budget: Budget, seconds: float) -> ProbeSet:
    """Return a set within the budget that earns a constant share of what the best one does.

    The set is chosen as if only probed boxes counted, because with a backup the greedy can stall.
    """
    goal, plain = instance.goal, instance.changed(backup=False)
    gap = _ADAPTIVITY_GAP[goal.objective]
    if goal.objective in ("max", "top-k"):
        chosen, share = submodular_greedy(plain.score, budget, seconds)
        name, ratios = "the submodular greedy", [share, share / gap]
    elif (cutoff := _huge_profit(plain, budget)) is not None:
        chosen, share = _rare_profits(plain, budget, cutoff, seconds)
        name, ratios = "the best of three sets, for rare, huge profits", [share / 4]
    else:
        chosen, share = submodular_greedy(_fractional(plain, plain.scenarios), budget, seconds)
        name, ratios = "the greedy on the fractional value", [share / 2, share / 2 / gap]
    if goal.backup:
        chosen = max(NO_BOXES, chosen, key=instance.score)
        ratios = [ratio / (1 + ratio) for ratio in ratios]
    if not goal.by_means or min(goal.empty, instance.evidence.values.min()) < 0:
        ratios = []  # The rule for boxes of unknown size has no proof, and a loss has no ratio.
    guarantee = Guarantee(name, 1, *ratios)  # type: ignore[arg-type]
    if not (plain.listed or plain.score.by_formula):
        guarantee = replace(guarantee, assumes="independent boxes, and no sampling error")
    return ProbeSet(chosen, guarantee=guarantee)


def submodular_greedy(score: Score, budget: Budget, seconds: float) -> tuple[Boxes, float]:
    """Return a set, and the share of the best score that it is proven to reach.

    The share is 1 - 1/e for equal prices, or if there is time to start from every set of up to
    three boxes (Sviridenko, 2004). Otherwise it is half of that.
    """
    if budget.uniform:
        return greedy(score, budget), _GREEDY_RATIO
    boxes = budget.affordable.tolist()
    sets = min(2 ** len(boxes), (1 + math.comb(len(boxes), 3)) * 3 * len(boxes))
    if sets * (score.seconds(budget.most) + 2e-4) > seconds:
        return greedy(score, budget), _GREEDY_RATIO / 2
    seeds = (frozenset(seed) for size in range(4) for seed in itertools.combinations(boxes, size))
    grown = (filled(score, budget, seed) for seed in seeds if budget.allows(seed))
    return max(grown, key=score), _GREEDY_RATIO


def _fractional(instance: Instance, scenarios: Scenarios) -> Score:
    knapsack = instance.objective
    assert isinstance(knapsack, Knapsack)
    return Score(
        lambda probed: knapsack.fractional(probed, scenarios),
        lambda size: 1e-4 + 6e-8 * size * len(scenarios),
        monotone=True,
    )


def _huge_profit(instance: Instance, budget: Budget) -> float | None:
    """Return n^3 times the best mean profit, if explicit distributions reach beyond that."""
    goal, marginals = instance.goal, instance.evidence
    if goal.objective != "knapsack-profit" or isinstance(marginals, Scenarios):
        return None
    fits = np.array(goal.items) <= goal.capacity
    usable = budget.affordable[fits[budget.affordable]]
    profits = np.maximum(fill(marginals.values[:, usable], 0), 0)
    best_mean = (profits * marginals.chances[:, usable]).sum(axis=0).max(initial=0)
    cutoff = float(len(usable) ** 3 * best_mean)
    return cutoff if len(usable) > 1 and profits.max() > cutoff else None


def _rare_profits(
    instance: Instance, budget: Budget, cutoff: float, seconds: float
) -> tuple[Boxes, float]:
    """Take the best of one box, a set for the huge profits, and a set for the rest (3.1.1)."""
    goal, marginals, scenarios = instance.goal, instance.evidence, instance.scenarios
    profits = fill(marginals.values, 0) * (np.array(goal.items) <= goal.capacity)
    huge = (np.where(profits >= cutoff, profits, 0) * marginals.chances).sum(axis=0)
    boxes, limit = list(range(len(huge))), budget.limit * (1 + 1e-14)
    (packed,) = instance.objective.run(packings, boxes, limit, [huge], [budget.prices])
    modest = replace(scenarios, values=np.where(scenarios.values < cutoff, scenarios.values, 0))
    usual, share = submodular_greedy(_fractional(instance, modest), budget, seconds)
    single = max((frozenset({box}) for box in budget.affordable.tolist()), key=instance.score)
    return max(single, frozenset(map(int, packed)) - {-1}, usual, key=instance.score), share
