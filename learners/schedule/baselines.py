"""What people do without a plan: ask all at once, ask one at a time, or hedge once."""

import numpy as np

from ...datasets.table import Floats, Ints
from .goal import LEEWAY, Goal
from .sources import Sources
from .trials import Trials


def all_at_once(sources: Sources, goal: Goal) -> Floats:
    """Start every source that the limits allow at time 0."""
    return sources.in_batches([_affordable(sources, goal)])


def queue(sources: Sources, goal: Goal) -> Ints:
    """Order the affordable sources by what a query costs over p, as is best for asking in turn."""
    _, per_price, per_wait = goal.weights
    costs = per_price * sources.prices + per_wait * sources.latencies
    ratios = sources.per_success(sources.latencies if goal.budgeted else costs)
    chosen = np.sort(_affordable(sources, goal))
    return chosen[np.argsort(ratios[chosen], kind="stable")]


def one_at_a_time(sources: Sources, goal: Goal) -> Floats:
    """Ask in turn, passing over a source that would end after the deadline."""
    return sources.in_series(_fitting(queue(sources, goal), sources.latencies, goal.deadline))


def worth_asking(sources: Sources, goal: Goal) -> Ints:
    """Return the queue without the sources that would lose money if asked alone."""
    order = queue(sources, goal)
    if not goal.optional:
        return order
    alone = np.column_stack([sources.p, sources.prices, sources.latencies])
    return order[goal.loss(alone[order]) < 0]


def outcomes_in_turn(trials: Trials, order: Ints, goal: Goal) -> Floats:
    """Return (answered, price, wait) for each scenario if each source starts when the last fails.

    No timetable can do this when latencies vary.
    """
    served, price, wait = np.zeros((3, len(trials.weights)))
    for i in order:
        asking = (served == 0) & (wait * LEEWAY < goal.deadline)
        price += asking * trials.prices[:, i]
        wait += asking * trials.durations[:, i]
        served += asking & trials.answered[:, i] & (wait <= goal.deadline * LEEWAY)
    return np.column_stack([served, price, np.minimum(wait, goal.deadline)])


def hedge_at_95th_percentile(trials: Trials, goal: Goal) -> Floats:
    """The usual hedged request: the best source, then the next best at the first one's p95.

    Sources rank by their mean duration over their chance of an answer.
    """
    sources = trials.estimate(goal)
    ranked = np.argsort(sources.per_success(trials.shares @ trials.durations), kind="stable")
    pair = _fitting(ranked, sources.ceilings, goal.budget)[:2]
    starts = np.full(len(trials), np.inf)
    starts[pair] = 0.0
    if len(pair) == 2:
        starts[pair[1]] = np.quantile(
            trials.durations[:, pair[0]], 0.95, weights=trials.weights, method="inverted_cdf"
        )
    return np.where(trials.on_time(starts, goal), starts, np.inf)


def _affordable(sources: Sources, goal: Goal) -> Ints:
    """Return the sources that are fast enough, best value first, as far as the budget goes."""
    order = np.argsort(sources.per_success(sources.ceilings), kind="stable")
    order = order[sources.latencies[order] <= goal.deadline * LEEWAY]
    return _fitting(order, sources.ceilings, goal.budget)


def _fitting(order: Ints, sizes: Floats, limit: float) -> Ints:
    if limit == np.inf:
        return order
    chosen, total = [], 0.0
    for i in order:
        if total + sizes[i] <= limit * LEEWAY:
            chosen.append(i)
            total += sizes[i]
    return np.array(chosen, dtype=np.int64)
