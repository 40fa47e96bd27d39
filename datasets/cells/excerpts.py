"""Finding the part of whole replies that holds the answer.

Candidate excerpts come from the log's own recurring phrases, so no language or style is assumed.
"""

import random
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import compress, islice

import numpy as np

from ...policies.search.cascade.comparison import (
    IGNORED,
    UNITS,
    WORD_PATTERN,
    Excerpt,
    json_leaves,
    normalised,
)
from ..arrays import Floats, Ints
from .pairs import Pairs

WORD = re.compile(WORD_PATTERN)
_FINALISTS, _MINED_REPLIES = 12, 300
_MOST_PHRASES, _MOST_MARKERS, _MOST_FIELDS, _MOST_EXCERPTS = 1500, 50, 50, 12
_RARE = 0.025  # Of the replies. A rarer phrase or field is passed over.
_TOKEN = re.compile(rf"{WORD_PATTERN}|\S")
_CONCLUDING = re.compile(r"(?i)answer|final|result|boxed|verdict|label")
_LOOSEST = [*IGNORED][-1]
_POSITIONS = [
    Excerpt(unit, place)
    for unit in UNITS
    for place in ((0, -1, 1, -2, -3) if unit in ("line", "sentence") else (0, -1))
]


def candidate_excerpts(texts: Sequence[str], pairs: Pairs) -> list[Excerpt]:
    """Return fields of JSON, fixed positions, and the text beside the most telling phrases."""
    some = random.Random(0).sample(texts, min(len(texts), _MINED_REPLIES))
    beside = [each for phrase in _markers(texts, some, pairs) for each in _near(phrase, some)]
    return [*_fields(texts, pairs), *_POSITIONS, *beside]


def best_excerpts(
    excerpts: list[Excerpt], texts: Sequence[str], pairs: Pairs, start: int = 0
) -> tuple[list[Excerpt], list[Excerpt]]:
    """Return a list in which each excerpt serves the replies that those before it miss; and rivals.

    The search begins with none, and again with the first ``start`` or else a greedy choice.
    """
    search = _LocalSearch(excerpts, texts, pairs)
    beginning = [*range(start)] or search.greedy_cover()
    best = max(search.improved([]), search.improved(beginning), key=search.merit)
    chosen = [excerpts[each] for each in best] or [Excerpt("text")]
    alone = pairs.score(pairs.matches(search.codes)) * search.trust
    rivals = [excerpts[each] for each in np.argsort(-alone, kind="stable")[:_FINALISTS]]
    markers = {each.after for each in chosen if each.after}
    return chosen, rivals + [each for each in excerpts if each.after in markers]


