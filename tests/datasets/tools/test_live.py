import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from probewise import InputError, Live
from probewise.datasets.logs.reading import examine_log
from probewise.datasets.options import ReadOptions
from probewise.policies.search.search_log import SearchLog
from tests.policies.search.test_running import policy

SAMPLE = Path(__file__).parent / "samples" / "live-v1.jsonl"
NAN, INF = np.nan, np.inf


def read(data, **options):
    return examine_log(data, ReadOptions(**options)).table


@pytest.mark.parametrize("packed", [False, True])
def test_the_saved_log_reads_whole(tmp_path, packed):
    (tmp_path / "old.jsonl.gz").write_bytes(gzip.compress(SAMPLE.read_bytes()))
    table = read(tmp_path if packed else SAMPLE)
    assert (table.boxes, table.maximize, table.dated) == (("007", "NA", "a"), False, True)
    assert list(table.scenarios) == ["again", "first", "again@1704240000"]
    assert_array_equal(table.costs, [[0, NAN, NAN], [2, 3, INF], [0, 0, 0]])
    assert_array_equal(table.prices, [[1, 1, 2], [1, 2, 9], [1, 1, 9]])
    assert_array_equal(table.chances, [[1, NAN, 1], [1, 1, 1], [1, 0.5, 0.5]])
    assert_array_equal(table.cut_at, [[NAN, NAN, 2], [NAN, NAN, NAN], [NAN, NAN, 2]])
    assert_array_equal(table.explored, [0, 1, 0.5])
    assert_array_equal(table.times - 1704067200, [86400, 0, 2 * 86400])
    assert table.context.fillna("").to_numpy().tolist() == [["eu", 2], ["", 1], ["eu", 3]]


def test_the_saved_log_of_version_2_has_latencies_cancelled_probes_and_rest():
    table = read(SAMPLE.with_name("live-v2.jsonl"))
    assert_array_equal(table.costs, [[NAN, 0, NAN, INF]] * 2 + [[0, 0, INF, INF]])
    assert_array_equal(table.latencies[:, :2], [[0.25, 0.25]] * 2 + [[0.5, 0.25]])
    assert_array_equal(table.cut_at[:, 0], [0.25] * 3)
    assert_array_equal(table.prices[:, :2], np.ones((3, 2)))
    assert_array_equal(table.absent[2], [False, False, True, True])
    assert_array_equal(table.chances[2], [0.5, 1, 1, NAN])


def test_a_log_whose_keys_were_sorted_reads_the_same(tmp_path):
    lines = [json.loads(line) for line in SAMPLE.read_text().splitlines()]
    (tmp_path / "log.jsonl").write_text("\n".join(json.dumps(x, sort_keys=True) for x in lines))
    assert_array_equal(read(tmp_path / "log.jsonl").costs, read(SAMPLE).costs)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"probewise_log": 3}, "line 4 has format version 3.*Upgrade"),
        ({"probewise_log": None}, "line 4 is not a search"),
        ({"probes": [{"box": "a"}]}, "line 4 is damaged .'cost' is missing"),
        ({"time": "noon"}, "line 4 is damaged"),
        ({"maximize": True}, "line 4 holds rewards"),
    ],
)
def test_a_line_that_cannot_be_understood_is_named(tmp_path, change, fault):
    text = SAMPLE.read_text()
    (tmp_path / "x.jsonl").write_text(text + json.dumps(json.loads(text.split("\n")[1]) | change))
    with pytest.raises(InputError, match=fault):
        read(tmp_path)


@pytest.mark.parametrize("left", ["", '{"probew'])
def test_a_file_whose_writer_died_at_once_is_passed_over(tmp_path, left):
    (tmp_path / "live-20240101-0123abcd-000000-0123abcd.jsonl").write_text(left)
    with pytest.raises(InputError, match="no search yet"):
        read(tmp_path)
    (tmp_path / "first.csv").write_text("a,b\n1,2\n")
    assert_array_equal(read(tmp_path).costs, [[1, 2]])


def test_a_name_that_is_used_again_merges_and_loses_nothing(tmp_path):
    live = Live(policy([(0, None)]), tmp_path, explore=0)
    for cost, name in enumerate(["s", "s", "s", "s@5", "s@5#2", "s", ""]):
        live.run(lambda _, cost=cost: cost // 2, scenario=name, time=5)
    table = read(tmp_path)
    assert table.scenarios.is_unique and sorted(table.costs[:, 0]) == [0, 0, 1, 1, 2, 2, 3]


def test_rewards_need_no_flag_and_costs_refuse_it(tmp_path):
    Live(policy(maximize=True), tmp_path, explore=1).run(lambda p: {"a": 4, "NA": -1}.get(p.box))
    assert read(tmp_path).maximize
    assert_array_equal(read(tmp_path).costs, [[INF, 1, -4]])
    with pytest.raises(InputError, match="holds costs"):
        read(SAMPLE, maximize=True)


def test_a_search_that_probed_nothing_still_counts(tmp_path):
    for steps in ([], [(0, None)]):
        Live(policy(steps), tmp_path, explore=0).run(lambda _: 1, scenario=f"s{len(steps)}")
    assert_array_equal(read(tmp_path).costs, [[NAN], [1]])


def test_scenarios_probed_in_full_are_a_complete_log(tmp_path):
    probes = [{"box": "a", "cost": "inf"}, {"box": "b", "cost": 1}]
    SearchLog(tmp_path).write({"scenario": "s", "time": "2024-01-01", "probes": probes})
    table = read(tmp_path, probe_cost=2)
    assert (table.chances, table.cut_at, table.warnings) == (None, None, ())
    assert_array_equal(table.prices, [[2, 2]])


def test_a_stray_word_does_not_turn_numbers_into_categories(tmp_path):
    live = Live(policy(), tmp_path)
    for number, size in enumerate([*range(18), "18", "n/a"]):
        live.run(lambda _: 0, {"size": size, "zone": "x" if number else 7}, f"{number:02}")
    table = read(tmp_path)
    assert_array_equal(table.context["size"], [*range(19), NAN])
    assert set(table.context["zone"]) == {"7", "x"}
    assert any("'n/a' became blank" in warning for warning in table.warnings)
