import json
import shutil
import socket

import pandas as pd
import pytest

from probewise.pipeline.common.tracking import TrackingWarning, worker
from probewise.pipeline.common.tracking.addresses import sqlite_file
from probewise.pipeline.search.retraining.store import Store
from tests.pipeline.common.test_tracking import stored
from tests.pipeline.search.retraining.logs import FLAGS, first_probe, log, retrain

ALIAS = """select value from registered_model_aliases join model_version_tags using (name, version)
where alias = 'champion' and key = 'probewise.version'"""


def aliased(uri):
    """The version of the store at which the alias points."""
    return [int(version) for (version,) in stored(uri, ALIAS)]


def test_the_alias_follows_promotion_and_rollback_and_serves(cli, tracking_uri, monkeypatch):
    import mlflow

    def served():
        model = mlflow.pyfunc.load_model("models:/probewise-live@champion")
        return model.predict(pd.DataFrame([{"history": []}]))["box"][0]

    for best, start in ("a", 0), ("b", 60), ("b", 120):
        log(best, start).to_csv("log.csv", index=False)
        flags = *FLAGS, "--tracking-uri", tracking_uri, "--json"
        result = json.loads(cli("retrain", "log.csv", "--store", "live", *flags).stdout)
    assert (result["decision"], result["registry"]["synced"]) == ("kept", True)
    assert aliased(tracking_uri) == [2]
    cli("rollback", "live")  # It finds the registry without being told.
    assert aliased(tracking_uri) == [1]
    assert len(stored(tracking_uri, "select * from runs")) == 4
    monkeypatch.setenv("MLFLOW_TRACKING_URI", tracking_uri)
    assert served() == "a"
    cli("rollback", "live", "--to", 3)  # A challenger that lost has had no model so far.
    assert (aliased(tracking_uri), served()) == ([3], "b")


def test_the_registry_catches_up_after_an_outage_without_duplicates(
    tmp_path, tracking_uri, monkeypatch
):
    options = {"tracking_uri": tracking_uri, "model_name": "mirrors"}
    retrain(log("a"), tmp_path, **options)
    file = sqlite_file(tracking_uri)
    healthy = file.read_bytes()
    file.write_bytes(b"out of order" * 100)
    with pytest.warns(TrackingWarning, match="next retrain"):
        result = retrain(log("b", 60), tmp_path, **options)
    assert (result.registry["synced"], first_probe(tmp_path)) == (False, "b")
    file.write_bytes(healthy)
    assert aliased(tracking_uri) == [1]

    result = retrain(log("b", 60), tmp_path, tracking_uri=tracking_uri)
    assert (result.decision, aliased(tracking_uri)) == ("unchanged", [2])
    shutil.rmtree(tmp_path / "mlflow")  # As if killed before noting what was sent.
    retrain(log("b", 60), tmp_path, **options)
    assert stored(tracking_uri, "select name from model_versions") == [("mirrors",)] * 2
    assert len(stored(tracking_uri, "select * from runs")) == 2

    monkeypatch.delattr(worker, "_running_child")  # With nothing owed, MLflow is left alone.
    assert retrain(log("b", 60), tmp_path, **options).registry["synced"]


def test_a_password_is_not_stored_and_a_rollback_asks_for_it(cli, tmp_path):
    with socket.socket() as reserved, pytest.warns(TrackingWarning, match="refused"):
        reserved.bind(("127.0.0.1", 0))
        uri = f"http://ann:hunter2@127.0.0.1:{reserved.getsockname()[1]}"
        retrain(log("a"), tmp_path, tracking_uri=uri)
    retrain(log("b", 60), tmp_path)
    assert "needs credentials" in cli("rollback", tmp_path).stderr
    assert Store(tmp_path).entries()[-1].champion == 1
    assert not any(b"hunter2" in file.read_bytes() for file in tmp_path.rglob("*.*[nz]"))
