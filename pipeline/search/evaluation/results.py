"""What an evaluation gives, in the user's sign, and how people read it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple, TypedDict

from ....features.intervals import Interval
from ....policies.common.description import Block, Described, Table
from ....policies.common.words import counted, figure, span

_AIMS = {"paid": "the mean price", "cost": "the mean cost", "success": "the share that succeed"}


class Labelling(NamedTuple):
    """What the words of an evaluation depend on, beside its figures."""

    level: str = "95% interval"
    maximize: bool = False
    by: str = ""
    target: str | None = None


@dataclass(frozen=True)
class Saving(Interval):
    """How much better one policy does than another on the scenarios that both serve.

    It is positive where the first is better, for rewards as for costs.

    Attributes:
        optimistic, pessimistic: On a partial log, the most and the least that it can be.
    """

    optimistic: float | None = None
    pessimistic: float | None = None

    @property
    def _is_open(self) -> bool:
        """Whether its bounds lie around zero, so that more of the same data cannot settle it."""
        least, most = self.pessimistic or 0, self.optimistic or 0
        return least < most and self.low <= least <= 0 <= most <= self.high

    def more_to_settle(self, count: int) -> int | None:
        return None if self._is_open else super().more_to_settle(count)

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
    _wording: Labelling = field(default=Labelling(), compare=False)

    @property
    def _score(self) -> float:
        """The figure in which savings are counted."""
        return self.mean if self.target is None else self.target["achieved"]

    def _blocks(self) -> Iterator[Block]:
        yield _side_by_side(self)
        level = self._wording.level
        if self.target is not None:
            yield from (
                "",
                f"The target: {self._wording.target}.",
                about_target(self.target, level),
            )
            if self.against is not None and self.against.target is not None:
                yield about_target(self.against.target, level, "The other")
        elif self.clairvoyant is not None and not math.isnan(self.clairvoyant):
            yield from ("", f"A clairvoyant's mean total is {figure(self.clairvoyant)}.")
        if self.saving is not None:
            yield _verdict(self, self.saving, level)
        if self.by is not None:
            yield from ("", _breakdown(self, self.by, level))
        for sentence in self.assumptions:
            yield from ("", sentence)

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
        by: An Assessment for each value of a column, if one was named.
        worst_losses: The most that the first policy loses to each other one, in a sole answer or in
            an earlier scenario.
        warnings: The reader's, which it has issued already.
    """

    evaluations: Mapping[str, Evaluation]
    savings: Mapping[str, Saving]
    by: "Mapping[str, Assessment] | None" = None
    worst_losses: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def about_target(found: Attained, level: str, who: str = "The policy") -> str:
    """Say whether a target is met, and how sure that is."""
    shown = "{:.1%}".format if found["option"] == "min_success" else figure
    figures = f"{shown(found['mean'])} ({level} {shown(found['low'])} to {shown(found['high'])})"
    verb = "meets" if found["met"] else "misses"
    doubt = "" if found["clear"] else ", though that could be chance"
    return f"{who} {verb} it on these scenarios, with {figures}{doubt}."


def _side_by_side(result: Evaluation) -> Table:
    """List the figures of the policy and of any other one. A row that neither has is left out."""
    sides = [result] if result.against is None else [result, result.against]
    columns = [_column(side, result._wording) for side in sides]
    rows = [[name, *(column.get(name) for column in columns)] for name in columns[0]]
    header = [counted(result.scenarios, "scenario"), "Policy", "Other"][: 1 + len(sides)]
    return Table(header, [[cell or "–" for cell in row] for row in rows if any(row[1:])])


def _column(result: Evaluation, words: Labelling) -> dict[str, str | None]:
    value, side = ("reward", "least") if words.maximize else ("cost", "most")
    column = {
        "Mean total (higher is better)" if words.maximize else "Mean total": figure(result.mean),
        f"  {words.level}": span(result.low, result.high),
        "  prices paid": figure(result.paid),
        "    of that, for the context": _cell(result.context_paid),
        f"  {value} chosen": figure(result.cost),
    }
    if result.target is not None:  # Prices and costs may have no unit in common, and so no total.
        column = {
            "Prices paid": figure(result.paid),
            "  of that, for the context": _cell(result.context_paid),
            f"{value.title()} chosen": figure(result.cost),
        }
    column["Probes per search"] = figure(result.probes, 3)
    column["Searches that succeed"] = _cell(result.success, ".2%")
    column["Calibration error"] = _cell(result.calibration_error, ".3f")
    column["Mean wait"] = _cell(result.wait)
    for name, wait in (result.waits or {}).items():
        column["  longest" if name == "max" else f"  {name[1:]}% at most"] = figure(wait)
    column["  beyond --max-latency"] = _cell(result.late, ".2%")
    for name, total in result.quantiles.items() if result.target is None else ():
        column[f"{name[1:]}% of totals at {side}"] = figure(total)
    column["Searches that give up"] = _cell(result.gave_up, ".2%")
    if result.target is None:
        column["No answer (left out above)"] = _cell(result.unserved or None, ".2%")
    column["Replayed in full"] = _cell(result.coverage, ".1%")
    column["Optimistic mean"] = _cell(result.optimistic)
    column["Pessimistic mean"] = _cell(result.pessimistic)
    return column


def _cell(value: float | None, form: str = "") -> str | None:
    if value is None:
        return None
    return format(value, form) if form else figure(value)


def _verdict(result: Evaluation, saving: Saving, level: str) -> str:
    if math.isnan(saving.mean):
        return "In no scenario do both find an answer, so there is no saving to give."
    who = "The policy is better: it" if saving.low > 0 else "Neither is clearly better: the policy"
    if saving.high < 0:
        who, saving = "The other is better: it", Saving(-saving.mean, -saving.high, -saving.low)
    what = "a search" if result.target is None else f"in {_AIMS[result.target['aim']]}"
    verdict = f"{who} saves {figure(saving.mean)} {what} ({level} {span(saving.low, saving.high)})."
    more = saving.more_to_settle(result.scenarios)
    return f"{verdict} About {more:,} more scenarios would settle it." if more else verdict


def _breakdown(result: Evaluation, by: Mapping[str, Evaluation], level: str) -> Table:
    def cells(part: Evaluation) -> list[tuple[str, str | None]]:
        found: list[tuple[str, str | None]] = [("Scenarios", f"{part.scenarios:,}")]
        if result.target is None:
            found += [("Mean total", figure(part.mean)), (level, span(part.low, part.high))]
        else:
            found += [("Paid", figure(part.paid)), ("Cost", figure(part.cost))]
        found += [("Probes", figure(part.probes, 3)), ("Succeed", _cell(part.success, ".1%"))]
        found += [("Gave up", f"{part.gave_up:.2%}")] if result.gave_up else []
        found += [("Replayed", _cell(part.coverage, ".1%"))]
        if saving := part.saving:
            found += [("Saving", figure(saving.mean)), (level, span(saving.low, saving.high))]
        return found

    titles = {place: title for place, (title, cell) in enumerate(cells(result)) if cell}
    rows = {label: [cell or "–" for _, cell in cells(part)] for label, part in by.items()}
    body = [[label, *(row[place] for place in titles)] for label, row in rows.items()]
    return Table([result._wording.by, *titles.values()], body)
