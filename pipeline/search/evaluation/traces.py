"""Each search, probe by probe."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ....datasets.logs.scenarios import Bools, Floats, Ints, ScenarioTable
from ....features.partial import probe_chances, shared_verdicts
from ....learners.search.replay.outcomes import as_seen_by, replay, settle
from ....learners.search.replay.states import Probes
from ....policies.search.policy import Policy
from ....policies.search.timing import EARLY
from .passes import Part, pieces, read


def searches_frame(part: Part, policy: Policy, seed: int, unobserved: bool) -> pd.DataFrame:
    """Return a row for each probe, or a row with step 0 for a search that makes none.

    A search that needs a box which was not tried ends with that probe, and has no total.
    """
    scenarios = read(part).in_input_order()
    if "memory" in policy.plan.traits:
        return _frame(scenarios, policy._knowing(scenarios.boxes), seed, unobserved)
    frames = [_frame(table, policy, seed, unobserved) for table in pieces(scenarios)]
    return pd.concat(frames, ignore_index=True)


def _frame(table: ScenarioTable, policy: Policy, seed: int, unobserved: bool) -> pd.DataFrame:
    columns = pd.Index(table.boxes).get_indexer(pd.Index(policy.boxes))
    table, unprobed = shared_verdicts(table), probe_chances(table) == 0
    untried = np.where(columns < 0, unobserved, unprobed[:, columns])
    filled = replace(table, costs=np.where(unprobed, np.inf, table.costs))
    replayed = replay(policy, filled, seed, trace=True)
    probes = _probes(replayed.trace or [], len(table))
    rows, boxes = probes["row"].to_numpy(), probes["box"].to_numpy()
    gap = untried[rows, boxes] & (boxes >= 0)
    before_or_at_gap = pd.Series(gap).groupby(rows).cumsum().to_numpy() - gap == 0
    probes, gap = probes[before_or_at_gap], gap[before_or_at_gap]
    rows, boxes = rows[before_or_at_gap], boxes[before_or_at_gap]
    costs, prices = probes["cost"].to_numpy(), probes["price"].to_numpy()

    answered = np.isfinite(costs)
    final, chosen = _settled(policy, len(table), rows[answered], boxes[answered], costs[answered])
    shown = {}
    if replayed.chances is not None:  # A cascade's probes show 0, and it chooses by itself.
        final, chosen = replayed.drawn[0], replayed.choices[:, None] == np.arange(len(columns))
        costs = table.costs[rows, columns[boxes]]
        shown["chance_right"] = np.where(chosen[rows, boxes], replayed.chances[rows], np.nan)
    totals = final + np.bincount(rows, prices, len(table)) + replayed.context_paid
    took = prices
    if policy.timing is not None:
        shown |= {
            "start": probes["start"].to_numpy(),
            "latency": (took := probes["took"].to_numpy()),
        }
        ended = np.nan_to_num(shown["start"] + took)
        waits = pd.Series(ended).groupby(rows).max().to_numpy()
        totals = final + waits if policy.pays_time else totals
        totals = totals + policy.timing.time_cost * waits
    ends = np.bincount(rows[gap], minlength=len(table)) == 0
    totals[~ends] = np.nan
    kinds = {"none": boxes < 0, "unobserved": gap, "answered": answered}
    kinds["cut off"] = took >= probes["limit"].to_numpy() * EARLY
    if policy.timing is not None:
        kinds["cancelled"] = took < as_seen_by(policy, filled).durations[rows, boxes] * EARLY
    priced = policy.context_steps or table.context_steps
    return pd.DataFrame(
        {
            "scenario": table.shown_names()[rows],
            "step": np.where(boxes < 0, 0, _places(rows) + 1),
            "box": pd.array([*policy.boxes, None], dtype="str")[boxes],
            "limit": probes["limit"].to_numpy(),
            "outcome": np.select([*kinds.values()], [*kinds], "failed"),
            "cost": np.where(answered, policy.sign * costs, np.nan),
            "probe_cost": np.where(gap, np.nan, prices),
            "chosen": answered & chosen[rows, boxes] & ends[rows],
            "total": policy.sign * totals[rows],
            **({"context_cost": replayed.context_paid[rows]} if priced else {}),
            **shown,
        }
    )


def _settled(
    policy: Policy, count: int, rows: Ints, boxes: Ints, costs: Floats
) -> tuple[Floats, Bools]:
    """Return each search's cost and choices, from its answers in the order in which they came."""
    seen, ranks = np.full((2, count, len(policy.boxes)), np.inf)
    seen[rows, boxes] = costs
    # Among equal costs a search keeps the earliest, and prefers any of them to giving up.
    ranked = np.argsort(np.argsort(np.append(costs, policy.give_up), kind="stable"))
    ranks[rows, boxes] = ranked[:-1]
    give_up = None if policy.give_up_cost is None else float(ranked[-1])
    by_rank = replace(policy, give_up_cost=give_up, maximize=False)
    return settle(policy, seen)[0], settle(by_rank, ranks)[1]


def _probes(trace: list[Probes], count: int) -> pd.DataFrame:
    """List the probes search by search. Box -1 marks a search without any."""
    idle = np.ones(count, dtype=bool)
    for step in trace:
        idle[step.rows] = False
    nothing = np.zeros(idle.sum())
    steps = [*trace, Probes(np.flatnonzero(idle), -1, None, nothing + np.inf, nothing)]
    sizes = [len(step.rows) for step in steps]
    limits = np.concatenate([step.limits for step in steps])
    columns = {
        "row": np.concatenate([step.rows for step in steps]),
        "box": np.repeat([step.box for step in steps], sizes),
        "limit": np.where(limits < np.inf, limits, np.nan),
        "cost": np.concatenate([step.costs for step in steps]),
        "price": np.concatenate([step.prices for step in steps]),
    }
    for place, name in enumerate(["start", "took"]):
        spans = (step.spans[place] if step.spans else step.prices * np.nan for step in steps)
        columns[name] = np.concatenate([*spans])
    return pd.DataFrame(columns).sort_values("row", kind="stable")


def _places(rows: Ints) -> Ints:
    """Count from 0 within each run of equal values of a sorted array."""
    return np.asarray(np.arange(len(rows)) - np.searchsorted(rows, rows))
