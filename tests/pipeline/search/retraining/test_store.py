import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from probewise import DataWarning, InputError
from probewise.pipeline.common.tracking import Tracking
from probewise.pipeline.search.retraining import rivals
from probewise.pipeline.search.retraining.command import rollback
from probewise.pipeline.search.retraining.registry import Published
from probewise.pipeline.search.retraining.store import Store
from tests.pipeline.search.retraining.logs import first_probe, joined, log, retrain

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture
def store(tmp_path):
    retrain(log("a"), tmp_path)
    retrain(log("b", 60), tmp_path)
    return tmp_path


def test_a_store_of_format_1_still_knows_its_history_and_its_scenarios(tmp_path):
    store = shutil.copytree(SAMPLES / "store-1", tmp_path / "store")
    decisions = [entry.decision for entry in Store(store).entries()]
    assert decisions == ["promoted", "promoted", "kept", "rolled-back"]
    assert Published.load(Store(store)).model == "mirrors"
    old = pd.read_csv(SAMPLES / "store-1.csv")
    result = retrain(joined(old, log("c", 1000)), store)
    assert (result.decision, result.version, result.data["new"]) == ("promoted", 5, 60)
    assert {shift["box"] for shift in result.drift["shifts"]} == {"a", "c"}


def test_the_data_of_an_earlier_release_is_unchanged_until_a_setting_differs(tmp_path):
    store, data = shutil.copytree(SAMPLES / "store-1", tmp_path / "store"), SAMPLES / "store-1.csv"
    assert retrain(data, store).decision == "unchanged"
    assert retrain(data, store, seed=1).decision == "kept"


@pytest.mark.parametrize("damage", [None, b"", b'{"format": "probewise-pol'])
def test_a_lost_or_damaged_champion_is_restored(store, damage):
    (store / "champion.json").unlink()
    if damage is not None:
        (store / "champion.json").write_bytes(damage)
    with pytest.warns(DataWarning, match="has been restored"):
        assert retrain(log("b", 60), store).decision == "unchanged"
    assert first_probe(store) == "b"
    kept = [path.read_bytes() for path in store.glob("damaged-*")]
    assert kept == ([] if damage is None else [damage])


def test_a_damaged_copy_is_made_again_from_the_champion_and_never_goes_live(store):
    Store(store).file(2, "policy.json").write_text("{")
    with pytest.warns(DataWarning, match="now version 3"):
        assert retrain(log("b", 60), store).champion == 3
    with pytest.raises(InputError, match="damaged"):
        rollback(str(store), version=2, tracking=Tracking(no_tracking=True))
    assert first_probe(store) == "b"


def test_with_both_copies_lost_a_new_champion_is_learned(store):
    Store(store).file(2, "policy.json").unlink()
    (store / "champion.json").unlink()
    assert retrain(log("b", 60), store).decision == "promoted"
    assert first_probe(store) == "b"


@pytest.mark.parametrize("name", ["decision.json", "arrivals.npz", "reference.npz"])
def test_a_damaged_record_is_named_and_the_champion_stays(store, name):
    file = Store(store).file(2, name)
    file.write_bytes(file.read_bytes()[:200])
    with pytest.raises(InputError, match=f"{name}.* damaged"):
        retrain(log("c", 120), store)
    assert first_probe(store) == "b"


@pytest.mark.parametrize(
    "names", [["versions/000002/decision.json"], ["versions/000002/policy.json", "champion.json"]]
)
def test_a_store_from_a_newer_release_is_refused(store, names):
    for file in (store / name for name in names):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade probewise"):
        retrain(log("c", 120), store)


def test_a_strangers_champion_file_is_not_replaced(tmp_path):
    (tmp_path / "champion.json").write_text('{"team": "ours"}')
    with pytest.raises(InputError, match="not a probewise policy"):
        retrain(log("a"), tmp_path)
    assert (tmp_path / "champion.json").read_text() == '{"team": "ours"}'


def test_a_new_champion_has_the_permissions_of_the_old(store):
    (store / "champion.json").chmod(0o640)
    retrain(log("c", 120), store)
    assert (first_probe(store), (store / "champion.json").stat().st_mode & 0o777) == ("c", 0o640)


def test_a_rollback_during_learning_makes_the_job_face_the_restored_champion(store, monkeypatch):
    learn = rivals.learn_policy

    def interrupted(table, settings, **more):
        monkeypatch.undo()
        rollback(str(store), version=None, tracking=Tracking(no_tracking=True))
        return learn(table, settings)

    monkeypatch.setattr(rivals, "learn_policy", interrupted)
    result = retrain(log("b", 120), store)
    assert (result.decision, result.version) == ("promoted", 4)
