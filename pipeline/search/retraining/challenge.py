"""Learning a challenger and judging it. Nothing here reads or writes the store."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ....datasets.logs.scenarios import Bools, ScenarioTable
from ....features.drift import Drift, drift
from ....features.partial import probe_chances, whole_by_design
from ....features.splits import folds
from ....learners.search.settings import Settings
from ....learners.search.targets.testing import UnmetTarget
from ....learners.search.training import learn_policy
from ....policies.common.errors import InputError, warn
from ....policies.common.words import counted
from ....policies.search.policy import Policy
from ..evaluation.assessment import assess
from .gate import Comparison, Gate, Outcome
from .learning import as_test, learned, out_of_fold, testable
from .request import Request
from .rivals import Challenger, Champion, Trial
from .terms import NewTerms, young_boxes
from .timeline import LEAST_NEW, Timeline

_TRIAL_ROWS = 2000
_NO_EXPLORATION = (
    "The new searches never explore, so they cannot show that a box which the champion leaves out "
    "has become better, and retraining will seldom move. Search with explore=0.05 (--explore), or "
    "add a log from `probewise collect`."
)


@dataclass(frozen=True)
class Verdict:
    """What came of a retraining."""

    promote: bool
    reason: str
    challenger: Challenger | None = None
    comparison: Comparison | None = None
    drift: Drift | None = None
    new_terms: bool = False  # Whether the test was out of fold, since the terms had changed.


def unopposed(timeline: Timeline, request: Request, reason: str) -> Verdict:
    """Learn from every scenario, and promote without a test."""
    change = -np.inf if request.settings.memory else timeline.last_change()[0]
    past = timeline.faded(request.options.fading)
    return Verdict(True, reason, _learn(past, change, request.settings, tested=False))


def challenge(
    champion: Champion, standing: Challenger | None, timeline: Timeline, request: Request
) -> Verdict:
    """Test out of fold if the terms have changed, and failing that on new scenarios."""
    if set(champion.policy.boxes).isdisjoint(timeline.table.boxes):
        raise InputError(
            f"The champion and the log have no box in common: it has {champion.policy.boxes[0]!r}, "
            f"for one, and the log {timeline.table.boxes[0]!r}. Check the log and --store or, if "
            "every box was replaced, pass --force to promote untested."
        )
    new = timeline.met > champion.crowned
    # Where boxes persist, every outage would pass for a change, and a memory is there for those.
    changes = (-np.inf, -np.inf) if request.settings.memory else timeline.last_change()
    arrived = timeline.take(np.flatnonzero(new)) if new.any() else timeline
    found, first = champion.drift(arrived.since(changes[1]).clustered()), None
    if terms := _new_terms(champion, timeline, request, found):
        try:
            first = _on_new_terms(champion, terms, timeline, changes[0], request)
        except UnmetTarget as error:
            first = Verdict(False, f"{terms} There is no challenger for that: {error}")
    if first and first.promote:
        return replace(first, drift=found)
    usual = _on_new_scenarios(champion, standing, timeline, arrived, changes, request, found)
    if first and not usual.promote:
        shown = usual if usual.comparison else first
        usual = replace(shown, reason=f"{first.reason} {usual.reason}")
    return replace(usual, drift=found)


def _new_terms(
    champion: Champion, timeline: Timeline, request: Request, found: Drift | None
) -> NewTerms | None:
    """Return what has changed, unless a policy for just these terms was rolled back."""
    table, settings = timeline.table, request.settings
    dropped = {*request.table.boxes, *request.ignored} - {*table.boxes}
    if champion.rejected and not NewTerms.since(champion.rejected, table, settings, dropped):
        return None
    terms = NewTerms.since(champion.policy, table, settings, dropped)
    if settings.memory:  # It takes up new boxes by itself.
        return replace(terms, added=())
    back = set(found.appeared if found else ())  # A box that never answered it is as good as new.
    added = tuple(sorted({*terms.added, *back}))
    young = () if champion.rejected else young_boxes(timeline, champion.crowned)
    return replace(terms, added=added, young=tuple(box for box in young if box not in added))


def _on_new_terms(
    champion: Champion, terms: NewTerms, timeline: Timeline, change: float, request: Request
) -> Verdict | None:
    """Learn from the whole log, and test that way of learning out of fold.

    The champion is flattered on the scenarios that it learned from. If those are the test, the two
    are first compared where both have learned from them, and the folds can then only veto.
    """
    settings, past = request.settings, timeline.faded(request.options.fading)
    if _better_alone(past.table, past.clock >= change, settings, clear=True):
        past = past.since(change)
    tested = testable(past, change, settings)
    if tested.sum() < LEAST_NEW or not (parts := out_of_fold(past, tested, settings)):
        return None
    test, challenger = (
        as_test(past.table.take(np.flatnonzero(tested))),
        _learn(past, change, settings),
    )
    gate = Gate(champion.policy, request.options, request.unobserved).held_to(settings, test)
    presumed, fitted = bool(terms.retired or (terms.young and not terms.added)), None
    known = (past.met[tested] <= champion.crowned).mean() > 0.5 or champion.overlaps(test)
    if known and len(past.table) >= champion.policy.training.get("scenarios", 0) / 2:
        alike, _ = gate.measure(challenger.policy, test, request.options.confidence)
        presumed |= alike.gain > alike.min_gain
        if champion.has_learner(settings.learner):  # Then the challenger is flattered as much.
            presumed, fitted = presumed or (alike.gain < 0 and not alike.min_gain), alike
    outcome = gate.cross_validate(parts, presumed, fitted)
    reason = f"{terms} {outcome.reason}"
    if known and outcome.comparison.low <= outcome.comparison.min_gain:
        reason += " The champion had learned from those scenarios, which favours it."
    return Verdict(outcome.passed, reason, challenger, outcome.comparison, new_terms=True)


def _on_new_scenarios(
    champion: Champion,
    standing: Challenger | None,
    timeline: Timeline,
    arrived: Timeline,
    changes: tuple[float, float],
    request: Request,
    found: Drift | None,
) -> Verdict:
    """Test a new challenger, and failing that the standing one, on scenarios new to both sides."""
    settings, new, (change, suspected) = request.settings, timeline.met > champion.crowned, changes
    split = timeline.split(new, suspected, settings.seed)
    split = split or timeline.split(new, -np.inf, settings.seed)
    if split is None:
        return Verdict(False, _too_few(int(new.sum())))
    past = timeline.take(split[0]).faded(request.options.fading)
    test, shifted = timeline.table.take(split[1]), bool(found and found.detected)
    gate = Gate(champion.policy, request.options, request.unobserved)
    gate = gate.held_to(settings, arrived.since(suspected).table)
    if not gate.miss:
        settings = _stricter(settings, champion, shifted)
    try:
        challenger, notes = _challenger(past, change, suspected, settings)
    except UnmetTarget as error:
        if gate.miss:
            warn(f"The champion stays, off target: {error}")
        return Verdict(False, f"There is no challenger: {error}")
    if target := challenger.policy.target:  # It promises what the user asked for.
        target = replace(target, confidence=request.settings.target_confidence)
        challenger = replace(challenger, policy=replace(challenger.policy, target=target))
    # The champion's sample has no times, and so cannot show a loss that lasts.
    usable = not shifted and timeline.spells is None
    samples = [champion.reference] if usable and champion.reference is not None else []
    outcome = gate.compare(challenger.policy, test, _earlier(challenger, samples))
    if standing and not outcome.passed:
        again = _retest(standing, gate, arrived.since(change), samples)
        if again and again.rank > outcome.rank:
            trial: Trial = {**standing.trial, "tests": standing.trial["tests"] + 1}
            challenger, outcome = replace(standing, trial=trial), again
            notes = [f"It is the challenger of version {trial['version']}, tested further."]
    if champion.overlaps(test):
        notes.append("The champion had learned from some of those tested on, which favours it.")
    if not outcome.passed and _never_explores(test, champion.policy):
        notes.append(_NO_EXPLORATION)
        warn(_NO_EXPLORATION)
    reason = " ".join([outcome.reason, *notes])
    return Verdict(outcome.passed, reason, challenger, outcome.comparison)


def _stricter(settings: Settings, champion: Champion, shifted: bool) -> Settings:
    """Hold the n-th challenger to its target with 1 / (n (n + 1)) of the chance of a miss.

    One that misses a target is cheaper for it, so a test of prices would pick out just those.
    These shares add up to 1 over any number of runs. A change in the log starts them afresh.
    """
    n = 1 + sum(bool(e.drift and e.drift["detected"]) == shifted for e in champion.defences)
    return replace(settings, target_confidence=1 - (1 - settings.target_confidence) / (n * (n + 1)))


def _retest(
    standing: Challenger, gate: Gate, new: Timeline, samples: list[ScenarioTable]
) -> Outcome | None:
    """Test an earlier challenger on all that it has not learned from, if that is enough."""
    trial = standing.trial
    if (unseen := new.unseen_by(trial["version"], trial["learned_until"])) is None:
        return None
    if drift(standing.reference, unseen.clustered()).detected:  # Its evidence is out of date.
        return None
    # A last test that shares no scenario or group with this one counts as it was recorded.
    apart = (unseen.met == new.version).all() and unseen.table.groups is None
    earlier, record = _earlier(standing, samples), standing.record if apart else None
    return gate.compare(standing.policy, unseen.table, earlier, trial["tests"] + 1, record)


def _earlier(challenger: Challenger, samples: list[ScenarioTable]) -> ScenarioTable:
    """Return the largest of the past samples, in which to seek rare losses."""
    return max([challenger.reference, *samples], key=len)


def _challenger(
    past: Timeline, change: float, suspected: float, settings: Settings
) -> tuple[Challenger, list[str]]:
    """Learn from the scenarios since a sign of change if that does better, and else from all."""
    later = past.clock >= suspected
    if _better_alone(past.table, later, settings, clear=suspected == change):
        with suppress(UnmetTarget):  # They may be too few.
            note = f"It learned from only the latest {counted(int(later.sum()), 'scenario')}."
            return _learn(past.take(np.flatnonzero(later)), change, settings), [note]
    return _learn(past, change, settings), []


def _never_explores(test: ScenarioTable, champion: Policy) -> bool:
    chances = probe_chances(test)
    narrow = test.chances is not None and not set(champion.boxes) <= set(test.boxes)
    return bool((narrow or not chances.all()) and np.isin(chances, (0, 1)).all())


def _learn(past: Timeline, change: float, settings: Settings, tested: bool = True) -> Challenger:
    policy = learned(past, settings, tested)
    until = None if past.table.times is None else float(past.table.times.max())
    trial = Trial(version=past.version, learned_until=until, tests=int(tested))
    current = past.since(change)
    return Challenger(policy, len(past.table), current.table, trial, current.spells)


def _too_few(count: int) -> str:
    needed = f"{LEAST_NEW}" if count < LEAST_NEW else "them from 3 groups"
    return (
        f"{counted(count, 'scenario has', 'scenarios have')} come in since the champion went "
        f"live, and a test needs {needed}. Wait for more, or pass --force to promote untested."
    )


def _better_alone(table: ScenarioTable, current: Bools, settings: Settings, clear: bool) -> bool:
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
