import gc
from concurrent.futures import ThreadPoolExecutor

import numba

import probewise.features.compiled  # noqa: F401
from probewise.datasets import progress


def test_compiling_in_a_worker_thread_is_shown_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress.shown(), ThreadPoolExecutor(1) as pool:
        assert pool.submit(numba.njit(lambda x: x + 1), 1).result() == 2
    assert "Compiling" in capsys.readouterr().err
    assert gc.isenabled()
