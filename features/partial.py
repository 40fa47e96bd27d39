"""What a log with untried boxes can stand for: weighting by the chances of exploration."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..datasets.logs.scenarios import CELL_FIELDS, Bools, Floats, ScenarioTable, ungraded
from ..datasets.logs.verdicts import first_alike
from ..policies.common.errors import InputError
from ..policies.common.words import counted, printable


def require_times(table: ScenarioTable) -> Floats:
    """Return the times of a log on which searches with a memory can be replayed, or refuse it."""
    if table.times is None:
        raise InputError(
            "A memory needs the scenarios in time order, and the log has no time. Add a time "
            "column, or name it with --time-column."
        )
    return table.times


_HALF_TRUST = 100  # So many explored searches count as much as all the guesses together.
_ENOUGH_WHOLE = 120  # Scenarios without gaps. Beside so many, guesses blur more than they add.
_FEW_GAPS = 0.05  # Of the scenarios that were to show every box.
_FEW_CASES, _HEAVY_TAIL = 5, 0.25  # An event seen less often is rare; its share that matters.
_FAR = 3  # Times a high value. Below that, a rule that was fitted to the high ones serves.
PLENTY = 2000  # With so many, guesses would add next to nothing.


def cell_chances(table: ScenarioTable) -> Floats:
    """Return how likely each cell was to be observed, or 0 if it was not."""
    chances = 1.0 if table.chances is None else np.where(table.chances > 0, table.chances, 1.0)
    return np.where(np.isnan(table.costs), 0.0, chances)


def probe_chances(table: ScenarioTable) -> Floats:
    """Do as ``cell_chances``, but count a cascade's probe that only lacks its verdict."""
    if table.hidden is None:
        return cell_chances(table)
    waiting = ungraded(table)
    probed = np.zeros(table.costs.shape, bool) if waiting is None else waiting
    if table.chances is not None:  # One that was cancelled has shown nothing.
        probed = probed | ((table.chances > 0) & (table.cut_at is None or np.isnan(table.cut_at)))
    return cell_chances(replace(table, costs=np.where(probed, 0.0, table.costs)))


def cut_by_latency(table: ScenarioTable) -> bool:
    """Whether cut-offs are in the unit of the latencies, since the log has those beside prices."""
    if table.latencies is None or table.cut_at is None or table.prices is None:
        return table.latencies is not None
    cut = np.isnan(table.costs) & (table.cut_at > 0)
    return not cut.any() or not np.array_equal(table.prices[cut], table.cut_at[cut])


def explored_in_full(table: ScenarioTable) -> Bools:
    """Return where exploration showed every box."""
    chances = cell_chances(table).min(axis=1)
    return np.asarray((chances > 0) & (chances < 1))


def ran_out_of_time(table: ScenarioTable) -> Bools:
    """Return the searches that were to run every box to its end, but had to cut some off."""
    if table.explored is None or table.cut_at is None:
        return np.zeros(len(table), dtype=bool)
    is_cut = (np.isnan(table.costs) & (table.cut_at > 0)).any(axis=1)
    return np.asarray(is_cut & (table.explored > 0))


def standing_in(weights: Floats, chances: Floats) -> Floats:
    """Return weights under which what exploration showed stands for all that was left to chance.

    Each weight is divided by its chance. They are then scaled to match what they stand for, which
    allows for a log that explored only for a while. What was not observed gets 0.
    """
    sampled = (chances > 0) & (chances < 1)
    inflated = np.divide(weights, chances, out=np.zeros(len(weights)), where=chances > 0)
    if sampled.any():
        inflated[sampled] *= weights[chances < 1].sum() / inflated[sampled].sum()
    return inflated


