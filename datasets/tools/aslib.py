"""ARFF files, and the ASlib scenario folders made of them (Bischl et al. 2016)."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import yaml

from ...policies.common.errors import InputError
from ...policies.common.words import counted, figure
from ..cells.names import read_names
from ..cells.numbers import NumberReader
from ..formats.decoding import as_utf8
from ..formats.sheet import Facts, Sheet, shown
from ..logs.scenarios import Floats
from ..options import ReadOptions

RUNS, FEATURES, _DESCRIPTION = "algorithm_runs.arff", "feature_values.arff", "description.txt"
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|\S+)")
_CELL = re.compile(rf"(?:^|,)\s*({_QUOTED}|[^,]*)\s*(?=,|$)")


def looks_like_arff(content: bytes) -> bool:
    """Whether the first line that is no comment declares a relation."""
    return re.match(rb"(?i)(?:\s|%[^\n]*\n)*+@relation\b", content) is not None


def read_arff(label: str, content: bytes) -> Sheet:
    """Read a dense ARFF file into columns of text."""
    headers: list[str] = []
    rows: list[list[str]] = []
    lines = []
    for number, line in enumerate(map(str.strip, content.decode().split("\n")), start=1):
        if not rows and (attribute := _ATTRIBUTE.match(line)):
            headers.append(_unquoted(attribute[1]))
        elif line and line[0] not in "%@":
            cells = [_unquoted(cell.strip()) for cell in _CELL.findall(line)]
            if len(cells) != len(headers):
                raise InputError(
                    f"{label}, line {number}: the row has {counted(len(cells), 'cell')} for "
                    f"{counted(len(headers), 'attribute')}: {shown(line)}. Correct it."
                )
            rows.append(cells)
            lines.append(number)
    columns = [pa.array([row[i] for row in rows], pa.string()) for i in range(len(headers))]
    table = pa.Table.from_arrays(columns, names=headers)
    return Sheet(label, table, lambda row: f"{label}, line {lines[row]}")


def _unquoted(cell: str) -> str:
    return re.sub(r"\\(.)", r"\1", cell[1:-1]) if re.fullmatch(_QUOTED, cell) else cell


def is_aslib(data: Any) -> bool:
    """Whether ``data`` is the path of an ASlib scenario."""
    try:
        return (Path(data) / RUNS).is_file()
    except (TypeError, OSError):
        return False


def read_runs(folder: Path, options: ReadOptions) -> Sheet:
    """Read the runs as a long log.

    The cost is the first performance measure, or ``options.cost_column``. If that first measure is
    a running time, a solved instance costs 0. A running time is the price, up to the cutoff.
    """
    kinds, directions, cutoff = _description(folder / _DESCRIPTION)
    runs = _read_file(folder / RUNS, options)
    status = read_names(runs, _required(runs, "runstatus")).by_row()
    measure = _required(runs, options.cost_column or next(iter(kinds)))
    clock = options.probe_cost_column or next((m for m in kinds if kinds[m] == "runtime"), None)
    numbers = NumberReader(runs, [measure], replace(options, decimal="."))
    is_race = options.cost_column is None and kinds.get(measure) == "runtime"
    costs: Floats = np.zeros(len(runs)) if is_race else numbers.read(measure)
    columns = {
        "scenario": runs.column(_required(runs, "instance_id")),
        "box": runs.column(_required(runs, "algorithm")),
        "cost": np.where(status == "ok", costs, np.inf),
        "repetition": runs.column(runs.find("repetition") or "runstatus"),
    }
    if clock is not None:
        seconds = np.minimum(numbers.read(_required(runs, clock)), cutoff)
        columns["probe_cost"] = np.where((status == "timeout") & (cutoff < np.inf), cutoff, seconds)
    maximize = directions.get(measure, False) and not is_race
    meaning = (
        "0 if solved" if is_race else f"{measure!r}, {'maximised' if maximize else 'minimised'}"
    )
    note = (
        f"Read as an ASlib scenario: the cost is {meaning}, and "
        f"{counted(int((status != 'ok').sum()), 'run')} failed by run status."
    )
    if is_race and cutoff < np.inf:
        note += (
            f" The price is the running time, up to the cutoff of {figure(cutoff)}. "
            f"The usual settings for it are --interruptible --give-up-cost {10 * cutoff:g}."
        )
    facts = Facts(maximize=maximize)
    return Sheet(str(folder), pa.table(columns), runs.line, notes=(note,), facts=facts)


def read_features(folder: Path, options: ReadOptions) -> Sheet | None:
    """Read the instances' features, if there are any, from the first repetition of each."""
    if not (folder / FEATURES).is_file():
        return None
    sheet = _read_file(folder / FEATURES, options)
    key = _required(sheet, "instance_id")
    sheet = sheet.take(np.unique(read_names(sheet, key).codes, return_index=True)[1])
    cells = sheet.cells.select([h for h in sheet.headers if h.lower() != "repetition"])
    return replace(sheet, cells=cells, index=key)


def _read_file(path: Path, options: ReadOptions) -> Sheet:
    return read_arff(str(path), as_utf8(str(path), path.read_bytes(), options.encoding)[0])


def _required(sheet: Sheet, name: str) -> str:
    header = sheet.find(name)
    if header is None:
        raise sheet.absent(name, "Check the folder against the ASlib format.")
    return header


def _description(path: Path) -> tuple[dict[str, str], dict[str, bool], float]:
    """Return each measure's type, whether it is maximised, and the cutoff (inf if none)."""

    def as_list(value: Any) -> list[str]:
        return [str(item).strip() for item in (value if isinstance(value, list) else [value])]

    try:
        about = yaml.safe_load(path.read_bytes())
        measures = as_list(about["performance_measures"])
        kinds = dict(zip(measures, as_list(about["performance_type"]), strict=True))
        directions = [word.lower() == "true" for word in as_list(about["maximize"])]
        cutoff = about.get("algorithm_cutoff_time")
        limit = np.inf if cutoff in (None, "?", 0) else float(cutoff)
        if not kinds:
            raise KeyError("performance_measures")
        return kinds, dict(zip(measures, directions, strict=True)), limit
    except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is missing or damaged ({' '.join(str(error).split())}). An ASlib scenario "
            "needs it, with performance_measures, performance_type and maximize."
        ) from error
