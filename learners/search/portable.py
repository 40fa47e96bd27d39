"""Portable policies: those that need only probes and switches, and so export as a graph."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from ...datasets.logs.scenarios import Floats, ScenarioTable
from ...features.problem import Problem
from ...policies.common.errors import InputError
from ...policies.common.options import both
from ...policies.search.context import Feature, category_hash, category_name
from ...policies.search.plans import Cascade, Plan
from .method import Candidate, Fit, Method, Starts
from .settings import Settings

_UNPORTABLE = ("memory", "k", "matroid", "parallel", "time_cost", "deadline", "max_latency")
_UNPORTABLE_IN_A_CASCADE = ("budget", "interruptible")
_MASKED = r"\*\*\*.* #[0-9a-f]{12}$"  # A credential, as a log of searches holds it.
# A cascade's graph has a path for all that its probes can show, so these bound its size.
_LEVELS, _LONGEST, _FALLBACKS = 6, 3, 2


def portable_table(table: ScenarioTable, settings: Settings) -> ScenarioTable:
    """Return the log as a graph can read it.

    That is without whole replies, or context that is free text, is secret or has a price; and with
    at most two signals, at a few levels each.
    """
    if not settings.portable:
        return table
    if table.hidden and table.hidden.comparison:
        raise InputError(
            f"With {both('portable')} answers agree only if they are equal, and these are whole "
            "replies. Give --answer-column the answers cut out of them, or leave --portable out."
        )
    if table.signals is not None and (count := min(table.signals.shape[2], 2)):
        signals = np.apply_along_axis(_rounded_up, 0, table.signals, _LEVELS // count)
        signals[:, :, count:] = 0
        table = replace(table, signals=signals)
    context = pd.DataFrame() if table.context is None or table.context_steps else table.context
    words = context.select_dtypes(exclude="number")
    unread = [
        c
        for c in words
        if c in table.text_columns or words[c].astype(str).str.contains(_MASKED).any()
    ]
    kept = context.drop(columns=unread)
    plain = replace(table, text_columns=(), context_steps=(), context_prices=None, presolved=None)
    return replace(plain, context=None if kept.empty else kept, replies=None)


def portable_candidates(asked: Method, found: list[Candidate]) -> list[Candidate]:
    """Keep the candidates that stop by thresholds."""
    settings, names = asked.settings, _UNPORTABLE + _UNPORTABLE_IN_A_CASCADE * bool(asked.hidden)
    kept = [each for each in found if each.stopping == "threshold"]
    obstacles = [name for name in settings.changed() if name in names]
    obstacles += ["stopping"] * (settings.stopping not in ("auto", "threshold"))
    obstacles += ["learner"] * all(settings.learner not in (c.learner, "auto") for c in kept)
    if obstacles:
        raise InputError(
            f"With this {both(obstacles[0])} a search needs more than the probes and switches of "
            f"{both('portable')}. Leave one of them out. `probewise serve` runs any policy for a "
            "program in any language."
        )
    if asked.hidden:
        return [replace(each, fit=partial(_short_cascade, each.fit)) for each in kept]
    return kept


def _short_cascade(fit: Fit, problem: Problem, starts: Starts) -> Plan:
    plan = cast(Cascade, fit(problem, {name: order[:_LONGEST] for name, order in starts.items()}))
    return replace(plan, fallback_boxes=plan.fallback_boxes[:_FALLBACKS])


def _rounded_up(values: Floats, levels: int) -> Floats:
    """Raise each value to the next quantile, so that a cut holds for the unrounded ones too."""
    if not len(known := values[~np.isnan(values)]):
        return values
    edges = np.quantile(known, np.arange(1, levels + 1) / levels, method="inverted_cdf")
    return np.append(edges, np.nan)[np.searchsorted(edges, values)]


def portable_facts(
    table: ScenarioTable, settings: Settings, features: Sequence[Feature]
) -> dict[str, object]:
    """Return the SHA-256 of each category: other languages lack the hash that a policy uses."""
    if not settings.portable or table.context is None:
        return {}
    digests = {
        category_hash(name, column): hashlib.sha256(name.encode(errors="replace")).hexdigest()
        for column in {each.column for each in features if each.category is not None}
        for name in filter(None, map(category_name, table.context[column].unique()))
    }
    return {"categories": {str(f.category): digests[f.category] for f in features if f.category}}
