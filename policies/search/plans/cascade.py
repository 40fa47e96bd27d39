"""The plan of a cascade: a graph of stages, each of which judges the answers and may go on."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import ClassVar, cast

from ...common.caching import cached
from ...common.records import PerBox, require
from ..cascade.formulas import BinnedFeature, ContextScores, Formula, formula_value, pair_name
from ..cascade.replies import LikeliestAnswer
from ..outline import NOTHING, WITHOUT, Line, Wording
from ..state import State, Step
from .base import Plan
from .rules import seed_of, uniform
from .stages import CascadeWords, Contingency, FallbackBox, Stage, boxes_in, percent

_CONTINGENCY_DRAW = 2**32 + 7  # Which draw of the seed.


class Cascade(Plan):
    """Make the move with the greatest gain, while one has any. It speaks of chances, not of costs.

    Attributes:
        binned_features: For each box, how its signals are read.
        stages: The first has no boxes, and each move leads further down.
        fallback_boxes: If the last probe failed, these are tried in turn until one answers.
        floor: The chance below which the search abstains. At 0, it goes on until it has an answer.
        context_scores: How the context is read, if it is.
        fallback: With context scores, the plan for a search without context.
        contingencies: Other stages to start afresh on, with the answers so far, if a box fails.
    """

    kind = "cascade"
    _keys: ClassVar = {
        "binned_features": "gauges",
        "fallback_boxes": "spares",
        "context_scores": "hints",
    }

    binned_features: PerBox[tuple[BinnedFeature, ...]]
    stages: tuple[Stage, ...]
    fallback_boxes: tuple[FallbackBox, ...] = ()
    floor: float = 0.0
    context_scores: ContextScores | None = None
    fallback: Plan | None = None
    contingencies: tuple[Contingency, ...] = ()

    def walk(self, state: State) -> Iterator[Step]:
        if self.fallback is not None and state.context is None:
            yield from self.fallback.walk(state)
            return
        chooser = cast(LikeliestAnswer, state.chooser)
        chooser.floor, chooser.width = self.floor, len(self.binned_features)
        if self.context_scores is not None and state.context is not None:
            chooser.known |= self.context_scores.of(state.context)
        down, blind, failed, midway = {*state.absent}, set[int](), False, False
        seed = seed_of(state)
        stages = (down and self._stages_for(down, blind, midway, seed)) or self.stages
        stage, answers = stages[0], chooser.replies.answers
        while stage.moves:
            gains = [formula_value(move.gain, chooser.known) for move in stage.moves]
            if max(gains) <= 0 and (chooser.held >= 0 or self.floor > 0):
                break
            box, place, _ = stage.moves[gains.index(max(gains))]
            for other in stage.boxes:
                chooser.known[pair_name(other, box)] = 0.0
            stage, midway = stages[place], chooser.held >= 0 if stages is self.stages else midway
            chooser.expect(box, self.binned_features[box], stage.correctness, True)
            chooser.last = not (stage.moves or self.floor)
            if box in state.closed:
                chooser.add(state, box, 0.0)  # It may have answered before a change of plan.
            else:
                yield box, None
            failed = box not in answers
            if self.contingencies and box not in down and box not in blind:
                down |= {box} if state.costs.get(box) == math.inf else set()
                blind |= {box} if not failed and self._lacks_signal(box, chooser) else set()
                is_news = box in down or box in blind
                others = self._stages_for(down, blind, midway, seed) if is_news else None
                if others is not None and others is not stages:
                    stages, stage, failed = others, others[0], False
        for box, bar, judge in self.fallback_boxes if failed else ():
            if box not in state.closed and (chooser.held < 0 or chooser.held_chance < bar):
                chooser.expect(box, self.binned_features[box], ((box, judge),), False)
                chooser.last = not self.floor
                yield box, None
                if box in answers:
                    return

    def _lacks_signal(self, box: int, chooser: LikeliestAnswer) -> bool:
        readings = chooser.replies.readings[box]
        return any(math.isnan(readings[each.source]) for each in self.binned_features[box])

    def _stages_for(
        self, down: set[int], blind: set[int], midway: bool, seed: int
    ) -> tuple[Stage, ...] | None:
        """Return the contingency that applies and counts on the fewest boxes that are down."""
        fitting = (
            each.stages
            for each in self.contingencies
            if (blind.intersection(each.lacking) if each.blind else down.issuperset(each.lacking))
            and midway >= each.midway
            and uniform(seed, _CONTINGENCY_DRAW) < each.share
        )
        return min(fitting, key=lambda own: len(down.intersection(boxes_in(own))), default=None)

    def _own_traits(self) -> dict[str, bool]:
        forks = any(len(stage.moves) > 1 for stage in self.stages)
        return {
            "stopping": True,
            "hidden": True,
            "branches": forks,
            "mixture": any(each.share < 1 for each in self.contingencies),
            "context": bool(self.context_scores),
        }

    @cached
    def reach(self) -> tuple[Step, ...]:
        boxes = [*boxes_in(self.stages), *(each.box for each in self.fallback_boxes)]
        boxes += [box for each in self.contingencies for box in boxes_in(each.stages)]
        own = [(box, None) for box in boxes]
        return tuple(dict.fromkeys([*own, *(self.fallback.reach if self.fallback else ())]))

    def fixed_order(self, places: int) -> list[int] | None:
        return None if self.traits & {"branches", "context"} else [box for box, _ in self.reach]

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        words = CascadeWords(self.stages, self.binned_features, say)
        lines = words.steps(self.floor > 0)
        lines += [words.contingencies(self.contingencies)] if self.contingencies else []
        if lines and len(self.fallback_boxes) > 1 and not self.contingencies:
            spares = words.listed((each.box for each in self.fallback_boxes), "and", 3)
            lines += [Line(f"If the last probe fails, turn to the first that is left of {spares}.")]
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

    def _check(self) -> None:
        require(self.fallback or not self.context_scores, "there is no plan without context")
        for box, _, judge in self.fallback_boxes:
            self._check_formulas([box], [judge])
        for stages in self.stages, *(each.stages for each in self.contingencies):
            require(not stages[0].boxes, "the first stage has boxes")
            for stage in stages:
                judges = dict(stage.correctness)
                require(judges.keys() <= {*stage.boxes}, "a stage judges a box that it lacks")
                self._check_formulas(
                    stage.boxes, [*judges.values(), *(m.gain for m in stage.moves)]
                )
                for box, place, _ in stage.moves:
                    after = stages[place]
                    follows = sorted({*after.boxes}) == sorted([*stage.boxes, box])
                    require(follows and box in dict(after.correctness), "a move goes astray")

    def _check_formulas(self, boxes: Sequence[int], formulas: Sequence[Formula]) -> None:
        """Check that they read only what is known once these boxes have been probed."""
        scores = self.context_scores.starts if self.context_scores else ()
        known = {"doubt", "rival", *(f"c{place}" for place in range(len(scores)))}
        known.update(pair_name(*pair) for pair in combinations(boxes, 2))
        for box in boxes:
            known.update([f"{box}!"], (f"{box}.{n}" for n in range(len(self.binned_features[box]))))
        read = {name for formula in formulas for _, names in formula for name in names}
        require(read <= known, "a formula reads what is not known at its step")
