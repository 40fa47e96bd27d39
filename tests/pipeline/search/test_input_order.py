"""Whatever has a row for each scenario follows the rows of the input."""

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise.datasets.logs import parts as chunking

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")

NAMES = ["mon", "tue", "wed", "10", "9", "thu", "007", "fri"]
COSTS = np.random.default_rng(8).uniform(1, 9, (8, 3)).round(2)
TOTALS = 3 + COSTS.min(axis=1)
PLAIN = pd.DataFrame(COSTS, columns=list("abc"))
WIDE = PLAIN.assign(scenario=NAMES)
LONG = WIDE.melt("scenario", var_name="box", value_name="cost")
# The later rows of the scenarios come in the opposite order.
LONG = pd.concat([LONG[:8], LONG[8:][::-1]])


def fitted(log, **options):
    return probewise.PolicyLearner("probe-all", probe_cost=1, **options).fit(log)


def in_form(frame, suffix, folder):
    if not suffix:
        return frame
    getattr(frame, f"to_{suffix}")(folder / f"log.{suffix}", index=False)
    return folder / f"log.{suffix}"


@pytest.mark.parametrize("suffix", ["", "csv", "parquet"])
@pytest.mark.parametrize("frame", [WIDE, LONG, PLAIN], ids=["wide", "long", "unnamed"])
def test_predictions_and_searches_follow_the_rows(frame, suffix, tmp_path):
    log = in_form(frame, suffix, tmp_path)
    model = fitted(log)
    predicted = model.predict(log)
    assert predicted.tolist() == pytest.approx(TOTALS)
    assert predicted.index.tolist() == (list(range(8)) if frame is PLAIN else NAMES)

    probewise.evaluate(model.policy_, log, out=tmp_path / "searches.parquet")
    searches = pd.read_parquet(tmp_path / "searches.parquet").query("step == 1")
    assert searches["total"].tolist() == pytest.approx(TOTALS)
    names = [f"#{row}" for row in range(8)] if frame is PLAIN else NAMES
    assert searches["scenario"].tolist() == names


@pytest.mark.parametrize(
    "log", [COSTS, WIDE.set_index("scenario"), PLAIN.set_axis(range(8, 0, -1))]
)
def test_predictions_follow_a_matrix_or_an_index(log):
    assert fitted(log).predict(log).tolist() == pytest.approx(TOTALS)


@pytest.mark.parametrize("frame", [WIDE, PLAIN], ids=["wide", "unnamed"])
def test_a_scenario_that_is_left_out_keeps_its_place(frame):
    log = frame.assign(weight=[1, 0, 1, 1, 1, 1, 1, 1])
    log.loc[4, "b"] = np.nan
    expected = np.where(np.isin(range(8), [1, 4]), np.nan, TOTALS)
    predicted = fitted(log, options={"missing": "drop"}).predict(log)
    assert predicted.tolist() == pytest.approx(expected, nan_ok=True)


def test_unnamed_rows_keep_their_numbers_in_a_log_that_is_read_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(chunking, "CHUNK_ROWS", 3)
    log = in_form(PLAIN.assign(weight=[1, 0, 1, 1, 1, 1, 1, 1]), "parquet", tmp_path)
    result = probewise.evaluate(fitted(PLAIN).policy_, log, out=tmp_path / "out.csv", by="scenario")
    searches = pd.read_csv(tmp_path / "out.csv").query("step == 1")
    expected = {f"#{row}": TOTALS[row] for row in range(8) if row != 1}
    assert searches["scenario"].tolist() == list(expected)
    assert searches["total"].tolist() == pytest.approx(list(expected.values()))
    assert {label: part.mean for label, part in result.by.items()} == pytest.approx(expected)
