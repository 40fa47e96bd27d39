import json

import pandas as pd
import pytest

import probewise
from probewise.datasets.logs import parts as chunking
from tests.datasets.helpers import assert_same, random_log, read, saved

LOG = "task;tool;score\nt1;a;1,5\nt1;b;\nt2;a;2\nt2;b;3\n"
FLAGS = ["--scenario-column", "task", "--box-column", "tool", "--cost-column", "score"]


def test_the_command_stores_long_parquet_and_keeps_warnings_off_the_json(cli, tmp_path):
    result = cli(
        "ingest",
        saved(tmp_path, LOG),
        "--out",
        "o/log.parquet",
        "--probe-cost",
        2,
        "--json",
        *FLAGS,
    )
    assert json.loads(result.stdout)["scenarios"] == 2
    assert "Warning: 1 of 4 costs" in result.stderr
    assert pd.read_parquet("o/log.parquet").to_dict("list") == {
        "scenario": ["t1", "t1", "t2", "t2"],
        "box": ["a", "b", "a", "b"],
        "cost": [1.5, float("inf"), 2, 3],
        "probe_cost": [2, 2, 2, 2],
    }


def test_bad_input_exits_with_2_and_loses_nothing(cli, tmp_path):
    cli("ingest", saved(tmp_path, LOG), "--out", "log.parquet", *FLAGS)
    before = (tmp_path / "log.parquet").read_bytes()
    bad = saved(tmp_path, LOG + "t3;a;soon\n")
    assert (
        "line 6, column 'score'"
        in cli("ingest", bad, "--out", "log.parquet", *FLAGS, code=2).stderr
    )
    assert (
        "part of the input" in cli("ingest", "log.parquet", "--out", "log.parquet", code=2).stderr
    )
    assert "writes Parquet" in cli("ingest", "log.parquet", "--out", "log.csv", code=2).stderr
    assert (tmp_path / "log.parquet").read_bytes() == before


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
def test_streaming_scattered_rows_stores_what_reading_them_whole_gives(tmp_path, monkeypatch):
    monkeypatch.setattr(chunking, "CHUNK_ROWS", 40)
    frame = random_log(0, 30).assign(weight=lambda f: 1.0 + (f["scenario"] == 29))
    frame.sample(frac=1, random_state=0).to_parquet(tmp_path / "in.parquet", row_group_size=25)
    stored = probewise.ingest(tmp_path / "in.parquet", tmp_path / "out.parquet", maximize=True)
    assert stored.scenarios == 30
    assert_same(read(stored), read(frame, maximize=True), but=())
