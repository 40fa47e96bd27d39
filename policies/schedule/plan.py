"""A timetable of parallel queries, the figures that it carries, and how a person reads them."""

import math
import random
from collections.abc import Awaitable, Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from html import escape
from typing import Any, Self, TypedDict

from ..common.checks import number
from ..common.description import Block, Picture, Table
from ..common.errors import InputError
from ..common.files import PathLike, read_document
from ..common.saved import Saved
from ..common.signatures import public
from ..common.words import counted, figure, label
from ..search.plans.base import Plan
from ..search.plans.clocked import Timetable
from ..search.plans.mixture import Mixture, Part
from ..search.policy import Policy
from ..search.timing import Timing
from .running import Reply, first_answer

BASELINES = {
    "all_at_once": "all at once",
    "one_at_a_time": "one at a time",
    "hedge_p95": "second request at p95",
}

Row = Mapping[str, Any]  # Figures, an Estimate, or the attributes of a result that has their keys.
MODELS = {
    "co": "least price plus waiting",
    "ll": "most reward less price and waiting",
    "lt": "most reward less price, within a deadline",
    "tl": "most reward less waiting, within a budget",
    "tt": "most reward, within a deadline and a budget",
}
LIMITS = ("deadline", "budget", "max_price", "timeout")
_NUMBERS = ("expected", "chance", "price", "wait", "reward", "time_cost")


class Figures(TypedDict):
    """The model's objective, the chance of an answer, and the expected price and wait."""

    expected: float
    chance: float
    price: float
    wait: float


class Replayed(TypedDict):
    """The same on some scenarios, with the objective's mean and the ends of its interval."""

    mean: float
    low: float
    high: float
    chance: float
    price: float
    wait: float


class Tested(Replayed):
    """A search and its baselines, tested on scenarios that were kept from them."""

    scenarios: int
    baselines: dict[str, Replayed]


def figures_table(model: str, rows: Mapping[str, Row], confidence: float | None = None) -> Table:
    """Return a row for each way to ask. With a ``confidence``, the rows have intervals."""
    header = ["", "Expected cost" if model == "co" else "Expected value"]
    header += [f"{100 * confidence:g}% interval"] if confidence else []
    lines = []
    for name, row in rows.items():
        cells = [figure(row["mean" if "mean" in row else "expected"])]
        cells += [f"{figure(row['low'])} to {figure(row['high'])}"] if confidence else []
        cells += [figure(row[key]) for key in ("chance", "price", "wait")]
        lines.append([BASELINES.get(name, name), *cells])
    return Table([*header, "Chance of an answer", "Price", "Wait"], lines)


def timetable(
    starts: Mapping[str, float], most: int | None, asked: Mapping[str, float] | None = None
) -> Iterator[Block]:
    """Yield the first starts, with the chance of reaching each if that is known."""
    columns = {"Start": starts} | ({"Chance of being asked": asked} if asked else {})
    rows = [[name, *(figure(c[name]) for c in columns.values())] for name in [*starts][:most]]
    yield Table(["Source", *columns], rows)
    if later := len(starts) - len(rows):
        yield f"and {counted(later, 'later source')}; --json lists them all."


def timeline(starts: Mapping[str, float], marks: Mapping[str, float]) -> Picture:
    """Draw a bar from each start, and a line at each mark. A plan's file has no latencies."""
    end = 1.15 * max(*starts.values(), *marks.values()) or 1.0
    bottom, shapes = 20 * len(starts), []

    def write(x: float, y: float, anchor: str, words: str) -> None:
        shapes.append(f'<text x="{x:.1f}" y="{y}" text-anchor="{anchor}">{escape(words)}</text>')

    for row, (name, start) in enumerate(starts.items()):
        x, y = 400 * start / end, 20 * row
        shapes.append(f'<path d="M{x:.1f} {y + 3}v14L400 {y + 10}z" fill="#1f63b5" opacity=".6"/>')
        write(-8, y + 14, "end", label(name, 22))
        write(408, y + 14, "start", f"at {figure(start)}")
    for row, (name, time) in enumerate(marks.items(), start=1):
        x, y = 400 * time / end, bottom + 16 * row
        shapes.append(f'<path d="M{x:.1f} 0V{y}" stroke="#d9730d" stroke-dasharray="4 3"/>')
        write(x - 4, y, "end", f"{name} {figure(time)}")
    height = bottom + 16 * len(marks) + 6
    return Picture(
        f'<svg role="img" aria-label="When each source starts" viewBox="-170 0 660 {height}" '
        f'style="max-width:660px" font-size="12" fill="currentColor">{"".join(shapes)}</svg>'
    )


