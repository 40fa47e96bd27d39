"""Scores of sets of probes, and searches for the best affordable set: greedy, local and exact."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from ...features.compiled import compiled
from ...policies.select.figures import Guarantee
from ...policies.select.goal import Goal
from .distributions import Scenarios

Boxes = frozenset[int]
NO_BOXES: Boxes = frozenset()


@dataclass(frozen=True)
class ProbeSet:
    """The boxes to probe. ``optimal`` says that no affordable set does better on the evidence."""

    boxes: Boxes
    optimal: bool = False
    guarantee: Guarantee | None = None


def columns(boxes: Boxes) -> Ints:
    """Return the boxes in rising order."""
    return np.array(sorted(boxes), np.int64)


@dataclass(eq=False)
class Score:
    """A set function that remembers its values and counts its work.

    Work is estimated in seconds from the sizes of the input and never read from a clock, so the
    same input gives the same plan on every machine.

    Attributes:
        seconds: The work of scoring a set of the given size.
        monotone: Whether one more box never lowers the score.
        batched: Whether ``with_each`` costs about as much for all boxes as for one.
    """

    compute: Callable[[Ints], float]
    seconds: Callable[[int], float]
    monotone: bool = False
    batched: bool = False
    by_formula: bool = False
    known: dict[Boxes, float] = field(default_factory=dict)
    spent: float = 0.0

    def __call__(self, boxes: Boxes) -> float:
        self.spent += 2e-6
        if boxes not in self.known:
            self.spent += self.seconds(len(boxes))
            self.known[boxes] = self.compute(columns(boxes))
        return self.known[boxes]

    def with_each(self, boxes: Boxes, candidates: Ints) -> Floats:
        """Return the score of ``boxes`` together with each candidate in turn."""
        return np.array([self(boxes | {box}) for box in candidates.tolist()])


class TopSum(Score):
    """The mean sum of the k best probed values: submodular, however the boxes are correlated.

    A candidate gains what it exceeds the k-th best by. Those gains are kept for one anchor set,
    and corrected only in the scenarios whose k-th best differs from the anchor's. So a whole
    greedy run reads the log a few times, and not once for each box that it adds.
    """

    def __init__(self, goal: Goal, scenarios: Scenarios) -> None:
        super().__init__(self._mean, lambda size: 3e-5 + 1e-9 * size * len(scenarios))
        self.monotone = self.batched = True
        self._k, self._floor, self._shares = goal.k, goal.sign * goal.empty, scenarios.shares
        merits = scenarios.values if goal.sign > 0 else -scenarios.values
        if goal.may_give_up or scenarios.values.max() == math.inf:
            merits = np.where(np.isinf(merits), self._floor, np.maximum(merits, self._floor))
        self._merits = np.ascontiguousarray(merits)
        self._column = cache(lambda box: merits[:, box].copy())
        self._anchor = np.full(len(scenarios), self._floor)  # The anchor set's k-th best merits.
        self._lifted = self._shares @ self._merits  # Each box's mean of max(merit, anchor).

    def _best(self, boxes: list[int]) -> Floats:
        """Return each scenario's k best merits, with the least of them in the first row."""
        empty = [np.full(len(self._shares), self._floor)] * (self._k - len(boxes))
        merits = np.array([*map(self._column, boxes), *empty])
        if self._k == 1:
            return np.asarray(merits.max(axis=0, keepdims=True))
        return np.partition(merits, -self._k, axis=0)[-self._k :]

    def _mean(self, boxes: Ints) -> float:
        return float(self._best(boxes.tolist()).sum(axis=0) @ self._shares)

    def with_each(self, boxes: Boxes, candidates: Ints) -> Floats:
        best = self._best(sorted(boxes))
        kth_best = best[0]
        self.known.setdefault(boxes, float(best.sum(axis=0) @ self._shares))
        lifted = self._lifted.copy()
        rows = _move_anchor(self._merits, self._shares, self._anchor, kth_best, lifted)
        self.spent += 5e-5 + self.seconds(len(boxes)) + 5e-10 * rows * (len(lifted) + 20)
        if (kth_best > self._anchor).any():
            self._anchor, self._lifted = kth_best, lifted
        return np.asarray(lifted[candidates] + (self.known[boxes] - kth_best @ self._shares))


@compiled
def _move_anchor(merits: Floats, shares: Floats, old: Floats, new: Floats, lifted: Floats) -> int:
    """Correct each box's mean of max(merit, anchor) for a new anchor, and count the rows read."""
    rows = 0
    for row in range(len(shares)):
        before, after, share = old[row], new[row], shares[row]
        if before != after:
            rows += 1
            for box in range(len(lifted)):
                merit = merits[row, box]
                lifted[box] += share * (max(merit, after) - max(merit, before))
    return rows


