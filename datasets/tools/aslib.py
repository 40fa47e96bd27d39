"""The scenario folders of ASlib (Bischl et al. 2016): runs, features, and the features' steps."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import yaml

from ...policies.common.errors import InputError
from ...policies.common.words import counted, figure
from ..arrays import Floats
from ..cells.names import read_names
from ..cells.numbers import NumberReader
from ..declared import ContextStep
from ..formats.arff import read_arff
from ..formats.files import as_utf8
from ..formats.limits import check_cells
from ..formats.sheet import Sheet, listed, shown
from ..keyed import SideTable, read_prices
from ..options import IF_LOGGED, ReadOptions
from .protocol import ToolLog

NAME = "ASlib"
_RUNS, _FEATURES, _DESCRIPTION = "algorithm_runs.arff", "feature_values.arff", "description.txt"
_COSTS, _STATUSES = "feature_costs.arff", "feature_runstatus.arff"
_REMEDY = "Check the folder against the ASlib format."


def files(path: Path) -> list[Path]:
    """Return the files of a folder that has algorithm runs."""
    return [path / _DESCRIPTION, *sorted(path.glob("*.arff"))] if (path / _RUNS).is_file() else []


def read(files: Sequence[Path], options: ReadOptions) -> ToolLog:
    """Read the runs as a long log.

    The cost is the first performance measure, or ``options.cost_column``. If that first measure is
    a running time, a solved instance costs 0. A running time is the price, up to the cutoff.
    """
    folder, *others = dict.fromkeys(file.parent for file in files)
    if others:
        raise InputError(f"{folder} and {others[0]} are two ASlib scenarios. Give one at a time.")
    about, kinds, directions, cutoff = _description(folder / _DESCRIPTION, options)
    runs = _read_file(folder / _RUNS, options)
    status = read_names(runs, runs.require("runstatus", _REMEDY)).by_row()
    measure = runs.require(options.cost_column or next(iter(kinds)), _REMEDY)
    clock = options.probe_cost_column or next((m for m in kinds if kinds[m] == "runtime"), None)
    numbers = NumberReader(runs, [measure], replace(options, decimal="."))
    is_race = options.cost_column is None and kinds.get(measure) == "runtime"
    if is_race and options.hiding:
        raise InputError(
            f"{folder} holds running times, and a run shows whether it finished. Leave out "
            f"{options.hiding}."
        )
    costs: Floats = np.zeros(len(runs)) if is_race else numbers.read(measure)
    if is_race and options.cutoff is not None and options.cutoff < cutoff:
        cutoff = options.cutoff
        status = np.where(numbers.read(measure) >= cutoff, "timeout", status)
    # The format has a quality for a run that was stopped, too. The user says if that counts.
    kept = () if is_race or options.hiding else options.successes
    for word in sorted({*kept} - {"ok", *status}):
        raise InputError(
            f"{runs.label} has no run with the status {word!r}. Check --success-value."
        )
    has_failed = ~np.isin(status, ["ok", *kept]) | ((status != "ok") & np.isnan(costs))
    columns = {
        "scenario": runs.column(runs.require("instance_id", _REMEDY)),
        "box": runs.column(runs.require("algorithm", _REMEDY)),
        "cost": np.where(has_failed, np.inf, costs),
        "repetition": runs.column(runs.find("repetition") or "runstatus"),
    }
    if clock is not None:
        seconds = np.minimum(numbers.read(runs.require(clock, _REMEDY)), cutoff)
        columns["probe_cost"] = np.where((status == "timeout") & (cutoff < np.inf), cutoff, seconds)
    maximize = directions.get(measure, False) and not is_race
    aim = "maximised" if maximize else "minimised"
    meaning = "0 if solved" if is_race else f"{measure!r}, {aim}"
    note = (
        f"Read as an ASlib scenario: the cost is {meaning}, and "
        f"{counted(int(has_failed.sum()), 'run')} failed by run status."
    )
    if is_race and cutoff < np.inf:
        note += (
            f" The price is the running time, up to the cutoff of {figure(cutoff)}. "
            f"The usual settings for it are --interruptible --give-up-cost {10 * cutoff:g}."
        )
    elif not is_race and (has_failed & (status == "timeout") & np.isfinite(costs)).any():
        note += " To keep what a run had reached when it timed out, give --success-value timeout."
    origins = {"scenario": "instance_id", "box": "algorithm", "cost": f"runstatus, and {meaning}"}
    sheet = Sheet(str(folder), pa.table(columns), runs.line, notes=(note,))
    instances = None
    if runs.find("repetition") and not options.repeats and _is_repeated(sheet):
        sheet, instances = _by_repetition(sheet)
        origins |= {"scenario": "instance_id/repetition", "group": "instance_id"}

    def table(name: str) -> Sheet | None:
        return _by_instance(folder / name, options, instances)

    def prices() -> SideTable | None:
        has_steps = about.get("feature_steps") and (folder / _FEATURES).is_file()
        if (options.replaces_context or not has_steps) and options.context_cost == IF_LOGGED:
            return None
        return _step_prices(folder / _DESCRIPTION, about, table(_COSTS), table(_STATUSES))

    applied = ["cells", "cutoff"] if is_race else ["success_value"] if kept else []
    return ToolLog(
        sheet,
        origins if clock is None else origins | {"probe_cost": clock},
        defaults=ReadOptions(maximize=maximize),
        applied=["cost_column", "probe_cost_column", *applied],
        context=lambda: table(_FEATURES),
        step_prices=prices,
    )


def _is_repeated(sheet: Sheet) -> bool:
    """Whether some algorithm ran some instance under two repetition numbers."""
    keys = ("scenario", "box", "repetition")
    runs = pd.DataFrame({key: read_names(sheet, key, key != "repetition").codes for key in keys})
    return bool(runs.drop_duplicates().duplicated(["scenario", "box"]).any())


def _by_repetition(sheet: Sheet) -> tuple[Sheet, dict[str, str]]:
    """Make each repetition a scenario, and return the instance of each."""
    keys = (read_names(sheet, key).by_row() for key in ("scenario", "box", "repetition"))
    runs = list(zip(*keys, range(len(sheet)), strict=True))
    numbers: dict[str, set[str]] = defaultdict(set)
    rows: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for instance, box, number, row in sorted(runs):
        numbers[instance].add(number)
        rows[instance, box][number] = row
    check_cells(sheet.label, sum(len(numbers[instance]) for instance, _ in rows))
    # ASlib lets algorithms repeat different numbers of times, and one without chance run once.
    copies = [
        (instance, box, number, row)
        for (instance, box), own in rows.items()
        for number, row in zip(sorted(numbers[instance] - own.keys()), cycle(own.values()))
    ]
    notes = sheet.notes
    if boxes := sorted({box for _, box, *_ in copies}):
        notes += (f"A run of {listed(boxes)} stands for every repetition that it lacks, in turn.",)
    groups, _, repetitions, taken = zip(*runs, *copies, strict=True)
    names = [f"{group}/{number}" for group, number in zip(groups, repetitions, strict=True)]
    sheet = sheet.take(np.array(taken))
    cells = sheet.cells.set_column(0, "scenario", pa.array(names))
    cells = cells.append_column("group", pa.array(groups))
    return replace(sheet, cells=cells, notes=notes), dict(zip(names, groups, strict=True))


def _by_instance(
    path: Path, options: ReadOptions, instances: dict[str, str] | None
) -> Sheet | None:
    """Read a file about the features, if it is there, from each instance's first repetition.

    ``instances`` has the instance of each scenario, unless they are named alike.
    """
    if not path.is_file():
        return None
    sheet = _read_file(path, options)
    key = sheet.require("instance_id", _REMEDY)
    sheet = sheet.take(np.unique(read_names(sheet, key).codes, return_index=True)[1])
    if instances is not None:
        rows = {name: row for row, name in enumerate(read_names(sheet, key).by_row())}
        known = {name: rows[own] for name, own in instances.items() if own in rows}
        sheet = sheet.take(np.array(list(known.values()), np.int64))
        names = pa.array(list(known), pa.string())
        sheet = replace(sheet, cells=sheet.cells.set_column(sheet.headers.index(key), key, names))
    cells = sheet.cells.select([h for h in sheet.headers if h.lower() != "repetition"])
    return replace(sheet, cells=cells, index=key)


def _read_file(path: Path, options: ReadOptions) -> Sheet:
    return read_arff(str(path), as_utf8(str(path), path.read_bytes(), options.encoding)[0])


def _description(
    path: Path, options: ReadOptions
) -> tuple[dict[str, Any], dict[str, str], dict[str, bool], float]:
    """Return it all, each measure's type, whether that is maximised, and the cutoff or inf."""
    try:
        about = yaml.safe_load(as_utf8(str(path), path.read_bytes(), options.encoding)[0])
        measures = _as_list(about["performance_measures"])
        kinds = dict(zip(measures, _as_list(about["performance_type"]), strict=True))
        directions = [word.lower() == "true" for word in _as_list(about["maximize"])]
        cutoff = about.get("algorithm_cutoff_time")
        limit = np.inf if cutoff in (None, "?", 0) else float(cutoff)
        if not kinds:
            raise KeyError("performance_measures")
        return about, kinds, dict(zip(measures, directions, strict=True)), limit
    except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is missing or damaged ({' '.join(str(error).split())}). An ASlib scenario "
            "needs it, with performance_measures, performance_type and maximize."
        ) from error


