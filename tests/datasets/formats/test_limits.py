"""Input past a limit is refused before it takes memory."""

import gzip
import io
import tracemalloc
import zipfile
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import psutil
import pytest

from probewise.datasets.formats import limits, workbooks
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import read, saved


def refusal_peak(data, message):
    """Return the most bytes that Python and NumPy held on the way to the refusal."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(data)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("scenarios", "boxes", "message"),
    [(9_000, 50_000, "--box-column"), (50_000, 5_000, "ID column")],
)
def test_an_id_column_in_place_of_a_name(scenarios, boxes, message):
    rows = np.arange(50_000)
    frame = pd.DataFrame({"scenario": rows % scenarios, "box": rows % boxes, "cost": 1.0})
    assert refusal_peak(frame, message) < 20e6  # The grid would take 2 GB or more.


def test_a_transposed_table(tmp_path):
    path = saved(tmp_path, ",".join(f"s{i}" for i in range(20_000)) + "\n" + "1," * 19_999 + "1")
    with pytest.raises(InputError, match="transposed"):
        read(path)


def test_too_many_cells_are_refused_from_the_metadata(tmp_path, monkeypatch):
    pd.DataFrame(np.ones((100, 5))).rename(columns=str).to_parquet(tmp_path / "log.parquet")
    monkeypatch.setattr(limits, "MAX_CELLS", 300)
    with pytest.raises(InputError, match="in memory at once"):
        read(tmp_path / "log.parquet")


def test_as_many_boxes_as_the_limit_leave_room_for_other_columns(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BOXES", 3)
    others = dict.fromkeys(["scenario", "probe_cost", "weight", "time", "group", "size"], 1)
    log = pd.DataFrame([{"a": 0.5, "b": 1.5, "c": 2.5, **others}])
    assert read(log, context_columns=["size"]).boxes == ("a", "b", "c")
    with pytest.raises(InputError, match="the limit is 3 boxes"):
        read(log)


@pytest.mark.parametrize("writer", ["to_csv", "to_json", "to_parquet"])
def test_a_file_that_would_not_fit_into_the_memory(tmp_path, monkeypatch, writer):
    log = pd.DataFrame({"scenario": range(1000), "box": "a", "cost": 1.5})
    getattr(log, writer)(tmp_path / "log", **{"orient": "records"} if "json" in writer else {})
    monkeypatch.setattr(limits, "_ALWAYS_ALLOWED_MEMORY", 0)
    assert len(read(tmp_path / "log")) == 1000
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=20_000))
    with pytest.raises(InputError, match=r"GiB to read at once.*Learn from a sample"):
        read(tmp_path / "log")


def test_a_gzip_of_a_gigabyte_of_filler(tmp_path):
    path = saved(tmp_path, gzip.compress(b"0" * (1 << 23)) * 128)
    assert refusal_peak(path, "expands past the limit") < 100e6


def test_a_workbook_of_filler(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_ALWAYS_ALLOWED_BYTES", 1 << 20)
    with zipfile.ZipFile(tmp_path / "log.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b"0" * (1 << 23))
        archive.writestr("xl/workbook.xml", b"")
    assert refusal_peak(tmp_path / "log.xlsx", "expands past the limit") < 1e6


def test_a_stray_cell_far_from_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_WORKBOOK_CELLS", 100_000)
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [("scenario", "a"), *enumerate(range(20))]:
        book.active.append(row)
    book.active["XFD30"] = 1
    book.save(content)
    with pytest.raises(InputError, match="stray cell"):
        read(saved(tmp_path, content.getvalue()))
