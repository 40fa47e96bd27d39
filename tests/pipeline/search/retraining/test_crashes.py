"""Real processes, killed or starved of disk. They are forks of one server, to save on imports."""

import itertools
import json
import multiprocessing
import os
import shutil
import signal
from multiprocessing import forkserver
from pathlib import Path

import pytest

from probewise.pipeline.search.retraining.store import Store
from tests.pipeline.search.retraining import jobs
from tests.pipeline.search.retraining.logs import FLAGS, first_probe, log, retrain


class Job:
    def __init__(self, *arguments, **tail_events):
        context = multiprocessing.get_context("forkserver")
        self.pipe, output = context.Pipe(duplex=False)
        arguments = [*arguments, "--no-tracking", "--json"]
        self.process = context.Process(
            target=jobs.command, args=(arguments, output), kwargs=tail_events
        )
        self.process.start()
        output.close()

    def finish(self):
        with self.pipe, open(self.pipe.fileno(), closefd=False) as stream:
            printed = stream.read()
        self.process.join()
        return self.process.exitcode, printed


@pytest.fixture(scope="module", autouse=True)
def fork_server():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[4]), prepend=os.pathsep)
        patch.setenv("PROBEWISE_TEST_FORK_SERVER", "1")
        forkserver.set_forkserver_preload([jobs.__name__])
        forkserver.ensure_running()


@pytest.fixture
def store(tmp_path):
    retrain(log("a"), tmp_path / "store")
    return tmp_path / "store"


def retraining(store, best="b", start=60):
    file = store.parent / f"{best}.csv"
    log(best, start).to_csv(file, index=False)
    return "retrain", file, "--store", store, *FLAGS


def assert_tidy(store, champions):
    assert [entry.champion for entry in Store(store).entries()] == champions
    live = Store(store).file(champions[-1], "policy.json")
    assert (store / "champion.json").read_bytes() == live.read_bytes()
    assert not [*store.rglob(".partial*"), *store.rglob("next-champion.json")]


def killed_at_each_change(store, arguments):
    """Yield after each kill, always from the store as it is now, until the command gets through."""
    saved = shutil.copytree(store, store.with_name("saved"))
    for change in itertools.count():
        code, printed = Job(*arguments, store=store, killed_at=change).finish()
        if code == 0:
            return
        assert code == -signal.SIGKILL, printed
        yield
        shutil.rmtree(store)
        shutil.copytree(saved, store)


def test_a_kill_at_any_step_leaves_a_champion_and_the_next_run_finishes(store):
    outcomes = set()
    for _ in killed_at_each_change(store, retraining(store)):
        outcomes.add((first_probe(store), retrain(log("b", 60), store).decision))
        assert first_probe(store) == "b"
        assert_tidy(store, [1, 2])
    assert outcomes >= {("a", "promoted"), ("a", "unchanged")}


def test_a_killed_rollback_happens_whole_or_not_at_all(store):
    retrain(log("b", 60), store)
    outcomes = set()
    for _ in killed_at_each_change(store, ["rollback", store]):
        assert first_probe(store) in "ab"
        assert retrain(log("b", 60), store).decision == "unchanged"
        outcomes.add(first_probe(store))
        assert_tidy(store, [1, 2, 1] if first_probe(store) == "a" else [1, 2])
    assert outcomes == {"a", "b"}


@pytest.mark.parametrize("largest_file", [0, 1000, 4000])
def test_a_full_disk_changes_nothing_and_the_next_run_promotes(store, largest_file):
    code, printed = Job(*retraining(store), largest_file=largest_file).finish()
    assert (code, "free space" in printed, "Traceback" in printed) == (1, True, False), printed
    assert_tidy(store, [1])
    assert retrain(log("b", 60), store).decision == "promoted"


@pytest.mark.parametrize("content", [b"", b"scenario,a,b,c\n1,2,3,4\n2,3", b"\0" * 9])
def test_a_bad_log_changes_nothing(store, content):
    arguments = retraining(store)
    arguments[1].write_bytes(content)
    code, printed = Job(*arguments).finish()
    assert (code, "b.csv" in printed, "Traceback" in printed) == (2, True, False), printed
    assert_tidy(store, [1])


def test_jobs_at_once_decide_each_log_once_while_a_reader_always_finds_a_champion(store):
    start = multiprocessing.get_context("forkserver").Barrier(4)
    commands = [retraining(store, "b", 60), retraining(store, "c", 120)] * 2
    running = [Job(*arguments, start=start) for arguments in commands]
    while any(job.process.is_alive() for job in running):
        assert first_probe(store) in "abc"
        running[-1].process.join(0.002)
    decisions = [json.loads(job.finish()[1])["decision"] for job in running]
    assert sorted(decisions) == ["promoted", "promoted", "unchanged", "unchanged"]
    assert_tidy(store, [1, 2, 3])


def test_a_job_gives_up_on_a_busy_store_but_a_rollback_need_not_wait(store):
    retrain(log("b", 60), store)
    with Store(store).lock("retrain", 0):
        code, printed = Job(*retraining(store, "c", 120), "--wait", 0).finish()
        assert (code, "in use by another job" in printed) == (1, True)
        assert Job("rollback", store).finish()[0] == 0
    assert_tidy(store, [1, 2, 1])
