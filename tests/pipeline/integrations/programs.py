"""Small commands to run as boxes, and a way to see that they have ended."""

import csv
import json
import os
import select
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

posix = pytest.mark.skipif(os.name != "posix", reason="commands need process groups")

# Each holds the pipe open until it ends. The sleeps are short enough to leave nothing for long.
LINGERS = """sh -c 'exec 3> alive; sleep 40 & echo >&3; wait' sh {}"""


def table(path="boxes.csv", **commands):
    with Path(path).open("w", newline="") as file:
        csv.writer(file).writerows([("box", "command"), *commands.items()])
    return path


def script(name, text, mode=0o755):
    Path(name).write_text(text)
    Path(name).chmod(mode)


@contextmanager
def all_end():
    """Yield a function that waits for a line in the pipe ``alive``; then see every writer go."""
    os.mkfifo("alive")
    reading = os.open("alive", os.O_RDONLY | os.O_NONBLOCK)
    own, lines = os.open("alive", os.O_WRONLY), []

    def read():
        assert select.select([reading], [], [], 30)[0], "a process is silent, and still there"
        lines.append(os.read(reading, 1))
        return lines[-1]

    try:
        yield read
    finally:
        os.close(own)
    while read():
        pass
    os.close(reading)
    assert any(lines), "the command never started"


def logged(folder="log"):
    """Return a row for each job in the first log."""
    lines = map(json.loads, Path(folder, "collected.jsonl").read_text().splitlines())
    return [line | probe for line in lines for probe in line["probes"]]


@contextmanager
def started(*arguments):
    """Run ``probewise`` as a process of its own, and leave it no longer than the block."""
    # A test run in the background inherits a SIGINT that is ignored.
    start = "import signal; signal.signal(2, signal.default_int_handler); "
    start += "from probewise.pipeline.cli import main; main()"
    command = [sys.executable, "-c", start, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()
