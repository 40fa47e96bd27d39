"""Ordering a run by its history, and recording it."""

import time
from collections.abc import Generator, Hashable
from pathlib import Path
from typing import Any

import pytest

from ....policies.common.errors import InputError
from ....policies.common.files import local_path
from ....policies.search.memory.keeping import Keeper
from ....policies.search.memory.memory import BLANK, Memory
from .history import from_reports, name_of, record
from .marks import honouring_marks
from .order import ordered

_SHARED = "probewise_history"  # The key under which xdist's workers get the one history.
_HEADER = "probewise_header"
_MOST_NAMED = 3
_WIDEST_FIRST = "session", "package", "module", "class"
_NODES: tuple[Any, ...] = pytest.Session, pytest.Package, pytest.Module, pytest.Class


class Ordering:
    """The hooks of one run. Under xdist, workers order alike and the controller records."""

    def __init__(self, config: pytest.Config) -> None:
        self._config, self._given = config, getattr(config, "workerinput", None)
        self._runs: dict[str, tuple[bool, float]] = {}
        self._notes: list[str] = []
        self._header: list[str] = []
        self._keeper: Keeper | None = None
        try:
            folder = config.getoption("probewise_dir")
            self._folder = local_path(folder, "the history (--probewise-dir)") if folder else None
        except InputError as error:
            raise pytest.UsageError(str(error)) from error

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
        if self._folder is not None:
            return self._folder / "history.json"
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

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        """Take a worker's header into the summary. The controller collects no tests itself."""
        self._notes += getattr(node, "workeroutput", {}).get(_HEADER, [])

    def pytest_sessionstart(self) -> None:
        """Keep pytest-randomly from shuffling under --stepwise, which needs one order each run."""
        if self._config.getoption("stepwise", False):
            self._config.option.randomly_reorganize = False

    @pytest.hookimpl(wrapper=True)
    def pytest_collection_modifyitems(
        self, items: list[pytest.Item]
    ) -> Generator[None, None, None]:
        """Order what is left once all other plug-ins have chosen."""
        yield
        header = self._reorder(items)
        if self._config.get_verbosity() >= 0:
            self._header.append(header)

    def _reorder(self, items: list[pytest.Item]) -> str:
        """Reorder the items in place, and say what was done."""
        if self._config.getoption("stepwise", False):
            return "kept the order: --stepwise takes all before the last failure as passed"
        nodes = [_ungrouped(item.nodeid) if self._given else item.nodeid for item in items]
        notes = list(map(self._history().memory._notes.get, map(name_of, nodes)))
        if not any(notes):
            return "kept the order: these tests have no history yet"
        wanted, suspects = ordered(notes, list(map(_scopes, items)))
        order = honouring_marks(wanted, items, self._config)
        items[:] = [items[n] for n in order]
        moved = [
            f"{nodes[n]} ({'new' if (notes[n] or BLANK).cost is None else 'failed lately'})"
            for place, n in enumerate(order)
            if n in suspects and place < n
        ]
        if moved:
            more = f" and {len(moved) - _MOST_NAMED} more" if moved[_MOST_NAMED:] else ""
            return f"moved forward {', '.join(moved[:_MOST_NAMED])}{more}"
        if order == sorted(order):
            return "kept the order: no test needs to move, or may"
        return "moved forward the quicker tests"

    def pytest_report_collectionfinish(self) -> list[str]:
        """Say in the header what was moved forward."""
        return [f"probewise: {line}" for line in self._header]

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Note one phase of a test. Only the call is timed: a set-up may serve many tests."""
        name = name_of(_ungrouped(report.nodeid) if hasattr(report, "node") else report.nodeid)
        failed, seconds = self._runs.pop(name, (False, None))
        if report.when == "call":  # A test reports after its subtests, whose time it includes.
            seconds = (
                None if report.skipped and not hasattr(report, "wasxfail") else report.duration
            )
        if failed or report.failed or seconds is not None:
            self._runs[name] = failed or report.failed, seconds or 0.0

    def pytest_sessionfinish(self) -> None:
        """Record the tests that ran. Those that were skipped or left out keep their notes."""
        if self._given is not None:
            self._config.workeroutput[_HEADER] = self._header  # type: ignore[attr-defined]
        elif self._runs:
            keeper = self._history()
            keeper.refresh()
            record(keeper.memory, self._runs, time.time())
            keeper.store(surely=True)

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        """Show the notes. As warnings, they could be made to fail the run."""
        for note in dict.fromkeys(self._notes):
            terminalreporter.write_line(f"probewise: {note}", yellow=True)


def _ungrouped(node: str) -> str:
    """Take off the name of a group, which xdist adds under --dist loadgroup."""
    return node[: node.rfind("@")] if node.rfind("@") > node.rfind("]") else node


def _scopes(item: pytest.Item) -> tuple[Hashable, ...]:
    """Return what a test shares: each node whose fixtures it uses, and their parameters."""
    info = getattr(item, "_fixtureinfo", None)
    wide: dict[str, list[str]] = {}
    for name, definitions in info.name2fixturedefs.items() if info else ():
        if definitions[-1].scope != "function":
            wide.setdefault(definitions[-1].scope, []).append(name)
    if not wide:
        return ()
    indices, found = getattr(getattr(item, "callspec", None), "indices", {}), []
    for scope, kind in zip(_WIDEST_FIRST, _NODES, strict=True):
        if scope in wide and kind is not pytest.Session:
            found.append((item.getparent(kind) or item).nodeid)
        found += [f"{name}={indices[name]}" for name in wide.get(scope, ()) if name in indices]
    return tuple(found)
