"""A fit as a folder of Parquet files, from which later stages get back exactly what was fitted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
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
    pd.DataFrame(columns).to_parquet(path, index=False, use_dictionary=list(columns)[1:])


def _scenarios(table: ScenarioTable, **place: Any) -> pd.DataFrame:
    columns = {name: getattr(table, field) for name, field in _BY_SCENARIO.items()}
    known = {name: values for name, values in columns.items() if values is not None}
    frame = pd.DataFrame({"scenario": table.scenarios, **place, **known})
    if table.context is None:
        return frame
    return frame.join(table.context.reset_index(drop=True).add_prefix(CONTEXT_PREFIX))


def _fit(facts: dict[str, Any], folder: Path) -> Fit:
    def read(name: str) -> pd.DataFrame:
        try:  # The path is absolute, because Arrow takes run-10:30/x for a URL.
            return pd.read_parquet(folder.absolute() / f"{name}.parquet")
        except (OSError, pa.ArrowException) as error:
            raise ValueError(f"{name}.parquet beside it is missing or cannot be read") from error

    split = read("split")
    if facts["format_version"] > 1:
        split = pd.concat([split, read("seen").drop(columns="scenario")], axis=1)
    pairs = read("correlations").pivot(index="box", columns="other", values="correlation")
    return Fit(
        name=facts["name"],
        origin=Origin(**facts["origin"]),
        training=_table(facts, split[~split["held_out"]], read("distribution")),
        held_out=_table(facts, split[split["held_out"]], read("held_out")),
        boxes=read("boxes"),
        marginals=read("marginals"),
        correlations=pairs.rename_axis(index=None, columns=None),
        left_out=facts.get("left_out", 0),
    )


def _table(facts: dict[str, Any], split: pd.DataFrame, cells: pd.DataFrame) -> ScenarioTable:
    """Return one part of a fit, from its rows of the split and the cells that they point to."""
    boxes, declared = tuple(facts["boxes"]), Declared.from_data(facts)
    arrays: dict[str, Any] = {f: np.array(split[n]) for n, f in _BY_SCENARIO.items() if n in split}
    for role, field in _GRIDS.items():
        titles = [f"{role}:{box}" for box in boxes]
        if role in facts["same_in_all"]:
            row = np.array(facts["same_in_all"][role], dtype=float)
            arrays[field] = np.broadcast_to(row, (len(split), len(boxes)))
        elif titles[0] in cells:
            arrays[field] = take_rows(cells[titles].to_numpy(dtype=float), split["row"].to_numpy())
    arrays["costs"] = in_sign(arrays["costs"], -1 if facts["maximize"] else 1)
    for field, titles in _seen_titles(boxes, declared).items():
        if titles and titles[0] in split:
            arrays[field] = np.array(split[titles].to_numpy(), order="C")
    if "replies" in arrays:
        arrays["replies"] = np.where(pd.isna(arrays["replies"]), None, arrays["replies"])
    if "signals" in arrays:
        arrays["signals"] = arrays["signals"].reshape(len(split), len(boxes), -1)
    context = split[[name for name in split.columns if name.startswith(CONTEXT_PREFIX)]]
    context = context.rename(columns=lambda name: name.removeprefix(CONTEXT_PREFIX))
    return ScenarioTable(
        boxes=boxes,
        scenarios=pd.Index(split["scenario"]).rename(None),
        context=context if len(context.columns) else None,
        maximize=facts["maximize"],
        dated=facts["dated"],
        warnings=tuple(facts["warnings"]),
        **vars(declared),
        **arrays,
    )
