"""Names that join columns, and names that reach into them."""

import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, read, saved, warned

CALLS = [
    {
        "Job": {"tags": {"run.name": job}, "size": size},
        "turn": 1,
        "route": [{"host": host}],
        "reply": None if wait is None else {"timing": {"total": wait}},
    }
    for job, size, host, wait in [("x", 3, "eu", 1.5), ("x", 3, "us", 2), ("y", 8, "eu", None)]
]
NAMES = {
    "scenario_columns": ["job.tags.run.name", "turn"],
    "box_column": "route.0.host",
    "cost_column": "reply.timing.total",
    "context_columns": ["job.size"],
}


def test_a_dotted_name_reaches_into_every_form(tmp_path):
    pq.write_table(pa.Table.from_pylist(CALLS), tmp_path / "calls.parquet")
    as_text = pd.DataFrame(CALLS).map(json.dumps)
    lines = saved(tmp_path, "\n".join(map(json.dumps, CALLS)), "calls.jsonl")
    forms = CALLS, pd.DataFrame(CALLS), lines, tmp_path / "calls.parquet"
    for data in (*forms, saved(tmp_path, as_text.to_csv(index=False))):
        table = read(data, **NAMES)
        assert (list(table.scenarios), table.boxes) == (["x/1", "y/1"], ("eu", "us"))
        assert table.costs.tolist() == [[1.5, 2], [INF, INF]]
        assert table.context["job.size"].tolist() == [3, 8]
        with pytest.raises(InputError, match=r"no column 'reply\.timing\.sum'"):
            read(data, **NAMES | {"cost_column": "reply.timing.sum"})


def test_a_map_is_reached_into_and_a_header_with_a_dot_comes_first():
    tags = pa.array([[("id", "inner")]], pa.map_(pa.string(), pa.string()))
    table = pa.table({"tags": tags, "box": ["a"], "cost": [1]})
    assert list(read(table, scenario_column="tags.id").scenarios) == ["inner"]
    table = table.append_column("tags.id", [["outer"]])
    assert list(read(table, scenario_column="tags.id").scenarios) == ["outer"]


def test_judgments_by_question_and_turn():
    rows = [
        {"question_id": 7, "model": m, "judge": ["j", "v1"], "score": s, "turn": t}
        for m, t, s in [("s", 1, 4), ("s", 2, 6), ("l", 1, 9), ("l", 2, -1)]
    ]
    names = {"box_column": "model", "cost_column": "score", "maximize": True}
    with pytest.raises(InputError, match=r"also differ in 'turn'.*--scenario-column"):
        read(rows, scenario_column="question_id", **names)
    table = read(rows, scenario_columns=["turn", "question_id"], failure_values="-1", **names)
    assert list(table.scenarios) == ["1/7", "2/7"]
    assert table.costs.tolist() == [[-9, -4], [INF, -6]]


def test_the_parts_of_a_name_are_no_boxes_and_key_the_side_tables(tmp_path):
    frame = pd.DataFrame({"shop": [1, 2], "in/out": ["i", "o"], "a": [1.0, 2], "b": [3.0, 4]})
    context = frame[["shop", "in/out"]].assign(rain=[0, 5])[::-1].reset_index(drop=True)
    for data in (frame, frame.set_index(["shop", "in/out"]), saved(tmp_path, frame.to_csv())):
        table = read(data, scenario_columns=["shop", "in/out"], context=context)
        assert (list(table.scenarios), table.boxes) == (["1/i", "2/o"], ("a", "b"))
        assert table.context.to_dict("list") == {"rain": [0, 5]}
        assert not warned(table, "")


def test_a_blank_part_keeps_its_place(tmp_path):
    log = "scenario,tool,mode,cost\n1,cc,,1\n1,cc,O2,2\n"
    assert read(saved(tmp_path, log), box_columns=["tool", "mode"]).boxes == ("cc/", "cc/O2")
    with pytest.raises(InputError, match=r"line 4.*blank"):
        read(saved(tmp_path, log + "1,,,3\n"), box_columns=["tool", "mode"])
    with pytest.raises(InputError, match="box_column= and box_columns="):
        read(saved(tmp_path, log), box_column="tool", box_columns=["mode"])
