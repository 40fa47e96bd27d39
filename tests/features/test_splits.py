from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from probewise import InputError
from probewise.datasets.logs.reading import read_log
from probewise.datasets.options import ReadOptions
from probewise.features.splits import folds, holdout
from tests.learners.search.logs import independent

TABLE = independent(100, 0)


def test_folds_test_each_scenario_once_and_keep_groups_together():
    groups = np.random.default_rng(0).integers(12, size=100).astype(str)
    splits = folds(replace(TABLE, groups=groups))
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(100))
    assert not any(set(groups[train]) & set(groups[test]) for train, test in splits)


def test_the_latest_scenarios_are_held_out_and_a_moment_is_not_split():
    times = np.random.default_rng(0).permutation(100) // 10 * 1.0
    train, test = holdout(replace(TABLE, times=times), 0.28)
    assert len(test) == 30
    assert times[train].max() < times[test].min()


def test_the_seed_decides_a_random_split():
    first, again, other = (holdout(TABLE, 0.25, seed)[1].tolist() for seed in (0, 0, 1))
    assert first == again != other
    assert len(first) == 25


def test_one_group_cannot_be_split():
    table = replace(TABLE, groups=np.zeros(100))
    assert folds(table) == []
    with pytest.raises(InputError, match="one group"):
        holdout(table)


@pytest.mark.parametrize("stay", [0, 10, 100])
def test_with_groups_and_a_time_no_split_trains_on_the_future(stay):
    rng = np.random.default_rng(stay)
    groups = np.arange(20).repeat(5)
    times = (100 - stay) * groups / 20 + rng.uniform(0, stay, 100)
    table = replace(TABLE, groups=groups, times=times)
    for train, test in [holdout(table), *folds(table)]:
        assert times[train].max() < times[test].min()
        assert set(groups[train]).isdisjoint(groups[test])
    assert sum(map(len, holdout(table))) >= {0: 100, 10: 90, 100: 50}[stay]


def test_logs_without_names_hold_out_other_ranks_whatever_their_unit():
    def held_out(seed, unit=1):
        costs = np.random.default_rng(seed).random((40, 2)) * unit
        return holdout(read_log(pd.DataFrame(costs, columns=["a", "b"]), ReadOptions()))[1].tolist()

    assert held_out(0) == held_out(0, 1e-9) != held_out(1)
