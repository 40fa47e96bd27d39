"""Adding up a log of searches in one pass, by period and by policy."""

import math
from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from ...datasets.tools.live_lines import OUTCOMES, Line, outcome_of, read_lines
from ...policies.search.cascade.hidden import Hidden
from ...policies.search.recording import iso_time

Figures = dict[str, Any]

_DAY = 86400
# Seconds. Each length divides the next, so that periods can be merged as the log's span grows.
_PERIODS = 1, 5, 15, 60, 300, 900, 3600, 3 * 3600, _DAY, 7 * _DAY, 28 * _DAY, 364 * _DAY
_MOST_PERIODS = 48
_MONDAY = 4 * _DAY  # The first of 1970.
_FEW = 30
_ENDS = 1000  # So many of the champion's first searches, and of its last, are kept whole.
# Each mean, and the count of the searches that it is known for.
_MEANS = dict.fromkeys(["served", "probes", "paid", "exploring"], "searches")
_MEANS |= {"cost": "costed", "total": "totalled", "chance": "claims"}
_MEANS |= {"accuracy": "judged", "grade": "graded", "agreement": "compared"}
_by_time = attrgetter("time")


class Summary:
    """Sums over some searches, by the name of a measure or by (name, box), and their waits."""

    def __init__(self, parts: Iterable["Summary"] = ()) -> None:
        self.sums: dict[Any, float] = defaultdict(int)
        self.waits, self.first, self.last = array("d"), math.inf, -math.inf
        for part in parts:
            self.waits += part.waits
            self.first, self.last = min(self.first, part.first), max(self.last, part.last)
            for key, value in part.sums.items():
                self.sums[key] += value

    def add(self, search: Line, time: float) -> None:
        """Count a search."""
        sums, paid = self.sums, sum(search.context_cost.values()) if search.context_cost else 0.0
        extra = 0.0
        self.first = time if time < self.first else self.first  # Much quicker than min.
        self.last = time if time > self.last else self.last
        for probe in search.probes:
            sums[outcome_of(probe.cost, probe.cut_at, probe.cancelled), probe.box] += 1
            price = probe.probe_cost or 0.0
            sums["spend", probe.box] += price
            paid += price
            extra += price if probe.chance < 1 else 0.0
        sums["exploring"] += extra if search.exploring is None else search.exploring
        sums["searches"] += 1
        sums["explored"] += search.explored
        sums["spend"] += paid
        paid = paid if search.paid is None else search.paid  # On several cores, it is the wait.
        sums["paid"] += paid
        sums["paid squared"] += paid * paid
        if (choice := search.choice if search.probewise_log > 1 else _best(search)) is not None:
            sums["served"] += 1
            for box in search.choices or (choice,):
                sums["chosen", box] += 1
        if type(search.cost) is float:  # Not "inf", and not format 1, which lacks it.
            sums["costed"] += 1
            sums["cost"] += search.cost
            sums["cost squared"] += search.cost * search.cost
            if _has_one_unit(search):
                total = search.cost + (-paid if search.maximize else paid)
                sums["totalled"] += 1
                sums["total"] += total if search.total is None else search.total
        if search.chance is not None:
            sums["claims"] += 1
            sums["chance"] += search.chance
        if search.wait is not None:
            self.waits.append(search.wait)
        for box in search.resting:
            sums["rested", box] += 1

    def error(self, name: str) -> float:
        """Return the standard error of a mean: the price paid, the cost, or a share."""
        if (count := self.sums[_MEANS[name]]) < _FEW:
            return math.inf
        squares = self.sums.get(f"{name} squared", self.sums[name])
        return math.sqrt(max(squares - self.sums[name] ** 2 / count, 0)) / count

    def figures(self) -> Figures:
        """Return counts, and means for each search. One that is not known is None."""
        sums, waits = defaultdict(int, self.sums), sorted(self.waits)
        boxes = {
            box: {"asked": sum(sums[outcome, box] for outcome in OUTCOMES)}
            | {name: sums[name, box] for name in (*OUTCOMES, "chosen", "rested", "spend")}
            for box in sorted({key[1] for key in self.sums if isinstance(key, tuple)})
        }
        sums["probes"] = sum(box["asked"] for box in boxes.values())
        return {
            **{name: sums[name] for name in ("searches", "explored", "spend")},
            "labelled": sums["judged"] + sums["graded"],
            "first": iso_time(self.first) if sums["searches"] else None,
            "last": iso_time(self.last) if sums["searches"] else None,
            **{name: sums[name] / sums[of] if sums[of] else None for name, of in _MEANS.items()},
            "wait": {f"p{n}": quantile(waits, n / 100) for n in (50, 90, 95, 99)},
            "boxes": dict(sorted(boxes.items(), key=lambda item: -item[1]["asked"])),
        }


def quantile(ordered: Sequence[float], share: float) -> float | None:
    """Return the least of the values that this share of them do not exceed."""
    return ordered[math.ceil(share * len(ordered) - 1e-9) - 1] if ordered else None


def _has_one_unit(search: Line) -> bool:
    """Whether prices can be added to the cost. Not with a target, or an error without a cost."""
    hidden = search.hidden
    return not search.target and bool(
        not hidden or hidden.get("error_cost") or hidden.get("graded")
    )


