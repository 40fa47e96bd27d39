import doctest
import inspect

import pytest

import probewise

NAMES = [name for name in probewise.__all__ if not name.startswith("__")]


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
@pytest.mark.parametrize("name", NAMES)
def test_the_examples_in_the_docstrings_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value, report = getattr(probewise, name), []
    # With no module to belong to, the finder takes the members of a class wherever it was made.
    tests = doctest.DocTestFinder().find(value, name, module=False, globs={"probewise": probewise})
    if not inspect.isclass(value):
        assert any(test.examples for test in tests), f"probewise.{name} needs an example."
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed = sum(runner.run(test, out=report.append).failed for test in tests)
    assert not failed, "".join(report)
