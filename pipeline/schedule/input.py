"""What ``schedule`` reads: a table of sources, or a log of scenarios with latencies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...datasets.formats.limits import MAX_MAGNITUDE, TOO_LARGE
from ...datasets.formats.sheet import header_key
from ...datasets.logs.reading import read_log, require_prices, require_seen
from ...datasets.logs.scenarios import Bools, Floats, ScenarioTable
from ...datasets.options import Data, ReadOptions
from ...datasets.side_tables.reading import Column, column_names, read_table
from ...features.intervals import binomial
from ...features.samples import independent_scenarios
from ...learners.schedule.model import Model, Queries, Sources, TableOrLog, in_order
from ...policies.common.errors import InputError, warn
from ...policies.common.options import flag, suggestion
from ...policies.common.words import counted, figure
from ..common.planners import amounts, require_cells, require_distinct

_COLUMNS = (
    Column("source", "text", aliases=("box", "name")),
    Column("latency", "number"),
    Column("price", "number", aliases=("probe_cost",)),
    Column("p", "number", aliases=("probability",)),
)
_SIGNS_OF_A_LOG = ("layout", "scenario_column", "cost_column", "success_column")
_NEGLIGIBLE = 0.005  # As a difference between two chances.


@dataclass(frozen=True, eq=False)
class SourceData:
    """The sources' names, what is known of them, and the log that it came from, if any."""

    names: tuple[str, ...]
    world: TableOrLog
    log: ScenarioTable | None = None

    def world_for(self, goal: Model) -> TableOrLog:
        """Return what a schedule is judged on."""
        world = self.world.cut_off(goal.timeout)
        if isinstance(world, Queries) and MAX_MAGNITUDE < world.durations.max() < math.inf:
            raise InputError(f"--timeout {TOO_LARGE} Lower it, or leave it out.")
        if self.log is None or goal.items == 1:
            return world
        warn(
            "A log does not say which items each answer held. With --items, each source is "
            "reduced to its estimates and taken to be independent, and no interval is given."
        )
        return world.estimate(goal)

    def ordered(self, figures: Floats, starts: Floats) -> dict[str, float]:
        """Return a figure by name for each source that is asked, earliest first."""
        return {self.names[i]: float(figures[i]) for i in in_order(starts)}

    def numbered(self, starts: Mapping[str, float]) -> Floats:
        """Return start times by position, with inf for a source that the schedule lacks."""
        known = set(self.names)
        if absent := [name for name in starts if name not in known]:
            raise InputError(
                f"The schedule asks {counted(len(absent), 'source')} that the data lacks, such as "
                f"{absent[0]!r}.{suggestion(absent[0], known.difference(starts))} Add the rows, "
                "or make a schedule without."
            )
        return np.array([starts.get(name, np.inf) for name in self.names], dtype=float)

    def require_known(self, starts: Floats, goal: Model) -> None:
        """Refuse a schedule whose figures would rest on a guess, or on what the log belies."""
        if self.log is None:
            return
        world = self.world.cut_off(goal.timeout)
        outcomes = world.outcomes(starts, goal)
        if stuck := int(np.isinf(outcomes[:, 2]).sum()):
            raise InputError(
                f"In {counted(stuck, 'scenario')} the schedule would wait for a failure that has "
                "no latency. Make the schedule with --timeout, the longest that a query may take."
            )
        if goal.items > 1:
            logged = binomial(world.mean(outcomes)[0], independent_scenarios(self.log), 0.999)
            assumed = world.estimate(goal).outcomes(starts, replace(goal, items=1))[0, 0]
            if not logged.low - _NEGLIGIBLE <= assumed <= logged.high + _NEGLIGIBLE:
                raise InputError(
                    "--items takes the sources to be independent, which gives an answer a chance "
                    f"of {figure(assumed)}, but in this log it has {figure(logged.mean)}. Leave "
                    "out --items, or give a table of sources."
                )


