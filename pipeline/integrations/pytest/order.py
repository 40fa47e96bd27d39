"""The order of a test run: the likeliest failure per second first, with few changes of fixture."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from ....policies.search.memory.notes import Note

_LEAST_RATE = 0.001
_LEAST_SECONDS = 0.001  # Below this, times are noise.
_URGENT = 3.0  # A test this much likelier to fail than the usual one is a suspect.
_MOST_URGENT = 50


class Test(NamedTuple):
    """A test's history, if it has one, and the fixtures that it shares, the widest first."""

    note: Note | None
    scopes: tuple[Hashable, ...]


def ordered(tests: Sequence[Test]) -> list[int]:
    """Return the positions of all tests in the order to run them.

    A few suspects go first, and then the others. Within each part, tests that share a fixture stay
    together, so that none is set up more than twice.
    """
    known = sorted(test.note.last_price(0) for test in tests if test.note)
    usual = known[len(known) // 2] if known else 0.0
    seconds = [max(t.note.last_price(usual) if t.note else usual, _LEAST_SECONDS) for t in tests]
    rates = [_rate(test.note) for test in tests]
    bar = _URGENT * sorted(rates)[len(rates) // 2] if rates else 0
    suspects = [
        n for n, test in enumerate(tests) if rates[n] > bar or _is_fresh(test.note, bool(known))
    ]
    suspects.sort(key=lambda n: seconds[n] / rates[n])
    first = set(suspects[: max(_MOST_URGENT, len(tests) // 10)])

    def arranged(places: list[int], depth: int) -> list[int]:
        groups: dict[Hashable, list[int]] = {}
        for n in places:
            scopes = tests[n].scopes
            groups.setdefault(scopes[depth] if depth < len(scopes) else n, []).append(n)

        def price(group: list[int]) -> float:  # By Smith's rule (1956).
            return math.fsum(seconds[n] for n in group) / math.fsum(rates[n] for n in group)

        ranked = sorted(groups.values(), key=price)
        return [n for g in ranked for n in (arranged(g, depth + 1) if g[1:] else g)]

    return arranged(sorted(first), 0) + arranged(
        [n for n in range(len(tests)) if n not in first], 0
    )


def _rate(note: Note | None) -> float:
    """Return a rate of failure that is quick to rise and slow to fade."""
    return 0.5 if note is None else (note.quick + note.middling) / 2 + _LEAST_RATE


def _is_fresh(note: Note | None, others_known: bool) -> bool:
    return others_known if note is None else note.streak > 0
