"""Free text as hashed words and pairs of words. Training and searching share this code."""

import math
import re
from itertools import pairwise
from zlib import crc32

LENGTH = -1  # In place of a hash: the logarithm of the text's length.

_MOST_LETTERS = 20_000  # Of a longer text, both ends are read.
# Chinese, Japanese and Thai have no spaces, so each of their characters is a word.
_UNSPACED = "\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff"
_WORD = re.compile(f"[^\\W{_UNSPACED}]+|\\S")


def text_grams(text: str) -> dict[int, float]:
    """Return 1 under the hash of each word and each pair of neighbours, and the ``LENGTH``."""
    length = math.log1p(len(text))
    if len(text) > _MOST_LETTERS:
        text = f"{text[: _MOST_LETTERS // 2]} {text[-_MOST_LETTERS // 2 :]}"
    words = [word.encode("utf-8", "replace") for word in _WORD.findall(text.lower())]
    grams = dict.fromkeys(map(crc32, [*words, *map(b" ".join, pairwise(words))]), 1.0)
    grams[LENGTH] = length
    return grams
