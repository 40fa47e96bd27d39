"""Schedules of least total latency at a given completeness (Section 4).

A solution is a schedule and the requests that it captures. Only those count, for latency as for
completeness. A weight is a number of clients, so a request may be captured in part.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...datasets.logs.scenarios import Bools, Floats
from ...policies.common.errors import InputError
from ...policies.common.words import figure
from .demand import Demand, demand_of
from .lp import EXACT_ENTRIES, Fractional, PackingLP, maximise_whole, slot_rows, solve_lp, tidied
from .offline import TOLERANCE, best_rounding, roundings
from .requests import Planned, Requests, Sends

_MAX_PRICES = 60
_CURVE_PRICES = 12
_CURVE_POINTS = 50


class _Corner(NamedTuple):
    """The LP's optimum at one price, with the weight that it captures and the total latency."""

    lp: Fractional
    captured: float
    latency: float


class LatencyLP:
    """LP (7), with its one row about completeness priced out by a Lagrange multiplier.

    At a price of p slots for each request captured, a request earns p less its latency, which is a
    profit for LP (1). Each price gives a corner of the convex curve of latency against
    completeness, and two neighbouring corners mix into the optimum. Corners are found as needed.
    """

    def __init__(self, requests: Requests, speed: int) -> None:
        self.requests, self.speed = requests, speed
        self.demand = demand_of(requests, speed)
        self.wait = self.demand.cells.slot[self.demand.cell] - self.demand.opens[self.demand.client]
        self.corners: dict[float, _Corner] = {}

    def priced(self, price: float) -> Demand:
        """Return the profits at this price. At an infinite one, latency counts for nothing."""
        if math.isinf(price):
            return self.demand
        return replace(self.demand, profit=self.demand.profit * np.maximum(price - self.wait, 0.0))

    def corner(self, price: float) -> _Corner:
        """Solve the LP at this price."""
        if price not in self.corners:
            lp = solve_lp(self.priced(price), self.speed)
            # Each client takes the shares of its cells in order of time, until it has one unit.
            so_far = np.append(0, np.cumsum(lp.share[self.demand.cell]))
            origin = so_far[self.demand.starts[self.demand.client]]
            taken = np.minimum(so_far[1:] - origin, 1) - np.minimum(so_far[:-1] - origin, 1)
            served = taken * self.demand.profit * (self.wait < price)
            self.corners[price] = _Corner(lp, float(served.sum()), float(served @ self.wait))
        return self.corners[price]

    def bound(self, target: float) -> float:
        """Return the least latency for ``target`` that the corners found so far prove."""
        bound = 0.0
        for price, corner in self.corners.items():
            # A difference within rounding error proves nothing.
            if math.isfinite(price) and not math.isclose(price * target, corner.lp.bound):
                bound = max(bound, price * target - corner.lp.bound)
        return bound

    def optimum(self, target: float) -> tuple[float, list[Floats]] | None:
        """Solve LP (7): return its price, and its schedule before any that this is a mix of.

        Return None if even a fractional schedule cannot capture ``target``.
        """
        enough = target * (1 - TOLERANCE)
        below = self.corner(1.0)  # Only sends without latency pay.
        if below.captured >= enough:
            return 1.0, [below.lp.share] * 3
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
        high, low = above.lp.share, below.lp.share
        return price, [(1 - mix) * low + mix * high, high, low]

    def solve_exactly(self, target: float) -> Bools:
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
        return maximise_whole(program, demand.size)

    def schedule(self, price: float, rng: np.random.Generator, method: str = "auto") -> Bools:
        """Return a real schedule for this price."""
        return best_rounding(self.priced(price), self.corner(price).lp, self.speed, rng, method)

    def candidates(self, target: float, method: str, rng: np.random.Generator) -> Iterator[Bools]:
        """Yield schedules that may capture ``target``; none if not even the LP can."""
        if (optimum := self.optimum(target)) is None:
            return
        price, shares = optimum
        for share in shares:
            yield from roundings(self.priced(price), share, self.speed, rng, method)
        if method == "auto" and len(self.wait) <= EXACT_ENTRIES:
            yield self.solve_exactly(target)
        # Rounding loses some requests, and a higher price wins them back.
        for higher in (price * 1.25, price * 2, price * 8, math.inf):
            yield (sent := self.schedule(higher, rng, method))
            if self.demand.value(sent) >= target:
                return


