from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.features.drift import drift, spells
from tests.features.test_partial import logged
from tests.pipeline.search.evaluation.logs import draw_costs, table_of


def table(costs, boxes="abc", price=1.0, **others):
    names = pd.Index(np.arange(len(costs)).astype(str))
    prices = np.broadcast_to(price, costs.shape)
    return ScenarioTable(tuple(boxes), names, costs, prices, np.ones(len(costs)), **others)


@pytest.fixture
def costs():
    return np.random.default_rng(0).exponential(size=(2, 400, 3))


def test_the_box_that_moved_is_named_with_scipys_distance(costs):
    old, new = costs[0], costs[1] + [0, 0.5, 0]
    found = drift(table(old), table(new))
    (shift,) = (shift for shift in found.shifts if shift.box)
    assert (shift.box, shift.quantity) == ("b", "cost")
    assert shift.distance == pytest.approx(ks_2samp(old[:, 1], new[:, 1]).statistic)
    assert shift.after == pytest.approx(new[:, 1].mean())
    assert "the cost of 'b' (mean" in str(found)


@pytest.mark.parametrize("copies", [1, 10])
def test_false_alarms_are_rare_also_in_groups_of_near_copies(copies):
    rng = np.random.default_rng(1)
    groups = np.arange(100).repeat(copies)

    def draw():
        return table(rng.lognormal(size=(100, 3))[groups], groups=groups)

    assert sum(drift(draw(), draw()).detected for _ in range(200)) <= 5


def test_a_change_in_correlation_alone_shows_in_the_best_cost(costs):
    together = np.sort(costs[0], axis=0)
    assert [shift.box for shift in drift(table(costs[0]), table(together)).shifts] == [None]


def test_a_changed_price_is_a_shift(costs):
    (shift,) = drift(table(costs[0]), table(costs[1], price=[1.0, 1.0, 2.0])).shifts
    assert (shift.box, shift.quantity, shift.before, shift.after) == ("c", "price", 1, 2)


def test_boxes_appear_and_vanish_by_column_or_by_silence(costs):
    costs[1][:, 0] = np.inf
    found = drift(table(costs[0]), table(costs[1], "abd"))
    assert (found.appeared, found.vanished) == (("d",), ("a", "c"))
    assert str(found).endswith("Appeared: 'd'. Vanished: 'a', 'c'.")


def test_more_failures_are_described_as_such(costs):
    costs[1][::2, 0] = np.inf
    assert "'a' (failures 0% to 50%)" in str(drift(table(costs[0]), table(costs[1])))


def test_untried_cells_are_no_evidence(costs):
    costs[1][:, 0] = np.nan
    costs[1][::2, 1] = np.nan
    assert not drift(table(costs[0]), table(costs[1])).detected


def test_weights_count_and_rewards_keep_their_sign(costs):
    old = table(-costs[0], maximize=True)
    found = drift(old, replace(old, weights=costs[0][:, 2]))
    assert found.shifts[0].box == "c"
    assert 0 < found.shifts[0].before < found.shifts[0].after


@pytest.mark.parametrize("rate", [1e-9, 0.1])
def test_where_a_search_stops_is_no_drift_but_a_change_behind_it_is(rate):
    before, after = table_of(draw_costs(1000, 1)), draw_costs(2000, 2)
    assert not drift(before, logged(after, rate)).detected
    after[:, 1] += 3
    assert drift(before, logged(after, rate)).shifts[0].box == "b"


def test_a_box_that_no_search_reached_has_not_vanished():
    before, after = table_of(draw_costs(300, 1)), logged(draw_costs(300, 2), 1e-9)
    narrow = replace(after, boxes=("a",), costs=after.costs[:, :1], chances=after.chances[:, :1])
    assert not drift(before, narrow).detected
    assert drift(before, replace(narrow, chances=None)).vanished == ("b", "c", "d")


def test_running_times_that_only_exploration_shows_raise_no_false_alarm():
    """Runs are cut off at 1. The few that are explored may all fail, and show no long time."""
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(30):
        times = rng.lognormal(0, 1, (2, 400, 1))
        costs = np.where((times > 1) & (rng.random(times.shape) < 0.6), np.inf, 0)
        chances = np.where(times[1] > 1, 0.01, 1)
        seen = np.where(rng.random((400, 1)) < chances, costs[1], np.nan)
        after = table_of(seen, prices=times[1], chances=chances)
        alarms += drift(table_of(costs[0], prices=times[0]), after).detected
    assert alarms <= 1


@pytest.mark.parametrize("changes", [1, 2, 20])
def test_a_change_or_two_make_no_spells_but_many_do(changes):
    slow = np.arange(900) * (changes + 1) // 900 % 2
    costs = np.random.default_rng(0).exponential(size=(900, 3)) + 5 * slow[:, None]
    assert (spells(table(costs, times=np.arange(900.0))) is not None) == (changes > 2)


def test_where_spells_recur_the_longest_one_is_no_change():
    """Without its two clearest steps, this series would seem to have only brief spells."""
    slow = np.zeros(400, bool)
    for start, length in (30, 10), (90, 12), (170, 8), (240, 10), (320, 80):
        slow[start : start + length] = True
    costs = np.random.default_rng(0).exponential(size=(400, 3)) + np.outer(slow, [12, 0, 0])
    log = table(costs, times=np.arange(400.0))
    log = replace(log, groups=spells(log))
    assert not drift(log.take(slice(320)), log.take(slice(320, None))).detected


def test_probes_that_ended_in_time_do_not_stand_for_those_that_were_cut_off():
    times = np.random.default_rng(0).lognormal(0, 1, (2, 2000, 1))
    explored = np.where(np.arange(2000) % 5, 0, 0.2)
    is_seen = (times[1] < 1) & (explored[:, None] > 0)
    after = table_of(np.where(is_seen, 0.0, np.nan), prices=times[1], chances=is_seen * 0.2)
    cut_at = np.where(~is_seen & (explored[:, None] > 0), 1.0, np.nan)
    after = replace(after, explored=explored, cut_at=cut_at)
    assert not drift(table_of(0 * times[0], prices=times[0]), after).detected
