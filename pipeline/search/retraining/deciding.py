"""From a request and a store's history to the next version, ready to be appended."""

import tempfile
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from ....datasets.logs.scenarios import ScenarioTable
from ....features.priced import priced_like
from ....policies.common.errors import warn
from ....policies.search.policy import Policy
from .arrivals import Arrivals, first_met
from .challenge import challenge, unopposed
from .contest import Verdict
from .entries import KEPT, PROMOTED, Entry
from .request import Request
from .rivals import Challenger, Champion
from .store import ARRIVALS, POLICY, REFERENCE, Store, crowned, next_version
from .strays import without_strays
from .terms import restated
from .timeline import Timeline


def decide(request: Request, store: Store, entries: list[Entry]) -> tuple[Entry, dict[str, bytes]]:
    """Return the entry and its files. The store is only read."""
    table, options, version = request.table, request.options, next_version(entries)
    files = {entry.version: store.file(entry.version, ARRIVALS) for entry in entries}
    past = ((number, Arrivals.load(file)) for number, file in files.items() if file.exists())
    met = first_met(table, past, version)
    sound, rows = without_strays(table, request.settings.give_up_cost)
    live = store.policy(entries[-1].champion) if entries and store.has_champion(entries) else None
    sound = sound if live is None else priced_like(sound, live.context_steps)
    timeline = Timeline.of(sound, met[rows], version)
    timeline.check(options.kept, "--window")
    timeline.check(options.fading, "--half-life")
    timeline = restated(timeline, request.settings, live).within(options.kept)
    verdict = _verdict(request, store, entries, timeline)
    found, comparison, challenger = verdict.drift, verdict.comparison, verdict.challenger
    if found and found.vanished and not verdict.promote:
        warn(
            "The champion stays, though some of its boxes are gone or no longer answer: "
            f"{', '.join(map(repr, found.vanished))}. Pass --force to replace it untested."
        )
    entry = Entry(
        version,
        PROMOTED if verdict.promote else KEPT,
        verdict.reason,
        champion=version if verdict.promote else entries[-1].champion,
        settings=request.described,
        data={
            "digest": request.digest,
            "scenarios": len(table),
            "new": int((met > crowned(entries)).sum()),
            "trained_on": challenger.trained_on if challenger else 0,
            "tested_on": comparison.scenarios if comparison else 0,
            "trial": challenger.trial
            if challenger and comparison and comparison.lead > 0 and not verdict.new_terms
            else None,
            "new_terms": verdict.new_terms,
            "warnings": list(table.warnings),
        },
        comparison=asdict(comparison) if comparison else None,
        drift={"summary": str(found), **asdict(found)} if found else None,
    )
    return entry, _files(verdict, table.take(np.flatnonzero(met == version)))


def _verdict(request: Request, store: Store, entries: list[Entry], timeline: Timeline) -> Verdict:
    if not entries:
        return unopposed(timeline, request, "The store had no champion.")
    if not store.has_champion(entries):
        return unopposed(timeline, request, "The champion and its stored copy were both lost.")
    if request.options.force:
        return unopposed(timeline, request, "There was no test, because of --force.")
    request.require_same_task(store, entries)
    champion = Champion.of(store, entries)
    return challenge(champion, Challenger.standing(store, champion, request), timeline, request)


def _files(verdict: Verdict, arrived: ScenarioTable) -> dict[str, bytes]:
    files = {}
    if len(arrived):
        files[ARRIVALS] = Arrivals.of(arrived).to_bytes()
    if challenger := verdict.challenger:
        reference = challenger.reference
        if challenger.spells is not None:
            reference = replace(reference, groups=challenger.spells)
        files[POLICY] = _saved(challenger.policy)
        files[REFERENCE] = Arrivals.of(reference).sample_only().to_bytes()
    return files


def _saved(policy: Policy) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        policy.save(Path(folder) / POLICY)
        return (Path(folder) / POLICY).read_bytes()
