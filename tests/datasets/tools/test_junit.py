import gzip
import subprocess
import sys

import pytest

from probewise.datasets.logs.reading import examine_log
from probewise.datasets.options import ReadOptions
from probewise.datasets.tools import builds, registry
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, assert_same, read, saved, warned
from tests.datasets.tools.samples import SAMPLES

FAILS = "<failure message='no'>at line 3</failure>"


def case(name, time="1", inside="", owner="Door"):
    return f'<testcase name="{name}" classname="{owner}" time="{time}">{inside}</testcase>\n'


def suite(*cases, name="all", day=1):
    stamp = f' timestamp="2025-05-{day:02}T08:00:00"' if day else ""
    return f'<testsuite name="{name}"{stamp}>\n{"".join(cases)}</testsuite>'


def rows(table):
    """Return whether each test failed, and its price, by build."""
    return {
        build: {box: (c == 0, p) for box, c, p in zip(table.boxes, costs, prices, strict=True)}
        for build, costs, prices in zip(table.scenarios, table.costs, table.prices, strict=True)
    }


def test_what_pytest_writes(tmp_path):
    tests = """import pytest
@pytest.fixture
def leaky():
    yield
    raise OSError
def test_passes(): pass
def test_fails_twice(leaky): assert False
@pytest.mark.xfail
def test_known(): assert False
@pytest.mark.parametrize("n", ["<", "é"])
def test_sign(n): assert n == "<"
"""
    saved(tmp_path, tests, "test_it.py")
    command = [sys.executable, "-m", "pytest", "--junitxml=builds/7.xml"]
    subprocess.run(
        command,
        cwd=tmp_path,
        env={"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        check=False,
        capture_output=True,
    )
    found = rows(read(tmp_path / "builds", probe_cost=1))["7"]
    assert len(found) == 5
    failed = {box for box, (failed, _) in found.items() if failed}
    assert failed == {"test_it/test_fails_twice", "test_it/test_sign[\\xe9]"}


def test_modules_of_a_build_with_other_files_around(tmp_path):
    for build, day, inside in (("v1.2", 9, FAILS), ("v1.10", 3, "<flakyError/>")):
        saved(tmp_path, suite(case("opens", "1,250.5", inside), day=day), f"{build}/a/b/TEST-1.xml")
        packed = gzip.compress(suite(case("locks", "2", "<skipped/>"), day=day + 1).encode())
        saved(tmp_path, packed, f"{build}/c/TEST-2.xml.gz")
        for other in ("coverage.xml", "lint.json", "sizes.csv", "timings.json"):
            saved(tmp_path, "<other/>", f"{build}/{other}")
    (tmp_path / "latest").symlink_to(tmp_path / "v1.10")
    table = read(tmp_path)
    assert rows(table) == {
        "v1.2": {"Door/opens": (True, 1250.5), "Door/locks": (False, 2)},
        "v1.10": {"Door/opens": (False, 1250.5), "Door/locks": (False, 2)},
    }
    assert table.times[0] - table.times[1] == 6 * 86400
    assert warned(table, "Left out 8 files of another kind")
    assert warned(table, "given by name: 'latest'")
    for same in (str(tmp_path / "v*"), str(tmp_path / "v*" / "**" / "TEST-*")):
        assert_same(read(same), table)
    assert len(registry.files_read(tmp_path)) == 4
    assert read(tmp_path, success_value="flaky").costs.tolist() == [[INF, INF], [INF, 0]]
    assert examine_log(tmp_path, ReadOptions()).origins["probe_cost"] == "time"


def test_nested_suites_name_the_tests_that_have_no_class(tmp_path):
    inner = suite(case("x", "3", "<error/>", owner=""), name="in", day=0)
    outer = suite(inner, case("x", "4", owner=""), "<testcase/>", name="out", day=0)
    saved(tmp_path, f"<!-- made up --><testsuites name='run'>{outer}</testsuites>", "1.xml")
    saved(tmp_path, "<testsuites/>", "2.xml")
    table = read(tmp_path)
    assert rows(table) == {"1": {"out/in/x": (True, 3), "out/x": (False, 4)}}
    for words in ("no timestamp", "1 build without tests", "1 result without a test's name"):
        assert warned(table, words)


def test_a_retry_clears_a_failure_but_another_platform_does_not(tmp_path):
    retried = [case("flaky", "1", FAILS), case("flaky", "2"), *[case("broken", "4", FAILS)] * 2]
    saved(tmp_path, suite(*retried, case("ported", "8", FAILS), case("copied", "5")), "1/a.xml")
    saved(tmp_path, suite(case("ported", "16"), case("copied", "5")), "1/b.xml")
    assert rows(read(tmp_path))["1"] == {
        "Door/flaky": (False, 3),
        "Door/broken": (True, 8),
        "Door/ported": (True, 24),
        "Door/copied": (False, 5),
    }
    assert warned(read(tmp_path), "more than once in 4 cases")
    assert rows(read(tmp_path, repeats="first"))["1"]["Door/flaky"] == (True, 1)


def test_too_many_tests_can_be_ordered_by_class(tmp_path, monkeypatch):
    monkeypatch.setattr(builds, "MAX_BOXES", 2)
    saved(
        tmp_path, suite(case("a", "1"), case("b", "2", FAILS), case("a", "4", owner="Key")), "1.xml"
    )
    with pytest.raises(InputError, match=r"1\.xml brings the tests to 3.*--box-column classname"):
        read(tmp_path)
    assert rows(read(tmp_path, box_column="classname")) == {
        "1": {"Door": (True, 3), "Key": (False, 4)}
    }


def test_the_reports_of_one_build_are_not_a_history(tmp_path):
    for name in "ab":
        saved(tmp_path, suite(case(name, "1", FAILS)), f"TEST-{name}.xml")
    with pytest.raises(InputError, match="parts of one build"):
        read(tmp_path)


def test_a_history_without_a_failure_teaches_nothing(tmp_path):
    with pytest.raises(InputError, match="no success to learn from, that is, a test with a fail"):
        read(saved(tmp_path, suite(case("a")), "1.xml"))


def test_a_stray_report_leaves_a_folder_of_tables_alone(tmp_path):
    saved(tmp_path, "scenario,box,cost\n1,a,2\n")
    saved(tmp_path, suite(case("a", "1", FAILS)), "report.xml")
    assert read(tmp_path).costs.tolist() == [[2]]


@pytest.mark.parametrize(
    ("declared", "encoding"),
    [
        ("UTF-8", "utf-8-sig"),
        ("UTF-8", "utf-16"),
        ("UTF-16", "utf-8"),
        ("UTF-8", "cp1252"),
        ("IBM850", "cp850"),
    ],
)
def test_encodings_line_ends_and_terminal_colours(tmp_path, declared, encoding):
    body = suite(case("café", "0,25", "<failure>\x1b[31mred&#27;[0m</failure>"))
    text = f'<?xml version="1.0" encoding="{declared}"?>\n{body}'.replace("\n", "\r\n")
    assert rows(read(saved(tmp_path, text.encode(encoding), "1.xml"))) == {
        "1": {"Door/café": (True, 0.25)}
    }


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('<!DOCTYPE testsuite [<!ENTITY a "b">]>' + suite(case("&a;")), "line 1 has entities"),
        (
            '<!DOCTYPE testsuite [<!ENTITY a SYSTEM "own.txt">]>' + suite("&a;"),
            "line 1 has entities",
        ),
        ('<!DOCTYPE testsuite SYSTEM "own.dtd">' + suite("&a;"), "line 2 has entities"),
        ("<testsuite>" * 201, "line 1 is nested past the limit of 200"),
        (suite(case("a"))[:-9], "line 3, column 1 is not valid XML"),
        (suite(case("a"), case("b", "soon")), "line 3, column 'time'"),
    ],
)
def test_a_refusal_names_the_place(tmp_path, text, fault):
    saved(tmp_path, '<!ENTITY a "b">', "own.dtd")
    saved(tmp_path, "b", "own.txt")
    with pytest.raises(InputError, match=rf"bad\.xml, {fault}"):
        read(saved(tmp_path, text, "bad.xml"))


