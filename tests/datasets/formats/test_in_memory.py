"""A DataFrame, whose floats stay in a matrix, reads as the same cells do from Arrow."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.datasets.helpers import INF, NAN, assert_same, read


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("more", [{}, {"whole": 3}, {"words": "timeout"}, {"weight": 2.0}])
def test_a_wide_frame_is_read_as_arrow_is_and_left_unchanged(order, more):
    values = np.random.default_rng(0).choice([1.5, 2, -1, 7, INF, NAN], (2000, 300))
    frame = pd.DataFrame(values.copy(order), columns=[f"b{i}" for i in range(300)], copy=False)
    frame = frame.assign(**more)
    options = {"probe_cost": 1, "blank_values": ["-1"], "missing": "unobserved"}
    table = read(frame, **options)
    assert_same(table, read(pa.Table.from_pandas(frame), **options), but=())
    np.testing.assert_array_equal(frame.iloc[:, :300], values)
    costs = table.costs[:, [table.boxes.index(box) for box in frame.columns[:300]]]
    assert sorted(map(bytes, costs)) == sorted(map(bytes, np.where(values == -1, NAN, values)))


def test_two_columns_of_one_name_are_numbered():
    table = read(pd.DataFrame([[1.0, 2.0, 3.0]], columns=["a", "a #2", "a"]))
    assert (table.boxes, table.costs.tolist()) == (("a", "a #2", "a #3"), [[1, 2, 3]])
