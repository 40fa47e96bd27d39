"""The samples that lm-evaluation-harness writes with ``--log_samples``, in a folder a model."""

import math
import operator
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

from ...policies.common.errors import InputError
from ..formats.content import first_text
from ..formats.records import within
from ..formats.sheet import shown
from .evaluations import Evaluation, Reply, Result, Run, Sample, settings_in, text_in
from .tool import JSON_HEAD, PACKED, ToolLog, joined, mapping, require, sequence

_STAMP = r"\d{4}-\d\d-\d\dT[\d.:-]+?"
_SAMPLES = re.compile(rf"(?i)samples_(.+?)(?:_({_STAMP}))?\.jsonl?{PACKED}")
# These settings change how a model is reached, and not what it says. Some are secret.
_NO_SETTING = re.compile(
    r"(?i)batch|device|concurren|retries|timeout|parallel|memory|cache|trust|url|header|secret|"
    r"password|key$|(^|_)token$"
)
_USUAL_METRICS = ("acc", "exact_match")
_QUESTIONS = ("question", "query", "problem", "prompt", "input", "ctx", "goal", "sentence")
_RESCALED = ("acc_norm", "acc_bytes", "acc_mutual_info")
_OF_THE_TARGET = ("word_perplexity", "byte_perplexity", "bits_per_byte")
_NO_MATCH = "[invalid]"  # What a filter gives if it finds no answer.


class LmEval(Evaluation):
    """Reads a row for each document and model, with a column for each metric and filter."""

    NAME = "lm-evaluation-harness"
    BESIDE = rf"results.*\.json|(?!samples_).*_{_STAMP}\.json"  # These only describe the runs.
    ORIGINS: ClassVar = {
        "scenario": "task/doc_id",
        "box": "the folder",
        "answer": "filtered_resps: the text, or the likeliest choice",
        "logprob": "that choice's share of the likelihood of all",
        "question": "the doc",
    }

    @classmethod
    def wrote(cls, file: Path) -> bool:
        head, name = first_text(file, JSON_HEAD), _SAMPLES.fullmatch(file.name)
        if not head.lstrip().startswith(("{", "[")) or '"doc_id"' not in head:
            return False
        return '"filtered_resps"' in head or bool(name and (name[2] or '"doc"' in head))

    def read(self) -> ToolLog:
        files, summary_of = [], cache(self._summary)
        for path in self.paths:
            name = _SAMPLES.fullmatch(path.name)
            stamp = (name and name[2]) or ""
            summary = summary_of(path.parent, stamp)
            files.append((name[1] if name else _early_task(path, summary), stamp, path, summary))
        files.sort(key=lambda file: file[:3])
        runs = self._runs([(task, path, summary) for task, _, path, summary in files])
        results = list[Result]()
        metrics: dict[str, dict[str, bool | None]] = defaultdict(dict)
        for (*_, path, summary), run, box in zip(files, runs, self.box_names(runs), strict=True):
            task = run.task
            for result in self._documents(path, task, metrics[task]):
                result.cells |= {"task": task, "box": box, "model": run.model}
                results.append(result)
            metrics[task] |= _directions(task, summary, metrics[task])
            self.higher_is_better |= metrics[task]
        self.name_scenarios(results)
        return self.log_of_results(self.judged(results, metrics))

    def _summary(self, folder: Path, stamp: str) -> Any:
        """Return the file of results of the run with some time in its names, if it is there."""
        beside = sorted(folder.glob(f"*_{stamp}.json" if stamp else "results.json"))
        own = (path for path in beside if re.fullmatch(self.BESIDE, path.name))
        return next(map(self.document, own), None)

    def _runs(self, files: Sequence[tuple[str, Path, Any]]) -> list[Run]:
        """Describe the run of each task and file. A folder names its model, unless it is shared."""
        models: dict[Path, set[str]] = defaultdict(set)
        for _, path, summary in files:
            models[path.parent].update(filter(None, [_model(summary)]))
        places = []
        for task, path, summary in files:
            parts = [part for part in self.relative(path.parent).parts if part != task]
            model = _model(summary) if len(models[path.parent]) > 1 else ""
            places.append((Path(*parts, model), task))
        # The whole way there is needed if a task ran in two folders of one name.
        is_enough = len({(place.name, task) for place, task in places}) == len(set(places))
        names = (p.name if is_enough or not p.name else p.as_posix() for p, _ in places)
        return [
            Run(name or self.root.name, task, _settings(task, summary))
            for name, (task, _, summary) in zip(names, files, strict=True)
        ]

    def _documents(self, path: Path, task: str, metrics: dict[str, bool | None]) -> list[Result]:
        """Return a file's results, and add to the task's metrics. Each has a line a filter."""
        results, lines, filters = dict[Any, Result](), Counter[Any](), list[str]()
        run = self.relative(path).as_posix()
        asked_metric, _, asked_filter = self.asked_metric.partition(",")
        for place, record in self.records(path):
            require(record, place, "doc_id")
            doc, cells = record["doc_id"], self.cells_of(record)
            lines[doc] += 1
            # Older files neither name their filters nor list their metrics.
            name = str(record.get("filter", lines[doc]))
            own = list(map(str, sequence(record, "metrics")))
            own = own or [metric for metric in _USUAL_METRICS if metric in record]
            if name not in filters:
                filters.append(name)
            sample = Sample(task, run, joined(doc), cells.get("doc_hash", ""))
            result = results.setdefault(doc, Result(place, sample, {}))
            result.cells |= {f"{metric},{name}": cells[metric] for metric in own if metric in cells}
            if name == filters[0]:
                result.cells |= cells
                for metric in own:
                    metrics.setdefault(metric, metric.startswith(_USUAL_METRICS) or None)
            if self.wants_replies and name in (filters[0], asked_filter):
                metric = asked_metric if asked_metric in record else next(iter(metrics), "")
                result.reply = _reply(record, metric)
        if not results:
            raise InputError(f"{path} holds no sample. Remove it.")
        if len(filters) > 1 and metrics and not self.asked_metric:
            self.notes.append(
                f"Of several filters, the first counts: {shown(filters[0])}. For another, give "
                f"--success-column {shown(f'{next(iter(metrics))},{filters[1]}')}."
            )
        return list(results.values())