def read_sources(data: Data, options: ReadOptions) -> SourceData:
    """Read a log if the input has scenarios, and otherwise a table with one row a source."""
    costs_are_latencies = options.latency_column == "cost"
    headers = {header_key(name): name for name in column_names(data, options)}
    signs = [getattr(options, name) for name in _SIGNS_OF_A_LOG]
    if "scenario" not in headers and not any(signs) and not costs_are_latencies:
        return _read_table(data, options)
    if costs_are_latencies:  # It names no column: a wide log has none of that name.
        options = replace(options, latency_column=None)
    log = require_seen(read_log(data, _with_our_words(options, headers)), "schedule")
    latencies = log.costs if costs_are_latencies else log.latencies
    if latencies is None:
        raise InputError(
            "The log has no 'latency' column. Add one, name it with --latency-column, or give "
            "--latency-column cost if the costs are the waiting times."
        )
    prices = require_prices(log)
    _refuse(log, np.isnan(log.costs), "the source was not tried", "Give --missing drop.")
    _refuse(log, latencies <= 0, "a latency must be positive", "Enter what the query took.")
    answered = np.isfinite(log.costs) & (latencies != np.inf)
    _refuse(log, answered & np.isnan(latencies), "an answer has no latency", "Fill it in.")
    durations = np.where(np.isnan(latencies), np.inf, latencies)
    return SourceData(log.boxes, Queries.of(durations, answered, prices, log.weights), log)


def _read_table(data: Data, options: ReadOptions) -> SourceData:
    for name in ("probe_cost", "probe_costs"):
        if getattr(options, name) is not None:
            raise InputError(
                f"{flag(name)} is for a log, which has a 'scenario' column. A table of sources "
                "gives its prices in the column 'price'."
            )
    flags = [options.box_column, options.latency_column, options.probe_cost_column, None]
    columns = [Column(n, c.kind) if n else c for c, n in zip(_COLUMNS, flags, strict=True)]
    records = read_table(data, columns, options)
    source, latency, price, p = records.columns
    names, latencies, chances = records[source], records[latency], records[p]
    require_cells(records, latency, (latencies > 0) & (latencies < np.inf), "a positive number")
    require_cells(records, p, (chances >= 0) & (chances <= 1), "a chance between 0 and 1")
    remedy = "Give each source one row and its own name; a log needs a 'scenario' column."
    require_distinct(records, source, remedy)
    order = np.argsort(names)  # So that the order of the rows cannot affect the schedule.
    prices = amounts(records, price)[order]
    sources = Sources(latencies[order], prices, chances[order], prices)
    return SourceData(tuple(names[order]), sources)


def _with_our_words(options: ReadOptions, headers: dict[str, str]) -> ReadOptions:
    """Let a log say ``source`` and ``price``, and let its latencies stand in for its costs."""
    if not options.box_column and "box" not in headers:
        options = replace(options, box_column=headers.get("source"))
    priced = options.probe_cost_column, options.probe_cost, options.probe_costs
    if all(way is None for way in priced) and header_key("probe_cost") not in headers:
        options = replace(options, probe_cost_column=headers.get("price"))
    latency = options.latency_column or headers.get("latency")
    has_costs = options.cost_column or options.success_column or {"cost", "value"} & headers.keys()
    if has_costs or not latency:
        return options
    if "success" in headers:
        return replace(options, success_column=headers["success"], success_value=True)
    return replace(options, cost_column=latency, latency_column=latency)


def _refuse(log: ScenarioTable, faulty: Bools, fault: str, remedy: str) -> None:
    if faulty.any():
        row, column = np.argwhere(faulty)[0]
        raise InputError(
            f"Scenario {log.scenarios[row]!r}, source {log.boxes[column]!r}: {fault} "
            f"({counted(int(faulty.sum()), 'such cell')} in the log). {remedy}"
        )
