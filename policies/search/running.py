"""One search, as a state machine that does no I/O and reads no clock.

Its parts know nothing of each other. The plan yields steps, and the limits filter them. The
observer reads what a probe shows, and the chooser keeps what a stop would return. All that they
share is the ``State``.
"""

import math
import uuid
from collections.abc import Coroutine, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ..common.credentials import masked
from ..common.errors import InputError
from ..common.words import figure
from .context import Context
from .exploring import NO_EXPLORATION, Exploration
from .observations import COSTS, MAX_MAGNITUDE, UNSEEN, checked_price
from .recording import CONTEXT_PREFIX, PRICE_PREFIX, Moment, iso_time, plain_context
from .state import ASK, State, Step


@dataclass(frozen=True, slots=True)
class Probe:
    """A box to probe. If ``limit`` is not None, cut the probe off once its price reaches that."""

    box: str
    limit: float | None = None


class Search:
    """A search under way, from ``Policy.start``. Call ``next_probe`` and ``observe`` in turn."""

    __slots__ = (
        "_began", "_context", "_exploration", "_log", "_name", "_pending", "_prices", "_probes",
        "_sign", "_state", "_steps",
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
    ) -> None:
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
        self._log: list[tuple[Step, float | None]] = []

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

    def observe(
        self,
        cost: float | None = UNSEEN,
        probe_cost: float | None = None,
        *,
        answer: Any = None,
        signal: Any = None,
    ) -> None:
        """Report what the probe showed, and its price if that is known.

        An infinite cost, NaN or None means no answer. A probe with a limit then counts as cut
        off, unless ``probe_cost`` shows that it ended sooner. True is the cost 0 and False is no
        answer, as in a log of verdicts; as rewards they are 1 and 0.

        A cascade is told no cost, but ``answer`` and ``signal`` as in an ``Outcome``. A cost of
        None alone says that the probe failed.
        """
        step = self._pending
        if step is None or step is ASK:
            raise InputError("No probe awaits a result. Call next_probe() before each observe().")
        box, limit = step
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
        self._pending = None
        self._log.append((step, probe_cost))
        if limit is not None and cost == math.inf and (probe_cost is None or price >= limit):
            state.pay(limit)
        else:
            state.pay(price)
            state.costs[box] = cost
            state.prices[box] = price
            state.chooser.add(state, box, cost)
        if (memory_view := state.memory_view) is not None:
            memory_view.memory._note(memory_view.names[box], cost, probe_cost, memory_view.time)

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
        state.pay(state.acquirer.receive(values, price))
        state.context = state.acquirer.context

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
        return [Probe(self._probes[box].box, limit) for (box, limit), _ in self._log]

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
        """Cost plus prices; for rewards, reward less prices."""
        return self._sign * (self._state.best + self._state.paid)

    def records(
        self, scenario: str | None = None, time: Moment | None = None
    ) -> list[dict[str, object]]:
        """Return one row for each box that was probed, in the form that a log is read in.

        A box that was cut off has no ``cost``, and the longest limit that it reached as
        ``cut_at``. The context is in the columns ``context.NAME``. A cascade's rows have no
        ``cost``, but the answer and the signals under the log's own names, and ``failed``.

        Args:
            scenario: A name that no other search has. By default a random one.
            time: When the search ran, if not when it was started.
        """
        name = self.scenario if scenario is None else scenario
        name = masked(name) if isinstance(name, str) else name
        rate = self._exploration.full_rate(self._prices, self._state.cap)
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
            cut_at = seen.pop("cut_at", None)  # The released columns keep their places.
            rows.append({"scenario": name, **seen, **shared, "cut_at": cut_at})
        return rows

    def _known(self) -> Context | None:
        """Return the context to log: all that was given, or else what was asked for."""
        acquirer = self._state.acquirer
        return acquirer.values if acquirer and self._context is None else self._context

    def _seen(self) -> list[dict[str, Any]]:
        """Return what is known of each box that was probed. Only one cut off has ``cut_at``."""
        costs, extra, probes = self._state.costs, self._exploration.extra, self._probes
        ended: dict[int, dict[str, Any]] = {}
        cuts: dict[int, float] = {}
        planned = len(self._log) - len(extra)  # Each box that exploration added has one probe.
        for turn, ((box, limit), price) in enumerate(self._log):
            if limit is not None and (box not in costs or (box in extra and turn < planned)):
                cuts[box] = max(limit, cuts.get(box, 0.0))
            else:
                ended.pop(box, None)  # In the order in which they ended.
                ended[box] = {
                    "box": probes[box].box,
                    "cost": self._sign * costs[box],
                    "probe_cost": self._prices[box] if price is None else price,
                    "chance": extra.get(box, 1.0),
                    **self._state.observer.shown(box),
                }
        for box, limit in cuts.items():
            unfinished = {"box": probes[box].box, "cost": None, "probe_cost": limit, "chance": 1.0}
            ended.setdefault(box, unfinished)["cut_at"] = limit
        return list(ended.values())

    def _absent(self) -> list[str]:
        """Return the policy's boxes that were not on offer."""
        return [self._probes[box].box for box in sorted(self._state.absent)]
