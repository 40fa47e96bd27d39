import pandas as pd
import pytest

from probewise.datasets.declared import ContextStep
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import NAN, read, saved, warned

LOG = pd.DataFrame({"scenario": ["x", "y", "z"], "a": [1.0, 2, 3], "b": 2.0})
CONTEXT = pd.DataFrame({"scenario": ["x", "y", "z"], "g1": 1, "g2": 2, "kind": "k", "size": 3})


def priced(cost, log=LOG, **options):
    return read(log, context=CONTEXT, context_cost=cost, **options)


def test_one_price_buys_all_columns(tmp_path):
    table = priced("0.5", probe_cost=1, probe_cost_scale=4)
    assert table.context_steps == (ContextStep("context", ("g1", "g2", "kind", "size")),)
    assert table.context_prices.tolist() == [[2]] * 3
    path = saved(tmp_path, "seconds;scenario\n3,0;y\n1,0;x\n")
    for given in (path, {"y": 3, "x": 1}, pd.Series({"y": 3, "x": 1, "z": NAN})):
        assert priced(given).context_prices.tolist() == [[1], [3], [2]]
        assert warned(priced(given), "absent for 1 scenario")
    own = priced("logged", LOG.assign(context_cost=[4, 5, 6]))
    assert (own.boxes, own.context_prices.tolist()) == (("a", "b"), [[4], [5], [6]])


def test_headers_name_groups_and_the_rest_is_free():
    table = priced(pd.DataFrame({"scenario": ["z", "y", "x"], "g*": [3, 2, 1], "Size": 7}))
    assert [s.columns for s in table.context_steps] == [("size",), ("g1", "g2"), ("kind",)]
    assert table.context_prices.tolist() == [[7, 1, 0], [7, 2, 0], [7, 3, 0]]
    assert warned(table, "'kind', which is then free")
    flat = priced([{"g1+size": 5, "g2 + kind": 6}])
    assert [s.columns for s in flat.context_steps] == [("g1", "size"), ("g2", "kind")]
    assert flat.context_prices.tolist() == [[5, 6]] * 3


def test_prices_follow_scenarios_that_have_no_names():
    log, context = pd.DataFrame({"a": [9.0, 1]}), pd.DataFrame({"size": [90, 10]})
    table = read(log, context=context, context_cost=pd.DataFrame({"price": [900, 100]}))
    assert (table.costs.tolist(), table.context_prices.tolist()) == ([[1], [9]], [[100], [900]])


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (-1, "not negative"),
        ({"x": -1}, "row 1.*not negative"),
        ({"x": NAN}, "A blank is not free"),
        ({"q": 1}, "none of its scenarios"),
        ([{"scenario": "x", "p": 1}, {"scenario": "x", "p": 2}], "other values"),
        ([{"g*": 1, "g1": 2}], "Keep it in one"),
        ([{"g*": 1, "h*": 2}], "fits none"),
        ("logged", "no column 'context_cost'"),
    ],
)
def test_bad_prices_are_refused(cost, words):
    with pytest.raises(InputError, match=words):
        priced(cost)


def test_a_price_needs_a_context():
    with pytest.raises(InputError, match="there is none"):
        read(LOG, context_cost=1)
