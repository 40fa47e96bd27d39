"""Hedges whose best order and delays can be worked out by hand."""

import math

import numpy as np
import pytest

import probewise
from benchmarks.hedges import log_of
from probewise.features.problem import Problem
from probewise.learners.search.replay.plans import totals
from probewise.learners.search.timing import tuning
from probewise.learners.search.timing.hedges import _following, _ranked
from probewise.policies.search.timing import Timing

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")


def world(usual, slow=0.0, failing=0.0, prices=1.0, count=400, seed=0):
    """Return a log in which each box hangs for 10 s, and fails at once, by its own chance."""
    rng, shape = np.random.default_rng(seed), (count, len(usual))
    times = np.where(rng.random(shape) < slow, 10, rng.lognormal(0, 0.2, shape) * usual)
    costs = np.where(rng.random(shape) < failing, np.inf, 0).ravel()
    prices = np.broadcast_to(prices, shape).ravel()
    return log_of(times).drop(columns="time").assign(cost=costs, probe_cost=prices)


def held_out(options, *terms):
    return probewise.evaluate(probewise.learn(world(*terms), **options), world(*terms, seed=1))


@pytest.mark.parametrize("limit", [math.inf, 0.5])
@pytest.mark.parametrize("parallel", [2, 3])
def test_the_tuner_scores_a_hedge_as_it_runs(parallel, limit, monkeypatch):
    monkeypatch.setattr(tuning, "_JITTER", 0)
    monkeypatch.setattr(tuning, "_PRIOR", 0)
    rng = np.random.default_rng(parallel)
    costs, times = np.where(rng.random((80, 5)) < 0.3, np.inf, 0), rng.lognormal(0, 1, (80, 5))
    prices, timing = rng.random((80, 5)), Timing(parallel, 2.0, 4.0, (1.0,) * 5)
    problem = Problem(costs, prices, np.ones(80), 50, timing=timing, latencies=times)
    hedge = tuning.Delayed((3, 0, 4, 1, 2), rng.random(6), limit)
    expected = totals(_following(_ranked(problem, 2), hedge, problem), problem)
    assert tuning.Tuner(problem, rng).totals(hedge, 1) == pytest.approx(expected)


def test_a_cheap_cache_goes_first_though_it_mostly_hangs():
    terms = [0.002, 0.2, 0.25], [0.6, 0, 0], 0, [0.05, 1, 1]
    found = held_out({"parallel": 2, "time_cost": 10}, *terms)
    assert found.mean < 1.1 * (0.05 + 0.6 * (1 + 10 * 0.2))


def test_two_requests_that_hang_do_not_hold_up_a_third():
    found = held_out({"parallel": 2, "time_cost": 50}, [0.05] * 5, 0.15)
    assert found.wait < 0.15  # With both slots held, it would be 0.28.


def test_a_deadline_alone_hedges_only_when_time_runs_short():
    terms = [0.1, 0.5, 0.55, 0.7], [0.2, 0, 0, 0], [0, 0.15, 0.15, 0.02]
    found = held_out({"parallel": 3, "deadline": 1, "give_up_cost": 100}, *terms)
    assert found.paid < 1.7 and found.gave_up < 0.01


@pytest.mark.parametrize("learner", ["auto", "hedge", "fixed-hedge", "first-answer", "best-single"])
def test_a_quick_box_that_often_fails_does_not_break_the_price(learner):
    options = {"parallel": 2, "time_cost": 1, "max_price": 1.1, "learner": learner}
    assert held_out(options, [0.01, 0.1, 0.12], 0, [0.25, 0, 0]).paid <= 1.13


def test_such_a_box_goes_first_if_the_price_allows():
    options = {"parallel": 2, "time_cost": 1, "max_price": 1.8}
    found = held_out(options, [0.003, 0.1, 0.12], 0, [0.6, 0, 0])
    assert found.paid <= 1.8 and found.wait < 0.075


def test_the_price_holds_if_the_first_box_begins_to_fail_in_service():
    usual = [0.01, 0.1, 0.12]
    policy = probewise.learn(world(usual), parallel=2, time_cost=1, max_price=1.1)
    assert probewise.evaluate(policy, world(usual, 0, [0.3, 0, 0], count=1000)).paid <= 1.13


def test_the_price_holds_where_all_boxes_fail_together():
    log = world([0.1] * 12)
    log.loc[log.scenario % 25 == 0, "cost"] = np.inf
    policy = probewise.learn(log, parallel=2, time_cost=1, max_price=1.2, give_up_cost=30)
    assert probewise.evaluate(policy, log).paid <= 1.2


def test_a_search_gives_up_once_waiting_costs_more():
    log = world([0.1] * 3)
    log.loc[log.scenario % 10 == 0, "latency"] = 20
    policy = probewise.learn(log, parallel=2, time_cost=5, give_up_cost=5)
    assert probewise.evaluate(policy, log).mean < 2.5  # Waiting all out would cost 11.


@pytest.mark.slow
def test_outages_that_last_do_not_make_a_memory_drown_the_context():
    def log(seed):
        rng, found = np.random.default_rng(seed), world([0.1] * 3, 0.08, count=600, seed=seed)
        kind = rng.integers(3, size=600)[found.scenario]
        is_down = (rng.random((30, 3)) < 0.1)[found.scenario // 20, found.box]
        found = found.assign(kind=kind, time=found.scenario, cost=np.where(is_down, np.inf, 0))
        return found.assign(latency=found.latency * np.where(kind == found.box, 1, 3))

    terms = {"parallel": 3, "time_cost": 5, "give_up_cost": 50, "context_columns": ["kind"]}

    def mean(seed, memory):
        policy = probewise.learn(log(seed), **terms, memory=memory, learner="hedge")
        return probewise.evaluate(policy, log(seed + 1)).mean

    # A log has few outages, so the ratio moves by several percent from one to the next.
    assert np.mean([mean(seed, True) / mean(seed, False) for seed in (0, 2, 4)]) < 1.04


@pytest.mark.parametrize("seed", range(2))
def test_a_paced_policy_finds_the_box_that_has_become_quickest(seed):
    usual, terms = np.array([0.01, 0.012, 0.015, 0.03, 0.05]), {"time_cost": 1, "max_price": 1.1}
    policy = probewise.learn(world(usual, seed=seed), parallel=2, **terms)
    found = probewise.evaluate(policy, world(usual * [8, 8, 8, 4, 0.2], count=800))
    assert found.wait < 0.03 and found.paid <= 1.12  # Its first choice now takes 0.08.


def test_a_latency_target_heeds_the_spells_that_its_test_lacks():
    log = world([0.1, 0.15, 0.2]).assign(time=lambda log: log.scenario)
    log.loc[(log.box == 0) & (log.scenario // 10 % 6 == 0) & (log.scenario < 260), "latency"] = 0.8
    policy = probewise.learn(log, parallel=2, max_latency=0.5, give_up_cost=20)
    found = probewise.evaluate(policy, log)
    assert found.late <= 0.05 and found.gave_up < 0.02
