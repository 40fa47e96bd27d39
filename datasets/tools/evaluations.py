"""What the readers of model evaluations share. Each makes a row for a sample and a model.

For a cascade, a row also has what the model was asked and what it said, none of which may give
away the verdict.
"""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ...policies.common.words import counted
from ...policies.search.cascade.hidden import REPLY_LENGTH
from ..formats.records import within
from ..formats.sheet import listed, shown
from ..options import ReadOptions
from . import common
from .common import ANSWER, QUESTION, SIGNAL, ToolFiles
from .protocol import ToolLog

Row = dict[str, Any]
Run = tuple[str, str, Mapping[str, Any]]  # A model, a task and its settings.

# Keys of a row that are no columns.
PLACE = "\0place"  # Where it stands in the tool's files.
FAILED = "\0failed"  # Whether the call gave nothing.
VOID = "\0void"  # Why its verdict says nothing of the model, if so.
_RULE = "\0rule"  # What made it a success or not.

_A_WORD = 20  # Characters.


def wants_replies(options: ReadOptions) -> bool:
    """Whether rows get the columns of ``reply``, in place of any that are called alike."""
    return bool(options.hiding or options.text_columns)


def reply(
    answer: Any, logprob: float | None, question: str | None, failed: bool = False, said: Any = None
) -> Row:
    """Return the cells of a row. An answer may be any JSON, whose spacing does not count.

    ``said`` is the whole reply, if the model wrote one.
    """
    if answer is not None and not isinstance(answer, str):
        answer = json.dumps(answer, sort_keys=True)
    answer, logprob, said = (None, None, None) if failed else (answer, logprob, said)
    spelt = said if isinstance(said, str) else json.dumps(said)
    length = None if said is None else len(spelt.strip())
    seen = {ANSWER: (answer or "").strip() or None, SIGNAL: logprob, REPLY_LENGTH: length}
    return seen | {QUESTION: question}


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


def _reply_options(rows: Sequence[Row], options: ReadOptions) -> dict[str, Any]:
    """Give each scenario one question, and return the options that name these columns."""
    if not wants_replies(options):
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
    if not options.signal_columns:
        # The length of a lone letter or word says nothing.
        has = {SIGNAL: any(row[SIGNAL] is not None for row in rows)}
        has[REPLY_LENGTH] = any((row[REPLY_LENGTH] or 0) > _A_WORD for row in rows)
        chosen["signal_columns"] = tuple(
            n for n in has if has[n] and n not in options.ignore_columns
        )
    is_said = options.text_columns or options.replaces_context
    if questions and not (is_said or options.scenario_column):
        chosen["text_columns"] = (QUESTION,)
    ignored = set(options.ignore_columns)
    return {
        k: v for k, v in chosen.items() if v and (v if isinstance(v, str) else v[0]) not in ignored
    }


class Sample(NamedTuple):
    """A sample in one run. ``is_counted`` if its id is only its place in that run's order."""

    task: str
    run: str
    id: str
    content: str
    is_counted: bool = False


def sample_names(samples: Sequence[Sample], notes: list[str]) -> dict[Sample, str]:
    """Name samples by their ids or, if runs numbered them differently, by those of the first run.

    Samples are then matched by their content. Equal ones within a run pair off in order.
    """
    tasks: dict[str, dict[str, list[Sample]]] = defaultdict(lambda: defaultdict(list))
    for sample in dict.fromkeys(samples):
        tasks[sample.task][sample.run].append(sample)
    names: dict[Sample, str] = {}
    for task, runs in tasks.items():
        own = [s for run in runs.values() for s in sorted(run, key=lambda s: (len(s.id), s.id))]
        seen, firsts, first = Counter[tuple[str, str]](), dict[object, Sample](), {}
        for sample in own:
            seen[key := (sample.run, sample.content)] += 1
            first[sample] = firsts.setdefault((sample.content, seen[key]), sample)
        contents = Counter(name for name, _ in {(s.id, s.content) for s in own if s.content})
        changed = sorted(common.joined(task, n).lstrip("/") for n in contents if contents[n] > 1)
        if changed and any(s.is_counted or s.id != first[s].id for s in own):
            notes.append(
                f"Runs have different samples under one number, such as {shown(changed[0])}, so "
                "they are matched by their content."
            )
            is_enough = len({s.id for s in firsts.values()}) == len(firsts)
            names |= {s: f.id if is_enough else f"{f.run}/{f.id}" for s, f in first.items()}
            continue
        names |= {sample: sample.id for sample in own}
        if changed:
            notes.append(
                f"The sample differs between the runs of {listed(changed, 3)}. If the data "
                "changed, name the samples with --scenario-column."
            )
    return names


