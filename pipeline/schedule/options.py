"""What a user can ask of ``schedule``, checked before any file is read."""

import math
from dataclasses import dataclass

from ...datasets.formats.limits import check_magnitude
from ...learners.schedule.methods import METHODS, PUBLISHED, Planner
from ...learners.schedule.model import Model
from ...policies.common.errors import InputError
from ...policies.common.files import PathLike
from ...policies.common.options import (
    FRACTION,
    NOT_NEGATIVE,
    POSITIVE,
    Check,
    Options,
    both,
    option,
    real,
    whole,
)
from ...policies.schedule.plan import MODELS, Schedule
from ..common.outputs import PICTURE

_LIMIT = real("a number, at least 0", lambda x: x >= 0)
_COUNT = Check(lambda n: whole(1).holds(n) and n < 2**63, whole(1).wanted)
_MODELS_WITH = {"deadline": ("lt", "tt"), "budget": ("tl", "tt"), "max_price": ("co", "ll", "lt")}


@dataclass(frozen=True, kw_only=True)
class _ModelOptions(Options):
    title = "What to aim for"

    model: str = option(
        "co", " ".join(f"{name}: {aim}." for name, aim in MODELS.items()), choices=tuple(MODELS)
    )
    reward: float = option(
        Model.reward, "What an answer is worth, in the unit of the prices (not co).", NOT_NEGATIVE
    )
    time_cost: float = option(Model.time_cost, "What one unit of waiting costs.", NOT_NEGATIVE)
    deadline: float | None = option(None, "When every query must have ended (lt, tt).", _LIMIT)
    budget: float | None = option(None, "The most that all prices may add up to (tl, tt).", _LIMIT)
    max_price: float | None = option(
        None,
        "The most that the expected price may be (co, ll, lt). Two schedules may then be mixed.",
        _LIMIT,
    )
    items: int = option(
        Model.items, "How many items are sought. A source finds each with its chance p.", _COUNT
    )
    timeout: float | None = option(None, "When a query is given up.", POSITIVE)


@dataclass(frozen=True, kw_only=True)
class _PlannerOptions(Options):
    title = "How to plan"

    method: str = option(
        Planner.name,
        "auto is exact for small inputs, and improves on the published methods for large ones.",
        choices=METHODS,
        metavar="NAME",
    )
    epsilon: float = option(
        Planner.epsilon, "The share of the best value that fptas may lose.", FRACTION
    )
    stars: int = option(Planner.stars, "The r of pick-r-stars.", _COUNT)
    test_share: float = option(
        0.25,
        "The share of a log that is held out to test the search; 0 for no test.",
        real("at least 0 and below 1", lambda x: 0 <= x < 1),
    )
    seed: int = option(Planner.seed, "Fixes the split and the local search.", whole(0))


@dataclass(frozen=True, kw_only=True)
class _ScheduleFiles(Options):
    title = "Files to write"

    out: PathLike | None = option(None, "The schedule, for probewise.load.", role="output")
    timeline: PathLike | None = option(None, "A picture of the schedule.", PICTURE, role="output")
    plot: PathLike | None = option(
        None, "A plot of price against waiting. It takes ten more searches.", PICTURE, role="output"
    )


@dataclass(frozen=True, kw_only=True)
class Scheduling(_ScheduleFiles, _PlannerOptions, _ModelOptions):
    """The options of ``schedule``, but for how to read and where to track."""

    def __post_init__(self) -> None:
        if isinstance(self.model, str):
            object.__setattr__(self, "model", self.model.lower())
        super().__post_init__()
        model = self.model
        for name in "reward", "time_cost":
            check_magnitude(float(getattr(self, name)), both(name))
        for name, models in _MODELS_WITH.items():
            if getattr(self, name) is not None and model not in models:
                raise InputError(
                    f"Model {model} would not keep to {both(name)}. Leave it out, or use "
                    f"{' or '.join(models)}."
                )
            if getattr(self, name) is None and model in models and name != "max_price":
                raise InputError(f"Model {model} ({MODELS[model]}) needs {both(name)}.")
        names = ["auto", "exact", *PUBLISHED[model]]
        if self.method not in names and (self.method != "paper" or model == "ll"):
            raise InputError(
                f"Model {model} has no method {self.method!r}. Use one of {', '.join(names)}."
            )

    @property
    def search(self) -> Planner:
        """The method with its settings."""
        return Planner(self.method, self.epsilon, self.stars, self.seed)


def goal_of(given: Scheduling | Schedule) -> Model:
    """Return what is asked of a schedule, or was asked of a saved one."""
    limits = given.deadline, given.budget, given.max_price
    deadline, budget, max_price = (math.inf if x is None else float(x) for x in limits)
    reward, time_cost = float(given.reward), float(given.time_cost)
    return Model(given.model, reward, time_cost, deadline, budget, int(given.items), max_price)
