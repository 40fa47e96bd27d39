"""One search, as a state machine that does no I/O and reads no clock.

Its parts know nothing of each other. The plan yields steps, and the limits filter them. If time
plays a part, a dispatcher says when each may start. The observer reads what a probe shows, and the
chooser keeps what a stop would return. All that they share is the ``State``.
"""

import math
import os
from collections.abc import Coroutine, Iterator, Sequence
from dataclasses import dataclass, field
from threading import Event
from time import time as wall_clock
from typing import Any

from ..common.credentials import masked
from ..common.errors import InputError
from ..common.words import figure
from .context import Context
from .dispatch import Dispatcher, Log, Spans
from .exploring import NO_EXPLORATION, Exploration
from .observations import COSTS, MAX_MAGNITUDE, UNSEEN, checked_price, checked_time
from .recording import CONTEXT_PREFIX, PRICE_PREFIX, Moment, iso_time, plain_context
from .state import ASK, ONE_BOX, WAIT, State, Step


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

    # Most searches never change these, and so do not pay for setting them.
    explores_later = False
    _exploration: Exploration = NO_EXPLORATION
    _context: Context | None = None  # As it was given, unless that was a function.
    _elapsed = 0.0
    _replied: float | None = None  # The time at which only exploring was left.
    _ticket: Any = None  # What Live keeps from its start to its finish.

    def __init__(
        self,
        steps: Iterator[Step],
        state: State,
        probes: Sequence[Probe],
        prices: Sequence[float],
        sign: float,
        dispatcher: Dispatcher | None = None,
        pays_time: bool = False,
    ) -> None:
        self._steps = steps
        self._state = state
        self._probes = probes
        self._prices = prices
        self._sign = sign
        self._dispatcher = dispatcher
        self._pays_time = pays_time
        self._began = wall_clock()
        self._pending: Step | None = None  # Without a dispatcher, the step that awaits its result.
        self._log: Log = []
        self._spans: Spans = {}
        if dispatcher is not None:
            self._log, self._spans = dispatcher.log, dispatcher.spans

    def __repr__(self) -> str:
        chosen = f"choices={self.choices}" if len(self.choices) > 1 else f"choice={self.choice!r}"
        return f"Search({chosen}, total={figure(self.total)}, probes={len(self._log)})"

    def next_probe(self) -> Probe | None:
        """Return the probe to make, the same until it is observed; None when the search is over."""
        if self._dispatcher is not None:
            return self._only_probe(self._dispatcher)
        step = self._pending
        if step is None:
            step = self._pending = next(self._steps, None)
            if step is None:
                return None
        if step is ASK:
            self._fetch_context()
            return self.next_probe()
        box, limit = step
        return self._probes[box] if limit is None else Probe(self._probes[box].box, limit)

    def due(self, elapsed: float | None = None) -> list[Probe]:
        """Return the probes to start now. ``elapsed`` is the time since the search began.

        Call it again after each ``observe`` and at the time ``wake``, until it is ``done``.
        """
        self._move_to(elapsed)
        probes = []
        while (step := self._next_step()) is not None and step is not WAIT:
            if step is ASK:
                self._fetch_context()
            elif self._dispatcher is not None:
                probes.append(self._probe(self._dispatcher.begin(step)))
            else:
                self._spans[len(self._log)] = self._elapsed, None
                probes.append(self._probe(step))
        return probes if step is WAIT else []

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
        dispatcher = self._dispatcher
        if dispatcher is None or (step := self._next_step()) is None:
            return math.inf
        return dispatcher.wake if step is WAIT else self._elapsed - dispatcher.ahead

    @property
    def wait(self) -> float:
        """The time that the search has taken, as far as it was told."""
        return self._elapsed if self._replied is None else self._replied

    def stop(self, elapsed: float | None = None) -> None:
        """End the search now, with what it has seen."""
        self._move_to(elapsed)
        self.explores_later = False
        if self._dispatcher is None:
            self._spans.pop(len(self._log), None)
            self._steps, self._pending = iter(()), None
        else:
            self._dispatcher.clock.end = -math.inf
            self._next_step()

    def observe(
        self,
        cost: float | None = UNSEEN,
        probe_cost: float | None = None,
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
        state = self._state
        step = self._pending
        if step is None or step is ASK or probe is not None or elapsed is not None:
            elapsed = None if elapsed is None else checked_time(elapsed)
            if (step := self._under_way(probe)) is None:
                return
        box, limit = step
        if probe_cost is not None:
            probe_cost = checked_price(probe_cost)
        if (  # The usual case needs no observer.
            type(cost) is float
            and abs(cost) <= MAX_MAGNITUDE
            and state.observer is COSTS
            and answer is None
            and signal is None
        ):
            cost *= self._sign
        else:
            cost = state.observer.read(box, cost, answer, signal, probe_cost, self._sign)
        if self._dispatcher is not None:
            self._dispatcher.observe(box, cost, probe_cost, elapsed)
            self._elapsed = self._dispatcher.clock.elapsed
            return
        if elapsed is not None:
            began, _ = self._spans.get(len(self._log), (self._elapsed, None))
            self._move_to(elapsed)
            self._spans[len(self._log)] = began, self._elapsed - began
        price = self._prices[box] if probe_cost is None else probe_cost
        is_whole = True
        if limit is not None:
            is_whole = cost < math.inf or (probe_cost is not None and probe_cost < limit)
            price = limit if not is_whole or (probe_cost is None and price > limit) else price
        self._pending = None
        self._log.append((step, price, is_whole))
        state.paid += price
        if state.cap is not None:
            state.paid = state.cap.settled(state.paid)
        if is_whole:  # ``State.enter``, less the calls, which take a fifth of a step.
            state.costs[box] = cost
            state.prices[box] = price
            if cost < state.best or state.chooser is not ONE_BOX:
                state.chooser.add(state, box, cost)
        if state.memory_view is not None:
            state.remember(box, cost, probe_cost)

    def _report(self, shown: Any, probe: Probe | None = None, at: float | None = None) -> None:
        """Observe what a probing function returned."""
        if isinstance(shown, tuple):
            self.observe(*shown, probe=probe, elapsed=at)  # type: ignore[misc]
        elif not hasattr(shown, "failed"):  # An exported module has an Outcome of its own.
            self.observe(shown, probe=probe, elapsed=at)
        elif shown.failed:
            self.observe(None, shown.probe_cost, probe=probe, elapsed=at)
        else:
            self.observe(UNSEEN, shown.probe_cost, shown.answer, shown.signal, probe, at)

    def _probe(self, step: Step) -> Probe:
        box, limit = step
        return self._probes[box] if limit is None else Probe(self._probes[box].box, limit)

    def _only_probe(self, dispatcher: Dispatcher) -> Probe | None:
        if dispatcher.clock.slots > 1:
            raise InputError(
                f"This policy makes up to {dispatcher.clock.slots} probes at once. Search with run "
                "or run_async, or call due() in place of next_probe()."
            )
        self.due()
        return next(map(self._probe, self._running()), None)

    def _running(self) -> list[Step]:
        """Return the steps that await their results."""
        if (dispatcher := self._dispatcher) is not None:
            return [self._log[dispatcher.turns[box]][0] for box in dispatcher.clock.running]
        return [] if self._pending is None or self._pending is ASK else [self._pending]

    def _under_way(self, probe: Probe | str | None) -> Step | None:
        """Return the step that a result is for; None if that was cancelled, or cut off before."""
        name = getattr(probe, "box", probe)
        running = {self._probes[step[0]].box: step for step in self._running()}
        if name is None and len(running) == 1:
            return running.popitem()[1]
        if isinstance(name, str) and name in running:
            return running[name]
        for box, turn in self._dispatcher.turns.items() if self._dispatcher else ():
            if self._probes[box].box == name and not self._log[turn][2]:
                return None
        if not running:
            raise InputError(
                "No probe awaits a result. Call next_probe() or due() before each observe()."
            )
        raise InputError(
            f"Say which probe ended with probe=: one of {', '.join(map(repr, running))} is under "
            f"way, and got {name!r:.60}."
        )

    def _move_to(self, elapsed: float | None) -> None:
        if elapsed is not None and self._dispatcher is not None:
            self._elapsed = self._dispatcher.move_to(checked_time(elapsed))
        elif elapsed is not None:
            self._elapsed = max(checked_time(elapsed), self._elapsed)

    def _next_step(self) -> Step | None:
        """Return the step that is due, which may be ASK or WAIT; None if the search is over."""
        if self._dispatcher is not None:
            return self._dispatcher.next_step(self._ask_plan)
        self._pending = self._pending or self._ask_plan()
        return WAIT if len(self._log) in self._spans else self._pending

    def _ask_plan(self) -> Step | None:
        step = next(self._steps, None)
        if self.explores_later and self._exploration.began and self._replied is None:
            self._replied = self._elapsed
            if self._state.clock is not None:
                self._state.clock.end = math.inf
        return step

    def _fetch_context(self) -> None:
        assert self._state.acquirer is not None
        self._told(self._state.acquirer.call())

    def _told(self, reply: Any) -> None:
        """Take the reply to a request for context: (values, price), or the values alone."""
        if isinstance(reply, Coroutine):
            reply.close()
            raise InputError("The context function is async. Search with run_async.")
        values, price = reply if isinstance(reply, tuple) and len(reply) == 2 else (reply, None)
        price = None if price is None else checked_price(price, "context's price")
        state, self._pending = self._state, None
        assert state.acquirer is not None
        due = state.acquirer.receive(values, price)
        state.context = state.acquirer.context
        if self._dispatcher is None:
            state.pay(due)
        else:
            self._dispatcher.pay_for_context(due, took_time=price is not None)
            self._elapsed = self._dispatcher.clock.elapsed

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
            self._name = os.urandom(16).hex()
        return self._name

    @property
    def probes(self) -> list[Probe]:
        """The probes made so far."""
        return [self._probe(step) for step, _, _ in self._log]

    @property
    def paid(self) -> float:
        """The prices paid, the context's included. One that was not reported counts as its mean."""
        return self._state.paid

    @property
    def asked(self) -> list[str]:
        """The columns of the context that were paid for."""
        acquirer = self._state.acquirer
        steps = [acquirer.steps[place] for place in acquirer.bought] if acquirer else []
        return [column for step in steps for column in step.columns]

    @property
    def cost(self) -> float:
        """The cost (or reward) of what is chosen, or of giving up. A cascade gives its mean."""
        return self._sign * self._state.best

    @property
    def total(self) -> float:
        """Cost plus prices and the cost of the wait; for rewards, reward less those."""
        total = self._state.best + self._state.paid
        if self._dispatcher is not None:
            total += self._dispatcher.timing.time_cost * self.wait
        return self._sign * total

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
        rate = self._exploration.rate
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
            started, took = self._spans.get(turn, (0.0, None))
            row: dict[str, Any] = {"box": self._probes[box].box, "cost": None}
            row |= {"probe_cost": price, "chance": extra.get(box, 1.0)}
            if is_whole:
                row |= {"cost": self._sign * state.costs[box], **state.observer.shown(box)}
                ended[box] = row
            else:
                row |= state.observer.shown(box)
                row |= {"cost": None, "cut_at": price if state.clock is None else took}
                if row["cut_at"] >= cuts.get(box, row)["cut_at"]:
                    cuts[box] = row
            if took is not None:
                row["started"] = started
                row |= {} if self._pays_time else {"latency": took}
        for box, row in cuts.items():
            if box not in ended or box in extra:
                ended.setdefault(box, row)["cut_at"] = row["cut_at"]
        return list(ended.values())

    def _absent(self) -> list[str]:
        """Return the policy's boxes that were not on offer."""
        return [self._probes[box].box for box in sorted(self._state.absent)]
