"""Stage 2: split the log, and fit the empirical distribution of its training part."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ....datasets.logs.digest import digest
from ....datasets.logs.reading import require_prices
from ....datasets.logs.scenarios import ScenarioTable
from ....features import empirical
from ....features.imputation import own_means, own_prices
from ....features.partial import with_verdicts
from ....features.splits import holdout
from ....learners.search.sampling import as_problem, training_sample
from ....learners.search.settings import Settings
from ....learners.search.workers import meanwhile
from ....policies.common.caching import cached
from ....policies.common.errors import warn

_MOST_CORRELATED = 500  # Boxes, since their pairs grow as the square.


@dataclass(frozen=True)
class Origin:
    """What a fit was made from. Later stages store it, and so notice when they are out of date."""

    digest: str
    test_share: float
    seed: int
    give_up_cost: float | None


@dataclass(frozen=True, eq=False)
class Fit:
    """A log, split into scenarios to learn from and scenarios to test on.

    Attributes:
        name: What the report calls the log.
        boxes: Each box's price, reservation value, failure rate and spread, in the user's sign.
        marginals: Each box's whole distribution, in the user's sign.
        correlations: The rank correlation of each pair of boxes, among the most promising.
        left_out: How many scenarios are in neither part.
    """

    name: str
    origin: Origin
    training: ScenarioTable
    held_out: ScenarioTable
    boxes: pd.DataFrame
    marginals: pd.DataFrame
    correlations: pd.DataFrame
    left_out: int = 0

    @property
    def sign(self) -> float:
        """The factor between the user's values and costs."""
        return -1.0 if self.training.maximize else 1.0

    @cached
    def joint(self) -> empirical.Joint:
        """The distinct outcomes of ``training``."""
        return empirical.joint(self.training)

    @property
    def facts(self) -> dict[str, Any]:
        """The log, and how it was split. The scenarios held out are the "latest", or "random"."""
        earlier, later = self.training.times, self.held_out.times
        by_time = earlier is not None and later is not None and np.ptp(np.r_[earlier, later]) > 0
        return {
            "name": self.name,
            "digest": self.origin.digest,
            "scenarios": len(self.training) + len(self.held_out) + self.left_out,
            "boxes": len(self.training.boxes),
            "training": len(self.training),
            "distinct": len(self.joint),
            "held_out": len(self.held_out),
            "left_out": self.left_out,
            "split": "latest" if by_time else "random",
            "test_share": self.origin.test_share,
            "seed": self.origin.seed,
        }


def fit_log(table: ScenarioTable, name: str, test_share: float, settings: Settings) -> Fit:
    """Split and fit. Of the settings, only the give-up cost and the seed have a part in this."""
    require_prices(table)
    digested = meanwhile(digest, table)
    judged = with_verdicts(table)
    training, held_out = map(judged.take, holdout(judged, test_share, settings.seed))
    training = own_means(own_prices(training), table)
    if left_out := len(judged) - len(training) - len(held_out):
        sentence = (
            f"Groups overlap in time, so {left_out:,} of {len(table):,} scenarios are left out: "
            "with them, learning would see the future or a group of the test. To use them all, "
            "leave out the group or the time."
        )
        training = replace(training, warnings=(*training.warnings, sentence))
        warn(sentence)
    settings = Settings(give_up_cost=settings.give_up_cost, seed=settings.seed)
    problem = as_problem(training_sample(training, settings), settings)
    sign = -1.0 if table.maximize else 1.0
    with threadpool_limits(1):  # Idle threads of BLAS spin, on a core that is storing the log.
        boxes = empirical.box_summary(problem, table.boxes, sign)
        promising = np.argsort(sign * boxes["reservation_value"].to_numpy(), kind="stable")
        among = np.sort(promising[:_MOST_CORRELATED])
        names = [table.boxes[box] for box in among]
        correlations = pd.DataFrame(empirical.correlations(problem, among), names, names)
        marginals = empirical.marginals(problem, table.boxes, sign)
    origin = Origin(digested.result(), test_share, settings.seed, settings.give_up_cost)
    left_out += len(table) - len(judged)
    return Fit(name, origin, training, held_out, boxes, marginals, correlations, left_out)
