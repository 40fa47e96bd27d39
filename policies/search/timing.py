"""A policy's terms for parallel probes, deadlines and waiting, and the clock of one search."""

import math
from typing import Annotated

from ..common.records import Amount, PerBoxIfAny, Positive, Record, within
from ..common.words import figure
from .memory.memory import Memory
from .target import Confidence, percentage

SLOW = 1.25  # Of a box's mean latency. A probe that is dropped after that has as good as failed.
EARLY = 1 - 1e-9  # A time that is at least this share of another has reached it.


class Timing(Record):
    """How many probes may be under way at once, and what waiting for them costs.

    Attributes:
        time_cost: What a unit of waiting adds to the total.
        deadline: No search waits longer; inf if there is no such limit.
        latencies: Each box's mean latency. Empty if the price is the running time: a search then
            pays its wait, and not the sum over its probes.
        needs: For each box, how much time must be left for its probe to be worth starting.
        max_latency, latency_quantile: A target: this share of searches wait at most so long.
    """

    parallel: Annotated[int, within(1, 2**31)] = 1
    time_cost: Amount = 0.0
    deadline: Positive = math.inf
    latencies: PerBoxIfAny[Amount] = ()
    needs: PerBoxIfAny[Amount] = ()
    max_latency: Amount | None = None
    latency_quantile: Confidence = 0.95

    def sentences(self) -> list[str]:
        """Say what it means for a search."""
        share, most = percentage(self.latency_quantile), self.max_latency
        lines = [f"Target: {share} of searches wait at most {figure(most)}."] if most else []
        if self.parallel > 1:
            pays = "" if self.latencies else ", and pay for the wait alone"
            lines.append(f"Have at most {self.parallel} probes under way at once{pays}.")
        if self.time_cost:
            lines.append(f"Each unit of waiting costs {figure(self.time_cost)}.")
        if self.deadline < math.inf:
            lines.append(f"At the time {figure(self.deadline)}, cancel what is under way and stop.")
        return lines


class Clock:
    """The time in one search, as its caller last told it.

    Attributes:
        slots: How many probes may be under way at once.
        running: When each box that is under way was started.
        took: How long each of the others ran.
        wake: A plan goes on when a probe ends, or at this time if it sets one before its step.
        end: When all that is under way is cancelled, and no more starts. A plan may move it up.
        needs: As in ``Timing``. Exploration may clear them.
        target: The ``max_latency``, or inf.
        account: Keeps what searches have left of the prices that they were allowed.
    """

    def __init__(self, timing: Timing, account: Memory) -> None:
        self.slots, self.end, self.account = timing.parallel, timing.deadline, account
        self.elapsed, self.wake = 0.0, math.inf
        self.target = timing.max_latency or math.inf
        self.needs = timing.needs
        self.running: dict[int, float] = {}
        self.took: dict[int, float] = {}

    def reached(self, time: float) -> bool:
        """Whether that time has come, or only rounding keeps it off."""
        return self.elapsed >= time * EARLY
