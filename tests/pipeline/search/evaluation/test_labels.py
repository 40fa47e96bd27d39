"""``--by`` shows a label as it was written."""

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise.datasets.logs import parts as chunking

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")

LABELS = {
    "padded": ["3", "12", "007", "7"],
    "versions": ["1.1", "1.9", "1.10", "2.0"],
    "exponents": ["1000", "5", "1e3"],
    "long": ["9007199254740992", "9007199254740993", "12345678901234567890123"],
    "many codes": [f"{number:04}" for number in range(70)],
    "truths": ["true", "false"],
}


def log_of(labels):
    """Two scenarios for each label, whose total is the label's position plus 1."""
    places = np.repeat(np.arange(len(labels)), 2)
    log = pd.DataFrame({"scenario": range(len(places)), "box": "a", "cost": places})
    return log.assign(store=np.array(labels)[places])


@pytest.fixture(scope="module")
def policy():
    return probewise.learn(log_of(["x"]), probe_cost=1, learner="probe-all")


def means(policy, data, **options):
    found = probewise.evaluate(policy, data, by="store", **options)
    return {label: part.mean for label, part in found.by.items()}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_stay_as_written_in_a_log_a_context_and_a_stored_log(policy, tmp_path, labels):
    log, expected = log_of(labels), {label: place + 1 for place, label in enumerate(labels)}
    file, context = tmp_path / "log.csv", tmp_path / "context.csv"
    log.to_csv(file, index=False)
    log[["scenario", "store"]][::-1].to_csv(context, index=False)
    assert means(policy, file) == expected
    assert means(policy, log.drop(columns="store"), context=context) == expected
    stored = probewise.ingest(file, tmp_path / "log.parquet", context_columns=["store"])
    assert means(policy, stored) == expected
    assert means(policy, probewise.ingest(stored, tmp_path / "again.parquet")) == expected
    assert pd.read_parquet(stored.path)["context.store"].dtype == float  # Learning takes numbers.


def test_long_integers_stay_apart(policy):
    assert means(policy, log_of([2**60, 2**60 + 1])) == {str(2**60): 1, str(2**60 + 1): 2}


def test_a_label_that_only_a_later_part_has_is_kept(policy, tmp_path, monkeypatch):
    monkeypatch.setattr(chunking, "CHUNK_ROWS", 1)
    log, folder = log_of(["3", "12", "007", ""]), tmp_path / "log"
    folder.mkdir()
    for start in 0, 4:
        log[start : start + 4].to_csv(folder / f"{start}.csv", index=False)
    stored = probewise.ingest(folder, tmp_path / "log.parquet", context_columns=["store"])
    for data in folder, stored:
        assert list(means(policy, data).items()) == [
            ("3", 1),
            ("007", 3),
            ("12", 2),
            ("(blank)", 4),
        ]


def test_a_quantity_is_still_cut_into_ranges(policy, tmp_path):
    log_of([f"{number / 10:.2f}" for number in range(70)]).to_csv(tmp_path / "log.csv", index=False)
    labels = list(means(policy, tmp_path / "log.csv"))
    assert (len(labels), labels[0]) == (5, "up to 1.3")


def test_the_command_prints_the_label(policy, cli):
    policy.save("policy.json")
    log_of(["007", "1.10"]).to_csv("log.csv", index=False)
    lines = cli("evaluate", "policy.json", "log.csv", "--by", "store").stdout.splitlines()
    assert {"007", "1.10"} <= {line.split()[0] for line in lines if line.strip()}
