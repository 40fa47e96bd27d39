"""The three-step greedy for the cost model, and its variant for many items."""

import heapq
import math

import numpy as np

from ...datasets.logs.scenarios import Floats
from .model import Model, Sources

Batch = dict[int, float]  # The fraction of each source that the batch holds.
_CRUMB = 1e-9  # Fewer bits than this are rounding, and must not lend a batch their latency.
_MOST_BITS = 64.0  # Stands for p = 1, so that such a source can be cut into fractions too.


def greedy(sources: Sources, goal: Model) -> Floats:
    """Schedule every source, in batches that each halve the chance of still having no answer.

    Guarantee: at most 32 times the least price plus waiting, by a proof that is only sketched.
    For several items it is an unstated constant, if every p is below 1/2.
    Cost: O(n log n) for each batch. Source: Etzioni et al. (1996), Sections 2.2, 2.4 and 2.4.1.
    """
    bits = np.minimum(sources.strengths / math.log(2), _MOST_BITS)
    times = goal.time_cost * sources.latencies
    heavy = (sources.p > 0.5) & (goal.items == 1)
    batches = _light_batches(np.flatnonzero(~heavy).tolist(), bits, sources, goal)
    if goal.items > 1:
        reach: Floats = np.asarray(0.5 ** np.arange(len(batches)))
    else:
        batches += [{i: 1.0} for i in np.flatnonzero(heavy).tolist()]
        strengths = np.array([_total(batch, sources.strengths) for batch in batches])
        costs = [_total(batch, sources.prices) + times[[*batch]].max() for batch in batches]
        with np.errstate(all="ignore"):
            ratios = np.where(strengths > 0, costs / -np.expm1(-strengths), np.inf)
        order = np.argsort(ratios, kind="stable")
        batches = [batches[i] for i in order]
        reach = np.exp(-np.cumsum(np.append(0.0, strengths[order]))[:-1])
    return sources.in_batches(_made_whole(batches, reach))


def bits_needed(batches: int, items: int) -> float:
    """Return the sum of -log2(1 - p) that leaves a chance of 2^-batches of a missing item."""
    if batches == 0:
        return 0.0
    if batches > 60:  # The formula's limit, before it underflows.
        return batches + math.log2(items)
    return -math.log2(-math.expm1(math.log1p(-(0.5**batches)) / items))


def _total(batch: Batch, amounts: Floats) -> float:
    return float(sum(fraction * amounts[i] for i, fraction in batch.items()))


def _light_batches(light: list[int], bits: Floats, sources: Sources, goal: Model) -> list[Batch]:
    """Step 1: take the cheapest fractional batch again and again; the last holds what remains."""
    whole, times = bits.tolist(), (goal.time_cost * sources.latencies).tolist()
    left = {i: whole[i] for i in sorted(light, key=times.__getitem__) if whole[i] > _CRUMB}
    rates = {i: float(sources.prices[i]) / whole[i] for i in left}
    hopeless = {i: 1.0 for i in light if i not in left}
    batches: list[Batch] = []
    while True:
        need = bits_needed(len(batches) + 1, goal.items) - bits_needed(len(batches), goal.items)
        if sum(left.values()) <= need + _CRUMB:
            last = {i: left[i] / whole[i] for i in left} | hopeless
            return [*batches, last] if last else batches
        batch: Batch = {}
        for i in _cheapest_batch(left, rates, times, need):
            taken = left[i] if left[i] <= need + _CRUMB else need
            batch[i] = taken / whole[i]
            need -= taken
            left[i] -= taken
            if not left[i]:
                del left[i]
            if need <= _CRUMB:
                break
        batches.append(batch)


def _cheapest_batch(
    left: dict[int, float], rates: dict[int, float], times: list[float], need: float
) -> list[int]:
    """Return the sources, best value first, that supply ``need`` bits for least price plus time.

    ``left`` runs from fast to slow. A heap holds the best buys among the sources seen so far.
    """
    held: list[tuple[float, int]] = []
    supply = price = 0.0
    least, best = math.inf, held
    for i, bits in left.items():
        if times[i] >= least:
            break
        heapq.heappush(held, (-rates[i], i))
        supply += bits
        price += bits * rates[i]
        while len(held) > 1 and supply - left[held[0][1]] >= need - _CRUMB:
            _, dearest = heapq.heappop(held)
            supply -= left[dearest]
            price -= left[dearest] * rates[dearest]
        cost = times[i] + price - max(supply - need, 0.0) * rates[held[0][1]]
        if supply >= need - _CRUMB and cost < least:
            least, best = cost, held.copy()
    return [i for _, i in sorted(best, reverse=True)]


def _made_whole(batches: list[Batch], reach: Floats) -> list[list[int]]:
    """Step 3: put a split source in the first batch less than twice as likely to run as it is."""
    places: dict[int, list[int]] = {}
    for place, batch in enumerate(batches):
        for i in batch:
            places.setdefault(i, []).append(place)
    whole: list[list[int]] = [[] for _ in batches]
    for i, held_in in places.items():
        home = held_in[-1]  # Behind a certain source, no batch is unlikely enough.
        if len(held_in) > 1:
            expected = sum(batches[place][i] * reach[place] for place in held_in)
            home = next(iter(np.flatnonzero(reach < 2 * expected).tolist()), home)
        whole[home].append(i)
    return [batch for batch in whole if batch]
