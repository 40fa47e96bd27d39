"""Scenarios of independent boxes. The draws are frozen, so a saved plan keeps its decisions."""

import math
import random
from collections.abc import Callable, Sequence, Sized
from functools import partial
from itertools import accumulate, chain

from .arrays import Grid, Reals, count_up_to, in_pairs, ranked

Distribution = tuple[Reals, Reals]  # Distinct values in rising order, and their chances.
Draws = tuple[Grid, Reals]  # Each box's value in each scenario, and the scenarios' shares.
_RARE_VALUES_PER_BOX = 8


def combinations(boxes: Sequence[tuple[Sized, Sized]]) -> int:
    """Return how many scenarios independent boxes can make."""
    return math.prod(len(values) for values, _ in boxes)


def drawn(boxes: Sequence[Distribution], count: int) -> Draws:
    """List every scenario of independent boxes, or sample if there are more than ``count``."""
    if combinations(boxes) > count:
        pieces, shares = stratified(boxes, count, partial(_spread, _twister()))
        return [list(chain(*each)) for each in pieces], shares
    columns: Grid = []
    shares = [1.0]
    for values, chances in boxes:
        columns = [*(old * len(values) for old in columns), [v for v in values for _ in shares]]
        shares = [share * chance for chance in chances for share in shares]
    return columns, shares


def stratified(
    boxes: Sequence[Distribution], count: int, spread: Callable[[Reals, Reals, int], Reals]
) -> tuple[list[Grid], Reals]:
    """Draw a Latin hypercube, with a stratum for each value too rare to turn up in it.

    A scenario belongs to the stratum of its first rare value, so the shares are exact, and
    "a million, once in a million" has its true part in every mean. A box comes in pieces.
    """
    rare = [_rarest(chances, count) for _, chances in boxes]
    strata = sum(map(len, rare))
    repeats, none_yet = max(1, count // (2 * max(1, strata))), 1.0
    pieces, shares = [], list[float]()
    for (values, chances), atoms in zip(boxes, rare, strict=True):
        common = [0.0 if atom in atoms else chance for atom, chance in enumerate(chances)]
        own = [atom for atom in atoms for _ in range(repeats)]
        usual, earlier = spread(values, common, count), spread(values, chances, len(shares))
        shares += [none_yet * chances[atom] / repeats for atom in own]
        later = spread(values, common, strata * repeats - len(shares))
        pieces.append([usual, earlier, [values[atom] for atom in own], later])
        none_yet *= in_pairs(common)
    shares = [none_yet / count] * count + shares
    total = in_pairs(shares)  # The last bit of a share settles which of two equal orders is taken.
    return pieces, [share / total for share in shares]


def _rarest(chances: Reals, count: int) -> list[int]:
    limit = min(0.25 / count, max(chances) / 4)
    return [atom for atom in ranked(chances)[:_RARE_VALUES_PER_BOX] if chances[atom] < limit]


def _twister() -> random.Random:
    """Return the generator of NumPy's ``RandomState(0)``, which is only seeded otherwise."""
    words = accumulate(
        range(1, 624), lambda w, i: (1812433253 * (w ^ w >> 30) + i) % 2**32, initial=0
    )
    generator = random.Random()
    generator.setstate((3, (*words, 624), None))
    return generator


def _spread(generator: random.Random, values: Reals, chances: Reals, count: int) -> Reals:
    """Draw one value from each of ``count`` equally likely slices, shuffled as NumPy does it."""
    slices, (*below, top) = list(range(count)), accumulate(chances)
    for last in range(count - 1, 0, -1):
        while (other := generator.getrandbits(32) % 2 ** last.bit_length()) > last:
            pass
        slices[last], slices[other] = slices[other], slices[last]
    return [values[count_up_to(below, (s + generator.random()) / count * top)] for s in slices]
