"""Paired cross-validation, and the choice of the simplest candidate that no other clearly beats."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...datasets import progress
from ...datasets.table import Floats
from ...features.intervals import Interval, mean_interval
from ...features.problem import Problem
from ...policies.words import figure
from .candidates import Candidate, Tier
from .starts import Starts
from .walks import totals
from .workers import Mapper

_TO_REPLACE = 0.68  # A more complex policy must win by about one standard error.
_TO_CLAIM = 0.95


@dataclass(frozen=True)
class Fold:
    """Scenarios to fit on, the orders learned from them, and scenarios to test on."""

    train: Problem
    starts: Starts
    test: Problem
    groups: NDArray[Any] | None


@dataclass(frozen=True)
class Scores:
    """Each candidate's total in every test scenario of the folds that some box serves."""

    candidates: Sequence[Candidate]
    totals: Mapping[str, Floats]
    weights: Floats
    groups: NDArray[Any] | None

    def mean(self, candidate: Candidate) -> float:
        """Return the candidate's mean total."""
        return float(np.average(self.totals[candidate.name], weights=self.weights))

    def gain(self, candidate: Candidate, over: Candidate, confidence: float) -> Interval:
        """Return what ``candidate`` saves, scenario by scenario."""
        gains = self.totals[over.name] - self.totals[candidate.name]
        return mean_interval(gains, self.weights, self.groups, confidence)

    def winner(self, below: int = len(Tier), noisy: bool = True) -> Candidate:
        """Go up through the tiers, and let each tier's best take over if it wins beyond noise."""
        chosen = None
        for tier in sorted({each.tier for each in self.candidates if each.tier < below}):
            best = min((each for each in self.candidates if each.tier == tier), key=self.mean)
            if chosen is None:
                chosen = best
                continue
            gain = self.gain(best, chosen, _TO_REPLACE)
            if (gain.low if noisy else gain.mean) > 1e-12 * abs(self.mean(chosen)):
                chosen = best
        assert chosen is not None
        return chosen

    def report(self, winner: Candidate, sign: float, held_out: bool) -> dict[str, Any]:
        """Say who won and by how much, in the user's sign, for the policy file."""
        simplest = min(each.tier for each in self.candidates)
        reference = self.winner(below=simplest + 1)
        gains = {each.name: self.gain(each, reference, _TO_CLAIM) for each in self.candidates}
        rows = [
            {
                "name": each.name,
                "mean": sign * self.mean(each),
                "gain": gains[each.name].mean,
                "error": (gains[each.name].high - gains[each.name].low) / 2 if held_out else None,
            }
            for each in sorted(self.candidates, key=self.mean)
        ]
        summary = _summary(winner, reference, gains[winner.name], held_out)
        return {
            "winner": winner.name,
            "reference": reference.name,
            "summary": summary,
            "candidates": rows,
        }


def _summary(winner: Candidate, reference: Candidate, gain: Interval, held_out: bool) -> str:
    if not held_out:
        return (
            f"{winner.name} fits the training scenarios best. They are too few to cross-validate, "
            "so no gain is claimed."
        )
    if winner is reference:
        return f"{winner.name} won in cross-validation: nothing more complex beat it beyond noise."
    lead = f"{winner.name} won in cross-validation, by {figure(gain.mean)} over {reference.name}"
    if gain.low <= 0:
        return f"{lead}. That is within noise, so no gain is claimed."
    return f"{lead} (95% interval {figure(gain.low)} to {figure(gain.high)})."


def cross_validate(
    candidates: Sequence[Candidate], folds: Sequence[Fold], mapper: Mapper, deadline: float
) -> Scores:
    """Score the candidates on the same folds.

    After ``deadline``, a time of day, only those are still tried that take next to no time.
    """
    quick = [each.tier == Tier.BASELINE or each is candidates[0] for each in candidates]
    jobs = [
        (each, fold, sure) for each, sure in zip(candidates, quick, strict=True) for fold in folds
    ]
    found: dict[str, list[Floats | None]] = {each.name: [] for each in candidates}
    with progress.task("Comparing candidates", len(jobs)) as advance:
        for job, result in zip(jobs, mapper(partial(_score, deadline), jobs), strict=True):
            found[job[0].name].append(result)
            advance()
    whole = {
        name: np.concatenate(done)
        for name, results in found.items()
        if len(done := [result for result in results if result is not None]) == len(folds)
    }
    labels = [fold.groups for fold in folds if fold.groups is not None]
    # Where no box serves, all candidates fail alike. If that is everywhere, they tie at 0.
    served = np.isfinite(whole[candidates[0].name])
    rows = served if served.any() else ~served
    return Scores(
        [each for each in candidates if each.name in whole],
        {name: np.where(served, each, 0.0)[rows] for name, each in whole.items()},
        np.concatenate([fold.test.weights for fold in folds])[rows],
        np.concatenate(labels)[rows] if labels else None,
    )


def _score(deadline: float, job: tuple[Candidate, Fold, bool]) -> Floats | None:
    candidate, fold, sure = job
    if (candidate.needs and candidate.needs not in fold.starts) or (
        not sure and time.time() > deadline
    ):
        return None
    return totals(candidate.fit(fold.train, fold.starts), fold.test)
