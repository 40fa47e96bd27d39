"""The searches of cascades: joining them with their labels, and their answers and signals."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ....policies.common.errors import InputError
from ....policies.common.words import counted
from ....policies.search.cascade.hidden import agree
from ....policies.search.context import category_name
from ...declared import ANSWER_CODE, SIGNAL_PREFIX, Hidden
from .lines import BY_PROBE, Label, Logged


def hidden_in(searches: Sequence[Logged]) -> Hidden | None:
    """Return how the latest policy had its costs hidden, or else what a first log holds."""
    replies = [search.replies for search in searches if search.replies]
    if not replies:
        return None
    for search in searches:
        if not search.replies and any(map(math.isfinite, search.values[:: len(BY_PROBE)])):
            raise InputError(
                f"{search.place} has probes that show their costs, and other lines are those of a "
                "cascade. Give each task a folder of its own."
            )
    stated = [each.hidden for each in replies if each.hidden]
    answered = any(answer is not None for each in replies for answer in each.answers)
    names = {name for each in replies for signals in each.signals for name in signals}
    graded, answers = any(each.graded for each in replies), "answer" if answered else None
    return stated[-1] if stated else Hidden(None, graded, answers, tuple(sorted(names)))


def labelled(searches: list[Logged], labels: Sequence[Label]) -> tuple[list[Logged], list[str]]:
    """Write the labels into the searches, which are in time order. Drop those left without."""
    by_name, marked, strays = defaultdict(list), set(), 0
    for search in searches:
        by_name[search.scenario].append(search)
    for label in sorted(labels, key=lambda label: label.time):
        if not (namesakes := by_name.get(label.scenario)):
            strays += 1
            continue
        search = namesakes[bisect_right(namesakes, label.time, key=lambda each: each.time) - 1]
        _apply(label, search)
        marked.add(search.place)
    kept = [s for s in searches if s.place in marked or not (s.by_policy and s.replies)]
    notes = [f"Left out {counted(strays, 'label')} for which the log has no search."] * bool(strays)
    if waiting := len(searches) - len(kept):
        notes.append(
            f"Left out {counted(waiting, 'search', 'searches')} without a label. This assumes that "
            "whether a search gets one does not depend on how it went."
        )
    return kept, notes


def _apply(label: Label, search: Logged) -> None:
    if (replies := search.replies) is None:
        return
    for place, (box, answer) in enumerate(zip(search.boxes, replies.answers, strict=True)):
        cost = label.costs.get(box, label.costs.get(None) if box == replies.choice else None)
        cost = cost if label.answer is None else float(not agree(answer, label.answer))
        if cost is not None and not math.isinf(search.values[place * len(BY_PROBE)]):
            search.values[place * len(BY_PROBE)] = cost


def reply_columns(searches: Sequence[Logged], hidden: Hidden) -> dict[str, Any]:
    """Return the answers and signals as an ingested log has them, with a row for each probe."""
    answers, signals = list[Any](), list[dict[str, float]]()
    for search in searches:
        probed = search.replies if search.boxes else None
        answers += probed.answers if probed else [None] * max(len(search.boxes), 1)
        signals += probed.signals if probed else [{}] * max(len(search.boxes), 1)
    answers = [a if a is None else category_name(a) for a in answers]  # As text: 4 is "4".
    codes = {answer: code for code, answer in enumerate(dict.fromkeys(answers))}
    columns: dict[str, Any] = {
        SIGNAL_PREFIX + name: np.array([each.get(name, np.nan) for each in signals])
        for name in hidden.signal_columns
    }
    if hidden.answer_column is not None:
        columns[ANSWER_CODE] = pa.array([None if a is None else codes[a] for a in answers], "int64")
    return columns
