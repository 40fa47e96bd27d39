"""The cascades that people build by hand. Each takes the last answer that it was given."""

from itertools import combinations, permutations

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.problem import Problem
from ....policies.search.cascade.formulas import Formula, pair_name
from ....policies.search.cascade.plan import Cascade
from .ledger import ALWAYS, TIE, Ledger

_BINS = 20


def best_single(problem: Problem) -> Cascade:
    """Probe the box that is best on average, if it pays. Others serve only if it fails."""
    ledger = Ledger(problem)
    return _unless_hopeless(ledger, float(ledger.singles[ledger.pool[0]]), [ledger.pool[0]], [])


def ask_two(problem: Problem) -> Cascade:
    """Ask two boxes, and a third if their answers differ. The three are the best of all triples."""
    ledger, found = Ledger(problem), []
    alone, prices = ledger.losses + ledger.prices, ledger.prices @ ledger.shares
    for a, b in combinations(sorted(ledger.pool), 2):
        same = ledger.study.evidence.known[pair_name(a, b)] > 0
        both = prices[a] + prices[b] + ledger.losses[b] @ (ledger.shares * same)
        totals = both + alone @ (ledger.shares * ~same)
        thirds = (c for c in ledger.pool if c not in (a, b) and ledger.fits([a, b, c]))
        found += [(round(totals[c], 9), [a, b, c]) for c in thirds]
    if not found:
        return best_single(problem)
    total, order = min(found)
    differ = (0.5, ()), (-1.0, (pair_name(*order[:2]),))
    return _unless_hopeless(ledger, total, order, [ALWAYS, differ])


def tuned_chain(problem: Problem) -> Cascade:
    """Ask up to three boxes in turn, and take the first answer whose signal passes a threshold.

    The order and the thresholds, of 21 quantiles each, are the best of all. Without a signal, the
    price serves. Source: the cascade of Chen, Zaharia and Zou (2023).
    """
    ledger = Ledger(problem)
    shares, pool = ledger.shares, ledger.pool
    tests = {box: _Test(ledger, box) for box in pool}
    losses, prices = ledger.losses * shares, ledger.prices * shares
    alone = losses + prices
    best, order, cuts = float(ledger.singles[pool[0]]), [pool[0]], list[int]()
    for length in 2, 3:
        for head in permutations(pool, length - 1):
            # Sums over the scenarios that get past each threshold, or each pair of thresholds.
            bins = [tests[box].bins for box in head]
            totals = ledger.singles[head[0]] + _passing(bins[:1], -losses[head[0]])
            if length == 3:
                totals = (totals + _passing(bins[:1], alone[head[1]]))[:, None]
                totals = totals - _passing(bins, losses[head[1]])
            for last in (box for box in pool if box not in head and ledger.fits([*head, box])):
                ends = (totals + _passing(bins, alone[last])).round(12)
                if ends.min() < best - TIE:
                    best, order = float(ends.min()), [*head, last]
                    cuts = list(map(int, np.unravel_index(ends.argmin(), ends.shape)))
    gains = [tests[box].gain(cut) for box, cut in zip(order, cuts, strict=False)]
    return _unless_hopeless(ledger, best, order, gains)


class _Test:
    """A box's most telling signal, in bins from the least sure up. A failure is in bin 0."""

    def __init__(self, ledger: Ledger, box: int) -> None:
        evidence, gauges = ledger.study.evidence, ledger.study.gauges[box]
        names = evidence.ranks[box]
        signals = [n for n in names if gauges[int(n.split(".")[1])].source < ledger.signals]
        errors = (evidence.right[box] - evidence.right[box] @ ledger.shares) * ledger.shares
        leans = {name: float(evidence.known[name] @ errors) for name in signals or names}
        self.box, self.name = box, max(leans, key=lambda name: abs(leans[name]), default=None)
        self.sign = -1.0 if self.name and leans[self.name] < 0 else 1.0
        ranks = self.sign * evidence.known[self.name] if self.name else np.zeros(len(errors))
        self.bins = 1 + np.clip((ranks + 1) * _BINS // 2, 0, _BINS - 1).astype(np.int64)
        self.bins[evidence.known[f"{box}!"] > 0] = 0

    def gain(self, cut: int) -> Formula:
        """Return the formula that is above 0 in the bins up to ``cut``."""
        own = () if self.name is None else ((-self.sign, (self.name,)),)
        return (2 * cut / _BINS - 1, ()), *own, (4.0, (f"{self.box}!",))


def _passing(bins: list[Ints], values: Floats) -> Floats:
    shape = (_BINS + 1,) * len(bins)
    cells = bins[0] if len(bins) == 1 else bins[0] * shape[0] + bins[1]
    sums = np.bincount(cells, values, shape[0] ** len(bins)).reshape(shape).cumsum(axis=0)
    return np.asarray(sums if len(bins) == 1 else sums.cumsum(axis=1))


def _unless_hopeless(
    ledger: Ledger, total: float, order: list[int], gains: list[Formula]
) -> Cascade:
    return ledger.chain(order if total < ledger.give_up else [], gains, takes_last=True)
