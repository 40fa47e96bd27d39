"""Finding the part of whole replies that holds the answer.

Candidate excerpts come from the log's own recurring phrases, so no language or style is assumed.
"""

import random
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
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
from ..arrays import Bools, Floats, Ints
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

    Each box may have a style of its own, so at first an answer counts as agreeing if any excerpt
    finds it in the other reply. A local search then improves that list, or the ``start`` first.
    """
    codes = _codes(texts, excerpts)
    trust, agree = np.array([_plausibility(each, texts) for each in excerpts]), pairs.among(codes)
    if pairs.has_verdicts:
        trust = np.minimum(trust, 1.2) ** 0.03  # It only settles ties.
    trust[pairs.echoes(codes)] = 0.1

    def merits(found: Ints, trusted: Floats) -> Floats:
        return np.asarray(pairs.score(pairs.matches(found)) / (1 / trusted).mean(axis=-1))

    def cut(chosen: Sequence[int]) -> tuple[Ints, Floats]:
        """Return each reply's answer by a list of excerpts, and the trust in it."""
        found, trusted = np.zeros(len(texts), codes.dtype), np.ones(len(texts))
        for each in reversed(chosen):
            has = codes[each] != 0
            found[has], trusted[has] = codes[each, has], trust[each]
        return found, trusted

    def merit(chosen: Sequence[int]) -> float:
        return float(merits(*cut(chosen))) - (0.002 if pairs.has_verdicts else 0.015) * len(chosen)

    def longer(chosen: list[int], at: int) -> list[int]:
        (found, trusted), takes = cut(chosen), (codes != 0) & (cut(chosen[:at])[0] == 0)
        trials = merits(np.where(takes, codes, found), np.where(takes, trust[:, None], trusted))
        return [*chosen[:at], int(trials.argmax()), *chosen[at:]]

    def improved(best: list[int]) -> list[int]:
        places = range(len(best) + 1)
        rivals = [best, *(best[:at] + best[at + 1 :] for at in places)]
        rivals += [longer(best, at) for at in {0, len(best) // 2, max(len(best) - 1, 0), len(best)}]
        return best if (rival := max(rivals, key=merit)) is best else improved(rival)

    first = [*range(start)] or _covering(agree, codes[:, pairs.first] != 0, pairs, trust)
    best = max(improved([]), improved(first), key=merit)
    rivals = np.argsort(-pairs.score(pairs.matches(codes)) * trust, kind="stable")[:_FINALISTS]
    chosen = [excerpts[each] for each in best] or [Excerpt("text")]
    akin = [each for each in excerpts if any(each.after == c.after != "" for c in chosen)]
    return chosen, [*(excerpts[each] for each in rivals), *akin]


def _covering(agree: Bools, left: Bools, pairs: Pairs, trust: Floats) -> list[int]:
    """Pick excerpts greedily, each by how well it finds what any finds in the other reply."""
    chosen: list[int] = []
    while len(chosen) < _MOST_EXCERPTS and (scores := pairs.score(agree, left) * trust).max() > 0.1:
        chosen.append(int(scores.argmax()))
        left = left & ~left[chosen[-1]]
    return chosen


def _plausibility(excerpt: Excerpt, texts: Sequence[str]) -> float:
    """Say how much an excerpt looks like an answer: it is named so, or ends or opens the reply."""
    if excerpt.unit == "field" and not excerpt.field:
        return 1.5  # A call that differs in any field that matters is another call.
    if _CONCLUDING.search(excerpt.after + excerpt.field):
        return 1.2
    found = islice(((text, piece) for text in texts if (piece := excerpt.of(text))), 15)
    ends = [
        (at := (text.rfind if excerpt.place < 0 else text.find)(piece, start), len(text) - at)
        for text, piece in found
        for start in [max((text.find if excerpt.first else text.rfind)(excerpt.after or "\0"), 0)]
    ]
    before, after = np.median(ends or [(99, 999)], axis=0)
    marker = excerpt.after or excerpt.before or "none"
    # It may be a fragment of the answer.
    is_torn = excerpt.unit in ("word", "number") or excerpt.before == "," or not WORD.search(marker)
    return float((1 if after < 150 else 0.8 if before < 30 else 0.3) * (0.7 if is_torn else 1))


def _codes(texts: Sequence[str], excerpts: Sequence[Excerpt]) -> Ints:
    """Number what each excerpt finds in each reply: 0 for nothing, -1 if no other reply has it."""
    numbers, codes = dict[str, int](), np.zeros((len(excerpts), len(texts)), np.int32)
    for column, text in enumerate(texts):
        for row, each in enumerate(excerpts):
            if each.after in text and each.before in text and (piece := each.of(text)):
                key = normalised(piece, _LOOSEST) if len(piece) < 300 else piece
                codes[row, column] = numbers.setdefault(key, len(numbers) + 1)
    counts = np.bincount(np.concatenate([np.unique(column) for column in codes.T]))
    shared = np.where(counts > 1, np.cumsum(counts > 1), -1)
    return np.where(codes > 0, shared[codes], 0).astype(np.int32)


def _fields(texts: Sequence[str], pairs: Pairs) -> Iterator[Excerpt]:
    """Yield all of the JSON but for its noise, such as free text and ids; then each usual field."""
    counts = Counter(path for text in texts for path in json_leaves(text))
    paths = [path for path, count in counts.most_common(_MOST_FIELDS) if path and count > 2]
    codes = _codes(texts, [Excerpt("field", field=path) for path in paths])
    both = (codes[:, pairs.first] != 0) & (codes[:, pairs.second] != 0)
    alike, unlike = pairs.rates(pairs.matches(codes), both)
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
            phrases[ends] = max(phrases.get(ends, ""), phrase, key=len)
    trials = [
        (Excerpt("word", after=p), Excerpt("sentence", after=p), Excerpt("sentence", -1, before=p))
        for p in phrases.values()
    ]
    codes = _codes(texts, [each for three in trials for each in three] + _POSITIONS)
    scores = pairs.score(pairs.among(codes), codes[:, pairs.first] != 0)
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