class Budget:
    """The price of each probe, and the most that may be spent.

    Attributes:
        ceiling: The limit with room for rounding, so that 0.3 buys three probes at 0.1.
        affordable: The boxes that the budget buys, each by itself.
        most: The size of the largest affordable set.
        uniform: Whether all affordable probes that are not free have one price.
    """

    def __init__(self, prices: Floats, limit: float) -> None:
        self.prices, self.limit = prices, limit
        self.ceiling = limit * (1 + 1e-13)
        self.affordable = np.flatnonzero(prices <= self.ceiling)
        self.most = int((np.cumsum(np.sort(prices)) <= self.ceiling).sum())
        paid = prices[prices > 0]
        self.uniform = len(np.unique(paid[paid <= self.ceiling])) <= 1
        self._divisors = prices.clip(1e-12 * float(paid.min(initial=1)))  # Free is very cheap.

    @np.errstate(over="ignore")  # Next to nothing as a price is as good as free.
    def per_price(self, gains: Floats, boxes: Ints | list[int]) -> Floats:
        """Return what each of the boxes gains for a unit of its price."""
        return np.asarray(gains / self._divisors[boxes])

    def spend(self, boxes: Boxes) -> float:
        """Return the price of a set."""
        return math.fsum(self.prices[list(boxes)].tolist())

    def allows(self, boxes: Boxes) -> bool:
        """Return whether a set is affordable."""
        return self.spend(boxes) <= self.ceiling

    def fitting(self, boxes: Boxes) -> Ints:
        """Return the other boxes of which any one can still be added."""
        fits = self.prices <= self.ceiling - self.spend(boxes)
        fits[list(boxes)] = False
        return np.flatnonzero(fits)


def margin(score: float) -> float:
    """Return the least gain on a score that is more than rounding."""
    return 1e-12 * abs(score)


def greedy_steps(
    score: Score, budget: Budget, chosen: Boxes = NO_BOXES, among: Ints | None = None
) -> Iterator[Boxes]:
    """Add the box with the best gain per price that still fits, and yield each larger set.

    It is lazy (Minoux, 1978): a box's last gain stands for its present one until it comes out
    on top. For a submodular score that changes nothing but the time.
    """
    rates = np.full(len(budget.prices), math.inf)
    while True:
        left = budget.fitting(chosen)
        left = left if among is None else np.intersect1d(left, among)
        if not len(left):
            return
        stale, top = np.ones(len(left), bool), int(rates[left].argmax())
        while stale[top] or (rates[left[top]] <= 0 and stale.any()):
            batch = stale.copy() if score.batched or rates[left[top]] <= 0 else np.array([top])
            gains = score.with_each(chosen, left[batch]) - score(chosen) - margin(score(chosen))
            rates[left[batch]] = budget.per_price(gains, left[batch])
            stale[batch], top = False, int(rates[left].argmax())
        if rates[left[top]] <= 0:
            return
        chosen |= {int(left[top])}
        yield chosen


def filled(
    score: Score, budget: Budget, chosen: Boxes = NO_BOXES, among: Ints | None = None
) -> Boxes:
    """Return the set at which ``greedy_steps`` ends."""
    return max(greedy_steps(score, budget, chosen, among), key=len, default=chosen)


def greedy(score: Score, budget: Budget) -> Boxes:
    """Return the better of the greedy set and the one that starts from the best single box.

    Guarantee, for a monotone submodular score: 1 - 1/e of the best gain if prices are equal, and
    half of that otherwise (Khuller, Moss and Naor, 1999). The greedy alone has no such bound.
    """
    if budget.uniform:
        return filled(score, budget)
    single = budget.affordable[score.with_each(NO_BOXES, budget.affordable).argmax()]
    return max(filled(score, budget), filled(score, budget, frozenset({int(single)})), key=score)


def local_search(score: Score, budget: Budget, chosen: Boxes, seconds: float) -> Boxes:
    """Take one box out or force one in, and repair the set, while that helps and work is left."""
    end, turn, unchanged = score.spent + seconds, 0, 0
    boxes = budget.affordable.tolist()
    while unchanged < len(boxes) and score.spent < end:
        box, turn, unchanged = boxes[turn], (turn + 1) % len(boxes), unchanged + 1
        if box not in chosen and budget.uniform:
            continue  # Taking a member out tries the same swaps.
        best = (_without if box in chosen else _with)(score, budget, chosen, box)
        if score(best) > score(chosen) + margin(score(chosen)):
            chosen, unchanged = best, 0
    return chosen


