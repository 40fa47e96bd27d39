import math
import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import probewise
from probewise.datasets.logs.reading import read_log
from probewise.policies.search.plans import Order, Overlap, Thresholds
from probewise.policies.search.timing import Timing
from tests.pipeline.integrations.programs import LINGERS, all_end, posix, started, table

pytestmark = [posix, pytest.mark.filterwarnings("ignore::probewise.DataWarning")]

FAILS = "sh -c 'echo wrong; echo wrong >&2; exit 3'"
EXEC = "exec", "policy.json", "boxes.csv"


def policy(*steps, path="policy.json"):
    """Save a policy that goes through these (box, limit) until one answers."""
    boxes = tuple(dict.fromkeys(box for box, _ in steps))
    numbered = tuple((boxes.index(box), limit) for box, limit in steps)
    plan = Order(numbered, Thresholds((0.0,) * len(steps)))
    probewise.Policy(boxes, (1.0,) * len(boxes), plan).save(path)


def test_only_the_chosen_output_is_printed_byte_for_byte_with_its_code(cli):
    content = bytes(range(256)) * 1000 + b"\r\n\x1b[31m"
    Path("-$(a b)").write_bytes(content)
    policy(("a", None), ("b", None), ("c", None))
    table(a=FAILS, b="""sh -c 'cat "$1"; echo note >&2; exit 20' sh {}""", c="touch ran")
    done = cli(*EXEC, "--success-code=10", "--success-code=20", "--", "-$(a b)", code=20)
    assert (done.stdout_bytes, done.stderr, Path("ran").exists()) == (content, "note\n", False)


def test_with_no_success_nothing_is_printed_but_one_line_of_reasons(cli):
    policy(("a", None), ("b", 50))
    table(a=FAILS, b="sleep 40")
    done = cli(*EXEC, "x\ny", "--cutoff=0.5", "--log=log", code=125)
    assert done.stdout == ""
    assert done.stderr == "No box succeeded on x\\ny (a: exit code 3; b: cut off).\n"
    log = read_log("log")
    assert np.isinf(log.costs).all() and log.prices[0, 1] == 0.5


def test_the_policys_own_cut_off_is_kept_and_logged_as_one(cli):
    policy(("a", 0.5), ("b", None))
    table(a=LINGERS, b="echo {}")
    with all_end():
        assert cli(*EXEC, "x", "--cutoff=30", "--log=log").stdout == "x\n"
    log = read_log("log")
    assert np.isnan(log.costs[0, 0]) and log.cut_at[0, 0] == 0.5


def test_searches_from_a_store_join_the_first_log_with_their_context(cli):
    policy(("a", None), ("b", None), path="store/champion.json")
    table(a="echo a {}", b="echo b {}")
    cli("collect", "boxes.csv", "x", "--cutoff=30")
    for explore in 0, 1:
        more = "--log=log", f"--explore={explore}", "--context", "size=12"
        assert cli("exec", "store", "boxes.csv", "x", *more).stdout == "a x\n"
    log = read_log("log")
    assert sorted((log.costs == 0).sum(axis=1)) == [1, 2, 2]
    assert log.context["size"].dropna().tolist() == [12, 12]


def test_the_context_chooses_the_box(cli):
    def solves(box, n):
        return (n % 2 == 0) == (box == "even"), 1

    log = probewise.collect(solves, ["even", "odd"], range(120), context=lambda n: {"rest": n % 2})
    probewise.learn(log, give_up_cost=10, learner="context").save("policy.json")
    table(even="echo even", odd="echo odd")
    assert [cli(*EXEC, "x", f"--context=rest={n}").stdout for n in (0, 1)] == ["even\n", "odd\n"]


@pytest.mark.parametrize(
    ("second", "flags", "words"),
    [
        ({}, [], "has no box 'b'"),
        ({"b": "./absent"}, [], "cannot be started"),
        ({"b": "true"}, ["--explore=0.1"], "Give --log"),
        ({"b": "true"}, ["--explore-budget=1"], "only limits"),
        ({"b": "true"}, ["--context=size"], "NAME=VALUE"),
    ],
)
def test_bad_input_is_refused_before_any_command_runs(cli, second, flags, words):
    policy(("a", None), ("b", None))
    table(a="touch {}", **second)
    assert words in cli(*EXEC, "ran", *flags, code=2).stderr
    assert not Path("ran").exists()


def test_a_signal_ends_the_command_and_logs_no_failure(cli):
    policy(("a", None))
    table(a=LINGERS)
    with all_end() as wait_for_one, started(*EXEC, "x", "--log=log") as process:
        wait_for_one()
        os.kill(process.pid, signal.SIGTERM)
        assert process.wait(30) == 143
    assert not any(path.stat().st_size for path in Path().rglob("*.jsonl"))


def test_it_starts_without_the_numerical_libraries(cli):
    policy(("a", None))
    table(a="echo {}")
    start = "import atexit, sys; from probewise.pipeline.cli import main; "
    start += "atexit.register(lambda: print({'numpy', 'pandas', 'pyarrow'} & set(sys.modules)))"
    command = [sys.executable, "-c", f"{start}; main()", *EXEC, "x", "--log=log"]
    assert subprocess.check_output(command, text=True) == "x\nset()\n"


