import os
from pathlib import Path

import pytest
from click.testing import CliRunner

from probewise.pipeline.cli import main

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"

# Test files run side by side, one to a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the real data in ../shared/data")
    return SHARED_DATA


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run ``probewise`` in this process, in an empty folder, and check its exit code."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)

    def run(*arguments, code=0):
        result = CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run
