"""The figures that come with a selection, and how a person reads them."""

from collections.abc import Iterator, Sequence
from dataclasses import field

from ..common.description import Table
from ..common.records import Record
from ..common.words import counted, figure

_Columns = list[tuple[str, list[str]]]
# Objective: what its mean measures, and what is decided once the probes are back.
MEANINGS = {
    "min": ("least cost", "choose the box of least cost"),
    "max": ("greatest value", "choose the box of greatest value"),
    "top-k": ("sum of the greatest values", "choose the {k} boxes of greatest value"),
    "knapsack-profit": ("profit", "fill a knapsack of capacity {capacity:g}"),
    "knapsack-size": ("profit", "fill a knapsack of capacity {capacity:g}"),
    "completion-time": ("weighted completion time", "order the jobs by length over weight"),
    "makespan": ("makespan", "give each job to one of {machines} machines"),
    "k-median": ("total distance to the centres", "send every box to one of {k} centres"),
    "mst": ("length of the tree", "join the boxes by a tree"),
    "steiner": ("length of the tree", "join the boxes by a tree that may pass through points"),
    "tsp": ("length of the tour", "visit the boxes on one tour"),
}


class Estimate(Record):
    """A mean with its interval.

    Attributes:
        unserved: The share of scenarios that the mean leaves out, having no box and no cost.
        gave_up: The share in which a place stays empty, left out or not. None in an old file.
    """

    mean: float
    low: float
    high: float
    unserved: float
    gave_up: float | None = field(default=None, kw_only=True)


class HeldOut(Estimate):
    """How the set ``probe``, chosen without ``scenarios`` of the log, does on them, at 95%."""

    scenarios: int
    probe: tuple[str, ...]
    probe_nothing: float
    probe_everything: float
    baselines_gave_up: dict[str, float | None] = field(default_factory=dict, compare=False)


class Baselines(Record):
    """The means to hold a plan against. With no probe, any box may be chosen by its mean."""

    probe_nothing: float
    probe_everything: float
    held_out: HeldOut | None
    baselines_unserved: dict[str, float] = field(default_factory=dict)
    baselines_gave_up: dict[str, float | None] = field(default_factory=dict)

    def table(self, title: str, source: str, mean: float, gave_up: float | None) -> Table:
        """Put a plan's mean between those of probing nothing and of probing everything."""
        columns = [(title, ["Probe nothing", "This plan", "Probe everything"])]
        columns += _between(self, source, mean, gave_up)
        if (held := self.held_out) is not None:
            columns += _between(held, "Held out", held.mean, held.gave_up)
            columns.append(("95% interval", ["", f"{shown(held.low)} to {shown(held.high)}", ""]))
        return _table_of(1, *columns)


def _between(ends: Baselines | HeldOut, title: str, mean: float, gave_up: float | None) -> _Columns:
    means = (ends.probe_nothing, mean, ends.probe_everything)
    share = ends.baselines_gave_up.get
    shares = share("probe_nothing"), gave_up, share("probe_everything")
    return [(title, list(map(shown, means))), ("No box", _percents(shares))]


class FrontierPoint(Record):
    """What one budget buys."""

    budget: float
    probe: tuple[str, ...]
    spend: float
    expected: float
    unserved: float
    held_out: float | None
    gave_up: float | None = None
    held_out_gave_up: float | None = None


class Guarantee(Record):
    """What is proven of a set of probes, if the boxes are independent.

    Each ratio is the set's mean over the rival's, so it is a floor for a reward and a ceiling
    for a cost. It is None where no figure is proven.

    Attributes:
        budget_factor: The spend is at most this many budgets.
        ratio: Against the best set within the budget.
        adaptive_ratio: Against the best adaptive policy that keeps the budget on average.
        centres_factor: How many times k centres the decision may open.
    """

    algorithm: str
    budget_factor: float
    ratio: float | None = None
    adaptive_ratio: float | None = None
    centres_factor: int = 1
    assumes: str = "independent boxes"

    def sentences(self) -> Iterator[str]:
        """Yield it in words."""
        factor = figure(self.budget_factor, 3)
        spends = "keeps" if factor == "1" else f"spends at most {factor} times"
        yield f"The paper's method is {self.algorithm}. It {spends} the budget."
        if self.centres_factor > 1:
            yield f"It opens {self.centres_factor} times as many centres as --k."
        if self.ratio is None:
            yield "No figure is proven for its ratio on this input."
        rivals = {"affordable set": self.ratio, "adaptive policy": self.adaptive_ratio}
        for rival, ratio in rivals.items():
            if ratio is not None:
                limit = f"at {'least' if ratio < 1 else 'most'} {figure(ratio, 3)} times"
                yield f"Assuming {self.assumes}, its mean is {limit} that of the best {rival}."


def frontier_table(points: Sequence[FrontierPoint]) -> Table:
    """Return a row for each budget."""
    return _table_of(
        0,
        ("Budget", [shown(point.budget) for point in points]),
        ("Spend", [shown(point.spend) for point in points]),
        ("Probes", [str(len(point.probe)) for point in points]),
        ("On the data", [shown(point.expected) for point in points]),
        ("Held out", [shown(point.held_out) for point in points if point.held_out is not None]),
        ("No box", _percents([point.gave_up for point in points])),
        ("No box, held out", _percents([point.held_out_gave_up for point in points])),
    )


def _table_of(names: int, *columns: tuple[str, Sequence[str]]) -> Table:
    """Return a table of those titled columns that are not empty."""
    titles, cells = zip(*(column for column in columns if column[1]), strict=True)
    return Table(titles, list(zip(*cells, strict=True)), names)


def probing(boxes: Sequence[str], most: int | None = None) -> str:
    """Return the sentence that names the probes."""
    listed = ", ".join(boxes[:most]) + (", ..." if most and len(boxes) > most else ".")
    return f"Probe {counted(len(boxes), 'box', 'boxes')}: {listed}" if boxes else "Probe nothing."


def shown(value: float) -> str:
    """Return a mean or a price."""
    return figure(value, 5)


def percent(share: float | None) -> str:
    """Return a share of the scenarios."""
    return f"{figure(100 * (share or 0), 3)}%"


def _percents(shares: Sequence[float | None]) -> list[str]:
    """Return a column of shares, which is empty if all are 0."""
    return list(map(percent, shares)) if any(shares) else []
