"""Throughput and profit against brute force, with counterexamples to the paper as printed."""

import warnings

import numpy as np
import pytest

from probewise.learners.broadcast import lp, methods
from probewise.learners.broadcast.demand import TooLarge, demand_of
from probewise.learners.broadcast.matching import postponed, widened
from probewise.learners.broadcast.offline import best_schedule, greedy
from probewise.learners.broadcast.requests import Sends
from probewise.policies.common.errors import DataWarning, InputError
from tests.learners.broadcast.instances import (
    GAPS,
    best_profit,
    busy_trace,
    plain_value,
    random_requests,
    tabled,
    windows,
    written_out_lp,
)

KINDS = ["unit", "weighted", "linear", "exponential", "inverse", "peaked", "general"]


def plan(requests, method="auto", speed=1):
    return methods.most_profit(requests, method, speed, np.random.default_rng(0))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("speed", [1, 2])
def test_default_is_the_optimum_and_the_bound_is_the_lp(kind, speed):
    for seed in range(8):
        requests = random_requests(seed, kind, count=10 * speed + seed)
        found = plan(requests, speed=speed)
        assert found.value == pytest.approx(plain_value(requests, found.sends, speed))
        assert found.value == pytest.approx(best_profit(requests, speed))
        assert found.bound == pytest.approx(written_out_lp(requests, speed))


@pytest.mark.parametrize("kind", GAPS)
def test_default_is_the_optimum_where_the_lp_is_not_tight(kind):
    for seed in GAPS[kind]:
        requests = random_requests(seed, kind, count=20)
        found = plan(requests)
        assert found.value == best_profit(requests) < found.bound
        assert found.bound == pytest.approx(written_out_lp(requests))


@pytest.mark.parametrize("kind", KINDS)
def test_greedy_and_mapf_keep_their_ratios(kind):
    for seed in range(8):
        requests = random_requests(seed, kind, count=16, pages="ABCD")
        best = best_profit(requests)
        for method, speed in ("greedy", 1), ("mapf", 1), ("mapf", 2), ("mapf", 3):
            found = plan(requests, method, speed)
            assert found.value == pytest.approx(plain_value(requests, found.sends, speed))
            assert found.value >= speed / (speed + 1) * best - 1e-9


@pytest.mark.parametrize(
    ("method", "least", "most"), [("dependent", 0.75, 1), ("independent", 0.61, 0.69)]
)
def test_each_name_gives_its_own_rounding(method, least, most, monkeypatch):
    """With every page spread evenly over 12 slots, independent draws serve 1 - (11/12)^12."""
    requests = windows(*((page, 0, 11) for page in "ABCDEFGHIJKL"))
    evenly = lp.Fractional(np.full(144, 1 / 12), 12.0)
    monkeypatch.setattr(methods, "solve_lp", lambda *_: evenly)
    rng = np.random.default_rng(0)
    served = np.mean([methods.most_profit(requests, method, 1, rng).value / 12 for _ in range(60)])
    assert least <= served <= most


def test_two_speed_earns_all_of_the_lp_at_half_its_speed():
    found = plan(busy_trace(3, 300), "two-speed", 2)
    assert found.half_speed_bound < found.value <= found.bound


def test_greedy_takes_the_largest_gain_at_every_step():
    requests = windows(
        ("A", 0, 1, 9), ("A", 1, 2, 4), ("B", 1, 1, 12), ("C", 0, 0, 8), ("C", 2, 2, 3)
    )
    sends = plan(requests, "greedy").sends
    assert list(zip(sends.slot, sends.page, strict=True)) == [(0, 2), (1, 0), (2, 2)]


@pytest.mark.parametrize("method", ["greedy", "mapf"])
def test_half_is_tight(method):
    requests = tabled(("A", 0, [11, 11]), ("B", 0, [10, 0]))
    assert (plan(requests, method).value, plan(requests).value) == (11, 21)


def test_mapf_cannot_use_a_profit_before_the_arrival():
    requests = tabled(("A", 1, [5, 0]))
    assert (plan(requests, "mapf").value, plan(requests).value) == (0, 5)


