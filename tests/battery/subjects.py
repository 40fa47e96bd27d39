"""One policy of every kind of plan and for every pair of features, from a world where each pays.

There are four boxes. Box a is often down for a long while, and slow to say so. A probe may hang.
The context says whether b or c is the good one.
"""

import itertools
import math
import warnings
from functools import cache

import numpy as np
import pandas as pd

import probewise
from probewise.learners.search.combinations import FEATURES, REFUSED

BOXES = list("abcd")
OPTIONS = {
    "cascade": {"answer_column": "answer", "signal_columns": ["sure"], "error_cost": 60},
    "memory": {"memory": True},
    "target": {"min_success": 0.7},
    "budget": {"budget": 45},
    "context": {"context_columns": ["kind"]},
    "cut-offs": {"interruptible": True},
    "several boxes": {"k": 2},
}
PAIRS = [pair for pair in itertools.combinations(FEATURES, 2) if pair not in REFUSED]
# The features of each subject, and its further options.
SUBJECTS = {" + ".join(pair): (pair, {}) for pair in PAIRS} | {
    "order": ((), {"learner": "weitzman", "stopping": "ski-rental"}),
    "tree": (("telling",), {"learner": "tree"}),
    "fitted": ((), {"learner": "weitzman", "stopping": "fitted"}),
    "neighbours": ((), {"learner": "neighbours"}),
    "asking": (("context", "memory"), {"learner": "context", "context_cost": 0.05}),
    **{
        name: (("memory",), {"learner": name})
        for name in ("move-to-front", "fading-rate", "forecast")
    },
}


def log_of(features, count, seed, first=0):
    """Return a long log that suits these features."""
    rng, shape = np.random.default_rng(seed), (count, len(BOXES))
    kind, times = rng.integers(2, size=(count, 1)), first + np.arange(count)
    good = np.array(BOXES) == np.where(kind, "b", "c")
    prices = np.where(good | (np.array(BOXES) == "a"), 3.0, 12.0) * rng.uniform(0.8, 1.2, shape)
    prices[:, 0] /= 2
    if "cut-offs" in features:
        prices[rng.random(shape) < 0.15] = 40
    down = np.zeros(shape, bool)
    down[:, 0] = (times // 20 % 5 > 2) if "memory" in features else rng.random(count) < 0.4
    prices[down] = 8 if "memory" in features else 2
    cells = {"probe_cost": prices, "cost": np.where(down, np.inf, rng.random(shape))}
    if "telling" in features:  # The cost of a shows which box is good.
        cells["cost"][:, 0], prices[:, 0] = 30 + 5 * kind[:, 0], 0.1
    if "cascade" in features:
        right = rng.random(shape) < np.where(good | (np.array(BOXES) == "a"), 0.95, 0.6)
        cells = {
            "probe_cost": prices,
            "correct": np.where(down, None, np.where(right, "yes", "no")),
            "answer": np.where(down, None, np.where(right, "A", rng.choice(list("BCD"), shape))),
            "sure": np.where(down, np.nan, right + rng.normal(0, 0.4, shape)),
        }
    rows = {name: values.ravel() for name, values in cells.items()}
    log = pd.DataFrame({"scenario": times.repeat(len(BOXES)), "box": BOXES * count, **rows})
    if "context" in features:
        log["kind"] = np.where(kind, "x", "y").repeat(len(BOXES))
    return log.assign(time=log.scenario) if "memory" in features else log


def options_of(name):
    """Return what ``learn`` and ``retrain`` are told of a subject."""
    features, more = SUBJECTS[name]
    options = {key: value for each in features for key, value in OPTIONS.get(each, {}).items()}
    if "cascade" in features:
        options |= {"success_column": "correct", "success_value": "yes", "missing": "unavailable"}
    elif "target" not in features:
        options["give_up_cost"] = 60
    return options | more


@cache
def policy_of(name):
    """Learn a subject's policy."""
    with warnings.catch_warnings(action="ignore", category=probewise.DataWarning):
        return probewise.learn(log_of(SUBJECTS[name][0], 400, 0), **options_of(name))


def searches(policy, log, seeds):
    """Search each scenario of a log in turn. ``policy`` may also be an exported module."""
    found, memory = [], getattr(policy, "POLICY", policy).remembers and policy.memory()
    for seed, (scenario, rows) in zip(seeds, log.groupby("scenario"), strict=True):
        cells = rows.set_index("box").to_dict("index")
        more = {"memory": memory, "time": float(scenario)} if memory else {}
        context = {"kind": rows.kind.iloc[0]} if "kind" in rows else None
        found.append(policy.run(prober(cells), context, seed=seed, **more))
    return found


def prober(cells):
    """Return the function that makes the probes of one scenario."""

    def probe(asked):
        cell = cells[asked.box]
        price = min(cell["probe_cost"], math.inf if asked.limit is None else asked.limit)
        if price < cell["probe_cost"] or pd.isna(cell.get("correct", "")):
            return None, price
        if "cost" in cell:
            return cell["cost"], price
        return probewise.Outcome(cell["answer"], cell["sure"], price)

    return probe
