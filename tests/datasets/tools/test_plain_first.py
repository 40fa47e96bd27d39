"""A table whose columns are named stays a plain one, whichever tool wrote it or lies beside it."""

import json

import pandas as pd
import pytest

from probewise.datasets.side_tables.reading import column_names
from probewise.datasets.tools.registry import files_read
from tests.datasets.helpers import INF, assert_same, read, saved, warned
from tests.datasets.tools.test_lm_eval import sample
from tests.datasets.tools.test_promptfoo import RESULTS, lines

REPORT = '<testsuite name="s"><testcase name="t" time="1"><failure/></testcase></testsuite>'


@pytest.mark.parametrize(
    "flags",
    [
        {"ignore_columns": ["success"]},
        {"cost_column": "score", "maximize": True},
        {"success_column": "success", "success_value": True},
    ],
)
def test_results_of_promptfoo_with_their_columns_named(tmp_path, flags):
    flags = {"scenario_column": "testIdx", "box_column": "promptIdx", **flags}
    table = read(lines(tmp_path, RESULTS), **flags)
    assert_same(table, read(RESULTS, **flags))
    assert warned(table, "not read as the output of promptfoo")


def test_samples_in_folders_that_name_the_model(tmp_path):
    for model, right in (("owl", [1, 0]), ("wren", [0, 1])):
        samples = [sample(doc, acc=value) for doc, value in enumerate(right)]
        lines(tmp_path, samples, f"model={model}/samples_quiz.jsonl")
    flags = {"scenario_column": "doc_id", "box_column": "model", "cost_column": "acc"}
    table = read(tmp_path, **flags)
    assert (table.boxes, table.costs.tolist()) == (("owl", "wren"), [[1, 0], [0, 1]])
    graded = read(tmp_path, scenario_column="doc_id", box_column="model")  # No plain reading works.
    assert graded.costs.tolist() == [[0, INF], [INF, 0]]


def test_records_that_keep_the_keys_of_a_tool(tmp_path):
    rows = [sample(0, acc=1) | {"scenario": "x", "box": "a", "cost": 7}]
    paths = [
        lines(tmp_path, rows),
        lines(tmp_path, [{"scenario": "x", "box": "b", "cost": 8}], "b"),
    ]
    assert read(paths).costs.tolist() == [[7, 8]]


def test_a_log_among_reports(tmp_path):
    for build in "123":
        saved(tmp_path, REPORT, f"{build}.xml")
    saved(tmp_path, "package,lines,branches\nshop,4,2\n")
    assert read(tmp_path).boxes == ("s/t",)
    log = saved(tmp_path, "scenario,a,b\nx,1,2\n")
    assert read(tmp_path).costs.tolist() == [[1, 2]]
    assert column_names(tmp_path) == ("scenario", "a", "b")
    assert log in files_read(tmp_path)


def test_headers_come_from_the_first_log_and_not_from_a_torn_search(tmp_path):
    saved(tmp_path, json.dumps({"probewise_log": 1})[:-4], "live-20240101-0123abcd-1.jsonl")
    assert column_names(tmp_path) == ("scenario", "box", "cost")
    pd.DataFrame({"scenario": [1], "source": ["a"]}).to_parquet(tmp_path / "start.parquet")
    assert column_names(tmp_path) == ("scenario", "source")
