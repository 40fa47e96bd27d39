"""Rows of ``search.records()`` that were appended below a header of only its first seven keys."""

import re
from dataclasses import dataclass

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from .heading import Row
from .numerals import BLANK_WORDS

SHORT = ["scenario", "box", "cost", "probe_cost", "chance", "explored", "explore_rate"]
LONG = [*SHORT, "time", "cut_at"]
REMEDY = "Move those rows to a file with their own header, and read the folder that has both."

_MOMENT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}\+00:00")


@dataclass
class Widening:
    """Fits rows to ``LONG``. It tells if any was longer, and counts those that had a context."""

    label: str
    found: bool = False
    nameless: int = 0

    def fitted(self, row: Row) -> Row:
        """Return a row with a time and a limit, which may be blank."""
        line, cells = row
        own, more = cells[: len(SHORT)], cells[len(SHORT) :]
        if len(own) < len(SHORT) or (more and not (len(more) > 1 and _MOMENT.fullmatch(more[0]))):
            raise InputError(
                f"{self.label}, line {line}: the row has {counted(len(cells), 'cell')} where the "
                f"table has {len(SHORT)}. Correct it, or remove it."
            )
        self.found |= bool(more)
        if len(more) > 2:
            # Any of the cells may be cut_at, but a probe that has no cost was priced at its limit.
            self.nameless += 1
            more = [more[0], own[3] if own[2].strip().lower() in BLANK_WORDS else ""]
        return line, [*own, *(more or ["", ""])]

    def notes(self) -> list[str]:
        """Return what was left out of the rows so far."""
        note = (
            f"{self.label}: left out the context in {counted(self.nameless, 'row')}, for the "
            f"header does not name it. {REMEDY}"
        )
        return [note] if self.nameless else []
