"""The plan that ``select`` returns: what to probe, how to decide afterwards, and its file."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...datasets.logs.scenarios import Ints
from ...datasets.options import ReadOptions
from ...learners.select.distributions import Marginals, Scenarios, combinations, independent
from ...learners.select.goal import CENTRES, CHOICES, METRIC, REWARDS, Goal, Space
from ...learners.select.objective import Objective, make_objective
from ...learners.select.published import Guarantee
from ...policies.common.errors import InputError
from ...policies.common.files import PathLike, read_document, write_document
from ...policies.common.options import suggestion
from .input import NEVER_NEGATIVE, read_evidence
from .result import Comparison, Estimate, FrontierPoint, HeldOut, estimate
from .spaces import point_name

_KIND, _VERSION = "selection", 2
_DRAWS = 2**15  # From explicit distributions, to evaluate a plan on.


@dataclass(frozen=True, eq=False)
class Selection:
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
    frontier: tuple[FrontierPoint, ...] = field(repr=False)
    _rule: Objective = field(repr=False)
    _compare: Callable[[], Comparison] | Comparison = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Hand another process the figures, and not the log that they are worked out from."""
        return vars(self) | {"_compare": self._comparison}

    @cached_property
    def _comparison(self) -> Comparison:
        return self._compare if isinstance(self._compare, Comparison) else self._compare()

    @property
    def held_out(self) -> HeldOut | None:
        """Return the result on scenarios that had no part in the choice.

        That takes a second search, so it is run when first needed.
        """
        return self._comparison.held_out

    @property
    def probe_nothing(self) -> float:
        """Return the mean on the given scenarios of deciding by the distributions alone."""
        return self._comparison.probe_nothing

    @property
    def probe_everything(self) -> float:
        """Return the mean on the given scenarios of deciding with every value known."""
        return self._comparison.probe_everything

    @cached_property
    def _probed(self) -> Ints:
        return np.array([self._rule.goal.boxes.index(box) for box in self.probe], np.int64)

    def decide(self, observed: Mapping[Any, Any]) -> Any:
        """Return the decision, given the value of each probed box. Other entries are ignored.

        None, NaN and infinity are failed probes. For min so is False, and True is the cost 0.

        The decision is a box or None (min, max); a list of boxes
        (top-k, knapsacks, completion-time, tsp); a dict of box to machine (makespan) or of
        centre to boxes (k-median); or a list of edges (mst, steiner).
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
        seen = np.array([[self._number(box, values[box]) for box in self.probe]], np.float64)
        return self._rule.describe(self._rule.decide(self._probed, seen)[0])

    def _number(self, box: str, value: Any) -> float:
        space = self._rule.goal.space
        if space is not None:
            if point_name(value) not in space.points:
                raise InputError(f"Box {box!r} is at {value!r}. Give one of the plan's points.")
            return space.points.index(point_name(value))
        if isinstance(value, bool | np.bool_) and self.objective not in REWARDS:
            if self.objective != "min":
                raise InputError(f"Box {box!r} has the value {value}. Give a number.")
            return 0.0 if value else math.inf
        try:
            number = math.inf if value is None or value is pd.NA else float(value)
        except (TypeError, ValueError) as error:
            raise InputError(f"Box {box!r} has the value {value!r}. Give a number.") from error
        if not math.isfinite(number) and self.objective in CHOICES:
            return math.inf
        if not math.isfinite(number) or (number < 0 and self.objective in NEVER_NEGATIVE):
            what = NEVER_NEGATIVE[self.objective]
            raise InputError(f"Box {box!r} has the value {value!r}. Give a {what} of at least 0.")
        return number

    def evaluate(self, data: Any, **reading: Any) -> Estimate:
        """Replay the plan, unchanged, on another log or on explicit distributions."""
        goal = self._rule.goal
        evidence = read_evidence(data, goal.objective, goal.space, ReadOptions.of(**reading))
        found = {box: column for column, box in enumerate(evidence.table.boxes)}
        needed = self.probe if goal.probed_only else goal.boxes
        for box in needed:
            if box not in found:
                raise InputError(
                    f"The plan needs box {box!r}, which this data does not have."
                    f"{suggestion(box, found.keys() - set(needed)) or ' Add it, or select again.'}"
                )
        given, taken, exact = evidence.values, [found[box] for box in needed], False
        if isinstance(given, Marginals):
            boxes = [given.atoms(column) for column in taken]
            given, exact = independent(boxes, _DRAWS), combinations(boxes) <= _DRAWS
        else:
            given = Scenarios(given.values[:, taken], given.shares)
        values = np.zeros((len(given), len(goal.boxes)))
        values[:, self._probed if goal.probed_only else slice(None)] = given.values
        scenarios = Scenarios(values, given.shares)
        result = estimate(self._rule, self._probed, scenarios, evidence.table.groups)
        return replace(result, low=result.mean, high=result.mean) if exact else result

    def to_dict(self) -> dict[str, Any]:
        """Return the figures that ``--json`` prints."""
        figures = {f.name: getattr(self, f.name) for f in fields(self) if f.name[0] != "_"}
        return figures | asdict(self._comparison) | {
            "probe": list(self.probe),
            "guarantee": self.guarantee and asdict(self.guarantee),
            "frontier": [asdict(point) for point in self.frontier],
        }  # fmt: skip

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON, for ``probewise.load_selection``."""
        goal, fitted = self._rule.goal, self._rule.fitted
        rule = {"goal": asdict(goal), "distributions": fitted.each()}
        write_document(path, _KIND, _VERSION, self.to_dict() | rule)


