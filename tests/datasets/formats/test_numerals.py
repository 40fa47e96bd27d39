import pytest

from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, read, saved


def column(tmp_path, *cells, **options):
    rows = "".join(f"{n};a;{cell}\n" for n, cell in enumerate(cells))
    return read(saved(tmp_path, "scenario;box;cost\n" + rows), **options).costs.ravel().tolist()


def test_durations_become_seconds(tmp_path):
    cells = {
        "350 MS": 0.35, "1,5 h": 5400, "3mins": 180, "40 µs": 4e-5, "2 seconds": 2, "0": 0,
        "1h 30min": 5400, "0m2,5s": 2.5, "timeout": INF, "-1": INF, "1e3ms": 1,
        "0 days 00:01:30.500000": 90.5, "1 day, 2:00:01": 93601, "0:00:07": 7, "2 days": 172800,
        "PT1M30.5S": 90.5, "P1DT0H0M2S": 86402,
    }  # fmt: skip
    assert column(tmp_path, *cells, failure_values=["-1"]) == list(cells.values())
    assert column(tmp_path, "4s", "5") == [4, 5]


@pytest.mark.parametrize(
    ("cells", "fault"),
    [
        (["3 €", "2 min"], "'cost' mixes min and €.*unit"),
        (["12%", "1m30s"], "mixes % and min"),
        (["$4ms"], "not a number"),
        (["5m"], "not a number"),
        (["250ms", "300"], "line 3.*'300' has no unit"),
    ],
)
def test_what_cannot_be_converted_is_refused(tmp_path, cells, fault):
    with pytest.raises(InputError, match=fault):
        column(tmp_path, *cells)


def test_names_and_categories_keep_their_units(tmp_path):
    table = read(
        saved(tmp_path, "scenario,ttl,5s,1h\n1h,5s,1,2\n2h,9s,3,4\n"), context_columns="ttl"
    )
    assert (table.boxes, list(table.scenarios)) == (("1h", "5s"), ["1h", "2h"])
    assert table.context["ttl"].tolist() == ["5s", "9s"]
    assert read(saved(tmp_path, "a,b\n1s,2s\n3ms,4s\n")).costs.tolist() == [[0.003, 4], [1, 2]]
