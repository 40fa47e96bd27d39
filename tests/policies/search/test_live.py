import asyncio
import errno
import json
import multiprocessing
import os
import pickle
import runpy
import shutil
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

import probewise
from benchmarks.live import lost_or_doubled
from probewise import DataWarning, InputError, Live
from probewise.policies.search import following, search_log
from probewise.policies.search.context import Feature
from probewise.policies.search.search_log import SearchLog
from tests.policies.search.test_running import policy

FIRST = [{"a": 1, "b": 5}, {"a": 2, "b": 6}]
QUICK = {"probe_cost": 1, "learner": "weitzman"}


@pytest.fixture(autouse=True)
def clock(monkeypatch, tmp_path):
    """Work in a folder of its own, and return what lets a second pass."""
    monkeypatch.chdir(tmp_path)
    now = [0.0]
    for module in (following, search_log):
        monkeypatch.setattr(module, "monotonic", lambda: now[0])
    return lambda: now.append(now.pop() + 1)


def files():
    return sorted(Path("log").iterdir())


def lines():
    return [json.loads(line) for file in files() for line in file.read_text().splitlines()]


def names():
    return sorted(line["scenario"] for line in lines())


def free(probe):
    return 0


def test_a_line_holds_the_whole_search():
    def function(probe):
        return {"a": (None, 2.0), "007": None, "NA": (3, 0.5)}[probe.box]

    live = Live(policy([(0, 2.0), (1, None), (2, None)]), "log", explore=0)
    search = live.run(function, {"size": 3}, "s", "2024-01-02")
    (line,) = lines()
    assert (search.choice, len(line.pop("policy"))) == ("NA", 12)
    wait = line.pop("wait")
    assert all(
        probe.pop("started", 0) + probe.pop("latency", 0) <= wait + 1e-6 for probe in line["probes"]
    )
    assert line == {
        "probewise_log": 2,
        "choice": "NA",
        "cost": 3,
        "paid": 4.5,
        "scenario": "s",
        "time": "2024-01-02T00:00:00.000000+00:00",
        "version": None,
        "maximize": False,
        "explored": False,
        "explore_rate": 0,
        "context": {"size": 3},
        "probes": [
            {"box": "007", "cost": "inf", "probe_cost": 2, "chance": 1},
            {"box": "NA", "cost": 3, "probe_cost": 0.5, "chance": 1},
            {"box": "a", "cost": None, "probe_cost": 2, "chance": 1, "cut_at": 2},
        ],
    }


def test_a_search_that_the_caller_drives_is_logged_once_and_heard_of():
    heard = []
    live = Live(policy(), "log", explore=0, on_search=heard.append)
    dropped, search = live.start(scenario="dropped"), live.start(scenario="kept")
    assert live.policy_of(dropped) is live.policy
    while search.next_probe():
        search.observe(1.0)
    assert live.finish(live.finish(search)) is search
    assert names() == ["kept"] and heard == lines()


def test_a_hook_needs_no_log_and_fails_no_search():
    live = Live(policy(), on_search=lambda record: record["missing"])
    with pytest.warns(DataWarning, match="on_search raised KeyError"):
        assert live.run(free).choice == "a"


def test_a_store_loads_as_its_champion():
    probewise.retrain(FIRST, "store", **QUICK)
    assert probewise.load("store") == probewise.load("store/champion.json")
    with pytest.raises(InputError, match="has no champion"):
        probewise.load(".")
    with pytest.raises(InputError, match="there is no mlflow"):
        probewise.load("models:/live@champion")


def test_it_follows_the_store_and_outlasts_a_damaged_champion(clock):
    probewise.retrain(FIRST, "store", **QUICK)
    live = Live("store", "log", explore=0)
    assert live.run(free).choice == "a"
    probewise.retrain([{"a": 9, "b": 1}, {"a": 8, "b": 2}], "store", force=True, **QUICK)
    clock()
    assert live.run(free).choice == "b"
    champion = Path("store/champion.json")
    for damage in (lambda: champion.write_text("{"), champion.unlink):
        damage()
        with pytest.warns(DataWarning, match="last good policy") as caught:
            assert {clock() or live.run(free).choice for _ in range(3)} == {"b"}
        assert len(caught) == 1
    with pytest.warns(DataWarning, match="last good policy"):
        assert Live("store").run(free).choice == "b"
    policy().save(champion)
    clock()
    assert live.run(free).choice == "a"
    assert [line["version"] for line in lines()] == [1, *[2] * 7, None]


