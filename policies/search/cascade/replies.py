"""The observer and the chooser of a cascade: the answers so far, and the one to return."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from ...common.errors import InputError
from ..observations import UNSEEN, Observer
from ..state import Chooser, State
from .formulas import SUREST, BinnedFeature, Formula, formula_value, pair_name
from .hidden import USAGE_PREFIX, Hidden, comparable, plain_answer, read_signals

# The boxes whose answers may be chosen, each with the log-odds that it is right.
CorrectnessFormulas = tuple[tuple[int, Formula], ...]


class Replies(Observer):
    """Reads probes that show an answer and signals, and never whether the answer is right.

    Attributes:
        answers: What each box answered, as it was given. A box that failed is not among them.
        keys: Those answers as they are compared.
        readings: For each of those boxes: its signals, its price, and 1 if its answer is blank.
        usage: For each of them, the other numbers that came with its signals.
    """

    def __init__(self, hidden: Hidden) -> None:
        self.hidden = hidden
        self.answers: dict[int, Any] = {}
        self.keys: dict[int, Any] = {}
        self.readings: dict[int, list[float]] = {}
        self.usage: dict[int, dict[str, float]] = {}

    def read(
        self, box: int, cost: Any, answer: Any, signal: Any, price: float | None, sign: float
    ) -> float:
        """Keep what a box showed, unless it is refused. Return inf if it failed, or else 0."""
        if cost is not UNSEEN:
            if not (cost is None or (isinstance(cost, float) and not math.isfinite(cost))):
                raise InputError(
                    f"This policy is a cascade, whose probes do not show a cost; got {cost!r:.60}. "
                    "Give observe(answer=, signal=), or return probewise.Outcome(answer=, signal=)."
                    " For a failed probe give None."
                )
            if answer is None and signal is None:
                return math.inf
        names, price = self.hidden.signal_columns, math.nan if price is None else price
        signals, key = read_signals(signal, names), self.hidden.key(answer)
        if "probe_cost" in names and math.isnan(signals[place := names.index("probe_cost")]):
            signals[place] = price
        if isinstance(signal, Mapping):
            numbers = ((k, v) for k, v in signal.items() if isinstance(v, Real) and k not in names)
            self.usage[box] = {str(k): float(v) for k, v in numbers if 0 <= float(v) < math.inf}
        blank = key is None and self.hidden.answer_column is not None
        self.readings[box] = [*signals, price, float(blank)]
        self.answers[box], self.keys[box] = answer, key
        return 0.0

    def shown(self, box: int) -> dict[str, Any]:
        """Return a probe's answer and signals as a log holds them, with None for a blank."""
        names = self.hidden.signal_columns
        values = self.readings.get(box) or [math.nan] * len(names)
        signals = {name: v if v == v else None for name, v in zip(names, values, strict=False)}
        cost = None if box in self.answers else math.inf
        answer = plain_answer(comparable(self.answers.get(box)))
        return {"cost": cost, "answer": answer, "signals": signals | self.usage.get(box, {})}

    def as_row(self, seen: dict[str, Any]) -> dict[str, Any]:
        """Return a probe that holds what ``shown`` gave, in the columns of the first log."""
        row = {key: seen[key] for key in seen if key not in ("cost", "answer", "signals")}
        answer = {self.hidden.answer_column or "answer": seen["answer"]}
        read = self.hidden.signal_columns
        signals = {USAGE_PREFIX * (k not in read) + k: v for k, v in seen["signals"].items()}
        return {**row, **answer, **signals, "failed": seen["cost"] is not None}


