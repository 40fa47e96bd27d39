"""Schedules of least total latency at a given completeness (Section 4).

A solution is a schedule and the requests that it captures. Only those count, for latency as for
completeness. A weight is a number of clients, so a request may be captured in part.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import compress
from typing import TypedDict

import numpy as np
from scipy import sparse

from ...datasets.logs.scenarios import Bools, Floats, Ints
from ...policies.common.errors import InputError
from ...policies.common.words import figure
from .demand import Demand, demand_of
from .lp import EXACT_ENTRIES, Fractional, PackingLP, maximise_whole, slot_rows, solve_lp, tidied
from .offline import TOLERANCE, best_rounding, roundings
from .requests import Requests, Sends
from .rounding import UNIT, Rounder

_MAX_PRICES = 60
_CURVE_PRICES = 12
_CURVE_POINTS = 50


@dataclass(frozen=True, eq=False)
class Vertex:
    """The LP's optimum at one price, with the weight that it captures and the total latency."""

    price: float
    lp: Fractional
    captured: float
    latency: float


@dataclass(frozen=True, eq=False)
class Optimum:
    """The fractional schedule of least latency, and the corners that it mixes."""

    share: Floats
    price: float
    below: Vertex
    above: Vertex


class LatencyLP:
    """LP (7), with its one row about completeness priced out by a Lagrange multiplier.

    At a price of p slots for each request captured, a request earns p less its latency, which is a
    profit for LP (1). Each price gives a corner of the convex curve of latency against
    completeness, and two neighbouring corners mix into the optimum. Corners are found as needed.
    """

    def __init__(self, requests: Requests, speed: int) -> None:
        self.speed = speed
        self.demand = demand_of(requests, speed)
        self.wait = self.demand.cells.slot[self.demand.cell] - self.demand.opens[self.demand.client]
        self.corners: dict[float, Vertex] = {}

    def priced(self, price: float) -> Demand:
        """Return the profits at this price. At an infinite one, latency counts for nothing."""
        if math.isinf(price):
            return self.demand
        return replace(self.demand, profit=self.demand.profit * np.maximum(price - self.wait, 0.0))

    def corner(self, price: float) -> Vertex:
        """Solve the LP at this price."""
        if price not in self.corners:
            lp = solve_lp(self.priced(price), self.speed)
            served = self.served_by_wait(lp.share)
            wait = np.arange(len(served))
            served[wait >= price] = 0
            self.corners[price] = Vertex(price, lp, float(served.sum()), float(served @ wait))
        return self.corners[price]

    def served_by_wait(self, share: Floats) -> Floats:
        """Return the weight that a fractional schedule first serves after 0, 1, 2, ... slots."""
        demand = self.demand
        so_far = np.append(0, np.cumsum(share[demand.cell]))
        origin = so_far[demand.starts[demand.client]]
        first = np.minimum(so_far[1:] - origin, 1) - np.minimum(so_far[:-1] - origin, 1)
        return np.bincount(self.wait, first * demand.profit).astype(float)

    def bound(self, target: float) -> float:
        """Return the least latency for ``target`` that the corners found so far prove."""
        bound = 0.0
        for price, corner in self.corners.items():
            # A difference within rounding error proves nothing.
            if math.isfinite(price) and not math.isclose(price * target, corner.lp.bound):
                bound = max(bound, price * target - corner.lp.bound)
        return bound

    def optimum(self, target: float) -> Optimum | None:
        """Solve LP (7), or return None if even a fractional schedule cannot capture ``target``."""
        enough = target * (1 - TOLERANCE)
        below = self.corner(1.0)  # Only sends without latency pay.
        if below.captured >= enough:
            return Optimum(below.lp.share, below.price, below, below)
        above = self.corner(math.inf)
        if above.lp.bound < enough:
            return None
        enough = min(enough, above.captured)
        for _ in range(_MAX_PRICES):
            gap = max(above.captured - below.captured, TOLERANCE * target)
            price = max((above.latency - below.latency) / gap, 1.0)
            found = self.corner(price)
            gain = price * (found.captured - below.captured) - (found.latency - below.latency)
            if gain <= TOLERANCE * price * target:
                break
            below, above = (below, found) if found.captured >= enough else (found, above)
        mix = float(np.interp(target, [below.captured, above.captured], [0, 1]))
        return Optimum((1 - mix) * below.lp.share + mix * above.lp.share, price, below, above)

    def solve_exactly(self, target: float) -> Bools | None:
        """Return the best schedule that a short branch and bound finds for program (7)."""
        demand, entries = self.demand, np.arange(len(self.wait))
        ones, unit = np.ones(len(entries)), float(np.median(demand.profit))
        slots, speeds = slot_rows(demand, self.speed)
        rows = [
            [-sparse.csr_array((ones, (entries, demand.cell))), sparse.eye_array(len(entries))],
            [None, sparse.csr_array((ones, (demand.client, entries)))],
            [None, sparse.csr_array(-demand.profit[None] / unit)],
            [slots, None],
        ]
        enough = np.array([-target / unit])
        limits = [np.zeros(len(entries)), np.ones(len(demand.opens)), enough, speeds]
        gains = np.append(np.zeros(demand.size), -demand.profit * self.wait / unit)
        program = PackingLP(gains, sparse.block_array(rows, format="csr"), np.concatenate(limits))
        x = maximise_whole(program, demand.size)
        return None if x is None else x[: demand.size] > 0.5


