"""What people do without a plan: ask all at once, ask one at a time, or hedge once."""

from dataclasses import replace
from itertools import product

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from .model import LEEWAY, Model, Queries, Sources, TableOrLog, in_order
from .rewards import series_within_deadline, within_budget

_LONGEST_CUT = 8  # Sources; later ones are seldom reached.
_MOST_ALONE = 32
_MOST_SCENARIOS = 20_000


def all_at_once(sources: Sources, goal: Model) -> Floats:
    """Start every source that the limits allow at time 0."""
    return sources.in_batches([_affordable(sources, goal)])


def queue(sources: Sources, goal: Model) -> Ints:
    """Order the affordable sources by what a query costs over p, as is best for asking in turn."""
    _, per_price, per_wait = goal.weights
    costs = per_price * sources.prices + per_wait * sources.latencies
    ratios = sources.per_success(sources.latencies if goal.budgeted else costs)
    chosen = np.sort(_affordable(sources, goal))
    return chosen[np.argsort(ratios[chosen], kind="stable")]


def one_at_a_time(sources: Sources, goal: Model) -> Floats:
    """Ask in turn, passing over a source that would end after the deadline."""
    return sources.in_series(_fitting(queue(sources, goal), sources.latencies, goal.deadline))


def worth_asking(sources: Sources, goal: Model) -> Ints:
    """Return the queue without the sources that would lose money if asked alone."""
    order = queue(sources, goal)
    return order[_loss_alone(sources, goal)[order] < 0] if goal.optional else order


def followed_by_the_rest(sources: Sources, goal: Model, starts: Floats, end: float) -> Floats:
    """Add in series, from ``end``, the other sources that are worth asking and are on time."""
    order = worth_asking(sources, goal)
    tail = end + sources.in_series(order[np.isinf(starts[order])])
    return np.where(sources.on_time(tail, goal), np.minimum(starts, tail), starts)


def _loss_alone(sources: Sources, goal: Model) -> Floats:
    return goal.loss(np.column_stack([sources.p, sources.prices, sources.latencies]))


def best_in_turn(world: TableOrLog, goal: Model) -> Ints:
    """Return the best of a few orders for asking in turn, each cut short where that pays.

    For one item on a table, no other order is better in co, ll or lt, or among up to 8 sources.
    """
    sources = world.estimate(goal)
    orders = [queue(sources, goal), worth_asking(sources, goal)]
    if goal.model == "lt":
        orders.append(in_order(series_within_deadline(sources, goal)[0]))
    if goal.budgeted:
        bought = np.isfinite(within_budget(sources, goal, 0.01)[0])
        unlimited = queue(sources, replace(goal, budget=np.inf))
        orders.append(unlimited[bought[unlimited]])
        if isinstance(world, Sources) and len(unlimited) <= _LONGEST_CUT:
            subsets = (np.array(kept, bool) for kept in product([0, 1], repeat=len(unlimited)))
            orders += [_fitting(unlimited[kept], world.ceilings, goal.budget) for kept in subsets]
    if isinstance(world, Queries):
        world = world.sampled(_MOST_SCENARIOS, np.random.default_rng(0))
        orders += [_given_failures(world, order, goal) for order in orders]
    else:
        orders = [_fitting(order, sources.latencies, goal.deadline) for order in orders]
    if goal.optional:
        orders = [order[:n] for order in orders for n in (len(order), *range(_LONGEST_CUT))]
        usable = sources.usable(goal)
        orders += list(usable[np.argsort(_loss_alone(sources, goal)[usable])[:_MOST_ALONE], None])
    distinct = {order.tobytes(): order for order in orders}.values()
    return min(distinct, key=lambda each: float(goal.loss(world.mean(world.in_turn(each, goal)))))


def _given_failures(queries: Queries, order: Ints, goal: Model) -> Ints:
    """Reorder by cost over p among the scenarios still unanswered. Failures take time too."""
    _, per_price, per_wait = goal.weights
    costs = queries.durations if goal.budgeted else per_price * queries.prices
    costs = costs + per_wait * queries.durations
    rows, done, left = np.arange(len(costs)), [], order.tolist()
    while left and (p := queries.shares[rows] @ queries.answered[rows][:, left]).any():
        ratios = (queries.shares[rows] @ costs[rows][:, left]) / np.where(p > 0, p, np.nan)
        done.append(left.pop(int(np.nanargmin(ratios))))
        rows = rows[~queries.answered[rows, done[-1]]]
    return np.array(done + left, dtype=np.int64)


def p95_hedge(queries: Queries, goal: Model) -> Floats:
    """The usual hedged request: the best source, then the next best at the first one's p95.

    Sources rank by their mean duration over their chance of an answer.
    """
    sources = queries.estimate(goal)
    durations = queries.with_ends(goal).durations
    ranked = np.argsort(sources.per_success(queries.shares @ durations), kind="stable")
    pair = _fitting(ranked, sources.ceilings, goal.budget)[:2]
    starts = np.full(len(queries), np.inf)
    starts[pair] = 0.0
    if len(pair) == 2:
        starts[pair[1]] = np.quantile(
            queries.durations[:, pair[0]], 0.95, weights=queries.weights, method="inverted_cdf"
        )
    return np.where(queries.on_time(starts, goal), starts, np.inf)


def _affordable(sources: Sources, goal: Model) -> Ints:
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
