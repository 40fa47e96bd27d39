"""Least latency at a completeness, against brute force and LP (7) written out."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from probewise.learners.broadcast import latency
from probewise.learners.broadcast.latency import LatencyLP
from probewise.learners.broadcast.rounding import rounded
from probewise.policies.common.errors import InputError
from tests.learners.broadcast.instances import (
    GAPS,
    all_schedules,
    busy_trace,
    plain_value,
    profit_matrix,
    random_requests,
    windows,
    written_out_lp,
)


def least(requests, completeness, method="auto", speed=1):
    plan = latency.least_latency(requests, completeness, method, speed, np.random.default_rng(0))
    return plan, plan.bound


def brute_force(requests, target, speed):
    """Return the least total latency, or inf. A request of weight w stands for w clients."""
    paying = all_schedules(requests, speed) & (profit_matrix(requests) > 0)
    wait = np.where(paying.any(axis=2), paying.argmax(axis=2) - requests.arrival, np.inf)
    wait = np.repeat(wait, requests.weight.astype(int), axis=1)
    return np.sort(wait, axis=1)[:, :target].sum(axis=1).min()


@pytest.mark.parametrize("kind", ["unit", "weighted"])
@pytest.mark.parametrize(("speed", "percent"), [(1, 60), (1, 72), (1, 85), (2, 97)])
def test_default_is_the_optimum_and_the_bound_is_the_lp(kind, speed, percent):
    for seed in range(5):
        requests = random_requests(seed, kind, count=14 * speed)
        target = -(-percent * int(requests.weight.sum()) // 100)
        best = brute_force(requests, target, speed)
        if best == math.inf:
            with pytest.raises(InputError, match="out of reach"):
                least(requests, percent / 100, speed=speed)
            continue
        capture, bound = least(requests, percent / 100, speed=speed)
        assert plain_value(requests, capture.sends, speed) >= capture.earned.sum() == target
        assert capture.value == best
        assert bound == pytest.approx(written_out_lp(requests, speed, target), abs=1e-6)


@pytest.mark.parametrize(
    ("method", "ratio"), [("dependent", 0.75), ("independent", 1 - 1 / math.e)]
)
@pytest.mark.parametrize("seed", range(3))
def test_roundings_in_expectation(method, ratio, seed):
    """Some way to capture has the ratio within the LP's latency, if that holds at every price."""
    requests, target, rng = busy_trace(seed, 12, pages=5, longest=6), 35.5, np.random.default_rng(0)
    frontier = LatencyLP(requests, 1)
    demand, optimum = frontier.demand, frontier.optimum(target)[1][0]
    runs = [demand.sends(rounded(demand, optimum, 1, method, rng)) for _ in range(150)]
    waits = np.array([np.where(served, wait, np.inf) for wait, served in map(requests.waits, runs)])
    assert frontier.bound(target) == pytest.approx(written_out_lp(requests, 1, target))
    for price in [*range(1, 7), 1e6]:
        earned = np.maximum(price - waits, 0).sum(axis=1).mean()
        assert earned >= price * ratio * target - frontier.bound(target)


@pytest.mark.parametrize("method", ["dependent", "independent"])
@pytest.mark.parametrize("completeness", [0.5, 0.7, 0.8])
def test_a_named_rounding_reaches_the_completeness(method, completeness):
    requests = busy_trace(3, 200)
    capture, bound = least(requests, completeness, method)
    assert capture.earned.sum() == round(800 * completeness)
    assert requests.waits(capture.sends)[1][capture.earned > 0].all()
    assert bound - 1e-6 <= capture.value <= 1.25 * bound


def test_a_named_rounding_that_falls_short_is_refused():
    requests = busy_trace(3, 200)
    assert least(requests, 745 / 800)[0].earned.sum() == 745
    with pytest.raises(InputError, match=r"No draw of --method independent.*--method auto"):
        least(requests, 745 / 800, "independent")


@pytest.mark.parametrize("method", ["auto", "dependent", "independent"])
def test_only_captured_requests_count(method):
    requests = windows(("B", 1, 1), ("B", 1, 1), ("A", 1, 2), ("A", 2, 2))
    capture, bound = least(requests, 3 / 4, method)
    assert (capture.earned.tolist(), capture.value, bound) == ([1, 1, 0, 1], 0, 0)
    assert least(windows(("A", 1, 1)), 1, method)[0].earned.tolist() == [1]


def test_the_count_is_rounded_up_exactly():
    assert least(windows(("A", 1, 2), ("B", 1, 2)), 3 / 4)[0].value == 1
    assert latency.target_weight(windows(*[("A", 1, 1)] * 25), 0.28) == 7
    assert latency.target_weight(windows(*[("A", 1, 1)] * 6), 5 / 6) == 5


def test_what_can_be_reached_is_named_and_works():
    requests = windows(("A", 1, 1), ("A", 1, 1), ("B", 1, 1))
    with pytest.raises(InputError, match=r"serves 2 of 3.*--completeness 0\.6666 or less"):
        least(requests, 1)
    assert least(requests, 0.6666)[0].earned.sum() == 2


def test_what_only_the_lp_can_reach_is_out_of_reach():
    requests = random_requests(GAPS["unit"][0], "unit", count=20)
    assert brute_force(requests, math.floor(written_out_lp(requests)), 1) < math.inf
    halves = replace(requests, weight=requests.weight / 2)  # Not whole, so nothing is rounded up.
    with pytest.raises(InputError, match="out of reach"):
        least(halves, written_out_lp(requests) / 20 - 0.001)


def test_default_is_near_the_bound_on_a_busy_trace():
    requests = busy_trace(3, 200)
    capture, bound = least(requests, 0.8)
    assert capture.earned.sum() == 640
    assert bound <= capture.value <= 1.03 * bound


def test_the_trade_off_brackets_the_optimum():
    requests = random_requests(1, "unit", count=16)
    curve = pd.DataFrame(latency.trade_off(requests, 1, np.random.default_rng(0)))
    best = [brute_force(requests, round(share * 16), 1) for share in curve.completeness]
    assert (curve.bound <= np.add(best, 1e-6)).all() and (best <= curve.latency).all()
    assert curve.bound.iloc[-1] > 0
    assert brute_force(requests, round(curve.completeness.iloc[-1] * 16) + 1, 1) == math.inf
