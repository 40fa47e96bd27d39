import gzip
import json
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import probewise
from probewise.policies.search.target import Target
from tests.pipeline.search.stages.test_report import ODD_NAMES, measure_in_chromium
from tests.pipeline.service.logs import MONDAY, ask, cascade, hedge, order, traffic

SAMPLES = Path(__file__).parents[2] / "compatibility"


def test_the_figures_are_those_of_the_searches(cli):
    waits = []
    with probewise.Live(order(), "log", 0.1, on_search=lambda s: waits.append(s["wait"])) as live:
        made = traffic(live, 300, step=3600)
    found = json.loads(cli("status", "log", "--json").stdout)
    assert found["searches"] == probewise.status("log").searches == 300
    assert found["total"] == pytest.approx(np.mean([search.total for search in made]))
    assert found["served"] == np.mean([search.choice is not None for search in made])
    assert found["wait"]["p95"] == np.quantile(waits, 0.95, method="inverted_cdf")
    asked = Counter(probe.box for search in made for probe in search.probes)
    chosen = Counter(search.choice for search in made)
    for name, price in zip(order().boxes, order().prices, strict=True):
        box = found["boxes"][name]
        assert (box["asked"], box["chosen"]) == (asked[name], chosen[name])
        assert box["spend"] == price * asked[name]
    assert found["period"] == 86400
    assert [period["searches"] for period in found["periods"]] == [24] * 12 + [12]
    assert found["periods"][1]["paid"] == pytest.approx(np.mean([s.paid for s in made[24:48]]))
    assert probewise.status("log", since="2024-01-13").searches == 12
    assert "300 searches, from 2024-01-01 to 2024-01-13 UTC" in cli("status", "log").stdout


def test_the_words_fit_a_short_log_of_rewards_and_a_champion_without_searches(tmp_path):
    expected = {"selection": {"expected": {"cost": 3.0}}}
    policy = order(maximize=True, give_up_cost=-50.0, training=expected)
    probewise.Live(policy, tmp_path, explore=0).run(lambda probe: 2.0, time=MONDAY)
    found = probewise.status(tmp_path, policy)
    assert (found.promises[0]["measure"], found.promises[0]["seen"]) == ("reward", 2)
    assert "1 search, 2024-01-01 00:00:00 UTC" in found.page() and "<figure>" not in found.page()
    assert "has made no search" in probewise.status(tmp_path, order(training=expected)).explain()


def test_rewards_and_several_boxes_count_as_they_do_in_a_search(tmp_path):
    policy = order(maximize=True, give_up_cost=0.0, matroid=probewise.UniformMatroid(2))
    search = probewise.Live(policy, tmp_path, explore=1).run(lambda probe: len(probe.box))
    found = probewise.status(tmp_path).overall
    assert found["total"] == search.total == 0
    assert [name for name, box in found["boxes"].items() if box["chosen"]] == ["mid", "near"]


@pytest.mark.parametrize(("latencies", "usual", "added"), [((1.0,) * 3, 3, 4), ((), 2, 7)])
def test_exploring_is_not_charged_for_a_probe_that_was_under_way(tmp_path, latencies, usual, added):
    policy = hedge(delay=1.0, deadline=99.0)
    policy = replace(policy, timing=replace(policy.timing, latencies=latencies, time_cost=0.0))
    for explore in 0, 1:
        live = probewise.Live(policy, tmp_path / str(explore), explore * 0.999)
        search, ends, now = live.start(seed=0, time=MONDAY), {}, 0
        while True:
            ends |= {p.box: now + {"near": 5, "mid": 1, "far": 4}[p.box] for p in search.due(now)}
            if search.done:
                break
            box = min(ends, key=ends.get)
            if (now := min(ends[box], search.wake)) == ends[box]:
                search.observe(1, probe=box, elapsed=ends.pop(box))
        live.finish(search)
        found = probewise.status(tmp_path / str(explore)).overall
        assert (found["paid"], found["exploring"]) == (usual + explore * added, explore * added)


def test_exploring_that_the_budget_cuts_off_is_not_charged_to_the_policy(tmp_path):
    log = [
        {"scenario": n, "box": box, "cost": 0, "probe_cost": took}
        for n in range(20)
        for box, took in (("a", 1), ("b", 2))
    ]
    policy = probewise.learn(log, interruptible=True, budget=10, learner="best-single")
    live = probewise.Live(policy, tmp_path, explore=1)
    live.run(lambda probe: (0, 1) if probe.box == "a" else None)
    found = probewise.status(tmp_path).overall
    assert (found["paid"], found["exploring"]) == (10, 9)


