import json
import os
import signal
import socket
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from probewise import InputError, evaluate, ingest
from probewise.datasets.logs.reading import log_parts, read_log
from probewise.learners.search.settings import Settings
from probewise.learners.search.training import learn_policy
from probewise.pipeline.common import cluster as cluster_module
from probewise.pipeline.common.cluster import cluster_map, local_cluster
from probewise.pipeline.search.evaluation.assessment import assess
from tests.pipeline.search.evaluation.logs import draw_costs, frame_of, ski_policy, threshold_policy

pytest.importorskip("distributed")
POLICY = threshold_policy()


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr("probewise.datasets.logs.parts.CHUNK_ROWS", 450)


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as running:
        yield running


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """A long log in six files, with each scenario scattered over them."""
    folder, rng = tmp_path_factory.mktemp("log"), np.random.default_rng(0)
    columns = {"weight": rng.random(300) + 1, "group": rng.integers(9, size=300), "probe_cost": 0.1}
    wide = frame_of(draw_costs(300, failures=0.2), **columns)
    rows = wide.melt(["scenario", *columns], var_name="box", value_name="cost")
    for part, chosen in rows.groupby(rng.integers(6, size=len(rows))):
        chosen.to_parquet(folder / f"{part}.parquet", index=False)
    return folder


def test_a_local_cluster_listens_on_this_machine_alone(cluster):
    processes = [psutil.Process(), *(psutil.Process(w.pid) for w in cluster.workers.values())]
    listening = [c for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


def test_results_come_in_order_and_few_are_under_way(cluster):
    taken = []

    def arguments():
        for number in range(30):
            taken.append(number)
            yield number

    with cluster_map(cluster.scheduler_address) as mapper:
        results = mapper(pow, arguments(), [2] * 30)
        assert next(results) == 0 and len(taken) <= 5
        assert list(results) == [number**2 for number in range(1, 30)]
        odd = [(len, "not a task"), {"a": [1]}]
        assert list(mapper(repr, odd)) == list(map(repr, odd))


def test_evaluation_equals_that_of_one_process(cluster, log, tmp_path):
    options = {"against": ski_policy(), "by": "group"}
    alone = evaluate(POLICY, log, out=tmp_path / "1.csv", **options)
    options["cluster"] = cluster.scheduler_address
    assert evaluate(POLICY, log, out=tmp_path / "2.csv", **options) == alone
    assert (tmp_path / "1.csv").read_text() == (tmp_path / "2.csv").read_text()


def test_ingest_and_model_selection_equal_those_of_one_process(cluster, log, tmp_path):
    table, settings = read_log(log).take(np.arange(60)), Settings(stopping="threshold")
    ingest(log, tmp_path / "1.parquet")
    ingest(log, tmp_path / "2.parquet", cluster=cluster.scheduler_address)
    with cluster_map(cluster.scheduler_address) as mapper:
        spread = learn_policy(table, settings, mapper=mapper)
    assert pd.read_parquet(tmp_path / "1.parquet").equals(pd.read_parquet(tmp_path / "2.parquet"))
    alone = learn_policy(table, settings)
    assert spread == alone
    assert spread.training.get("selection") == alone.training.get("selection")


def test_bad_input_on_a_worker_is_one_message(cluster, cli, monkeypatch):
    monkeypatch.setattr("probewise.datasets.logs.parts.CHUNK_ROWS", 1)
    POLICY.save("policy.json")
    Path("log").mkdir()
    rows = frame_of(draw_costs(4)).astype({"b": object})
    rows.loc[3, "b"] = "dear"
    rows[:2].to_csv("log/1.csv", index=False)
    rows[2:].to_csv("log/2.csv", index=False)
    flags = "--cluster", cluster.scheduler_address
    message = cli("evaluate", "policy.json", "log", *flags, code=2).stderr
    assert "2.csv, line 3" in message and "Traceback" not in message


@dataclass
class Fatal:
    """A part that kills the first worker to read it, and notes its process id."""

    part: object
    note: Path
    workers: set

    def read(self):
        if os.getpid() in self.workers and not self.note.exists():
            self.note.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return self.part.read()


def test_a_worker_that_is_killed_midway_changes_nothing(cluster, log, tmp_path):
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    parts, workers = list(log_parts(log)), {worker.pid for worker in cluster.workers.values()}
    assert len(parts) > 3
    alone = assess({"policy": POLICY}, parts)
    parts[len(parts) // 2] = Fatal(parts[len(parts) // 2], tmp_path / "killed", workers)
    with cluster_map(cluster.scheduler_address) as mapper:
        assert assess({"policy": POLICY}, parts, mapper=mapper) == alone
    assert int((tmp_path / "killed").read_text()) in workers


def test_the_command_starts_and_ends_its_own_cluster(cli, log, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)
    POLICY.save("policy.json")
    before = set(psutil.Process().children())
    printed = cli("evaluate", "policy.json", log, "--cluster", "local", "--json")
    assert json.loads(printed.stdout) == evaluate(POLICY, log).to_data()
    started = set(psutil.Process().children()) - before
    assert not any("spawn_main" in " ".join(process.cmdline()) for process in started)


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster_module, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match="running Dask scheduler"), cluster_map(address):
            pass


def test_without_dask_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dask\[distributed\]"), cluster_map("local"):
        pass
