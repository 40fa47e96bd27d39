"""Playing one search on a simulated clock, which is kept here and not by the policy."""

import math
from collections.abc import Mapping
from typing import Any


def searched(search: Any, cells: Mapping[str, tuple[float, float]]) -> tuple[float, int]:
    """Return the wait, and the most probes under way. ``cells`` has each box's cost and time."""
    now, most, running = 0.0, 0, dict[Any, tuple[float, float | None]]()
    while True:
        for probe in search.due(now):
            cost, time = cells[probe.box]
            limit = math.inf if probe.limit is None else probe.limit
            running[probe] = now + min(time, limit), cost if time <= limit else None
        if search.done:
            return now, most
        most = max(most, len(running))
        now = min([search.wake, *(end for end, _ in running.values())])
        for probe in [probe for probe, (end, _) in running.items() if end <= now]:
            search.observe(running.pop(probe)[1], probe=probe, elapsed=now)
