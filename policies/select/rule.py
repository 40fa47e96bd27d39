"""How to decide from what the probes showed. Values are in the user's sign; +inf is a failure."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from ..common.caching import cached
from .arrays import Grid, Places, Reals, in_turn, overlaid, ranked
from .draws import Distribution, Draws, drawn
from .goal import Goal

Result = TypeVar("Result")
Decisions = list[Places]
Decider = Callable[[Grid], Decisions]
TOLERANCE = 1 - 1e-12  # A step must shorten a length by more than rounding does.


class Rule(ABC):
    """A goal together with the distributions that stand in for the boxes not probed.

    Learning inherits each rule, and overrides ``run`` and ``draws`` with faster equals.
    """

    def __init__(self, goal: Goal, atoms: list[Distribution]) -> None:
        self.goal, self.atoms = goal, atoms
        self.items = list(goal.items or ())

    @abstractmethod
    def decider(self, probed: Places) -> Decider:
        """Return what gives a decision for each row of values, one for each probed box."""

    def describe(self, decision: Places) -> Any:
        """Return one decision in the user's names: by default, a list of boxes."""
        return [self.goal.boxes[box] for box in decision if box >= 0]

    def run(self, kernel: Callable[..., Result], *arguments: object) -> Result:
        """Call a kernel."""
        return kernel(*arguments)

    def draws(self, boxes: Sequence[Distribution], count: int) -> Draws:
        """Return every scenario of the boxes, or about ``count`` of them."""
        return drawn(boxes, count)

    @cached
    def means(self) -> Reals:
        """Return the mean of each box."""
        return [in_turn(v * chance for v, chance in zip(*box, strict=True)) for box in self.atoms]

    def others(self, probed: Places) -> Places:
        """Return the boxes that are not probed."""
        return sorted(set(range(len(self.goal.boxes))).difference(probed))


class ExtremeRule(Rule):
    """Fill k places with the best boxes. With a backup, a box not probed competes by its mean."""

    def decider(self, probed: Places) -> Decider:
        goal, backups = self.goal, self.backups(probed)
        boxes, means = probed + backups, [self.means[box] for box in backups]
        floor = goal.sign * goal.empty if goal.may_give_up else -math.inf

        def best(row: Reals) -> Places:
            order = ranked([-goal.sign * value for value in row])
            fine = (i for i in order if row[i] < math.inf and goal.sign * row[i] >= floor)
            return [boxes[i] for i in fine][: goal.k]

        return lambda seen: [best(row + means) for row in seen]

    def backups(self, probed: Places) -> Places:
        """Return the best k of the other boxes, if those may be chosen."""
        others, sign = self.others(probed) if self.goal.backup else [], self.goal.sign
        return sorted(others, key=lambda box: -sign * self.means[box])[: self.goal.k]

    def describe(self, decision: Places) -> Any:
        names = super().describe(decision)
        return names if self.goal.objective == "top-k" else next(iter(names), None)


class CompletionRule(Rule):
    """Smith's rule: run the jobs by rising length over weight, with means for those not probed."""

    def decider(self, probed: Places) -> Decider:
        def order(lengths: Reals) -> Places:
            jobs = zip(lengths, self.items, strict=True)
            return ranked([length / weight if weight > 0 else math.inf for length, weight in jobs])

        return lambda seen: [order(row) for row in overlaid(self.means, probed, seen)]
