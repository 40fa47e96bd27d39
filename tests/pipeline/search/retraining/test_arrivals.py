from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.pipeline.search.retraining.arrivals import Arrivals, first_met
from tests.datasets.helpers import CASCADE, cascade_log, read


def table(costs, start=0, times=None):
    names = pd.RangeIndex(start, start + len(costs)).astype(str)
    boxes = tuple("abcdefghijklmn"[: costs.shape[1]])
    return ScenarioTable(boxes, names, costs, None, np.ones(len(costs)), times)


def is_new(now, before):
    return (first_met(now, [(1, Arrivals.of(before))], now=2) == 2).tolist()


def draw(kind, seed, count=300):
    rng = np.random.default_rng(seed)
    if kind == "continuous":
        return rng.random((count, 4))
    width, failures = {"few patterns": (3, 0.5), "many patterns": (12, 0.5), "lopsided": (4, 0.02)}[
        kind
    ]
    return np.where(rng.random((count, width)) < failures, np.inf, 0)


KINDS = pytest.mark.parametrize("kind", ["continuous", "few patterns", "many patterns", "lopsided"])


@KINDS
def test_in_a_log_that_slides_on_only_the_end_is_new(kind):
    costs = draw(kind, 0)
    assert is_new(table(costs[100:], 100), table(costs[:200])) == [False] * 100 + [True] * 100


@KINDS
@pytest.mark.parametrize("start", [0, 300])
@pytest.mark.parametrize("seed", range(5))
def test_a_replaced_log_is_new_throughout_though_names_and_patterns_recur(kind, start, seed):
    assert all(is_new(table(draw(kind, seed + 10), start), table(draw(kind, seed))))


@pytest.mark.parametrize("kind", ["continuous", "many patterns"])
def test_renumbered_scenarios_are_known_by_their_costs(kind):
    costs = draw(kind, 0)
    new = np.array(is_new(table(costs[100:]), table(costs[:200])))
    assert new[:100].mean() <= 0.02
    assert new[100:].mean() >= 0.9


def test_a_name_at_a_later_time_is_another_scenario():
    costs, times = np.zeros((50, 2)), np.arange(50.0)
    assert all(is_new(table(costs, times=times + 50), table(costs, times=times)))


def test_corrections_and_rounding_noise_make_nothing_new():
    costs = draw("continuous", 0)
    corrected = costs * (1 + 1e-15)
    corrected[::30, 0] = 7
    assert not any(is_new(table(corrected), table(costs)))


@KINDS
def test_adding_or_dropping_a_box_makes_nothing_new(kind):
    whole = table(draw(kind, 0, 3000))
    fewer = replace(whole, boxes=whole.boxes[1:], costs=whole.costs[:, 1:])
    assert not any(is_new(whole, fewer))
    assert not any(is_new(fewer, whole))
    assert all(is_new(fewer, table(draw(kind, 1, 3000))))


def test_a_cascade_keeps_its_sample_and_is_known_under_another_error_cost(tmp_path):
    frame = cascade_log(0)
    arrivals = Arrivals.of(read(frame, **CASCADE))
    arrivals.save(tmp_path / "new.npz")
    for path in (tmp_path / "new.npz", Path(__file__).parent / "samples" / "arrivals-2.npz"):
        loaded = Arrivals.load(path)
        assert loaded.sample.hidden == arrivals.sample.hidden
        np.testing.assert_array_equal(loaded.sample.answers, arrivals.sample.answers)
        np.testing.assert_array_equal(loaded.sample.signals, arrivals.sample.signals)
        assert (first_met(read(frame, **CASCADE | {"error_cost": 7}), [(1, loaded)], 2) == 1).all()
