"""The rules for blanks, repeats, prices, direction and context."""

import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import probewise
from probewise.datasets.logs.reading import read_log, require_prices
from probewise.datasets.options import ReadOptions
from probewise.policies.common.errors import DataWarning, InputError
from tests.datasets.helpers import INF, NAN, assert_same, random_log, read, saved, warned


def long(*rows, columns="scenario box cost probe_cost"):
    return pd.DataFrame(rows, columns=columns.split()[: len(rows[0])])


GAPS = long((1, "a", 1, 2), (1, "b", 5, 1), (2, "a", NAN, NAN), (2, "b", 6, NAN), (3, "a", 3, 4))
PAIR = long((1, "a", 1), (1, "b", 2), (2, "a", 3), (2, "b", 4))


@pytest.mark.parametrize("seed", range(5))
def test_the_grid_holds_what_a_plain_loop_finds(seed):
    frame = random_log(seed)
    table = read(frame.sample(frac=1, random_state=seed))
    logged = {(str(row.scenario), row.box): row for row in frame.itertuples()}
    for column, box in enumerate(table.boxes):
        priced = frame[(frame["box"] == box) & frame["probe_cost"].notna()]
        mean = np.average(priced["probe_cost"], weights=priced["weight"])
        for position, scenario in enumerate(table.scenarios):
            row = logged.get((scenario, box))
            assert table.costs[position, column] == (row.cost if row else INF)
            price = row.probe_cost if row and row.probe_cost >= 0 else pytest.approx(mean)
            assert table.prices[position, column] == price
            if row:
                assert table.weights[position] == row.weight
                assert table.groups[position] == row.group
                assert table.times[position] == row.time.timestamp()


def test_a_blank_is_a_failure_at_the_mean_price_with_a_counted_warning():
    with pytest.warns(DataWarning) as issued:
        table = read_log(GAPS)
    assert table.costs.tolist() == [[1, 5], [INF, 6], [3, INF]]
    assert table.prices.tolist() == [[2, 1], [3, 1], [4, 1]]
    assert table.blank_prices.tolist() == [[0, 0], [1, 1], [0, 1]]
    assert read(GAPS, probe_cost={"b": 1}).blank_prices.tolist() == [[0, 0], [1, 0], [0, 0]]
    assert read(GAPS, probe_cost=1).blank_prices is read(GAPS[:2]).blank_prices is None
    assert [str(warning.message) for warning in issued] == list(table.warnings)
    assert warned(table, "2 of 6 costs")
    assert warned(table, "price is blank for 1 probe")


def test_the_other_meanings_of_a_blank():
    assert_array_equal(read(GAPS, missing="unobserved").costs, [[1, 5], [NAN, 6], [3, NAN]])
    dropped = read(GAPS, missing="drop")
    assert dropped.costs.tolist() == [[1, 5]]
    assert warned(dropped, "left out 2 scenarios")
    with pytest.raises(InputError, match="leaves none"):
        read(GAPS[2:], missing="drop")


def test_a_log_of_chances_is_partial_unless_the_user_says_otherwise():
    rows = long(
        ("x", "a", 1, None, 1, True, 0.1),
        ("x", "b", INF, None, 0.1, True, 0.1),
        ("y", "a", 2, None, 1, False, 0.1),
        columns="scenario box cost probe_cost chance explored explore_rate",
    )
    table = read(rows.to_dict("records"))
    assert_array_equal(table.costs, [[1, INF], [2, NAN]])
    assert_array_equal(table.chances, [[1, 0.1], [1, NAN]])
    assert table.explored.tolist() == [0.1, 0]
    assert table.prices is None
    assert read(rows, missing="unavailable").costs[1, 1] == INF


def test_rewards_are_negated_and_failures_stay_failures():
    table = read(
        pd.DataFrame({"scenario": [1], "a": 2.0, "b": INF, "c": -INF, "d": NAN}), maximize=True
    )
    assert table.costs.tolist() == [[-2, INF, INF, INF]]


@pytest.mark.parametrize("frame", [GAPS[:4].astype({"cost": float}), pd.DataFrame([[1.0, NAN]])])
def test_the_users_frame_is_left_as_it_was(frame):
    before = frame.copy()
    read(frame, maximize=True)
    pd.testing.assert_frame_equal(frame, before)


