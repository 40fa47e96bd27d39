"""What the probes of a cascade show in place of their costs: answers and signals."""

import json
import math
from contextlib import suppress
from typing import Annotated, Any

from ...common.credentials import masked
from ...common.errors import InputError
from ...common.records import Positive, Record, within
from ..context import category_name
from .comparison import Comparison, Verbatim

REPLY_LENGTH = "length"  # The signal that holds a reply's length, in characters.
USAGE_PREFIX = "usage."  # Of the columns that hold units for a tariff, such as tokens.
_INCIDENTAL = frozenset([REPLY_LENGTH, "input_tokens", "output_tokens", "probe_cost"])


class Hidden(Record):
    """The terms of a cascade: which columns of a log its probes show, and how answers are judged.

    Attributes:
        error_cost: What a wrong answer costs. Without it, one is 1 in a log of verdicts.
        graded: Whether the costs are the log's own numbers, which ``error_cost`` does not scale.
        signal_columns: In the order of the last axis of the signals.
        success_values: As the user gave them. None at all stands for true, yes and their like.
        reference_box: If the log has no verdicts, the box with which a right answer agrees.
        comparison: What must agree if the answers are whole replies; None if they must be equal.
    """

    error_cost: Annotated[Positive, within(0)] | None = None
    graded: bool = False
    answer_column: str | None = None
    signal_columns: tuple[str, ...] = ()
    success_column: str | None = None
    success_values: tuple[Any, ...] = ()
    cost_column: str | None = None
    reference_box: str | None = None
    comparison: Comparison | None = None

    @property
    def wrong(self) -> float:
        """The cost that a wrong answer has in a table of verdicts."""
        return 1.0 if self.error_cost is None else self.error_cost

    def key(self, answer: Any) -> Any:
        """Return what is compared of an answer; None if it has nothing to compare."""
        whole = comparable(answer)
        if self.comparison is None or whole is None or isinstance(answer, Verbatim):
            return whole
        return self.comparison.key(whole if isinstance(whole, str) else str(plain_answer(whole)))

    def alike(self, first: Any, second: Any) -> bool:
        """Whether two results of ``key`` agree."""
        return (self.comparison.alike if self.comparison else agree)(first, second)

    def agree(self, first: Any, second: Any) -> bool:
        """Whether two answers agree."""
        return self.alike(self.key(first), self.key(second))


class Outcome(Record):
    """What a probe of a cascade shows.

    Attributes:
        answer: Anything, in the form that the log had: a whole reply, or an answer cut out of one.
            None agrees with nothing.
        signal: A number such as a confidence, or a dict of them by column. None if it is missing.
            Further numbers in the dict, such as counts of tokens, are logged for tariffs.
        probe_cost: The price, if it is known.
        failed: The probe gave nothing to choose, as after an error or a time-out.

    Examples:
        >>> log = [
        ...     {"scenario": n, "box": box, "right": box == "large" or n % 4 > 0, "sure": n % 4}
        ...     for n in range(200)
        ...     for box in ("small", "large")
        ... ]
        >>> policy = probewise.learn(
        ...     log, success_column="right", signal_columns=["sure"], error_cost=20,
        ...     probe_cost={"small": 1, "large": 5},
        ... )
        >>> policy.run(lambda probe: probewise.Outcome(answer="B", signal=3)).choice
        'small'
        >>> policy.run(lambda probe: probewise.Outcome(answer="B", signal=0)).choice
        'large'
    """

    answer: Any = None
    signal: Any = None
    probe_cost: float | None = None
    failed: bool = False


def comparable(answer: Any) -> Any:
    """Return the answer as it is compared; None for what a log would hold as a blank."""
    if hasattr(answer, "tolist"):  # Arrays compare cell by cell.
        answer = answer.tolist()
    if isinstance(answer, str):
        return answer.strip() or None
    return answer if isinstance(answer, list | dict) or category_name(answer) else None


def agree(first: Any, second: Any) -> bool:
    """Whether two results of ``comparable`` are the same answer, as 4 and "4" are."""
    if isinstance(first, str) != isinstance(second, str):
        text, other = (first, second) if isinstance(first, str) else (second, first)
        return _spells(text, other)
    try:
        return first is not None and bool(first == second)
    except (TypeError, ValueError):  # Such as lists of arrays.
        return plain_answer(first) == plain_answer(second)


def _spells(text: str, answer: Any) -> bool:
    """Whether a text is an answer of another type, written out. 007 is not 7, but 7.50 is 7.5."""
    if isinstance(answer, bool):
        return text.lower() == str(answer).lower()
    if isinstance(answer, int | float):
        with suppress(ValueError, RecursionError):
            return type(number := json.loads(text)) is not bool and bool(number == answer)
    return answer is not None and masked(text) == plain_answer(answer)


def plain_answer(answer: Any) -> object:
    """Return a result of ``comparable`` as a scalar of JSON, such that equal ones stay equal."""
    if answer is None or type(answer) in (int, bool):
        return answer
    if isinstance(answer, float):
        return answer if math.isfinite(answer) else str(answer)
    if isinstance(answer, list | tuple | dict | set | frozenset):
        with suppress(TypeError, ValueError):
            answer = json.dumps(answer, sort_keys=True, default=_plain_part)
    return masked(str(answer))


def _plain_part(part: Any) -> object:
    if isinstance(part, set | frozenset):
        return sorted(map(repr, part))
    return part.tolist() if hasattr(part, "tolist") else str(part)


def read_signals(signal: Any, columns: tuple[str, ...]) -> list[float]:
    """Return a number for each column, NaN where it is missing. Other keys are passed over."""
    if signal is None or not columns:
        return [math.nan] * len(columns)
    if not hasattr(signal, "keys"):
        # A lone number is the one signal that does not come with every reply.
        if len(own := [name for name in columns if name not in _INCIDENTAL] or columns) > 1:
            raise InputError(
                f"The policy reads several signals, got {signal!r}. "
                f"Give a dict with the keys {list(columns)}."
            )
        signal = {own[0]: signal}
    elif {*signal.keys()} - _INCIDENTAL and not any(column in signal for column in columns):
        raise InputError(
            f"The policy reads the signals {list(columns)}, got {list(signal.keys())}. "
            "Name them as the log's columns were named."
        )
    return [_signal_number(signal.get(column)) for column in columns]


def _signal_number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError) as error:
        if category_name(value) is None:
            return math.nan
        raise InputError(
            f"A signal must be a number, got {value!r}. Give None if it is missing."
        ) from error
