import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from probewise import DataWarning, InputError, Live, Policy, evaluate, learn
from probewise.learners.search.estimation.bounds import Extent
from probewise.learners.search.estimation.searches import Evidence
from probewise.pipeline.search.evaluation.assessment import assess
from probewise.policies.search.plans import Lagrangian, Mixture, Order, Part, Thresholds
from tests.pipeline.search.evaluation.logs import (
    draw_costs,
    frame_of,
    own_log,
    search_of,
    ski_policy,
    table_of,
    threshold_policy,
    totals_of,
)

LOGGER = threshold_policy(levels=(-math.inf, 1.5, 2, 3))
TARGET = threshold_policy((1, 0, 3, 2))
GAP = np.nan
pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")


def test_the_worst_case_may_lie_inside_the_range_of_costs():
    """Cost 0 gives 0.1 and cost 9 gives 0.2, but cost 5 stops the search at 5.1."""
    policy = threshold_policy((0, 1), (-math.inf, 5), boxes=("a", "b"))
    result = evaluate(policy, table_of([[GAP, 0]]), cost_range=(0, 9))
    assert (result.coverage, result.optimistic, result.pessimistic) == pytest.approx((0, 0.1, 5.1))


@pytest.mark.parametrize("seed", range(40))
def test_the_bracket_holds_for_every_way_to_fill_the_gaps(seed):
    rng = np.random.default_rng(seed)
    give_up = [None, 2.5][seed % 2]
    levels = [-math.inf, *rng.choice([-math.inf, 0, 1, 2, 3, math.inf], 3)]
    policy = threshold_policy(rng.permutation(4).tolist(), levels, give_up_cost=give_up)
    if seed % 4 > 1:
        policy = ski_policy(give_up_cost=give_up)
    row, gaps = rng.integers(4, size=4).astype(float), rng.choice(4, 2, replace=False)
    row[gaps] = GAP
    result = evaluate(policy, table_of([row]), cost_range=(0, 3 if give_up is None else math.inf))
    totals = []
    for fill in itertools.product([0, 1, 2, 3, *([math.inf] if give_up else [])], repeat=2):
        row[gaps] = fill
        totals.append(assess({"": policy}, table_of([row]), unobserved=True).evaluations[""].mean)
    assert result.optimistic - 1e-9 <= min(totals) <= max(totals) <= result.pessimistic + 1e-9
    assert result.optimistic <= result.mean <= result.pessimistic


def test_a_policy_replays_its_own_log_in_full():
    costs = draw_costs(100)
    result = evaluate(LOGGER, own_log(LOGGER, costs, explore=0), missing="unobserved")
    assert result.coverage == 1
    assert result.optimistic == result.pessimistic == result.mean
    assert result.mean == pytest.approx(totals_of(LOGGER, costs).mean())


@pytest.mark.parametrize("maximize", [False, True])
def test_without_exploration_the_interval_spans_the_bracket(maximize):
    sign, costs = -1 if maximize else 1, draw_costs(400)
    logger, target = (replace(policy, maximize=maximize) for policy in (LOGGER, TARGET))
    log = own_log(logger, sign * costs, explore=0)[["scenario", "box", "cost"]]
    result = evaluate(target, log, against=logger, missing="unobserved")
    truth = totals_of(TARGET, costs).mean()
    needs = [{p.box for p in search_of(TARGET, row).probes} for row in costs]
    has = log.groupby("scenario")["box"].agg(set)
    assert result.coverage == pytest.approx(np.mean(list(map(set.issubset, needs, has))))
    assert sign * result.optimistic < truth < sign * result.pessimistic
    assert result.low < min(result.optimistic, result.pessimistic)
    assert result.high > max(result.optimistic, result.pessimistic)
    saving = totals_of(LOGGER, costs).mean() - truth
    assert result.saving.low < result.saving.pessimistic < saving < result.saving.optimistic
    assert result.clairvoyant is None
    assert "the range in the log" in result.assumptions[0]


