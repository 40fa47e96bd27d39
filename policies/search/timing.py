"""What a policy knows of time, and the clock of one search."""

import math
from dataclasses import asdict, dataclass
from typing import Self

from ..common.checks import Json, number, numbers, position, require_length
from ..common.words import figure
from .memory.memory import Memory
from .target import percentage

SLOW = 1.25  # Of a box's mean latency. A probe that is dropped after that has as good as failed.
EARLY = 1 - 1e-9  # A time that is at least this share of another has reached it.


@dataclass(frozen=True)
class Timing:
    """How many probes may be under way at once, and what waiting for them costs.

    Attributes:
        time_cost: What a unit of waiting adds to the total.
        deadline: No search waits longer; inf if there is no such limit.
        latencies: Each box's mean latency. Empty if the price is the running time: a search then
            pays its wait, and not the sum over its probes.
        needs: For each box, how much time must be left for its probe to be worth starting.
        max_latency, latency_quantile: A target: this share of searches wait at most so long.
    """

    parallel: int = 1
    time_cost: float = 0.0
    deadline: float = math.inf
    latencies: tuple[float, ...] = ()
    needs: tuple[float, ...] = ()
    max_latency: float | None = None
    latency_quantile: float = 0.95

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

    def to_data(self) -> Json:
        """Return it as it stands in a policy file."""
        return asdict(self)

    @classmethod
    def from_data(cls, data: Json, boxes: int) -> Self:
        """Read the timing of a policy with so many boxes."""
        lists = numbers(data["latencies"]), numbers(data["needs"])
        for values in lists:
            require_length(values, boxes if values else 0, "latencies")
        cost, deadline, share = (
            number(data[name]) for name in ("time_cost", "deadline", "latency_quantile")
        )
        most = None if data["max_latency"] is None else number(data["max_latency"])
        times = cost, *lists[0], *lists[1], most or 0
        if not (all(0 <= time < math.inf for time in times) and deadline > 0 and 0 < share < 1):
            raise ValueError("a time is negative or infinite")
        return cls(position(data["parallel"] - 1, 2**31) + 1, cost, deadline, *lists, most, share)


class Clock:
    """The time in one search, as its caller last told it.

    Attributes:
        slots: How many probes may be under way at once.
        running: When each box that is under way was started.
        took: How long each of the others ran.
        wake: A plan goes on when a probe ends, or at this time if it sets one before its step.
        end: When all that is under way is cancelled, and no more starts. A plan may move it up.
        target: The ``max_latency``, or inf.
        account: Keeps what searches have left of the prices that they were allowed.
    """

    __slots__ = "account", "elapsed", "end", "running", "slots", "target", "took", "wake"

    def __init__(self, timing: Timing, account: Memory) -> None:
        self.slots, self.end, self.account = timing.parallel, timing.deadline, account
        self.elapsed, self.wake = 0.0, math.inf
        self.target = timing.max_latency or math.inf
        self.running: dict[int, float] = {}
        self.took: dict[int, float] = {}

    def reached(self, time: float) -> bool:
        """Whether that time has come, or only rounding keeps it off."""
        return self.elapsed >= time * EARLY
