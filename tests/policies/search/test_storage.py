"""Saved samples of every released format still open and act as they did. Never rewrite them."""

import json
import random
from pathlib import Path

import pytest

from probewise import InputError, load_policy
from probewise.policies.common.files import replacing
from probewise.policies.search.explanation import explain

SAMPLES = Path(__file__).parent / "samples"
SEARCHES = json.loads((SAMPLES / "searches.json").read_text())


def run(policy, search):
    def answer(probe):
        box = int(probe.box[1:])
        cost, price = float(search["costs"][box]), search["prices"][box]
        cut = probe.limit is not None and price > probe.limit
        return (None, probe.limit) if cut else (cost, price)

    return policy.run(answer, search["context"], seed=7)


@pytest.mark.parametrize("kind", SEARCHES)
def test_a_version_1_file_makes_the_same_probes_and_choices(kind):
    policy = load_policy(SAMPLES / "version-1" / f"{kind}.json")
    for expected in SEARCHES[kind]:
        search = run(policy, expected)
        assert [[probe.box, probe.limit] for probe in search.probes] == expected["probes"]
        assert search.choices == expected["choices"]
    assert policy.run(lambda _: 1, seed=0).probes[0].box in explain(policy)


def test_a_version_3_file_knows_its_categories_and_the_room_for_its_context():
    policy = load_policy(SAMPLES / "version-3" / "context-bought.json")
    firsts = [policy.start({"region": each}).next_probe().box for each in ("asia", "europe")]
    assert (firsts, policy.cap.context_needs) == (["far", "near"], (0.03,))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "damaged .*not JSON"),
        (lambda _: "[]", "not a probewise policy"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "Upgrade"),
        (lambda text: text.replace('"kind": "order"', '"kind": "new"'), "'new' is missing"),
        (lambda text: text.replace('"b01"', '"b00"'), "distinct"),
    ],
)
def test_a_damaged_or_newer_file_exits_with_one_message(cli, tmp_path, change, message):
    path = tmp_path / "policy.json"
    path.write_text(change((SAMPLES / "version-1" / "thresholds.json").read_text()))
    with pytest.raises(InputError, match=message):
        load_policy(path)
    assert str(path) in cli("explain", path, code=2).stderr


@pytest.mark.parametrize("kind", SEARCHES)
def test_a_file_with_one_value_changed_is_refused_or_still_runs_to_an_end(kind, tmp_path):
    rng, refused = random.Random(0), 0
    for _ in range(60):
        document = json.loads((SAMPLES / "version-1" / f"{kind}.json").read_text())
        holder, key = document, "plan"
        while isinstance(inner := holder[key], dict | list) and inner and rng.random() < 0.9:
            keys = list(inner) if isinstance(inner, dict) else range(len(inner))
            holder, key = inner, rng.choice(keys)
        holder[key] = rng.choice([None, -1, 0, 10**6, "x", "inf", [], {}, 0.5])
        (tmp_path / "policy.json").write_text(json.dumps(document))
        try:
            policy = load_policy(tmp_path / "policy.json")
        except InputError:
            refused += 1
        else:
            assert all(len(run(policy, search).probes) < 50 for search in SEARCHES[kind])
    assert refused > 20


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "policy.json").write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(tmp_path / "policy.json") as scratch:
        scratch.write_text(str(1 / 0))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_explain_speaks_in_the_user_s_sign_and_obeys_no_name(cli, tmp_path):
    document = json.loads((SAMPLES / "version-1" / "thresholds.json").read_text())
    document.update(maximize=True, give_up_cost=-3, boxes=["\x1b[2J", "b", "c", "d", "e"])
    rule = {"kind": "threshold", "levels": ["-inf", -5, 3]}
    document["plan"].update(steps=[[0, None], [1, 2.5], [2, None]], rule=rule)
    (tmp_path / "policy.json").write_text(json.dumps(document))
    assert cli("explain", "policy.json").stdout.splitlines() == [
        "1. Probe \\x1b[2J.",
        "2. Stop if you have a reward of 5 or more; otherwise probe b, cut off at 2.5.",
        "Then choose the best box seen, or give up at -3.",
    ]
