"""Learning with time, on worlds whose truth is known."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import probewise
from benchmarks.clock import searched
from benchmarks.hedges import answers, log_of, spells
from probewise.features.problem import Problem
from probewise.learners.search.replay.plans import totals
from probewise.learners.search.timing.timetables import Runs, at_once
from probewise.policies.search.timing import Timing

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")
HEDGING = {"parallel": 3, "time_cost": 1, "max_price": 1.1, "deadline": 2}
SOLVING = {"interruptible": True, "budget": 100, "give_up_cost": 1000}
ANSWERS = {"success_column": "correct", "signal_columns": ["sure"], "error_cost": 100}


def played(policy, times, **more):
    """Return each search's wait and probes."""
    found = []
    for own in times.tolist():
        search = policy.start(**more)
        wait, _ = searched(search, {str(b): (0 if t != 2 else None, t) for b, t in enumerate(own)})
        found.append((wait, len(search.probes)))
    return np.array(found).T


def runs_log(times, **columns):
    log = log_of(np.minimum(times, 100)).drop(columns=["latency", "time"])
    more = {name: np.repeat(values, times.shape[1]) for name, values in columns.items()}
    costs = np.where(times.ravel() < 100, 0, np.inf)
    return log.assign(cost=costs, probe_cost=np.minimum(times, 100).ravel(), **more)


@pytest.mark.parametrize("seed", range(6))
def test_a_timetable_scores_as_it_runs_and_is_near_the_best_of_its_kind(seed):
    rng = np.random.default_rng(seed)
    times = np.where(
        rng.random((60, 4)) < 0.5, np.inf, rng.lognormal(rng.normal(size=4), 1.5, (60, 4))
    )
    costs, prices = np.where(times < 100, 0, np.inf), np.minimum(times, 100)
    problem = Problem(costs, prices, np.ones(60), 1000, True, timing=Timing(2, deadline=100))
    runs = Runs.of(problem)
    queues = runs.queues(runs.shares, 60, rng)
    plan = at_once(problem, list(runs.order(queues, []).steps))
    assert totals(plan, problem) == pytest.approx(runs.waits(queues))

    def mean(first, second, last, limit):
        late = np.where(times[:, second] <= limit, times[:, second], limit + times[:, last])
        waits = np.minimum(times[:, first], late)
        return np.where(waits <= 100, waits, 1100).mean()

    boxes = itertools.permutations(range(4), 3)
    best = min(mean(*each, limit) for each in boxes for limit in (0, *runs.limits))
    assert runs.waits(queues).mean() <= 1.1 * best


@pytest.mark.slow
def test_the_context_gives_each_kind_of_instance_its_own_solvers():
    def log(seed):
        rng = np.random.default_rng(seed)
        kind = rng.integers(6, size=300)
        times = np.where(np.arange(6) == kind[:, None], rng.uniform(20, 70, (300, 6)), np.inf)
        return runs_log(times, kind=kind)

    terms = {**SOLVING, "parallel": 2, "context_columns": ["kind"]}
    policy, race = (probewise.learn(log(0), **terms, learner=name) for name in ("auto", "race"))
    found = probewise.evaluate(policy, log(1), against=race)
    assert (found.gave_up, found.waits["max"] <= 70) == (0, True)
    assert found.against.gave_up > 0.6
    assert found.paid == pytest.approx(found.wait)
    blind = probewise.evaluate(policy, log(1).drop(columns="kind"))
    assert blind.mean == pytest.approx(found.against.mean, rel=0.1) and blind.probes >= 2
    assert policy.explain().count("as soon as there is room") == 1


@pytest.mark.parametrize("budget", [None, 100])
def test_a_race_takes_the_solvers_that_cover_for_each_other(budget):
    times = np.array([[1, 2, np.inf, np.inf], [1, 2, np.inf, 90], [np.inf, np.inf, 50, np.inf]] * 9)
    policy = probewise.learn(
        runs_log(times), **SOLVING | {"budget": budget}, parallel=2, learner="race"
    )
    assert [probe.box for probe in policy.start().due(0)] == ["0", "2"]


def test_steady_solvers_share_a_core_with_little_slack():
    def log(seed):
        rng = np.random.default_rng(seed)
        is_own = np.arange(5) == rng.integers(5, size=(200, 1))
        return runs_log(np.where(is_own, rng.uniform(25, 30, is_own.shape), np.inf))

    policy = probewise.learn(log(0), **SOLVING, parallel=2)
    assert probewise.evaluate(policy, log(1)).gave_up < 0.05  # Two runs a core would leave 0.2.


def test_a_timetable_gives_up_once_waiting_costs_more():
    rng = np.random.default_rng(0)
    log = runs_log(np.where(rng.random((200, 3)) < 0.4, rng.uniform(0.5, 1, (200, 3)), np.inf))
    policy = probewise.learn(log, interruptible=True, parallel=2, give_up_cost=10)
    assert probewise.evaluate(policy, log).mean < 4.5


