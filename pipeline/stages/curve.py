"""A learning curve, drawn with a quick baseline so that it costs little beside the learning."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...datasets.table import Floats, ScenarioTable
from ...features.intervals import mean_interval
from ...learners.search.replay import replay
from ...learners.search.settings import Settings
from ...learners.search.training import as_problem, baseline_policies, training_sample
from .fitting import sign_of

_QUICK_LEARNERS = ("correlated-weitzman", "fixed-set")  # The first that suits the problem.
_HALVINGS = 5
_FEWEST = 4
_MOST_DRAWS = 8
_CELLS = 1_000_000  # What the draws of one size may hold together.


def learning_curve(
    training: ScenarioTable, test: ScenarioTable, settings: Settings
) -> dict[str, Any] | None:
    """Return the mean total on ``test`` after learning from all, half, a quarter... of the data.

    Each smaller size is a mean over disjoint random parts. ``last_doubling`` is what going from
    half to all gained, with an interval over the test scenarios. None if there is too little data.
    """
    training = replace(training_sample(training, settings), context=None)
    sizes = [size for n in range(_HALVINGS, -1, -1) if (size := len(training) >> n) >= _FEWEST]
    found = {size: _totals(training, size, test, settings) for size in sizes}
    curve = {size: totals for size, (_, totals) in found.items() if totals is not None}
    if len(curve) < 2:
        return None
    served = np.isfinite(list(curve.values())).all(axis=0)
    if not served.any():
        return None
    weights = test.weights[served]
    groups = None if test.groups is None else test.groups[served]
    totals = [values[served] for values in curve.values()]
    return {
        "learner": found[sizes[-1]][0],
        "scenarios": list(curve),
        "means": [sign_of(test) * np.average(values, weights=weights) for values in totals],
        "last_doubling": asdict(mean_interval(totals[-2] - totals[-1], weights, groups)),
    }


def _totals(
    training: ScenarioTable, size: int, test: ScenarioTable, settings: Settings
) -> tuple[str, Floats | None]:
    """Return the learner's name, and its total in each test scenario as a mean over draws."""
    shuffled = np.random.default_rng([settings.seed, size]).permutation(len(training))
    affordable = max(_CELLS // (size * len(training.boxes)), 1)
    name, totals = "", []
    for draw in range(min(len(training) // size, _MOST_DRAWS, affordable)):
        part = training.take(np.sort(shuffled[draw * size : (draw + 1) * size]))
        if len(as_problem(part, settings).served()):
            policies = baseline_policies(part, settings)
            name = next(name for name in _QUICK_LEARNERS if name in policies)
            totals.append(replay(policies[name], test).totals)
    return name, np.mean(totals, axis=0) if totals else None
