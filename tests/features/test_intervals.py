import math
from dataclasses import astuple
from functools import reduce
from operator import add

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks.intervals import SOURCES, coverage
from probewise.features.clusters import Clusters
from probewise.features.intervals import (
    Interval,
    Mean,
    TailEvent,
    difference,
    mean_interval,
)


def test_symmetric_values_get_students_interval():
    values = np.array([1.0, 2, 4, 6, 7])
    expected = stats.t.interval(0.9, 4, values.mean(), stats.sem(values))
    assert astuple(mean_interval(values, confidence=0.9)) == pytest.approx((4, *expected))


@pytest.mark.parametrize(
    "name", ["lognormal, sigma 1.25", "gives up in 5%", "paired, mostly ties", "groups, uneven"]
)
def test_intervals_cover_the_truth(name):
    assert 0.92 <= coverage(SOURCES[name], repeats=1000) <= 0.99


def test_mirrored_values_get_the_mirrored_interval():
    values = np.random.default_rng(0).lognormal(size=40)
    plain, mirrored = mean_interval(values), mean_interval(-values)
    assert plain.high - plain.mean > 1.2 * (plain.mean - plain.low)
    assert (mirrored.low, mirrored.high) == pytest.approx((-plain.high, -plain.low))


def test_copies_within_a_group_add_no_certainty():
    values = np.random.default_rng(0).lognormal(size=30)
    copied = mean_interval(values.repeat(9), None, Clusters.of(np.arange(30).repeat(9).astype(str)))
    assert astuple(copied) == pytest.approx(astuple(mean_interval(values)))


def test_the_scale_of_the_weights_does_not_matter():
    values, weights = np.random.default_rng(0).lognormal(size=(2, 50))
    expected = astuple(mean_interval(values, weights))
    assert expected[0] == pytest.approx(np.average(values, weights=weights))
    for scale in 1e-200, 1e200:
        assert astuple(mean_interval(values, weights * scale)) == pytest.approx(expected)


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_parts_add_up_to_the_whole(seed, grouped, timed):
    rng = np.random.default_rng(seed)
    values, weights = 1e6 + np.sort(rng.lognormal(size=3000)), rng.lognormal(size=3000)
    groups, times = rng.integers(20, size=3000), np.arange(-1000.0, 2000)

    def mean(rows):
        clusters = Clusters.of(groups[rows] if grouped else None, times[rows] if timed else None)
        return Mean.of(values[rows], weights[rows], clusters)

    parts = map(mean, np.split(rng.permutation(3000), [0, 1, 70, 71, 2500]))
    whole = astuple(mean(slice(None)).interval())
    assert astuple(reduce(add, parts).interval()) == pytest.approx(whole, abs=1e-7, rel=0)


def runs_of(rng, count, length):
    """Normal values whose correlation dies away over ``length`` steps."""
    keep, shocks = 1 - 1 / length, rng.normal(size=count)
    shocks[1:] *= math.sqrt(1 - keep**2)
    return signal.lfilter([1], [1, -keep], shocks)


@pytest.mark.parametrize("length", [1, 3, 30, 100])
def test_the_interval_covers_when_values_come_in_runs(length):
    rng, in_time = np.random.default_rng(length), Clusters.of(None, np.arange(500.0))
    found = [mean_interval(runs_of(rng, 500, length), None, in_time) for _ in range(400)]
    assert np.mean([each.low <= 0 <= each.high for each in found]) >= 0.92


def test_a_time_costs_independent_values_little():
    rng, in_time = np.random.default_rng(0), Clusters.of(None, np.arange(500.0))
    samples = rng.normal(size=(200, 500))
    widths = [mean_interval(x, None, in_time).high - x.mean() for x in samples]
    assert 1 <= np.mean(widths) / (1.96 / math.sqrt(500)) < 1.2


def test_only_the_order_of_times_counts():
    rng = np.random.default_rng(0)
    values, times, order = runs_of(rng, 300, 20), np.arange(300.0), rng.permutation(300)
    expected = astuple(mean_interval(values, None, Clusters.of(None, times)))
    later = np.append(1.7e9 + 60 * times[:-1], 4e9)
    found = mean_interval(values[order], None, Clusters.of(None, later[order]))
    assert astuple(found) == pytest.approx(expected)
    assert mean_interval(values, None, Clusters.of(None, 0 * times)) == mean_interval(values)


def test_very_many_groups_take_bounded_memory_and_keep_the_interval():
    values = np.random.default_rng(0).normal(size=200_000)
    groups, weights = np.arange(len(values)) // 2, np.ones(len(values))
    parts = [
        Mean.of(values[rows], weights[rows], Clusters.of(groups[rows]))
        for rows in np.s_[:999, 999:]
    ]
    pooled, plain = parts[0] + parts[1], mean_interval(values)
    assert len(pooled.groups.keys) <= 2**16
    assert pooled.interval().high - plain.mean == pytest.approx(plain.high - plain.mean, rel=0.02)


def test_degenerate_samples():
    assert astuple(mean_interval(np.full(7, 0.1))) == (0.1, 0.1, 0.1)
    assert astuple(mean_interval(np.array([3.0]))) == (3, -math.inf, math.inf)
    assert (
        mean_interval(np.array([1.0, 2]), None, Clusters.of(np.array(["g", "g"]))).high == math.inf
    )
    assert mean_interval(np.array([1.0, 1e300])).high == math.inf
    assert math.isnan(mean_interval(np.empty(0)).mean)


def test_an_unseen_hazard_is_allowed_for_at_the_exact_binomial_rate():
    found = mean_interval(np.zeros(100), tail_events=[TailEvent(500)])
    assert astuple(found) == pytest.approx((0, 0, 500 * (1 - 0.025 ** (1 / 100))))
    pooled = mean_interval(np.zeros(100), tail_events=[TailEvent(-500, seen=1, among=300)])
    assert pooled.low == pytest.approx(-500 * stats.binomtest(1, 400).proportion_ci().high)


def test_rounding_errors_are_no_difference():
    assert difference(np.array([0.1 + 0.2, 1, np.inf]), 0.3).tolist() == [0, 0.7, np.inf]
    assert mean_interval(np.array([0.1, 0.2, -0.3])).mean == 0


def test_so_many_more_observations_settle_a_mean_four_times_in_five():
    error = 1.96 / math.sqrt(50)
    more = Interval(0.1, 0.1 - error, 0.1 + error).more_to_settle(50)
    assert stats.norm.sf(1.96 - 0.1 * math.sqrt(50 + more)) == pytest.approx(0.8, abs=0.02)
    assert Interval(1, 0.5, 1.5).more_to_settle(50) is None
