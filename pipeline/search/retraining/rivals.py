"""The two sides of a test, as a store's history has them."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Self, TypedDict

import numpy as np

from ....datasets.logs.scenarios import Ints, ScenarioTable
from ....features.drift import Drift, drift, lacking
from ....features.overlap import find_matches
from ....policies.common.errors import InputError
from ....policies.search.policy import Policy
from .arrivals import Arrivals
from .entries import ROLLED_BACK, Entry
from .gate import Comparison
from .request import Request
from .store import REFERENCE, Store, crowned
from .strays import absurdly_priced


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
    def of(cls, store: Store, entries: list[Entry]) -> Self:
        """Read it from the store."""
        live, since = entries[-1].champion, crowned(entries)
        policy, file, reference = store.policy(live), store.file(live, REFERENCE), None
        if file.exists():
            sample = Arrivals.load(file).sample
            reference = sample.take(np.flatnonzero(~absurdly_priced(sample, policy.give_up_cost)))
        tests = [entry for entry in entries if entry.version > since and entry.comparison]
        rejected = None
        for before, entry in pairwise(entries):
            if entry.version == since and entry.decision == ROLLED_BACK:
                with suppress(InputError):  # It may have been rolled back for its damage.
                    rejected = store.policy(before.champion)
        return cls(policy, since, reference, tests, rejected)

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


@dataclass(frozen=True)
class Challenger:
    """A policy that may go live.

    Attributes:
        reference: Those of its ``trained_on`` scenarios that show how things are now.
        spells: Their spells, which the store keeps as groups since it keeps no times.
        record: Its last test, if it was learned in an earlier run.
    """

    policy: Policy
    trained_on: int
    reference: ScenarioTable
    trial: Trial
    spells: Ints | None = None
    record: Comparison | None = None

    @classmethod
    def standing(cls, store: Store, champion: Champion, request: Request) -> Self | None:
        """Return the last challenger, if it led without passing and the settings still hold."""
        for last in champion.defences[-1:]:
            if last.comparison and last.data.get("trial") and request.has_settings_of(last):
                with suppress(InputError, FileNotFoundError):  # That costs only its evidence.
                    policy = store.policy(last.version)
                    record = Comparison.from_data(last.comparison)
                    sample = Arrivals.load(store.file(last.version, REFERENCE)).sample
                    trained_on, trial = last.data["trained_on"], last.data["trial"]
                    return cls(policy, trained_on, sample, trial, record=record)
        return None
