"""A policy whose probes overlap is judged and retrained on its own searches."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise.datasets.logs.reading import read_log
from probewise.learners.search.replay.outcomes import replay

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