REPEATS = long((1, "a", 4, 1), (1, "a", 1, 2), (1, "a", 7, 6), (1, "a", 1, 2), (1, "a", NAN, NAN))


@pytest.mark.parametrize(
    ("rule", "cost", "price"),
    [("mean", 3.25, 2.75), ("min", 1, 2), ("max", 7, 6), ("first", 4, 1), ("last", 1, 2)],
)
def test_repeats_are_settled_row_by_row(rule, cost, price):
    wide = REPEATS.drop(columns="box").rename(columns={"cost": "a"})
    for frame in (REPEATS, wide):
        table = read(frame, repeats=rule)
        assert (table.costs.item(), table.prices.item()) == (cost, price)
        assert warned(table, "disagree in 1 cell")
        assert read(frame, repeats=rule, maximize=True).costs.item() == -cost


def test_copies_count_once_and_disagreement_is_an_error(tmp_path):
    doubled = read(pd.concat([GAPS, GAPS]))
    assert_same(doubled, read(GAPS))
    assert warned(doubled, "5 repeated rows")
    with pytest.raises(InputError, match=r"line 4 disagrees with .*line 2 .*'s'.*'a'.*--repeats"):
        read(saved(tmp_path, "scenario,box,cost\ns,a,1\ns,b,1\ns,a,2\n"))


def test_two_runs_with_one_result_both_count_in_a_mean():
    runs = long((1, "a", 1), (1, "a", 1), (1, "a", 4))
    assert read(runs, repeats="mean").costs.item() == 2
    assert read(runs.assign(seed=[1, 2, 3]), repeats="mean").costs.item() == 2


@pytest.mark.parametrize(
    ("verdicts", "value"),
    [([1, 0, None], "1"), ([True, False, None], "true"), (["PASS", "x", "?"], "pass")],
)
def test_a_pass_or_fail_log(verdicts, value):
    frame = pd.DataFrame(
        {"scenario": 1, "box": list("abc"), "verdict": verdicts, "time": [3, 4, 5]}
    )
    options = {"success_column": "Verdict", "probe_cost_column": "time", "missing": "unobserved"}
    table = read(frame, success_value=value, **options)
    assert_array_equal(table.costs, [[0, INF, NAN]])
    assert table.times is None
    assert warned(table, "1 of 2 probes")
    assert_array_equal(
        read(frame, success_value=value, cost_column="time", **options).costs, [[3, INF, NAN]]
    )
    for wrong in ("passed", None):
        with pytest.raises(InputError, match="--success-value"):
            read(frame, success_value=wrong, **options)


def test_every_way_to_give_prices(tmp_path):
    listed = saved(tmp_path, "Probe Cost;Box\n0,5;b\n0;a\n9;other\n")
    for given in (
        {"a": 0, "b": 0.5},
        pd.Series({"b": 0.5, "a": 0}),
        listed,
        pd.DataFrame({"a": [0], "b": 0.5}),
    ):
        prices = read(PAIR, probe_cost=given).prices
        assert prices.tolist() == [[0, 0.5]] * 2
        assert prices.strides[0] == 0
    assert read(PAIR.assign(probe_cost=2)).prices.strides[0] == 0
    replaced = read(GAPS, probe_costs={"b": 7})
    assert replaced.prices.tolist() == [[2, 7], [3, 7], [4, 7]]
    assert warned(replaced, "takes the place")
    with pytest.raises(InputError, match="--probe-cost"):
        require_prices(read(PAIR))


def test_prices_are_scaled_and_boxes_left_out():
    table = read(GAPS, probe_cost_scale=0.5, ignore_boxes=["b", "aa"])
    assert (table.boxes, table.prices.tolist()) == (("a",), [[1], [1.5], [2]])
    assert warned(table, "1 of 3 costs")
    assert warned(table, "no such box")
    assert read(PAIR, probe_cost=4, probe_cost_scale=0.5).prices.tolist() == [[2, 2]] * 2


