"""The whole trade-off between price and what it buys, as policies that were never tested."""

import time
from dataclasses import replace
from typing import cast

from ....datasets.logs.scenarios import ScenarioTable
from ....policies.search.plans import Mixture
from ....policies.search.policy import Policy
from ..settings import Settings
from ..workers import Mapper, workers
from .learning import losses_in
from .pareto import PathLearner
from .sweep import Sweep


def frontier_policies(
    table: ScenarioTable, settings: Settings, fits: int, mapper: Mapper | None
) -> list[Policy]:
    """Return policies by rising price: first for more successes, and then for lower costs."""
    began, found = time.time(), list[tuple[float, Policy]]()
    with workers(mapper) as spread:
        for loss in losses_in(table, settings):
            path = PathLearner(Sweep.of(table, settings, loss), table, settings).path(
                fits, spread, began
            )
            own = [
                (float(p.fitted["paid"].values.mean()), path.policy(Mixture((p.part,))))
                for p in path.points
            ]
            found = [each for each in found if each[0] < own[0][0]] + own
    return [policy for _, policy in found]


def mixed(one: Policy, other: Policy, share: float) -> Policy:
    """Return the policy that follows ``other`` in this share of searches, and else ``one``."""
    share = round(share, 6)
    if share in (0, 1):
        return other if share else one
    first, second = (cast(Mixture, each.plan).parts[0] for each in (one, other))
    parts = replace(first, share=1 - share), replace(second, share=share)
    return replace(other, plan=Mixture(parts), features=one.features or other.features)
