"""Learning a challenger and judging it. Nothing here reads or writes the store."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ....datasets.logs.scenarios import Bools, ScenarioTable
from ....features.dependence import require_times, time_blocks
from ....features.drift import Drift, drift, lacking
from ....features.overlap import find_matches
from ....features.partial import probe_chances, whole_by_design
from ....features.splits import folds
from ....learners.search.settings import Settings
from ....learners.search.targets.testing import UnmetTarget
from ....learners.search.training import learn_policy
from ....policies.common.errors import DataWarning, InputError
from ....policies.common.words import counted
from ....policies.search.policy import Policy
from ..evaluation.assessment import assess
from .gate import Comparison, compare
from .options import Gating
from .timeline import LEAST_NEW, Timeline

_TRIAL_ROWS = 2000
_NO_EXPLORATION = (
    "The new searches never explore, so they cannot show that a box which the champion leaves out "
    "has become better, and retraining will seldom move. Search with explore=0.05 (--explore), or "
    "add a log from `probewise collect`."
)


@dataclass(frozen=True)
class Champion:
    """The live policy.

    Attributes:
        crowned: The version with which it went live. Whatever the store had met by then may have
            shaped or chosen it, and so is not new.
        reference: A sample of what it learned from, unless it came from outside the store.
    """

    policy: Policy
    crowned: int
    reference: ScenarioTable | None

    def drift(self, recent: ScenarioTable) -> Drift | None:
        """Compare with what it learned from or, failing that, with its boxes."""
        if self.reference is not None:
            return drift(self.reference, recent)
        appeared = tuple(sorted(set(recent.boxes) - set(self.policy.boxes)))
        vanished = tuple(sorted(lacking(recent, self.policy.boxes)))
        return Drift(True, 0.0, (), appeared, vanished) if appeared or vanished else None

    def overlaps(self, table: ScenarioTable) -> bool:
        """Whether the policy's own record shows it to have learned from some of the scenarios."""
        stored = self.policy.training.get("fingerprint", {})
        matches = find_matches(stored, self.policy.boxes, table)
        return matches is not None and matches.shared(stored) > 0


@dataclass(frozen=True)
class Challenger:
    """A new policy, and those of its ``trained_on`` scenarios that show how things are now."""

    policy: Policy
    trained_on: int
    reference: ScenarioTable


@dataclass(frozen=True)
class Verdict:
    """What came of a retraining."""

    promote: bool
    reason: str
    challenger: Challenger | None = None
    comparison: Comparison | None = None
    drift: Drift | None = None


def unopposed(timeline: Timeline, settings: Settings, options: Gating, reason: str) -> Verdict:
    """Learn from every scenario, and promote without a test."""
    change = -np.inf if settings.memory else timeline.last_change()[0]
    past = timeline.faded(options.fading)
    return Verdict(True, reason, _learn(past, change, settings, tested=False))


def challenge(
    champion: Champion, timeline: Timeline, settings: Settings, options: Gating, unobserved: bool
) -> Verdict:
    """Learn a challenger, and test it on scenarios that neither it nor the champion has seen."""
    new = timeline.met > champion.crowned
    # Where boxes persist, every outage would pass for a change, and a memory is there for those.
    change, suspected = (-np.inf, -np.inf) if settings.memory else timeline.last_change()
    arrived = timeline.take(np.flatnonzero(new)) if new.any() else timeline
    recent = arrived.since(suspected)
    if settings.memory and recent.groups is None:
        recent = replace(recent, groups=time_blocks(require_times(recent)))
    found = champion.drift(recent)
    split = timeline.split(new, suspected, settings.seed)
    split = split or timeline.split(new, -np.inf, settings.seed)
    if split is None:
        return Verdict(False, _too_few(int(new.sum())), drift=found)
    if set(champion.policy.boxes).isdisjoint(timeline.table.boxes):
        raise InputError(
            f"The champion and the log have no box in common: it has {champion.policy.boxes[0]!r}, "
            f"for one, and the log {timeline.table.boxes[0]!r}. Check the log and --store or, if "
            "every box was replaced, pass --force to promote untested."
        )
    past, test = timeline.take(split[0]).faded(options.fading), timeline.table.take(split[1])
    notes = []
    challenger, later = None, past.clock >= suspected
    if _better_alone(past.table, later, settings):
        with suppress(UnmetTarget):  # They may be too few.
            challenger = _learn(past.take(np.flatnonzero(later)), change, settings)
            notes.append(
                f"It learned from only the latest {counted(int(later.sum()), 'scenario')}."
            )
    try:
        challenger = challenger or _learn(past, change, settings)
    except UnmetTarget as error:
        warnings.warn(f"The champion stays, untested: {error}", DataWarning, stacklevel=2)
        return Verdict(False, f"There is no challenger: {error}", drift=found)
    if champion.overlaps(test):
        notes.append("The champion had learned from some of those tested on, which favours it.")
    # Rare losses are sought in the larger of the two past samples, of those that still apply.
    earlier = challenger.reference
    if champion.reference is not None and not (found and found.detected):
        earlier = max(earlier, champion.reference, key=len)
    outcome = compare(champion.policy, challenger.policy, test, options, earlier, unobserved)
    if not outcome.passed and _never_explores(test, champion.policy):
        notes.append(_NO_EXPLORATION)
        warnings.warn(_NO_EXPLORATION, DataWarning, stacklevel=2)
    reason = " ".join([outcome.reason, *notes])
    return Verdict(outcome.passed, reason, challenger, outcome.comparison, found)


def _never_explores(test: ScenarioTable, champion: Policy) -> bool:
    chances = probe_chances(test)
    narrow = test.chances is not None and not set(champion.boxes) <= set(test.boxes)
    return bool((narrow or not chances.all()) and np.isin(chances, (0, 1)).all())


def _learn(past: Timeline, change: float, settings: Settings, tested: bool = True) -> Challenger:
    # The test charges for each safeguard that only the champion has. A baseline keeps just the
    # boxes that its log showed a use for, so after a shift it would fail however much it gained.
    policy = learn_policy(past.table, settings, published=not tested)
    return Challenger(policy, len(past.table), past.since(change))


def _too_few(count: int) -> str:
    needed = f"{LEAST_NEW}" if count < LEAST_NEW else "them from 3 groups"
    return (
        f"{counted(count, 'scenario has', 'scenarios have')} come in since the champion went "
        f"live, and a test needs {needed}. Wait for more, or pass --force to promote untested."
    )


def _better_alone(table: ScenarioTable, current: Bools, settings: Settings) -> bool:
    """Whether a quick learner does better on the scenarios since a change without those before."""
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
    before, gain = np.arange(len(later), len(rows)), 0.0
    for train, test in folds(trial.take(np.arange(len(later))), 3, settings.seed):
        alone, together = (
            learn_policy(trial.take(part), quick) for part in (train, np.append(train, before))
        )
        held = trial.take(test)
        gain += assess({"alone": alone, "together": together}, held).savings["together"].mean
    return gain > 0
