"""A number is either refused when it is read, or computed with in silence."""

import re
import sys

import numpy as np
import pandas as pd
import pytest

import probewise

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::probewise.DataWarning"),
]

COUNT = 40


def log_of(cost=1.0, price=1.0, weight=1.0, failure=np.inf):
    rng = np.random.default_rng(1)
    costs = cost * rng.uniform(0.1, 1, 3 * COUNT)
    return pd.DataFrame(
        {
            "scenario": np.repeat(range(COUNT), 3),
            "box": list("abc") * COUNT,
            "cost": np.where(np.arange(3 * COUNT) % 7 == 5, failure, costs),
            "probe_cost": price * rng.uniform(0.01, 0.2, 3 * COUNT),
            "weight": weight * np.repeat(rng.uniform(0.1, 1, COUNT), 3),
        }
    )


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("failure", [1e308, sys.float_info.max, -sys.float_info.max])
def test_the_flag_that_the_refusal_names_reads_the_number_as_a_failure(cli, failure, wide):
    for name, log in ("huge", log_of(failure=failure)), ("plain", log_of()):
        log = log.pivot(index="scenario", columns="box", values="cost") if wide else log
        log.to_csv(f"{name}.csv", index=wide)
    sign = ["--maximize"] if failure < 0 else []
    refusal = cli("ingest", "huge.csv", "--out", "huge.parquet", *sign, code=2).output
    assert ("line 3, column 'c'" if wide else "line 7, column 'cost'") in refusal
    flag = re.search(r"write inf or give (\S+)\. ", refusal)[1]
    cli("ingest", "huge.csv", "--out", "huge.parquet", flag, *sign)
    cli("ingest", "plain.csv", "--out", "plain.parquet", *sign)
    assert pd.read_parquet("huge.parquet").equals(pd.read_parquet("plain.parquet"))


@pytest.mark.parametrize(
    ("log", "options", "words"),
    [
        (log_of(price=1e300), {}, "column 'probe_cost'.* too large.* time limit"),
        (log_of(price=1e-310), {}, "column 'probe_cost'.* too small.* Write 0"),
        (log_of(weight=1e300), {}, "column 'weight'.* too large.* ratios"),
        (log_of().assign(latency=1e308), {}, "column 'latency'.* too large.* write inf"),
        (log_of(), {"probe_cost": 1e299}, "--probe-cost, 1e.299, is too large"),
        (log_of(), {"probe_cost": {"a": 1e299}}, "box 'a', 1e.299, is too large"),
        (log_of(), {"probe_costs": log_of(price=1e300)}, "column 'probe_cost'.* too large"),
        (log_of(price=1e99), {"probe_cost_scale": 1e300}, "--probe-cost-scale.* too large"),
        (log_of(), {"give_up_cost": 1e308}, "--give-up-cost.* too large.* Leave it out"),
    ],
)
def test_a_refusal_names_the_place_and_the_remedy(log, options, words):
    with pytest.raises(probewise.InputError, match=words):
        probewise.learn(log, **options)


def test_evaluate_and_the_other_plans_refuse_too():
    policy = probewise.learn(log_of(), learner="probe-all")
    huge = pd.DataFrame({"box": ["a"], "value": 1e300, "probability": 1})
    for call in (
        lambda: probewise.evaluate(policy, log_of(), give_up_cost=1e308),
        lambda: probewise.select(huge, "min", 1, probe_cost=1),
        lambda: probewise.schedule([{"source": "a", "latency": 1, "price": 1e300, "p": 0.5}]),
        lambda: probewise.broadcast([{"page": "a", "arrival": 0, "deadline": 1, "weight": 1e300}]),
    ):
        with pytest.raises(probewise.InputError, match="too large"):
            call()


def test_the_cost_of_a_probe_that_failed_by_its_verdict_is_not_judged():
    log = log_of(failure=1e308).assign(ok=lambda rows: rows["cost"] < 2)
    verdicts = {"success_column": "ok", "success_value": True, "cost_column": "cost"}
    plain = probewise.learn(log_of(), learner="weitzman")
    assert probewise.learn(log, learner="weitzman", **verdicts) == plain


@pytest.mark.parametrize(
    ("log", "give_up_cost"),
    [
        (log_of(1e100, 1e100, 1e100), 1e100),
        (log_of(1e-300, 1e-300, 1e-300), 2e-300),
        (log_of(price=1e-300, failure=1e100), 1e100),
    ],
    ids=["huge", "tiny", "both"],
)
def test_nothing_within_the_limits_overflows(log, give_up_cost):
    context = pd.DataFrame({"scenario": range(COUNT), "size": np.linspace(1e308, 1.7e308, COUNT)})
    policy = probewise.learn(log, give_up_cost=give_up_cost, context=context, interruptible=True)
    several = probewise.learn(log, give_up_cost=give_up_cost, k=2)
    for each in policy, several:
        found = probewise.evaluate(each, log, context=context)
        assert -np.inf < found.low <= found.mean <= found.high < np.inf
    bound = probewise.lower_bound(log, give_up_cost=give_up_cost)
    assert 0 < bound.lower <= bound.upper < np.inf
    budget = 2 * log["probe_cost"].mean()
    assert probewise.select(log, "min", budget, give_up_cost=give_up_cost).probe
