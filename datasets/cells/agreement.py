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
_SAMPLED_REPLIES = 5000
_SCREENED_REPLIES = 900  # The part of the sample on which every candidate is tried.
_FEWEST_SCENARIOS = 60
_REFITTED_SCENARIOS = 500  # The latest ones, on which an earlier comparison is checked.
_QUOTED_WORDS = 5  # So many in a row make a quote.
_SHORT_REPLY = 12  # Characters.
# Without verdicts, a score from the first up shows that the answers were found, and one from the
# second up that a quote of the question was found instead.
_GOOD_SCORE, _SUSPECT_SCORE = 0.25, 0.95
_MARGIN = 0.03  # By how much a looser comparison must beat a stricter one.


def learned_comparison(replies: NDArray[Any], right: Floats | None) -> Comparison | None:
    """Return the best comparison of these replies, or None if plain equality does as well.

    Args:
        replies: Scenarios by boxes, with None for a blank.
        right: How right each is, from 0 to 1, or NaN; None if there are no verdicts at all.
    """
    given = pd.notna(replies)
    judged = given if right is None else given & (right >= 0)
    size = max(_SAMPLED_REPLIES // replies.shape[1], _FEWEST_SCENARIOS)
    # At random, since a stride may meet a log's period.
    rows = np.random.default_rng(0).permutation(np.flatnonzero(judged.sum(axis=1) > 1))[:size]
    owners, boxes = np.nonzero(given[rows])
    texts, scenarios = tuple(replies[rows[owners], boxes]), tuple(owners.tolist())
    if right is not None:
        return _learned(texts, scenarios, tuple(np.nan_to_num(right[rows[owners], boxes], nan=-1)))
    if len(rows) > 1 and (altered := _without_quotes(texts, owners)):
        found = _learned(altered, scenarios, None, _GOOD_SCORE, _SUSPECT_SCORE)
        return found or _learned(texts, scenarios, None, most=_SUSPECT_SCORE)
    return _learned(texts, scenarios, None)


def _without_quotes(texts: Sequence[str], owners: Ints) -> tuple[str, ...] | None:
    """If nearly all replies quote their question, alter each quote so that it matches no other.

    A quote is made of n-grams that a question's replies share, and the next question's lack.
    """
    words = [WORD.findall(text) for text in texts]
    grams = [list(zip(*(own[n:] for n in range(_QUOTED_WORDS)), strict=False)) for own in words]
    groups = np.split(np.arange(len(texts)), np.flatnonzero(np.diff(owners)) + 1)
    counts = [Counter(gram for reply in group for gram in set(grams[reply])) for group in groups]
    quotes = [
        {gram for gram, count in own.items() if count > 0.9 * len(group) and gram not in other}
        for group, own, other in zip(groups, counts, counts[1:] + counts[:1], strict=True)
    ]
    if np.mean([len(quote) > _QUOTED_WORDS for quote in quotes]) < 0.9:
        return None
    uses = Counter(word for own in words for word in set(own))
    labels = {word for word, count in uses.items() if count >= 0.9 * len(texts)}  # They must stay.

    def altered(reply: int) -> str:
        """Add the reply's number within its scenario to each quoted word."""
        starts = [at for at, gram in enumerate(grams[reply]) if gram in quotes[owners[reply]]]
        quoted = {start + n for start in starts for n in range(_QUOTED_WORDS)}
        number = str(reply - groups[owners[reply]][0])
        is_marked = (at in quoted and word not in labels for at, word in enumerate(words[reply]))
        return WORD.sub(lambda word: word[0] + number * next(is_marked), texts[reply])

    return tuple(map(altered, range(len(texts))))


def refitted_comparison(comparison: Comparison, replies: NDArray[Any]) -> Comparison:
    """Return the comparison or, if it misreads a box, such as a new one, another that does not."""
    replies = replies[-_REFITTED_SCENARIOS:]

    def shares(of: Comparison) -> Floats:
        """Return how often each box agrees with some other, or 1 if it has too few replies."""
        keys, given = keys_in(replies, of), pd.notna(replies).sum(axis=0)
        agrees = keys_alike(of, keys[:, :, None], keys[:, None]).sum(axis=2) > 1
        return np.where(given < 20, 1, agrees.sum(axis=0) / np.maximum(given, 1))

    before = shares(comparison)
    new = learned_comparison(replies, None) if before.min() <= 0.2 else None
    if new is None:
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
    scenarios: tuple[int, ...],
    right: tuple[float, ...] | None,
    least: float = -1.0,
    most: float = 2.0,
) -> Comparison | None:
    """Return the strictest comparison that clearly beats equality, with a score in the range given.

    Each reply has its scenario and perhaps its verdict, which is -1 if unknown.
    """
    replies, owners = np.array(texts, object), np.array(scenarios, np.int64)
    verdicts = None if right is None else np.array(right)
    pairs = Pairs.of(owners, verdicts)

    def score(comparison: Comparison) -> float:
        keys = keys_in(replies, comparison)
        return float(pairs.score(keys_alike(comparison, keys[pairs.first], keys[pairs.second])))

    best, bar = None, max(score(WHOLE_TEXT), least)
    # Where a quote may pass for the answer, equality stays if it serves at all.
    if not (pairs.alike.any() and pairs.unlike.any()) or (most < 1 and bar > _GOOD_SCORE):
        return None
    if _are_cut_out(replies, pairs):
        return None
    count = max(_SCREENED_REPLIES, int((owners < _FEWEST_SCENARIOS).sum()))
    few = Pairs.of(owners[:count], None if verdicts is None else verdicts[:count])
    chosen, rivals = best_excerpts(candidate_excerpts(texts[:count], few), texts[:count], few)
    chosen, _ = best_excerpts(chosen + rivals, texts, pairs, start=len(chosen))
    parts = WHOLE_TEXT, Comparison(tuple(chosen))
    by_equality = [replace(part, ignoring=ignoring) for part in parts for ignoring in IGNORED]
    by_overlap = [replace(part, overlap=tenths / 10) for part in parts for tenths in range(2, 10)]
    margin = max(_MARGIN, 0.5 / len(set(scenarios)) ** 0.5)
    for candidates in (by_equality, by_overlap):
        found = max(candidates, key=score) if bar < 0.8 else WHOLE_TEXT
        # Without verdicts, shared words show only a shared subject. They are the last resort.
        is_needless = found.overlap and not right and (best or bar >= _GOOD_SCORE)
        if bar + margin < score(found) < most and not is_needless:
            best, bar = found, score(found)
    return best


def _are_cut_out(replies: NDArray[Any], pairs: Pairs) -> bool:
    """Whether the replies are bare answers: right ones are equal or, with no verdicts, short."""
    if not pairs.has_verdicts:
        return bool(np.median([len(text) for text in replies]) < _SHORT_REPLY)
    return bool((replies[pairs.first] == replies[pairs.second]) @ pairs.alike > 1 - _MARGIN)
