"""What the readers of model evaluations share. Each makes a result for a sample and a model."""

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ...policies.common.words import counted
from ...policies.search.cascade.hidden import REPLY_LENGTH
from ..formats.records import parsed, read_records, within
from ..formats.sheet import listed, shown
from ..options import ReadOptions
from .tool import Tool, ToolLog, asked_for, joined, mapping

ANSWER, SIGNAL, QUESTION = "answer", "logprob", "question"  # The columns for a cascade.
_A_WORD = 20  # Characters.


class Run(NamedTuple):
    """One model on one task, with the settings that decide its replies."""

    model: str
    task: str
    settings: Mapping[str, Any]


class Sample(NamedTuple):
    """A sample in one run. ``is_counted`` if its id is only its place in that run's order."""

    task: str
    run: str
    id: str
    content: str = ""
    is_counted: bool = False


class Reply(NamedTuple):
    """What a model was asked and what it said, none of which may give away the verdict.

    Attributes:
        answer: Any JSON value.
        whole: All that the model wrote, if it wrote anything.
    """

    question: str | None = None
    answer: Any = None
    logprob: float | None = None
    whole: Any = None


@dataclass(slots=True)
class Result:
    """One row of the log.

    Attributes:
        place: Where it stands in the tool's files.
        repetition: Its number, if the tool may run a sample several times.
        failed: Whether the call gave nothing.
        void: Why its verdict says nothing of the model, if so.
    """

    place: str
    sample: Sample
    cells: dict[str, Any]
    repetition: object = ""
    reply: Reply = Reply()
    failed: bool = False
    void: str | None = None


