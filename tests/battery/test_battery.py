"""The checks that every kind of plan, and every pair of features, must pass."""

import importlib
import json
import math
import pkgutil
import re
import runpy
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise.learners.search.combinations import FEATURES, REFUSED
from probewise.learners.search.replay.outcomes import scenario_seeds
from probewise.policies.search import plans
from probewise.policies.search.plans import KINDS, Part, Plan
from tests.battery.subjects import OPTIONS, PAIRS, SUBJECTS, log_of, options_of, policy_of, searches

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::probewise.DataWarning")]
every_subject = pytest.mark.parametrize("name", SUBJECTS)
COUNT = 100


def fresh(name):
    return log_of(SUBJECTS[name][0], COUNT, 1, first=400)


def moves(found):
    return [([(p.box, p.limit) for p in s.probes], s.choices, s.paid, s.chance) for s in found]


def test_every_kind_of_plan_can_be_read_and_is_in_the_battery():
    for module in pkgutil.iter_modules(plans.__path__, f"{plans.__name__}."):
        importlib.import_module(module.name)
    kinds = set(Plan.__subclasses__()) - {Part}
    assert {each.kind: each.__module__.rpartition(".")[2] for each in kinds} == KINDS
    assert {type(plan) for name in SUBJECTS for plan in policy_of(name).plan.find(Plan)} >= kinds


@every_subject
def test_evaluate_gives_what_the_searches_do_one_by_one(name, tmp_path):
    policy, log = policy_of(name), fresh(name)
    reading = {k: v for k, v in options_of(name).items() if k in ("missing", "context_cost")}
    found = probewise.evaluate(policy, log, out=tmp_path / "probes.parquet", **reading)
    names = SimpleNamespace(scenarios=pd.Index(log.scenario.unique().astype(str)), seeds=None)
    made = searches(policy, log, scenario_seeds(names, 0).tolist())
    rows = pd.read_parquet(tmp_path / "probes.parquet").query("step > 0")
    probes = [(p.box, p.limit or math.inf) for search in made for p in search.probes]
    assert list(rows.box) == [box for box, _ in probes]
    assert list(rows.limit.fillna(math.inf)) == pytest.approx([limit for _, limit in probes])
    assert sorted(rows.box[rows.chosen]) == sorted(box for s in made for box in s.choices)
    if not policy.plan.traits & {"random", "mixture"} and not found.unserved:
        # A search is never told the price of a probe that it cancels.
        known = np.array([not any(row.get("cut_at") for row in s.records()) for s in made])
        if known.all() or "latency" not in log:
            assert found.paid == pytest.approx(np.mean([search.paid for search in made]))
    if policy.timing and not policy.plan.traits & {"random", "mixture"}:
        assert found.wait == pytest.approx(np.mean([search.wait for search in made]))


@every_subject
def test_a_file_and_an_export_search_as_the_policy_does(name, tmp_path):
    policy, log = policy_of(name), fresh(name).head(4 * 50)
    policy.save(tmp_path / "policy.json")
    loaded = probewise.load(tmp_path / "policy.json")
    assert loaded == policy
    probewise.export(loaded, "python", tmp_path / "exported.py")
    module = SimpleNamespace(**runpy.run_path(str(tmp_path / "exported.py")))
    expected = moves(searches(policy, log, range(50)))
    assert (
        moves(searches(loaded, log, range(50)))
        == moves(searches(module, log, range(50)))
        == expected
    )


@every_subject
def test_a_damaged_file_gives_an_input_error_or_a_policy_that_runs(name, tmp_path):
    policy_of(name).save(path := tmp_path / "policy.json")
    text, log, rng = (
        json.dumps(json.loads(path.read_text())),
        fresh(name).head(12),
        np.random.default_rng(0),
    )
    values = list(
        re.compile(r'-?\d[\d.e-]*|"[\w-]+"|null|true|false').finditer(text, text.index('"plan"'))
    )
    for place in rng.choice(len(values), 12):
        damage = rng.choice(["-1", "99", "null", '"x"', "[]", "0.5", '"inf"'])
        path.write_text(text[: values[place].start()] + damage + text[values[place].end() :])
        try:
            damaged = probewise.load(path)
        except probewise.InputError:
            continue
        assert len(searches(damaged, log, range(3))) == 3 and damaged.explain()


