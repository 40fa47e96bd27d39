import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from probewise.datasets.logs import parts as chunking
from probewise.datasets.logs.digest import digest
from probewise.datasets.logs.reading import log_parts
from probewise.datasets.logs.store import write_log
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, NAN, assert_same, read, saved

HEAD = "scenario,box,cost,probe_cost,cut_at\n"


def partial(text):
    head, *rows = text.splitlines()
    return "\n".join([f"{head},chance", *(f"{row},1" for row in rows)])


LOG = partial(HEAD + "1,a,,,5\n1,b,2,9,4\n2,a,1,3,\n2,b,,,\n3,a,,6,5\n3,b,7,1,\n")


@pytest.mark.parametrize(
    ("missing", "costs"),
    [
        (None, [[NAN, 2], [1, NAN], [NAN, 7]]),
        ("unavailable", [[NAN, 2], [1, INF], [NAN, 7]]),
        ("drop", [[NAN, 2], [NAN, 7]]),
    ],
)
def test_a_probe_that_was_cut_off_stays_unobserved(tmp_path, missing, costs):
    table = read(saved(tmp_path, LOG), missing=missing)
    assert_array_equal(table.costs, costs)
    assert_array_equal(table.cut_at[[0, -1]], [[5, 4], [5, NAN]])
    assert_array_equal(table.prices[[0, -1]], [[5, 9], [6, 1]])
    assert_array_equal(table.take(np.array([0])).cut_at, [[5, 4]])
    write_log(table, tmp_path / "stored.parquet")
    assert_same(read(tmp_path / "stored.parquet"), table)


def test_limits_are_in_the_unit_of_the_prices(tmp_path):
    path = saved(tmp_path, HEAD + "1,a,,,5\n1,b,2,1,\n")
    table = read(path, probe_cost_scale=2, missing="unobserved")
    assert_array_equal(table.prices, [[10, 2]])
    assert_array_equal(table.cut_at, [[10, NAN]])
    with pytest.raises(InputError, match="line 2, column 'cut_at': a limit"):
        read(saved(tmp_path, partial(HEAD + "1,a,,,-5\n1,b,2,1,\n")))


def test_in_a_complete_log_the_column_is_the_users_own(tmp_path):
    table = read(saved(tmp_path, HEAD + "1,a,,3,5\n1,b,2,1,-1\n"), missing="unavailable")
    assert (table.costs.tolist(), table.cut_at) == ([[INF, 2]], None)


@pytest.mark.parametrize("cell", ["", "2024-01-31", "noon"])
def test_a_column_without_limits_changes_nothing(tmp_path, cell):
    table = read(saved(tmp_path, partial(HEAD + f"1,a,,1,{cell}\n1,b,2,1,\n")))
    plain = read(saved(tmp_path, partial("scenario,box,cost,probe_cost\n1,a,,1\n1,b,2,1\n")))
    assert table.cut_at is None
    assert digest(table) == digest(plain)


@pytest.mark.parametrize("name", ["0.csv", "2.csv"])
def test_parts_agree_though_only_one_file_has_limits(tmp_path, monkeypatch, name):
    monkeypatch.setattr(chunking, "CHUNK_ROWS", 1)
    saved(tmp_path, LOG, "log/1.csv")
    saved(
        tmp_path,
        partial("scenario,box,cost,probe_cost\n4,a,1,2\n5,a,1,2\n5,b,1,2\n"),
        f"log/{name}",
    )
    with warnings.catch_warnings(action="ignore"):
        parts = log_parts(tmp_path / "log")
    assert len(parts) == 2
    monkeypatch.undo()
    write_log((part.read() for part in parts), tmp_path / "stored.parquet")
    assert_same(read(tmp_path / "stored.parquet"), read(tmp_path / "log"))