class Alternative(TypedDict):
    """Other start times, and the share of the runs that follow them."""

    share: float
    starts: dict[str, float]


@dataclass(frozen=True, repr=False)
class Schedule(Saved):
    """When to start each source, unless an answer has come by then.

    Attributes:
        starts: Source to start time, earliest first. A source that is never asked is absent.
        expected: The model's objective: a cost in co, and a value in the other models.
        chance: The chance of an answer; with several items, of all of them.
        price: The expected sum of the prices paid.
        wait: The expected time until the answer, or until the last query has failed.
        method: What found the schedule.
        guarantee: What is proved of it on its input, if anything.
        timeout: How long one query may take.
        alternative: Only under a ``max_price``: other ``starts``, followed on a random ``share``
            of the runs. The figures allow for it.
        baselines: The same four figures for simpler ways to ask.
        held_out: From a log, the figures on scenarios that were kept from the search.
        tradeoff: If they were asked for, the best schedules under other settings.

    Examples:
        >>> import asyncio
        >>> plan = probewise.Schedule({"cache": 0, "origin": 1}, "co", 2.5, 1, 1, 1.5, "by hand")
        >>> async def query(source):
        ...     if source == "cache":
        ...         raise ConnectionError
        ...     return f"a page from {source}"
        >>> asyncio.run(plan.run(query, unit=0.001))
        'a page from origin'
    """

    _brief = ("model", "starts", "expected")
    _format = ("schedule", 1)
    _verbs = ("run",)
    _usage = """A schedule of parallel queries. It needs only Python's standard library.

    answer = await run(query)

``query(source)`` is async, and raises if that source fails. Each source is started on time, and
the first answer cancels the rest. If none comes, ``run`` raises ``NoAnswerError``.
``run(query, eager=True)`` does not wait for the next start once all under way have failed.
"""

    starts: dict[str, float]
    model: str
    expected: float
    chance: float
    price: float
    wait: float
    method: str
    guarantee: str | None = None
    reward: float = 1.0
    time_cost: float = 1.0
    deadline: float | None = None
    budget: float | None = None
    items: int = 1
    max_price: float | None = None
    timeout: float | None = None
    alternative: Alternative | None = None
    baselines: dict[str, Figures] = field(default_factory=dict)
    held_out: Tested | None = None
    tradeoff: list[dict[str, float]] | None = None

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise InputError(f"the model must be one of {', '.join(MODELS)}, got {self.model!r}")
        if type(self.items) is not int or self.items < 1:
            raise InputError(f"items must be a whole number of at least 1, got {self.items!r}")
        limits = {"the deadline": self.deadline, "the timeout": self.timeout}
        times = [(name, limit) for name, limit in limits.items() if limit is not None]
        for share, starts in self._parts:
            if not 0 <= share <= 1:
                raise InputError(f"each share must lie between 0 and 1, got {share!r}")
            times += [(f"the start of {source!r}", start) for source, start in starts.items()]
        for name, time in times:
            if not isinstance(time, int | float) or not 0 <= time < math.inf:
                raise InputError(f"{name} must be a finite number of at least 0, got {time!r}")

    @property
    def _parts(self) -> list[tuple[float, dict[str, float]]]:
        """The start times, and then any alternative, each with the share of runs that follow it."""
        if not (other := self.alternative):
            return [(1.0, self.starts)]
        return [(1 - other["share"], self.starts), (other["share"], other["starts"])]

    def to_data(self) -> dict[str, Any]:
        """Return the body of the schedule's file, which ``probewise schedule --json`` prints."""
        return asdict(self)

    to_dict = _json = to_data

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """Read the body of a file."""
        tables = [name for name in ("baselines", "held_out", "tradeoff") if data[name]]
        data = data | {name: _revived(data[name]) for name in (*_NUMBERS, *tables)}
        schedule = cls(**{f.name: data[f.name] for f in fields(cls)})
        schedule.explain()  # A missing figure shows now, as damage to the file.
        return schedule

    def _outline(
        self, most: int | None, asked: Mapping[str, float] | None = None
    ) -> Iterator[Block]:
        proved = f" ({self.guarantee})" if self.guarantee else ""
        yield f"Model {self.model}: {MODELS[self.model]}."
        limits = [name for name in LIMITS if getattr(self, name) is not None]
        said = [f"{name.replace('_', ' ')} {figure(getattr(self, name))}" for name in limits]
        said += [f"{self.items:,} items"] if self.items > 1 else []
        if said:
            yield f"With {', '.join(said)}."
        yield from (f"Method: {self.method}{proved}.", "")
        if self.starts:
            marks = {"expected wait": self.wait, "deadline": self.deadline}
            shown = dict([*self.starts.items()][:most])
            yield timeline(shown, {name: t for name, t in marks.items() if t is not None})
            yield from timetable(self.starts, most, asked)
        elif self.max_price is not None:
            yield "Ask nobody."
        else:
            yield "Ask nobody: no source both fits the limits and is worth what it costs."
            if any(figures["chance"] > 0 for figures in self.baselines.values()):
                yield f"An answer is worth {figure(self.reward)}; set that with --reward."
        if other := self.alternative:
            share = figure(100 * other["share"], 3)
            yield from ("", f"For a random {share}% of the queries, instead:", "")
            yield from timetable(other["starts"], most)
        yield from ("", figures_table(self.model, {"this schedule": vars(self), **self.baselines}))
        if tested := self.held_out:
            scenarios = counted(tested["scenarios"], "held-out scenario")
            yield from ("", f"The same search on the rest of the log, replayed on {scenarios}:", "")
            yield figures_table(self.model, {"this schedule": tested, **tested["baselines"]}, 0.95)

    async def run(
        self,
        query: Callable[[str], Awaitable[Reply]],
        *,
        unit: float = 1.0,
        seed: int | None = None,
        eager: bool = False,
    ) -> Reply:
        """Start ``query(source)`` for each source on time, and return the first answer.

        The other queries are cancelled. A query that raises has failed; whatever it returns is
        an answer. With several items, a query returns a mapping of the items that it found, and
        the answer is their union once it is complete. ``unit`` is the length in seconds of one
        unit of the schedule's time. ``seed`` fixes whether the alternative is followed.

        With ``eager``, the next start comes at once when every query under way has failed, and
        the later starts move forward by as much. That shortens the wait, at the same price.

        Raises:
            NoAnswerError: Every source failed, or the deadline passed.
        """
        share, starts = self._parts[-1]
        starts = starts if random.Random(seed).random() < share else self.starts
        own = replace(self, starts=starts, alternative=None) if self.alternative else self
        return await first_answer(own._policy(unit, eager).start(), query, self.items)

    def _policy(self, unit: float = 1.0, eager: bool = False) -> Policy:
        """Return the search policy that follows it, in seconds. It knows no prices."""
        if not 0 < unit < math.inf:
            raise InputError(f"unit must be a positive number of seconds, got {unit!r}.")
        boxes = tuple(self.starts | self._parts[-1][1])
        limit = None if self.timeout is None else self.timeout * unit

        def timetable_of(starts: Mapping[str, float]) -> Plan:
            order = sorted(starts, key=starts.__getitem__)
            steps = tuple((boxes.index(source), limit) for source in order)
            return Timetable(steps, tuple(starts[source] * unit for source in order), eager)

        parts = tuple(Part(share, timetable_of(starts)) for share, starts in self._parts if share)
        deadline = math.inf if self.deadline is None else self.deadline * unit
        zeros = (0.0,) * len(boxes)
        timing = Timing(max(len(boxes), 1), self.time_cost / unit, deadline, zeros)
        plan = Mixture(parts) if parts[1:] else parts[0].plan
        return Policy(boxes, zeros, plan, learner=self.method, timing=timing)


def _revived(value: Any) -> Any:
    """Return stored figures as numbers. JSON holds an infinity as text, and NaN as null."""
    if isinstance(value, dict):
        return {key: _revived(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_revived(each) for each in value]
    return math.nan if value is None else number(value) if isinstance(value, str) else value


@public()
def load_schedule(path: PathLike) -> Schedule:
    """Read a schedule that ``Schedule.save`` or ``probewise schedule --out`` wrote.

    Examples:
        >>> probewise.Schedule({"cache": 0}, "ll", 0.4, 0.9, 0.1, 0.4, "by hand").save("plan.json")
        >>> probewise.load_schedule("plan.json")
        Schedule(model='ll', starts={'cache': 0}, expected=0.4)
    """
    return read_document(path, *Schedule._format, Schedule.from_data)
