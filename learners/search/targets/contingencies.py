"""Keeping a cascade's target on the day on which a box is down or a signal is missing."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ....features.problem import Problem
from ....policies.search.plans import Cascade, Part, Plan
from ....policies.search.plans.stages import Contingency, boxes_in
from ..cascade.chains import calibrated_chain, chain_order
from ..cascade.contingencies import attached
from ..cascade.losses import Boxes, CorrectnessModels, LossTable
from .pareto import ParetoPath
from .sweep import Sweep
from .testing import TargetTest

_FITS = 7  # Along the trade-off of one contingency.
_SELDOM = 0.1  # A signal that is missing more often than this is one that the plan can do without.


def path_with_contingencies(
    path: ParetoPath, chosen: Plan, sweep: Sweep, test: TargetTest
) -> ParetoPath:
    """Give every plan of a path the contingencies of the one chosen, each held to the target."""
    problem, by_price = sweep.material.problem, test.target.measure == "paid"
    used, found = (
        sorted({box for each in chosen.find(Cascade) for box in boxes_in(each.stages)}),
        [],
    )
    watched = tuple(box for box in used if _has_signals(problem, box))
    events = [(watched, True)] * bool(watched) + [((box,), False) for box in used]
    for lacking, blind in (each for each in events if each[1] or problem.width > 1):
        hull = sweep.hull(partial(_chain, () if blind else lacking, blind), _FITS, test.target)
        parts: Sequence[Part] = test.passed([corner.plan for corner in hull], insist=False)[0].parts
        # A search that has gone on is a hard one, of which the test of a whole plan says little.
        safest = [] if by_price else [(hull[-1].plan.part, 1.0, True)]
        for part, share, midway in (
            *safest,
            (parts[0], parts[0].share, False),
            (parts[-1], 1, False),
        ):
            own = Contingency(lacking, part.plan.find(Cascade)[0].stages, blind, share, midway)
            found += [own] * (own not in found)
    add = partial(attached, lambda _: iter(found), problem)
    points = [replace(p, part=replace(p.part, plan=add(p.part.plan))) for p in path.points]
    return replace(path, points=points)


def _chain(lacking: Boxes, blind: bool, problem: Problem) -> Plan:
    table = LossTable(problem, lacking=lacking, blind=blind)
    return calibrated_chain(table, chain_order(table))


def _has_signals(problem: Problem, box: int) -> bool:
    """Whether the box has signals that are read, all of which it nearly always gives."""
    seen = problem.observations
    assert seen is not None
    sources = {each.source for each in CorrectnessModels.of(problem).binned_features[box]}
    signals = seen.signals[~seen.failed[:, box], box]
    own = signals[:, [source for source in sources if source < signals.shape[1]]]
    return bool(own.size and np.isnan(own).any(axis=1).mean() < _SELDOM)
