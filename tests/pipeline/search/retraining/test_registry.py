import json
import shutil
import socket

import pandas as pd
import pytest

import probewise
from probewise.pipeline.common.tracking import TrackingWarning
from probewise.pipeline.common.tracking.addresses import sqlite_file
from probewise.pipeline.search.retraining import registry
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
    model = "models:/probewise-live@champion"
    assert probewise.load(model) == probewise.Live(model).policy == probewise.load("live")
    assert probewise.load_policy("models:/probewise-live/1").order[0] == "a"
    for given in model, "live":
        assert "Probe b" in cli("explain", given).stdout
        cli("evaluate", given, "log.csv", "--probe-cost", 1)
        cli("export", given, "--format", "python", "--out", "exported.py")
    assert "nobody" in cli("explain", "models:/nobody@champion", code=2).stderr


def test_the_registry_catches_up_after_an_outage_without_duplicates(tmp_path, tracking_uri):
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

    assert retrain(log("b", 60), tmp_path, **options).registry["synced"]
    assert len(stored(tracking_uri, "select * from model_versions")) == 2


def test_what_was_deleted_or_moved_in_the_registry_is_sent_again(tmp_path, tracking_uri):
    from mlflow import MlflowClient

    client, options = (
        MlflowClient(tracking_uri),
        {"tracking_uri": tracking_uri, "model_name": "a'b"},
    )
    retrain(log("a"), tmp_path, **options)
    retrain(log("b", 60), tmp_path, **options)
    for damage in (
        lambda: client.delete_registered_model("a'b"),
        lambda: client.delete_registered_model_alias("a'b", "champion"),
        lambda: client.set_registered_model_alias("a'b", "champion", "1"),
    ):
        damage()
        assert retrain(log("b", 60), tmp_path, **options).registry["synced"]
        assert aliased(tracking_uri) == [2]
        assert len(stored(tracking_uri, "select * from model_versions")) == 2


def test_versions_are_found_within_the_limits_of_unity_catalog(tracking_uri):
    from mlflow import MlflowClient
    from mlflow.entities.model_registry.model_version_search import ModelVersionSearch
    from mlflow.store.entities import PagedList

    class Catalog(MlflowClient):
        """Searches by name alone, gives short pages, and leaves the tags out."""

        def search_model_versions(self, filter_string, page_token=None):
            assert filter_string == "name = 'main.ml.live'"
            page = super().search_model_versions(filter_string, 2, page_token=page_token)
            return PagedList([ModelVersionSearch(v.name, v.version, 0) for v in page], page.token)

    client = Catalog(tracking_uri)
    for model, tokens in ("main.ml.live", "xyz"), ("other", "zx"):
        client.create_registered_model(model)
        for token in tokens:
            client.create_model_version(model, "model", tags={"probewise.entry": token})
    assert registry._versions(client, "main.ml.live") == {"x": "1", "y": "2", "z": "3"}


def test_a_rollback_goes_to_the_experiment_given_or_else_the_last(cli, tracking_uri):
    for best, start in ("a", 0), ("b", 60):
        retrain(log(best, start), "live", tracking_uri=tracking_uri, experiment="first")
    cli("rollback", "live")
    cli("rollback", "live", "--to", 2, "--experiment", "second")
    cli("rollback", "live", "--to", 1, "--experiment", "probewise")
    places = "select e.name from runs join experiments e using (experiment_id) order by start_time"
    assert [name for (name,) in stored(tracking_uri, places)] == [
        *["first"] * 3,
        "second",
        "probewise",
    ]


def test_a_password_is_not_stored_and_a_rollback_asks_for_it(cli, tmp_path):
    with socket.socket() as reserved, pytest.warns(TrackingWarning, match="refused"):
        reserved.bind(("127.0.0.1", 0))
        uri = f"http://ann:hunter2@127.0.0.1:{reserved.getsockname()[1]}"
        retrain(log("a"), tmp_path, tracking_uri=uri)
    retrain(log("b", 60), tmp_path)
    assert "needs credentials" in cli("rollback", tmp_path).stderr
    assert Store(tmp_path).entries()[-1].champion == 1
    assert not any(b"hunter2" in file.read_bytes() for file in tmp_path.rglob("*.*[nz]"))


def test_a_champion_with_a_memory_is_registered(tmp_path, tracking_uri):
    options = {"tracking_uri": tracking_uri, "give_up_cost": 20}
    remembering = options | {"memory": True, "learner": "move-to-front", "model_name": "live"}
    assert retrain(log("a"), tmp_path, **remembering).registry["synced"]
    assert "memory" in Store(tmp_path).policy(1).plan.traits and aliased(tracking_uri) == [1]
    assert retrain(log("a"), tmp_path, force=True, **options).registry["synced"]
    assert (aliased(tracking_uri), len(stored(tracking_uri, "select * from runs"))) == ([2], 2)


def test_a_version_that_mlflow_refuses_holds_up_no_other(tmp_path, tracking_uri):
    retrain(log("a"), tmp_path)
    file = Store(tmp_path).file(1, "decision.json")
    intact = file.read_text()
    file.write_text(intact.replace('"reason": "', r'"reason": "\ud800'))  # No database takes it.
    with pytest.warns(TrackingWarning, match="did not take version 1"):
        assert retrain(log("b", 60), tmp_path, tracking_uri=tracking_uri).registry["synced"]
    assert aliased(tracking_uri) == [2]
    file.write_text(intact)
    retrain(log("b", 60), tmp_path, tracking_uri=tracking_uri)
    assert len(stored(tracking_uri, "select * from model_versions")) == 2
