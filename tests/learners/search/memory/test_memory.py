"""Searches with a memory, on outages whose law is known."""

import json
import pickle
import runpy
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise import DataWarning, InputError, Live, Memory
from probewise.datasets.logs.reading import read_log
from probewise.learners.search.memory.choosing import persists
from probewise.learners.search.replay.outcomes import replay, scenario_seeds
from probewise.learners.search.sampling import as_problem
from probewise.learners.search.settings import Settings
from tests.learners.search import kinds, logs

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")
SAMPLES = Path(__file__).parents[3] / "policies" / "search" / "samples" / "version-2"
LEARNERS = ["move-to-front", "fading-rate", "forecast"]


def outages(size, seed=0, start=0, up=(0.6, 0.5, 0.3, 0.3), lasting=25):
    """Each zone is up for its share of the time, and is drawn afresh once in ``lasting`` steps."""
    rng = np.random.default_rng(seed)
    fresh = rng.random((size, len(up))) < 1 / lasting
    since = np.maximum.accumulate(np.where(fresh, np.arange(size)[:, None], 0))
    is_up = np.take_along_axis(rng.random(fresh.shape) < up, since, axis=0)
    return logs.table_of(np.where(is_up, 0, np.inf), times=start + np.arange(size, dtype=float))


def frame(table):
    return pd.DataFrame(table.costs, columns=table.boxes).assign(time=1.7e9 + 60 * table.times)


@cache
def learned(learner, **options):
    return probewise.learn(outages(600), memory=True, learner=learner, give_up_cost=10, **options)


def only(box):
    return lambda probe: probe.box == box


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("options", [{}, {"budget": 2.5}, {"feedback": "all"}])
def test_saved_searches_go_as_their_replay_does_in_time_order(learner, options, tmp_path):
    learned(learner, **options).save(tmp_path / "policy.json")
    policy, table = probewise.load(tmp_path / "policy.json"), outages(150, 1, 600)
    absent = np.random.default_rng(0).random(table.costs.shape) < 0.2
    table = replace(
        table, costs=np.where(absent, np.inf, table.costs), prices=1.0 * ~absent, absent=absent
    )
    memory, found = policy.memory(), []
    for time, costs, missing in zip(table.times, table.costs, absent, strict=True):
        cells = {b: c for b, c, gone in zip(table.boxes, costs, missing, strict=True) if not gone}
        search = policy.run(
            lambda p, c=cells: (c[p.box], 1), memory=memory, time=time, available=cells
        )
        for box in cells.keys() - {p.box for p in search.probes} if "feedback" in options else ():
            memory.observe(box, cells[box], 1, time)
        found.append((search.total, len(search.probes)))
    backwards = replay(policy, table.take(np.arange(150)[::-1]))
    assert list(zip(backwards.totals, backwards.probes, strict=True))[::-1] == found


def test_the_forecast_beats_move_to_front_which_beats_having_no_memory():
    new, plain = (
        outages(4000, 1, 600),
        probewise.learn(outages(600), give_up_cost=10, learner="weitzman"),
    )
    front, ours = learned("move-to-front"), learned("forecast")
    assert probewise.evaluate(front, new, against=plain).saving.low > 0.2
    assert probewise.evaluate(ours, new, against=front).saving.low > 0


def test_it_keeps_up_with_move_to_front_on_long_outages_and_hopeless_zones():
    table = outages(5000, 3, up=(0.02, 0.5, 0.01, 0.6, 0.4), lasting=300)
    past, new = table.take(np.arange(2500)), table.take(np.arange(2500, 5000))
    ours, front = (
        probewise.learn(past, memory=True, give_up_cost=20, learner=name)
        for name in ("forecast", "move-to-front")
    )
    assert probewise.evaluate(ours, new, against=front).saving.mean > -0.01


def test_auto_reads_the_memory_only_where_boxes_persist():
    lasting, fleeting = outages(500), outages(500, lasting=1)
    assert probewise.learn(lasting, memory=True, give_up_cost=10).learner in LEARNERS
    ours, plain = (probewise.learn(fleeting, memory=m, give_up_cost=10) for m in (True, False))
    assert ours.plan == plain.plan
    assert ours.run(only("new"), available=["b00", "new"]).choice == "new"


def test_persistence_is_seldom_seen_where_there_is_none():
    problems = (as_problem(outages(100, s, lasting=1), Settings(memory=True)) for s in range(300))
    assert sum(map(persists, problems)) <= 8  # The level is 1%, so 3 are expected.


def test_intervals_allow_for_dependence_in_time():
    policy = learned("move-to-front")
    truth = probewise.evaluate(policy, outages(40_000, 99)).mean
    found = [probewise.evaluate(policy, outages(1000, seed + 1)) for seed in range(40)]
    assert sum(each.low <= truth <= each.high for each in found) >= 35


