"""What both kinds of test share: the two sides, the log, and how a challenger is learned."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Bools, ScenarioTable
from ....features.drift import Drift
from ....features.partial import fair_sample, seldom_judged, whole_by_design, without_boxes
from ....features.splits import folds
from ....learners.search.settings import Settings
from ....learners.search.training import learn_policy
from ..evaluation.assessment import assess
from .gate import Comparison, Gate
from .request import Request
from .rivals import Challenger, Champion, Trial
from .timeline import LEAST_NEW, Timeline

_TRIAL_ROWS = 2000


@dataclass(frozen=True)
class Verdict:
    """What came of a retraining. With ``new_terms``, the test was out of fold."""

    promote: bool
    reason: str
    challenger: Challenger | None = None
    comparison: Comparison | None = None
    drift: Drift | None = None
    new_terms: bool = False


@dataclass(frozen=True)
class Contest:
    """A champion, and the log on which it is challenged.

    Attributes:
        arrived: The scenarios that are new to the champion, or all if none is.
        change, suspected: The clock at the latest clear change, and at the latest sign of one.
    """

    champion: Champion
    request: Request
    timeline: Timeline
    arrived: Timeline
    change: float
    suspected: float
    drift: Drift | None

    @classmethod
    def of(cls, champion: Champion, timeline: Timeline, request: Request) -> Self:
        """Find what is new, and where the log last changed."""
        new = np.flatnonzero(timeline.met > champion.crowned)
        # Where boxes persist, each outage would pass for a change. A memory is there for those.
        changes = (-np.inf, -np.inf) if request.settings.memory else timeline.last_change()
        arrived = timeline.take(new) if len(new) else timeline
        found = champion.drift(arrived.since(changes[1]).clustered())
        return cls(champion, request, timeline, arrived, *changes, found)

    def gate(self, current: ScenarioTable) -> Gate:
        """Return the test, with the champion's targets checked on these scenarios."""
        gate = Gate(self.champion.policy, self.request.options, self.request.unobserved)
        return gate.held_to(self.request.settings, current)


def learned(past: Timeline, change: float, settings: Settings, tested: bool = True) -> Challenger:
    """Learn a challenger.

    The test charges for each safeguard that only the champion has. A baseline keeps just the boxes
    that its log showed a use for, so one that is to be ``tested`` gets safeguards too.
    """
    table = without_boxes(past.table, seldom_judged(past.table, 1))  # They came after these.
    is_independent = past.spells is None and not settings.memory
    if settings.target and table.chances is not None and is_independent:
        # A target is confirmed on the latest scenarios, of which only a few would show every box.
        table, fair = replace(table, times=None), np.flatnonzero(fair_sample(table))
        table = unweighted(table.take(fair)) if table.hidden and len(fair) >= LEAST_NEW else table
    policy = learn_policy(table, settings, published=not tested)
    until = None if past.table.times is None else float(past.table.times.max())
    trial = Trial(version=past.version, learned_until=until, tests=int(tested))
    current = past.since(change)
    return Challenger(policy, len(past.table), current.table, trial, current.spells)


def unweighted(table: ScenarioTable) -> ScenarioTable:
    """Let scenarios that have no gap stand for themselves alone."""
    return table if table.has_gaps else replace(table, chances=None, explored=None, cut_at=None)


def better_alone(table: ScenarioTable, current: Bools, settings: Settings, clear: bool) -> bool:
    """Whether a quick learner does better on the scenarios since a change without those before.

    Unless the change is ``clear``, it must do so in every fold.
    """
    if table.hidden is not None:  # It learns from no others.
        rows = np.flatnonzero(whole_by_design(table))
        table, current = table.take(rows), current[rows]
    if current.all() or current.sum() < LEAST_NEW // 2:
        return False
    if settings.target is not None:  # What came before a change confirms nothing.
        return True
    rng = np.random.default_rng(settings.seed)
    sides = [np.flatnonzero(side) for side in (current, ~current)]
    later, earlier = (rng.permutation(rows)[:_TRIAL_ROWS] for rows in sides)
    rows = np.concatenate([later, earlier])
    # Each side keeps its total weight, however few of its scenarios stand for it.
    scale = np.where(current[rows], len(sides[0]) / len(later), len(sides[1]) / len(earlier))
    single = settings.k == 1 and settings.matroid is None
    quick = replace(
        settings,
        learner="tuned-chain" if table.hidden else "correlated-weitzman" if single else "fixed-set",
        stopping="auto",
        memory=False,
        feedback="probed",
    )
    trial = replace(table.take(rows), weights=table.weights[rows] * scale, times=None, context=None)
    before, gains = np.arange(len(later), len(rows)), []
    for train, test in folds(trial.take(np.arange(len(later))), 3, settings.seed):
        alone, together = (
            learn_policy(trial.take(part), quick) for part in (train, np.append(train, before))
        )
        held = trial.take(test)
        gains.append(assess({"alone": alone, "together": together}, held).savings["together"].mean)
    return (sum(gains) if clear else min(gains, default=0)) > 0