def test_a_price_on_several_cores_is_kept_with_all_of_them_busy():
    log = runs_log(np.random.default_rng(0).lognormal(1, 1, (600, 4)))
    policy = probewise.learn(log, interruptible=True, parallel=3, give_up_cost=100, max_price=1.2)
    found = probewise.evaluate(policy, log)
    assert found.paid <= 1.2 and found.gave_up < 0.4


def test_nothing_is_lost_among_fifty_solvers_of_which_one_is_best():
    def log(seed):
        times = np.random.default_rng(seed).lognormal(4, 1, (300, 50))
        times[:, 17] /= 30
        return runs_log(times)

    policy, race = (
        probewise.learn(log(0), **SOLVING, parallel=4, learner=n) for n in ("auto", "race")
    )
    found = probewise.evaluate(policy, log(1), against=race)
    assert found.mean <= 1.03 * found.against.mean


@pytest.mark.parametrize("memory", [False, True])
def test_nothing_is_lost_among_fifty_mirrors_of_which_one_is_best(memory):
    rng = np.random.default_rng(0)
    times = np.minimum(rng.lognormal(0, 0.6, (900, 50)) * rng.uniform(0.08, 0.3, 50), 1.9)
    times[:, 7] = rng.lognormal(0, 0.4, 900) * 0.02
    policy = probewise.learn(log_of(times[:300]), memory=memory, **HEDGING)
    waits, _ = played(policy, times[300:], memory=policy.memory() if memory else None)
    assert waits.mean() <= 1.02 * times[300:, 7].mean()


@pytest.mark.parametrize("memory", [False, True])
@pytest.mark.parametrize("drift", [0.2, 1, 3, 10])
def test_hedges_keep_to_the_price_when_latencies_drift(drift, memory):
    times = np.random.default_rng(0).lognormal(0, 0.8, (1000, 4)) * 0.01
    policy = probewise.learn(log_of(times[:300]), memory=memory, **HEDGING)
    _, probes = played(policy, times[300:] * drift, memory=policy.memory() if memory else None)
    assert 1.02 < probes.mean() <= 1.11


@pytest.mark.parametrize("learner", ["probe-all", "race", "weitzman"])
def test_a_learner_that_cannot_be_paced_is_tested_against_the_price(learner):
    log = log_of(spells(600, 0)).drop(columns="time")
    assert probewise.evaluate(probewise.learn(log, learner=learner, **HEDGING), log).paid <= 1.1


def noisy(count, seed):
    """Four mirrors with no spells. One answer in ten is very slow, and one in twelve fails."""
    rng = np.random.default_rng(seed)
    times = rng.lognormal(0, 0.4, (count, 4)) * [0.1, 0.15, 0.2, 0.25]
    log = log_of(np.minimum(times * np.where(rng.random(times.shape) < 0.1, 10, 1), 1.9))
    return log.assign(cost=np.where(rng.random(len(log)) < 0.08, np.inf, 0))


def test_a_memory_loses_little_where_latencies_have_no_spells():
    plain, remembering = (
        probewise.evaluate(
            probewise.learn(noisy(400, 0), parallel=2, time_cost=10, memory=m), noisy(1500, 1)
        )
        for m in (False, True)
    )
    assert remembering.mean <= 1.03 * plain.mean


@pytest.mark.parametrize("seed", range(3))
def test_a_latency_target_hurries_before_it_drops_a_search(seed):
    policy = probewise.learn(noisy(300, seed).drop(columns="time"), parallel=2, max_latency=0.5)
    found = probewise.evaluate(policy, noisy(2000, 9))
    assert found.late <= 0.05 and found.unserved <= 0.01


def test_a_hedge_goes_to_the_box_that_is_not_slow_at_the_same_time():
    rng = np.random.default_rng(0)
    times = rng.lognormal(0, 0.1, (600, 3)) * [0.01, 0.011, 0.03]
    times[rng.random(600) < 0.08, :2] = 1
    policy = probewise.learn(log_of(times), **HEDGING | {"parallel": 2})
    search = policy.start()
    assert [probe.box for probe in (*search.due(0), *search.due(0.5))] == ["0", "2"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("near", "parallel"), [(2, 2), (4, 2), (4, 3)])
def test_a_hedge_skips_all_the_quick_boxes_that_stall_with_the_first(near, parallel, seed):
    rng = np.random.default_rng(seed)
    usual = np.append(0.0025 + 0.0005 * np.arange(near), 0.06)
    stalls = (rng.random((200, 1)) < 0.06) & (usual < 0.06)
    log = log_of(np.where(stalls, 0.5, usual) * rng.lognormal(0, 0.2, stalls.shape))
    policy = probewise.learn(log, **HEDGING | {"parallel": parallel}, learner="hedge")
    waits, _ = played(policy, np.where(usual < 0.06, 0.5, usual)[None])
    assert waits[0] < 0.08


