"""A history of builds in JUnit XML, as pytest, Surefire, Gradle and most test runners write it."""

import re
from pathlib import Path
from typing import ClassVar

from ..formats.content import bytes_of, first_text
from ..formats.xml import read_xml, root_of
from .builds import ERROR, FAILURE, FLAKY, PASSED, SKIPPED, History
from .tool import PACKED, XML_HEAD, joined

_CHILDREN = {
    "skipped": SKIPPED, "flakyFailure": FLAKY, "flakyError": FLAKY, "failure": FAILURE,
    "error": ERROR,
}  # fmt: skip


class JUnit(History):
    """Reads the reports, whose suites may be nested."""

    NAME = "JUnit XML"
    FILE_NAME = re.compile(rf"(?i)(.*)\.xml{PACKED}")
    ORIGINS: ClassVar = {**History.ORIGINS, "box": "classname/name", "probe_cost": "time"}

    @classmethod
    def wrote(cls, file: Path) -> bool:
        return root_of(first_text(file, XML_HEAD)) in ("testsuite", "testsuites")

    def add_file(self, file: Path, build: int) -> None:
        around: list[tuple[int, str, int]] = []  # The depth, path and number of each open suite.
        outcomes, case_depth = self.outcomes, -2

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
                path = joined(around[-1][1] if around else "", own)
                around.append((depth, path, self.add_suite(path, file, build, get("timestamp"))))
            elif around and tag in ("testcase", "failure", "error"):  # A suite may fail as a whole.
                _, path, suite = around[-1]
                owner, name = get("classname") or get("class") or path, get("name", "")
                outcome = _CHILDREN.get(tag, SKIPPED if get("status") == "notrun" else PASSED)
                test = owner if owner or name else "unnamed", name
                self.add(test, suite, line, outcome, get("time", ""))
                case_depth = depth

        self.notes += read_xml(str(file), bytes_of(file), self.options.encoding, visit)
