"""Searches go back to a box that has recovered, and spend nothing on one that is no better."""

import json
import math
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import probewise
from benchmarks.recovery import BOXES, LEARNERS, NOW, SERVICES, TROUBLES, searches_to_recover
from probewise import Live

SAMPLES = Path(__file__).parents[3] / "policies" / "search" / "samples"


@cache
def learned(name, learner, **options):
    service = SERVICES[name]()
    return probewise.learn(
        service.log(400), give_up_cost=service.give_up, memory=True, learner=learner, **options
    )


def longest_wait(policy, name):
    waits = [(trouble, length) for trouble in TROUBLES for length in (3, 130)]
    return max(searches_to_recover(policy, SERVICES[name](), *each) for each in waits)


def quick(probe):
    return 0, SERVICES["mirrors"]().prices[BOXES.index(probe.box)]


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize(
    ("name", "options"),
    [("mirrors", {}), ("shops", {}), ("mirrors", {"feedback": "all"}), ("shops", {"budget": 0.45})],
)
def test_a_recovered_box_is_in_use_within_fifty_searches(name, learner, options):
    assert longest_wait(learned(name, learner, **options), name) <= 50


@pytest.mark.parametrize("learner", LEARNERS)
def test_so_it_is_with_a_policy_of_format_version_2(learner, tmp_path):
    learned("mirrors", learner).save(file := tmp_path / "policy.json")
    data = json.loads(file.read_text()) | {"format_version": 2}
    del data["plan"]["healthy"]
    data["plan"]["notes"] = [note[:10] for note in data["plan"]["notes"]]
    file.write_text(json.dumps(data))
    assert longest_wait(probewise.load(file), "mirrors") <= 50


@pytest.mark.parametrize("learner", LEARNERS)
def test_so_it_is_with_a_box_that_was_the_worst_in_training(learner):
    service = SERVICES["mirrors"]()
    log = replace(service, prices=(0.06, *service.prices[1:])).log(400)
    policy = probewise.learn(log, give_up_cost=2, memory=True, learner=learner)
    memory = policy.memory()
    for _ in range(5):
        policy.run(quick, memory=memory, time=NOW, available=["a"])
    for _ in range(100):
        policy.run(lambda p: (0, quick(p)[1] + (p.box == "a")), memory=memory, time=NOW)
    later = [policy.run(quick, memory=memory, time=NOW).choice for _ in range(55)]
    assert later[50:] == ["a"] * 5


@pytest.mark.parametrize("learner", LEARNERS)
def test_so_it_is_with_a_box_that_is_better_only_by_failing_less(learner):
    up = np.random.default_rng(0).random((755, 4)) < [1, 0.8, 0.8, 0.8]
    up[200:230, 0] = up[600:700, 0] = False
    rows = [dict(zip(BOXES, each, strict=True)) for each in np.where(up, 0, np.inf)]
    log = [row | {"time": time} for time, row in enumerate(rows[:500])]
    policy = probewise.learn(log, probe_cost=1, give_up_cost=20, memory=True, learner=learner)
    memory = policy.memory()
    choices = [policy.run(lambda p, r=row: r[p.box], memory=memory).choice for row in rows[500:]]
    assert choices[-5:] == ["a"] * 5


@pytest.mark.parametrize("version", ["version-2", "version-3"])
def test_saved_files_recover_from_a_total_outage_while_the_clock_stands_still(version):
    policy = probewise.load(SAMPLES / version / "memory-policy.json")
    memory = policy.memory(SAMPLES / version / "memory.json")
    for _ in range(200):
        policy.run(lambda _: None, memory=memory, time=600)
    later = [policy.run(lambda p: p.box == "b02", memory=memory, time=600) for _ in range(60)]
    assert {search.choice for search in later[50:]} == {"b02"}


def test_searches_are_counted_across_restarts(tmp_path):
    def search(probe):
        with Live(learned("mirrors", "move-to-front"), memory=tmp_path / "memory.json") as live:
            return live.run(probe, time=NOW).choice

    for _ in range(45):
        search(lambda probe: probe.box != "a" and quick(probe))
    assert [search(quick) for _ in range(55)][-5:] == ["a"] * 5


def test_a_health_check_without_a_price_does_not_keep_a_slow_price_fresh():
    policy = learned("mirrors", "fading-rate")
    memory, choices = policy.memory(), []
    memory.observe("a", 0, 0.2, time=NOW)
    for _ in range(55):
        memory.observe("a", 0, time=NOW)
        choices.append(policy.run(quick, memory=memory, time=NOW).choice)
    assert choices[0] != "a" and choices[-5:] == ["a"] * 5


def test_a_retry_is_made_by_one_of_the_searches_under_way_and_only_for_a_better_box():
    policy = learned("mirrors", "move-to-front")
    memory = policy.memory()
    for _ in range(100):
        policy.run(lambda probe: probe.box == "b" and quick(probe), memory=memory, time=NOW)
    firsts = [policy.start(memory=memory, time=NOW).next_probe().box for _ in range(80)]
    assert (firsts.count("a"), firsts.count("b")) == (2, 78)


def test_a_search_without_a_memory_does_not_give_up_on_what_training_saw_last():
    log = [{"time": n, "a": math.inf if n // 40 % 2 else 0, "b": math.inf} for n in range(400)]
    policy = probewise.learn(log, probe_cost=1, give_up_cost=5, memory=True, learner="forecast")
    assert policy.plan.ranking.patience > 1
    assert policy.run(lambda probe: probe.box == "a").choice == "a"
