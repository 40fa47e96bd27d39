"""The work on one part of a log. It is pure and picklable, so it can run on any worker."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from ....datasets.logs.reading import LogPart
from ....datasets.logs.scenarios import Floats, ScenarioTable
from ....features.dependence import require_times, time_blocks
from ....features.intervals import Keys, group_keys
from ....features.overlap import Matches, find_matches
from ....features.partial import shared_verdicts, with_verdicts
from ....features.spread import Spread
from ....learners.search.replay.outcomes import as_seen_by, clairvoyant, replay
from ....policies.common.errors import InputError
from ....policies.search.policy import Policy
from .brackets import Cells, Extent, partial_clairvoyant, partial_searches
from .guesses import blind_guesses, guess
from .labels import Labels, check_count, numbers_in
from .marks import Marks, marks_of
from .tallies import Searches, Tally, pick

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
class Sheet:
    """The tallies of some scenarios: of each policy, of each less the first, and of the ideal."""

    policies: Mapping[str, Tally]
    savings: Mapping[str, Tally]
    clairvoyant: Tally
    marks: Mapping[str, Marks] = field(default_factory=dict)

    def __add__(self, other: "Sheet") -> "Sheet":
        return Sheet(
            merged(self.policies, other.policies),
            merged(self.savings, other.savings),
            self.clairvoyant + other.clairvoyant,
            merged(self.marks, other.marks),
        )


@dataclass(frozen=True, eq=False)
class Summary:
    """All that is kept of some parts of a log.

    Attributes:
        sheets: One for each label, and under None the one for all scenarios.
        matches: For each policy, the signs of its training data.
        boxes, columns, warnings: The log's boxes, its columns of context and the reader's
            warnings, as the keys of a mapping.
        answers: For each box, the sum and the number of its costs that beat giving up.
        priced: Whether the log has prices of its own.
    """

    sheets: Mapping[str | None, Sheet] = field(default_factory=dict)
    matches: Mapping[str, Matches] = field(default_factory=dict)
    boxes: Mapping[str, int] = field(default_factory=dict)
    columns: Mapping[str, int] = field(default_factory=dict)
    warnings: Mapping[str, int] = field(default_factory=dict)
    answers: Mapping[str, Floats] = field(default_factory=dict)
    priced: bool = False

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(
            merged(self.sheets, other.sheets),
            merged(self.matches, other.matches),
            merged(self.boxes, other.boxes),
            merged(self.columns, other.columns),
            merged(self.warnings, other.warnings),
            merged(self.answers, other.answers),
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
        if self.extent is None and (table.chances is not None or table.has_gaps):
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
            check_count(self.labels.column, len(left.sheets.keys() | right.sheets.keys()) - 1)
        return left + right

    def _matches(self, table: ScenarioTable) -> dict[str, Matches]:
        found = {
            name: find_matches(policy.training.get("fingerprint"), policy.boxes, table)
            for name, policy in self.policies.items()
            if self.overlap
        }
        return {name: matches for name, matches in found.items() if matches is not None}

    def _summarise_piece(self, table: ScenarioTable) -> Summary:
        searches, ideal = self._search(table)
        keys = group_keys(table.groups)
        if keys is None and self._remembers and table.times is not None:
            keys = group_keys(time_blocks(table.times))
        sheets: dict[str | None, Sheet] = {
            None: replace(
                _sheet(searches, ideal, table.weights, keys, Spread.size),
                marks=marks_of(self.policies, table, keys),
            )
        }
        useful = table.costs < next(iter(self.policies.values())).give_up
        sums = np.column_stack([table.costs.sum(axis=0, where=useful), useful.sum(axis=0)])
        found = Summary(sheets, answers=dict(zip(table.boxes, sums, strict=True)))
        if self.labels is None:
            return found
        if self.labels.column == "group":
            keys = None  # The question is then about each given group, and not about a new one.
        for label, rows in self.labels.split(table):
            some = {name: each.take(rows) for name, each in searches.items()}
            weights, groups = table.weights[rows], pick(keys, rows)
            sheet = _sheet(some, ideal.take(rows), weights, groups, _LABEL_DETAIL)
            sheet = replace(sheet, marks=marks_of(self.policies, table, keys, rows))
            sheets[label] = sheets[label] + sheet if label in sheets else sheet
        return found

    def _search(self, table: ScenarioTable) -> tuple[dict[str, Searches], Searches]:
        """Return the searches of each policy, and the clairvoyant's."""
        first = next(iter(self.policies.values()))
        if self.extent is None:
            nothing = np.zeros(len(table))
            ideal = Searches(clairvoyant(as_seen_by(first, table)), nothing, nothing, nothing)
            return {
                name: _searches(p, table, self.seed) for name, p in self.policies.items()
            }, ideal
        table = shared_verdicts(table)
        guessed = guess(table, self.extent.highest, self.seed)
        blind = [] if table.hidden else blind_guesses(table, self.earlier, self.seed)
        searches = {
            name: partial_searches(
                policy, Cells.of(policy, table, guessed, self.extent), blind, self.seed
            )
            for name, policy in self.policies.items()
        }
        return searches, partial_clairvoyant(first, Cells.of(first, table, guessed, self.extent))


def _check_fit(policy: Policy, table: ScenarioTable) -> None:
    if "memory" in policy.plan.traits:
        require_times(table)
    if set(policy.boxes).isdisjoint(table.boxes):
        raise InputError(
            f"The policy and the log have no box in common: the policy has {policy.boxes[0]!r}, "
            f"for one, and the log {table.boxes[0]!r}. Check the two files, and --box-column."
        )


def _searches(policy: Policy, table: ScenarioTable, seed: int) -> Searches:
    draws = not policy.plan.traits.isdisjoint({"random", "mixture"})
    outcomes = replay(policy, table, seed, trace=draws)
    drawn = outcomes.drawn[:2].sum(axis=0) if draws else None  # Means would hide the tails.
    return Searches(
        outcomes.totals,
        outcomes.paid,
        outcomes.probes,
        outcomes.gave_up,
        drawn,
        context_paid=outcomes.context_paid,
    )


def _sheet(
    searches: Mapping[str, Searches],
    ideal: Searches,
    weights: Floats,
    keys: Keys | None,
    detail: int,
) -> Sheet:
    (_, first), *others = searches.items()
    return Sheet(
        {name: Tally.of(each, weights, keys, detail) for name, each in searches.items()},
        {name: Tally.of(each - first, weights, keys) for name, each in others},
        Tally.of(ideal, weights, None),
    )
