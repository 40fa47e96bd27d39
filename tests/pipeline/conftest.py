import os
import shutil

import pytest

from probewise.pipeline.common.tracking import jobs, worker
from probewise.pipeline.common.tracking.addresses import sqlite_uri

# For tests that import MLflow themselves, to read back what was logged.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")


@pytest.fixture(scope="session")
def empty_mlflow_store(tmp_path_factory):
    """Created once for all xdist workers, under the product's own lock."""
    root = tmp_path_factory.getbasetemp()
    shared = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root
    file = shared / "empty-mlflow-store" / "mlflow.db"
    if not file.exists():
        worker.call(jobs.warm_up, uri=sqlite_uri(file))
    return file


@pytest.fixture
def tracking_uri(empty_mlflow_store, tmp_path_factory):
    """The URI of an empty SQLite store that is this test's alone."""
    file = tmp_path_factory.mktemp("mlflow") / "mlflow.db"
    shutil.copyfile(empty_mlflow_store, file)
    return sqlite_uri(file)
