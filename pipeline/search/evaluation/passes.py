"""The work on one part of a log. It is pure and picklable, so it can run on any worker."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from ....datasets.logs.reading import LogPart
from ....datasets.logs.scenarios import Floats, Ints, ScenarioTable
from ....features.clusters import Clusters
from ....features.estimator import Estimate, added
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
from .labels import Labels, check_count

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


class Sums(dict[Any, T]):
    """A mapping that adds up key by key."""

    def __add__(self, other: "Sums[T]") -> "Sums[T]":
        both = {key: add(self[key], other[key]) for key in self.keys() & other.keys()}
        return Sums({**self, **other, **both})


@dataclass(frozen=True, eq=False)
class Scoreboard:
    """Some scenarios: the clairvoyant's mean, each policy's scorecard, a cascade's bins, waits."""

    clairvoyant: Estimate
    cards: Sums[Scorecard] = field(default_factory=Sums)
    bins: Sums[Floats] = field(default_factory=Sums)
    waits: Sums[Spread] = field(default_factory=Sums)

    def __add__(self, other: "Scoreboard") -> "Scoreboard":
        return Scoreboard(*added(self, other))


@dataclass(frozen=True, eq=False)
class Summary:
    """All that is kept of some parts of a log.

    Attributes:
        boards: One for each label, and under None the one for all scenarios.
        matches: For each policy, the signs of its training data.
        boxes, columns, warnings: The log's boxes, its columns of context and the reader's warnings.
        priced: How many parts have prices of their own.
    """

    boards: Sums[Scoreboard] = field(default_factory=Sums)
    reliability: Reliability = field(default_factory=Reliability)
    matches: Sums[Matches] = field(default_factory=Sums)
    boxes: Counter[str] = field(default_factory=Counter)
    columns: Counter[str] = field(default_factory=Counter)
    warnings: Counter[str] = field(default_factory=Counter)
    priced: int = 0

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(*added(self, other))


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

    @property
    def first(self) -> Policy:
        """The policy that is compared with each of the others."""
        return next(iter(self.policies.values()))

    def summarise(self, part: Part) -> Summary | None:
        """Return the summary of one part; None if it has gaps and the job has no extent."""
        table, matches = with_verdicts(read(part)), Sums[Matches]()
        remembers = any(policy.remembers for policy in self.policies.values())
        if remembers and not table.has_gaps:
            table = replace(table, chances=None)
        for policy in self.policies.values():
            _check_fit(policy, table)
        if self.extent is None and is_partial(table):
            return None
        for name, policy in self.policies.items() if self.overlap else ():
            found = find_matches(policy.training.get("fingerprint"), policy.boxes, table)
            if found is not None:
                matches[name] = found
        start = Summary(
            matches=matches,
            boxes=Counter(table.boxes),
            columns=Counter(() if table.context is None else table.context.columns),
            warnings=Counter(table.warnings),
            priced=table.prices is not None,
        )
        return reduce(self.add, map(self._piece, [table] if remembers else pieces(table)), start)

    def add(self, left: Summary, right: Summary) -> Summary:
        """Add two summaries, unless they have too many labels between them."""
        if self.labels is not None:
            check_count(self.labels.column, len(left.boards.keys() | right.boards.keys()) - 1)
        return left + right

    def _piece(self, table: ScenarioTable) -> Summary:
        evidence, policies = Evidence(table, self.extent, self.seed, self.earlier), self.policies
        searches = {name: evidence.searches(policy) for name, policy in policies.items()}
        ideal, measures = evidence.clairvoyant(self.first), ["total"]
        if any(policy.hidden or policy.target for policy in policies.values()):
            measures += MEASURES
        if all(policy.timing for policy in policies.values()):
            measures.append(self.first.aim)

        def board(rows: Ints | slice, clusters: Clusters, detail: int) -> Scoreboard:
            weights, first = table.weights[rows], None
            found = Scoreboard(Estimate.of(ideal.take(rows), weights, Clusters()))
            for name, policy in policies.items():
                own = searches[name].take(rows)
                found.cards[name] = Scorecard.of(own, measures, weights, clusters, first, detail)
                if policy.hidden:
                    found.bins[name] = answer_bins(policy, table.take(rows))
                if policy.timing:
                    found.waits[name] = Spread.of(own.measures["wait"].values, weights, detail)
                first = first or own
            return found

        clusters = evidence.clusters
        boards = Sums({None: board(slice(None), clusters, Spread.size)})
        reliability = Reliability.of(table, self.first.give_up, clusters)
        if self.labels is not None:
            if self.labels.column == "group":  # The question is about each given group.
                clusters = replace(clusters, groups=None)
            for label, rows in self.labels.split(table):
                own = board(rows, clusters[rows], _LABEL_DETAIL)
                boards[label] = boards[label] + own if label in boards else own
        return Summary(boards, reliability)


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
