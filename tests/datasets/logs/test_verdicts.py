import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise.datasets.logs import parts as chunking
from probewise.datasets.logs.digest import digest
from probewise.datasets.logs.store import write_log
from probewise.datasets.options import ReadOptions
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import CASCADE, INF, NAN, assert_same, cascade_log, read, saved, warned
from tests.datasets.logs.test_parts import assert_parts_make_the_whole, write

pytestmark = pytest.mark.filterwarnings("ignore::probewise.policies.common.errors.DataWarning")


def one(**columns):
    """A log of one scenario."""
    frame = pd.DataFrame(columns)
    return frame.assign(scenario="s", box=list("abcdefgh")[: len(frame)])


@pytest.mark.parametrize("seed", range(3))
def test_every_cell_says_what_its_row_does(seed):
    frame = cascade_log(seed)
    table = read(frame.sample(frac=1, random_state=seed), **CASCADE)
    rows = {(str(row.scenario), row.box): row for row in frame.itertuples()}
    for (s, name), (b, box) in product(enumerate(table.scenarios), enumerate(table.boxes)):
        said = [getattr(rows.get((name, other)), "answer", None) for other in table.boxes]
        row, has_answer = rows.get((name, box)), isinstance(said[b], str)
        if row is None or row.correct is pd.NA:
            cost = NAN if has_answer else INF
        else:
            cost = 0 if row.correct else 0.02
        signals = [NAN, NAN] if cost == INF else [row.logprob, row.length]
        np.testing.assert_array_equal([table.costs[s, b], *table.signals[s, b]], [cost, *signals])
        assert table.answers[s, b] == (said.index(said[b]) if has_answer else -1)
    assert table.context["text"].tolist() == frame.drop_duplicates("scenario")["text"].tolist()
    assert table.text_columns == ("text",)
    assert warned(table, "There is no verdict on")


def test_all_formats_give_one_table(tmp_path):
    frame = cascade_log(0).assign(text=lambda f: f["text"].str.strip())
    table, path = read(frame, **CASCADE), tmp_path / "log"
    records = frame.astype(object).where(frame.notna(), None).to_dict("records")
    frame[::-1].to_parquet(path, index=False)
    csv, lines = frame[::-1].to_csv(index=False), "\n".join(map(json.dumps, records))
    for data in (path, records, saved(tmp_path, csv), saved(tmp_path, lines, "log.jsonl")):
        assert_same(read(data, **CASCADE), table)
        assert digest(read(data, **CASCADE)) == digest(table)


@pytest.mark.parametrize("how", ["csv", 25])
def test_parts_make_the_whole(tmp_path, monkeypatch, how):
    monkeypatch.setattr(chunking, "CHUNK_ROWS", 40)
    write(cascade_log(1).sample(frac=1, random_state=0), tmp_path, how)
    prices = pd.Series(np.arange(20.0))
    assert_parts_make_the_whole(tmp_path, **CASCADE, context_cost=prices)


@pytest.mark.parametrize(
    ("answers", "options", "codes"),
    [
        (["007", "7", "7", ""], {}, [0, 1, 1, -1]),
        ([3, 3.0, "3", None, NAN, 3.5], {}, [0, 0, 0, -1, -1, 5]),
        (["None", "NA", "None", "none"], {}, [0, 1, 0, 3]),
        (["None", "refused", "Refused", "x"], {"blank_values": ["refused"]}, [0, -1, -1, 3]),
    ],
)
def test_answers_are_text(answers, options, codes):
    log = one(answer=pd.Series(answers, dtype=object), correct=True)
    table = read(log, success_column="correct", answer_column="answer", **options)
    assert table.answers.tolist() == [codes]
    assert warned(table, "counts as an answer") == ("None" in answers)


def test_a_wrong_answer_is_no_failed_probe():
    log = one(v=["pass", "FAIL", "timeout", "error", "limit"], answer=["x", "y", None, "y", "x"])
    table = read(log, success_column="v", answer_column="answer", failure_values=["limit"])
    assert table.costs.tolist() == [[0, 1, INF, 1, INF]]
    assert table.answers.tolist() == [[0, 1, -1, 1, -1]]
    assert table.hidden.error_cost is None
    wide = read([{"a": "yes", "b": "no", "c": "crash"}], success_value="yes", error_cost=3)
    assert wide.costs.tolist() == [[0, 3, INF]]


def test_graded_costs_stay_and_the_error_cost_stands_in_for_a_wrong_answer():
    log = one(cost=[0.25, INF, INF], answer=["x", "y", None], s=1.0)
    table = read(log, error_cost=9, answer_column="answer")
    assert (table.costs.tolist(), table.hidden.graded) == ([[0.25, 9, INF]], True)
    assert warned(table, "does not scale")
    assert read(log, signal_columns=["s"], maximize=True).costs.tolist() == [[-0.25, INF, INF]]
    with pytest.raises(InputError, match=r"row 2.*give --error-cost"):
        read(log, answer_column="answer")


