"""The lines in the files of ``probewise.Live`` and ``collect``: searches, and their labels.

docs/reference/files.md describes the keys.
"""

import json
import math
import re
from collections.abc import Iterable
from typing import Any

import msgspec

from ...policies.common.credentials import masked
from ...policies.common.errors import InputError
from ...policies.search.recording import iso_time, plain_context, seconds_of
from ...policies.search.search_log import LOG_KEY, LOG_VERSION
from ..declared import Hidden
from ..formats.columns import as_cell
from ..formats.content import bytes_of, unpacked
from ..formats.files import File

NAME = "probewise.Live"


class LoggedProbe(msgspec.Struct, gc=False):
    """What one box showed. One that was not on offer, or at rest, is ``absent``."""

    box: Any
    cost: float | None
    probe_cost: float | None = None
    chance: float | None = 1.0
    cut_at: float | None = None
    latency: float | None = None
    answer: Any = None
    signals: dict[str, float | None] | None = None
    correct: Any = None
    absent: bool = False

    @property
    def has_cost(self) -> bool:
        """Whether it answered, and the cost of that is known."""
        return self.cost is not None and math.isfinite(self.cost)


class LoggedSearch(msgspec.Struct, gc=False):
    """A policy's search or, without a ``policy``, a scenario in which every box was probed.

    Once it is read, ``time`` is in seconds, ``hidden`` is a ``Hidden``, and ``probes`` includes
    the boxes that were absent.
    """

    scenario: Any
    time: Any
    probes: list[LoggedProbe]
    policy: str | None = None
    version: int | None = None
    maximize: bool = False
    explored: bool = False
    explore_rate: float = 0.0
    timed: bool = False
    hidden: Any = None
    context: Any = None
    context_cost: dict[str, float] = {}
    text_columns: list[Any] = []
    absent: list[Any] = []
    resting: list[Any] = []
    seed: float | None = None
    cutoff: float = 0.0
    choice: Any = None
    cost: float = math.nan
    paid: float = math.nan
    exploring: float = 0.0
    total: float | None = None
    place: str = ""

    def __post_init__(self) -> None:
        self.scenario, self.time = _name(self.scenario), seconds_of(iso_time(self.time))
        self.hidden = None if self.hidden is None else Hidden.from_data(self.hidden)
        self.context = plain_context(self.context or None)
        # A box at rest has no chance, which tells an outage from a retirement.
        for boxes, chance in (self.absent, 1.0), (self.resting, None):
            self.probes += [LoggedProbe(box, math.inf, 0.0, chance, absent=True) for box in boxes]
        for probe in self.probes:
            probe.box = as_cell(probe.box)
        answers = self.answers()
        if len(answers) < len(self.probes):
            raise ValueError("it has a box twice")
        hash(tuple(answers.values()))  # They are compared as keys.

    def answers(self) -> dict[str, Any]:
        """Return each box's answer."""
        return {probe.box: probe.answer for probe in self.probes}

    @property
    def is_cascade(self) -> bool:
        """Whether its probes did not show their costs."""
        return self.hidden is not None or any(probe.signals is not None for probe in self.probes)

    @property
    def design_rate(self) -> float:
        """The chance of probing every box if it was meant to, and else 0."""
        return 1.0 if self.policy is None else self.explore_rate * self.explored


class Label:
    """The truth about a search: its right ``answer``, or ``costs`` by box.

    The key None there stands for the box that was chosen, and a wrong answer has the cost 1.
    """

    def __init__(self, record: dict[str, Any]) -> None:
        given = {} if "answer" in record else record.get("correct", record.get("cost", {}))
        by_box: dict[str | None, Any] = given if isinstance(given, dict) else {None: given}
        self.costs = {box: float(not v if "correct" in record else v) for box, v in by_box.items()}
        self.scenario, self.time = _name(record["label"]), seconds_of(iso_time(record["time"]))
        self.answer = record.get("answer")

    def apply(self, search: LoggedSearch) -> None:
        """Write the costs into a cascade's search. A failed or cancelled probe stays one."""
        agree = (search.hidden or Hidden()).agree
        for probe in search.probes if search.is_cascade else ():
            is_cancelled = probe.answer is None and probe.cut_at is not None
            if is_cancelled or math.isinf(probe.cost or 0):
                continue
            if self.answer is not None:
                probe.cost = float(not agree(probe.answer, self.answer))
            elif probe.box in self.costs:
                probe.cost = self.costs[probe.box]
            elif probe.box == search.choice:
                probe.cost = self.costs.get(None, probe.cost)


def _name(scenario: Any) -> str:
    return masked(as_cell(scenario))  # The lines of earlier releases may hold a password.


def lines_in(files: Iterable[File], torn: list[str]) -> tuple[list[LoggedSearch], list[Label]]:
    """Return the searches and the labels in time order, and note each line that is ``torn``."""
    searches, labels = list[LoggedSearch](), list[Label]()
    for file in files:
        for number, text in enumerate(unpacked(file.label, bytes_of(file.path)).split(b"\n"), 1):
            place = f"{file.label}, line {number}"
            try:
                record = json.loads(text)
            except (ValueError, RecursionError):
                torn += [place] if text.strip() else []
                continue
            _check_version(record, place)
            try:
                if "label" in record:
                    labels.append(Label(record))
                else:
                    record["place"] = place
                    searches.append(msgspec.convert(record, LoggedSearch, strict=False))
            except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
                fault = f"{error} is missing" if isinstance(error, KeyError) else str(error)
                fault = re.sub(r"Object missing required field `(\w+)`", r"'\1' is missing", fault)
                raise InputError(f"{place} is damaged ({fault}). Correct or remove it.") from error
    return sorted(searches, key=lambda each: each.time), sorted(labels, key=lambda each: each.time)


def _check_version(record: Any, place: str) -> None:
    version = record.get(LOG_KEY) if isinstance(record, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{place} is not a search as {NAME} logs it. Move it to another file.")
    if version > LOG_VERSION:
        raise InputError(
            f"{place} has format version {version}, and this probewise reads up to "
            f"{LOG_VERSION}. Upgrade probewise."
        )
