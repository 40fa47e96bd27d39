"""The two sides of a test: the champion as a store has it, and how a challenger is learned."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NotRequired, Self, TypedDict

import numpy as np

from ....datasets.logs.scenarios import Bools, Ints, ScenarioTable
from ....features.drift import Drift, drift, lacking
from ....features.overlap import find_matches
from ....features.partial import fair_sample, seldom_judged, whole_by_design, without_boxes
from ....features.splits import folds
from ....learners.search.settings import Settings
from ....learners.search.training import learn_policy
from ....policies.common.errors import InputError
from ....policies.search.policy import Policy
from ..evaluation.assessment import assess
from .arrivals import Arrivals
from .entries import ROLLED_BACK, Entry, History
from .store import REFERENCE, Store
from .strays import absurdly_priced
from .timeline import LEAST_NEW, Timeline

_TRIAL_ROWS = 2000


@dataclass(frozen=True)
class Champion:
    """The live policy.

    Attributes:
        crowned: The version with which it went live. Whatever the store had met by then may have
            shaped or chosen it, and so is not new.
        reference: A sample of what it learned from, unless it came from outside the store.
        defences: The decisions in which it was tested since, and kept.
        rejected: If it went live by a rollback, the policy that it replaced.
    """

    policy: Policy
    crowned: int
    reference: ScenarioTable | None
    defences: list[Entry]
    rejected: Policy | None

    @classmethod
    def of(cls, store: Store, history: History) -> Self:
        """Read it from the store."""
        policy, crowned = store.policy(history.live.version), history.crowned
        reference = rejected = None
        with suppress(FileNotFoundError):
            sample = Arrivals.load(store.file(history.live.version, REFERENCE)).sample
            reference = sample.take(np.flatnonzero(~absurdly_priced(sample, policy.give_up_cost)))
        for before, entry in pairwise(history):
            if entry.version == crowned and entry.decision == ROLLED_BACK:
                with suppress(InputError):  # It may have been rolled back for its damage.
                    rejected = store.policy(before.champion)
        defences = [entry for entry in history if entry.version > crowned and entry.comparison]
        return cls(policy, crowned, reference, defences, rejected)

    def drift(self, recent: ScenarioTable) -> Drift | None:
        """Compare with what it learned from or, failing that, with its boxes."""
        if self.reference is not None:
            return drift(self.reference, recent)
        appeared = tuple(sorted(set(recent.boxes) - set(self.policy.boxes)))
        vanished = tuple(sorted(lacking(recent, self.policy.boxes)))
        return Drift(True, 0.0, (), appeared, vanished) if appeared or vanished else None

    def has_learner(self, learner: str) -> bool:
        """Whether it was learned by this learner, or by a choice among several if that is auto."""
        several = len(self.policy.training.get("selection", {}).get("candidates", ())) > 1
        return several if learner == "auto" else learner == self.policy.learner

    def overlaps(self, table: ScenarioTable) -> bool:
        """Whether the policy's own record shows it to have learned from some of the scenarios."""
        stored = self.policy.training.get("fingerprint", {})
        matches = find_matches(stored, self.policy.boxes, table)
        return matches is not None and matches.shared(stored) > 0


class Trial(TypedDict):
    """What a decision notes of its challenger, so that the next one can go on testing it."""

    version: int  # For which it was learned.
    learned_until: float | None  # The time of the latest scenario that it learned from.
    tests: int
    in_service: NotRequired[bool]  # Whether Live is to try it in some searches.


@dataclass(frozen=True)
class Challenger:
    """A policy that may go live.

    Attributes:
        reference: Those of its ``trained_on`` scenarios that show how things are now.
        spells: Their spells, which the store keeps as groups since it keeps no times.
        record: The figures of its last test, if it was learned in an earlier run.
    """

    policy: Policy
    trained_on: int
    reference: ScenarioTable
    trial: Trial
    spells: Ints | None = None
    record: dict[str, Any] | None = None

    @classmethod
    def learned(cls, past: Timeline, settings: Settings, tested: bool = True) -> Self:
        """Learn one from all of ``past``.

        The test charges for each safeguard that only the champion has. A baseline keeps just the
        boxes that its log showed a use for, so one that is to be ``tested`` gets safeguards too.
        """
        table = without_boxes(past.table, seldom_judged(past.table, 1))  # They came after these.
        is_independent = past.spells is None and not settings.memory
        if settings.target and table.chances is not None and is_independent:
            # A target is confirmed on the latest scenarios, of which few would show every box.
            table, fair = replace(table, times=None), np.flatnonzero(fair_sample(table))
            if table.hidden and len(fair) >= LEAST_NEW:
                table = unweighted(table.take(fair))
        policy = learn_policy(table, settings, published=not tested)
        until = None if past.table.times is None else float(past.table.times.max())
        trial = Trial(version=past.version, learned_until=until, tests=int(tested))
        current = past.since(past.change)
        return cls(policy, len(past.table), current.table, trial, current.spells)

    @classmethod
    def standing(cls, store: Store, entry: Entry) -> Self | None:
        """Return a decision's challenger, if it led without passing."""
        if trial := entry.data.get("trial"):
            with suppress(InputError, FileNotFoundError):  # That costs only its evidence.
                policy = store.policy(entry.version)
                sample = Arrivals.load(store.file(entry.version, REFERENCE)).sample
                return cls(policy, entry.data["trained_on"], sample, trial, None, entry.comparison)
        return None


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
