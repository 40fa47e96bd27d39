"""Ending a command with all that it started, even after probewise itself was killed.

This file also runs as a program, outside the package, so it imports nothing from there. Its
arguments are the sessions to end.
"""

import os
import signal
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress


def end_session(leader: int) -> None:
    """Kill the process group of a session's leader and, on Linux, the session's other groups."""
    # A wrapper such as timeout(1) moves to a group of its own, but stays in the session.
    groups, ended = {leader}, set[int]()
    while groups:
        for group in groups:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(group, signal.SIGKILL)
        ended |= groups
        names = os.listdir("/proc") if os.path.isdir("/proc") else ()  # noqa: PTH112, PTH208
        groups = {*in_session(leader, map(int, filter(str.isdigit, names)), os.getpgid)} - ended


def in_session(leader: int, processes: Iterable[int], read: Callable[[int], int]) -> list[int]:
    """Return what ``read`` gives for each of the processes that is in the leader's session."""
    found = []
    for process in processes:
        with suppress(OSError):  # It ended meanwhile.
            found += [read(process)] if os.getsid(process) == leader else []
    return found


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        end_session(int(argument))
