import json
import os
import signal
from pathlib import Path

import pytest

from tests.pipeline.integrations.programs import all_end, logged, posix, script, started, table

pytestmark = posix


def test_verdicts_and_times_are_logged_and_a_cut_off_is_a_failure_at_its_price(cli):
    table(ten="sh -c 'exit 10' {}", zero="true {}", slow="sh -c 'sleep 40' {}")
    codes = "--success-code", 10, "--success-code", 20
    done = cli("collect", "boxes.csv", "x", "y", "--cutoff", 0.5, *codes, "--jobs", 2, "--json")
    assert json.loads(done.stdout)["ran"] == 6
    assert {(row["box"], row["cost"], row["probe_cost"] == 0.5) for row in logged()} == {
        ("ten", 0, False),
        ("zero", "inf", False),
        ("slow", "inf", True),
    }
    assert "'zero' never succeeded: exit code 0 on 2" in done.stderr


def test_each_file_reaches_the_command_once_whatever_its_name(cli):
    names = ["-n", "a b", "it's", '"', "$(touch made)", "a\nb", "a\n", "{}", "*", "in/side"]
    Path("in").mkdir()
    for number, name in enumerate(names):
        Path(name).write_text(f"{number}\n")
    Path(".hidden").write_text("hidden\n")
    Path("in/back").symlink_to("..")
    table(a="""sh -c 'cat "$1" >> .seen' sh {}""")
    for _ in range(2):
        cli("collect", "boxes.csv", "--cutoff", 30, "--", ".", "./a b", "-n")
    assert sorted(Path(".seen").read_text().split()) == list("0123456789")
    assert not Path("made").exists()


def test_a_command_that_cannot_start_stops_it_before_any_work(cli):
    table(a="touch {}", b="./absent {}")
    assert "box 'b'" in cli("collect", "boxes.csv", "x", "--cutoff", 1, code=2).stderr
    assert [path.name for path in Path().iterdir()] == ["boxes.csv"]


def test_the_settings_of_format_version_2_are_understood(cli):
    cli("collect", table(a="true {}"), "x", "--cutoff=30")
    Path("log/.collected.json").write_text(
        """{"format": "probewise-collect", "format_version": 2,
        "settings": {"--cutoff": "20", "--success-code": "0", "The command of 'a'": "4a14"}}"""
    )
    said = cli("collect", "boxes.csv", "x", "--cutoff=30").stderr
    assert "--cutoff was 20" in said and "command" not in said


def test_other_settings_than_before_and_absent_files_are_pointed_out(cli):
    cli("collect", table(a="true {}"), "x", "--cutoff", 30)
    said = cli("collect", table(a="echo {}"), "x", "inptus/y", "--cutoff", 20).stderr
    assert "--cutoff was 30" in said and "command of 'a' was" in said
    assert "no file 'inptus/y'" in said


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["x"], "--cutoff"),
        (["--cutoff=1"], "INPUTS"),
        (["x", "--cutoff=0"], "above 0"),
        (["x", "--cutoff=1", "--success-code=256"], "0 to 255"),
        (["x", "--cutoff=1", "--out=boxes.csv"], "is a file"),
        (["empty", "--cutoff=1"], "holds no files"),
        ([".", "--cutoff=1", "--out=."], "holds the inputs"),
    ],
)
def test_bad_flags_are_refused(cli, arguments, words):
    Path("empty").mkdir()
    assert words in cli("collect", table(a="true {}"), *arguments, code=2).stderr


@pytest.mark.parametrize(("name", "jobs"), [("INT", 1), ("TERM", 2), ("KILL", 2)])
def test_a_signal_leaves_no_process_and_loses_no_finished_job(cli, name, jobs):
    stuck = "exec 3> alive; sleep 40 & sleep 0.2; echo >&3; wait"
    script("stuck", f"#!/bin/sh\n[ -e resumed ] && exit\n{stuck}\n")
    table(quick="""sh -c 'echo "$1" >> ran' sh {}""", stuck="./stuck {}")
    words = "collect", "boxes.csv", "x", "y", "z", "--cutoff=60", f"--jobs={jobs}"
    number = signal.Signals[f"SIG{name}"]
    with all_end() as wait_for_one, started(*words) as process:
        for _ in range(jobs):
            wait_for_one()
        os.kill(process.pid, number)
        assert process.wait(30) == (-number if name == "KILL" else 128 + number)
    assert {row["box"] for row in logged()} == {"quick"}
    Path("resumed").touch()
    cli(*words)
    assert sorted(Path("ran").read_text().split()) == ["x", "y", "z"]
    assert [row["cost"] for row in logged()] == [0] * 6
