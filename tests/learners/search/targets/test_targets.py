import numpy as np
import pandas as pd
import pytest

import probewise
from benchmarks.targets import World
from probewise import InputError
from probewise.learners.search.registry import LEARNERS
from probewise.learners.search.replay.outcomes import replay, scenario_seeds
from tests.learners.search import logs
from tests.learners.search.cascade.worlds import READING, models
from tests.learners.search.kinds import searched

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")
WORLD = World(np.array([0.5, 0.6, 0.3, 0.9]), np.array([1.0, 2.0, 3.0, 20.0]))


def log(size, seed=0):
    return WORLD.log(size, np.random.default_rng(seed))


def learned(table, **options):
    return probewise.learn(table, **{"learner": "weitzman"} | options)


def remembers(line):
    return "memory" in line.one


def figures(policy, table):
    found = replay(policy, table)
    return found.paid.mean(), found.costs.mean(), 1 - found.gave_up.mean()


@pytest.mark.parametrize(("confidence", "least", "most"), [(0.9, 85, 100), (0.5, 35, 75)])
def test_a_target_holds_on_the_truth_about_as_often_as_it_is_promised(confidence, least, most):
    options = {"min_success": 0.75, "target_confidence": confidence}
    met = sum(WORLD.truth(learned(log(300, s), **options))[0] >= 0.75 for s in range(100))
    assert least <= met <= most


def test_a_target_between_two_policies_mixes_them_at_near_the_least_price():
    policy = learned(log(20_000), min_success=0.65)
    success, paid = WORLD.truth(policy)
    assert 0.645 < success < 0.67
    assert paid < 1.05 * np.interp(0.65, *WORLD.best())
    lengths = [len(policy.run(lambda _: None, seed=seed).probes) for seed in range(400)]
    assert set(lengths) == {1, 2}
    assert np.mean(lengths) == pytest.approx(paid, abs=0.08)  # The second probe adds 1 on average.


def test_a_limit_on_the_price_buys_near_the_most_success():
    success, paid = WORLD.truth(learned(log(20_000), max_price=1.5))
    assert 1.45 < paid < 1.505
    assert success == pytest.approx(0.65, abs=0.015)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_prices_and_costs_need_no_common_unit(unit):
    table, new = logs.independent(2000, 0), logs.independent(5000, 1)
    other, other_new = (logs.table_of(t.costs * unit, t.prices) for t in (table, new))
    paid, cost, _ = figures(learned(table, max_cost=2), new)
    assert 1.7 < cost < 2.05
    assert figures(learned(other, max_cost=2 * unit), other_new)[:2] == pytest.approx(
        (paid, cost * unit), rel=0.01
    )


def test_among_rewards_the_limit_is_a_least_mean():
    table = logs.table_of(logs.independent(2000, 0).costs - 50, maximize=True)
    assert 47.9 < probewise.evaluate(learned(table, max_cost=48), table).cost < 48.4


@pytest.mark.parametrize(
    "learner",
    [name for name, line in LEARNERS.items() if line.one and line.alone and not remembers(line)],
)
def test_every_learner_takes_a_target_and_its_saved_search_goes_as_its_replay(learner, tmp_path):
    timed = learner in ("slices", "context")
    table, new = (logs.solvers(size, size, context=timed) for size in (300, 80))
    terms = {"interruptible": timed, "budget": 250 if learner == "knapsack" else None}
    learned(table, learner=learner, min_success=0.3, **terms).save(tmp_path / "policy.json")
    policy = probewise.load(tmp_path / "policy.json")
    assert figures(policy, new)[2] > 0.22
    drawn = replay(policy, new, trace=True).drawn
    searches = [searched(policy, new, row, int(s)) for row, s in enumerate(scenario_seeds(new, 0))]
    assert [search.paid for search in searches] == pytest.approx(drawn[1])
    assert [search.choice is None for search in searches] == (drawn[3] > 0).tolist()


def test_a_cascade_counts_right_answers_and_needs_no_error_cost():
    policy = probewise.learn(models(3000), learner="calibrated-chain", min_success=0.9, **READING)
    found = probewise.evaluate(policy, models(20_000, 1))
    assert 0.895 < found.success < 0.93
    assert found.paid < 10  # The one model that is right so often costs 20.


def test_several_boxes_take_a_target():
    policy = learned(logs.independent(1500, 0), k=2, max_cost=7)
    assert 6 < figures(policy, logs.independent(4000, 1))[1] < 7.1


def test_an_impossible_target_names_the_best_that_can_be_had():
    with pytest.raises(InputError, match=r"cannot be met.*can be had is 0\.98") as refusal:
        learned(log(5000), min_success=0.999)
    offered = float(str(refusal.value).lower().split("ask for ")[1].split(",")[0])
    assert learned(log(5000), min_success=offered).target.level == offered


def test_too_few_scenarios_are_told_apart_from_an_impossible_target():
    with pytest.raises(InputError, match=r"too few to confirm.*log about"):
        learned(logs.table_of(np.zeros((30, 2))), min_success=0.99)


def test_two_targets_are_refused():
    with pytest.raises(InputError, match=r"min-success.*max-price"):
        learned(log(50), min_success=0.5, max_price=3)


@pytest.mark.parametrize("timed", [True, False])
def test_a_cost_target_leans_on_a_calm_box_only_if_the_log_has_no_time(timed):
    costs = np.random.default_rng(0).exponential([2, 3, 5], (200, 3))
    costs[:, 1] += 30 * (np.arange(200) // 25 % 2)
    log = pd.DataFrame(costs, columns=list("abc"))
    given = log.assign(time=np.arange(200)) if timed else log
    policy = probewise.learn(given, probe_cost=1, max_cost=4.5)
    in_a_spell = probewise.evaluate(policy, log.assign(a=log.a + 30)).mean
    assert (in_a_spell < 25) == timed


@pytest.mark.parametrize("seed", range(3))
def test_a_guard_against_spells_that_a_log_never_showed_costs_next_to_nothing(seed):
    costs = np.random.default_rng(seed).exponential([2, 3, 5], (4000, 3))
    log = pd.DataFrame(costs, columns=list("abc"))
    policy = probewise.learn(log[:75].assign(time=np.arange(75)), probe_cost=1, max_cost=4.5)
    assert probewise.evaluate(policy, log).paid < 1.1
    sometimes_slow = log.assign(a=log.a + 12 * (np.arange(4000) % 10 < 3))
    found = probewise.evaluate(policy, sometimes_slow)
    assert found.mean - found.paid < 4.5