@pytest.mark.parametrize("method", ["mapf", "edf"])
def test_online_sends_do_not_depend_on_later_requests(method):
    whole = busy_trace(0, 40)
    columns = np.array(whole.names)[whole.page], whole.arrival, whole.deadline
    early = windows(*(row for row in zip(*columns, strict=True) if row[1] < 20))
    one, other = (plan(requests, method).sends for requests in (whole, early))
    assert one.page[one.slot < 20].tolist() == other.page[other.slot < 20].tolist()


def test_slices_carry_sets_of_slots():
    demand = demand_of(tabled(("A", 0, [2, 0, 5])), 1)
    assert lp.slice_profits(demand)[2].tolist() == [3, 2]
    assert demand.cells.slot[demand.cell].tolist() == [2, 0]


def test_a_request_earns_its_best_send_once():
    requests = tabled(("A", 0, [2, 5, 3]))
    assert requests.value(Sends(np.arange(3), np.zeros(3, int))) == 5


@pytest.mark.parametrize("profits", [[2, 0, 5], [2, 1, 5], [3, 1, 1, 2]])
def test_dependent_rounding_refuses_two_peaks(profits):
    with pytest.raises(InputError, match="one peak"):
        plan(tabled(("A", 0, profits)), "dependent")
    assert plan(tabled(("A", 0, sorted(profits))), "dependent").value == max(profits)


@pytest.mark.parametrize("seed", range(6))
def test_leaving_out_slots_does_not_change_the_lp(seed):
    """Few requests with long windows, so that most slots and the ends of most windows go."""
    rng = np.random.default_rng(seed)
    arrival = rng.choice([0, 1, 2, 14, 15], 10)
    rows = zip(
        rng.choice(list("ABCDE"), 10), arrival, arrival + rng.choice([0, 2, 15], 10), strict=True
    )
    requests = windows(*rows, decay=random_requests(0, "inverse").decay)
    demand = demand_of(requests, 1)
    assert demand.turn.max() < 10
    assert lp.solve_lp(demand, 1).bound == pytest.approx(written_out_lp(requests))


def test_blocks_and_stretches_give_the_lp_of_the_whole(monkeypatch):
    demand = demand_of(busy_trace(1, 400, longest=4), 1)
    whole = lp.solve_lp(demand, 1).bound
    monkeypatch.setattr(lp, "_BLOCK_ENTRIES", 500)
    assert lp._slot_blocks(demand).max() >= 2
    assert lp.solve_lp(demand, 1).bound == pytest.approx(whole, rel=1e-10)

    sparse = busy_trace(1, 400, rate=2, longest=3)
    whole = plan(sparse).bound
    monkeypatch.setattr("probewise.learners.broadcast.demand._PART_ENTRIES", 100)
    assert len(list(demand_of(sparse, 1).parts())) > 3
    found = plan(sparse)
    assert found.bound == pytest.approx(whole, rel=1e-10)
    assert found.value == plain_value(sparse, found.sends, 1) >= 0.99 * whole


@pytest.mark.parametrize("speed", [1, 2])
def test_the_default_closes_most_of_the_greedy_gap_with_no_useless_send(speed):
    requests = busy_trace(2, 150, pages=8 * speed, rate=4 * speed)
    demand = demand_of(requests, speed)
    better, bound = best_schedule(demand, speed, np.random.default_rng(0))
    value = plain_value(requests, demand.sends(better), speed)
    assert bound - value < 0.5 * (bound - demand.value(greedy(demand, speed)))
    for cell in np.flatnonzero(better):
        assert demand.value(better & (np.arange(demand.size) != cell)) < value


def test_default_is_no_worse_than_any_named_method_on_a_busy_trace():
    requests = busy_trace(3, 300)
    found = plan(requests)
    assert found.value >= 0.99 * found.bound
    for method in "dependent", "independent", "greedy", "mapf", "edf":
        assert plan(requests, method).value <= found.value


