"""ProcessResult a command with all that it started, even after probewise itself was killed.

This file also runs as a program, outside the package, so it imports nothing from there.
"""

import os
import signal
import sys


def end_session(leader: int) -> None:
    """Kill the process group of a session's leader and, on Linux, the session's other groups."""
    _kill(leader)
    # A wrapper such as timeout(1) moves to a group of its own, but stays in the session.
    ended = {leader}
    while groups := _groups_in(leader) - ended:
        for group in groups:
            _kill(group)
        ended |= groups


def _kill(group: int) -> None:
    try:
        os.killpg(group, signal.SIGKILL)
    except (ProcessLookupError, PermissionError):
        return


def _groups_in(session: int) -> set[int]:
    groups = set()
    for name in os.listdir("/proc") if os.path.isdir("/proc") else ():  # noqa: PTH112, PTH208
        try:
            if name.isdigit() and os.getsid(int(name)) == session:
                groups.add(os.getpgid(int(name)))
        except OSError:  # It ended meanwhile.
            continue
    return groups


def _watch() -> None:
    """Read +PID as a command starts and -PID as it ends. The input ends when its writer dies."""
    leaders: set[int] = set()
    for line in sys.stdin.buffer:
        (leaders.add if line.startswith(b"+") else leaders.discard)(int(line[1:]))
    for leader in leaders:
        end_session(leader)


if __name__ == "__main__":
    _watch()
