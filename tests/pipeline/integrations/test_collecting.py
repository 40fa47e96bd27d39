import json
import math
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise import DataWarning, InputError
from probewise.datasets.logs.reading import read_log
from probewise.pipeline.integrations import collecting
from tests.pipeline.integrations.programs import logged

pytestmark = pytest.mark.usefixtures("cli")


class Recorder(list):
    def __call__(self, box, scenario):
        self.append((box, scenario))
        return 1.0, 2.0


@dataclass
class Question:
    text: str


def test_every_kind_of_result_is_logged_as_a_search_takes_it(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(collecting.time, "perf_counter", lambda: now[0])
    results = {"cost": 3, "none": None, "yes": np.True_, "no": False, "pair": (4, 0.5)}
    results |= {"unpriced": (5, None), "nan": math.nan}

    def function(box, scenario):
        now[0] += 2
        return results[scenario]

    probewise.collect(function, ["a"], [*results, "raises"], failures=KeyError)
    failed = math.inf, 2
    assert {row["scenario"]: (float(row["cost"]), row["probe_cost"]) for row in logged()} == {
        **{"cost": (3, 2), "yes": (0, 2), "pair": (4, 0.5), "unpriced": (5, 2)},
        **dict.fromkeys(["none", "no", "nan", "raises"], failed),
    }


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_it_resumes_with_more_boxes_and_scenarios_and_runs_no_job_twice(jobs, error):
    calls = Recorder()

    def interrupted(box, scenario):
        if (box, scenario) == ("b", 3):
            raise error
        return calls(box, scenario)

    with pytest.raises(error):
        probewise.collect(interrupted, ["a", "b"], range(6), jobs=jobs)
    before = len(calls)
    result = probewise.collect(calls, ["c", "b", "a"], range(7, -1, -1), "log", jobs=jobs)
    assert sorted(calls) == [(box, n) for box in "abc" for n in range(8)]
    assert (result.skipped, result.ran, len(logged())) == (before, 24 - before, 24)
    assert result.boxes["c"] == {"successes": 8, "mean_price": 2}


def test_jobs_run_at_once():
    together = threading.Barrier(4, timeout=30)
    assert probewise.collect(lambda *_: together.wait(), ["a", "b"], range(4), jobs=4).ran == 8


@pytest.mark.parametrize("folded", [False, True])
def test_the_journal_that_a_crash_left_counts_once_up_to_its_torn_line(folded):
    path = Path(probewise.collect(Recorder(), ["a"], range(3)), "collected.jsonl")
    path.with_name(".collected.jsonl").write_bytes(path.read_bytes()[:-20])
    if not folded:
        path.unlink()
    assert probewise.collect(Recorder(), ["a"], range(4)).ran == (1 if folded else 2)
    assert [row["scenario"] for row in logged()] == list("0123")


def test_a_finished_collection_is_a_complete_log_and_rewards_stay_rewards():
    log = read_log(probewise.collect(lambda _, n: (n, 1), ["a", "b"], [3, 5], maximize=True))
    assert log.maximize and log.chances is None and log.dated
    assert log.costs.tolist() == [[-3, -3], [-5, -5]]
    with pytest.raises(InputError, match="holds rewards"):
        probewise.collect(Recorder(), ["a"], [7])


def test_damage_elsewhere_is_refused_and_kept():
    path = Path(probewise.collect(Recorder(), ["a"], range(3)), "collected.jsonl")
    path.write_text(damaged := "{}\n" + path.read_text())
    with pytest.raises(InputError, match="line 1"):
        probewise.collect(Recorder(), ["a"], range(4))
    assert path.read_text() == damaged


@pytest.mark.parametrize("make", [lambda n: {"n": n}, Question, lambda n: np.full(2000, n)])
def test_data_is_known_again_wherever_it_stands(make):
    probewise.collect(Recorder(), ["a"], [make(1), make(2)])
    calls = Recorder()
    probewise.collect(calls, ["a"], map(make, [3, 2, 1]))
    assert repr(calls) == repr([("a", make(3))])


def test_the_function_gets_the_objects_and_the_log_their_names():
    calls, thing = Recorder(), object()
    for scenarios in {"x": thing}, [thing], pd.DataFrame({"n": [5]}, ["row"]):
        probewise.collect(calls, [7], scenarios)
    assert calls == [(7, thing), (7, thing), (7, {"n": 5})]
    assert [(row["box"], row["scenario"]) for row in logged()] == [
        ("7", name) for name in ("x", "#0", "row")
    ]


@pytest.mark.filterwarnings("ignore:.*taken as different")
def test_awkward_names_stay_apart_when_the_log_is_read():
    names = ["a", "a", "a ", "a\n", "", "\udcff", "\udcfe", "é", "e\u0301", "x\ny", "1", "1.0"]
    result = probewise.collect(Recorder(), ["a", "b"], names)
    assert read_log(result).costs.shape == (len(names), 2)


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
def test_a_job_that_did_not_run_is_not_read_as_a_failure():
    probewise.collect(Recorder(), ["a"], range(4))
    costs = read_log(probewise.collect(Recorder(), ["b"], range(3))).costs
    assert (np.isnan(costs).sum(), np.isinf(costs).sum()) == (1, 0)


def test_the_context_is_logged():
    log = probewise.collect(Recorder(), ["a", "b"], range(3), context=lambda n: {"twice": 2 * n})
    assert read_log(log).context["twice"].tolist() == [0, 2, 4]


def test_two_collections_do_not_share_a_folder():
    with pytest.raises(InputError, match="Another collect"):
        probewise.collect(lambda *_: probewise.collect(Recorder(), ["a"], [1]), ["a"], [1])


def test_a_box_that_never_answers_is_named():
    with pytest.warns(DataWarning, match="'b' never answered"):
        result = probewise.collect(lambda box, _: box == "a", ["a", "b"], [1])
    assert json.dumps(result._json())


async def later(box, scenario):
    return 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((later, ["a"], [1]), "asyncio.run"),
        ((Recorder(), "ab", [1]), "boxes must be a list"),
        ((Recorder(), ["a", "a"], [1]), "twice"),
        ((Recorder(), [later], [1]), "A box is a name"),
        ((Recorder(), ["a"], {}), "no scenarios"),
        ((lambda *_: "soon", ["a"], [1]), "must be a number"),
        ((lambda *_: (1, -1), ["a"], [1]), "at least 0"),
        ((lambda *_: (1, 2, 3), ["a"], [1]), "cost, price"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_logged(arguments, words):
    with pytest.raises(InputError, match=words):
        probewise.collect(*arguments)
    assert not list(Path().rglob("*.jsonl"))


def test_a_price_of_ones_own_has_the_running_time_beside_it_and_a_box_can_run_again():
    probewise.collect(lambda box, _: 1 if box == "a" else (1, 7), ["a", "b"], [1])
    assert ["latency" in row for row in logged()] == [False, True]
    assert probewise.collect(lambda *_: 2, ["a", "b"], [1], rerun="b").ran == 1
    assert [(row["cost"], "latency" in row) for row in logged()] == [(1, False), (2, False)]


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
def test_a_cascade_is_collected_without_labels_and_learned_from_a_reference():
    def ask(box, n):
        if n == 0:
            return None
        if box == "large":
            return probewise.Outcome("A", 1, 5)
        return probewise.Outcome("AB"[n % 4 == 0], n % 4, 1)

    log = probewise.collect(ask, ["small", "large"], range(200))
    assert probewise.collect(ask, ["small", "large"], range(200)).ran == 0
    policy = probewise.learn(log, reference_box="large", error_cost=50, learner="calibrated-chain")
    assert [policy.run(lambda p, n=n: ask(p.box, n)).choice for n in (3, 4)] == ["small", "large"]
