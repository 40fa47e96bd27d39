"""Ordering a run by its history, and recording it."""

import time
from collections.abc import Generator, Hashable
from pathlib import Path
from typing import Any

import pytest

from ....policies.common.errors import InputError
from ....policies.search.memory.keeping import Keeper
from ....policies.search.memory.memory import Memory
from .history import from_reports, name_of, record
from .order import Test, ordered

_SHARED = "probewise_history"  # The key under which xdist's workers get the one history.
_WIDEST_FIRST = "session", "package", "module", "class"
_NODES: tuple[Any, ...] = pytest.Session, pytest.Package, pytest.Module, pytest.Class


class Ordering:
    """The hooks of one run. Under xdist, workers order alike and the controller records."""

    def __init__(self, config: pytest.Config) -> None:
        self._config, self._given = config, getattr(config, "workerinput", None)
        self._runs: dict[str, tuple[bool, float]] = {}
        self._notes: list[str] = []
        self._keeper: Keeper | None = None

    def _history(self) -> Keeper:
        if self._keeper is None and self._given is not None:
            self._keeper = Keeper(Memory.from_data(self._given[_SHARED]), None, self._notes.append)
        if self._keeper is None:
            self._keeper = Keeper(Memory(), self._file(), self._notes.append)
            reports = self._config.getoption("probewise_junit")
            if reports and not self._keeper.memory._notes:
                try:
                    self._keeper.memory = from_reports(Path(reports), time.time())
                except InputError as error:
                    self._notes.append(f"The reports were not read: {error}")
        return self._keeper

    def _file(self) -> Path | None:
        if folder := self._config.getoption("probewise_dir"):
            return self._config.invocation_params.dir / str(folder) / "history.json"
        try:
            return self._config.cache.mkdir("probewise") / "history.json"
        except (AttributeError, OSError):
            self._notes.append(
                "pytest's cache cannot be used. Give --probewise-dir for the history."
            )
            return None

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        """Send the history to a worker, which may be on another machine."""
        data = self._history().memory.to_data()
        notes = {name: list(note) for name, note in data["notes"].items()}
        node.workerinput[_SHARED] = data | {"notes": notes}

    @pytest.hookimpl(wrapper=True)
    def pytest_collection_modifyitems(
        self, items: list[pytest.Item]
    ) -> Generator[None, None, None]:
        """Order what is left once all other plug-ins have chosen."""
        yield
        notes = self._history().memory._notes
        tests = [
            Test(
                notes.get(name_of(_ungrouped(item.nodeid) if self._given else item.nodeid)),
                _scopes(item),
            )
            for item in items
        ]
        if any(test.note for test in tests):
            items[:] = [items[place] for place in ordered(tests)]

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Note one phase of a test. Only the call is timed: a set-up may serve many tests."""
        name = name_of(_ungrouped(report.nodeid) if hasattr(report, "node") else report.nodeid)
        failed, seconds = self._runs.get(name, (False, 0.0))
        self._runs[name] = (
            failed or report.failed,
            seconds + report.duration * (report.when == "call"),
        )

    def pytest_sessionfinish(self) -> None:
        """Record the tests that ran. Those that -x left out keep their notes."""
        if self._given is None and self._runs and not self._config.getoption("setuponly", False):
            keeper = self._history()
            keeper.refresh()
            record(keeper.memory, self._runs, time.time())
            keeper.store(surely=True)

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        """Say what went wrong with the history. A warning could be made to fail the run."""
        for note in dict.fromkeys(self._notes):
            terminalreporter.write_line(f"probewise: {note}", yellow=True)


def _ungrouped(node: str) -> str:
    """Take off the name of a group, which xdist adds under --dist loadgroup."""
    return node[: node.rfind("@")] if node.rfind("@") > node.rfind("]") else node


def _scopes(item: pytest.Item) -> tuple[Hashable, ...]:
    """Return what a test shares: each node whose fixtures it uses, and their parameters."""
    info, found = getattr(item, "_fixtureinfo", None), []
    wide = [
        (name, definitions[-1].scope)
        for name, definitions in (info.name2fixturedefs.items() if info else ())
        if definitions[-1].scope != "function"
    ]
    indices = getattr(getattr(item, "callspec", None), "indices", {})
    for scope, kind in zip(_WIDEST_FIRST, _NODES, strict=True) if wide else ():
        names = [name for name, own in wide if own == scope]
        if names and kind is not pytest.Session:
            found.append((item.getparent(kind) or item).nodeid)
        found += [f"{name}={indices[name]}" for name in names if name in indices]
    return tuple(found)
