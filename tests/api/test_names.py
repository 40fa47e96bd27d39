from importlib.metadata import version

import pytest

import probewise


def test_every_name_is_documented_and_the_version_is_the_installed_one():
    assert all(getattr(probewise, name).__doc__ for name in probewise.__all__)
    assert probewise.__version__ == version("probewise")


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="lern"):
        _ = probewise.lern
