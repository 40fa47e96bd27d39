"""The lower convex hull of price against loss, traced with few fits.

The plan with the least ``paid + rate * loss`` is a corner of that hull. At the rate that makes two
known corners tie, it is a new corner between them if there is one (Aneja and Nair 1979).
"""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, TypeVar

T = TypeVar("T")

_ROUNDING = 1e-9
_NEAR = 30  # How much more it matters to refine a side that the target may fall on.


@dataclass(frozen=True)
class Corner(Generic[T]):
    """A plan, with its mean price and its mean loss on the scenarios that it was fitted to."""

    paid: float
    loss: float
    plan: T


Side = tuple[Corner[T], Corner[T]]  # The cheaper end first.


def lower_hull(corners: Iterable[Corner[T]]) -> list[Corner[T]]:
    """Return those that no mixture of others matches, cheapest first. Of equals, the earliest."""
    kept: list[Corner[T]] = []
    for corner in corners:
        if not any(_matches(other, corner) for other in kept):
            kept = [*(other for other in kept if not _matches(corner, other)), corner]
    hull: list[Corner[T]] = []
    for corner in sorted(kept, key=lambda each: each.paid):
        while len(hull) > 1 and _above(hull[-2], hull[-1], corner):
            hull.pop()
        hull.append(corner)
    return hull


def _above(left: Corner[T], middle: Corner[T], right: Corner[T]) -> bool:
    return rate_of((left, middle)) > rate_of((middle, right)) * (1 + _ROUNDING)


def _matches(one: Corner[T], other: Corner[T]) -> bool:
    pairs = (one.paid, other.paid), (one.loss, other.loss)
    return all(ours <= theirs + _ROUNDING * abs(theirs) for ours, theirs in pairs)


def rate_of(side: Side[T]) -> float:
    """Return what the dearer end pays for each unit of loss that it saves."""
    return (side[1].paid - side[0].paid) / (side[0].loss - side[1].loss)


def traced(
    fit: Callable[[float], Corner[T]],
    known: Iterable[Corner[T]],
    most: int,
    near: Callable[[Side[T]], bool],
    deadline: float = math.inf,
) -> list[Corner[T]]:
    """Return the hull after at most ``most`` more fits, which go first to the sides ``near``."""
    corners, tried = list(known), list[float]()

    def room(side: Side[T]) -> float:
        area = (side[1].paid - side[0].paid) * (side[0].loss - side[1].loss)
        return area * _NEAR if near(side) else area

    while len(tried) < most and time.time() < deadline:
        sides = [
            side
            for side in pairwise(lower_hull(corners))
            if not any(math.isclose(rate_of(side), rate, rel_tol=1e-6) for rate in tried)
        ]
        if not sides:
            break
        tried.append(rate_of(max(sides, key=room)))
        # At the very rate the two ends tie, and rounding would pick between them.
        corners.append(fit(tried[-1] * (1 + 1e-6)))
    return lower_hull(corners)
