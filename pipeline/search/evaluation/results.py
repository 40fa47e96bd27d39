"""What an evaluation gives, in the user's sign, and how people read it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypedDict

from ....features.intervals import Interval
from ....policies.common.description import Block, Described, Table
from ....policies.common.words import counted, figure

_UNSERVED = "No answer (left out above)"
_CONTEXT = "    of that, for the context"
_NONE = "-"
AIMS = {"paid": "the mean price", "cost": "the mean cost", "success": "the share that succeed"}


@dataclass(frozen=True)
class Labelling:
    """What the labels of an evaluation depend on."""

    confidence: float = 0.95
    maximize: bool = False
    by: str = ""
    target: str | None = None

    def blocks(self, result: "Evaluation") -> Iterator[Block]:
        """Yield the figures, the verdict, any breakdown and the assumptions."""
        level = f"{100 * self.confidence:g}% interval"
        sides = [result] if result.against is None else [result, result.against]
        columns = [_column(side, level, self.maximize) for side in sides]
        names = [n for n in columns[0] if n != _UNSERVED or any(side.unserved for side in sides)]
        names = [n for n in names if n != _UNSERVED or result.target is None]
        if all(side.context_paid is None for side in sides):
            names.remove(_CONTEXT)
        if result.target is not None:  # Prices and costs may have no unit in common.
            names = [name for name in names if "total" not in name and level not in name]
        header = [counted(result.scenarios, "scenario"), "Policy", "Other"][: 1 + len(sides)]
        yield Table(header, [[name, *(c.get(name, _NONE) for c in columns)] for name in names])
        if result.target is not None:
            yield from ("", f"The target: {self.target}.", about_target(result.target, level))
            if result.against is not None and result.against.target is not None:
                yield about_target(result.against.target, level, "The other")
        elif result.clairvoyant is not None and not math.isnan(result.clairvoyant):
            yield from ("", f"A clairvoyant's mean total is {figure(result.clairvoyant)}.")
        if result.saving is not None:
            what = "a search" if result.target is None else f"in {AIMS[result.target['aim']]}"
            yield _verdict(result.saving, level, result.scenarios, what)
        if result.by is not None:
            yield from ("", _breakdown(result, self.by, level))
        for sentence in result.assumptions:
            yield from ("", sentence)


def about_target(found: "Attained", level: str, who: str = "The policy") -> str:
    """Say whether a target is met, and how sure that is."""
    is_share = found["option"] == "min_success"
    mean, low, high = (
        f"{x:.1%}" if is_share else _cell(x) for x in (found["mean"], found["low"], found["high"])
    )
    verb = "meets" if found["met"] else "misses"
    doubt = "" if found["clear"] else ", though that could be chance"
    return f"{who} {verb} it on these scenarios, with {mean} ({level} {low} to {high}){doubt}."


def _column(result: "Evaluation", level: str, maximize: bool) -> dict[str, str]:
    column = {
        "Mean total" + (" (higher is better)" if maximize else ""): _cell(result.mean),
        f"  {level}": _span(result),
        "  prices paid": _cell(result.paid),
        _CONTEXT: _cell(result.context_paid or 0.0),
        "  reward chosen" if maximize else "  cost chosen": _cell(result.cost),
        "Probes per search": _cell(result.probes, 3),
    }
    if result.target is not None:
        column = {name.strip().capitalize(): cell for name, cell in column.items()} | {
            _CONTEXT: column[_CONTEXT]
        }
        del column[_CONTEXT.strip().capitalize()]
    if result.success is not None:
        column["Searches that succeed"] = f"{result.success:.2%}"
    if result.calibration_error is not None:
        column["Calibration error"] = f"{result.calibration_error:.3f}"
    if result.wait is not None:
        column["Mean wait"] = _cell(result.wait)
        for name, value in (result.waits or {}).items():
            column["  longest" if name == "max" else f"  {name[1:]}% at most"] = _cell(value)
    if result.late is not None:
        column["  beyond --max-latency"] = f"{result.late:.2%}"
    for name, value in result.quantiles.items():
        column[f"{name[1:]}% of totals at {'least' if maximize else 'most'}"] = _cell(value)
    column["Searches that give up"] = f"{result.gave_up:.2%}"
    column[_UNSERVED] = f"{result.unserved:.2%}"
    if result.optimistic is not None and result.pessimistic is not None:
        column["Replayed in full"] = f"{result.coverage:.1%}"
        column["Optimistic mean"] = _cell(result.optimistic)
        column["Pessimistic mean"] = _cell(result.pessimistic)
    return column


def _verdict(saving: "Saving", level: str, scenarios: int, what: str) -> str:
    if math.isnan(saving.mean):
        return "In no scenario do both find an answer, so there is no saving to give."
    if saving.high < 0:
        saving = replace(saving, mean=-saving.mean, low=-saving.high, high=-saving.low)
        verdict = "The other is better: it"
    elif saving.low > 0:
        verdict = "The policy is better: it"
    else:
        verdict = "Neither is clearly better: the policy"
    verdict += f" saves {figure(saving.mean)} {what} ({level} {_span(saving)})."
    more = saving.more_to_settle(scenarios)
    return f"{verdict} About {more:,} more scenarios would settle it." if more else verdict


def _breakdown(result: "Evaluation", by: str, level: str) -> Table:
    header = [by, "Scenarios", "Mean total", level, "Probes"]
    header[2:4] = header[2:4] if result.target is None else ["Paid", "Cost"]
    header += [] if result.success is None else ["Succeed"]
    header += ["Gave up"] if result.gave_up else []
    header += [] if result.coverage is None else ["Replayed"]
    header += [] if result.saving is None else ["Saving", level]
    rows = []
    for label, part in (result.by or {}).items():
        row = [label, f"{part.scenarios:,}", _cell(part.mean), _span(part), _cell(part.probes, 3)]
        row[2:4] = row[2:4] if result.target is None else [_cell(part.paid), _cell(part.cost)]
        row += [] if part.success is None else [f"{part.success:.1%}"]
        row += [f"{part.gave_up:.2%}"] if result.gave_up else []
        row += [] if part.coverage is None else [f"{part.coverage:.1%}"]
        row += [] if part.saving is None else [_cell(part.saving.mean), _span(part.saving)]
        rows.append(row)
    return Table(header, rows)


def _span(interval: "Evaluation | Saving") -> str:
    if math.isnan(interval.mean):
        return _NONE
    return f"{figure(interval.low)} to {figure(interval.high)}"


def _cell(value: float, digits: int = 4) -> str:
    """Searches without an answer are left out, so a figure may have none to go by."""
    return _NONE if math.isnan(value) else figure(value, digits)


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
        wait, waits: If time plays a part: the mean wait of all searches, and its quantiles as in
            ``quantiles``, with "max".
        late: The share of searches that wait longer than ``max_latency``, if that is a target.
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
    wait: float | None = None
    waits: Mapping[str, float] | None = None
    late: float | None = None
    _wording: Labelling = field(default_factory=Labelling, compare=False)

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
        worst_losses: The most that the first policy loses to each other one, in a sole answer or in
            an earlier scenario.
        warnings: The reader's, which it has issued already.
    """

    evaluations: Mapping[str, Evaluation]
    savings: Mapping[str, Saving]
    clairvoyant: float | None
    by: "Mapping[str, Assessment] | None" = None
    worst_losses: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
