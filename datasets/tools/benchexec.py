"""BenchExec: the CSV that table-generator writes, and the result files in XML."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import ClassVar, NamedTuple

import pyarrow as pa

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..cells.numbers import NumberReader
from ..formats.content import bytes_of, first_text
from ..formats.limits import check_width
from ..formats.records import read_records
from ..formats.sheet import header_key, listed, shown, tidy
from ..formats.xml import read_xml, root_of
from .tool import PACKED, XML_HEAD, Tool, ToolLog, joined

_TOOL = re.compile(r'(?i)(?:^|([\t,;|]))["\' ]*+tool["\' ]*+(?:([\t,;|])|$)')
_RUN_SET = re.compile(r'(?i)(?:^|[\t,;|])["\' ]*+run set["\' ]*+(?:[\t,;|]|$)')
_HEADING_BYTES = 1 << 18
_VERDICT = r"(?i)(true|false)(\(.*\))?"
_ANSWER = re.compile(rf"{_VERDICT}|sat|unsat|done")
_UNIT = re.compile(r" ?\(([^()]*)\)\Z")  # At the end of a column's title.
_CLOCKS = ("cputime", "walltime")
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "min": 60, "h": 3600}


class _RunSet(NamedTuple):
    """A box: the cells that name it, the positions of its columns, and its clocks' units."""

    names: dict[str, str]
    columns: dict[str, int]
    units: dict[str, float]


class BenchExec(Tool):
    """Reads a row for each run. An answer is a success, whether or not it is the expected one."""

    NAME = "BenchExec"
    FILE_NAME = re.compile(rf"(?i).*\.(xml|csv|tsv){PACKED}")
    BESIDE = r".*\.diff\.csv"  # Some rows of the table, again.
    VERDICT, WORDS = "solved", "status"
    ORIGINS: ClassVar = {
        "scenario": "the task",
        "box": "tool/run set",
        "success": "a status that is an answer",
    }

    @classmethod
    def wrote(cls, file: Path) -> bool:
        head = first_text(file, _HEADING_BYTES)
        return _is_result(head) or ("run set" in head.lower() and _heading(head) is not None)

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        """Return the result files or, if there are none, the tables that were made from them."""
        found = super().files(path)
        results = [file for file in found if _is_result(first_text(file, XML_HEAD))]
        return [path, *results] if results else found

    def read(self) -> ToolLog:
        self._runs: list[tuple[str, dict[str, str], _RunSet]] = []  # Each with its place.
        self._semicolons = False
        for path in self.paths:
            is_result = _is_result(first_text(path, XML_HEAD))
            (self._read_result if is_result else self._read_table)(path)
        if not self._runs:
            raise InputError(f"{self.label} holds no run. Give a table with at least one task.")
        places, rows, run_sets = zip(*self._runs, strict=True)
        sheet = read_records(self.label, rows, places.__getitem__, ())
        sheet = replace(sheet, semicolons=self._semicolons)
        header = sheet.require("status", "Generate the table with the status of each run.")
        statuses = sheet.column(header).to_pylist()
        answers = {status: bool(_ANSWER.fullmatch(status)) for status in {*statuses} if status}
        sheet = sheet.adding("solved", pa.array(map(answers.get, statuses), pa.bool_()))
        clocks = [clock for clock in _CLOCKS if clock in sheet.headers]
        numbers = NumberReader(sheet, clocks, self.options)
        for clock in clocks:
            seconds = numbers.read(clock) * [each.units.get(clock, 1) for each in run_sets]
            sheet = sheet.adding(clock, pa.array(seconds))
        if clocks:
            sheet = sheet.adding("probe_cost", sheet.column(clocks[0]))
            self.origins["probe_cost"] = clocks[0]
        if clocks == ["walltime"]:
            self.notes.append("There is no cputime, so the price is walltime.")
        if not (self.options.success_column or self.options.successes):
            self.notes += _on_verdicts(answers, sum(r.get("category") == "wrong" for r in rows))
        return self.log_of(sheet)

    def _read_result(self, path: Path) -> None:
        run_set, row = _RunSet({}, {}, {}), None

        def visit(tag: str, attributes: dict[str, str], depth: int, line: int) -> None:
            nonlocal row
            get = attributes.get
            if depth == 0:
                # The file of one block of tasks adds that block to the name of its run set.
                name, block = get("name", ""), get("block", "")
                name = "" if name == block else name.removesuffix(f".{block}")
                tool = f"{get('tool', '')} {get('version', '')}".strip()
                run_set.names.update(_names(tool, name or get("benchmarkname", "")))
                if error := get("error"):
                    self.notes.append(f"{path} is marked {shown(error)}, so it may lack some runs.")
            elif depth == 1 and tag in ("run", "sourcefile"):
                row = run_set.names | {"scenario": joined(get("name", ""), get("properties", ""))}
                self._runs.append((f"{path}, line {line}", row, run_set))
            elif depth == 1:
                row = None
            elif depth == 2 and row and tag == "column":
                value = re.sub(r"^([\d.]+)[sBJ]$", r"\1", get("value", ""))
                row.setdefault(get("title", "untitled"), value)

        self.notes += read_xml(str(path), bytes_of(path), self.options.encoding, visit)

    def _read_table(self, path: Path) -> None:
        lines = self._lines(path)
        tools, names, titles = (next(lines, ("", list[str]()))[1] for _ in range(3))
        # A spreadsheet may have moved the columns. The one that says "tool" holds the tasks.
        key = next((at for at, tool in enumerate(tools) if tool.strip("'").lower() == "tool"), 0)
        heads = dict(enumerate(zip_longest(tools, names, titles, fillvalue="")))
        *_, folder = heads.pop(key, [""])
        # Each table drops the folder that its own tasks have in common.
        folder = folder if len(self.paths) > 1 else ""
        run_sets = self._run_sets(path, heads)
        first = min(run_sets[0].columns.values())
        # Of the tasks' other columns, only those before the first run set may have a title.
        others = [at for at, head in heads.items() if not any(head[:2] if at < first else head)]
        for place, found in lines:
            cells = {at: cell for at, cell in enumerate(found) if cell}
            if max(cells) >= len(titles) or key not in cells:
                raise InputError(f"{place} does not fit the heading. Correct it, or remove it.")
            about = [cells[at] for at in others if at in cells]
            expected = next(filter(_ANSWER.fullmatch, about), None)
            ran = [each for each in run_sets if each.columns.get("status") in cells]
            for run_set in ran:
                row = {title: cells.get(at, "") for title, at in run_set.columns.items()}
                if expected:
                    row.setdefault("category", _category(row["status"], expected))
                row |= run_set.names | {"scenario": joined(folder + cells[key], *about)}
                self._runs.append((place, row, run_set))
            if not ran:
                self.notes.append(f"{path}: left out the rows in which no run has a status.")

    def _lines(self, path: Path) -> Iterator[tuple[str, list[str]]]:
        """Yield the place and the cells of each line of a table, from its heading on."""
        text = self.text(path)
        if (heading := _heading(text)) is None:
            raise InputError(f"{path} lacks the lines 'tool' and 'run set'. Check --encoding.")
        start, delimiter = heading[0], self.options.delimiter or heading[1]
        self._semicolons |= delimiter == ";"
        above, stream = len(text[:start].splitlines()), io.StringIO(text[start:], newline="")
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                cells = [cell.strip() if cell.isascii() else tidy(cell) for cell in cells]
                if any(cells):
                    yield f"{path}, line {above + reader.line_num}", cells
        except csv.Error as error:
            place = f"{path}, line {above + reader.line_num}"
            raise InputError(f"{place}: a cell does not end. Check its quotes.") from error

    def _run_sets(self, path: Path, heads: dict[int, tuple[str, str, str]]) -> list[_RunSet]:
        """Group the columns, of each of which the heading gives the tool, run set and title."""
        found, latest = list[_RunSet](), dict[str, _RunSet]()
        seen, last = Counter[str](), None
        for at, (tool, name, text) in heads.items():
            if not ((tool or name) and text):
                continue
            title, unit, *_ = *_UNIT.split(text), ""
            title = key if (key := header_key(title)) in ("status", "category", *_CLOCKS) else title
            names, box = _names(tool, name), joined(tool, name)
            # Two run sets may have one name. Then the titles come again, the first one first.
            earlier = list(latest[box].columns) if box in latest else [title]
            if title in (earlier[:1] if box == last else earlier):
                seen[box] += 1
                if seen[box] > 1:
                    note = f"{path}: several run sets are {shown(box)}, so they are numbered."
                    self.notes.append(note)
                    names["box"] += f" #{seen[box]}"
                latest[box] = _RunSet(names, {}, {})
                found.append(latest[box])
                check_width(str(path), len(found), spare=0)
            last = box
            if latest[box].columns.setdefault(title, at) == at and title in _CLOCKS:
                if (unit or "s") not in _SECONDS:
                    raise InputError(f"{path}: the unit of {shown(text)} is unknown. Use seconds.")
                latest[box].units[title] = _SECONDS[unit or "s"]
        idle = [each.names["box"] for each in found if "status" not in each.columns]
        if len(idle) == len(found):
            raise InputError(f"{path} has no column 'status'. Generate the table again, with it.")
        if idle:
            self.notes.append(f"{path}: left out {listed(idle)}, for want of a column 'status'.")
        return found


