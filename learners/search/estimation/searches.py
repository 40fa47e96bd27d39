"""One search of a policy in each scenario of a log, whether the log is full or partial."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ....datasets.logs.scenarios import Bools, Floats, ScenarioTable
from ....features.clusters import Clusters, Rows
from ....features.estimator import Gaps, Observations
from ....features.partial import cell_chances, ran_out_of_time, shared_verdicts
from ....policies.search.plans import Mixture
from ....policies.search.policy import Policy
from ....policies.search.timing import Timing
from ..replay.outcomes import as_seen_by, charged, clairvoyant, replay, settle
from .bounds import Cells, Extent, Path, bounds_of
from .imputation import blind_guesses, guess

# What a target may limit or aim at. Lower is better in each, so "success" is held as the share
# that fails. A search has one more measure, its "total".
MEASURES = ("paid", "cost", "success")
_FEW_CUT_SHORT = 0.1  # Of the searches that explored.
PENALTY = 10  # Times the worst, for a search without an answer or a give-up cost (PAR10).


@dataclass(frozen=True, eq=False)
class Searches:
    """One search a scenario. On a full log, the arrays are exact means over any random draws.

    Attributes:
        measures: The total and the ``MEASURES``. Where a partial log cannot tell, the total is a
            guess, and the others are at their worst.
        paid, context_paid: The prices paid, and the part of them that went on the context.
        probes, gave_up: The probes made, and 1 where no box was chosen.
        drawn: The totals of one draw, whose tails a mean over draws would hide.
    """

    measures: Mapping[str, Observations]
    paid: Floats
    context_paid: Floats
    probes: Floats
    gave_up: Floats
    drawn: Floats

    def take(self, rows: Rows) -> "Searches":
        """Return the searches at the given positions."""
        measures, *arrays = vars(self).values()
        return Searches({n: m.take(rows) for n, m in measures.items()}, *(a[rows] for a in arrays))


@dataclass(frozen=True, eq=False)
class Evidence:
    """A log on which policies are judged.

    Attributes:
        extent: What an untried box may show. None if the log is full.
        seed: Fixes random draws, and the guesses at a partial log.
        earlier: Other scenarios without gaps, which help those guesses.
    """

    table: ScenarioTable
    extent: Extent | None = None
    seed: int = 0
    earlier: ScenarioTable | None = None

    @classmethod
    def of(cls, table: ScenarioTable, whole: ScenarioTable, seed: int = 0) -> Self:
        """Take part of a log. An untried box may show whatever any box does in the whole."""
        return cls(table, Extent.of(whole) if is_partial(table) else None, seed)

    @cached_property
    def clusters(self) -> Clusters:
        """The groups and moments of the scenarios."""
        return Clusters.within(self.table)

    def searches(self, policy: Policy) -> Searches:
        """Replay a policy."""
        return self._exact(policy) if self.extent is None else self._bounded(policy)

    def clairvoyant(self, policy: Policy) -> Observations:
        """Return the totals of one who knows each scenario, which only those without gaps tell."""
        if self.extent is None:
            return Observations(clairvoyant(as_seen_by(policy, self.table)))
        cells = self._cells(policy)
        totals, chances = clairvoyant(as_seen_by(policy, cells.guessed)), cells.chances
        if policy.hidden:
            chances = np.where(cells.costs[0] == cells.costs[1], chances, 0)
        return Observations(totals, Gaps(chances.min(axis=1), totals, totals))

    def _exact(self, policy: Policy) -> Searches:
        draws = not policy.plan.traits.isdisjoint({"random", "mixture"})
        found = replay(policy, self.table, self.seed, trace=draws)
        totals = found.totals
        served = 1 - found.gave_up if draws and math.isinf(policy.give_up) else None
        measures = {
            "total": Observations(totals),
            "paid": Observations(found.paid),
            "cost": Observations(found.costs, counts=served),
            "success": Observations(self._failures(policy, found.costs, found.gave_up)),
            "wait": Observations(found.waits),
        }
        if isinstance(policy.plan, Mixture) and served is not None and (served % 1).any():
            measures["total"] = self._served_totals(policy, policy.plan)
        if (aim := policy.aim) not in measures:
            figures = found.paid, found.costs, found.gave_up, found.waits
            measures[aim] = Observations(with_waiting(aim, policy, self.table, *figures))
        drawn = found.drawn[:2].sum(axis=0) + found.waiting if draws else totals
        return Searches(
            measures, found.paid, found.context_paid, found.probes, found.gave_up, drawn
        )

    def _served_totals(self, policy: Policy, mixture: Mixture) -> Observations:
        """Return the mean totals of those draws alone that end with an answer."""
        found, drawn = Observations(np.zeros(len(self.table))), 0.0
        for part in mixture.parts:
            alone = replace(policy, plan=Mixture((replace(part, share=1.0),)))
            drawn += part.share
            found = found.mixed(Observations(replay(alone, self.table).totals), part.share / drawn)
        return found

    def _bounded(self, policy: Policy) -> Searches:
        """Replay one draw, and bound each search that needs a cell which the log lacks."""
        cells = self._cells(policy)
        policy = charged(policy, cells.guessed)
        found = replay(policy, cells.guessed, self.seed, trace=True)
        path, costs, gave_up = Path.of(policy, cells, found), found.drawn[0], found.drawn[3]
        failures = self._failures(policy, costs, gave_up)
        waiting = path.waits * (policy.timing.time_cost if policy.timing else 0.0)
        values = np.stack([path.paid + costs + waiting, path.paid, costs, failures, path.waits])
        lower, upper = np.where(path.chances > 0, values, bounds_of(policy, cells, path, self.seed))
        chances, at_worst = self._allowing_for_limits(policy, path)
        values = np.where(at_worst, upper, values)
        totals, *_, waits = np.clip(values, lower, upper)
        gaps = Gaps(chances, lower[0], upper[0], self._proxies(policy, cells))
        measures = {"total": Observations(totals, gaps)} | {
            name: Observations(waits if name == "wait" else most, Gaps(chances, least, most))
            for name, least, most in zip((*MEASURES, "wait"), lower[1:], upper[1:], strict=True)
        }
        if (aim := policy.aim) not in measures:
            guessed, least, most = (
                with_waiting(aim, policy, cells.guessed, *v[1:]) for v in (values, lower, upper)
            )
            measures[aim] = Observations(np.clip(guessed, least, most), Gaps(chances, least, most))
        return Searches(measures, path.paid, found.context_paid, path.probes, gave_up, totals)

    def _allowing_for_limits(self, policy: Policy, path: Path) -> tuple[Floats, Bools]:
        """Return the propensities, and the searches to count at their worst.

        Exploration that ran out of time or money did so in the hard scenarios, which the rest
        cannot stand for. A few of those count at their worst. With more, only bounds say anything.
        """
        explored, chances = self.table.explored, path.chances
        nobody = np.zeros(len(chances), bool)
        if explored is not None and not explored.any() and policy.cap and policy.cap.binds:
            explored = path.chances_before % 1  # Each search explored only a few of the boxes.
        elif explored is None or self.table.cut_at is None:
            return chances, nobody
        ran_out = ran_out_of_time(self.table).any()
        if not (ran_out or policy.timing or policy.cap):
            return chances, nobody
        short, sampled = (explored > 0) & (chances == 0), (chances > 0) & (chances < 1)
        if short.sum() > _FEW_CUT_SHORT * np.count_nonzero(explored):
            return np.where(sampled, 0.0, chances), nobody
        if not sampled.any() and (chances == 0).mean() <= _FEW_CUT_SHORT:
            # This is the logging policy, whose own searches are many and make good guesses.
            return np.where(short, explored, chances), nobody
        # A cut-off does not tell how much of it only exploration showed. So a search that needed
        # one is neither certain nor sampled, and all that explored must stand for all the others.
        return explored if ran_out else np.where(short, explored, chances), short

    def _failures(self, policy: Policy, costs: Floats, gave_up: Floats) -> Floats:
        """Return the share of draws that end without an answer, or with a wrong one."""
        if (hidden := self.table.hidden) is None or hidden.graded:
            return gave_up
        if math.isfinite(policy.give_up):
            errors = costs - gave_up * policy.give_up
        else:  # The cost is then the mean of the draws that have one.
            errors = np.where(gave_up < 1, costs, 0) * (1 - gave_up)
        return np.asarray(np.clip(gave_up + errors / hidden.wrong, 0, 1))

    def _proxies(self, policy: Policy, cells: Cells) -> Floats | None:
        """Predict each total from all but its scenario's exploration; None if there is none."""
        if policy.hidden or "target" in policy.plan.traits or not self._explores:
            return None
        if self._blind:
            totals = np.mean([replay(policy, each).totals for each in self._blind], axis=0)
        else:  # What the logging policy settled for goes with the total of any policy.
            totals = settle(policy, np.where(cells.chances == 1, cells.costs[0], np.inf))[0]
        return np.where(np.isfinite(totals), totals, policy.k * cells.highest)

    def _cells(self, policy: Policy) -> Cells:
        assert self.extent is not None
        kind = "memory" in policy.plan.traits and policy.hidden is None, policy.timing is not None
        if kind not in self._guesses:
            self._guesses[kind] = guess(self._judged, self.extent.highest, self.seed, *kind)
        return Cells.of(policy, self._judged, self._guesses[kind], self.extent)

    @cached_property
    def _judged(self) -> ScenarioTable:
        return shared_verdicts(self.table)

    @cached_property
    def _guesses(self) -> dict[tuple[bool, bool], ScenarioTable]:
        return {}

    @cached_property
    def _explores(self) -> bool:
        chances = cell_chances(self.table)
        return bool(((chances > 0) & (chances < 1)).any())

    @cached_property
    def _blind(self) -> list[ScenarioTable]:
        return blind_guesses(self.table, self.earlier, self.seed)


