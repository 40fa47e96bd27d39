import asyncio
import json
import math
import random
import runpy
import selectors
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import probewise
from probewise.policies.common.errors import InputError
from probewise.policies.schedule.plan import Schedule, load_schedule
from probewise.policies.schedule.running import NoAnswerError

SAVED = Path(__file__).with_name("schedule-v1.json")


class InstantLoop(asyncio.SelectorEventLoop):
    """An event loop whose clock jumps to the next timer, so that times are exact."""

    def __init__(self, lag):
        self.now = 0.0

        class Jumping(selectors.SelectSelector):
            def select(_, timeout=None):
                assert timeout is not None, "the run would hang"
                self.now += timeout + lag
                return []

        super().__init__(Jumping())

    def time(self):
        return self.now


class Servers:
    """Sources given as name=(delay, answer or exception), and what happened to them."""

    def __init__(self, **sources):
        self.sources, self.started, self.cancelled = sources, {}, []

    async def __call__(self, source):
        self.started[source] = asyncio.get_running_loop().time()
        delay, outcome = self.sources[source]
        try:
            await asyncio.sleep(delay)
        except asyncio.CancelledError:
            self.cancelled.append(source)
            raise
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome


def timetable(starts, **settings):
    return Schedule(starts, "ll", 0.0, 0.0, 0.0, 0.0, "exact", **settings)


def run(coroutine, lag=0.0):
    """Return the result or the exception, and the time taken. No task may be left behind."""

    async def watched():
        (outcome,) = await asyncio.gather(coroutine, return_exceptions=True)
        assert len(asyncio.all_tasks()) == 1
        return outcome, asyncio.get_running_loop().time()

    with asyncio.Runner(loop_factory=lambda: InstantLoop(lag)) as runner:
        return runner.run(watched())


def test_sources_start_on_time_and_the_first_answer_cancels_the_rest():
    servers = Servers(a=(9, "slow"), b=(1, OSError()), c=(2, "quick"), d=(1, "never"))
    assert run(timetable({"d": 6, "a": 0, "b": 0, "c": 3}).run(servers)) == ("quick", 5)
    assert servers.started == {"a": 0, "b": 0, "c": 3}
    assert servers.cancelled == ["a"]


@pytest.mark.parametrize("answer", [None, 0, "", False])
def test_whatever_is_returned_is_an_answer(answer):
    servers = Servers(a=(1, answer), b=(1, "later"))
    assert run(timetable({"a": 0, "b": 2}).run(servers)) == (answer, 1)


def test_an_answer_at_the_moment_of_a_start_prevents_it():
    servers = Servers(a=(0.1, OSError()), b=(0.2, "b"), c=(1, "c"))
    assert run(timetable({"a": 0, "b": 0.1, "c": 0.3}).run(servers))[0] == "b"
    assert list(servers.started) == ["a", "b"]


def test_the_same_holds_when_every_turn_of_the_loop_takes_time():
    servers = Servers(a=(1, OSError()), b=(1, "b"), c=(1, "c"))
    assert run(timetable({"a": 0, "b": 1, "c": 2}).run(servers), lag=2e-4)[0] == "b"
    assert servers.started == pytest.approx({"a": 0, "b": 1}, abs=0.01)


def test_failure_of_all_reports_every_cause():
    causes = {"a": OSError("down"), "b": asyncio.CancelledError()}
    servers = Servers(a=(5, causes["a"]), b=(1, causes["b"]))
    error, taken = run(timetable({"a": 0, "b": 1}).run(servers))
    assert isinstance(error, NoAnswerError)
    assert (error.failures, taken) == (causes, 5)
    assert "'a': OSError('down')" in str(error)


def test_an_empty_schedule_asks_nobody():
    error, taken = run(timetable({}).run(Servers()))
    assert ("schedule is empty" in str(error), taken) == (True, 0)


def test_the_deadline_ends_the_run_but_admits_an_answer_on_the_dot():
    schedule, late = timetable({"a": 0}, deadline=2), Servers(a=(3, "late"))
    error, taken = run(schedule.run(late))
    assert (type(error.failures["a"]), taken, late.cancelled) == (TimeoutError, 2, ["a"])
    assert run(schedule.run(Servers(a=(2, "just")))) == ("just", 2)


def test_the_timeout_ends_one_query_and_the_unit_scales_every_time():
    servers = Servers(a=(3, "late"), b=(1, "b"))
    schedule = timetable({"a": 0, "b": 4000}, timeout=2000)
    assert run(schedule.run(servers, unit=0.001)) == ("b", 5)


def test_cancelling_the_run_cancels_the_queries():
    servers = Servers(a=(9, "a"), b=(9, "b"))
    error, _ = run(asyncio.wait_for(timetable({"a": 0, "b": 5}).run(servers), 1))
    assert (type(error), list(servers.started), servers.cancelled) == (TimeoutError, ["a"], ["a"])


def test_an_eager_run_skips_only_the_time_in_which_nothing_is_under_way():
    servers = Servers(a=(1, OSError()), b=(3, OSError()), c=(9, "c"), d=(1, "d"), e=(1, "e"))
    schedule = timetable({"a": 1, "b": 1, "c": 10, "d": 12, "e": 14})
    assert run(schedule.run(servers, eager=True)) == ("d", 7)
    assert servers.started == {"a": 1, "b": 1, "c": 4, "d": 6}


