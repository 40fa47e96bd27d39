"""A checked log as long Parquet, and the digest of its content."""

import hashlib
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..policies.files import PathLike, replacing
from .table import ScenarioTable


def write_log(log: ScenarioTable | Iterable[ScenarioTable], path: PathLike) -> None:
    """Store a log so that ``read_log`` gives it back."""
    tables = [log] if isinstance(log, ScenarioTable) else list(log)
    frames = []
    for table in tables:
        width = len(table.boxes)
        columns = {
            "scenario": table.scenarios.repeat(width),
            "box": np.tile(table.boxes, len(table)),
            "cost": (-table.costs if table.maximize else table.costs).ravel(),
        }
        grids = {"probe_cost": table.prices, "latency": table.latencies, "chance": table.chances}
        rows = {"weight": table.weights, "time": table.times, "group": table.groups}
        columns |= {name: v.ravel() for name, v in grids.items() if v is not None}
        columns |= {name: v.repeat(width) for name, v in rows.items() if v is not None}
        frames.append(pd.DataFrame(columns))
    frame = pd.concat(frames)
    frame.attrs["maximize"] = tables[0].maximize
    with replacing(path) as scratch:
        frame.to_parquet(scratch, index=False)


def digest(table: ScenarioTable) -> str:
    """Return a digest of the content."""
    state = hashlib.sha256(repr((table.boxes, list(table.scenarios), table.maximize)).encode())
    for values in (table.costs, table.prices, table.weights, table.times):
        state.update(b"" if values is None else values.tobytes())
    return state.hexdigest()
