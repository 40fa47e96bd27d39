"""The best subset within a limit: the schemes for tl and tt, and the serial order for lt."""

import math

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from .goal import LEEWAY, Goal
from .sources import Sources
from .stars import profitable

_MOST_STATES = 20_000_000  # Over all steps, since each is kept to trace the answer back.


def within_budget(sources: Sources, goal: Goal, epsilon: float) -> tuple[Floats, bool]:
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


def series_within_deadline(sources: Sources, goal: Goal) -> tuple[Floats, bool]:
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
