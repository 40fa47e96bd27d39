"""Columns of verdicts, such as pass and fail, and of the answers that they judge."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints
from ..cells.names import Names, read_masked, read_names
from ..cells.numbers import blank_words
from ..formats.numerals import FAILURE_WORDS, TRUTH, is_number
from ..formats.sheet import Sheet, listed, shown
from ..options import ReadOptions

_USUAL = ("true", "false", "yes", "no", "pass", "error", "wrong", "unknown", *FAILURE_WORDS)
_FEW = 10
_RIGHT = ("true", "yes", "y", "t", "pass", "passed", "correct", "right", "ok", "success")
_WRONG = ("false", "no", "n", "f", "fail", "failed", "failure", "incorrect", "wrong")
_NOTHING = (FAILURE_WORDS | {"error"}).difference(_WRONG)
_OF_MISTAKES = re.compile(r"(?i).*(wrong|error|fail|incorrect|mistake|miss|loss|bad).*")
_LIKE_A_BLANK = re.compile(r"(?i)none|n/?a|<na>|nan|null")


def are_plain(header: str, words: Iterable[str], options: ReadOptions) -> bool:
    """Whether the verdicts need no --success-value. A header such as "wrong" makes them need it."""
    known = _forms([*_RIGHT, *_WRONG, *_NOTHING, *options.failure_values, *blank_words(options)])
    return _forms(words) <= known and not _OF_MISTAKES.fullmatch(header)


def grades(names: Names, answered: Bools, options: ReadOptions) -> Floats:
    """Return 0 for a right answer, 1 for a wrong one, NaN for a blank, and inf for a failed probe.

    A word such as "error" or "timeout" tells of a failed probe only where there is no answer.
    The success value "" makes every blank right, as in a column of error messages.
    """
    blanks, right = blank_words(options), _forms(options.successes or _RIGHT)
    failed = _forms(options.failure_values)

    def grade(word: str, has_answer: bool) -> float:
        form = _form(word)
        if form in right or (word.lower() in blanks and "" in right):
            return 0.0
        if form in failed or (form in _NOTHING and not has_answer):
            return np.inf
        return np.nan if word.lower() in blanks else 1.0

    found = [[grade(word, has) for word in (*names.words, "")] for has in (False, True)]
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
            words[header] = _forms(names.words) - blanks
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


def read_answers(
    sheet: Sheet, header: str, options: ReadOptions, notes: list[str]
) -> tuple[Floats, NDArray[Any]]:
    """Return a number for each row's answer, or NaN for none; and the texts of those numbers.

    A program may well answer None, so only an empty cell and each ``--blank-value`` is no answer.
    """
    names = read_masked(sheet, header, required=False)
    numbers = np.append(np.arange(len(names.words)), np.nan)
    if not sheet.metadata.stored:
        blanks = {word.strip().lower() for word in options.blank_values}
        numbers[[code for code, word in enumerate(names.words) if word.lower() in blanks]] = np.nan
        doubtful = [
            w for w in names.words if _LIKE_A_BLANK.fullmatch(w) and w.lower() not in blanks
        ]
        if doubtful:
            notes.append(
                f"The column {shown(header)} holds {listed(doubtful)}, which counts as an answer "
                "like any other. If it stands for no answer, give --blank-value."
            )
    return numbers[names.codes], np.array([*names.words, None], object)


def first_alike(answers: Floats) -> Ints:
    """Return for each cell the first column of its row that has the same number; -1 for NaN.

    Unlike the numbers, this does not depend on what other scenarios are read along with these.
    """
    codes, distinct = pd.factorize(answers.ravel())
    by_row = codes.reshape(answers.shape) + (len(distinct) + 1) * np.arange(len(answers))[:, None]
    _, firsts, places = np.unique(by_row, return_index=True, return_inverse=True)
    return np.where(np.isnan(answers), -1, firsts[places].reshape(answers.shape) % answers.shape[1])
