"""Print api/__init__.pyi, which shows editors the names and options that exist only at run time.

make stubs
"""

import inspect
import re
import textwrap

import probewise
from probewise.policies.common.signatures import SECTIONS, by_title

_HEAD = """\
# Written by scripts/make_stubs.py from the declarations of the options. Run `make stubs`.
# ruff: noqa: E501, I001, RUF022
# fmt: off
"""
_DOTTED = r"\b((?:[a-z_]+\.)+)([A-Za-z]\w*)"


def _annotation(value: object) -> str:
    text = value if isinstance(value, str) else inspect.formatannotation(value)
    return text.replace("typing.", "").replace("pandas.core.frame.", "pandas.")


def _function(name: str) -> str:
    function = getattr(probewise, name)
    signature, parts = inspect.signature(function), list[str]()
    for each in signature.parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        default = "" if each.default is each.empty else f" = {each.default!r}"
        parts.append(f"{each.name}: {_annotation(each.annotation)}{default}")
    summary = SECTIONS.split(inspect.getdoc(function.__wrapped__) or "")[0]
    if len(sections := by_title(function.__wrapped__, "python")) > 1:
        listed = {t: ", ".join(each.keyword.name for each in o) for t, o in sections.items() if o}
        summary += "\n\n" + " ".join(f"**{title}:** {names}." for title, names in listed.items())
    summary = textwrap.indent(summary, "    ").lstrip()
    returns = _annotation(signature.return_annotation)
    return f'def {name}({", ".join(parts)}) -> {returns}:\n    """{summary}"""\n'


def stub() -> str:
    """Return the text of the file."""
    values = {name: getattr(probewise, name) for name in probewise.__all__}
    spelled = [name for name, value in values.items() if hasattr(value, "__wrapped__")]
    imports = {
        name: f"from {value.__module__} import {name} as {name}"
        for name, value in values.items()
        if name not in spelled
    }
    imports["Any"] = "from typing import Any"

    def shorten(found: re.Match[str]) -> str:
        imports.setdefault(found[2], f"from {found[1][:-1]} import {found[2]}")
        return found[2]

    functions = "\n".join(map(_function, spelled))
    functions = re.sub(r"(?m)^def .*", lambda line: re.sub(_DOTTED, shorten, line[0]), functions)
    lines = "\n".join(sorted(imports.values()))
    return f"{_HEAD}{lines}\n\n__version__: str\n__all__ = {probewise.__all__}\n\n{functions}"


if __name__ == "__main__":
    print(stub(), end="")
