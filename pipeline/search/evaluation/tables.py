"""An evaluation as people read it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ....policies.common.description import Block, Table
from ....policies.common.words import counted, figure

if TYPE_CHECKING:
    from .results import Evaluation, Saving

_UNSERVED = "No answer (left out above)"
_CONTEXT = "    of that, for the context"
_NONE = "-"


@dataclass(frozen=True)
class Wording:
    """What the labels of an evaluation depend on."""

    confidence: float = 0.95
    maximize: bool = False
    by: str = ""

    def blocks(self, result: "Evaluation") -> Iterator[Block]:
        """Yield the figures, the verdict, any breakdown and the assumptions."""
        level = f"{100 * self.confidence:g}% interval"
        sides = [result] if result.against is None else [result, result.against]
        columns = [_column(side, level, self.maximize) for side in sides]
        names = [n for n in columns[0] if n != _UNSERVED or any(side.unserved for side in sides)]
        if all(side.context_paid is None for side in sides):
            names.remove(_CONTEXT)
        header = [counted(result.scenarios, "scenario"), "Policy", "Other"][: 1 + len(sides)]
        yield Table(header, [[name, *(column[name] for column in columns)] for name in names])
        if result.clairvoyant is not None and not math.isnan(result.clairvoyant):
            yield from ("", f"A clairvoyant's mean total is {figure(result.clairvoyant)}.")
        if result.saving is not None:
            yield _verdict(result.saving, level, result.scenarios)
        if result.by is not None:
            yield from ("", _breakdown(result, self.by, level))
        for sentence in result.assumptions:
            yield from ("", sentence)


def _column(result: "Evaluation", level: str, maximize: bool) -> dict[str, str]:
    column = {
        "Mean total" + (" (higher is better)" if maximize else ""): _cell(result.mean),
        f"  {level}": _span(result),
        "  prices paid": _cell(result.paid),
        _CONTEXT: _cell(result.context_paid or 0.0),
        "  reward chosen" if maximize else "  cost chosen": _cell(result.cost),
        "Probes per search": _cell(result.probes, 3),
    }
    for name, value in result.quantiles.items():
        column[f"{name[1:]}% of totals at {'least' if maximize else 'most'}"] = _cell(value)
    column["Searches that give up"] = f"{result.gave_up:.2%}"
    column[_UNSERVED] = f"{result.unserved:.2%}"
    if result.optimistic is not None and result.pessimistic is not None:
        column["Replayed in full"] = f"{result.coverage:.1%}"
        column["Optimistic mean"] = _cell(result.optimistic)
        column["Pessimistic mean"] = _cell(result.pessimistic)
    return column


def _verdict(saving: "Saving", level: str, scenarios: int) -> str:
    if math.isnan(saving.mean):
        return "In no scenario do both find an answer, so there is no saving to give."
    if saving.high < 0:
        saving = replace(saving, mean=-saving.mean, low=-saving.high, high=-saving.low)
        verdict = "The other is better: it"
    elif saving.low > 0:
        verdict = "The policy is better: it"
    else:
        verdict = "Neither is clearly better: the policy"
    verdict += f" saves {figure(saving.mean)} a search ({level} {_span(saving)})."
    more = saving.more_to_settle(scenarios)
    return f"{verdict} About {more:,} more scenarios would settle it." if more else verdict


def _breakdown(result: "Evaluation", by: str, level: str) -> Table:
    header = [by, "Scenarios", "Mean total", level, "Probes"]
    header += ["Gave up"] if result.gave_up else []
    header += [] if result.coverage is None else ["Replayed"]
    header += [] if result.saving is None else ["Saving", level]
    rows = []
    for label, part in (result.by or {}).items():
        row = [label, f"{part.scenarios:,}", _cell(part.mean), _span(part), _cell(part.probes, 3)]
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
