"""The two ways in which a champion is challenged. Nothing here reads or writes the store."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ....datasets.logs.scenarios import Bools, ScenarioTable
from ....features.drift import drift
from ....features.partial import fair_sample, probe_chances, ran_out_of_time
from ....features.splits import folds
from ....learners.search.settings import Settings, UnmetTarget
from ....policies.common.errors import warn
from ....policies.common.words import counted
from ....policies.search.policy import Policy
from .canary import compare_in_service, needs_canary
from .gate import Comparison, Gate, Verdict
from .request import Request
from .rivals import Challenger, Champion, Trial, better_alone, unweighted
from .terms import NewTerms, young_boxes
from .timeline import LEAST_NEW, Timeline

_FOLDS = 5
_AMPLE = 2000  # Scenarios tested on, after which no further fold is learned.
_FLATTERED = "The champion had learned from {}, which favours it."
_NO_EXPLORATION = (
    "The new searches never explore, so they cannot show that a box which the champion leaves out "
    "has become better, and retraining will seldom move. Search with explore=0.05 (--explore), or "
    "add a log from `probewise collect`."
)


class Contest:
    """A champion, and the log on which it is challenged.

    Attributes:
        arrived: The scenarios that are new to the champion, or all if none is.
        drift: How those since the latest sign of a change differ from what it learned from.
    """

    def __init__(self, request: Request, champion: Champion, timeline: Timeline) -> None:
        self.request, self.champion, self.timeline = request, champion, timeline
        self.settings = request.settings
        self.is_new = timeline.met > champion.crowned
        self.arrived = timeline.where(self.is_new) if self.is_new.any() else timeline
        self.drift = champion.drift(self.arrived.since(timeline.suspected).clustered())

    def verdict(self, standing: Challenger | None) -> Verdict:
        """Test out of fold if the terms have changed, and failing that on new scenarios."""
        first = self._on_new_terms()
        if first and first.passed:
            return first
        verdict = self._on_new_scenarios(standing)
        if first is None or verdict.passed:
            return verdict
        reason = f"{first.reason} {verdict.reason}"
        return replace(verdict if verdict.comparison else first, reason=reason)

    def _gate(self, current: ScenarioTable) -> Gate:
        """Return the test, with the champion's targets checked on these scenarios."""
        unobserved = self.request.reading.missing == "unobserved"
        gate = Gate(self.champion.policy, self.request.options, unobserved)
        return gate.held_to(self.settings, current)

    def _on_new_scenarios(self, standing: Challenger | None) -> Verdict:
        """Test a new challenger, and failing that the standing one, on scenarios new to both."""
        champion, timeline, seed = self.champion, self.timeline, self.settings.seed
        since_sign = self.is_new & (timeline.clock >= timeline.suspected)
        split = timeline.split(since_sign, self.is_new, seed)
        if (split := split or timeline.split(self.is_new, self.is_new, seed)) is None:
            return Verdict(False, _too_few(int(self.is_new.sum())))
        past, test = timeline.take(split[0]), timeline.table.take(split[1])
        gate = self._gate(self.arrived.since(timeline.suspected).table)
        try:
            challenger, note = self._challenger(past.faded(self.request.options.half_life), gate)
        except UnmetTarget as error:
            if gate.miss:
                warn(f"The champion stays, off target: {error}")
            return Verdict(False, f"There is no challenger: {error}")
        verdict = gate.compare(challenger.policy, test, self._earlier(challenger))
        verdict = replace(verdict, challenger=challenger).noting(note)
        if needs_canary(champion.policy, challenger.policy, verdict):
            challenger.trial["in_service"] = True
            verdict = verdict.noting("The log cannot show all its searches, so Live will try it.")
        if standing and not verdict.passed:
            again = self._retest(standing, gate)
            verdict = again if again and again.rank > verdict.rank else verdict
        if champion.overlaps(test):
            verdict = verdict.noting(_FLATTERED.format("some of those tested on"))
        if not verdict.passed and _never_explores(test, champion.policy):
            verdict = verdict.noting(_NO_EXPLORATION)
            warn(_NO_EXPLORATION)
        return verdict

    def _challenger(self, past: Timeline, gate: Gate) -> tuple[Challenger, str]:
        """Learn from the scenarios since a sign of change if that does better, or else from all."""
        settings = self.settings if gate.miss else self._stricter()
        later, challenger, note = past.clock >= past.suspected, None, ""
        if better_alone(past.table, later, settings, clear=past.suspected == past.change):
            with suppress(UnmetTarget):  # They may be too few.
                challenger = Challenger.learned(past.where(later), settings)
                note = f"It learned from only the latest {counted(int(later.sum()), 'scenario')}."
        challenger = challenger or Challenger.learned(past, settings)
        if target := challenger.policy.target:  # It promises what the user asked for.
            target = replace(target, confidence=self.settings.target_confidence)
            challenger = replace(challenger, policy=replace(challenger.policy, target=target))
        return challenger, note

    def _stricter(self) -> Settings:
        """Hold the n-th challenger to its target with 1 / (n (n + 1)) of the chance of a miss.

        One that misses a target is cheaper for it, so a test of prices would pick out just those.
        These shares add up to 1 over any number of runs. A change in the log starts them afresh.
        """
        drifted = [bool(each.drift and each.drift["detected"]) for each in self.champion.defences]
        n = 1 + drifted.count(bool(self.drift))
        miss = (1 - self.settings.target_confidence) / (n * (n + 1))
        return replace(self.settings, target_confidence=1 - miss)

    def _earlier(self, challenger: Challenger) -> ScenarioTable:
        """Return the larger of the two sides' samples, in which to seek rare losses."""
        sample, timeline = self.champion.reference, self.timeline
        # The champion's has no times, and so cannot show a loss that lasts.
        if sample is None or self.drift or timeline.spells is not None:
            return challenger.reference
        needs_latencies = self.settings.is_timed and timeline.table.latencies is not None
        if needs_latencies and sample.latencies is None:
            return challenger.reference
        return max(challenger.reference, sample, key=len)

    def _retest(self, standing: Challenger, gate: Gate) -> Verdict | None:
        """Test an earlier challenger on its own searches, or on all that it did not learn from."""
        trial: Trial = {**standing.trial, "tests": standing.trial["tests"] + 1}
        gate, new = replace(gate, tests=trial["tests"]), self.arrived.since(self.timeline.change)
        verdict = compare_in_service(self.request, self.champion, standing, gate, new.change)
        if verdict is None:
            unseen = new.unseen_by(trial["version"], trial["learned_until"])
            if unseen is None or drift(standing.reference, unseen.clustered()):
                return None
            # A last test that shares no scenario or group with this one counts as it was recorded.
            is_apart = (unseen.met == new.version).all() and unseen.table.groups is None
            record = Comparison.from_data(standing.record) if is_apart and standing.record else None
            verdict = gate.compare(standing.policy, unseen.table, self._earlier(standing), record)
        note = f"It is the challenger of version {trial['version']}, tested further."
        return replace(verdict, challenger=replace(standing, trial=trial)).noting(note)

    def _on_new_terms(self) -> Verdict | None:
        """Challenge a champion that was learned on other terms. Return None if it was not."""
        if not (terms := self._new_terms()):
            return None
        try:
            verdict = self._out_of_fold(terms)
        except UnmetTarget as error:
            verdict = Verdict(False, f"There is no challenger for that: {error}")
        return verdict and replace(verdict, reason=f"{terms} {verdict.reason}")

    def _new_terms(self) -> NewTerms | None:
        """Return what has changed, unless a policy for just these terms was rolled back."""
        champion, table = self.champion, self.timeline.table
        dropped = {*self.request.table.boxes, *self.request.reading.ignore_boxes} - {*table.boxes}
        present = table, self.settings, dropped
        if champion.rejected and not NewTerms.since(champion.rejected, *present):
            return None
        terms = NewTerms.since(champion.policy, *present)
        if self.settings.memory:  # It takes up new boxes by itself.
            return replace(terms, added=())
        # A box that never answered in its training is as good as new.
        added = tuple(sorted({*terms.added, *(self.drift.appeared if self.drift else ())}))
        young = () if champion.rejected else young_boxes(table, ~self.is_new)
        return replace(terms, added=added, young=tuple(box for box in young if box not in added))

    def _out_of_fold(self, terms: NewTerms) -> Verdict | None:
        """Learn from the whole log, and test that way of learning out of fold.

        The champion is flattered on the scenarios that it learned from. If those are the test, the
        two are first compared where both have learned from them, and the folds can then only veto.
        """
        champion, settings = self.champion, self.settings
        past = self.timeline.faded(self.request.options.half_life)
        if better_alone(past.table, past.clock >= past.change, settings, clear=True):
            past = past.since(past.change)
        tested = _testable(past, settings)
        if tested.sum() < LEAST_NEW or not (parts := _folds(past, tested, settings)):
            return None
        test = unweighted(past.where(tested).table)
        challenger, gate = Challenger.learned(past, settings), self._gate(test)
        presumed, fitted = bool(terms.retired or (terms.young and not terms.added)), None
        known = (past.met[tested] <= champion.crowned).mean() > 0.5 or champion.overlaps(test)
        if known and len(past.table) >= champion.policy.training.get("scenarios", 0) / 2:
            alike, _ = gate.measure(challenger.policy, test)
            presumed |= alike.gain > alike.min_gain
            if champion.has_learner(settings.learner):  # Then the challenger is flattered as much.
                presumed, fitted = presumed or (alike.gain < 0 and not alike.min_gain), alike
        verdict = gate.cross_validate(parts, presumed, fitted)
        if known and (found := verdict.comparison) and found.low <= found.min_gain:
            verdict = verdict.noting(_FLATTERED.format("those scenarios"))
        return replace(verdict, challenger=challenger, new_terms=True)


