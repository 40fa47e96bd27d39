"""Learning a challenger, or one for each fold of the log."""

from dataclasses import replace

import numpy as np

from ....datasets.logs.scenarios import Bools, ScenarioTable
from ....features.partial import fair_sample, seldom_judged, without_boxes
from ....features.splits import folds
from ....learners.search.settings import Settings
from ....learners.search.training import learn_policy
from ....policies.search.policy import Policy
from .timeline import LEAST_NEW, Timeline

_FOLDS = 5
_AMPLE = 2000  # Scenarios tested on, after which no further fold is learned.


def testable(timeline: Timeline, since: float, settings: Settings) -> Bools:
    """Return the scenarios to test on: those that show every box by design, if there are enough.

    The rest would only lend their weight to the few that explored. But a memory needs them all.
    """
    table, current = timeline.table, timeline.clock >= since
    fair, gaps = current & fair_sample(table), np.isnan(table.costs)
    # Where time ran out for some, the scenarios without a gap are the quick ones.
    is_cut = table.cut_at is not None and (gaps & (table.cut_at > 0))[fair].any()
    whole = fair & ~gaps.any(axis=1)
    return np.asarray(current if whole.sum() < LEAST_NEW or settings.memory or is_cut else whole)


def as_test(table: ScenarioTable) -> ScenarioTable:
    """Let scenarios that have no gap stand for themselves alone."""
    return table if table.has_gaps else replace(table, chances=None, explored=None, cut_at=None)


def learned(past: Timeline, settings: Settings, tested: bool = True) -> Policy:
    """Learn a challenger.

    The test charges for each safeguard that only the champion has. A baseline keeps just the boxes
    that its log showed a use for, so one that is to be ``tested`` gets safeguards too.
    """
    table = without_boxes(past.table, seldom_judged(past.table, 1))  # They came after these.
    if (
        settings.target
        and table.chances is not None
        and past.spells is None
        and not settings.memory
    ):
        # A target is confirmed on the latest scenarios, of which only a few would show every box.
        table, fair = replace(table, times=None), np.flatnonzero(fair_sample(table))
        table = as_test(table.take(fair)) if table.hidden and len(fair) >= LEAST_NEW else table
    return learn_policy(table, settings, published=not tested)


def out_of_fold(
    past: Timeline, tested: Bools, settings: Settings
) -> list[tuple[Policy, ScenarioTable]]:
    """Return challengers, each with some of the ``tested`` scenarios, which it never saw."""
    units = replace(past.clustered(), times=None)
    if settings.memory:  # It is replayed on scenarios that follow one another.
        units = replace(units, groups=np.argsort(np.argsort(past.clock)) * _FOLDS // len(units))
    found = list[tuple[Policy, ScenarioTable]]()
    for train, test in folds(units, _FOLDS, settings.seed):
        if tested[test].any() and sum(len(part) for _, part in found) < _AMPLE:
            policy = learned(past.take(train), settings)
            found.append((policy, as_test(past.table.take(test[tested[test]]))))
    return found