@every_subject
def test_it_is_told_and_drawn(name):
    policy = policy_of(name)
    words, page = policy.explain(all=True), ElementTree.fromstring(policy._repr_html_())
    assert "then choose" in [text.text for text in page.iter("text")]
    said = {"limits": "cut off", "context": "context", "target": "Target:", "hidden": "answer"}
    for trait in policy.plan.traits & said.keys():
        assert said[trait] in words
    assert ("Pay at most" in words) == (policy.budget is not None)
    assert ("memory" in policy.plan.traits) == bool(re.search("keeps failing|first in line", words))


@pytest.mark.parametrize("pair", PAIRS, ids=" + ".join)
def test_each_feature_of_a_pair_keeps_its_effect(pair):
    policy, log = policy_of(name := " + ".join(pair)), fresh(name)
    made = searches(policy, log, range(COUNT))
    cells = log.set_index(["scenario", "box"]).to_dict("index")
    probed = [(400 + row, p) for row, search in enumerate(made) for p in search.probes]

    def share(boxes, among):
        return np.mean([any(p.box in boxes for p in made[row].probes) for row in among])

    def is_right(search):
        return search.answer == "A" if "cascade" in pair else len(search.choices) == policy.k

    def follows_context():
        is_x = log.kind[::4].to_numpy() == "x"
        return share("b", np.flatnonzero(is_x)) > 2 * share("b", np.flatnonzero(~is_x))

    def hung():
        return [min(p.limit or 40, 40) for n, p in probed if cells[n, p.box]["probe_cost"] == 40]

    def waits_less():  # A sixth of the probes hang for 40.
        waits = np.array([search.wait for search in made])
        return waits.max() <= 50 and np.mean(waits >= 40) < 0.08

    effects = {
        "time": waits_less,
        "cascade": lambda: np.mean([search.answer == "A" for search in made]) > 0.6,
        "memory": lambda: share("a", range(65, 100)) < 0.4 * share("a", range(60)),
        "target": lambda: np.mean([is_right(search) for search in made]) > 0.62,
        "budget": lambda: max(search.paid for search in made) <= 45 == policy.budget,
        "context": follows_context,
        "cut-offs": lambda: np.median(hung()) < 20,
        "several boxes": lambda: max(len(search.choices) for search in made) == 2,
    }
    assert [feature for feature in pair if not effects[feature]()] == []


@pytest.mark.parametrize("pair", PAIRS, ids=" + ".join)
def test_a_pair_retrains(pair, tmp_path):
    champion = policy_of(name := " + ".join(pair))
    champion.save(tmp_path / "champion.json")
    log = log_of(pair, 400, 2, first=400)
    result = probewise.retrain(log, tmp_path, time_budget=0.3, force=True, **options_of(name))
    successor = probewise.load(tmp_path / "champion.json")
    assert result.decision == "promoted" and successor.training != champion.training
    terms = "remembers", "budget", "k", "hidden"
    assert [getattr(successor, t) for t in terms] == [getattr(champion, t) for t in terms]
    assert (successor.target is None) == (champion.target is None)


@pytest.mark.parametrize("pair", REFUSED, ids=" + ".join)
def test_a_pair_that_does_not_combine_is_refused_with_its_reason(pair):
    options = options_of("cascade + budget") | OPTIONS[pair[1]]
    with pytest.raises(probewise.InputError, match=REFUSED[pair]):
        probewise.learn(log_of(pair, 50, 0), **options)


def test_the_manual_lists_the_features_and_the_refusals():
    page = (Path(__file__).parents[2] / "docs" / "methods" / "engine.md").read_text()
    table = page.partition("## What combines")[2].replace("`", "")
    rows = re.findall(r"^\| ([^|]+) \| (--[^|]+) \| ([^|]+) \|$", table, re.M)
    refused = {one: f"All but {other}" for pair in REFUSED for one, other in (pair, pair[::-1])}
    expected = [(name, flags, refused.get(name, "All")) for name, flags in FEATURES.items()]
    assert [
        (name.lower(), flags, goes.replace("but a ", "but ")) for name, flags, goes in rows
    ] == expected