def _as_list(value: object) -> list[str]:
    """Return an entry of the description that may be one word, several, or blank."""
    items = value if isinstance(value, list) else [] if value in (None, "") else [value]
    return [str(item).strip() for item in items]


def _step_prices(
    path: Path, about: Mapping[str, Any], costs: Sheet | None, statuses: Sheet | None
) -> SideTable:
    """Read the steps of the description at ``path``. The sheets' index names the scenarios.

    The format leaves the cost of a step blank if it did not end well. One that timed out has then
    taken the features' cutoff, and one that presolved the instance or never ran, nothing.
    """
    steps = _steps(path, about)
    names = [step.name for step in steps]
    status = None if statuses is None else _by_step(statuses, names, numbers=False)
    if costs is None:
        note = f"{path.parent} has no feature_costs.arff, so its features count as free."
        index = pd.Index([], dtype="str") if status is None else status.index
        rows, notes = pd.DataFrame(0.0, index, names), [note]
    else:
        rows, notes = _by_step(costs, names, numbers=True), []
    if status is not None:
        status, blank = status.reindex(rows.index), rows.isna()
        rows = rows.mask(blank & status.isin(["presolved", "unknown"]), 0.0)
        cutoff = about.get("features_cutoff_time")
        if isinstance(cutoff, int | float) and cutoff > 0:
            rows = rows.mask(blank & (status == "timeout"), float(cutoff))
    label = str(path.parent) if costs is None else costs.label
    if not len(rows):
        return SideTable(label, notes=tuple(notes), flat=0.0, steps=steps)
    solved = None if status is None else status == "presolved"
    if solved is not None and (count := int(solved.any(axis=1).sum())):
        notes.append(f"Computing the features solved {counted(count, 'instance')}.")
    else:
        solved = None
    return SideTable(label, rows, notes=tuple(notes), presolved=solved).pricing(steps)


