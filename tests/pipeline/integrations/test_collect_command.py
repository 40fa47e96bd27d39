import json
import os
import shlex
import shutil
import signal
import sys
from pathlib import Path

import pytest

from probewise.datasets.logs.reading import read_log
from probewise.pipeline.integrations import processes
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
        (["x", "--cutoff=1", "--memory-limit=lots"], "such as 512M"),
        (["x", "--cutoff=1", "--rerun=b"], "no box 'b'"),
        (["x", "--cutoff=1", "--context-command=./absent {}"], "cannot be started"),
        (["x", "--cutoff=30", "--context-command=echo [1] {}"], "no JSON object"),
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


def python(code):
    return shlex.join([sys.executable, "-I", "-S", "-c", code])


def test_cpu_time_prices_and_cuts_off_all_processes_and_the_clock_is_the_latency(cli, monkeypatch):
    monkeypatch.setattr(processes, "_IDLE_SECONDS", 1.5)
    burn = python("import time\nwhile time.process_time() < 0.1: pass")
    table(
        waits="sleep 0.6",
        hangs="sleep 40",
        works=burn,
        spreads=shlex.join(["sh", "-c", f"for n in 1 2 3 4 5; do ({burn} &); done; sleep 40"]),
    )
    cli("collect", "boxes.csv", "x", "--cutoff=0.3", "--cpu-time", "--jobs=4")
    found = {row["box"]: row for row in logged()}
    assert found["waits"]["cost"] == 0 and found["waits"]["probe_cost"] < 0.1
    assert found["waits"]["latency"] >= 0.6
    assert found["works"]["cost"] == 0 and 0.1 <= found["works"]["probe_cost"] < 0.3
    for box in "hangs", "spreads":
        assert (found[box]["ended"], found[box]["probe_cost"]) == ("cut off", 0.3)
    assert found["hangs"]["latency"] >= 1.8
    assert "one kind of price" in cli("collect", "boxes.csv", "y", "--cutoff=1", code=2).stderr


def test_the_memory_limit_is_on_what_all_processes_hold_and_not_on_what_they_reserve(cli):
    hold = python("import time; held = b'x' * (40 << 20); time.sleep(40)")
    table(
        together=shlex.join(["sh", "-c", f"{hold} & {hold} & wait"]),
        reserves=python("import mmap, time; kept = mmap.mmap(-1, 1 << 30); time.sleep(0.2)"),
    )
    said = cli("collect", "boxes.csv", "x", "--cutoff=30", "--memory-limit=70M").stderr
    assert [row.get("ended") for row in logged()] == ["out of memory", None]
    assert "'together' never succeeded: out of memory" in said


def test_only_the_time_outs_of_a_released_folder_run_again(cli):
    shutil.copytree(Path(__file__).with_name("samples") / "collect-v1", "log")
    Path("solve").write_text("echo $1 >> ran")
    words = "collect", table(a="sh solve {}"), "good", "bad", "slow"
    assert "add --rerun-timeouts" in cli(*words, "--cutoff=30").stderr
    cli(*words, "--cutoff=0.1", "--rerun-timeouts")
    assert not Path("ran").exists()
    for flags in ["--rerun-timeouts"], ["--rerun-timeouts"], []:
        assert not cli(*words, "--cutoff=30", *flags).stderr
    assert Path("ran").read_text() == "slow\n"
    assert {row["scenario"]: row["cost"] for row in logged()} == {
        "good": 0,
        "bad": "inf",
        "slow": 0,
    }


def test_one_changed_command_runs_again_and_an_interruption_loses_and_repeats_nothing(cli):
    words = "collect", "boxes.csv", "x", "y", "z", "--cutoff=60"
    table(a="false {}", b="""sh -c 'echo b >> ran' sh {}""")
    cli(*words)
    script("new", "#!/bin/sh\nif [ -e once ] && mkdir twice; then kill $PPID; sleep 40; fi\n"
           "touch once; echo $1 >> ran")  # fmt: skip
    table(a="./new {}", b="""sh -c 'echo b >> ran' sh {}""")
    assert "add --rerun a" in cli(*words).stderr
    with started(*words, "--rerun=a") as process:
        assert process.wait(60) == 143
    assert [row["cost"] for row in logged() if row["box"] == "a"] == [0, "inf", "inf"]
    assert "ran 2 jobs" in cli(*words, "--rerun=a").stdout and not cli(*words).stderr
    assert sorted(Path("ran").read_text().split()) == [*"bbbxyz"]
    assert [row["cost"] for row in logged()] == [0] * 6


def test_a_context_is_added_to_a_log_once_for_each_command(cli):
    words = "collect", table(a="true {}"), "1", "2", "3", "--cutoff=30"
    cli(*words)
    Path("tell").write_text("""echo $2 >> ran; [ $2 != 3 ] && echo '{"'$1'": {"n": '$2'}}'""")
    for _ in range(2):
        done = cli(*words, "--context-command=sh tell old {}")
        assert "ran 0 jobs" in done.stdout and "exit code 1 on 1" in done.stderr
    assert sorted(Path("ran").read_text().split()) == [*"1233"]
    cli(*words, "--context-command=sh tell new {}")
    cli(*words, "--context-command=sh tell new {}", "--rerun=context")
    assert len(Path("ran").read_text().split()) == 10
    context = read_log("log").context
    assert list(context) == ["new.n"] and sorted(context["new.n"].dropna()) == [1, 2]
    assert all(row["context_cost"]["context"] > 0 for row in logged() if row["context"])
