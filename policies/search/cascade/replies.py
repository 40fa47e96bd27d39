"""What the probes of one cascade have shown, and which answer it would return."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ...common.errors import InputError
from ..observations import UNSEEN, Observer
from ..state import Chooser, State
from .formulas import SUREST, BinnedFeature, Formula, formula_value, pair_name
from .hidden import Hidden, agree, comparable, plain_answer, read_signals

# The boxes whose answers may be chosen, each with the log-odds that it is right.
CorrectnessFormulas = tuple[tuple[int, Formula], ...]


class Replies(Observer):
    """Reads probes that show an answer and signals, and never whether the answer is right.

    Attributes:
        answers: What each box answered, as it was given. A box that failed is not among them.
        keys: Those answers as they are compared.
        readings: For each of those boxes: its signals, its price, and 1 if its answer is blank.
    """

    def __init__(self, hidden: Hidden) -> None:
        self.hidden = hidden
        self.answers: dict[int, Any] = {}
        self.keys: dict[int, Any] = {}
        self.readings: dict[int, list[float]] = {}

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
        signals, key = read_signals(signal, self.hidden.signal_columns), comparable(answer)
        blank = key is None and self.hidden.answer_column is not None
        self.readings[box] = [*signals, math.nan if price is None else price, float(blank)]
        self.answers[box], self.keys[box] = answer, key
        return 0.0

    def shown(self, box: int) -> dict[str, Any]:
        """Return a probe's answer and signals as a log holds them, with None for a blank."""
        names = self.hidden.signal_columns
        values = self.readings.get(box) or [math.nan] * len(names)
        signals = {name: v if v == v else None for name, v in zip(names, values, strict=False)}
        cost = None if box in self.answers else math.inf
        return {"cost": cost, "answer": plain_answer(self.keys.get(box)), "signals": signals}

    def as_row(self, seen: dict[str, Any]) -> dict[str, Any]:
        """Return a probe that holds what ``shown`` gave, in the columns of the first log."""
        row = {key: seen[key] for key in seen if key not in ("cost", "answer", "signals")}
        answer = {self.hidden.answer_column or "answer": seen["answer"]}
        return {**row, **answer, **seen["signals"], "failed": seen["cost"] is not None}


class LikeliestAnswer(Chooser):
    """Chooses the answer that is most likely to be right, unless the search should abstain.

    Attributes:
        known: The numbers that formulas read.
        held, held_chance: The box with the best answer, or -1, and the chance that it is right.
        floor: The chance below which the search abstains.
    """

    def __init__(self, replies: Replies, stakes: tuple[float, float], give_up: float) -> None:
        self.replies, self._stakes, self._give_up = replies, stakes, give_up
        self.known = {"doubt": 1.0, "rival": 0.0}
        self.held, self.held_chance, self.floor, self.chance = -1, 0.0, 0.0, 0.0
        self._kept = False
        self._awaited: tuple[int, Sequence[BinnedFeature], CorrectnessFormulas, bool] | None = None

    def expect(
        self,
        box: int,
        binned_features: Sequence[BinnedFeature],
        correctness: CorrectnessFormulas,
        afresh: bool,
    ) -> None:
        """Say how to judge once ``box`` answers: ``afresh``, or against the answer held."""
        known = self.known
        known[f"{box}!"] = 1.0  # All stands as for a failure, until the answer comes.
        for place in range(len(binned_features)):
            known[f"{box}.{place}"] = 0.0
        self._awaited = box, binned_features, correctness, afresh

    def add(self, state: State, box: int, cost: float) -> None:
        """Judge the answers anew, unless the probe failed or was made only to explore."""
        if box not in self.replies.answers or self._awaited is None or self._awaited[0] != box:
            return
        (_, binned_features, correctness, afresh), known, keys = (
            self._awaited,
            self.known,
            self.replies.keys,
        )
        known[f"{box}!"] = 0.0
        for place, binned in enumerate(binned_features):
            known[f"{box}.{place}"] = binned.level(self.replies.readings[box])
        compared = self.replies.hidden.answer_column is not None
        for other, key in keys.items():
            if other != box:
                known[pair_name(other, box)] = 1.0 if compared and agree(key, keys[box]) else -1.0
        odds = {
            each: formula_value(formula, known) for each, formula in correctness if each in keys
        }
        best = max(odds, key=odds.__getitem__)
        if afresh or self.held < 0 or _chance_of(odds[best]) > self.held_chance:
            self._hold(best, odds, state)

    def _hold(self, best: int, odds: Mapping[int, float], state: State) -> None:
        known, (low, high) = self.known, self._stakes
        self.held, self.held_chance = best, _chance_of(odds[best])
        rivals = [odds[box] for box in odds if box != best and known[pair_name(box, best)] < 0]
        known["doubt"] = 1 - self.held_chance
        known["rival"] = _chance_of(max(rivals)) if rivals else 0.0
        self._kept = kept = self.held_chance >= self.floor
        self.answer, self.chance = (
            (self.replies.answers[best], self.held_chance) if kept else (None, 0.0)
        )
        state.best = high - (high - low) * self.held_chance if kept else self._give_up

    def chosen(self, state: State) -> list[int]:
        return [self.held] if self._kept else []

    def lacks(self, state: State) -> bool:
        return self.held < 0


def _chance_of(odds: float) -> float:
    return 1 / (1 + math.exp(-min(max(odds, -SUREST), SUREST)))
