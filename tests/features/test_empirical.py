import numpy as np
import pandas as pd
import pytest

from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.features import empirical
from probewise.features.problem import Problem

INF, NAN = np.inf, np.nan


def table(costs, prices=1.0, weights=None):
    costs = np.array(costs, dtype=float)
    return ScenarioTable(
        boxes=tuple("abcd"[: costs.shape[1]]),
        scenarios=pd.Index(np.arange(len(costs)).astype(str)),
        costs=costs,
        prices=np.broadcast_to(np.array(prices, dtype=float), costs.shape),
        weights=np.ones(len(costs)) if weights is None else np.array(weights, dtype=float),
    )


def problem(*arguments, **keywords):
    found = table(*arguments, **keywords)
    return Problem(found.costs, found.prices, found.weights)


def test_equal_scenarios_merge_with_their_weights_and_gaps():
    joint = empirical.joint(table([[1, INF], [NAN, 2], [1, INF], [NAN, 2]], weights=[1, 2, 4, 8]))
    np.testing.assert_array_equal(joint.costs, [[1, INF], [NAN, 2]])
    assert joint.weights.tolist() == [5, 10]
    assert joint.rows.tolist() == [0, 1, 0, 1]


def test_scenarios_that_differ_only_in_price_stay_apart():
    assert empirical.joint(table([[1], [1], [1]], [[1], [2], [1]])).rows.tolist() == [0, 1, 0]


@pytest.mark.parametrize("colliding", [False, True])
def test_the_joint_distribution_leads_back_to_every_scenario(colliding, monkeypatch):
    if colliding:
        monkeypatch.setattr(empirical, "_hashes", lambda grids: np.zeros(len(grids[0])))
    costs = np.random.default_rng(0).choice([0, 1, -1, INF], (5000, 4))
    joint = empirical.joint(table(costs))
    np.testing.assert_array_equal(joint.costs[joint.rows], costs)
    assert colliding or len(joint) == len(np.unique(costs, axis=0))


def test_a_box_is_summarised_as_by_hand():
    costs = problem([[0, INF], [10, INF], [INF, INF]], 1.0, [1, 2, 1])
    first, never = empirical.box_summary(costs, ("a", "b")).to_dict("records")
    assert first["failure_rate"] == 0.25
    assert first["mean"] == pytest.approx(20 / 3)
    assert (first["p05"], first["median"]) == (0, 10)
    assert first["reservation_value"] == 4  # (4 - 0) / 4 is the price.
    assert (never["failure_rate"], never["reservation_value"]) == (1, INF)
    assert np.isnan(never["mean"])


def test_marginals_are_in_the_users_sign():
    found = empirical.marginals(problem([[-3], [-1], [INF], [-3]]), ("a",), sign=-1)
    assert found.to_numpy().tolist() == [["a", 3, 0.5], ["a", 1, 0.25], ["a", INF, 0.25]]


def test_weighted_correlations_are_spearmans_on_repeated_rows():
    rng = np.random.default_rng(1)
    costs = (rng.normal(size=(60, 1)) + rng.normal(size=(60, 4))).round()
    costs[costs > 1], costs[:, 3] = INF, 7
    weights = rng.integers(1, 6, 60)
    expected = pd.DataFrame(costs.repeat(weights, axis=0)).rank().corr()
    np.testing.assert_allclose(empirical.correlations(problem(costs, 1.0, weights)), expected)
