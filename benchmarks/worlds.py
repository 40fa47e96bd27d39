"""Small worlds whose distribution is known, each with a trap for a claim."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from probewise.datasets.logs.scenarios import Bools, Floats

Columns = dict[str, Any]  # Each is one value a scenario, or one a scenario and box.


@dataclass(frozen=True)
class World:
    """A source of logs.

    Attributes:
        draw: Gives the columns of so many scenarios.
        distort: Turns those into what a log holds: an earlier regime, or blanks.
        steady: Gives independent scenarios with the long-run distribution, if ``draw`` does not.
        learning, reading: Options of ``probewise.learn``.
    """

    draw: Callable[..., Columns]
    learning: dict[str, Any] = field(default_factory=dict)
    reading: dict[str, Any] = field(default_factory=dict)
    distort: Callable[[Generator, Columns], Columns] = lambda _, columns: columns
    steady: Callable[[Generator, int], Columns] | None = None

    def log(self, rng: Generator, count: int, first: int = 0) -> pd.DataFrame:
        """Return a log as a user would have it. Its scenarios are numbered from ``first``."""
        return _long(self.distort(rng, self.draw(rng, count)), first)

    def fresh(self, rng: Generator, count: int) -> pd.DataFrame:
        """Return complete scenarios like those that a policy will meet."""
        return _long((self.steady or self.draw)(rng, count), 0)


def _long(columns: Columns, first: int) -> pd.DataFrame:
    count, width = columns["cost" if "cost" in columns else "correct"].shape
    columns = {"probe_cost": np.ones(count), **columns, "scenario": np.arange(count)}
    columns |= {name: columns[name] + first for name in {"scenario", "group", "time"} & {*columns}}
    flat = {name: v.ravel() if v.ndim == 2 else v.repeat(width) for name, v in columns.items()}
    return pd.DataFrame({**flat, "box": np.tile(list("abcde")[:width], count)})


def _independent(rng: Generator, count: int) -> Columns:
    return {"cost": rng.exponential([6, 8, 10, 12], (count, 4))}


def _noise_context(rng: Generator, count: int) -> Columns:
    return _independent(rng, count) | {name: rng.random(count) for name in ("x", "y")}


def _outages(rng: Generator, count: int) -> Columns:
    """Every box fails together, once in a hundred."""
    costs = rng.uniform(1, 9, (count, 3))
    return {"cost": np.where(rng.random((count, 1)) < 0.01, np.inf, costs)}


def _rare_failures(rng: Generator, count: int) -> Columns:
    """The best box fails once in 300, and only then do the others matter."""
    costs = rng.uniform([0, 6, 6], [2, 9, 9], (count, 3))
    return {"cost": np.where(rng.random((count, 3)) < [1 / 300, 0.1, 0.1], np.inf, costs)}


def _running_times(rng: Generator, count: int) -> Columns:
    return {"cost": np.zeros((count, 3)), "probe_cost": rng.lognormal(1, 2, (count, 3))}


def _heavy_costs(rng: Generator, count: int) -> Columns:
    """A scenario's level has a long tail, and no probe escapes it."""
    return {"cost": rng.lognormal(1, 1.5, (count, 1)) * rng.lognormal(0, 0.5, (count, 3))}


def _groups(rng: Generator, count: int) -> Columns:
    """Five near copies of each scenario."""
    group = np.arange(count) // 5
    costs = rng.exponential(10, (group[-1] + 1, 4))[group]
    return {"cost": costs + rng.uniform(0, 0.01, costs.shape), "group": group}


def _signposts(rng: Generator, count: int) -> Columns:
    """The first box is poor, but says which of the others is good."""
    good = rng.integers(4, size=(count, 1))
    costs = np.hstack([6.0 + good, np.where(np.arange(4) == good, 0, 20)])
    prices = np.broadcast_to([0.1, 1, 1, 1, 1], costs.shape)
    return {"cost": costs + rng.random(costs.shape) / 2, "probe_cost": prices}


def _timed(rng: Generator, count: int) -> Columns:
    return {"cost": rng.exponential([3, 8, 12, 20], (count, 4)), "time": np.arange(count)}


def _shifted(_: Generator, columns: Columns) -> Columns:
    """In the first half of a log, the boxes rank the other way round."""
    costs: Floats = columns["cost"]
    early = np.arange(len(costs))[:, None] < len(costs) / 2
    return columns | {"cost": np.where(early, costs[:, ::-1], costs)}


