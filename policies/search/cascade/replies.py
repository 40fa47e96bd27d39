"""What the probes of one cascade have shown, and which answer it would return."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from ...common.errors import InputError
from ..state import Chooser, State
from .formulas import SUREST, Formula, Gauge, formula_value, pair_name
from .hidden import Hidden, agree, comparable, plain_answer, read_signals

# The boxes whose answers may be chosen, each with the log-odds that it is right.
Judges = tuple[tuple[int, Formula], ...]


class _Unseen:
    def __repr__(self) -> str:
        return "unseen"


UNSEEN: Any = _Unseen()  # The cost of a probe that did not fail, and does not show it.


def refuse_reply() -> NoReturn:
    """Tell one who treats a plain policy as a cascade."""
    raise InputError(
        "This policy needs each probe's cost, or None if it failed, and reads no answer or signal. "
        "For a cascade, learn with error_cost=, answer_column= or signal_columns=."
    )


class Replies(Chooser):
    """Holds the answer that is most likely to be right. It is never told whether one is.

    Attributes:
        answers: What each box answered, as it was given. A box that failed is not among them.
        known: The numbers that formulas read.
        held, chance: The box with the best answer, or -1, and the chance that it is right.
        floor: The chance below which the search abstains.
    """

    def __init__(self, hidden: Hidden, stakes: tuple[float, float], give_up: float) -> None:
        self.hidden, self._stakes, self._give_up = hidden, stakes, give_up
        self.answers: dict[int, Any] = {}
        self.known = {"doubt": 1.0, "rival": 0.0}
        self.held, self.chance, self.floor = -1, 0.0, 0.0
        self._keys: dict[int, Any] = {}
        self._readings: dict[int, list[float]] = {}
        self._awaited: tuple[int, Sequence[Gauge], Judges, bool] | None = None

    def expect(self, box: int, gauges: Sequence[Gauge], judges: Judges, afresh: bool) -> None:
        """Say how to judge once ``box`` answers: ``afresh``, or against the answer held."""
        known = self.known
        known[f"{box}!"] = 1.0  # All stands as for a failure, until the answer comes.
        for place in range(len(gauges)):
            known[f"{box}.{place}"] = 0.0
        self._awaited = box, gauges, judges, afresh

    def note(self, box: int, cost: Any, answer: Any, signal: Any, price: float | None) -> float:
        """Keep what a box showed, unless it is refused. Return inf if it failed, or else NaN."""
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
        self._readings[box] = [*signals, math.nan if price is None else price, float(blank)]
        self.answers[box], self._keys[box] = answer, key
        return math.nan

    def add(self, state: State, box: int, cost: float) -> None:
        """Judge the answers anew, unless the probe failed or was made only to explore."""
        if box not in self.answers or self._awaited is None or self._awaited[0] != box:
            return
        (_, gauges, judges, afresh), known, keys = self._awaited, self.known, self._keys
        known[f"{box}!"] = 0.0
        for place, gauge in enumerate(gauges):
            known[f"{box}.{place}"] = gauge.level(self._readings[box])
        compared = self.hidden.answer_column is not None
        for other, key in keys.items():
            if other != box:
                known[pair_name(other, box)] = 1.0 if compared and agree(key, keys[box]) else -1.0
        odds = {each: formula_value(formula, known) for each, formula in judges if each in keys}
        best = max(odds, key=odds.__getitem__)
        if afresh or self.held < 0 or _chance_of(odds[best]) > self.chance:
            self._hold(best, odds, state)

    def _hold(self, best: int, odds: Mapping[int, float], state: State) -> None:
        known, (low, high) = self.known, self._stakes
        self.held, self.chance = best, _chance_of(odds[best])
        rivals = [odds[box] for box in odds if box != best and known[pair_name(box, best)] < 0]
        known["doubt"] = 1 - self.chance
        known["rival"] = _chance_of(max(rivals)) if rivals else 0.0
        state.best = high - (high - low) * self.chance if self.kept else self._give_up

    @property
    def kept(self) -> bool:
        """Whether an answer is held that is good enough to return."""
        return self.held >= 0 and self.chance >= self.floor

    @property
    def answer(self) -> Any:
        """The answer to return, as it was given."""
        return self.answers[self.held] if self.kept else None

    def chosen(self, state: State) -> list[int]:
        return [self.held] if self.kept else []

    def shown(self, box: int) -> dict[str, Any]:
        """Return a probe's answer and signals as a log holds them, with None for a blank."""
        names = self.hidden.signal_columns
        values = self._readings.get(box) or [math.nan] * len(names)
        signals = {name: v if v == v else None for name, v in zip(names, values, strict=False)}
        cost = None if box in self.answers else math.inf
        return {"cost": cost, "answer": plain_answer(self._keys.get(box)), "signals": signals}

    def as_row(self, seen: dict[str, Any]) -> dict[str, Any]:
        """Return a probe that holds what ``shown`` gave, in the columns of the first log."""
        row = {key: seen[key] for key in seen if key not in ("cost", "answer", "signals")}
        answer = {self.hidden.answer_column or "answer": seen["answer"]}
        return {**row, **answer, **seen["signals"], "failed": seen["cost"] is not None}


def _chance_of(odds: float) -> float:
    return 1 / (1 + math.exp(-min(max(odds, -SUREST), SUREST)))
