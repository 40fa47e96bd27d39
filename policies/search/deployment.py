"""One policy as ``Live`` runs it, and the line that each of its searches leaves in the log."""

import json
import math
from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from ..common.caching import cached
from .exploring import Exploration
from .following import Champion
from .running import Search
from .search_log import opening_of
from .timing import EARLY, SLOW

Probes = list[dict[str, Any]]  # What is known of each box that a search probed.
_FAILED = math.inf, -math.inf


class Deployment:
    """What all searches of one policy share.

    Attributes:
        chances: Of each box, that it is explored.
        rate: The chance that all are.
        draws: Whether the plan makes random draws.
    """

    def __init__(self, source: Champion, chances: Sequence[float] = ()) -> None:
        self.source, self.policy, self.chances = source, source.policy, chances
        self.rate = Exploration(chances, 1.0, self.policy.cap).rate
        self.draws = not self.policy.plan.traits.isdisjoint({"mixture", "random"})
        latencies = self.policy.timing.latencies if self.policy.timing else ()
        self._latencies = dict(zip(self.policy.boxes, latencies, strict=False))

    @cached
    def opening(self) -> str:
        """The start of each of its lines."""
        policy = self.policy
        keys: dict[str, object] = {
            "policy": self.source.digest,
            "version": self.source.version,
            "maximize": policy.maximize,
            "explore_rate": self.rate,
        }
        if policy.hidden is not None:
            keys["hidden"] = asdict(policy.hidden)
        if texts := policy.training.get("text_columns"):
            keys["text_columns"] = list(map(str, texts))
        if policy.timing is not None:
            keys["timed"] = True
        if policy.target is not None:  # Its prices and costs may then have no common unit.
            keys["target"] = str(policy.target)
        return opening_of(keys)

    @cached
    def shared(self) -> Any:
        """The keys of ``opening``, as one who reads the log has them."""
        return json.loads(self.opening + "}")

    def failure_rate(self, box: str) -> float:
        """Return how often a box's probes fail while all is well."""
        with suppress(LookupError, ValueError, TypeError):
            return float(self.policy.training["failure_rates"][self.policy.boxes.index(box)])
        return 0.02 if self.policy.hidden else 0.5  # Models seldom fail, and solvers often.

    def failures(self, probes: Probes, excused: Container[str]) -> dict[str, bool]:
        """Return whether each box failed. One that was dropped counts only if it was slow."""
        failed = {}
        for probe in probes:
            if (box := probe["box"]) in excused:
                continue
            if not _is_unfinished(probe):
                failed[box] = probe["cost"] in _FAILED
            elif probe["cut_at"] > SLOW * self._latencies.get(box, math.inf):
                failed[box] = True
        return failed

    def account(self, search: Search, probes: Probes, resting: Container[str]) -> dict[str, Any]:
        """Return the keys that tell how a search went. Its probes are put in JSON's types."""
        state, exploration, choices = search._state, search._exploration, search.choices
        is_drawn = exploration.draw < self.rate or exploration.curtailed
        line: dict[str, Any] = {
            # One that was finished early is no part of the random sample.
            "explored": is_drawn and search.done and exploration.ended,
            "probes": probes,
            "choice": choices[0] if choices else None,
            "cost": _spelt(search.cost),
            "paid": search.paid,
        }
        if exploration.extra:
            line["exploring"] = max(search.paid - exploration.planned, 0.0)
        if self.policy.timing is not None:
            line["total"] = _spelt(search.total)
            _mark_cancelled(search, probes)
        if self.policy.matroid is not None:
            line["choices"] = choices
        if self.policy.hidden is not None:
            line["chance"] = search.chance
        if state.seed is not None and 0 <= state.seed < 2**53:  # JSON's exact range.
            line["seed"] = state.seed
        if state.acquirer is not None and state.acquirer.prices:
            line["context_cost"] = state.acquirer.prices
        for box in search._absent() if state.absent else ():
            line.setdefault("resting" if box in resting else "absent", []).append(box)
        for probe in probes:
            if probe["cost"] in _FAILED:
                probe["cost"] = str(probe["cost"])
            if "signals" in probe:
                probe["signals"] = {name: _spelt(value) for name, value in probe["signals"].items()}
        return line


def _spelt(number: float | None) -> float | str | None:
    """Return a number as JSON can hold it: an infinite one as text."""
    return str(number) if number in _FAILED else number


def _is_unfinished(probe: dict[str, Any]) -> bool:
    """Whether a probe was cut off or cancelled, and never run to its end."""
    return "cut_at" in probe and probe["cost"] is None and probe.get("answer") is None


def _mark_cancelled(search: Search, probes: Probes) -> None:
    """Mark the probes that ended short of their limits, or would have but for exploration."""
    limits = {probe.box: probe.limit or math.inf for probe in search.probes}
    planned = (p for p in probes if p["chance"] == 1 and not _is_unfinished(p))
    end = max((p["started"] + p.get("latency", p["probe_cost"]) for p in planned), default=0.0)
    for probe in probes:
        if _is_unfinished(probe) and probe["cut_at"] < limits[probe["box"]] * EARLY:
            probe["cancelled"] = True
        elif probe["chance"] < 1 and probe["started"] < end * EARLY:
            probe["cut_at"] = max(probe.get("cut_at", 0.0), end - probe["started"])
