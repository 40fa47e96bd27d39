"""Figures of mixtures, and bounds from censored logs, against what the searches really come to."""

import numpy as np
import pandas as pd
import pytest

import probewise


def test_the_mean_of_a_mixture_leaves_out_each_draw_that_ends_without_an_answer():
    answers = np.random.default_rng(0).random((3000, 2)) < 0.6
    log = pd.DataFrame(np.where(answers, 0, np.inf), columns=["a", "b"])
    policy = probewise.learn(log[:600], probe_cost=1, min_success=0.3, learner="weitzman")
    rows = enumerate(log[600:].to_dict("records"))
    totals = np.array([policy.run(lambda p, row=row: row[p.box], seed=n).total for n, row in rows])
    found = probewise.evaluate(policy, log[600:])
    assert found.mean == pytest.approx(totals[np.isfinite(totals)].mean(), abs=0.03)
    assert found.unserved == pytest.approx(np.isinf(totals).mean(), abs=0.03)
    assert found.unserved == pytest.approx(1 - found.success)


def test_a_box_that_was_always_cut_off_may_take_far_longer_than_the_log_shows():
    slow = np.arange(200) % 4 == 0
    rows = pd.DataFrame({"scenario": range(200), "box": "a", "cost": 0.0, "probe_cost": 1.0})
    backup = rows.assign(box="b", probe_cost=20.0)
    full = pd.concat([rows.assign(probe_cost=np.where(slow, 40, 1)), backup])
    policy = probewise.learn(full, give_up_cost=100, learner="weitzman")
    censored = pd.concat([rows[~slow], rows[slow].assign(cost=np.nan, probe_cost=2, cut_at=2)])
    found = probewise.evaluate(policy, pd.concat([censored, backup]), missing="unobserved")
    assert found.optimistic < policy.prices[0] < found.pessimistic
