"""The order of a test run: the likeliest failure per second first, with few changes of fixture."""

import operator
from collections.abc import Hashable, Sequence
from statistics import median_high

from ....policies.search.memory.memory import BoxStatistics

_LEAST_RATE = 0.001
_LEAST_SECONDS = 0.001  # Below this, times are noise.
_URGENT = 3.0  # A test this much likelier to fail than the usual one is a suspect.
_MOST_URGENT = 50


def ordered(
    notes: Sequence[BoxStatistics | None], scopes: Sequence[tuple[Hashable, ...]]
) -> tuple[list[int], set[int]]:
    """Return the positions of all tests in the order to run them, and those of the suspects.

    A few tests that failed lately or are new go first, and then the others. Within each part,
    tests that share a fixture stay together, so none is set up more than twice.

    Args:
        notes: Each test's history, if it has one. Some must.
        scopes: The fixtures that each test shares, the widest first.
    """
    # The rate of failure is quick to rise and slow to fade.
    rates = [(note.quick + note.middling) / 2 + _LEAST_RATE if note else 0.5 for note in notes]
    usual = median_high(note.last_price(0) for note in notes if note)
    seconds = [max(note.last_price(usual) if note else usual, _LEAST_SECONDS) for note in notes]
    prices = list(map(operator.truediv, seconds, rates))

    def price(group: list[int]) -> float:  # By Smith's rule (1956).
        return sum(seconds[n] for n in group) / sum(rates[n] for n in group)

    def arranged(places: list[int], depth: int) -> list[int]:
        if not any(scopes[n][depth:] for n in places):
            return sorted(places, key=prices.__getitem__)
        groups: dict[Hashable, list[int]] = {}
        for n in places:
            groups.setdefault(scopes[n][depth:][:1] or n, []).append(n)
        ranked = sorted(groups.values(), key=price)
        return [n for group in ranked for n in arranged(group, depth + 1)]

    bar = _URGENT * median_high(rate for rate, note in zip(rates, notes, strict=True) if note)
    found = [n for n, note in enumerate(notes) if not note or note.streak > 0 or rates[n] > bar]
    # A test that is always skipped stays new, and must not take the place of one that failed.
    found.sort(key=lambda n: (not notes[n], prices[n]))
    first = set(found[: max(_MOST_URGENT, len(notes) // 10)])
    others = [n for n in range(len(notes)) if n not in first]
    return arranged(sorted(first), 0) + arranged(others, 0), first
