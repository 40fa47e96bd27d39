"""The plan of a cascade: a graph of stages, each of which judges the answers and may go on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self, cast

from ...common.caching import cached
from ...common.checks import Json, number, position, require_length
from ..cascade.formulas import Gauge, Hints, formula_value, pair_name, read_formula
from ..cascade.replies import LikeliestAnswer
from ..outline import NOTHING, WITHOUT, Line, Wording
from ..state import State, Step
from .base import Plan, PlanReading
from .stages import CascadeWords, Move, Spare, Stage, percent


@dataclass(frozen=True)
class Cascade(Plan):
    """Make the move with the greatest gain, while one has any. It speaks of chances, not of costs.

    Attributes:
        gauges: For each box, how its signals and its price are read.
        stages: The first has no boxes, and each move leads further down.
        spares: If the last probe failed, these are tried in turn until one answers.
        floor: The chance below which the search abstains. At 0, it goes on until it has an answer.
        hints: How the context is read, if it is.
        fallback: With hints, the plan for a search without context.
    """

    kind = "cascade"

    gauges: tuple[tuple[Gauge, ...], ...]
    stages: tuple[Stage, ...]
    spares: tuple[Spare, ...] = ()
    floor: float = 0.0
    hints: Hints | None = None
    fallback: Plan | None = None

    def walk(self, state: State) -> Iterator[Step]:
        if self.fallback is not None and state.context is None:
            yield from self.fallback.walk(state)
            return
        chooser = cast(LikeliestAnswer, state.chooser)
        chooser.floor, stage, failed = self.floor, self.stages[0], False
        if self.hints is not None and state.context is not None:
            chooser.known |= self.hints.of(state.context)
        while stage.moves:
            gains = [formula_value(move.gain, chooser.known) for move in stage.moves]
            if max(gains) <= 0 and (chooser.held >= 0 or self.floor > 0):
                break
            move = stage.moves[gains.index(max(gains))]
            for other in stage.boxes:
                chooser.known[pair_name(other, move.box)] = 0.0
            stage = self.stages[move.stage]
            chooser.expect(move.box, self.gauges[move.box], stage.judges, True)
            if move.box not in state.closed:
                yield move.box, None
            failed = move.box not in chooser.replies.answers
        if failed:
            yield from self._spare_steps(state, chooser)

    def _spare_steps(self, state: State, chooser: LikeliestAnswer) -> Iterator[Step]:
        for spare in self.spares:
            if spare.box not in state.closed and (
                chooser.held < 0 or chooser.held_chance < spare.bar
            ):
                judges = ((spare.box, spare.judge),)
                chooser.expect(spare.box, self.gauges[spare.box], judges, False)
                yield spare.box, None
                if spare.box in chooser.replies.answers:
                    return

    def _own_traits(self) -> dict[str, bool]:
        forks = any(len(stage.moves) > 1 for stage in self.stages)
        return {"stopping": True, "hidden": True, "branches": forks, "context": bool(self.hints)}

    @cached
    def reach(self) -> tuple[Step, ...]:
        boxes = [move.box for stage in self.stages for move in stage.moves]
        own = [(box, None) for box in (*boxes, *(spare.box for spare in self.spares))]
        return tuple(dict.fromkeys([*own, *(self.fallback.reach if self.fallback else ())]))

    def fixed_order(self, places: int) -> list[int] | None:
        return None if self.traits & {"branches", "context"} else [box for box, _ in self.reach]

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        words = CascadeWords(self.stages, self.gauges, say)
        if (lines := words.steps(self.floor > 0)) and len(self.spares) > 1:
            spares = words.listed((spare.box for spare in self.spares), "and", 3)
            lines.append(
                Line(f"If the last probe fails, turn to the first that is left of {spares}.")
            )
        lines = lines or [Line(NOTHING)]
        if self.reach:
            abstain = f"Abstain if that chance is below {percent(self.floor)}."
            lines += words.ending(self.floor, bool(self.hints)), Line(abstain * (self.floor > 0))
        if self.fallback is not None:
            lines.append(Line(WITHOUT, None, self.fallback.outline(say, most)))
        return lines

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        require_length(data["gauges"], reading.boxes, "lists of gauges")
        gauges = tuple(
            tuple(Gauge.from_data(gauge, reading.signals + 2) for gauge in own)
            for own in data["gauges"]
        )
        hints = fallback = None
        if data.get("hints") is not None:
            hints = Hints.from_data(data["hints"], reading.features)
            fallback = reading.read(data["fallback"])
        always = {"doubt", "rival", *(f"c{n}" for n in range(len(hints.starts) if hints else 0))}
        stages = tuple(_read_stage(stage, gauges, always) for stage in data["stages"])
        if stages[0].boxes:
            raise ValueError("the first stage has boxes")
        for stage in stages:
            for move in stage.moves:
                after = stages[position(move.stage, len(stages))]
                judged = move.box in dict(after.judges)
                if not judged or after.boxes != tuple(sorted([*stage.boxes, move.box])):
                    raise ValueError("a move leads to the wrong stage")
        spares = []
        for box, bar, judge in data["spares"]:
            names = always | _names_of([position(box, reading.boxes)], gauges)
            spares.append(Spare(box, number(bar), read_formula(judge, names)))
        return cls(gauges, stages, tuple(spares), number(data["floor"]), hints, fallback)


def _names_of(boxes: Sequence[int], gauges: Sequence[Sequence[Gauge]]) -> set[str]:
    names = {f"{box}.{place}" for box in boxes for place in range(len(gauges[box]))}
    return names | {f"{box}!" for box in boxes} | {pair_name(*p) for p in combinations(boxes, 2)}


def _read_stage(data: Json, gauges: Sequence[Sequence[Gauge]], always: set[str]) -> Stage:
    width = len(gauges)
    boxes = tuple(sorted({position(box, width) for box in data["boxes"]}))
    names = always | _names_of(boxes, gauges)
    judges = tuple((position(b, width), read_formula(f, names)) for b, f in data["judges"])
    if not all(box in boxes for box, _ in judges):
        raise ValueError("a stage judges a box that it has not probed")
    moves = (Move(position(b, width), to, read_formula(f, names)) for b, to, f in data["moves"])
    return Stage(boxes, judges, tuple(moves))