def _testable(timeline: Timeline, settings: Settings) -> Bools:
    """Return the scenarios to test on: those that show every box by design, if there are enough.

    The rest would only lend their weight to the few that explored. But a memory needs them all.
    """
    table, current = timeline.table, timeline.clock >= timeline.change
    whole = current & fair_sample(table) & ~np.isnan(table.costs).any(axis=1)
    # Where time ran out for some, the scenarios without a gap are the quick ones.
    is_unfit = settings.memory or (current & ran_out_of_time(table)).any()
    return np.asarray(current if is_unfit or whole.sum() < LEAST_NEW else whole)


def _folds(past: Timeline, tested: Bools, settings: Settings) -> list[tuple[Policy, ScenarioTable]]:
    """Return challengers, each with some of the ``tested`` scenarios, which it never saw."""
    units = replace(past.clustered(), times=None)
    if settings.memory:  # It is replayed on scenarios that follow one another.
        units = replace(units, groups=np.argsort(np.argsort(past.clock)) * _FOLDS // len(units))
    found = list[tuple[Policy, ScenarioTable]]()
    for train, test in folds(units, _FOLDS, settings.seed):
        if tested[test].any() and sum(len(part) for _, part in found) < _AMPLE:
            policy = Challenger.learned(past.take(train), settings).policy
            found.append((policy, unweighted(past.table.take(test[tested[test]]))))
    return found


def _never_explores(test: ScenarioTable, champion: Policy) -> bool:
    chances = probe_chances(test)
    narrow = test.chances is not None and not set(champion.boxes) <= set(test.boxes)
    return bool((narrow or not chances.all()) and np.isin(chances, (0, 1)).all())


def _too_few(count: int) -> str:
    needed = f"{LEAST_NEW}" if count < LEAST_NEW else "them from 3 groups"
    return (
        f"{counted(count, 'scenario has', 'scenarios have')} come in since the champion went "
        f"live, and a test needs {needed}. Wait for more, or pass --force to promote untested."
    )