def test_a_packed_report_may_not_grow_beyond_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("probewise.datasets.formats.limits.MAX_EXPANDED_BYTES", 1000)
    saved(tmp_path, gzip.compress(suite(" " * 2000).encode()), "1.xml.gz")
    with pytest.raises(InputError, match=r"1\.xml\.gz expands past the limit"):
        read(tmp_path)


def test_namesakes_in_jests_real_reports_are_no_retries():
    found = rows(read(SAMPLES / "jest"))
    assert [found[build]["door opens/door opens"][0] for build in ("none", "front")] == [
        False,
        True,
    ]


@pytest.mark.parametrize("whole", [case("", "3", "<error/>"), "<error time='3'/>"])
def test_a_class_that_fails_as_a_whole_fails_its_tests(tmp_path, whole):
    other = case("turns", owner="Key")
    saved(tmp_path, suite(case("opens"), case("locks"), other, name="Door"), "1.xml")
    saved(tmp_path, suite(case("locks"), whole, other, name="Door"), "2.xml")
    saved(tmp_path, suite(case("", "2", FAILS, owner="Lamp")), "3.xml")
    table = read(tmp_path)
    assert {build: [t for t in own if own[t][0]] for build, own in rows(table).items()} == {
        "1": [],
        "2": ["Door/locks", "Door/opens"],
        "3": ["Lamp"],
    }
    assert warned(table, "as a whole in 2 cases")
    assert not warned(table, "without a test's name")
    assert rows(read(tmp_path, box_column="classname"))["2"]["Door"] == (True, 4)
