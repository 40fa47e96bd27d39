import math

import numpy as np
import pandas as pd
import pytest

from probewise import DataWarning, InputError, lower_bound


def log_of(costs, **columns):
    frame = pd.DataFrame(costs, dtype=float).add_prefix("box")
    return frame.assign(scenario=range(len(frame)), **columns)


@pytest.mark.filterwarnings("error")
def test_the_bound_is_in_the_users_units():
    bound = lower_bound(log_of([[100, 190], [190, 100]]), 10)
    assert (bound.lower, bound.upper) == pytest.approx((115, 115), abs=0.15)
    assert bound.lower <= 115 <= bound.upper


def test_weights_prices_by_box_and_reading_options_count():
    log = log_of([[0, 90], [90, 0]], share=[1, 3])
    bound = lower_bound(log, {"box0": 1, "box1": 9}, gap=1e-6, weight_column="share")
    assert bound.lower == pytest.approx((1 + 3 * 10) / 4)


def test_rewards_come_back_as_rewards():
    log = log_of([[9, 0], [0, 9], [0, 0]])
    bound = lower_bound(log, 1, give_up_cost=2, solver="exact", maximize=True)
    assert bound.maximize
    assert bound.upper == pytest.approx((8 + 7 + 2) / 3)
    loose = lower_bound(log, 1, give_up_cost=2, gap=0.9, maximize=True)
    assert loose.lower <= bound.upper < loose.upper


def test_a_gap_that_is_missed_is_reported():
    log = log_of(np.random.default_rng(0).uniform(0, 20, (50, 8)))
    with pytest.warns(DataWarning, match=r"gap of 0\.\d+, short of 0.01") as caught:
        bound = lower_bound(log, 1, time_limit=0)
    assert not bound.reached
    assert f"{bound.gap:.3g}" in str(caught[0].message)


def test_unserved_scenarios_are_reported_or_given_up():
    log = log_of([[0, math.inf], [math.inf, math.inf]])
    with pytest.warns(DataWarning, match="50% of the scenarios"):
        assert lower_bound(log, 1).lower == pytest.approx(1)
    assert lower_bound(log, 1, give_up_cost=9).lower == pytest.approx(5)
    with pytest.raises(InputError, match="give_up_cost"):
        lower_bound(log[1:], 1)


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
def test_a_partial_log_has_no_bound():
    with pytest.raises(InputError, match="missing='drop'"):
        lower_bound(log_of([[0, math.nan], [1, 2]]), 1, missing="unobserved")


def test_no_price_is_an_error():
    with pytest.raises(InputError, match="price"):
        lower_bound(log_of([[0, 1]]))
