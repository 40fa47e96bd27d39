"""Every kind of saved plan loads, explains, evaluates and exports in the same way."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import probewise

ODD = "<b>'''\\"  # A name that must stay text in a page and in code.
LOG = pd.DataFrame(
    {"scenario": n, "box": box, "cost": cost, "probe_cost": 1, "latency": 1 + n % 2}
    for n in range(40)
    for box, cost in ((ODD, n % 9), ("b", 3 + n % 4))
)
USES = {
    "policy": "plan.run(lambda probe: 8 if probe.box == 'b' else 7).total",
    "selection": "plan.decide(dict.fromkeys(whole.probe, 2.0))",
    "schedule": "whole.starts",
}


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plans")
    made = {
        "policy": probewise.learn(LOG, learner="weitzman"),
        "selection": probewise.select(LOG, "min", 2),
        "schedule": probewise.schedule(LOG, "ll", reward=50),
    }
    for kind, plan in made.items():
        plan.save(folder / f"{kind}.json")
    return {kind: (plan, folder / f"{kind}.json") for kind, plan in made.items()}


def python(*arguments):
    return subprocess.check_output([sys.executable, *map(str, arguments)], text=True)


@pytest.mark.parametrize("kind", USES)
def test_a_plan_loads_and_acts_on_the_standard_library_as_its_export_does(plans, tmp_path, kind):
    plan, path = plans[kind]
    expected = f"{eval(USES[kind], {'plan': plan, 'whole': plan})}\n"
    loaded = (
        "import sys; before = set(sys.modules); import probewise\n"
        f"plan = whole = probewise.load(sys.argv[1]); plan._repr_html_(); print({USES[kind]})\n"
        "new = {name.partition('.')[0] for name in set(sys.modules) - before}\n"
        "assert new <= {*sys.stdlib_module_names, 'probewise'}, new"
    )
    assert python("-c", loaded, path) == expected
    probewise.export(path, "python", tmp_path / "exported.py")
    exported = (
        "import sys; from importlib import util\n"
        "spec = util.spec_from_file_location('plan', sys.argv[1])\n"
        "spec.loader.exec_module(plan := util.module_from_spec(spec))\n"
        f"whole = plan.{kind.upper()}; print({USES[kind]})"
    )
    assert python("-I", "-S", "-c", exported, tmp_path / "exported.py") == expected


@pytest.mark.parametrize("kind", USES)
def test_the_commands_say_what_python_does(plans, cli, kind):
    path = plans[kind][1]
    plan = probewise.load(path)
    assert type(plan) is type(plans[kind][0])
    assert json.loads(cli("explain", path, "--json").stdout)["text"] == plan.explain()
    assert ODD in cli("explain", path).stdout
    LOG.assign(scenario=LOG.scenario + 100, cost=LOG.cost + 0.5).to_csv("log.csv", index=False)
    found = probewise.evaluate(plan, "log.csv")
    printed = json.loads(cli("evaluate", path, "log.csv", "--json").stdout)
    assert printed["low"] <= printed["mean"] == found.mean <= printed["high"]
    for shown in plan, found:
        assert len(repr(shown)) < 200
        assert "<b>'" not in shown._repr_html_()
    assert "&lt;b&gt;" in plan._repr_html_()


def test_what_cannot_combine_is_refused_by_name(plans, tmp_path):
    policy, selection = plans["policy"][0], plans["selection"][0]
    with pytest.raises(probewise.InputError, match="policy cannot be compared with a selection"):
        probewise.evaluate(policy, LOG, against=selection)
    with pytest.raises(probewise.InputError, match=r"--cluster .* does not apply to a selection"):
        probewise.evaluate(selection, LOG, cluster="local")
    with pytest.raises(probewise.InputError, match="--format order is for search policies"):
        probewise.export(selection, "order", tmp_path / "order.txt")
    Path(tmp_path, "other.json").write_text('{"format": ["probewise-fit"]}')
    with pytest.raises(probewise.InputError, match="not a probewise policy, selection or schedule"):
        probewise.load(tmp_path / "other.json")
