from dataclasses import replace

import numpy as np
import pytest

import probewise
from probewise.learners.search.replay.outcomes import replay
from tests.learners.search.cascade.worlds import BOXES, READING, TERMS, models, table_of

FRESH = models(1200, seed=1)
ROWS = {(row.scenario, row.box): row for row in FRESH.itertuples()}


def served(policy, down=(), silent=(), tariff=1.0, **more):
    """Return the share of right answers, the mean price and the mean chance on fresh scenarios."""

    def search(scenario):
        def ask(probe):
            row = ROWS[scenario, probe.box]
            signal = None if probe.box in silent else row.logprob
            price = 0 if probe.box in down else row.probe_cost * tariff
            return probewise.Outcome(row.answer, signal, price, failed=probe.box in down)

        found = policy.run(ask, seed=scenario, **more)
        return found.answer == "A", found.paid, found.chance

    return np.mean([search(scenario) for scenario in range(1200)], axis=0)


@pytest.fixture(scope="module")
def policy(tmp_path_factory):
    path = tmp_path_factory.mktemp("policy") / "policy.json"
    probewise.learn(models(1500), learner="calibrated-chain", **TERMS).save(path)
    return probewise.load(path)


@pytest.fixture(scope="module")
def held_to_target():
    return probewise.learn(models(3000), learner="calibrated-chain", min_success=0.85, **READING)


@pytest.mark.parametrize("down", [["small"], ["medium"], ["large"], ["small", "medium"]])
def test_without_a_box_it_does_as_a_policy_learned_without_it(policy, down):
    other = probewise.learn(models(1500), learner="calibrated-chain", ignore_boxes=down, **TERMS)
    assert served(policy, available=set(BOXES) - {*down}) == pytest.approx(served(other), rel=0.03)
    if "small" in down:  # It is asked first, so a failure wastes nothing.
        assert served(policy, down) == pytest.approx(served(other), rel=0.03)


def test_an_answer_from_before_a_failure_is_not_asked_for_again(policy):
    asked = []

    def ask(probe):
        asked.append(probe.box)
        return None if probe.box == "medium" else probewise.Outcome(probe.box, -3.0)

    assert policy.run(ask).choice is not None
    assert sorted(asked) == sorted(BOXES)
    assert "If small, medium or large is down" in policy.explain()


@pytest.mark.parametrize(
    "trouble",
    [{"down": ["small"]}, {"down": ["medium"]}, {"silent": BOXES}, {"silent": ["medium"]}],
)
def test_a_target_outlasts_an_outage_and_missing_signals(held_to_target, trouble):
    right, paid, _ = served(held_to_target, **trouble)
    assert right >= 0.85 - 0.02  # Two standard errors of these scenarios.
    assert paid < 15  # The large model alone would take 20.


def test_replay_goes_as_the_searches_do_in_an_outage(held_to_target):
    table = table_of(FRESH)
    costs = np.where(np.array(table.boxes) == "medium", np.inf, table.costs)
    down = replace(table, costs=costs, prices=np.where(np.isinf(costs), 0, table.prices))
    found = replay(held_to_target, down)
    right, paid, _ = served(held_to_target, ["medium"])
    assert (1 - found.costs.mean() / 100, found.paid.mean()) == pytest.approx((right, paid), 0.05)


@pytest.mark.parametrize("named", [False, True])
def test_money_is_evidence_only_if_it_is_named_as_a_signal(named):
    log = models(600)
    log["probe_cost"] *= np.where(log.correct, 0.9, 1.1)
    terms = TERMS | {"signal_columns": ["logprob", *["probe_cost"] * named]}
    policy = probewise.learn(log, learner="calibrated-chain", **terms)
    before, after = (served(policy, tariff=tariff) for tariff in (1.2, 0.2))
    assert (before[2] != after[2]) == named


def test_a_bare_number_is_the_signal_that_is_not_the_length():
    log = models(300).assign(length=np.arange(900) % 7)
    terms = TERMS | {"signal_columns": ["length", "logprob"]}
    policy = probewise.learn(log, learner="calibrated-chain", **terms)
    bare, named = (
        policy.run(lambda _, signal=signal: probewise.Outcome("A", signal)).chance
        for signal in (-0.1, {"logprob": -0.1})
    )
    assert bare == named
