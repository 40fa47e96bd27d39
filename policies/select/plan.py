"""The plan that ``select`` returns: what to probe, how to decide afterwards, and its file."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from importlib import import_module
from typing import Any, Self

from ..common.caching import cached
from ..common.checks import numbers
from ..common.description import Block, Finding
from ..common.errors import InputError
from ..common.files import PathLike, read_document
from ..common.options import suggestion
from ..common.records import Record, Scope, require
from ..common.saved import Saved
from ..common.signatures import public
from ..common.words import counted
from .draws import Distribution
from .figures import (
    MEANINGS,
    Baselines,
    Estimate,
    FrontierPoint,
    Guarantee,
    HeldOut,
    frontier_table,
    percent,
    probing,
    shown,
)
from .goal import CHOICES, EXTREMES, NEVER_NEGATIVE, REWARDS, Goal, point_name
from .knapsacks import KnapsackRule
from .makespan import MakespanRule
from .metric import MedianRule
from .networks import TourRule, TreeRule
from .rule import CompletionRule, Decider, ExtremeRule, Rule

RULES: dict[str, type[Rule]] = {
    **dict.fromkeys(EXTREMES, ExtremeRule),
    "knapsack-profit": KnapsackRule,
    "knapsack-size": KnapsackRule,
    "completion-time": CompletionRule,
    "makespan": MakespanRule,
    "k-median": MedianRule,
    "mst": TreeRule,
    "steiner": TreeRule,
    "tsp": TourRule,
}


class Selection(Record, Saved):
    """A set of probes to send at once, with the rule that decides when they are back.

    Attributes:
        probe: The boxes to probe.
        spend: Their price.
        expected: The mean, over the given scenarios, of what the decision costs or earns.
        unserved: For min without a give-up cost, the share of scenarios in which the decision
            finds no box. ``expected`` is the mean of the rest.
        gave_up: For min, max and top-k, the share in which a place stays empty, whether or not
            ``expected`` counts them. None in a file of the first version.
        optimal: Whether the search showed that no affordable set does better on the data.
        sampled: Whether ``expected`` comes from a sample of explicit distributions.
        guarantee: What is proven of a paper's method.
        frontier: What other budgets buy, if that was asked for.
    """

    _brief = ("objective", "probe", "spend", "expected")
    _format = ("selection", 3)
    _verbs = ("probe", "decide")
    _usage = """What to probe at once, and how to decide when the probes are back.

    decision = decide({box: measure(box) for box in probe})
