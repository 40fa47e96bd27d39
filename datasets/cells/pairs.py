"""Pairs of replies that should agree or differ, by which a way to compare replies is scored."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..arrays import Bools, Floats, Ints

_PARTNERS = 4


@dataclass(frozen=True)
class Pairs:
    """Pairs of replies, with the weight of each among those that should agree, or should differ.

    With verdicts, two right replies to a question should agree, and a right and a wrong one differ.
    Without, replies to one question should agree, and those to different questions differ.
    In the methods, ``codes`` has a row for each excerpt, which numbers what it finds in each reply.
    """

    first: Ints
    second: Ints
    alike: Floats
    unlike: Floats
    has_verdicts: bool

    @classmethod
    def of(cls, owners: Ints, right: Floats | None) -> Self:
        """Pair each reply with a few others of its scenario. ``right`` is below 0 if unknown."""
        starts, sizes = np.searchsorted(owners, owners), np.bincount(owners)[owners]
        first, offsets = np.nonzero(np.arange(1, _PARTNERS + 1) < sizes[:, None])
        second = starts[first] + (first - starts[first] + offsets + 1) % sizes[first]
        if right is None:
            strangers = (second + len(owners) // 2) % max(len(owners), 1)
            alike = np.repeat([1.0, 0.0], len(first))
            first, second, unlike = np.tile(first, 2), np.append(second, strangers), 1 - alike
        else:
            known = (right[first] >= 0) & (right[second] >= 0)
            alike, unlike = right[first] * right[second], np.abs(right[first] - right[second])
            alike, unlike = alike * known, unlike * known
        alike, unlike = alike / (alike.sum() or 1), unlike / (unlike.sum() or 1)
        return cls(first, second, alike, unlike, right is not None)

    def score(self, agree: Bools, among: Bools | None = None) -> Any:
        """Return Youden's index for each row of ``agree``, which says which pairs agree.

        It may be taken only ``among`` some pairs. If those are few, it is shrunk towards 0.
        """
        if among is None:
            alike, unlike = self.rates(agree, np.ones(len(self.first), np.bool_))
        else:
            alike, unlike = self.rates(agree, among, prior=[0.03, 0.001])
        # Where most questions have one answer, strangers agree too, and that must not cancel it.
        return alike - unlike * np.where(self.has_verdicts | (unlike > 0.85), 1, 0.85)

    def rates(self, agree: Bools, among: Bools, prior: Any = 1e-9) -> Floats:
        """Return how often the pairs that should agree do, and how often the others do.

        ``prior`` is the weight of imaginary pairs of either kind that differ.
        """
        weights = np.array([self.alike, self.unlike], np.float32).T
        return np.asarray((agree & among) @ weights / (among @ weights + prior)).T

    def echoes(self, codes: Ints) -> Bools:
        """Return the excerpts that repeat the question. Verdicts rule those out anyway.

        Answers differ now and then, and an echo does not: it is in every other reply, or in every
        third one once two share it. This finds those that are too short to pass for quotes.
        """
        count = len(self.first) // 2  # The first half of the pairs lie within a scenario.
        if self.has_verdicts or not count:
            return np.zeros(len(codes), np.bool_)
        same, found, both = self.matches(codes), self.matches_any(codes), self.in_both(codes)
        alike, unlike = self.rates(same, both)
        slack = np.where(unlike < 0.2, 0.02, 0.005)
        is_everywhere = self.rates(found, codes[:, self.first] != 0)[0] > 1 - slack
        same, found, both = same[:, :count], found[:, :count], both[:, :count]
        _, starts, places = np.unique(self.first[:count], return_index=True, return_inverse=True)
        matched_partners = np.add.reduceat(same, starts, axis=1, dtype=np.int8)[:, places]
        thirds = both & (matched_partners > same)  # The first reply matches some other partner.
        missed, asked = (thirds & ~found).sum(axis=1), thirds.sum(axis=1)
        is_in_thirds = (missed <= asked * np.clip((1 - alike) / 8, 0, slack)) & (asked >= 40)
        return np.asarray(is_everywhere | is_in_thirds)

    def in_both(self, codes: Ints) -> Bools:
        """Return where an excerpt finds something in both replies."""
        return np.asarray((codes[:, self.first] != 0) & (codes[:, self.second] != 0))

    def matches_any(self, codes: Ints) -> Bools:
        """Return where an excerpt finds in the first reply what any finds in the second."""
        has = np.zeros((codes.shape[1], codes.max() + 2), np.bool_)
        has[np.arange(codes.shape[1]), codes] = True
        has[:, [0, -1]] = False
        return has[self.second, codes[:, self.first]]

    def matches(self, codes: Ints) -> Bools:
        """Return where an excerpt finds the same in both replies."""
        ours = codes[..., self.first]
        return np.asarray((ours > 0) & (ours == codes[..., self.second]))
