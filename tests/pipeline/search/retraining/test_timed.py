"""A policy whose probes overlap is judged and retrained on its own searches."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import probewise
from benchmarks import limits
from probewise.datasets.logs.reading import read_log
from probewise.learners.search.replay.outcomes import replay
from probewise.pipeline.search.retraining.store import Store
from probewise.policies.search.plans import Order, Thresholds

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")
HEDGING = {"parallel": 2, "time_cost": 10, "give_up_cost": 100, "learner": "race"}
MEANS = np.array([0.3, 0.4, 1, 2])


def mirrors(count, seed, means, cores=False):
    times = np.random.default_rng(seed).lognormal(0, 1, (count, 4)) * means
    wide = pd.DataFrame(times, columns=list("abcd"), index=[f"{seed}-{n}" for n in range(count)])
    log = wide.reset_index(names="scenario").melt("scenario", var_name="box", value_name="latency")
    log = log.assign(cost=0, probe_cost=1)
    return read_log(log.assign(probe_cost=log.latency).drop(columns="latency") if cores else log)


def serve(live, table):
    """Play each scenario on a clock of our own."""
    for n, times in enumerate(table.prices if table.latencies is None else table.latencies):
        search, ends, now = live.start(None, f"{n}", time=n, seed=n), {}, 0.0
        while True:
            ends |= {p: now + times[table.boxes.index(p.box)] for p in search.due(now)}
            if search.done:
                break
            first = min(ends, key=ends.get, default=None)
            if (now := min(search.wake, ends.get(first, math.inf))) < search.wake:
                search.observe(0.0, probe=first, elapsed=ends.pop(first))
        live.finish(search)


def test_its_own_log_replays_exactly_and_tells_of_another_policy(tmp_path):
    policy, traffic = probewise.learn(mirrors(200, 0, MEANS), **HEDGING), mirrors(600, 1, MEANS)
    heard = []
    serve(probewise.Live(policy, tmp_path, explore=0.2, on_search=heard.append), traffic)
    assert all(
        sum(p.get("cancelled", False) for p in line["probes"]) == (not line["explored"])
        for line in heard
    )
    own = probewise.evaluate(policy, tmp_path)
    assert (own.coverage, own.mean) == (1, pytest.approx(replay(policy, traffic).totals.mean()))
    other = probewise.learn(mirrors(200, 0, MEANS[::-1]), **HEDGING)
    found, true = probewise.evaluate(other, tmp_path), replay(other, traffic)
    assert found.low < true.totals.mean() < found.high < 2 * true.totals.mean()
    assert found.wait == pytest.approx(true.waits.mean(), rel=0.2)


def test_exploration_that_runs_out_of_time_does_not_flatter_another_policy(tmp_path):
    terms = {"parallel": 2, "interruptible": True, "budget": 3, "give_up_cost": 30}
    policy, other = (
        probewise.learn(mirrors(200, 0, means, True), learner="race", **terms)
        for means in (MEANS, MEANS[::-1])
    )
    traffic = mirrors(800, 1, np.array([1, 1, 4, 5]), True)
    serve(probewise.Live(policy, tmp_path, explore=0.3), traffic)
    found = probewise.evaluate(other, tmp_path)
    assert found.low < replay(other, traffic).totals.mean() < found.high


@pytest.mark.parametrize("cores", [False, True])
def test_it_follows_a_change_that_only_exploration_shows(tmp_path, cores):
    options = HEDGING | ({"time_cost": None, "interruptible": True} if cores else {})
    probewise.retrain(mirrors(200, 0, MEANS, cores), tmp_path, **options)
    serve(probewise.Live(tmp_path, tmp_path / "log", 0.1), mirrors(800, 1, MEANS[::-1], cores))
    assert probewise.retrain(tmp_path / "log", tmp_path, **options).decision == "promoted"
    assert {probe.box for probe in probewise.load(tmp_path).start().due(0)} == {"c", "d"}
    with pytest.raises(probewise.InputError, match="another setting of parallel"):
        probewise.retrain(tmp_path / "log", tmp_path, **options | {"parallel": 1})


def test_a_champion_that_is_clearly_late_gives_way_to_a_dearer_one(tmp_path):
    options = {"parallel": 2, "give_up_cost": 100, "max_latency": 2, "learner": "race"}
    log = mirrors(600, 0, MEANS[::-1])
    probewise.learn(mirrors(200, 1, MEANS), learner="best-single").save(tmp_path / "champion.json")
    result = probewise.retrain(log, tmp_path, **options)
    assert result.decision == "promoted" and "clearly missed the target latency" in result.reason


def test_time_may_begin_to_count_once_the_log_has_latencies(tmp_path):
    first = replace(mirrors(400, 0, MEANS), latencies=None)
    probewise.retrain(first, tmp_path, give_up_cost=100, learner="best-single")
    result = probewise.retrain(mirrors(200, 1, MEANS), tmp_path, **HEDGING | {"time_cost": 0.01})
    assert result.decision == "kept" and "On 100 new scenarios" in result.reason


@pytest.mark.parametrize("cores", [1, 2])
def test_an_exploring_probe_that_is_cut_off_flatters_no_policy(tmp_path, cores):
    """The second box answers at once or never. Its quick runs must not stand for the others."""
    rng = np.random.default_rng(0)
    seconds = np.column_stack([np.full(1500, 0.3), rng.choice([0.05, 99], 1500), np.ones(1500)])
    traffic, terms = limits.table_of(seconds, True), {"interruptible": True, "budget": 3}
    base = probewise.learn(traffic, learner="best-single", give_up_cost=30, parallel=cores, **terms)
    old, new = (
        replace(base, plan=Order(steps, Thresholds((0.0,) * len(steps))))
        for steps in (((0, None),), ((1, 0.15), (0, None)))
    )
    heard = []
    limits.serve(probewise.Live(old, tmp_path, 0.3, on_search=heard.append), traffic, 0)
    assert {p["chance"] for line in heard for p in line["probes"] if "cut_at" in p} == {0.3}
    true = replay(new, traffic).totals.mean()
    assert probewise.evaluate(new, tmp_path).mean == pytest.approx(true, rel=0.15)


@pytest.fixture(scope="module")
def worlds():
    return dict(limits.worlds())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "learner"), [("cores", "race"), ("one-core", "best-single"), ("deadline", "race")]
)
def test_a_champion_that_uses_up_its_time_is_replaced(tmp_path, worlds, name, learner):
    """``serve`` checks that no search breaks a limit."""
    champions = list(
        limits.play(worlds[name], tmp_path, 0, 2 + (name == "deadline"), learner=learner)
    )
    first, *_, last = (replay(each, worlds[name].after).totals.mean() for each in champions)
    assert last < first / 4
    assert "searches in service" in "".join(e.reason for e in Store(tmp_path).entries())


@pytest.mark.slow
def test_a_challenger_is_tried_only_where_searches_explore_and_is_dropped_if_it_loses(
    tmp_path, worlds
):
    world, heard = worlds["cores"], []
    *_, champion = limits.play(world, tmp_path, 0, 1, learner="race")
    for explore in 0, 0.2:  # Meanwhile, the champion's boxes have become quick again.
        live = probewise.Live(tmp_path, tmp_path / "log", explore, on_search=heard.append)
        limits.serve(live, world.before.take(slice(300)), 1000 + len(heard))
    assert {line["version"] for line in heard[:300]} == {1}
    assert 35 < [line["version"] for line in heard].count(2) < 85
    result = probewise.retrain(tmp_path / "log", tmp_path, **world.options, learner="race")
    assert probewise.load(tmp_path) == champion
    assert (result.data["trial"] or {}).get("version") != 2


@pytest.mark.parametrize("terms", [{"min_success": 0.5}, {"deadline": 1.2}])
def test_exploring_takes_no_time_from_a_plan_with_a_target_or_without_time_to_spare(terms):
    options = {"deadline": 9, "give_up_cost": 30, "learner": "best-single"} | terms
    policy = probewise.learn(mirrors(300, 0, np.full(4, 0.6)), **options)
    searches = (policy.start(seed=seed, explore=1) for seed in range(60))
    assert {search.due(0)[0].limit for search in searches} == {options["deadline"]}


def test_a_race_is_learned_again_from_its_own_log(tmp_path, worlds):
    """Its loser is always cancelled, which must not make that box look slow."""
    world = worlds["cores-steady"]
    race = probewise.learn(world.before.take(slice(300)), **world.options, learner="race")
    limits.serve(probewise.Live(race, tmp_path, 0.05), world.after.take(slice(1000)), 0)
    learned = probewise.learn(tmp_path, **world.options, learner="race")
    assert {probe.box for probe in learned.start().due(0)} == {"box0", "box1"}


@pytest.mark.parametrize("name", ["cores", "one-core", "deadline"])
def test_a_box_that_always_timed_out_in_training_is_still_explored(tmp_path, worlds, name):
    options, heard = worlds[name].options, []
    before, after = (
        limits.table_of(np.tile(seconds, (100, 1)), "budget" in options)
        for seconds in ([0.1, 0.2, 9.0], [9.0, 9.0, 0.1])
    )
    policy = probewise.learn(before, **options, learner="best-single")
    limits.serve(probewise.Live(policy, tmp_path, 0.1, on_search=heard.append), after, 0)
    assert "box2" in {line["choice"] for line in heard}


@pytest.mark.parametrize("is_timed", [True, False])
def test_slower_boxes_are_drift_if_waiting_counts(tmp_path, is_timed):
    options = HEDGING if is_timed else {"learner": "best-single"}
    probewise.retrain(mirrors(200, 0, MEANS), tmp_path, **options)
    drift = probewise.retrain(mirrors(200, 1, MEANS * [5, 1, 1, 1]), tmp_path, **options).drift
    assert [(s["box"], s["quantity"]) for s in drift["shifts"]] == [("a", "latency")] * is_timed


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed"), [("stock-one", 1), ("quotes", 0)])
def test_a_champion_that_uses_up_its_money_is_replaced(tmp_path, worlds, name, seed):
    """``buy`` checks that no search pays more than the budget."""
    *_, last = limits.play(worlds[name], tmp_path, seed, 2)
    assert last.start().next_probe().box in ("box6", "box7")


@pytest.mark.parametrize(
    ("prices", "budget", "planned"), [([1] * 8, 4, 3), ([1] * 8, 1, 0), ([6] + [1] * 7, 7, 1)]
)
def test_a_plan_that_would_spend_all_leaves_room_for_any_box(worlds, prices, budget, planned):
    log = worlds["stock"].before.take(slice(1000))
    log = replace(log, prices=log.prices * prices, costs=log.costs + np.arange(8) * 50)
    policy = probewise.learn(log, budget=budget, give_up_cost=1000)
    searches = [policy.run(lambda _: math.inf, seed=seed, explore=0.1) for seed in range(1500)]
    explored = [rows for rows in (each.records() for each in searches) if rows[-1]["chance"] < 1]
    assert max(each.paid for each in searches) == budget
    assert 110 < len(explored) < 190 and {len(rows) for rows in explored} == {planned + 1}
    assert len({rows[-1]["box"] for rows in explored}) == 8 - planned


def test_exploring_one_box_at_a_time_does_not_flatter_a_policy_that_needs_two(tmp_path, worlds):
    """The log holds only those of its searches that the first box ends."""
    world = worlds["stock"]
    champion = probewise.learn(world.before, **world.options)
    other = replace(champion, plan=Order(((6, None), (2, None)), Thresholds((0.0, 0.0))))
    limits.buy(probewise.Live(champion, tmp_path, 0.1), world.after, 0)
    found = probewise.evaluate(other, tmp_path)
    assert found.low < replay(other, world.after).totals.mean() < found.high
    assert found.mean > 10  # It is truly 12.3.
