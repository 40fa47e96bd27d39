"""The interface of an objective: decide from what was seen, then pay for what was there."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import overload, register_jitable

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...features.compiled import compiled
from ...policies.select import arrays, knapsacks, makespan, metric, networks
from ...policies.select.draws import Distribution, Draws
from ...policies.select.rule import Rule
from .distributions import independent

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


class Objective(Rule):
    """A rule that decides for many scenarios at once, and knows what its decisions come to."""

    @staticmethod
    def run(kernel: Callable[..., R], *arguments: Any) -> R:
        """Compile a kernel, and call it with arrays. An empty list is taken for one of boxes."""
        given = (
            np.array(each, None if np.size(each[:1]) else np.int64) if type(each) is list else each
            for each in arguments
        )
        return cast(R, _compiled(kernel)(*given))

    def draws(self, boxes: Sequence[Distribution], count: int) -> Draws:
        found = independent(boxes, count)
        return cast(Draws, (np.ascontiguousarray(found.values.T), found.shares))

    def decide(self, probed: Ints, seen: Floats) -> Ints:
        """Return a decision for each row of ``seen``, which has a column for each probed box."""
        return np.asarray(self.decider(probed.tolist())(cast(Any, seen)))

    @abstractmethod
    def realise(self, decisions: Ints, values: Floats) -> Floats:
        """Return what each decision costs or earns, given the values of all boxes."""

    @abstractmethod
    def steps(self, probes: int) -> float:
        """Return the rough work of one decision, in steps of about a nanosecond."""

    def outcomes(self, probed: Ints, values: Floats) -> Floats:
        """Return what probing the given boxes, and then deciding, comes to in each scenario."""
        # Large blocks have more scenarios that look the same; small ones stay in the cache.
        width = values.shape[1]
        height = 2**13 // min(width, 16) if self.goal.by_means else 1 + 2**21 // width
        blocks = (values[start : start + height] for start in range(0, len(values), height))
        return np.concatenate([self.realise(self._decisions(probed, b), b) for b in blocks])

    def gave_up(self, probed: Ints, values: Floats) -> Bools:
        """Mark the scenarios in which a place that needs a box ends with none that works."""
        return np.zeros(len(values), bool)

    def _decisions(self, probed: Ints, values: Floats) -> Ints:
        """Make a slow decision only once for all scenarios that look the same."""
        seen = np.ascontiguousarray(values[:, probed])
        if not len(probed):
            return np.repeat(self.decide(probed, seen[:1]), len(seen), axis=0)
        if self.goal.by_means:
            return self.decide(probed, seen)
        rows = seen.view(f"V{seen[0].nbytes}").ravel()
        _, firsts, position = np.unique(rows, return_index=True, return_inverse=True)
        return self.decide(probed, seen[firsts])[position]
