"""ARFF, the format of Weka."""

import re

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from .sheet import Sheet, shown, text_table

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|\S+)")
_CELL = re.compile(rf"(?:^|,)\s*({_QUOTED}|[^,]*)\s*(?=,|$)")


def looks_like_arff(content: bytes) -> bool:
    """Whether the first line that is no comment declares a relation."""
    return re.match(rb"(?i)(?:\s|%[^\n]*\n)*+@relation\b", content) is not None


def read_arff(label: str, content: bytes) -> Sheet:
    """Read a dense ARFF file into columns of text."""
    headers: list[str] = []
    rows: list[list[str]] = []
    lines = []
    for number, line in enumerate(map(str.strip, content.decode().split("\n")), start=1):
        if not rows and (attribute := _ATTRIBUTE.match(line)):
            headers.append(_unquoted(attribute[1]))
        elif line and line[0] not in "%@":
            cells = [_unquoted(cell.strip()) for cell in _CELL.findall(line)]
            if len(cells) != len(headers):
                raise InputError(
                    f"{label}, line {number}: the row has {counted(len(cells), 'cell')} for "
                    f"{counted(len(headers), 'attribute')}: {shown(line)}. Correct it."
                )
            rows.append(cells)
            lines.append(number)
    return Sheet(label, text_table(headers, rows), lambda row: f"{label}, line {lines[row]}")


def _unquoted(cell: str) -> str:
    return re.sub(r"\\(.)", r"\1", cell[1:-1]) if re.fullmatch(_QUOTED, cell) else cell
