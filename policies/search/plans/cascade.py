"""The plan of a cascade: a graph of stages, each of which judges the answers and may go on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self, cast

from ...common.caching import cached
from ...common.checks import Json, number, position, require_length
from ..cascade.formulas import BinnedFeature, ContextScores, formula_value, pair_name, read_formula
from ..cascade.replies import LikeliestAnswer
from ..outline import NOTHING, WITHOUT, Line, Wording
from ..state import State, Step
from .base import Plan, PlanReading
from .stages import CascadeWords, FallbackBox, Move, Stage, percent


@dataclass(frozen=True)
class Cascade(Plan):
    """Make the move with the greatest gain, while one has any. It speaks of chances, not of costs.

    Attributes:
        binned_features: For each box, how its signals and its price are read.
        stages: The first has no boxes, and each move leads further down.
        fallback_boxes: If the last probe failed, these are tried in turn until one answers.
        floor: The chance below which the search abstains. At 0, it goes on until it has an answer.
        context_scores: How the context is read, if it is.
        fallback: With context scores, the plan for a search without context.
    """

    kind = "cascade"

    binned_features: tuple[tuple[BinnedFeature, ...], ...]
    stages: tuple[Stage, ...]
    fallback_boxes: tuple[FallbackBox, ...] = ()
    floor: float = 0.0
    context_scores: ContextScores | None = None
    fallback: Plan | None = None

    def walk(self, state: State) -> Iterator[Step]:
        if self.fallback is not None and state.context is None:
            yield from self.fallback.walk(state)
            return
        chooser = cast(LikeliestAnswer, state.chooser)
        chooser.floor, stage, failed = self.floor, self.stages[0], False
        if self.context_scores is not None and state.context is not None:
            chooser.known |= self.context_scores.of(state.context)
        while stage.moves:
            gains = [formula_value(move.gain, chooser.known) for move in stage.moves]
            if max(gains) <= 0 and (chooser.held >= 0 or self.floor > 0):
                break
            move = stage.moves[gains.index(max(gains))]
            for other in stage.boxes:
                chooser.known[pair_name(other, move.box)] = 0.0
            stage = self.stages[move.stage]
            chooser.expect(move.box, self.binned_features[move.box], stage.correctness, True)
            if move.box not in state.closed:
                yield move.box, None
            failed = move.box not in chooser.replies.answers
        if failed:
            yield from self._fallback_steps(state, chooser)

    def _fallback_steps(self, state: State, chooser: LikeliestAnswer) -> Iterator[Step]:
        for fallback_box in self.fallback_boxes:
            if fallback_box.box not in state.closed and (
                chooser.held < 0 or chooser.held_chance < fallback_box.bar
            ):
                correctness = ((fallback_box.box, fallback_box.judge),)
                chooser.expect(
                    fallback_box.box, self.binned_features[fallback_box.box], correctness, False
                )
                yield fallback_box.box, None
                if fallback_box.box in chooser.replies.answers:
                    return

    def _own_traits(self) -> dict[str, bool]:
        forks = any(len(stage.moves) > 1 for stage in self.stages)
        return {
            "stopping": True,
            "hidden": True,
            "branches": forks,
            "context": bool(self.context_scores),
        }

    @cached
    def reach(self) -> tuple[Step, ...]:
        boxes = [move.box for stage in self.stages for move in stage.moves]
        own = [
            (box, None)
            for box in (*boxes, *(fallback_box.box for fallback_box in self.fallback_boxes))
        ]
        return tuple(dict.fromkeys([*own, *(self.fallback.reach if self.fallback else ())]))

    def fixed_order(self, places: int) -> list[int] | None:
        return None if self.traits & {"branches", "context"} else [box for box, _ in self.reach]

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        words = CascadeWords(self.stages, self.binned_features, say)
        if (lines := words.steps(self.floor > 0)) and len(self.fallback_boxes) > 1:
            fallback_boxes = words.listed(
                (fallback_box.box for fallback_box in self.fallback_boxes), "and", 3
            )
            lines.append(
                Line(
                    f"If the last probe fails, turn to the first that is left of {fallback_boxes}."
                )
            )
        lines = lines or [Line(NOTHING)]
        if self.reach:
            abstain = f"Abstain if that chance is below {percent(self.floor)}."
            lines += (
                words.ending(self.floor, bool(self.context_scores)),
                Line(abstain * (self.floor > 0)),
            )
        if self.fallback is not None:
            lines.append(Line(WITHOUT, None, self.fallback.outline(say, most)))
        return lines

    @classmethod
    def from_data(cls, data: Json, reading: PlanReading) -> Self:
        require_length(data["gauges"], reading.boxes, "lists of gauges")
        binned_features = tuple(
            tuple(BinnedFeature.from_data(binned, reading.signals + 2) for binned in own)
            for own in data["gauges"]
        )
        context_scores = fallback = None
        if data.get("hints") is not None:
            context_scores = ContextScores.from_data(data["hints"], reading.features)
            fallback = reading.read(data["fallback"])
        always = {
            "doubt",
            "rival",
            *(f"c{n}" for n in range(len(context_scores.starts) if context_scores else 0)),
        }
        stages = tuple(_read_stage(stage, binned_features, always) for stage in data["stages"])
        if stages[0].boxes:
            raise ValueError("the first stage has boxes")
        for stage in stages:
            for move in stage.moves:
                after = stages[position(move.stage, len(stages))]
                judged = move.box in dict(after.correctness)
                if not judged or after.boxes != tuple(sorted([*stage.boxes, move.box])):
                    raise ValueError("a move leads to the wrong stage")
        fallback_boxes = []
        for box, bar, judge in data["spares"]:
            names = always | _names_of([position(box, reading.boxes)], binned_features)
            fallback_boxes.append(FallbackBox(box, number(bar), read_formula(judge, names)))
        return cls(
            binned_features,
            stages,
            tuple(fallback_boxes),
            number(data["floor"]),
            context_scores,
            fallback,
        )


def _names_of(boxes: Sequence[int], binned_features: Sequence[Sequence[BinnedFeature]]) -> set[str]:
    names = {f"{box}.{place}" for box in boxes for place in range(len(binned_features[box]))}
    return names | {f"{box}!" for box in boxes} | {pair_name(*p) for p in combinations(boxes, 2)}


def _read_stage(
    data: Json, binned_features: Sequence[Sequence[BinnedFeature]], always: set[str]
) -> Stage:
    width = len(binned_features)
    boxes = tuple(sorted({position(box, width) for box in data["boxes"]}))
    names = always | _names_of(boxes, binned_features)
    correctness = tuple((position(b, width), read_formula(f, names)) for b, f in data["judges"])
    if not all(box in boxes for box, _ in correctness):
        raise ValueError("a stage judges a box that it has not probed")
    moves = (Move(position(b, width), to, read_formula(f, names)) for b, to, f in data["moves"])
    return Stage(boxes, correctness, tuple(moves))
