"""Paired cross-validation, and the choice of the simplest candidate that no other clearly beats.

It is a race: after each fold, candidates with little to offer drop out.
"""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NotRequired, TypedDict

import numpy as np
from scipy.special import ndtr

from ...datasets import progress
from ...datasets.logs.scenarios import Floats
from ...features.clusters import Clusters
from ...features.intervals import ONE_STANDARD_ERROR, Interval, TailEvent, difference, mean_interval
from ...features.problem import Problem
from ...policies.common.words import figure
from .method import Candidate, Complexity, Starts
from .replay.outcomes import clairvoyant
from .replay.plans import judged, walk
from .replay.states import Batch
from .safeguards import sole_answer_costs
from .workers import Mapper

_TO_CLAIM = 0.95
_LEAST_TO_RACE = 60  # Test scenarios.
_PLAINLY = 3.5  # Standard errors.
_NEGLIGIBLE = 0.002  # The share of the excess that dropping a candidate is expected to cost.


class Standing(TypedDict):
    """A candidate's figures on so many test scenarios. ``gain`` is over the reference."""

    name: str
    mean: float
    gain: float
    error: float | None  # At 95%.
    gave_up: float
    scenarios: int


class SelectionReport(TypedDict):
    """The account of a choice among candidates, as a policy file keeps it."""

    winner: str
    reference: str
    summary: str
    candidates: list[Standing]
    expected: dict[str, float]  # The winner's mean cost, price and probes, for ``status``.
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
    means: tuple[float, ...] = ()  # Of the cost, the price paid and the probes.


ByFold = Mapping[str, Sequence[HeldOutTotals]]  # By the name of the candidate.


@dataclass(frozen=True)
class Scores:
    """Each candidate's trial on the test scenarios that some box serves.

    One that dropped out has only the first of them, and is compared with others on those.
    """

    candidates: Sequence[Candidate]
    trials: Mapping[str, HeldOutTotals]
    weights: Floats
    clusters: Clusters
    by_fold: ByFold = field(default_factory=dict)

    def count(self, candidate: Candidate) -> int:
        """Return on how many scenarios the candidate was tested."""
        return len(self.trials[candidate.name].totals)

    def finalists(self, below: int = len(Complexity)) -> list[Candidate]:
        """Return those that lasted longest, among the candidates of a lower complexity."""
        allowed = [each for each in self.candidates if each.complexity < below]
        most = max(map(self.count, allowed))
        return [each for each in allowed if self.count(each) == most]

    def mean(self, candidate: Candidate) -> float:
        """Return its mean total, less what the leader shows its scenarios to be harder by."""
        own, mean = self.trials[candidate.name].totals, partial(_leading_mean, self.weights)
        if len(own) == len(self.weights):
            return mean(own)
        whole = self.trials[self.leader.name].totals
        return mean(own) + mean(whole) - mean(whole[: len(own)])

    @cached_property
    def leader(self) -> Candidate:
        """The winner among all."""
        return self.winner()

    def risk(self, candidate: Candidate) -> float:
        """Return what one more scenario adds to that mean, if one box alone answers in it."""
        return float(self.trials[candidate.name].sole_answers.mean()) / len(self.weights)

    def gain(self, candidate: Candidate, over: Candidate, confidence: float) -> Interval:
        """Return what ``candidate`` saves, paired. A claim allows for skipped safeguards."""
        ours, theirs = self.trials[candidate.name], self.trials[over.name]
        worst = float(difference(theirs.sole_answers, ours.sole_answers).min())
        tail_events = [TailEvent(worst)] if confidence == _TO_CLAIM and worst < 0 else []
        both = slice(min(len(ours.totals), len(theirs.totals)))
        gains = difference(theirs.totals[both], ours.totals[both])
        weights, clusters = self.weights[both], self.clusters[both]
        return mean_interval(gains, weights, clusters, confidence, tail_events)

    def winner(self, below: int = len(Complexity), noisy: bool = True) -> Candidate:
        """By rising complexity, let each level's best take over if it wins beyond noise."""
        chosen, finalists = None, self.finalists(below)
        for complexity in sorted({each.complexity for each in finalists}):
            rivals = [each for each in finalists if each.complexity == complexity]
            best = min(rivals, key=lambda each: self.mean(each) + self.risk(each))
            for each in rivals:  # One that will grow is judged on a small part of its data.
                if each.grows and self.gain(best, each, _TO_CLAIM).low <= 0:
                    best = each
            if chosen is None:
                chosen = best
                continue
            bar = self.risk(best) - self.risk(chosen) + 1e-12 * abs(self.mean(chosen))
            bar -= best.margin * abs(self.mean(best))
            is_ahead = best.favoured and (not chosen.favoured or complexity == Complexity.CONTEXT)
            confidence = _TO_CLAIM if is_ahead and best.firm else ONE_STANDARD_ERROR
            gain = self.gain(best, chosen, confidence)
            lead = gain.high if is_ahead else gain.low
            needs_proof = noisy and not best.modest
            is_tie = is_ahead and best.firm and gain.low == gain.high == 0
            if is_tie or (lead if needs_proof else gain.mean) > bar:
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
                "gave_up": _leading_mean(self.weights, self.trials[each.name].gave_up),
                "scenarios": self.count(each),
            }
            for each in sorted(self.candidates, key=self.mean)
        ]
        summary = _summary(winner, reference, gains[winner.name], doubt)
        means = np.multiply(self.trials[winner.name].means or np.nan, (sign, 1, 1)).tolist()
        expected = zip(("cost", "paid", "probes"), means, strict=True)
        return {
            "expected": {name: mean for name, mean in expected if math.isfinite(mean)},
            "winner": winner.name,
            "reference": reference.name,
            "summary": summary,
            "candidates": rows,
        }


