"""The interface of an objective: decide from what was seen, then pay for what was there."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import overload, register_jitable

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...features.compiled import compiled
from ...policies.select import arrays, knapsacks, makespan, metric, networks
from ...policies.select.draws import Distribution, Draws
from ...policies.select.goal import Goal
from ...policies.select.rule import Rule
from .distributions import Marginals, independent

R = TypeVar("R")

# The kernels of ``policies.select`` are compiled with arrays in the place of their lists.
_ON_ARRAYS: dict[Callable[..., object], Callable[..., object]] = {
    arrays.vector: lambda size, value: np.full(size, value),
    arrays.grid: lambda rows, size, value: np.full((rows, size), value),
    arrays.ranked: lambda keys: np.argsort(keys, kind="mergesort"),
    arrays.count_up_to: lambda rising, limit: np.searchsorted(rising, limit, side="right"),
}
for _plain, _fast in _ON_ARRAYS.items():
    overload(_plain, strict=False)(lambda *_, fast=_fast: fast)
for _module in arrays, knapsacks, makespan, metric, networks:  # A kernel may call any other.
    for _, _plain in inspect.getmembers(_module, inspect.isfunction):
        if _plain.__module__ == _module.__name__ and _plain not in _ON_ARRAYS:
            # Makespans are compared with a tolerance, so their sums may run in vector lanes.
            register_jitable(fastmath={"reassoc"} if _module is makespan else False)(_plain)

_compiled = cache(compiled)


def run_compiled(kernel: Callable[..., R], *arguments: object) -> R:
    """Call a kernel on arrays."""
    result: R = _compiled(kernel)(*(_array(a) if isinstance(a, list) else a for a in arguments))
    return result


def _array(cells: list[Any]) -> object:
    """Give an empty list of boxes the type that a longer one would have."""
    return np.array(cells, None if np.size(cells[:1]) else np.int64)


class Objective(Rule):
    """A rule that decides for many scenarios at once, and knows what its decisions come to.

    Attributes:
        items: Each box's fixed size, profit or weight.
        fitted: All that the decisions need of the distributions. An objective built from it
            decides as this one does.
        costly: Whether it pays to decide only once for scenarios that look the same.
        linear: Whether an independent box that is not probed counts only through its mean.
    """

    costly = False
    linear = False
    run = staticmethod(run_compiled)

    def __init__(self, goal: Goal, marginals: Marginals) -> None:
        self.goal = goal
        self.items = np.array(goal.items or ())
        self.fitted = self.summarise(marginals)

    def summarise(self, marginals: Marginals) -> Marginals:
        """Keep what the decisions need: by default, the means."""
        return Marginals.constant(marginals.means(self.goal.empty))

    @cached_property
    def atoms(self) -> list[Distribution]:  # type: ignore[override]
        """Return ``fitted`` as a plan keeps it."""
        return [(values.tolist(), chances.tolist()) for values, chances in self.fitted.each()]

    def draws(self, boxes: Sequence[Distribution], count: int) -> Draws:
        found = independent([(np.array(v), np.array(c)) for v, c in boxes], count)
        return cast(Draws, (np.ascontiguousarray(found.values.T), found.shares))

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        """Return a decision for each row of ``seen``, which has a column for each probed box."""
        return np.asarray(self.decider(probed.tolist())(cast(Any, seen)))

    def believed(self, probed: Ints, seen: Floats) -> Floats:
        """Return the values of all boxes, with the mean of each that was not probed."""
        values = np.tile(self.fitted.means(), (len(seen), 1))
        values[:, probed] = seen
        return values

    @abstractmethod
    def realise(self, decisions: Ints, values: Floats) -> Floats:
        """Return what each decision costs or earns, given the values of all boxes."""

    @abstractmethod
    def steps(self, probes: int) -> float:
        """Return the rough work of one decision, in steps of about a nanosecond."""

    def exact_mean(self, probed: Ints, marginals: Marginals) -> float | None:
        """Return the mean outcome for independent boxes, if a formula gives it."""
        return None

    def outcomes(self, probed: Ints, values: Floats) -> Floats:
        """Return what probing the given boxes, and then deciding, comes to in each scenario."""
        # Large blocks have more scenarios that look the same; small ones stay in the cache.
        width = values.shape[1]
        height = 1 + 2**21 // width if self.costly else 2**13 // min(width, 16)
        blocks = (values[start : start + height] for start in range(0, len(values), height))
        return np.concatenate([self.realise(self._decisions(probed, b), b) for b in blocks])

    def gave_up(self, probed: Ints, values: Floats) -> Bools:
        """Mark the scenarios in which a place that needs a box ends with none that works."""
        return np.zeros(len(values), bool)

    def _decisions(self, probed: Ints, values: Floats) -> Ints:
        seen = np.ascontiguousarray(values[:, probed])
        if not len(probed):
            return np.repeat(self.decide(probed, seen[:1]), len(seen), axis=0)
        if not self.costly:
            return self.decide(probed, seen)
        rows = seen.view(f"V{seen[0].nbytes}").ravel()
        _, firsts, position = np.unique(rows, return_index=True, return_inverse=True)
        return self.decide(probed, seen[firsts])[position]
