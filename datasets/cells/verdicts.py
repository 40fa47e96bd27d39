"""Cells that say whether a probe gave what the search is looking for."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import Bools, Floats
from ..formats.numerals import FAILURE_WORDS, TRUTH, is_number
from ..formats.sheet import Sheet
from ..options import ReadOptions
from .names import Names, read_names
from .numbers import blank_words

_USUAL = ("true", "false", "yes", "no", "pass", "error", "wrong", "unknown", *FAILURE_WORDS)
_FEW = 10
_RIGHT = ("true", "yes", "y", "t", "pass", "passed", "correct", "right", "ok", "success")
_WRONG = ("false", "no", "n", "f", "fail", "failed", "failure", "incorrect", "wrong")
_NOTHING = (FAILURE_WORDS | {"error"}).difference(_WRONG)
_OF_MISTAKES = re.compile(r"(?i).*(wrong|error|fail|incorrect|mistake|miss|loss|bad).*")


def outcomes(names: Names, options: ReadOptions) -> Floats:
    """Return 0 for a success, NaN for a blank, and inf for any other verdict.

    The success value "" makes every blank a success, as in a column of error messages.
    """
    blanks, wanted = blank_words(options), _forms(options.successes)
    blank = 0.0 if "" in wanted else np.nan
    costs = [
        0.0 if _form(word) in wanted else blank if word.lower() in blanks else np.inf
        for word in names.labels.to_pylist()
    ]
    return np.array([*costs, blank])[names.codes]


def are_plain(header: str, words: Iterable[str], options: ReadOptions) -> bool:
    """Whether verdicts on answers say themselves which is right. Under "wrong", true is not."""
    known = _forms([*_RIGHT, *_WRONG, *_NOTHING, *options.failure_values, *blank_words(options)])
    return _forms(words) <= known and not _OF_MISTAKES.fullmatch(header)


def grades(names: Names, answered: Bools, options: ReadOptions) -> Floats:
    """Return 0 for a right answer, 1 for a wrong one, NaN for a blank, and inf for a failed probe.

    A word such as "error" or "timeout" tells of a failed probe only where there is no answer.
    """
    blanks, right = blank_words(options), _forms(options.successes or _RIGHT)
    failed = _forms(options.failure_values)

    def grade(word: str, has_answer: bool) -> float:
        if (form := _form(word)) in right:
            return 0.0
        if form in failed or (form in _NOTHING and not has_answer):
            return np.inf
        return np.nan if word.lower() in blanks else 1.0

    words = names.labels.to_pylist()
    found = [[*(grade(word, has) for word in words), np.nan] for has in (False, True)]
    return np.array(found)[answered.astype(np.intp), names.codes]


def unseen(words: Iterable[str], options: ReadOptions) -> list[str]:
    """Return the success values that are not among some verdicts."""
    forms = _forms([*words, ""])
    return [value for value in options.successes if _form(value) not in forms]


def verdict_columns(sheet: Sheet, headers: Sequence[str], options: ReadOptions) -> list[str]:
    """Tell the boxes of a wide table of verdicts from its prompts, replies and measurements.

    A box has few words, and one of them is a success, a usual verdict or a word of such a box.
    """
    words, blanks = {}, _forms(blank_words(options))
    for header in headers:
        names = read_names(sheet, header, required=False)
        if len(names.labels) <= max(_FEW, len(sheet) // 2):
            words[header] = _forms(names.labels.to_pylist()) - blanks
    wanted = _forms(options.successes)
    if not any(map(is_number, options.successes)):  # True is 1, but a count is no box.
        words = {
            header: own
            for header, own in words.items()
            if len(own) < 3 or not all(isinstance(word, float) for word in own)
        }
    if not any(own & wanted for own in words.values()):
        return list(words or headers)  # The error then lists the verdicts that there are.
    known = _forms(_USUAL).union(*(own for own in words.values() if own & wanted))

    def is_box(own: set[str | float]) -> bool:
        numbers = [word for word in own - known if isinstance(word, float)]
        return not own or bool(own & wanted or (own & known and not numbers))

    return [header for header, own in words.items() if is_box(own)]


def _forms(words: Iterable[str]) -> set[str | float]:
    return set(map(_form, words))


def _form(word: str) -> str | float:
    """Return one form for "1", "1.0" and "True", and for "PASS" and "pass"."""
    word = word.strip().casefold()
    try:
        number = TRUTH[word] if word in TRUTH else float(word.replace(",", "."))
    except ValueError:
        return word
    return word if np.isnan(number) else number