def reweighted(table: ScenarioTable) -> tuple[ScenarioTable, tuple[str, ...]]:
    """Return the scenarios to learn from, with their gaps still open, and what that assumes.

    There are two ways to see past the gaps. Explored searches that stand for the rest are unbiased
    but few; filling the gaps uses every observation, but trusts a model. The weights blend the
    two, and move smoothly to the first as exploration accumulates.
    """
    if not table.has_gaps and table.chances is None:
        return table, ()
    untried = np.isnan(table.costs)
    if table.hidden is not None:
        return labelled_in_full(table)
    if untried.all():
        raise InputError("No box was tried in any scenario. Give a log that holds some costs.")
    explored, chances = int(explored_in_full(table).sum()), cell_chances(table).min(axis=1)
    if table.explored is not None:  # Those that finished in time are only the easy scenarios.
        chances = np.where(ran_out_of_time(table), table.explored, chances)
    trust = explored / (explored + _HALF_TRUST) if untried.any() and explored < PLENTY else 1.0
    weights = (1 - trust) * table.weights + trust * standing_in(table.weights, chances)
    sentences = _about_guesses(table, untried) if trust < 1 else []
    if explored:
        sentences.append(
            f"{counted(explored, 'search', 'searches')} explored every box, and stand for "
            f"{trust:.0%} of the rest, weighted by one over the chance of that. This assumes that "
            "the logged chances are right."
        )
    table = replace(table, weights=weights, explored=None)
    return table if weights.all() else table.take(np.flatnonzero(weights)), tuple(sentences)


def complete_cases(table: ScenarioTable) -> ScenarioTable | None:
    """Return the scenarios that probed every box by design, if those are enough to learn from.

    They are a random sample, and each tells as much as another, be it of a first log or explored.
    There is none if exploration mostly showed single boxes, or often ran out of time, or if much of
    what the searches paid is due to events that these scenarios hardly show.
    """
    if table.explored is None or table.hidden is not None or not table.has_gaps:
        return None
    fair, chances = fair_sample(table), cell_chances(table)
    sampled = ((chances > 0) & (chances < 1)).sum(axis=1)
    if fair.sum() < _ENOUGH_WHOLE or sampled[fair].sum() <= sampled[~fair].sum():
        return None
    if (chances[fair] == 0).any(axis=1).mean() > _FEW_GAPS:
        return None
    if _tail_share(table, fair) > _HEAVY_TAIL:
        return None
    return replace(table.take(np.flatnonzero(fair)), chances=None, explored=None)


def _tail_share(table: ScenarioTable, cases: Bools) -> float:
    """Return the most that a box's probes came to far beyond all but a few of the cases.

    The unit is the box's mean without that excess. Costs count from the least, if that is below 0.
    """
    shares = [0.0]
    costs = table.costs - np.fmin.reduce(table.costs[cases], axis=None, initial=0)
    for grid in (each for each in (costs, table.prices, table.latencies) if each is not None):
        seen = pd.DataFrame(grid).where(np.isfinite(grid) & ~np.isnan(costs))
        high = seen[cases].quantile(1 - _FEW_CASES / cases.sum())
        beyond = (seen - _FAR * high).clip(lower=0)
        usual = (seen - beyond)[cases].mean()
        shares += (beyond.sum() / len(table) / usual).dropna().tolist()
    return max(shares)


def with_verdicts(table: ScenarioTable) -> ScenarioTable:
    """Leave out the scenarios of a cascade that await their first verdict, unless all do."""
    if (waiting := ungraded(table)) is None:
        return table
    kept = ~waiting.any(axis=1) | np.isfinite(table.costs).any(axis=1)
    return table if kept.all() or not kept.any() else table.take(np.flatnonzero(kept))


def shared_verdicts(table: ScenarioTable) -> ScenarioTable:
    """Give an answer that lacks a verdict the one that an equal answer has, if any has."""
    if table.answers is None or not table.has_gaps:
        return table
    rows, boxes = np.nonzero((table.answers >= 0) & np.isfinite(table.costs))
    known = np.full((len(table), len(table.boxes) + 1), np.nan)
    known[rows, table.answers[rows, boxes]] = table.costs[rows, boxes]
    alike = np.take_along_axis(known, table.answers, axis=1)
    return replace(table, costs=np.where(np.isnan(table.costs), alike, table.costs))


def whole_by_design(table: ScenarioTable) -> Bools:
    """Return the scenarios that have no gap, unless the log shows that they may be so by luck.

    A cascade probes every box where the question is hard, so only exploration is a fair sample.
    """
    whole = ~np.isnan(table.costs).any(axis=1)
    designed = whole if table.explored is None else whole & (table.explored > 0)
    return np.asarray(designed if designed.any() else whole)


