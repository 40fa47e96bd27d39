"""The published batch schedules for reward less price within a deadline (model lt)."""

import itertools
import math

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from ...policies.common.errors import InputError
from .goal import LEEWAY, Goal
from .scoring import best_of
from .sources import Sources

_MOST_STEPS = 3e9  # About a minute.
_CELLS_AT_ONCE = 1 << 18


def profitable(sources: Sources, goal: Goal) -> Ints:
    """Return the sources that are on time and worth their price, by rising price over p."""
    usable = sources.usable(goal)
    usable = usable[goal.reward * sources.p[usable] > sources.prices[usable]]
    return usable[np.argsort(sources.per_success(sources.prices)[usable], kind="stable")]


def pick_stars(sources: Sources, goal: Goal, stars: int = 1) -> Floats:
    """Pick-r-Stars, which is Pick-a-Star for one star: a single batch, started at once.

    Guarantee: max(1/2, (r - 1)/(r + 1)) of the value of the best single batch.
    Cost: O(n^(r + 1)). Source: Etzioni et al. (1996), Section 3.2.1.
    """
    pool = profitable(sources, goal)
    stars = min(stars, len(pool))
    if sum(math.comb(len(pool), r) for r in range(stars + 1)) * len(pool) > _MOST_STEPS:
        raise InputError(
            f"Trying every {stars} of {len(pool):,} sources would take too long. "
            "Lower --stars, or use --method auto."
        )
    return sources.in_batches([_best_batch(sources, pool, goal.reward, stars)[0]])


def back_and_forth(sources: Sources, goal: Goal) -> Floats:
    """Fill the batches from last to first, then take the best of four arrangements of them.

    Guarantee: 1/6 of the optimum if all latencies are equal. If not, the longest sets the number
    of batches, and nothing is proved. Cost: O(k n^2) for k batches.
    Source: Etzioni et al. (1996), Figure 2, with each batch scored by what it adds to the later
    ones, and every seed tried.
    """
    pool = profitable(sources, goal)
    if not len(pool):
        return sources.in_batches([])
    slots = int(min(goal.deadline * LEEWAY / sources.latencies[pool].max(), len(pool)))
    backwards: list[Ints] = []
    stake = goal.reward  # What an answer now is worth beyond carrying on with the later batches.
    for _ in range(slots):
        batch, gain = _best_batch(sources, pool, stake, 1)
        if not len(batch):
            break
        backwards.append(batch)
        pool, stake = pool[~np.isin(pool, batch)], stake - gain
    ratios = sources.per_success(sources.prices)
    ends = [np.array([batch[end] for batch in backwards], dtype=int) for end in (0, -1)]
    arrangements = [
        sources.in_batches(reversed(backwards)),
        *(sources.in_series(end[np.argsort(ratios[end], kind="stable")]) for end in ends),
        sources.in_batches(batch[1:-1] for batch in backwards),
    ]
    return best_of(sources, goal, arrangements)


def _best_batch(sources: Sources, pool: Ints, stake: float, stars: int) -> tuple[Ints, float]:
    """Seed a batch in every way, and fill it from ``pool`` for as long as the next source pays.

    Returns the best batch in the order picked, and its value if an answer is worth ``stake``.
    """
    p, prices = sources.p[pool], sources.prices[pool]
    best, best_value = pool[:0], 0.0
    for size in range(1, min(stars, len(pool)) + 1):
        choices = itertools.combinations(range(len(pool)), size)
        while chunk := list(itertools.islice(choices, 1 + _CELLS_AT_ONCE // len(pool))):
            seeds = np.array(chunk)
            seeded = np.zeros((len(seeds), len(pool)), dtype=bool)
            np.put_along_axis(seeded, seeds, True, axis=1)
            factors = np.column_stack([(1 - p[seeds]).prod(axis=1), np.where(seeded, 1, 1 - p)])
            # Failure only falls along the pool and price over p only rises, so this is a prefix.
            added = ~seeded & (stake * factors.cumprod(axis=1)[:, :-1] * p > prices * LEEWAY)
            taken = seeded | added
            values = stake * (1 - np.where(taken, 1 - p, 1).prod(axis=1)) - taken @ prices
            if values[row := values.argmax()] > best_value:
                best, best_value = np.append(pool[seeds[row]], pool[added[row]]), values[row]
    return best, float(best_value)
