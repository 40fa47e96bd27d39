"""Hedged requests that go first to the box that is expected to be quickest."""

import math
from collections.abc import Iterator
from typing import Annotated

from ...common.caching import cached
from ...common.records import Amount, Numbers, PerBox, PerBoxIfAny, Positive, Share, one_for_each
from ...common.words import figure
from ..memory.memory import BoxStatistics, MemoryView
from ..outline import Card, Line, Wording
from ..state import State, Step
from ..timing import Clock
from .base import Plan
from .overlap import Delays, Overlapping, pacing_line
from .retries import RETRY_AFTER

_MOST_BACKOFF = 4  # Each further miss in a row weighs more and fades slower, up to so many.
TOLERATED = 2  # Misses in a row that say nothing of a box that seldom misses.
_DEBT = 2.0  # Allowances. A failure weighs as many times more as the debt is greater than this.


class Hedge(Plan):
    """Rank the boxes by their expected latency, and ask the next whenever all under way are slow.

    With a memory, a box is expected to stay about as far from its mean as it lately was. That is
    a steady-state Kalman filter for a first-order autoregression.

    Attributes:
        means: Each box's mean latency up to the cap, and last a new box's; inf to never ask it.
        tolls: Their prices, as times.
        delays, allowance: As in ``Overlap``.
        together: For each box, how much slower than usual each other is when it is slow, if known.
        cap: What a probe that is slow or fails counts as.
        gain: How far one latency moves what is expected. At 0, nothing is noted.
        persistence: How much of that is left after one more search, or one more ``tick`` of time.
        remembers: Whether the notes are in the searches' memory, and not in the pacing's account.
        tolerated: For each box, how many misses in a row are put down to chance.
    """

    kind = "hedge"

    means: Annotated[Numbers, one_for_each("boxes", more=1)]
    tolls: Annotated[Numbers, one_for_each("means")]
    delays: Delays
    together: PerBox[Numbers]
    cap: Amount
    gain: Share = 0.0
    persistence: Share = 0.0
    tick: Positive = math.inf
    allowance: Amount | None = None
    remembers: bool = False
    tolerated: PerBoxIfAny[Amount] = ()

    def walk(self, state: State) -> Iterator[Step]:
        view, known = self._view(state), len(self.means) - 1
        notes = [view.recall(box, self.tick) for box in range(len(view.names))] if view else []
        lags = [self._lag(box, *note) for box, note in enumerate(notes)] or [0.0] * known
        scores = {
            box: score + lag
            for box, lag in enumerate(lags)
            if (score := self._scores[min(box, known)]) < math.inf and box not in state.absent
        }
        first = min(scores, key=scores.__getitem__, default=known)

        def in_turn(seen: State) -> Iterator[Step]:
            if first in scores:
                yield first, None
            if seen.chooser.lacks(seen):
                for box in self.backups(first, scores):
                    if seen.chooser.lacks(seen):
                        yield box, None

        yield from Overlapping(in_turn, state, self.delays, math.inf).paced(self.allowance)
        if view and state.clock:
            self._note(view, state, state.clock, lags, [note.streak for note, _ in notes])

    def backups(self, first: int, scores: dict[int, float] | None = None) -> list[int]:
        """Order the other boxes by their scores, and by how slow each is when the first is."""
        own = scores or {box: self._scores[box] for box, _ in self.reach}
        extra = dict(enumerate(self.together[first] if first < len(self.together) else ()))
        others = (box for box in own if box != first)
        return sorted(others, key=lambda box: own[box] + extra.get(box, 0.0))

    def _view(self, state: State) -> MemoryView | None:
        """Return the notes to read. Pacing cannot pay for hedging a dead box, so it keeps some."""
        if not self.gain or state.memory_view is not None or state.clock is None:
            return state.memory_view if self.gain else None
        account = state.clock.account
        return MemoryView(account, account._now(0.0, 1), self._places)

    @cached
    def _places(self) -> tuple[str, ...]:
        return tuple(map(str, range(len(self.together))))

    def _lag(self, box: int, note: BoxStatistics, age: float) -> float:
        """Return how much slower than its mean a box is expected to be."""
        if age > RETRY_AFTER:
            return 0.0
        lag = (self.cap if note.streak < 0 else 0.0) if note.lag is None else note.lag
        # A box that keeps being slow is left alone for longer, as by a circuit breaker.
        slower = min(1 + self._misses(box, note.streak), _MOST_BACKOFF)
        return float(lag * self.persistence ** (max(age - 1, 0) / slower))

    def _misses(self, box: int, streak: int) -> float:
        """Return how many of a streak's misses chance does not explain."""
        return max(-streak - (self.tolerated[box] if box < len(self.tolerated) else TOLERATED), 0)

    def _note(
        self, view: MemoryView, state: State, clock: Clock, lags: list[float], streaks: list[int]
    ) -> None:
        took = clock.took | {box: clock.elapsed - at for box, at in clock.running.items()}
        # No delay saves the request that follows a failure, so a debt must change the first box.
        debt = max(-clock.account._credit / _DEBT, 1)
        for box, time in took.items():
            place, cost = min(box, len(self.means) - 1), state.costs.get(box)
            expected = self.means[place] + lags[box]
            is_overtaken = cost is None and time > 1.001 * self.delays[place] > 0
            is_miss = is_overtaken or time > self.cap or cost == math.inf
            streak = min(streaks[box], 0) - 1 if is_miss else None
            misses = min(self._misses(box, streak or 0), _MOST_BACKOFF)
            cap = self.cap * (1 + misses)  # Or else boxes that have all slowed would look alike.
            if cost is None:  # It was cancelled, and would have taken longer.
                seen = max(time, self.cap if is_overtaken else expected)
            else:
                seen = min(time, cap) if cost < math.inf else max(cap, debt * self.cap)
                if view is not state.memory_view:  # The search itself notes only in its memory.
                    view.memory._note(view.names[box], cost, None, view.time)
            if view.names[box] not in state.excused and expected < math.inf:
                gain = max(self.gain, misses / _MOST_BACKOFF)
                view.note_lag(box, lags[box] + gain * (seen - expected), streak)

    @cached
    def _scores(self) -> list[float]:
        return [mean + toll for mean, toll in zip(self.means, self.tolls, strict=True)]

    @cached
    def reach(self) -> tuple[Step, ...]:
        ranked = sorted(range(len(self.means) - 1), key=self._scores.__getitem__)
        return tuple((box, None) for box in ranked if self.means[box] < math.inf)

    def _own_traits(self) -> dict[str, bool]:
        return {"timed": True, "overlaps": True, "stopping": True, "memory": self.remembers}

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        if not self.reach:
            return [Line("Give up at once.", Card("", "give up"), ends=True)]
        (first, _), box = self.reach[0], say.terms.box
        usual, delay = say.step((first, None)), figure(self.delays[first], 3)
        lately = f"the {box} that has lately been quickest. The first in line is usually {usual}"
        card = (
            Card("from the memory", "the quickest", probe=True)
            if self.gain
            else say.card("", (first, None))
        )
        slow = f"has run for its delay ({delay} for {usual}) or " * (self.delays[first] < math.inf)
        backups = self.backups(first)
        named = ", ".join(say.step((box, None)) for box in backups[:3])
        after = f": {'usually ' * bool(self.gain)}{named}{' and the rest' * (len(backups) > 3)}"
        return [
            Line(f"Ask {lately if self.gain else usual}.", card),
            Line(
                f"If it {slow}fails, also ask the next, and so on{after}." * bool(backups),
                Card("if slow or failed", "the next as well", probe=True),
            ),
            Line("Take the first answer, and cancel the rest."),
            pacing_line(self.allowance),
        ]
