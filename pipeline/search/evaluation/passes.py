"""The work on one part of a log. It is pure and picklable, so it can run on any worker."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from ....datasets.logs.reading import LogPart
from ....datasets.logs.scenarios import Floats, Ints, ScenarioTable
from ....features.clusters import Clusters
from ....features.estimator import Estimate
from ....features.observations import chance_bins
from ....features.overlap import Matches, find_matches
from ....features.partial import require_times, whole_by_design, with_verdicts
from ....features.spread import Spread
from ....learners.search.estimation.bounds import Extent
from ....learners.search.estimation.scorecard import Scorecard
from ....learners.search.estimation.searches import MEASURES, Evidence, is_partial
from ....learners.search.estimation.tail_risks import Reliability
from ....learners.search.replay.outcomes import replay
from ....policies.common.errors import InputError
from ....policies.search.policy import Policy
from .labels import Labels, check_count, numbers_in

T = TypeVar("T")
Part = LogPart | ScenarioTable

_CELLS_AT_ONCE = 2_000_000
_LABEL_DETAIL = 1024  # Bins for the quantiles of one label.


def read(part: Part) -> ScenarioTable:
    """Return the scenarios of a part."""
    return part if isinstance(part, ScenarioTable) else part.read()


def pieces(table: ScenarioTable) -> Iterator[ScenarioTable]:
    """Cut a table into pieces whose searches take little memory."""
    size = max(1024, min(2**17, _CELLS_AT_ONCE // len(table.boxes)))
    for start in range(0, len(table), size):
        yield table if len(table) <= size else table.take(slice(start, start + size))


def merged(left: Mapping[Any, T], right: Mapping[Any, T]) -> dict[Any, T]:
    """Add up two mappings, key by key."""
    both = {key: add(left[key], right[key]) for key in left.keys() & right.keys()}
    return {**left, **right, **both}


@dataclass(frozen=True, eq=False)
class Survey:
    """What must be known of the whole log before a partial one is replayed or a column is cut."""

    extent: Extent
    numbers: Spread
    dated: bool

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(self.extent + other.extent, self.numbers + other.numbers, self.dated)


def survey(part: Part, by: str | None) -> Survey:
    """Survey one part."""
    table = read(part)
    return Survey(Extent.of(table), Spread() if by is None else numbers_in(table, by), table.dated)


@dataclass(frozen=True, eq=False)
class Scoreboard:
    """Some scenarios: each policy's scorecard, the clairvoyant's mean, a cascade's bins, waits."""

    cards: Mapping[str, Scorecard]
    clairvoyant: Estimate
    bins: Mapping[str, Floats]
    waits: Mapping[str, Spread]

    def __add__(self, other: "Scoreboard") -> "Scoreboard":
        cards, bins = merged(self.cards, other.cards), merged(self.bins, other.bins)
        return Scoreboard(
            cards, self.clairvoyant + other.clairvoyant, bins, merged(self.waits, other.waits)
        )


@dataclass(frozen=True, eq=False)
class Summary:
    """All that is kept of some parts of a log.

    Attributes:
        boards: One for each label, and under None the one for all scenarios.
        matches: For each policy, the signs of its training data.
        boxes, columns, warnings: The log's boxes, its columns of context and the reader's
            warnings, as the keys of a mapping.
        priced: Whether the log has prices of its own.
    """

    boards: Mapping[str | None, Scoreboard] = field(default_factory=dict)
    matches: Mapping[str, Matches] = field(default_factory=dict)
    boxes: Mapping[str, int] = field(default_factory=dict)
    columns: Mapping[str, int] = field(default_factory=dict)
    warnings: Mapping[str, int] = field(default_factory=dict)
    reliability: Reliability = field(default_factory=Reliability)
    priced: bool = False

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(
            merged(self.boards, other.boards),
            merged(self.matches, other.matches),
            merged(self.boxes, other.boxes),
            merged(self.columns, other.columns),
            merged(self.warnings, other.warnings),
            self.reliability + other.reliability,
            self.priced or other.priced,
        )


