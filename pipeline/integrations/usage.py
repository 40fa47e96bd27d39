"""The CPU time and the memory that a command uses, with all the processes that it started."""

import resource
import sys
from contextlib import suppress
from time import perf_counter

import psutil

from .guard import in_session

_MAXRSS_UNIT = 1 if sys.platform == "darwin" else 1024


class Usage:
    """What the session of one command has used so far.

    Limits that the system enforces will not do: they hold for each process alone, count CPU time
    in whole seconds, and count memory that a runtime such as Java's has only reserved.

    Attributes:
        cpu: The seconds of CPU time.
        idle: The seconds for which no process was running, or waiting for a core.
        over_memory: Whether it ever held more bytes than its limit.
    """

    def __init__(self, leader: int, memory_limit: float) -> None:
        self._leader, self._memory_limit, self._measured = leader, memory_limit, perf_counter()
        self._own_cpu: dict[int, float] = {}  # By process, of those that have ended too.
        self.cpu, self.idle, self.over_memory = 0.0, 0.0, False

    def measure(self) -> None:
        """Look at the processes that are there now."""
        cpu, resident, is_busy, processes = 0.0, 0, False, []
        for pid in in_session(self._leader, psutil.pids(), int):
            with suppress(psutil.Error), (process := psutil.Process(pid)).oneshot():
                times = process.cpu_times()[:4]  # Its own, and that of children it waited for.
                cpu, self._own_cpu[pid] = cpu + sum(times), sum(times[:2])
                resident += process.memory_info().rss
                is_busy |= process.status() == psutil.STATUS_RUNNING
                processes.append(process)
        # The first misses orphans that have ended, and the second lives between two looks.
        cpu, now = max(self.cpu, cpu, sum(self._own_cpu.values())), perf_counter()
        self.idle += 0.0 if is_busy or cpu > self.cpu else now - self._measured
        self.cpu, self._measured = cpu, now
        if resident > self._memory_limit:
            self.over_memory |= sum(map(_fair_share, processes)) > self._memory_limit

    def settle(self, used: resource.struct_rusage) -> None:
        """Take in the system's account of the command, which is exact for what it waited for."""
        self.cpu = max(self.cpu, used.ru_utime + used.ru_stime)
        inherited = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # A peak survives exec.
        self.over_memory |= used.ru_maxrss > max(self._memory_limit / _MAXRSS_UNIT, inherited)


def _fair_share(process: psutil.Process) -> int:
    """Return a process's memory, with the pages that it shares divided among their users."""
    with suppress(psutil.Error):
        return int(getattr(found := process.memory_full_info(), "pss", found.rss))
    return 0
