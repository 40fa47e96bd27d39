"""A history of builds in JUnit XML, as pytest, Surefire, Gradle and most test runners write it."""

import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..cells.numbers import NumberReader
from ..formats.decoding import first_text
from ..formats.limits import MAX_BOXES, check_cells
from ..formats.sheet import Sheet, listed
from ..formats.xml import read_xml, root_of
from ..options import ReadOptions
from . import common
from .protocol import ToolLog

NAME = "JUnit XML"
_FILE_NAME = re.compile(rf"(?i)(.*)\.xml{common.PACKED}")
_OUTCOMES = ("skipped", "passed", "flaky", "failure", "error")  # Of several, the last prevails.
_SKIPPED, _PASSED, _FLAKY, _FAILURE, _ERROR = range(len(_OUTCOMES))
_CHILDREN = {
    "skipped": _SKIPPED, "flakyFailure": _FLAKY, "flakyError": _FLAKY, "failure": _FAILURE,
    "error": _ERROR,
}  # fmt: skip
_ORIGINS = {
    "scenario": "each file or folder, which is a build",
    "box": "classname/name",
    "success": "a test with a failure or an error",
    "probe_cost": "time",
    "time": "the earliest timestamp of the build",
}


def files(path: Path) -> list[Path]:
    """Return the reports, at any depth."""
    return common.own_files(path, _FILE_NAME, _is_report)


def _is_report(path: Path) -> bool:
    return root_of(first_text(path, common.XML_HEAD)) in ("testsuite", "testsuites")


