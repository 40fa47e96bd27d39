"""The learners as a scikit-learn estimator."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ...datasets.logs.reading import read_log, read_placed
from ...datasets.options import DEFAULTS, ReadOptions
from ...learners.search.replay.outcomes import replay
from ..common.options import Replaying
from .api import learn
from .evaluation.offline import evaluate_plan


@dataclass(repr=False, eq=False)
class PolicyLearner(BaseEstimator):  # type: ignore[misc]  # scikit-learn ships no types.
    """``probewise.learn`` for ``clone``, ``GridSearchCV`` and ``cross_val_score``.

    ``X`` is any log that ``learn`` takes. scikit-learn splits it by rows, so for cross-validation
    give a wide frame or an array, with one row a scenario; or a long frame with ``GroupKFold``
    on its scenario column. ``options`` holds further keywords of ``learn``.

    Attributes:
        policy_: The learned policy.

    Examples:
        >>> log = [{"a": 1, "b": 5}, {"a": 2, "b": 6}]
        >>> probewise.PolicyLearner(probe_cost=1).fit(log).predict(log).tolist()
        [2.0, 3.0]
    """

    learner: str = "auto"
    stopping: str = "auto"
    probe_cost: Any = None
    give_up_cost: float | None = None
    context: Any = None
    maximize: bool = False
    interruptible: bool = False
    k: int = 1
    matroid: Any = None
    seed: int = 0
    options: dict[str, Any] | None = None
    budget: float | None = None
    context_cost: Any = None

    def fit(self, X: Any, y: None = None) -> Self:
        """Learn the policy from all of ``X``."""
        self.policy_ = learn(X, **self._keywords())
        return self

    def predict(self, X: Any) -> pd.Series:
        """Return the total of a search in each scenario, in the order of ``X``.

        The index has the scenarios' names, or row numbers if they have none. A scenario that the
        reader leaves out, as for a weight of 0, has NaN.
        """
        check_is_fitted(self)
        table, names = read_placed(X, self._reading())
        totals = np.full(len(names), np.nan)
        totals[table.places] = self.policy_.sign * replay(self.policy_, table).totals
        return pd.Series(totals, names)

    def score(self, X: Any, y: None = None) -> float:
        """Return minus the mean total, or the mean net reward, since higher must be better."""
        check_is_fitted(self)
        table = read_log(X, self._reading())
        return -self.policy_.sign * evaluate_plan(self.policy_, table, Replaying(), DEFAULTS).mean

    def _keywords(self) -> dict[str, Any]:
        keywords: dict[str, Any] = self.get_params(deep=False)
        options = keywords.pop("options") or {}
        return options | {k: v for k, v in keywords.items() if v is not None or k not in options}

    def _reading(self) -> ReadOptions:
        names = ReadOptions.names()
        return ReadOptions(**{k: v for k, v in self._keywords().items() if k in names})
