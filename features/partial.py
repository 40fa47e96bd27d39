"""What a log with untried boxes can stand for: weighting by the chances of exploration."""

from dataclasses import replace

import numpy as np

from ..datasets.logs.scenarios import Bools, Floats, ScenarioTable
from ..policies.common.errors import InputError
from ..policies.common.words import counted, printable

_HALF_TRUST = 100  # So many explored searches count as much as all the guesses together.
PLENTY = 2000  # With so many, guesses would add next to nothing.


def cell_chances(table: ScenarioTable) -> Floats:
    """Return how likely each cell was to be observed, or 0 if it was not."""
    chances = 1.0 if table.chances is None else np.where(table.chances > 0, table.chances, 1.0)
    return np.where(np.isnan(table.costs), 0.0, chances)


def explored_in_full(table: ScenarioTable) -> Bools:
    """Return where exploration showed every box."""
    chances = cell_chances(table).min(axis=1)
    return np.asarray((chances > 0) & (chances < 1))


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
    untried = np.isnan(table.costs)
    if not untried.any() and table.chances is None:
        return table, ()
    if table.hidden is not None:
        return labelled_in_full(table)
    if untried.all():
        raise InputError("No box was tried in any scenario. Give a log that holds some costs.")
    explored, chances = int(explored_in_full(table).sum()), cell_chances(table).min(axis=1)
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


def labelled_in_full(table: ScenarioTable) -> tuple[ScenarioTable, tuple[str, ...]]:
    """Return what ``reweighted`` does, for hidden costs: only the scenarios that have no gap.

    A guessed verdict would not fit the answers and signals beside it, so nothing is filled in.
    """
    untried = np.isnan(table.costs)
    whole = ~untried.any(axis=1)
    if not whole.any():
        box = printable(table.boxes[int(untried.sum(axis=0).argmax())])
        raise InputError(
            f"A cascade learns from scenarios in which every box has a verdict, and the log has "
            f"none. The box that lacks the most is {box}. Leave it out, collect a first log, or "
            "label the searches that explored."
        )
    # They are not scaled to match the rest, of which any share may lack a label.
    weights = table.weights / np.where(whole, cell_chances(table).min(axis=1), 1)
    explored, sentences = int(explored_in_full(table).sum()), []
    if not whole.all():
        sentences.append(
            f"{counted(int((~whole).sum()), 'scenario')} had a box without a verdict, and had no "
            "part in learning. "
            + (
                f"The {explored:,} that explored every box stand for them, weighted by one over "
                "the chance of that."
                if explored
                else "This assumes that they are like the others, which fails if a cascade left "
                "out the boxes that it did not need. Log searches with explore=0.05."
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
