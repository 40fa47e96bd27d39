"""The structured LP-SPA solver against HiGHS, and how tight its bound is.

    python -m benchmarks.lp_solver [DATA_FOLDER]

HiGHS gets the LP without the assignments that can never be used, and is timed without building it.
The faster of its simplex and interior-point methods counts. Compilation is left out.
"""

import argparse
import json
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from probewise.datasets.logs.reading import read_log
from probewise.datasets.logs.scenarios import Floats, Ints
from probewise.features.problem import Problem
from probewise.learners.search.lp.bound import spa_bound
from probewise.learners.search.lp.orders import Covering, lp_na_order, lp_spa_order, mssc_order
from probewise.learners.search.lp.program import Excess
from probewise.learners.search.replay.outcomes import clairvoyant
from probewise.learners.search.sampling import as_problem
from probewise.learners.search.settings import Settings
from probewise.pipeline.search.bounds import lower_bound

LEARNERS: tuple[Callable[[Problem], tuple[int, ...]], ...] = lp_spa_order, lp_na_order, mssc_order
HIGHS_SECONDS = 40.0


def correlated(boxes: int, scenarios: int, typical: float = 10.0) -> Problem:
    """Return log-normal costs that share four factors, at a price of 1."""
    rng = np.random.default_rng(0)
    common = rng.normal(size=(scenarios, 4)) @ rng.normal(size=(4, boxes)) / 2
    costs = typical * np.exp(0.5 * common + 0.25 * rng.normal(size=common.shape))
    return Problem(costs, np.broadcast_to(1.0, costs.shape), np.ones(scenarios))


def seconds(work: Callable[[], object], repeats: int) -> float:
    """Return the median time of ``work``, after one run that is not counted."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def useful_slots(costs: Floats) -> Floats:
    """Count the slots of each cell that are no dearer than the best box in the last slot."""
    width = costs.shape[1]
    return np.asarray(np.floor(costs.min(axis=1, keepdims=True) - costs + width).clip(0, width))


def highs(costs: Floats, method: str, limit: float) -> tuple[float, float | None]:
    """Return the seconds and the optimum of the pruned LP-SPA; None if time ran out."""
    count, width = costs.shape
    scenario, box, slot = np.nonzero(np.arange(width) < useful_slots(costs)[:, :, None])
    pairs, xs = len(box), width * width

    def ones(rows: Ints, columns: Ints, height: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (height, xs + pairs))

    x, z = np.arange(xs), np.arange(pairs)
    z_below_x = ones(z, xs + z, pairs) - ones(z, box * width + slot, pairs)
    sums = sparse.vstack(
        [ones(x // width, x, width), ones(x % width, x, width), ones(scenario, xs + z, count)]
    )
    objective = np.append(np.zeros(xs), (costs[scenario, box] + slot + 1) / count)
    rules = z_below_x, np.zeros(pairs), sums, np.ones(sums.shape[0])
    start = time.perf_counter()
    result = linprog(objective, *rules, method=method, options={"time_limit": limit})
    return time.perf_counter() - start, result.fun if result.status == 0 else None


def against_highs(typical: float) -> None:
    """Time 30 boxes by 500 scenarios, and check that the bracket holds HiGHS's optimum."""
    problem = correlated(30, 500, typical)
    frame = pd.DataFrame(problem.costs).add_prefix("box").rename_axis("scenario").reset_index()
    bound = spa_bound(problem)
    solving = seconds(partial(spa_bound, problem), 21)
    whole = seconds(partial(lower_bound, frame, 1.0), 21)
    peer, optimum = highs(problem.costs, "highs-ds", HIGHS_SECONDS)
    other, other_optimum = highs(problem.costs, "highs-ipm", peer)
    if other_optimum is not None:
        peer, optimum = min(peer, other), other_optimum
    if not bound.reached or not (
        optimum is None or bound.lower - 1e-7 <= optimum <= bound.upper + 1e-7
    ):
        raise SystemExit(f"{bound} misses the gap or HiGHS's optimum, {optimum}.")
    print(
        f"30 x 500, costs near {typical:g}, {useful_slots(problem.costs).sum():,.0f} variables: "
        f"HiGHS {'over ' if optimum is None else ''}{peer:.2f} s; gap {bound.gap:.2%} in "
        f"{1e3 * solving:.1f} ms, {peer / solving:,.0f} times faster; from a DataFrame "
        f"{1e3 * whole:.1f} ms, {peer / whole:,.0f} times (target 100, goal 1,000)"
    )


def large(boxes: int, scenarios: int) -> None:
    """Time a size that HiGHS cannot hold, beside sorting each scenario's costs once."""
    problem = correlated(boxes, scenarios)
    solving = seconds(partial(spa_bound, problem), 3)
    sorting = seconds(partial(np.argsort, problem.costs), 5)
    print(
        f"{boxes} x {scenarios:,}, {useful_slots(problem.costs).sum():,.0f} variables: gap "
        f"{spa_bound(problem).gap:.2%} in {solving:.3f} s, {solving / sorting:.0f} times an argsort"
    )


def orders(boxes: int, scenarios: int) -> None:
    """Time each learner's order."""
    problem = correlated(boxes, scenarios)
    times = (f"{learn.__name__} {seconds(partial(learn, problem), 3):.3f} s" for learn in LEARNERS)
    print(f"{boxes} x {scenarios:,}: {', '.join(times)} (target 0.2 s each)")


def tasks(folder: Path) -> Iterator[tuple[str, Problem]]:
    """Yield the real tasks."""
    for name, task in json.loads((folder / "tasks" / "tasks.json").read_text()).items():
        table = read_log(folder / "tasks" / f"{name}.parquet")
        yield name, as_problem(table, Settings(give_up_cost=task["give_up_cost"]))


def tightness(name: str, problem: Problem) -> None:
    """Print the bound and each order's total in hindsight, all above the clairvoyant's."""
    excess, floor = Excess.of(problem), float(problem.shares @ clairvoyant(problem))
    totals = [excess.least + Covering(excess).total(learn(problem)) for learn in LEARNERS]
    figures = (f"{total - floor:10.4g}" for total in (spa_bound(problem, 0.001).lower, *totals))
    print(f"{name:12}{''.join(figures)}{seconds(partial(spa_bound, problem), 3):10.3f}")


def main() -> None:
    """Print every figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    folder = parser.parse_args().data
    for typical in 10.0, 50.0:
        against_highs(typical)
    large(50, 100_000)
    large(219, 418)
    for size in (219, 418), (83, 1_331), (50, 5_000):
        orders(*size)
    if folder is not None:
        print(f"{'task':12}{'bound':>10}{'lp-spa':>10}{'lp-na':>10}{'mssc':>10}{'1% in, s':>10}")
        for name, problem in tasks(folder):
            tightness(name, problem)


if __name__ == "__main__":
    main()
