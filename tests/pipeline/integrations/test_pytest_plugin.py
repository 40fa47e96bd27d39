import json
import math
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from probewise.pipeline.integrations.pytest import order
from probewise.pipeline.integrations.pytest.history import from_reports, record
from probewise.policies.search.memory.memory import BoxStatistics, Memory

HEADER = """
import os, pathlib, sys, pytest

def ran(name):
    with open("ran", "a") as file:
        print(name, file=file)
    assert name not in os.environ["FAILING"].split()
"""
FIXTURE = """
@pytest.fixture(scope="module", autouse=True)
def shared():
    ran("set-up")
"""


@pytest.fixture
def run(tmp_path):
    for file in "abc":
        tests = (f"def test_{n}():\n    ran('{file}{n}')\n" for n in range(4))
        (tmp_path / f"test_{file}.py").write_text(HEADER + FIXTURE * (file == "b") + "".join(tests))

    def run(*flags, failing=""):
        (tmp_path / "ran").write_text("")
        # Of the plug-ins on this machine, only those that the test is about are loaded.
        plugins = "-p", "probewise", "-p", "xdist"
        env = os.environ | {"FAILING": failing, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        done = subprocess.run(
            [sys.executable, "-m", "pytest", "-q", *plugins, *flags],
            cwd=tmp_path, env=env, capture_output=True, text=True,
        )  # fmt: skip
        assert bool(done.returncode) == bool(failing) and done.returncode < 3, (
            done.stdout + done.stderr
        )
        run.printed = done.stdout
        return (tmp_path / "ran").read_text().split()

    return run


def test_a_url_is_refused_for_the_history_and_nothing_heavy_is_loaded(tmp_path):
    code = "import pytest, sys; print(pytest.main(sys.argv[1:]), 'numpy' in sys.modules)"
    flags = "-p", "probewise", "--probewise", "--probewise-dir", "s3://bucket/history"
    env = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-c", code, *flags]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.stdout.split() == [str(pytest.ExitCode.USAGE_ERROR), "False"]
    assert "s3://bucket/history is a URL" in done.stderr and not list(tmp_path.iterdir())


def test_what_failed_goes_first_then_what_is_new_and_nothing_is_dropped(run, tmp_path):
    first = run("--probewise", failing="c2 b1")
    assert first[:2] == ["a0", "a1"]
    (tmp_path / "test_z.py").write_text(HEADER + "def test_new():\n    ran('z')\n")
    second = run("--probewise")
    assert set(second[:4]) == {"c2", "set-up", "b1", "z"}
    assert sorted(set(second)) == sorted({*first, "z"})
    assert second.count("set-up") == 2
    assert len(second) == len(first) + 2


def test_with_x_it_stops_at_once_and_keeps_the_notes_on_the_others(run):
    run("--probewise", failing="c2 a3")
    assert len(run("--probewise", "-x", failing="c2 a3")) == 1
    assert set(run("--probewise")[:2]) == {"c2", "a3"}


def test_xdist_workers_agree_and_their_run_is_recorded(run):
    flags = "--probewise", "--probewise-dir", "history", "-p", "no:cacheprovider"
    run(*flags, failing="a3")
    assert len(set(run(*flags, "-n", "2", failing="c1"))) == 13
    assert run(*flags)[:2] == ["c1", "a3"]


def test_it_starts_from_junit_reports(run):
    run("--junitxml", "reports/1.xml")
    run("--junitxml", "reports/2.xml", failing="c3")
    assert run("--probewise", "--probewise-junit", "reports")[0] == "c3"


def test_a_damaged_history_is_set_aside_and_fails_no_run(run, tmp_path):
    (tmp_path / "history.json").write_text('{"format": "probewise-memory", "format_version": 1}')
    assert len(run("--probewise", "--probewise-dir", ".", "-W", "error")) == 13
    assert "set aside" in run.printed
    assert (tmp_path / "history.json.damaged").exists()


@pytest.mark.parametrize("flags", [(), ("--probewise",)])
def test_it_imports_nothing_heavy_and_without_its_flag_does_nothing(run, tmp_path, flags):
    barred = {"numpy", "pandas", "click"} | (set() if flags else {"probewise.policies"})
    (tmp_path / "test_z.py").write_text(
        f"{HEADER}def test_light():\n    assert not {barred} & set(sys.modules)"
    )
    run(*flags)
    assert (tmp_path / ".pytest_cache" / "d" / "probewise").exists() == bool(flags)


def history(folder):
    notes = json.loads((folder / "history.json").read_text())["notes"]
    return {name: BoxStatistics(*note) for name, note in notes.items()}


def marked(folder, file, *marks):
    tests = (f"{mark}\ndef test_{n}():\n    ran('{file}{n}')\n" for n, mark in enumerate(marks))
    text = HEADER + "mark = pytest.mark\n" + "".join(tests)
    (folder / f"test_{file}.py").write_text(text)


def suspect(folder, *names):
    """Write a history in which these tests have just failed, and later ones are quicker."""
    tests = [f"{file}{n}" for file in "abcm" for n in range(4)]
    runs = {f"test_{t[0]}/test_{t[1]}": (t in names, 0.8**n) for n, t in enumerate(tests)}
    record(memory := Memory(), runs, time.time())
    memory.save(folder / "history.json")
    return "--probewise", "--probewise-dir", "."


def test_a_history_of_the_first_format_opens_whole(run, tmp_path):
    shutil.copy(Path(__file__).parent / "samples/pytest-history-v1.json", tmp_path / "history.json")
    assert run("--probewise", "--probewise-dir", ".", "test_c.py")[0] == "c2"
    assert [note.streak for note in history(tmp_path).values()] == [-3, -3, -1, -3]


@pytest.mark.parametrize("flag", ["--sw", "--sw-skip", "--sw-reset"])
def test_stepwise_gets_the_order_of_collection_even_beside_pytest_randomly(run, tmp_path, flag):
    flags = *suspect(tmp_path, "c2"), "-p", "randomly", "-v"
    ran = run(*flags, flag, failing="a1 a2 c2")
    assert ran == ["a0", "a1", "a2"][: 2 + (flag == "--sw-skip")]
    assert "probewise: kept the order: --stepwise" in run.printed
    if flag == "--sw":
        assert run(*flags, flag, failing="a2") == ["a1", "a2"]


def test_it_orders_what_pytest_randomly_has_shuffled(run, tmp_path):
    assert run(*suspect(tmp_path, "a1"), "-p", "randomly")[:3] == ["a1", "c3", "c2"]


DEPENDS = "@mark.dependency(depends=['test_0'])"
FAR = "@mark.dependency(depends=['test_a.py::test_1'], scope='session')"


@pytest.mark.parametrize(
    ("of_a", "of_m", "flags", "start"),
    [
        ([], ["@mark.dependency()", "", DEPENDS, ""], [], "m0 m1 m2 c1"),
        (["", "@mark.dependency()"], ["", "", FAR], [], "a0 a1 m0 m1 m2 c1"),
        ([], ["", "", DEPENDS], ["-o", "automark_dependency=true"], "a0 a1 a2"),
        ([], ["", "", "@mark.order(after='test_0')"], [], "m0 m1 m2 c1"),
        ([], ["", "", "@mark.order(after='test_a.py::test_1')"], [], "c1"),
        (["", "@mark.order(2)", "@mark.order(1)"], ["", "", ""], [], "a2 a1 m2 c1"),
        ([], ["", "", "@mark.order('last')"], [], "c1"),
        (["@mark.run(order=1)", "", ""], ["", "", "@mark.depends(on=['x'])"], [], "a0 c1"),
        ([], ["@mark.incremental"] * 3, [], "m0 m1 m2 c1"),
        ([], ["", "@mark.order(1)", ""], ["--order-scope=module"], "m1 m0 m2 c1"),
        (["@mark.step2", "@mark.step1"], ["", "", ""], ["--order-marker-prefix=step"], "a1 a0 m2"),
    ],
)
def test_marks_hold_and_the_other_tests_still_move(run, tmp_path, of_a, of_m, flags, start):
    marked(tmp_path, "a", *of_a or [""] * 4)
    marked(tmp_path, "m", *of_m)
    plugins = "-p", "pytest_order", "-p", "dependency"
    ran = run(*suspect(tmp_path, "m2", "c1"), *plugins, *flags, failing="m2")
    assert " ".join(ran).startswith(start)
    assert "m2" in start or "a2" in start or ran[-1] == "m2"
    assert "skipped" not in run.printed


SKIPS = """
import time, pytest
@pytest.mark.skip
def test_0(): pass
def test_1(): pytest.skip()
def test_new(): pytest.skip()
@pytest.mark.xfail
def test_2(): assert False
def test_3(subtests):
    began = time.perf_counter()
    with subtests.test():
        time.sleep(0.2)
    with subtests.test():
        pytest.skip()
    open("took", "w").write(str(time.perf_counter() - began))
"""


def test_a_skip_teaches_nothing_and_subtests_are_timed_once(run, tmp_path):
    flags = suspect(tmp_path, "m0")
    (tmp_path / "test_m.py").write_text(SKIPS)
    before = history(tmp_path)
    run(*flags, "test_m.py", "--junitxml=reports/1.xml")
    after = history(tmp_path)
    assert {name for name in after if after[name] != before.get(name)} == {
        "test_m/test_2",
        "test_m/test_3",
    }
    assert 0 <= after["test_m/test_3"].down_price - float((tmp_path / "took").read_text()) < 0.2
    started = from_reports(tmp_path / "reports", time.time()).to_data()["notes"]
    assert not {"test_m/test_0", "test_m/test_1", "test_m/test_new"} & {*started}


def test_tests_that_never_ran_do_not_crowd_out_a_slow_one_that_failed():
    slow, quick = (
        BoxStatistics().after(0.0, 60, 0),
        BoxStatistics(quick=0, middling=0).after(math.inf, 1, 0),
    )
    _, suspects = order.ordered([slow, quick, quick] + [None] * 99, [()] * 102)
    assert 0 in suspects


@pytest.mark.parametrize("flags", [(), ("-n", "1")])
def test_it_says_what_was_moved_forward(run, tmp_path, flags):
    marked(tmp_path, "z", "")
    run(*suspect(tmp_path, "c3"), "-v", *flags)
    said = "probewise: moved forward test_c.py::test_3 (failed lately), test_z.py::test_0 (new)\n"
    assert run.printed.count(said) == 1
    assert flags or run.printed.index(said) < run.printed.index("[100%]")
