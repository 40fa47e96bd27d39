import json

import numpy as np
import pandas as pd

from tests.datasets.helpers import cascade_log, saved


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


def test_inspect_names_what_a_cascade_sees_and_hints_at_the_rest(cli):
    frame = cascade_log(0)
    frame.to_csv("log.csv", index=False)
    flags = "inspect", "log.csv", "--success-column", "correct"
    text = cli(*flags, "--success-value", "true").stdout
    for hint in ("--answer-column 'answer'", "--signal-column 'logprob'", "--text-column 'text'"):
        assert hint in text
    flags += "--answer-column", "answer", "--signal-column", "logprob", "--text-column", "text"
    found = json.loads(cli(*flags, "--context-cost", "0.5", "--json").stdout)
    assert (found["hidden"]["signal_columns"], found["hints"]) == (["logprob"], [])
    assert (found["text_columns"], found["context_steps"][0]["price"]) == (["text"], 0.5)
    own = frame[frame["box"] == "c"].dropna(how="all", subset=["correct", "answer"])
    judged = (frame["box"] == "c").sum() - own["correct"].isna().sum()
    assert found["by_box"][2]["right"] == own["correct"].sum() / judged
    assert "a wrong answer costs 0.02" in cli(*flags, "--error-cost", "0.02").stdout