def test_a_box_that_a_partial_log_lacks_is_untried_and_not_failed():
    log = frame_of(draw_costs(50)).drop(columns="b")
    with pytest.warns(DataWarning, match="b. A probe there counts as untried"):
        result = evaluate(TARGET, log, missing="unobserved")
    assert result.coverage == 0 and result.optimistic < result.mean < result.pessimistic


def test_exploration_finds_what_the_logging_policy_would_never_see():
    """Box b is at its best just where the logger leaves it out, so no guess can be right."""
    costs = draw_costs(3000)
    costs[:, 1] = np.where(costs[:, 0] <= 1.5, 0.05, 4)
    truth = totals_of(TARGET, costs).mean()
    log = own_log(LOGGER, costs, explore=0.1)
    result = evaluate(TARGET, log, against=LOGGER)
    assert (
        result.low < truth < result.high < result.low + (result.pessimistic - result.optimistic) / 4
    )
    assert result.saving.low < totals_of(LOGGER, costs).mean() - truth < result.saving.high
    assert result.clairvoyant == pytest.approx(costs.min(axis=1).mean() + 0.1, rel=0.1)
    unexplored = log[~log["explored"]][["scenario", "box", "cost"]]
    assert evaluate(TARGET, unexplored, missing="unobserved").mean > result.high


def test_a_log_that_explored_only_for_a_while_gives_the_truth_too():
    costs = draw_costs(4000)
    later = own_log(LOGGER, costs[:1000], explore=0.3)
    earlier = own_log(LOGGER, costs[1000:], explore=0)
    log = pd.concat([later, earlier.assign(scenario="old " + earlier["scenario"])])
    result = evaluate(TARGET, log)
    assert result.mean == pytest.approx(totals_of(TARGET, costs).mean(), rel=0.04)


def test_a_log_with_no_answer_needs_a_stated_range():
    table = table_of([[np.inf, GAP, GAP, GAP]])
    with pytest.raises(InputError, match="--cost-range"):
        evaluate(LOGGER, table)
    assert evaluate(LOGGER, table, cost_range=(1, 1)).optimistic == pytest.approx(1.2)


def test_the_command_gives_the_bracket_and_ends_a_search_at_its_gap(cli):
    LOGGER.save("policy.json")
    frame_of([[1, GAP, GAP, GAP], [9, GAP, 2, 2]]).to_csv("log.csv", index=False)
    command = "evaluate", "policy.json", "log.csv", "--missing", "unobserved"
    result = json.loads(cli(*command, "--cost-range", 0, 10, "--json", "--out", "o.csv").stdout)
    figures = [result[name] for name in ("coverage", "optimistic", "pessimistic")]
    assert figures == pytest.approx([0.5, (1.1 + 0.2) / 2, (1.1 + 2.3) / 2])
    rows = pd.read_csv("o.csv")
    assert rows["outcome"].tolist() == ["answered", "answered", "unobserved"]
    assert rows["total"].isna().tolist() == [False, True, True]
    assert "a cost from 1 to 9" in cli(*command).stdout


@pytest.mark.parametrize("seed", range(30))
def test_the_bracket_holds_for_every_time_that_a_cut_off_probe_might_have_taken(seed):
    rng = np.random.default_rng(seed)
    steps = tuple((int(rng.integers(3)), rng.choice([None, 1.0, 2.0, 3.0])) for _ in range(5))
    levels = (-math.inf, *rng.choice([-math.inf, 0.5, 8], 4).tolist())
    policy = Policy(("a", "b", "c"), (1.0,) * 3, Order(steps, Thresholds(levels)), 9.0)
    # The first two scenarios set the ranges. In the third, a was cut off at 2 and c was not tried.
    costs = np.array([[0, 0, 0], [1, 1, 1], [GAP, 1, GAP]])
    prices = np.array([[0.5] * 3, [3.5] * 3, [2, 2.5, 1]])
    cut_at = np.where(np.arange(9).reshape(3, 3) == 6, 2.0, GAP)
    found = evaluate(policy, replace(table_of(costs, prices=prices), cut_at=cut_at))
    means = []
    for fill in itertools.product([0, 1, math.inf], [2.1, 3.5], [0, 1], [0.5, 1.5, 3.5]):
        costs[2, 0], prices[2, 0], costs[2, 2], prices[2, 2] = fill
        means.append(evaluate(policy, table_of(costs, prices=prices)).mean)
    assert found.optimistic - 1e-9 <= min(means) <= max(means) <= found.pessimistic + 1e-9