def test_an_output_that_finds_no_room_is_not_the_fault_of_the_box(cli):
    resource = pytest.importorskip("resource")
    policy(("a", None))
    table(a="head -c {} /dev/zero")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**26, before[1]))
    try:
        assert len(cli(*EXEC, 1000).stdout) == 1000
        refused = cli(*EXEC, 2**27, "--log=log", code=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert "TMPDIR" in refused.stderr and not refused.stdout and not Path("log").exists()


def test_the_cutoff_of_the_first_log_holds_for_each_later_policy(cli):
    table(a="""sh -c 'test "$1" != hard || exec sleep 40' sh {}""", b="false")
    cli("collect", "boxes.csv", "x", "y", "--cutoff=0.7", "--out=first")
    cli("ingest", "first", "--out=first.parquet")
    probewise.learn("first.parquet", learner="probe-all").save("policy.json")
    cli(*EXEC, "x", "--log=log")
    probewise.learn("log", learner="probe-all").save("policy.json")
    assert "a: cut off" in cli(*EXEC, "hard", "--log=log", code=125).stderr
    cli(*EXEC, "hard", "--log=log", "--cutoff=0.1", code=125)
    assert {0.1, 0.7} <= {*read_log("log").prices[:, 0]}


def racing(*steps, parallel=2, deadline=math.inf):
    """Save a policy that deals these (box, limit) out to the cores until one answers."""
    policy(*steps)
    found = probewise.load("policy.json")
    plan = Overlap(found.plan, (0.0,) * (len(found.boxes) + 1), 0.0)
    replace(found, plan=plan, timing=Timing(parallel, deadline=deadline)).save("policy.json")


# It says something first, and lets others know that it runs.
LOSES = """sh -c 'echo wrong; exec 3> alive; sleep 40 & echo >&3; touch begun; wait' sh {}"""


def test_commands_overlap_up_to_the_cores_and_the_losers_are_ended_and_censored(cli):
    racing(("loses", None), ("sliced", 0.3), ("wins", None), ("late", None))
    sliced = "sh -c 'echo $$ > pid; exec sleep 40'"
    wins = "sh -c 'until [ -e begun ]; do :; done; ! kill -0 $(cat pid) 2> /dev/null && echo won'"
    table(loses=LOSES, sliced=sliced, wins=wins, late="touch ran")
    with all_end():
        done = cli(*EXEC, "x", "--log=log")
    assert (done.output, Path("ran").exists()) == ("won\n", False)
    log = read_log("log")
    costs, cuts = (dict(zip(log.boxes, each[0], strict=True)) for each in (log.costs, log.cut_at))
    assert costs["wins"] == 0 and np.isnan([costs["loses"], costs["sliced"]]).all()
    assert cuts["loses"] > cuts["sliced"] == 0.3


def test_a_deadline_ends_all_commands(cli):
    racing(("a", None), ("b", None), ("c", None), deadline=0.5)
    table(a=LOSES, b=LOSES, c="true")
    with all_end():
        assert "(a: cut off; b: cut off)" in cli(*EXEC, "x", code=125).stderr


def test_a_deadline_also_ends_a_context_command(cli):
    racing(("a", None), deadline=1)
    table(a="sleep 0.8")  # In time, but not after a context that took half of the deadline.
    done = cli(*EXEC, "x", "--context-command=sleep 40", "--log=log", code=125)
    assert "gave no context (cut off)" in done.stderr


@pytest.mark.parametrize("name", ["INT", "TERM", "KILL"])
def test_a_signal_ends_every_command_of_a_race(cli, name):
    racing(("a", None), ("b", None), ("c", None))
    # A command is on the guard's list only a moment after it has started.
    settled = LOSES.replace("echo >&3", "sleep 0.5; echo >&3")
    table(a=settled, b=settled, c="touch ran")
    number = signal.Signals[f"SIG{name}"]
    with all_end() as wait_for_one, started(*EXEC, "x", "--log=log") as process:
        wait_for_one(), wait_for_one()
        os.kill(process.pid, number)
        assert process.wait(30) == (-number if name == "KILL" else 128 + number)
        assert not process.stdout.read()
    assert not Path("ran").exists() and not Path("log").exists()


@pytest.mark.parametrize("price", [None, 0.01])
def test_a_context_command_chooses_the_box_and_its_failure_fails_no_search(cli, price):
    def solves(box, n):
        return (n % 2 == 0) == (box == "even"), 1

    log = probewise.collect(solves, ["even", "odd"], range(120), context=lambda n: {"rest": n % 2})
    probewise.learn(log, give_up_cost=10, learner="context", context_cost=price).save("policy.json")
    table(even="echo even", odd="echo odd")
    Path("tell").write_text("""echo '{"rest": '$1'}'""")
    flags = "--context-command=sh tell {}", "--log=served"
    assert [cli(*EXEC, n, *flags).output for n in (0, 1)] == ["even\n", "odd\n"]
    assert sorted(read_log("served").context["rest"]) == [0, 1]
    assert cli(*EXEC, 0, "--context=rest=1", *flags).stdout == "odd\n"
    done = cli(*EXEC, "x", *flags)
    assert done.stdout and "no JSON object" in done.stderr


def test_a_new_row_of_the_table_is_explored(cli):
    policy(("a", None))
    table(a="echo a", new="echo new")
    assert cli(*EXEC, "x", "--log=log", "--explore=1").stdout == "a\n"
    assert read_log("log").boxes == ("a", "new")