def fair_sample(table: ScenarioTable) -> Bools:
    """Return the scenarios in which every box then on offer was probed, and not by luck."""
    if table.explored is not None:
        return np.asarray(table.explored > 0)
    return np.full(len(table), not table.has_gaps and table.chances is None)


def without_boxes(table: ScenarioTable, out: Collection[str]) -> ScenarioTable:
    """Return the log as if it had never had these boxes."""
    if not out:
        return table
    columns = [column for column, box in enumerate(table.boxes) if box not in out]
    grids = (
        (n, getattr(table, n)) for n in (*CELL_FIELDS.values(), "answers", "signals", "replies")
    )
    kept: dict[str, Any] = {name: v.take(columns, axis=1) for name, v in grids if v is not None}
    if (answers := kept.get("answers")) is not None:
        kept["answers"] = first_alike(np.where(answers < 0, np.nan, answers))
    usage = {name: units[:, columns] for name, units in table.usage.items()}
    return replace(table, boxes=tuple(table.boxes[c] for c in columns), usage=usage, **kept)


def seldom_judged(table: ScenarioTable, least: int) -> set[str]:
    """Return a cascade's boxes with fewer verdicts than this, among the ``fair_sample``."""
    if table.hidden is None or table.explored is None:
        return set()
    counts = (~np.isnan(table.costs))[table.explored > 0].sum(axis=0)
    return {
        box
        for box, count in zip(table.boxes, counts, strict=True)
        if count < min(least, counts.max())
    }


def labelled_in_full(table: ScenarioTable) -> tuple[ScenarioTable, tuple[str, ...]]:
    """Return what ``reweighted`` does, for hidden costs: only scenarios that have no gap.

    A guessed verdict would not fit the answers and signals beside it, so nothing is filled in.
    """
    whole, sentences = whole_by_design(table), []
    if not whole.any():
        box = printable(table.boxes[int(np.isnan(table.costs).sum(axis=0).argmax())])
        raise InputError(
            f"A cascade learns from scenarios in which every box has a verdict, and the log has "
            f"none. The box that lacks the most is {box}. Leave it out, collect a first log, or "
            "label every answer of the searches that explored."
        )
    weights = table.weights
    if table.explored is None:  # Then only the chances tell design from luck.
        weights = weights / np.where(whole, cell_chances(table).min(axis=1), 1)
    if not whole.all():
        fair = table.explored is not None and bool(table.explored[whole].all())
        sentences.append(
            f"Learning used the {counted(int(whole.sum()), 'scenario')} in which every box "
            + (
                "was probed by design and has a verdict."
                if fair or explored_in_full(table).any()
                else "has a verdict. This assumes that they are like the others, which fails if a "
                "cascade left out the boxes that it did not need. Log searches with explore=0.05."
            )
        )
    table = replace(table, weights=weights, explored=None, chances=None)
    return table if whole.all() else table.take(np.flatnonzero(whole)), tuple(sentences)


def _about_guesses(table: ScenarioTable, untried: Bools) -> list[str]:
    sentences = [
        f"{counted(int(untried.sum()), 'cost')} ({untried.mean():.1%}) went unobserved. Each was "
        "drawn from a similar scenario in which that box was tried. This assumes that a box "
        "behaves alike whether or not it is tried."
    ]
    chances = cell_chances(table)
    if not ((chances > 0) & (chances < 1)).any():
        sentences[0] += " To do without that, log searches with explore=0.05."
    if table.cut_at is not None:
        sentences.append("A probe that was cut off counts as one that took longer than its limit.")
        untried = untried & np.isnan(table.cut_at)
    never = [printable(table.boxes[box]) for box in np.flatnonzero(untried.all(axis=0))]
    if never:
        sentences.append(
            "Never tried, and so assumed to behave like another box drawn at random: "
            f"{', '.join(never[:8])}{', ...' if len(never) > 8 else ''}."
        )
    return sentences