@pytest.mark.parametrize("seed", range(5))
def test_drift_is_told_where_there_is_some_and_only_there(tmp_path, seed):
    live = probewise.Live(order(), tmp_path, explore=0)
    traffic(live, 600, seed=seed)
    assert probewise.status(tmp_path).drift == {"searches": 300, "shifts": []}
    traffic(live, 600, MONDAY + 36_000, seed=seed + 9, slow=0.6)
    shifts = {(s["box"], s["measure"]): s for s in probewise.status(tmp_path).drift["shifts"]}
    assert shifts["mid", "share asked"]["after"] == pytest.approx(0.6, abs=0.08)
    assert ("near", "cost") in shifts and ("near", "share answered") not in shifts


def test_a_new_champion_is_no_drift_and_is_held_to_its_own_promise(cli):
    old, new = order(), order(("far", "near", "mid"), target=Target("max_price", 1.5, 0.9, "cost"))
    traffic(probewise.Live(old, "log", explore=0), 200)
    traffic(probewise.Live(new, "log", explore=0.5), 300, MONDAY + 20_000, slow=0)
    found = probewise.status("log", new)
    assert [each["searches"] for each in found.champions] == [200, 300]
    assert found.drift == {"searches": 150, "shifts": []}
    promise = found.promises[0]
    assert (promise["measure"], promise["promised"], promise["kept"]) == ("paid", 1.5, True)
    assert promise["seen"] < 1.2 and found.champions[1]["paid"] > 3  # Exploring is left out.
    replace(new, target=Target("max_price", 0.9, 0.9, "cost")).save("strict.json")
    traffic(probewise.Live("strict.json", "log", explore=0), 5)
    assert "within noise" in cli("status", "log", "--store", "strict.json").stdout
    traffic(probewise.Live("strict.json", "log", explore=0), 100)
    assert "miss a target" in cli("status", "log", "--store", "strict.json").stdout


def test_a_store_adds_its_history_and_what_training_expected(cli):
    log = [{"near": 1 + 8 * (n % 3 == 0), "mid": 3, "far": 4} for n in range(60)]
    probewise.retrain(log, "store", probe_cost=1, give_up_cost=20, learner="weitzman")
    traffic(probewise.Live("store", "log", explore=0), 50)
    found = probewise.status("log", "store")
    promised = probewise.evaluate("store", log).mean
    assert found.promises[0]["promised"] == pytest.approx(promised, rel=0.1)
    assert found.promises[0]["seen"] == found.overall["total"]
    assert "promoted, version 1" in found.explain()


def test_a_cascade_is_set_beside_the_accuracy_and_the_price_of_its_cross_validation(tmp_path):
    live = probewise.Live(cascade(), tmp_path, explore=0)
    for n in range(8):
        live.label(ask(live, None, n % 4).scenario, correct=n > 0)
    promises = probewise.status(tmp_path, cascade()).promises
    found = {each["measure"]: (each["promised"], each["seen"]) for each in promises}
    assert found["accuracy"] == (1, 7 / 8)
    assert found["paid"] == (pytest.approx(2.25, rel=0.15), 2.25)  # The folds are a sample.


def test_a_cascade_needs_no_labels_and_uses_those_that_come(tmp_path):
    live = probewise.Live(cascade(), tmp_path, explore=0)
    made = [ask(live, f"q{n}", n % 4, "AB"[n == 1], time=MONDAY + n) for n in range(4)]
    found = probewise.status(tmp_path).overall
    assert (found["searches"], found["labelled"], found["accuracy"]) == (4, 0, None)
    assert found["chance"] == pytest.approx(np.mean([search.chance for search in made]))
    assert [box["chosen"] for box in found["boxes"].values()] == [3, 1]
    live.label("q0", correct={"small": False, "large": True})
    live.label("q1", "A")
    live.label("q2", correct=False)
    live.label("q2", correct=True)
    live.label("nobody", "A")
    ask(live, "q1")  # The label came before this namesake.
    found = probewise.status(tmp_path).overall
    assert (found["searches"], found["labelled"], found["accuracy"]) == (5, 3, 2 / 3)


