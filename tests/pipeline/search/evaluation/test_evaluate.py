import json
import math
from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pytest

from probewise import DataWarning, InputError, evaluate
from probewise.features.clusters import Clusters
from probewise.features.intervals import mean_interval
from probewise.features.overlap import fingerprint
from probewise.pipeline.search.evaluation.assessment import assess
from tests.pipeline.search.evaluation.logs import (
    draw_costs,
    frame_of,
    search_of,
    ski_policy,
    table_of,
    threshold_policy,
    totals_of,
)

POLICY = threshold_policy()
OTHER = threshold_policy((3, 2, 1, 0), (-math.inf, 3, 3, 3))
COSTS = draw_costs(200)
pytestmark = pytest.mark.filterwarnings("error")


def ends(result):
    return result.mean, result.low, result.high


def flat(data, prefix=""):
    if not isinstance(data, dict):
        return {prefix: data}
    return {k: v for key in data for k, v in flat(data[key], f"{prefix}.{key}").items()}


def test_figures_equal_those_of_searching_step_by_step():
    rng = np.random.default_rng(1)
    weights, groups = rng.lognormal(size=200), rng.integers(40, size=200).astype(str)
    result = evaluate(POLICY, frame_of(COSTS, weight=weights, group=groups))
    searches = [search_of(POLICY, row) for row in COSTS]
    totals = np.array([search.total for search in searches])

    def mean(values):
        return pytest.approx(np.average(values, weights=weights))

    assert ends(result) == pytest.approx(
        astuple(mean_interval(totals, weights, Clusters.of(groups)))
    )
    assert result.paid == mean([search.paid for search in searches])
    assert result.cost == mean([search.cost for search in searches])
    assert result.probes == mean([len(search.probes) for search in searches])
    assert result.clairvoyant == mean(COSTS.min(axis=1) + 0.1)
    tail = np.quantile(totals, 0.95, weights=weights, method="inverted_cdf")
    assert result.quantiles["p95"] == pytest.approx(tail)
    assert (result.scenarios, result.unserved, result.coverage) == (200, 0, None)


def test_the_logs_prices_come_before_the_policys():
    result = evaluate(POLICY, frame_of(COSTS), probe_cost=2)
    assert result.paid == pytest.approx(2 * result.probes)


def test_searches_without_an_answer_stand_apart_unless_they_may_give_up():
    table = table_of([[0.5, 9, 9, 9], [np.inf] * 4, [0.3, 9, 9, 9], [np.inf] * 4])
    result = evaluate(POLICY, table)
    assert (result.mean, result.unserved, result.probes) == pytest.approx((0.5, 0.5, 1))
    result = evaluate(replace(POLICY, give_up_cost=5), table)
    assert (result.mean, result.unserved) == pytest.approx((2.95, 0))
    nothing = evaluate(POLICY, table.take(np.array([1, 3])))
    assert math.isnan(nothing.mean) and nothing.unserved == 1


def test_rewards_need_no_flag_and_keep_their_sign():
    rewarded = [replace(policy, maximize=True) for policy in (POLICY, OTHER)]
    gains = evaluate(rewarded[0], frame_of(-COSTS), against=rewarded[1])
    costs = evaluate(POLICY, frame_of(COSTS), against=OTHER)
    assert ends(gains) == pytest.approx((-costs.mean, -costs.high, -costs.low))
    assert gains.mean == pytest.approx(gains.cost - gains.paid)
    assert gains.quantiles["p99"] == -costs.quantiles["p99"]
    assert gains.clairvoyant == -costs.clairvoyant
    assert gains.saving == costs.saving


def test_the_saving_is_paired():
    costs = COSTS + np.random.default_rng(0).lognormal(4, size=(200, 1))
    first, every = (threshold_policy(levels=[level] * 4) for level in (math.inf, -math.inf))
    result = evaluate(every, table_of(costs), against=first)
    paired = mean_interval(totals_of(first, costs) - totals_of(every, costs))
    assert ends(result.saving) == pytest.approx(astuple(paired))
    assert result.saving.low > 0 and result.high > result.against.mean


