"""Schedules of least total latency at a given completeness (Section 4).

A solution is a schedule and the requests that it captures. Only those count, for latency as for
completeness. A weight is a number of clients, so a request may be captured in part.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import compress
from typing import TypedDict

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...policies.common.errors import InputError
from ...policies.common.words import figure
from .bipartite import UNIT
from .frontier import TOLERANCE, Frontier, Optimum
from .improve import improve
from .lp import EXACT_ENTRIES, tidied
from .offline import ROUNDINGS, round_and_improve
from .requests import Requests, Sends
from .rounding import Line

_CURVE_PRICES = 12
_CURVE_POINTS = 50


@dataclass(frozen=True, eq=False)
class Capture:
    """A schedule, the weight captured of each request, and their total latency."""

    sends: Sends
    weight: Floats
    latency: float


class Point(TypedDict):
    """At one completeness, the total latency of a real schedule and the LP's bound on it."""

    completeness: float
    latency: float
    bound: float


def target_weight(requests: Requests, completeness: float) -> float:
    """Return the weight to capture: rounded up exactly, where weights are whole."""
    total = math.fsum(requests.weight)
    if (requests.weight % 1 == 0).all():
        # In floats, 0.28 * 25 would round up to 8. So would 5/6, written as a decimal, times 6.
        return float(math.ceil(Fraction(completeness) * int(total) * (1 - Fraction(1, 10**15))))
    return completeness * total


def cheapest_capture(requests: Requests, sends: Sends, target: float) -> Capture:
    """Capture ``target`` from the requests that wait least, or all that the schedule serves."""
    wait, served = requests.waits(sends)
    order = np.argsort(wait, kind="stable")
    offered = (requests.weight * served)[order]
    left = target - (np.cumsum(offered) - offered)
    weight = np.zeros(len(requests))
    weight[order] = np.where(left > TOLERANCE * min(target, 1), np.minimum(offered, left), 0)
    return Capture(sends, weight, math.fsum(weight * wait))


def least_latency(
    requests: Requests, completeness: float, method: str, speed: int, rng: np.random.Generator
) -> tuple[Capture, float]:
    """Return a capture and the LP's lower bound on the latency at this completeness.

    "auto" reaches the completeness. In expectation, "dependent" reaches 3/4 of it and
    "independent" 1 - 1/e, each with no more latency than the LP (Theorem 7, Lemma 5).
    """
    frontier, target = Frontier(requests, speed), target_weight(requests, completeness)
    optimum = frontier.optimum(target)
    if optimum is None:
        raise _out_of_reach(requests, completeness, frontier, rng)
    if method != "auto":
        return rounded(requests, frontier, optimum, target, method, rng), frontier.bound(target)
    best = None
    for sent in _candidates(frontier, optimum, target, rng):
        capture = cheapest_capture(requests, frontier.demand.sends(sent), target)
        complete = math.isclose(capture.weight.sum(), target, rel_tol=1e-12)
        if complete and (best is None or capture.latency < best.latency):
            best = capture
        if best and best.latency <= frontier.bound(target) * (1 + TOLERANCE):
            break
    if best is None:
        raise _out_of_reach(requests, completeness, frontier, rng)
    return _without_useless_sends(requests, best), frontier.bound(target)


def rounded(
    requests: Requests,
    frontier: Frontier,
    optimum: Optimum,
    target: float,
    method: str,
    rng: np.random.Generator,
) -> Capture:
    """Run one published rounding, with its step that leaves late requests uncaptured."""
    line = Line(frontier.demand, optimum.share, frontier.speed)
    pieces = line.dependent(rng) if method == "dependent" else line.independent(rng)
    start = line.position(requests.page, requests.arrival)

    def service(wait: int) -> Ints:
        """Return how much of each request is served with a latency below ``wait``."""
        stop = np.minimum(requests.arrival + wait, requests.deadline + 1)
        return (line.position(requests.page, stop) - start).clip(max=UNIT)

    # The LP captures all below some latency, and just enough of what is served at it.
    reached = np.append(0, np.cumsum(frontier.served_by_wait(optimum.share)))
    last = min(int(np.searchsorted(reached[1:], target * (1 - TOLERANCE))), len(reached) - 2)
    part = np.interp(target, reached[last : last + 2], [0, 1])
    length = (1 - part) * service(last) + part * service(last + 1)

    # A request is captured with the share of the next chosen piece that lies in its own stretch.
    first = np.searchsorted(pieces.low, start)
    low = np.append(pieces.low, 2**62)[first]
    size = np.append(pieces.high - pieces.low, 1)[first]
    captured = rng.random(len(requests)) * size < length - (low - start)
    sends = frontier.demand.sends(pieces.sent(frontier.demand))
    weight = requests.weight * captured
    return Capture(sends, weight, math.fsum(weight * requests.waits(sends)[0]))