class Evaluation(Tool):
    """The reader of a tool that evaluates models.

    Attributes:
        wants_replies: Whether the log gets the columns of a ``Reply``.
        asked: The names of the columns that the user asked for.
        asked_metric: The column that the user named as the verdict or the cost, if any.
        higher_is_better: By metric, as far as the tool says.
    """

    def __init__(self, found: Sequence[Path], options: ReadOptions) -> None:
        super().__init__(found, options)
        self.wants_replies = bool(options.hiding or options.text_columns)
        self.asked = asked_for(options)
        self.asked_metric = options.success_column or options.cost_column or ""
        self.higher_is_better: dict[str, bool | None] = {}

    def cells_of(self, record: Mapping[str, Any]) -> dict[str, Any]:
        """Return a record's plain values, and the nested ones that were asked for by name."""
        found = {**record, **{name: within(record, name) for name in self.asked if "." in name}}
        return {key: value for key, value in found.items() if isinstance(value, str | int | float)}

    def box_names(self, runs: Sequence[Run]) -> list[str]:
        """Name the box of each run by its model, and by the settings that differ within a task."""
        firsts: dict[tuple[str, str], Mapping[str, Any]] = {}
        differing: dict[str, set[str]] = defaultdict(set)
        for model, task, settings in (run for run in runs if run.settings):
            first = firsts.setdefault((model, task), settings)
            differing[model] |= {k for k in {*first, *settings} if first.get(k) != settings.get(k)}
        if keys := sorted(set().union(*differing.values())):
            self.notes.append(
                f"A model's runs of one task differ in {listed(keys)}, so they are different "
                "boxes. To join them, give --box-column model --repeats last."
            )
        return [
            model + "".join(f",{key}={own[key]}" for key in sorted(differing[model] & {*own}))
            for model, _, own in runs
        ]

    def name_scenarios(self, results: Sequence[Result]) -> None:
        """Name each result's scenario after its task, its sample and any repetition."""
        for task, own in by_task(results).items():
            names = self._sample_names(task, [result.sample for result in own])
            for result in own:
                group = joined(task, names[result.sample])
                result.cells["scenario"] = joined(group, result.repetition)
                if result.repetition != "":
                    result.cells["group"] = group

    def _sample_names(self, task: str, samples: Sequence[Sample]) -> dict[Sample, str]:
        """Name samples by their ids or, if runs numbered them differently, by the first run's."""
        contents = {(sample.id, sample.content) for sample in samples if sample.content}
        uses = Counter(name for name, _ in contents)
        if changed := sorted(joined(task, name) for name in uses if uses[name] > 1):
            first = _matched_by_content(samples)
            if any(sample.is_counted or sample.id != first[sample].id for sample in samples):
                self.notes.append(
                    f"Runs have different samples under one number, such as {shown(changed[0])}, "
                    "so they are matched by their content."
                )
                is_enough = len({each.id for each in first.values()}) == len({*first.values()})
                return {s: f.id if is_enough else f"{f.run}/{f.id}" for s, f in first.items()}
            self.notes.append(
                f"The sample differs between the runs of {listed(changed, 3)}. If the data "
                "changed, name the samples with --scenario-column."
            )
        return {sample: sample.id for sample in samples}

    def judged(
        self, results: Sequence[Result], metrics: Mapping[str, Mapping[str, bool | None]]
    ) -> list[Result]:
        """Give results the verdict of their task's first metric between 0 and 1, or drop them.

        ``metrics`` says, by task, of each whether higher is better, if that is known.
        """
        kept, rules = list[Result](), list[str]()
        notes = [] if self.asked_metric else self.notes
        for task, own in by_task(results).items():
            metric = next((name for name in metrics[task] if _is_verdict(name, own)), None)
            if metric is not None or self.asked_metric:
                kept += own
            if metric is None:
                notes.append(
                    f"Left out the task {shown(task)}: it has no metric between 0 and 1. To use "
                    "another, name it with --success-column or --cost-column."
                )
                continue
            best, about = int(metrics[task][metric] is not False), f"{task}: {shown(metric)}"
            rules.append(f"a {best} in {shown(metric)}")
            for result in own:
                if 0 <= result.cells.get(metric, -1) <= 1:
                    result.cells["correct"] = result.cells[metric] == best
                else:
                    result.cells["correct"] = None
                    result.void = None if self.asked_metric else "the metric has no value"
            if metric != next(iter(metrics[task])):
                notes.append(f"{about} is its first metric between 0 and 1.")
            if metrics[task][metric] is None:
                notes.append(f"{about} has no known direction, so a 1 counts as a success.")
            if partial := sum(0 < result.cells.get(metric, 0) < 1 for result in own):
                notes.append(
                    f"{about} is between 0 and 1 in {counted(partial, 'sample')}, which count as "
                    f"failed. For the score, give --cost-column {metric}{' --maximize' * best}."
                )
        self.origins["success"] = " or ".join(dict.fromkeys(rules)) or "the first metric"
        return kept

    def note_grader(self, *grades: str) -> None:
        """Warn if a search is to see what a grader model said, which has a price in service too."""
        if not self.options.hiding or {*self.options.signal_columns}.intersection(grades):
            self.notes.append(
                "A model graded the replies, and a policy learned from this needs its grade for "
                "each probe in service. Add the grader's price to the prices, or hide the grades "
                "with --error-cost."
            )

    def log_of_results(self, results: Sequence[Result], has_reruns: bool = True) -> ToolLog:
        """Return results, given in the order of their runs, as a log.

        With ``has_reruns``, those of one scenario and box may be taken for one model's runs.
        """
        options, rows = self.options, [result.cells for result in results]
        if self.wants_replies:
            _add_replies(results)
        if options.hiding:
            self._use_replies(rows)
        keys = ["scenario", "box", *f"{options.scenario_column}/{options.box_column}".split("/")]
        has_repeats = len({tuple(map(row.get, keys)) for row in rows}) < len(rows)
        if has_repeats and has_reruns and not options.repeats:
            self.defaults["repeats"] = "last"
            self.notes.append("A model ran a sample more than once, and the latest run counts.")
        self._blank_verdicts(results)
        self._use_asked_metric()
        places = [result.place for result in results]
        return self.log_of(read_records(self.label, rows, places.__getitem__, ()))

    def _use_replies(self, rows: Sequence[dict[str, Any]]) -> None:
        """Let a cascade see the columns that have values, unless the user has named others."""
        options = self.options
        has = {
            ANSWER: any(row[ANSWER] for row in rows),
            QUESTION: any(row[QUESTION] for row in rows),
            SIGNAL: any(row[SIGNAL] is not None for row in rows),
            # The length of a lone letter or word says nothing.
            REPLY_LENGTH: any((row[REPLY_LENGTH] or 0) > _A_WORD for row in rows),
        }
        useful = {name for name in has if has[name]}.difference(options.ignore_columns)
        if ANSWER in useful and options.answer_column is None:
            self.defaults["answer_column"] = ANSWER
        if not options.signal_columns:
            self.defaults["signal_columns"] = [n for n in (SIGNAL, REPLY_LENGTH) if n in useful]
        is_replaced = options.text_columns or options.replaces_context or options.scenario_column
        if QUESTION in useful and not is_replaced:
            self.defaults["text_columns"] = [QUESTION]

    def _blank_verdicts(self, results: Sequence[Result]) -> None:
        """Blank the void verdicts, and tell failed calls from those and from wrong answers."""
        options, voids = self.options, Counter(result.void for result in results if result.void)
        for why, count in voids.items():
            self.defaults["missing"] = "unobserved"  # Or else a blank is the model's failure.
            self.notes.append(f"The verdict is a blank in {counted(count, 'sample')}, since {why}.")
        named = self.VERDICT, self.WORDS, options.success_column, options.cost_column
        verdicts = [name for name in named if name]
        for result in results:
            if result.void:
                result.cells |= dict.fromkeys(verdicts)
            elif result.failed and (options.hiding or (voids and not options.missing)):
                result.cells |= dict.fromkeys(verdicts, "crashed")

    def _use_asked_metric(self) -> None:
        """Keep the direction of a metric that the user named. A cost replaces the verdict."""
        options = self.options
        if self.higher_is_better.get(str(options.cost_column).partition(",")[0]):
            self.defaults["maximize"] = True
        if options.successes:
            return
        if self.higher_is_better.get(str(options.success_column).partition(",")[0]) is False:
            self.defaults["success_value"] = False
        if options.cost_column and not options.success_column:
            del self.origins["success"]
            if not options.hiding:
                self.notes.append(
                    "With --cost-column, a wrong answer has its cost like any other. To count it "
                    f"as a failed probe, add --success-column {self.VERDICT}."
                )