@pytest.mark.parametrize("partial", [False, True])
def test_parts_give_the_figures_of_the_whole(partial):
    rng = np.random.default_rng(2)
    costs = draw_costs(300, failures=0.3)
    table = table_of(
        np.where((rng.random(costs.shape) < 0.1) & partial, np.nan, costs),
        prices=rng.random(costs.shape),
        weights=rng.lognormal(size=300),
        groups=rng.integers(30, size=300).astype(str),
        context=pd.DataFrame({"size": rng.random(300)}),
    )
    parts = [table.take(rows) for rows in np.split(np.arange(300), [1, 120])]
    policies = {"ours": POLICY, "theirs": OTHER if partial else ski_policy()}
    whole, split = (assess(policies, log, by="size") for log in (table, parts))
    keys = (".coverage", ".optimistic", ".pessimistic") if partial else ("",)  # Guesses differ.
    for one, other in [(whole, split), *zip(whole.by.values(), split.by.values(), strict=True)]:
        for name in policies:
            expected, found = (flat(each.evaluations[name].to_data()) for each in (one, other))
            wanted = [key for key in expected if key.startswith(keys)]
            assert [found[key] for key in wanted] == pytest.approx([expected[k] for k in wanted])


@pytest.mark.parametrize("place", ["group", "log", "long log", "context"])
def test_by_gives_what_each_subset_would(place):
    labels = np.array(["x", "007", "y"])[np.arange(200) % 3]
    name = "group" if place == "group" else "region"
    log, context = frame_of(COSTS, **{name: labels}), None
    if place == "context":
        log, context = log.drop(columns=name), log[["scenario", name]]
    if place == "long log":
        log = log.melt(["scenario", name], var_name="box", value_name="cost")
    result = evaluate(POLICY, log, context, by=name, against=OTHER)
    assert list(result.by) == ["007", "x", "y"]
    for label, part in result.by.items():
        alone = evaluate(POLICY, table_of(COSTS[labels == label]), against=OTHER)
        assert (*ends(part), *ends(part.saving)) == pytest.approx(ends(alone) + ends(alone.saving))


def test_by_cuts_many_numbers_into_ranges_and_lists_few():
    sizes = np.append(np.arange(1.0, 101), [np.nan] * 100)
    table = table_of(COSTS, context=pd.DataFrame({"size": sizes, "hour": np.arange(200.0) % 12}))
    counts = {name: part.scenarios for name, part in evaluate(POLICY, table, by="size").by.items()}
    assert list(counts.items()) == [
        ("up to 20", 20),
        ("over 20 to 40", 20),
        ("over 40 to 60", 20),
        ("over 60 to 80", 20),
        ("over 80", 20),
        ("(blank)", 100),
    ]
    assert list(evaluate(POLICY, table, by="hour").by) == [str(hour) for hour in range(12)]


def test_by_shows_times_as_dates():
    log = frame_of(COSTS, day=["2024-03-01", "2024-03-02"] * 100)
    assert list(evaluate(POLICY, log, by="day", time_column="day").by) == sorted(set(log["day"]))


def test_by_refuses_a_misspelt_column_and_an_id():
    table = table_of(COSTS, context=pd.DataFrame({"region": ["x"] * 200}))
    with pytest.raises(InputError, match="Did you mean 'region'"):
        evaluate(POLICY, table, by="regoin")
    with pytest.raises(InputError, match="probably an ID"):
        evaluate(POLICY, table_of(draw_costs(10_001)), by="scenario")


def test_training_data_draws_a_warning():
    policy = replace(POLICY, training={"fingerprint": fingerprint(table_of(COSTS))})
    with pytest.warns(DataWarning, match="overlaps the training data of the other .* about 50 of"):
        evaluate(OTHER, frame_of(COSTS)[:50], against=policy)
    assert evaluate(policy, frame_of(draw_costs(200, seed=1))).warnings == ()


def test_boxes_that_only_one_side_has_are_named():
    with pytest.warns(DataWarning) as caught:
        result = evaluate(POLICY, table_of(COSTS, boxes=("a", "b", "c", "new")))
    assert [str(warning.message) for warning in caught] == list(result.warnings)
    assert "lacks 1 box of the policy: d." in result.warnings[0]
    assert "never probes: new." in result.warnings[1]
    failed = np.where(np.arange(4) == 3, np.inf, COSTS)
    assert result.mean == pytest.approx(totals_of(POLICY, failed).mean())


def test_a_comparison_on_unequal_terms_draws_a_warning():
    with pytest.warns(DataWarning, match="their give-up cost and their prices"):
        evaluate(POLICY, table_of(COSTS), against=ski_policy(give_up_cost=5))
    assert not evaluate(POLICY, frame_of(COSTS), against=ski_policy(), probe_cost=1).warnings


