"""Ask made-up models for the squares of numbers, and count their slips."""

import lm_eval
from lm_eval.loggers import EvaluationTracker
from lm_eval.models.dummy import DummyLM
from lm_eval.tasks import TaskManager

import datasets


class Made(DummyLM):
    def __init__(self, known):
        super().__init__()
        self.known = known

    def generate_until(self, requests, **_):
        return [str(r.doc["n"] ** 2 * (r.doc["n"] in self.known)) for r in requests]


def questions(**_):
    rows = [{"n": n, "question": f"Square {n}.", "square": str(n * n)} for n in (4, 5, 6, 7)]
    return {"test": datasets.Dataset.from_list(rows)}


def slipped(doc, results):
    return {"slips": float(results[0] != doc["square"])}


def run(output, arguments, known):
    task = {
        "task": "squares",
        "custom_dataset": questions,
        "test_split": "test",
        "doc_to_text": "question",
        "doc_to_target": "square",
        "process_results": slipped,
        "metric_list": [{"metric": "slips", "aggregation": "mean", "higher_is_better": False}],
    }
    tracker = EvaluationTracker(output_path=output)
    results = lm_eval.simple_evaluate(
        Made(known),
        arguments,
        tasks=[task],
        task_manager=TaskManager(include_defaults=False),
        evaluation_tracker=tracker,
        bootstrap_iters=0,
    )
    samples = results.pop("samples")
    del results["pretty_env_info"]  # It describes the machine.
    tracker.save_results_aggregated(results, samples)
    tracker.save_results_samples("squares", samples["squares"])


run("flat/first.json", "pretrained=made/low", {4})
run("flat/second.json", "pretrained=made/high", {5, 6, 7})
run("revisions", "pretrained=made/low,revision=early,max_retries=1", {4})
run("revisions", "pretrained=made/low,revision=late,max_retries=2", {4, 5})
