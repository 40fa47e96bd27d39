import numpy as np
import pandas as pd
import pytest

from probewise.datasets.logs.scenarios import joined
from probewise.datasets.logs.store import write_log
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import NAN, read, saved, warned

LOG = pd.DataFrame(
    {
        "scenario": [1, 1, 2, 2, 3, 3],
        "box": ["a", "b"] * 3,
        "cost": [1.0, 2, 3, 4, 5, 6],
        "input_tokens": [10, 10, 20, 20, 30, 30],
        "Output Tokens": [1, 2, 3, NAN, 5, 6],
    }
)
TARIFF = "box,probe_cost,input_tokens,output_tokens,vendor\na,100,1,10,x\nb,,2,20,y\n"
PRICES = [[120, 60], [150, 120], [180, 180]]  # The blank takes its box's mean.


def test_each_further_column_prices_a_unit(tmp_path):
    assert read(LOG, probe_costs=saved(tmp_path, TARIFF)).prices.tolist() == PRICES


def test_a_tariff_may_be_a_dict_and_leave_a_box_at_its_own_price():
    table = read(LOG.assign(probe_cost=7), probe_cost={"a": {"input_tokens": 2}})
    assert table.prices.tolist() == [[20, 7], [40, 7], [60, 7]]


def test_a_stored_log_keeps_its_units_for_the_next_tariff(tmp_path):
    kept = ["input_tokens", "output_tokens"]
    write_log(read(LOG, probe_cost=1, usage_columns=kept), tmp_path / "log.parquet")
    table = read(tmp_path / "log.parquet", probe_costs=saved(tmp_path, TARIFF))
    assert table.prices.tolist() == PRICES


def test_logs_with_other_units_can_be_joined():
    first = read(LOG, probe_cost={box: {"input_tokens": 1} for box in "ab"})
    table = joined([first, read(LOG[:2].assign(scenario=4, probe_cost=1))]).take(slice(2, 4))
    np.testing.assert_array_equal(table.usage["input_tokens"], [[30, 30], [NAN, NAN]])


@pytest.mark.parametrize(
    ("log", "tariff", "words"),
    [
        (LOG, {"a": {"seconds": 1}}, "'seconds', which the log lacks"),
        (LOG, {"a": {"probe_cost": 1, "input_token": 1}}, "'input_token', which the log lacks"),
        (LOG, {"a": {"input_tokens": -1}}, "not negative"),
        (LOG, {"a": {"probe_cost": 1, "input_tokens": "2/M"}}, "not a number"),
        (LOG.assign(input_tokens=-1), {"a": {"input_tokens": 1}}, "count of units"),
        (LOG, {"a": {"input_tokens": 1}}, "no price for the box 'b'"),
    ],
)
def test_a_tariff_that_does_not_fit_is_refused(log, tariff, words):
    with pytest.raises(InputError, match=words):
        read(log, probe_costs=tariff)


def test_a_price_list_may_have_other_facts(tmp_path):
    table = read(LOG, probe_costs=saved(tmp_path, "box,probe_cost,cores\na,1,8\nb,2,4\n"))
    assert table.prices.tolist() == [[1, 2]] * 3
    assert warned(table, "no part in the prices")
