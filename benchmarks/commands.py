"""Measuring a command as a whole process."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

MAIN = "from probewise.pipeline.cli import main; main()"


class Usage(NamedTuple):
    """What a process took: seconds by the clock and of the processor, and its peak in GiB."""

    seconds: float
    cpu: float
    peak: float


def usage_of(command: Sequence[str], **options: Any) -> Usage:
    """Run a command, with the options of ``Popen``. Its peak memory starts from this process's."""
    start = time.perf_counter()
    process = subprocess.Popen(command, **{"stdout": subprocess.DEVNULL, **options})
    _, status, used = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 2**30
    return Usage(time.perf_counter() - start, used.ru_utime + used.ru_stime, peak)


def measure(*arguments: object) -> tuple[float, float]:
    """Return a ``probewise`` command's seconds, and its peak memory in GiB."""
    used = usage_of([sys.executable, "-c", MAIN, *map(str, arguments)])
    return used.seconds, used.peak