def _leading_mean(weights: Floats, values: Floats) -> float:
    return float(np.average(values, weights=weights[: len(values)]))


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
    """Race the candidates on the same folds; or run them on all, beside ``earlier`` leaders.

    After ``deadline``, a time of day, no fold is begun but the first, and that only by the
    candidates that take next to no time.
    """
    folds = folds[::-1]  # With a time, the last one trains on the most.
    found = dict(earlier.by_fold if earlier else {})
    everyone = [*(earlier.candidates if earlier else ()), *candidates]
    done = folds[: max(map(len, found.values()), default=0)]
    running = [*(_contenders(earlier, done) if earlier else ()), *candidates]
    quick = [c for c in candidates if c.complexity == Complexity.BASELINE or c is candidates[0]]
    with progress.task("Comparing candidates", len(running) * len(folds)) as advance:
        for turn, fold in enumerate(folds):
            due = [each for each in running if len(found.get(each.name, ())) == turn]
            jobs = [(c, fold, not (turn or earlier) and c in quick) for c in due]
            results: dict[str, HeldOutTotals] = {}
            for each, result in zip(due, mapper(partial(_score, deadline), jobs), strict=True):
                if result is not None:
                    results[each.name] = result
                advance()
            if turn and len(results) < len(due):  # Or the finalists would be the quickest.
                break
            found |= {name: [*found.get(name, ()), result] for name, result in results.items()}
            scores = _joined([each for each in everyone if each.name in found], found, folds)
            if not earlier and turn + 1 < len(folds):
                running = _contenders(scores, folds[: turn + 1])
            if len(running) == 1:
                break
    return scores


def _joined(candidates: Sequence[Candidate], found: ByFold, folds: Sequence[Fold]) -> Scores:
    longest = max(found.values(), key=len)
    tests = [fold.test for fold in folds[: len(longest)]]
    labels = [test.groups for test in tests if test.groups is not None]
    times = [test.logged_at for test in tests if test.logged_at is not None]
    # Where no box serves, all candidates fail alike. If that is everywhere, they tie at 0.
    served = np.isfinite(np.concatenate([each.totals for each in longest]))
    rows = served if served.any() else ~served

    def joined(parts: Sequence[HeldOutTotals]) -> HeldOutTotals:
        totals = np.concatenate([each.totals for each in parts])
        own = rows[: len(totals)]
        return HeldOutTotals(
            np.where(served.any(), totals[own], 0.0),
            np.concatenate([each.gave_up for each in parts])[own],
            np.mean([each.sole_answers for each in parts], axis=0),
            tuple(np.mean([each.means for each in parts], axis=0)),
        )

    clusters = Clusters.of(
        np.concatenate(labels) if labels else None, np.concatenate(times) if times else None
    )
    weights = np.concatenate([test.weights for test in tests])[rows]
    trials = {name: joined(parts) for name, parts in found.items()}
    return Scores(candidates, trials, weights, clusters[rows], found)


def _contenders(scores: Scores, folds: Sequence[Fold]) -> list[Candidate]:
    """Return the finalists that are worth another fold.

    The best of each complexity up to the leader's stays unless it plainly loses, since the simpler
    would win a tie. Any other must be expected to offer something.
    """
    running, leader, test = scores.finalists(), scores.leader, folds[0].test
    totals = scores.trials[leader.name].totals
    if len(totals) < _LEAST_TO_RACE or not np.isfinite(totals).all() or not totals.any():
        return running
    if test.logged_at is not None and len(folds) == 1:  # One stretch of time may be unlike others.
        return running
    least = np.concatenate([clairvoyant(fold.test) for fold in folds])
    excess = max(float(totals.mean() - least[np.isfinite(least)].mean()), 0.0)
    # A memory is chosen by rules of its own, against the best plan that has none.
    ruled = [each for each in running if each.complexity == Complexity.MEMORY]
    ruled += [scores.winner(Complexity.MEMORY)] if ruled else []

    def stays(each: Candidate) -> bool:
        peers = (other for other in running if other.complexity == each.complexity)
        is_best = each is min(peers, key=scores.mean)
        gain = scores.gain(each, leader, ONE_STANDARD_ERROR)
        lead = gain.mean + float(difference(scores.risk(leader), scores.risk(each)))
        lead += each.margin * abs(scores.mean(each))
        # The test scenarios may lack a rare one, in which the two differ by the most.
        rare = float(np.abs(difference(scores.trials[each.name].totals, totals)).max())
        error = math.hypot(gain.high - gain.mean, rare / len(totals))
        if (is_best and each.complexity <= leader.complexity) or each.favoured or each in ruled:
            return lead >= -_PLAINLY * error
        z = lead / error if error else -math.inf
        hope = lead * ndtr(z) + error * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return not hope <= _NEGLIGIBLE * excess

    return [each for each in running if each is leader or stays(each)]


def _score(deadline: float, job: tuple[Candidate, Fold, bool]) -> HeldOutTotals | None:
    candidate, fold, sure = job
    lacks_start = candidate.needs and candidate.needs not in fold.starts
    if lacks_start or (not sure and time.time() > deadline):
        return None
    train = fold.train
    plan = candidate.fit(train, fold.starts)
    scores, paid, probes, gave_up = walk(plan, Batch(fold.test)).means()
    means = tuple(_leading_mean(fold.test.weights, each) for each in (scores, paid, probes))
    sole_answers = sole_answer_costs(
        plan, train.mean_prices, train.mean_answers, train.give_up, train.basis, train.cap
    )
    return HeldOutTotals(judged(scores, fold.test, train) + paid, gave_up, sole_answers, means)