@pytest.mark.parametrize("scale", [1e-12, 1e15])
def test_the_unit_of_weight_does_not_matter(scale):
    rows = [("A", 0, 1, 3 * scale), ("B", 0, 0, 2 * scale), ("C", 0, 1, scale)]
    found = plan(windows(*rows))
    assert (found.value / scale, found.bound / scale) == pytest.approx((5, 5))


@pytest.mark.parametrize("method", ["auto", "dependent", "independent", "greedy", "two-speed"])
def test_nothing_to_gain(method):
    found = plan(windows(("A", 0, 1, 0)), method, 2)
    assert (found.value, found.bound) == (0, 0)


def test_an_lp_that_is_too_large_leaves_the_online_schedule(monkeypatch):
    monkeypatch.setattr(lp, "_MAX_PART_ENTRIES", 10)
    requests = busy_trace(0, 30, rate=10)
    with pytest.warns(DataWarning, match="online"):
        found = plan(requests)
    assert (found.value, found.bound) == (max(found.baselines.values()), len(requests))
    assert not found.bound_is_lp
    with pytest.raises(TooLarge, match="longer slots"):
        plan(requests, "dependent")


@pytest.mark.parametrize("seed", range(30))
def test_relaxed_windows_serve_everyone_when_the_lp_can(seed):
    requests = random_requests(seed, "unit", count=8 + seed % 5, slots=8)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = methods.serve_all(requests, "relaxed", 1, np.random.default_rng(0))
    slack = requests.deadline - requests.arrival
    ends = np.maximum(requests.arrival - slack, 0), requests.deadline + slack
    wide = windows(*zip(requests.page, *ends, strict=True))
    assert found.value == plain_value(wide, found.sends, 1) <= found.bound + 1e-9
    assert bool(said) == (found.value < len(requests))
    if written_out_lp(requests) > len(requests) - 1e-6:
        assert found.value == len(requests)


def test_a_crowded_stretch_makes_no_other_send_early():
    rows = [("A", 0, 1), ("B", 0, 1), ("C", 0, 1), ("D", 100, 110)]
    found = methods.serve_all(windows(*rows), "auto", 1, np.random.default_rng(0))
    assert found.value == 4
    assert 100 <= found.sends.slot.max() <= 110


@pytest.mark.parametrize("seed", range(12))
def test_postponing_loses_no_request(seed):
    requests = random_requests(seed, "unit", count=12, slots=12)
    wide, speed = widened(requests), 1 + seed % 2
    early = methods.most_profit(wide, "edf", speed, np.random.default_rng(0)).sends
    later = postponed(requests, early, speed)
    assert plain_value(wide, later, speed) >= plain_value(wide, early, speed)
    assert (requests.waits(later)[1] >= requests.waits(early)[1]).all()


def test_relaxed_windows_on_a_counterexample():
    def serve(*rows):
        return methods.serve_all(windows(*rows), "relaxed", 1, np.random.default_rng(0))

    assert serve(("A", 1, 1), ("A", 1, 1)).value == 2
    assert serve(("A", 1, 1), ("A", 3, 3)).sends.slot.tolist() == [1, 3]
    with pytest.warns(DataWarning, match="misses 1 of 2"):
        serve(("A", 1, 1), ("B", 1, 1, 0))


@pytest.mark.parametrize("seed", range(12))
def test_fifo_is_within_twice_the_least_longest_response(seed):
    requests = random_requests(seed, "unit", count=9, slots=4)
    found = methods.first_in_first_out(requests, 1)

    def within(response):
        ends = requests.arrival, requests.arrival + response - 1
        return windows(*zip(requests.page, *ends, strict=True))

    best = next(r for r in range(1, 5) if best_profit(within(r)) == len(requests))
    assert found.bound <= best <= found.value <= 2 * best
    assert found.bound == next(r for r in range(1, 5) if written_out_lp(within(r)) > 9 - 1e-6)
    assert plain_value(within(found.value), found.sends, 1) == len(requests)


def test_fifo_on_a_counterexample():
    found = methods.first_in_first_out(windows(*zip("ABCA", [1, 1, 2, 2], [9] * 4, strict=True)), 1)
    assert (found.sends.page.tolist(), found.value, found.bound) == ([0, 1, 2, 0], 3, 2)