def test_wide_prices_are_matched_by_name_or_else_by_position(tmp_path):
    prices = saved(tmp_path, ",b,a\n2,5,\n1,6,7\n9,1,9\n")
    assert read(PAIR, probe_costs=prices).prices.tolist() == [[7, 6], [8, 5]]
    assert read(PAIR, probe_costs=prices).blank_prices.tolist() == [[0, 0], [1, 0]]
    costs, prices = (
        saved(tmp_path, "9.5,1\n2.5,3\n", "c.txt"),
        saved(tmp_path, "1.5,2\n3,4\n", "p.txt"),
    )
    table = read(costs, probe_costs=prices)
    assert (table.costs.tolist(), table.prices.tolist()) == (
        [[2.5, 3], [9.5, 1]],
        [[3, 4], [1.5, 2]],
    )


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (PAIR.assign(probe_cost=[1, -1, 1, 1]), {}, r"row 2.*'probe_cost'.*negative, got '-1'"),
        (PAIR.assign(probe_cost=INF), {}, "must be finite"),
        (PAIR.assign(probe_cost=[1, NAN, 1, NAN]), {}, "no price for the box 'b'"),
        (PAIR, {"probe_cost": {"a": 1, "B": 1}}, "'b'. Did you mean 'B'"),
        (PAIR, {"probe_cost": -1}, "not negative"),
        (PAIR, {"probe_cost": NAN}, "finite"),
        (PAIR, {"probe_cost": [1, 2]}, "whose they are"),
        (
            PAIR,
            {"probe_costs": long(("a", 1), ("a", 2), columns="box probe_cost")},
            "another price",
        ),
        (PAIR.assign(cost=-INF), {}, "--maximize"),
        (PAIR.assign(cost=NAN), {}, "every cost is blank"),
        (PAIR.assign(weight=[1, 2, 1, 1]), {}, r"row 2.*'weight'.*differs"),
        (PAIR.assign(weight=[1, 1, NAN, NAN]), {}, "without a weight"),
        (PAIR.assign(weight=-1), {}, "not negative"),
        (PAIR.assign(weight=0), {}, "every weight is 0"),
        (PAIR.assign(chance=0), {}, "above 0"),
        (PAIR.assign(chance=2), {}, "between 0 and 1"),
        (PAIR.assign(latency=-1), {}, "latency cannot be negative"),
        (PAIR, {"cost_column": "costs"}, "Did you mean 'cost'"),
        (PAIR, {"ignore_boxes": ["a", "b"], "probe_cost": 1}, "leaves no box"),
        (PAIR, {"missing": "zero"}, "one of"),
        (PAIR, {"encoding": "rot13"}, "must be a known name"),
    ],
)
def test_bad_values_and_options(frame, options, message):
    with pytest.raises(InputError, match=message):
        read(frame, **options)


def test_traits_of_a_scenario():
    frame = PAIR.assign(time=[5, 3, 7, 7], group=["g", None, None, None], latency=[1, INF, NAN, 2])
    table = read(frame.assign(probe_cots=2))
    assert table.times.tolist() == [3, 7]
    assert table.groups.tolist() == ["g", "scenario 2"]
    assert table.latencies.tolist() == [[1, INF], [1, 2]]
    assert warned(table, "Did you mean 'probe_cost'")
    assert list(read(PAIR.assign(weight=[0, 0, 1, 1])).scenarios) == ["2"]


def test_integer_names_and_names_in_the_index(tmp_path):
    wide = pd.DataFrame([[1.0, 2], [3, 4]], index=[10, 9], columns=[7, 30])
    wide.rename_axis("task").to_parquet(tmp_path / "wide.parquet")
    as_long = long((10, 7, 1), (10, 30, 2), (9.0, 7, 3), (9, 30, 4))
    for data in (wide, wide.rename(index=str), as_long, tmp_path / "wide.parquet"):
        table = read(data)
        assert (table.boxes, list(table.scenarios)) == (("30", "7"), ["9", "10"])
        assert table.costs.tolist() == [[4, 3], [2, 1]]


