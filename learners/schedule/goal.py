"""The five models: what a schedule is judged by, and the limits that it must keep."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from ...datasets.formats.limits import MAX_MAGNITUDE, TOO_LARGE
from ...datasets.logs.scenarios import Floats
from ...policies.common.errors import InputError
from ...policies.schedule.plan import MODELS

# Times and sums that differ by less than this factor are equal, so that 0.1 + 0.2 is 0.3.
LEEWAY = 1 + 1e-12
_PRICED = ("co", "ll", "lt")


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
        return self.model not in _PRICED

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


def checked_goal(
    model: str,
    reward: float = 1.0,
    time_cost: float = 1.0,
    deadline: float | None = None,
    budget: float | None = None,
    items: int = 1,
    max_price: float | None = None,
) -> Goal:
    """Build a goal from a user's settings."""
    if not isinstance(model, str) or model.lower() not in MODELS:
        raise InputError(f"The model must be one of {', '.join(MODELS)}, got {model!r}.")
    model = model.lower()
    for flag, value in (("--reward", reward), ("--time-cost", time_cost)):
        if not isinstance(value, Real) or not 0 <= value < math.inf:
            raise InputError(f"{flag} must be a finite number of at least 0, got {value!r}.")
        if value > MAX_MAGNITUDE:
            raise InputError(f"{flag} {TOO_LARGE} Use a larger unit.")
    return Goal(
        model,
        float(reward),
        float(time_cost),
        _limit("--deadline", deadline, model, ("lt", "tt")),
        _limit("--budget", budget, model, ("tl", "tt")),
        checked_count("--items", items),
        math.inf if max_price is None else _limit("--max-price", max_price, model, _PRICED),
    )


def checked_count(flag: str, value: object) -> int:
    """Return a setting that must be a whole number of at least 1."""
    if not isinstance(value, Integral) or not 1 <= int(value) < 2**63:
        raise InputError(f"{flag} must be a whole number of at least 1, got {value!r}.")
    return int(value)


def _limit(flag: str, value: float | None, model: str, models: tuple[str, ...]) -> float:
    if value is None:
        if model in models:
            raise InputError(f"Model {model} ({MODELS[model]}) needs {flag}.")
        return math.inf
    if model not in models:
        raise InputError(
            f"Model {model} would not keep to {flag}. Leave it out, or use {' or '.join(models)}."
        )
    if not isinstance(value, Real) or not value >= 0:
        raise InputError(f"{flag} must be a number of at least 0, got {value!r}.")
    return float(value)
