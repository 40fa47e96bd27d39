"""How soon searches with a memory go back to a box that has recovered, in simulated services."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count, product
from typing import Any

import numpy as np
import pandas as pd

import probewise

LEARNERS = "move-to-front", "fading-rate", "forecast"
BOXES, NOW = "abcd", 1.7e9
_IN_A_ROW, _NEVER = 10, 500


@dataclass(frozen=True)
class Service:
    """Four boxes, of which a is the best. ``slow`` is what a slow spell adds to cost and price."""

    costs: tuple[float, ...]
    prices: tuple[float, ...]
    slow: tuple[float, float]
    give_up: float
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def probe(self, box: str, state: str) -> tuple[float, float]:
        """Return the cost and the price of a box that is "well", "slow" or "down"."""
        usual = np.array([self.costs[BOXES.index(box)], self.prices[BOXES.index(box)]])
        noisy = usual * np.where(self.slow, self.rng.lognormal(0, 0.1), 1)
        cost, price = (noisy + np.multiply(self.slow, state != "well")).tolist()
        return np.inf if state == "down" else cost, price

    def log(self, size: int) -> pd.DataFrame:
        """Return a monitor's log, a minute a step. A box's state is drawn afresh once in 30."""
        rows, states = [], dict.fromkeys(BOXES, "well")
        for step, box in product(range(size), BOXES):
            if self.rng.random() < 1 / 30:
                states[box] = self.rng.choice(["well", "slow", "down"], p=[0.6, 0.15, 0.25])
            rows.append((step, box, *self.probe(box, states[box]), NOW + 60 * (step - size)))
        return pd.DataFrame(rows, columns=["scenario", "box", "cost", "probe_cost", "time"])


SERVICES: dict[str, Callable[[], Service]] = {
    "mirrors": lambda: Service((0, 0, 0, 0), (0.008, 0.012, 0.025, 0.045), (0, 0.15), 2),
    "shops": lambda: Service((1, 2, 3, 4), (0.2, 0.2, 0.2, 0.2), (5, 0), 20),
}
# The states of the boxes during the trouble and after it, and the box that should then be in use.
TROUBLES = {
    "one down": ("down well well well", "well well well well", "a"),
    "one slow": ("slow well well well", "well well well well", "a"),
    "all slow": ("slow slow slow slow", "well well well well", "a"),
    "all down": ("down down down down", "well well well well", "a"),
    "all down, one back": ("down down down down", "down down down well", "d"),
}


def searches_to_recover(policy: Any, service: Service, trouble: str, length: int) -> int:
    """Count the searches after a trouble of that length, until ten in a row choose the right box.

    The clock stands still, and the memory is stored and read again after every seventh search.
    """
    memory, turns, told = policy.memory(), count(), policy.plan.sees_all

    def choice(states: str) -> str | None:
        nonlocal memory
        cells = {b: service.probe(b, state) for b, state in zip(BOXES, states.split(), strict=True)}
        search = policy.run(lambda probe: cells[probe.box], memory=memory, time=NOW)
        for box in cells.keys() - {probe.box for probe in search.probes} if told else ():
            memory.observe(box, *cells[box], time=NOW)
        if next(turns) % 7 == 0:
            memory = probewise.Memory.from_data(memory.to_data())
        return None if search.choice is None else str(search.choice)

    during, after, wanted = TROUBLES[trouble]
    for states in ["well well well well"] * 60 + [during] * length:
        choice(states)
    in_a_row = 0
    for searches in range(1, _NEVER):
        if (in_a_row := (in_a_row + 1) * (choice(after) == wanted)) == _IN_A_ROW:
            return searches - _IN_A_ROW
    return _NEVER