def _early_task(path: Path, summary: Any) -> str:
    """Early versions put the model's arguments before the task, which only the results name."""
    stem, tasks = re.split(r"(?i)\.json", path.name)[0], mapping(summary, "results")
    return max((task for task in tasks if stem.endswith(f"_{task}")), key=len, default=stem)


def _directions(task: str, summary: Any, metrics: Iterable[str]) -> dict[str, bool]:
    """Return whether higher is better in each metric. Early versions say so only in the config."""
    declared = sequence(mapping(summary, "configs").get(task), "metric_list")
    found = {str(within(each, "metric")): within(each, "higher_is_better") for each in declared}
    found |= mapping(mapping(summary, "higher_is_better").get(task))
    found["perplexity"] = True  # A sample has the log-likelihood under that name.
    return {metric: found[metric] for metric in metrics if isinstance(found.get(metric), bool)}


def _model(summary: Any) -> str:
    """Return the name of a run's model. One that is not among its arguments was drawn at random."""
    is_given = str(within(summary, "model_name")) in str(within(summary, "config.model_args"))
    return str(within(summary, "model_name_sanitized") or "") if is_given else ""


def _settings(task: str, summary: Any) -> dict[str, str]:
    """Return what decides the replies of a run."""
    config = mapping(summary, "config")
    found = settings_in(config.get("model_args")) | settings_in(config.get("gen_kwargs"))
    found |= {"backend": config.get("model"), "num_fewshot": mapping(summary, "n-shot").get(task)}
    for key in ("chat_template", "system_instruction"):
        found[key] = str(within(summary, f"{key}_sha") or "")[:8] or None
    return {k: str(v) for k, v in found.items() if v is not None and not _NO_SETTING.search(k)}


def _reply(record: dict[str, Any], metric: str) -> Reply:
    texts = (within(record, f"doc.{key}") for key in _QUESTIONS)
    question = next(filter(None, map(text_in, texts)), None)
    said = sequence(record, "filtered_resps")
    if len(said) > 1 and (scores := _scores(said, record.get("arguments"), metric)):
        best = max(scores)
        share = -math.log(sum(math.exp(s - best) for s in scores)) if best > -math.inf else best
        return Reply(question, scores.index(best), share)
    if len(said) != 1 or not isinstance(said[0], str) or metric in _OF_THE_TARGET:
        return Reply(question)  # A single likelihood is that of the target, and so tells the truth.
    answer = None if said[0] == _NO_MATCH else said[0]
    return Reply(question, answer, None, text_in(within(record, "resps.0.0")))


def _scores(said: list[Any], arguments: Any, metric: str) -> list[float]:
    """Return what the metric ranks the choices by; nothing if these are no log-likelihoods."""
    try:
        scores = [float(likelihood) for likelihood, _ in map(sequence, said)]
    except (TypeError, ValueError):
        return []
    if not all(score < math.inf for score in scores):
        return []
    requests = [_items(request) for request in _items(arguments)]  # A context and a choice each.
    if len(requests) != len(scores) or any(len(request) < 2 for request in requests):
        return [] if metric in _RESCALED else scores
    # For acc_mutual_info, each choice is scored again without the question.
    alone = [score for score, request in zip(scores, requests, strict=True) if not request[0]]
    if 2 * len(alone) == len(scores):
        scores = [score for score, request in zip(scores, requests, strict=True) if request[0]]
        requests = [request for request in requests if request[0]]
    if metric == "acc_mutual_info":
        return list(map(operator.sub, scores, alone)) if 2 * len(alone) == len(said) else []
    if metric in _RESCALED:
        choices = [str(request[1]).removeprefix(" ") for request in requests]
        sizes = [len(c.encode(errors="replace") if metric == "acc_bytes" else c) for c in choices]
        return [score / max(size, 1) for score, size in zip(scores, sizes, strict=True)]
    return scores


def _items(value: Any) -> list[Any]:
    """Return the items of a list, which later versions write as an object with numbered keys."""
    return list(mapping(value).values()) or sequence(value)
