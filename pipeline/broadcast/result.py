"""A broadcast schedule as users get it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...learners.broadcast.lp import tidied
from ...learners.broadcast.requests import Planned, Requests
from ...policies.common.description import Aside, Block, Described, Table
from ...policies.common.words import counted, figure
from .input import MICROSECONDS, Clock
from .options import Broadcasting

_MOST_ROWS = 10
_MEASURES = {
    "throughput": "Weight served",
    "profit": "Profit",
    "relaxed": "Weight served in relaxed windows",
    "latency": "Total latency",
    "response": "Longest response",
}
_BASELINES = {"mapf": "Most added profit first, online", "edf": "Earliest deadline first, online"}


@dataclass(frozen=True, repr=False)
class Broadcast(Described):
    """Which page to send in which slot, and how good that is.

    ``value`` is recomputed from ``slots``. No schedule at this speed has a better one than
    ``bound``: an upper bound, but a lower one for the objectives "latency" and "response".
    Fields that do not apply are None.

    Attributes:
        objective: throughput, profit, relaxed, latency or response.
        bound_is_lp: False if the LP was too large, and the bound is a weaker one.
        served: The requests served in their true windows or, by a table of profits, at a profit.
        completeness: The share of the weight that is served or, for latency, captured.
        baselines: For throughput and profit, the values of mapf and edf.
        half_speed_bound: For two-speed, the value of the LP that it rounds.
        origin: With ``slot``, when slot 0 begins. Each lasts ``slot_seconds``.
        trade_off: If latency was plotted against completeness, the points.
        captured: For latency, the captured rows, counted from 0.
        slots: The sends, as (slot, page) in order.

    Examples:
        >>> probewise.broadcast({"page": ["a", "b"], "arrival": [0, 0], "deadline": [0, 0]})
        Broadcast(objective='throughput', value=1, bound=1, served=1, requests=2)
    """

    _brief = ("objective", "value", "bound", "served", "requests")

    objective: str
    method: str
    speed: int
    value: float
    bound: float
    bound_is_lp: bool
    requests: int
    served: int
    completeness: float
    baselines: dict[str, float]
    half_speed_bound: float | None
    slot_seconds: float | None
    origin: str | float | None
    trade_off: list[dict[str, float]] | None
    captured: list[int] | None
    slots: list[tuple[int, str]]
    _clock: Clock | None
    _asides: Sequence[Aside] = field(default=(), compare=False)

    def to_dict(self) -> dict[str, object]:
        """Return what ``--json`` prints."""
        named = vars(self) | {"slots": [list(send) for send in self.slots]}
        return {name: v for name, v in named.items() if v is not None and not name.startswith("_")}

    _json = to_dict

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each send: slot, page and, if the requests had times, time."""
        slots = np.array([slot for slot, _ in self.slots], np.int64)
        pages = pd.array([page for _, page in self.slots], dtype="str")
        frame = pd.DataFrame({"slot": slots, "page": pages})
        return frame if self._clock is None else frame.assign(time=self._clock.times(slots))

    def _blocks(self) -> Iterator[Block]:
        first = self.to_frame().head(_MOST_ROWS)
        header = [str(name).capitalize() for name in first]
        yield Table(header, first.astype(str).to_numpy().tolist(), names=len(header))
        if (rest := len(self.slots) - _MOST_ROWS) > 0:
            yield f"and {counted(rest, 'later send')}; --out and --json give them all."
        when = " within their true windows" if self.objective == "relaxed" else ""
        yield from ("", f"Served{when}: {self.served:,} of {counted(self.requests, 'request')}.")
        if self.objective == "latency":
            yield f"Captured, and so counted in the latency: {self.completeness:.2%}."
        bound = "LP bound" if self.bound_is_lp else "Bound (the LP is too large)"
        values = {f"This schedule ({self.method})": self.value, bound: self.bound}
        if self.half_speed_bound is not None:
            values["LP bound at half the speed"] = self.half_speed_bound
        values |= {_BASELINES[name]: v for name, v in self.baselines.items() if name != self.method}
        rows = [
            [name, _shown(value), f"{value / self.bound:.2%}" if self.bound else ""]
            for name, value in values.items()
        ]
        yield from ("", Table(["", _MEASURES[self.objective], "Of the bound"], rows))
        yield from self._asides


def _shown(value: float) -> str:
    return f"{value:,.0f}" if value % 1 == 0 and value < 1e15 else figure(value, 5)


def described(
    plan: Planned,
    requests: Requests,
    clock: Clock | None,
    job: Broadcasting,
    curve: list[dict[str, float]] | None,
) -> Broadcast:
    """Put names to a plan."""
    total, on_time = math.fsum(requests.weight), plan.served(requests)
    is_latency = plan.objective == "latency"
    reached = plan.earned if is_latency else requests.weight * on_time
    names = [requests.names[page] for page in plan.sends.page.tolist()]
    origin = None if clock is None else clock.times(np.zeros(1, np.int64)).tolist()[0]
    return Broadcast(
        objective=plan.objective,
        method=job.rule,
        speed=int(job.speed),
        value=plan.value,
        bound=tidied(plan.bound, plan.value),
        bound_is_lp=plan.bound_is_lp,
        requests=len(requests),
        served=int(on_time.sum()),
        completeness=math.fsum(reached) / total if total else 1.0,
        baselines=plan.baselines,
        half_speed_bound=plan.half_speed_bound and tidied(plan.half_speed_bound, plan.value),
        slot_seconds=None if clock is None else clock.length / MICROSECONDS,
        origin=origin.isoformat() if isinstance(origin, pd.Timestamp) else origin,
        trade_off=curve,
        captured=np.flatnonzero(plan.earned).tolist() if is_latency else None,
        slots=sorted(zip(plan.sends.slot.tolist(), names, strict=True)),
        _clock=clock,
    )
