"""The runs of HELM (Liang et al. 2022), each a folder with ``per_instance_stats.json``."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

from ..formats.records import within
from .evaluations import Evaluation, Reply, Result, Run, Sample, mean_of, settings_in, text_in
from .tool import PACKED, ToolLog, joined, mapping, require, sequence

_NO_SETTINGS = ("model", "groups", "data_augmentation", "eval_split", "num_train_trials")
# Runs have many metrics and do not name the main one. These mostly are, if a run has them.
_MAIN = (
    "chain_of_thought_correctness", "math_equiv_chain_of_thought", "math_equiv",
    "final_number_exact_match", "exact_match_indicator", "ifeval_strict_accuracy",
    "omni_math_accuracy", "f1_score",
)  # fmt: skip
_MATCHES = ("exact_match", "quasi_exact_match")


class Helm(Evaluation):
    """Reads a row for each instance, trial and model, with a column for each metric."""

    NAME = "HELM"
    FILE_NAME = re.compile(rf"per_instance_stats\.json{PACKED}")
    BESIDE = rf"(?!{FILE_NAME.pattern}$).*"
    ORIGINS: ClassVar = {
        "scenario": "scenario/instance_id/train_trial_index",
        "box": "adapter_spec.model",
        "probe_cost": "inference_runtime",
        "group": "scenario/instance_id",
        "answer": "the completion, or the choice that it stands for",
        "logprob": "the mean of its tokens' logprob, or the log of max_prob",
        "question": "the instance's input",
    }

    @classmethod
    def wrote(cls, file: Path) -> bool:
        return bool(cls.FILE_NAME.fullmatch(file.name))

    def read(self) -> ToolLog:
        specs = [self.document(path.with_name("run_spec.json")) for path in self.paths]
        runs = list(map(_run, specs, self.paths))
        results, schema_at = list[Result](), cache(self._optional)
        metrics: dict[str, dict[str, bool | None]] = defaultdict(dict)
        self.higher_is_better |= dict.fromkeys((*_MAIN, *_MATCHES), True)
        for path, spec, run, box in zip(self.paths, specs, runs, self.box_names(runs), strict=True):
            about = {"task": run.task, "model": run.model, "box": box, "run": spec["name"]}
            own = self._instances(path, about)
            if self.wants_replies:
                self._add_replies(own, self._optional(path.with_name("scenario_state.json")))
            results += own.values()
            schema = schema_at(path.absolute().parent.parent / "schema.json")
            for metric in map(mapping, sequence(schema, "metrics")):
                if metric.get("lower_is_better") is not None:
                    self.higher_is_better[str(metric.get("name"))] = not metric["lower_is_better"]
            for name in _main_metrics(spec, schema):
                if any(name in result.cells for result in own.values()):
                    metrics[run.task][name] = self.higher_is_better.get(name, True)
        self.name_scenarios(results)
        return self.log_of_results(self.judged(results, metrics))

    def _optional(self, path: Path) -> Any:
        return self.document(path) if path.is_file() else None

    def _instances(self, path: Path, about: dict[str, Any]) -> dict[str, Result]:
        """Return a run's results, by instance and trial. Each group of metrics has a record."""
        results: dict[str, Result] = {}
        for place, record in self.records(path):
            require(record, place, "instance_id")
            if record.get("perturbation"):
                note = "Left out the perturbed copies of instances, as HELM's accuracy does."
                self.notes.append(note)
                continue
            name, trial = joined(record["instance_id"]), record.get("train_trial_index", 0)
            blank = Result(place, Sample(about["task"], "", name), {}, trial)
            cells = results.setdefault(joined(name, trial), blank).cells
            for stat in map(mapping, sequence(record, "stats")):
                # An instance may take a call for each choice.
                metric = str(within(stat, "name.name"))
                value = stat.get("sum" if metric == "inference_runtime" else "mean")
                if stat.get("count") != 0:
                    cells |= self.cells_of({metric: value, "split": within(stat, "name.split")})
            cells |= self.cells_of(record) | about
            seconds, batch = cells.get("inference_runtime"), cells.get("batch_size") or 1
            if isinstance(seconds, int | float) and isinstance(batch, int | float):
                cells["probe_cost"] = seconds / batch  # The time is that of the whole batch.
        return results

    def _add_replies(self, results: dict[str, Result], state: Any) -> None:
        """Add what was asked and said. Of choices that were scored apart, the likeliest is said."""
        if not state:
            self.notes.append("Runs without scenario_state.json have no answers or signals.")
        for request in sequence(state, "request_states"):
            key = joined(within(request, "instance.id"), within(request, "train_trial_index"))
            if key not in results or within(request, "instance.perturbation"):
                continue
            result, question = results[key], text_in(within(request, "instance.input.text"))
            result.failed = within(request, "result.success") is False
            if request.get("reference_index") is None:
                text = (text_in(within(request, "result.completions.0.text")) or "").strip()
                answer = mapping(request, "output_mapping").get(text, text)
                logprob = mean_of(sequence(request, "result.completions.0.tokens"))
                result.reply = Reply(question, answer, logprob, text)
            else:
                share = result.cells.get("max_prob")
                logprob = math.log(share) if isinstance(share, float) and share > 0 else None
                result.reply = Reply(question, result.cells.get("predicted_index"), logprob)


def _run(spec: Any, path: Path) -> Run:
    """Describe a run. Its task is HELM's scenario, which alone decides the instances."""
    require(spec, path.with_name("run_spec.json"), "name", "adapter_spec.model")
    name, _, given = str(spec["name"]).partition(":")
    arguments = sorted(mapping(spec, "scenario_spec.args").items())
    task = f"{name}:{','.join(f'{key}={value}' for key, value in arguments)}".removesuffix(":")
    settings = {key: value for key, value in settings_in(given).items() if key not in _NO_SETTINGS}
    return Run(str(spec["adapter_spec"]["model"]), task, settings | {"name": name})


def _main_metrics(spec: Any, schema: Any) -> Iterator[str]:
    """Yield the metric that helm-summarize shows for a run's groups, and then the usual ones."""
    for group in sequence(schema, "run_groups"):
        if within(group, "name") in sequence(spec, "groups"):
            yield str(within(group, "environment.main_name"))
    yield from _MAIN
    yield from _MATCHES[::-1] if within(spec, "adapter_spec.method") == "generation" else _MATCHES
