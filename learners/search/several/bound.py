"""A lower bound on every order, with any stopping rule, when several boxes are chosen."""

import math
import time

import numpy as np

from ....features.problem import Problem
from ....policies.search.basis import Basis
from ..lp.bound import Bound
from .program import relax


def basis_bound(problem: Problem, basis: Basis, time_limit: float | None = None) -> Bound:
    """Solve the LP on the scenarios that can be served. Cut short, it has no upper end."""
    served = problem.served()
    least = float(served.shares @ served.cheapest(served.costs))
    if np.isinf(least):
        return Bound(math.inf, math.inf, gap=0.0, reached=True, unserved=1.0)
    unserved = float(1 - served.weights.sum() / problem.weights.sum())
    deadline = math.inf if time_limit is None else time.monotonic() + time_limit
    found = relax(served, basis, deadline=deadline)
    if found is not None and found.complete:
        return Bound(found.value, found.value, gap=0.0, reached=True, unserved=unserved)
    lower = least if found is None else max(found.value, least)
    return Bound(lower, math.inf, gap=1.0, reached=False, unserved=unserved)
