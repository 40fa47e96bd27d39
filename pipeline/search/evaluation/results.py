"""What an evaluation gives. Every figure is in the user's sign."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, TypedDict

from ....features.intervals import Interval
from ....policies.common.description import Block, Described
from .tables import Wording


@dataclass(frozen=True)
class Saving(Interval):
    """How much better one policy does than another on the scenarios that both serve.

    It is positive where the first is better, for rewards as for costs.

    Attributes:
        optimistic, pessimistic: On a partial log, the most and the least that it can be.
    """

    optimistic: float | None = None
    pessimistic: float | None = None

    def more_to_settle(self, count: int) -> int | None:
        """Do as for any interval; but more of the same cannot shrink a bracket around zero."""
        least, most = self.pessimistic or 0, self.optimistic or 0
        if least < most and self.low <= least <= 0 <= most <= self.high:
            return None
        return super().more_to_settle(count)

    def to_data(self) -> dict[str, float]:
        """Return the figures as they are printed in JSON."""
        return {name: value for name, value in asdict(self).items() if value is not None}


class Attained(TypedDict):
    """How a policy does against a target.

    Attributes:
        option, level: The target, as it was given.
        mean, low, high: The figure that it limits, with its interval.
        met: Whether that mean is within the target.
        clear: Whether the whole interval is on one side of the target.
        aim, achieved: The name and the mean of the figure that is to be as good as it allows.
    """

    option: str
    level: float
    mean: float
    low: float
    high: float
    met: bool
    clear: bool
    aim: str
    achieved: float


@dataclass(frozen=True, repr=False)
class Evaluation(Described):
    """What a policy's searches come to on a log.

    Attributes:
        mean, low, high: The mean total and its interval, over the searches that end with a box
            or by giving up. NaN if there are none.
        paid, cost: The mean prices paid, and the mean cost (or reward) chosen.
        probes: The mean number of probes.
        quantiles: "p50", "p90", "p95" and "p99": so many searches in 100 do at least this well.
        unserved: The share of searches that end with no answer. The other figures leave them out.
        scenarios: The number of scenarios in the log.
        clairvoyant: The mean total of one who knows each scenario; None if the log cannot tell.
        coverage: On a partial log, the share of searches that it can replay in full.
        optimistic, pessimistic: On a partial log, means between which the true one lies.
        against: The other policy's Evaluation, if one was given.
        saving: The paired gain over that policy.
        by: An Evaluation for each value of a column, if one was named.
        assumptions: What the figures rest on, in sentences.
        warnings: What else the reader of these figures should know, in sentences.
        gave_up: The share of searches that choose no box, the unserved included. Where several
            boxes are chosen, the share that leave a place empty.
        context_paid: The part of ``paid`` that went on the context; None if that is free.
        success: For a cascade, the share of searches that end with a right answer; for any other
            policy with a target, with an answer.
        calibration_error: For a cascade, the mean gap between ``search.chance`` and how often such
            answers are right, in ten bins.
        target: How it does against its target. ``saving`` is then the gain in the target's aim.
    """

    _brief = ("mean", "low", "high", "gave_up", "scenarios")

    mean: float
    low: float
    high: float
    paid: float
    cost: float
    probes: float
    quantiles: Mapping[str, float]
    unserved: float
    scenarios: int
    clairvoyant: float | None = None
    coverage: float | None = None
    optimistic: float | None = None
    pessimistic: float | None = None
    against: "Evaluation | None" = None
    saving: Saving | None = None
    by: "Mapping[str, Evaluation] | None" = field(default=None, repr=False)
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    gave_up: float = 0.0
    context_paid: float | None = None
    success: float | None = None
    calibration_error: float | None = None
    target: Attained | None = None
    _wording: Wording = field(default_factory=Wording, compare=False)

    @property
    def _score(self) -> float:
        """The figure in which savings are counted."""
        return self.mean if self.target is None else self.target["achieved"]

    def _blocks(self) -> Iterable[Block]:
        return self._wording.blocks(self)

    def _json(self) -> Mapping[str, object]:
        return self.to_data()

    def to_data(self) -> dict[str, Any]:
        """Return the figures as they are printed in JSON, leaving out those that do not apply."""
        data = {name: value for name, value in vars(self).items() if value not in (None, ())}
        del data["_wording"]
        data |= {name: data[name].to_data() for name in ("against", "saving") if name in data}
        if self.by is not None:
            data["by"] = {label: part.to_data() for label, part in self.by.items()}
        return data


@dataclass(frozen=True)
class Assessment:
    """Several policies on the same scenarios.

    Attributes:
        evaluations: One for each policy.
        savings: The paired gain of the first policy over each other one.
        clairvoyant: The mean total of one who knows each scenario and has the first policy's
            boxes; None if the log cannot tell.
        by: An Assessment for each value of a column, if one was named.
        worst_losses: The most that the first policy loses to each other one, in a mishap or in
            an earlier scenario.
        warnings: The reader's, which it has issued already.
    """

    evaluations: Mapping[str, Evaluation]
    savings: Mapping[str, Saving]
    clairvoyant: float | None
    by: "Mapping[str, Assessment] | None" = None
    worst_losses: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
