"""Comparing whole replies: which part of them must agree, and how closely."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from itertools import islice
from typing import Annotated, Any

from ...common.records import Record, Share, one_of, within

# Patterns are compiled on first use, since every policy imports this module.
_compiled = cache(re.compile)
WORD_PATTERN = r"[^\W\u2e80-\ud7af]+|\w"  # Each Chinese, Japanese or Korean sign is one.
UNITS = {
    "text": r"(?s)(.+)",
    "line": r"(\S.*)",
    "sentence": r"(?=\S)((?:[^.!?\n\u3002\uff01\uff1f]++|[.!?](?=\S))++)",
    "word": r"(-?[A-Za-z\d]+(?:[.,/]\d+)*|[^\W_]+)",
    "number": r"(-?\d+(?:[.,/]\d+)*)",
    "bold text": r"\*\*([^*\n]+)\*\*",
    "bracketed text": r"[(\[]([^()\[\]\n]+)[)\]]",
    "piece of code": r"`(?:\w*\n)?([^`]+)`",
}
_QUOTES = r"\s\"'`\\\u2018-\u201f\u00ab\u00bb"
IGNORED = {
    "nothing": r"^\s+",
    "case, spacing and quotes": f"[{_QUOTES}]+",
    "case, spacing, quotes, markup and brackets": (
        rf"[{_QUOTES}*$()\[\]{{}}_\u3008-\u3011]+|[.,:;!\u3002](?=\W{{0,9}}$)"
    ),
}
_NUMBER = r"-?(?:\d{1,3}(?:,\d{3})+|\d+)(\.\d+)?"
_JSON_START = r'\{\s*"|\[\s*["\[{]'
_SHORT = 80  # Characters. So short a text may be an answer that was already cut out.


class Verbatim(str):
    """An answer that the caller has cut out of its reply, and that is compared as it is."""

    __slots__ = ()


class Excerpt(Record):
    """A rule that cuts the answer out of a reply.

    Attributes:
        unit: A key of ``UNITS``, or "field" for a field of JSON.
        place: Which of those units, from 0, or from -1 for the last.
        after: Only the text after the last of these counts or, with ``first``, after the first.
        before: Of that text, only what comes before the first of these counts.
        field: The path of the field, such as ".arguments.city"; empty for all of the JSON.
        skipped: The paths within it that do not count.
    """

    unit: Annotated[str, one_of([*UNITS, "field"])]
    place: Annotated[int, within(-3, 1)] = 0
    after: str = ""
    before: str = ""
    first: bool = False
    field: str = ""
    skipped: tuple[str, ...] = ()

    def of(self, reply: str) -> str | None:
        """Return the excerpt, or None if the reply has none."""
        if self.unit == "field":
            own = sorted(
                f"{path[len(self.field) :]} {value}"
                for path, value in json_leaves(reply).items()
                if f"{path}.".startswith(f"{self.field}.") and path not in self.skipped
            )
            return "\n".join(own) or None
        if self.after:
            _, found, reply = (reply.partition if self.first else reply.rpartition)(self.after)
            reply = reply.lstrip(" \t\r\n:*>\uff1a") if found else ""
        if self.before:
            reply = reply[: max(reply.find(self.before), 0)].rstrip()
        unit = _compiled(UNITS[self.unit])
        if self.place >= 0:
            pieces = islice(unit.finditer(reply), self.place, None)
            return next((piece[1] for piece in pieces), None)
        own = unit.findall(reply.rpartition("\n")[2] if self.before else reply)
        return str(own[self.place]) if len(own) >= -self.place else None

    def words(self) -> str:
        """Describe it."""
        if self.unit == "field":
            whole = f"the JSON field {self.field[1:]!r}" if self.field else "the JSON"
            skipped = ", ".join(repr(path[1:]) for path in self.skipped)
            return f"{whole} without {skipped}" if skipped else whole
        nth = ("first", "second", "third last", "second last", "last")[self.place]
        text = "the text" if self.unit == "text" else f"the {nth} {self.unit}"
        after = [f"after {'the first ' * self.first}{self.after!r}"] * bool(self.after)
        limits = " and ".join(after + [f"before {self.before!r}"] * bool(self.before))
        return f"{text} {limits}".strip()


class Comparison(Record):
    """How two replies are compared.

    Attributes:
        excerpts: The first that a reply has is its answer.
        ignoring: A key of ``IGNORED``.
        overlap: If not 0, answers agree when they share this much of their words (Jaccard).
    """

    excerpts: tuple[Excerpt, ...]
    ignoring: Annotated[str, one_of(IGNORED)] = "nothing"
    overlap: Share = 0.0

    def key(self, reply: str) -> str | frozenset[str] | None:
        """Return what is compared of a reply; None if no answer is found in it."""
        text = next(filter(None, (excerpt.of(reply) for excerpt in self.excerpts)), "")
        if not text and len(text := reply) > _SHORT:
            return None
        if self.overlap:
            return frozenset(re.findall(WORD_PATTERN, text.casefold()) or [text])
        return normalised(text, self.ignoring)

    def alike(self, first: Any, second: Any) -> bool:
        """Whether two results of ``key`` agree."""
        if isinstance(first, frozenset) and isinstance(second, frozenset):
            return len(first & second) >= self.overlap * len(first | second)
        return first is not None and bool(first == second)

    def words(self) -> str:
        """Describe it in a sentence."""
        parts = ", or else ".join(excerpt.words() for excerpt in self.excerpts)
        if self.overlap:
            return f"Two replies agree if they share {self.overlap:.0%} of the words in {parts}."
        ignoring = f" That ignores {self.ignoring}." * (self.ignoring != "nothing")
        return f"Two replies agree if they match in {parts}.{ignoring}"


def normalised(text: str, ignoring: str) -> str:
    """Return an answer without the differences that do not count. Then 1,000.0 is 1000."""
    if ignoring == "nothing":
        return text.strip()
    bare = re.sub(IGNORED[ignoring], "", text.casefold())
    if number := re.fullmatch(_NUMBER, bare):
        return (bare.rstrip("0").rstrip(".") if number[1] else bare).replace(",", "")
    return bare or text.strip()


@lru_cache(maxsize=8)  # Several excerpts may read one reply.
def json_leaves(reply: str) -> dict[str, str]:
    """Return the plain values of any JSON in a reply, by their paths. Later ones win."""
    leaves, end = dict[str, str](), 0
    for start in islice(re.finditer(_JSON_START, reply), 100):
        with suppress(ValueError, RecursionError):
            if start.start() >= end:
                value, end = json.JSONDecoder(strict=False).raw_decode(reply, start.start())
                leaves.update(_leaves(value, ""))
    return leaves


def _leaves(value: Any, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, str) and re.match(_JSON_START, value):  # As a tool's arguments are.
        with suppress(ValueError):
            value = json.loads(value, strict=False)
    is_nested = isinstance(value, list) and "{" in str(value)
    if is_nested or (isinstance(value, dict) and value):
        for key, each in enumerate(value) if is_nested else value.items():
            yield from _leaves(each, f"{path}.{key}")
    else:
        yield path, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
