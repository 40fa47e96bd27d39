import json
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise import DataWarning, InputError
from probewise.pipeline.search.retraining import rivals
from probewise.pipeline.search.retraining.store import Store
from tests.pipeline.search.retraining.logs import FLAGS, first_probe, joined, log, retrain


@pytest.fixture
def learned_from(monkeypatch):
    """The table from which the latest policy was learned."""
    tables, learn = [], rivals.learn_policy
    monkeypatch.setattr(
        rivals, "learn_policy", lambda t, s, **more: tables.append(t) or learn(t, s, **more)
    )
    return lambda: tables[-1]


def test_the_first_run_promotes_and_a_repeat_learns_nothing(tmp_path, monkeypatch):
    assert retrain(log("a"), tmp_path).decision == "promoted"
    monkeypatch.delattr(rivals, "learn_policy")
    shuffled = log("a").sample(frac=1, random_state=0).iloc[:, ::-1]
    assert retrain(shuffled, tmp_path).decision == "unchanged"
    assert len(Store(tmp_path).entries()) == 1
    assert first_probe(tmp_path) == "a"


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("form", ["grown", "slid", "new names", "same names"])
def test_a_shift_is_followed_at_once(tmp_path, form, timed):
    old = log("a", count=400, timed=timed)
    new = log("b", 0 if form == "same names" else 400, timed=timed)
    retrain(old, tmp_path)
    data = {"grown": joined(old, new), "slid": joined(old[200:], new)}.get(form, new)
    result = retrain(data, tmp_path)
    assert (result.decision, first_probe(tmp_path)) == ("promoted", "b")
    assert (result.data["new"], result.data["tested_on"]) == (60, 30)
    assert result.comparison["low"] > 0
    assert {shift["box"] for shift in result.drift["shifts"]} == {"a", "b"}


@pytest.mark.parametrize("learner", ["fixed-set", "correlated-weitzman", "weitzman", "auto"])
def test_a_shift_is_followed_however_dear_it_is_to_give_up(tmp_path, learner):
    options = {"learner": learner, "give_up_cost": 1e6}
    retrain(log("a"), tmp_path, **options)
    result = retrain(joined(log("a"), log("b", 60)), tmp_path, **options)
    assert (result.decision, first_probe(tmp_path)) == ("promoted", "b")
    only_a_answers = pd.DataFrame({"a": [5.0], "b": [np.inf], "c": [np.inf]})
    found = probewise.evaluate(tmp_path / "champion.json", only_a_answers)
    assert (found.cost, found.gave_up) == (5, 0)


@pytest.mark.parametrize("timed", [True, False])
def test_a_long_quiet_spell_does_not_hide_a_shift(tmp_path, timed):
    logs = [log("a", 200 * day, 200, timed=timed) for day in range(4)]
    decisions = [retrain(joined(*logs[: day + 1]), tmp_path).decision for day in range(4)]
    assert decisions == ["promoted", "kept", "kept", "kept"]
    logs.append(log("b", 800, timed=timed))
    assert retrain(joined(*logs), tmp_path).decision == "promoted"
    logs.append(log("b", 860, timed=timed))
    settled = retrain(joined(*logs), tmp_path)
    assert (settled.decision, settled.drift["detected"]) == ("kept", False)


def test_the_test_is_the_newest_scenarios_and_the_challenger_never_sees_them(
    tmp_path, learned_from
):
    retrain(log("a"), tmp_path)
    result = retrain(joined(log("a"), log("a", 60, 100)), tmp_path)
    assert sorted(learned_from().times) == list(range(110))
    assert result.data["tested_on"] == 50