def by_task(results: Iterable[Result]) -> dict[str, list[Result]]:
    """Group results by their task."""
    found = defaultdict(list)
    for result in results:
        found[result.sample.task].append(result)
    return found


def _matched_by_content(samples: Sequence[Sample]) -> dict[Sample, Sample]:
    """Match each sample with the first of its content. Equal ones in a run pair off in order."""
    runs = list(dict.fromkeys(sample.run for sample in samples))
    seen, firsts, first = Counter[tuple[str, str]](), dict[object, Sample](), {}
    for sample in sorted(set(samples), key=lambda s: (runs.index(s.run), len(s.id), s)):
        seen[sample.run, sample.content] += 1
        copy = sample.content, seen[sample.run, sample.content]
        first[sample] = firsts.setdefault(copy, sample)
    return first


def _is_verdict(metric: str, results: Iterable[Result]) -> bool:
    """Whether all the values of a metric lie between 0 and 1. NaN is no value."""
    values = (result.cells.get(metric, math.nan) for result in results)
    known = [value for value in values if value == value]
    return bool(known) and all(isinstance(v, int | float) and 0 <= v <= 1 for v in known)


def _add_replies(results: Sequence[Result]) -> None:
    """Add the columns of a ``Reply``, in place of any called alike. A scenario has one question."""
    questions: dict[str, str] = {}
    for result in sorted(results, key=lambda r: (r.cells.get("prompt", ""), r.cells["box"])):
        if result.reply.question:
            questions.setdefault(result.cells["scenario"], result.reply.question)
    for result in results:
        reply, cells = Reply() if result.failed else result.reply, result.cells
        cells[ANSWER], cells[SIGNAL] = as_text(reply.answer) or None, reply.logprob
        cells[REPLY_LENGTH] = None if reply.whole is None else len(as_text(reply.whole))
        cells[QUESTION] = questions.get(cells["scenario"])


def as_text(value: Any) -> str:
    """Return a reply that is text or any other JSON, whose spacing then does not count."""
    if value is None or isinstance(value, str):
        return (value or "").strip()
    return json.dumps(value, sort_keys=True)


def settings_in(value: Any) -> dict[str, Any]:
    """Return settings that are an object, or text such as "a=1,b=2"."""
    return mapping(value) or dict(re.findall(r"([\w.]+)=([^,]*)", str(value)))


def mean_of(logprobs: Iterable[Any]) -> float | None:
    """Return the mean log-probability of a reply's tokens, each an object or a bare number."""
    values = (each.get("logprob") if isinstance(each, dict) else each for each in logprobs)
    known = [value for value in values if isinstance(value, int | float)]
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
    messages = parsed(prompt) if isinstance(prompt, str) and within(prompt, "0.role") else prompt
    if not isinstance(messages, list):
        return text_in(prompt)
    own = [message for message in messages if within(message, "role") == "user"]
    return text_in(within(own[-1], "content")) if own else None