def _by_step(sheet: Sheet, names: list[str], numbers: bool) -> pd.DataFrame:
    index = pd.Index(read_names(sheet, str(sheet.index)).by_row(), dtype="str")
    headers = [sheet.require(name, _REMEDY) for name in names]
    if numbers:
        return pd.DataFrame(read_prices(sheet, headers, ReadOptions(decimal=".")), index, names)
    words = [read_names(sheet, header, required=False).by_row() for header in headers]
    return pd.DataFrame(np.column_stack(words), index, names, dtype=object)


def _steps(path: Path, about: Mapping[str, Any]) -> tuple[ContextStep, ...]:
    """Return the steps, each after those that it requires.

    A feature that several steps list needs all of them, so the last one requires the others.
    """
    entries = about.get("feature_steps")
    if not (entries and isinstance(entries, dict)):
        raise InputError(
            f"{path} has no feature_steps, so --context-cost needs a number. {_REMEDY}"
        )
    provides, needs = dict[str, list[str]](), dict[str, list[str]]()
    for name, entry in sorted((str(name), entry) for name, entry in entries.items()):
        own = entry if isinstance(entry, dict) else {"provides": entry}
        provides[name], needs[name] = _as_list(own.get("provides")), _as_list(own.get("requires"))
    for name in sorted({name for own in needs.values() for name in own} - needs.keys()):
        raise InputError(f"{path} requires the step {shown(name)}, but has none such. {_REMEDY}")
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = ", ".join(error.args[1])
        raise InputError(f"{path}: these steps require each other: {circle}. {_REMEDY}") from error
    usual = _as_list(about.get("default_steps")) or order
    owners, required = dict[str, str](), dict[str, set[str]]()
    for name in order:
        direct = {*needs[name], *(owners[column] for column in provides[name] if column in owners)}
        required[name] = direct.union(*(required[other] for other in direct))
        owners |= dict.fromkeys(provides[name], name)
    return tuple(
        ContextStep(
            name,
            tuple(column for column in owners if owners[column] == name),
            tuple(other for other in order if other in required[name]),
            name in usual,
        )
        for name in order
    )
