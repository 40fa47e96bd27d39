"""A history of test results, with a file or a folder for each build, whichever tool wrote it."""

from array import array
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, ClassVar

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
from .tool import Tool, ToolLog, joined

_OUTCOMES = ("skipped", "passed", "flaky", "failure", "error")  # Of several, the last prevails.
SKIPPED, PASSED, FLAKY, FAILURE, ERROR = range(len(_OUTCOMES))


class History(Tool):
    """Reads a row for each build and test. A failure is what a search looks for.

    Each file or folder directly inside the given folder is a build, and the first group of
    ``FILE_NAME`` is a file's stem. There may be millions of cases, so each is only a few numbers.
    """

    VERDICT, WORDS = "failed", "outcome"
    ORIGINS: ClassVar = {
        "scenario": "each file or folder, which is a build",
        "success": "a test with a failure or an error",
        "time": "the earliest timestamp of the build",
    }

    def __init__(self, found: Sequence[Path], options: ReadOptions) -> None:
        super().__init__(found, options)
        self._builds: dict[str, int] = {}
        self._tests: dict[tuple[str, str], int] = {}
        self._suites: list[tuple[str, Path, int]] = []  # Name, file and build.
        self._started: dict[int, datetime] = {}
        self._numbers = array("i")  # The test, suite and line of each case in turn.
        self.outcomes = array("b")
        self._durations: list[str] = []  # Those of the file that is being read.

    def read(self) -> ToolLog:
        return self.log_of(self.sheet())

    def add_file(self, file: Path, build: int) -> None:
        """Take in the suites and the cases of one file."""
        raise NotImplementedError

    def add_suite(self, name: str, file: Path, build: int, timestamp: object) -> int:
        """Return the number of a new suite."""
        if began := moment(timestamp):
            self._started[build] = min(began, self._started.get(build, began))
        self._suites.append((name, file, build))
        return len(self._suites) - 1

    def add(self, test: tuple[str, str], suite: int, line: int, outcome: int, time: str) -> None:
        """Take in a result of a class and a name. Without the name, it is the whole class's."""
        self._numbers.extend((self._tests.setdefault(test, len(self._tests)), suite, line))
        self.outcomes.append(outcome)
        self._durations.append(time)

    def sheet(self) -> Sheet:
        """Return the rows."""
        cases = self._read_cases()
        tests = pd.DataFrame(list(self._tests), columns=["class", "name"])
        nameless = cases[(tests["name"] == "").to_numpy()[cases["test"]]]
        cases = cases.drop(nameless.index) if len(nameless) else cases  # Which spares a copy.
        if not (self.options.repeats or np.diff(np.sort(_cells(cases))).all()):  # Some occur twice.
            cases = self._once_a_build(cases)
        if cases["build"].nunique() > 1 and len(cases) == (tests["name"] != "").sum():
            raise InputError(
                f"{self.label}: no test occurs in two of {listed(self._builds, 3)}, so they look "
                "like parts of one build. Give a folder that has a file or a folder for each build."
            )
        failed = nameless[nameless["outcome"] >= FAILURE]
        whole = "A class or package failed as a whole in {}, first at {}."
        self._note(failed, "case", f"{whole} That is a failure of each of its tests.")
        unnamed = "Left out {} without a test's name, first at {}."
        self._note(nameless.drop(failed.index), "result", unnamed)
        if self.options.box_column == "classname":
            cases = pd.concat([cases, failed], ignore_index=True)
            cases["class"] = tests["class"].factorize()[0][cases["test"]]
            cases = _together(cases, ["build", "class"])
        elif len(failed):
            cases = _with_failed_classes(cases, failed, tests)
        return self._spelt_out(cases)

    def _read_cases(self) -> pd.DataFrame:
        durations = []
        for file in self.paths:
            build, *within = self.relative(file).parts
            build = build if within else self.FILE_NAME.sub(r"\1", build)
            self.add_file(file, self._builds.setdefault(build, len(self._builds)))
            durations.append(pa.array(self._durations, pa.string()))
            self._durations.clear()
            check_cells(f"With {file}, the history", len(self.outcomes))
            if len(self._tests) > MAX_BOXES and not self.options.box_column:
                raise InputError(
                    f"{file} brings the tests to {len(self._tests):,}, and the limit is "
                    f"{MAX_BOXES:,} boxes. Give --box-column classname to order whole classes."
                )
        if not any(name for _, name in self._tests):
            remedy = "Give the reports of builds that ran tests."
            raise InputError(f"{self.label} holds no test case. {remedy}")
        numbers = np.asarray(self._numbers).reshape(-1, 3)
        cases = pd.DataFrame(numbers, columns=["test", "suite", "line"], copy=False)
        cases["build"] = np.array([build for *_, build in self._suites], np.int32)[cases["suite"]]
        cases["outcome"] = np.asarray(self.outcomes)
        times = self._placed({"time": pa.chunked_array(durations, pa.string())}, cases)
        seconds = NumberReader(times, ["time"], self.options).read("time")
        cases["seconds"] = np.where(np.isnan(seconds) & (cases["outcome"] == SKIPPED), 0, seconds)
        return cases

    def _placed(self, cells: dict[str, Any], cases: pd.DataFrame) -> Sheet:
        """Return columns with a row for each of the cases, as a sheet that knows their lines."""
        files = [file for _, file, _ in self._suites]
        suites, lines = cases["suite"].to_numpy(), cases["line"].to_numpy()
        return Sheet(self.label, cells, lambda row: f"{files[suites[row]]}, line {lines[row]}")

    def _note(self, cases: pd.DataFrame, noun: str, note: str) -> None:
        """If there are such cases, add a note with their count and the place of the first."""
        if len(cases):
            first = self._placed({}, cases).line(0)
            self.notes.append(note.format(counted(len(cases), noun), first))

    def _once_a_build(self, cases: pd.DataFrame) -> pd.DataFrame:
        """Merge the runs of a name within a suite, and then its runs in several suites."""
        repeated = cases.duplicated(["build", "test"], keep=False)
        some = cases[repeated]
        # A runner that retries lists each attempt, so a pass clears the failures before it. But
        # none retries after a pass: a name that ever goes on after one is that of several tests.
        has_passed = some["outcome"] == PASSED
        namesakes = some["test"][has_passed & some.duplicated(["suite", "test"], keep="last")]
        passes = some.index.to_series().where(has_passed & ~some["test"].isin(namesakes))
        cleared = some.index < passes.groupby([some["suite"], some["test"]]).transform("max")
        some.loc[cleared & (some["outcome"] > FLAKY), "outcome"] = FLAKY
        some = _together(some, ["suite", "test"])
        # Ant and others write a merged report beside its parts.
        some = some.drop_duplicates(["build", "test", "outcome", "seconds"])
        some = _together(some, ["build", "test"])
        note = (
            "A build lists a test more than once in {}, first at {}. It counts once, with its "
            "times added up, and has failed if any run did, unless a retry passed. For another "
            "rule, give --repeats."
        )
        self._note(some, "case", note)
        return pd.concat([cases[~repeated], some], ignore_index=True)

    def _spelt_out(self, cases: pd.DataFrame) -> Sheet:
        """Return the cases with names in the place of their numbers."""

        def coded(key: str, texts: Sequence[str]) -> pa.Array:
            names = pa.array(texts, pa.string())
            return pa.DictionaryArray.from_arrays(cases[key].to_numpy(), names)

        builds, ran = list(self._builds), set(cases["build"].unique())
        # The parameters are masked by themselves, as the pytest plug-in names a test.
        tests = [(owner, "[".join(map(masked, name.split("[", 1)))) for owner, name in self._tests]
        columns = {
            "scenario": coded("build", builds),
            "box": coded("test", [joined(*test) for test in tests]),
            "failed": cases["outcome"].to_numpy() >= FAILURE,
            "outcome": coded("outcome", _OUTCOMES),
            "classname": coded("test", [owner for owner, _ in tests]),
            "name": coded("test", [name for _, name in tests]),
            "suite": coded("suite", [name for name, *_ in self._suites]),
        }
        if cases["seconds"].any():
            columns["probe_cost"] = columns["duration"] = pa.array(cases["seconds"])
        if empty := [name for name, build in self._builds.items() if build not in ran]:
            count = counted(len(empty), "build")
            self.notes.append(f"Left out {count} without tests: {listed(empty, 3)}.")
        if undated := [builds[build] for build in sorted(ran - self._started.keys())]:
            self.notes.append(
                f"There is no timestamp in {listed(undated, 3)}, so a split does not test on the "
                "latest builds."
            )
        else:
            times = pa.array(map(self._started.get, range(len(builds))), pa.timestamp("us", "UTC"))
            columns["time"] = times.take(pa.array(cases["build"]))
        return self._placed(columns, cases)


def moment(text: object) -> datetime | None:
    """Return the time of a timestamp, which is in UTC unless it says otherwise."""
    try:
        time = datetime.fromisoformat(str(text))
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None


def _cells(cases: pd.DataFrame) -> Ints:
    """Return one number for each pair of a build and a test."""
    return np.asarray(cases["build"].to_numpy(np.int64) << 32 | cases["test"].to_numpy())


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
