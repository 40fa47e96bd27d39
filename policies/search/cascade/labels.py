"""Labels: the right answer of a cascade's search, or a verdict on it, that comes later."""

import math
from typing import Any

from ...common.errors import InputError
from ..observations import reported_number
from .hidden import Hidden, comparable, plain_answer


def label_of(hidden: Hidden | None, answer: Any, correct: Any, cost: Any) -> dict[str, object]:
    """Check what the user knows, of which one thing is given, and return it in JSON's types."""
    if hidden is None:
        raise InputError(
            "Only a cascade takes labels: this policy's probes show their own costs, which are "
            "logged with each search."
        )
    given = {"answer": comparable(answer), "correct": correct, "cost": cost}
    given = {name: value for name, value in given.items() if value is not None}
    wanted = ["cost"] if hidden.graded else ["answer", "correct"]
    if len(given) != 1 or not given.keys() <= set(wanted):
        got = " and ".join(f"{name}=" for name in given) or "nothing"
        raise InputError(f"A label for this cascade is {'= or '.join(wanted)}=; got {got}.")
    ((kind, value),) = given.items()
    if kind == "answer":
        return {kind: plain_answer(value)}
    check = _grade_of if hidden.graded else _verdict_of
    if hasattr(value, "items"):
        return {kind: {str(box): check(each) for box, each in value.items()}}
    return {kind: check(value)}


def _verdict_of(value: Any) -> bool:
    if isinstance(value, str) or value not in (0, 1):
        raise InputError(f"correct= is True or False, or a dict of them by box; got {value!r}.")
    return bool(value)


def _grade_of(value: Any) -> float:
    if math.isfinite(grade := reported_number(value, "label's cost", "Give its grade.")):
        return grade
    raise InputError(f"cost= is a finite number, or a dict of them by box; got {value!r}.")
