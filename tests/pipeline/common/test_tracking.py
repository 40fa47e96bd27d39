import json
import math
import os
import re
import signal
import socket
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import probewise
from probewise.pipeline.common.flags import as_command
from probewise.pipeline.common.tracking import Tracking, TrackingWarning, log_run, prepare, worker
from probewise.pipeline.common.tracking.addresses import sqlite_file
from probewise.policies.common.description import Printout
from probewise.policies.common.urls import without_credentials, without_secrets_of


def stored(uri, query):
    with closing(sqlite3.connect(sqlite_file(uri))) as database:
        return database.execute(query).fetchall()


def test_mlflow_reads_back_a_run_with_awkward_names_and_values(tracking_uri, tmp_path, capfd):
    from mlflow import MlflowClient

    (tmp_path / "policy.json").write_text("{}")
    order = [f"box {i}" for i in range(2000)]
    logged = log_run(
        Tracking(tracking_uri, "trial"),
        "run",
        {
            "digest": "f" * 64,
            "order": order,
            "reading": {"repeats": None},
            "data": "https://ann:hunter2@host/log.csv",
        },
        {
            "held_out": {"mean": np.float32(1.5), "high": math.inf, "low": math.nan},
            "baselines": {"a (b)": 1, "a [b]": 2, "../c": 3, "x" * 300: np.int64(4)},
            "many": {str(i): i for i in range(1100)},
            "learner": "tree",
        },
        [tmp_path / "policy.json"],
        {"digest": "abc"},
    )
    assert capfd.readouterr() == ("", "")
    run = MlflowClient(tracking_uri).get_run(logged.run_id)
    metrics, params, tags = run.data.metrics, run.data.params, run.data.tags
    assert (run.info.status, tags["digest"]) == ("FINISHED", "abc")
    assert re.fullmatch(r"run, \d{4}-\d\d-\d\d \d\d:\d\d:\d\d", run.info.run_name)
    (data,) = (each.dataset for each in run.inputs.dataset_inputs)
    assert (data.name, data.digest, data.source_type) == ("log.csv", "f" * 32, "https")
    assert json.loads(data.source) == {"uri": "https://***@host/log.csv"}
    assert {k: v for k, v in metrics.items() if "held_out" in k} == {"held_out.mean": 1.5}
    assert tags["infinite.held_out.high"] == "inf"
    assert sorted(v for k, v in metrics.items() if k.startswith("baselines")) == [1, 2, 3, 4]
    assert len(metrics) == 1105
    assert (params["reading.repeats"], params["data"]) == ("None", "https://***@host/log.csv")
    assert params["order"].endswith("(whole in long-values.json)")
    beside = sqlite_file(tracking_uri).parent / "mlartifacts" / logged.run_id / "artifacts"
    assert (beside / "policy.json").read_text() == "{}"
    assert json.loads(json.loads((beside / "long-values.json").read_text())["order"]) == order


def test_the_default_store_is_made_in_the_working_folder(tmp_path, monkeypatch):
    folder = tmp_path / "50%20 off? #1 é"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    Path("note.txt").write_text("hello")
    prepare(Tracking())
    logged = log_run(Tracking(), "first", {}, {"x": 1}, [Path("note.txt")])
    assert stored(logged.uri, "select substr(name, 1, 5), status from runs") == [
        ("first", "FINISHED")
    ]
    assert list(tmp_path.iterdir()) == [folder]
    assert {path.name for path in folder.iterdir()} == {"mlflow.db", "mlartifacts", "note.txt"}
    assert len(list(folder.glob("mlartifacts/*/artifacts/note.txt"))) == 1


def test_threads_each_get_their_own_run(tracking_uri):
    with ThreadPoolExecutor(4) as pool:
        runs = pool.map(lambda name: log_run(Tracking(tracking_uri), name, {}, {}), "abcd")
        expected = {(run.run_id, name) for run, name in zip(runs, "abcd", strict=True)}
    assert set(stored(tracking_uri, "select run_uuid, substr(name, 1, 1) from runs")) == expected


