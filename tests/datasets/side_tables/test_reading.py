import numpy as np
import pandas as pd
import pytest

from probewise.datasets.options import ReadOptions
from probewise.datasets.side_tables.reading import Column, column_names, read_table
from probewise.datasets.side_tables.writing import write_table
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import NAN, saved

COLUMNS = [
    Column("page", "text", aliases=["source"]),
    Column("arrival", "time"),
    Column("weight", "number", required=False),
]


def test_a_side_table_is_read_as_a_log_is(tmp_path):
    text = "Source;Arrival;Weight;x\n007;02.01.1970;1,5;2\n\nNA;03.01.1970;?;3\n"
    path = saved(tmp_path, text.encode("utf-16"))
    records = read_table(path, COLUMNS, others="number")
    assert records["page"].tolist() == ["007", "NA"]
    assert (records["arrival"].tolist(), records.dated) == ([86400, 172800], {"arrival"})
    np.testing.assert_array_equal(records["weight"], [1.5, NAN])
    assert (records.others, records["x"].tolist(), len(records)) == (("x",), [2, 3], 2)
    assert records.place(1, "page") == f"{path}, line 4, column 'Source'"
    assert column_names(path) == ("Source", "Arrival", "Weight", "x")


def test_a_misspelt_column_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'arival'"):
        read_table(pd.DataFrame({"page": [1], "arival": [1]}), COLUMNS)
    misspelt = [{"page": 1, "arrival": 1, "wieght": 2}]
    with pytest.raises(InputError, match="Did you mean 'weight'"):
        read_table(misspelt, COLUMNS)
    records = read_table(misspelt, COLUMNS, ReadOptions(ignore_columns=["wieght"]))
    assert "weight" not in records


def test_the_rows_of_a_matrix_are_named_by_its_index(tmp_path):
    matrix = pd.DataFrame([[0, 1], [1, 0]], ["p", "q"], ["p", "q"])
    for source in (matrix, saved(tmp_path, matrix.to_csv())):
        records = read_table(source, [Column("point", "text")], others="number")
        assert (records["point"].tolist(), records.others) == (["p", "q"], ("p", "q"))


def test_a_spreadsheet_finds_no_formula(tmp_path):
    names = ["=1+1", "+A1", "-A1", "@x", " =1", "\t=1", "a\r=1", "-5", "a=b"]
    write_table(pd.DataFrame({"=name": names, "value": -1.5}), tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv")
    assert written["'=name"].tolist() == [f"'{name}" for name in names[:6]] + names[6:]
    assert set(written["value"]) == {-1.5}


@pytest.mark.parametrize("name", ["out.csv", "out.tsv.gz", "out.parquet", "out.jsonl"])
def test_frames_are_streamed_into_one_table(tmp_path, name):
    frames = [pd.DataFrame({"page": page, "arrival": [i]}) for i, page in enumerate([None, "b"])]
    write_table(iter(frames), tmp_path / name)
    records = read_table(tmp_path / name, [Column("page", "text", False), COLUMNS[1]])
    assert (records["page"].tolist(), records["arrival"].tolist()) == ([None, "b"], [0, 1])


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def frames():
        yield pd.DataFrame({"a": [1]})
        raise OSError("The disk is full")

    path = saved(tmp_path, "old")
    with pytest.raises(OSError, match="full"):
        write_table(frames(), path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_the_headers_of_a_parquet_folder_include_its_partitions(tmp_path):
    (tmp_path / "day=3").mkdir()
    pd.DataFrame({"a": [1.0], "b": ["x"]}).to_parquet(tmp_path / "day=3" / "part.parquet")
    assert column_names(tmp_path) == ("a", "b", "day")
