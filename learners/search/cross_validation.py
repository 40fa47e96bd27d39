"""Paired cross-validation, and the choice of the simplest candidate that no other clearly beats."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NotRequired, TypedDict

import numpy as np

from ...datasets import progress
from ...datasets.logs.scenarios import Bools, Floats
from ...features.clusters import Clusters
from ...features.intervals import ONE_STANDARD_ERROR, Interval, TailEvent, difference, mean_interval
from ...features.problem import Problem
from ...policies.common.words import figure
from .method import Candidate, Complexity, Starts
from .replay.plans import judged, walk
from .replay.states import Batch
from .safeguards import sole_answer_costs
from .workers import Mapper

_TO_CLAIM = 0.95


class Standing(TypedDict):
    """A candidate's figures. ``gain`` is over the reference, and ``error`` is at 95%."""

    name: str
    mean: float
    gain: float
    error: float | None
    gave_up: float


class SelectionReport(TypedDict):
    """The account of a choice among candidates, as a policy file keeps it."""

    winner: str
    reference: str
    summary: str
    candidates: list[Standing]
    out_of_time: NotRequired[list[str]]


@dataclass(frozen=True)
class Fold:
    """Scenarios to fit on, the orders learned from them, and scenarios to test on."""

    train: Problem
    starts: Starts
    test: Problem


@dataclass(frozen=True)
class HeldOutTotals:
    """A plan's totals and give-ups in the test scenarios, and its cost if one box alone answers."""

    totals: Floats
    gave_up: Floats
    sole_answers: Floats


@dataclass(frozen=True)
class Scores:
    """Each candidate's trial on all test scenarios of the folds that some box serves."""

    candidates: Sequence[Candidate]
    trials: Mapping[str, HeldOutTotals]
    weights: Floats
    clusters: Clusters
    served: Bools | None = None

    def mean(self, candidate: Candidate) -> float:
        """Return the candidate's mean total."""
        return float(np.average(self.trials[candidate.name].totals, weights=self.weights))

    def risk(self, candidate: Candidate) -> float:
        """Return what one more scenario adds to that mean, if one box alone answers in it."""
        return float(self.trials[candidate.name].sole_answers.mean()) / len(self.weights)

    def gain(self, candidate: Candidate, over: Candidate, confidence: float) -> Interval:
        """Return what ``candidate`` saves, paired. A claim allows for skipped safeguards."""
        ours, theirs = self.trials[candidate.name], self.trials[over.name]
        worst = float(difference(theirs.sole_answers, ours.sole_answers).min())
        tail_events = [TailEvent(worst)] if confidence == _TO_CLAIM and worst < 0 else []
        gains = difference(theirs.totals, ours.totals)
        return mean_interval(gains, self.weights, self.clusters, confidence, tail_events)

    def winner(self, below: int = len(Complexity), noisy: bool = True) -> Candidate:
        """By rising complexity, let each level's best take over if it wins beyond noise."""
        chosen = None
        for complexity in sorted(
            {each.complexity for each in self.candidates if each.complexity < below}
        ):
            rivals = [each for each in self.candidates if each.complexity == complexity]
            best = min(rivals, key=lambda each: self.mean(each) + self.risk(each))
            for each in rivals:  # One that will grow is judged on a small part of its data.
                if each.grows and self.gain(best, each, _TO_CLAIM).low <= 0:
                    best = each
            if chosen is None:
                chosen = best
                continue
            gain = self.gain(best, chosen, ONE_STANDARD_ERROR)
            bar = self.risk(best) - self.risk(chosen) + 1e-12 * abs(self.mean(chosen))
            is_ahead = best.favoured and (not chosen.favoured or complexity == Complexity.CONTEXT)
            lead = gain.high if is_ahead else gain.low
            needs_proof = noisy and not best.modest
            if (lead if needs_proof else gain.mean) > bar:
                chosen = best
        assert chosen is not None
        return chosen

    def report(self, winner: Candidate, sign: float, doubt: str | None) -> SelectionReport:
        """Say who won and by how much, in the user's sign; with a ``doubt``, claim nothing."""
        simplest = min(each.complexity for each in self.candidates)
        reference = self.winner(below=simplest + 1)
        gains = {each.name: self.gain(each, reference, _TO_CLAIM) for each in self.candidates}
        rows: list[Standing] = [
            {
                "name": each.name,
                "mean": sign * self.mean(each),
                "gain": gains[each.name].mean,
                "error": None if doubt else gains[each.name].mean - gains[each.name].low,
                "gave_up": float(np.average(self.trials[each.name].gave_up, weights=self.weights)),
            }
            for each in sorted(self.candidates, key=self.mean)
        ]
        summary = _summary(winner, reference, gains[winner.name], doubt)
        return {
            "winner": winner.name,
            "reference": reference.name,
            "summary": summary,
            "candidates": rows,
        }


