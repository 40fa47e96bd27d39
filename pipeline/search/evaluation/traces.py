"""Each search, probe by probe."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ....datasets.logs.scenarios import ScenarioTable
from ....features.partial import probe_chances, shared_verdicts
from ....learners.search.replay.outcomes import Outcomes, as_seen_by, replay
from ....learners.search.replay.states import Probes
from ....policies.search.policy import Policy
from ....policies.search.timing import EARLY
from .passes import Part, pieces, read


def searches_frame(policy: Policy, seed: int, unobserved: bool, part: Part) -> pd.DataFrame:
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
    probes = _probes(replayed)
    probes["gap"] = untried[probes["row"], probes["box"]] & (probes["box"] >= 0)
    probes = probes[probes.groupby("row")["gap"].cumsum() == probes["gap"]]  # Up to the first gap.
    rows, boxes, answered, gap = (probes[n].to_numpy() for n in ("row", "box", "answered", "gap"))
    costs = table.costs[rows, columns[boxes]]  # A cascade or a target shows its plan other values.
    ends = np.bincount(rows[gap], minlength=len(table)) == 0

    shown = {}
    if policy.context_steps or table.context_steps:
        shown["context_cost"] = replayed.context_paid[rows]
    chosen = answered & (replayed.chosen[rows] == boxes[:, None]).any(axis=1)
    if replayed.chances is not None:
        shown["chance_right"] = np.where(chosen, replayed.chances[rows], np.nan)
    paid, took = replayed.drawn[1], probes["took" if policy.timing else "price"].to_numpy()
    outcomes = {"none": boxes < 0, "unobserved": gap, "answered": answered}
    outcomes["cut off"] = took >= probes["limit"].to_numpy() * EARLY
    if policy.timing is not None:
        outcomes["cancelled"] = took < as_seen_by(policy, filled).durations[rows, boxes] * EARLY
        shown |= {"start": probes["start"].to_numpy(), "latency": took}
        waits = (probes["start"] + took).fillna(0).groupby(rows).max().to_numpy()
        paid = (waits if policy.pays_time else paid) + policy.timing.time_cost * waits
    return pd.DataFrame(
        {
            "scenario": table.shown_names()[rows],
            "step": np.where(boxes < 0, 0, probes["turn"] + 1),
            "box": pd.array([*policy.boxes, None], dtype="str")[boxes],
            "limit": probes["limit"].replace(np.inf, np.nan).to_numpy(),
            "outcome": np.select([*outcomes.values()], [*outcomes], "failed"),
            "cost": np.where(answered, policy.sign * costs, np.nan),
            "probe_cost": np.where(gap, np.nan, probes["price"]),
            "chosen": chosen & ends[rows],
            "total": policy.sign * np.where(ends, replayed.drawn[0] + paid, np.nan)[rows],
            **shown,
        }
    )


def _probes(replayed: Outcomes) -> pd.DataFrame:
    """List the probes of a traced replay, search by search. Box -1 marks a search without any."""
    idle = np.flatnonzero(replayed.drawn[2] == 0)
    nothing = np.zeros(len(idle))
    steps = [
        *(replayed.trace or ()),
        Probes(idle, -1, None, nothing + np.inf, nothing, nothing + np.inf),
    ]
    spans = [step.spans or (step.prices * np.nan,) * 2 for step in steps]
    columns = {
        "row": np.concatenate([step.rows for step in steps]),
        "box": np.repeat([step.box for step in steps], [len(step.rows) for step in steps]),
        "limit": np.concatenate([step.limits for step in steps]),
        "answered": np.concatenate([step.costs < np.inf for step in steps]),
        "price": np.concatenate([step.prices for step in steps]),
        "start": np.concatenate([start for start, _ in spans]),
        "took": np.concatenate([took for _, took in spans]),
    }
    probes = pd.DataFrame(columns).sort_values("row", kind="stable")
    return probes.assign(turn=probes.groupby("row").cumcount())
