"""The samples that lm-evaluation-harness writes with ``--log_samples``, in a folder a model."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..formats.decoding import first_text
from ..formats.nested import within
from ..formats.sheet import listed, shown
from ..options import ReadOptions
from . import common, replies
from .protocol import ToolLog

NAME = "lm-evaluation-harness"
_STAMP = r"\d{4}-\d\d-\d\dT[\d.:-]+?"
_SAMPLES = re.compile(rf"(?i)samples_(.+?)(?:_({_STAMP}))?\.jsonl?{common.PACKED}")
_RESULTS = r"results.*\.json"
_USUAL_METRICS = ("acc", "exact_match")
_ORIGINS = {
    "scenario": "task/doc_id",
    "box": "the folder",
    replies.ANSWER: "filtered_resps: the text, or the likeliest choice",
    replies.SIGNAL: "that choice's share of the likelihood of all",
    replies.QUESTION: "the doc",
}
_QUESTIONS = ("question", "query", "problem", "prompt", "input", "ctx", "goal", "sentence")
_RESCALED = ("acc_norm", "acc_bytes", "acc_mutual_info")
_OF_THE_TARGET = ("word_perplexity", "byte_perplexity", "bits_per_byte")
_NO_MATCH = "[invalid]"  # What a filter gives if it finds no answer.

_Row = dict[str, Any]


def files(path: Path) -> list[Path]:
    """Return the files of samples. The results beside them are only averages."""
    return common.own_files(path, common.JSON_NAME, _has_samples, _RESULTS)


def _has_samples(path: Path) -> bool:
    head, name = first_text(path, common.JSON_HEAD), _SAMPLES.fullmatch(path.name)
    if not head.lstrip().startswith(("{", "[")) or '"doc_id"' not in head:
        return False
    return '"filtered_resps"' in head or bool(name and (name[2] or '"doc"' in head))


def read(found: Sequence[Path], options: ReadOptions) -> ToolLog:
    """Read a row for each document and model, with a column for each metric and filter."""
    paths, notes = common.without_folders(found, common.JSON_NAME, options, _RESULTS)
    runs = sorted((*_task(path, options), path) for path in paths)
    boxes = _boxes(common.root_of_all(found), runs)
    by_task: dict[str, list[tuple[str, _Row]]] = defaultdict(list)
    metrics: dict[str, dict[str, None]] = defaultdict(dict)
    for task, _, path in runs:
        for place, row in _documents(path, metrics[task], options, notes):
            names = {"task": task, "scenario": common.joined(task, row["doc_id"])}
            names |= {"box": boxes[path], "model": boxes[path]}
            by_task[task].append((place, row | names))
    is_chosen = bool(options.success_column or options.cost_column)
    used: dict[str, None] = {}
    for task, own in list(by_task.items()):
        metric = _judge(task, [row for _, row in own], metrics[task], [] if is_chosen else notes)
        if metric is not None:
            used[metric] = None
        elif not is_chosen:
            del by_task[task]
    rows = [row for own in by_task.values() for _, row in own]
    places = [place for own in by_task.values() for place, _ in own]
    hashes = {(row["scenario"], row["doc_hash"]) for row in rows if "doc_hash" in row}
    if changed := sorted(n for n, count in Counter(n for n, _ in hashes).items() if count > 1):
        notes.append(
            f"The document differs between the runs of {listed(changed, 3)}. If the data changed, "
            "give --scenario-column doc_hash."
        )
    has_reruns = len({(task, boxes[path]) for task, _, path in runs}) < len(runs)
    if has_reruns and not options.repeats:
        notes.append("A model ran a task more than once, and the latest run counts.")
    seen = replies.settle(rows, options, "correct")
    sheet = common.sheet_of(common.label_for(found), rows, places, notes)
    origins = _ORIGINS | {"success": f"a 1 in {listed(used) or 'the first metric'}"}
    rule = "last" if has_reruns else None
    return common.pass_or_fail(sheet, origins, options, "correct", None, True, rule, seen)


def _task(path: Path, options: ReadOptions) -> tuple[str, str]:
    """Return the task of a file, and when it ran."""
    if name := _SAMPLES.fullmatch(path.name):
        return name[1], name[2] or ""
    # Early versions put the model's arguments before the task, which only the results name.
    stem, results = re.split(r"(?i)\.json", path.name)[0], path.with_name("results.json")
    values = common.json_of(results, options, []) if results.is_file() else []
    tasks = [t for _, value in values for t in common.mapping(within(value, "results"))]
    return max((task for task in tasks if stem.endswith(f"_{task}")), key=len, default=stem), ""


def _boxes(root: Path, runs: Sequence[tuple[str, str, Path]]) -> dict[Path, str]:
    """Name each file's box by its folder; by the way there, if a task ran in two of one name."""
    folders = {
        path: Path(*(part for part in common.below(root, path.parent).parts if part != task))
        for task, _, path in runs
    }
    short = {(task, folders[path].name) for task, _, path in runs}
    is_enough = len(short) == len({(task, folders[path]) for task, _, path in runs})
    return {
        path: (folder.name if is_enough or not folder.name else folder.as_posix()) or root.name
        for path, folder in folders.items()
    }


