"""Whatever becomes of a cluster, the wait ends with one message."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest

from probewise import InputError
from probewise.pipeline.common import cluster as cluster_module
from probewise.pipeline.common.cluster import cluster_map

distributed = pytest.importorskip("distributed")

# A scheduler, or a worker of the scheduler named. It prints its address once it runs.
NODE = """
import asyncio, sys
if sys.argv[1] == "bare":
    sys.modules["probewise"] = None
from distributed import Scheduler, Worker

async def serve(*scheduler):
    here = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Worker(*scheduler, nthreads=1, **here) if scheduler else Scheduler(**here) as node:
        print(node.address, flush=True)
        await node.finished()

asyncio.run(serve(*sys.argv[2:]))
"""


@pytest.fixture
def start(monkeypatch):
    monkeypatch.setattr(cluster_module, "_SECONDS_BETWEEN_CHECKS", 0.05)
    with ExitStack() as stack:

        def node(*arguments):
            command = [sys.executable, "-c", NODE, *arguments]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            process = stack.enter_context(subprocess.Popen(command, text=True, **pipes))
            stack.callback(process.kill)
            return process, process.stdout.readline().strip()

        yield node


def test_workers_need_probewise_and_are_missed_but_the_scheduler_needs_none(start, monkeypatch):
    _, address = start("bare")
    sound, _ = start("sound", address)
    with cluster_map(address) as mapper:
        errors = list(mapper(InputError, "ab"))  # A type of ours, there and back.
        assert [(type(each), *each.args) for each in errors] == [
            (InputError, "a"),
            (InputError, "b"),
        ]
        with pytest.raises(ValueError, match="invalid literal"):
            list(mapper(int, ["x"]))
        with monkeypatch.context() as patch:
            patch.setattr(cluster_module, "version", lambda _: "99")
            with pytest.raises(InputError, match=r"has probewise \d.*Install probewise 99"):
                cluster_map(address).__enter__()
            patch.setattr(cluster_module, "_SECONDS_FOR_A_WORKER", 0.3)
            with pytest.raises(TimeoutError, match="no worker is left"):
                list(mapper(os.kill, [sound.pid], [signal.SIGKILL]))
        _, bare = start("bare", address)
        with pytest.raises(InputError, match="a worker lacks probewise"):
            list(mapper(abs, [1]))
    with pytest.raises(InputError, match=f"{bare} lacks probewise"), cluster_map(address):
        pass


@pytest.mark.parametrize(
    ("blow", "message"), [(signal.SIGKILL, "was lost|no answer"), (signal.SIGSTOP, "no answer")]
)
def test_a_scheduler_that_dies_or_freezes_is_given_up(start, monkeypatch, capfd, blow, message):
    scheduler, address = start("bare")
    with pytest.raises(OSError, match=message), cluster_map(address) as mapper:
        monkeypatch.setattr(cluster_module, "_SECONDS_TO_ANSWER", 1)
        monkeypatch.setattr(cluster_module, "_SECONDS_TO_CONNECT", 0.3)
        threading.Timer(0.2, scheduler.send_signal, [blow]).start()
        list(mapper(time.sleep, [1]))
    assert capfd.readouterr() == ("", "")


def test_an_adaptive_cluster_grows_for_the_work():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, processes=False, **local) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
        with cluster_map(cluster.scheduler_address) as mapper:
            assert list(mapper(abs, range(-5, 0))) == [5, 4, 3, 2, 1]
