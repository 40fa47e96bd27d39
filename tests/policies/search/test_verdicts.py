"""True and False from a probe, by every way of running a policy."""

import asyncio
import runpy

import numpy as np
import pandas as pd
import pytest

import probewise

TRUTHS = [bool, np.bool_, np.array]


def learned(success, failure, **options):
    works = np.random.default_rng(11).random((100, 3)) < [0.7, 0.5, 0.3]
    log = pd.DataFrame(np.where(works, success, failure), columns=list("abc"))
    return probewise.learn(log, learner="weitzman", **options)


@pytest.fixture(scope="module")
def policy():
    return learned(0, np.inf, probe_cost=1, give_up_cost=20)


@pytest.mark.parametrize("truth", TRUTHS)
@pytest.mark.parametrize(("works", "choice", "total"), [("b", "b", 2), ("", None, 23)])
def test_true_is_the_cost_0_and_false_a_failure(policy, tmp_path, truth, works, choice, total):
    async def later(probe):
        return truth(probe.box == works)

    module = runpy.run_path(probewise.export(policy, "python", tmp_path / "policy.py").path)
    for search in (
        policy.run(lambda probe: truth(probe.box == works)),
        policy.run(lambda probe: (truth(probe.box == works), 1)),
        asyncio.run(policy.run_async(later)),
        module["run"](lambda probe: truth(probe.box == works)),
    ):
        assert (search.choice, search.total) == (choice, total)
        assert search.records()[0]["cost"] == np.inf


def test_the_numbers_0_and_1_stay_costs(policy):
    for one in 1, np.int64(1), np.float32(1):
        assert policy.run(lambda probe, one=one: one).cost == 1
        assert policy.run(lambda probe, one=one: 0 * one).total == 1


@pytest.mark.parametrize("truth", TRUTHS)
def test_as_rewards_true_is_1_and_false_0(truth):
    policy = learned(1, 0, probe_cost=0.125, maximize=True)
    search = policy.run(lambda probe: truth(probe.box == "b"))
    assert (search.choice, search.total) == ("b", 0.75)
    assert policy.run(lambda probe: truth(False)).total == -0.375


def test_a_verdict_in_the_place_of_the_price_is_refused(policy):
    with pytest.raises(probewise.InputError, match="probe_cost must be a finite number"):
        policy.run(lambda probe: (0.3, True))