class _LocalSearch:
    """A search among lists of excerpts, which are given by their positions.

    Attributes:
        codes: What each excerpt finds in each reply.
        trust: For each excerpt, a prior that it is the answer.
    """

    def __init__(self, excerpts: list[Excerpt], texts: Sequence[str], pairs: Pairs) -> None:
        self.pairs, self.codes = pairs, _codes(texts, excerpts)
        self.trust = np.array([_plausibility(each, texts) for each in excerpts])
        if pairs.has_verdicts:
            self.trust = np.minimum(self.trust, 1.2) ** 0.03  # It only settles ties.
        self.trust[pairs.echoes(self.codes)] = 0.1

    def greedy_cover(self) -> list[int]:
        """Pick excerpts in turn, each for the replies in which those before it found nothing.

        Each box may have its own style, so an answer agrees if any excerpt finds it in the other.
        """
        agree, left = self.pairs.matches_any(self.codes), self.codes[:, self.pairs.first] != 0
        chosen: list[int] = []
        while len(chosen) < _MOST_EXCERPTS:
            scores = self.pairs.score(agree, left) * self.trust
            if scores.max() <= 0.1:
                break
            chosen.append(int(scores.argmax()))
            left = left & ~left[chosen[-1]]
        return chosen

    def improved(self, chosen: list[int]) -> list[int]:
        """Drop or insert one excerpt at a time, for as long as that helps."""
        size = len(chosen)
        rivals = [chosen[:at] + chosen[at + 1 :] for at in range(size)]
        rivals += [self._longer(chosen, at) for at in {0, size // 2, max(size - 1, 0), size}]
        best = max([chosen, *rivals], key=self.merit)
        return chosen if best is chosen else self.improved(best)

    def merit(self, chosen: Sequence[int]) -> float:
        """Return a list's score, less a penalty for its length."""
        penalty = 0.002 if self.pairs.has_verdicts else 0.015
        return float(self._scores(*self._answers(chosen))) - penalty * len(chosen)

    def _longer(self, chosen: list[int], at: int) -> list[int]:
        """Return the list with the best excerpt inserted at a position."""
        found, trust = self._answers(chosen)
        takes = (self.codes != 0) & (self._answers(chosen[:at])[0] == 0)
        trials = np.where(takes, self.codes, found), np.where(takes, self.trust[:, None], trust)
        return [*chosen[:at], int(self._scores(*trials).argmax()), *chosen[at:]]

    def _answers(self, chosen: Sequence[int]) -> tuple[Ints, Floats]:
        """Return each reply's answer by a list of excerpts, and the trust in it."""
        found, trust = np.zeros_like(self.codes[0]), np.ones(self.codes.shape[1])
        for each in reversed(chosen):
            has = self.codes[each] != 0
            found[has], trust[has] = self.codes[each, has], self.trust[each]
        return found, trust

    def _scores(self, found: Ints, trust: Floats) -> Floats:
        return np.asarray(self.pairs.score(self.pairs.matches(found)) / (1 / trust).mean(axis=-1))


def _plausibility(excerpt: Excerpt, texts: Sequence[str]) -> float:
    """Say how much an excerpt looks like an answer: it is named so, or ends or opens the reply."""
    if excerpt.unit == "field" and not excerpt.field:
        return 1.5  # A call that differs in any field that matters is another call.
    if _CONCLUDING.search(excerpt.after + excerpt.field):
        return 1.2
    distances = []
    for text in islice(filter(excerpt.of, texts), 15):
        marker = (text.find if excerpt.first else text.rfind)(excerpt.after or "\0")
        at = (text.rfind if excerpt.place < 0 else text.find)(str(excerpt.of(text)), max(marker, 0))
        distances.append((at, len(text) - at))
    from_start, from_end = np.median(distances or [(99, 999)], axis=0)
    by_position = 1.0 if from_end < 150 else 0.8 if from_start < 30 else 0.3
    has_word = WORD.search(excerpt.after or excerpt.before or "none")
    may_be_fragment = excerpt.unit in ("word", "number") or excerpt.before == "," or not has_word
    return by_position * (0.7 if may_be_fragment else 1)


def _codes(texts: Sequence[str], excerpts: Sequence[Excerpt]) -> Ints:
    """Number what each excerpt finds in each reply: 0 for nothing, -1 if no other reply has it."""
    numbers, codes = dict[str, int](), np.zeros((len(excerpts), len(texts)), np.int32)

    @cache
    def number(piece: str) -> int:
        key = normalised(piece, _LOOSEST) if len(piece) < 300 else piece
        return numbers.setdefault(key, len(numbers) + 1)

    for column, text in enumerate(texts):
        codes[:, column] = [
            number(piece) if e.after in text and e.before in text and (piece := e.of(text)) else 0
            for e in excerpts
        ]
    counts = np.bincount(np.concatenate([np.unique(column) for column in codes.T]))
    shared = np.where(counts > 1, np.cumsum(counts > 1), -1)
    return np.where(codes > 0, shared[codes], 0).astype(np.int32)


def _fields(texts: Sequence[str], pairs: Pairs) -> Iterator[Excerpt]:
    """Yield all of the JSON but for its noise, such as free text and ids; then each usual field."""
    counts = Counter(path for text in texts for path in json_leaves(text))
    paths = [path for path, count in counts.most_common(_MOST_FIELDS) if path and count > 2]
    codes = _codes(texts, [Excerpt("field", field=path) for path in paths])
    alike, unlike = pairs.rates(pairs.matches(codes), pairs.in_both(codes))
    is_noise = (alike < 0.3) | ((alike - unlike < 0.05 * (1 - unlike)) & (alike < 0.99))
    yield Excerpt("field", skipped=tuple(sorted(compress(paths, is_noise))))
    usual = (path.split(".") for path in paths if counts[path] > _RARE * len(texts))
    for path in sorted({".".join(own[: n + 1]) for own in usual for n in range(1, len(own))}):
        yield Excerpt("field", field=path)


def _markers(texts: Sequence[str], some: Sequence[str], pairs: Pairs) -> list[str]:
    """Return the recurring phrases of up to three tokens beside which replies agree best."""
    counts, phrases = Counter[str](), dict[tuple[int, ...], str]()
    for text in some:
        counts.update(_phrases(text if len(text) < 900 else f"{text[:300]}\n{text[-600:]}", 3))
    for phrase, count in counts.most_common(_MOST_PHRASES):
        ends = tuple(text.rfind(phrase) + len(phrase) for text in some if phrase in text)
        is_once = sum(text.count(phrase) for text in some) < 2.5 * len(ends)
        if is_once and count > _RARE * len(some) and not re.search(r"[\n\d]", phrase):
            # Phrases that always end at the same places are one.
            phrases[ends] = max(phrases.get(ends, ""), phrase, key=len)
    trials = [
        (Excerpt("word", after=p), Excerpt("sentence", after=p), Excerpt("sentence", -1, before=p))
        for p in phrases.values()
    ]
    codes = _codes(texts, [each for three in trials for each in three] + _POSITIONS)
    scores = pairs.score(pairs.matches_any(codes), codes[:, pairs.first] != 0)
    scores = np.where(pairs.echoes(codes), 0, scores)[: 3 * len(trials)]
    # The best beside each reply, so that no style crowds out another.
    beside = np.where(codes[: len(scores)] != 0, scores[:, None], -1).reshape(-1, 3, len(texts))
    votes = Counter(np.argsort(-beside.max(axis=1), axis=0, kind="stable")[:8].flat)
    return [trials[place][0].after for place, _ in votes.most_common(_MOST_MARKERS)]


def _near(phrase: str, texts: Sequence[str]) -> Iterator[Excerpt]:
    """Yield the excerpts next to a phrase, some of which end at a token that mostly follows it."""
    for first in False, True:
        line = Excerpt("line", after=phrase, first=first)
        lines = [own for text in texts if phrase in text and (own := line.of(text))][:40]
        tokens = Counter(t for own in lines for t in _phrases(own[1:200], 2))
        closers = [token for token, count in tokens.items() if count > 0.8 * len(lines)]
        closers.sort(key=lambda token: sum(own.find(token, 1) for own in lines))
        yield from (replace(line, unit=unit) for unit in ("sentence", "line", "word"))
        yield from (replace(line, before=closer) for closer in closers[:3])
        if not any(text.count(phrase) > 1 for text in texts):
            break
    yield Excerpt("sentence", -1, before=phrase)


def _phrases(text: str, longest: int) -> list[str]:
    """Return the distinct runs of up to so many tokens."""
    spans = [token.span() for token in _TOKEN.finditer(text)]
    runs = (zip(spans, spans[more:], strict=False) for more in range(longest))
    return sorted({text[a[0] : b[1]] for each in runs for a, b in each})
