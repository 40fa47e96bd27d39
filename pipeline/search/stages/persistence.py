"""What a memory would save, for a run that had none."""

from dataclasses import replace

import numpy as np

from ....learners.search.memory.choosing import persists
from ....learners.search.memory.forecast import forecast
from ....learners.search.memory.stream import Stream
from ....learners.search.sampling import as_problem, training_sample
from ....learners.search.settings import Settings
from ....learners.search.training import policy_with
from ....policies.search.policy import Policy
from ..evaluation.assessment import assess
from ..evaluation.results import Saving
from .fitting import Fit

_CELLS = 12_000  # On each side, so that asking costs little beside the learning.
_LEAST_ROWS = 200


def memory_saving(fit: Fit, policy: Policy, settings: Settings) -> Saving | None:
    """Return the held-out saving of a forecast over the policy, if there clearly is one."""
    training, test = fit.training, fit.held_out
    suits = not (policy.remembers or policy.hidden or policy.target or policy.matroid)
    if not suits or training.times is None or test.times is None:
        return None
    if training.has_gaps or test.has_gaps:
        return None
    size = max(_CELLS // len(test.boxes), _LEAST_ROWS)
    settings = replace(settings, memory=True, max_scenarios=size)
    problem = as_problem(training_sample(training, settings), settings)
    if not persists(problem):
        return None
    stream = Stream.of(problem, sees_all=False)
    rival = policy_with(training, problem, settings, stream.plan(forecast(stream)))
    soonest = test.take(np.sort(np.argsort(test.times, kind="stable")[:size]))
    saving = assess({"with": rival, "without": policy}, soonest).savings["without"]
    return saving if saving.low > 0 else None