def load_selection(path: PathLike) -> Selection:
    """Read a plan that ``Selection.save`` or ``probewise select --out`` wrote."""
    return read_document(path, _KIND, _VERSION, _selection)


def _selection(document: dict[str, Any]) -> Selection:
    goal = _goal(document["goal"])
    fitted = Marginals.of([(_numbers(v), _numbers(c)) for v, c in document["distributions"]])
    _check(goal, fitted, document["probe"])
    held_out, guarantee = document["held_out"], document["guarantee"]
    comparison = Comparison(
        float(document["probe_nothing"]),
        float(document["probe_everything"]),
        held_out and HeldOut(**_restored(held_out)),
        dict(document.get("baselines_unserved", {})),
        dict(document.get("baselines_gave_up", {})),
    )
    plain = ("budget", "probe", "spend", "expected", "unserved", "optimal", "sampled")
    return Selection(
        objective=goal.objective,
        method=str(document["method"]),
        **_restored({name: document[name] for name in plain}),
        gave_up=document.get("gave_up"),
        guarantee=guarantee and Guarantee(**guarantee),
        frontier=tuple(FrontierPoint(**_restored(point)) for point in document["frontier"]),
        _rule=make_objective(goal, fitted),
        _compare=comparison,
    )


def _restored(figures: dict[str, Any]) -> dict[str, Any]:
    """Undo what JSON does to infinities and tuples."""
    kinds: dict[type, Any] = {str: float, list: tuple}
    return {name: kinds.get(type(v), lambda same: same)(v) for name, v in figures.items()}


def _numbers(values: Any) -> Any:
    return None if values is None else np.array(values, np.float64)


def _goal(stored: dict[str, Any]) -> Goal:
    space, candidates = stored["space"], stored["candidates"]
    if space is not None:
        tables = _numbers(space["coordinates"]), _numbers(space["table"])
        space = Space(tuple(space["points"]), *tables, space["metric"])
    typed: dict[str, Any] = {
        "capacity": float(stored["capacity"]),
        "empty": float(stored["empty"]),
        "boxes": tuple(stored["boxes"]),
        "items": _numbers(stored["items"]),
        "space": space,
        "candidates": None if candidates is None else tuple(candidates),
    }
    return Goal(**stored | typed)


def _check(goal: Goal, fitted: Marginals, probe: list[str]) -> None:
    """Compiled code checks no index, so a file must not get that far with a wrong one."""
    count, points = len(goal.boxes), range(len(goal.space.points) if goal.space else 0)
    needs_items = goal.objective.startswith(("knapsack", "completion"))
    rules = {
        "probe": isinstance(probe, list) and len(set(probe) & set(goal.boxes)) == len(probe),
        "distributions": 0 < len(fitted) == count
        and not np.isnan(fitted.values).any()
        and np.allclose(np.abs(fitted.chances).sum(axis=0), 1),
        "k or machines": all(type(n) is int and n >= 1 for n in (goal.k, goal.machines)),
        "items": not needs_items or np.shape(np.asarray(goal.items)) == (count,),
        "centres": goal.centres in CENTRES
        and goal.candidates != ()
        and all(type(point) is int and point in points for point in goal.candidates or ()),
        "space": goal.objective not in METRIC
        if goal.space is None
        else goal.space.distances.shape == (len(points),) * 2
        and np.isfinite(goal.space.distances).all()
        and goal.space.distances.min() >= 0
        and (goal.space.distances == goal.space.distances.T).all()
        and np.isin(fitted.values, points).all(),
    }
    for name, fine in rules.items():
        if not fine:
            raise ValueError(f"{name} does not fit the rest")