def _summary(winner: Candidate, reference: Candidate, gain: Interval, doubt: str | None) -> str:
    if doubt:
        return f"{winner.name} {doubt}, so no gain is claimed."
    if winner is reference:
        return f"{winner.name} won in cross-validation: nothing more complex beat it beyond noise."
    if gain.mean <= 0:
        return f"{winner.name} was kept: nothing beat it beyond noise. No gain is claimed."
    lead = f"{winner.name} won in cross-validation, by {figure(gain.mean)} over {reference.name}"
    if gain.low <= 0:
        return f"{lead}. That is within noise, so no gain is claimed."
    return f"{lead} (95% interval {figure(gain.low)} to {figure(gain.high)})."


def cross_validate(
    candidates: Sequence[Candidate],
    folds: Sequence[Fold],
    mapper: Mapper,
    deadline: float,
    earlier: Scores | None = None,
) -> Scores:
    """Score the candidates on the same folds, beside any that were scored there ``earlier``.

    After ``deadline``, a time of day, only those are still tried that take next to no time.
    """
    quick = [
        not earlier and (c.complexity == Complexity.BASELINE or c is candidates[0])
        for c in candidates
    ]
    jobs = [
        (each, fold, sure) for each, sure in zip(candidates, quick, strict=True) for fold in folds
    ]
    found: dict[str, list[HeldOutTotals | None]] = {each.name: [] for each in candidates}
    with progress.task("Comparing candidates", len(jobs)) as advance:
        for job, result in zip(jobs, mapper(partial(_score, deadline), jobs), strict=True):
            found[job[0].name].append(result)
            advance()
    whole = {
        name: done
        for name, results in found.items()
        if len(done := [result for result in results if result is not None]) == len(folds)
    }
    labels = [fold.test.groups for fold in folds if fold.test.groups is not None]
    times = [fold.test.logged_at for fold in folds if fold.test.logged_at is not None]
    # Where no box serves, all candidates fail alike. If that is everywhere, they tie at 0.
    served = earlier.served if earlier else None
    if served is None:
        served = np.isfinite(np.concatenate([each.totals for each in whole[candidates[0].name]]))
    rows = served if served.any() else ~served

    def joined(trials: list[HeldOutTotals]) -> HeldOutTotals:
        totals = np.where(served, np.concatenate([each.totals for each in trials]), 0.0)
        gave_up = np.concatenate([each.gave_up for each in trials])
        return HeldOutTotals(
            totals[rows], gave_up[rows], np.mean([t.sole_answers for t in trials], axis=0)
        )

    return Scores(
        [*(earlier.candidates if earlier else ()), *(c for c in candidates if c.name in whole)],
        {**(earlier.trials if earlier else {}), **{n: joined(t) for n, t in whole.items()}},
        np.concatenate([fold.test.weights for fold in folds])[rows],
        Clusters.of(
            np.concatenate(labels) if labels else None, np.concatenate(times) if times else None
        )[rows],
        served,
    )


def _score(deadline: float, job: tuple[Candidate, Fold, bool]) -> HeldOutTotals | None:
    candidate, fold, sure = job
    if (candidate.needs and candidate.needs not in fold.starts) or (
        not sure and time.time() > deadline
    ):
        return None
    train = fold.train
    plan = candidate.fit(train, fold.starts)
    scores, paid, _, gave_up = walk(plan, Batch(fold.test)).means()
    sole_answers = sole_answer_costs(
        plan, train.mean_prices, train.mean_answers, train.give_up, train.basis, train.cap
    )
    return HeldOutTotals(judged(scores, fold.test, train) + paid, gave_up, sole_answers)