@contextmanager
def server(answer):
    """Serve on a port of our own. ``answer(path)`` is a status, or None to stay silent."""
    finished = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if (status := answer(self.path)) is None:
                finished.wait()
            else:
                self.send_error(status)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://ann:hunter2@127.0.0.1:{running.server_port}"
        finally:
            finished.set()
            running.shutdown()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda path: None, "no answer in 1 s"),
        (lambda path: 503, "answered 503"),
        (lambda path: 403, "403"),
        (lambda path: 404 if path == "/health" else None, "time"),
    ],
    ids=["silent", "unavailable", "forbidden", "silent after its first answer"],
)
def test_a_bad_server_gives_one_warning_without_the_password(answer, cause, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
    with server(answer) as uri, pytest.warns(TrackingWarning, match=cause) as caught:
        assert log_run(Tracking(uri), "run", {}, {}) is None
    (warning,) = caught
    assert "127.0.0.1" in str(warning.message)
    assert "hunter2" not in str(warning.message) + repr(Tracking(uri))


def test_a_closed_port_gives_a_warning():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        uri = f"http://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.warns(TrackingWarning, match="refused.*local results are complete"):
            assert log_run(Tracking(uri), "run", {}, {}) is None


def test_a_file_that_is_no_store_is_left_as_it_was(tmp_path):
    file = tmp_path / "notes.db"
    file.write_text("my notes " * 100)
    with pytest.warns(TrackingWarning, match="not a database"):
        assert log_run(Tracking(str(file)), "run", {}, {}) is None
    assert file.read_text() == "my notes " * 100


def test_a_run_whose_artifact_is_missing_is_marked_failed(tracking_uri, tmp_path):
    with pytest.warns(TrackingWarning, match=r"gone\.txt"):
        log_run(Tracking(tracking_uri), "run", {}, {}, [tmp_path / "gone.txt"])
    assert stored(tracking_uri, "select status from runs") == [("FAILED",)]


def test_a_child_that_dies_or_hangs_is_replaced(monkeypatch):
    first = worker.call(os.getpid)
    with pytest.raises(OSError, match="ended with code 3"):
        worker.call(os._exit, status=3)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="not finished"):
        patch.setattr(worker, "_SECONDS_FOR_A_JOB", 0.2)
        worker.call(signal.pause)
    assert worker.call(os.getpid) not in (first, os.getpid())


def test_telemetry_is_off_unless_asked_for(monkeypatch):
    monkeypatch.delenv("MLFLOW_DISABLE_TELEMETRY")
    assert worker.call(os.getenv, key="MLFLOW_DISABLE_TELEMETRY") == "true"
    assert "MLFLOW_DISABLE_TELEMETRY" not in os.environ
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "false")
    assert worker.call(os.getenv, key="MLFLOW_DISABLE_TELEMETRY") == "false"


@pytest.mark.parametrize(
    ("uri", "shown"),
    [
        ("postgresql://ann:p@ss/w@db:5432/runs", "postgresql://***@db:5432/runs"),
        ("https://tok3n@host/", "https://***@host/"),
        ("mysql://db/runs?password=x&ssl=1", "mysql://db/runs?password=***&ssl=1"),
        ("sqlite:////home/ann@work/mlflow.db", "sqlite:////home/ann@work/mlflow.db"),
    ],
)
def test_credentials_are_masked(uri, shown):
    assert without_credentials(uri) == shown


def test_a_password_quoted_in_pieces_is_masked():
    message = without_secrets_of("http://ann:hun/ter2@host", "Port could not be cast: 'hun'")
    assert message == "Port could not be cast: '***'"


def test_the_flag_outranks_the_environment(tmp_path, monkeypatch):
    def where(tracking: Tracking):
        return Printout({}, [f"{tracking.shown} {tracking.enabled}"])

    command = as_command("where", where)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///a.db")
    assert CliRunner().invoke(command).output == f"sqlite:///{tmp_path}/a.db True\n"
    given = CliRunner().invoke(command, ["--tracking-uri", "b.db", "--no-tracking"])
    assert given.output == f"sqlite:///{tmp_path}/b.db False\n"
    assert log_run(Tracking(no_tracking=True), "run", {}, {}) is None
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("shell", [True, False])
def test_the_experiment_follows_the_environment_unless_given(cli, tracking_uri, monkeypatch, shell):
    Path("asked.csv").write_text("page,arrival,deadline\na,0,1\n")

    def experiment_of_a_run(**given):
        if shell:
            flags = [f"--{name}={value}" for name, value in given.items()]
            cli("broadcast", "asked.csv", "--tracking-uri", tracking_uri, *flags)
        else:
            probewise.broadcast("asked.csv", tracking_uri=tracking_uri, **given)
        query = (
            "select e.name from runs join experiments e using (experiment_id) order by start_time"
        )
        return stored(tracking_uri, query)[-1][0]

    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "mine")
    assert experiment_of_a_run() == "mine"
    assert experiment_of_a_run(experiment="probewise") == "probewise"
    monkeypatch.delenv("MLFLOW_EXPERIMENT_NAME")
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", "1")
    assert experiment_of_a_run() == "mine"
    assert experiment_of_a_run(experiment="probewise") == "probewise"