def trade_off(requests: Requests, speed: int, rng: np.random.Generator) -> list[Point]:
    """Trace latency against completeness, with one LP and one schedule at each of a few prices."""
    frontier = Frontier(requests, speed)
    highest = 8.0 * (frontier.wait.max() + 1)
    schedules = [
        frontier.demand.sends(_schedule_at(frontier, price, rng))
        for price in [*np.geomspace(1, highest, _CURVE_PRICES).tolist(), math.inf]
    ]
    reach = np.array([requests.value(sends) for sends in schedules])
    total = math.fsum(requests.weight)
    shares = np.linspace(0, reach.max() / total, _CURVE_POINTS + 1)[1:]
    targets = np.unique([min(target_weight(requests, share), reach.max()) for share in shares])
    points = []
    for target in targets.tolist():
        able = compress(schedules, reach >= target)
        least = min(cheapest_capture(requests, sends, target).latency for sends in able)
        bound = tidied(frontier.bound(target), least)
        points.append(Point(completeness=target / total, latency=least, bound=bound))
    return points


def _candidates(
    frontier: Frontier, optimum: Optimum, target: float, rng: np.random.Generator
) -> Iterator[Bools]:
    demand, speed = frontier.priced(optimum.price), frontier.speed
    goal = frontier.corner(optimum.price).lp.bound * (1 - TOLERANCE)
    for share in (optimum.share, optimum.above.lp.share, optimum.below.lp.share):
        line = Line(demand, share, speed)
        roundings = [
            rounding(rng).sent(demand)
            for rounding in (line.dependent, line.independent)
            for _ in range(ROUNDINGS)
        ]
        yield from roundings
        yield improve(demand, max(roundings, key=demand.value), share, speed, goal, rng)
    if len(demand.cell) <= EXACT_ENTRIES and (sent := frontier.solve_exactly(target)) is not None:
        yield sent
    # Rounding loses some requests, and a higher price wins them back.
    for price in (optimum.price * 1.25, optimum.price * 2, optimum.price * 8, math.inf):
        yield (sent := _schedule_at(frontier, price, rng))
        if frontier.demand.value(sent) >= target:
            return


def _schedule_at(frontier: Frontier, price: float, rng: np.random.Generator) -> Bools:
    return round_and_improve(frontier.priced(price), frontier.corner(price).lp, frontier.speed, rng)


def _without_useless_sends(requests: Requests, capture: Capture) -> Capture:
    rows = np.flatnonzero(capture.weight)
    slot = requests.arrival + requests.waits(capture.sends)[0]
    used = np.unique(np.column_stack([slot[rows], requests.page[rows]]), axis=0)
    return Capture(Sends(used[:, 0], used[:, 1]), capture.weight, capture.latency)


def _out_of_reach(
    requests: Requests, completeness: float, frontier: Frontier, rng: np.random.Generator
) -> InputError:
    total, most = math.fsum(requests.weight), frontier.corner(math.inf).lp.bound
    found = frontier.demand.value(_schedule_at(frontier, math.inf, rng))
    reachable = math.floor(found / total * 10**4 + TOLERANCE) / 10**4
    return InputError(
        f"A completeness of {completeness:g} is out of reach. The best schedule found serves "
        f"{figure(found)} of {figure(total)}, and the LP proves that none serves more than "
        f"{figure(most)}. Ask for --completeness {reachable:g} or less, or raise --speed."
    )
