"""ARFF, the format of Weka: dense or sparse rows, each perhaps with a weight."""

import re

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from .columns import text_columns
from .limits import check_expansion, check_width
from .sheet import Sheet, make_sheet, shown

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)")
_FIRST_VALUE = re.compile(rf"\{{\s*({_QUOTED}|[^,\t}}]*)")
_AT_COMMAS = re.compile(rf"(?:^|,)\s*+({_QUOTED}|[^,]*)\s*(?=,|$)")
_AT_TABS = re.compile(rf"(?:^|[,\t])\s*+(?:,\s*+)?({_QUOTED}|[^,\t]*) *(?=[,\t]|$)")
_AT_SPACES = re.compile(rf"{_QUOTED}|[^,\s]+")
_PAIR = re.compile(rf"\s*+(\d{{1,9}})\s++({_QUOTED}|[^,\t]+)\s*,?")
_WEIGHT = re.compile(r"\{\s*+([^\s{}'\",]+)\s*\}")
_BEFORE_COMMENT = re.compile(rf"((?:{_QUOTED}|[^%]|(?<!\s)%)*+)%\s*[^\s,]")
_BYTES_A_CELL = 8


def looks_like_arff(content: bytes) -> bool:
    """Whether the first line that is no comment declares a relation."""
    return re.match(rb"(?i)(?:\s|%[^\r\n]*+)*+@relation\b", content) is not None


def read_arff(label: str, content: bytes) -> Sheet:
    """Read into columns of text. If some row has a weight, that is the column ``weight``."""
    headers: list[str] = []
    defaults: list[str] = []
    rows: list[list[str]] = []
    weights: list[str | None] = []
    lines = []
    for number, raw in enumerate(content.splitlines(), start=1):
        line = raw.decode().strip()
        if not rows and (attribute := _ATTRIBUTE.match(line)):
            headers.append(_unquoted(attribute[1]))
            defaults.append(_default(f"{label}, line {number}", attribute[2]))
        elif line and line[0] not in "%@":
            place, (line, weight) = f"{label}, line {number}", _without_weight(line)
            if line.startswith("{") and line.endswith("}"):
                check_width(label, len(headers))
                check_expansion(label, len(content), _BYTES_A_CELL * len(headers) * len(rows))
                rows.append(_sparse(place, line, defaults))
            else:
                rows.append(_dense(place, line, len(headers)))
            weights.append(weight)
            lines.append(number)
    columns = zip(headers, text_columns(rows, len(headers)), strict=True)
    sheet = make_sheet(label, columns, lambda row: f"{label}, line {lines[row]}", ())
    if not any(weights):
        return sheet
    if sheet.find("weight"):
        raise InputError(f"{label} has weights in braces and an attribute 'weight'. Rename that.")
    return sheet.adding("weight", [weight or "1" for weight in weights])


def _default(place: str, kind: str) -> str:
    """Return what a sparse row means by leaving an attribute out."""
    if first := _FIRST_VALUE.match(kind):
        return _unquoted(first[1])
    if kind.lower().startswith("relational"):
        raise InputError(f"{place}: a relational attribute is no column. Flatten it in Weka first.")
    return "" if kind.lower().startswith(("string", "date")) else "0"


def _without_weight(line: str) -> tuple[str, str | None]:
    if "%" in line and (data := _BEFORE_COMMENT.match(line)):
        line = data[1].rstrip()
    start = line.rfind("{")
    if start > 0 and line[start - 1] in ", \t}" and (weight := _WEIGHT.fullmatch(line, start)):
        return line[:start].rstrip().removesuffix(",").rstrip(), weight[1]
    return line, None


def _dense(place: str, line: str, width: int) -> list[str]:
    """Spaces separate cells only if commas and tabs do not give enough, for names may hold them."""
    cells = (_AT_TABS if "\t" in line else _AT_COMMAS).findall(line)
    if len(cells) == 1 < width:
        cells = _AT_SPACES.findall(line)
    if len(cells) != width:
        raise InputError(
            f"{place}: the row has {counted(len(cells), 'cell')} for "
            f"{counted(width, 'attribute')}: {shown(line)}. Correct it."
        )
    return list(map(_unquoted, cells))


def _sparse(place: str, line: str, defaults: list[str]) -> list[str]:
    cells, pairs, position, seen = defaults.copy(), line[1:-1].strip(), 0, set()
    while position < len(pairs):
        pair = _PAIR.match(pairs, position)
        if pair is None or (index := int(pair[1])) >= len(cells) or index in seen:
            raise InputError(
                f"{place}: a sparse row lists an index from 0 to {len(cells) - 1} and its value, "
                f"each index once, but has {shown(pairs[position:].strip())}. Correct it."
            )
        seen.add(index)
        cells[index], position = _unquoted(pair[2]), pair.end()
    return cells


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    is_quoted = cell.startswith(("'", '"')) and re.fullmatch(_QUOTED, cell)
    return re.sub(r"\\(.)", r"\1", cell[1:-1]) if is_quoted else cell
