"""``Cascade.walk`` for many scenarios. It reads answers, signals and prices, and never a cost."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, Ints
from ....features.problem import Problem
from ....policies.search.cascade.formulas import (
    SUREST,
    BinnedFeature,
    ContextScores,
    Formula,
    formula_value,
    pair_name,
)
from ....policies.search.cascade.replies import CorrectnessFormulas
from ....policies.search.plans import Cascade, Stage
from .states import Batch
from .streams import walk_in_turn


def binned_levels(binned: BinnedFeature, readings: Floats) -> Floats:
    """Return ``BinnedFeature.level`` for each reading."""
    levels = np.array(binned.levels)[np.searchsorted(np.array(binned.cuts), readings)]
    return np.where(np.isnan(readings), binned.missing, levels)


def score_values(scores: ContextScores, context: Floats) -> dict[str, Floats]:
    """Return ``ContextScores.of`` for each row, adding up in the same order."""
    values = np.tile(np.array(scores.starts), (len(context), 1))
    for column, (low, high, fill), row in zip(
        context.T, scores.ranges, scores.weights, strict=True
    ):
        clipped = np.where(np.isnan(column), fill, np.clip(column, low, high))
        rows = np.flatnonzero(clipped)
        values[rows] += clipped[rows, None] * np.array(row)
    return {f"c{place}": column for place, column in enumerate(values.T)}


def chances_of(odds: Floats) -> Floats:
    """Return the chances that go with log-odds."""
    return np.asarray(1 / (1 + np.exp(-np.clip(odds, -SUREST, SUREST))))


def walk_cascade(plan: Cascade, batch: Batch, rows: Ints) -> None:
    """Search to the end in the given rows, which have a context if the plan reads one."""
    if (troubled := _troubled(plan, batch.problem, rows)).any():
        walk_in_turn(plan, batch, rows[troubled])
        rows = rows[~troubled]
    searches = _Searches(plan, batch, rows)
    at = np.zeros(len(batch.problem), dtype=np.int64)
    for place in sorted(range(len(plan.stages)), key=lambda place: len(plan.stages[place].boxes)):
        stage = plan.stages[place]
        if stage.moves and len(here := rows[at[rows] == place]):
            searches.move_on(stage, here, at)
    for box, bar, judge in plan.fallback_boxes:
        going = rows[searches.failed[rows]]
        going = going[batch.open(going, box)]
        going = going[(searches.held[going] < 0) | (searches.chance[going] < bar)]
        searches.probe(going, box, (), ((box, judge),), afresh=False)
    chance = searches.chance[rows]
    kept = (searches.held[rows] >= 0) & (chance >= plan.floor)
    batch.choices.boxes[rows, 0] = np.where(kept, searches.held[rows], -1)
    batch.chances[rows] = np.where(kept, chance, 0.0)


def _troubled(plan: Cascade, problem: Problem, rows: Ints) -> Bools:
    """Return where a contingency may come into play. Those have no array form."""
    observations, found = problem.observations, np.zeros(len(rows), np.bool_)
    assert observations is not None
    for box, blind in {(box, each.blind) for each in plan.contingencies for box in each.lacking}:
        found |= observations.failed[rows, box]
        for binned in plan.binned_features[box] if blind else ():
            found |= np.isnan(observations.reading(binned.source, box, problem.prices, rows))
    return found


class _Rows(dict[str, Floats]):
    """The named numbers in some of the rows, each gathered when it is first read."""

    def __init__(self, known: dict[str, Floats], rows: Ints) -> None:
        self.known, self.rows = known, rows

    def __missing__(self, name: str) -> Floats:
        return self.setdefault(name, self.known[name][self.rows])

    def values_of(self, formulas: Sequence[Formula]) -> Floats:
        return np.array([formula_value(each, self) + np.zeros(len(self.rows)) for each in formulas])


class _Searches:
    """The array form of ``Replies``."""

    def __init__(self, plan: Cascade, batch: Batch, rows: Ints) -> None:
        self.plan, self.batch, size = plan, batch, len(batch.problem)
        self.known: dict[str, Floats] = defaultdict(lambda: np.zeros(size))
        self.known["doubt"] += 1
        self.held, self.chance = np.full(size, -1), np.zeros(size)
        self.failed: Bools = np.zeros(size, dtype=bool)  # Whether the last probe did.
        if plan.context_scores is not None and batch.problem.context is not None:
            scores = score_values(plan.context_scores, batch.problem.context[rows])
            for name, values in scores.items():
                self.known[name][rows] = values

    def move_on(self, stage: Stage, rows: Ints, at: Ints) -> None:
        gains = _Rows(self.known, rows).values_of([move.gain for move in stage.moves])
        going = (gains.max(axis=0) > 0) | ((self.held[rows] < 0) & (self.plan.floor <= 0))
        picks = np.where(going, gains.argmax(axis=0), -1)
        for pick, move in enumerate(stage.moves):
            at[some := rows[picks == pick]] = move.stage
            self.probe(some, move.box, stage.boxes, self.plan.stages[move.stage].correctness, True)

    def probe(
        self, rows: Ints, box: int, earlier: Sequence[int], odds: CorrectnessFormulas, afresh: bool
    ) -> None:
        if not len(rows):
            return
        problem, known = self.batch.problem, self.known
        assert problem.observations is not None
        fresh = self.batch.open(rows, box)
        self.batch.probe(rows, (box, None))
        failed = ~fresh | (self.batch.seen(rows, box) == np.inf)
        self.failed[rows] = known[f"{box}!"][rows] = failed
        rows = rows[~failed]
        for place, binned in enumerate(self.plan.binned_features[box]):
            readings = problem.observations.reading(binned.source, box, problem.prices, rows)
            known[f"{box}.{place}"][rows] = binned_levels(binned, readings)
        for other in earlier:
            both = rows[known[f"{other}!"][rows] == 0]
            known[pair_name(other, box)][both] = problem.observations.agreement(other, box, both)
        self._judge(rows, odds, afresh)

    def _judge(self, rows: Ints, correctness: CorrectnessFormulas, afresh: bool) -> None:
        seen, boxes = _Rows(self.known, rows), [box for box, _ in correctness]
        odds = seen.values_of([formula for _, formula in correctness])
        odds[np.array([seen[f"{box}!"] > 0 for box in boxes])] = -np.inf
        held, chance, rival = best_answers(odds, boxes, seen)
        taken = afresh | (self.held[rows] < 0) | (chance > self.chance[rows])
        rows = rows[taken]
        self.held[rows], self.chance[rows] = held[taken], chance[taken]
        self.known["doubt"][rows], self.known["rival"][rows] = 1 - chance[taken], rival[taken]


def best_answers(
    odds: Floats, boxes: Sequence[int], known: dict[str, Floats]
) -> tuple[Ints, Floats, Floats]:
    """Return the box held, its chance and its rival's, from a row of log-odds for each box."""
    best, rival = odds.argmax(axis=0), np.full(odds.shape[1], -np.inf)
    for place, box in enumerate(boxes):
        for other, theirs in zip(boxes, odds, strict=True):
            if other != box:
                differs = (best == place) & (known[pair_name(box, other)] < 0)
                np.maximum(rival, theirs, out=rival, where=differs)
    rival = np.where(rival > -np.inf, chances_of(rival), 0.0)
    return np.array(boxes)[best], chances_of(odds.max(axis=0)), rival
