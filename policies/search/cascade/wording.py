"""A cascade in plain words."""

from collections.abc import Iterable, Sequence

from ...common.words import counted, figure, printable
from .formulas import Formula
from .hidden import Hidden
from .plan import Cascade, Move, Stage


def chance_level(move: Move) -> float | None:
    """Return the chance below which the move is made, if that is all that decides."""
    weights = {names: weight for weight, names in move.gain}
    if weights.keys() != {(), ("doubt",)} or weights["doubt",] <= 0:
        return None
    return 1 + weights[()] / weights["doubt",]


def percent(chance: float) -> str:
    """Return a chance as a person reads it, with more digits near certainty."""
    return f"{100 * min(max(chance, 0), 1):.{1 if chance < 0.999 else 3}f}%"


class CascadeWords:
    """Puts the parts of a cascade into words."""

    def __init__(self, plan: Cascade, boxes: Sequence[str], hidden: Hidden) -> None:
        self.plan, self.hidden = plan, hidden
        self.boxes = [printable(box) for box in boxes]
        self.weighs = any(len(stage.judges) > 1 for stage in plan.stages)

    def trunk(self) -> list[Stage]:
        """Return the stages up to the first that has not just one move, with that one."""
        stages = [self.plan.stages[0]]
        while len(stages[-1].moves) == 1:
            stages.append(self.plan.stages[stages[-1].moves[0].stage])
        return stages

    def later(self, stage: Stage) -> list[int]:
        """Return the boxes that may be probed from a stage on, the nearest first."""
        stages, found = [stage], list[int]()
        while moves := [move for each in stages for move in each.moves]:
            found += [move.box for move in moves]
            stages = [self.plan.stages[place] for place in sorted({m.stage for m in moves})]
        return list(dict.fromkeys(found))

    def lines(self) -> list[str]:
        """Describe the steps. There are none if the plan gives up at once."""
        *steps, last = self.trunk()
        lines = []
        for stage in steps:
            when, box = self.when(stage.moves[0]), self.boxes[stage.moves[0].box]
            lines.append(f"If {when}, probe {box}." if when else f"Probe {box}.")
        if last.moves:
            boxes = self._listed((move.box for move in last.moves), "or")
            grounds = "what has been seen" if last.boxes else "the context"
            lines.append(f"By {grounds}, probe {boxes}: whichever is expected to save the most.")
            if last.boxes or self.plan.floor > 0:
                lines[-1] += " Stop if none saves its price."
            rest = {b for move in last.moves for b in self.later(self.plan.stages[move.stage])}
            if rest:
                lines.append(f"Go on likewise, among {self._listed(sorted(rest), 'and')}.")
        lines = [f"{count}. {line}" for count, line in enumerate(lines, start=1)]
        if lines and len(self.plan.spares) > 1:
            spares = self._listed((spare.box for spare in self.plan.spares), "and", 3)
            lines.append(f"If the last probe fails, turn to the first that is left of {spares}.")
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

    def ending(self) -> str:
        """Say which answer is returned."""
        stages = self.plan.stages
        what = "the answer that is most likely to be right" if self.weighs else "the last answer"
        formulas = (formula for stage in stages for _, formula in stage.judges)
        names = {name for formula in formulas for _, each in formula for name in each}
        grounds = sorted({self._reading(name) for name in names if "." in name})
        grounds += ["agreement"] * any("=" in name for name in names)
        grounds += ["the context"] * (self.plan.hints is not None)
        return f"{what}{', whose chance goes by ' * bool(grounds)}{_joined(grounds, 'and')}"

    def _reading(self, name: str) -> str:
        box, place = map(int, name.split("."))
        readings = [*map(printable, self.hidden.signal_columns), "the price", "blank answers"]
        return readings[self.plan.gauges[box][place].source]

    def _threshold(self, name: str, gain: Formula) -> str:
        box, place = map(int, name.split("."))
        gauge, weights = self.plan.gauges[box][place], {names: w for w, names in gain}
        going = [weights.get((), 0) + weights.get((name,), 0) * x > 0 for x in gauge.levels]
        if len(set(going)) == 1:
            return "" if going[0] else "no box has answered"
        cut = figure(gauge.cuts[going.index(not going[0]) - 1])
        return f"{self._reading(name)} is {'at most' if going[0] else 'above'} {cut}"

    def _listed(self, boxes: Iterable[int], word: str, most: int = 7) -> str:
        names = [self.boxes[box] for box in boxes]
        if len(names) > most:
            names[most - 1 :] = [counted(len(names) - most + 1, "other")]
        return _joined(names, word)


def _joined(names: Sequence[str], word: str) -> str:
    return f" {word} ".join([", ".join(names[:-1]), names[-1]] if len(names) > 2 else names)
