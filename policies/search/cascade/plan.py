"""The plan of a cascade: a graph of stages, each of which judges the answers and may go on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

from ...common.caching import cached
from ...common.checks import number, position, require_length
from ..parsed import Json
from ..plans import Plan, PlanReading
from ..state import State, Step
from .formulas import Formula, Gauge, Hints, formula_value, pair_name, read_formula
from .replies import Judges, Replies


@dataclass(frozen=True)
class Move:
    """A probe that leads to a later stage. It is worth making where ``gain`` is above 0."""

    box: int
    stage: int
    gain: Formula


@dataclass(frozen=True)
class Stage:
    """Where a search stands once it has probed ``boxes``, in whatever order."""

    boxes: tuple[int, ...]
    judges: Judges
    moves: tuple[Move, ...] = ()


@dataclass(frozen=True)
class Spare:
    """A box to turn to after a failure, unless the answer held has a chance of ``bar`` or more."""

    box: int
    bar: float
    judge: Formula


@dataclass(frozen=True)
class Cascade:
    """Make the move with the greatest gain, while one has any. It speaks of chances, not of costs.

    Attributes:
        gauges: For each box, how its signals and its price are read.
        stages: The first has no boxes, and each move leads further down.
        spares: If the last probe failed, these are tried in turn until one answers.
        floor: The chance below which the search abstains. At 0, it goes on until it has an answer.
        hints: How the context is read, if it is.
        fallback: With hints, the plan for a search without context.
    """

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
        replies = state.chooser
        assert isinstance(replies, Replies)
        replies.floor, stage, failed = self.floor, self.stages[0], False
        if self.hints is not None and state.context is not None:
            replies.known |= self.hints.of(state.context)
        while stage.moves:
            gains = [formula_value(move.gain, replies.known) for move in stage.moves]
            if max(gains) <= 0 and (replies.held >= 0 or self.floor > 0):
                break
            move = stage.moves[gains.index(max(gains))]
            for other in stage.boxes:
                replies.known[pair_name(other, move.box)] = 0.0
            stage = self.stages[move.stage]
            replies.expect(move.box, self.gauges[move.box], stage.judges, True)
            if move.box not in state.closed:
                yield move.box, None
            failed = move.box not in replies.answers
        if failed:
            yield from self._spare_steps(state, replies)

    def _spare_steps(self, state: State, replies: Replies) -> Iterator[Step]:
        for spare in self.spares:
            if spare.box not in state.closed and (replies.held < 0 or replies.chance < spare.bar):
                judges = ((spare.box, spare.judge),)
                replies.expect(spare.box, self.gauges[spare.box], judges, False)
                yield spare.box, None
                if spare.box in replies.answers:
                    return

    @cached
    def traits(self) -> frozenset[str]:
        has = {
            "stopping": True,
            "hidden": True,
            "branches": any(len(stage.moves) > 1 for stage in self.stages),
            "context": self.hints is not None,
        }
        own = frozenset(trait for trait in has if has[trait])
        return own if self.fallback is None else own | self.fallback.traits

    @cached
    def reach(self) -> tuple[Step, ...]:
        boxes = [move.box for stage in self.stages for move in stage.moves]
        own = [(box, None) for box in (*boxes, *(spare.box for spare in self.spares))]
        return tuple(dict.fromkeys([*own, *(self.fallback.reach if self.fallback else ())]))

    def to_data(self) -> Json:
        stages = [
            {
                "boxes": stage.boxes,
                "judges": stage.judges,
                "moves": [[move.box, move.stage, move.gain] for move in stage.moves],
            }
            for stage in self.stages
        ]
        return {
            "kind": "cascade",
            "gauges": [[gauge.to_data() for gauge in own] for own in self.gauges],
            "stages": stages,
            "spares": [[spare.box, spare.bar, spare.judge] for spare in self.spares],
            "floor": self.floor,
            "hints": self.hints and self.hints.to_data(),
            "fallback": self.fallback and self.fallback.to_data(),
        }

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        require_length(data["gauges"], reading.boxes, "lists of gauges")
        gauges = tuple(
            tuple(Gauge.from_data(gauge, reading.signals + 2) for gauge in own)
            for own in data["gauges"]
        )
        hints = fallback = None
        if data["hints"] is not None:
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