def _is_result(head: str) -> bool:
    return root_of(head) == "result" and ("benchmarkname" in head or "benchexec" in head)


def _names(tool: str, run_set: str) -> dict[str, str]:
    return {"box": joined(tool, run_set), "tool": tool, "run set": run_set}


def _on_verdicts(answers: dict[str, bool], wrong: int) -> Iterator[str]:
    """Warn of the statuses that are no answers, and of the wrong answers."""
    if others := sorted(status for status, is_answer in answers.items() if not is_answer):
        yield f"These statuses are no answers, so their runs failed: {listed(others, 8)}."
    if wrong:
        yield (
            f"The answer is wrong in {counted(wrong, 'run')}, and still counts as a success. To "
            "count right ones only, give --success-column category --success-value correct."
        )


def _heading(text: str) -> tuple[int, str] | None:
    """Return where the line 'tool' begins, and its delimiter. A title may stand above it."""
    lines = (line for line in re.finditer(r"[^\r\n]+", text) if line[0].strip(" \t,;|"))
    for line, below in pairwise(lines):
        if line.start() >= 1000:
            break
        tool = _TOOL.search(line[0])
        if tool and (delimiter := tool[1] or tool[2]) and _RUN_SET.search(below[0]):
            return line.start(), delimiter
    return None


def _category(status: str, expected: str) -> str:
    """Judge an answer as BenchExec does. If the task names a property, no other counts."""
    status, expected = status.lower(), expected.lower()
    if not re.fullmatch(_VERDICT, status) or ("(" in expected and status not in ("true", expected)):
        return "unknown"
    return "correct" if status.partition("(")[0] == expected.partition("(")[0] else "wrong"
