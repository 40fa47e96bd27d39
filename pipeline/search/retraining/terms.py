"""The terms on which searches are made at present: the boxes on offer, and their prices.

A log remains evidence of what boxes show after either has changed. So it is restated on the present
terms, and a champion that was learned on other terms is challenged without waiting for new traffic.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Self

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, ScenarioTable
from ....features.drift import lacking, step_fits
from ....features.partial import (
    fair_sample,
    probe_chances,
    ran_out_of_time,
    seldom_judged,
    without_boxes,
)
from ....learners.search.settings import Settings
from ....policies.common.errors import warn
from ....policies.common.words import counted, figure
from ....policies.search.policy import Policy
from ....policies.search.timing import Timing
from .timeline import LEAST_NEW, Timeline

_LEAST_OF_NEW_BOX = 40  # Scenarios in which it is seen beside all the others.
_CLEAR = 5.0  # Standard errors.
_LEAST_CHANGE = 0.02  # Of a price.


def restated(timeline: Timeline, settings: Settings, champion: Policy | None) -> Timeline:
    """Leave out the boxes that are retired or still too new, and give old probes today's prices."""
    table, order = timeline.table, np.argsort(timeline.clock, kind="stable")
    # With a memory, boxes come and go as a matter of course.
    out = set() if settings.memory else _retired(table.take(order))
    if champion is not None:
        for box in sorted(seldom_judged(table, _LEAST_OF_NEW_BOX) - {*champion.boxes, *out}):
            warn(f"The new box {box!r} is left out until {_LEAST_OF_NEW_BOX} searches explored it.")
            out.add(box)
    table = without_boxes(table, out) if len(out) < len(table.boxes) else table
    # A running time is no tariff, and nor is a price that has good and bad spells.
    if not (settings.interruptible or settings.memory) and timeline.spells is None:
        table = _at_latest_prices(table, timeline.clock)
    return replace(timeline, table=table)


def _retired(table: ScenarioTable) -> set[str]:
    """Return the boxes that have not been on offer since their last probe, for unusually long."""
    retired, probed = set[str](), probe_chances(table) > 0
    for column, absent in enumerate(() if table.absent is None else table.absent.T):
        offered = np.flatnonzero(probed[:, column] & ~absent)
        # A box that Live has put at rest has no chance in the log, and is expected back.
        count = (absent & (table.chances is None or table.chances[:, column] > 0)).cumsum()
        *earlier, last = np.diff([0, *count[offered], count[-1]])
        if last >= max(LEAST_NEW, 3 * max([0, *earlier[1:]])):
            retired.add(table.boxes[column])
    return retired


def _at_latest_prices(table: ScenarioTable, clock: Floats) -> ScenarioTable:
    """Scale the prices from before each step in a box's price to the level after the last one."""
    if table.prices is None or table.prices.strides[0] == 0:
        return table
    factors, order = np.ones(table.prices.shape), np.argsort(clock, kind="stable")
    fair, paid = fair_sample(table), _paid(table)
    for column, prices in enumerate(table.prices.T):
        rows = order[paid[order, column]]
        if len(rows) > 1 and (np.diff(prices[rows]) != 0).mean() > 0.1:
            # A box is asked where the others had trouble, which may be where it is dearest.
            rows = rows if len(rows) > 0.9 * len(table) else rows[fair[rows]]
        if len(rows) < LEAST_NEW:
            continue
        steps = _steps(np.log(prices[rows]), clock[rows])
        levels = np.array([stretch.mean() for stretch in np.split(prices[rows], steps)])
        factors[:, column] = (
            levels[-1] / levels[np.searchsorted(clock[rows[steps]], clock, "right")]
        )
    return table if (factors == 1).all() else replace(table, prices=table.prices * factors)


def _paid(table: ScenarioTable) -> Bools:
    """Return where a probe that did not fail was charged a price of its own."""
    assert table.prices is not None
    paid = (probe_chances(table) > 0) & (table.costs != np.inf) & (table.prices > 0)
    return np.asarray(paid if table.blank_prices is None else paid & ~table.blank_prices)


