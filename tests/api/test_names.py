import ast
import inspect

import pytest

import probewise


def test_type_checkers_see_the_names_that_programs_get():
    nodes = ast.walk(ast.parse(inspect.getsource(probewise)))
    declared = [
        name.name
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.level
        for name in node.names
    ]
    assert sorted(declared) == sorted(probewise.__all__)
    assert all(getattr(probewise, name).__doc__ for name in declared)


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="lern"):
        _ = probewise.lern
