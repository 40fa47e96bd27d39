"""The published algorithms for the models that have a reward and a limit: lt, tl and tt."""

import itertools
import math

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...policies.common.errors import InputError
from .model import LEEWAY, Model, Sources, best_of

_MOST_STATES = 20_000_000  # Over all steps, since each is kept to trace the answer back.
_MOST_STEPS = 3e9  # About a minute.
_CELLS_AT_ONCE = 1 << 18


def within_budget(sources: Sources, goal: Model, epsilon: float) -> tuple[Floats, bool]:
    """Choose one batch for tl or tt, and say whether the states fitted, as the guarantee needs.

    Guarantee: 1 - epsilon of the optimum; in tl only for one item, and if no source's waiting
    costs more than its expected reward. With epsilon 0 that last condition falls away.
    Cost: O(n / epsilon * log of the range of values) states at each of n steps.
    Source: Etzioni et al. (1996), Section 3.3.
    """
    reward, _, per_wait = goal.weights
    usable = sources.usable(goal)
    order = usable[np.argsort(-sources.latencies[usable], kind="stable")]
    p, waiting = sources.p[order], per_wait * sources.latencies[order]
    chosen, complete = _best_subset(
        sizes=sources.ceilings[order],
        limit=goal.budget,
        alone=reward * p - waiting,  # The slowest is waited for even when it fails.
        gains=p * (reward - waiting),
        failures=1 - p,
        epsilon=epsilon / goal.items,  # All items arrive with the chance of one to the power m.
    )
    return sources.in_batches([order[chosen]]), complete


def series_within_deadline(sources: Sources, goal: Model) -> tuple[Floats, bool]:
    """Return the best serial schedule for lt: by rising price over p, the best subset that fits.

    Also says whether the states fitted. Source of the order: Etzioni et al. (1996), Lemma 3.4.
    """
    order = profitable(sources, goal)
    if sources.latencies[order].sum() <= goal.deadline * LEEWAY:
        return sources.in_series(order), True
    order = order[::-1]
    gains = goal.reward * sources.p[order] - sources.prices[order]
    chosen, complete = _best_subset(
        sources.latencies[order], goal.deadline, gains, gains, 1 - sources.p[order], 0.0
    )
    return sources.in_series(order[chosen][::-1]), complete


def _best_subset(
    sizes: Floats, limit: float, alone: Floats, gains: Floats, failures: Floats, epsilon: float
) -> tuple[Bools, bool]:
    """Maximise a value that starts as ``alone[i]``, and that i turns into gain + failure * value.

    A state is the size and value of a subset. It is kept unless a smaller one is about as good.
    Also returns whether all such states had room.
    """
    count, complete = len(sizes), True
    spent, values = np.empty(0), np.empty(0)
    trail = []
    for i in range(count):
        known = len(spent)  # The candidates: the known states, each with i added, and i alone.
        spent = np.concatenate([spent, spent + sizes[i], [sizes[i]]])
        values = np.concatenate([values, gains[i] + failures[i] * values, [alone[i]]])
        kept = _undominated(spent, values, limit, epsilon / count)
        if len(kept) > (room := max(2, _MOST_STATES // count)):
            kept, complete = kept[np.linspace(0, len(kept) - 1, room).astype(int)], False
        spent, values = spent[kept], values[kept]
        trail.append((known, kept.astype(np.int32)))
    chosen = np.zeros(count, dtype=bool)
    if values.max(initial=0.0) > 0:
        state = int(values.argmax())
        for i, (known, origins) in reversed(list(enumerate(trail))):
            origin = int(origins[state])
            chosen[i] = origin >= known
            if origin == 2 * known:
                break
            state = origin % known
    return chosen, complete


def _undominated(spent: Floats, values: Floats, limit: float, slack: float) -> Ints:
    """Keep the smallest state in each band of values; a band spans a factor of 1 + ``slack``."""
    order = np.lexsort((-values, spent))
    order = order[spent[order] <= limit * LEEWAY]
    bands = values[order]
    if slack > 1e-12:  # Finer bands than this are lost in rounding.
        # Adding 750 makes the logarithm of every float positive, so the sign keeps the order.
        logs = np.log(np.maximum(np.abs(bands), math.ulp(0.0))) + 750
        bands = np.sign(bands) * np.ceil(logs / math.log1p(slack))
    return order[bands > np.maximum.accumulate(np.append(-np.inf, bands))[:-1]]


def profitable(sources: Sources, goal: Model) -> Ints:
    """Return the sources that are on time and worth their price, by rising price over p."""
    usable = sources.usable(goal)
    usable = usable[goal.reward * sources.p[usable] > sources.prices[usable]]
    return usable[np.argsort(sources.per_success(sources.prices)[usable], kind="stable")]


def pick_stars(sources: Sources, goal: Model, stars: int = 1) -> Floats:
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


def back_and_forth(sources: Sources, goal: Model) -> Floats:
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