@pytest.mark.parametrize("learner", LEARNERS)
def test_it_goes_back_to_a_box_that_has_recovered_and_tries_one_that_is_new(learner):
    policy = learned(learner)
    memory = policy.memory()
    for _ in range(600):
        policy.run(lambda _: None, memory=memory)
    found = [policy.run(only("b03"), memory=memory).choice for _ in range(220)]
    assert found[-15:] == ["b03"] * 15
    offered = {"available": [*policy.boxes, "new"], "memory": memory}
    searches = [policy.run(only("new"), **offered) for _ in range(25)]
    assert searches[0].choice == "new"
    assert len(searches[-1].probes) == 1


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_any_plan_skips_what_is_not_available_as_its_replay_does(kind):
    policy, table = kinds.policy_of(kind), kinds.log_for(kind, 30)
    absent = np.random.default_rng(0).random(table.costs.shape) < 0.3
    cells = {"costs": np.where(absent, np.inf, table.costs), "prices": table.prices * ~absent}
    table = replace(table, absent=absent, **cells)
    drawn = replay(policy, table, trace=True).drawn
    for row, seed in enumerate(scenario_seeds(table, 0).tolist()):
        offered = [box for box, gone in zip(table.boxes, absent[row], strict=True) if not gone]
        search = kinds.searched(policy, table, row, seed, available=[*offered, "unknown"])
        assert {probe.box for probe in search.probes} <= set(offered)
        assert (search.paid, len(search.probes)) == pytest.approx(tuple(drawn[1:3, row]))


def test_threads_share_a_memory_that_is_plain_json():
    policy = learned("fading-rate")
    memory = Memory()
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: policy.run(lambda _: None, memory=memory), range(400)))
    data = json.loads(json.dumps(memory.to_data(), allow_nan=False))
    assert [note[1] for note in data["notes"].values()] == [-400] * 4
    for copy in Memory.from_data(data), pickle.loads(pickle.dumps(memory)):
        assert copy.to_data() == memory.to_data()


def test_the_saved_policy_and_memory_still_search_alike():
    policy = probewise.load(SAMPLES / "memory-policy.json")
    search = policy.run(lambda _: None, memory=policy.memory(SAMPLES / "memory.json"))
    assert search.probes[0].box == "b03"


def test_live_keeps_its_memory_across_restarts_champions_and_damage(tmp_path):
    file = tmp_path / "policy.json"
    learned("move-to-front").save(file)
    for _ in range(8):
        Live(file, explore=0).run(only("b03"))
    learned("fading-rate").save(file)
    assert len(Live(file, explore=0).run(only("b03")).probes) == 1
    (tmp_path / ".policy.memory.json").write_text("{")
    with pytest.warns(DataWarning, match="set aside"):
        assert Live(file, explore=0).run(only("b03")).choice == "b03"


def test_live_logs_what_was_not_on_offer_and_an_export_remembers_too(tmp_path):
    module = runpy.run_path(
        str(probewise.export(learned("move-to-front"), "python", tmp_path / "p.py").path)
    )
    for _ in range(2):
        live = module["Live"](log=tmp_path / "log", explore=1)
        search = live.run(only("new"), available=["b01", "new"])
    assert [probe.box for probe in search.probes] == ["new", "b01"]
    table = read_log(tmp_path / "log")
    assert table.absent.tolist() == [[True, False, True, True, False]] * 2


def test_exec_remembers_between_calls(cli):
    learned("move-to-front").save("policy.json")
    script = "import sys; open('ran', 'a').write('.'); sys.exit({})"
    rows = [(f"b0{n}", f'{sys.executable} -S -c "{script.format(n - 3)}" {{}}') for n in range(4)]
    pd.DataFrame(rows, columns=["box", "command"]).to_csv("boxes.csv", index=False)
    for _ in range(2):
        Path("ran").write_text("")
        cli("exec", "policy.json", "boxes.csv", "input")
    assert Path("ran").read_text() == "."


def test_run_says_what_a_memory_would_save_and_then_compares_like_with_like(cli):
    frame(outages(2400)).to_csv("log.csv", index=False)
    flags = ["log.csv", "--probe-cost", 1, "--give-up-cost", 10, "--no-tracking", "--out"]
    assert "With --memory" in cli("run", *flags, "plain", "--learner", "weitzman").stdout
    assert "move-to-front" in cli("run", *flags, "kept", "--memory", "--learner", "forecast").stdout
    plain, kept = (json.loads(Path(out, "metrics.json").read_text()) for out in ("plain", "kept"))
    context_score = plain["memory_would_save"]
    assert (
        context_score["low"]
        < plain["held_out"]["mean"] - kept["held_out"]["mean"]
        < context_score["high"]
    )
    assert {"move-to-front", "fading-rate"} <= kept["baselines"].keys()


def test_retraining_promotes_a_memory_over_none(tmp_path):
    log, options = frame(outages(2500)), {"probe_cost": 1, "give_up_cost": 10, "store": tmp_path}
    probewise.retrain(log[:500], learner="weitzman", **options)
    assert probewise.retrain(log, memory=True, learner="forecast", **options).decision == "promoted"


def test_a_memory_needs_a_time():
    with pytest.raises(InputError, match="--time-column"):
        probewise.learn(replace(outages(50), times=None), memory=True)