@pytest.mark.parametrize("seed", range(5))
def test_scenarios_without_names_are_ordered_by_content(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.choice([0, 1, INF, NAN], (80, 3)), columns=list("abc"))
    frame = frame.assign(weight=rng.integers(1, 3, 80), group=rng.choice(["x", "y"], 80))
    shuffled = frame.sample(frac=1, random_state=seed).iloc[:, ::-1]
    for other in (shuffled, shuffled.reset_index(drop=True), shuffled.set_axis([0] * 80)):
        assert_same(read(other, missing="unobserved"), read(frame, missing="unobserved"))
    assert read(frame).costs.tolist() == sorted(frame[list("abc")].fillna(INF).to_numpy().tolist())


def test_what_pandas_leaves_in_an_index_is_never_a_box(tmp_path):
    assert read(PAIR.pivot(index="scenario", columns="box")).boxes == ("a", "b")
    frame = pd.DataFrame({"store": [1, 2], "week": [5, 7], "a": 1.0}).set_index(["store", "week"])
    frame.to_parquet(tmp_path / "log.parquet")
    for data in (frame, tmp_path / "log.parquet"):
        assert read(data, scenario_column="week").boxes == ("a",)
        with pytest.raises(InputError, match="several levels"):
            read(data)


@pytest.mark.parametrize("name", [uuid.UUID(int=1), pd.Period("2024-01")])
def test_names_of_other_types(tmp_path, name):
    frame = pd.DataFrame({"scenario": [name], "a": 1.0})
    is_uuid = isinstance(name, uuid.UUID)  # Older versions of pyarrow do not infer this type.
    names = pa.array([name.bytes], pa.uuid()) if is_uuid else pa.array(frame["scenario"])
    pq.write_table(pa.table({"scenario": names, "a": [1]}), tmp_path / "log.pq")
    for data in (frame, tmp_path / "log.pq"):
        assert list(read(data).scenarios) == [str(name)]


def test_context_is_joined_by_name(tmp_path):
    text = 'size,Scenario,region,big\n"1,500.5",3,NA,true\n?,1,,false\n?,1,,false\n7,8,EU,true\n'
    table = read(GAPS, context=saved(tmp_path, text))
    expected = {
        "big": [0, NAN, 1],
        "region": pd.array([None, None, "NA"], "str"),
        "size": [NAN, NAN, 1500.5],
    }
    pd.testing.assert_frame_equal(table.context, pd.DataFrame(expected))
    assert warned(table, "no row for 1 scenario")


def test_context_follows_its_scenarios_when_they_are_reordered():
    costs = pd.DataFrame({"a": [3.0, 1, 2]})
    for context in (costs.add_prefix("x"), pd.DataFrame({"scenario": [2, 1, 0], "xa": [2, 1, 3]})):
        table = read(costs, context=context)
        assert table.context["xa"].tolist() == table.costs[:, 0].tolist()


def test_context_from_the_log_itself():
    table = read(PAIR.assign(region=["x", "x", "y", None]), context_columns=["Region", "absent"])
    assert table.context.to_dict("list") == {"Region": ["x", "y"]}
    wide = pd.DataFrame({"scenario": [1], "a": 1.0, "size": 5})
    assert read(wide, context_columns="size").boxes == ("a",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scenario,x\n1,1\n1,2\n", "line 3.*earlier row"),
        ("scenario,x\ns1,1\n", "none of its scenarios"),
        ("x,y\n1,1\n2,2\n", "no column 'scenario'"),
        ("senario,x\n1,1\n2,2\n", "Did you mean 'senario'"),
        ("scenario,x\n" + "".join(f"{i},{i}\n" for i in range(30)) + "30,big\n", "line 32.*'big'"),
    ],
)
def test_context_that_cannot_be_used(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(PAIR, context=saved(tmp_path, text))


def test_row_numbers_are_not_taken_for_other_names():
    with pytest.raises(InputError, match="cannot be matched"):
        read(PAIR, context=pd.DataFrame({"x": [5, 6]}))  # The scenarios are 1 and 2.


def test_costs_that_name_points():
    frame = pd.DataFrame({"scenario": [1, 1], "box": ["a", "b"], "cost": ["007", "NA"]})
    assert read_log(frame, labels=["NA", "007"]).costs.tolist() == [[1, 0]]
    with pytest.raises(InputError, match="'007' is not among the points"):
        read_log(frame, ReadOptions(), labels=["NA"])


def test_an_unknown_reading_option_is_refused_with_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'maximize'"):
        probewise.learn(PAIR, maximise=1)
