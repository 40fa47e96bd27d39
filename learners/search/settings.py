"""Everything that a user can set about learning a search policy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ...datasets.formats.limits import check_give_up_cost
from ...policies.common.errors import InputError
from ...policies.search.basis import Basis
from ...policies.search.matroids import UniformMatroid
from .lp.solving import SOLVERS

LEARNERS = (
    "auto",
    "lp-spa",
    "lp-na",
    "mssc",
    "best-single",
    "probe-all",
    "first-answer",
    "fixed-set",
    "weitzman",
    "correlated-weitzman",
    "local-search",
    "tree",
    "neighbours",
    "slices",
    "context",
    "lp-k-cover",
    "lp-matroid",
)
STOPPING = ("auto", "ski-rental", "threshold", "fitted")


@dataclass(frozen=True)
class Settings:
    """Checked settings. ``probewise.learn`` says what each one means."""

    give_up_cost: float | None = None
    learner: str = "auto"
    stopping: str = "auto"
    interruptible: bool = False
    k: int = 1
    matroid: Any = None
    seed: int = 0
    epsilon: float = 0.1
    delta: float = 0.05
    max_scenarios: int = 20_000
    time_budget: float | None = None
    solver: str = "auto"

    def __post_init__(self) -> None:
        for name, allowed in ("learner", LEARNERS), ("stopping", STOPPING), ("solver", SOLVERS):
            self._require(name, getattr(self, name) in allowed, f"one of {', '.join(allowed)}")
        for name, least in ("k", 1), ("seed", 0), ("max_scenarios", 1):
            value = getattr(self, name)
            whole = isinstance(value, Integral) and int(value) >= least
            self._require(name, whole, f"a whole number, at least {least}")
        self._require("epsilon", _between(self.epsilon, 0, math.inf), "a number above 0")
        self._require("delta", _between(self.delta, 0, 1), "a number between 0 and 1")
        if self.time_budget is not None:
            self._require("time_budget", _between(self.time_budget, 0, math.inf), "seconds above 0")
        if self.give_up_cost is not None:
            finite = _between(self.give_up_cost, -math.inf, math.inf)
            self._require("give_up_cost", finite, "a finite number, or left out")
            check_give_up_cost(self.give_up_cost)
        if self.learner == "slices" and not self.interruptible:
            raise InputError(
                "The slices learner cuts probes off. Add --interruptible (interruptible=True) "
                "if the price is a running time, or choose another learner."
            )
        if self.learner == "neighbours" and self.stopping not in ("auto", "fitted"):
            raise InputError(
                "The neighbours learner has no order for a stopping rule to follow. "
                "Leave --stopping (stopping=) out, or choose another learner."
            )

    def basis_on(self, boxes: Sequence[str]) -> Basis | None:
        """Return which of these boxes may be chosen together; None if just one is chosen."""
        if self.matroid is None:
            return None if self.k == 1 else Basis(UniformMatroid(self.k), boxes)
        basis = Basis(self.matroid, boxes)
        if self.k not in (1, basis.size):
            raise InputError(
                f"--k (k=) is {self.k}, but a basis of the matroid has {basis.size} boxes. "
                "Leave k out: the matroid decides."
            )
        return basis

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} ({name}=) must be {wanted}; got {getattr(self, name)!r}.")


def _between(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Real) and low < float(value) < high
