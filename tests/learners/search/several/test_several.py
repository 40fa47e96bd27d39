import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise import GraphicMatroid, InputError, PartitionMatroid
from probewise.datasets.side_tables.matroids import read_matroid
from probewise.learners.search.replay.outcomes import as_seen_by, clairvoyant, replay, settle
from probewise.learners.search.sampling import as_problem
from probewise.learners.search.settings import Settings
from probewise.learners.search.several.orders import greedy_order, local_search
from probewise.learners.search.training import baseline_policies
from tests.learners.search import logs
from tests.learners.search.kinds import searched
from tests.learners.search.logs import table_of
from tests.learners.search.replay.test_plans import assert_batch_equals_searches
from tests.learners.search.several.small import KINDS, Vectors, cheapest, matroid_of


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("give_up", [None, 6])
def test_the_choices_are_the_cheapest_basis_of_the_boxes_probed(kind, give_up):
    table = replace(logs.messy(16, 0), context=None)
    matroid = matroid_of(kind, table.boxes, np.random.default_rng(1))
    policy = probewise.learn(table, give_up_cost=give_up, matroid=matroid)
    assert_batch_equals_searches(policy, table)
    ideal, final = clairvoyant(as_seen_by(policy, table)), settle(policy, table.costs)[0]
    for row, (costs, prices) in enumerate(zip(table.costs, table.prices, strict=True)):
        search, seen = policy.start(seed=0), []
        while (probe := search.next_probe()) is not None:
            seen.append(table.boxes.index(probe.box))
            search.observe(costs[seen[-1]])
            chosen = [table.boxes.index(box) for box in search.choices]
            empty = sum([policy.give_up] * (policy.k - len(chosen)))
            assert policy.basis.rank(chosen) == len(chosen)
            assert search.cost == costs[chosen].sum() + empty
            assert search.cost == cheapest(policy.basis, costs, seen, policy.give_up)
        assert ideal[row] == cheapest(policy.basis, costs + prices, range(5), policy.give_up)
        assert final[row] == cheapest(policy.basis, costs, range(5), policy.give_up)
        assert np.isfinite(search.cost) == np.isfinite(final[row])


@pytest.mark.parametrize("stopping", ["ski-rental", "threshold", "fitted"])
def test_a_probe_that_cannot_improve_the_choice_is_skipped(stopping):
    """Two suppliers for each of two parts, each either free or dear."""
    table = table_of(list(itertools.product([0, 50], repeat=4)), 0.01)
    parts = PartitionMatroid(dict(zip(table.boxes, "xxyy", strict=True)))
    policy = probewise.learn(table, matroid=parts, learner="lp-matroid", stopping=stopping)
    probes = [probe.box for probe in searched(policy, table_of([[0, 0, 50, 50]]), 0, 0).probes]
    assert len({"b00", "b01"} & set(probes)) == 1
    assert {"b02", "b03"} <= set(probes)


def test_auto_beats_the_fixed_set_and_matches_the_optimum_on_independent_boxes():
    train, test = logs.independent(300, 0), logs.independent(5000, 1)
    means = {
        name: replay(policy, test).totals.mean()
        for name, policy in {
            "auto": probewise.learn(train, k=2),
            "optimal": probewise.learn(test, k=2, learner="weitzman"),
            **baseline_policies(train, Settings(k=2)),
        }.items()
    }
    assert means["auto"] <= 1.02 * means["optimal"]
    assert 1.02 * means["optimal"] < means["fixed-set"] <= means["probe-all"]


