"""Learning a challenger and judging it. Nothing here reads or writes the store."""

from dataclasses import dataclass, replace

import numpy as np

from ...datasets.table import Bools, ScenarioTable
from ...features.splits import folds
from ...learners.search.replay import replay
from ...learners.search.settings import Settings
from ...learners.search.training import learn_policy, training_sample
from ...policies.policy import Policy
from ...policies.words import counted
from .gate import Comparison, compare
from .options import Options
from .timeline import LEAST_NEW, Timeline

_TRIAL_ROWS = 2000


@dataclass(frozen=True)
class Verdict:
    """What came of a challenge.

    Attributes:
        recent: The scenarios that show how things are now.
        training: Those that the challenger learned from, with the weights that it gave them.
    """

    promote: bool
    reason: str
    recent: ScenarioTable
    challenger: Policy | None = None
    training: ScenarioTable | None = None
    comparison: Comparison | None = None


def unopposed(timeline: Timeline, settings: Settings, options: Options, reason: str) -> Verdict:
    """Learn from every scenario, and promote without a test."""
    training = timeline.faded(options.half_life).table
    return Verdict(True, reason, timeline.table, learn_policy(training, settings), training)


def challenge(
    champion: Policy, crowned: int, timeline: Timeline, settings: Settings, options: Options
) -> Verdict:
    """Challenge a champion that went live with version ``crowned``.

    Whatever the store had met by then may have shaped or chosen the champion, so it is not new.
    """
    new, change = timeline.met > crowned, timeline.last_change()
    current = timeline.clock >= change
    recent = timeline.table.take(
        np.flatnonzero(new & current if (new & current).any() else current)
    )
    split = timeline.split(new, change, settings.seed)
    if split is None and (split := timeline.split(new, -np.inf, settings.seed)) is None:
        return Verdict(False, _too_few(int(new.sum())), recent)
    train, test = split
    past = timeline.take(train).faded(options.half_life)
    training, reason = past.table, ""
    is_current = past.table.scenarios.isin(timeline.table.scenarios[current])
    if _better_alone(past.table, is_current, settings):
        training = past.table.take(np.flatnonzero(is_current))
        reason = f" It learned from the {counted(len(training), 'scenario')} after a change."
    challenger = learn_policy(training, settings)
    comparison = compare(champion, challenger, timeline.table.take(test), options)
    return Verdict(
        comparison.passed, f"{comparison}{reason}", recent, challenger, training, comparison
    )


def _too_few(count: int) -> str:
    needed = f"{LEAST_NEW}" if count < LEAST_NEW else "them from 3 groups"
    return (
        f"{counted(count, 'scenario has', 'scenarios have')} come in since the champion went "
        f"live, and a test needs {needed}. Wait for more, or pass --force to promote untested."
    )


def _better_alone(table: ScenarioTable, current: Bools, settings: Settings) -> bool:
    """Whether a quick learner does better on the scenarios since a change without those before."""
    if current.all() or current.sum() < LEAST_NEW // 2:
        return False
    rng = np.random.default_rng(settings.seed)
    sides = [np.flatnonzero(side) for side in (current, ~current)]
    later, earlier = (rng.permutation(rows)[:_TRIAL_ROWS] for rows in sides)
    rows = np.concatenate([later, earlier])
    # Each side keeps its total weight, however few of its scenarios stand for it.
    scale = np.where(current[rows], len(sides[0]) / len(later), len(sides[1]) / len(earlier))
    single = settings.k == 1 and settings.matroid is None
    quick = replace(
        settings,
        learner="correlated-weitzman" if single else "fixed-set",
        stopping="auto",
        max_scenarios=len(rows),
    )
    trial = replace(table.take(rows), weights=table.weights[rows] * scale, times=None, context=None)
    trial = training_sample(trial, quick)
    before, gain = np.arange(len(later), len(rows)), 0.0
    for train, test in folds(trial.take(np.arange(len(later))), 3, settings.seed):
        held = trial.take(test)
        alone, together = (
            replay(learn_policy(trial.take(part), quick), held).totals
            for part in (train, np.concatenate([train, before]))
        )
        served = np.isfinite(alone) & np.isfinite(together)
        gain += float(held.weights[served] @ (together[served] - alone[served]))
    return gain > 0
