"""What is carried from one search to the next."""

import json
import math
import threading
from collections.abc import Iterable
from itertools import chain
from time import time as wall_clock
from typing import Any, Self

from ...common.files import PathLike, read_document, write_text
from .notes import BLANK, SHARES, price_per_answer, take_note


class Memory:
    """A note on each box, by its name."""

    def __init__(self) -> None:
        self._notes: dict[str, list[float]] = {}
        self._lock = threading.Lock()

    def __contains__(self, box: object) -> bool:
        return box in self._notes

    def __len__(self) -> int:
        return len(self._notes)

    def observe(
        self, box: str, cost: float | None, probe_cost: float | None = None, time: Any = None
    ) -> None:
        """Take note of what was learned outside a search. None or inf is no answer."""
        with self._lock:
            note = self._notes.setdefault(box, list(BLANK))
            price = -1.0 if probe_cost is None else probe_cost
            now = wall_clock() if time is None else time
            take_note(note, math.inf if cost is None else cost, price, now, 0.0)

    def forget(self, boxes: Iterable[str]) -> None:
        """Drop the notes on boxes that are gone for good."""
        with self._lock:
            for box in list(boxes):
                self._notes.pop(box, None)

    def prices_per_answer(
        self, boxes: Iterable[str], share: float = 0.5, price: float = 1.0
    ) -> list[float]:
        """Return each box's last price over its fading rate of answers: the lower, the sooner.

        A box never seen has the rate 0.5, and one whose price was never reported has ``price``.
        """
        notes, fading = self._notes, SHARES.index(share)
        return [price_per_answer(notes.get(box, BLANK), fading, price) for box in boxes]

    def to_data(self) -> dict[str, Any]:
        """Return the memory in JSON's types."""
        with self._lock:
            return {"notes": {box: note[:] for box, note in self._notes.items()}}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """Read what ``to_data`` returned."""
        memory, notes = cls(), data["notes"]
        if set(map(len, notes.values())) - {len(BLANK)} or not math.isfinite(
            sum(chain.from_iterable(notes.values()))
        ):
            raise ValueError("a note is not a row of finite numbers")
        memory._notes = {box: list(note) for box, note in notes.items()}
        return memory

    def save(self, path: PathLike) -> None:
        """Write the memory as JSON, atomically."""
        document = {"format": "probewise-memory", "format_version": 1, **self.to_data()}
        write_text(path, json.dumps(document, separators=(",", ":")) + "\n")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file of ``save``; an InputError says that it is missing or damaged."""
        return read_document(path, "memory", 1, cls.from_data)
