"""A history of test results, with a file or a folder for each build, whichever tool wrote it."""

import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...policies.common.credentials import masked
from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..arrays import Ints
from ..cells.numbers import NumberReader
from ..formats.limits import MAX_BOXES, check_cells
from ..formats.sheet import Sheet, listed
from ..options import ReadOptions
from .common import ToolFiles

_OUTCOMES = ("skipped", "passed", "flaky", "failure", "error")  # Of several, the last prevails.
SKIPPED, PASSED, FLAKY, FAILURE, ERROR = range(len(_OUTCOMES))
ORIGINS = {
    "scenario": "each file or folder, which is a build",
    "success": "a test with a failure or an error",
    "time": "the earliest timestamp of the build",
}


class BuildHistory(ToolFiles):
    """The test cases so far. There may be millions, so each is only a few numbers."""

    def __init__(self, found: Sequence[Path], name: re.Pattern[str], options: ReadOptions) -> None:
        super().__init__(found, name, options)
        self.builds: dict[str, int] = {}
        self.tests: dict[tuple[str, str], int] = {}
        self.suites: list[tuple[str, Path, int]] = []  # Name, file and build.
        self.started: dict[int, datetime] = {}
        self.numbers = array("i")  # The test, suite and line of each case in turn.
        self.outcomes = array("b")
        self.durations: list[str] = []  # Those of the file that is being read.

    def add_suite(self, name: str, file: Path, build: int, began: datetime | None) -> int:
        """Return the number of a new suite."""
        if began:
            self.started[build] = min(began, self.started.get(build, began))
        self.suites.append((name, file, build))
        return len(self.suites) - 1

    def add(self, test: tuple[str, str], suite: int, line: int, outcome: int, time: str) -> None:
        """Take in a result of a class and a name. Without the name, it is the whole class's."""
        self.numbers.extend((self.tests.setdefault(test, len(self.tests)), suite, line))
        self.outcomes.append(outcome)
        self.durations.append(time)

    def frame(self, durations: list[pa.Array]) -> pd.DataFrame:
        """Return a row for each test case."""
        tests, suites, lines = np.asarray(self.numbers).reshape(-1, 3).T
        times = pa.table({"time": pa.chunked_array(durations, pa.string())})
        sheet = Sheet(self.label, times, lambda row: self.place(suites[row], lines[row]))
        outcomes = np.asarray(self.outcomes)
        seconds = NumberReader(sheet, ["time"], self.options).read("time")
        seconds = np.where(np.isnan(seconds) & (outcomes == SKIPPED), 0, seconds)
        builds = np.array([build for *_, build in self.suites], np.int32)[suites]
        cases = {"test": tests, "suite": suites, "line": lines, "build": builds}
        return pd.DataFrame({**cases, "outcome": outcomes, "seconds": seconds}, copy=False)

    def place(self, suite: int, line: int) -> str:
        """Return where a test case stands."""
        return f"{self.suites[suite][1]}, line {line}"

    def first_of(self, cases: pd.DataFrame) -> str:
        """Return where the first of some cases stands."""
        return self.place(cases["suite"].iloc[0], cases["line"].iloc[0])


def moment(text: object) -> datetime | None:
    """Return the time of a timestamp, which is in UTC unless it says otherwise."""
    try:
        time = datetime.fromisoformat(str(text))
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None


def sheet_of(
    found: Sequence[Path],
    name: re.Pattern[str],
    options: ReadOptions,
    add: Callable[[BuildHistory, Path, int], None],
) -> Sheet:
    """Read each file or folder directly inside the given folder as a build.

    ``add`` reads one file into a build. The first group of ``name`` is a file's stem.
    """
    history = BuildHistory(found, name, options)
    label, durations = history.label, []
    for file in history.paths:
        build, *within = history.relative(file).parts
        build = build if within else name.sub(r"\1", build)
        add(history, file, history.builds.setdefault(build, len(history.builds)))
        durations.append(pa.array(history.durations, pa.string()))
        history.durations.clear()
        check_cells(f"With {file}, the history", len(history.outcomes))
        if len(history.tests) > MAX_BOXES and not options.box_column:
            raise InputError(
                f"{file} brings the tests to {len(history.tests):,}, and the limit is "
                f"{MAX_BOXES:,} boxes. Give --box-column classname to order whole classes."
            )
    if not any(name for _, name in history.tests):
        raise InputError(f"{label} holds no test case. Give the reports of builds that ran tests.")
    cases = history.frame(durations)
    tests = pd.DataFrame(list(history.tests), columns=["class", "name"])
    nameless = cases[(tests["name"] == "").to_numpy()[cases["test"]]]
    cases = cases.drop(nameless.index) if len(nameless) else cases  # Which spares a copy.
    if not (options.repeats or np.diff(np.sort(_cells(cases))).all()):  # Some occur twice.
        cases = _once_a_build(cases, history)
    if cases["build"].nunique() > 1 and len(cases) == (tests["name"] != "").sum():
        raise InputError(
            f"{label}: no test occurs in two of {listed(history.builds, 3)}, so they look like "
            "parts of one build. Give a folder that has a file or a folder for each build."
        )
    failed = nameless[nameless["outcome"] >= FAILURE]
    history.notes += _on_nameless(failed, nameless.drop(failed.index), history)
    if options.box_column == "classname":
        cases = pd.concat([cases, failed], ignore_index=True)
        cases["class"] = tests["class"].factorize()[0][cases["test"]]
        cases = _together(cases, ["build", "class"])
    elif len(failed):
        cases = _with_failed_classes(cases, failed, tests)
    return _sheet(cases, history)


