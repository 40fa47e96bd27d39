"""Generated policies survive their file, and a damaged file gives a policy or an InputError."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import probewise
from probewise.features.overlap import find_matches, fingerprint
from probewise.learners.search.replay.outcomes import replay
from probewise.policies.search.context import Feature, category_hash
from probewise.policies.search.plans import (
    Branch,
    ByContext,
    Fitted,
    Neighbours,
    Order,
    SkiRental,
    Thresholds,
)
from probewise.policies.search.plans.rules import Regression
from probewise.policies.search.plans.trees import DecisionTree
from tests.learners.search.logs import table_of

QUICK = settings(
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
WIDTH = 3
FEATURES = Feature("size"), Feature("kind", category_hash("x"))
COSTS = [[1.0, 5.0, -2.0], [math.inf, 3.5, 3.5], [math.inf] * 3, [8.0, math.inf, 0.0]]
CONTEXTS = [{"size": 2.0, "kind": "x"}, {"size": -7.0, "kind": "y"}, {"kind": "x"}, {}]
TABLE = table_of(COSTS, [1, 0.5, 2], context=pd.DataFrame(CONTEXTS))

BOX, COST, PRICE = st.integers(0, WIDTH - 1), st.floats(-10, 10), st.floats(0, 3)
LEVEL = COST | st.sampled_from([-math.inf, math.inf])


def row(items, length):
    return st.tuples(*[items] * length)


def tree(inputs):
    """Three leaves."""
    links = st.sampled_from([((1, ~1), (~0, ~2)), ((~0, ~1), (1, ~2))])
    parts = st.tuples(row(st.integers(0, inputs - 1), 2), row(LEVEL, 2), links)
    return parts.map(lambda drawn: DecisionTree(*drawn[:2], *drawn[2]))


def order_of(length):
    models = [
        st.none() | st.builds(Regression, row(tree(3 + turn), 1), row(row(COST, 3), 1))
        for turn in range(length)
    ]
    rule = (
        st.builds(Thresholds, row(LEVEL, length))
        | st.builds(SkiRental, row(PRICE, length), st.floats(-10, 0))
        | st.builds(Fitted, row(LEVEL, length), st.tuples(*models), COST)
    )
    steps = row(st.tuples(BOX, st.none() | PRICE), length)
    return st.builds(Order, steps, rule, st.none() | row(LEVEL, WIDTH))


ORDERS = [order_of(length) for length in range(5)]
ORDER, SCALE = st.one_of(ORDERS), st.lists(COST, max_size=3).map(sorted).map(tuple)
SIDE = ORDER | st.builds(Branch, st.one_of(ORDERS[1:]), LEVEL, ORDER, ORDER)
PLANS = {
    "order": ORDER,
    "branch": st.builds(Branch, st.one_of(ORDERS[1:]), LEVEL, SIDE, ORDER),
    "neighbours": st.builds(
        Neighbours,
        first=BOX,
        costs=row(row(COST, 2), WIDTH),
        prices=row(row(PRICE, 1) | row(PRICE, 2), WIDTH),
        weights=row(st.floats(0.1, 1), 2),
        cost_scale=SCALE.filter(len),
        price_scale=SCALE,
        count=st.integers(0, 1),
        ceiling=st.just(10.0),
        edge=LEVEL,
    ),
    "context": st.builds(
        ByContext,
        fallback=ORDER,
        plans=row(ORDER, 2),
        fills=row(LEVEL, 2),
        trees=row(tree(2), 1),
        members=row(row(row(st.integers(0, 2), 2), 3), 1),
        regrets=row(row(st.integers(0, 99), 2), 3),
        prior=row(PRICE, 2),
    ),
}
MATROIDS = [
    None,
    probewise.UniformMatroid(2),
    probewise.PartitionMatroid(dict(zip(TABLE.boxes, "xxy", strict=True))),
    probewise.GraphicMatroid(dict(zip(TABLE.boxes, ["ab", "bc", "ab"], strict=True))),
]
JUNK = [None, True, -1, 0, 1, 0.5, 10**30, 10**400, 1e308, math.nan, "x", "inf", "-inf", [], {}]


def policies(kind):
    return st.builds(
        probewise.Policy,
        boxes=st.just(TABLE.boxes),
        prices=row(PRICE, WIDTH),
        plan=PLANS[kind],
        give_up_cost=st.none() | COST,
        maximize=st.booleans(),
        matroid=st.sampled_from(MATROIDS),
        features=st.just(FEATURES),
        learner=st.text(max_size=3),
        training=st.just({"cost_range": [-2.0, 8.0], "fingerprint": fingerprint(TABLE)}),
    )


def searches(policy):
    found = []
    for costs, context in zip(COSTS, CONTEXTS, strict=True):
        named = dict(zip(TABLE.boxes, costs, strict=True))
        search = policy.run(lambda probe, named=named: named.get(probe.box), context, seed=1)
        found.append((search.probes, search.choices, search.total))
    return found


def places(value, path=()):
    """Yield the path to every part of a document."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


def works_or_is_refused(path):
    try:
        policy = probewise.load_policy(path)
        found = searches(policy)
    except probewise.InputError:
        return
    assert not any(math.isnan(total) for *_, total in found)
    assert policy.explain() and policy._repr_html_()
    table = replace(TABLE, maximize=policy.maximize)
    with np.errstate(all="ignore"):
        assert len(replay(policy, table).totals) == len(COSTS)
    stored = policy.training.get("fingerprint")
    matches = find_matches(stored, policy.boxes, table)
    assert matches is None or 0 <= matches.shared(stored) <= len(COSTS)
    policy.save(path)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("generated") / "policy.json"


@pytest.mark.parametrize("kind", PLANS)
@settings(QUICK, max_examples=30)
@given(data=st.data())
def test_any_policy_comes_back_from_its_file_and_searches_the_same(path, kind, data):
    policy = data.draw(policies(kind))
    policy.save(path)
    loaded = probewise.load_policy(path)
    assert loaded == policy
    assert searches(loaded) == searches(policy)
    assert loaded._repr_html_() == policy._repr_html_()


@pytest.mark.parametrize("kind", PLANS)
@settings(QUICK, max_examples=20)
@given(data=st.data(), rng=st.randoms(use_true_random=True))
def test_any_part_may_be_changed_or_lost(path, kind, data, rng):
    data.draw(policies(kind)).save(path)
    text = path.read_text()
    for *way, key in rng.sample(list(places(json.loads(text))), 30):
        holder = document = json.loads(text)
        for turn in way:
            holder = holder[turn]
        holder[key] = rng.choice([*JUNK, [holder[key]]])
        if rng.random() < 0.15:
            del holder[key]
        path.write_text(json.dumps(document))
        works_or_is_refused(path)


@settings(QUICK, max_examples=60)
@given(st.one_of(*map(policies, PLANS)), st.floats(0, 1), st.integers(0, 9), st.binary(max_size=3))
def test_any_bytes_may_be_changed_or_lost(path, policy, share, lost, added):
    policy.save(path)
    text = path.read_bytes()
    start = int(share * len(text))
    path.write_bytes(text[:start] + added + text[start + lost :])
    works_or_is_refused(path)
