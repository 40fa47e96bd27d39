"""The lines of those files: searches, and the labels that cascades get later."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ....policies.common.credentials import masked
from ....policies.common.errors import InputError
from ....policies.search.recording import iso_time, plain_context
from ....policies.search.search_log import LOG_KEY, LOG_VERSION
from ...declared import Hidden
from ...formats.decoding import head_of, unpacked
from ...formats.in_memory import as_cell
from ...formats.sources import File

NAME = "probewise.Live"
# A program that ships logs may have sorted the keys.
_MARK = re.compile(rb'\s*\{(?:[^\n]*,)?\s*"%s"\s*:' % LOG_KEY.encode())
_FILE_NAME = re.compile(r"live-\d{8}-[0-9a-f]{8}-.*\.jsonl")
BY_PROBE = "cost", "probe_cost", "chance", "cut_at"


def is_live(file: File) -> bool:
    """Whether a file is one of them. Its name tells if it has no whole line yet."""
    if _FILE_NAME.fullmatch(file.path.name):
        return True
    return file.path.is_file() and bool(_MARK.match(head_of(file.path)))  # A pipe is read once.


@dataclass(frozen=True, slots=True)
class Replies:
    """What a cascade's probes showed. Only a policy's search says how the costs were ``hidden``."""

    hidden: Hidden | None
    answers: list[Any]
    signals: list[dict[str, float]]
    choice: str | None
    graded: bool


@dataclass(frozen=True, slots=True)
class Logged:
    """One search.

    Attributes:
        by_policy: Whether a policy chose the probes. Otherwise every box was probed.
        explored: The chance of running every box to its end if it was drawn to, else 0.
        values: For each of ``boxes`` its cost, price, chance and cut-off, with NaN for a blank.
        absent: How many of the boxes, at their end, were not on offer.
        seed: That of the policy's random draws, or NaN.
        cutoff: The seconds after which a command was ended as a failure, or 0.
    """

    place: str
    scenario: str
    time: float
    maximize: bool
    by_policy: bool
    explored: float
    context: dict[str, Any]
    boxes: list[str]
    values: list[float]
    replies: Replies | None
    text_columns: tuple[str, ...]
    absent: int
    seed: float
    cutoff: float


@dataclass(frozen=True, slots=True)
class Label:
    """The truth about a search: its right ``answer``, or ``costs`` by box.

    The key None there stands for the box that was chosen, and a wrong answer has the cost 1.
    """

    scenario: str
    time: float
    answer: Any
    costs: dict[str | None, float]


def lines_in(file: File, skipped: list[str]) -> Iterator[Logged | Label]:
    """Yield a file's lines, and add to ``skipped`` the place of each one that is torn."""
    try:
        lines = unpacked(file.label, file.path.read_bytes()).split(b"\n")
    except OSError as error:
        raise InputError(f"{file.label}: {error.strerror}. Check its permissions.") from error
    for number, line in enumerate(lines, start=1):
        place = f"{file.label}, line {number}"
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            if line.strip():
                skipped.append(place)
            continue
        version = record.get(LOG_KEY) if isinstance(record, dict) else None
        if type(version) is not int or version < 1:
            raise InputError(f"{place} is not a search as {NAME} logs it. Move it to another file.")
        if version > LOG_VERSION:
            raise InputError(
                f"{place} has format version {version}, and this probewise reads up to "
                f"{LOG_VERSION}. Upgrade probewise."
            )
        try:
            yield _label(record) if "label" in record else _logged(place, record)
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            fault = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"{place} is damaged ({fault}). Correct it, or remove it.") from error


def _logged(place: str, record: dict[str, Any]) -> Logged:
    absent = [{"box": box, "cost": math.inf, "probe_cost": 0} for box in record.get("absent", ())]
    record["probes"] = probes = [*record["probes"], *absent]
    by_policy = record.get("policy") is not None
    boxes = [as_cell(probe["box"]) for probe in probes]
    if len(set(boxes)) < len(boxes):
        raise ValueError("it has a box twice")
    cells = [
        cell
        for p in probes
        for cell in (p["cost"], p.get("probe_cost"), p.get("chance", 1), p.get("cut_at"))
    ]
    return Logged(
        place,
        _name(record["scenario"]),
        _seconds(record["time"]),
        bool(record.get("maximize")),
        by_policy,
        float(record["explore_rate"] if record["explored"] else 0) if by_policy else 1.0,
        plain_context(record.get("context") or None),
        boxes,
        [math.nan if cell is None else float(cell) for cell in cells],
        _replies(record),
        tuple(map(as_cell, record.get("text_columns", ()))),
        len(absent),
        float(record.get("seed", math.nan)),
        float(record.get("cutoff", 0)),
    )


def _replies(record: dict[str, Any]) -> Replies | None:
    probes = record["probes"]
    if "hidden" not in record and not any("signals" in probe for probe in probes):
        return None
    answers = [probe.get("answer") for probe in probes]
    hash(tuple(answers))  # They are compared as keys.
    signals = [
        {name: math.nan if v is None else float(v) for name, v in p.get("signals", {}).items()}
        for p in probes
    ]
    hidden = Hidden.from_data(record["hidden"]) if "hidden" in record else None
    graded = any(
        "correct" not in p and math.isfinite(float(p["cost"]))
        for p in probes
        if p["cost"] is not None
    )
    return Replies(hidden, answers, signals, record.get("choice"), graded)


def _label(record: dict[str, Any]) -> Label:
    given = {} if "answer" in record else record.get("correct", record.get("cost", {}))
    by_box: dict[str | None, Any] = given if isinstance(given, dict) else {None: given}
    costs = {box: float(not v if "correct" in record else v) for box, v in by_box.items()}
    return Label(_name(record["label"]), _seconds(record["time"]), record.get("answer"), costs)


def _name(scenario: Any) -> str:
    return masked(as_cell(scenario))  # The lines of earlier releases may hold a password.


def _seconds(time: Any) -> float:
    return datetime.fromisoformat(iso_time(time)).timestamp()
