"""One retraining, from a log to a new entry in the store."""

import hashlib
import tempfile
import warnings
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...datasets.logs import read_log, require_prices
from ...datasets.options import ReadOptions
from ...datasets.store import digest
from ...datasets.table import ScenarioTable
from ...learners.search.settings import Settings
from ...policies.errors import DataWarning, InputError
from ...policies.files import to_json
from ...policies.policy import Policy
from ...policies.words import figure
from ..tracking import Tracking, prepare
from .arrivals import Arrivals, first_met
from .challenge import Champion, Verdict, challenge, unopposed
from .entries import KEPT, PROMOTED, UNCHANGED, Entry, Result
from .options import Options
from .registry import check_model_name, publish
from .store import ARRIVALS, POLICY, REFERENCE, Store, next_version
from .timeline import Timeline


def run(
    data: Any,
    reading: ReadOptions,
    store: Store,
    settings: Settings,
    options: Options,
    tracking: Tracking,
    model_name: str | None = None,
) -> Result:
    """Retrain. Jobs take turns, but a rollback need not wait for one to finish learning."""
    check_model_name(model_name)
    table = read_log(data, reading)
    require_prices(table)
    options = replace(options, unobserved=reading.missing == "unobserved")
    job = _Job(table, store, settings, options, tracking, digest(table))
    with store.lock("retrain", options.wait):
        entry = None
        while entry is None:
            entry = job.attempt()
    return Result.of(entry, store.champion, publish(store, tracking, model_name))


@dataclass(frozen=True)
class _Job:
    table: ScenarioTable
    store: Store
    settings: Settings
    options: Options
    tracking: Tracking
    digest: str

    def attempt(self) -> Entry | None:
        """Decide and record. Return None if the history moved on meanwhile."""
        with self.store.writing() as entries:
            pass
        if repeated := self._repeat(entries):
            return repeated
        prepare(self.tracking)
        entry, files = self._decide(entries)
        with self.store.writing() as latest:
            if next_version(latest) != entry.version:
                return None
            self.store.append(entry, files)
        return entry

    def _described(self) -> dict[str, Any]:
        learning = {field.name: getattr(self.settings, field.name) for field in fields(Settings)}
        learning["matroid"] = _matroid_mark(self.settings.matroid)
        if self.settings.give_up_cost is not None:
            learning["give_up_cost"] = float(self.settings.give_up_cost)
        return learning | {"maximize": self.table.maximize} | self.options.described()

    def _key(self) -> str:
        return hashlib.sha256(to_json([self.digest, self._described()]).encode()).hexdigest()

    def _repeat(self, entries: list[Entry]) -> Entry | None:
        """Return the answer to data and settings that were decided on before."""
        key = self._key()
        same = next((entry for entry in reversed(entries) if entry.key == key), None)
        if same is None or not self.store.has_champion():
            return None
        live = entries[-1].champion
        if self.options.force and not (same.version == live and same.comparison is None):
            return None
        self._require_same_task(entries)
        reason = f"The data and settings are those of version {same.version}."
        if same.decision == PROMOTED and same.version != live:
            reason += f" Version {live} has replaced it since, and stays."
        return replace(same, decision=UNCHANGED, reason=reason, champion=live)

    def _decide(self, entries: list[Entry]) -> tuple[Entry, dict[str, bytes]]:
        version = next_version(entries)
        past = ((entry.version, self.store.file(entry.version, ARRIVALS)) for entry in entries)
        met = first_met(self.table, ((v, Arrivals.load(f)) for v, f in past if f.exists()), version)
        timeline = Timeline.of(self.table, met)
        timeline.check(self.options.window, "--window")
        timeline.check(self.options.half_life, "--half-life")
        verdict = self._verdict(entries, timeline.within(self.options.window))
        found = verdict.drift
        if found and found.vanished and not verdict.promote:
            _warn(
                "The champion stays, though some of its boxes are gone or no longer answer: "
                f"{', '.join(map(repr, found.vanished))}. Pass --force to replace it untested."
            )
        entry = Entry(
            version,
            PROMOTED if verdict.promote else KEPT,
            verdict.reason,
            champion=version if verdict.promote else entries[-1].champion,
            key=self._key(),
            settings=self._described(),
            data={
                "digest": self.digest,
                "scenarios": len(self.table),
                "new": int((met > _crowned(entries)).sum()),
                "trained_on": verdict.challenger.trained_on if verdict.challenger else 0,
                "tested_on": verdict.comparison.scenarios if verdict.comparison else 0,
                "warnings": list(self.table.warnings),
            },
            comparison=verdict.comparison and asdict(verdict.comparison),
            drift=found and {"summary": str(found), **asdict(found)},
        )
        return entry, _files(verdict, self.table.take(np.flatnonzero(met == version)))

    def _verdict(self, entries: list[Entry], timeline: Timeline) -> Verdict:
        terms = timeline, self.settings, self.options
        if not entries:
            return unopposed(*terms, "The store had no champion.")
        if not self.store.has_champion():
            return unopposed(*terms, "The champion and its stored copy were both lost.")
        if self.options.force:
            return unopposed(*terms, "There was no test, because of --force.")
        self._require_same_task(entries)
        live = entries[-1].champion
        file = self.store.file(live, REFERENCE)
        reference = Arrivals.load(file).sample if file.exists() else None
        return challenge(Champion(self.store.policy(live), _crowned(entries), reference), *terms)

    def _require_same_task(self, entries: list[Entry]) -> None:
        """Refuse to compare totals that do not mean the same."""
        live = next(entry for entry in entries if entry.version == entries[-1].champion)
        champion, now = self.store.policy(live.version), self._described()
        then = live.settings | {"maximize": champion.maximize}
        changed = [
            name for name in ("maximize", "k", "matroid") if then.get(name, now[name]) != now[name]
        ]
        if "limits" in champion.plan.traits and not self.settings.interruptible:
            changed.append("interruptible")
        if changed:
            raise InputError(
                f"The champion in {self.store.folder} was learned with another setting of "
                f"{' and '.join(changed)}, so no challenger can be compared with it. Give the "
                "same setting, use another store, or pass --force to replace it untested."
            )
        if champion.give_up_cost != self.settings.give_up_cost:
            costs = champion.give_up_cost, self.settings.give_up_cost
            old, new = ("none" if cost is None else figure(cost) for cost in costs)
            _warn(
                f"The champion's give-up cost is {old}, and this run's is {new}. A test uses this "
                "run's for both policies; --force replaces the champion without one."
            )


def _crowned(entries: list[Entry]) -> int:
    """Return the entry with which the champion went live. A rollback starts the count afresh."""
    return max((entry.version for entry in entries if entry.decision != KEPT), default=0)


def _files(verdict: Verdict, arrived: ScenarioTable) -> dict[str, bytes]:
    files = {}
    if len(arrived):
        files[ARRIVALS] = Arrivals.of(arrived).to_bytes()
    if verdict.challenger is not None:
        files[POLICY] = _saved(verdict.challenger.policy)
        files[REFERENCE] = Arrivals.of(verdict.challenger.reference).sample_only().to_bytes()
    return files


def _saved(policy: Policy) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        policy.save(Path(folder) / POLICY)
        return (Path(folder) / POLICY).read_bytes()


def _matroid_mark(matroid: Any) -> str | None:
    if matroid is None:
        return None
    return hashlib.sha256(repr(matroid).encode()).hexdigest()[:16]


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)
