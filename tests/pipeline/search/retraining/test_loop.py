"""Retraining on a policy's own records, against worlds whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import probewise

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")


def full_log(costs, prices):
    count, width = costs.shape
    names = {"scenario": np.arange(count).repeat(width), "box": list("abcdefgh"[:width]) * count}
    cells = {"cost": costs.ravel(), "probe_cost": np.broadcast_to(prices, costs.shape).ravel()}
    return pd.DataFrame(names | cells)


def own_log(policy, costs, prices, **exploring):
    rows = []
    for seed, cells in enumerate(zip(costs, np.broadcast_to(prices, costs.shape), strict=True)):

        def probe(asked, cells=cells):
            cost, price = (side[policy.boxes.index(asked.box)] for side in cells)
            return (None, asked.limit) if asked.limit and price > asked.limit else (cost, price)

        rows += policy.run(probe, seed=seed, **exploring).records(f"live-{seed}")
    return pd.DataFrame(rows)


def test_more_exploration_never_makes_the_policy_much_worse():
    def excess(seed):
        rng = np.random.default_rng(seed)
        costs, fresh = (rng.exponential(np.linspace(0.3, 3, 8), (n, 8)) for n in (2500, 5000))
        live = probewise.learn(full_log(fresh[:300], 0.03), learner="weitzman")
        log, truth = own_log(live, costs, 0.03, explore=0.01), full_log(fresh, 0.03)
        turns = pd.factorize(log.scenario)[0]
        parts = (log[turns < n] for n in (600, 900, 1200, 1600, 2500))
        policies = [probewise.learn(part, learner="weitzman") for part in parts]
        means = [probewise.evaluate(policy, truth).mean for policy in (live, *policies)]
        return np.divide(means[1:], means[0]) - 1

    # Filling by lot moves these by up to 5%. Learning from the explored searches alone cost 25%.
    assert np.mean([excess(seed) for seed in range(3)], axis=0).max() < 0.07


def test_cut_off_probes_alone_show_that_another_solver_should_go_first(tmp_path):
    rng = np.random.default_rng(0)

    def times(count, quick):
        return np.where(rng.random((count, 3)) < quick, rng.uniform(0.5, 1, (count, 3)), 20)

    settings = {"give_up_cost": 100, "interruptible": True, "learner": "slices"}
    done, after = np.zeros((900, 3)), times(900, [0.05, 0.05, 1])
    probewise.retrain(full_log(done[:300], times(300, [0.9, 0.7, 0.5])), tmp_path, **settings)
    old = probewise.load(tmp_path / "champion.json")
    result = probewise.retrain(own_log(old, done, after), tmp_path, **settings)
    assert result.decision == "promoted"
    assert probewise.evaluate(result.path, full_log(done, after)).mean < 0.9


@pytest.mark.parametrize("explore", [0, 0.1])
def test_a_box_that_became_best_is_found_by_exploring_or_else_that_is_named(tmp_path, explore):
    rng = np.random.default_rng(1)
    before, after = (rng.uniform(low, np.add(low, 1), (800, 2)) for low in ([5, 9], [5, 0]))
    probewise.retrain(full_log(before, 1), tmp_path, learner="weitzman")
    log = own_log(probewise.load(tmp_path / "champion.json"), after, 1, explore=explore)
    result = probewise.retrain(log, tmp_path, learner="weitzman")
    assert result.decision == ("promoted" if explore else "kept")
    assert ("explore=0.05" in result.reason) == (not explore)
    assert result.drift["detected"] == bool(explore)


@pytest.mark.parametrize("exploring", [{}, {"explore_budget": 0.15}])
def test_the_estimate_of_a_saving_covers_the_truth_and_has_no_bias(exploring):
    """Box c is at its best just where the logger leaves it out, so guesses alone would mislead."""

    def world(rng, count):
        costs = rng.exponential([3, 4, 5], (count, 3))
        costs[:, 2] = np.where(costs[:, 0] < 2, costs[:, 2] / 10, costs[:, 2] + 3)
        return costs

    rng = np.random.default_rng(0)
    fresh = full_log(world(rng, 20_000), 1)
    old, new = (probewise.learn(fresh, learner=name) for name in ("weitzman", "probe-all"))
    truth = probewise.evaluate(new, fresh, against=old).saving.mean
    logs = (own_log(old, world(rng, 400), 1, explore=0.15, **exploring) for _ in range(20))
    savings = [probewise.evaluate(new, log, against=old).saving for log in logs]
    assert sum(each.low <= truth <= each.high for each in savings) >= 19
    assert np.mean([each.mean for each in savings]) == pytest.approx(truth, abs=0.05)
    assert max(each.high for each in savings) < 0
