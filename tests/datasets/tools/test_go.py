import json

import pytest

from probewise.datasets.logs.reading import examine_log
from probewise.datasets.options import ReadOptions
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import read, saved, warned
from tests.datasets.tools.samples import SAMPLES
from tests.datasets.tools.test_junit import rows

BUILDS = SAMPLES / "go"
DOOR, LAMP = "example.test/house/door", "example.test/house/lamp"


def failures(table):
    return {build: [t for t in tests if tests[t][0]] for build, tests in rows(table).items()}


def test_each_way_in_which_real_builds_fail():
    table = read(BUILDS)
    assert failures(table) == {
        "sound": [],
        "subtest": [f"{DOOR}/TestOpens"],
        "twice": [f"{DOOR}/TestCloses"],
        "timeout": [f"{DOOR}/TestCloses"],
        "unbuilt": [f"{LAMP}/TestShines"],
        "unbuilt-text": [f"{LAMP}/TestShines"],
    }
    assert len(table.boxes) == 6
    assert table.scenarios[table.times.argmin()] == "sound"
    assert warned(table, "failed as a whole in 2 cases")
    assert examine_log(BUILDS, ReadOptions()).tool == "go test -json"
    assert failures(read(BUILDS, box_column="classname"))["unbuilt"] == [LAMP]


def test_a_price_has_each_subtest_once_and_the_wait_for_a_time_out():
    found = rows(read(BUILDS))
    assert found["sound"][f"{DOOR}/TestOpens"][1] == pytest.approx(0.2, abs=0.05)
    assert found["sound"][f"{DOOR}/TestLocks"][1] == pytest.approx(0.3, abs=0.05)
    assert found["timeout"][f"{DOOR}/TestCloses"][1] == pytest.approx(1.5, abs=0.1)


def events(*steps):
    keys = "Action", "Test", "Elapsed"
    lines = (json.dumps(dict(zip(keys, s, strict=False), Package="p")) for s in steps)
    return "\n".join(lines) + "\n"


def test_text_among_the_events_and_tests_that_are_not_to_blame(tmp_path):
    others = events(("run", "TestA"), ("run", "BenchmarkX"), ("run", "TestB"), ("pause", "TestB"))
    saved(
        tmp_path,
        "go: downloading q v1\n[warn] slow\n12:00:01 " + others + events(("fail", None, 9)),
        "1.log",
    )
    saved(tmp_path, "FAIL\tp [build failed]\n" + events(("start",)), "2/unit.json")
    saved(
        tmp_path, events(("pass", "TestA", 1.125), ("pass", "TestB", 2), ("run", "TestC")), "3.out"
    )
    table = read(tmp_path)
    assert failures(table) == {"1": ["p/TestA"], "2": ["p/TestA", "p/TestB"], "3": []}
    assert rows(table)["3"] == {"p/TestA": (False, 1.125), "p/TestB": (False, 2)}


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ('{"Action": "pa', "is not valid JSON"),
        ('{"Test": "TestA"}', "has no 'Action'"),
        (events(("pass", "TestA", "soon")), "'Elapsed' is not a number"),
    ],
)
def test_a_refusal_names_the_place(tmp_path, line, fault):
    with pytest.raises(InputError, match=rf"1\.json, line 2.*{fault}"):
        read(saved(tmp_path, events(("run", "TestA")) + line, "1.json"))
