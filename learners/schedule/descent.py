"""Local search that assumes nothing about the sources, for logs: move one start, or swap two."""

from collections.abc import Sequence

import numpy as np

from ...datasets.logs.scenarios import Floats
from .goal import Goal
from .scoring import World, losses
from .trials import Trials

# Work is counted in replays of one schedule on one scenario, so that results do not depend on
# the machine. The first descent may take more than the search for other local optima.
_FIRST_DESCENT, _EXPLORATION = 600e6, 100e6
_OVERHEAD = 40_000  # What one step costs besides its replays.
_MOST_KICKS = 30
_MOST_PARTNERS = 40
_UNANSWERED = np.concatenate([np.linspace(0.95, 0.2, 11), 0.15 * 0.6 ** np.arange(14), [0.0]])
_STRIDES = np.outer([-1, 1], 3 ** np.arange(5)).ravel()


def descend(world: World, goal: Goal, seeds: Sequence[Floats], rng: np.random.Generator) -> Floats:
    """Improve the seeds, best first, and then shaken copies of the best schedule so far."""
    distinct = np.unique(seeds, axis=0)
    seed_losses = losses(world, goal, distinct)
    waiting = [distinct[i] for i in np.argsort(seed_losses) if np.isfinite(seed_losses[i])]
    search = _Search(world, goal, rng, _FIRST_DESCENT)
    least, best = search.local_optimum(waiting.pop(0))
    search.work_left = _EXPLORATION
    for _ in range(len(waiting) + _MOST_KICKS):
        if search.work_left <= 0:
            break
        loss, found = search.local_optimum(waiting.pop(0) if waiting else search.shaken(best))
        if _improves(loss, least):
            least, best = loss, found
    search.work_left = _EXPLORATION
    return search.local_optimum(best)[1]  # The winner's descent may have been cut short.


def _improves(loss: float, least: float) -> bool:
    return loss + 1e-10 * abs(loss) < least


class _Search:
    def __init__(self, world: World, goal: Goal, rng: np.random.Generator, work: float) -> None:
        self.world, self.goal, self.rng, self.work_left = world, goal, rng, work
        self.replays = len(world.weights) if isinstance(world, Trials) else 10 * len(world)

    def local_optimum(self, starts: Floats) -> tuple[float, Floats]:
        """Take the best move of each source in turn, until none helps or the work is used up."""
        least = float(losses(self.world, self.goal, starts[None])[0])
        improved = True
        while improved:
            improved = False
            for source in np.argsort(starts, kind="stable").tolist():
                if self.work_left <= 0:
                    return least, starts
                moves = self._moves(starts, source)
                loss = losses(self.world, self.goal, moves)
                self.work_left -= _OVERHEAD + np.isfinite(loss).sum() * self.replays
                if _improves(loss.min(), least):
                    least, starts, improved = float(loss.min()), moves[loss.argmin()], True
        return least, starts

    def shaken(self, starts: Floats) -> Floats:
        """Return a schedule a few random moves away, within the model's rules."""
        for _ in range(3):
            moves = self._moves(starts, int(self.rng.integers(len(starts))))
            allowed = np.flatnonzero(np.isfinite(losses(self.world, self.goal, moves)))
            starts = moves[self.rng.choice(allowed)]
        return starts

    def _moves(self, starts: Floats, source: int) -> Floats:
        """Return the schedules in which ``source`` starts at another time, or not at all."""
        now, times = starts[source], self._times(starts, source)
        moved = np.tile(starts, (len(times) + 2, 1))
        moved[:, source] = [now, np.inf, *times]
        partners = self.rng.permutation(np.flatnonzero(starts != now))[:_MOST_PARTNERS]
        swapped = np.tile(starts, (len(partners), 1))
        swapped[:, source] = starts[partners]
        swapped[np.arange(len(partners)), partners] = now
        moves = [moved, swapped]
        if np.isfinite(now) and (starts[np.isfinite(starts)] > 0).any():
            # All that start with it or after it move along, and keep their spacing.
            moves.append(np.where(starts >= now, starts - now + times[:, None], starts))
        stacked = np.vstack(moves)
        first = stacked.min(axis=1, keepdims=True)
        return stacked - np.where(np.isfinite(first), first, 0.0)

    def _times(self, starts: Floats, source: int) -> Floats:
        """Return starts worth trying: a spread of the others' answer times, finer near its own."""
        if self.goal.budgeted or not isinstance(self.world, Trials):
            return np.zeros(1)
        others = np.where(np.arange(len(starts)) == source, np.inf, starts)
        served, _, waits = self.world.outcomes(others, self.goal).T
        answers = np.sort(np.append(waits[served > 0], 0.0))
        spread = answers[((1 - _UNANSWERED) * (len(answers) - 1)).astype(int)]
        distinct = np.unique(answers)
        near = distinct.take(np.searchsorted(distinct, starts[source]) + _STRIDES, mode="clip")
        return np.unique(np.concatenate([[0.0], spread, near]))
