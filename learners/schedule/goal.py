"""The five models: what a schedule is judged by, and the limits that it must keep."""

import math
from dataclasses import dataclass

import numpy as np

from ...datasets.logs.scenarios import Floats

# Times and sums that differ by less than this factor are equal, so that 0.1 + 0.2 is 0.3.
LEEWAY = 1 + 1e-12


@dataclass(frozen=True)
class Goal:
    """A model with its settings. A limit that the model lacks is infinite."""

    model: str
    reward: float = 1.0
    time_cost: float = 1.0
    deadline: float = math.inf
    budget: float = math.inf
    items: int = 1
    max_price: float = math.inf  # On the expected price, where the budget is on the worst case.

    @property
    def optional(self) -> bool:
        """Whether a source may be left out."""
        return self.model != "co"

    @property
    def budgeted(self) -> bool:
        """Whether prices only count against a budget. Then nothing is gained by a late start."""
        return self.model in ("tl", "tt")

    @property
    def weights(self) -> tuple[float, float, float]:
        """What the objective pays for an answer, and charges for a unit of price and of waiting."""
        return (
            self.reward if self.optional else 0.0,
            0.0 if self.budgeted else 1.0,
            0.0 if self.model in ("lt", "tt") else self.time_cost,
        )

    def loss(self, figures: Floats) -> Floats:
        """Turn rows of (chance, price, wait) into numbers of which less is better."""
        reward, per_price, per_wait = self.weights
        return np.asarray(figures @ [-reward, per_price, per_wait])

    def objective(self, figures: Floats) -> Floats:
        """Return the model's own objective: a cost in co, and a value in the others."""
        loss, noise = self.loss(figures), (LEEWAY - 1) * (figures @ self.weights)
        return np.where(np.abs(loss) <= noise, 0.0, -loss if self.optional else loss)
