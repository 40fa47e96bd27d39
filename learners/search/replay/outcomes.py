"""Replaying a policy on a log."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....datasets.logs.scenarios import Bools, Floats, Ints, ScenarioTable
from ....features.choices import choices_for
from ....features.context import encode_frame
from ....features.observations import ProbeObservations
from ....features.partial import require_times
from ....features.priced import Priced, priced_steps
from ....features.problem import Problem
from ....policies.common.errors import InputError
from ....policies.search.plans import NO_PROBES, FeatureAcquisition
from ....policies.search.policy import Policy
from ..waiting import filled_latencies
from .plans import walk
from .states import Batch, Probes


@dataclass(frozen=True)
class Outcomes:
    """One search a scenario. Lower is better: multiply by ``policy.sign`` for the user's values.

    For a randomised rule the arrays are exact means over its draws, and the trace is one draw.

    Attributes:
        costs: The cost chosen, or of giving up; inf where no box served.
        paid: The prices paid.
        probes: The number of probes.
        gave_up: 1 where no box was chosen, or a place stayed empty.
        trace: The steps taken, if asked for. Boxes are numbered as in ``policy.boxes``.
        context_paid: The part of ``paid`` that went on the context, in the draw of the trace.
        chosen: In that draw, the boxes chosen: a row of places, the best first; -1 for none.
        chances: In that draw, a cascade's ``search.chance``. None for any other policy.
        drawn: With a trace, the costs, the prices paid, the probes and the give-ups.
        waits, waiting: The time taken and what that costs; 0 if time plays no part.
    """

    costs: Floats
    paid: Floats
    probes: Floats
    gave_up: Floats
    trace: list[Probes] | None
    context_paid: Floats
    chosen: Ints
    chances: Floats | None
    drawn: Floats
    waits: Floats
    waiting: Floats

    @property
    def choices(self) -> Ints:
        """The best box chosen, or -1."""
        return self.chosen[:, 0]

    @property
    def totals(self) -> Floats:
        """Prices paid plus cost chosen, and the cost of the wait."""
        return self.costs + self.paid + self.waiting


def replay(policy: Policy, table: ScenarioTable, seed: int = 0, trace: bool = False) -> Outcomes:
    """Search every scenario of a table that has no unobserved cell."""
    seeds = scenario_seeds(table, seed) if trace else None
    policy = charged(policy, table)
    batch = walk(policy.plan, Batch(as_seen_by(policy, table), seeds, trace))
    costs, paid, probes, gave_up, waits = batch.expected()
    drawn = batch.context_paid, batch.choices.boxes, batch.chances if policy.hidden else None
    standing = batch.standing(slice(None))[:4] if trace else np.empty((4, 0))
    waiting = waits * (policy.timing.time_cost if policy.timing else 0.0)
    return Outcomes(costs, paid, probes, gave_up, batch.trace, *drawn, standing, waits, waiting)


def charged(policy: Policy, table: ScenarioTable) -> Policy:
    """Make a policy whose context was free pay first for what it reads, if the log prices that."""
    if policy.context_steps or not policy.features or not (steps := priced_steps(table)):
        return policy
    read = {feature.column for feature in policy.features}
    wanted = tuple(place for place, step in enumerate(steps) if read.intersection(step.columns))
    plan = FeatureAcquisition(NO_PROBES, -np.inf, wanted, policy.plan, policy.plan)
    return replace(policy, plan=plan, context_steps=steps)


def scenario_seeds(table: ScenarioTable, seed: int) -> NDArray[np.uint64]:
    """Return each scenario's seed: that of its logged search, or else one made from its name.

    With the former, a policy that draws at random replays its own log as it was made.
    """
    names = table.scenarios.to_numpy(dtype=object)
    seeds = np.asarray(pd.util.hash_array(names, categorize=False) ^ np.uint64(seed % 2**64))
    if table.seeds is not None:
        logged = ~np.isnan(table.seeds)
        seeds[logged] = table.seeds[logged]
    return seeds


def as_seen_by(policy: Policy, table: ScenarioTable) -> Problem:
    """Arrange the log in the policy's boxes. One that the log lacks fails, at its mean price."""
    if table.maximize != policy.maximize:
        learned, read = ("rewards", "costs") if policy.maximize else ("costs", "rewards")
        raise InputError(
            f"The policy was learned on {learned}, but the log was read as {read}. "
            "Use --maximize for both or for neither."
        )
    costs = _arranged(table.costs, table, policy, np.full(len(policy.boxes), np.inf))
    if table.prices is None:
        prices = np.broadcast_to(np.array(policy.prices), costs.shape)
    else:
        prices = _arranged(table.prices, table, policy, np.array(policy.prices))
    problem = Problem(
        costs, prices, table.weights, policy.give_up, basis=policy.basis, cap=policy.cap
    )
    if (timing := policy.timing) is not None:
        problem = replace(problem, timing=timing, latencies=_latencies(policy, table))
    if table.absent is not None:
        absent = _arranged(table.absent, table, policy, np.ones(len(policy.boxes))) > 0
        problem = replace(problem, absent=absent, prices=np.where(absent, 0.0, prices))
    if "memory" in policy.plan.traits:
        problem = replace(problem, times=require_times(table))
    if policy.hidden or table.hidden:
        columns = pd.Index(table.boxes).get_indexer(pd.Index(policy.boxes))  # An absent box fails.
        shown = ProbeObservations.as_read_by(policy.hidden, table, columns, costs)
        problem = replace(problem, observations=shown)
    if policy.context_steps and table.context is not None:
        return replace(problem, priced=Priced.of(table, policy.context_steps, policy.features))
    return replace(problem, context=encode_frame(policy.features, table.context))


