"""A context that has a price: when a search asks for it, what it pays, and what it may read."""

import asyncio
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise import DataWarning, InputError
from probewise.datasets.logs.scenarios import ContextStep
from probewise.learners.search.replay.outcomes import replay
from probewise.learners.search.sampling import Material
from probewise.learners.search.settings import Settings
from probewise.learners.search.training import learn_policy
from probewise.policies.search.budget import Cap
from tests.learners.search import logs
from tests.learners.search.kinds import log_for, policy_of

STEPS = ContextStep("look", ("hint",)), ContextStep("study", ("truth",), ("look",))


def log_of(prices, easy=0.0, hint=1.0, size=90):
    """One of three dear boxes answers. A cheap one does too, in a share ``easy`` of scenarios."""
    rng = np.random.default_rng(0)
    kind = np.arange(size) % 3
    answers = np.column_stack([rng.random(size) < easy, np.arange(3) == kind[:, None]])
    known = pd.DataFrame(
        {"hint": np.where(rng.random(size) < hint, kind, 0.5), "truth": 1.0 * kind}
    )
    prices = np.tile(np.array(prices, dtype=float), (size, 1))
    fields = {"context": known, "context_steps": STEPS, "context_prices": prices}
    return logs.table_of(np.where(answers, 0, np.inf), [0.5, 10, 10, 10], **fields)


@cache
def learned(prices, easy=0.0, hint=1.0):
    settings = Settings(learner="local-search", stopping="threshold")  # Its rival asks.
    return learn_policy(log_of(prices, easy, hint), settings)


class Oracle:
    """A context function that notes what it is asked for."""

    def __init__(self, price=3.0, **values):
        self.calls, self.price, self.values = [], price, values or {"hint": 2, "truth": 2}

    def __call__(self, columns):
        self.calls.append(columns)
        return self.values | {"unasked": 1}, self.price


def only(box):
    return lambda probe: 0 if probe.box == box else None


@pytest.mark.parametrize(
    ("case", "asked", "mean"),
    [
        (((50, 50),), [], 20),
        (((0.5, 5),), ["hint"], 10.5),
        (((0.5, 2), 0.0, 0.0), ["hint", "truth"], 12.5),
        (((0.5, 3), 0.0, 0.5), ["hint", "truth"], 13.5),
    ],
)
def test_it_asks_for_nothing_or_the_cheap_part_or_all_as_pays_best(case, asked, mean):
    policy, oracle = learned(*case), Oracle()
    assert policy.run(only("b03"), oracle).asked == asked
    assert oracle.calls == [asked] * bool(asked)
    assert replay(policy, log_of(*case)).totals.mean() == pytest.approx(mean)


@pytest.fixture(scope="module")
def policy():
    return learned((4, 50), 0.6)


def test_it_asks_only_if_a_quick_probe_fails_and_pays_what_is_reported(policy):
    oracle = Oracle()
    assert (policy.run(only("b00"), oracle).paid, oracle.calls) == (0.5, [])
    search = policy.run(only("b03"), oracle)
    assert (search.paid, search.choice, oracle.calls) == (13.5, "b03", [["hint"]])
    row = search.records()[0]
    assert {k: v for k, v in row.items() if k.startswith("context")} == {
        "context.hint": 2,
        "context_cost.look": 3,
        "context_cost.study": None,
    }


def test_a_dict_is_charged_the_mean_price_when_the_plan_asks(policy):
    assert [policy.run(only(box), {"hint": 2}).paid for box in ("b00", "b03")] == [0.5, 14.5]


def test_without_a_context_or_room_for_one_it_searches_without(policy):
    assert policy.run(only("b03")).choice == "b03"
    oracle, cap = Oracle(), Cap(4.0, (0.5, 1, 1, 1), False)
    assert replace(policy, cap=cap).run(lambda _: (None, 0.5), oracle).probes[1:]
    assert not oracle.calls


def test_a_context_that_can_be_cut_off_is_given_what_is_left(policy):
    oracle, policy = Oracle(price=99), replace(policy, cap=Cap(20.0, policy.prices, True))
    assert policy.run(lambda _: (None, 0.25), oracle).paid == 20
    assert oracle.calls[0].limit == 19.75
    assert replay(policy, log_of((99, 0), 0.6)).paid.max() == 20


def test_an_async_context_function_needs_run_async(policy):
    async def context(columns):
        return {"hint": 2}, 1

    async def probe(probe):
        return only("b03")(probe)

    assert asyncio.run(policy.run_async(probe, context)).paid == 11.5
    with pytest.raises(InputError, match="run_async"):
        policy.run(only("b03"), context)


@pytest.mark.parametrize("reply", [({"hint": 2}, -1), ({"hint": 2}, math.nan), ([2], 1), 7])
def test_a_bad_reply_is_refused(policy, reply):
    with pytest.raises(InputError, match="context"):
        policy.run(only("b03"), lambda _: reply)


def test_a_failure_of_the_function_costs_the_mean_and_tells_nothing(policy):
    search = policy.run(only("b03"), lambda _: 1 / 0, failures=ZeroDivisionError)
    assert (search.choice, search.asked, search.paid % 10) == ("b03", ["hint"], 4.5)


def test_exploring_asks_for_the_rest_and_for_nothing_twice(policy):
    oracle = Oracle()
    assert policy.run(only("b03"), oracle, explore=1).paid == 30.5 + 2 * 3
    assert oracle.calls == [["hint"], ["truth"]]


def test_live_logs_what_was_asked_for_and_survives_a_bad_value(policy, tmp_path):
    with probewise.Live(policy, log=tmp_path, explore=0) as live:
        live.run(only("b03"), Oracle())
        with pytest.warns(DataWarning, match="went on without its context"):
            assert live.run(only("b03"), Oracle(hint="two")).choice == "b03"
    line = next(tmp_path.iterdir()).read_text().split("\n")[0]
    assert '"context":{"hint":2}' in line and '"context_cost":{"look":3.0}' in line


def test_a_policy_whose_context_was_free_takes_a_function_too():
    policy, row = policy_of("context"), log_for("context").context.iloc[0].to_dict()
    free, priced = (policy.run(lambda _: None, c) for c in (row, Oracle(2, **row)))
    assert (priced.probes, priced.paid) == (free.probes, pytest.approx(free.paid + 2))


def test_no_learner_sees_a_priced_column_and_no_plan_reads_one_unpaid(policy):
    log = log_of((4, 50), 0.6)
    material = Material.of(log, Settings())
    parts = [material.problem, *(side for split in material.splits for side in split)]
    assert all(part.context is None for part in parts)
    assert np.isnan(material.problem.having([0]).context).all(axis=0).tolist() == [False, True]
    unpaid = replace(policy, plan=policy.plan.then)
    blind = replay(replace(policy, plan=policy.plan.then.fallback), log).totals
    assert replay(unpaid, log).totals.tolist() == blind.tolist()
    assert not unpaid.run(only("b03"), Oracle()).asked


def test_the_replay_charges_each_scenario_its_own_price(policy):
    log = log_of((4, 50), 0.6)
    log = replace(log, context_prices=log.context_prices + np.arange(len(log))[:, None])
    expected = np.isinf(log.costs[:, 0]) * log.context_prices[:, 0]
    assert replay(policy, log).context_paid.tolist() == expected.tolist()
    result = probewise.evaluate(policy, replace(log, weights=2 * log.weights))
    assert result.context_paid == pytest.approx(expected.mean())
