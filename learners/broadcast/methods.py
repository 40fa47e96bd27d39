"""The methods for throughput, profit and response, each with its value and the LP's bound."""

import math

import numpy as np

from ...policies.common.errors import InputError, warn
from .demand import TooLarge, demand_of
from .lp import solve_lp
from .matching import filter_and_match, postponed, response_bound, widened
from .offline import best_schedule, greedy
from .online import edf, fifo, mapf
from .requests import Planned, Requests
from .rounding import rounded

_ONLINE = {"mapf": mapf, "edf": edf}
METHODS = ("auto", "dependent", "independent", "greedy", "two-speed", "relaxed", *_ONLINE, "fifo")


def most_profit(requests: Requests, method: str, speed: int, rng: np.random.Generator) -> Planned:
    """Plan for throughput or profit (Sections 3.1.1, 3.1.2 and 3.2)."""
    online = {name: rule(requests, speed) for name, rule in _ONLINE.items()}
    baselines = {name: requests.value(sends) for name, sends in online.items()}
    sends = online.get(method, online[max(baselines, key=baselines.__getitem__)])
    bound, is_lp, half_speed_bound = requests.ceiling, True, None
    if method in ("dependent", "two-speed") and not requests.unimodal:
        raise InputError(
            f"--method {method} needs profits with one peak, and some here rise again after they "
            "fall. Use --method independent, or the default."
        )
    if method not in ("auto", *online):
        lp_speed = speed // 2 if method == "two-speed" else speed
        demand = demand_of(requests, lp_speed)
        share, bound = solve_lp(demand, lp_speed)
        is_greedy = method == "greedy"
        sent = greedy(demand, speed) if is_greedy else rounded(demand, share, lp_speed, method, rng)
        sends = demand.sends(sent)
        if method == "two-speed":
            half_speed_bound = bound
            bound = solve_lp(demand_of(requests, speed), speed).bound
    elif max(baselines.values()) < bound:  # With nothing left to gain, that is the LP's value too.
        try:
            demand = demand_of(requests, speed)
            if method == "auto":
                sent, bound = best_schedule(demand, speed, rng)
                sends = max(demand.sends(sent), sends, key=requests.value)
            else:
                bound = solve_lp(demand, speed).bound
        except TooLarge as error:
            warn(f"{error} This schedule is an online one, and its bound is that all are served.")
            is_lp = False
    earned = requests.earned(sends)
    objective = "profit" if requests.table or requests.decay else "throughput"
    value = math.fsum(earned)
    return Planned(objective, sends, earned, value, bound, is_lp, baselines, half_speed_bound)


def serve_all(requests: Requests, method: str, speed: int, rng: np.random.Generator) -> Planned:
    """Plan for throughput in widened windows, which serves everyone if the LP can (Theorem 4)."""
    wide = widened(requests)
    sends, matched = filter_and_match(requests, speed)
    bound, is_lp = wide.ceiling, True
    if not matched:
        best = most_profit(wide, "auto", speed, rng)
        bound, is_lp = best.bound, best.bound_is_lp
        sends = postponed(requests, best.sends, speed) if method == "auto" else sends
    if missed := int((~wide.waits(sends)[1]).sum()):
        warn(
            "Even the LP cannot serve everyone in the true windows, so relaxed ones promise "
            f"nothing: this schedule misses {missed:,} of {len(wide):,}. Raise --speed."
        )
    return Planned("relaxed", sends, wide.earned(sends), wide.value(sends), bound, is_lp)


def first_in_first_out(requests: Requests, speed: int) -> Planned:
    """Serve everyone, whatever the deadlines, with a short longest response (Section 1.2)."""
    sends = fifo(requests, speed)
    longest = int(requests.waits(sends)[0].max()) + 1
    bound = response_bound(requests, speed, longest)
    return Planned("response", sends, np.ones(len(requests)), longest, *bound)