class _History:
    """The test cases so far. There may be millions, so each is only a few numbers."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.builds: dict[str, int] = {}
        self.tests: dict[tuple[str, str], int] = {}
        self.suites: list[tuple[str, Path, int]] = []  # Name, file and build.
        self.started: dict[int, datetime] = {}
        self.cases = {key: array("i") for key in ("test", "suite", "line")}
        self.outcomes = array("b")
        self.durations: list[pa.Array] = []
        self.skipped: Counter[str] = Counter()
        self.notes: list[str] = []

    def add(self, file: Path, name: str) -> None:
        """Read one report of a build."""
        build = self.builds.setdefault(name, len(self.builds))
        tests, outcomes, durations = self.tests, self.outcomes, list[str]()
        add_test, add_suite, add_line = (column.append for column in self.cases.values())
        around: list[tuple[int, str, int]] = []  # The depth, path and number of each open suite.
        case_depth = -2

        def visit(tag: str, attributes: dict[str, str], depth: int, line: int) -> None:
            nonlocal case_depth
            if depth > case_depth >= 0:
                if depth == case_depth + 1 and tag in _CHILDREN:
                    before = _SKIPPED if outcomes[-1] == _PASSED else outcomes[-1]
                    outcomes[-1] = max(before, _CHILDREN[tag])
                return
            case_depth = -2
            while around and around[-1][0] >= depth:
                around.pop()
            if tag == "testcase" and around and (test := attributes.get("name")):
                owner = attributes.get("classname") or attributes.get("class") or around[-1][1]
                add_test(tests.setdefault((owner, test), len(tests)))
                add_suite(around[-1][2])
                add_line(line)
                outcomes.append(_SKIPPED if attributes.get("status") == "notrun" else _PASSED)
                durations.append(attributes.get("time", ""))
                case_depth = depth
            elif tag in ("testsuite", "testsuites"):
                own = attributes.get("name", "") if tag == "testsuite" else ""
                path = "/".join(filter(None, [around[-1][1] if around else "", own]))
                around.append((depth, path, len(self.suites)))
                self.suites.append((path, file, build))
                self._stamp(build, attributes.get("timestamp", ""))
            elif tag in ("testcase", "failure", "error"):
                self.skipped[f"{file}, line {line}"] += 1

        self.notes += read_xml(str(file), common.bytes_of(file), self.options.encoding, visit)
        self.durations.append(pa.array(durations, pa.string()))
        check_cells(f"With {file}, the history", len(outcomes))
        if len(tests) > MAX_BOXES and not self.options.box_column:
            raise InputError(
                f"{file} brings the tests to {len(tests):,}, and the limit is {MAX_BOXES:,} boxes. "
                "Give --box-column classname to order whole classes."
            )

    def _stamp(self, build: int, text: str) -> None:
        try:
            moment = datetime.fromisoformat(text)
            moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        except (ValueError, OverflowError):
            return
        self.started[build] = min(moment, self.started.get(build, moment))

    def frame(self, label: str) -> pd.DataFrame:
        """Return a row for each test case."""
        cases = {key: np.asarray(column) for key, column in self.cases.items()}
        durations = pa.table({"time": pa.chunked_array(self.durations, pa.string())})
        sheet = Sheet(label, durations, lambda r: self.place(cases["suite"][r], cases["line"][r]))
        outcomes = np.asarray(self.outcomes)
        seconds = NumberReader(sheet, ["time"], self.options).read("time")
        cases["build"] = np.array([build for *_, build in self.suites], np.int32)[cases["suite"]]
        seconds = np.where(np.isnan(seconds) & (outcomes == _SKIPPED), 0, seconds)
        return pd.DataFrame({**cases, "outcome": outcomes, "seconds": seconds}, copy=False)

    def place(self, suite: int, line: int) -> str:
        """Return where a test case stands."""
        return f"{self.suites[suite][1]}, line {line}"


def read(found: Sequence[Path], options: ReadOptions) -> ToolLog:
    """Read a history, in which a failure is what a search looks for."""
    return common.pass_or_fail(sheet_of(found, options), _ORIGINS, options, "failed", "outcome")


def sheet_of(found: Sequence[Path], options: ReadOptions) -> Sheet:
    """Read each file or folder directly inside the given folder as a build."""
    reports, notes = common.without_folders(found, _FILE_NAME, options)
    root, label, history = common.root_of_all(found), common.label_for(found), _History(options)
    for file in reports:
        build, *within = common.below(root, file).parts
        history.add(file, build if within else _FILE_NAME.sub(r"\1", build))
    if not history.tests:
        raise InputError(f"{label} holds no test case. Give the reports of builds that ran tests.")
    cases = history.frame(label)
    builds, ran = list(history.builds), set(cases["build"].unique())
    if not (options.repeats or _is_unique(cases, len(history.tests))):
        cases = _once_a_build(cases, history, notes)
    if len(ran) > 1 and len(cases) == len(history.tests):
        raise InputError(
            f"{label}: no test occurs in two of {listed(builds, 3)}, so they look like parts of "
            "one build. Give a folder that has a file or a folder for each build."
        )
    owners, names = (pa.array(texts, pa.string()) for texts in zip(*history.tests, strict=True))
    if options.box_column == "classname":
        cases["class"] = np.asarray(owners.dictionary_encode().indices)[cases["test"]]
        cases = _together(cases, ["build", "class"])
    if empty := [name for name, build in history.builds.items() if build not in ran]:
        notes.append(f"Left out {counted(len(empty), 'build')} without tests: {listed(empty, 3)}.")
    if history.skipped:
        notes.append(
            f"Left out {counted(history.skipped.total(), 'result')} without a test's name, first "
            f"at {next(iter(history.skipped))}."
        )

    def coded(key: str, texts: Sequence[str] | pa.Array) -> pa.Array:
        return pa.DictionaryArray.from_arrays(cases[key].to_numpy(), texts)

    columns = {
        "scenario": coded("build", builds),
        "box": coded("test", ["/".join(filter(None, test)) for test in history.tests]),
        "failed": cases["outcome"].to_numpy() >= _FAILURE,
        "outcome": coded("outcome", _OUTCOMES),
        "classname": coded("test", owners),
        "name": coded("test", names),
        "suite": coded("suite", [name for name, *_ in history.suites]),
    }
    if cases["seconds"].any():
        columns["probe_cost"] = columns["duration"] = pa.array(cases["seconds"])
    if undated := [builds[build] for build in sorted(ran - history.started.keys())]:
        notes.append(
            f"There is no timestamp in {listed(undated, 3)}, so a split does not test on the "
            "latest builds."
        )
    else:
        moments = [history.started.get(build) for build in range(len(builds))]
        columns["time"] = pa.array(moments, pa.timestamp("us", "UTC")).take(
            pa.array(cases["build"])
        )
    suites, lines = cases["suite"].to_numpy(), cases["line"].to_numpy()
    sheet = Sheet(label, pa.table(columns), lambda row: history.place(suites[row], lines[row]))
    return replace(sheet, notes=(*history.notes, *notes))


def _is_unique(cases: pd.DataFrame, tests: int) -> bool:
    cells = np.sort(cases["build"].to_numpy(np.int64) * tests + cases["test"].to_numpy())
    return bool((cells[1:] != cells[:-1]).all())


def _once_a_build(cases: pd.DataFrame, history: _History, notes: list[str]) -> pd.DataFrame:
    """Merge the reruns of a test within a suite, and then its runs in several suites."""
    repeated = cases.duplicated(["build", "test"], keep=False)
    some = cases[repeated]
    # A runner that retries lists each attempt, so a pass clears the failures before it.
    passes = some.index.to_series().where(some["outcome"] == _PASSED)
    cleared = some.index < passes.groupby([some["suite"], some["test"]]).transform("max")
    some = some.assign(outcome=some["outcome"].mask(cleared & (some["outcome"] > _FLAKY), _FLAKY))
    some = _together(some, ["suite", "test"])
    # Ant and others write a merged report beside its parts.
    some = _together(
        some.drop_duplicates(["build", "test", "outcome", "seconds"]), ["build", "test"]
    )
    notes.append(
        f"A build lists a test more than once in {counted(len(some), 'case')}, first at "
        f"{history.place(some['suite'].iloc[0], some['line'].iloc[0])}. It counts once, with its "
        "times added up, and has failed if its last run in some suite did. For another rule, give "
        "--repeats."
    )
    return pd.concat([cases[~repeated], some], ignore_index=True)


def _together(cases: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return one row for those with the same keys: the worst outcome, and the time of all."""
    groups = cases.groupby(keys, sort=False)
    merged = groups.first()
    merged["outcome"] = groups["outcome"].max()
    merged["seconds"] = groups["seconds"].sum(min_count=1)
    return merged.reset_index()
