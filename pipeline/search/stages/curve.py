"""A learning curve, drawn with a quick baseline so that it costs little beside the learning."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import TypedDict

import numpy as np

from ....datasets.logs.scenarios import ScenarioTable
from ....features.clusters import Clusters
from ....features.intervals import difference, mean_interval
from ....learners.search.replay.outcomes import replay
from ....learners.search.sampling import as_problem, training_sample
from ....learners.search.settings import Settings
from ....learners.search.training import baseline_policies
from ....policies.search.policy import Policy
from .fitting import sign_of

_QUICK_LEARNERS = ("correlated-weitzman", "fixed-set", "tuned-chain")  # The first that suits.
_HALVINGS = 5
_FEWEST = 4
_MOST_DRAWS = 8
_CELLS = 150_000  # A size gets further draws while they hold no more than this together.


class Curve(TypedDict):
    """A learner's mean total for each number of scenarios, and what the last doubling gained."""

    learner: str
    scenarios: list[int]
    means: list[float]
    last_doubling: Mapping[str, float]


def learning_curve(
    baselines: Mapping[str, Policy],
    training: ScenarioTable,
    test: ScenarioTable,
    settings: Settings,
) -> Curve | None:
    """Return the mean total on ``test`` after learning from all, half, a quarter... of the data.

    ``baselines`` were fitted to all of it. Each smaller size is a mean over disjoint random parts.
    ``last_doubling`` is what going from half to all gained, with an interval over the test
    scenarios. None if there is too little data, or a target, which small parts cannot confirm.
    """
    if settings.target is not None:
        return None
    name = next(name for name in _QUICK_LEARNERS if name in baselines)
    quick = replace(settings, learner=name, memory=False, feedback="probed")
    training = replace(training_sample(training, settings), context=None)
    sizes = [size for n in range(_HALVINGS, 0, -1) if (size := len(training) >> n) >= _FEWEST]
    fitted = {size: _fitted_to_parts(name, training, size, quick) for size in sizes}
    fitted[len(training)] = [baselines[name]]
    curve = {
        size: np.mean([replay(policy, test).totals for policy in policies], axis=0)
        for size, policies in fitted.items()
        if policies
    }
    served = np.isfinite(list(curve.values())).all(axis=0)
    if len(curve) < 2 or not served.any():
        return None
    weights = test.weights[served]
    groups = Clusters.within(test)[np.asarray(served)]
    totals = [values[served] for values in curve.values()]
    return {
        "learner": name,
        "scenarios": list(curve),
        "means": [sign_of(test) * float(np.average(values, weights=weights)) for values in totals],
        "last_doubling": asdict(mean_interval(difference(totals[-2], totals[-1]), weights, groups)),
    }


def _fitted_to_parts(
    name: str, table: ScenarioTable, size: int, settings: Settings
) -> list[Policy]:
    shuffled = np.random.default_rng([settings.seed, size]).permutation(len(table))
    draws = min(len(table) // size, _MOST_DRAWS, max(_CELLS // (size * len(table.boxes)), 1))
    parts = (table.take(np.sort(rows)) for rows in shuffled[: draws * size].reshape(draws, size))
    return [
        baseline_policies(part, settings, only=name)[name]
        for part in parts
        if len(as_problem(part, settings).served())
    ]
