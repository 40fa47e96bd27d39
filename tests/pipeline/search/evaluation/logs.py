"""Small logs and policies, and the step-by-step search that batch figures are held against."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from probewise.datasets.logs.scenarios import ScenarioTable
from probewise.policies.search.plans import Order, SkiRental, Thresholds
from probewise.policies.search.policy import Policy

BOXES = ("a", "b", "c", "d")


def draw_costs(count, seed=0, width=4, failures=0.0):
    rng = np.random.default_rng(seed)
    costs = np.exp(0.7 * rng.normal(size=(count, 1)) + 0.7 * rng.normal(size=(count, width)))
    return np.where(rng.random(costs.shape) < failures, np.inf, costs)


def table_of(costs, boxes=BOXES, **fields):
    costs = np.array(costs, dtype=float)
    names = pd.Index([f"s{row:06}" for row in range(len(costs))])
    table = ScenarioTable(boxes[: costs.shape[1]], names, costs, None, np.ones(len(costs)))
    return replace(table, **fields)


def frame_of(costs, boxes=BOXES, **columns):
    table = table_of(costs, boxes)
    frame = pd.DataFrame(table.costs, columns=list(table.boxes))
    return frame.assign(scenario=table.scenarios, **columns)


def threshold_policy(order=(0, 1, 2, 3), levels=(-math.inf, 0.6, 1, 1.5), boxes=BOXES, **fields):
    plan = Order(tuple((box, None) for box in order), Thresholds(tuple(levels)))
    return Policy(boxes, (0.1,) * len(boxes), plan, **fields)


def ski_policy(**fields):
    plan = Order(tuple((box, None) for box in (2, 0, 3, 1)), SkiRental((0.3,) * 4, 0.0))
    return Policy(BOXES, (0.3,) * 4, plan, **fields)


def search_of(policy, costs, prices=None, **start):
    """Search one scenario, whose costs are in the user's sign and in the policy's boxes."""

    def probe(asked):
        box = policy.boxes.index(asked.box)
        price = policy.prices[box] if prices is None else float(prices[box])
        if asked.limit is not None and price > asked.limit:
            return None, asked.limit
        return float(costs[box]), price

    return policy.run(probe, **start)


def totals_of(policy, costs):
    return np.array([search_of(policy, row).total for row in costs])


def own_log(policy, costs, explore, seed=0):
    """Return the records that a live policy leaves of these scenarios."""
    searches = (
        search_of(policy, row, seed=seed * len(costs) + place, explore=explore)
        for place, row in enumerate(costs)
    )
    return pd.DataFrame(
        [row for place, search in enumerate(searches) for row in search.records(f"s{place:06}")]
    )
