import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from probewise.learners.search.settings import Settings
from probewise.pipeline.search.stages.fit_files import load_fit, save_fit
from probewise.pipeline.search.stages.fitting import fit_log
from tests.datasets.helpers import CASCADE, assert_same, cascade_log, random_log, read


def cascade():
    frame = cascade_log(0).fillna({"correct": False}).assign(probe_cost=0.001)
    table = read(frame, **CASCADE, context_cost={n: n for n in range(24)})
    return replace(table, latencies=table.prices * 7, presolved=table.context_prices % 3 == 0)


@pytest.mark.parametrize("table", [cascade, lambda: read(random_log(0), missing="absent")])
def test_a_fit_keeps_what_a_search_sees_of_each_scenario(tmp_path, table):
    fit = fit_log(table(), "log", 0.25, Settings())
    save_fit(fit, tmp_path)
    but = "warnings", "usage"  # A tariff has been applied by now.
    assert_same(load_fit(tmp_path).training, fit.training, but)
    assert_same(load_fit(tmp_path).held_out, fit.held_out, but)
    pd.testing.assert_frame_equal(load_fit(tmp_path).correlations, fit.correlations)
    assert json.loads((tmp_path / "fit.json").read_text())["format_version"] == 3


@pytest.mark.parametrize(("version", "lacking"), [(2, ("replies", "latencies")), (3, ())])
def test_the_samples_still_open(version, lacking):
    fit, whole = load_fit(Path(__file__).parent / f"sample-fit-v{version}"), cascade()
    for part in (fit.training, fit.held_out):
        assert_same(
            part, whole.take(np.array(part.scenarios, int)), ("warnings", "blank_prices", *lacking)
        )