def test_repeats_keep_a_whole_row():
    log = one(correct=[False, True, False], answer=["x", "y", "y"], s=[1, 2, 3])
    log["box"] = ["a", "b", "a"]
    flags = {"success_column": "correct", "answer_column": "answer", "signal_columns": ["s"]}
    with pytest.raises(InputError, match="--repeats first or last"):
        read(log, **flags)
    last = read(log, repeats="last", **flags)
    assert (last.answers.tolist(), last.signals.tolist()) == ([[0, 0]], [[[3], [2]]])
    assert_same(read(log, repeats="min", **flags), read(log[::-1], repeats="min", **flags))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"layout": "wide"}, "no place for answers"),
        ({"maximize": True}, "--maximize does not apply"),
        ({"maximize": True, "cost_column": "length", "signal_columns": []}, "contradict"),
        ({"cells": "runtimes"}, "--cells runtimes and --error-cost"),
        ({"repeats": "mean"}, "answers have no mean"),
        ({"signal_columns": ["correct"]}, "is the truth"),
        ({"signal_columns": ["logprb"]}, "Did you mean 'logprob'"),
        ({"signal_columns": ["text"]}, "A signal is a number"),
        ({"text_columns": ["txt"]}, "Did you mean 'text'"),
        ({"success_column": "wrong"}, "Say with --success-value"),
        ({"error_cost": 0}, "above 0"),
    ],
)
def test_what_makes_no_sense_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        read(cascade_log(0).assign(wrong=True, later=None), **CASCADE | options)


def test_only_a_search_takes_a_hidden_cost():
    log = one(cost=[1.0, 2.0], probe_cost=1.0)
    hidden = read(log, error_cost=1)
    with pytest.raises(InputError, match="only a search"):
        probewise.select(hidden, "min", budget=1)
    with pytest.raises(InputError, match="only a search"):
        probewise.schedule(hidden)


def test_text_of_a_context_table_stays_text():
    context = pd.DataFrame({"scenario": ["s"], "Text": ["007"], "size": ["007"]})
    table = read(one(cost=[1.0]), context=context.astype({"size": int}), text_columns=["text"])
    assert table.context.to_dict("list") == {"Text": ["007"], "size": [7]}
    assert table.text_columns == ("Text",)


def test_a_stored_cascade_needs_no_flags_but_takes_another_error_cost(tmp_path):
    frame, path = cascade_log(2), tmp_path / "log.parquet"
    write_log(table := read(frame, **CASCADE, context_cost=2), path)
    for flags in ({}, CASCADE):
        assert_same(read(path, **flags), table, but=())
    other = {"error_cost": 5, "signal_columns": ["length"]}
    assert_same(read(path, **other), read(frame, **CASCADE | other, context_cost=2))
    with pytest.raises(InputError, match="ingested without --signal-column p"):
        read(path, signal_columns=["p"])
    write_log(read(one(cost=[1.0])), plain := tmp_path / "plain.parquet")
    with pytest.raises(InputError, match="ingested without --error-cost"):
        read(plain, error_cost=1)
    with pytest.raises(InputError, match="Ingest all of them the same way"):
        read(tmp_path)


def test_the_sample_of_version_2_still_opens():
    table = read(Path(__file__).parent / "samples" / "log-v2.parquet")
    np.testing.assert_array_equal(table.costs, [[0, 0.5], [NAN, INF]])
    np.testing.assert_array_equal(table.signals[..., 0], [[-1, -INF], [-2, NAN]])
    assert table.answers.tolist() == [[0, 1], [0, -1]]
    assert (table.hidden.error_cost, table.hidden.signal_columns) == (0.5, ("logprob",))
    assert (table.text_columns, table.context["text"].tolist()) == (("text",), ["007", "Why?"])
    assert [(s.name, s.requires) for s in table.context_steps] == [("p", ()), ("q", ("p",))]
    assert table.context_prices.tolist() == [[1, 2], [3, 4]]
    assert table.presolved.tolist() == [[False, False], [False, True]]


def test_the_digest_sees_what_a_search_would():
    frame = cascade_log(0)
    tables = [
        read(frame, **CASCADE | more) for more in ({}, {"error_cost": 1}, {"context_cost": 1})
    ]
    tables += [read(frame.assign(**new), **CASCADE) for new in ({"length": 1}, {"answer": "x"})]
    assert len(set(map(digest, tables))) == len(tables)
    renamed = frame.assign(answer=frame["answer"] + "!").rename(columns={"correct": "ok"})
    assert digest(read(renamed, **CASCADE | {"success_column": "ok"})) == digest(tables[0])


def test_a_later_log_is_read_like_the_first():
    table = read(frame := cascade_log(0), **CASCADE)
    options = ReadOptions(text_columns=["text"]).like(table.hidden)
    assert_same(read(frame, **vars(options)), table)
    assert ReadOptions(error_cost=7).like(table.hidden).error_cost == 7


def test_records_with_a_new_box_join_a_first_log(tmp_path):
    saved(tmp_path, "scenario,box,ok,said,s,text\n1,b,1,x,1,007\n1,c,0,x,2,007\n", "first.csv")
    head = "scenario,box,ok,said,s,chance,explored,explore_rate,cut_at"
    head += ",context.text,context_cost.context\n"
    saved(tmp_path, f"{head}2,a,0,y,3,1,0,0,,08,5\n2,c,,y,4,1,0,0,,08,\n", "later.csv")
    flags = {"answer_column": "said", "signal_columns": ["s"], "text_columns": ["text"]}
    table = read(tmp_path, success_column="ok", error_cost=2, context_cost=3, **flags)
    np.testing.assert_array_equal(table.costs, [[NAN, 0, 2], [2, NAN, NAN]])
    np.testing.assert_array_equal(table.signals[..., 0], [[NAN, 1, 2], [3, NAN, 4]])
    assert table.answers.tolist() == [[-1, 1, 1], [0, -1, 0]]
    assert table.context["text"].tolist() == ["007", "08"]
    assert table.context_prices.tolist() == [[3], [5]]


def test_a_blank_can_be_the_right_verdict_of_a_cascade():
    log = one(error=[None, "bad sum", None], answer=["x", "y", "x"])
    table = read(log, success_column="error", success_value="", answer_column="answer")
    assert table.costs.tolist() == [[0, 1, 0]]
