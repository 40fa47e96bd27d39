"""The status of a policy in service, in words and tables, and as a page."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import jinja2

from ...policies.common.description import Block, Described, Finding, Heading, Table
from ...policies.common.words import counted, figure, printable
from .summary import Figures

_MOST_ROWS = 20
_SHARES = "served", "accuracy", "agreement", "chance"
_TITLES = {
    "served": "Chose a box",
    "probes": "Probes",
    "paid": "Paid",
    "cost": "Cost or reward",
    "total": "Total",
    "accuracy": "Right",
    "agreement": "Agrees",
    "chance": "Claimed chance",
    "grade": "Grade",
}


@dataclass(frozen=True, repr=False)
class Status(Described):
    """What a policy is doing in service. The manual's page on status lists every key.

    Attributes:
        overall: Counts and means over all searches, the quantiles of the ``wait``, and ``boxes``.
        period: The length of a period, in seconds.
        periods, champions: The same figures for each period, and for each policy that searched.
        resting: The boxes that recent searches left to rest, and that have not answered since.
        drift: The ``shifts`` between the latest policy's first so many ``searches`` and its last.
        promises: What training led one to expect of the champion, beside what was seen.
        history: The store's decisions.
    """

    _brief = ("searches", "resting")

    overall: Figures
    period: int
    periods: list[Figures]
    champions: list[Figures]
    resting: list[str]
    drift: Figures
    promises: list[Figures]
    history: list[Figures]
    warnings: list[str]

    @property
    def searches(self) -> int:
        """How many searches policies have logged."""
        return int(self.overall["searches"])

    def page(self) -> str:
        """Return it as one page of HTML, which needs no script and no network."""
        here = Path(__file__).parent
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader([here, here.parent / "search" / "report"]),
            autoescape=True,
            finalize=lambda value: printable(value) if type(value) is str else value,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters.update(number=_number, when=self._when)
        environment.tests["finding"] = lambda block: isinstance(block, Finding)
        return environment.get_template("status.html").render(status=self, parts=self._parts())

    def _json(self) -> Figures:
        return self.overall | {key: part for key, part in vars(self).items() if key != "overall"}

    def _blocks(self) -> Iterator[Block]:
        for title, blocks in self._parts().items():
            yield from [Heading(title), *blocks] if title else blocks

    def _parts(self) -> dict[str, list[Block]]:
        if not self.searches:
            hint = "`probewise serve`, `probewise exec` and Live add one each time a search ends."
            return {"": [Finding("No search is in the log yet."), hint, *self.warnings]}
        periods = [(self._when(each["start"]), each) for each in self.periods if each["searches"]]
        parts: dict[str, list[Block]] = {
            "": [*self._opening(), *self.warnings],
            "Promised and seen": list(self._promised()),
            "Boxes": list(self._boxes()),
            "Over time": [_table("From (UTC)", periods)],
            "Drift": list(self._drift()),
            "Champions": list(self._champions()),
        }
        return {title: blocks for title, blocks in parts.items() if blocks}

    def _opening(self) -> Iterator[Block]:
        seen = self.overall
        first, last = self._when(seen["first"]), self._when(seen["last"])
        span = first if first == last else f"from {first} to {last}"
        yield Finding(f"{counted(self.searches, 'search', 'searches')}, {span} UTC")
        extra = f", {_number(seen['exploring'])} of that for exploring" * bool(seen["exploring"])
        yield (
            f"{seen['served']:.1%} chose a box. A search made {_number(seen['probes'])} probes and "
            f"paid {_number(seen['paid'])} on average{extra}."
        )
        if seen["wait"]["p50"] is not None:
            yield f"Wait: {', '.join(f'{q} {_number(wait)}' for q, wait in seen['wait'].items())}."
        if seen["accuracy"] is not None:
            yield f"Of {seen['labelled']:,} with a label, {seen['accuracy']:.1%} were right."
        if seen["agreement"] is not None:
            yield f"Of those that explored, {seen['agreement']:.1%} agree with the reference box."
        if self.resting:
            yield Finding(f"Resting after repeated failures: {', '.join(self.resting)}.")
        if any(promise["kept"] is False for promise in self.promises):
            yield Finding("The champion's searches so far miss a target.")
        if self.drift["shifts"]:
            yield Finding("The latest searches have drifted from their policy's first.")

    def _promised(self) -> Iterator[Block]:
        rows = []
        for each in self.promises[:_MOST_ROWS]:
            key, box = each["measure"], each["box"]
            title = _TITLES[key] if key in _SHARES else key.capitalize()
            name = f"Price of {box}" if box else title
            promised = f"{each['limit'] or ''} {_number(each['promised'], key)}".strip()
            unsure = "within noise" if each["limit"] and each["seen"] is not None else ""
            verdict = {True: "kept", False: "missed", None: unsure}[each["kept"]]
            rows.append([name, promised, f"{_number(each['seen'], key)} {verdict}".strip()])
        if rows:
            yield Table(["For each search", "From training", "In service"], rows)
            is_seen = any(each["seen"] is not None for each in self.promises)
            own = "These are the champion's own searches, without exploration."
            yield own if is_seen else "The champion has made no search in this log."
        if self.overall["chance"] is not None and any(row[0] == "Total" for row in rows):
            yield "A cascade's total in service rests on the chances that it claims, not on labels."

    def _boxes(self) -> Iterator[Block]:
        boxes, rows = self.overall["boxes"], []
        for name, box in list(boxes.items())[:_MOST_ROWS]:
            counts = [f"{box[key] / self.searches:.1%}" for key in ("asked", "chosen", "rested")]
            ends = box["answered"], box["failed"], box["cut_off"] + box["cancelled"]
            shares = [f"{count / (box['asked'] or 1):.1%}" for count in ends]
            rows.append([name, _number(box["spend"]), *counts, *shares])
        header = ["Box", "Spend", "Asked", "Chosen", "Rested", "Answers", "Fails", "Cut short"]
        yield Table(header, rows)
        yield "The last three are shares of the box's probes. Other shares are of all searches."
        if len(boxes) > _MOST_ROWS:
            yield f"--json has the other {len(boxes) - _MOST_ROWS:,}."

    def _drift(self) -> Iterator[Block]:
        rows = [
            [shift["box"], shift["measure"], _number(shift["before"]), _number(shift["after"])]
            for shift in self.drift["shifts"][:_MOST_ROWS]
        ]
        count = self.drift["searches"]
        ends = f"the first and the last {counted(count, 'search', 'searches')} of the latest policy"
        yield f"{'These differ' if rows else 'Nothing differs'} clearly between {ends}."
        if rows:
            yield Table(["Box", "Mean of", "First", "Last"], rows, names=2)
        for entry in [entry for entry in self.history if entry["drift"]][-1:]:
            yield f"At the retraining of {self._when(entry['time'])}: {entry['drift']['summary']}"

    def _champions(self) -> Iterator[Block]:
        named = [
            (f"{_name(each)}, from {self._when(each['first'])}", each) for each in self.champions
        ]
        yield _table("Policy", named[-_MOST_ROWS:])
        for entry in [entry for entry in self.history if entry["decision"] != "kept"][-5:]:
            what = f"{entry['decision'].replace('-', ' ')}, version {entry['champion']}"
            yield f"{self._when(entry['time'])}: {what}. {entry['reason']}"

    def _when(self, time: str) -> str:
        length = 19 if self.period < 60 else 16 if self.period < 86400 else 10
        return time[:length].replace("T", " ")


def _table(title: str, rows: list[tuple[str, Figures]]) -> Table:
    """Tabulate groups of searches, without the columns that are blank throughout."""
    columns = {
        title: [name for name, _ in rows],
        "Searches": [f"{each['searches']:,}" for _, each in rows],
        **{name: [_number(each[key], key) for _, each in rows] for key, name in _TITLES.items()},
        **{f"Wait {q}": [_number(each["wait"][q]) for _, each in rows] for q in ("p50", "p95")},
        "Rested": [
            str(sum(box["rested"] > 0 for box in each["boxes"].values()) or "–") for _, each in rows
        ],
    }
    columns = {name: cells for name, cells in columns.items() if set(cells) != {"–"}}
    if {_TITLES["total"], _TITLES["chance"]} & {*columns}:  # Either tells as much.
        columns.pop(_TITLES["cost"], None)
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def _name(champion: Figures) -> str:
    return str(f"version {champion['version']}" if champion["version"] else champion["policy"])


def _number(value: float | None, measure: str = "") -> str:
    return "–" if value is None else f"{value:.1%}" if measure in _SHARES else figure(value, 3)