def test_a_matroid_of_one_s_own_works_in_memory_and_cannot_be_saved(tmp_path):
    own = Vectors({"b00": (1, 0), "b01": (2, 0), "b02": (0, 1)})
    policy = probewise.learn(table_of([[1, 2, 9]]), matroid=own, learner="probe-all")
    assert searched(policy, table_of([[2, 1, 9]]), 0).choices == ["b01", "b02"]
    with pytest.raises(InputError, match="your own matroid"):
        policy.save(tmp_path / "policy.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 4}, "only 3 boxes"),
        ({"k": 0}, "--k"),
        ({"matroid": PartitionMatroid({"b00": 1, "b01": 1})}, "does not know the box 'b02'"),
        ({"matroid": GraphicMatroid({f"b0{n}": (1, 1) for n in range(3)})}, "rank 0"),
        ({"matroid": "uniform"}, "rank"),
        ({"k": 2, "matroid": probewise.UniformMatroid(3)}, "Leave k out"),
        ({"k": 2, "learner": "lp-spa"}, "lp-k-cover"),
    ],
)
def test_a_choice_that_cannot_be_made_is_a_clear_error(options, message):
    with pytest.raises(InputError, match=message):
        probewise.learn(table_of([[1, 2, 3]]), **options)


@pytest.mark.parametrize(
    ("flag", "text", "k"),
    [
        ("--partition", "box,part,capacity\n007,x,2\nNA,x,\nc,x,2\nd,y,1\n", 3),
        ("--graph", "box,u,v\n007,1,2\nNA,2,3\nc,1,3\nd,3,1\n", 2),
    ],
)
def test_a_matroid_from_a_file_goes_through_run_evaluate_and_retrain(cli, tmp_path, flag, text, k):
    costs = np.random.default_rng(0).exponential(5, (60, 4))
    pd.DataFrame(costs, columns=["007", "NA", "c", "d"]).to_csv("log.csv", index_label="scenario")
    (tmp_path / "side.csv").write_text(text)
    flags = "--probe-cost", 1, flag, "side.csv", "--learner", "weitzman", "--no-tracking", "--json"
    metrics = json.loads(cli("run", "log.csv", "--out", "out", *flags).stdout)
    assert set(metrics["baselines"]) == {"probe-all", "fixed-set", "weitzman"}
    assert metrics["clairvoyant"] < metrics["held_out"]["mean"] < metrics["baselines"]["probe-all"]
    policy = probewise.load_policy("out/policy.json")
    assert len(policy.run(lambda _: 1).choices) == policy.k == k
    assert json.loads(cli("evaluate", "out/policy.json", "log.csv", "--json").stdout)["mean"] > k
    cli("retrain", "log.csv", "--store", "store", *flags)
    assert probewise.load_policy("store/champion.json").matroid == policy.matroid


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("box,part,capacity\na,x,1\nb,x,2\n", "line 3, column 'part'.* another capacity"),
        ("box,part,capacity\na,x,1.5\n", "line 2, column 'capacity'.* whole number"),
        ("box,part\na,x\na,y\n", "line 3, column 'box'.* another part"),
    ],
)
def test_a_bad_partition_file_names_the_cell(tmp_path, text, message):
    (tmp_path / "parts.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_matroid(tmp_path / "parts.csv", None)


def test_auto_goes_on_where_costs_dwarf_the_prices_beyond_the_lp_s_reach():
    table = table_of(np.random.default_rng(0).exponential(1e13, (12, 5)), 1e-9)
    totals = replay(probewise.learn(table, k=2), table).totals
    assert totals == pytest.approx(np.sort(table.costs)[:, :2].sum(axis=1))


def test_local_search_stops_when_its_time_is_up():
    problem = as_problem(logs.messy(40, 0), Settings(k=2))
    answers = iter([True, True, False])  # A fourth question would raise StopIteration.
    assert sorted(local_search(problem, in_time=answers.__next__)) == list(range(5))
    assert next(answers, None) is None
    assert local_search(problem, in_time=lambda: False) == greedy_order(problem)[0]


def test_the_fixed_set_leaves_out_boxes_that_do_not_pay():
    table = table_of([[9, 0, 9, 0, 9, 1]] * 3)
    policy = baseline_policies(table, Settings(k=2))["fixed-set"]
    assert [probe.box for probe in searched(policy, table, 0).probes] == ["b01", "b03"]
