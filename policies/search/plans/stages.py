"""The stages of a cascade, and their description in words."""

from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

from ...common.records import Box, Count, Record
from ...common.words import counted, figure, listed, printable
from ..cascade.formulas import BinnedFeature, Formula
from ..cascade.replies import CorrectnessFormulas
from ..outline import Card, Line, Wording


class Move(NamedTuple):
    """A probe that leads to a later stage. It is worth making where ``gain`` is above 0."""

    box: Count
    stage: Count
    gain: Formula


class Stage(Record):
    """A cascade after probing ``boxes``: how it judges their answers, and its next moves."""

    _keys: ClassVar = {"correctness": "judges"}

    boxes: tuple[Count, ...]
    correctness: CorrectnessFormulas
    moves: tuple[Move, ...] = ()


class Contingency(Record):
    """Stages that were learned without some boxes, or without signals, to follow if those fail.

    Attributes:
        lacking: The boxes that must all be down; with ``blind``, those of which any lacks a signal.
        share: Of the searches that could follow it, the share that do. The rest try the next.
        midway: Whether it is only for searches that had gone on from an answer.
    """

    lacking: tuple[Box, ...]
    stages: tuple[Stage, ...]
    blind: bool = False
    share: float = 1.0
    midway: bool = False


def boxes_in(stages: Iterable[Stage]) -> list[int]:
    """Return the boxes that some stage may probe."""
    return list(dict.fromkeys(move.box for stage in stages for move in stage.moves))


class FallbackBox(NamedTuple):
    """A box to turn to after a failure, unless the answer held has a chance of ``bar`` or more."""

    box: Box
    bar: float
    judge: Formula


def chance_level(move: Move) -> float | None:
    """Return the chance below which the move is made, if that is all that decides."""
    weights = {names: weight for weight, names in move.gain}
    if weights.keys() != {(), ("doubt",)} or weights["doubt",] <= 0:
        return None
    return 1 + weights[()] / weights["doubt",]


def percent(chance: float) -> str:
    """Return a chance as a person reads it, with more digits near certainty."""
    return f"{100 * min(max(chance, 0), 1):.{1 if chance < 0.999 else 3}f}%"


class CascadeWords(Record):
    """Puts the parts of a cascade into words."""

    stages: Sequence[Stage]
    binned_features: Sequence[Sequence[BinnedFeature]]
    say: Wording

    def later(self, stage: Stage) -> list[int]:
        """Return the boxes that may be probed from a stage on, the nearest first."""
        stages, found = [stage], list[int]()
        while moves := [move for each in stages for move in each.moves]:
            found += [move.box for move in moves]
            stages = [self.stages[place] for place in sorted({m.stage for m in moves})]
        return list(dict.fromkeys(found))

    def steps(self, may_abstain: bool) -> list[Line]:
        """Describe the moves. There are none if the plan gives up at once."""
        stage, lines = self.stages[0], list[Line]()

        def add(text: str, card: Card | None = None) -> None:
            lines.append(Line(f"{len(lines) + 1}. {text}", card))

        while len(stage.moves) == 1:
            (move,) = stage.moves
            when, level, box = self.when(move), chance_level(move), self.listed([move.box], "or")
            short = when if level is None else f"chance < {percent(level)}"
            card = self.say.card(short and f"if {short}", (move.box, None))
            add(f"If {when}, probe {box}." if when else f"Probe {box}.", card)
            stage = self.stages[move.stage]
        if not stage.moves:
            return lines
        boxes = self.listed((move.box for move in stage.moves), "or")
        grounds = "what has been seen" if stage.boxes else "the context"
        add(
            f"By {grounds}, probe {boxes}: whichever is expected to save the most."
            + " Stop if none saves its price." * bool(stage.boxes or may_abstain),
            Card(f"by {grounds}", "pick one" + " or stop" * bool(stage.boxes)),
        )
        later = {move.box: self.later(self.stages[move.stage]) for move in stage.moves}
        if rest := set().union(*later.values()):
            names = self.listed(sorted(rest), "and")
            add(f"Go on likewise, {'among' if len(rest) > 1 else 'with'} {names}.")
        for first, others in later.items():
            more = Line("", Card("go on likewise", f"among {counted(len(others), 'other')}"))
            lines.append(Line("", self.say.card("", (first, None)), [more] * bool(others)))
        return lines

    def when(self, move: Move) -> str:
        """Return the condition for a stage's only move; nothing if it is always made."""
        names = [name for _, each in move.gain for name in each if "!" not in name]
        if not names:
            return "" if move.gain[0][0] > 0 else "no box has answered"
        if (level := chance_level(move)) is not None:
            return f"the chance is below {percent(level)}"
        if len(names) == 1 and "=" in names[0]:
            return "the two answers differ"
        if len(names) == 1 and "." in names[0]:
            return self._threshold(names[0], move.gain)
        return "a regression on what is known expects a saving"

    def ending(self, floor: float, reads_context: bool) -> Line:
        """Say which answer is returned."""
        stages = self.stages
        weighs = any(len(stage.correctness) > 1 for stage in stages)
        reference = self.say.hidden and self.say.hidden.reference_box
        aim = f"agree with {printable(reference)}" if reference else "be right"
        what = f"the answer that is most likely to {aim}" if weighs else "the last answer"
        formulas = (formula for stage in stages for _, formula in stage.correctness)
        names = {name for formula in formulas for _, each in formula for name in each}
        grounds = sorted({self._reading(name) for name in names if "." in name})
        grounds += ["agreement"] * any("=" in name for name in names)
        grounds += ["the context"] * reads_context
        what += f", whose chance goes by {listed(grounds)}" if grounds else ""
        under = f"if at least {percent(floor)}" * (floor > 0)
        card = Card("then choose", f"the {'likeliest' if weighs else 'last'}", under)
        return Line(f"Choose {what}.", card, ends=True)

    def contingencies(self, contingencies: Sequence[Contingency]) -> Line:
        """Say what the cascade can do without."""
        boxes = dict.fromkeys(c.lacking[0] for c in contingencies if not (c.blind or c.lacking[1:]))
        faults = [f"{self.listed(boxes, 'or')} is down"] * bool(boxes)
        faults += ["a signal is missing"] * any(each.blind for each in contingencies)
        return Line(f"If {', or '.join(faults)}, follow a plan that was learned without it.")

    def _reading(self, name: str) -> str:
        box, place = map(int, name.split("."))
        signals = self.say.hidden.signal_columns if self.say.hidden else ()
        readings = [*map(printable, signals), "the price", "blank answers"]
        return readings[self.binned_features[box][place].source]

    def _threshold(self, name: str, gain: Formula) -> str:
        box, place = map(int, name.split("."))
        binned, weights = self.binned_features[box][place], {names: w for w, names in gain}
        going = [weights.get((), 0) + weights.get((name,), 0) * x > 0 for x in binned.levels]
        if len(set(going)) == 1:
            return "" if going[0] else "no box has answered"
        cut = figure(binned.cuts[going.index(not going[0]) - 1])
        return f"{self._reading(name)} is {'at most' if going[0] else 'above'} {cut}"

    def listed(self, boxes: Iterable[int], word: str, most: int = 7) -> str:
        """Name some boxes in a sentence."""
        names = [self.say.step((box, None)) for box in boxes]
        if len(names) > most:
            names[most - 1 :] = [counted(len(names) - most + 1, "other")]
        return listed(names or [""], word)
