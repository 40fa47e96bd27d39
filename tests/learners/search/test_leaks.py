"""Nothing that is fitted sees the scenarios that judge it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise.datasets.logs.reading import read_log
from probewise.datasets.options import ReadOptions
from probewise.learners.search.sampling import Material
from probewise.learners.search.settings import Settings
from probewise.learners.search.training import learn_policy
from probewise.pipeline.search.stages.fitting import fit_log
from tests.learners.search.logs import table_of


def with_blanks(seed):
    rng = np.random.default_rng(seed)
    return table_of(
        np.where(rng.random((300, 4)) < [1, 0.1, 0.1, 0.1], rng.exponential(10, (300, 4)), np.nan)
    )


def test_no_cost_is_copied_across_a_fold():
    splits = Material.of(with_blanks(0), Settings()).splits
    assert len(splits) == 5
    for train, test in splits:
        assert not np.isin(test.costs, train.costs).any()


def test_no_gain_is_claimed_from_guessed_costs():
    selection = learn_policy(with_blanks(1), Settings(stopping="threshold")).training["selection"]
    assert selection["summary"].endswith("partly guessed, so no gain is claimed.")


def test_a_category_that_only_a_test_part_has_is_no_feature():
    context = pd.DataFrame({"kind": ["a", "b"] * 45 + ["late"] * 10})
    table = table_of(np.ones((100, 2)), context=context, times=np.arange(100.0))
    material = Material.of(table, Settings())
    assert len(material.features) == 3
    assert {test.context.shape[1] for _, test in material.splits} == {2}


def test_copies_within_a_group_grow_no_more_branches():
    branched = {"grouped": 0, "ungrouped": 0}
    for seed in range(8):
        costs = np.random.default_rng(seed).exponential(10, (45, 5)).repeat(10, axis=0)
        grouped = table_of(costs, groups=np.arange(45).repeat(10))
        for name, table in ("grouped", grouped), ("ungrouped", replace(grouped, groups=None)):
            policy = learn_policy(table, Settings(learner="tree", stopping="threshold"))
            branched[name] += policy.order is None
    assert branched["grouped"] <= 3 < 6 <= branched["ungrouped"]


def rising_prices(late):
    """Box a has a price in every tenth row, and in all of the last quarter."""
    prices = [late if n >= 150 else 1 + n % 3 if n % 10 == 0 else None for n in range(200)]
    rows = pd.DataFrame({"scenario": range(200), "time": range(200), "cost": np.arange(200) % 7})
    return pd.concat([rows.assign(box="a", probe_cost=prices), rows.assign(box="b", probe_cost=3)])


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
def test_a_blank_price_is_filled_from_the_scenarios_that_are_learned_from(tmp_path):
    for late in 1, 50:
        policy = probewise.run(rising_prices(late), tmp_path, learner="weitzman").policy
        assert policy.prices == pytest.approx((2, 3))
    splits = Material.of(read_log(rising_prices(50), ReadOptions()), Settings()).splits
    assert splits[0][0].prices.max() == 3


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
def test_blank_latencies_and_prices_of_context_are_filled_from_the_training_part(tmp_path):
    log = rising_prices(50).rename(columns={"probe_cost": "latency"})
    prices = log[log.box == "a"][["scenario", "latency"]]
    options = {"context_columns": ["x"], "context_cost": prices, "probe_cost": 1}
    table = read_log(log.assign(x=log.scenario % 2), ReadOptions(**options))
    training = fit_log(table, "log", 0.25, Settings()).training
    assert training.latencies.mean(axis=0) == pytest.approx([2, 3])
    assert training.context_prices.mean() == pytest.approx(2)