def _without(score: Score, budget: Budget, chosen: Boxes, box: int) -> Boxes:
    """Replace a box by the best other, or the best for its price, and spend what is left."""
    rest = chosen - {box}
    others = budget.fitting(rest)
    others = others[others != box]
    if not len(others):
        return rest
    scores = score.with_each(rest, others)
    if budget.uniform and scores.max() <= score(chosen):
        return rest
    picks = {scores.argmax(), budget.per_price(scores - score(rest), others).argmax()}
    refilled = [filled(score, budget, rest | {int(others[pick])}) for pick in sorted(picks)]
    return max(rest, *refilled, key=score)


def _with(score: Score, budget: Budget, chosen: Boxes, box: int) -> Boxes:
    """Add a box, drop those that earn least for their prices, and spend what is left."""
    chosen |= {box}
    while not budget.allows(chosen):
        members = [member for member in sorted(chosen - {box}) if budget.prices[member] > 0]
        losses = score(chosen) - np.array([score(chosen - {member}) for member in members])
        chosen -= {members[budget.per_price(losses, members).argmin()]}
    return filled(score, budget, chosen)


def affordable_sets(budget: Budget, full_only: bool) -> Iterator[Boxes]:
    """Yield every affordable set; with ``full_only``, only those to which nothing can be added."""
    order = budget.affordable[np.argsort(-budget.prices[budget.affordable], kind="stable")]
    prices = budget.prices[order].tolist()
    to_come = [*np.cumsum(prices[::-1])[::-1].tolist(), 0.0]
    pending: list[tuple[int, tuple[int, ...], float, float]] = [(0, (), budget.ceiling, math.inf)]
    while pending:
        depth, taken, room, cheapest_left_out = pending.pop()
        if full_only and room - to_come[depth] >= cheapest_left_out:
            continue
        if depth == len(order) or room < prices[-1]:
            yield frozenset(taken)
            continue
        pending.append((depth + 1, taken, room, prices[depth]))
        if prices[depth] <= room:
            more = *taken, int(order[depth])
            pending.append((depth + 1, more, room - prices[depth], cheapest_left_out))


def few_sets(score: Score, budget: Budget, seconds: float) -> list[Boxes] | None:
    """Return the sets among which the best one is, if all can be scored in about ``seconds``."""
    sets = []
    for boxes in affordable_sets(budget, score.monotone):
        seconds -= score.seconds(len(boxes))
        if seconds < 0:
            return None
        sets.append(boxes)
    return sets


def branch_and_bound(
    score: Score, budget: Budget, best: Boxes, seconds: float
) -> tuple[Boxes, bool]:
    """Improve on ``best`` under a monotone submodular score; say if the result is proven best.

    No set gains more than the sum of its members' gains, so a fractional knapsack over the
    gains bounds a whole branch.
    """
    end, pending = score.spent + seconds, [(NO_BOXES, budget.affordable)]
    while pending and score.spent < end:
        chosen, left = pending.pop()
        room = budget.ceiling - budget.spend(chosen)
        left = left[budget.prices[left] <= room]
        if not len(left):
            continue
        gains = np.maximum(score.with_each(chosen, left) - score(chosen), 0)
        best = max(best, chosen | {int(left[gains.argmax()])}, key=score)
        order = np.argsort(-budget.per_price(gains, left), kind="stable")
        left, gains, prices = left[order], gains[order], budget.prices[left[order]]
        spends, sums = np.cumsum(np.append(0, prices)), np.cumsum(np.append(0, gains))
        bounds = score(chosen) + np.interp(spends[:-1] + room, spends, sums) - sums[:-1]
        hopeful = np.flatnonzero(bounds > score(best) + 10 * margin(score(best)))
        pending += [(chosen | {int(left[i])}, left[i + 1 :]) for i in hopeful[::-1]]
    return best, not pending


def tidied(score: Score, budget: Budget, chosen: Boxes) -> Boxes:
    """Drop the paid probes that earn nothing, and add the free ones that do no harm."""
    enough = score(chosen) - margin(score(chosen))
    free = np.flatnonzero(budget.prices == 0).tolist()
    if score.monotone:
        chosen |= frozenset(free)
    paid = sorted(chosen.difference(free), key=lambda box: (-budget.prices[box], box))
    for box in [*(box for box in free if box not in chosen), *paid]:
        if score(chosen ^ {box}) >= enough:
            chosen ^= {box}
    return chosen
