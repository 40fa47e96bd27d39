"""The costs of a cascade's logged searches, which labels or a reference box tell later."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ...policies.search.context import category_name
from ..cells.agreement import refitted_comparison
from ..declared import Hidden
from ..options import ReadOptions
from .live_lines import Line, LoggedProbe


def hidden_in(searches: Sequence[Line], options: ReadOptions) -> Hidden | None:
    """Return how the latest policy had its costs hidden, or else what a first log holds."""
    if not any(search.is_cascade for search in searches):
        return None
    for search in searches:
        if not search.is_cascade and any(map(_has_cost, search.probes)):
            raise InputError(
                f"{search.place} has probes that show their costs, and other lines are those of a "
                "cascade. Give each task a folder of its own."
            )
    if stated := [search.hidden for search in searches if search.hidden]:
        hidden = Hidden.from_data(stated[-1])
        return hidden if options.comparison else _reading_every_box(hidden, searches)
    probes = [probe for search in searches for probe in search.probes]
    answered = any(probe.answer is not None for probe in probes)
    names = {name for probe in probes for name in probe.signals or ()}
    graded = any(_has_cost(probe) and probe.correct is None for probe in probes)
    return Hidden(None, graded, "answer" if answered else None, tuple(sorted(names)))


def _has_cost(probe: LoggedProbe) -> bool:
    return probe.cost is not None and math.isfinite(probe.cost)


def _reading_every_box(hidden: Hidden, searches: Sequence[Line]) -> Hidden:
    """Judge by another comparison if the policy's misreads a new box, with a style of its own."""
    whole = [search for search in searches if search.design_rate]
    boxes = sorted({probe.box for search in whole for probe in search.probes})
    if not (hidden.comparison and boxes):
        return hidden
    replies = [[category_name(search.answer_of(box)) or None for box in boxes] for search in whole]
    fitting = refitted_comparison(hidden.comparison, np.array(replies, object))
    return replace(hidden, comparison=fitting)


def judged(
    searches: list[Line], labels: Sequence[Line], hidden: Hidden | None, options: ReadOptions
) -> tuple[list[Line], list[str]]:
    """Return the searches whose costs can be told, and notes on the rest. All are in time order."""
    if hidden and (reference := options.like(hidden).reference_box) is not None:
        return _judged_by(str(reference), searches)
    by_name, marked, strays = defaultdict(list), set(), 0
    for search in searches:
        by_name[search.scenario].append(search)
    for label in labels:
        if not (namesakes := by_name.get(label.scenario)):
            strays += 1
            continue
        search = namesakes[bisect_right(namesakes, label.time, key=attrgetter("time")) - 1]
        marked.add(search.place)
        if hidden and search.is_cascade:
            _apply(label, search, hidden)
    kept = [s for s in searches if s.place in marked or s.policy is None or not s.is_cascade]
    notes = [f"Left out {counted(strays, 'label')} for which the log has no search."] * bool(strays)
    if waiting := len(searches) - len(kept):
        notes.append(
            f"Left out {counted(waiting, 'search', 'searches')} without a label. This assumes that "
            "whether a search gets one does not depend on how it went."
        )
    return kept, notes


def label_costs(label: Line) -> dict[str | None, float]:
    """Return a label's costs by box. None stands for the box chosen, and a wrong answer costs 1."""
    given = label.cost if label.correct is None else label.correct
    by_box: dict[Any, Any] = given if isinstance(given, dict) else {None: given}
    is_grade = label.correct is None
    return {box: float(v if is_grade else not v) for box, v in by_box.items() if v is not None}


def _apply(label: Line, search: Line, hidden: Hidden) -> None:
    """Write the costs into a search. A failed or cancelled probe stays one."""
    costs = label_costs(label)
    for probe in search.probes:
        is_cancelled = probe.answer is None and probe.cut_at is not None
        if is_cancelled or math.isinf(probe.cost or 0):
            continue
        if label.answer is not None:
            probe.cost = float(not hidden.agree(probe.answer, label.answer))
        elif probe.box in costs:
            probe.cost = costs[probe.box]
        elif probe.box == search.choice:
            probe.cost = costs.get(None, probe.cost)


def _judged_by(reference: str, searches: list[Line]) -> tuple[list[Line], list[str]]:
    """Keep the searches that explored. Any other that asked the reference box was a hard one."""
    explored = [search for search in searches if search.design_rate]
    kept = [search for search in explored if search.answer_of(reference) is not None]
    lost = counted(len(explored) - len(kept), "search", "searches")
    note = (
        f"Left out {lost} that explored, but got no answer from {reference!r}. If it is retired, "
        "name another --reference-box."
    )
    return kept, [note] * (len(kept) < 0.9 * len(explored))