def _steps(series: Floats, clock: Floats) -> list[int]:
    """Return where the level of a series clearly changes, by binary segmentation."""
    count, places = len(series), np.arange(len(series))
    explained, shifts = step_fits(series)
    allowed = (np.diff(clock, prepend=clock[0]) > 0) & (shifts > _LEAST_CHANGE)
    explained *= allowed & (np.minimum(places, count - places) >= LEAST_NEW // 2)
    cut = int(explained.argmax())
    if not cut or explained[cut] * count < _CLEAR**2 * (count * series.var() - explained[cut]):
        return []
    later = (cut + step for step in _steps(series[cut:], clock[cut:]))
    return [*_steps(series[:cut], clock[:cut]), cut, *later]


@dataclass(frozen=True)
class NewTerms:
    """How the present terms differ from those that a policy was learned on.

    Attributes:
        retired, added: The boxes that only the policy has, and those that only the log has.
        amounts: Each price or other amount that has changed, in words.
        young: The boxes that were new to the policy, and of which much more is known by now.
    """

    retired: tuple[str, ...]
    added: tuple[str, ...]
    amounts: tuple[str, ...]
    young: tuple[str, ...] = ()

    @classmethod
    def since(
        cls, policy: Policy, table: ScenarioTable, settings: Settings, dropped: Collection[str]
    ) -> Self:
        """Compare a restated log with a policy. ``dropped`` are boxes that were left out of it."""
        gone = lacking(table, policy.boxes) | ({*dropped} & {*policy.boxes})
        timing, both = policy.timing or Timing(), (policy, table)
        # A log of searches lacks the longest running times, so their mean would seem to fall.
        prices = {} if settings.interruptible and table.has_gaps else _repriced(policy, table)
        pairs: dict[str, tuple[Any, ...]] = {
            "the give-up cost": (policy.give_up_cost, settings.give_up_cost),
            "the error cost": tuple(each.hidden and each.hidden.wrong for each in both),
            "the reference box": tuple(
                getattr(each.hidden, "reference_box", None) for each in both
            ),
            "the target": tuple(each.target and each.target.level for each in (policy, settings)),
            "the time cost": (timing.time_cost, settings.time_cost or 0),
            "the deadline": (timing.deadline, settings.deadline or np.inf),
            "the latency target": (timing.max_latency, settings.max_latency),
            "the number of probes at once": (timing.parallel, settings.parallel),
            **{f"the price of {box!r}": pair for box, pair in prices.items()},
        }
        amounts = (
            f"{name} went from {_shown(old)} to {_shown(new)}"
            for name, (old, new) in pairs.items()
            if old != new
        )
        added = tuple(box for box in table.boxes if box not in policy.boxes)
        return cls(tuple(sorted(gone)), added, tuple(amounts))

    def __bool__(self) -> bool:
        return bool(self.retired or self.added or self.amounts or self.young)

    def __str__(self) -> str:
        changes = [f"{box!r} is retired" for box in self.retired]
        changes += [*(f"{box!r} is new" for box in self.added), *self.amounts]
        changes += [f"more is known of {box!r}" for box in self.young]
        changes[4:] = [f"and {counted(len(changes) - 4, 'more change')}"] * (len(changes) > 4)
        return f"Since the champion was learned, {', '.join(changes)}."


def young_boxes(table: ScenarioTable, then: Bools) -> tuple[str, ...]:
    """Return the boxes that were mostly imputed ``then``, and whose sample has grown by half."""
    fair, seen = fair_sample(table) & ~ran_out_of_time(table), probe_chances(table) > 0
    before, now = seen[fair & then].sum(axis=0), seen[fair].sum(axis=0)
    is_young = (before > 0) & (2 * before < (fair & then).sum()) & (now >= 1.5 * before)
    return tuple(compress(table.boxes, is_young))


def _repriced(policy: Policy, table: ScenarioTable) -> dict[str, tuple[float, float]]:
    """Return the old and the new mean price of each box for which chance is no explanation."""
    assert table.prices is not None
    found, then = {}, policy.training.get("scenarios", len(table))
    known = (probe_chances(table) > 0) & fair_sample(table)[:, None]
    known &= True if table.absent is None else ~table.absent
    for box, old in zip(policy.boxes, policy.prices, strict=True):
        if box in table.boxes and (rows := known[:, (column := table.boxes.index(box))]).any():
            prices = table.prices[rows, column]
            new = float(np.average(prices, weights=table.weights[rows]))
            # The mean of the very scenarios that it learned from has no error.
            is_same = then == len(table) == len(prices)
            # From a partial log it knew only a share of the prices, and guessed the rest.
            seen = then * (rows.mean() if policy.training.get("assumptions") else 1)
            error = 0 if is_same else prices.std() * np.sqrt(1 / len(prices) + 1 / seen)
            if abs(new - old) > max(_CLEAR * error, _LEAST_CHANGE * old) and len(prices) >= 10:
                found[box] = old, new
    return found


def _shown(term: float | str | None) -> str:
    return "none" if term is None else repr(term) if isinstance(term, str) else figure(term)