@dataclass(frozen=True, eq=False)
class Capture:
    """A schedule, the weight captured of each request, and their total latency."""

    sends: Sends
    weight: Floats
    latency: float


class CurvePoint(TypedDict):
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
    frontier, target = LatencyLP(requests, speed), target_weight(requests, completeness)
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
    frontier: LatencyLP,
    optimum: Optimum,
    target: float,
    method: str,
    rng: np.random.Generator,
) -> Capture:
    """Run one published rounding, with its step that leaves late requests uncaptured."""
    line = Rounder(frontier.demand, optimum.share, frontier.speed)
    pieces = (line.dependent if method == "dependent" else line.independent)(rng)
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


def trade_off(requests: Requests, speed: int, rng: np.random.Generator) -> list[CurvePoint]:
    """Trace latency against completeness, with one LP and one schedule at each of a few prices."""
    frontier = LatencyLP(requests, speed)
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
        points.append(CurvePoint(completeness=target / total, latency=least, bound=bound))
    return points


def _candidates(
    frontier: LatencyLP, optimum: Optimum, target: float, rng: np.random.Generator
) -> Iterator[Bools]:
    demand, speed = frontier.priced(optimum.price), frontier.speed
    for share in (optimum.share, optimum.above.lp.share, optimum.below.lp.share):
        yield from roundings(demand, share, speed, rng)
    if len(demand.cell) <= EXACT_ENTRIES and (sent := frontier.solve_exactly(target)) is not None:
        yield sent
    # Rounding loses some requests, and a higher price wins them back.
    for price in (optimum.price * 1.25, optimum.price * 2, optimum.price * 8, math.inf):
        yield (sent := _schedule_at(frontier, price, rng))
        if frontier.demand.value(sent) >= target:
            return


def _schedule_at(frontier: LatencyLP, price: float, rng: np.random.Generator) -> Bools:
    return best_rounding(frontier.priced(price), frontier.corner(price).lp, frontier.speed, rng)


def _without_useless_sends(requests: Requests, capture: Capture) -> Capture:
    rows = np.flatnonzero(capture.weight)
    slot = requests.arrival + requests.waits(capture.sends)[0]
    used = np.unique(np.column_stack([slot[rows], requests.page[rows]]), axis=0)
    return Capture(Sends(used[:, 0], used[:, 1]), capture.weight, capture.latency)


def _out_of_reach(
    requests: Requests, completeness: float, frontier: LatencyLP, rng: np.random.Generator
) -> InputError:
    total, most = math.fsum(requests.weight), frontier.corner(math.inf).lp.bound
    found = frontier.demand.value(_schedule_at(frontier, math.inf, rng))
    reachable = math.floor(found / total * 10**4 + TOLERANCE) / 10**4
    return InputError(
        f"A completeness of {completeness:g} is out of reach. The best schedule found serves "
        f"{figure(found)} of {figure(total)}, and the LP proves that none serves more than "
        f"{figure(most)}. Ask for --completeness {reachable:g} or less, or raise --speed."
    )
