import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from probewise import InputError, samples_needed
from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.features.samples import epsilon_supported, independent_scenarios, probe_unit


def test_the_count_worked_by_hand():
    assert samples_needed(10, 0.5, 0.05) == 3045
    assert samples_needed(1, 1e-300, 0.05) == 1


@pytest.mark.parametrize(("boxes", "epsilon"), [(2, 0.3), (10, 0.5), (500, 0.01)])
def test_the_count_is_the_least_that_supports_epsilon(boxes, epsilon):
    needed = samples_needed(boxes, epsilon, 0.1)
    assert (
        epsilon_supported(boxes, needed, 0.1) <= epsilon < epsilon_supported(boxes, needed - 1, 0.1)
    )


def test_the_promise_holds_where_it_is_tightest():
    """Two boxes, of which a fair coin picks the good one: an order costs 1 or 2 probes."""
    needed = samples_needed(2, 0.05, 0.2)
    rng = np.random.default_rng(0)

    def misses(count):
        return (abs(rng.binomial(count, 0.5, 5000) / count - 0.5) > 0.05).mean()

    assert misses(needed) <= 0.2 < misses(needed // 8)


def test_the_unit_spans_the_worst_order_with_unequal_prices():
    prices, costs = np.array([[1.0, 4.0, 7.0]]), np.array([0, np.inf, np.inf])
    totals = [
        min(prices[0, o].cumsum() + costs[o]) for o in map(list, itertools.permutations(range(3)))
    ]
    assert 2 * probe_unit(prices) == max(totals) - min(totals)
    assert probe_unit(np.full((4, 3), 0.25)) == probe_unit(np.full((4, 1), 0.25)) == 0.25


def test_weights_and_groups_lower_the_worth_of_a_log():
    table = ScenarioTable(("a",), pd.Index(list("wxyz")), np.zeros((4, 1)), None, np.ones(4))
    assert independent_scenarios(table) == 4
    assert independent_scenarios(replace(table, groups=np.array(list("ppqq")))) == 2
    assert independent_scenarios(replace(table, weights=np.array([1e300, 1, 1, 1]))) == 1


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ((0, 1, 0.1), "boxes"),
        ((2.5, 1, 0.1), "boxes"),
        ((3, 0, 0.1), "epsilon"),
        ((3, math.nan, 0.1), "epsilon"),
        ((3, 1e-200, 0.1), "epsilon"),
        ((3, 1, 1), "delta"),
    ],
)
def test_bad_arguments_are_named(arguments, word):
    with pytest.raises(InputError, match=word):
        samples_needed(*arguments)