def _blanks(rng: Generator, columns: Columns) -> Columns:
    tried = rng.random(columns["cost"].shape) < [1, 0.3, 0.3, 0.3]
    return columns | {"cost": np.where(tried, columns["cost"], np.nan)}


def _explored(rng: Generator, columns: Columns) -> Columns:
    """The log's own policy stops at a cost of 5 or less, but one search in five tries all."""
    costs: Floats = columns["cost"]
    reached = np.ones(costs.shape, dtype=bool)
    reached[:, 1:] = np.minimum.accumulate(costs, axis=1)[:, :-1] > 5
    tried = reached | (rng.random((len(costs), 1)) < 0.2)
    return {"cost": np.where(tried, costs, np.nan), "chance": np.where(reached, 1, 0.2)}


def _spells(rng: Generator, count: int, shares: Sequence[float], length: float) -> Bools:
    """Return when each of some faults is on: this share of the time, ``length`` scenarios on end.

    With a length of 0, the scenarios are independent.
    """
    draws, on = rng.random((count, len(shares))), np.array(shares)
    states = draws < on
    for row in range(1, count) if length else ():
        states[row] = np.where(
            states[row - 1], draws[row] >= 1 / length, draws[row] < on / (1 - on) / length
        )
    return states


def _failover(rng: Generator, count: int, length: float = 0) -> Columns:
    """Each box is down for a share of the time, and now and then all are."""
    down = _spells(rng, count, [0.3, 0.25, 0.3, 0.2], length)
    prices = np.broadcast_to([1, 1.5, 2, 4], down.shape)
    return {"cost": np.where(down, np.inf, 0.0), "probe_cost": prices}


def _slow_spells(rng: Generator, count: int, length: float = 0) -> Columns:
    slow = _spells(rng, count, [0.3, 0.2, 0.1], length)
    return {"cost": rng.exponential([2, 3, 5], slow.shape) + 12 * slow}


def _answers(rng: Generator, count: int, length: float = 0) -> Columns:
    """Three models of rising skill and price. Hard questions may come in spells."""
    hardness = rng.normal(size=(count, 1)) + _spells(rng, count, [0.3], length) - 0.3
    margin = np.array([0.5, 1.5, 3]) - hardness + rng.normal(size=(count, 3))
    return {
        "correct": margin > 0,
        "answer": np.where(margin > 0, "A", rng.choice(list("BCD"), margin.shape)),
        "logprob": -np.logaddexp(0, -margin - rng.normal(size=margin.shape)),
        "probe_cost": np.broadcast_to([0.1, 0.5, 3], margin.shape),
    }


def _in_time(world: World) -> World:
    """Return the world with a time, in which each spell lasts 30 scenarios on average."""

    def draw(rng: Generator, count: int) -> Columns:
        return world.draw(rng, count, length=30) | {"time": np.arange(count)}

    return replace(world, draw=draw, steady=world.draw)


_CASCADE = {"success_column": "correct", "answer_column": "answer", "signal_columns": ["logprob"]}
_SPELLS = {
    "failover": World(_failover, {"give_up_cost": 30}),
    "slow-spells": World(_slow_spells),
    "cascade": World(_answers, reading={**_CASCADE, "error_cost": 20}),
    "success-target": World(_failover, {"min_success": 0.85}),
    "cascade-target": World(_answers, {"min_success": 0.85}, _CASCADE),
    "cost-target": World(_slow_spells, {"max_cost": 4.5}),
}
_PARTIAL = {"missing": "unobserved"}
WORLDS = {
    "independent": World(_independent),
    "noise-context": World(_noise_context, reading={"context_columns": ["x", "y"]}),
    "outages": World(_outages, {"give_up_cost": 500}),
    "rare-failures": World(_rare_failures, {"give_up_cost": 10_000}),
    "cut-offs": World(_running_times, {"give_up_cost": 100_000, "interruptible": True}),
    "heavy-costs": World(_heavy_costs),
    "groups": World(_groups),
    "signposts": World(_signposts),
    "drift": World(_timed, distort=_shifted),
    "blanks": World(_independent, reading=_PARTIAL, distort=_blanks),
    "explored": World(_independent, reading=_PARTIAL, distort=_explored),
    "explored-target": World(_independent, {"max_cost": 4}, _PARTIAL, _explored),
    **_SPELLS,
    **{f"{name}-in-time": _in_time(world) for name, world in _SPELLS.items()},
}
