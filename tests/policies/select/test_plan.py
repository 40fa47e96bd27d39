"""A selection on the standard library alone decides as the arrays of learning do."""

import json
import pickle
import runpy
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import probewise
from probewise.learners.select.distributions import Scenarios, independent
from probewise.policies.select.arrays import fused, in_pairs
from probewise.policies.select.draws import drawn
from probewise.policies.select.goal import METRIC, Space
from probewise.policies.select.plan import RULES
from tests.learners.select.cases import instance

TESTS = Path(__file__).parents[2]
RELEASED = TESTS / "compatibility/samples/selections"
# The numbers of boxes lie on both sides of each limit between an exact and a heuristic decision.
GOALS = [
    *(
        (objective, boxes, {"backup": backup} | more)
        for backup in (False, True)
        for objective, boxes, more in [
            ("min", 5, {}),
            ("min", 5, {"empty": 3.0, "may_give_up": True}),
            ("max", 5, {}),
            ("top-k", 7, {"k": 3, "empty": 3.0, "may_give_up": True}),
            ("knapsack-profit", 12, {"capacity": 7.0}),
            ("knapsack-size", 6, {"capacity": 9.0}),
            ("knapsack-size", 12, {"capacity": 14.0}),
        ]
    ),
    ("completion-time", 9, {}),
    ("makespan", 5, {"machines": 2}),
    ("makespan", 14, {"machines": 3}),
    ("makespan", 26, {"machines": 3}),
    ("k-median", 6, {"k": 2, "centres": "both"}),
    ("k-median", 20, {"k": 6, "centres": "nodes"}),
    ("mst", 9, {}),
    ("steiner", 5, {}),
    ("steiner", 11, {}),
    ("tsp", 7, {}),
    ("tsp", 14, {}),
]


@pytest.mark.parametrize(("objective", "boxes", "options"), GOALS)
def test_the_plain_rule_decides_as_learning_does(objective, boxes, options):
    for seed in range(4):
        rng, more = np.random.default_rng(seed), {}
        values = rng.integers(0, 8, (30, boxes)).astype(float)  # Few values make many ties.
        if objective in METRIC:
            spots = rng.integers(0, 9, (8, 3)) / 3
            table = np.abs(spots[:, None] - spots).sum(axis=2)
            more["space"] = Space(tuple("pqrstuvw"), *[(spots, None), (None, table)][seed % 2])
        else:
            more["items"] = rng.integers(0, 5, boxes)
        if "backup" in options:
            values[rng.random(values.shape) < 0.1] = np.inf
        log = Scenarios(values, rng.dirichlet(np.ones(30)))
        fast = instance(objective, log, **options, **more).objective
        plain = RULES[objective](fast.goal, fast.atoms)
        probed = np.sort(rng.permutation(boxes)[: [0, 2, boxes // 2, boxes][seed]])
        seen = np.ascontiguousarray(values[:5, probed])
        rows = (seen.astype(int) if objective in METRIC else seen).tolist()
        found = map(plain.describe, plain.decider(probed.tolist())(rows))
        assert [*found] == [*map(fast.describe, fast.decide(probed, seen).tolist())]


@pytest.mark.parametrize("count", [7, 64, 100, 1024])
def test_the_plain_draws_are_numpys(count):
    boxes = [([0.0, 1.0, 5.0], [0.3, 0.7 - 1e-6, 1e-6]), ([2.0, 3.0], [0.6, 0.4])] * 2
    for some in boxes[:0], boxes, boxes * 2:
        columns, shares = drawn(some, count)
        arrays = independent([tuple(map(np.array, box)) for box in some], count)
        assert (columns, shares) == (arrays.values.T.tolist(), arrays.shares.tolist())


def test_plain_sums_round_as_arrays_do():
    rng = np.random.default_rng(0)
    for terms in map(rng.random, [0, 5, *range(8, 1100, 13)]):
        assert in_pairs(terms.tolist()) == terms.sum()
    for a, b, c in rng.random((300, 3)).tolist():
        assert fused(a, b, c) == float(Fraction(a) * Fraction(b) + Fraction(c))


def test_a_plan_needs_the_standard_library_alone(tmp_path):
    program = """
import pathlib, sys
before = set(sys.modules)
import probewise
for path in pathlib.Path(sys.argv[1]).iterdir():
    plan = probewise.load_selection(path)
    plan.explain(), repr(plan), plan._repr_html_(), plan.save(sys.argv[2])
    plan.decide(dict.fromkeys(plan.probe, "p" if plan._goal.space else 1))
    print(plan.objective)
loaded = {name.partition(".")[0] for name in set(sys.modules) - before}
assert loaded - sys.stdlib_module_names == {"probewise"}, loaded
"""
    command = [sys.executable, "-c", program, RELEASED, tmp_path / "again.json"]
    assert set(subprocess.check_output(command, text=True).split()) == set(RULES)


@pytest.mark.parametrize("name", ["min", "knapsack-size", "makespan", "tsp"])
def test_an_exported_plan_decides_alike_and_says_what_it_cannot_do(name, tmp_path):
    plan = probewise.load_selection(RELEASED / f"{name}.json")
    module = runpy.run_path(str(probewise.export(plan, "python", tmp_path / "plan.py").path))
    seen = dict(zip(module["probe"], "pqr" if name in METRIC else (3, 1, 4), strict=False))
    assert module["decide"](seen) == plan.decide(seen)
    with pytest.raises(module["InputError"], match="only decides"):
        module["decide"].__self__.evaluate("log.csv")


def test_a_plan_that_has_decided_can_be_pickled():
    plan = probewise.load_selection(RELEASED / "tsp.json")
    seen = dict.fromkeys(plan.probe, "q")
    assert plan.decide(seen) == pickle.loads(pickle.dumps(plan)).decide(seen)


def test_a_plan_of_the_second_format_opens_whole(tmp_path):
    path = TESTS / "pipeline/select/selections/min-v2.json"
    plan = probewise.load_selection(path)
    assert plan.gave_up == plan.held_out.gave_up == plan.frontier[1].held_out_gave_up == 0.25
    assert plan.decide({"a": 11}) is None
    assert "Give up for 10" in plan.explain()
    plan.save(tmp_path / "again.json")
    again, stored = (json.loads(each.read_text()) for each in (tmp_path / "again.json", path))
    assert again == stored | {"format_version": 3, "goal": stored["goal"] | {"partners": 2}}


@pytest.mark.parametrize(
    ("version", "machines"), [(2, "20110011121002120202122021"), (3, "22102112112000110200212010")]
)
def test_a_stored_plan_for_many_jobs_decides_as_it_did(version, machines):
    plan = probewise.load_selection(TESTS / f"pipeline/select/selections/makespan-v{version}.json")
    assert "".join(map(str, plan.decide(dict.fromkeys(plan.probe, 9)).values())) == machines
