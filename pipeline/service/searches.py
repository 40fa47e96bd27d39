"""The searches that clients have open. Only the event loop's thread touches them."""

import math
import secrets
from collections import OrderedDict
from dataclasses import dataclass
from time import monotonic
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge

from ...policies.common.errors import InputError
from ...policies.search.context import encode_context
from ...policies.search.live import Live
from ...policies.search.observations import UNSEEN
from ...policies.search.policy import Policy
from ...policies.search.priced_context import AskedColumns, Told
from ...policies.search.running import Search
from .bodies import Report, Start

# About what an open search holds beside its requests. Nearest neighbours keep their distances.
_BYTES, _BYTES_BY_LEARNER = 2500, {"neighbours": 80_000}


class Refused(InputError):
    """A request that changed nothing, with the field at fault and an HTTP status."""

    def __init__(self, field: str | None, why: object, status: int = 422) -> None:
        super().__init__(f"{field}: {why}" if field else str(why))
        self.field, self.status = field, status


class _ContextWanted(Exception):
    """Interrupts a search, which asks again once the client has told the context."""


@dataclass(slots=True)
class _Open:
    search: Search
    policy: Policy
    began: float
    heard: float
    size: int
    running: tuple[str, ...] = ()
    asking: bool = False


class OpenSearches:
    """Drives searches of a ``Live``, a request at a time, and drops those that are abandoned."""

    def __init__(self, live: Live, room: float, expire: float, registry: CollectorRegistry) -> None:
        self._live, self._room, self._expire = live, room, expire  # The room is in bytes.
        self._open: OrderedDict[str, _Open] = OrderedDict()  # The longest silent comes first.
        self._told: list[Told] = []  # The context in the request at hand.
        named: dict[str, Any] = {"namespace": "probewise", "registry": registry}
        self._dropped = Counter("dropped", "Searches left unfinished.", ["reason"], **named)
        Gauge("open_searches", "Searches under way.", **named).set_function(self._open.__len__)

    def start(self, body: Start, size: int) -> dict[str, Any]:
        """Begin a search, and return it as it stands."""
        scenario = None if body.scenario is None else str(body.scenario)
        context = self._fetch if isinstance(body.context, str) else body.context
        if isinstance(context, dict):  # Live would go on without one that the policy cannot read.
            _check(context, self._live.policy)
        try:
            search = self._live.start(context, scenario, None, body.seed, body.available)
        except InputError as error:
            raise Refused("available", error) from error
        policy = self._live.policy_of(search)
        key, now = secrets.token_hex(12) if scenario else str(search.scenario), monotonic()
        size += _BYTES_BY_LEARNER.get(policy.learner, _BYTES)
        return self._advance(key, _Open(search, policy, now, now, size), 0.0)

    def report(self, key: str, body: Report, size: int) -> dict[str, Any]:
        """Take in what a client tells of a search, and return the search as it then stands."""
        self.sweep()
        if (held := self._open.get(key)) is None:
            raise Refused("id", "No such search is open. It is done, or has expired.", 404)
        elapsed = body.elapsed
        # Where the price is the running time, that tells the time better than the server's clock.
        if elapsed is None and not (body.probe_cost and held.policy.pays_time):
            elapsed = monotonic() - held.began
        if body.context is not None:
            if not held.asking or body.box is not None:
                raise Refused("context", "Give it at the start, or alone when a reply asks.", 409)
            _check(body.context, held.policy)
            self._told.append((body.context, body.probe_cost))
        elif body.box is not None or _tells_of_a_probe(body):
            self._observe(held, body, elapsed)
        self._room += self._open.pop(key).size
        held.size += size if body.answer or body.context else 0
        return self._advance(key, held, elapsed)

    def sweep(self) -> None:
        """Drop the searches that have expired, and then the longest silent until the rest fit."""
        while self._open:
            is_expired = monotonic() - next(iter(self._open.values())).heard > self._expire
            if not is_expired and self._room >= 0:
                break
            self._room += self._open.popitem(last=False)[1].size
            self._dropped.labels("expired" if is_expired else "full").inc()

    def _observe(self, held: _Open, body: Report, elapsed: float | None) -> None:
        if body.box not in held.running:
            why = f"The probes under way are {list(held.running)}; got {body.box!r}."
            raise Refused("box", why, 422 if body.box is None else 409)
        is_cascade = held.policy.hidden is not None
        shown = {"answer": body.answer, "signal": body.signal}
        cost: Any = float(body.cost) if isinstance(body.cost, str) else body.cost
        if is_cascade and cost not in (None, math.inf):
            raise Refused("cost", "A cascade takes answer and signal, or null for a failed probe.")
        for field in () if is_cascade else (field for field in shown if shown[field] is not None):
            raise Refused(field, "This policy is no cascade. Give the probe's cost.")
        if "cost" not in body.model_fields_set:
            if not is_cascade:
                raise Refused("cost", "Give the probe's cost, or null if it failed.")
            cost = UNSEEN
        try:
            held.search.observe(cost, body.probe_cost, **shown, probe=body.box, elapsed=elapsed)
        except InputError as error:
            raise Refused("signal" if is_cascade else "cost", error) from error
        held.running = tuple(box for box in held.running if box != body.box)

    def _advance(self, key: str, held: _Open, elapsed: float | None) -> dict[str, Any]:
        search, more = held.search, dict[str, Any]()
        try:
            probes = search.due(elapsed)
        except _ContextWanted as wanted:
            probes, columns = [], wanted.args[0]
            more["ask"] = {"columns": columns, "limit": columns.limit}
        self._told.clear()
        held.asking, held.running = bool(more), (*held.running, *(probe.box for probe in probes))
        if held.policy.matroid is not None:
            more["choices"] = search.choices
        if done := search.done:
            self._live.finish(search)
        else:
            more |= {"settled": True} if search.settled else {}
            held.heard, self._open[key] = monotonic(), held
            self._room -= held.size
            self.sweep()
        return {
            "id": key,
            "done": done,
            "probes": [{"box": probe.box, "limit": _finite(probe.limit)} for probe in probes],
            "wake": None if held.asking else _finite(search.wake),
            "choice": search.choice,
            "total": _finite(search.total),
            **more,
        }

    def _fetch(self, columns: AskedColumns) -> Told:
        if not self._told:
            raise _ContextWanted(columns)
        return self._told.pop()


def _tells_of_a_probe(body: Report) -> bool:
    """Clients with fixed types send every field, so beside a null box other nulls say nothing."""
    given = body.model_dump(exclude_unset=True, exclude_none="box" in body.model_fields_set)
    return bool(given.keys() - {"elapsed"})


def _check(context: dict[str, Any], policy: Policy) -> None:
    try:
        encode_context(policy.features, context)
    except InputError as error:
        raise Refused("context", error) from error


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