def test_a_memory_leaves_a_mirror_in_its_slow_spell_and_comes_back():
    policy = probewise.learn(log_of(spells(500, 0)), memory=True, **HEDGING)
    times, memory = np.tile([0.01, 0.02, 0.03, 0.04], (200, 1)), policy.memory()
    times[20:120, 0] = 2
    waits, _ = played(policy, times, memory=memory)
    assert np.median(waits[20:120]) == 0.02 and waits.max() < 0.2
    assert waits[170:].max() == pytest.approx(0.01)


@pytest.mark.parametrize("more", [{}, {"max_price": 1.1}, {"max_price": 1.1, "memory": True}])
def test_live_leaves_a_mirror_that_hangs_and_comes_back(more):
    times = np.random.default_rng(0).lognormal(0, 0.5, (900, 3)) * [0.01, 0.02, 0.03]
    live = probewise.Live(probewise.learn(log_of(times[:300]), parallel=2, time_cost=30, **more))
    times[400:700, 0], found = 1e4, []
    for own in times[300:].tolist():
        search = live.start()
        wait, _ = searched(search, {str(box): (0, time) for box, time in enumerate(own)})
        found.append((wait, len(live.finish(search).probes), search.choice == "0"))
    during, after = np.mean(found[100:400], axis=0), np.mean(found[450:], axis=0)
    assert during[0] < 0.04 and during[1] < 1.2 and after[2] > 0.8


def test_a_cascade_asks_two_models_at_once_only_where_that_pays():
    log = answers(1000, 0).query("box != 'm'")
    log = log.assign(probe_cost=log.probe_cost / 10, latency=log.box.map({"s": 0.6, "l": 0.8}))
    log.loc[log.box == "l", "correct"] = np.random.default_rng(0).random(1000) < 0.8
    log.loc[log.box == "l", "sure"] = np.where(log[log.box == "l"].correct, 3.0, -3.0)

    def at_once(time_cost):
        policy = probewise.learn(log, parallel=2, time_cost=time_cost, **ANSWERS)
        return len(policy.start().due(0))

    assert (at_once(1e-3), at_once(20)) == (1, 2)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"min_success": 0.7}], ids=["alone", "with another"])
def test_a_latency_target_holds_on_new_scenarios_and_is_not_overdone(more):
    terms = {"max_latency": 1.2, "learner": "calibrated-chain", **ANSWERS, **more}
    found = probewise.evaluate(probewise.learn(answers(1500, 0), **terms), answers(4000, 1))
    assert found.late <= 0.05 and found.waits["p95"] <= 1.2 + 1e-9
    assert found.target["met"] if more else found.late > 0.02


def test_a_latency_target_that_would_leave_too_many_without_an_answer_is_refused():
    log = log_of(np.random.default_rng(0).uniform(0.1, 1, (300, 2)))
    with pytest.raises(probewise.InputError, match=r"--max-latency.* have no answer by then"):
        probewise.learn(log, max_latency=0.5)
    assert probewise.learn(log, max_latency=0.5, give_up_cost=50).timing.max_latency == 0.5


def test_the_frontier_trades_the_price_against_the_wait():
    times = np.random.default_rng(0).lognormal(0, 1, (400, 3)) * 0.05
    found = probewise.frontier(log_of(np.minimum(times, 1.9)), parallel=3, points=6)
    table = found.table.query("success == 1")
    assert found.measure == "wait" and table.paid.iloc[[0, -1]].tolist() == [1, 3]
    assert table.wait.iloc[-1] < 0.5 * table.wait.iloc[0]
    assert found.policy(wait=float(table.wait.mean())).timing.parallel == 3


def test_a_policy_without_a_timing_is_charged_for_its_wait_in_a_comparison():
    log = pd.DataFrame({"scenario": np.repeat(range(30), 2), "box": ["slow", "quick"] * 30})
    log = log.assign(cost=0, probe_cost=[1, 2] * 30, latency=[5, 1] * 30)
    found = probewise.evaluate(probewise.learn(log, time_cost=1), log, against=probewise.learn(log))
    assert (found.mean, found.against.mean, found.cost) == pytest.approx((3, 6, 0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"deadline": 1e-4}, "Hardly any probe answers within 0.0001"),
        ({"learner": "hedge", "time_cost": 1}, "needs --parallel above 1"),
        ({"parallel": 2, "ignore_columns": ["latency"]}, "Add a latency column"),
        ({"latency_quantile": 0.9}, "Give --max-latency too"),
        ({"parallel": 0}, "parallel"),
        ({"deadline": math.nan}, "deadline"),
    ],
)
def test_terms_that_cannot_be_met_are_refused_with_a_remedy(options, message):
    with pytest.raises(probewise.InputError, match=message):
        probewise.learn(log_of(spells(50, 0)), **options)
