"""Learning a challenger and judging it. Nothing here reads or writes the store."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ....datasets.logs.scenarios import ScenarioTable
from ....features.drift import drift
from ....features.partial import probe_chances
from ....learners.search.settings import Settings, UnmetTarget
from ....policies.common.errors import InputError, warn
from ....policies.common.words import counted
from ....policies.search.policy import Policy
from .contest import Contest, Verdict, better_alone, learned
from .gate import Gate, Outcome
from .out_of_fold import on_new_terms
from .request import Request
from .rivals import Challenger, Champion, Trial
from .timeline import LEAST_NEW, Timeline

_NO_EXPLORATION = (
    "The new searches never explore, so they cannot show that a box which the champion leaves out "
    "has become better, and retraining will seldom move. Search with explore=0.05 (--explore), or "
    "add a log from `probewise collect`."
)


def unopposed(timeline: Timeline, request: Request, reason: str) -> Verdict:
    """Learn from every scenario, and promote without a test."""
    change = -np.inf if request.settings.memory else timeline.last_change()[0]
    past = timeline.faded(request.options.fading)
    return Verdict(True, reason, learned(past, change, request.settings, tested=False))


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
    contest = Contest.of(champion, timeline, request)
    verdict = first = on_new_terms(contest)
    if not (verdict and verdict.promote):
        verdict = _on_new_scenarios(contest, standing)
        if first and not verdict.promote:
            reason = f"{first.reason} {verdict.reason}"
            verdict = replace(verdict if verdict.comparison else first, reason=reason)
    return replace(verdict, drift=contest.drift)


def _on_new_scenarios(contest: Contest, standing: Challenger | None) -> Verdict:
    """Test a new challenger, and failing that the standing one, on scenarios new to both sides."""
    champion, request, timeline, arrived, change, suspected, found = vars(contest).values()
    settings, new = request.settings, timeline.met > champion.crowned
    split = timeline.split(new, suspected, settings.seed)
    split = split or timeline.split(new, -np.inf, settings.seed)
    if split is None:
        return Verdict(False, _too_few(int(new.sum())))
    past = timeline.take(split[0]).faded(request.options.fading)
    test, shifted = timeline.table.take(split[1]), bool(found and found.detected)
    gate = contest.gate(arrived.since(suspected).table)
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
    sample = champion.reference if not shifted and timeline.spells is None else None
    needs_latencies = settings.is_timed and test.latencies is not None
    samples = [] if sample is None or (needs_latencies and sample.latencies is None) else [sample]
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
    if better_alone(past.table, later, settings, clear=suspected == change):
        with suppress(UnmetTarget):  # They may be too few.
            note = f"It learned from only the latest {counted(int(later.sum()), 'scenario')}."
            return learned(past.take(np.flatnonzero(later)), change, settings), [note]
    return learned(past, change, settings), []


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
