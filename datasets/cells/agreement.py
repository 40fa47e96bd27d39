"""Learning which part of whole replies must agree, and how closely.

A good comparison makes two right replies to one question agree, and a right and a wrong one differ.
Without verdicts, it makes replies to one question agree, and those to different questions differ.
Candidate excerpts come from the log's own recurring phrases, so no language or style is assumed.
"""

import random
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...policies.common.errors import InputError
from ...policies.search.cascade.comparison import (
    IGNORED,
    UNITS,
    WORD,
    Comparison,
    Excerpt,
    json_leaves,
    normalised,
)
from ...policies.search.cascade.hidden import Hidden
from ..arrays import Bools, Floats, Ints

_REPLIES, _TO_SCREEN = 5000, 900  # The sample, and the part that all candidates are tried on.
_TO_REFIT = 500  # The latest scenarios, on which an earlier comparison is checked.
_PARTNERS, _FINALISTS = 4, 12
_MOST_PHRASES, _MOST_MARKERS, _MOST_FIELDS, _MOST_EXCERPTS = 1500, 50, 50, 12
_RUN = 5  # Words.
# Without verdicts: the scores that show the answers to be found, and a quoted question instead.
_SURELY, _TOO_GOOD = 0.25, 0.95
_SHORT = 12  # Characters.
_RARE = 0.025  # Of the replies. A rarer phrase or field is passed over.
_CLEARLY = 0.03  # By how much a looser comparison must beat a stricter one.
_TOKEN = re.compile(rf"{WORD.pattern}|\S")
_CONCLUDING = re.compile(r"(?i)answer|final|result|boxed|verdict|label")
_LOOSEST = [*IGNORED][-1]
_WHOLE = Comparison((Excerpt("text"),))
_POSITIONS = [
    Excerpt(unit, place)
    for unit in UNITS
    for place in ((0, -1, 1, -2, -3) if unit in ("line", "sentence") else (0, -1))
]


