"""Stopping rules: each decides, before a step of an order, whether the step is worth its price."""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from .checks import number, numbers, require_length
from .state import State, Step

Bits = TypeVar("Bits", int, Any)


@dataclass(frozen=True)
class Thresholds:
    """Stop before step t if the best cost so far is finite and at most ``levels[t]``."""

    levels: tuple[float, ...]

    def walk(self, steps: Sequence[Step], state: State) -> Iterator[Step]:
        """Yield the steps to take. The caller brings ``state`` up to date after each."""
        for step, level in zip(steps, self.levels):  # noqa: B905 (strict= doubles the set-up time)
            if state.best <= level and state.best < math.inf:
                return
            if step[0] not in state.costs:
                yield step

    def to_data(self) -> dict[str, Any]:
        """Return the rule as it stands in a policy file."""
        return {"kind": "threshold", "levels": self.levels}

    @classmethod
    def from_data(cls, data: dict[str, Any], steps: int) -> Self:
        """Read the rule for an order of so many steps."""
        require_length(data["levels"], steps, "thresholds")
        return cls(numbers(data["levels"]))


@dataclass(frozen=True)
class SkiRental:
    """Spend a random share of what stopping would cost, then stop.

    Guarantee: with known prices and no cost below ``floor``, the expected total above ``floor``
    is at most e/(e-1) times that of the best stop in hindsight along the same order.
    Source: Chawla et al. (2019), Section 3.1 and Algorithm 4, extended to real costs.

    Attributes:
        prices: The expected price of each step.
        floor: Zero, or the least cost known if that is negative.
    """

    prices: tuple[float, ...]
    floor: float

    def walk(self, steps: Sequence[Step], state: State) -> Iterator[Step]:
        """Yield the steps to take. The caller brings ``state`` up to date after each."""
        seed = random.getrandbits(64) if state.seed is None else state.seed
        low = allowance = math.inf
        for turn, (step, price) in enumerate(zip(steps, self.prices, strict=True)):
            if state.paid + state.best < low:
                low = state.paid + state.best
                share = math.log1p(uniform(seed, turn) * (math.e - 1))
                allowance = state.paid + (state.best - self.floor) * share
            if state.paid + price > allowance:
                return
            if step[0] not in state.costs:
                yield step

    def to_data(self) -> dict[str, Any]:
        """Return the rule as it stands in a policy file."""
        return {"kind": "ski-rental", "prices": self.prices, "floor": self.floor}

    @classmethod
    def from_data(cls, data: dict[str, Any], steps: int) -> Self:
        """Read the rule for an order of so many steps."""
        require_length(data["prices"], steps, "prices")
        return cls(numbers(data["prices"]), number(data["floor"]))


def uniform(seed: Bits, turn: int) -> Any:
    """Return draw number ``turn`` of a seed, in [0, 1), by the SplitMix64 generator.

    It keeps no state and takes an integer or an array of them, so a batch of searches makes
    the very draws that each would make alone.
    """
    mask = 2**64 - 1
    bits = (seed + ((turn + 1) * 0x9E3779B97F4A7C15 & mask)) & mask
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 & mask
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB & mask
    return ((bits ^ bits >> 31) >> 11) / 2**53
