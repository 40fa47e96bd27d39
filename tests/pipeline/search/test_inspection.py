import json

import numpy as np
import pandas as pd

from tests.datasets.helpers import saved


def test_inspect_reports_what_was_understood(cli):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"scenario": range(200), "time": pd.date_range("2024-01-01", periods=200)})
    frame = frame.assign(best=9.0, dead=np.nan, drifting=rng.random(200) + np.repeat([0, 2], 100))
    pd.concat([frame, frame[:1]]).to_csv("log.csv", index=False)
    found = json.loads(cli("inspect", "log.csv", "--maximize", "--json").stdout)
    assert (found["layout"], found["scenarios"], found["boxes"]) == ("wide", 200, 3)
    assert (found["blanks"], found["repeats"]) == (200, 3)
    assert (found["never_answer"], found["always_win"]) == (["dead"], ["best"])
    assert [shift["box"] for shift in found["drift"]["shifts"]] == ["drifting"]
    assert found["by_box"][0]["mean"] == 9
    assert not found["sample"]["enough"]
    text = cli("inspect", "log.csv", "--maximize").stdout
    assert "Never answer  'dead'" in text
    assert "2024-01-01" in text


def test_a_log_of_one_failed_probe_with_a_hostile_name(cli, tmp_path):
    result = cli("inspect", saved(tmp_path, "scenario,box,cost\n1,[red]\x1b]0;x\x07,timeout\n"))
    assert "[red]" in result.stdout
    assert "\x1b" not in result.output
