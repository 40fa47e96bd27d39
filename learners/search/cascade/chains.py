"""Cascades with one fixed order: the calibrated chain, and the baselines."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, permutations

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.problem import Problem
from ....policies.search.cascade.formulas import Formula, pair_name
from ....policies.search.plans import Cascade
from .logistic import rounded
from .losses import ALWAYS, TIE, Boxes, LossTable

_LONGEST = 5
# Of more boxes than this, a sample of so many scenarios picks those that are worth a close look.
_FINALISTS, _TO_SCREEN = 6, 1000
_TO_ORDER = 4000  # An order gains little from more scenarios than this.
_PASSES = 2
# Leaving a scenario out moves its chance against its own truth, which a finer cut would read.
_LEVELS = np.concatenate([[1e-12], 1 / (1 + np.exp(-np.arange(-4, 9, 0.1))), [2]])

_Changes = Callable[[Boxes, list[int]], Iterator[Boxes]]
_BINS = 20


def chain_order(table: LossTable, among: Sequence[int] = ()) -> list[int]:
    """Return the best chain that a local search finds, and then the boxes of its runners-up.

    ``among`` is an earlier result. Only its first boxes are then tried, beside the best single one.
    """
    if len(table.problem) > 2 * _TO_ORDER:
        some = table.problem.sample(_TO_ORDER)
        table = LossTable(some, lacking=table.lacking, blind=table.is_blind)
    problem, pool = table.problem, table.pool
    if among:
        pool = list(dict.fromkeys([pool[0], *(box for box in among if box in pool)]))[:_FINALISTS]
    if len(pool) > _FINALISTS and len(problem) > _TO_SCREEN:
        some = problem.sample(_TO_SCREEN)
        sample = LossTable(some, blind=table.is_blind) if len(problem) > 2 * _TO_SCREEN else table
        pool = list(dict.fromkeys([pool[0], *_searched(sample, pool, [_longer])]))[:_FINALISTS]
    found = _searched(table, pool, [_longer, _others])
    rest = (box for box in range(problem.width) if box not in table.lacking)
    return list(dict.fromkeys([*found, *table.pool, *rest]))


def calibrated_chain(table: LossTable, order: Sequence[int]) -> Cascade:
    """Hold the likeliest answer so far, and stop once its chance passes a fitted level."""
    heads = (tuple(order[:length]) for length in range(1, min(len(order), _LONGEST) + 1))
    best = min(heads, key=lambda head: _total(table, head))
    total, levels = _fitted(table, best)
    gains = [ALWAYS if at > 1 else ((rounded(at - 1), ()), (1.0, ("doubt",))) for at in levels]
    return table.chain(best if total < table.give_up else [], gains, takes_last=False)


def _total(table: LossTable, order: Boxes) -> float:
    return round(_fitted(table, order)[0] + TIE * len(order), 11) if table.fits(order) else np.inf


def _searched(table: LossTable, pool: list[int], kinds: Sequence[_Changes]) -> list[int]:
    """Improve an order until no small change helps. Return the boxes of all, the best first."""
    tried: dict[Boxes, float] = {}

    def total(order: Boxes) -> float:
        if order not in tried:
            tried[order] = _total(table, order)
        return tried[order]

    # A second opinion pays only if a third can settle a tie, which no single change would show.
    triple = _best_triple(table, pool)[1]
    best: Boxes = min([*((box,) for box in pool), *[triple] * bool(triple)], key=total)
    while True:
        for changes in kinds:
            rival = min(changes(best, pool), key=total, default=best)
            if total(rival) < total(best) - TIE:
                best = rival
                break
        else:
            return list(dict.fromkeys(box for o in [best, *sorted(tried, key=total)] for box in o))


def _longer(order: Boxes, pool: list[int]) -> Iterator[Boxes]:
    if len(order) < _LONGEST:
        for box in (box for box in pool if box not in order):
            yield from ((*order[:at], box, *order[at:]) for at in range(len(order) + 1))


def _others(order: Boxes, pool: list[int]) -> Iterator[Boxes]:
    for at, box in enumerate(order):
        rest = (*order[:at], *order[at + 1 :])
        yield from ((*rest[:to], box, *rest[to:]) for to in range(len(order)))
        yield from ((*rest[:at], other, *rest[at:]) for other in pool if other not in order)
        if rest:
            yield rest


def _fitted(table: LossTable, order: Boxes) -> tuple[float, list[float]]:
    """Return the mean total, and the chance below which to go on after each box but the last.

    The levels are set from the last to the first: once on all scenarios, and then on those that
    get so far.
    """
    answers = [table.models.answer_after(order[:turn]) for turn in range(1, len(order))]
    levels = [np.inf] * len(answers)
    for _ in range(_PASSES):
        weights = [table.shares]
        for answer, level in zip(answers[:-1], levels, strict=False):
            weights.append(weights[-1] * (answer.chance < level))
        ahead = table.stop(order)
        for turn in reversed(range(len(answers))):
            answer, stop = answers[turn], table.stop(order[: turn + 1])
            ahead = ahead + table.prices[order[turn + 1]]
            savings = ((stop - ahead) * weights[turn])[answer.rising]
            levels[turn] = _best_level(answer.chance[answer.rising], savings)
            ahead = np.where(answer.chance < levels[turn], ahead, stop)
    return float(table.shares @ (ahead + table.prices[order[0]])), levels


def _best_level(chances: Floats, savings: Floats) -> float:
    """Return the level below which the savings add up to the most. The chances are rising."""
    sums = np.concatenate([[0], np.cumsum(savings)])
    grid = np.searchsorted(chances, _LEVELS)
    best = int(sums[grid].round(12).argmax())
    return np.inf if grid[best] == len(chances) else float(_LEVELS[best])


# The baselines are cascades as people build them by hand. Each takes the last answer it was given.


def best_single(problem: Problem) -> Cascade:
    """Probe the box that is best on average, if it pays. Others serve only if it fails."""
    table = LossTable(problem)
    return _baseline(table, float(table.singles[table.pool[0]]), [table.pool[0]], [])


def ask_two(problem: Problem) -> Cascade:
    """Ask two boxes, and a third if their answers differ. The three are the best of all triples."""
    table = LossTable(problem)
    total, order = _best_triple(table, table.pool)
    if not order:
        return best_single(problem)
    differ = (0.5, ()), (-1.0, (pair_name(*order[:2]),))
    return _baseline(table, total, [*order], [ALWAYS, differ])


def _best_triple(table: LossTable, pool: list[int]) -> tuple[float, Boxes]:
    """Return the least total of asking two and then a third, and those boxes; none if none fit."""
    found: list[tuple[float, Boxes]] = [(np.inf, ())]
    alone, prices = table.losses + table.prices, table.prices @ table.shares
    for a, b in combinations(sorted(pool), 2):
        same = table.models.data.known[pair_name(a, b)] > 0
        both = prices[a] + prices[b] + table.losses[b] @ (table.shares * same)
        totals = both + alone @ (table.shares * ~same)
        thirds = (c for c in pool if c not in (a, b) and table.fits([a, b, c]))
        found += [(round(totals[c], 9), (a, b, c)) for c in thirds]
    return min(found)


def tuned_chain(problem: Problem) -> Cascade:
    """Ask up to three boxes in turn, and take the first answer whose signal passes a threshold.

    The order and the thresholds, of 21 quantiles each, are the best of all.
    Source: the cascade of Chen, Zaharia and Zou (2023).
    """
    table = LossTable(problem)
    shares, pool = table.shares, table.pool
    tests = {box: _SignalTest(table, box) for box in pool}
    losses, prices = table.losses * shares, table.prices * shares
    alone = losses + prices
    best, order, cuts = float(table.singles[pool[0]]), [pool[0]], list[int]()
    for length in 2, 3:
        for head in permutations(pool, length - 1):
            # Sums over the scenarios that get past each threshold, or each pair of thresholds.
            bins = [tests[box].bins for box in head]
            totals = table.singles[head[0]] + _passing(bins[:1], -losses[head[0]])
            if length == 3:
                totals = (totals + _passing(bins[:1], alone[head[1]]))[:, None]
                totals = totals - _passing(bins, losses[head[1]])
            for last in (box for box in pool if box not in head and table.fits([*head, box])):
                ends = (totals + _passing(bins, alone[last])).round(12)
                if ends.min() < best - TIE:
                    best, order = float(ends.min()), [*head, last]
                    cuts = list(map(int, np.unravel_index(ends.argmin(), ends.shape)))
    gains = [tests[box].gain(cut) for box, cut in zip(order, cuts, strict=False)]
    return _baseline(table, best, order, gains)


class _SignalTest:
    """A box's most telling signal, in bins from the least sure up. A failure is in bin 0."""

    def __init__(self, table: LossTable, box: int) -> None:
        data, binned_features = table.models.data, table.models.binned_features[box]
        names = data.ranks[box]
        signals = [n for n in names if binned_features[int(n.split(".")[1])].source < table.signals]
        errors = ((right := table.models.truth[box]) - right @ table.shares) * table.shares
        leans = {name: float(data.known[name] @ errors) for name in signals or names}
        self.box, self.name = box, max(leans, key=lambda name: abs(leans[name]), default=None)
        self.sign = -1.0 if self.name and leans[self.name] < 0 else 1.0
        ranks = self.sign * data.known[self.name] if self.name else np.zeros(len(errors))
        self.bins = 1 + np.clip((ranks + 1) * _BINS // 2, 0, _BINS - 1).astype(np.int64)
        self.bins[data.known[f"{box}!"] > 0] = 0

    def gain(self, cut: int) -> Formula:
        """Return the formula that is above 0 in the bins up to ``cut``."""
        own = () if self.name is None else ((-self.sign, (self.name,)),)
        return (2 * cut / _BINS - 1, ()), *own, (4.0, (f"{self.box}!",))


def _passing(bins: list[Ints], values: Floats) -> Floats:
    shape = (_BINS + 1,) * len(bins)
    cells = bins[0] if len(bins) == 1 else bins[0] * shape[0] + bins[1]
    sums = np.bincount(cells, values, shape[0] ** len(bins)).reshape(shape).cumsum(axis=0)
    return np.asarray(sums if len(bins) == 1 else sums.cumsum(axis=1))


def _baseline(table: LossTable, total: float, order: list[int], gains: list[Formula]) -> Cascade:
    """Return the chain that takes its last answer, or one of no probes if giving up is cheaper."""
    return table.chain(order if total < table.give_up else [], gains, takes_last=True)
