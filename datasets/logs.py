"""Reading a log of scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..policies.errors import InputError
from .options import DEFAULTS, ReadOptions
from .table import Floats, ScenarioTable
from .tables import Column, load_frame, read_table

_BY_SCENARIO = ["weight", "time", "group"]


def read_log(data: Any, options: ReadOptions = DEFAULTS) -> ScenarioTable:
    """Read and check a log."""
    if isinstance(data, ScenarioTable):
        return data
    frame = load_frame(data)
    if "scenario" not in frame:
        frame = frame.assign(scenario=np.arange(len(frame)))
    if "box" not in frame:
        keys = [n for n in ["scenario", *_BY_SCENARIO] if n in frame]
        frame = frame.melt(keys, var_name="box", value_name="cost")
    frame = frame.assign(box=frame["box"].astype(str))

    def grid(name: str) -> Any:
        if name not in frame:
            return None
        wide = frame.pivot(index="scenario", columns="box", values=name)
        return np.array(wide.to_numpy(float), order="C")

    firsts = frame.groupby("scenario").first()
    boxes, costs, prices = tuple(sorted(set(frame["box"]))), grid("cost"), grid("probe_cost")
    maximize = options.maximize or bool(frame.attrs.get("maximize"))
    costs = np.where(np.isinf(costs), np.inf, -costs if maximize else costs)
    if options.missing != "unobserved" and "chance" not in frame:
        costs[np.isnan(costs)] = np.inf
    given = options.probe_cost if options.probe_costs is None else options.probe_costs
    if isinstance(given, int | float):
        prices = np.broadcast_to(float(given), costs.shape)
    elif given is not None:
        if not isinstance(given, Mapping):
            listed = read_table(given, [Column("box", "text"), Column("probe_cost", "number")])
            given = dict(zip(listed["box"], listed["probe_cost"], strict=True))
        prices = np.broadcast_to(np.array([given[b] for b in boxes], float), costs.shape)
    elif prices is not None:
        prices = np.where(np.isnan(prices), np.nanmean(prices, axis=0), prices)
    names = pd.Index(firsts.index.astype(str))
    context = None
    if options.context is not None:
        context = load_frame(options.context).astype({"scenario": str}).set_index("scenario")
        context = context.reindex(names).reset_index(drop=True)
    return ScenarioTable(
        boxes,
        names,
        costs,
        prices,
        firsts["weight"].to_numpy(float) if "weight" in frame else np.ones(len(costs)),
        read_table(firsts, [Column("time", "time")])["time"] if "time" in frame else None,
        firsts["group"].astype(str).to_numpy(object) if "group" in frame else None,
        grid("latency"),
        grid("chance"),
        context,
        maximize,
        explored=(firsts["explored"] * firsts["explore_rate"]).to_numpy(float)
        if "explored" in frame
        else None,
    )


def require_prices(table: ScenarioTable) -> Floats:
    """Return the prices, or refuse a log that has none."""
    if table.prices is None:
        raise InputError(
            "The log gives no price for a probe. Add a probe_cost column, or give --probe-cost "
            "(one number, in the unit of the costs) or --probe-costs FILE."
        )
    return table.prices


@dataclass(frozen=True)
class LogPart:
    """Some whole scenarios of a log."""

    table: ScenarioTable

    def read(self) -> ScenarioTable:
        """Return the scenarios."""
        return self.table


def log_parts(data: Any, options: ReadOptions = DEFAULTS) -> Sequence[LogPart]:
    """Split a log into parts that can be read one at a time."""
    return [LogPart(read_log(data, options))]
