"""The samples that lm-evaluation-harness writes with ``--log_samples``, in a folder a model."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ...policies.common.errors import InputError
from ..formats.files import first_text
from ..formats.records import within
from ..formats.sheet import shown
from ..options import ReadOptions
from . import common, evaluations
from .common import ANSWER, QUESTION, SIGNAL, ToolFiles, mapping, sequence
from .evaluations import Row, Run, reply, text_in
from .protocol import ToolLog

NAME = "lm-evaluation-harness"
_STAMP = r"\d{4}-\d\d-\d\dT[\d.:-]+?"
_SAMPLES = re.compile(rf"(?i)samples_(.+?)(?:_({_STAMP}))?\.jsonl?{common.PACKED}")
_RESULTS = rf"results.*\.json|(?!samples_).*_{_STAMP}\.json"
# These settings change how a model is reached, and not what it says. Some are secret.
_NO_SETTING = re.compile(
    r"(?i)batch|device|concurren|retries|timeout|parallel|memory|cache|trust|url|header|secret|"
    r"password|key$|(^|_)token$"
)
_USUAL_METRICS = ("acc", "exact_match")
_ORIGINS = {
    "scenario": "task/doc_id",
    "box": "the folder",
    ANSWER: "filtered_resps: the text, or the likeliest choice",
    SIGNAL: "that choice's share of the likelihood of all",
    QUESTION: "the doc",
}
_QUESTIONS = ("question", "query", "problem", "prompt", "input", "ctx", "goal", "sentence")
_RESCALED = ("acc_norm", "acc_bytes", "acc_mutual_info")
_OF_THE_TARGET = ("word_perplexity", "byte_perplexity", "bits_per_byte")
_NO_MATCH = "[invalid]"  # What a filter gives if it finds no answer.


def files(path: Path) -> list[Path]:
    """Return the files of samples. The results beside them only describe the runs."""
    return common.own_files(path, common.JSON_NAME, _has_samples, _RESULTS)


def _has_samples(path: Path) -> bool:
    head, name = first_text(path, common.JSON_HEAD), _SAMPLES.fullmatch(path.name)
    if not head.lstrip().startswith(("{", "[")) or '"doc_id"' not in head:
        return False
    return '"filtered_resps"' in head or bool(name and (name[2] or '"doc"' in head))


def read(found: Sequence[Path], options: ReadOptions) -> ToolLog:
    """Read a row for each document and model, with a column for each metric and filter."""
    source = ToolFiles(found, common.JSON_NAME, options, _RESULTS)
    results_of = cache(lambda folder, stamp: _results(folder, stamp, source))
    runs = []
    for path in source.paths:
        name = _SAMPLES.fullmatch(path.name)
        results = results_of(path.parent, stamp := (name and name[2]) or "")
        runs.append((name[1] if name else _early_task(path, results), stamp, path, results))
    runs.sort(key=lambda run: run[:3])
    metrics: dict[str, dict[str, None]] = defaultdict(dict)
    directions: dict[str, dict[str, bool | None]] = defaultdict(dict)
    models, documents = _models(source, runs), []
    boxes = evaluations.box_names(models, source.notes)
    for (task, _, path, results), (model, *_), box in zip(runs, models, boxes, strict=True):
        directions[task] |= _directions(task, results)
        for row in _documents(path, metrics[task], source):
            name_and_hash = common.joined(row["doc_id"]), row.get("doc_hash", "")
            sample = evaluations.Sample(task, source.relative(path).as_posix(), *name_and_hash)
            documents.append((sample, row | {"task": task, "box": box, "model": model}))
    names = evaluations.sample_names([sample for sample, _ in documents], source.notes)
    by_task: dict[str, list[Row]] = defaultdict(list)
    for sample, row in documents:
        by_task[sample.task].append(row | {"scenario": f"{sample.task}/{names[sample]}"})
    rows: list[Row] = []
    known: dict[str, bool | None] = {}
    for task, own in by_task.items():
        usual = {metric: metric.startswith(_USUAL_METRICS) or None for metric in metrics[task]}
        known |= (higher := {m: directions[task].get(m, usual[m]) for m in usual})
        rows += evaluations.judge(task, own, higher, source)
    return evaluations.log_of(source, rows, _ORIGINS, directions=known)


def _results(folder: Path, stamp: str, source: ToolFiles) -> Any:
    """Return the file that describes the run with some time in its names, if it is there."""
    beside = sorted(folder.glob(f"*_{stamp}.json" if stamp else "results.json"))
    own = (path for path in beside if re.fullmatch(_RESULTS, path.name))
    return next(map(source.document, own), None)


def _early_task(path: Path, results: Any) -> str:
    """Early versions put the model's arguments before the task, which only the results name."""
    stem, tasks = re.split(r"(?i)\.json", path.name)[0], mapping(within(results, "results"))
    return max((task for task in tasks if stem.endswith(f"_{task}")), key=len, default=stem)


