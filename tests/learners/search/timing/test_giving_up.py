"""Giving up is the quickest and the cheapest search, and must not win for that."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import probewise
from benchmarks.clock import searched
from probewise.datasets.logs.reading import read_log
from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.learners.search.estimation.imputation import blind_guesses
from probewise.learners.search.replay.outcomes import replay
from probewise.learners.search.settings import Settings
from probewise.pipeline.search.retraining.gate import Gate
from probewise.pipeline.search.retraining.options import Gating
from probewise.policies.search.plans import NO_PROBES, Mixture, Part

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")
TERMS = {"parallel": 2, "time_cost": 1, "max_price": 1.1, "deadline": 2}


def mirrors(count, seed, failing=0.01, down=slice(0)):
    """Five mirrors at one price, all of which fail in the scenarios ``down``."""
    rng, shape = np.random.default_rng(seed), (count, 5)
    times = rng.lognormal(0, 0.4, shape) * [0.1, 0.12, 0.15, 0.2, 0.3]
    costs = np.where(rng.random(shape) < failing, math.inf, 0.0)
    costs[down] = math.inf
    names = pd.RangeIndex(count).astype(str)
    table = ScenarioTable(tuple("abcde"), names, costs, np.ones(shape), np.ones(count))
    return replace(table, latencies=times)


def serve(live, table):
    for turn, cells in enumerate(zip(table.costs, table.latencies, strict=True)):
        search = live.start(time=turn, seed=turn)
        searched(search, dict(zip(table.boxes, zip(*cells, strict=True), strict=True)))
        live.finish(search)


def giving_up(policy, share):
    return replace(policy, plan=Mixture((Part(1 - share, policy.plan), Part(share, NO_PROBES))))


@pytest.fixture(scope="module")
def paced():
    return probewise.learn(mirrors(300, 0), **TERMS)


@pytest.fixture(scope="module")
def traffic(paced, tmp_path_factory):
    """Its own searches, in a tenth of which all mirrors are down."""
    folder = tmp_path_factory.mktemp("log")
    with probewise.Live(paced, folder, 0.05) as live:
        serve(live, mirrors(500, 1, down=slice(None, None, 10)))
    return folder


def test_a_search_without_an_answer_counts_as_ten_of_the_longest_waits(paced):
    log = mirrors(400, 2)
    own, half = (probewise.evaluate(p, log) for p in (paced, giving_up(paced, 0.5)))
    assert own.target["achieved"] == pytest.approx(own.wait)
    assert half.target["achieved"] == pytest.approx(half.wait + 0.5 * 10 * log.latencies.max())


def test_it_counts_on_a_partial_log_too(paced, traffic):
    own, half = (probewise.evaluate(p, traffic) for p in (paced, giving_up(paced, 0.5)))
    assert half.target["achieved"] > 2 * own.target["achieved"]


@pytest.mark.parametrize("more", [{}, {"give_up_cost": 20}, {"deadline": None}])
def test_a_price_that_a_partial_log_cannot_confirm_still_buys_one_request(traffic, more):
    found = replay(probewise.learn(traffic, **TERMS | more), mirrors(1000, 3))
    assert found.probes.min() >= 1 and found.gave_up.mean() < 0.02


def test_a_price_too_low_for_every_retry_saves_on_retries():
    policy = probewise.learn(mirrors(400, 0, failing=0.25), **TERMS)
    found = replay(policy, mirrors(1000, 3, failing=0.25))
    assert found.probes.min() >= 1 and found.paid.mean() <= 1.1


def test_guesses_draw_on_earlier_scenarios_that_come_in_spells(traffic):
    earlier = replace(mirrors(100, 0), groups=np.arange(100) // 10)
    guesses = blind_guesses(read_log(traffic), earlier, 0)
    assert guesses and not any(each.has_gaps for each in guesses)


def test_a_hedge_that_overspends_on_retries_does_not_yield_to_one_that_gives_up(paced):
    log, gate = mirrors(600, 4, failing=0.25), Gate(paced, Gating())
    gate, thrifty = gate.held_to(Settings(**TERMS), log), probewise.learn(log, **TERMS)
    verdict = gate.compare(thrifty, log)
    assert gate.miss and not verdict.passed and "the champion found a box" in verdict.reason
