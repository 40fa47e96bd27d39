"""Imputation for a log in time order, in which outages and slow spells last.

Each box keeps its state from one scenario to the next with some chance, and otherwise draws it
afresh. A policy picks its probes by what it has seen, so the gaps are ignorable (Rubin 1976), and
that chance can be fitted to successive probes of the box.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..datasets.logs.scenarios import Bools, Ints, ScenarioTable
from ..policies.common.errors import InputError
from ..policies.common.words import counted
from .imputation import imputed
from .partial import require_times

_PERSISTENCE = 1 - np.geomspace(1, 1e-4, 30)  # The chances of keeping a state that are tried.
_SLOW = 0.75  # The quantile of a box's answers above which it is in a slow spell.


def imputed_in_time(table: ScenarioTable, give_up: float = np.inf, seed: int = 0) -> ScenarioTable:
    """Fill the gaps as ``imputed`` does, but continue the spells that nearby probes show."""
    filled = imputed(table, give_up, seed)
    if not table.has_gaps:
        return filled
    order, rng = np.argsort(require_times(table), kind="stable"), np.random.default_rng(seed)
    known = ~np.isnan(table.costs) | (table.cut_at is not None and table.cut_at > 0)
    spent = filled.prices if filled.latencies is None else filled.latencies
    totals = filled.costs + (0 if spent is None else spent)
    sources = np.empty(totals.shape, np.int64)
    for box, (total, seen) in enumerate(zip(totals[order].T, known[order].T, strict=True)):
        up = total < np.inf
        source = _spells(up, seen, rng)
        if (answers := np.flatnonzero(up)).size:
            # Every step gets an answer, which counts only where the box turns out to be up.
            own = np.where(up, np.arange(len(up)), rng.choice(answers, len(up)))
            slow = total[own] > np.quantile(total[answers], _SLOW)
            source = np.where(up[source], own[_spells(slow, seen & up, rng)], source)
        sources[order, box] = order[source]
    cells: dict[str, Any] = {
        name: np.take_along_axis(values, sources, axis=0)
        for name in ("costs", "prices", "latencies")
        if (values := getattr(filled, name)) is not None and values.strides[0]
    }
    return replace(filled, **cells)


def about_spells(table: ScenarioTable) -> tuple[str, ...]:
    """Return what ``imputed_in_time`` assumes of a log."""
    if not (untried := np.isnan(table.costs)).any():
        return ()
    if untried.all():
        raise InputError("No box was tried in any scenario. Give a log that holds some costs.")
    return (
        f"{counted(int(untried.sum()), 'cost')} ({untried.mean():.1%}) went unobserved. Each was "
        "drawn to fit the probes of that box before and after it, and the length of its spells. "
        "This assumes that the log's searches went only by what they had seen.",
    )


def _spells(states: Bools, seen: Bools, rng: np.random.Generator) -> Ints:
    """Draw spells that agree with the states that were seen.

    Return for each step one in its spell that was seen, or else the spell's first.
    """
    steps, probes = np.arange(len(states)), np.flatnonzero(seen)
    if len(probes) < 2:
        return steps
    gaps, shown = np.diff(probes), states[probes]
    stays = _PERSISTENCE[:, None] ** gaps
    kept = stays * (shown[1:] == shown[:-1])
    likelihoods = kept + (1 - stays) * np.where(shown[1:], states.mean(), 1 - states.mean())
    best = np.log(likelihoods).sum(axis=1).argmax()
    unbroken = rng.random(len(gaps)) * likelihoods[best] < kept[best]
    starts = rng.random(len(steps)) >= _PERSISTENCE[best]
    starts[probes[0] + 1 : probes[-1] + 1] &= ~np.repeat(unbroken, gaps)
    owed = ~unbroken & (np.diff(starts.cumsum()[probes]) == 0)
    starts[probes[:-1][owed] + 1 + rng.integers(gaps[owed])] = True
    spell = starts.cumsum()
    source: Ints = np.searchsorted(spell, spell)
    for place in np.searchsorted(probes, steps), np.searchsorted(probes, steps, "right") - 1:
        probe = probes[np.clip(place, 0, len(probes) - 1)]
        source = np.where(spell[probe] == spell, probe, source)
    return source
