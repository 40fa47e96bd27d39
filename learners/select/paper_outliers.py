"""Schedules and networks: probe the boxes whose removal helps the rest most.

Source: Guha and Munagala (2007), Sections 3.1 and 4, and Appendices D and E. In each program
z_i says how far box i is probed. It is at most 1, and a box whose value is known already counts
as probed for nothing.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from ...datasets.logs.scenarios import Bools, Floats
from ...policies.select.figures import Guarantee
from .distributions import Atoms
from .instance import Instance
from .outcomes import Medians, MetricObjective
from .paper_greedy import Rows, minimise
from .search import NO_BOXES, Budget, ProbeSet

_FLOW_UNITS = 10**7  # SciPy's flows are integers.


class Outliers:
    """The z of a program, with their prices in budgets.

    The free and the constant boxes are fixed at 1, and those beyond the budget at 0.
    """

    def __init__(self, instance: Instance, budget: Budget) -> None:
        self.known = np.array([len(values) == 1 for values, _ in instance.evidence.boxes])
        prices = np.where(self.known, 0, budget.prices)
        self.low, self.high = prices == 0, prices <= budget.ceiling
        self.prices = prices * self.high / (budget.limit or 1)

    def solve(self, costs: Floats, rows: list[Rows], budgets: float = 1, whole: int = 0) -> Floats:
        """Minimise over z and then further variables in [0, 1]; the first ``whole`` are binary."""
        padding = (0, len(costs) - len(self.prices))
        spend = np.pad(self.prices, padding)[None, :], -math.inf, budgets
        low, high = np.pad(self.low, padding), np.pad(self.high, padding, constant_values=True)
        return minimise(costs, [spend, *rows], low, high, np.arange(len(costs)) < whole)

    def rounded(self, solution: Floats, threshold: float, guarantee: Guarantee) -> ProbeSet:
        """Probe the boxes whose z reaches the threshold."""
        probed = (solution[: len(self.prices)] >= threshold) & ~self.known
        return ProbeSet(frozenset(np.flatnonzero(probed).tolist()), guarantee=guarantee)


def completion_time(instance: Instance, budget: Budget) -> ProbeSet:
    """Solve the LP over pairs of jobs, and probe those with z >= 1/3. It has n^2 / 2 rows."""
    outliers, weights = Outliers(instance, budget), np.array(instance.objective.items)
    means = instance.evidence.means()
    first, second = np.triu_indices(len(means), 1)
    delays = np.minimum(weights[first] * means[second], weights[second] * means[first])
    jobs = sparse.eye_array(len(means), format="csr")
    either = sparse.hstack([jobs[first] + jobs[second], sparse.eye_array(len(first))])
    solution = outliers.solve(np.append(-weights * means, delays), [(either, 1, math.inf)])
    return outliers.rounded(solution, 1 / 3 - 1e-12, Guarantee("the outlier LP", 3, 8, 8))


def makespan(instance: Instance, budget: Budget) -> ProbeSet:
    """Double a guess at the makespan until the LP is feasible, and probe the jobs with z > 1/2.

    The ratio is a constant that the paper does not state.
    """
    outliers, machines = Outliers(instance, budget), instance.goal.machines
    guarantee = Guarantee("the guess and the LP", 4)
    if machines == 1:  # The order of the jobs does not matter, so neither does a probe.
        return ProbeSet(NO_BOXES, guarantee=guarantee)
    means, jobs = instance.evidence.means(), instance.evidence.boxes
    if outliers.prices.sum() <= 2 or not means.any():
        return outliers.rounded(outliers.high.astype(np.float64), 1, guarantee)
    guess = float(means[means > 0].min())
    while True:
        loads = np.array([_small_and_large(job, guess, machines) for job in jobs]).T
        unprobed = loads, loads.sum(axis=1) - [18 * machines, 1], math.inf
        solution = outliers.solve(outliers.prices, [unprobed], budgets=2)
        if len(solution):
            return outliers.rounded(solution, 0.5 + 1e-12, guarantee)
        guess *= 2


def _small_and_large(job: Atoms, guess: float, machines: int) -> tuple[float, float]:
    """Return the effective size of a job's part up to the guess, and the mean of the rest."""
    lengths, chances = job[0] / guess, job[1]
    small = np.where(lengths <= 1, lengths, 0)
    effective = math.log(chances @ float(machines) ** small) / math.log(machines)
    return effective, float(chances @ (lengths - small))


def medians(instance: Instance, budget: Budget) -> ProbeSet:
    """Bound the cost of the nodes not probed by the LP, and come within 5 times of it.

    The paper cites a rounding that spends up to 5 budgets. In its place the integer program is
    solved at 1 to 5 budgets, and the first solution that is as good is taken.
    """
    outliers, objective, goal = Outliers(instance, budget), instance.objective, instance.goal
    assert isinstance(objective, Medians)
    nodes = np.array(objective.unseen_places)
    anywhere = objective.ground[nodes[: objective.nodes]]
    allowed = anywhere[:, nodes[objective.candidates]]
    # A probed centre stands at a point, so the bound must let centres open there too.
    costs, rows = _medians(allowed if goal.centres == "points" else anywhere, goal.k)
    enough = 5 * costs @ outliers.solve(costs, rows) + 1e-7 * allowed.max()
    costs, rows = _medians(allowed, goal.k)
    for budgets in range(1, 6):
        solution = outliers.solve(costs, rows, budgets, sum(allowed.shape))
        if close := costs @ solution <= enough:
            break
    factor, ratio = (1, 11) if goal.centres == "points" else (2, 8)
    final = instance.changed(k=factor * goal.k).objective
    assert isinstance(final, Medians)
    proven = ratio * (1 if final.exact else 5) if close and objective.space.metric else None
    return outliers.rounded(solution, 0.5, Guarantee("the outlier LP", 5, proven, proven, factor))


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


def network(instance: Instance, budget: Budget) -> ProbeSet:
    """Solve the cut LP, and probe the nodes with z >= 1/4."""
    outliers, objective = Outliers(instance, budget), instance.objective
    assert isinstance(objective, MetricObjective)
    between_nodes = objective.ground[-objective.nodes :, -objective.nodes :]
    ratio = (22 if instance.goal.objective == "tsp" else 11) if objective.space.metric else None
    guarantee = Guarantee("the outlier cut LP", 4, ratio, ratio)
    return outliers.rounded(cut_program(between_nodes, outliers), 1 / 4 - 1e-12, guarantee)


def cut_program(distances: Floats, outliers: Outliers) -> Floats:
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
        solution = outliers.solve(costs, rows if cuts else [])
        z, capacities, before = solution[:count], np.zeros((count, count), np.int32), len(cuts)
        capacities[first, second] = np.ceil(solution[count:].clip(0) * _FLOW_UNITS)
        for ends, side in _thin_cuts(capacities + capacities.T, z):
            row = np.append(np.isin(np.arange(count), ends), side[first] != side[second])
            cuts[row.tobytes()] = row
        if len(cuts) == before:
            return solution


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


ALGORITHMS = {"completion-time": completion_time, "makespan": makespan, "k-median": medians}
ALGORITHMS |= dict.fromkeys(["mst", "steiner", "tsp"], network)
