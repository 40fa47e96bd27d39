"""Files that the third release wrote open whole, and do what they did then.

samples-3/ was written by that release, and is never rewritten.
"""

import json

import pandas as pd
import pytest

import probewise
from tests.compatibility import stored_3, uses
from tests.compatibility.stored import differences

RELEASED = json.loads(stored_3.RECORD.read_text())


@pytest.fixture(autouse=True)
def workplace(tmp_path):
    with uses.workplace(tmp_path, stored_3.SAMPLES):
        yield


@pytest.mark.parametrize("name", RELEASED)
def test_a_file_does_what_it_did_also_once_it_is_saved_again(name):
    assert [*differences(RELEASED[name], stored_3.behaviour(name))] == []
    if name.startswith("policies/"):
        probewise.load_policy(name).save(name)
        assert [*differences(RELEASED[name], stored_3.behaviour(name))] == []


@pytest.mark.parametrize("log", ["logs/replies.parquet", "logs/live-reference"])
def test_a_log_keeps_whole_replies_and_the_tokens_for_a_later_tariff(log):
    tariff = pd.DataFrame({"box": uses.BOXES, "output_tokens": 2.0})
    cells = pd.read_parquet(probewise.ingest(log, "again.parquet", probe_costs=tariff).path)
    assert cells["answer_text"].str.endswith("Hope this helps!").all()
    assert cells["probe_cost"].tolist() == (2 * cells["usage.output_tokens"]).tolist()
