"""A problem's prices and losses in one unit: what a wrong answer costs more than a right one."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ....datasets.logs.scenarios import Floats
from ....features.problem import Problem
from ....policies.search.cascade.formulas import Formula
from ....policies.search.cascade.plan import Cascade, Move, Spare, Stage
from .logistic import rounded
from .study import Boxes, Study, stakes_of

ALWAYS: Formula = ((1.0, ()),)
TIE = 1e-9  # Totals this close are equal, so that the unit of the prices decides nothing.
_MOST_BOXES = 12

Moves = Mapping[Boxes, Mapping[int, Formula]]  # For sorted boxes: the gain of each next one.


class Ledger:
    """What probing and stopping cost in each scenario.

    Attributes:
        prices: A row for each box.
        give_up: What giving up costs.
        floor: The chance below which giving up is better than the answer.
        empty: What it costs to be left with no answer: giving up, or a spare that is wrong.
    """

    def __init__(self, problem: Problem, with_context: bool = False) -> None:
        self.study = Study.of(problem).hinted(problem) if with_context else Study.of(problem)
        low, high = stakes_of(problem)
        unit = high - low or 1e-6 * float(problem.mean_prices.max()) or 1.0
        self.shares, self.prices = problem.shares, np.ascontiguousarray(problem.prices.T) / unit
        self.give_up = (problem.give_up - low) / unit
        self.floor = max(1 - self.give_up, 0.0) if problem.give_up < high else 0.0
        self.empty = min(self.give_up, 1 + float(problem.mean_prices.max()) / unit)
        self.signals = 0 if problem.clues is None else problem.clues.signals.shape[2]
        self._problem = problem
        self._stops: dict[Boxes, Floats] = {}

    @cached_property
    def losses(self) -> Floats:
        """What each box's own answer costs, with a row for each box."""
        evidence = self.study.evidence
        failed = np.array([evidence.known[f"{box}!"] > 0 for box in range(len(self.prices))])
        return np.where(failed, self.empty, 1 - evidence.right)

    @cached_property
    def singles(self) -> Floats:
        """The mean total of probing each box alone."""
        return np.asarray((self.losses + self.prices) @ self.shares)

    @cached_property
    def pool(self) -> list[int]:
        """The boxes worth a look, the best single one first.

        Of many, those are kept that would do best in a pair if the truth were known.
        """
        ranked = np.argsort(self.singles.round(9), kind="stable").tolist()
        ranked = [box for box in ranked if self.fits([box])] or ranked[:1]
        if len(ranked) <= _MOST_BOXES:
            return list(ranked)
        wrong = np.minimum(self.losses, 1) * self.shares
        pairs = (self.prices @ self.shares)[:, None] + wrong @ (self.prices + self.losses).T
        merit = np.minimum(pairs.min(axis=0), pairs.min(axis=1)).round(9)
        kept = dict.fromkeys([*ranked[: _MOST_BOXES // 3], *sorted(ranked, key=merit.__getitem__)])
        return list(kept)[:_MOST_BOXES]

    def fits(self, order: Sequence[int]) -> bool:
        """Whether the budget is expected to have room for each of these boxes in its turn."""
        return all(self.fits_after(order[:turn], box) for turn, box in enumerate(order))

    def fits_after(self, probed: Sequence[int], box: int) -> bool:
        """Whether it has room for the box once the others have taken their mean prices."""
        cap = self._problem.cap
        paid = self._problem.offered_prices[list(probed)].sum()
        return cap is None or bool(paid + cap.needs[box] <= cap.most)

    def stop(self, boxes: Sequence[int]) -> Floats:
        """Return the loss of stopping after the boxes.

        It is the mean of the true loss and the predicted one, which has far less noise.
        """
        if (key := tuple(sorted(boxes))) not in self._stops:
            verdict = self.study.verdict(key)
            loss = 1 - (verdict.right + verdict.chance) / 2
            loss[verdict.chance < self.floor] = self.give_up
            loss[verdict.chance == 0] = self.empty
            self._stops[key] = loss
        return self._stops[key]

    def plan(self, moves: Moves, takes_last: bool = False) -> Cascade:
        """Return the plan that makes these moves. ``takes_last`` is for a chain alone."""
        sets, stages, last = list[Boxes]([()]), [], dict[Boxes, int]()
        for boxes in sets:
            own = []
            for box, gain in moves.get(boxes, {}).items():
                if (after := tuple(sorted([*boxes, box]))) not in last:
                    sets.append(after)
                last[after] = box
                own.append(Move(box, sets.index(after), gain))
            judges = self.study.verdict(boxes).judges() if boxes else ()
            judges = tuple(each for each in judges if not takes_last or each[0] == last[boxes])
            stages.append(Stage(boxes, judges, tuple(own)))
        spares = tuple(
            Spare(box, rounded(1 - self.singles[box]), self.study.verdict([box]).judges()[0][1])
            for box in np.argsort(self.singles.round(9), kind="stable").tolist()
            if self.singles[box] < self.give_up and len(stages) > 1
        )
        gauges = tuple(map(tuple, self.study.gauges))
        return Cascade(gauges, tuple(stages), spares, rounded(self.floor), self.study.hints)

    def chain(self, order: Sequence[int], gains: Sequence[Formula], takes_last: bool) -> Cascade:
        """Return the plan that probes the first box, and each later one if its gain is above 0."""
        steps = enumerate(zip(order, [ALWAYS, *gains], strict=False))
        return self.plan(
            {tuple(sorted(order[:t])): {b: gain} for t, (b, gain) in steps}, takes_last
        )
