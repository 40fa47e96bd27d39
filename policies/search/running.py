"""One search, as a state machine that does no I/O and reads no clock.

Its parts know nothing of each other. The plan yields steps, and the limits filter them. The
observer reads what a probe shows, and the chooser keeps what a stop would return. All that they
share is the ``State``.
"""

import math
import uuid
from collections.abc import Coroutine, Iterator, Sequence
from dataclasses import dataclass, field
from threading import Event
from typing import Any

from ..common.credentials import masked
from ..common.errors import InputError
from ..common.words import figure
from .context import Context
from .exploring import NO_EXPLORATION, Exploration
from .observations import COSTS, MAX_MAGNITUDE, UNSEEN, checked_price, checked_time
from .recording import CONTEXT_PREFIX, PRICE_PREFIX, Moment, iso_time, plain_context
from .state import ASK, State, Step


@dataclass(frozen=True, slots=True)
class Probe:
    """A box to probe.

    Attributes:
        limit: If not None, cut the probe off once it has run for so long.
        cancelled: If ``run`` makes the probe on a thread, this is set once it is no longer needed.
    """

    box: str
    limit: float | None = None
    cancelled: Event | None = field(default=None, compare=False, repr=False)


class Search:
    """A search under way, from ``Policy.start``.

    Call ``next_probe`` and ``observe`` in turn or, if probes may overlap, ``due`` and ``observe``.

    Attributes:
        explores_later: Set it if the caller has its answer once the search is ``settled``. What
            then only explores is no part of the wait, and has no deadline.
    """

    __slots__ = (
        "_began", "_context", "_elapsed", "_exploration", "_log", "_name", "_pays_time", "_pending",
        "_prices", "_probes", "_replied", "_sign", "_spans", "_started", "_state", "_steps",
        "_ticket", "explores_later",
    )  # fmt: skip

    def __init__(
        self,
        steps: Iterator[Step],
        state: State,
        probes: Sequence[Probe],
        prices: Sequence[float],
        sign: float,
        context: Context | None = None,
        began: float = 0.0,
        exploration: Exploration = NO_EXPLORATION,
        pays_time: bool = False,
    ) -> None:
        self._pays_time = pays_time
        self._steps = steps
        self._state = state
        self._probes = probes
        self._prices = prices
        self._sign = sign
        self._began = began
        # A copy, since the caller may fill one dict anew for each search.
        self._context = {**context} if context is not None and hasattr(context, "keys") else None
        self._exploration = exploration
        self._pending: Step | None = None
        # Each probe, with its price if that was reported, and whether it ran to its end.
        self._log: list[tuple[Step, float | None, bool]] = []
        self._spans: dict[int, tuple[float, float]] = {}  # Its start and its latency, if known.
        self._started: float | None = None  # When ``due`` gave out the probe that is under way.
        self._replied: float | None = None
        self._ticket: Any = None  # What Live keeps from its start to its finish.
        self._elapsed, self.explores_later = 0.0, False

    def __repr__(self) -> str:
        chosen = f"choices={self.choices}" if len(self.choices) > 1 else f"choice={self.choice!r}"
        return f"Search({chosen}, total={figure(self.total)}, probes={len(self._log)})"

    def next_probe(self) -> Probe | None:
        """Return the probe to make, the same until it is observed; None when the search is over."""
        step = self._pending
        if step is None:
            step = self._pending = next(self._steps, None)
            if step is None:
                return None
        if step is ASK:
            assert self._state.acquirer is not None
            self._told(self._state.acquirer.call())
            return self.next_probe()
        box, limit = step
        return self._probes[box] if limit is None else Probe(self._probes[box].box, limit)

    def due(self, elapsed: float | None = None) -> list[Probe]:
        """Return the probes to start now. ``elapsed`` is the time since the search began.

        Call it again after each ``observe`` and at the time ``wake``, until it is ``done``.
        """
        if elapsed is not None:
            self._elapsed = max(checked_time(elapsed), self._elapsed)
        if self._started is not None or (probe := self.next_probe()) is None:
            return []
        if self.explores_later and self.settled and self._replied is None:
            self._replied = self._elapsed
        self._started = self._elapsed
        return [probe]

    @property
    def done(self) -> bool:
        """Whether the search is over. Cancel any probe that is still under way."""
        return self._next_step() is None

    @property
    def settled(self) -> bool:
        """Whether the plan has ended, so that any further probe only explores."""
        return self.done or self._exploration.began

    @property
    def wake(self) -> float:
        """The elapsed time at which to call ``due`` though no probe has ended; inf for never."""
        return math.inf

    @property
    def wait(self) -> float:
        """The time that the search has taken, as far as it was told."""
        return self._elapsed if self._replied is None else self._replied

    def stop(self, elapsed: float | None = None) -> None:
        """End the search now, with what it has seen."""
        if elapsed is not None:
            self._elapsed = max(checked_time(elapsed), self._elapsed)
        self._steps, self._pending, self._started = iter(()), None, None

    def observe(
        self,
        cost: float | None = UNSEEN,
        probe_cost: float | None = None,
        *,
        answer: Any = None,
        signal: Any = None,
        probe: Probe | str | None = None,
        elapsed: float | None = None,
    ) -> None:
        """Report what the probe showed, and its price if that is known.

        An infinite cost, NaN or None means no answer. A probe with a limit then counts as cut
        off, unless ``probe_cost`` shows that it ended sooner. True is the cost 0 and False is no
        answer, as in a log of verdicts; as rewards they are 1 and 0.

        A cascade is told no cost, but ``answer`` and ``signal`` as in an ``Outcome``. A cost of
        None alone says that the probe failed.

        If several probes are under way, ``probe`` says which one ended, or names its box.
        ``elapsed`` is when it did. Without that, it is taken to have lasted as long as usual.
        """
        step = self._pending
        if step is None or step is ASK:
            raise self._not_under_way(None, [])
        box, limit = step
        if probe is not None and (name := getattr(probe, "box", probe)) != self._probes[box].box:
            raise self._not_under_way(name, [self._probes[box].box])
        elapsed = elapsed if elapsed is None else checked_time(elapsed)
        if probe_cost is None:
            price = self._prices[box] if limit is None else min(self._prices[box], limit)
        else:
            price = probe_cost = checked_price(probe_cost)
        state = self._state
        is_plain = state.observer is COSTS and answer is None and signal is None
        if is_plain and type(cost) is float and abs(cost) <= MAX_MAGNITUDE:  # The usual case.
            cost *= self._sign
        else:
            cost = state.observer.read(box, cost, answer, signal, probe_cost, self._sign)
        if elapsed is not None:
            began = self._elapsed if self._started is None else self._started
            self._elapsed = max(elapsed, self._elapsed)
            self._spans[len(self._log)] = began, self._elapsed - began
        self._pending = self._started = None
        is_cut = limit is not None and cost == math.inf and (probe_cost is None or price >= limit)
        self._log.append((step, probe_cost, not is_cut))
        if is_cut and limit is not None:
            state.pay(limit)
        else:
            state.pay(price)
            state.costs[box] = cost
            state.prices[box] = price
            state.chooser.add(state, box, cost)
        if (view := state.memory_view) is not None and view.names[box] not in state.excused:
            view.memory._note(view.names[box], cost, probe_cost, view.time)

    def _report(self, shown: Any, probe: Probe | None = None, at: float | None = None) -> None:
        """Observe what a probing function returned."""
        if isinstance(shown, tuple):
            self.observe(*shown, probe=probe, elapsed=at)
        elif not hasattr(shown, "failed"):  # An exported module has an Outcome of its own.
            self.observe(shown, probe=probe, elapsed=at)
        elif shown.failed:
            self.observe(None, shown.probe_cost, probe=probe, elapsed=at)
        else:
            told = {"answer": shown.answer, "signal": shown.signal}
            self.observe(UNSEEN, shown.probe_cost, **told, probe=probe, elapsed=at)

    def _not_under_way(self, name: object, running: Sequence[str]) -> InputError:
        if not running:
            return InputError(
                "No probe awaits a result. Call next_probe() or due() before each observe()."
            )
        return InputError(
            f"Say which probe ended with probe=: one of {', '.join(map(repr, running))} is under "
            f"way, and got {name!r:.60}."
        )

    def _probe(self, turn: int) -> Probe:
        box, limit = self._log[turn][0]
        return self._probes[box] if limit is None else Probe(self._probes[box].box, limit)

    def _next_step(self) -> Step | None:
        """Return the step that is due, which may be to fetch some of the context."""
        self._pending = self._pending or next(self._steps, None)
        return self._pending

    def _told(self, reply: Any) -> None:
        """Take the reply to a request for context: (values, price), or the values alone."""
        if isinstance(reply, Coroutine):
            reply.close()
            raise InputError("The context function is async. Search with run_async.")
        values, price = reply if isinstance(reply, tuple) and len(reply) == 2 else (reply, None)
        price = None if price is None else checked_price(price, "context's price")
        state, self._pending = self._state, None
        assert state.acquirer is not None
        self._pay_for_context(state.acquirer.receive(values, price), price is not None)
        state.context = state.acquirer.context

    def _pay_for_context(self, price: float, took_time: bool) -> None:
        self._state.pay(price)

    @property
    def choices(self) -> list[str]:
        """The boxes to choose among those probed so far, the best first."""
        return [self._probes[box].box for box in self._state.chooser.chosen(self._state)]

    @property
    def choice(self) -> str | None:
        """The best box so far; None if none has answered, or if giving up is better."""
        return next(iter(self.choices), None)

    @property
    def answer(self) -> Any:
        """In a cascade, what the box chosen answered; None if no box is chosen."""
        return self._state.chooser.answer

    @property
    def chance(self) -> float | None:
        """In a cascade, the chance that the answer is right; 0 if no box is chosen."""
        return self._state.chooser.chance

    @property
    def scenario(self) -> str:
        """The name under which the search is logged."""
        if not hasattr(self, "_name"):
            self._name = uuid.uuid4().hex
        return self._name

    @property
    def probes(self) -> list[Probe]:
        """The probes made so far."""
        return [*map(self._probe, range(len(self._log)))]

    @property
    def paid(self) -> float:
        """The prices paid, the context's included. One that was not reported counts as its mean."""
        return self._state.paid

    @property
    def asked(self) -> list[str]:
        """The columns of the context that were paid for."""
        acquirer = self._state.acquirer
        return (
            [c for step in acquirer.bought for c in acquirer.steps[step].columns]
            if acquirer
            else []
        )

    @property
    def cost(self) -> float:
        """The cost (or reward) of what is chosen, or of giving up. A cascade gives its mean."""
        return self._sign * self._state.best

    @property
    def total(self) -> float:
        """Cost plus prices and the cost of the wait; for rewards, reward less those."""
        return self._sign * (self._state.best + self._state.paid)

    def records(
        self, scenario: str | None = None, time: Moment | None = None
    ) -> list[dict[str, object]]:
        """Return one row for each box that was probed, in the form that a log is read in.

        A box that was cut off or cancelled has no ``cost``, and the longest that it ran as
        ``cut_at``. A probe whose time was told has a ``latency``, unless that is its price. The
        context is in the columns ``context.NAME``. A cascade's rows have no ``cost``, but the
        answer and the signals under the log's own names, and ``failed``.

        Args:
            scenario: A name that no other search has. By default a random one.
            time: When the search ran, if not when it was started.
        """
        name = self.scenario if scenario is None else scenario
        name = masked(name) if isinstance(name, str) else name
        cores = self._state.clock.slots if self._state.clock else 1
        rate = self._exploration.full_rate(self._prices, self._state.cap, cores)
        shared = {
            "explored": self._exploration.draw < rate,
            "explore_rate": rate,
            "time": iso_time(self._began if time is None else time),
            **{CONTEXT_PREFIX + key: value for key, value in plain_context(self._known()).items()},
        }
        if (acquirer := self._state.acquirer) is not None:
            shared |= {PRICE_PREFIX + s.name: acquirer.prices.get(s.name) for s in acquirer.steps}
        rows = []
        for seen in map(self._state.observer.as_row, self._seen()):
            seen.pop("started", None)
            cut_at = seen.pop("cut_at", None)  # The released columns keep their places.
            rows.append({"scenario": name, **seen, **shared, "cut_at": cut_at})
        return rows

    def _known(self) -> Context | None:
        """Return the context to log: all that was given, or else what was asked for."""
        acquirer = self._state.acquirer
        return acquirer.values if acquirer and self._context is None else self._context

    def _seen(self) -> list[dict[str, Any]]:
        """Return what is known of each box that was probed. Only one cut off has ``cut_at``."""
        state, extra = self._state, self._exploration.extra
        ended: dict[int, dict[str, Any]] = {}
        cuts: dict[int, dict[str, Any]] = {}
        for turn, ((box, _), price, is_whole) in enumerate(self._log):
            row: dict[str, Any] = {"box": self._probes[box].box, "cost": None}
            if is_whole:
                price = self._prices[box] if price is None else price
                row |= {"cost": self._sign * state.costs[box], "probe_cost": price}
                ended[box] = row = row | {
                    "chance": extra.get(box, 1.0),
                    **state.observer.shown(box),
                }
            elif (cut := self._cut_off(turn))[0] >= cuts.get(box, {}).get("cut_at", 0.0):
                row |= {"probe_cost": cut[1], "chance": 1.0, **state.observer.shown(box)}
                cuts[box] = row = row | {"cost": None, "cut_at": cut[0]}
            if turn in self._spans:
                row["started"], row["latency"] = self._spans[turn]
                if self._pays_time:
                    del row["latency"]
        for box, row in cuts.items():
            if box not in ended or box in extra:
                ended.setdefault(box, row)["cut_at"] = row["cut_at"]
        return list(ended.values())

    def _cut_off(self, turn: int) -> tuple[float, float]:
        """Return how long a probe ran that did not end by itself, and its price."""
        return (limit := self._log[turn][0][1] or 0.0), limit

    def _absent(self) -> list[str]:
        """Return the policy's boxes that were not on offer."""
        return [self._probes[box].box for box in sorted(self._state.absent)]