def _documents(
    path: Path, metrics: dict[str, None], options: ReadOptions, notes: list[str]
) -> Iterator[tuple[str, _Row]]:
    """Yield a file's rows, and add the names of their metrics. A document has a line a filter."""
    asked, seen = common.asked_for(options), Counter[Any]()
    found: dict[Any, tuple[str, _Row]] = {}
    filters: dict[str, None] = {}
    for place, sample in common.json_of(path, options, notes):
        common.require(sample, place, "doc_id")
        seen[doc := sample["doc_id"]] += 1
        name = str(sample.get("filter", seen[doc]))  # Older files neither name nor list them.
        filters[name] = None
        listed_metrics = list(map(str, common.sequence(sample.get("metrics"))))
        cells = common.cells_of(sample, asked)
        row = found.setdefault(doc, (place, {}))[1]
        if name == next(iter(filters)):
            row |= cells
            metrics |= dict.fromkeys(listed_metrics or [m for m in _USUAL_METRICS if m in sample])
        metric, _, chosen = (options.success_column or options.cost_column or "").partition(",")
        if replies.are_wanted(options) and name in (next(iter(filters)), chosen):
            row |= _reply(sample, metric if metric in sample else next(iter(metrics), ""))
        row |= {f"{m},{name}": cells[m] for m in listed_metrics or _USUAL_METRICS if m in cells}
    if not found:
        raise InputError(f"{path} holds no sample. Remove it.")
    if len(filters) > 1 and metrics and not (options.success_column or options.cost_column):
        first, other, *_ = filters
        notes.append(
            f"Of several filters, the first counts: {shown(first)}. For another, give "
            f"--success-column {shown(f'{next(iter(metrics))},{other}')}."
        )
    return iter(found.values())


def _reply(sample: dict[str, Any], metric: str) -> _Row:
    texts = (within(sample, f"doc.{key}") for key in _QUESTIONS)
    question = next(filter(None, map(replies.text_in, texts)), None)
    said = common.sequence(sample.get("filtered_resps"))
    if len(said) > 1 and (scores := _scores(said, sample.get("arguments"), metric)):
        best = max(scores)
        share = -math.log(sum(math.exp(s - best) for s in scores)) if best > -math.inf else best
        return replies.reply(scores.index(best), share, question)
    # A single likelihood is that of the target, and so tells the truth.
    is_text = len(said) == 1 and isinstance(said[0], str) and metric not in _OF_THE_TARGET
    return replies.reply(said[0] if is_text and said[0] != _NO_MATCH else None, None, question)


def _scores(said: list[Any], arguments: Any, metric: str) -> list[float]:
    """Return what the metric ranks the choices by; nothing if these are no log-likelihoods."""
    try:
        scores = [float(likelihood) for likelihood, _ in map(common.sequence, said)]
    except (TypeError, ValueError):
        return []
    if any(math.isnan(score) or score == math.inf for score in scores):
        return []
    requests = list(common.mapping(arguments).values()) or common.sequence(arguments)
    pairs = [list(common.mapping(each).values()) or common.sequence(each) for each in requests]
    if len(pairs) != len(scores) or any(len(pair) < 2 for pair in pairs):
        return scores if metric not in _RESCALED else []
    # For acc_mutual_info, each choice is also scored without the question.
    asked = [(score, str(pair[1])) for score, pair in zip(scores, pairs, strict=True) if pair[0]]
    alone = [score for score, pair in zip(scores, pairs, strict=True) if not pair[0]]
    if len(asked) != len(alone):
        asked, alone = [(s, str(pair[1])) for s, pair in zip(scores, pairs, strict=True)], []
    if metric == "acc_mutual_info":
        return [score - base for (score, _), base in zip(asked, alone, strict=False)]
    if metric in _RESCALED:
        choices = [text.removeprefix(" ") for _, text in asked]
        sizes = [len(c.encode(errors="replace") if metric == "acc_bytes" else c) for c in choices]
        return [score / max(size, 1) for (score, _), size in zip(asked, sizes, strict=True)]
    return [score for score, _ in asked]


def _judge(
    task: str, rows: Sequence[_Row], metrics: dict[str, None], notes: list[str]
) -> str | None:
    """Give the rows of a task their verdicts, from its first metric that can be one."""
    for position, metric in enumerate(metrics):
        values = [row[metric] for row in rows if metric in row and row[metric] == row[metric]]
        if values and all(isinstance(value, int | float) and 0 <= value <= 1 for value in values):
            for row in rows:
                row["correct"] = row[metric] == 1 if 0 <= row.get(metric, -1) <= 1 else None
            if position:
                notes.append(f"{task}: {shown(metric)} is its first metric between 0 and 1.")
            if partial := sum(0 < value < 1 for value in values):
                notes.append(
                    f"{task}: {shown(metric)} is between 0 and 1 in {counted(partial, 'sample')}, "
                    f"which count as failed. For the score, give --cost-column {metric} --maximize."
                )
            return metric
    notes.append(
        f"Left out the task {shown(task)}: it has no metric between 0 and 1. To use another, "
        "name it with --success-column or --cost-column."
    )
    return None
