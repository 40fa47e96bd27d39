"""Learning which part of whole replies must agree, and how closely."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...policies.search.cascade.comparison import IGNORED, Comparison, Excerpt
from ..arrays import Bools, Floats, Ints
from .excerpts import WORD, best_excerpts, candidate_excerpts
from .pairs import Pairs

WHOLE_TEXT = Comparison((Excerpt("text"),))
_REPLIES, _TO_SCREEN = 5000, 900  # The sample, and the part that all candidates are tried on.
_TO_REFIT = 500  # The latest scenarios, on which an earlier comparison is checked.
_RUN = 5  # Words.
# Without verdicts: the scores that show the answers to be found, and a quoted question instead.
_SURELY, _TOO_GOOD = 0.25, 0.95
_SHORT = 12  # Characters.
_CLEARLY = 0.03  # By how much a looser comparison must beat a stricter one.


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


@lru_cache(maxsize=4)  # Baselines and targets ask again about the same scenarios.
def _learned(
    texts: tuple[str, ...],
    places: tuple[int, ...],
    right: tuple[float, ...] | None,
    least: float = -1.0,
    most: float = 2.0,
) -> Comparison | None:
    """Return the strictest comparison that clearly beats equality, with a score in the range given.

    ``places`` has each reply's scenario, and ``right`` its verdict, which is -1 if unknown.
    """
    owners = np.array(places, np.int64)

    def pairs_of(count: int) -> Pairs:
        marks = None if right is None else np.array(right[:count])
        return Pairs.of(owners[:count], marks)

    pairs, screened = pairs_of(len(texts)), max(_TO_SCREEN, int((owners < 60).sum()))

    def score(comparison: Comparison) -> float:
        keys = keys_in(np.array(texts, object), comparison)
        return float(pairs.score(keys_alike(comparison, keys[pairs.first], keys[pairs.second])))

    whole, best, bar = WHOLE_TEXT, None, max(score(WHOLE_TEXT), least)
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
    chosen, others = best_excerpts(candidate_excerpts(part, few), part, few)
    cut = Comparison(tuple(best_excerpts(chosen + others, texts, pairs, len(chosen))[0]))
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
