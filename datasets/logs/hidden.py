"""Logs of cascades, whose costs a search does not see: what it sees instead, and who judges."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..arrays import Floats
from ..cells.agreement import (
    WHOLE_TEXT,
    keys_alike,
    keys_in,
    learned_comparison,
    refitted_comparison,
)
from ..declared import ANSWER_CODE, REPLY, SIGNAL_PREFIX, Hidden
from ..formats.sheet import Sheet, header_key, listed, shown
from ..options import ReadOptions


def find_hidden(
    sheet: Sheet, roles: Mapping[str, str], options: ReadOptions
) -> tuple[Hidden | None, dict[str, str]]:
    """Return how the cost is hidden, if it is, and the headers of the answers and signals.

    The roles of those are "answer", and ``SIGNAL_PREFIX`` with the signal's name.
    """
    if sheet.metadata.stored:
        return _as_stored(sheet, options)
    if not options.hiding:
        return None, {}
    is_wide = "box" not in roles
    if options.reference_box is not None and options.answer_column is None:
        raise InputError("--reference-box compares answers. Name them with --answer-column.")
    if is_wide and (options.answer_column or options.signal_columns):
        raise InputError(
            f"{sheet.label} has a column for each box, which leaves no place for answers or "
            "signals. Give the log a row for each probe, with the columns scenario and box."
        )
    seen = {
        SIGNAL_PREFIX + name: sheet.require(name, "Correct --signal-column.")
        for name in options.signal_columns
    }
    if options.answer_column is not None:
        seen["answer"] = sheet.require(options.answer_column, "Correct --answer-column.")
    if told := {roles.get("cost"), roles.get("success")}.intersection(seen.values()):
        raise InputError(
            f"{sheet.label}: the column {shown(str(told.pop()))} is the truth that a search does "
            "not see, so it cannot be an answer or a signal too. If a search does see it, leave "
            "out --error-cost, --answer-column and --signal-column."
        )
    hidden = Hidden(
        error_cost=None if options.error_cost is None else float(options.error_cost),
        graded=not options.successes if is_wide else "cost" in roles,
        answer_column=options.answer_column,
        signal_columns=tuple(options.signal_columns),
        success_column=options.success_column,
        success_values=options.successes,
        cost_column=options.cost_column,
        reference_box=None if options.reference_box is None else str(options.reference_box),
        comparison=options.comparison,
    )
    _check_sign(hidden, options.maximize)
    return hidden, seen


def _check_sign(hidden: Hidden, maximize: bool) -> None:
    if maximize and not hidden.graded:
        raise InputError(
            "--maximize does not apply to verdicts on answers, of which a wrong one has a cost. "
            "Leave it out, or name a column of rewards with --cost-column."
        )
    if maximize and hidden.error_cost is not None:
        raise InputError(
            "--error-cost and --maximize contradict each other: rewards say themselves what an "
            "answer is worth. Hide them with --answer-column or --signal-column alone."
        )


def _as_stored(sheet: Sheet, options: ReadOptions) -> tuple[Hidden | None, dict[str, str]]:
    """Take the log as ingested, but for another error cost or reference, or fewer signals."""
    hidden = sheet.metadata.declared.hidden
    remedy = "Ingest the original log again with this option."
    if hidden is None:
        if options.hiding:
            raise InputError(f"{sheet.label} was ingested without {options.hiding}. {remedy}")
        return None, {}
    if (options.answer_column or options.reference_box) and hidden.answer_column is None:
        raise InputError(f"{sheet.label} was ingested without --answer-column. {remedy}")
    names = tuple(options.signal_columns) or hidden.signal_columns
    stored = {header_key(name): name for name in hidden.signal_columns}
    answers = REPLY if REPLY in sheet.headers and REPLY not in sheet.lacking else ANSWER_CODE
    seen = {"answer": answers} if hidden.answer_column is not None else {}
    for name in names:
        own = name if name in hidden.signal_columns else stored.get(header_key(name))
        if own is None:
            raise InputError(f"{sheet.label} was ingested without --signal-column {name}. {remedy}")
        seen[SIGNAL_PREFIX + name] = SIGNAL_PREFIX + own
    cost = hidden.error_cost if options.error_cost is None else float(options.error_cost)
    hidden = replace(hidden, error_cost=cost, signal_columns=names)
    if (reference := options.reference_box) is not None and str(reference) != hidden.reference_box:
        verdicts: dict[str, Any] = {"success_column": None, "cost_column": None, "graded": False}
        hidden = replace(hidden, reference_box=str(reference), comparison=None, **verdicts)
    # Beside verdicts, a stored comparison is only what the policy that wrote the log had learned.
    kept = hidden.comparison if hidden.reference_box else None
    hidden = replace(hidden, comparison=options.comparison or kept)
    _check_sign(hidden, options.maximize or sheet.metadata.maximize)
    remedy = "Ingest the original log again."
    return hidden, {role: sheet.require(header, remedy) for role, header in seen.items()}


def by_reference(
    sheet: Sheet, hidden: Hidden, boxes: Sequence[str], costs: Floats, replies: NDArray[Any]
) -> tuple[Floats, Hidden]:
    """Return the costs of agreeing with the reference box or not, and what was compared.

    A failure stays one. Where the reference gave no answer, the others have no verdict.
    """
    reference, comparison = str(hidden.reference_box), hidden.comparison
    if reference not in boxes and not sheet.metadata.unobserved:
        raise InputError(
            f"{sheet.label} has no box {shown(reference)}, only {listed(boxes)}."
            f"{suggestion(reference, boxes)} Correct --reference-box."
        )
    if comparison is None:
        comparison = learned_comparison(replies, None)
    elif not sheet.metadata.stored:  # It is a policy's.
        comparison = refitted_comparison(comparison, replies)
    keys = keys_in(replies, comparison or WHOLE_TEXT)
    theirs = keys[:, [boxes.index(reference)]] if reference in boxes else np.full((1, 1), None)
    is_judged = pd.notna(theirs) & (pd.notna(replies) | np.isfinite(costs))
    agrees, own = keys_alike(comparison or WHOLE_TEXT, keys, theirs), pd.notna(theirs).sum()
    if is_judged.sum() - own >= 50 and agrees.sum() - own < 0.1 * (is_judged.sum() - own):
        raise InputError(
            f"Hardly any reply agrees with that of {reference!r}, in whole or in part. "
            "Log the answers cut out of the replies, or give verdicts with --success-column."
        )
    verdicts = np.where(is_judged, np.where(agrees, 0.0, hidden.wrong), np.nan)
    return np.where(np.isinf(costs), np.inf, verdicts), replace(hidden, comparison=comparison)
