"""An evaluation as people read it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ....policies.common.description import Block, Table
from ....policies.common.words import counted, figure

if TYPE_CHECKING:
    from .results import Attained, Evaluation, Saving

_UNSERVED = "No answer (left out above)"
_CONTEXT = "    of that, for the context"
_NONE = "-"
AIMS = {"paid": "the mean price", "cost": "the mean cost", "success": "the share that succeed"}


@dataclass(frozen=True)
class Wording:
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
