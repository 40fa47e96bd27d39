import ast
import asyncio
import json
import re
import runpy
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.exports import differences, scenarios_of
from benchmarks.tasks import load_tasks
from probewise import InputError, Live, export, learn
from probewise.pipeline.common.bundling import bundle
from tests.learners.search.kinds import KINDS, log_for, policy_of
from tests.pipeline.search.evaluation.logs import draw_costs, ski_policy, table_of, threshold_policy

HOSTILE = ("'''\nraise SystemExit(9)\n'''", '"""\\', "{code}\r\x00\u2028\u202e", "é\ud800 # %s")


def scenarios(policy):
    costs = draw_costs(40, failures=0.3)
    return scenarios_of(table_of(costs, policy.boxes, prices=np.full(costs.shape, 0.2)))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_policy_searches_as_in_the_library(kind):
    assert differences(policy_of(kind), scenarios_of(log_for(kind))) == 0


def test_box_names_stay_data():
    policy = threshold_policy(boxes=HOSTILE, training={"note": HOSTILE})
    assert differences(policy, scenarios(policy)) == 0


def test_the_comparison_notices_a_difference(monkeypatch):
    other = threshold_policy((3, 2, 1, 0))
    monkeypatch.setattr("benchmarks.exports.export", lambda _, *rest: export(other, *rest))
    assert differences(threshold_policy(), scenarios(other)) == 40


def test_real_tasks_are_searched_alike(shared_data):
    for task in load_tasks(shared_data):
        table = task.table.take(np.arange(100))
        policy = learn(
            table, give_up_cost=task.give_up_cost, learner="weitzman", stopping="threshold"
        )
        assert differences(policy, scenarios_of(table)) == 0


def test_the_module_has_the_whole_interface_and_imports_only_the_standard_library(tmp_path):
    policy = replace(ski_policy(), training={"fingerprint": {"names": "PRIVATE"}})
    source = export(policy, "python", tmp_path / "exported.py").path.read_text()
    tree = list(ast.walk(ast.parse(source)))
    imported = [alias.name for node in tree if isinstance(node, ast.Import) for alias in node.names]
    imported += [node.module for node in tree if isinstance(node, ast.ImportFrom)]
    assert {name.partition(".")[0] for name in imported} <= sys.stdlib_module_names
    assert "PRIVATE" not in source

    async def probe(asked):
        return 1 / "abcd".index(asked.box)

    module = runpy.run_path(str(tmp_path / "exported.py"))
    options = {"seed": 3, "explore": 1, "failures": ZeroDivisionError}
    ours, theirs = (
        asyncio.run(run(probe, **options)) for run in (policy.run_async, module["run_async"])
    )
    assert theirs.records("s", 0) == ours.records("s", 0)
    assert module["start"](seed=0).next_probe().box == "c"


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Write modules into a new package, and return its name."""
    folder = tmp_path / f"package_{tmp_path.name}"
    folder.mkdir()
    monkeypatch.syspath_prepend(tmp_path)

    def write(**modules):
        for name, source in {"__init__": "", **modules}.items():
            (folder / f"{name}.py").write_text(source)
        return folder.name

    return write


def test_a_bundle_keeps_what_can_be_reached(package):
    name = package(
        low="import math\nimport os\nT = {}\nT[1] = math.pi\ndef idle(): return os\n"
        "class Base:\n def named(self): return T[1]\n def unused(self): return idle()\n",
        top="from .low import Base\nclass Top(Base):\n"
        " def f(self): return getattr(self, 'named')()",
    )
    source, space = bundle((f"{name}.top",), ("Top",)), {}
    exec(source, space)
    assert space["Top"]().f() == np.pi
    assert "math" in space and not {"os", "idle"} & space.keys() and "unused" not in source


def test_names_that_collide_are_refused(package):
    name = package(low="_X = 1\nY = _X\n", top="from .low import Y\n_X = 2\nclass Z: z = _X + Y\n")
    with pytest.raises(RuntimeError, match="_X"):
        bundle((f"{name}.top",), ("Z",))


@pytest.fixture(scope="module")
def two_boxes(tmp_path_factory):
    policy = learn([{"a": 1, "b": 5}, {"a": 9, "b": 2}], probe_cost=1, learner="weitzman")
    return export(policy, "python", tmp_path_factory.mktemp("small") / "policy.py").path


def test_the_module_stays_small(two_boxes):
    assert len(two_boxes.read_text().splitlines()) <= 2500


def test_the_module_defines_every_name_that_it_uses(two_boxes):
    check = [sys.executable, "-m", "ruff", "check", "--isolated", "--select", "F821", two_boxes]
    subprocess.run(check, check=True)


def test_no_code_that_is_kept_builds_a_plan_that_is_left_out(two_boxes):
    source = two_boxes.read_text()
    left_out = re.findall(r"class (\w+)\(Plan\):\n(?: +kind = .*\n)? +__new__ = _left_out", source)
    assert "Neighbours" in left_out
    assert not re.findall(rf"(?<!class )\b({'|'.join(left_out)})\(", source)


def test_a_champion_that_the_module_cannot_run_is_refused_with_the_remedy(two_boxes, tmp_path):
    policy_of("fitted").save(tmp_path / "champion.json")
    with pytest.raises(ValueError, match="lacks the code for Fitted: export it with --any-policy"):
        runpy.run_path(str(two_boxes))["Live"](tmp_path)


@pytest.fixture(scope="module")
def from_a_store(tmp_path_factory):
    threshold_policy().save((store := tmp_path_factory.mktemp("store")) / "champion.json")
    return runpy.run_path(str(export(store, "python", store / "policy.py").path))


@pytest.mark.parametrize("kind", KINDS)
def test_a_stores_module_follows_a_champion_of_any_kind(kind, from_a_store, tmp_path):
    (policy := policy_of(kind)).save(tmp_path / "champion.json")
    lives = Live(policy), from_a_store["Live"](tmp_path)
    ours, theirs = (live.run(lambda probe: None, seed=1).records("s", 0) for live in lives)
    assert ours and theirs == ours


def test_the_command_writes_the_module_and_spares_the_policy(cli):
    threshold_policy().save("policy.json")
    command = "export", "policy.json", "--format", "python", "--out"
    assert json.loads(cli(*command, "new/p.py", "--json").stdout)["dropped"] == []
    assert runpy.run_path("new/p.py")["run"](lambda probe: 0.5).choice == "a"
    assert "the plan itself" in cli(*command, "policy.json", code=2).stderr
    with pytest.raises(InputError, match="python, mlflow, litellm, order"):
        export("policy.json", "pickle", "p.pkl")
