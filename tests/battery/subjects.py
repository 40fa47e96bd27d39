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
    "time": {"parallel": 2, "time_cost": 1, "deadline": 50},
}
PAIRS = [pair for pair in itertools.combinations(FEATURES, 2) if pair not in REFUSED]
# The features of each subject, and its further options.
SUBJECTS = {" + ".join(pair): (pair, {}) for pair in PAIRS} | {
    "order": ((), {"learner": "weitzman", "stopping": "ski-rental"}),
    "tree": (("telling",), {"learner": "tree"}),
    "fitted": ((), {"learner": "weitzman", "stopping": "fitted"}),
    "neighbours": ((), {"learner": "neighbours"}),
    "asking": (("context", "memory"), {"learner": "context", "context_cost": 0.05}),
    "hedge": (("time", "memory", "pass or fail"), {"max_price": 1.2}),
    "hedge by context": (("time", "context", "pass or fail"), {}),
    "timetable": (("time", "cut-offs", "context", "pass or fail"), {"learner": "timetable"}),
    "max-latency": (("time", "cascade"), {"max_latency": 9, "give_up_cost": 70}),
    "max-latency + target": (("time", "target"), {"max_latency": 9, "latency_quantile": 0.8}),
    "schedule": (("time", "pass or fail"), {}),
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
    if "pass or fail" in features:
        cells["cost"] = np.where(down, np.inf, 0.0)
    if "time" in features and "cut-offs" not in features:
        cells["latency"] = np.where(
            rng.random(shape) < 0.15, 40, prices * rng.uniform(0.9, 1.1, shape)
        )
        cells["probe_cost"] = prices = (
            np.ones(shape) if "pass or fail" in features else prices.round()
        )
    if "cascade" in features:
        right = rng.random(shape) < np.where(good | (np.array(BOXES) == "a"), 0.95, 0.6)
        del cells["cost"]
        cells |= {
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
    if name == "schedule":
        return probewise.Schedule({"a": 0, "b": 2, "c": 5}, "co", 1, 1, 1, 1, "by hand")._policy()
    with warnings.catch_warnings(action="ignore", category=probewise.DataWarning):
        return probewise.learn(log_of(SUBJECTS[name][0], 400, 0), **options_of(name))


def searches(policy, log, seeds):
    """Search each scenario of a log in turn. ``policy`` may also be an exported module."""
    found, memory = [], getattr(policy, "POLICY", policy).remembers and policy.memory()
    for seed, (scenario, rows) in zip(seeds, log.groupby("scenario"), strict=True):
        cells = rows.set_index("box").to_dict("index")
        more = {"memory": memory, "time": float(scenario)} if memory else {}
        context = {"kind": rows.kind.iloc[0]} if "kind" in rows else None
        if getattr(policy, "POLICY", policy).timing:
            found.append(by_the_clock(policy.start(context, seed=seed, **more), cells))
        else:
            found.append(policy.run(prober(cells), context, seed=seed, **more))
    return found


def by_the_clock(search, cells):
    """Run the manual's loop on a simulated clock."""
    now, running, most = 0.0, {}, search._state.clock.slots
    while True:
        for probe in search.due(now):
            time = cells[probe.box].get("latency", cells[probe.box]["probe_cost"])
            running[probe] = now + min(time, probe.limit or math.inf), time <= (probe.limit or time)
        if search.done:
            return search
        assert len(running) <= most
        now = min([search.wake, *(end for end, _ in running.values())])
        for probe in [probe for probe, (end, _) in running.items() if end <= now * (1 + 1e-10)]:
            cell, (_, is_whole) = cells[probe.box], running.pop(probe)
            price = cell["probe_cost"] if is_whole or "latency" in cell else probe.limit
            shown = {"cost": None}
            if is_whole and "cost" in cell:
                shown = {"cost": cell["cost"]}
            elif is_whole and not pd.isna(cell["correct"]):
                shown = {"answer": cell["answer"], "signal": cell["sure"]}
            search.observe(**shown, probe_cost=price, probe=probe, elapsed=now)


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
