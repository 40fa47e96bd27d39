"""Measuring a ``probewise`` command as a whole process."""

import os
import subprocess
import sys
import time


def measure(*arguments: object) -> tuple[float, float]:
    """Return the command's seconds, and its peak memory in GiB."""
    command = [sys.executable, "-c", "from probewise.pipeline.cli import main; main()"]
    command += map(str, arguments)
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 2**30
