"""The runs of HELM (Liang et al. 2022), each a folder with ``per_instance_stats.json``."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ..formats.records import within
from ..options import ReadOptions
from . import common, evaluations
from .common import ANSWER, QUESTION, SIGNAL, ToolFiles, mapping, sequence
from .evaluations import Row, mean_of, reply, text_in
from .protocol import ToolLog

NAME = "HELM"
_STATS = re.compile(rf"per_instance_stats\.json{common.PACKED}")
_BESIDE = rf"(?!{_STATS.pattern}$).*"
_NO_SETTINGS = ("model", "groups", "data_augmentation", "eval_split", "num_train_trials")
# Runs have many metrics and do not name the main one. These mostly are, if a run has them.
_MAIN = (
    "chain_of_thought_correctness", "math_equiv_chain_of_thought", "math_equiv",
    "final_number_exact_match", "exact_match_indicator", "ifeval_strict_accuracy",
    "omni_math_accuracy", "f1_score",
)  # fmt: skip
_MATCHES = ("exact_match", "quasi_exact_match")
_ORIGINS = {
    "scenario": "scenario/instance_id/train_trial_index",
    "box": "adapter_spec.model",
    "probe_cost": "inference_runtime",
    "group": "scenario/instance_id",
    ANSWER: "the completion, or the choice that it stands for",
    SIGNAL: "the mean of its tokens' logprob, or the log of max_prob",
    QUESTION: "the instance's input",
}


def files(path: Path) -> list[Path]:
    """Return the statistics of each run."""
    return common.own_files(path, _STATS, lambda file: bool(_STATS.fullmatch(file.name)), _BESIDE)


def read(found: Sequence[Path], options: ReadOptions) -> ToolLog:
    """Read a row for each instance, trial and model, with a column for each metric."""
    source = ToolFiles(found, _STATS, options, _BESIDE)

    def optional(path: Path) -> Any:
        return source.document(path) if path.is_file() else None

    schema_at = cache(optional)
    specs = [source.document(path.with_name("run_spec.json")) for path in source.paths]
    runs = [_run(spec, path) for spec, path in zip(specs, source.paths, strict=True)]
    by_task: dict[str, list[Row]] = defaultdict(list)
    metrics: dict[str, dict[str, bool]] = defaultdict(dict)
    directions = dict.fromkeys((*_MAIN, *_MATCHES), True)
    boxes = evaluations.box_names(runs, source.notes)
    for path, spec, (model, task, _), box in zip(source.paths, specs, runs, boxes, strict=True):
        about = {"task": task, "model": model, "box": box, "run": spec["name"]}
        rows = _instances(path, about, source)
        if evaluations.wants_replies(options):
            if not (state := optional(path.with_name("scenario_state.json"))):
                source.notes.append("Runs without scenario_state.json have no answers or signals.")
            _add_replies(rows, state)
        by_task[task] += rows.values()
        schema = schema_at(path.absolute().parent.parent / "schema.json")
        for metric in map(mapping, sequence(within(schema, "metrics"))):
            if metric.get("lower_is_better") is not None:
                directions[str(metric.get("name"))] = not metric["lower_is_better"]
        has = {name for row in rows.values() for name in row}
        main = (name for name in _main_metrics(spec, schema) if name in has)
        metrics[task] |= {name: directions.get(name, True) for name in main}
    judged = (evaluations.judge(t, own, metrics[t], source) for t, own in by_task.items())
    kept = [row for own in judged for row in own]
    return evaluations.log_of(source, kept, _ORIGINS, directions=directions)


def _run(spec: Any, path: Path) -> tuple[str, str, dict[str, Any]]:
    """Return a run's model, its scenario, which alone decides the instances, and its settings."""
    common.require(spec, str(path.with_name("run_spec.json")), "name", "adapter_spec.model")
    name, _, given = str(spec["name"]).partition(":")
    arguments = sorted(mapping(within(spec, "scenario_spec.args")).items())
    task = f"{name}:{','.join(f'{key}={value}' for key, value in arguments)}".removesuffix(":")
    settings = {key: value for key, value in common.pairs(given).items() if key not in _NO_SETTINGS}
    return str(spec["adapter_spec"]["model"]), task, settings | {"name": name}


def _main_metrics(spec: Any, schema: Any) -> Iterator[str]:
    """Yield the metric that helm-summarize shows for a run's groups, and then the usual ones."""
    for group in sequence(within(schema, "run_groups")):
        if within(group, "name") in sequence(spec.get("groups")):
            yield str(within(group, "environment.main_name"))
    yield from _MAIN
    yield from _MATCHES[::-1] if within(spec, "adapter_spec.method") == "generation" else _MATCHES


def _instances(path: Path, about: Row, source: ToolFiles) -> dict[str, Row]:
    """Return a run's rows, by instance and trial. Each group of metrics has a record of its own."""
    rows: dict[str, Row] = {}
    for place, record in source.records(path):
        common.require(record, place, "instance_id")
        if record.get("perturbation"):
            source.notes.append(
                "Left out the perturbed copies of instances, as HELM's accuracy does."
            )
            continue
        group = common.joined(about["task"], record["instance_id"])
        key = common.joined(record["instance_id"], record.get("train_trial_index", 0))
        row = rows.setdefault(key, {evaluations.PLACE: place})
        for stat in map(mapping, sequence(record.get("stats"))):
            # An instance may take a call for each choice.
            name = str(within(stat, "name.name"))
            value = stat.get("sum" if name == "inference_runtime" else "mean")
            if stat.get("count") != 0:
                row |= common.cells_of({name: value, "split": within(stat, "name.split")}, ())
        row |= common.cells_of(record, ()) | about
        row |= {"scenario": common.joined(about["task"], key), "group": group}
        seconds, batch = row.get("inference_runtime"), row.get("batch_size")
        if isinstance(seconds, int | float):  # It is that of the whole batch.
            row["probe_cost"] = seconds / (batch if isinstance(batch, int | float) and batch else 1)
    return rows


def _add_replies(rows: dict[str, Row], state: Any) -> None:
    """Add what was asked and said. Where each choice was scored apart, the likeliest is said."""
    for row in rows.values():
        row |= reply(None, None, None)
    for request in sequence(within(state, "request_states")):
        key = common.joined(within(request, "instance.id"), within(request, "train_trial_index"))
        if key not in rows or within(request, "instance.perturbation"):
            continue
        row, said = rows[key], within(request, "result.completions.0")
        text = (text_in(within(said, "text")) or "").strip()
        answer = mapping(request.get("output_mapping")).get(text, text)
        logprob = mean_of(within(t, "logprob") for t in sequence(within(said, "tokens")))
        if request.get("reference_index") is not None:
            answer, share = row.get("predicted_index"), row.get("max_prob")
            logprob = math.log(share) if isinstance(share, float) and share > 0 else None
        row[evaluations.FAILED] = failed = within(request, "result.success") is False
        question = text_in(within(request, "instance.input.text"))
        row |= reply(
            answer,
            logprob,
            question,
            failed,
            text if request.get("reference_index") is None else None,
        )
