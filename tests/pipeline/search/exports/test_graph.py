"""Portable policies, their graphs, and the interpreter in JavaScript."""

import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest

import probewise
from benchmarks.exports import graph_differences
from probewise import InputError, export, learn
from probewise.policies.search.plans import Lagrangian, Mixture, Order, Part, Thresholds
from tests.learners.search.kinds import policy_of
from tests.learners.search.logs import messy, signposted, solvers

CHECK = Path(__file__).parents[4] / "examples" / "graph" / "check.mjs"
needs_node = pytest.mark.skipif(not shutil.which("node"), reason="needs node on the PATH")


def answers(size=400, seed=0):
    rng = np.random.default_rng(seed)
    right = rng.random((size, 1)) + rng.normal(0, 0.15, (size, 3)) < [0.65, 0.75, 1.1]
    return pd.DataFrame(
        {
            "scenario": np.repeat(np.arange(size), 3),
            "box": ["small", "medium", "large"] * size,
            "probe_cost": [1, 1.5, 10] * size,
            "right": right.ravel(),
            "answer": np.where(right, "yes", rng.choice(list("abc"), right.shape)).ravel(),
            "sure": (right + rng.normal(0, 0.6, right.shape)).ravel(),
        }
    )


CASCADE = {"success_column": "right", "answer_column": "answer", "signal_columns": ["sure"]}
CASES = {  # The log, the options, and what the graph must then switch on.
    "tree": (signposted(200, 0), {"learner": "tree"}, {"best", "cost"}),
    "no giving up": (messy(80, 1), {"learner": "local-search", "no_context": True}, {"best"}),
    "rewards": (
        -pd.DataFrame(signposted(99, 0).costs),
        {"maximize": True, "probe_cost": 1},
        {"best"},
    ),
    "budget": (
        signposted(200, 0),
        {"budget": 1.5, "give_up_cost": 30, "learner": "tree"},
        {"cost"},
    ),
    "context and cut-offs": (
        solvers(90, 0),
        {"interruptible": True, "give_up_cost": 1000, "budget": 33.3, "learner": "context"},
        {"context"},
    ),
    "target": (
        messy(400, 0),
        {"max_price": 0.6, "give_up_cost": 20, "learner": "weitzman"},
        {"draw"},
    ),
    "cascade": (answers(), {**CASCADE, "error_cost": 60}, {"answer", "signal"}),
    "cascade with a target": (
        answers(900).assign(t=lambda log: log.scenario % 7, u=lambda log: log.scenario % 5),
        {**CASCADE, "signal_columns": ["sure", "t", "u"], "min_success": 0.85},
        {"signal"},
    ),
}


def checked(path):
    command = ["node", CHECK, path, path.with_suffix(".traces.json")]
    return subprocess.run(command, capture_output=True, text=True)


@needs_node
@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_node_searches_as_python_does(case, tmp_path):
    log, options, switches = CASES[case]
    policy = learn(log, portable=True, **options)
    data = log if "context" in switches else None
    graph = json.loads(export(policy, "graph", tmp_path / "g.json", data=data).path.read_text())
    assert {node.get("on") for node in graph["nodes"]} >= switches
    some = {**graph, "nodes": graph["nodes"][:60] + graph["nodes"][-1:]}
    jsonschema.validate(some, json.loads((tmp_path / "g.schema.json").read_text()))
    done = checked(tmp_path / "g.json")
    assert (done.stdout, done.returncode) == ("0 of 200 searches differ.\n", 0), done.stderr
    if hasattr(log, "costs"):
        assert graph_differences(policy, log) == 0


@needs_node
def test_the_traces_catch_a_port_that_gets_a_tie_wrong(tmp_path):
    plan = Order(((0, None), (1, None)), Thresholds((-np.inf, 0.3)))
    part = Part(1.0, plan, Lagrangian(0.7, 5.0, 9.0))
    path = export(
        probewise.Policy(("a", "b"), (1, 1), Mixture((part,))), "graph", tmp_path / "g"
    ).path
    assert checked(path).returncode == 0
    graph = json.loads(path.read_text())
    (switch,) = (node for node in graph["nodes"] if node["type"] == "switch")
    switch["cuts"] = [np.nextafter(switch["cuts"][0], 0)]
    path.write_text(json.dumps(graph))
    assert checked(path).returncode == 1


@pytest.mark.parametrize("kind", ["neighbours", "fitted", "ski-rental", "partition", "context"])
def test_other_plans_are_refused_with_the_remedy(kind, tmp_path):
    with pytest.raises(InputError, match="Learn it again with --portable"):
        export(policy_of(kind), "graph", tmp_path / "g.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "options", [{"k": 2}, {"memory": True}, {"stopping": "fitted"}, {"learner": "neighbours"}]
)
def test_what_no_graph_can_do_is_refused_before_learning(options):
    log = replace(signposted(40, 0), times=np.arange(1.0, 41))
    with pytest.raises(InputError, match=f"--{next(iter(options))} .*--portable"):
        learn(log, portable=True, **options)


def test_free_text_is_left_unread_and_no_category_is_stored_in_the_clear(tmp_path):
    log = solvers(90, 0)
    known = log.context.assign(note=[f"a {family} one" for family in log.context["family"]])
    policy = learn(
        replace(log, context=known, text_columns=("note",)),
        learner="context",
        portable=True,
        give_up_cost=999,
    )
    assert {feature.column for feature in policy.features} == {"family", "noise", "size"}
    export(policy, "graph", tmp_path / "g.json"), policy.save(tmp_path / "policy.json")
    assert not any("sparse" in file.read_text() for file in tmp_path.iterdir())


def test_no_file_beside_the_graph_replaces_an_input(cli):
    learn(signposted(40, 0), learner="weitzman").save("g.traces.json")
    assert (
        "the plan itself"
        in cli("export", "g.traces.json", "--format", "graph", "--out", "g.json", code=2).stderr
    )


@pytest.mark.slow
def test_a_run_says_what_portability_costs(tmp_path):
    result = probewise.run(signposted(160, 0), tmp_path, portable=True)
    default = probewise.run(signposted(160, 0), tmp_path / "default")
    found = result.metrics["portable"]
    assert found["default"] == {
        "learner": default.policy.learner,
        "mean": default.metrics["held_out"]["mean"],
    }
    assert found["saving"]["mean"] == pytest.approx(
        found["default"]["mean"] - result.metrics["held_out"]["mean"]
    )
    assert f"the default, whose learner is {default.policy.learner}" in result.explain()
