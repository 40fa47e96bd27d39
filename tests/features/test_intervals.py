import math
from dataclasses import astuple
from functools import reduce
from operator import add

import numpy as np
import pytest
from scipy import stats

from benchmarks.intervals import SOURCES, coverage
from probewise.features.intervals import (
    Hazard,
    Interval,
    Mean,
    difference,
    group_keys,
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
    copied = mean_interval(values.repeat(9), groups=np.arange(30).repeat(9).astype(str))
    assert astuple(copied) == pytest.approx(astuple(mean_interval(values)))


def test_the_scale_of_the_weights_does_not_matter():
    values, weights = np.random.default_rng(0).lognormal(size=(2, 50))
    expected = astuple(mean_interval(values, weights))
    assert expected[0] == pytest.approx(np.average(values, weights=weights))
    for scale in 1e-200, 1e200:
        assert astuple(mean_interval(values, weights * scale)) == pytest.approx(expected)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_parts_add_up_to_the_whole(seed, grouped):
    rng = np.random.default_rng(seed)
    values, weights = 1e6 + np.sort(rng.lognormal(size=200)), rng.lognormal(size=200)
    keys = group_keys(rng.integers(20, size=200)) if grouped else None
    parts = [
        Mean.of(values[rows], weights[rows], keys[rows] if grouped else None)
        for rows in np.split(np.arange(200), [0, 1, 70, 71, 150])
    ]
    whole = astuple(Mean.of(values, weights, keys).interval())
    assert astuple(reduce(add, parts).interval()) == pytest.approx(whole, abs=1e-7, rel=0)


def test_very_many_groups_take_bounded_memory_and_keep_the_interval():
    values = np.random.default_rng(0).normal(size=200_000)
    keys, weights = group_keys(np.arange(len(values)) // 2), np.ones(len(values))
    parts = [Mean.of(values[rows], weights[rows], keys[rows]) for rows in np.s_[:999, 999:]]
    pooled, plain = parts[0] + parts[1], mean_interval(values)
    assert len(pooled.groups.keys) <= 2**16
    assert pooled.interval().high - plain.mean == pytest.approx(plain.high - plain.mean, rel=0.02)


def test_degenerate_samples():
    assert astuple(mean_interval(np.full(7, 0.1))) == (0.1, 0.1, 0.1)
    assert astuple(mean_interval(np.array([3.0]))) == (3, -math.inf, math.inf)
    assert mean_interval(np.array([1.0, 2]), groups=np.array(["g", "g"])).high == math.inf
    assert mean_interval(np.array([1.0, 1e300])).high == math.inf
    assert math.isnan(mean_interval(np.empty(0)).mean)


def test_an_unseen_hazard_is_allowed_for_at_the_exact_binomial_rate():
    found = mean_interval(np.zeros(100), hazards=[Hazard(500)])
    assert astuple(found) == pytest.approx((0, 0, 500 * (1 - 0.025 ** (1 / 100))))
    pooled = mean_interval(np.zeros(100), hazards=[Hazard(-500, seen=1, among=300)])
    assert pooled.low == pytest.approx(-500 * stats.binomtest(1, 400).proportion_ci().high)


def test_rounding_errors_are_no_difference():
    assert difference(np.array([0.1 + 0.2, 1, np.inf]), 0.3).tolist() == [0, 0.7, np.inf]
    assert mean_interval(np.array([0.1, 0.2, -0.3])).mean == 0


def test_so_many_more_observations_settle_a_mean_four_times_in_five():
    error = 1.96 / math.sqrt(50)
    more = Interval(0.1, 0.1 - error, 0.1 + error).more_to_settle(50)
    assert stats.norm.sf(1.96 - 0.1 * math.sqrt(50 + more)) == pytest.approx(0.8, abs=0.02)
    assert Interval(1, 0.5, 1.5).more_to_settle(50) is None
