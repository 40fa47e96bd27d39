"""What a user can ask of ``schedule``, checked before any file is read."""

from dataclasses import dataclass

from ...datasets.formats.limits import check_magnitude
from ...learners.schedule.methods import PUBLISHED, Planner
from ...learners.schedule.model import Model
from ...policies.common.errors import InputError
from ...policies.common.files import PathLike
from ...policies.common.options import COUNT, LIMIT, NOT_NEGATIVE, POSITIVE, Options, both, option
from ...policies.schedule.plan import LIMITS, MODELS, Schedule
from ..common.outputs import PICTURE

_MODELS_WITH = {"deadline": ("lt", "tt"), "budget": ("tl", "tt"), "max_price": ("co", "ll", "lt")}


@dataclass(frozen=True, kw_only=True)
class _ModelOptions(Options):
    title = "What to aim for"

    model: str = option(
        "co", " ".join(f"{name}: {aim}." for name, aim in MODELS.items()), choices=tuple(MODELS)
    )
    reward: float = option(
        1.0, "What an answer is worth, in the unit of the prices (not co).", NOT_NEGATIVE
    )
    time_cost: float = option(1.0, "What one unit of waiting costs.", NOT_NEGATIVE)
    deadline: float | None = option(None, "When every query must have ended (lt, tt).", LIMIT)
    budget: float | None = option(None, "The most that all prices may add up to (tl, tt).", LIMIT)
    max_price: float | None = option(
        None,
        "The most that the expected price may be (co, ll, lt). Two schedules may then be mixed.",
        LIMIT,
    )
    items: int = option(
        1, "How many items are sought. A source finds each with its chance p.", COUNT
    )
    timeout: float | None = option(None, "When a query is given up.", POSITIVE)


@dataclass(frozen=True, kw_only=True)
class _ScheduleFiles(Options):
    title = "Files to write"

    out: PathLike | None = option(None, "The schedule, for probewise.load.", role="output")
    timeline: PathLike | None = option(None, "A picture of the schedule.", PICTURE, role="output")
    plot: PathLike | None = option(
        None, "A plot of price against waiting. It takes ten more searches.", PICTURE, role="output"
    )


@dataclass(frozen=True, kw_only=True)
class Scheduling(_ScheduleFiles, Planner, _ModelOptions):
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


def goal_of(given: Scheduling | Schedule) -> Model:
    """Return what is asked of a schedule, or was asked of a saved one."""
    limits = {name: float(limit) for name in LIMITS if (limit := getattr(given, name)) is not None}
    prices = float(given.reward), float(given.time_cost)
    return Model(given.model, *prices, items=int(given.items), **limits)
