import pytest

from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, read, saved

HEAD = """% Two disks.
@RELATION disks
@ATTRIBUTE hdd REAL
@ATTRIBUTE scenario{'a, {1}',"b c",d}
@ATTRIBUTE 'ssd 2' INTEGER
@DATA
"""


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "rows",
    [
        ["0,'a, {1}',0,{2}", "4, b c ,?", "1.5,d,0 , { 0.25 } % so rare"],
        ["{}, {2}", "{2 ?,1 'b c', 0 4}", "{ 0 1.5\t1 d } {0.25}"],
        ["0\t'a, {1}'\t0\t{2}", "4\t\tb c,\t?", "1.5 d 0 {0.25}"],
    ],
)
def test_rows_are_dense_or_sparse_and_may_have_a_weight(tmp_path, rows, end):
    table = read(saved(tmp_path, (HEAD + "\n".join(rows)).replace("\n", end)))
    assert list(table.scenarios) == ["d", "b c", "a, {1}"]
    assert table.costs.tolist() == [[1.5, 0], [4, INF], [0, 0]]
    assert table.weights.tolist() == [0.25, 1, 2]


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("{3 1}", "index from 0 to 2"),
        ("{0 1, 0 2}", "each index once"),
        ("{0}", "sparse row"),
        ("1,b c", "2 cells for 3"),
        ("1,d,2,{heavy}", "'heavy' is not a number"),
    ],
)
def test_a_wrong_row_is_named(tmp_path, row, fault):
    with pytest.raises(InputError, match=f"line 7.*{fault}"):
        read(saved(tmp_path, HEAD + row))


def test_sparse_rows_cannot_expand_without_limit(tmp_path):
    head = "@relation r\n" + "".join(f"@attribute a{n} real\n" for n in range(5000))
    with pytest.raises(InputError, match="expands past the limit"):
        read(saved(tmp_path, head + "@data\n" + "{}\n" * 5000))