"""

    objective: str
    budget: float
    method: str
    probe: tuple[str, ...]
    spend: float
    expected: float
    unserved: float
    gave_up: float | None
    optimal: bool
    sampled: bool
    guarantee: Guarantee | None
    frontier: tuple[FrontierPoint, ...]
    _goal: Goal
    _atoms: list[Distribution]
    _compare: Callable[[], Baselines] | Baselines

    __repr__ = Saved.__repr__
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __getstate__(self) -> dict[str, object]:
        """Hand another process the figures, and not the log that they are worked out from."""
        return self._values() | {"_compare": self._comparison}

    @cached
    def _comparison(self) -> Baselines:
        return self._compare if isinstance(self._compare, Baselines) else self._compare()

    @property
    def held_out(self) -> HeldOut | None:
        """The result on scenarios that had no part in the choice.

        That takes a second search, so it is run when first needed.
        """
        return self._comparison.held_out

    @property
    def probe_nothing(self) -> float:
        """The mean on the given scenarios of deciding by the distributions alone."""
        return self._comparison.probe_nothing

    @property
    def probe_everything(self) -> float:
        """The mean on the given scenarios of deciding with every value known."""
        return self._comparison.probe_everything

    @cached
    def _deciding(self) -> tuple[Rule, Decider]:
        rule = RULES[self.objective](self._goal, self._atoms)
        return rule, rule.decider([self._goal.boxes.index(box) for box in self.probe])

    def decide(self, observed: Mapping[Any, Any]) -> Any:
        """Return the decision, given the value of each probed box. Other entries are ignored.

        None, NaN and infinity are failed probes. For min so is False, and True is the cost 0.

        The decision is a box or None (min, max); a list of boxes
        (top-k, knapsacks, completion-time, tsp); a dict of box to machine (makespan) or of
        centre to boxes (k-median); or a list of edges (mst, steiner).

        Examples:
            >>> boxes = {"a": {1: 0.5, 9: 0.5}, "b": {2: 0.5, 8: 0.5}}
            >>> probewise.select(boxes, "min", 2, probe_cost=1).decide({"a": 9, "b": 2})
            'b'
        """
        if not hasattr(observed, "items"):
            raise InputError(f"decide takes a mapping of box to value, got {observed!r}.")
        values = {str(box): value for box, value in observed.items()}
        for box in self.probe:
            if box not in values:
                raise InputError(
                    f"The plan probes {box!r}, but no value is given for it. Give one, or None "
                    f"if the probe failed.{suggestion(box, values.keys() - set(self.probe))}"
                )
        rule, decider = self._deciding
        return rule.describe(decider([[self._number(box, values[box]) for box in self.probe]])[0])

    def _number(self, box: str, value: Any) -> float:
        space = self._goal.space
        if space is not None:
            if point_name(value) not in space.points:
                raise InputError(f"Box {box!r} is at {value!r}. Give one of the plan's points.")
            return space.points.index(point_name(value))
        kind = type(value).__name__  # The types of NumPy and pandas are known by name alone.
        if kind in ("bool", "bool_") and self.objective not in REWARDS:
            if self.objective != "min":
                raise InputError(f"Box {box!r} has the value {value}. Give a number.")
            return 0.0 if value else math.inf
        try:
            number = math.inf if value is None or kind == "NAType" else float(value)
        except (TypeError, ValueError) as error:
            raise InputError(f"Box {box!r} has the value {value!r}. Give a number.") from error
        if not math.isfinite(number) and self.objective in CHOICES:
            return math.inf
        if not math.isfinite(number) or (number < 0 and self.objective in NEVER_NEGATIVE):
            what = NEVER_NEGATIVE[self.objective]
            raise InputError(f"Box {box!r} has the value {value!r}. Give a {what} of at least 0.")
        return number

    def evaluate(self, data: object, **options: object) -> Estimate:
        """Replay the plan on another log, as ``probewise.evaluate`` does and with its options."""
        if not __name__.startswith("probewise."):
            raise InputError("An exported plan only decides. Give its file to probewise.evaluate.")
        found: Estimate = import_module("probewise").evaluate(self, data, **options)
        return found

    def to_dict(self) -> dict[str, Any]:
        """Return the figures that ``--json`` prints."""
        figures = {name: value for name, value in self._values().items() if name[0] != "_"}
        figures["probe"] = list(self.probe)
        figures["guarantee"] = self.guarantee and asdict(self.guarantee)
        figures["frontier"] = [asdict(point) for point in self.frontier]
        return figures | asdict(self._comparison)

    _json = to_dict

    def to_data(self) -> dict[str, Any]:
        return self.to_dict() | {"goal": asdict(self._goal), "distributions": self._atoms}

    @classmethod
    def from_data(cls, data: dict[str, Any], scope: Scope | None = None) -> Self:
        goal = {"partners": len(data["goal"]["boxes"]), **data["goal"]}  # Before version 3, any.
        atoms = [(list(numbers(v)), list(numbers(c))) for v, c in data["distributions"]]
        parts = {"_goal": goal, "_atoms": atoms, "_compare": Baselines.from_data(data)}
        return super().from_data({"gave_up": None, **data, **parts})

    def _check(self) -> None:
        """Compiled code checks no index, so a file must not get that far with a wrong one."""
        goal = self._goal
        require(self.objective == goal.objective, "it has two objectives")
        require(len(set(self.probe) & set(goal.boxes)) == len(self.probe), "a probe is unknown")
        require(0 < len(self._atoms) == len(goal.boxes), "a box has no distribution")
        for values, chances in self._atoms:
            is_whole = len(values) == len(chances) and abs(sum(chances) - 1) < 1e-5
            require(is_whole and min(chances) > 0, "the chances of a box do not add up")
            require(goal.space is None or goal.are_points(values), "a box is at no point")

    def _outline(self, most: int | None) -> Iterator[Block]:
        goal, (measure, decision) = self._goal, MEANINGS[self.objective]
        yield Finding(probing(self.probe, most))
        verdict = " No affordable set does better on this data." if self.optimal else ""
        yield f"That spends {shown(self.spend)} of a budget of {shown(self.budget)}.{verdict}"
        backup = " A box that was not probed may be chosen too." if goal.backup else ""
        give_up = f" Give up for {shown(goal.empty)} if that is better." if goal.may_give_up else ""
        yield from (f"Then {decision.format(**vars(goal))}.{backup}{give_up}", "")
        source = "On a sample" if self.sampled else "On the data"
        yield self._comparison.table(f"Mean {measure}", source, self.expected, self.gave_up)
        if (held := self.held_out) is not None:
            count = counted(held.scenarios, "scenario")
            same = "the same set" if held.probe == self.probe else "another set"
            yield from ("", f"Held out: {count}, for the choice made without them ({same}).")
            if held.unserved:
                yield f"Its mean leaves out the {percent(held.unserved)} of them with no box."
        if self.guarantee is not None:
            yield from ("", *self.guarantee.sentences())
        if self.frontier:
            yield from ("", frontier_table(self.frontier))


@public()
def load_selection(path: PathLike) -> Selection:
    """Read a plan that ``Selection.save`` or ``probewise select --out`` wrote.

    Examples:
        >>> boxes = {"a": {1: 0.5, 9: 0.5}, "b": {4: 1.0}}
        >>> probewise.select(boxes, "min", 1, probe_cost=1, backup=True).save("plan.json")
        >>> probewise.load_selection("plan.json").decide({"a": 9})
        'b'
    """
    return read_document(path, *Selection._format, Selection.from_data)
