"""LP (7) of Section 4: the least total latency at which a given weight of requests is captured.

Its one row about completeness is priced out. At a price of p slots for each request captured, a
request earns p less its latency, which is a profit for LP (1). Each price gives a corner of the
convex curve of latency against completeness, and two neighbouring corners mix into the optimum.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...datasets.logs.scenarios import Bools, Floats
from .demand import Demand, demand_of
from .lp import Fractional, slot_rows, solve_lp
from .requests import Requests
from .simplex import Program, maximise_whole

TOLERANCE = 1e-9
_MAX_PRICES = 60


@dataclass(frozen=True, eq=False)
class Corner:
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
    below: Corner
    above: Corner


class Frontier:
    """Finds corners as they are needed, and keeps them."""

    def __init__(self, requests: Requests, speed: int) -> None:
        self.speed = speed
        self.demand = demand_of(requests, speed)
        self.wait = self.demand.cells.slot[self.demand.cell] - self.demand.opens[self.demand.client]
        self.corners: dict[float, Corner] = {}

    def priced(self, price: float) -> Demand:
        """Return the profits at this price. At an infinite one, latency counts for nothing."""
        if math.isinf(price):
            return self.demand
        return self.demand.scaled(np.maximum(price - self.wait, 0.0))

    def corner(self, price: float) -> Corner:
        """Solve the LP at this price."""
        if price not in self.corners:
            lp = solve_lp(self.priced(price), self.speed)
            served = self.served_by_wait(lp.share)
            wait = np.arange(len(served))
            served[wait >= price] = 0
            self.corners[price] = Corner(price, lp, float(served.sum()), float(served @ wait))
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
        program = Program(gains, sparse.block_array(rows, format="csr"), np.concatenate(limits))
        x = maximise_whole(program, demand.size)
        return None if x is None else x[: demand.size] > 0.5
