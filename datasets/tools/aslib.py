"""The scenario folders of ASlib (Bischl et al. 2016): runs, features, and the features' steps."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import cycle
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pyarrow as pa
import yaml
from numpy.typing import NDArray

from ...policies.common.errors import InputError
from ...policies.common.words import counted, figure
from ..cells.names import read_names
from ..cells.numbers import NumberReader
from ..declared import ContextStep
from ..formats.arff import read_arff
from ..formats.content import as_utf8
from ..formats.limits import check_cells
from ..formats.sheet import Sheet, listed, shown
from ..keyed import SideTable, read_prices
from ..options import ReadOptions
from .tool import Tool, ToolLog

_RUNS, _FEATURES, _DESCRIPTION = "algorithm_runs.arff", "feature_values.arff", "description.txt"
_REMEDY = "Check the folder against the ASlib format."


class Aslib(Tool):
    """Reads the runs as a long log.

    The cost is the first performance measure, or ``cost_column``. If that first measure is a
    running time, a solved instance costs 0. A running time is the price, up to the cutoff.
    """

    NAME = "ASlib"
    ORIGINS: ClassVar = {"scenario": "instance_id", "box": "algorithm"}

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        is_scenario = (path / _RUNS).is_file()
        return [path / _DESCRIPTION, *sorted(path.glob("*.arff"))] if is_scenario else []

    def read(self) -> ToolLog:
        self._folder, *others = dict.fromkeys(file.parent for file in self.paths)
        if others:
            fault = f"{self._folder} and {others[0]} are two ASlib scenarios."
            raise InputError(f"{fault} Give one at a time.")
        kinds, directions, cutoff = self._read_description()
        options, runs = self.options, self._arff(_RUNS)
        measure = runs.require(options.cost_column or next(iter(kinds)), _REMEDY)
        numbers = NumberReader(runs, [measure], replace(options, decimal="."))
        values, status = numbers.read(measure), _names(runs, "runstatus")
        is_race = options.cost_column is None and kinds.get(measure) == "runtime"
        maximize = directions.get(measure, False) and not is_race
        if is_race:
            if options.cutoff is not None and options.cutoff < cutoff:
                cutoff = options.cutoff
                status = np.where(values >= cutoff, "timeout", status)
            meaning, applied = "0 if solved", ["cells", "cutoff"]
            costs, advice = self._race(status, cutoff)
        else:
            meaning = f"{measure!r}, {'maximised' if maximize else 'minimised'}"
            applied = [] if options.hiding else ["success_value"]
            costs, advice = self._qualities(values, status, runs.label)
        self.origins["cost"] = f"runstatus, and {meaning}"
        columns = {"box": _names(runs, "algorithm"), "cost": costs}
        clock = options.probe_cost_column or next((m for m in kinds if kinds[m] == "runtime"), None)
        if clock is not None:
            seconds = np.minimum(numbers.read(runs.require(clock, _REMEDY)), cutoff)
            seconds[(status == "timeout") & (cutoff < np.inf)] = cutoff
            columns["probe_cost"], self.origins["probe_cost"] = seconds, clock
        failed = f"{counted(int((costs == np.inf).sum()), 'run')} failed by run status"
        note = f"Read as an ASlib scenario: the cost is {meaning}, and {failed}.{advice}"
        return ToolLog(
            self._by_scenario(runs, Sheet(str(self._folder), columns, runs.line, notes=(note,))),
            self.origins,
            defaults=ReadOptions(maximize=maximize),
            applied=["cost_column", "probe_cost_column", *applied],
            context=lambda: self._about_features(_FEATURES),
            step_prices=self._step_prices,
        )

    def _race(self, status: NDArray[Any], cutoff: float) -> tuple[NDArray[Any], str]:
        """Return the costs of runs that only have to finish, and advice on them."""
        if self.options.hiding:
            raise InputError(
                f"{self._folder} holds running times, and a run shows whether it finished. Leave "
                f"out {self.options.hiding}."
            )
        advice = (
            f" The price is the running time, up to the cutoff of {figure(cutoff)}. "
            f"The usual settings for it are --interruptible --give-up-cost {10 * cutoff:g}."
        )
        return np.where(status == "ok", 0.0, np.inf), advice if cutoff < np.inf else ""

    def _qualities(
        self, values: NDArray[Any], status: NDArray[Any], label: str
    ) -> tuple[NDArray[Any], str]:
        """Do the same for qualities. A run that was stopped has one too, if the user counts it."""
        kept = () if self.options.hiding else self.options.successes
        if unknown := {*kept} - {"ok", *status}:
            fault = f"{label} has no run with the status {min(unknown)!r}."
            raise InputError(f"{fault} Check --success-value.")
        has_failed = ~np.isin(status, ["ok", *kept]) | ((status != "ok") & np.isnan(values))
        is_lost = has_failed & (status == "timeout") & np.isfinite(values)
        advice = " To keep what a run had reached when it timed out, give --success-value timeout."
        return np.where(has_failed, np.inf, values), advice if is_lost.any() else ""

    def _content(self, name: str) -> bytes:
        path = self._folder / name
        return as_utf8(str(path), path.read_bytes(), self.options.encoding)[0]

    def _arff(self, name: str) -> Sheet:
        return read_arff(str(self._folder / name), self._content(name))

    def _read_description(self) -> tuple[dict[str, str], dict[str, bool], float]:
        """Return each measure's type, whether that is maximised, and the cutoff or inf."""
        try:
            self._about = about = yaml.safe_load(self._content(_DESCRIPTION))
            if not (measures := _as_list(about["performance_measures"])):
                raise KeyError("performance_measures")
            kinds = dict(zip(measures, _as_list(about["performance_type"]), strict=True))
            directions = [word.lower() == "true" for word in _as_list(about["maximize"])]
            cutoff = about.get("algorithm_cutoff_time")
            limit = np.inf if cutoff in (None, "?", 0) else float(cutoff)
            return kinds, dict(zip(measures, directions, strict=True)), limit
        except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{self._folder / _DESCRIPTION} is missing or damaged "
                f"({' '.join(str(error).split())}). An ASlib scenario needs it, with "
                "performance_measures, performance_type and maximize."
            ) from error

    def _by_scenario(self, runs: Sheet, sheet: Sheet) -> Sheet:
        """Name the scenario of each run: its instance or, if some are repeated, its repetition."""
        instances, boxes = _names(runs, "instance_id"), sheet.column("box").to_pylist()
        self._instances = dict(zip(instances, instances, strict=True))  # By scenario.
        header = None if self.options.repeats else runs.find("repetition")
        if header is None or len(read_names(runs, header, required=False).labels) < 2:
            return sheet.adding("scenario", pa.array(instances))
        keys = list(zip(instances, boxes, _names(runs, header), range(len(runs)), strict=True))
        numbers: dict[str, set[str]] = defaultdict(set)
        rows: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
        for instance, box, number, row in sorted(keys):
            numbers[instance].add(number)
            rows[instance, box][number] = row
        if all(len(own) == 1 for own in rows.values()):
            return sheet.adding("scenario", pa.array(instances))
        check_cells(sheet.label, sum(len(numbers[instance]) for instance, _ in rows))
        # ASlib lets algorithms repeat different numbers of times, and one without chance run once.
        copies = [
            (instance, box, number, row)
            for (instance, box), own in rows.items()
            for number, row in zip(sorted(numbers[instance] - own.keys()), cycle(own.values()))
        ]
        if copied := sorted({box for _, box, *_ in copies}):
            note = f"A run of {listed(copied)} stands for every repetition that it lacks, in turn."
            sheet = sheet.noting(note)
        groups, _, repetitions, taken = zip(*keys, *copies, strict=True)
        names = [f"{group}/{number}" for group, number in zip(groups, repetitions, strict=True)]
        self._instances = dict(zip(names, groups, strict=True))
        self.origins |= {"scenario": "instance_id/repetition", "group": "instance_id"}
        sheet = sheet.take(np.array(taken))
        return sheet.adding("scenario", pa.array(names)).adding("group", pa.array(groups))

    def _about_features(self, name: str) -> Sheet | None:
        """Read a file by scenario, if it is there, from each instance's first repetition."""
        if not (self._folder / name).is_file():
            return None
        sheet = self._arff(name)
        key, firsts = sheet.require("instance_id", _REMEDY), dict[str, int]()
        for row, instance in enumerate(_names(sheet, key)):
            firsts.setdefault(instance, row)
        rows = {name: firsts[own] for name, own in self._instances.items() if own in firsts}
        sheet = sheet.take(np.array(list(rows.values()), np.int64))
        cells = {h: sheet.column(h) for h in sheet.headers if h.lower() != "repetition"}
        cells[key] = pa.array(list(rows), pa.string())
        return replace(sheet, cells=cells, index=key)

    def _by_step(self, name: str, steps: list[str], numbers: bool) -> pd.DataFrame | None:
        """Read a file that has a column for each step, if it is there."""
        if (sheet := self._about_features(name)) is None:
            return None
        index = pd.Index(_names(sheet, "instance_id"), dtype="str")
        headers = [sheet.require(step, _REMEDY) for step in steps]
        if numbers:
            return pd.DataFrame(read_prices(sheet, headers, ReadOptions(decimal=".")), index, steps)
        words = [read_names(sheet, header, required=False).by_row() for header in headers]
        return pd.DataFrame(np.column_stack(words), index, steps, dtype=object)

    def _step_prices(self) -> SideTable:
        """Read what the steps that compute the features cost.

        The format leaves the cost of a step blank if it did not end well. One that timed out has
        then taken the features' cutoff, and one that presolved the instance or never ran, nothing.
        """
        folder = self._folder
        steps = _steps(folder / _DESCRIPTION, self._about)
        names = [step.name for step in steps]
        label, notes, solved = str(folder / "feature_costs.arff"), [], None
        if (prices := self._by_step("feature_costs.arff", names, numbers=True)) is None:
            label, prices = str(folder), pd.DataFrame(0.0, pd.Index([*self._instances]), names)
            notes.append(f"{folder} has no feature_costs.arff, so its features count as free.")
        if (status := self._by_step("feature_runstatus.arff", names, numbers=False)) is not None:
            status, blank = status.reindex(prices.index), prices.isna()
            prices = prices.mask(blank & status.isin(["presolved", "unknown"]), 0.0)
            cutoff = self._about.get("features_cutoff_time")
            if isinstance(cutoff, int | float) and cutoff > 0:
                prices = prices.mask(blank & (status == "timeout"), float(cutoff))
            if count := int((status == "presolved").any(axis=1).sum()):
                solved = status == "presolved"
                notes.append(f"Computing the features solved {counted(count, 'instance')}.")
        return SideTable(label, prices, notes=tuple(notes), presolved=solved).pricing(steps)


def _names(sheet: Sheet, column: str) -> NDArray[Any]:
    return read_names(sheet, sheet.require(column, _REMEDY)).by_row()


def _as_list(value: object) -> list[str]:
    """Return an entry of the description that may be one word, several, or blank."""
    items = value if isinstance(value, list) else [] if value in (None, "") else [value]
    return [str(item).strip() for item in items]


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