def _directions(task: str, results: Any) -> dict[str, bool]:
    """Return whether higher is better in each metric. Early versions say so only in the config."""
    declared = sequence(within(mapping(within(results, "configs")).get(task), "metric_list"))
    found = {str(within(each, "metric")): within(each, "higher_is_better") for each in declared}
    found |= mapping(mapping(within(results, "higher_is_better")).get(task))
    found["perplexity"] = True  # A sample has the log-likelihood under that name.
    return {metric: value for metric, value in found.items() if isinstance(value, bool)}


def _models(source: ToolFiles, runs: Sequence[tuple[str, str, Path, Any]]) -> list[Run]:
    """Return each run's model, task and settings. The folder names a model, unless it is shared."""
    settings = [_settings(task, results) for task, *_, results in runs]
    models: dict[Path, set[str]] = defaultdict(set)
    for (*_, path, _), own in zip(runs, settings, strict=True):
        models[path.parent] |= {own["model_name"]} if "model_name" in own else set()
    places = []
    for (task, _, path, _), own in zip(runs, settings, strict=True):
        parts = [part for part in source.relative(path.parent).parts if part != task]
        model = own.pop("model_name", "")
        places.append((Path(*parts, model if len(models[path.parent]) > 1 else ""), task, own))
    # The whole way there is needed if a task ran in two folders of one name.
    is_enough = len({(p.name, task) for p, task, _ in places}) == len({p[:2] for p in places})
    names = {p: (p.name if is_enough or not p.name else p.as_posix()) for p, *_ in places}
    return [(names[p] or source.root.name, task, own) for p, task, own in places]


def _settings(task: str, results: Any) -> dict[str, str]:
    """Return what decides the replies of a run."""
    arguments = within(results, "config.model_args")
    found = common.pairs(arguments) | common.pairs(within(results, "config.gen_kwargs"))
    found["backend"] = within(results, "config.model")
    found["num_fewshot"] = mapping(within(results, "n-shot")).get(task)
    for key in ("chat_template", "system_instruction"):
        found[key] = str(within(results, f"{key}_sha") or "")[:8] or None
    if str(within(results, "model_name")) in str(arguments):  # Or else it was drawn at random.
        found["model_name"] = within(results, "model_name_sanitized")
    return {k: str(v) for k, v in found.items() if v is not None and not _NO_SETTING.search(k)}


def _documents(path: Path, metrics: dict[str, None], source: ToolFiles) -> Iterator[Row]:
    """Yield a file's rows, and add the names of their metrics. A document has a line a filter."""
    options, seen = source.options, Counter[Any]()
    found: dict[Any, Row] = {}
    filters: dict[str, None] = {}
    for place, sample in source.records(path):
        common.require(sample, place, "doc_id")
        seen[doc := sample["doc_id"]] += 1
        name = str(sample.get("filter", seen[doc]))  # Older files neither name nor list them.
        filters[name] = None
        listed_metrics = list(map(str, sequence(sample.get("metrics"))))
        cells = common.cells_of(sample, source.asked)
        row = found.setdefault(doc, {evaluations.PLACE: place})
        if name == next(iter(filters)):
            row |= cells
            metrics |= dict.fromkeys(listed_metrics or [m for m in _USUAL_METRICS if m in sample])
        metric, _, chosen = (options.success_column or options.cost_column or "").partition(",")
        if evaluations.wants_replies(options) and name in (next(iter(filters)), chosen):
            row |= _reply(sample, metric if metric in sample else next(iter(metrics), ""))
        row |= {f"{m},{name}": cells[m] for m in listed_metrics or _USUAL_METRICS if m in cells}
    if not found:
        raise InputError(f"{path} holds no sample. Remove it.")
    if len(filters) > 1 and metrics and not (options.success_column or options.cost_column):
        first, other, *_ = filters
        source.notes.append(
            f"Of several filters, the first counts: {shown(first)}. For another, give "
            f"--success-column {shown(f'{next(iter(metrics))},{other}')}."
        )
    return iter(found.values())


def _reply(sample: dict[str, Any], metric: str) -> Row:
    texts = (within(sample, f"doc.{key}") for key in _QUESTIONS)
    question = next(filter(None, map(text_in, texts)), None)
    said = sequence(sample.get("filtered_resps"))
    if len(said) > 1 and (scores := _scores(said, sample.get("arguments"), metric)):
        best = max(scores)
        share = -math.log(sum(math.exp(s - best) for s in scores)) if best > -math.inf else best
        return reply(scores.index(best), share, question)
    # A single likelihood is that of the target, and so tells the truth.
    is_text = len(said) == 1 and isinstance(said[0], str) and metric not in _OF_THE_TARGET
    answer = said[0] if is_text and said[0] != _NO_MATCH else None
    return reply(
        answer, None, question, said=text_in(within(sample, "resps.0.0")) if is_text else None
    )


def _scores(said: list[Any], arguments: Any, metric: str) -> list[float]:
    """Return what the metric ranks the choices by; nothing if these are no log-likelihoods."""
    try:
        scores = [float(likelihood) for likelihood, _ in map(sequence, said)]
    except (TypeError, ValueError):
        return []
    if any(math.isnan(score) or score == math.inf for score in scores):
        return []
    requests = list(mapping(arguments).values()) or sequence(arguments)
    pairs = [list(mapping(each).values()) or sequence(each) for each in requests]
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
