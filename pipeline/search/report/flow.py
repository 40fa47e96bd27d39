"""What a policy does, read from a replay, so that one picture serves every kind of policy."""

from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

from ....datasets.logs.scenarios import Floats, ScenarioTable
from ....learners.search.replay.outcomes import Outcomes
from ....policies.search.policy import Policy

_MOST_ROUTES = 3
_RARE = 0.05  # A route that fewer searches take says little about the policy.
_TIMELINES = {"The median wait": 0.5, "The 90th percentile": 0.9, "The 99th percentile": 0.99}

Span = tuple[str, float, float, bool]  # A probe's box, start and length, and whether it answered.


class Visit(NamedTuple):
    """The share of all searches that probe a box at one turn, and the limits that they set."""

    box: str
    share: float
    limits: tuple[float, ...]


class Flow(NamedTuple):
    """Searches, by the weighted share of them that does each thing.

    Attributes:
        turns: What is probed first, second and so on; at each turn, the commonest box first.
        found, empty: The shares that end after 0, 1, 2... probes, with an answer and without.
        routes: The commonest whole sequences of boxes, with their shares.
        timelines: If time plays a part, the probes of a typical search and of slower ones, by name.
    """

    turns: list[list[Visit]]
    found: Floats
    empty: Floats
    routes: list[tuple[tuple[str, ...], float]]
    timelines: dict[str, list[Span]]

    @property
    def branches(self) -> bool:
        """Whether searches differ in what they probe at some turn."""
        return any(len(visits) > 1 for visits in self.turns)


def follow(policy: Policy, table: ScenarioTable, outcomes: Outcomes) -> Flow:
    """Count what the policy does in a replay, with a trace, of that table."""
    shares = table.weights / table.weights.sum()
    routes: list[list[str]] = [[] for _ in range(len(table))]
    limits: dict[tuple[int, str], set[float]] = defaultdict(set)
    for step in outcomes.trace or []:
        box = policy.boxes[step.box]
        for row in step.rows.tolist():
            limits[len(routes[row]), box].add(np.inf if step.limit is None else step.limit)
            routes[row].append(box)
    by_route: Counter[Any] = Counter()
    turns: list[Counter[Any]] = [Counter() for _ in max(routes, key=len)]
    for route, share in zip(routes, shares.tolist(), strict=True):
        by_route[tuple(route)] += share
    for route, share in by_route.items():
        for turn, box in enumerate(route):
            turns[turn][box] += share
    counts, answered = [len(route) for route in routes], outcomes.choices >= 0
    return Flow(
        turns=[
            [Visit(box, share, tuple(sorted(limits[n, box]))) for box, share in turn.most_common()]
            for n, turn in enumerate(turns)
        ],
        found=np.bincount(counts, shares * answered).astype(float),
        empty=np.bincount(counts, shares * ~answered).astype(float),
        routes=[route for route in by_route.most_common(_MOST_ROUTES) if route[1] >= _RARE],
        timelines=_timelines(policy, outcomes, table.weights) if policy.timing else {},
    )


def _timelines(policy: Policy, outcomes: Outcomes, weights: Floats) -> dict[str, list[Span]]:
    spans, waits = defaultdict(list), np.zeros(len(weights))
    for step in outcomes.trace or []:
        assert step.spans is not None
        waits[step.rows] = np.maximum(waits[step.rows], np.add(*step.spans))
        for row, *times, cost in zip(step.rows.tolist(), *step.spans, step.costs, strict=True):
            spans[row].append((policy.boxes[step.box], times[0], times[1], cost < np.inf))
    names: dict[int, str] = {}  # By row, so that no search is shown twice.
    for name, share in _TIMELINES.items():
        wait = np.quantile(waits, share, weights=weights, method="inverted_cdf")
        names.setdefault(int(np.argmax(waits == wait)), name)
    return {name: spans[row] for row, name in names.items() if waits[row]}