def _best(search: Line) -> str | None:
    """Return the choice in format 1, where only a cascade's line names it."""
    sign = -1 if search.maximize else 1
    seen = {p.box: sign * p.cost for p in search.probes if p.cost is not None}
    answers = (box for box in seen if math.isfinite(seen[box]))
    return search.choice if search.hidden else min(answers, key=seen.__getitem__, default=None)


class Group(NamedTuple):
    """What some searches share: the start of a period, a policy, and whether they explored."""

    start: float
    policy: str | None
    version: int | None
    explored: bool


class Timeline:
    """The searches that policies made in some files, from a time on.

    Attributes:
        parts: Their summaries.
        period: The length of a period, in seconds.
        ends: The first and the last searches of the policy that searched last, in order.
        skipped: The places of the lines that could not be read.
    """

    def __init__(self, files: Sequence[Path], since: float = -math.inf) -> None:
        self.parts: dict[Group, Summary] = {}
        self.period, self.ends, self.skipped = _PERIODS[0], list[Line](), list[str]()
        self._hidden: dict[str | None, Hidden] = {}  # By policy.
        # Labels are read first, so that only the searches that have one need to be kept.
        labels = [line for line in read_lines(files, [], b'"label"') if line.label is not None]
        named: dict[str | None, list[Line]] = {line.label: [] for line in labels}
        for line in read_lines(files, self.skipped):
            if line.policy is not None and (time := line.time.timestamp()) >= since:
                self._part(line, time).add(line, time)
                if line.explored and line.hidden and line.hidden.get("reference_box"):
                    self._compare(line, self._part(line, time))
                self.ends.append(line)
                if len(self.ends) > 4 * _ENDS:
                    self._trim()
            if line.scenario in named:
                named[line.scenario].append(line)
        self._trim()
        self._judge(labels, named, since)

    def figures(self, **wanted: object) -> Figures:
        """Return those of the groups that have these values."""
        groups = (group for group in self.parts if wanted.items() <= group._asdict().items())
        return Summary(self.parts[group] for group in groups).figures()

    def starts(self) -> range:
        """Return the start of every period from the first search to the last."""
        starts = [int(group.start) for group in self.parts]
        return range(min(starts, default=0), max(starts, default=-1) + 1, self.period)

    def _start(self, time: float) -> float:
        return time - (time - _MONDAY) % self.period

    def _part(self, search: Line, time: float) -> Summary:
        """Return the summary that a search belongs to. A new one may make the periods longer."""
        key: Any = self._start(time), search.policy, search.version, search.explored
        if key in self.parts:
            return self.parts[key]
        self.parts[Group(*key)] = Summary()
        while len(self.starts()) > _MOST_PERIODS and self.period < _PERIODS[-1]:
            self.period, merged = _PERIODS[_PERIODS.index(self.period) + 1], defaultdict(list)
            for group, part in self.parts.items():
                merged[group._replace(start=self._start(group.start))].append(part)
            self.parts = {group: Summary(parts) for group, parts in merged.items()}
        return self._part(search, time)

    def _trim(self) -> None:
        self.ends.sort(key=_by_time)
        self.ends = [line for line in self.ends if line.policy == self.ends[-1].policy]
        del self.ends[_ENDS:-_ENDS]

    def _judge(self, labels: list[Line], named: dict[str | None, list[Line]], since: float) -> None:
        """Count the latest label of each search. Of namesakes, it means the last one before it."""
        verdicts: dict[int, tuple[Line, Any]] = {}
        for namesakes in named.values():
            namesakes.sort(key=_by_time)
        for label in sorted(labels, key=_by_time):
            if namesakes := named[label.label]:
                search = namesakes[bisect_right(namesakes, label.time, key=_by_time) - 1]
                if (verdict := self._verdict(search, label)) is not None:
                    verdicts[id(search)] = search, verdict
        for search, verdict in verdicts.values():
            if search.policy is not None and (time := search.time.timestamp()) >= since:
                sums, is_grade = self._part(search, time).sums, type(verdict) is not bool
                sums["graded" if is_grade else "judged"] += 1
                sums["grade" if is_grade else "accuracy"] += verdict

    def _verdict(self, search: Line, label: Line) -> Any:
        """Return whether the answer returned was right, or its grade; None if that is not told."""
        if label.answer is not None and search.hidden:
            return self._hidden_in(search).agree(search.answer_of(search.choice), label.answer)
        told = label.cost if label.correct is None else label.correct
        return told.get(search.choice or "") if isinstance(told, dict) else told

    def _compare(self, search: Line, part: Summary) -> None:
        """Count whether the answer returned agrees with the reference box's, if that has one."""
        hidden = self._hidden_in(search)
        if hidden.key(reference := search.answer_of(hidden.reference_box)) is not None:
            part.sums["compared"] += 1
            part.sums["agreement"] += hidden.agree(search.answer_of(search.choice), reference)

    def _hidden_in(self, search: Line) -> Hidden:
        if search.policy not in self._hidden:
            self._hidden[search.policy] = Hidden.from_data(search.hidden)
        return self._hidden[search.policy]
