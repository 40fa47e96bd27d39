"""The order of a test run: the likeliest failure per second first, with few changes of fixture."""

import math
from collections.abc import Hashable, Sequence
from statistics import median_high
from typing import NamedTuple

from ....policies.search.memory.memory import BoxStatistics

_LEAST_RATE = 0.001
_LEAST_SECONDS = 0.001  # Below this, times are noise.
_URGENT = 3.0  # A test this much likelier to fail than the usual one is a suspect.
_MOST_URGENT = 50


class Test(NamedTuple):
    """A test's history, if it has one, and the fixtures that it shares, the widest first."""

    note: BoxStatistics | None
    scopes: tuple[Hashable, ...]


def suspects(tests: Sequence[Test]) -> set[int]:
    """Return the positions of a few tests that failed lately or are new. Some must be known."""
    seconds, rates = _seconds(tests), [_rate(test.note) for test in tests]
    bar = _URGENT * median_high(_rate(test.note) for test in tests if test.note)
    found = [n for n, t in enumerate(tests) if not t.note or t.note.streak > 0 or rates[n] > bar]
    # A test that is always skipped stays new, and must not take the place of one that failed.
    found.sort(key=lambda n: (not tests[n].note, seconds[n] / rates[n]))
    return set(found[: max(_MOST_URGENT, len(tests) // 10)])


def ordered(tests: Sequence[Test], first: set[int]) -> list[int]:
    """Return the positions of all tests in the order to run them: ``first``, and then the others.

    Within each part, tests that share a fixture stay together, so none is set up more than twice.
    """
    seconds, rates = _seconds(tests), [_rate(test.note) for test in tests]

    def arranged(places: list[int], depth: int) -> list[int]:
        groups: dict[Hashable, list[int]] = {}
        for n in places:
            scopes = tests[n].scopes
            groups.setdefault(scopes[depth] if depth < len(scopes) else n, []).append(n)

        def price(group: list[int]) -> float:  # By Smith's rule (1956).
            return math.fsum(seconds[n] for n in group) / math.fsum(rates[n] for n in group)

        ranked = sorted(groups.values(), key=price)
        return [n for g in ranked for n in (arranged(g, depth + 1) if g[1:] else g)]

    return arranged(sorted(first), 0) + arranged(sorted({*range(len(tests))} - first), 0)


def _seconds(tests: Sequence[Test]) -> list[float]:
    """Return how long each test took last. A new one is given the median."""
    usual = median_high(test.note.last_price(0) for test in tests if test.note)
    return [max(t.note.last_price(usual) if t.note else usual, _LEAST_SECONDS) for t in tests]


def _rate(note: BoxStatistics | None) -> float:
    """Return a rate of failure that is quick to rise and slow to fade."""
    return 0.5 if note is None else (note.quick + note.middling) / 2 + _LEAST_RATE
