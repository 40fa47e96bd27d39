"""A broadcast schedule as users get it."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from ...learners.broadcast.latency import Curve
from ...learners.broadcast.methods import Plan
from .input import Clock, Log


@dataclass(frozen=True)
class Broadcast:
    """Which page to send in which slot, and how good that is.

    ``value`` is recomputed from ``slots``. No schedule at this speed has a better one than
    ``bound``: an upper bound, but a lower one for the objectives "latency" and "response".
    Fields that do not apply are None. docs/broadcast.md describes each.
    """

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
    trade_off: list[dict[str, float]] | None = field(repr=False)
    captured: list[int] | None = field(repr=False)
    slots: list[tuple[int, str]] = field(repr=False)
    _clock: Clock | None = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        named = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "_clock"}
        named["slots"] = [list(send) for send in self.slots]
        return {name: value for name, value in named.items() if value is not None}

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each send: slot, page and, if the requests had times, time."""
        slots = np.array([slot for slot, _ in self.slots], np.int64)
        pages = pd.array([page for _, page in self.slots], dtype="str")
        frame = pd.DataFrame({"slot": slots, "page": pages})
        return frame if self._clock is None else frame.assign(time=self._clock.times(slots))


def described(plan: Plan, log: Log, method: str, speed: int, curve: Curve | None) -> Broadcast:
    """Put names to a plan."""
    requests, clock = log.requests, log.clock
    total = math.fsum(requests.weight)
    on_time = plan.served(requests)
    is_latency = plan.objective == "latency"
    counted = plan.earned if is_latency else requests.weight * on_time
    names = [requests.names[page] for page in plan.sends.page.tolist()]
    origin = None if clock is None else clock.times(np.zeros(1, np.int64)).tolist()[0]
    return Broadcast(
        objective=plan.objective,
        method=method,
        speed=speed,
        value=plan.value,
        bound=_tidied(plan.bound, plan.value),
        bound_is_lp=plan.bound_is_lp,
        requests=len(requests),
        served=int(on_time.sum()),
        completeness=math.fsum(counted) / total if total else 1.0,
        baselines=plan.baselines,
        half_speed_bound=plan.half_speed_bound and _tidied(plan.half_speed_bound, plan.value),
        slot_seconds=None if clock is None else clock.seconds,
        origin=origin.isoformat() if isinstance(origin, pd.Timestamp) else origin,
        trade_off=None if curve is None else _points(curve),
        captured=np.flatnonzero(plan.earned).tolist() if is_latency else None,
        slots=sorted(zip(plan.sends.slot.tolist(), names, strict=True)),
        _clock=clock,
    )


def _points(curve: Curve) -> list[dict[str, float]]:
    rows = np.column_stack([curve.completeness, curve.latency, curve.bound]).tolist()
    return [
        {"completeness": share, "latency": latency, "bound": _tidied(bound, latency)}
        for share, latency, bound in rows
    ]


def _tidied(bound: float, value: float) -> float:
    """Remove the solver's noise, which would put a bound that is met on the wrong side."""
    return value if math.isclose(bound, value, rel_tol=1e-10) else float(f"{bound:.11g}")