def test_an_eager_run_keeps_the_deadline_where_it_was():
    schedule = timetable({"a": 0, "b": 4}, deadline=6)
    assert run(schedule.run(Servers(a=(1, OSError()), b=(5, "b")), eager=True)) == ("b", 6)
    error, taken = run(schedule.run(Servers(a=(1, OSError()), b=(7, "b")), eager=True))
    assert (type(error), taken) == (NoAnswerError, 6)


def test_an_eager_run_asks_the_same_sources_and_saves_exactly_the_idle_time():
    rng, saved = random.Random(0), 0
    for _ in range(200):
        starts = {"a": 0} | {source: rng.randrange(12) for source in "bcde"}
        sources = {s: (rng.randrange(1, 5), rng.choice([s, OSError(), OSError()])) for s in starts}
        plain, eager = Servers(**sources), Servers(**sources)
        _, taken = run(timetable(starts).run(plain))
        busy = {t for s, at in plain.started.items() for t in range(int(at), 20)[: sources[s][0]]}
        idle = len(set(range(int(taken))) - busy)
        assert run(timetable(starts).run(eager, eager=True))[1] == taken - idle
        assert list(eager.started) == list(plain.started)
        saved += idle
    assert saved > 200


def test_several_items_are_gathered_until_none_is_missing():
    servers = Servers(a=(1, {"x": 1}), b=(2, {"x": 9, "y": 2}), c=(1, {}))
    schedule = timetable({"a": 0, "b": 1, "c": 4}, items=2)
    assert run(schedule.run(servers)) == ({"x": 1, "y": 2}, 3)


def test_the_alternative_is_followed_for_its_share_of_the_runs():
    schedule = timetable({"a": 0}, alternative={"share": 0.2, "starts": {"b": 0}})
    servers = Servers(a=(1, "a"), b=(1, "b"))
    answers = [run(schedule.run(servers, seed=seed))[0] for seed in range(200)]
    assert 25 <= answers.count("b") <= 55


def test_a_query_that_is_not_async_is_the_callers_fault():
    error, _ = run(timetable({"a": 0}).run(str.upper))
    assert (type(error), "must be async" in str(error)) == (TypeError, True)


def test_a_file_of_version_1_loads_and_saves_unchanged(tmp_path):
    schedule = load_schedule(SAVED)
    assert (schedule.starts, schedule.expected) == ({"cache": 0, "origin": 1}, 2.5)
    schedule.save(tmp_path / "copy.json")
    assert load_schedule(tmp_path / "copy.json") == schedule


@pytest.mark.parametrize(
    "change",
    [
        {"starts": {"a": -1}},
        {"starts": {"a": "soon"}},
        {"starts": [1]},
        {"items": 0},
        {"model": 1},
        {"wait": "long"},
        {"baselines": {"all_at_once": {}}},
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(SAVED.read_text()) | change))
    with pytest.raises(InputError, match="damaged"):
        load_schedule(tmp_path / "bad.json")


def test_loading_and_running_need_only_the_standard_library():
    script = (
        "import asyncio, sys, probewise\n"
        "schedule = probewise.load_schedule(sys.argv[1])\n"
        "print(asyncio.run(schedule.run(lambda source: asyncio.sleep(0, source))))\n"
        "print({'numpy', 'pandas', 'click', 'rich'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, SAVED], text=True)
    assert output.split() == ["cache", "set()"]


def test_an_unbounded_interval_comes_back_as_numbers(tmp_path):
    row = {"mean": 1, "low": -math.inf, "high": math.inf, "chance": 1, "price": 0, "wait": 1}
    schedule = timetable({"a": 0}, held_out={"scenarios": 1, **row, "baselines": {}})
    schedule.save(tmp_path / "plan.json")
    assert load_schedule(tmp_path / "plan.json") == schedule
    assert "-inf to inf" in schedule.explain()


def test_the_words_name_the_limits():
    assert "With deadline 5, timeout 2." in timetable({"a": 0}, deadline=5, timeout=2).explain()


def test_a_long_schedule_is_cut_short_unless_all_is_asked_for():
    schedule = timetable({f"source {i}": i for i in range(30)})
    assert "18 later sources" in schedule.explain() and "source 29" not in schedule.explain()
    assert "source 29" in schedule.explain(all=True)
    assert len(repr(schedule)) < 100


def test_the_notebook_picture_is_to_scale_and_keeps_names_as_text():
    page = timetable({"<b>&": 0, "b": 1, "c": 4}, deadline=5)._repr_html_()
    picture = ElementTree.fromstring(page).find("svg")
    assert {"<b>&", "at 4", "deadline 5"} <= {text.text for text in picture.iter("text")}
    a, b, c = (float(bar.get("d")[1:].split()[0]) for bar in picture.findall("path[@fill]"))
    assert (a, c) == pytest.approx((0, 4 * b), abs=0.3) and b > 0


def test_an_exported_schedule_runs_without_probewise(tmp_path):
    probewise.export(timetable({"a": 0, "b": 1}), "python", tmp_path / "exported.py")
    module = runpy.run_path(str(tmp_path / "exported.py"))
    assert run(module["run"](Servers(a=(1, OSError()), b=(2, "b")))) == ("b", 3)
    assert run(module["run"](Servers(a=(0, OSError()), b=(2, "b")), eager=True)) == ("b", 2)
    error, _ = run(module["run"](Servers(a=(1, OSError()), b=(2, OSError()))))
    assert type(error) is module["NoAnswerError"] is not NoAnswerError
