"""Pass-or-fail verdicts, and the answers and signals of a log whose costs a search does not see."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...policies.common.errors import InputError
from ..arrays import Bools, Floats, Ints, row_blocks
from ..cells.names import Names, read_masked, read_names
from ..cells.numbers import blank_words
from ..declared import ANSWER_CODE, REPLY, SIGNAL_PREFIX, Hidden
from ..formats.numerals import FAILURE_WORDS, TRUTH, is_number
from ..formats.sheet import Sheet, header_key, listed, shown
from ..options import ReadOptions

_USUAL = ("true", "false", "yes", "no", "pass", "error", "wrong", "unknown", *FAILURE_WORDS)
_FEW = 10
_RIGHT = ("true", "yes", "y", "t", "pass", "passed", "correct", "right", "ok", "success")
_WRONG = ("false", "no", "n", "f", "fail", "failed", "failure", "incorrect", "wrong")
_NOTHING = (FAILURE_WORDS | {"error"}).difference(_WRONG)
_OF_MISTAKES = re.compile(r"(?i).*(wrong|error|fail|incorrect|mistake|miss|loss|bad).*")
_LIKE_A_BLANK = re.compile(r"(?i)none|n/?a|<na>|nan|null")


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
    """Whether the verdicts need no --success-value. A header such as "wrong" makes them need it."""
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


def find_hidden(
    sheet: Sheet, roles: Mapping[str, str], options: ReadOptions
) -> tuple[Hidden | None, dict[str, str]]:
    """Return how the cost is hidden, if it is, and the headers of the answers and signals.

    The roles of those are "answer", and ``SIGNAL_PREFIX`` with the signal's name.
    """
    if sheet.metadata.stored:
        return _as_stored(sheet, options)
    if not options.hiding:
        return None, {}
    is_wide = "box" not in roles
    if options.reference_box is not None and options.answer_column is None:
        raise InputError("--reference-box compares answers. Name them with --answer-column.")
    if is_wide and (options.answer_column or options.signal_columns):
        raise InputError(
            f"{sheet.label} has a column for each box, which leaves no place for answers or "
            "signals. Give the log a row for each probe, with the columns scenario and box."
        )
    seen = {
        SIGNAL_PREFIX + name: sheet.require(name, "Correct --signal-column.")
        for name in options.signal_columns
    }
    if options.answer_column is not None:
        seen["answer"] = sheet.require(options.answer_column, "Correct --answer-column.")
    if told := {roles.get("cost"), roles.get("success")}.intersection(seen.values()):
        raise InputError(
            f"{sheet.label}: the column {shown(str(told.pop()))} is the truth that a search does "
            "not see, so it cannot be an answer or a signal too. If a search does see it, leave "
            "out --error-cost, --answer-column and --signal-column."
        )
    hidden = Hidden(
        error_cost=None if options.error_cost is None else float(options.error_cost),
        graded=not options.successes if is_wide else "cost" in roles,
        answer_column=options.answer_column,
        signal_columns=tuple(options.signal_columns),
        success_column=options.success_column,
        success_values=options.successes,
        cost_column=options.cost_column,
        reference_box=None if options.reference_box is None else str(options.reference_box),
        comparison=options.comparison,
    )
    _check_sign(hidden, options.maximize)
    return hidden, seen


def _check_sign(hidden: Hidden, maximize: bool) -> None:
    if maximize and not hidden.graded:
        raise InputError(
            "--maximize does not apply to verdicts on answers, of which a wrong one has a cost. "
            "Leave it out, or name a column of rewards with --cost-column."
        )
    if maximize and hidden.error_cost is not None:
        raise InputError(
            "--error-cost and --maximize contradict each other: rewards say themselves what an "
            "answer is worth. Hide them with --answer-column or --signal-column alone."
        )


def _as_stored(sheet: Sheet, options: ReadOptions) -> tuple[Hidden | None, dict[str, str]]:
    """Take the log as ingested, but for another error cost or reference, or fewer signals."""
    hidden = sheet.metadata.declared.hidden
    remedy = "Ingest the original log again with this option."
    if hidden is None:
        if options.hiding:
            raise InputError(f"{sheet.label} was ingested without {options.hiding}. {remedy}")
        return None, {}
    if (options.answer_column or options.reference_box) and hidden.answer_column is None:
        raise InputError(f"{sheet.label} was ingested without --answer-column. {remedy}")
    names = tuple(options.signal_columns) or hidden.signal_columns
    stored = {header_key(name): name for name in hidden.signal_columns}
    answers = REPLY if REPLY in sheet.headers and REPLY not in sheet.lacking else ANSWER_CODE
    seen = {"answer": answers} if hidden.answer_column is not None else {}
    for name in names:
        own = name if name in hidden.signal_columns else stored.get(header_key(name))
        if own is None:
            raise InputError(f"{sheet.label} was ingested without --signal-column {name}. {remedy}")
        seen[SIGNAL_PREFIX + name] = SIGNAL_PREFIX + own
    cost = hidden.error_cost if options.error_cost is None else float(options.error_cost)
    hidden = replace(hidden, error_cost=cost, signal_columns=names)
    if (reference := options.reference_box) is not None and str(reference) != hidden.reference_box:
        verdicts: dict[str, Any] = {"success_column": None, "cost_column": None, "graded": False}
        hidden = replace(hidden, reference_box=str(reference), comparison=None, **verdicts)
    # Beside verdicts, a stored comparison is only what the policy that wrote the log had learned.
    kept = hidden.comparison if hidden.reference_box else None
    hidden = replace(hidden, comparison=options.comparison or kept)
    _check_sign(hidden, options.maximize or sheet.metadata.maximize)
    remedy = "Ingest the original log again."
    return hidden, {role: sheet.require(header, remedy) for role, header in seen.items()}


def read_answers(
    sheet: Sheet, header: str, options: ReadOptions
) -> tuple[Floats, NDArray[Any], list[str]]:
    """Return a number for each row's answer, or NaN for none; their texts; and any warnings.

    A program may well answer None, so only an empty cell and each ``--blank-value`` is no answer.
    """
    names = read_masked(sheet, header, required=False)
    texts = np.array([*names.labels.to_pylist(), None], object)
    if sheet.metadata.stored:
        return np.where(names.codes < 0, np.nan, names.codes), texts, []
    blanks = {word.strip().lower() for word in options.blank_values}
    codes, doubtful = np.append(np.arange(len(names.labels)), np.nan), []
    is_short = pc.less_equal(pc.utf8_length(names.labels), max([4, *map(len, blanks)]))
    for code, label in enumerate(names.labels.filter(is_short).to_pylist()):  # They come first.
        if label.lower() in blanks:
            codes[code] = np.nan
        elif _LIKE_A_BLANK.fullmatch(label):
            doubtful.append(label)
    note = (
        f"The column {shown(header)} holds {listed(doubtful)}, which counts as an answer like any "
        "other. If it stands for no answer, give --blank-value."
    )
    return codes[names.codes], texts, [note] if doubtful else []


def first_alike(answers: Floats) -> Ints:
    """Return for each cell the first column of its row that has the same number; -1 for NaN.

    Unlike the numbers, this does not depend on what other scenarios are read along with these.
    """
    firsts, columns = np.empty(answers.shape, np.int64), np.arange(answers.shape[1])
    for block, out in zip(row_blocks(answers), row_blocks(firsts), strict=True):
        order = np.argsort(block, axis=1, kind="stable")
        ordered = np.take_along_axis(block, order, axis=1)
        starts = np.ones(block.shape, np.bool_)
        starts[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
        leaders = np.maximum.accumulate(np.where(starts, columns, 0), axis=1)
        np.put_along_axis(out, order, np.take_along_axis(order, leaders, axis=1), axis=1)
        out[np.isnan(block)] = -1
    return firsts
