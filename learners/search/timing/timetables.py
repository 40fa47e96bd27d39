"""Timetables for solvers on several cores: short runs first, and then one solver to the end."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Floats, Ints
from ....features.compiled import compiled
from ....features.problem import Problem, systematic_sample
from ....policies.search.plans import Order, Overlap, Plan, Thresholds
from ....policies.search.state import Step
from ..methods.proximity import importance, importance_sample, jitter_within, runtime_proximity
from ..methods.slices import JITTERS, Timings
from ..ties import first_least

_MOST_SLICES = 8
_LEAST_GAIN = 0.003  # Of the mean total, for one more short run.
_ANCHORS, _ROWS_PER_PLAN, _ROWS_TO_JUDGE, _MOST_COPIES = 128, 3000, 12_000, 32
_FINE = 0.25  # With less jitter than this, limits are half as far apart.
_SHRINKAGE = 0.05  # The share of weight that goes to all scenarios alike.

# For each core: its boxes in turn, their limits, and how many there are. The last has no limit.
Queues = tuple[Ints, Floats, Ints]


def at_once(problem: Problem, steps: list[Step]) -> Overlap:
    """Return the plan that starts each step as soon as there is room, until one answers."""
    return Overlap(_until_answered(problem, steps), (0.0,) * (problem.width + 1), _lacking(problem))


def _until_answered(problem: Problem, steps: list[Step]) -> Order:
    return Order(tuple(steps), Thresholds((_lacking(problem),) * len(steps)))


def _lacking(problem: Problem) -> float:
    """Return the level up to which a search has an answer."""
    return math.nextafter(problem.give_up, -math.inf) if problem.give_up < math.inf else math.inf


@dataclass(frozen=True)
class Runs:
    """Running times, which are inf for a run without an answer.

    Attributes:
        limits: Those to choose from for a short run.
        horizon, lost: The longest wait, and what a search with no answer by then counts as.
        gives_up: Whether the timetable itself must stop there.
    """

    problem: Problem
    times: Floats
    limits: Floats
    horizon: float
    lost: float
    gives_up: bool = False

    @classmethod
    def of(cls, problem: Problem, jittered: Problem | None = None, fine: bool = False) -> Self:
        """Take a problem's own times, or those of some jittered copies of it."""
        assert problem.timing is not None
        own, horizon = jittered or problem, min(problem.budget, problem.timing.deadline)
        longest = min(horizon, float(problem.durations.max())) or 1.0
        times = np.where(own.costs < problem.give_up, own.durations, np.inf)
        stake = (problem.ceiling - problem.cost_range[0]) / (1 + problem.timing.time_cost)
        limits = longest / 2.0 ** np.arange(14, 0, -1 / (1 + fine))
        return cls(problem, np.ascontiguousarray(times), limits, horizon, longest + stake)

    @property
    def cores(self) -> int:
        """How many can be kept busy."""
        assert self.problem.timing is not None
        return min(self.problem.timing.parallel, self.problem.width)

    def greedy(self) -> list[int]:
        """Order the boxes: each of the first few is the one that most shortens a race so far."""
        in_time = np.isfinite(self.times) & (self.times <= self.horizon)
        scores, shares = np.where(in_time, self.times, self.lost), self.shares
        boxes, best = list[int](), np.full(len(scores), self.lost)
        while len(boxes) < min(self.problem.width, self.cores + _MOST_SLICES):
            means = shares @ np.minimum(scores, best[:, None]) + 1e-6 * shares @ scores
            means[boxes] = np.inf
            boxes.append(first_least(means))
            best = np.minimum(best, scores[:, boxes[-1]])
        return boxes + [box for box in np.argsort(shares @ scores).tolist() if box not in boxes]

    @property
    def shares(self) -> Floats:
        """The weight of each row."""
        copies = len(self.times) // len(self.problem)
        return np.tile(self.problem.shares / copies, copies)

    def queues(self, weights: Floats, size: int, rng: np.random.Generator) -> Queues:
        """Return the best timetable found for a sample of the rows, drawn by these weights."""
        chances = np.minimum(weights / weights.sum() * size, 1)
        rows = systematic_sample(chances, rng)
        terms = self.cores, self.limits, self.horizon, self.lost
        return _search(self.times[rows], weights[rows] / chances[rows], *terms)

    def shortened(self) -> list[Self]:
        """Return the same with sooner horizons, where giving up costs less than the longest run."""
        longest = min(self.horizon, float(self.problem.durations.max()))
        if (stake := self.lost - longest) >= longest or math.isinf(self.problem.give_up):
            return []
        ends = [end for end in stake * 2.0 ** np.arange(-4, 2) if 0 < end < longest]
        return [replace(self, horizon=float(end), lost=end + stake, gives_up=True) for end in ends]

    def waits(self, queues: Queues) -> Floats:
        """Return each scenario's score under a timetable, as a mean over its copies."""
        ends = np.array(
            [_ends(self.times, *queue, self.horizon) for queue in zip(*queues, strict=True)]
        )
        return np.asarray(
            ends.min(axis=0, initial=self.lost).reshape(-1, len(self.problem)).mean(axis=0)
        )

    def order(self, queues: Queues, spare: list[int]) -> Order:
        """List a timetable's runs by their starts. Others follow, for a core that comes free."""
        runs = [
            (float(limits[:turn].sum()), int(boxes[turn]), float(limits[turn]), turn == count - 1)
            for boxes, limits, count in zip(*queues, strict=True)
            for turn in range(count)
        ]
        if self.gives_up:
            cut = [(box, min(limit, self.horizon - at)) for at, box, limit, _ in sorted(runs)]
            return _until_answered(self.problem, [step for step in cut if step[1] > 0])
        steps = [self.whole(box) if last else (box, limit) for _, box, limit, last in sorted(runs)]
        rest = [step for step in map(self.whole, spare) if step not in steps]
        return _until_answered(self.problem, steps + rest)

    def whole(self, box: int) -> Step:
        """Return the step that gives a box all the time that the log speaks for."""
        problem = self.problem
        is_cut = problem.timed_out[box] and math.isfinite(problem.give_up) and not problem.cap
        return box, float(problem.prices[:, box].max()) if is_cut else None

    def spare(self, queues: Queues) -> list[int]:
        """Return the boxes to run after a timetable: all, unless giving up is cheaper."""
        boxes, problem = self.greedy(), self.problem
        if math.isfinite(self.horizon) or math.isinf(problem.give_up):
            return boxes
        left, kept = self.shares * (self.waits(queues) >= self.lost), []
        for box in boxes[self.cores :]:
            answers = np.isfinite(self.times[:, box])
            # One more scenario, in which it alone answers, stands for those that the log lacks.
            chance = left @ answers + answers.any() / problem.independent / problem.width
            if chance * self.lost > left.sum() * problem.mean_prices[box] / self.cores:
                kept.append(box)
                left = left * ~answers
        return boxes[: self.cores] + kept


