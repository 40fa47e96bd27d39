import os
import subprocess
import sys

import pytest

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
        assert done.returncode == bool(failing), done.stdout + done.stderr
        run.printed = done.stdout
        return (tmp_path / "ran").read_text().split()

    return run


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
