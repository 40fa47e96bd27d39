"""The roundings' promises, on the LP's own solutions and on ones that are fractional throughout."""

import math

import numpy as np
import pytest

from probewise.learners.broadcast.demand import Demand, demand_of
from probewise.learners.broadcast.lp import solve_lp
from probewise.learners.broadcast.requests import Sends
from probewise.learners.broadcast.rounding import UNIT, round_edges, rounded
from tests.learners.broadcast.instances import GAPS, best_profit, busy_trace, random_requests

RUNS = 600
NOISE = 4 * 0.5 / math.sqrt(RUNS)  # Four standard errors of a share.


def draws(share, rounding, speed=1):
    """Round a matrix of shares by slot and page many times, and return the flags."""
    share = np.array(share, float)
    slot, page = np.indices(share.shape).reshape(2, -1)
    nothing = np.zeros(0, int)
    demand = Demand(Sends(slot, page), np.zeros(1, int), nothing, nothing, nothing)
    rng = np.random.default_rng(0)
    sent = [rounded(demand, share.ravel(), speed, rounding, rng) for _ in range(RUNS)]
    return np.reshape(sent, (RUNS, *share.shape))


def test_edges_keep_their_chances_and_vertices_their_degrees():
    rng = np.random.default_rng(0)
    values = rng.integers(UNIT + 1, size=(4, 5)) * (rng.random((4, 5)) < 0.7)
    left, right = np.indices(values.shape).reshape(2, -1)
    chosen = np.array([round_edges(left, right, values.ravel(), rng) for _ in range(RUNS)])
    chosen = chosen.reshape(RUNS, 4, 5)
    assert np.abs(chosen.mean(axis=0) - values / UNIT).max() < NOISE
    for axis in 0, 1:
        assert np.abs(chosen.sum(axis=axis + 1) - values.sum(axis=axis) / UNIT).max() < 1


@pytest.mark.parametrize(
    ("rounding", "ratio", "room"),
    [("dependent", 3 / 4, 1), ("independent", 1 - 1 / math.e, 1), ("two-speed", 1, 2)],
)
def test_every_window_is_served_with_its_promised_chance(rounding, ratio, room):
    share = np.random.default_rng(1).dirichlet(np.ones(6), size=8)[:, :5]
    sent = draws(share, rounding)
    assert sent.sum(axis=2).max() == room
    for first in range(8):
        for stop in range(first + 1, 9):
            service = np.minimum(share[first:stop].sum(axis=0), 1)
            assert (sent[:, first:stop].any(axis=1).mean(axis=0) >= ratio * service - NOISE).all()


def test_dependent_rounding_beats_what_independent_draws_can_do():
    share = np.full((8, 8), 1 / 8)
    assert draws(share, "dependent").any(axis=1).mean() >= 3 / 4
    assert draws(share, "independent").any(axis=1).mean() == pytest.approx(0.656, abs=0.02)


def test_the_random_start_favours_no_window():
    """From a fixed start, one window of a whole unit would be sure and another get just 3/4."""
    sent = draws(np.full((16, 2), 1 / 8), "dependent")
    served = [sent[:, first : first + 8].any(axis=1).mean() for first in range(9)]
    assert served == pytest.approx([5 / 6] * 9, abs=0.04)


@pytest.mark.parametrize("kind", GAPS)
def test_expected_profit_against_brute_force(kind):
    rng = np.random.default_rng(0)
    for seed in GAPS[kind]:
        requests = random_requests(seed, kind, count=20)
        demand = demand_of(requests, 1)
        lp = solve_lp(demand, 1)
        assert lp.bound > best_profit(requests)
        promises = [("independent", 1 - 1 / math.e), ("dependent", 3 / 4), ("two-speed", 1)]
        for rounding, ratio in promises[: 3 if requests.unimodal else 1]:
            values = [
                requests.value(demand.sends(rounded(demand, lp.share, 1, rounding, rng)))
                for _ in range(60)
            ]
            assert np.mean(values) >= ratio * lp.bound


def test_two_speed_rounding_matches_the_one_speed_lp_on_a_long_trace():
    demand = demand_of(busy_trace(3, 300), 1)
    lp = solve_lp(demand, 1)
    sent = rounded(demand, lp.share, 1, "two-speed", np.random.default_rng(0))
    assert np.bincount(demand.turn, sent).max() == 2
    assert demand.value(sent) >= lp.bound


def test_three_two_thirds_make_two():
    rng, values = np.random.default_rng(0), np.full(3, 2 * UNIT // 3)
    assert all(
        round_edges(np.zeros(3, int), np.arange(3), values, rng).sum() == 2 for _ in range(50)
    )
    assert (draws([[2 / 3] * 3], "independent", speed=2).sum(axis=2) == 2).all()


def test_windows_that_only_touch_share_no_slot():
    assert (draws([[1], [0], [1], [0], [1]], "two-speed")[:, :, 0] == [1, 0, 1, 0, 1]).all()


def test_the_last_partial_window_is_kept():
    assert (draws([[1 / 3] * 3], "two-speed").sum(axis=2) == 2).all()


@pytest.mark.parametrize("rounding", ["dependent", "independent"])
def test_a_slot_holds_what_its_shares_add_up_to(rounding):
    assert (draws([[0.2, 0.4, 0.3, 0.1]], rounding).sum(axis=2) == 1).all()
    assert (draws([[0.6, 0.6]], rounding).sum(axis=2) == 1).all()
    idle = ~draws([[0.5, 0.25]], rounding).any(axis=2)
    assert idle.mean() == pytest.approx(0.25, abs=NOISE)