def test_it_does_not_begin_without_a_policy_or_with_a_wrong_rate():
    for store, fault in (".", "has no champion.json"), ("none", "none"), (None, "needs a policy"):
        with pytest.raises(InputError, match=fault):
            Live(store)
    with pytest.raises(InputError, match="explore"):
        Live(policy(), explore=2)


@pytest.mark.parametrize("time", [None, "2024-01-02"])
def test_one_seed_for_all_searches_still_explores_a_sample(time):
    live = Live(policy(), "log", explore=0.3)
    probed = [len(live.run(free, None, "same", time, seed=0).probes) for _ in range(1000)]
    assert 200 < probed.count(3) < 400  # Seven standard deviations.
    assert [line["explored"] for line in lines()] == [count == 3 for count in probed]


def test_a_seed_and_a_time_fix_which_searches_explore():
    def series():
        live = Live(policy(), explore=0.5)
        return [len(live.run(free, time=0, seed=1).probes) for _ in range(50)]

    assert series() == series()


def test_a_full_disk_fails_no_search_and_tears_no_line(monkeypatch):
    live, write, room = Live(policy(), "log"), os.write, [10]

    def filling(descriptor, data):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, data[: room.pop()])

    live.run(free, scenario="before")
    with monkeypatch.context() as patch, pytest.warns(DataWarning, match="No space") as caught:
        patch.setattr(os, "write", filling)
        assert all(live.run(free).choice == "a" for _ in range(20))
    live.run(free, scenario="after")
    assert (len(caught), names(), len(files())) == (1, ["after", "before"], 1)


def test_a_folder_that_cannot_be_made_fails_no_search_even_if_warnings_are_errors(caplog, clock):
    Path("log").write_text("in the way")
    live = Live(policy(), "log")
    with warnings.catch_warnings(action="error"):
        assert live.run(free).choice == "a"
    assert "cannot be written" in caplog.text
    Path("log").unlink()
    live.run(free, scenario="made")
    assert names() == ["made"]
    shutil.rmtree("log")
    clock()
    live.run(free, scenario="made again")
    assert names() == ["made again"]


def test_no_context_fails_a_search():
    class Unspeakable:
        def __str__(self):
            raise RuntimeError

    for context, logged in [
        ({"size": 1, "tags": {"x"}, (1, 2): 3}, {"size": 1, "tags": "{'x'}", "(1, 2)": 3}),
        ({"size": "large"}, {}),
        ({"other": Unspeakable()}, {}),
        ({"size": Unspeakable()}, {}),
        (["size"], {}),
    ]:
        live = Live(policy(features=(Feature("size"),)), "log")
        with live, pytest.warns(DataWarning, match="context") as caught:
            assert [live.run(free, context).choice for _ in range(3)] == ["a"] * 3
        assert (len(caught), lines()[-1]["context"]) == (1, logged)


def test_nothing_is_written_after_a_torn_line():
    with Live(policy(), "log") as live:
        live.run(free)
    (file,) = Path("log").iterdir()
    file.write_bytes(torn := file.read_bytes() + b'{"probewise_log":1,"scen')
    live.run(free)
    assert file.read_bytes() == torn
    with pytest.warns(DataWarning, match="Skipped 1 line.*line 2"):
        assert probewise.inspect("log").scenarios == 2


def test_files_rotate_and_short_lived_writers_share_one():
    for number in range(30):
        log = SearchLog("log", most_bytes=1000)
        log.write({"scenario": f"{number:02}", "context": {"padding": "x" * 40}})
        log.close()
    assert names() == [f"{number:02}" for number in range(30)]
    assert len(files()) == (3 if sys.platform != "win32" else 30)


def test_threads_and_tasks_lose_and_mix_nothing():
    live = Live(policy(), "log")
    live._log = SearchLog("log", most_bytes=5000)

    async def search(number):
        async def function(probe):
            await asyncio.sleep(0)
            return number

        await live.run_async(function, {"number": number}, str(number))

    async def some(start):
        await asyncio.gather(*map(search, range(start, start + 100)))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda start: asyncio.run(some(start)), range(0, 800, 100)))
    found = [(int(x["scenario"]), x["context"]["number"], x["probes"][0]["cost"]) for x in lines()]
    assert sorted(found) == [(number,) * 3 for number in range(800)]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="This system cannot fork.")
