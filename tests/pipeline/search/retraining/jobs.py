"""What the child processes of test_crashes run. The fork server loads and warms this once."""

import os
import resource
import signal
import sys
import tempfile
from pathlib import Path

from probewise.pipeline.cli import main
from tests.pipeline.search.retraining.logs import log, retrain

CHANGES = {"os.rename", "os.mkdir", "os.remove", "os.rmdir", "os.chmod"}
IDLE = {("os.mkdir", True), ("os.remove", False)}  # By whether the path exists.


def command(arguments, output, store=None, killed_at=None, largest_file=None, start=None):
    """Run probewise, and die just before its change number ``killed_at`` to the store."""
    changes = []

    def watch(event, details):
        writes = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in CHANGES) and str(details[0]).startswith(str(store)):
            if (event, Path(details[0]).exists()) in IDLE:
                return
            if len(changes) == killed_at:
                os.kill(os.getpid(), signal.SIGKILL)
            changes.append(event)

    if killed_at is not None:
        sys.addaudithook(watch)
    if largest_file is not None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    os.dup2(output.fileno(), 1)
    os.dup2(output.fileno(), 2)
    if start is not None:
        start.wait()
    main([str(argument) for argument in arguments])


def warm_up():
    import probewise.pipeline.search.retraining.api
    import probewise.pipeline.search.retraining.command  # noqa: F401

    with tempfile.TemporaryDirectory() as folder:
        retrain(log("a"), Path(folder))
        log("b", 60).to_csv(Path(folder, "log.csv"), index=False)
        retrain(Path(folder, "log.csv"), Path(folder))


if os.environ.get("PROBEWISE_TEST_FORK_SERVER"):
    warm_up()