@pytest.mark.parametrize("seed", range(60))
def test_price_cost_and_success_are_bounded_for_every_way_to_fill_the_gaps(seed):
    rng, give_up = np.random.default_rng(seed), [None, 2.5][seed % 2]
    levels = [-math.inf, *rng.choice([-math.inf, 0, 1, 2, 3, math.inf], 3)]
    policy = threshold_policy(rng.permutation(4).tolist(), levels, give_up_cost=give_up)
    terms = [
        None,
        Lagrangian(0.0, policy.give_up, 2.0),
        Lagrangian(0.7, math.inf, 0.7 * policy.give_up),
    ]
    plan = ski_policy().plan if seed % 5 == 0 else policy.plan
    policy = replace(policy, plan=Mixture((Part(1.0, plan, terms[seed % 3]),)))
    row, gaps = rng.choice([0, 1, 2, 3, math.inf], 4), rng.choice(4, 2, replace=False)
    row[gaps] = GAP
    extent = replace(Extent.of(table_of([row])), lowest=0, highest=3, fails=True)

    def measures():
        table = replace(table_of([row]), seeds=np.array([float(seed)]))
        return Evidence(table, extent).searches(policy).measures

    bounded = measures()
    for fill in itertools.product([0, 1, 2, 3, math.inf], repeat=2):
        row[gaps] = fill
        for name, found in measures().items():
            ends = bounded[name].gaps
            if math.isfinite(value := found.values[0]):
                assert ends.lower[0] - 1e-9 <= value <= ends.upper[0] + 1e-9, name


def test_gaps_do_not_make_a_missed_target_look_met():
    """The lowest cost stops the search, and the highest sends it to b: both end at 0."""
    rng, prices = np.random.default_rng(0), {"a": 0.1, "b": 5}
    first = pd.DataFrame({"a": rng.uniform(0, 10, 600), "b": 0.0})
    policy = learn(first, probe_cost=prices, max_cost=1.0, learner="weitzman")
    full = pd.DataFrame({"a": [0.0, 10.0, *rng.uniform(3, 4, 298)], "b": 0.0})
    truth = evaluate(policy, full).target["mean"]
    found = evaluate(policy, full.assign(a=full.a[:2]), missing="unobserved").target
    assert found["low"] < 1 < truth < found["high"] and not found["met"]


def test_a_mixture_replays_its_own_draws(tmp_path):
    plans = (threshold_policy(order).plan for order in [(0, 1, 2, 3), (3, 2, 1, 0)])
    policy = replace(LOGGER, plan=Mixture(tuple(Part(0.5, plan) for plan in plans)))
    rows = frame_of(draw_costs(200))[list(policy.boxes)].to_dict("records")
    with Live(policy, log=tmp_path, explore=0) as live:
        totals = [live.run(lambda probe, row=row: row[probe.box]).total for row in rows]
    found = evaluate(policy, tmp_path)
    assert (found.coverage, found.mean) == (1, pytest.approx(np.mean(totals)))


def test_a_log_may_lack_one_box_and_have_another_only_at_times(tmp_path):
    policy = threshold_policy(levels=(-math.inf, 5, 5, 5))
    with Live(policy, log=tmp_path, explore=0) as live:
        offers = [policy.boxes[n % 2 :] for n in range(30)]
        totals = [live.run(lambda _: 1.0, available=offer).total for offer in offers]
    assert evaluate(policy, tmp_path).mean == pytest.approx(np.mean(totals))
