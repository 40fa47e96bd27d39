"""BenchExec: the CSV that table-generator writes, and the result files in XML."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..cells.numbers import NumberReader
from ..formats.files import bytes_of, first_text
from ..formats.limits import check_width
from ..formats.sheet import Sheet, header_key, listed, shown, tidy
from ..formats.xml import read_xml, root_of
from ..options import ReadOptions
from . import common
from .common import ToolFiles
from .protocol import ToolLog

NAME = "BenchExec"
_FILE_NAME = re.compile(rf"(?i).*\.(xml|csv|tsv){common.PACKED}")
_BESIDE = r".*\.diff\.csv"  # Some rows of the table, again.
_TABLES = r".*\.(table|results)\b.*csv"
_TOOL = re.compile(r'(?i)(?:^|([\t,;|]))["\' ]*+tool["\' ]*+(?:([\t,;|])|$)')
_RUN_SET = re.compile(r'(?i)(?:^|[\t,;|])["\' ]*+run set["\' ]*+(?:[\t,;|]|$)')
_HEADING_BYTES = 1 << 18
_VERDICT = r"(?i)(true|false)(\(.*\))?"
_ANSWER = re.compile(rf"{_VERDICT}|sat|unsat|done")
_TITLE = re.compile(r"(.*?)(?: ?\(([^()]*)\))?", re.DOTALL)
_CLOCKS = ("cputime", "walltime")
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "min": 60, "h": 3600}


def files(path: Path) -> list[Path]:
    """Return the result files or, if there are none, the tables that were made from them."""
    results = common.own_files(path, _FILE_NAME, _is_result, rf"{_BESIDE}|{_TABLES}")
    return results or common.own_files(path, _FILE_NAME, _is_table, _BESIDE)


def _is_result(path: Path) -> bool:
    head = first_text(path, common.XML_HEAD)
    return root_of(head) == "result" and ("benchmarkname" in head or "benchexec" in head)


def _is_table(path: Path) -> bool:
    head = first_text(path, _HEADING_BYTES)
    return "run set" in head.lower() and _heading(head) is not None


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


class _Runs(ToolFiles):
    """The runs so far, as text. ``units`` has the seconds in a unit of each clock, row by row."""

    def __init__(self, found: Sequence[Path], options: ReadOptions) -> None:
        super().__init__(found, _FILE_NAME, options, _BESIDE)
        self.rows, self.places = list[dict[str, str]](), list[str]()
        self.units: list[dict[str, float]] = []
        self.semicolons = False

    def add(
        self, place: str, task: Sequence[str], row: dict[str, str], units: dict[str, float]
    ) -> None:
        """Take in a run of the task that the given cells name."""
        self.rows.append(row | {"scenario": "/".join(filter(None, task))})
        self.places.append(place)
        self.units.append(units)


def read(found: Sequence[Path], options: ReadOptions) -> ToolLog:
    """Read a row for each run. An answer is a success, whether or not it is the expected one."""
    runs = _Runs(found, options)
    for path in runs.paths:
        (_read_result if _is_result(path) else _read_table)(path, runs)
    sheet = replace(runs.sheet(runs.rows, runs.places), semicolons=runs.semicolons)
    if not len(sheet):
        raise InputError(f"{sheet.label} holds no run. Give a table with at least one task.")
    header = sheet.require("status", "Generate the table with the status of each run.")
    statuses = [status or None for status in sheet.column(header).to_pylist()]
    answers = {status: _ANSWER.fullmatch(status) is not None for status in {*statuses} if status}
    cells = sheet.cells.append_column("solved", pa.array(map(answers.get, statuses), pa.bool_()))
    clocks = [clock for clock in _CLOCKS if clock in sheet.headers]
    numbers = NumberReader(sheet, clocks, options)
    for clock in clocks:
        seconds = numbers.read(clock) * np.array([units.get(clock, 1) for units in runs.units])
        cells = cells.set_column(sheet.headers.index(clock), clock, pa.array(seconds))
    if clocks:
        cells = cells.append_column("probe_cost", cells.column(clocks[0]))
    origins = {
        "scenario": "the task",
        "box": "tool/run set",
        "success": "a status that is an answer",
        "probe_cost": "".join(clocks[:1]),
    }
    sheet = replace(sheet, cells=cells, notes=(*sheet.notes, *_warnings(sheet, answers, options)))
    return common.pass_or_fail(sheet, origins, options, "solved", "status")


def _warnings(sheet: Sheet, answers: dict[str, bool], options: ReadOptions) -> Iterator[str]:
    if "cputime" not in sheet.headers and "walltime" in sheet.headers:
        yield "There is no cputime, so the price is walltime."
    if options.success_column or options.successes:
        return
    if others := sorted(status for status, is_answer in answers.items() if not is_answer):
        yield f"These statuses are no answers, so their runs failed: {listed(others, 8)}."
    categories = sheet.column("category").to_pylist() if "category" in sheet.headers else []
    if wrong := categories.count("wrong"):
        yield (
            f"The answer is wrong in {counted(wrong, 'run')}, and still counts as a success. To "
            "count right ones only, give --success-column category --success-value correct."
        )


def _read_table(path: Path, runs: _Runs) -> None:
    text = runs.text(path)
    if (heading := _heading(text)) is None:
        raise InputError(f"{path} lacks the lines 'tool' and 'run set'. Check --encoding.")
    delimiter = runs.options.delimiter or heading[1]
    runs.semicolons |= delimiter == ";"
    lines = _lines(path, text, heading[0], delimiter)
    tools, names, titles = (next(lines, ("", list[str]()))[1] for _ in range(3))
    # A spreadsheet may have moved the columns. The one that says "tool" holds the tasks.
    key = next((at for at, tool in enumerate(tools) if tool.strip("'").lower() == "tool"), 0)
    tools, names = (own + [""] * (len(titles) - len(own)) for own in (tools, names))
    heads = [(at, *own) for at, own in enumerate(zip(tools, names, titles, strict=False))]
    run_sets = _run_sets(path, [head for head in heads if head[0] != key], runs.notes)
    if not any("status" in columns for _, columns, _ in run_sets):
        raise InputError(f"{path} has no column 'status'. Generate the table again, with it.")
    if idle := [about["box"] for about, columns, _ in run_sets if "status" not in columns]:
        runs.notes.append(f"{path}: left out {listed(idle)}, for want of a column 'status'.")
    first = min(run_sets[0][1].values())
    # Of the tasks' other columns, only those before the first run set may have a title.
    others = [at for at, *own, title in heads if not any(own) and (at < first or not title)]
    # Each table drops the folder that its own tasks have in common.
    folder = "".join(titles[key : key + 1]) if len(runs.paths) > 1 else ""
    for place, cells in lines:
        if any(cells[len(titles) :]) or not any(cells[key : key + 1]):
            raise InputError(f"{place} does not fit the heading. Correct it, or remove it.")
        task = [folder + cells[key], *(cells[at] for at in others if at < len(cells))]
        expected, before = next(filter(_ANSWER.fullmatch, task[1:]), None), len(runs.rows)
        for about, columns, units in run_sets:
            if min(columns.values()) >= len(cells):
                break
            row = {title: cells[at] for title, at in columns.items() if at < len(cells)}
            if row.get("status"):
                if expected:
                    row.setdefault("category", _category(row.get("status", ""), expected))
                runs.add(place, task, row | about, units)
        if len(runs.rows) == before:
            runs.notes.append(f"{path}: left out the rows in which no run has a status.")


def _category(status: str, expected: str) -> str:
    """Judge an answer as BenchExec does. If the task names a property, no other counts."""
    status, expected = status.lower(), expected.lower()
    if not re.fullmatch(_VERDICT, status) or ("(" in expected and status not in ("true", expected)):
        return "unknown"
    return "correct" if status.partition("(")[0] == expected.partition("(")[0] else "wrong"


def _lines(path: Path, text: str, start: int, delimiter: str) -> Iterator[tuple[str, list[str]]]:
    above = len(text[:start].splitlines())
    stream = io.StringIO(text[start:], newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            cells = [cell.strip() if cell.isascii() else tidy(cell) for cell in cells]
            if any(cells):
                yield f"{path}, line {above + reader.line_num}", cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {above + reader.line_num}: a cell does not end. Check its quotes."
        ) from error


_RunSet = tuple[dict[str, str], dict[str, int], dict[str, float]]  # Names, columns and units.


def _run_set(tool: str, name: str) -> dict[str, str]:
    return {"box": "/".join(filter(None, (tool, name))), "tool": tool, "run set": name}


def _run_sets(
    path: Path, heads: list[tuple[int, str, str, str]], notes: list[str]
) -> list[_RunSet]:
    """Group the columns, each given by its position, tool, run set and title."""
    found: list[_RunSet] = []
    latest: dict[str, _RunSet] = {}
    seen, last = Counter[str](), None
    for at, tool, name, text in heads:
        if not ((tool or name) and text):
            continue
        parts = _TITLE.fullmatch(text)
        assert parts is not None
        key, unit = header_key(parts[1]), parts[2] or "s"
        title = key if key in ("status", "category", *_CLOCKS) else parts[1]
        box = (about := _run_set(tool, name))["box"]
        # Two run sets may have one name. Then the titles come again, the first one first.
        earlier = list(latest[box][1]) if box in latest else [title]
        if title in (earlier[:1] if box == last else earlier):
            seen[box] += 1
            if seen[box] > 1:
                notes.append(f"{path}: several run sets are {shown(box)}, so they are numbered.")
                about["box"] += f" #{seen[box]}"
            latest[box] = about, {}, {}
            found.append(latest[box])
            check_width(str(path), len(found), spare=0)
        (_, columns, units), last = latest[box], box
        if columns.setdefault(title, at) == at and title in _CLOCKS:
            if unit not in _SECONDS:
                raise InputError(f"{path}: the unit of {shown(text)} is unknown. Use seconds.")
            units[title] = _SECONDS[unit]
    return found


def _read_result(path: Path, runs: _Runs) -> None:
    about: dict[str, str] = {}
    in_run = False

    def visit(tag: str, attributes: dict[str, str], depth: int, line: int) -> None:
        nonlocal in_run
        get = attributes.get
        if depth == 0:
            # The file of one block of tasks adds that block to the name of its run set.
            name, block = get("name", ""), get("block", "")
            name = "" if name == block else name.removesuffix(f".{block}")
            name = name or get("benchmarkname", "")
            tool = f"{get('tool', '')} {get('version', '')}".strip()
            about.update(_run_set(tool, name))
            if error := get("error"):
                runs.notes.append(f"{path} is marked {shown(error)}, so it may lack some runs.")
        elif depth == 1 and (in_run := tag in ("run", "sourcefile")):
            runs.add(f"{path}, line {line}", [get("name", ""), get("properties", "")], about, {})
        elif depth == 2 and in_run and tag == "column":
            value = re.sub(r"^([\d.]+)[sBJ]$", r"\1", get("value", ""))
            runs.rows[-1].setdefault(get("title", "untitled"), value)

    runs.notes += read_xml(str(path), bytes_of(path), runs.options.encoding, visit)
