"""What a language model was asked and what it said, for a cascade. None of it tells the truth."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

from ..formats.nested import within
from ..options import ReadOptions

ANSWER, SIGNAL, QUESTION = "answer", "logprob", "question"

Row = dict[str, Any]


def are_wanted(options: ReadOptions) -> bool:
    """Whether rows get these columns, which take the place of any that are called alike."""
    return bool(options.hiding or options.text_columns)


def reply(answer: Any, logprob: float | None, question: str | None, failed: bool = False) -> Row:
    """Return the cells of a row. An answer may be any JSON, whose spacing does not count."""
    if answer is not None and not isinstance(answer, str):
        answer = json.dumps(answer, sort_keys=True)
    if failed:
        return {ANSWER: None, SIGNAL: None, QUESTION: question}
    return {ANSWER: (answer or "").strip() or None, SIGNAL: logprob, QUESTION: question}


def mean_of(logprobs: Iterable[Any]) -> float | None:
    """Return the mean log-probability of a reply's tokens."""
    known = [value for value in logprobs if isinstance(value, int | float)]
    mean = sum(known) / len(known) if known else math.nan
    return None if math.isnan(mean) else mean


def text_in(content: Any) -> str | None:
    """Return a message's text, which may be in parts beside pictures and reasoning."""
    if isinstance(content, list):
        parts = (within(part, "text") for part in content)
        content = "\n".join(part for part in parts if isinstance(part, str))
    return content if isinstance(content, str) and content else None


def question_in(prompt: Any) -> str | None:
    """Return a prompt, or the user's last message of a dialogue, which may be JSON in text."""
    messages = prompt
    if isinstance(prompt, str) and within(prompt, "0.role"):
        messages = json.loads(prompt)
    if not isinstance(messages, list):
        return text_in(prompt)
    own = [message for message in messages if within(message, "role") == "user"]
    return text_in(within(own[-1], "content")) if own else None


def settle(rows: Sequence[Row], options: ReadOptions) -> dict[str, Any]:
    """Give each scenario one question, and return the options that name these columns."""
    if not are_wanted(options):
        return {}
    questions: dict[str, str] = {}
    for row in sorted(rows, key=lambda row: (row.get("prompt", ""), row["box"]), reverse=True):
        if row[QUESTION]:
            questions[row["scenario"]] = row[QUESTION]
    for row in rows:
        row[QUESTION] = questions.get(row["scenario"])
    chosen: dict[str, Any] = {}
    if not options.hiding:
        return chosen
    if options.answer_column is None and any(row[ANSWER] for row in rows):
        chosen["answer_column"] = ANSWER
    if not options.signal_columns and any(row[SIGNAL] is not None for row in rows):
        chosen["signal_columns"] = (SIGNAL,)
    is_said = options.text_columns or options.no_context or options.context is not None
    if questions and not (is_said or options.scenario_column):
        chosen["text_columns"] = (QUESTION,)
    ignored = set(options.ignore_columns)
    return {k: v for k, v in chosen.items() if (v if isinstance(v, str) else v[0]) not in ignored}