def box_names(runs: Sequence[Run], notes: list[str]) -> list[str]:
    """Name the box of each model, task and settings. It takes those that differ within a task."""
    alike: dict[tuple[str, str], list[Mapping[str, Any]]] = defaultdict(list)
    for model, task, settings in runs:
        alike[model, task] += [settings] if settings else []
    differing = {
        (model, key)
        for (model, _), some in alike.items()
        for key in set().union(*some)
        if any(settings.get(key) != some[0].get(key) for settings in some)
    }
    if differing:
        notes.append(
            f"A model's runs of one task differ in {listed(sorted({key for _, key in differing}))}"
            ", so they are different boxes. To join them, give --box-column model --repeats last."
        )
    return [
        model + "".join(f",{key}={own[key]}" for key in sorted(own) if (model, key) in differing)
        for model, _, own in runs
    ]


def judge(
    task: str, rows: Sequence[Row], metrics: Mapping[str, bool | None], source: ToolFiles
) -> Sequence[Row]:
    """Return a task's rows with verdicts from its first metric that can be one; or else no rows.

    ``metrics`` says of each whether higher is better, if that is known.
    """
    is_chosen = source.options.success_column or source.options.cost_column
    notes = [] if is_chosen else source.notes
    for position, (metric, is_higher) in enumerate(metrics.items()):
        values = [row[metric] for row in rows if metric in row and row[metric] == row[metric]]
        if not (values and all(isinstance(v, int | float) and 0 <= v <= 1 for v in values)):
            continue
        best, about = int(is_higher is not False), f"{task}: {shown(metric)}"
        for row in rows:
            has_score = 0 <= row.get(metric, -1) <= 1
            row["correct"] = row[metric] == best if has_score else None
            row[_RULE] = f"a {best} in {shown(metric)}"
            row[VOID] = None if has_score or is_chosen else "the metric has no value"
        if position:
            notes.append(f"{about} is its first metric between 0 and 1.")
        if is_higher is None:
            notes.append(f"{about} has no known direction, so a 1 counts as a success.")
        if partial := sum(0 < value < 1 for value in values):
            notes.append(
                f"{about} is between 0 and 1 in {counted(partial, 'sample')}, which count as "
                f"failed. For the score, give --cost-column {metric}{' --maximize' * best}."
            )
        return rows
    notes.append(
        f"Left out the task {shown(task)}: it has no metric between 0 and 1. To use another, "
        "name it with --success-column or --cost-column."
    )
    return rows if is_chosen else []


def unpaid_judge(options: ReadOptions, grades: Iterable[str]) -> list[str]:
    """Warn if a search is to see what a grader model said, which has a price in service too."""
    if options.hiding and {*options.signal_columns}.isdisjoint(grades):
        return []
    return [
        "A model graded the replies, and a policy learned from this needs its grade for each probe "
        "in service. Add the grader's price to the prices, or hide the grades with --error-cost."
    ]


def log_of(
    source: ToolFiles,
    rows: Sequence[Row],
    origins: Mapping[str, str],
    verdicts: Sequence[str] = ("correct",),
    directions: Mapping[str, bool | None] | None = None,
    has_reruns: bool = True,
) -> ToolLog:
    """Return rows, given in the order of their runs, as a log.

    Args:
        source: The tool's files.
        rows: Each has a ``PLACE``. Those from ``judge`` say themselves what a success is.
        origins: As in ``ToolLog``.
        verdicts: The column that is true for a success, and any with the tool's own words for it.
        directions: Whether higher is better, by metric.
        has_reruns: Whether rows of one scenario and box may be taken for one model's runs.
    """
    options, notes = source.options, source.notes
    defaults, directions = _reply_options(rows, options), directions or {}
    if directions.get(str(options.cost_column).partition(",")[0]):
        defaults["maximize"] = True
    is_lower = directions.get(str(options.success_column).partition(",")[0]) is False
    if is_lower and not options.successes:
        defaults["success_value"] = False
    keys = ["scenario", "box", *f"{options.scenario_column}/{options.box_column}".split("/")]
    has_repeats = len({tuple(map(row.get, keys)) for row in rows}) < len(rows)
    if has_repeats and has_reruns and not options.repeats:
        defaults["repeats"] = "last"
        notes.append("A model ran a sample more than once, and the latest run counts.")
    if voids := Counter(row[VOID] for row in rows if row.get(VOID)):
        defaults["missing"] = "unobserved"  # A blank would otherwise be the model's failure.
    for why, count in voids.items():
        notes.append(f"The verdict is a blank in {counted(count, 'sample')}, since {why}.")
    judged = [name for name in (*verdicts, options.success_column, options.cost_column) if name]
    for row in rows:
        is_void, has_failed = row.pop(VOID, None), row.pop(FAILED, False)
        if is_void or (has_failed and (options.hiding or (voids and not options.missing))):
            row |= dict.fromkeys(judged, None if is_void else "crashed")
    rules = dict.fromkeys(row.pop(_RULE, None) for row in rows)
    origins = {"success": " or ".join(filter(None, rules)) or "the first metric", **origins}
    sheet = source.sheet(rows, [row.pop(PLACE) for row in rows])
    words = verdicts[1] if verdicts[1:] else None
    return common.pass_or_fail(sheet, origins, options, verdicts[0], words, True, defaults)