def _latencies(policy: Policy, table: ScenarioTable) -> Floats | None:
    if policy.timing is None or not policy.timing.latencies:
        return None
    if table.latencies is None:
        raise InputError(
            "The policy goes by how long each probe takes, and the log has no latency column. "
            "Add one, or name it with --latency-column."
        )
    return _arranged(filled_latencies(table), table, policy, np.array(policy.timing.latencies))


def _arranged(
    cells: Floats | Bools, table: ScenarioTable, policy: Policy, absent: Floats
) -> Floats:
    if table.boxes == policy.boxes:
        return np.asarray(cells, dtype=float)
    columns = pd.Index(table.boxes).get_indexer(pd.Index(policy.boxes))
    return np.where(columns < 0, absent, cells[:, columns])


def settle(policy: Policy, costs: Floats) -> tuple[Floats, Bools]:
    """Return the cost of stopping, and the boxes chosen, once the finite cells have been seen."""
    seen = np.where(np.isfinite(costs), costs, np.inf)
    choices = choices_for(policy.basis, len(seen), policy.give_up).add_all(seen)
    chosen, (rows, places) = np.zeros(costs.shape, dtype=bool), np.nonzero(choices.boxes >= 0)
    chosen[rows, choices.boxes[rows, places]] = True
    return choices.best, chosen


def clairvoyant(problem: Problem) -> Floats:
    """Return the total of one who knows the scenario: probes only the boxes to choose, if any."""
    best = np.empty(len(problem))
    for start in range(0, len(problem), 4096):  # Pieces keep the temporary sum in the cache.
        piece = slice(start, start + 4096)
        alone = problem.costs[piece] + problem.prices[piece]
        if (timing := problem.timing) is not None:
            # Of several probes at once, the wait is at least the mean of their times.
            times, lanes = problem.durations[piece], min(timing.parallel, problem.k)
            alone -= times * (1 - 1 / lanes) * (problem.latencies is None)
            alone = np.where(
                times > timing.deadline, np.inf, alone + timing.time_cost * times / lanes
            )
        best[piece] = problem.cheapest(alone)
    return best
