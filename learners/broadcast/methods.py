"""Every method by name, each with the value of its schedule and the LP's bound."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...datasets.logs.scenarios import Bools, Floats
from ...policies.common.errors import InputError, warn
from .demand import TooLarge, demand_of
from .latency import least_latency
from .lp import solve_lp
from .matching import filter_and_match, postponed, response_bound, widened
from .offline import best_schedule, greedy
from .online import edf, fifo, mapf
from .requests import Requests, Sends
from .rounding import Rounder

_ONLINE = {"mapf": mapf, "edf": edf}
METHODS = ("auto", "dependent", "independent", "greedy", "two-speed", "relaxed", *_ONLINE, "fifo")


@dataclass(frozen=True, eq=False)
class Planned:
    """A schedule with its figures. ``earned`` is what each request counts for."""

    objective: str
    sends: Sends
    value: float
    bound: float
    earned: Floats
    baselines: dict[str, float] = field(default_factory=dict)
    half_speed_bound: float | None = None
    bound_is_lp: bool = True  # Otherwise the LP was too large, and the bound is weaker.

    def served(self, requests: Requests) -> Bools:
        """Mark the requests served in their true windows or, by a table of profits, at a profit."""
        return requests.waits(self.sends)[1] if requests.table is None else self.earned > 0


def most_profit(requests: Requests, method: str, speed: int, rng: np.random.Generator) -> Planned:
    """Plan for throughput or profit (Sections 3.1.1, 3.1.2 and 3.2)."""
    online = {name: rule(requests, speed) for name, rule in _ONLINE.items()}
    baselines = {name: requests.value(sends) for name, sends in online.items()}
    half_speed_bound, bound_is_lp = None, True
    if method in ("auto", *online):
        sends, bound, bound_is_lp = _from_online(requests, method, online, speed, rng)
    elif method == "two-speed":
        sends, half_speed_bound = _published(requests, method, speed // 2, rng)
        bound = solve_lp(demand_of(requests, speed), speed).bound
    else:
        sends, bound = _published(requests, method, speed, rng)
    earned = requests.earned(sends)
    objective = "throughput" if requests.flat else "profit"
    value = math.fsum(earned)
    return Planned(objective, sends, value, bound, earned, baselines, half_speed_bound, bound_is_lp)


def serve_all(requests: Requests, method: str, speed: int, rng: np.random.Generator) -> Planned:
    """Plan for throughput in widened windows, which serves everyone if the LP can (Theorem 4)."""
    wide = widened(requests)
    sends, matched = filter_and_match(requests, speed)
    bound, is_lp = wide.ceiling, True
    if not matched:
        best = most_profit(wide, "auto", speed, rng)
        bound, is_lp = best.bound, best.bound_is_lp
        sends = postponed(requests, best.sends, speed) if method == "auto" else sends
    missed = int((~wide.waits(sends)[1]).sum())
    if missed:
        warn(
            "Even the LP cannot serve everyone in the true windows, so relaxed ones promise "
            f"nothing: this schedule misses {missed:,} of {len(wide):,}. Raise --speed."
        )
    return Planned(
        "relaxed", sends, wide.value(sends), bound, wide.earned(sends), bound_is_lp=is_lp
    )


def at_completeness(
    requests: Requests, completeness: float, method: str, speed: int, rng: np.random.Generator
) -> Planned:
    """Plan for the least total latency of the captured requests (Section 4)."""
    capture, bound = least_latency(requests, completeness, method, speed, rng)
    return Planned("latency", capture.sends, capture.latency, bound, capture.weight)


def first_in_first_out(requests: Requests, speed: int) -> Planned:
    """Serve everyone, whatever the deadlines, with a short longest response (Section 1.2)."""
    sends = fifo(requests, speed)
    longest = int(requests.waits(sends)[0].max()) + 1
    bound, is_lp = response_bound(requests, speed, longest)
    return Planned("response", sends, longest, bound, np.ones(len(requests)), bound_is_lp=is_lp)


def _from_online(
    requests: Requests, method: str, online: dict[str, Sends], speed: int, rng: np.random.Generator
) -> tuple[Sends, float, bool]:
    """Return an online schedule or the default's, a bound, and whether that is the LP's."""
    best = max(online.values(), key=requests.value)
    sends, ceiling = online.get(method, best), requests.ceiling
    if requests.value(best) >= ceiling:
        return sends, ceiling, True  # Nothing is left to gain, so that is the LP's value too.
    try:
        demand = demand_of(requests, speed)
        if method != "auto":
            return sends, solve_lp(demand, speed).bound, True
        sent, bound = best_schedule(demand, speed, rng)
    except TooLarge as error:
        warn(f"{error} This schedule is an online one, and its bound is that all are served.")
        return sends, ceiling, False
    return max(demand.sends(sent), sends, key=requests.value), bound, True


def _published(
    requests: Requests, method: str, speed: int, rng: np.random.Generator
) -> tuple[Sends, float]:
    """Return the schedule of one of the paper's methods, and the bound of the LP at ``speed``."""
    if method in ("dependent", "two-speed") and not requests.unimodal:
        raise InputError(
            f"--method {method} needs profits with one peak, and some here rise again after they "
            "fall. Use --method independent, or the default."
        )
    demand = demand_of(requests, speed)
    lp = solve_lp(demand, speed)
    if method == "greedy":
        return demand.sends(greedy(demand, speed)), lp.bound
    line = Rounder(demand, lp.share, speed)
    rounding = {"dependent": line.dependent, "two-speed": line.doubled}.get(
        method, line.independent
    )
    return demand.sends(rounding(rng).sent(demand)), lp.bound