def learned_comparison(replies: NDArray[Any], right: Floats | None) -> Comparison | None:
    """Return the best comparison of these replies, or None if plain equality does as well.

    Args:
        replies: Scenarios by boxes, with None for a blank.
        right: How right each is, from 0 to 1, or NaN; None if there are no verdicts at all.
    """
    given = pd.notna(replies)
    rows = np.flatnonzero((given if right is None else given & (right >= 0)).sum(axis=1) > 1)
    size = max(_REPLIES // replies.shape[1], 60)
    rows = np.random.default_rng(0).permutation(rows)[:size]  # A stride may meet a log's period.
    owners, boxes = np.nonzero(given[rows])
    marks = None if right is None else tuple(np.nan_to_num(right[rows[owners], boxes], nan=-1))
    texts, places = tuple(replies[rows[owners], boxes]), tuple(owners.tolist())
    if right is None and len(rows) > 1 and (altered := _without_questions(texts, owners)):
        found = _learned(altered, places, None, _SURELY, _TOO_GOOD)
        return found or _learned(texts, places, None, most=_TOO_GOOD)
    return _learned(texts, places, marks)


def _without_questions(texts: Sequence[str], owners: Ints) -> tuple[str, ...] | None:
    """If nearly all replies quote their question, alter each quote so that it matches no other.

    A quote is made of runs of words that a question's replies share, and the next question's lack.
    """
    words = [WORD.findall(text) for text in texts]
    runs = [list(zip(*(own[n:] for n in range(_RUN)), strict=False)) for own in words]
    groups = np.split(np.arange(len(texts)), np.flatnonzero(np.diff(owners)) + 1)
    counts = [Counter(run for each in group for run in set(runs[each])) for group in groups]
    quotes = [
        {run for run, count in own.items() if count > 0.9 * len(group) and run not in other}
        for group, own, other in zip(groups, counts, counts[1:] + counts[:1], strict=True)
    ]
    if np.mean([len(quote) > _RUN for quote in quotes]) < 0.9:
        return None
    usual = Counter(word for own in words for word in set(own))  # Labels and keys must stay.

    def altered(reply: int) -> str:
        quote, mark = quotes[owners[reply]], str(reply - groups[owners[reply]][0])
        quoted = {at + n for at, run in enumerate(runs[reply]) if run in quote for n in range(_RUN)}
        marks = (at in quoted and usual[w] < 0.9 * len(texts) for at, w in enumerate(words[reply]))
        return WORD.sub(lambda word: word[0] + mark * next(marks), texts[reply])

    return tuple(map(altered, range(len(texts))))


def refitted_comparison(comparison: Comparison, replies: NDArray[Any]) -> Comparison:
    """Return the comparison or, if it misreads a box, such as a new one, another that does not."""
    replies = replies[-_TO_REFIT:]

    def shares(of: Comparison) -> Floats:
        """Return how often each box agrees with some other, or 1 if it has too few replies."""
        keys, given = keys_in(replies, of), pd.notna(replies).sum(axis=0)
        agrees = keys_alike(of, keys[:, :, None], keys[:, None]).sum(axis=2) > 1
        return np.where(given < 20, 1, agrees.sum(axis=0) / np.maximum(given, 1))

    if (before := shares(comparison)).min() > 0.2 or not (new := learned_comparison(replies, None)):
        return comparison
    gains = shares(new) - before
    return new if gains.max() > 0.2 and gains.min() > -0.05 else comparison


def keys_in(replies: NDArray[Any], comparison: Comparison) -> NDArray[Any]:
    """Return ``Comparison.key`` of each reply, and None for a blank."""
    keys = {text: comparison.key(text) for text in set(replies.flat) - {None}}
    return np.asarray(np.frompyfunc(keys.get, 1, 1)(replies))


def keys_alike(comparison: Comparison, first: NDArray[Any], second: NDArray[Any]) -> Bools:
    """Return ``Comparison.alike`` of each pair of keys."""
    return np.asarray(np.frompyfunc(comparison.alike, 2, 1)(first, second), np.bool_)


def by_reference(
    costs: Floats, replies: NDArray[Any], boxes: Sequence[str], hidden: Hidden
) -> tuple[Floats, Hidden]:
    """Return the costs of agreeing with the reference box or not, and what was compared.

    A failure stays one. Where the reference gave no answer, the others have no verdict.
    """
    hidden = replace(hidden, comparison=hidden.comparison or learned_comparison(replies, None))
    keys = keys_in(replies, comparison := hidden.comparison or _WHOLE)
    has_box = hidden.reference_box in boxes
    theirs = keys[:, [boxes.index(hidden.reference_box)]] if has_box else np.full((1, 1), None)
    is_judged = pd.notna(theirs) & (pd.notna(replies) | np.isfinite(costs))
    same, judged = keys_alike(comparison, keys, theirs), pd.notna(theirs).sum()
    if is_judged.sum() - judged >= 50 and same.sum() - judged < 0.1 * (is_judged.sum() - judged):
        raise InputError(
            f"Hardly any reply agrees with that of {hidden.reference_box!r}, in whole or in part. "
            "Log the answers cut out of the replies, or give verdicts with --success-column."
        )
    verdicts = np.where(same, 0.0, hidden.wrong)
    return np.where(np.isinf(costs), np.inf, np.where(is_judged, verdicts, np.nan)), hidden


@dataclass(frozen=True)
class _Pairs:
    """Pairs of replies, with the weight of each among those that should agree, or should differ."""

    first: Ints
    second: Ints
    alike: Floats
    unlike: Floats
    has_verdicts: bool

    @classmethod
    def of(cls, owners: Ints, right: Floats | None) -> "_Pairs":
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
        """Return Youden's index for each row of ``agree``. On few pairs it is shrunk towards 0."""
        if among is None:
            alike, unlike = self.rates(agree, np.ones(len(self.first), np.bool_))
        else:
            alike, unlike = self.rates(agree, among, [0.03, 0.001])
        # Where most questions have one answer, strangers agree too, and that must not cancel it.
        return alike - unlike * np.where(self.has_verdicts | (unlike > 0.85), 1, 0.85)

    def rates(self, agree: Bools, among: Bools, more: Any = 1e-9) -> Floats:
        """Return how often some pairs of either kind agree, as if ``more`` of them did not."""
        weights = np.array([self.alike, self.unlike], np.float32).T
        return np.asarray((agree & among) @ weights / (among @ weights + more)).T

    def echoes(self, codes: Ints) -> Bools:
        """Return the rows of ``codes`` that repeat the question. Verdicts rule those out anyway.

        Answers differ now and then, and an echo does not: it is in every other reply, or in every
        third one once two share it. This finds those too short for ``_without_questions``.
        """
        if self.has_verdicts or not (count := len(self.first) // 2):
            return np.zeros(len(codes), np.bool_)
        ours, same, found = codes[:, self.first] != 0, self.matches(codes), self.among(codes)
        both = ours & (codes[:, self.second] != 0)
        alike, unlike = self.rates(same, both)
        slack, everywhere = np.where(unlike < 0.2, 0.02, 0.005), self.rates(found, ours)[0]
        same, both, found = same[:, :count], both[:, :count], found[:, :count]
        _, starts, places = np.unique(self.first[:count], return_index=True, return_inverse=True)
        thirds = both & (np.add.reduceat(same, starts, axis=1, dtype=np.int8)[:, places] > same)
        missed, asked = (thirds & ~found).sum(axis=1), thirds.sum(axis=1)
        is_shared = (missed <= asked * np.clip((1 - alike) / 8, 0, slack)) & (asked >= 40)
        return np.asarray((everywhere > 1 - slack) | is_shared)

    def among(self, codes: Ints) -> Bools:
        """Return where the first's number is one that any row of ``codes`` has for the second."""
        has = np.zeros((codes.shape[1], codes.max() + 2), np.bool_)
        has[np.arange(codes.shape[1]), codes] = True
        has[:, [0, -1]] = False
        return has[self.second, codes[:, self.first]]

    def matches(self, codes: Ints) -> Bools:
        """Return where the two have the same number, in each row of ``codes``. 0 matches none."""
        ours = codes[..., self.first]
        return np.asarray((ours > 0) & (ours == codes[..., self.second]))


@lru_cache(maxsize=4)  # Baselines and targets ask again about the same scenarios.
def _learned(
    texts: tuple[str, ...],
    places: tuple[int, ...],
    right: tuple[float, ...] | None,
    least: float = -1.0,
    most: float = 2.0,
) -> Comparison | None:
    owners = np.array(places, np.int64)

    def pairs_of(count: int) -> _Pairs:
        marks = None if right is None else np.array(right[:count])
        return _Pairs.of(owners[:count], marks)

    pairs, screened = pairs_of(len(texts)), max(_TO_SCREEN, int((owners < 60).sum()))

    def score(comparison: Comparison) -> float:
        keys = keys_in(np.array(texts, object), comparison)
        return float(pairs.score(keys_alike(comparison, keys[pairs.first], keys[pairs.second])))

    whole, best, bar = _WHOLE, None, max(score(_WHOLE), least)
    # Where a quote may pass for the answer, equality stays if it serves at all.
    if not (pairs.alike.any() and pairs.unlike.any()) or (most < 1 and bar > _SURELY):
        return None
    # Short answers are cut out already, unless the verdicts show that right ones differ.
    _, codes = np.unique(np.array(texts, object), return_inverse=True)
    is_short = np.median([len(text) for text in texts]) < _SHORT
    if is_short if right is None else pairs.matches(codes + 1) @ pairs.alike > 1 - _CLEARLY:
        return None
    noise = max(_CLEARLY, 0.5 / len(set(owners)) ** 0.5)
    part, few = texts[:screened], pairs_of(screened)
    some = random.Random(0).sample(part, min(len(part), _TO_SCREEN // 3))
    excerpts = [*_fields(part, few), *_POSITIONS]
    excerpts += [each for phrase in _markers(part, some, few) for each in _near(phrase, some)]
    chosen, others = _excerpts(excerpts, part, few)
    cut = Comparison((*_excerpts(chosen + others, texts, pairs, len(chosen))[0],))
    for level in (
        [replace(each, ignoring=ignoring) for each in (whole, cut) for ignoring in IGNORED],
        [replace(each, overlap=tenths / 10) for each in (whole, cut) for tenths in range(2, 10)],
    ):
        found = max(level, key=score) if bar < 0.8 else whole
        # Without verdicts, shared words show only a shared subject. They are the last resort.
        is_needless = found.overlap and not right and (best or bar >= _SURELY)
        if bar + noise < score(found) < most and not is_needless:
            best, bar = found, score(found)
    return best


def _excerpts(
    excerpts: list[Excerpt], texts: Sequence[str], pairs: _Pairs, start: int = 0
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


def _covering(agree: Bools, left: Bools, pairs: _Pairs, trust: Floats) -> list[int]:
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


def _fields(texts: Sequence[str], pairs: _Pairs) -> Iterator[Excerpt]:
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


def _markers(texts: Sequence[str], some: Sequence[str], pairs: _Pairs) -> list[str]:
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
