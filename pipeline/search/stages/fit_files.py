"""A fit as a folder of Parquet files, from which later stages get back exactly what was fitted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ....datasets.declared import Declared
from ....datasets.formats.parquet import codecs
from ....datasets.logs.scenarios import Floats, ScenarioTable, take_rows
from ....features.empirical import Joint, in_sign, varies
from ....policies.common.errors import InputError
from ....policies.common.files import read_document, uncache, write_document
from ....policies.search.recording import CONTEXT_PREFIX
from .fitting import Fit, Origin

FORMAT_VERSION = 3
_CELLS_A_GROUP = 1_000_000
_GRIDS = {"cost": "costs", "probe_cost": "prices", "chance": "chances", "cut_at": "cut_at"}
_BY_SCENARIO = {
    "weight": "weights",
    "time": "times",
    "group": "groups",
    "explored": "explored",
    "search_seed": "seeds",
}


def save_fit(fit: Fit, folder: Path) -> None:
    """Write the files into a folder that nobody reads yet."""
    folder.mkdir(exist_ok=True)
    joint, names = fit.joint, list(fit.training.boxes)
    masses = {"probability": joint.weights / joint.weights.sum(), "count": np.bincount(joint.rows)}
    _write_cells(fit, joint, masses, folder / "distribution.parquet")
    _write_cells(fit, fit.held_out, {}, folder / "held_out.parquet")
    parts = [
        _scenarios(fit.training, held_out=False, row=joint.rows),
        _scenarios(fit.held_out, held_out=True, row=np.arange(len(fit.held_out))),
    ]
    pd.concat(parts).to_parquet(folder / "split.parquet", index=False, use_dictionary=False)
    fit.boxes.to_parquet(folder / "boxes.parquet", index=False)
    fit.marginals.to_parquet(folder / "marginals.parquet", index=False, use_dictionary=["box"])
    pairs = fit.correlations.stack().reset_index().set_axis(["box", "other", "correlation"], axis=1)
    pairs.to_parquet(folder / "correlations.parquet", index=False)
    grids = _grids(joint)
    facts = {
        "name": fit.name,
        "origin": asdict(fit.origin),
        "boxes": names,
        "maximize": fit.training.maximize,
        "dated": fit.training.dated,
        "same_in_all": {role: grid[0] for role, grid in grids.items() if not _stored(role, grid)},
        "warnings": fit.training.warnings,
        "left_out": fit.left_out,
    }
    _write_seen(fit, folder / "seen.parquet")
    facts |= fit.training.declared.to_data()
    write_document(folder / "fit.json", "fit", FORMAT_VERSION, facts)


def load_fit(folder: Path) -> Fit:
    """Read a fit. The training scenarios are rebuilt from the distribution."""
    if not (folder / "fit.json").exists():
        out = folder.parent
        raise InputError(f"{out} holds no fit. Make one with `probewise fit DATA --out {out}`.")
    return read_document(folder / "fit.json", "fit", FORMAT_VERSION, lambda d: _fit(d, folder))


def _grids(cells: Joint | ScenarioTable) -> dict[str, Floats]:
    grids = {role: getattr(cells, field) for role, field in _GRIDS.items()}
    return {role: grid for role, grid in grids.items() if grid is not None}


def _stored(role: str, grid: Floats) -> bool:
    return role == "cost" or varies(grid)


def _write_cells(
    fit: Fit, cells: Joint | ScenarioTable, leading: Mapping[str, Any], path: Path
) -> None:
    def groups() -> Iterator[pa.Table]:
        height = max(1, _CELLS_A_GROUP // len(fit.training.boxes))
        for start in range(0, len(cells), height):
            piece = slice(start, start + height)
            columns = {name: values[piece] for name, values in leading.items()}
            for role, grid in _grids(cells).items():
                if _stored(role, grid):
                    values = in_sign(grid[piece], fit.sign if role == "cost" else 1)
                    titles = (f"{role}:{box}" for box in fit.training.boxes)
                    columns.update(zip(titles, np.ascontiguousarray(values.T), strict=True))
            rows = pa.table(columns)  # Arrow writes twice as fast if told that there is no null.
            yield rows.cast(pa.schema(field.with_nullable(False) for field in rows.schema))

    tables = groups()
    first = next(tables)
    options = {"use_dictionary": False, "write_statistics": False, "compression": codecs(first)}
    with pq.ParquetWriter(path, first.schema, write_batch_size=1 << 14, **options) as file:
        file.write_table(first)
        for table in tables:
            file.write_table(table)
            uncache(path)


def _seen_titles(boxes: Sequence[str], declared: Declared) -> dict[str, list[str]]:
    """Name the columns of the arrays that the distribution, which merges scenarios, leaves out."""
    signals = declared.hidden.signal_columns if declared.hidden else ()
    steps = [step.name for step in declared.context_steps]
    return {
        "latencies": [f"latency:{box}" for box in boxes],
        "replies": [f"reply:{box}" for box in boxes],
        "answers": [f"answer:{box}" for box in boxes],
        "signals": [f"signal {k}:{box}" for box in boxes for k in range(len(signals))],
        "context_prices": [f"context_cost:{step}" for step in steps],
        "absent": [f"absent:{box}" for box in boxes],
        "blank_prices": [f"blank_price:{box}" for box in boxes],
        "presolved": [f"presolved:{step}" for step in steps],
    }


def _write_seen(fit: Fit, path: Path) -> None:
    """Write a row for each row of the split."""
    parts = fit.training, fit.held_out
    columns = {"scenario": fit.training.scenarios.append(fit.held_out.scenarios)}
    for field, titles in _seen_titles(fit.training.boxes, fit.training.declared).items():
        if getattr(fit.training, field) is not None:
            values = np.concatenate([getattr(part, field) for part in parts])
            columns.update(zip(titles, values.reshape(len(values), -1).T, strict=True))
    pd.DataFrame(columns).to_parquet(path, index=False)


def _with_seen(table: ScenarioTable, declared: Declared, seen: pd.DataFrame) -> ScenarioTable:
    arrays: dict[str, Any] = {
        field: np.array(seen[titles].to_numpy(), order="C")
        for field, titles in _seen_titles(table.boxes, declared).items()
        if titles and titles[0] in seen
    }
    if "replies" in arrays:
        arrays["replies"] = np.where(pd.isna(arrays["replies"]), None, arrays["replies"])
    if declared.hidden and (signals := declared.hidden.signal_columns):
        arrays["signals"] = arrays["signals"].reshape(*table.costs.shape, len(signals))
    return replace(table, **vars(declared), **arrays)


def _scenarios(table: ScenarioTable, **place: Any) -> pd.DataFrame:
    columns = {name: getattr(table, field) for name, field in _BY_SCENARIO.items()}
    known = {name: values for name, values in columns.items() if values is not None}
    frame = pd.DataFrame({"scenario": table.scenarios, **place, **known})
    if table.context is None:
        return frame
    return frame.join(table.context.reset_index(drop=True).add_prefix(CONTEXT_PREFIX))


def _fit(facts: dict[str, Any], folder: Path) -> Fit:
    split = _read(folder / "split.parquet")
    outcomes = _read_cells(facts, folder / "distribution.parquet")
    held_out = _read_cells(facts, folder / "held_out.parquet")
    training = split[~split["held_out"]]
    rows = training["row"].to_numpy()
    grids: dict[str, Any] = dict.fromkeys(_GRIDS.values()) | outcomes
    weights = np.bincount(rows, training["weight"]).astype(float)
    pairs = _read(folder / "correlations.parquet")
    names = list(pairs["box"].unique())
    tables = _table(facts, training, outcomes), _table(facts, split[split["held_out"]], held_out)
    if facts["format_version"] > 1:
        declared, seen = Declared.from_data(facts), _read(folder / "seen.parquet")
        tables = (
            _with_seen(tables[0], declared, seen[: len(training)]),
            _with_seen(tables[1], declared, seen[len(training) :]),
        )
    return Fit(
        name=facts["name"],
        origin=Origin(**facts["origin"]),
        training=tables[0],
        held_out=tables[1],
        joint=Joint(**grids, weights=weights, rows=rows),
        boxes=_read(folder / "boxes.parquet"),
        marginals=_read(folder / "marginals.parquet"),
        correlations=pd.DataFrame(
            pairs["correlation"].to_numpy().reshape(len(names), -1), names, names
        ),
        left_out=facts.get("left_out", 0),
    )


def _read(path: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(path.absolute())  # Arrow takes run-10:30/x for a URL.
    except (OSError, pa.ArrowException) as error:
        raise ValueError(f"{path.name} beside it is missing or cannot be read") from error


def _read_cells(facts: dict[str, Any], path: Path) -> dict[str, Floats]:
    frame, grids = _read(path), {}
    for role, field in _GRIDS.items():
        titles = [f"{role}:{box}" for box in facts["boxes"]]
        if role in facts["same_in_all"]:
            row = np.array(facts["same_in_all"][role], dtype=float)
            grids[field] = np.broadcast_to(row, (len(frame), len(titles)))
        elif titles[0] in frame:
            grids[field] = frame[titles].to_numpy(dtype=float)
    grids["costs"] = in_sign(grids["costs"], -1 if facts["maximize"] else 1)
    return grids


def _table(facts: dict[str, Any], split: pd.DataFrame, grids: dict[str, Floats]) -> ScenarioTable:
    rows = split["row"].to_numpy()
    arrays: dict[str, Any] = {field: take_rows(grid, rows) for field, grid in grids.items()}
    arrays |= {f: np.array(split[name]) for name, f in _BY_SCENARIO.items() if name in split}
    context = split[[name for name in split.columns if name.startswith(CONTEXT_PREFIX)]]
    context = context.rename(columns=lambda name: name.removeprefix(CONTEXT_PREFIX))
    return ScenarioTable(
        boxes=tuple(facts["boxes"]),
        scenarios=pd.Index(split["scenario"]).rename(None),
        context=context if len(context.columns) else None,
        maximize=facts["maximize"],
        dated=facts["dated"],
        warnings=tuple(facts["warnings"]),
        **arrays,
    )