class LikeliestAnswer(Chooser):
    """Chooses the answer that is most likely to be right, unless the search should abstain.

    Attributes:
        known: The numbers that formulas read.
        held, held_chance: The box with the best answer, or -1, and the chance that it is right.
        floor: The chance below which the search abstains.
        width: How many boxes the plan knows. It cannot judge the answer of any other.
        last: Whether the answer awaited will end the search, unless its probe fails.
    """

    def __init__(self, replies: Replies, stakes: tuple[float, float], give_up: float) -> None:
        self.replies, self._stakes, self._give_up = replies, stakes, give_up
        self.known = {"doubt": 1.0, "rival": 0.0}
        self.held, self.held_chance, self.floor, self.chance = -1, 0.0, 0.0, 0.0
        self.width, self.last = math.inf, False
        self._kept, self._odds = False, dict[int, float]()
        self._awaited: tuple[int, Sequence[BinnedFeature], CorrectnessFormulas, bool] | None = None

    def expect(
        self, box: int, binned: Sequence[BinnedFeature], odds: CorrectnessFormulas, afresh: bool
    ) -> None:
        """Say how to judge once ``box`` answers: ``afresh``, or against the answer held."""
        known = self.known
        known[f"{box}!"] = 1.0  # All stands as for a failure, until the answer comes.
        for place in range(len(binned)):
            known[f"{box}.{place}"] = 0.0
        self._awaited = box, binned, odds, afresh

    def add(self, state: State, box: int, cost: float) -> None:
        """Judge the answers anew, unless the probe failed or was made only to explore."""
        known, keys, hidden = self.known, self.replies.keys, self.replies.hidden
        if box in keys and box >= self.width and self.held < 0:
            self._hold(box, {box: 0.0}, state)  # An even chance, for want of any other answer.
        if box not in keys or self._awaited is None or self._awaited[0] != box:
            return
        _, binned_features, correctness, afresh = self._awaited
        known[f"{box}!"] = 0.0
        for place, binned in enumerate(binned_features):
            known[f"{box}.{place}"] = binned.level(self.replies.readings[box])
        for other in keys.keys() - {box}:
            same = hidden.answer_column is not None and hidden.alike(keys[other], keys[box])
            known[pair_name(other, box)] = 1.0 if same else -1.0
        odds = {each: formula_value(own, known) for each, own in correctness if each in keys}
        best = max(odds, key=odds.__getitem__)
        if afresh or self.held < 0 or _chance_of(odds[best]) > self.held_chance:
            self._hold(best, odds, state)

    def prefer(self, box: int, state: State, surely: bool = False) -> None:
        """Once the plan has ended, choose this box's answer if it is no worse, or in any case."""
        if box not in self.replies.keys or self.held in (-1, box):
            return
        held = self._odds[self.held]
        same = self.known.get(pair_name(box, self.held), 0) > 0 and not self.replies.hidden.graded
        odds = held if same else self._odds.get(box, -abs(held))
        if surely or odds >= held:
            self._hold(box, {box: odds}, state)

    def _hold(self, best: int, odds: dict[int, float], state: State) -> None:
        known, (low, high), self._odds = self.known, self._stakes, odds
        self.held, self.held_chance = best, _chance_of(odds[best])
        rivals = [odds[box] for box in odds if box != best and known[pair_name(box, best)] < 0]
        known["doubt"] = 1 - self.held_chance
        known["rival"] = _chance_of(max(rivals)) if rivals else 0.0
        self._kept = kept = self.held_chance >= self.floor
        self.answer = self.replies.answers[best] if kept else None
        self.chance = self.held_chance if kept else 0.0
        state.best = high - (high - low) * self.held_chance if kept else self._give_up

    def chosen(self, state: State) -> list[int]:
        return [self.held] if self._kept else []

    def lacks(self, state: State) -> bool:
        return self.held < 0


def hide_costs(state: State, hidden: Hidden, stakes: tuple[float, float]) -> None:
    """Make a search that has not begun read answers, and choose the likeliest."""
    state.observer = replies = Replies(hidden)
    state.chooser = LikeliestAnswer(replies, stakes, state.best)


def _chance_of(odds: float) -> float:
    return 1 / (1 + math.exp(-min(max(odds, -SUREST), SUREST)))