def target_weight(requests: Requests, completeness: float) -> float:
    """Return the weight to capture: rounded up exactly, where weights are whole."""
    total = math.fsum(requests.weight)
    if (requests.weight % 1 == 0).all():
        # In floats, 0.28 * 25 would round up to 8. So would 5/6, written as a decimal, times 6.
        return float(math.ceil(Fraction(completeness) * int(total) * (1 - Fraction(1, 10**15))))
    return completeness * total


def cheapest_capture(requests: Requests, sends: Sends, target: float) -> Planned:
    """Capture ``target`` from the requests that wait least, or all that the schedule serves."""
    wait, served = requests.waits(sends)
    order = np.argsort(wait, kind="stable")
    offered = (requests.weight * served)[order]
    left = target - (np.cumsum(offered) - offered)
    weight = np.zeros(len(requests))
    weight[order] = np.where(left > TOLERANCE * min(target, 1), np.minimum(offered, left), 0)
    return Planned("latency", sends, weight, math.fsum(weight * wait))


def least_latency(
    requests: Requests, completeness: float, method: str, speed: int, rng: np.random.Generator
) -> Planned:
    """Plan for the least total latency at this completeness, with the LP's lower bound on it.

    In expectation, a draw of "dependent" captures 3/4 of it and one of "independent" 1 - 1/e,
    with no more latency than the LP (Theorem 7, Lemma 5). Only a draw that captures all counts.
    """
    frontier, target = LatencyLP(requests, speed), target_weight(requests, completeness)
    best = None
    for sent in frontier.candidates(target, method, rng):
        found = cheapest_capture(requests, frontier.demand.sends(sent), target)
        complete = math.isclose(found.earned.sum(), target, rel_tol=1e-12)
        if complete and (best is None or found.value < best.value):
            best = found
        if best and best.value <= frontier.bound(target) * (1 + TOLERANCE):
            break
    if best is None:
        total, most = math.fsum(requests.weight), frontier.corner(math.inf).lp.bound
        served = frontier.demand.value(frontier.schedule(math.inf, rng))
        if method != "auto" and served >= target:
            raise InputError(
                f"No draw of --method {method} reached a completeness of {completeness:g}. "
                "Use --method auto, or a lower --completeness."
            )
        reachable = math.floor(served / total * 10**4 + TOLERANCE) / 10**4
        raise InputError(
            f"A completeness of {completeness:g} is out of reach. The best schedule found serves "
            f"{figure(served)} of {figure(total)}, and the LP proves that none serves more than "
            f"{figure(most)}. Ask for --completeness {reachable:g} or less, or raise --speed."
        )
    # Only the sends that capture a request are kept.
    slot = requests.arrival + requests.waits(best.sends)[0]
    used = np.unique(np.array([slot, requests.page])[:, best.earned > 0], axis=1)
    return replace(best, sends=Sends(*used), bound=frontier.bound(target))


def trade_off(requests: Requests, speed: int, rng: np.random.Generator) -> list[dict[str, float]]:
    """Trace the least latency found, and its bound, against completeness, from a few prices."""
    frontier = LatencyLP(requests, speed)
    highest = 8.0 * (frontier.wait.max() + 1)
    prices = [*np.geomspace(1, highest, _CURVE_PRICES).tolist(), math.inf]
    schedules = [frontier.demand.sends(frontier.schedule(price, rng)) for price in prices]
    reach = np.array([requests.value(sends) for sends in schedules])
    total = math.fsum(requests.weight)
    shares = np.linspace(0, reach.max() / total, _CURVE_POINTS + 1)[1:]
    targets = np.unique([min(target_weight(requests, share), reach.max()) for share in shares])
    points = []
    for target in targets.tolist():
        able = compress(schedules, reach >= target)
        least = min(cheapest_capture(requests, sends, target).value for sends in able)
        bound = tidied(frontier.bound(target), least)
        points.append({"completeness": target / total, "latency": least, "bound": bound})
    return points
