"""One small policy of each kind, with a log to run it on."""

from dataclasses import replace
from functools import cache

import numpy as np

from probewise import GraphicMatroid, PartitionMatroid
from probewise.learners.search.settings import Settings
from probewise.learners.search.training import learn_policy
from tests.learners.search import logs

BOXES = [f"b{box:02}" for box in range(5)]
PARTS = PartitionMatroid(dict(zip(BOXES, "xyxyx", strict=True)), {"x": 2, "y": 1})
GRAPH = GraphicMatroid(dict(zip(BOXES, ["ab", "bc", "ac", "cd", "dd"], strict=True)))

# The log, the settings, and the plan's traits beyond stopping.
KINDS = {
    "thresholds": (logs.messy, {"learner": "mssc", "stopping": "threshold"}, ""),
    "ski-rental": (logs.messy, {"learner": "weitzman", "stopping": "ski-rental"}, "random"),
    "fitted": (logs.messy, {"learner": "mssc", "stopping": "fitted", "give_up_cost": 9}, ""),
    "tree": (logs.signposted, {"learner": "tree"}, "branches"),
    "ski-tree": (logs.signposted, {"learner": "tree", "stopping": "ski-rental"}, "branches random"),
    "neighbours": (logs.messy, {"learner": "neighbours"}, "branches"),
    "slices": (logs.solvers, {"learner": "slices", "interruptible": True}, "limits"),
    "context": (
        logs.solvers,
        {"learner": "context", "interruptible": True, "give_up_cost": 500},
        "limits context",
    ),
    "any-k": (logs.messy, {"learner": "neighbours", "k": 2, "give_up_cost": 12}, "branches"),
    "partition": (
        logs.messy,
        {"learner": "local-search", "stopping": "threshold", "matroid": PARTS},
        "",
    ),
    "graph": (
        logs.messy,
        {"learner": "weitzman", "stopping": "ski-rental", "matroid": GRAPH, "give_up_cost": 12},
        "random",
    ),
}


@cache
def policy_of(kind):
    make, settings, _ = KINDS[kind]
    table = make(160, seed=1)
    if settings.get("learner") != "context":
        table = replace(table, context=None)
    return learn_policy(table, Settings(**settings))


def log_for(kind, size=60):
    """Scenarios that the policy has not seen."""
    return KINDS[kind][0](size, seed=2)


def searched(policy, table, row, seed=None, **more):
    """Run one search step by step. ``policy`` may also be an exported module."""

    def answer(probe):
        box = table.boxes.index(probe.box)
        cost, price = float(table.costs[row, box]), float(table.prices[row, box])
        if probe.limit is not None and price > probe.limit:
            return np.inf, probe.limit
        return -cost if table.maximize else cost, price

    context = None if table.context is None else table.context.iloc[row].to_dict()
    return policy.run(answer, context=context, seed=seed, **more)
