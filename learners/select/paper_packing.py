"""The maximum, the top k and the knapsacks: the submodular greedy and its variants.

Sources: Goel, Guha and Munagala (2006), Sections 3 and 4; Guha and Munagala (2007), Section 2
and Appendix C. The printed greedy has no ratio if prices differ, so it is run from every small
set where that is cheap, and compared with the best single box elsewhere.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from ...policies.select.figures import Guarantee
from ...policies.select.knapsacks import packings
from .distributions import Marginals, Scenarios, fill
from .instance import Instance
from .kernels import run_compiled
from .knapsacks import Knapsack
from .published import Published
from .scores import NO_BOXES, Boxes, Score
from .search import Budget, filled, greedy

_GREEDY_RATIO = 1 - 1 / math.e
# How many times the best fractional set an adaptive policy can earn (2007, Theorems 2.4, C.4).
_ADAPTIVITY_GAP = {"max": 12, "top-k": 12, "knapsack-profit": 12, "knapsack-size": 26}


def greatest_value(instance: Instance, budget: Budget, seconds: float) -> Published:
    """Return a set within the budget that earns a constant share of what the best one does.

    The set is chosen as if only probed boxes counted, because with a backup the greedy can stall.
    """
    goal = instance.goal
    plain = instance.changed(backup=False) if goal.backup else instance
    gap = _ADAPTIVITY_GAP[goal.objective]
    if goal.objective in ("max", "top-k"):
        chosen, share = submodular_greedy(plain.score, budget, seconds)
        guarantee = Guarantee("the submodular greedy", 1, share, share / gap)
    elif (cutoff := _huge_profit(plain, budget)) is not None:
        chosen, guarantee = _rare_profits(plain, budget, cutoff, seconds)
    else:
        chosen, share = submodular_greedy(_fractional(plain, plain.scenarios), budget, seconds)
        guarantee = Guarantee("the greedy on the fractional value", 1, share / 2, share / 2 / gap)
    if goal.backup:
        chosen = max(NO_BOXES, chosen, key=instance.score)
        guarantee = replace(
            guarantee,
            ratio=_with_backup(guarantee.ratio),
            adaptive_ratio=_with_backup(guarantee.adaptive_ratio),
        )
    # The rule for boxes of unknown size has no proof, and a loss has no ratio.
    blind = goal.backup and goal.objective == "knapsack-size"
    if blind or min(goal.empty, instance.marginals.values.min()) < 0:
        guarantee = replace(guarantee, ratio=None, adaptive_ratio=None)
    if not (plain.listed or plain.has_formula):
        guarantee = replace(guarantee, assumes="independent boxes, and no sampling error")
    return chosen, guarantee


def _with_backup(ratio: float | None) -> float | None:
    return None if ratio is None else ratio / (1 + ratio)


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
    if goal.objective != "knapsack-profit" or not isinstance(marginals, Marginals):
        return None
    usable = budget.affordable[np.take(goal.fixed, budget.affordable) <= goal.capacity]
    profits = np.maximum(fill(marginals.values[:, usable], 0), 0)
    best_mean = (profits * marginals.chances[:, usable]).sum(axis=0).max(initial=0)
    cutoff = float(len(usable) ** 3 * best_mean)
    return cutoff if len(usable) > 1 and profits.max() > cutoff else None


def _rare_profits(instance: Instance, budget: Budget, cutoff: float, seconds: float) -> Published:
    """Take the best of one box, a set for the huge profits, and a set for the rest (3.1.1)."""
    goal, marginals, scenarios = instance.goal, instance.marginals, instance.scenarios
    profits = fill(marginals.values, 0) * (np.array(goal.fixed) <= goal.capacity)
    huge = (np.where(profits >= cutoff, profits, 0) * marginals.chances).sum(axis=0)
    boxes, limit = list(range(len(huge))), budget.limit * (1 + 1e-14)
    (packed,) = run_compiled(packings, boxes, limit, [huge], [budget.prices])
    modest = replace(scenarios, values=np.where(scenarios.values < cutoff, scenarios.values, 0))
    usual, share = submodular_greedy(_fractional(instance, modest), budget, seconds)
    single = max((frozenset({box}) for box in budget.affordable.tolist()), key=instance.score)
    chosen = max(single, frozenset(map(int, packed)) - {-1}, usual, key=instance.score)
    return chosen, Guarantee("the best of three sets, for rare, huge profits", 1, share / 4)
