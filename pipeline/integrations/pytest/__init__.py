"""``pytest --probewise``. Every test run on the machine imports this, so it only adds flags."""

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    """Declare the flags."""
    add = parser.getgroup("probewise", "running the likeliest failures first").addoption
    add("--probewise", action="store_true", help="Run the likeliest failure per second first.")
    add("--probewise-dir", metavar="DIR", help="Keep the history here, not in pytest's cache.")
    add("--probewise-junit", metavar="DIR", help="Start an empty history from these reports.")


def pytest_configure(config: pytest.Config) -> None:
    """Load the rest, if it is asked for."""
    if config.getoption("probewise"):
        from .plugin import Ordering

        config.pluginmanager.register(Ordering(config), "probewise-ordering")