def _cells(cases: pd.DataFrame) -> Ints:
    """Return one number for each pair of a build and a test."""
    return np.asarray(cases["build"].to_numpy(np.int64) << 32 | cases["test"].to_numpy())


def _once_a_build(cases: pd.DataFrame, history: BuildHistory) -> pd.DataFrame:
    """Merge the runs of a name within a suite, and then its runs in several suites."""
    repeated = cases.duplicated(["build", "test"], keep=False)
    some = cases[repeated]
    # A runner that retries lists each attempt, so a pass clears the failures before it. But none
    # retries after a pass: a name that ever goes on after one is that of several tests.
    has_passed = some["outcome"] == PASSED
    namesakes = some["test"][has_passed & some.duplicated(["suite", "test"], keep="last")]
    passes = some.index.to_series().where(has_passed & ~some["test"].isin(namesakes))
    cleared = some.index < passes.groupby([some["suite"], some["test"]]).transform("max")
    some = some.assign(outcome=some["outcome"].mask(cleared & (some["outcome"] > FLAKY), FLAKY))
    some = _together(some, ["suite", "test"])
    # Ant and others write a merged report beside its parts.
    some = some.drop_duplicates(["build", "test", "outcome", "seconds"])
    some = _together(some, ["build", "test"])
    history.notes.append(
        f"A build lists a test more than once in {counted(len(some), 'case')}, first at "
        f"{history.first_of(some)}. It counts once, with its times added up, and has failed if "
        "any run did, unless a retry passed. For another rule, give --repeats."
    )
    return pd.concat([cases[~repeated], some], ignore_index=True)


def _together(cases: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return one row for those with the same keys: the worst outcome, and the time of all."""
    groups = cases.groupby(keys, sort=False)
    merged = groups.first()
    merged["outcome"] = groups["outcome"].max()
    merged["seconds"] = groups["seconds"].sum(min_count=1)
    return merged.reset_index()


def _with_failed_classes(
    cases: pd.DataFrame, failed: pd.DataFrame, tests: pd.DataFrame
) -> pd.DataFrame:
    """Fail each test of a class that failed as a whole, since running any of them would show it."""
    members = tests[(tests["name"] != "") | ~tests.duplicated("class", keep=False)]
    copies = failed.join(tests["class"], on="test").drop(columns="test")
    copies = copies.merge(members["class"].reset_index().set_axis(["test", "class"], axis=1))
    is_hit = np.isin(_cells(cases), _cells(copies))
    merged = _together(pd.concat([cases[is_hit], copies[cases.columns]]), ["build", "test"])
    return pd.concat([cases[~is_hit], merged], ignore_index=True)


def _on_nameless(
    failed: pd.DataFrame, others: pd.DataFrame, history: BuildHistory
) -> Iterator[str]:
    if len(failed):
        yield (
            f"A class or package failed as a whole in {counted(len(failed), 'case')}, first at "
            f"{history.first_of(failed)}. That is a failure of each of its tests."
        )
    if len(others):
        count = counted(len(others), "result")
        yield f"Left out {count} without a test's name, first at {history.first_of(others)}."


def _sheet(cases: pd.DataFrame, history: BuildHistory) -> Sheet:
    def coded(key: str, texts: Sequence[str]) -> pa.Array:
        return pa.DictionaryArray.from_arrays(cases[key].to_numpy(), pa.array(texts, pa.string()))

    builds, ran, notes = list(history.builds), set(cases["build"].unique()), history.notes
    # The parameters are masked by themselves, as the pytest plug-in names a test.
    tests = [(owner, "[".join(map(masked, name.split("[", 1)))) for owner, name in history.tests]
    columns = {
        "scenario": coded("build", builds),
        "box": coded("test", ["/".join(filter(None, test)) for test in tests]),
        "failed": cases["outcome"].to_numpy() >= FAILURE,
        "outcome": coded("outcome", _OUTCOMES),
        "classname": coded("test", [owner for owner, _ in tests]),
        "name": coded("test", [name for _, name in tests]),
        "suite": coded("suite", [name for name, *_ in history.suites]),
    }
    if cases["seconds"].any():
        columns["probe_cost"] = columns["duration"] = pa.array(cases["seconds"])
    if empty := [name for name, build in history.builds.items() if build not in ran]:
        notes.append(f"Left out {counted(len(empty), 'build')} without tests: {listed(empty, 3)}.")
    if undated := [builds[build] for build in sorted(ran - history.started.keys())]:
        notes.append(
            f"There is no timestamp in {listed(undated, 3)}, so a split does not test on the "
            "latest builds."
        )
    else:
        moments = pa.array(map(history.started.get, range(len(builds))), pa.timestamp("us", "UTC"))
        columns["time"] = moments.take(pa.array(cases["build"]))
    suites, lines = cases["suite"].to_numpy(), cases["line"].to_numpy()
    sheet = Sheet(history.label, pa.table(columns), lambda r: history.place(suites[r], lines[r]))
    return sheet.noting(*notes)