def with_waiting(aim: str, policy: Policy, table: ScenarioTable, *figures: Floats) -> Floats:
    """Return "paid+wait" or "cost+wait", from the ``MEASURES`` and the waits of some searches.

    Nothing is quicker than giving up. So where that has no cost of its own, it counts as the worst
    cost and ten of the longest waits (PAR10).
    """
    (paid, costs, failures, waits), timing = figures, policy.timing or Timing()
    if aim == "paid+wait" or math.isfinite(policy.give_up):
        return (paid if aim == "paid+wait" else costs) + timing.time_cost * waits
    times = table.prices if policy.pays_time else table.latencies
    times = np.append(policy.prices if times is None else times, 0.0)
    longest = min(times[np.isfinite(times)].max(), timing.deadline)
    worst = policy.k * table.costs.max(initial=0, where=np.isfinite(table.costs))
    # A cascade's failures include its wrong answers, which have a cost.
    lost = np.isinf(costs) if policy.hidden else np.maximum(failures, np.isinf(costs))
    costs = (1 - lost) * np.nan_to_num(costs, posinf=0) + lost * worst
    return np.asarray(costs + timing.time_cost * (waits + PENALTY * longest * lost))


def is_partial(table: ScenarioTable) -> bool:
    """Whether a log has gaps, or has none only by luck."""
    return table.chances is not None or table.has_gaps
