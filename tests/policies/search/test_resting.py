import json
import random
from dataclasses import replace

import numpy as np
import pytest

import probewise
from probewise import Live
from probewise.datasets.logs.reading import read_log
from probewise.policies.search.basis import UniformMatroid
from probewise.policies.search.plans import Order, Thresholds


def policy(rates=(0.01, 0.01, 0.01), **more):
    plan = Order(((0, None), (1, None), (2, None)), Thresholds((0.0,) * 3))
    training = {"failure_rates": rates}
    return probewise.Policy(("a", "b", "c"), (1.0,) * 3, plan, training=training, **more)


def play(live, down, count, **more):
    searches = [live.run(lambda p: p.box not in down, **more) for _ in range(count)]
    return [[probe.box for probe in search.probes] for search in searches]


@pytest.mark.parametrize("explore", [0, 1])
def test_a_box_that_is_down_is_seldom_asked_and_soon_back(tmp_path, explore):
    live = Live(policy(), tmp_path, explore=explore)
    assert sum("a" in asked for asked in play(live, "a", 100)) <= 10
    assert live.resting == ["a"]
    assert play(live, "", 21)[-1][0] == "a" and not live.resting
    assert (read_log(tmp_path).absent[:, 0].sum() > 90) and not read_log(tmp_path).absent[
        :, 1
    ].any()


def test_resting_never_costs_an_answer():
    live = Live(policy())
    play(live, "a", 5)
    assert play(live, "bc", 1) == [["b", "c", "a"]] and not live.resting
    play(live, "abc", 30)
    assert live.resting == ["a", "b", "c"] and play(live, "ac", 1) == [["a", "b"]]


@pytest.mark.parametrize("noted", [0.6, 0.05])
def test_a_box_that_often_fails_is_not_taken_to_be_down(noted):
    live, rng = Live(policy((noted, 0.01, 0.01))), random.Random(0)
    searches = [live.run(lambda p: p.box != "a" or rng.random() > 0.6) for _ in range(2000)]
    assert np.mean([search.probes[0].box == "a" for search in searches]) > 0.9


def test_searches_alongside_share_one_trial_and_a_dropped_one_blocks_nothing():
    live = Live(policy())
    play(live, "a", 3)
    firsts = [live.start().next_probe().box for _ in range(100)]
    assert firsts.count("a") == 5


def test_the_callers_fault_rests_no_box():
    live = Live(policy())
    for _ in range(10):
        search = live.start()
        search.next_probe(), search.observe(None)
        live.finish(search, blame=False)
    assert not live.resting


def test_the_log_tells_rest_from_absence():
    heard = []
    play(Live(policy(), on_search=heard.append), "a", 5, available=["a", "b"])
    assert (heard[-1]["resting"], heard[-1]["absent"]) == (["a"], ["c"])


@pytest.mark.parametrize("matroid", [None, UniformMatroid(2)])
def test_a_new_box_is_explored_and_logged(tmp_path, matroid):
    live = Live(replace(policy(), matroid=matroid), tmp_path, explore=0.3)
    asked = [play(live, "", 1, available=[*"abc", "new"], time=n, seed=n)[0] for n in range(100)]
    table = read_log(tmp_path)
    assert 15 < sum("new" in each for each in asked) == (table.chances[:, 3] == 0.3).sum() < 45


def test_a_search_that_is_left_while_it_explores_does_not_count_as_explored(tmp_path):
    live = Live(policy(), tmp_path, explore=1)
    search = live.start()
    search.next_probe(), search.observe(0.0)
    live.finish(search)
    assert json.loads(next(tmp_path.iterdir()).read_text())["explored"] is False
