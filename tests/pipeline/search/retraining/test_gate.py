import json
import math
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from probewise import Policy
from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.pipeline.search.retraining.gate import Comparison, Gate
from probewise.pipeline.search.retraining.options import Gating
from probewise.policies.common.files import to_json
from probewise.policies.search.plans import Order, Thresholds


def probing(*boxes, give_up_cost=None):
    """A policy that always probes the given columns of a, b."""
    plan = Order(tuple((box, None) for box in boxes), Thresholds((-math.inf,) * len(boxes)))
    return Policy(("a", "b"), (1.0, 1.0), plan, give_up_cost)


def table(a, b, groups=None):
    costs = np.column_stack(np.broadcast_arrays(a, b)).astype(float)
    names = pd.RangeIndex(len(costs)).astype(str)
    ones = np.ones(costs.shape)
    return ScenarioTable(("a", "b"), names, costs, ones, ones[:, 0], groups=groups)


def compare(champion, challenger, test, options, earlier=None, unobserved=False):
    return Gate(champion, options, unobserved).compare(challenger, test, earlier)


def b_against_a(test, **options):
    return compare(probing(0), probing(1), test, Gating(**options))


NOISY = table(10, np.tile([5, 13], 15))


@pytest.mark.parametrize(("confidence", "passed"), [(0.95, False), (0.8, True), (0.5, True)])
def test_on_symmetric_gains_it_is_students_one_sided_test(confidence, passed):
    outcome = b_against_a(NOISY, confidence=confidence)
    student = stats.ttest_rel(*NOISY.costs.T, alternative="greater")
    assert outcome.comparison.low == pytest.approx(student.confidence_interval(confidence).low)
    assert outcome.passed == passed


@pytest.mark.parametrize(
    ("min_gain", "passed"), [(4.9, True), (5, False), ("49%", True), ("51%", False)]
)
def test_the_gain_must_exceed_min_gain(min_gain, passed):
    assert b_against_a(table(9, np.full(20, 4)), min_gain=min_gain).passed == passed


def test_two_tests_add_up_to_about_one_on_all_their_scenarios():
    both = table(10, np.random.default_rng(0).normal(9, 4, 600))
    first, second = both.take(slice(200)), both.take(slice(200, None))
    stored = json.loads(to_json(asdict(b_against_a(first, confidence=0.8).comparison)))
    added = b_against_a(second).comparison.after(Comparison.from_data(stored))
    whole = b_against_a(both).comparison
    assert (added.scenarios, added.gain) == (600, pytest.approx(whole.gain))
    assert (added.low, added.high) == pytest.approx((whole.low, whole.high), abs=0.01)


def test_copies_in_a_group_are_not_further_evidence():
    copies = NOISY.take(np.arange(30).repeat(10))
    assert b_against_a(copies).passed
    assert not b_against_a(replace(copies, groups=np.arange(30).repeat(10))).passed


def test_a_slightly_worse_challenger_seldom_passes():
    rng = np.random.default_rng(0)
    tests = (table(rng.lognormal(size=60), rng.lognormal(size=60) + 0.01) for _ in range(300))
    assert sum(b_against_a(test).passed for test in tests) <= 30


def test_dropping_a_safeguard_must_pay_for_one_known_loss():
    earlier = table(np.r_[400, np.zeros(99)], 5)
    for count, passed in (100, False), (500, False), (2000, True):
        calm = table(np.zeros(count), 5)
        outcome = compare(probing(0, 1), probing(0), calm, Gating(), earlier)
        assert (outcome.comparison.gain, outcome.comparison.worst_loss) == (1, 394)
        assert outcome.passed == passed


@pytest.mark.parametrize(("count", "passed"), [(2500, False), (3500, True)])
def test_dropping_a_safeguard_must_pay_for_a_loss_that_no_scenario_shows(count, passed):
    """With no failure in n scenarios, its rate may be 3 / n; and each would cost 995."""
    old, new = probing(0, 1, give_up_cost=1000.0), probing(0, give_up_cost=1000.0)
    outcome = compare(old, new, table(np.zeros(count), 5), Gating())
    assert outcome.comparison.low == pytest.approx(1 - 996 * (1 - 0.05 ** (1 / count)))
    assert outcome.passed == passed
    assert ("more scenarios would settle it" in outcome.reason) != passed


def test_both_sides_may_settle_for_the_new_give_up_cost():
    test = table(np.tile([0, np.inf], 15), 5)
    outcome = compare(probing(0, give_up_cost=1000.0), probing(0, give_up_cost=3.0), test, Gating())
    assert (outcome.passed, outcome.comparison.champion) == (False, pytest.approx(2.5))


def test_a_cheaper_challenger_that_leaves_a_search_unserved_fails():
    old, new = probing(0, 1), probing(0)
    outcome = compare(old, new, table(np.r_[np.inf, np.zeros(49)], 5), Gating())
    assert (outcome.comparison.low, outcome.passed) == (1, False)


def test_a_box_that_a_partial_log_lacks_is_not_taken_for_gone():
    only_b = table(0, np.tile([1, 3], 15))
    only_b = replace(only_b, boxes=("b",), costs=only_b.costs[:, 1:], prices=only_b.prices[:, 1:])
    assert b_against_a(only_b).passed
    assert not compare(probing(0), probing(1), only_b, Gating(), unobserved=True).passed


def test_no_share_of_give_ups_is_claimed_for_searches_that_the_log_cannot_show():
    a = np.tile([1, 1, math.inf], 10)
    champion, challenger = probing(0, give_up_cost=9), probing(1, give_up_cost=9)
    whole, partial = (
        compare(champion, challenger, table(a, b), Gating())
        for b in (2, np.where(np.isinf(a), np.nan, 2))
    )
    assert "gave up in 0.0% of them, and the champion in 33.3%" in whole.reason
    assert "gave up" not in partial.reason and math.isnan(partial.comparison.challenger_gave_up)
