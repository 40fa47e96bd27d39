"""The learning curve of the candidate that won."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import TypedDict

import numpy as np

from ....datasets.logs.scenarios import ScenarioTable
from ....features.clusters import Clusters
from ....features.intervals import difference, mean_interval
from ....learners.search.replay.outcomes import replay
from ....learners.search.settings import Settings
from ....learners.search.training import refitted
from ....policies.common.errors import InputError
from ....policies.search.policy import Policy

_HALVINGS = 3
_FEWEST = 4
_AMPLE_CELLS = 10_000_000


class Curve(TypedDict):
    """A learner's mean total for each number of scenarios, and what the last doubling gained."""

    learner: str
    scenarios: list[int]
    means: list[float]
    last_doubling: Mapping[str, float]


def learning_curve(
    policy: Policy, training: ScenarioTable, test: ScenarioTable, settings: Settings
) -> Curve | None:
    """Return the mean total on ``test`` after learning from all, half, a quarter... of the data.

    ``policy`` was learned from all of it. ``last_doubling`` is what going from half to all gained,
    with an interval over the test scenarios. None if there is too little data, or more than any
    learner reads, or a target, which small parts cannot confirm.
    """
    used = min(policy.training.get("scenarios_used", len(training)), len(training))
    if settings.target or (used < len(training) and used * len(policy.boxes) > _AMPLE_CELLS):
        return None
    ranked = np.random.default_rng(settings.seed).permutation(len(training))
    if policy.remembers and training.times is not None:  # A memory needs an unbroken stretch.
        ranked = np.argsort(-training.times, kind="stable")
    curve = {}
    for size in (used >> n for n in range(_HALVINGS, 0, -1) if used >> n >= _FEWEST):
        part, whole = training.take(np.sort(ranked[:size])), replace(settings, max_scenarios=size)
        with suppress(InputError):  # No box answers in so few.
            curve[size] = replay(refitted(policy, part, whole, len(training)), test).totals
    curve[used] = replay(policy, test).totals
    served = np.flatnonzero(np.isfinite(list(curve.values())).all(axis=0))
    if used >> 1 not in curve or not len(served):
        return None
    weights, totals = test.weights[served], [values[served] for values in curve.values()]
    gain = mean_interval(difference(*totals[-2:]), weights, Clusters.within(test)[served])
    return {
        "learner": policy.learner,
        "scenarios": list(curve),
        "means": [policy.sign * float(np.average(values, weights=weights)) for values in totals],
        "last_doubling": asdict(gain),
    }
