"""A history of builds in JUnit XML, as pytest, Surefire, Gradle and most test runners write it."""

import re
from collections.abc import Sequence
from pathlib import Path

from ..formats.files import bytes_of, first_text
from ..formats.sheet import Sheet
from ..formats.xml import read_xml, root_of
from ..options import ReadOptions
from . import builds, common
from .builds import ERROR, FAILURE, FLAKY, PASSED, SKIPPED
from .protocol import ToolLog

NAME = "JUnit XML"
_FILE_NAME = re.compile(rf"(?i)(.*)\.xml{common.PACKED}")
_CHILDREN = {
    "skipped": SKIPPED, "flakyFailure": FLAKY, "flakyError": FLAKY, "failure": FAILURE,
    "error": ERROR,
}  # fmt: skip
_ORIGINS = builds.ORIGINS | {"box": "classname/name", "probe_cost": "time"}


def files(path: Path) -> list[Path]:
    """Return the reports, at any depth."""
    return common.own_files(path, _FILE_NAME, _is_report)


def _is_report(path: Path) -> bool:
    return root_of(first_text(path, common.XML_HEAD)) in ("testsuite", "testsuites")


def read(found: Sequence[Path], options: ReadOptions) -> ToolLog:
    """Read a history, in which a failure is what a search looks for."""
    return common.pass_or_fail(sheet_of(found, options), _ORIGINS, options, "failed", "outcome")


def sheet_of(found: Sequence[Path], options: ReadOptions) -> Sheet:
    """Read a row for each build and test."""
    return builds.sheet_of(found, _FILE_NAME, options, _add)


def _add(history: builds.BuildHistory, file: Path, build: int) -> None:
    around: list[tuple[int, str, int]] = []  # The depth, path and number of each open suite.
    outcomes, case_depth = history.outcomes, -2

    def visit(tag: str, attributes: dict[str, str], depth: int, line: int) -> None:
        nonlocal case_depth
        if depth > case_depth >= 0:
            if depth == case_depth + 1 and tag in _CHILDREN:
                before = SKIPPED if outcomes[-1] == PASSED else outcomes[-1]
                outcomes[-1] = max(before, _CHILDREN[tag])
            return
        case_depth, get = -2, attributes.get
        while around and around[-1][0] >= depth:
            around.pop()
        if tag in ("testsuite", "testsuites"):
            own = get("name", "") if tag == "testsuite" else ""
            path = "/".join(filter(None, [around[-1][1] if around else "", own]))
            began = builds.moment(get("timestamp"))
            around.append((depth, path, history.add_suite(path, file, build, began)))
        elif around and tag in ("testcase", "failure", "error"):  # A suite may fail as a whole.
            _, path, suite = around[-1]
            owner, name = get("classname") or get("class") or path, get("name", "")
            outcome = _CHILDREN.get(tag, SKIPPED if get("status") == "notrun" else PASSED)
            test = owner if owner or name else "unnamed", name
            history.add(test, suite, line, outcome, get("time", ""))
            case_depth = depth

    history.notes += read_xml(str(file), bytes_of(file), history.options.encoding, visit)
