import numpy as np
import pytest

from probewise.datasets.logs import parts as chunking
from probewise.datasets.logs.digest import digest
from probewise.datasets.logs.store import write_log
from tests.datasets.helpers import INF, NAN, assert_same, random_log, read, saved
from tests.datasets.logs.test_parts import assert_parts_make_the_whole, write

LOG = "scenario,box,cost,probe_cost\n1,a,1,2\n1,b,inf,4\n2,a,3,2\n"


def test_an_absent_box_is_not_paid_for_unlike_one_that_failed(tmp_path):
    table = read(path := saved(tmp_path, LOG), missing="absent")
    assert table.absent.tolist() == [[False, False], [False, True]]
    assert (table.costs.tolist(), table.prices.tolist()) == ([[1, INF], [3, INF]], [[2, 4], [2, 0]])
    assert digest(read(path, missing="absent", probe_cost=0)) != digest(read(path, probe_cost=0))
    assert read(path, missing="absent", ignore_boxes=["b"]).absent is None
    write_log(table, stored := tmp_path / "log.parquet")
    assert_same(read(stored), table, but=())
    assert read(stored, probe_cost=7).prices.tolist() == [[7, 7], [7, 0]]


def test_records_get_the_mean_price_of_where_a_box_was_on_offer(tmp_path):
    saved(tmp_path, LOG)
    head = "scenario,box,cost,probe_cost,chance,explored,explore_rate\n"
    saved(tmp_path, f"{head}3,a,1,2,1,0,0\n", "records.csv")
    table = read(tmp_path, missing="absent")
    np.testing.assert_array_equal(table.costs[:, 1], [INF, INF, NAN])
    assert (table.absent[:, 1].tolist(), table.prices[:, 1].tolist()) == ([0, 1, 0], [4, 0, 4])


@pytest.mark.filterwarnings("ignore::probewise.policies.common.errors.DataWarning")
def test_parts_make_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(chunking, "CHUNK_ROWS", 40)
    assert_parts_make_the_whole(write(random_log(0, 30), tmp_path, "files"), missing="absent")