def test_the_readers_warning_is_issued_once():
    log = frame_of(COSTS)
    log.loc[0, "a"] = np.nan
    with pytest.warns(DataWarning) as caught:
        result = evaluate(POLICY, log, against=OTHER, by="scenario")
    assert len(caught) == len(result.warnings) == 1


def test_out_gives_each_probe_and_marks_the_choice(tmp_path):
    policy = replace(POLICY, give_up_cost=4)
    costs = [[np.inf, 0.9, 0.2, 5], [np.inf, 7, np.inf, 6]]
    evaluate(policy, table_of(costs), out=tmp_path / "searches.parquet")
    rows = pd.read_parquet(tmp_path / "searches.parquet")
    assert rows["step"].tolist() == [1, 2, 1, 2, 3, 4]
    assert "".join(rows["box"]) == "ababcd"
    assert rows["outcome"].tolist() == ["failed", "answered"] * 3
    assert rows["chosen"].tolist() == [False, True, False, False, False, False]
    assert rows["total"].tolist() == pytest.approx([1.1] * 2 + [4.4] * 4)


def test_out_lists_a_search_that_makes_no_probe(tmp_path):
    policy = threshold_policy(levels=[9] * 4, give_up_cost=2)
    evaluate(policy, table_of(COSTS[:2]), out=tmp_path / "searches.csv")
    rows = pd.read_csv(tmp_path / "searches.csv")
    assert rows[["step", "total"]].to_numpy().tolist() == [[0, 2], [0, 2]]
    assert rows["box"].isna().all()


@pytest.fixture
def files(cli):
    POLICY.save("policy.json")
    OTHER.save("other.json")
    frame_of(COSTS, group=["[b]x", "y"] * 100).to_csv("log.csv", index=False)
    frame_of(COSTS).to_csv("plain.csv", index=False)


def test_the_command_prints_the_figures_as_json(cli, files):
    printed = cli("evaluate", "policy.json", "plain.csv", "--against", "other.json", "--json")
    expected = evaluate("policy.json", table_of(COSTS), against="other.json").to_data()
    assert flat(json.loads(printed.stdout)) == pytest.approx(flat(expected))
    assert {"mean", "low", "high", "against", "saving"} <= expected.keys()


def test_the_command_prints_a_verdict_and_a_breakdown(cli, files):
    flags = "--against", "other.json", "--by", "group"
    text = cli("evaluate", "policy.json", "log.csv", *flags).stdout
    assert f"{totals_of(POLICY, COSTS).mean():.4g}" in text
    assert "[b]x" in text
    text = cli("evaluate", "other.json", "plain.csv", "--against", "policy.json").stdout
    assert "The other is better" in text


def test_a_give_up_cost_replaces_that_of_both_policies(cli):
    threshold_policy(give_up_cost=100.0).save("policy.json")
    OTHER.save("other.json")
    frame_of([[0.5] * 4, [math.inf] * 4]).to_csv("log.csv", index=False)
    flags = "--against", "other.json", "--give-up-cost", 9, "--json"
    result = json.loads(cli("evaluate", "policy.json", "log.csv", *flags).stdout)
    assert result["mean"] == result["against"]["mean"] == pytest.approx((0.6 + 9.4) / 2)
    assert "warnings" not in result


def test_searches_without_an_answer_print_no_nan(cli):
    POLICY.save("policy.json")
    frame_of([[math.inf] * 4] * 2).to_csv("log.csv", index=False)
    flags = "--against", "policy.json", "--by", "scenario"
    text = cli("evaluate", "policy.json", "log.csv", *flags).stdout
    assert "100.00%" in text
    assert "nan" not in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["none.json", "log.csv"], "none.json"),
        (["policy.json", "none.csv"], "none.csv"),
        (["policy.json", "log.csv", "--maximize"], "learned on costs"),
        (["policy.json", "log.csv", "--confidence", "95"], "between 0 and 1"),
        (["policy.json", "log.csv", "--cost-range", "3", "1"], "the lower first"),
        (["policy.json", "log.csv", "--out", "log.csv"], "would be overwritten"),
        (["policy.json", "log.csv", "--give-up-cost", "nan"], "a finite number"),
        (["policy.json", "foreign.csv"], "no box in common"),
    ],
)
def test_bad_input_gets_one_message(cli, files, arguments, message):
    frame_of(COSTS, boxes=tuple("wxyz")).to_csv("foreign.csv", index=False)
    assert message in cli("evaluate", *arguments, code=2).stderr