def test_prices_are_not_added_to_costs_that_have_another_unit(tmp_path):
    by_target = replace(cascade(), hidden=replace(cascade().hidden, error_cost=None))
    ask(probewise.Live(by_target, tmp_path / "cascade"), None)
    plain = order(target=Target("max_price", 1.5, 0.9, "cost"))
    traffic(probewise.Live(plain, tmp_path / "plain"), 50)
    for name, shown in ("cascade", "Claimed chance"), ("plain", "Cost or reward"):
        found = probewise.status(tmp_path / name)
        assert found.overall["total"] is None and found.overall["cost"] is not None
        assert "total" not in found.explain().lower() and "Mean total" not in found.page()
        assert shown in found.page()


def test_exploring_shows_how_often_a_cascade_agrees_with_its_reference(tmp_path):
    hidden = replace(cascade().hidden, reference_box="large")
    policy = replace(cascade(), hidden=hidden, target=Target("min_success", 0.9, 0.9))
    for explore, said in (1, "AAAB" * 40), (0, "BB"):
        for each in said:
            ask(probewise.Live(policy, tmp_path, explore), None, said=each)
    found = probewise.status(tmp_path, policy)
    assert (found.overall["agreement"], found.overall["accuracy"]) == (0.75, None)
    assert [found.promises[0][key] for key in ("measure", "kept")] == ["agreement", False]
    assert "right" not in found.explain().lower()


@pytest.mark.parametrize(
    "file", sorted(SAMPLES.glob("**/live-*.jsonl")), ids=lambda f: f.parent.name
)
def test_the_log_of_any_release_is_read_whole(file):
    lines = [json.loads(line) for line in file.read_text().splitlines()]
    probes = [probe for line in lines for probe in line.get("probes", ())]
    found = probewise.status(file.parent)
    assert not found.warnings and found.explain() and found.page()
    assert found.searches == sum("policy" in line for line in lines) > 0
    assert sum(box["asked"] for box in found.overall["boxes"].values()) == len(probes)
    assert found.overall["served"] > 0.5


@pytest.mark.parametrize(
    ("trial", "resting"), [({"cost": None, "cut_at": 2}, ["near"]), ({"cost": 1}, [])]
)
def test_a_box_rests_until_it_answers_and_not_until_a_trial_is_cut_off(tmp_path, trial, resting):
    shared = {"probewise_log": 2, "policy": "p", "time": "2024-01-01T00:00:00+00:00"}
    lines = {"resting": ["near"]}, {"probes": [{"box": "near", **trial}]}
    (tmp_path / "live-1.jsonl").write_text("\n".join(json.dumps(shared | each) for each in lines))
    assert probewise.status(tmp_path).resting == resting


def test_packed_torn_foreign_and_newer_files(cli):
    traffic(probewise.Live(order(), "log"), 10)
    [file] = Path("log").glob("*.jsonl")
    whole = file.read_bytes()
    Path("log/live-old.jsonl.gz").write_bytes(gzip.compress(whole))
    Path("log/first.jsonl").write_text('{"scenario": 1, "box": "a", "cost": 2}\n')
    shutil.copy(SAMPLES / "samples-2/logs/collected/collected.jsonl", "log")
    file.write_bytes(whole[:-20])
    found = probewise.status("log")
    assert found.searches == 19 and f"{file}, line 10" in found.warnings[0]
    assert "no log of searches" in cli("status", "log/first.jsonl", code=2).stderr
    assert "does not exist" in cli("status", "nowhere", code=2).stderr
    assert ".html" in cli("status", "log", "--out", file, code=2).stderr
    file.write_bytes(b'{"probewise_log": 99, "time": []}\n')
    assert "Upgrade probewise" in cli("status", "log", code=2).stderr


def test_it_needs_no_numpy(tmp_path):
    traffic(probewise.Live(order(), tmp_path), 3)
    code = "import sys, probewise; probewise.status('.').page(); sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_the_page_works_offline_at_any_width_with_any_names(cli, tmp_path):
    boxes = (*ODD_NAMES, "items", *(f"box {number}" for number in range(30)))
    order(boxes, [1e-5] * len(boxes)).save("policy.json")
    traffic(probewise.Live("policy.json", "log", explore=0.1), 200)
    cli("status", "log", "--store", "policy.json", "--out", "page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert page.count('class="columns"') >= 5 and "e-05" not in page
    for found in measure_in_chromium([page], tmp_path):
        sections = "now promised-and-seen boxes over-time drift champions"
        assert found["sections"] == sections.split()
        assert (found["overflow"], found["injected"], found["links"]) == (0, 0, [])
        assert all(name in found["text"] for name in ODD_NAMES)