def race(problem: Problem, everyone: bool) -> Overlap:
    """Run the best few boxes side by side, picked greedily; or all of them, as room allows."""
    runs = Runs.of(problem)
    boxes = runs.greedy()[: None if everyone or math.isinf(problem.give_up) else runs.cores]
    return at_once(problem, [(box, None) for box in boxes])


def timetable(problem: Problem, seed: int, by_context: bool, form: str = "loose") -> Plan:
    """Fit one timetable, or one for each neighbourhood of the context and a forest to pick it."""
    rng = np.random.default_rng(seed)
    # No timetable matters where no box answers.
    solved = np.flatnonzero((problem.costs < problem.give_up).any(axis=1))
    sample = importance_sample(problem.take(solved) if len(solved) else problem, rng)
    proximity = None
    if by_context and sample.context is not None:
        proximity = runtime_proximity(sample, sample.context, seed)
    jitter = JITTERS[form] if proximity is None else jitter_within(proximity, sample)
    copies = min(max(_ROWS_TO_JUDGE // len(sample), 1), _MOST_COPIES)
    runs = Runs.of(sample, Timings.of(sample, jitter, rng, copies).problem, jitter < _FINE)
    tried = [(r, r.queues(r.shares, _ROWS_TO_JUDGE, rng)) for r in (runs, *runs.shortened())]
    # The horizon matters also where no box answers.
    every = Runs.of(problem)
    means = [
        problem.shares @ replace(r, problem=problem, times=every.times).waits(q) for r, q in tried
    ]
    runs, first = tried[first_least(means)]
    found = [first]
    whole, spare = at_once(problem, []), every.spare(first)
    if proximity is None:
        return replace(whole, plan=runs.order(first, spare))
    anchors = proximity.distinct
    appeal = (importance(sample) ** 2 * sample.shares)[anchors]
    for anchor in anchors[np.argsort(rng.exponential(size=len(anchors)) / appeal)[:_ANCHORS]]:
        near = proximity.near(anchor) * sample.shares
        weights = (1 - _SHRINKAGE) * near / near.sum() + _SHRINKAGE * sample.shares
        found.append(runs.queues(np.tile(weights, copies), _ROWS_PER_PLAN, rng))
    spare = spare if math.isinf(problem.give_up) else spare[: runs.cores + _MOST_SLICES]
    plans = {runs.order(queues, spare): queues for queues in found}
    outcomes = np.column_stack([runs.waits(queues) for queues in plans.values()])
    router = proximity.router([*plans], outcomes, sample.shares)
    # Each timetable already hedges over several solvers, so the pick needs little shrinkage.
    return replace(whole, plan=replace(router, prior=tuple(each / 4 for each in router.prior)))


@compiled
def _ends(times: Floats, boxes: Ints, limits: Floats, count: int, horizon: float) -> Floats:
    """Return when one core's queue answers; inf if it does not in time."""
    ends = np.full(len(times), np.inf)
    for row in range(len(times)):
        start = 0.0
        for turn in range(count):
            time = times[row, boxes[turn]]
            if time <= limits[turn] and start + time <= horizon:
                ends[row] = start + time
                break
            start += limits[turn]
    return ends


@compiled
def _elsewhere(ends: Floats, core: int, lost: float) -> Floats:
    """Return each scenario's score if this core did nothing."""
    scores = np.full(ends.shape[1], lost)
    for other in range(len(ends)):
        for row in range(len(scores) * (other != core)):
            scores[row] = min(scores[row], ends[other, row])
    return scores


@compiled
def _search(
    times: Floats, weights: Floats, cores: int, choices: Floats, horizon: float, lost: float
) -> Queues:
    """Start from a race. In turn, add the short run that pays most, and pick each last box anew."""
    count, width = times.shape
    boxes, limits = (
        np.zeros((cores, _MOST_SLICES + 1), np.int64),
        np.full((cores, _MOST_SLICES + 1), np.inf),
    )
    sizes, ends, used = np.zeros(cores, np.int64), np.full((cores, count), np.inf), np.zeros(width)
    for sweep in range(_MOST_SLICES + 1):
        for core in range(cores):
            last, scores, start = max(sizes[core] - 1, 0), np.zeros(width), 0.0
            others = _elsewhere(ends, core, lost)
            early = _ends(times, boxes[core], limits[core], last, horizon)
            for turn in range(last):
                start += limits[core, turn]
            for row in range(count):
                known = min(others[row], early[row])
                for box in range(width):
                    end = start + times[row, box]
                    scores[box] += weights[row] * (min(known, end) if end <= horizon else known)
            if sizes[core]:
                used[boxes[core, last]] = 0.0
            boxes[core, last], sizes[core] = (scores + used).argmin(), last + 1
            used[boxes[core, last]] = np.inf
            ends[core] = _ends(times, boxes[core], limits[core], sizes[core], horizon)
        if not sweep:
            continue
        core, box, limit = _best_slice(times, weights, ends, used, choices, horizon, lost)
        if core < 0:
            break
        turn = sizes[core]
        while turn > 0 and limits[core, turn - 1] > limit:  # Shorter runs go first.
            boxes[core, turn], limits[core, turn] = boxes[core, turn - 1], limits[core, turn - 1]
            turn -= 1
        boxes[core, turn], limits[core, turn], used[box] = box, limit, np.inf
        sizes[core] += 1
        ends[core] = _ends(times, boxes[core], limits[core], sizes[core], horizon)
    return boxes, limits, sizes


@compiled
def _best_slice(
    times: Floats,
    weights: Floats,
    ends: Floats,
    used: Floats,
    choices: Floats,
    horizon: float,
    lost: float,
) -> tuple[int, int, float]:
    """Return the core, box and limit of the run that gains most at the head of a queue, or -1."""
    best, record, delayed = (-1, 0, 0.0), 0.0, np.empty(len(choices))
    for core in range(len(ends)):
        others, gains = _elsewhere(ends, core, lost), np.zeros((times.shape[1], len(choices)))
        total, losses = 0.0, np.zeros(len(choices))
        for row in range(len(times)):
            now = min(others[row], ends[core, row])
            total += weights[row] * now
            for place, limit in enumerate(choices):
                end = ends[core, row] + limit
                delayed[place] = min(others[row], end) if end <= horizon else others[row]
                losses[place] += weights[row] * (delayed[place] - now)
            for box in range(times.shape[1]):
                time, place = times[row, box], len(choices) - 1
                while place >= 0 and time <= choices[place] and time < delayed[place]:
                    gains[box, place] += weights[row] * (delayed[place] - time)
                    place -= 1
        for box in range(times.shape[1]):
            for place, limit in enumerate(choices):
                gain = gains[box, place] - losses[place] - used[box]
                if gain > max(record, _LEAST_GAIN * total):
                    best, record = (core, box, limit), gain
    return best
