"""The plan that reads a memory."""

import math
from collections.abc import Iterator
from typing import Annotated, Self

from ...common.caching import cached
from ...common.checks import Json, numbers
from ...common.records import Numbers, Positive, Scope, one_for_each, require, within
from ..memory.memory import BoxStatistics, Memory, note_key
from ..outline import Card, Line, Wording
from ..state import State, Step
from .base import Plan
from .rankings import Ranking
from .retries import RETRY_AFTER, Health, health_from_notes, retry


class Remembering(Plan):
    """Rank the boxes by what the memory holds of them, and probe in turn those worth it.

    Attributes:
        prices: Each box's mean price, and last that of a new box.
        notes: Each box's note at the end of training.
        tick: The usual time from one search to the next.
        dated: Whether times are seconds since 1970.
        sees_all: Whether the memory is told of every box after a search, as with tests.
        healthy: What each box shows in its good spells, and last what is hoped of a new box.
    """

    kind = "memory"

    ranking: Ranking
    prices: Annotated[Numbers, one_for_each("notes", more=1)]
    notes: tuple[BoxStatistics, ...]
    tick: Annotated[Positive, within(0)]
    dated: bool
    sees_all: bool
    healthy: Annotated[tuple[Health, ...], one_for_each("prices")]

    def walk(self, state: State) -> Iterator[Step]:
        memory_view, rank, known, queue = state.memory_view, self.ranking.rank, len(self.notes), []
        assert memory_view is not None
        for box in range(len(memory_view.names)):
            if box not in state.absent:
                note, age = memory_view.recall(box, self.tick)
                queue.append(
                    (*rank(box, note, age, self.prices[box if box < known else -1]), box, note, age)
                )
        queue.sort()
        ranked = [(b, note, self.healthy[b if b < known else -1]) for _, _, b, note, _ in queue]
        if (first := retry(ranked, state, self.sees_all)) is not None:
            # It is marked at once, so that searches alongside do not all wait for it too.
            memory_view.memory._amend(
                memory_view.names[first], retried=memory_view.memory._searches
            )
            yield first, None
        lacking, patience = True, getattr(self.ranking, "patience", 0.0)
        for _, level, box, note, age in queue:
            written_off = note.turn and note.streak < 0 and age < patience
            lacking = lacking and not state.chooser.chosen(state)
            is_due = lacking and not written_off
            if box != first and (state.best > level or state.best == math.inf or is_due):
                yield box, None

    def adopt(self, memory: Memory, names: tuple[str, ...]) -> None:
        """Give a memory the notes that it lacks, and the way in which training counted time."""
        memory._take_up(dict(zip(map(note_key, names), self.notes, strict=False)))
        memory._tick = 0.0 if self.dated else self.tick

    def _own_traits(self) -> dict[str, bool]:
        return {"stopping": True, "memory": True, "sees-all": self.sees_all}

    @cached
    def reach(self) -> tuple[Step, ...]:
        return tuple((box, None) for box in range(len(self.notes)))

    def outline(self, say: Wording, most: int | None, done: int = 0) -> list[Line]:
        when = "once it answers steadily" if self.sees_all else f"every {RETRY_AFTER} searches"
        return [
            *map(Line, self.ranking.words(say)),
            Line(f"Try a box first, {when}, if at its best it would beat the first in line."),
            Line("", Card("from the memory, rank by", self.ranking.kind)),
            Line("", Card("while one pays, probe", "the next box", "and note it", probe=True)),
        ]

    @classmethod
    def from_data(cls, data: Json, scope: Scope | None = None) -> Self:
        require(scope and len(data["notes"]) <= len(scope["boxes"]), "it has more notes than boxes")
        if "healthy" not in data:
            notes = [*map(BoxStatistics.from_data, data["notes"])]
            data = data | {"healthy": health_from_notes(notes, numbers(data["prices"]))}
        return super().from_data(data, scope)