def test_a_new_group_falls_on_one_side(tmp_path, learned_from):
    data = joined(log("a"), log("a", 60, 100)).assign(group=lambda frame: frame.scenario // 10)
    retrain(data[:60].drop(columns="time"), tmp_path)
    retrain(data.drop(columns="time"), tmp_path)
    assert pd.Series(learned_from().groups).value_counts().tolist() == [10] * 11


def test_a_trickle_of_scenarios_adds_up_to_a_test(tmp_path):
    data = joined(log("a"), log("b", 60, 24))
    results = [retrain(data[:size], tmp_path) for size in (60, 68, 76, 84)]
    assert [result.data["tested_on"] for result in results] == [0, 0, 0, 12]
    assert "16 scenarios have come in" in results[2].reason


def slightly_better(day):
    """Box b is cheaper than a by 0.2 on average, in a pattern that one day cannot confirm."""
    frame = log("a", 40 * day, 40)
    return frame.assign(a=5.0, b=4.8 + np.tile([1, -1], 20) + frame.a / 1e6, c=50)


def test_evidence_adds_up_though_each_log_replaces_the_last(tmp_path):
    retrain(log("a"), tmp_path)
    results = [retrain(slightly_better(n), tmp_path, learner="best-single") for n in range(2, 7)]
    assert [result.decision for result in results] == ["kept"] * 4 + ["promoted"]
    assert [result.data["tested_on"] for result in results] == [20, 60, 100, 140, 180]
    assert results[-1].comparison["confidence"] == pytest.approx(1 - 0.05 / 5)
    assert Store(tmp_path).policy(6) == Store(tmp_path).policy(2)


def test_a_standing_challenger_is_tested_on_all_that_it_has_not_learned_from(tmp_path):
    retrain(log("a"), tmp_path)
    days = [slightly_better(day) for day in range(2, 5)]
    results = [retrain(joined(*days[:n]), tmp_path, learner="best-single") for n in (1, 2, 3)]
    counts = [(result.data["trained_on"], result.data["tested_on"]) for result in results]
    assert counts == [(20, 20), (20, 60), (20, 100)]
    other = retrain(joined(*days), tmp_path, learner="best-single", seed=1)
    assert other.data["tested_on"] == 60


def test_a_standing_challenger_falls_with_a_change_or_a_damaged_file(tmp_path):
    def tested_on(store, day):
        return retrain(day, tmp_path / store, learner="best-single").data["tested_on"]

    for store in "changed", "damaged":
        retrain(log("a"), tmp_path / store)
        tested_on(store, slightly_better(2))
    Store(tmp_path / "damaged").file(2, "policy.json").write_text("{")
    assert tested_on("damaged", slightly_better(3)) == 20
    assert tested_on("changed", slightly_better(3).assign(c=90)) == 20


def test_each_further_challenger_must_be_surer_of_its_target(tmp_path, monkeypatch):
    asked, learn = [], rivals.learn_policy
    monkeypatch.setattr(
        rivals,
        "learn_policy",
        lambda t, s, **more: asked.append(1 - s.target_confidence) or learn(t, s, **more),
    )
    for day in range(4):
        retrain(log("a", 100 * day, 100), tmp_path, max_cost=9, learner="weitzman")
    assert asked == pytest.approx([0.1, 0.1 / 2, 0.1 / 6, 0.1 / 12])
    assert Store(tmp_path).policy(4).target.confidence == 0.9


@pytest.mark.parametrize("option", [{}, {"window": "900s"}, {"half_life": "300s"}])
@pytest.mark.parametrize("stray", [-1e9, 5, 2000, 1e12])
@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
def test_a_stray_time_decides_nothing(tmp_path, option, stray):
    old, new = log("a", count=400), log("b", 400)
    retrain(old, tmp_path, **option)
    new["time"] = new.time.where(new.index != 7, stray)
    result = retrain(joined(old, new), tmp_path, **option)
    assert (result.decision, first_probe(tmp_path)) == ("promoted", "b")
    assert result.data["tested_on"] in (29, 30, 31)


def priced(frame, prices):
    long = frame.melt(["scenario", "time"], var_name="box", value_name="cost")
    return long.assign(probe_cost=long.scenario.map(prices).where(long.box == "b").fillna(0.5))


@pytest.mark.parametrize("scenarios", [[3], [70], [115], [70, 115]])
def test_an_absurd_price_decides_nothing(tmp_path, scenarios):
    data = priced(joined(log("a"), log("b", 60)), dict.fromkeys(scenarios, 1e9))
    data.loc[(data.box == "b") & (data.scenario % 9 == 0), "probe_cost"] = np.nan
    probewise.learn(log("a"), 0.5, learner="fixed-set").save(tmp_path / "champion.json")
    with pytest.warns(DataWarning) as told:
        result = retrain(data, tmp_path, probe_cost=None)
    assert any("leaves out as a slip" in str(each.message) for each in told)
    assert (result.decision, first_probe(tmp_path)) == ("promoted", "b")
    assert probewise.load(result.path).prices == pytest.approx([0.5] * 3)


@pytest.mark.parametrize(("scenarios", "give_up"), [([3, 9], None), ([3], 5000)])
def test_a_rare_time_out_is_no_slip(tmp_path, scenarios, give_up):
    data = priced(log("b"), dict.fromkeys(scenarios, 600))
    assert retrain(data, tmp_path, probe_cost=None, give_up_cost=give_up).data["trained_on"] == 60


def test_outages_that_last_are_no_drift(tmp_path):
    data = log("a", count=900)
    data.loc[data.index % 150 >= 100, "a"] = np.inf
    retrain(data[:600], tmp_path, give_up_cost=50)
    assert not retrain(data[:700], tmp_path, give_up_cost=50).drift["detected"]
    assert not retrain(data[:750], tmp_path, give_up_cost=50).drift["detected"]


def test_a_single_new_group_is_too_few(tmp_path):
    retrain(log("a").assign(group="x"), tmp_path)
    assert "3 groups" in retrain(log("b", 60).assign(group="y"), tmp_path).reason


def test_min_gain_and_confidence_reach_the_gate(tmp_path):
    retrain(log("a"), tmp_path)
    assert retrain(log("b", 60), tmp_path, min_gain=6).decision == "kept"
    result = retrain(log("b", 60), tmp_path, min_gain="5%", confidence=0.9)
    assert (result.decision, result.comparison["confidence"]) == ("promoted", 0.9)


def test_the_champions_own_scenarios_show_what_a_challenger_can_lose(tmp_path):
    stormy = log("a", count=600)
    stormy.loc[::100, "a"] = 400
    retrain(stormy, tmp_path, learner="correlated-weitzman")
    result = retrain(log("a", 600), tmp_path, learner="probe-all")
    assert result.comparison["worst_loss"] > 0


def test_a_policy_for_two_boxes_is_retrained_only_for_two(tmp_path):
    old, new = log("a", boxes="abcd"), log("c", 60, boxes="abcd")
    retrain(old.assign(b=old.b - 5), tmp_path, k=2, give_up_cost=20)
    new = new.assign(d=new.d - 5)
    with pytest.raises(InputError, match="another setting of k"):
        retrain(new, tmp_path, give_up_cost=20)
    result = retrain(new, tmp_path, k=2, give_up_cost=20)
    assert (result.decision, result.comparison["gain"]) == ("promoted", pytest.approx(10, abs=1))


def test_rewards_keep_their_sign(tmp_path):
    def rewards(frame):
        return frame.assign(**{box: 10 - frame[box] for box in "abc"})

    retrain(rewards(log("a")), tmp_path, maximize=True)
    result = retrain(rewards(log("b", 60)), tmp_path, maximize=True)
    assert (result.decision, first_probe(tmp_path)) == ("promoted", "b")
    assert result.comparison["challenger"] > result.comparison["champion"] > 0
    with pytest.raises(InputError, match=r"maximize.*--force"):
        retrain(log("c", 120), tmp_path)


@pytest.mark.parametrize("window", [50, "50", "50d", "1200h", timedelta(days=50)])
def test_the_window_keeps_only_the_newest(tmp_path, window):
    data = joined(log("a", count=300), log("b", 300, 50))
    data["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(data.time, "D")
    assert retrain(data, tmp_path, window=window).data["trained_on"] == 50


def test_weights_halve_with_each_half_life(tmp_path, learned_from):
    retrain(log("a", count=200), tmp_path, half_life=10)
    weights = dict(zip(learned_from().times, learned_from().weights, strict=True))
    assert (weights[199], weights[189], weights[169], min(weights)) == (1, 0.5, 0.125, 99)


def test_without_a_time_the_window_goes_by_arrival(tmp_path):
    old, new = log("a", timed=False), log("b", 60, timed=False)
    with pytest.raises(InputError, match="--window is a time, but the log has none"):
        retrain(old, tmp_path, window="30d")
    with pytest.warns(DataWarning, match="--window has no effect"):
        retrain(old, tmp_path, window=50)
    assert retrain(joined(old, new), tmp_path, window=50, force=True).data["trained_on"] == 60


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
@pytest.mark.parametrize("grown", [True, False])
def test_boxes_that_appear_and_vanish_are_named(tmp_path, grown):
    retrain(log("a"), tmp_path)
    new = log("d", 60, boxes="bcd")
    result = retrain(joined(log("a"), new) if grown else new, tmp_path)
    assert (result.decision, first_probe(tmp_path), result.data["new"]) == ("promoted", "d", 60)
    assert (result.drift["appeared"], result.drift["vanished"]) == (("d",), ("a",))


def test_a_champion_that_stays_without_a_box_is_warned_of(tmp_path):
    retrain(log("a"), tmp_path)
    with pytest.warns(DataWarning, match="gone or no longer answer: 'a'"):
        assert retrain(log("a")[:15].drop(columns="a"), tmp_path).decision == "kept"


def test_without_a_give_up_cost_finding_a_box_outranks_its_price(tmp_path):
    retrain(log("a"), tmp_path)
    new = log("a", 60, boxes="abcd")
    new.loc[::3, ["a", "b", "c"]] = np.inf
    new.loc[::10, ["a", "b", "c", "d"]] = np.inf
    result = retrain(new, tmp_path)
    assert (result.decision, result.comparison["served_gain"]) == ("promoted", pytest.approx(0.3))


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
def test_a_partial_log_promotes_only_on_what_it_shows(tmp_path):
    retrain(log("a"), tmp_path, missing="unobserved")
    new = log("b", 60)
    new.loc[30::2, "c"] = np.nan
    hidden = new.assign(b=new.b.where(new.index < 30), a=new.a.where(new.index < 30), c=5.0)
    assert retrain(hidden, tmp_path, missing="unobserved").decision == "kept"
    assert retrain(new, tmp_path, missing="unobserved").decision == "promoted"


def test_force_promotes_what_a_test_did_not(tmp_path):
    retrain(log("a"), tmp_path)
    dear = {"probe_cost": {"a": 50, "b": 1, "c": 2}, "min_gain": 100}
    result = retrain(log("a"), tmp_path, **dear)
    assert (result.decision, result.drift["shifts"][0]["quantity"]) == ("kept", "price")
    assert retrain(log("a"), tmp_path, force=True, **dear).decision == "promoted"
    assert first_probe(tmp_path) == "b"
    assert retrain(log("a"), tmp_path, force=True, **dear).decision == "unchanged"


def test_a_log_with_only_new_boxes_needs_force(tmp_path):
    retrain(log("a"), tmp_path)
    renamed = log("x", 60, boxes="xyz")
    with pytest.raises(InputError, match=r"no box in common.*--force"):
        retrain(renamed, tmp_path)
    assert first_probe(tmp_path) == "a"
    retrain(renamed, tmp_path, force=True)
    assert first_probe(tmp_path) == "x"


def test_a_new_give_up_cost_is_warned_of(tmp_path):
    retrain(log("a"), tmp_path, give_up_cost=100)
    with pytest.warns(DataWarning, match="give-up cost is 100, and this run's is 3"):
        assert retrain(log("a"), tmp_path, give_up_cost=3).decision == "kept"


@pytest.mark.parametrize(
    "option",
    [
        {"confidence": 95},
        {"confidence": float("nan")},
        {"min_gain": -1},
        {"min_gain": "lots"},
        {"window": 0},
        {"half_life": "3 moons"},
        {"wait": -1},
        {"model_name": "a/b"},
    ],
)
def test_a_bad_option_is_refused_before_the_store_is_made(tmp_path, option):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        retrain(log("a"), tmp_path / "store", **option)
    assert not list(tmp_path.iterdir())


def test_the_commands_promote_list_and_roll_back(cli, tmp_path):
    def run(best, start):
        log(best, start).to_csv("log.csv", index=False)
        printed = cli("retrain", "log.csv", "--store", "s", *FLAGS, "--no-tracking", "--json")
        return json.loads(printed.stdout)["decision"]

    assert [run("a", 0), run("b", 60), run("c", 120)] == ["promoted"] * 3
    for box in "ba":
        cli("rollback", "--store", "s", "--no-tracking", "--reason", "Too [bold]slow.")
        assert first_probe(tmp_path / "s") == box
    assert "first champion" in cli("rollback", "s", "--no-tracking", code=2).stderr
    assert "no version 9" in cli("rollback", "s", "--to", 9, "--no-tracking", code=2).stderr
    assert (run("c", 120), first_probe(tmp_path / "s")) == ("unchanged", "a")
    assert "Too [bold]slow." in cli("history", "s").stdout
    history = json.loads(cli("history", "--store", "s", "--json").stdout)
    assert [entry["champion"] for entry in history["versions"]] == [1, 2, 3, 2, 1]
    assert "Champion: version 3" in cli("rollback", "s", "--to", 3, "--no-tracking").stdout
    assert "holds no versions" in cli("history", "nowhere", code=2).stderr
    assert {path.name for path in tmp_path.iterdir()} == {"log.csv", "s"}


def test_a_rollback_stands_until_newer_scenarios_speak_against_it(cli, tmp_path):
    data = joined(log("a"), log("b", 60, 100))
    retrain(data[:60], tmp_path)
    retrain(data[:120], tmp_path)
    cli("rollback", tmp_path, "--no-tracking")
    assert retrain(data[:125], tmp_path).decision == "kept"
    assert retrain(data, tmp_path).decision == "promoted"


def test_a_policy_put_in_place_by_hand_is_adopted_and_challenged(tmp_path):
    probewise.learn(log("b"), 0.5, learner="fixed-set").save(tmp_path / "champion.json")
    with pytest.warns(DataWarning, match="now version 1"):
        result = retrain(log("c", 60, boxes="abcd"), tmp_path)
    assert (result.decision, result.version, result.drift["appeared"]) == ("promoted", 2, ("d",))
    assert Store(tmp_path).policy(1).order[0] == "b"


def test_a_repeat_in_the_shell_loads_neither_the_learners_nor_mlflow(tmp_path):
    log("a").to_csv(tmp_path / "log.csv", index=False)
    retrain(tmp_path / "log.csv", tmp_path, give_up_cost=9)
    script = (
        "import sys; from probewise.pipeline.cli import main; main(standalone_mode=False); "
        "print({'mlflow', 'numba', 'scipy.stats', 'sklearn'} & set(sys.modules))"
    )
    arguments = ["retrain", "log.csv", "--store", ".", *FLAGS, "--give-up-cost=9", "--no-tracking"]
    command = [sys.executable, "-c", script, *arguments]
    words = subprocess.check_output(command, cwd=tmp_path, text=True).split()
    assert (words[0], words[-1]) == ("Unchanged.", "set()")
