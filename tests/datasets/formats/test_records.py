import pytest
from numpy.testing import assert_array_equal

from probewise.policies.common.errors import InputError
from tests.datasets.helpers import NAN, read, saved, warned

HEAD = "scenario,box,cost,probe_cost,chance,explored,explore_rate"
SHORT = "1,a,3,1,1,False,0.1"
NOON = "1970-01-01T12:00:00.000000+00:00"


@pytest.mark.parametrize(("context", "limit"), [("", 4), ("eu,7,", NAN)])
def test_longer_rows_below_the_short_header(tmp_path, context, limit):
    rows = [f"2,a,,5,1,False,0.1,{NOON},{context}5", f"2,b,2,6,1,False,0.1,{NOON},{context}4"]
    table = read(saved(tmp_path, "\n".join([HEAD, SHORT, *rows])))
    assert_array_equal(table.costs, [[3, NAN], [NAN, 2]])
    assert_array_equal(table.cut_at, [[NAN, NAN], [5, limit]])
    assert (table.times.tolist(), table.context) == ([0, 43_200], None)
    assert warned(table, "any context is left out")


def test_short_rows_alone_get_no_times(tmp_path):
    assert read(saved(tmp_path, f'{HEAD}\n{SHORT}\n2, "b",3,1,1,False,0.1')).times is None


@pytest.mark.parametrize(
    ("own", "more", "fault"),
    [("", ",x,y", "line 3, column 'time'"), (",x", f",{NOON},,x", "their own header")],
)
def test_other_long_rows_are_refused(tmp_path, own, more, fault):
    with pytest.raises(InputError, match=fault):
        read(saved(tmp_path, f"{HEAD}{own}\n{SHORT}{own}\n{SHORT}{more}\n"))


def test_a_column_of_the_user_is_not_taken_for_context(tmp_path):
    table = read(saved(tmp_path, f"{HEAD},context.x\n{SHORT},5\n1,b,3,1,1,False,0.1,6\n"))
    assert table.context is None
    assert warned(table, "Did not use 'context.x'")
    path = saved(tmp_path, f"{HEAD},cut_at,context.x\n{SHORT},,5\n")
    assert list(read(path, context_columns=["context.x"]).context) == ["context.x"]
