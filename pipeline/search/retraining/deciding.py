"""From a request and a store's history to the next version, ready to be appended."""

from dataclasses import asdict, replace

import numpy as np

from ....features.drift import Drift
from ....features.priced import priced_like
from ....policies.common.errors import InputError, warn
from .arrivals import Arrivals, first_met
from .contest import Contest
from .entries import KEPT, PROMOTED, Entry, History
from .gate import Verdict
from .request import Request
from .rivals import Challenger, Champion
from .store import ARRIVALS, POLICY, REFERENCE, Files, Store
from .strays import without_strays
from .terms import restated
from .timeline import Timeline


def decide(request: Request, store: Store, history: History) -> tuple[Entry, Files]:
    """Return the entry and its files. The store is only read."""
    table, version = request.table, history.next_version
    paths = {entry.version: store.file(entry.version, ARRIVALS) for entry in history}
    past = ((number, Arrivals.load(path)) for number, path in paths.items() if path.exists())
    met = first_met(table, past, version)
    sound, rows = without_strays(table, request.settings.give_up_cost)
    live = store.policy(history.live.version) if store.has_champion(history) else None
    sound = sound if live is None else priced_like(sound, live.context_steps)
    timeline = Timeline.of(sound, met[rows], version, request.settings.is_timed)
    timeline.check(request.options.window, "--window")
    timeline.check(request.options.half_life, "--half-life")
    timeline = restated(timeline, request.settings, live).within(request.options.window)
    if not request.settings.memory:  # Each outage would pass for a change. A memory is for those.
        timeline = timeline.with_changes()
    if live is None or request.options.force:
        verdict, drift = _unopposed(request, history, timeline, live is None), None
    else:
        verdict, drift = _contested(request, store, history, timeline)
    comparison, challenger = verdict.comparison, verdict.challenger
    stands = comparison and comparison.lead > 0 and not verdict.new_terms
    entry = Entry(
        version,
        PROMOTED if verdict.passed else KEPT,
        verdict.reason,
        champion=version if verdict.passed else history[-1].champion,
        settings=request.described,
        data={
            "digest": request.digest,
            "scenarios": len(table),
            "new": int((met > history.crowned).sum()),
            "trained_on": challenger.trained_on if challenger else 0,
            "tested_on": comparison.scenarios if comparison else 0,
            "trial": challenger.trial if challenger and stands else None,
            "new_terms": verdict.new_terms,
            "warnings": list(table.warnings),
        },
        comparison=asdict(comparison) if comparison else None,
        drift=None if drift is None else {"summary": str(drift), **asdict(drift)},
    )
    files = {}
    if (met == version).any():
        files[ARRIVALS] = Arrivals.of(table.take(np.flatnonzero(met == version))).save
    if challenger:
        reference = challenger.reference
        if challenger.spells is not None:
            reference = replace(reference, groups=challenger.spells)
        files[POLICY] = challenger.policy.save
        files[REFERENCE] = Arrivals.of(reference).sample_only().save
    return entry, files


def _unopposed(request: Request, history: History, timeline: Timeline, is_vacant: bool) -> Verdict:
    """Learn from every scenario, and promote without a test."""
    reason = "There was no test, because of --force."
    if is_vacant:
        lost = "The champion and its stored copy were both lost."
        reason = lost if history else "The store had no champion."
    past = timeline.faded(request.options.half_life)
    return Verdict(
        True, reason, challenger=Challenger.learned(past, request.settings, tested=False)
    )


def _contested(
    request: Request, store: Store, history: History, timeline: Timeline
) -> tuple[Verdict, Drift | None]:
    request.require_same_task(store, history)
    champion = Champion.of(store, history)
    if set(champion.policy.boxes).isdisjoint(timeline.table.boxes):
        raise InputError(
            f"The champion and the log have no box in common: it has {champion.policy.boxes[0]!r}, "
            f"for one, and the log {timeline.table.boxes[0]!r}. Check the log and --store or, if "
            "every box was replaced, pass --force to promote untested."
        )
    contest, standing = Contest(request, champion, timeline), None
    if champion.defences and request.has_settings_of(champion.defences[-1]):
        standing = Challenger.standing(store, champion.defences[-1])
    verdict = contest.verdict(standing)
    if contest.drift and contest.drift.vanished and not verdict.passed:
        warn(
            "The champion stays, though some of its boxes are gone or no longer answer: "
            f"{', '.join(map(repr, contest.drift.vanished))}. Pass --force to replace it untested."
        )
    return verdict, contest.drift
