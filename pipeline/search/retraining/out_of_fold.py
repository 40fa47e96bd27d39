"""The test that follows a change of terms: out of fold, on the log as it is."""

from dataclasses import replace

import numpy as np

from ....datasets.logs.scenarios import Bools, ScenarioTable
from ....features.partial import fair_sample
from ....features.splits import folds
from ....learners.search.settings import Settings, UnmetTarget
from ....policies.search.policy import Policy
from .contest import Contest, Verdict, better_alone, learned, unweighted
from .terms import NewTerms, young_boxes
from .timeline import LEAST_NEW, Timeline

_FOLDS = 5
_AMPLE = 2000  # Scenarios tested on, after which no further fold is learned.


def on_new_terms(contest: Contest) -> Verdict | None:
    """Challenge a champion that was learned on other terms. Return None if it was not."""
    if not (terms := _new_terms(contest)):
        return None
    try:
        return _tested(contest, terms)
    except UnmetTarget as error:
        return Verdict(False, f"{terms} There is no challenger for that: {error}")


def _new_terms(contest: Contest) -> NewTerms | None:
    """Return what has changed, unless a policy for just these terms was rolled back."""
    champion, request, table = contest.champion, contest.request, contest.timeline.table
    present = table, request.settings, {*request.table.boxes, *request.ignored} - {*table.boxes}
    if champion.rejected and not NewTerms.since(champion.rejected, *present):
        return None
    terms = NewTerms.since(champion.policy, *present)
    if request.settings.memory:  # It takes up new boxes by itself.
        return replace(terms, added=())
    # A box that never answered in its training is as good as new.
    added = tuple(sorted({*terms.added, *(contest.drift.appeared if contest.drift else ())}))
    young = () if champion.rejected else young_boxes(contest.timeline, champion.crowned)
    return replace(terms, added=added, young=tuple(box for box in young if box not in added))


def _tested(contest: Contest, terms: NewTerms) -> Verdict | None:
    """Learn from the whole log, and test that way of learning out of fold.

    The champion is flattered on the scenarios that it learned from. If those are the test, the two
    are first compared where both have learned from them, and the folds can then only veto.
    """
    champion, change, settings = contest.champion, contest.change, contest.request.settings
    past = contest.timeline.faded(contest.request.options.fading)
    if better_alone(past.table, past.clock >= change, settings, clear=True):
        past = past.since(change)
    tested = _testable(past, change, settings)
    if tested.sum() < LEAST_NEW or not (parts := _folds(past, tested, settings)):
        return None
    test = unweighted(past.table.take(np.flatnonzero(tested)))
    challenger, gate = learned(past, change, settings), contest.gate(test)
    presumed, fitted = bool(terms.retired or (terms.young and not terms.added)), None
    known = (past.met[tested] <= champion.crowned).mean() > 0.5 or champion.overlaps(test)
    if known and len(past.table) >= champion.policy.training.get("scenarios", 0) / 2:
        alike, _ = gate.measure(challenger.policy, test, gate.options.confidence)
        presumed |= alike.gain > alike.min_gain
        if champion.has_learner(settings.learner):  # Then the challenger is flattered as much.
            presumed, fitted = presumed or (alike.gain < 0 and not alike.min_gain), alike
    outcome = gate.cross_validate(parts, presumed, fitted)
    reason = f"{terms} {outcome.reason}"
    if known and outcome.comparison.low <= outcome.comparison.min_gain:
        reason += " The champion had learned from those scenarios, which favours it."
    return Verdict(outcome.passed, reason, challenger, outcome.comparison, new_terms=True)


def _testable(timeline: Timeline, since: float, settings: Settings) -> Bools:
    """Return the scenarios to test on: those that show every box by design, if there are enough.

    The rest would only lend their weight to the few that explored. But a memory needs them all.
    """
    table, current = timeline.table, timeline.clock >= since
    fair, gaps = current & fair_sample(table), np.isnan(table.costs)
    # Where time ran out for some, the scenarios without a gap are the quick ones.
    is_cut = table.cut_at is not None and (gaps & (table.cut_at > 0))[fair].any()
    whole = fair & ~gaps.any(axis=1)
    return np.asarray(current if whole.sum() < LEAST_NEW or settings.memory or is_cut else whole)


def _folds(past: Timeline, tested: Bools, settings: Settings) -> list[tuple[Policy, ScenarioTable]]:
    """Return challengers, each with some of the ``tested`` scenarios, which it never saw."""
    units = replace(past.clustered(), times=None)
    if settings.memory:  # It is replayed on scenarios that follow one another.
        units = replace(units, groups=np.argsort(np.argsort(past.clock)) * _FOLDS // len(units))
    found = list[tuple[Policy, ScenarioTable]]()
    for train, test in folds(units, _FOLDS, settings.seed):
        if tested[test].any() and sum(len(part) for _, part in found) < _AMPLE:
            policy = learned(past.take(train), -np.inf, settings).policy
            found.append((policy, unweighted(past.table.take(test[tested[test]]))))
    return found
