"""What must hold for any small log, and for any bytes at all."""

import json
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from probewise.datasets.formats.sheet import tidy
from probewise.datasets.logs import parts as chunking
from probewise.datasets.logs.digest import digest
from probewise.datasets.logs.reading import log_parts
from probewise.datasets.logs.store import write_log
from probewise.datasets.options import ReadOptions
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, NAN, assert_same, read, saved

pytestmark = pytest.mark.filterwarnings("ignore::probewise.policies.common.errors.DataWarning")


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


AWKWARD = st.sampled_from(["NA", "007", "7", "1.0", "inf", "None", "a, b", "x;y", "# 1", '"', "é"])
NAMES = AWKWARD | st.text("ab1 ,;|\t\n\"'#=.ß日", min_size=1, max_size=4).filter(
    lambda name: tidy(name) == name  # A text file's stray spaces are dropped by design.
)
NUMBERS = st.integers(-9, 2000).map(float) | st.floats(-1e9, 1e9) | st.just(1.234)


@st.composite
def logs(draw):
    """A long log in any order, with failures and blanks; its first row has a cost."""
    scenarios = draw(st.lists(NAMES, min_size=1, max_size=5, unique=True))
    boxes = draw(st.lists(NAMES, min_size=1, max_size=3, unique=True))
    rows = [(s, b, draw(NUMBERS | st.sampled_from([INF, NAN]))) for s in scenarios for b in boxes]
    rows[0] = (*rows[0][:2], draw(NUMBERS))
    log = pd.DataFrame(draw(st.permutations(rows)), columns=["scenario", "box", "cost"])
    if draw(st.booleans()):
        log["weight"] = log["scenario"].map({s: draw(st.integers(1, 3)) for s in scenarios})
    return log


def widened(log):
    keys = [name for name in ("scenario", "weight") if name in log]
    wide = log.pivot(index=keys, columns="box", values="cost")[log["box"].unique()]
    return wide.reset_index().set_index("scenario").loc[log["scenario"].unique()].reset_index()


def written(frame, path):
    if path.suffix == ".parquet":
        frame.to_parquet(path, index=False)
    elif path.suffix == ".jsonl":  # pandas would round the numbers.
        path.write_text("".join(json.dumps(row) + "\n" for row in frame.to_dict("records")))
    else:
        frame.to_csv(path, index=False, sep="\t" if path.suffix == ".tsv" else ",")
    return path


SUFFIXES = [".csv", ".tsv", ".jsonl", ".parquet"]


@seeded(25)
@given(logs())
def test_every_layout_and_format_gives_the_numbers_that_were_written(log):
    table = read(log.sort_values(["scenario", "box"], ignore_index=True))
    assert table.costs.size == len(log)
    for scenario, box, cost in log[["scenario", "box", "cost"]].itertuples(index=False):
        found = table.costs[table.scenarios.get_loc(scenario), table.boxes.index(box)]
        assert found == (INF if np.isnan(cost) else cost)
    with tempfile.TemporaryDirectory() as folder:
        for frame in (log, widened(log)):
            assert_same(read(frame), table)
            for suffix in SUFFIXES:
                assert_same(read(written(frame, Path(folder, "log" + suffix))), table)


@seeded(25)
@given(logs(), st.integers(1, 4), st.sampled_from(SUFFIXES), st.booleans())
def test_the_parts_make_the_whole(log, rows, suffix, wide):
    whole, frame = read(log), widened(log) if wide else log
    with tempfile.TemporaryDirectory() as folder, patch.object(chunking, "CHUNK_ROWS", 2):
        for start in range(0, len(frame), rows):
            written(frame[start : start + rows], Path(folder, f"{start}{suffix}"))
        assert_same(read(folder), whole)
        start = 0
        for table in (part.read() for part in log_parts(folder, ReadOptions())):
            assert_same(table, whole.take(np.arange(start, start + len(table))))
            start += len(table)
    assert start == len(whole)


@seeded(20)
@given(logs(), st.booleans(), st.sampled_from(["unavailable", "unobserved"]))
def test_a_stored_log_comes_back_with_no_options(log, maximize, missing):
    table = read(log, maximize=maximize, missing=missing, probe_cost=2)
    with tempfile.TemporaryDirectory() as folder:
        write_log(table, path := Path(folder, "log.parquet"))
        assert_same(again := read(path), table)
    assert digest(again) == digest(table)


# Random bytes alone would seldom get past the first check.
OPENINGS = st.sampled_from([
    b"", b"scenario,box,cost\n", b"scenario;a;b;time\n", b"a,b\n1,", b'{"scenario":1,"box":',
    b'{"a":[', b'[{"', b"@relation r\n@attribute a real\n", b"PAR1", b"PK\x03\x04", b"\x1f\x8b",
    b"\xff\xfe", b"sep=;\n", b"box\tscenario\tcost\tweight\tgroup\tchance\n",
])  # fmt: skip
FRAGMENTS = st.binary(max_size=3) | st.sampled_from([
    *b'1 2.5 - e9 1e999 , ; " a {} [ ] } : null true % ( $ Total 1/2/2024 12:30'.split(),
    b"\n", b"\r", b"\t", b" ", b"\0", b"1,a,2\n", b"1;2;3;4\n", b',"cost":1}\n',
])  # fmt: skip


@seeded(250)
@given(OPENINGS, st.lists(FRAGMENTS, max_size=14))
def test_any_bytes_give_a_table_or_an_input_error(opening, fragments):
    with tempfile.TemporaryDirectory() as folder:
        try:
            table = read(saved(Path(folder), opening + b"".join(fragments), "log"))
        except InputError:
            return
    assert table.costs.shape == (len(table.scenarios), len(table.boxes))
    assert table.costs.size and not np.isneginf(table.costs).any()
