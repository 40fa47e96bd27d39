"""The roles that a column may play: the names that they go by, and the values that they allow."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from ...policies.common.errors import InputError
from ..arrays import Floats
from ..formats.limits import MAX_MAGNITUDE, MIN_PRICE, TOO_LARGE, TOO_SMALL
from ..formats.sheet import Sheet, header_key, keys_of
from ..options import ReadOptions

BY_CELL = ("cost", "probe_cost", "latency", "chance", "cut_at")
FLAGS = ("absent", "blank_price")
ONLY_STORED = (*FLAGS, "search_seed")  # In files that probewise wrote.
IN_SOME_FILES = ("probe_cost", "cut_at", *ONLY_STORED)  # Not all files of a log need have these.
BY_SCENARIO = ("weight", "time", "group")
EXPLORATION = ("explored", "explore_rate")
USUAL = ("scenario", "box", *BY_CELL, *BY_SCENARIO, *EXPLORATION)  # Found under their own names.
WORDS_FOR_COST = ("value", "point")

_SERIAL = re.compile(r"[^(\[\d]*\d")  # One of a series, as in group1 and group2.
_LARGEST = float(np.finfo(np.float64).max)
_RANGES = {  # The lowest value, the highest, and what to say of any other.
    "cost": (
        -_LARGEST,
        np.inf,
        "a cost cannot be {}. A failed probe is inf; if the values are rewards, give --maximize.",
    ),
    "probe_cost": (
        0,
        _LARGEST,
        "a price must be finite and not negative, got {}. Enter what the probe took, such as its "
        "time limit, or leave it blank for the box's mean.",
    ),
    "latency": (
        0,
        np.inf,
        "a latency cannot be negative, got {}. Correct it, or if it stands for a failure, "
        "name it as in --failure-value=latency=-1.",
    ),
    "chance": (0, 1, "a chance must lie between 0 and 1, got {}. Correct it."),
    "cut_at": (0, _LARGEST, "a limit must be finite and not negative, got {}. Correct it."),
    "usage": (0, _LARGEST, "a count of units must be finite and not negative, got {}. Correct it."),
    "weight": (0, _LARGEST, "a weight must be finite and not negative, got {}. Correct it."),
    "explored": (0, 1, "this must be true or false, got {}. Correct it."),
    "search_seed": (0, 2**53, "a seed must lie between 0 and 2**53, got {}. Correct it."),
    "explore_rate": (0, 1, "a rate must lie between 0 and 1, got {}. Correct it."),
}
_ANY_SIZE_ADVICE = "If it stands for no limit or no answer, write inf. Otherwise use a larger unit."
_COST_ADVICE = (
    "If it stands for a failed probe, write inf or give --failure-value={!r}. Otherwise use a "
    "larger unit."
)
_SIZE_ADVICE = {
    "cost": _COST_ADVICE,
    "reward": _COST_ADVICE,
    "latency": "If no answer came, write inf. Otherwise use a larger unit.",
    "probe_cost": "Enter what the probe took, such as its time limit, or use a larger unit.",
    "weight": "Divide all weights by one number: only their ratios count.",
}


def wanted_by(options: ReadOptions) -> frozenset[str]:
    """Return the names that may mean something in a log's header."""
    nested = [name for name in options.context_columns if "." in name]
    named = *options.named_columns().values(), *options.seen_columns(), *options.text_columns
    return keys_of([*USUAL, *WORDS_FOR_COST, *named, *nested])


def resembled(header: str, roles: list[str]) -> str | None:
    """Return the role or name of which a header may be a misspelling."""
    if _SERIAL.match(header):
        return None
    by_key = {header_key(role): role for role in roles}
    key = header_key(re.split(r"[(\[]", header)[0])  # Without a unit, as in "latency (ms)".
    close = get_close_matches(key, by_key, n=1, cutoff=0.8)
    return by_key[close[0]] if close else None


def check_values(sheet: Sheet, headers: Sequence[str], values: Floats, role: str) -> list[str]:
    """Refuse the first value that the role does not allow, or that cannot be computed with.

    ``values`` has a column for each header. A stored log gets a warning on size instead.
    """
    low, high, fault = _RANGES.get(role, (-np.inf, np.inf, ""))
    least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if least < low or most > high:
        sheet.refuse((values < low) | (values > high), headers, fault)
    if role != "probe_cost" and max(-least, most) <= MAX_MAGNITUDE:
        return []
    wrong = np.isfinite(values) & ((values > MAX_MAGNITUDE) | (values < -MAX_MAGNITUDE))
    if role == "probe_cost":
        wrong |= (values > 0) & (values < MIN_PRICE)
    if not wrong.any():
        return []
    row, column = divmod(int(wrong.argmax()), len(headers))
    value = float(values.flat[wrong.argmax()])
    remedy = _SIZE_ADVICE.get(role, _ANY_SIZE_ADVICE).format(value)
    fault = f"{TOO_LARGE} {remedy}" if abs(value) > 1 else TOO_SMALL
    fault = f"{sheet.place(row, headers[column])}: {value!r} {fault}"
    if sheet.metadata.stored:  # It was accepted when it was ingested, so it has to open.
        return [fault]
    raise InputError(fault)
