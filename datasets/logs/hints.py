"""Options that a log seems to have the columns for, but that were not given."""

import re
from collections.abc import Iterator

from ..formats.sheet import header_key, listed, shown
from ..tools import aslib, inspect_ai, lm_eval, promptfoo
from .assembly import Reading

_USES = {  # By flag: the keys of the headers that suggest it, and what it would bring.
    "--answer-column": (
        r"(model|final)?(answer|reply|response|output|completion|prediction|pred)",
        "a search would see which answers agree",
    ),
    "--signal-column": (
        r".*(signal|confidence|logprob|perplexity|entropy).*|prob|probability|margin",
        "a search would see it",
    ),
    "--text-column": (r"text|question|prompt|query|input", "its words would be context"),
}
_WORDS_OF_A_TEXT = 4
_ROWS_SEEN = 200


def hints(found: Reading) -> Iterator[str]:
    """Yield a sentence for each option."""
    table = found.table
    if found.tool in (promptfoo.NAME, lm_eval.NAME, inspect_ai.NAME) and not table.hidden:
        yield "If a search cannot tell whether an answer is right, give --error-cost for a cascade."
    for name, (pattern, use) in _USES.items():
        headers = [h for h in found.layout.doubtful if re.fullmatch(pattern, header_key(h))]
        if headers and not (name == "--answer-column" and table.answers is not None):
            hides = name != "--text-column" and not table.hidden
            yield f"With {name} {shown(headers[0])}, {use}{', but not the cost' if hides else ''}."
    texts = [
        str(name)
        for name, cells in (() if table.context is None else table.context[:_ROWS_SEEN].items())
        if cells.dtype == "str" and name not in table.text_columns
        if cells.str.count(r"\S+").mean() >= _WORDS_OF_A_TEXT and 2 * cells.nunique() > len(cells)
    ]
    if texts:
        yield f"The context's {listed(texts)} is read as categories. For text, give --text-column."
    has_prices = found.tool == aslib.NAME or "contextcost" in map(header_key, found.layout.doubtful)
    if has_prices and table.context is not None and not table.context_steps:
        yield "The context counts as free. To pay what the log says, give --context-cost logged."
