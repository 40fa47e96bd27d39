"""Schedules and networks: probe the boxes whose removal helps the rest most.

Source: Guha and Munagala (2007), Sections 3.1 and 4, and Appendices D and E. In each program
z_i says how far box i is probed. It is at most 1, and a box whose value is known already counts
as probed for nothing.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from ...datasets.logs.scenarios import Bools, Floats
from ...policies.select.figures import Guarantee
from .distributions import Atoms
from .instance import Instance
from .outcomes import Medians, MetricObjective
from .paper_greedy import Published, Rows, minimise
from .search import NO_BOXES, Boxes, Budget

_FLOW_UNITS = 10**7  # SciPy's flows are integers.


@dataclass(frozen=True, eq=False)
class Outliers:
    """The z of a program: their prices in budgets, and their bounds."""

    prices: Floats
    low: Bools
    high: Bools
    known: Bools

    @classmethod
    def of(cls, instance: Instance, budget: Budget) -> Self:
        """Fix the free and the constant boxes at 1, and those beyond the budget at 0."""
        known = np.array([len(values) == 1 for values, _ in instance.marginals.each()])
        prices = np.where(known, 0, budget.prices)
        within = prices <= budget.ceiling
        return cls(prices * within / (budget.limit or 1), prices == 0, within, known)

    def solve(
        self, costs: Floats, rows: list[Rows], budgets: float = 1, whole: int = 0
    ) -> Floats | None:
        """Minimise over z and then further variables in [0, 1]; the first ``whole`` are binary."""
        padding = (0, len(costs) - len(self.prices))
        spend = np.pad(self.prices, padding)[None, :], -math.inf, budgets
        low, high = np.pad(self.low, padding), np.pad(self.high, padding, constant_values=True)
        return minimise(costs, [spend, *rows], low, high, np.arange(len(costs)) < whole)

    def optimum(
        self, costs: Floats, rows: list[Rows], budgets: float = 1, whole: int = 0
    ) -> tuple[Floats, float]:
        """Return the solution and the value of a program that is always feasible."""
        solution = self.solve(costs, rows, budgets, whole)
        assert solution is not None
        return solution, float(costs @ solution)

    def rounded(self, solution: Floats, threshold: float) -> Boxes:
        """Return the boxes to probe."""
        probed = (solution[: len(self.prices)] >= threshold) & ~self.known
        return frozenset(np.flatnonzero(probed).tolist())


def completion_time(instance: Instance, budget: Budget) -> Published:
    """Solve the LP over pairs of jobs, and probe those with z >= 1/3. It has n^2 / 2 rows."""
    outliers, weights = Outliers.of(instance, budget), np.array(instance.goal.fixed)
    means = instance.marginals.means()
    first, second = np.triu_indices(len(means), 1)
    delays = np.minimum(weights[first] * means[second], weights[second] * means[first])
    jobs = sparse.eye_array(len(means), format="csr")
    either = sparse.hstack([jobs[first] + jobs[second], sparse.eye_array(len(first))])
    solution, _ = outliers.optimum(np.append(-weights * means, delays), [(either, 1, math.inf)])
    return outliers.rounded(solution, 1 / 3 - 1e-12), Guarantee("the outlier LP", 3, 8, 8)


def makespan(instance: Instance, budget: Budget) -> Published:
    """Double a guess at the makespan until the LP is feasible, and probe the jobs with z > 1/2.

    The ratio is a constant that the paper does not state.
    """
    outliers, machines = Outliers.of(instance, budget), instance.goal.machines
    guarantee = Guarantee("the guess and the LP", 4)
    if machines == 1:  # The order of the jobs does not matter, so neither does a probe.
        return NO_BOXES, guarantee
    means, jobs = instance.marginals.means(), instance.marginals.each()
    if outliers.prices.sum() <= 2 or not means.any():
        return outliers.rounded(outliers.high.astype(np.float64), 1), guarantee
    guess = float(means[means > 0].min())
    while True:
        loads = np.array([_small_and_large(job, guess, machines) for job in jobs]).T
        unprobed = loads, loads.sum(axis=1) - [18 * machines, 1], math.inf
        if (solution := outliers.solve(outliers.prices, [unprobed], budgets=2)) is not None:
            return outliers.rounded(solution, 0.5 + 1e-12), guarantee
        guess *= 2


def _small_and_large(job: Atoms, guess: float, machines: int) -> tuple[float, float]:
    """Return the effective size of a job's part up to the guess, and the mean of the rest."""
    lengths, chances = job[0] / guess, job[1]
    small = np.where(lengths <= 1, lengths, 0)
    effective = math.log(chances @ float(machines) ** small) / math.log(machines)
    return effective, float(chances @ (lengths - small))


