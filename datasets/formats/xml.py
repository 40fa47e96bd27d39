"""XML, element by element. No tree is built, no entity expanded and no other file opened."""

import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from xml.parsers import expat

from ...policies.common.errors import InputError
from .content import as_utf8, unpacked
from .limits import MAX_XML_DEPTH

# Takes a tag, its attributes, the number of elements around it, and its line.
Visitor = Callable[[str, dict[str, str], int, int], None]

_ROOT = re.compile(r"(?s)(?:\s|<\?.*?\?>|<!--.*?-->)*+<(?:!DOCTYPE\s+)?([\w.:-]+)")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,99}encoding\s*=\s*["']([\w.-]+)""")
# Test runners copy terminal colours into their reports, although XML forbids those characters.
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r"))
_CONTROL_REFERENCE = re.compile(
    rb"&#(?:0*(?:[0-8]|1[124-9]|2\d|3[01])|x0*(?:[0-8bcefBCEF]|1[0-9a-fA-F]));"
)


def root_of(head: str) -> str | None:
    """Return the outermost tag, given how a file begins; None if that is not XML."""
    found = _ROOT.match(head)
    return found[1] if found else None


def read_xml(label: str, content: bytes, encoding: str | None, visit: Visitor) -> tuple[str, ...]:
    """Show every element to ``visit`` as it opens, and return notes on what was assumed."""
    content = unpacked(label, content)
    content, notes = as_utf8(label, content, encoding or _declared(content))
    content = _CONTROL_REFERENCE.sub(b"", content.translate(None, _CONTROLS)).lstrip()
    parser, depth = expat.ParserCreate("utf-8"), 0

    def refusal(fault: str) -> InputError:
        return InputError(f"{label}, line {parser.CurrentLineNumber} {fault}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if depth >= MAX_XML_DEPTH:
            raise refusal(
                f"is nested past the limit of {MAX_XML_DEPTH} elements, so the file is likely "
                "damaged or not a log. Leave it out."
            )
        visit(tag, attributes, depth, parser.CurrentLineNumber)
        depth += 1

    def end(_tag: str) -> None:
        nonlocal depth
        depth -= 1

    def entity(*_: object) -> None:
        raise refusal(
            "has entities or other declarations of its own, which are never expanded. Remove the "
            "DOCTYPE, and write their text in place."
        )

    # BenchExec names a DTD by its address. That is harmless, since nothing here would fetch it.
    parser.StartDoctypeDeclHandler = lambda _n, _s, _p, declares: entity() if declares else None
    parser.SkippedEntityHandler = entity
    parser.StartElementHandler, parser.EndElementHandler = start, end
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{label}, line {error.lineno}, column {error.offset + 1} is not valid XML "
            f"({expat.ErrorString(error.code)}). It may be cut short; save it again, or remove it."
        ) from error
    finally:  # The handlers refer to the parser, and the cycle would keep its buffers alive.
        parser.StartElementHandler = parser.StartDoctypeDeclHandler = None
        parser.SkippedEntityHandler = None
    return notes


def _declared(content: bytes) -> str | None:
    """Return the declared code page. An editor leaves "UTF-8" standing whatever it saves."""
    if found := _DECLARED.match(content):
        with suppress(LookupError, ValueError):
            name = codecs.lookup(found[1].decode()).name
            if "<?xml".encode(name) == b"<?xml" and name not in ("utf-8", "ascii"):
                return name
    return None
