"""What a saved schedule comes to on other data."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

from ...features.intervals import Interval
from ...policies.common.description import Block, Described, Finding
from ...policies.common.words import counted, figure
from ...policies.schedule.figures import figures_table


@dataclass(frozen=True, repr=False)
class ScheduleEvaluation(Described):
    """A schedule on a log, or on a table of sources.

    Attributes:
        mean: The objective of the schedule's model: a cost in co, and a value in the others.
        low, high: Its interval. Both are the mean on a table, and NaN for several items on a log.
        chance, price, wait: The chance of an answer, and the mean price and wait.
        scenarios: How many were replayed; None if the figures were worked out from chances.
        against: The other schedule, if one was given, judged by this one's model.
        saving: The paired gain over that schedule: positive where this one is better.
        assumptions: What the figures rest on, in sentences.

    Examples:
        >>> sources = {"source": ["cache"], "latency": [1], "price": [2], "p": [0.8]}
        >>> plan = probewise.schedule(sources, "ll", reward=10)
        >>> probewise.evaluate(plan, sources | {"p": [0.5]})
        ScheduleEvaluation(mean=2, low=2, high=2, chance=0.5)
    """

    _brief = ("mean", "low", "high", "chance")

    mean: float
    low: float
    high: float
    chance: float
    price: float
    wait: float
    model: str
    confidence: float
    scenarios: int | None = None
    against: "ScheduleEvaluation | None" = None
    saving: Interval | None = None
    assumptions: tuple[str, ...] = ()

    def to_data(self) -> dict[str, object]:
        """Return what ``--json`` prints, without the fields that do not apply."""
        return asdict(self, dict_factory=lambda items: {k: v for k, v in items if v is not None})

    _json = to_data

    def _blocks(self) -> Iterator[Block]:
        both = {"this schedule": self, "the other": self.against}
        rows = {name: vars(each) for name, each in both.items() if each is not None}
        if self.scenarios:
            yield from (f"Replayed on {counted(self.scenarios, 'scenario')}:", "")
        yield figures_table(self.model, rows, self.confidence if self.scenarios else None)
        if gain := self.saving:
            ends = f" ({figure(gain.low)} to {figure(gain.high)})" if self.scenarios else ""
            yield from ("", Finding(f"The gain over the other is {figure(gain.mean)}{ends}."))
        yield from ("", *self.assumptions)
