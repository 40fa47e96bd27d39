import pandas as pd
import pytest

from probewise.datasets.logs.store import write_log
from probewise.datasets.side_tables.writing import write_table
from tests.datasets.helpers import read, saved


def part(name):
    return pd.DataFrame({"scenario": [name], "a": [1.0]})


@pytest.mark.parametrize("names", [["data_0", "c000.snappy"], ["x.parquet", "sub/9f3a"]])
def test_the_content_decides_which_files_of_a_folder_are_parquet(tmp_path, names):
    for name in (*names, "x.parquet.bak", "y.tmp", "_metadata"):
        saved(tmp_path, part(name).to_parquet(), name)
    saved(tmp_path, "Parts of the log.", "README")
    saved(tmp_path, "Parts of the log.", "notes.txt")
    saved(tmp_path, "scenario,a\nplain,2\n", "part-00003")
    assert set(read(tmp_path).scenarios) == {*names, "plain"}


def test_a_path_that_looks_like_a_url_is_a_local_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_log(read(part("p")), "run-10:30/x.parquet")
    write_table(part("q"), "run-10:30/y.parquet")
    assert list(read("run-10:30/x.parquet").scenarios) == ["p"]
    assert list(read("run-10:30/y*").scenarios) == ["q"]