def test_a_fork_takes_a_file_of_its_own_even_while_the_parent_writes():
    live = Live(policy(), "log")
    live.run(free)
    with live._log._lock, warnings.catch_warnings(action="ignore"):
        if not (child := os.fork()):
            try:
                live.run(free)
            finally:
                os._exit(0)
    os.waitpid(child, 0)
    live.run(free)
    assert (len(set(names())), len(files())) == (3, 2)


def test_no_finished_search_is_lost_or_doubled_when_a_process_is_killed():
    assert lost_or_doubled(processes=3, searches=300) == 0


def test_it_can_be_sent_to_another_process():
    policy().save("policy.json")
    live = Live("policy.json", "log", explore=1)
    live.run(free)
    assert len(pickle.loads(pickle.dumps(live)).run(free).probes) == 3
    assert len(lines()) == 2


def test_the_exported_module_serves_its_own_policy_or_a_file():
    exported = runpy.run_path(str(probewise.export(policy(), "python", "exported.py").path))
    policy([(2, None)]).save("other.json")
    assert exported["Live"](log="log", explore=0).run(free).choice == "a"
    assert exported["Live"]("other.json", "log", explore=0).run(free).choice == "NA"
    assert probewise.inspect("log").scenarios == 2


def test_without_a_log_no_search_explores():
    learned = probewise.learn(FIRST, **QUICK)
    assert len(Live(learned, explore=1).run(free).probes) == 1
    assert len(Live(learned, "log", explore=1).run(free).probes) == 2


def test_the_seed_in_a_line_makes_the_same_draws_again():
    log = [{"a": 4, "b": 4, "c": 0}, {"a": 0, "b": 0, "c": 9}] * 3
    learned = probewise.learn(log, **QUICK, stopping="ski-rental")
    live = Live(learned, "log", explore=0)
    counts = [len(live.run(lambda _: 3).probes) for _ in range(60)]
    assert len(set(counts)) > 1
    assert [len(learned.run(lambda _: 3, seed=x["seed"]).probes) for x in lines()] == counts


@pytest.mark.parametrize("huge", [1e101, -1e101, sys.float_info.max, 10**400, 10**5000], ids=type)
def test_a_number_that_no_log_could_hold_is_refused_and_the_search_goes_on(huge):
    search = probewise.learn(FIRST, **QUICK).start()
    search.next_probe()
    for reported in (huge, 1), (1, huge):
        with pytest.raises(InputError, match="too large"):
            search.observe(*reported)
    search.observe(1e100, 1e100)
    assert search.total == 2e100


@pytest.mark.parametrize(
    ("answer", "label", "right"),
    [
        ("4", 4, 1), (4, " 4", 1), ("4", 4.0, 1), ("4.50", 4.5, 1), ("true", True, 1),
        ("[1, 2]", [1, 2], 1), ("007", 7, 0), ("4", 5, 0), ("4.0", "4", 0), ("true", 1, 0),
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
def test_a_label_matches_the_same_answer_of_another_type(answer, label, right):
    log = [{"scenario": n, "box": "a", "right": n > 1, "answer": "x"} for n in range(9)]
    terms = {"success_column": "right", "answer_column": "answer", "error_cost": 9}
    cascade = probewise.learn(log, probe_cost=1, learner="best-single", **terms)
    live = Live(cascade, "log")
    for given, truth in (answer, label), ("x", "x"):
        live.label(live.run(lambda _, given=given: probewise.Outcome(given)).scenario, truth)
    assert probewise.evaluate(cascade, "log").success == (1 + right) / 2


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_holds_no_lock_of_its_parent():
    """Another thread is in a cached property as the fork is made, and the log's file is open."""
    inside, done = threading.Event(), threading.Event()

    class Slow(tuple):
        def __iter__(self):
            inside.set()
            done.wait()
            return super().__iter__()

    learned, (ours, theirs) = probewise.learn(FIRST, **QUICK), multiprocessing.Pipe()

    def search():
        theirs.send(replace(learned).run(free).choice)
        theirs.recv()

    live = Live(replace(learned), "log")
    live.run(free)
    threading.Thread(target=lambda: replace(learned, boxes=Slow("ab"))._probes).start()
    inside.wait()
    child = multiprocessing.get_context("fork").Process(target=search)
    child.start()
    try:
        assert ours.poll(20) and ours.recv() == "a"
        live.close()
        live.run(free)
        assert len(files()) == 1  # It could take the file again.
    finally:
        done.set()
        child.kill()
        child.join()
