"""The parts of a log add up to the log, however its rows lie in the files."""

import gc
import pickle
import tempfile

import numpy as np
import pandas as pd
import pytest

from probewise.datasets.logs import parts as chunking
from probewise.datasets.logs.reading import log_parts
from probewise.datasets.options import ReadOptions
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import assert_same, random_log, read

pytestmark = pytest.mark.filterwarnings("ignore::probewise.policies.common.errors.DataWarning")


@pytest.fixture(autouse=True)
def scratch(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(chunking, "CHUNK_ROWS", 40)
    monkeypatch.setattr(tempfile, "tempdir", str(folder := tmp_path_factory.mktemp("scratch")))
    return folder


def by_pickle(function, items):
    """Map as another process would."""
    return (pickle.loads(pickle.dumps(function))(pickle.loads(pickle.dumps(i))) for i in items)


def assert_parts_make_the_whole(path, **options):
    whole, parts = read(path, **options), log_parts(path, ReadOptions(**options), by_pickle)
    assert len(parts) > 1
    start = 0
    for part in parts:
        table = pickle.loads(pickle.dumps(part)).read()
        assert 0 < len(table) < len(whole)
        assert_same(table, whole.take(np.arange(start, start + len(table))))
        assert sorted(table.warnings) == sorted(whole.warnings)
        start += len(table)
    assert start == len(whole)


def write(frame, folder, how):
    if how == "files":
        for number, start in enumerate(range(0, len(frame), 35)):
            frame[start : start + 35].to_parquet(folder / f"part-{number}.parquet", index=False)
    elif how == "csv":
        for number, start in enumerate(range(0, len(frame), 50)):
            frame[start : start + 50].to_csv(folder / f"{number}.csv", index=False)
    else:
        frame.to_parquet(folder / "log.parquet", index=False, row_group_size=how)
    return folder


ORDERS = {
    "sorted": lambda frame: frame,
    "reversed": lambda frame: frame[::-1],
    "by box": lambda frame: frame.sort_values("box", kind="stable"),
    "scattered": lambda frame: frame.sample(frac=1, random_state=0).astype({"box": "category"}),
}


@pytest.mark.parametrize("how", [13, 1000, "files", "csv"])
@pytest.mark.parametrize("order", ORDERS)
def test_long_logs(tmp_path, order, how):
    frame = random_log(1, 24)
    frame = frame[(frame["box"] != "NA") | (frame["scenario"] < 3)]  # Most parts never see it.
    assert_parts_make_the_whole(write(ORDERS[order](frame), tmp_path, how))


@pytest.mark.parametrize(
    "options",
    [
        {"missing": "drop", "maximize": True, "ignore_boxes": "007", "probe_cost_scale": 3},
        {"missing": "unobserved", "probe_cost": {"NA": 2}},
        {"context": pd.DataFrame({"scenario": range(3, 30), "x": range(27), "y": "k"})},
        {"probe_costs": pd.DataFrame({"scenario": range(20), "NA": range(20)})},
    ],
)
def test_options_hold_for_the_whole_log(tmp_path, options):
    assert_parts_make_the_whole(write(random_log(2, 24), tmp_path, 13), **options)


@pytest.mark.parametrize("rule", ["first", "last", "mean"])
def test_repeats_in_different_files(tmp_path, rule):
    frame = random_log(3)
    both = pd.concat([frame, frame.assign(cost=frame["cost"] + 1)[::2], frame[::5]])
    assert_parts_make_the_whole(write(both, tmp_path, "files"), repeats=rule)


@pytest.mark.parametrize("order", ["sorted", "reversed"])
def test_wide_logs(tmp_path, order):
    frame = pd.DataFrame(np.random.default_rng(0).random((130, 2)), columns=["b", "a"])
    frame = frame.mask(frame < 0.1).assign(scenario=[f"s{i * 7 % 130}" for i in range(130)])
    assert_parts_make_the_whole(write(ORDERS[order](frame), tmp_path, 20), probe_cost=1)


def test_an_index_that_pandas_only_describes(tmp_path):
    frame = pd.DataFrame({"a": np.arange(100.0)}, index=pd.RangeIndex(5, 205, 2, name="scenario"))
    frame.to_parquet(tmp_path / "log.parquet", row_group_size=30)
    assert_parts_make_the_whole(tmp_path / "log.parquet")
    assert read(tmp_path / "log.parquet").scenarios[-1] == "203"


def test_scenarios_without_names_get_distinct_ones(tmp_path):
    frame = pd.DataFrame({"a": np.arange(100.0)[::-1], "b": 1.0})
    tables = [part.read() for part in log_parts(write(frame, tmp_path, 30))]
    assert len(tables) > 1
    assert sorted(np.concatenate([table.costs[:, 0] for table in tables])) == list(range(100))
    assert len({name for table in tables for name in table.scenarios}) == 100


def test_only_scattered_rows_take_scratch_space_and_it_is_given_back(tmp_path, scratch):
    parts = log_parts(write(random_log(0, 24), tmp_path, 13))
    assert not any(scratch.iterdir())
    parts = log_parts(write(ORDERS["scattered"](random_log(0, 24)), tmp_path, 13))
    pickle.loads(pickle.dumps(parts[0])).read()  # The end of a copy removes nothing.
    assert any(scratch.iterdir())
    del parts
    gc.collect()
    assert not any(scratch.iterdir())


@pytest.mark.parametrize("order", ORDERS)
def test_an_error_names_the_row_of_the_file(tmp_path, order):
    frame = ORDERS[order](random_log(0, 24)).reset_index(drop=True)
    frame.loc[99, "probe_cost"] = -1
    with pytest.raises(InputError, match=r"log\.parquet, row 100, column 'probe_cost'"):
        log_parts(write(frame, tmp_path, 13))


@pytest.mark.parametrize("number", [0, 2])
@pytest.mark.parametrize("column", ["cost", "weight", "scenario"])
def test_a_file_that_lacks_a_column_is_refused(tmp_path, number, column):
    path = write(random_log(0, 24), tmp_path, "files") / f"part-{number}.parquet"
    pd.read_parquet(path).drop(columns=column).to_parquet(path)
    with pytest.raises(InputError, match=rf"part-{number}\.parquet has no column '{column}'"):
        log_parts(tmp_path)


@pytest.mark.parametrize("number", [0, 2])
def test_a_file_without_prices_takes_the_means(tmp_path, number):
    path = write(random_log(0, 24), tmp_path, "files") / f"part-{number}.parquet"
    pd.read_parquet(path).drop(columns="probe_cost").to_parquet(path)
    assert_parts_make_the_whole(tmp_path)


def test_files_of_dates_and_files_of_serial_numbers_are_not_mixed(tmp_path):
    frame = pd.DataFrame({"scenario": range(80), "a": 1.0})
    frame[:40].assign(time=45000).to_parquet(tmp_path / "a.parquet")
    frame[40:].assign(time=pd.Timestamp("2020-01-01")).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(InputError, match="only some of its files have times that are dates"):
        log_parts(tmp_path)


@pytest.mark.parametrize("how", ["files", 30])
@pytest.mark.parametrize("order", ["sorted", "by box"])
def test_derived_names_and_running_times(tmp_path, how, order):
    log = ORDERS[order](random_log(3, 30))
    frame = pd.DataFrame({
        "job": [{"id": number} for number in log["scenario"]],
        "lap": 1,
        "tool": [{"name": box} for box in log["box"]],
        "cost": log["cost"].abs().clip(upper=4000).to_numpy(),
        "time": log["scenario"].to_numpy() / 7,
    })  # fmt: skip
    names = {"scenario_columns": ["job.id", "lap"], "box_columns": ["tool.name", "lap"]}
    assert_parts_make_the_whole(write(frame, tmp_path, how), cells="runtimes", cutoff=4000, **names)


@pytest.mark.parametrize("how", ["csv", 30])
def test_verdicts_in_a_wide_log(tmp_path, how):
    marks = np.random.default_rng(0).choice(["sat", "unsat", "unknown"], (200, 2))
    frame = pd.DataFrame(marks, columns=["a", "b"]).assign(scenario=range(200))
    frame["reply"] = "Reply " + frame["scenario"].astype(str)
    assert_parts_make_the_whole(write(frame, tmp_path, how), success_values=["sat", "unsat"])
