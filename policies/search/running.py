"""One search: asks a plan what to probe, and keeps what the probes showed."""

import math
import uuid
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Mapping, Sequence
from dataclasses import dataclass
from time import time as wall_clock
from typing import Any

from ..common.credentials import masked
from ..common.errors import InputError
from ..common.words import figure
from .cascade.hidden import Outcome
from .cascade.replies import UNSEEN, Replies, refuse_reply
from .context import Context
from .exploring import affordable_share, full_rate
from .inquiry import Inquiry
from .observations import MAX_MAGNITUDE, checked_cost, checked_price
from .recording import CONTEXT_PREFIX, PRICE_PREFIX, Moment, iso_time, plain_context
from .state import ASK, State, Step

# What a probing function returns: a cost, None for no answer, (cost, price), or an Outcome.
Answer = float | tuple[float | None, float | None] | Outcome | None
Errors = type[BaseException] | tuple[type[BaseException], ...]

_NO_EXTRA: Mapping[int, float] = {}


@dataclass(frozen=True, slots=True)
class Probe:
    """A box to probe. If ``limit`` is not None, cut the probe off once its price reaches that."""

    box: str
    limit: float | None = None


class Search:
    """A search under way, from ``Policy.start``. Call ``next_probe`` and ``observe`` in turn."""

    __slots__ = (
        "_began", "_context", "_extra", "_log", "_name", "_pending", "_prices", "_probes", "_sign",
        "_state", "_steps",
    )  # fmt: skip

    def __init__(
        self,
        steps: Iterator[Step],
        state: State,
        probes: Sequence[Probe],
        prices: Sequence[float],
        sign: float,
        context: Context | None = None,
    ) -> None:
        self._steps = steps
        self._state = state
        self._probes = probes
        self._prices = prices
        self._sign = sign
        self._began = wall_clock()
        # A copy, since the caller may fill one dict anew for each search.
        self._context = {**context} if context is not None and hasattr(context, "keys") else None
        self._extra = _NO_EXTRA  # The chance of each box that exploration added.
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
            self._told(self._inquiry.call())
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
        chooser = state.chooser
        if type(chooser) is Replies:  # Quicker than isinstance.
            cost = chooser.note(box, cost, answer, signal, probe_cost)
        elif answer is not None or signal is not None or cost is UNSEEN:
            refuse_reply()
        elif type(cost) is float and abs(cost) <= MAX_MAGNITUDE:  # It needs no further checks.
            cost *= self._sign
        else:
            cost = checked_cost(cost, self._sign)
        self._pending = None
        self._log.append((step, probe_cost))
        if limit is not None and cost == math.inf and (probe_cost is None or price >= limit):
            state.paid += limit
        else:
            state.paid += price
            state.costs[box] = cost
            state.prices[box] = price
            chooser.add(state, box, cost)
        if (occasion := state.occasion) is not None:
            occasion.memory._note(occasion.names[box], cost, probe_cost, occasion.time)
        if state.cap is not None:
            state.paid = state.cap.settled(state.paid)

    @property
    def _inquiry(self) -> Inquiry:
        assert self._state.inquiry is not None
        return self._state.inquiry

    def _told(self, reply: Any) -> None:
        """Take the reply to a request for context: (values, price), or the values alone."""
        if isinstance(reply, Coroutine):
            reply.close()
            raise InputError("The context function is async. Search with run_async.")
        values, price = reply if isinstance(reply, tuple) and len(reply) == 2 else (reply, None)
        price = None if price is None else checked_price(price, "context's price")
        self._pending = None
        self._inquiry.receive(values, price, self._state)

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
        replies = self._state.chooser
        return replies.answer if isinstance(replies, Replies) else None

    @property
    def chance(self) -> float | None:
        """In a cascade, the chance that the answer is right; 0 if no box is chosen."""
        replies = self._state.chooser
        return replies.chance * replies.kept if isinstance(replies, Replies) else None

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
        inquiry = self._state.inquiry
        return (
            [c for step in inquiry.bought for c in inquiry.steps[step].columns] if inquiry else []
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
        explored, rate = self._design()
        shared = {
            "explored": explored,
            "explore_rate": rate,
            "time": iso_time(self._began if time is None else time),
            **{CONTEXT_PREFIX + key: value for key, value in plain_context(self._known()).items()},
        }
        if (inquiry := self._state.inquiry) is not None:
            shared |= {PRICE_PREFIX + s.name: inquiry.prices.get(s.name) for s in inquiry.steps}
        rows = []
        for seen in self._seen():
            if isinstance(self._state.chooser, Replies):
                seen = self._state.chooser.as_row(seen)
            cut_at = seen.pop("cut_at", None)  # The released columns keep their places.
            rows.append({"scenario": name, **seen, **shared, "cut_at": cut_at})
        return rows

    def _known(self) -> Context | None:
        """Return the context to log: all that was given, or else what was asked for."""
        inquiry = self._state.inquiry
        return inquiry.values if inquiry and self._context is None else self._context

    def _seen(self) -> list[dict[str, Any]]:
        """Return what is known of each box that was probed. Only one cut off has ``cut_at``."""
        costs, extra, probes = self._state.costs, self._extra, self._probes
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
                }
                if isinstance(self._state.chooser, Replies):
                    ended[box] |= self._state.chooser.shown(box)
        for box, limit in cuts.items():
            unfinished = {"box": probes[box].box, "cost": None, "probe_cost": limit, "chance": 1.0}
            ended.setdefault(box, unfinished)["cut_at"] = limit
        return list(ended.values())

    def _absent(self) -> list[str]:
        """Return the policy's boxes that were not on offer."""
        return [self._probes[box].box for box in sorted(self._state.absent)]

    def _design(self) -> tuple[bool, float]:
        """Return whether the search was drawn to run every box to its end, and how likely."""
        return False, 0.0

    def _take(self, shown: Any) -> None:
        if isinstance(shown, tuple):
            self.observe(*shown)
        elif not hasattr(shown, "failed"):  # An exported module has an Outcome of its own.
            self.observe(shown)
        elif shown.failed:
            self.observe(None, shown.probe_cost)
        else:
            self.observe(UNSEEN, shown.probe_cost, answer=shown.answer, signal=shown.signal)

    def _finish(self, function: Callable[[Probe], Answer], failures: Errors) -> None:
        if self._state.inquiry is not None:
            self._inquiry.failures = failures
        while (probe := self.next_probe()) is not None:
            try:
                answer = function(probe)
            except failures:
                answer = None
            self._take(answer)

    async def _finish_async(
        self, function: Callable[[Probe], Awaitable[Answer]], failures: Errors
    ) -> None:
        if self._state.inquiry is not None:
            self._inquiry.failures = failures
        while (probe := await self._next_probe_async()) is not None:
            try:
                answer = await function(probe)
            except failures:
                answer = None
            self._take(answer)

    async def _next_probe_async(self) -> Probe | None:
        self._pending = next(self._steps, None)
        while self._pending is ASK:
            self._told(await self._inquiry.call_async())
            self._pending = next(self._steps, None)
        return self.next_probe()


class ExploringSearch(Search):
    """A search that goes on, each with its own chance, to the boxes that its plan left out."""

    __slots__ = ("_chances", "_draw")

    def explore(self, chances: Sequence[float], draw: float) -> None:
        """Set each box's chance, and the one uniform draw for all, before the first probe."""
        self._chances, self._draw = chances, draw
        if draw < max(chances):
            self._steps = self._then_the_rest(self._steps)

    def _then_the_rest(self, planned: Iterator[Step]) -> Iterator[Step]:
        # The plan goes first, which shows the boxes that would have been seen in any case.
        yield from planned
        state, extra = self._state, dict[int, float]()
        self._extra = extra
        boxes, shares = affordable_share(self._prices, state, self._draw)
        for box in boxes:
            if self._draw < self._chances[box] and state.affords(box) and box not in state.absent:
                extra[box] = self._chances[box] / shares
                yield box, None
        if state.inquiry is not None and self._draw < min(self._chances):
            yield from state.inquiry.request(range(len(state.inquiry.steps)), state)

    def _design(self) -> tuple[bool, float]:
        rate = full_rate(self._chances, self._prices, self._state.cap)
        return self._draw < rate, rate