def medians(instance: Instance, budget: Budget) -> Published:
    """Bound the cost of the nodes not probed by the LP, and come within 5 times of it.

    The paper cites a rounding that spends up to 5 budgets. In its place the integer program is
    solved at 1 to 5 budgets, and the first solution that is as good is taken.
    """
    outliers, objective, goal = Outliers.of(instance, budget), instance.objective, instance.goal
    assert isinstance(objective, Medians)
    nodes = np.array(objective.unseen_places)
    anywhere = objective.ground[nodes[: objective.nodes]]
    allowed = anywhere[:, nodes[objective.candidates]]
    # A probed centre stands at a point, so the bound must let centres open there too.
    _, bound = outliers.optimum(
        *_medians(allowed if goal.centres == "points" else anywhere, goal.k)
    )
    for budgets in range(1, 6):
        solution, value = outliers.optimum(*_medians(allowed, goal.k), budgets, sum(allowed.shape))
        if close := value <= 5 * bound + 1e-7 * allowed.max():
            break
    factor, ratio = (1, 11) if goal.centres == "points" else (2, 8)
    final = instance.changed(k=factor * goal.k).objective
    assert isinstance(final, Medians)
    proven = ratio * (1 if final.exact else 5) if close and objective.space.metric else None
    return outliers.rounded(solution, 0.5), Guarantee("the outlier LP", 5, proven, proven, factor)


def _medians(distances: Floats, k: int) -> tuple[Floats, list[Rows]]:
    """Return the program over z, the open centres y, and the assignments x."""
    nodes, centres = (sparse.eye_array(count) for count in distances.shape)
    each_node, each_centre = (np.ones((count, 1)) for count in distances.shape)
    matrix = sparse.block_array(
        [
            [nodes, None, sparse.kron(nodes, each_centre.T)],
            [None, sparse.kron(each_node, centres), -sparse.eye_array(distances.size)],
            [None, sparse.coo_array(-each_centre.T), None],
        ]
    )
    least = np.concatenate([each_node.ravel(), np.zeros(distances.size), [-k]])
    return np.append(np.zeros(sum(distances.shape)), distances), [(matrix, least, math.inf)]


def network(instance: Instance, budget: Budget) -> Published:
    """Solve the cut LP, and probe the nodes with z >= 1/4."""
    outliers, objective = Outliers.of(instance, budget), instance.objective
    assert isinstance(objective, MetricObjective)
    between_nodes = objective.ground[-objective.nodes :, -objective.nodes :]
    ratio = (22 if instance.goal.objective == "tsp" else 11) if objective.space.metric else None
    chosen = outliers.rounded(cut_program(between_nodes, outliers)[0], 1 / 4 - 1e-12)
    return chosen, Guarantee("the outlier cut LP", 4, ratio, ratio)


def cut_program(distances: Floats, outliers: Outliers) -> tuple[Floats, float]:
    """Make every cut between nodes k and l carry 1 - z_k - z_l, adding the cuts that fail.

    The paper's LP also has edges to the points. In a metric they can be split off at no cost
    (Goemans and Bertsimas, 1993), so the value is the same without them.
    """
    count = len(distances)
    first, second = np.triu_indices(count, 1)
    costs = np.append(np.zeros(count), distances[first, second])
    cuts: dict[bytes, Bools] = {}
    while True:
        rows: list[Rows] = [(sparse.csr_array(np.array([*cuts.values()])), 1, math.inf)]
        solution, value = outliers.optimum(costs, rows if cuts else [])
        z, capacities, before = solution[:count], np.zeros((count, count), np.int32), len(cuts)
        capacities[first, second] = np.ceil(solution[count:].clip(0) * _FLOW_UNITS)
        for ends, side in _thin_cuts(capacities + capacities.T, z):
            row = np.append(np.isin(np.arange(count), ends), side[first] != side[second])
            cuts[row.tobytes()] = row
        if len(cuts) == before:
            return solution, value


def _thin_cuts(capacities: "np.ndarray", z: Floats) -> list[tuple[list[int], Bools]]:
    """Return the cuts that fail. The least z is on one side of any cut, so it is always an end."""
    root, graph, thin = int(z.argmin()), sparse.csr_array(capacities), []
    for node in np.delete(np.arange(len(z)), root).tolist():
        flow = maximum_flow(graph, node, root)
        if flow.flow_value < (1 - z[root] - z[node] - 1e-6) * _FLOW_UNITS:
            spare = capacities > flow.flow.toarray()
            # The cuts nearest to either end: the two together take far fewer rounds than one.
            for end, edges in ((node, spare), (root, spare.T)):
                side = breadth_first_order(sparse.csr_array(edges), end, return_predecessors=False)
                thin.append(([root, node], np.isin(np.arange(len(z)), side)))
    return thin