@dataclass(frozen=True, eq=False)
class Job:
    """What to do with each part.

    Attributes:
        extent: What the gaps may hold, if the log is partial.
        overlap: Whether to look for each policy's training data.
        earlier: Other scenarios without gaps, which help to guess at a partial log's.
    """

    policies: Mapping[str, Policy]
    seed: int = 0
    labels: Labels | None = None
    extent: Extent | None = None
    overlap: bool = False
    earlier: ScenarioTable | None = None

    def summarise(self, part: Part) -> Summary | None:
        """Return the summary of one part; None if it has gaps and the job has no extent."""
        table = with_verdicts(read(part))
        for policy in self.policies.values():
            _check_fit(policy, table)
        if self._remembers and not table.has_gaps:
            table = replace(table, chances=None)
        if self.extent is None and is_partial(table):
            return None
        start = Summary(
            matches=self._matches(table),
            boxes=dict.fromkeys(table.boxes, 1),
            columns=dict.fromkeys(() if table.context is None else table.context.columns, 1),
            warnings=dict.fromkeys(table.warnings, 1),
            priced=table.prices is not None,
        )
        each = [table] if self._remembers else pieces(table)
        return reduce(self.add, map(self._summarise_piece, each), start)

    @property
    def _remembers(self) -> bool:
        return any(policy.remembers for policy in self.policies.values())

    def add(self, left: Summary, right: Summary) -> Summary:
        """Add two summaries, unless they have too many labels between them."""
        if self.labels is not None:
            check_count(self.labels.column, len(left.boards.keys() | right.boards.keys()) - 1)
        return left + right

    def _matches(self, table: ScenarioTable) -> dict[str, Matches]:
        found = {
            name: find_matches(policy.training.get("fingerprint"), policy.boxes, table)
            for name, policy in self.policies.items()
            if self.overlap
        }
        return {name: matches for name, matches in found.items() if matches is not None}

    def _summarise_piece(self, table: ScenarioTable) -> Summary:
        evidence, policies = Evidence(table, self.extent, self.seed, self.earlier), self.policies
        first = next(iter(policies))
        searches = {name: evidence.searches(policy) for name, policy in policies.items()}
        ideal = evidence.clairvoyant(policies[first])
        beyond_totals = any(policy.hidden or policy.target for policy in policies.values())
        measures = ["total", *(MEASURES if beyond_totals else ())]
        timed = [name for name, policy in policies.items() if policy.timing]
        measures += (
            {policies[first].aim, "total"} - {*measures} if len(timed) == len(policies) else ()
        )

        def board(rows: Ints | slice, clusters: Clusters, detail: int) -> Scoreboard:
            some, weights = (
                {n: each.take(rows) for n, each in searches.items()},
                table.weights[rows],
            )
            over = {name: None if name == first else some[first] for name in some}
            return Scoreboard(
                {
                    n: Scorecard.of(some[n], measures, weights, clusters, over[n], detail)
                    for n in some
                },
                Estimate.of(ideal.take(rows), weights, Clusters()),
                {n: answer_bins(p, table.take(rows)) for n, p in policies.items() if p.hidden},
                {n: Spread.of(some[n].measures["wait"].values, weights, detail) for n in timed},
            )

        clusters = evidence.clusters
        boards: dict[str | None, Scoreboard] = {None: board(slice(None), clusters, Spread.size)}
        reliability = Reliability.of(table, policies[first].give_up, clusters)
        if self.labels is not None:
            if self.labels.column == "group":  # The question is about each given group.
                clusters = replace(clusters, groups=None)
            for label, rows in self.labels.split(table):
                own = board(rows, clusters[rows], _LABEL_DETAIL)
                boards[label] = boards[label] + own if label in boards else own
        return Summary(boards, reliability=reliability)


def _check_fit(policy: Policy, table: ScenarioTable) -> None:
    if "memory" in policy.plan.traits:
        require_times(table)
    if set(policy.boxes).isdisjoint(table.boxes):
        raise InputError(
            f"The policy and the log have no box in common: the policy has {policy.boxes[0]!r}, "
            f"for one, and the log {table.boxes[0]!r}. Check the two files, and --box-column."
        )


def answer_bins(policy: Policy, table: ScenarioTable) -> Floats:
    """Return the ``chance_bins`` of a cascade's answers, in the scenarios that have no gap."""
    if policy.hidden is None or not (whole := whole_by_design(table)).any():
        return chance_bins(np.empty(0), np.empty(0))
    table = table.take(np.flatnonzero(whole))
    found = replay(policy, table, trace=True)
    assert found.chances is not None
    kept = found.choices >= 0
    costs, (low, high) = found.drawn[0, kept], policy.stakes
    right = (
        np.clip((high - costs) / (high - low or 1), 0, 1) if policy.hidden.graded else costs == 0
    )
    return chance_bins(found.chances[kept], right, table.weights[kept])
