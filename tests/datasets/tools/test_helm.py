import json
import math
import shutil

import pytest

from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, read, saved, warned
from tests.datasets.tools.samples import SAMPLES

RUNS = SAMPLES / "helm"


def test_real_runs_share_their_instances_whatever_else_their_names_say():
    table = read(RUNS)
    assert table.boxes == ("made/high", "made/low")
    assert list(table.scenarios) == [f"squares/id{n}/0" for n in range(3)]
    assert table.costs.tolist() == [[INF, 0], [0, 0], [0, INF]]
    assert table.prices.tolist() == [[2, 0.5]] * 3
    assert warned(table, "perturbed copies")
    assert not warned(table, "another kind")


def test_real_runs_as_a_cascade():
    table = read(RUNS, error_cost=9)
    assert table.answers.tolist() == [[0, 1], [0, 0], [0, 1]]
    assert table.signals[:, 0, 0].tolist() == [-0.5, -0.625, -0.75]
    assert table.context["question"].tolist() == ["Square 4.", "Square 5.", "Square 6."]


def run(folder, name, *instances, trials=1, **more):
    """Write a run whose instances each have a list of values for some metrics."""
    spec = {"name": name, "adapter_spec": {"model": "owl"}, "groups": ["quiz"], **more}
    records = [
        {"instance_id": f"id{n}", "train_trial_index": trial, "stats": [stat(metric, values)]}
        for trial in range(trials)
        for n, metrics in enumerate(instances)
        for metric, values in metrics.items()
    ]
    saved(folder, json.dumps(spec), f"{name.replace(':', '_')}/run_spec.json")
    return saved(folder, json.dumps(records), f"{name.replace(':', '_')}/per_instance_stats.json")


def stat(name, values):
    found = {"name": {"name": name}, "count": len(values), "sum": sum(values)}
    return found | ({"mean": sum(values) / len(values)} if values else {})


def test_the_schema_names_the_main_metric_and_its_direction(tmp_path):
    run(tmp_path, "quiz", *({"exact_match": [1], "toxic_frac": v} for v in ([1], [0], [])))
    assert read(tmp_path).costs.tolist() == [[0]] * 3
    schema = {
        "metrics": [{"name": "toxic_frac", "lower_is_better": True}],
        "run_groups": [{"name": "quiz", "environment": {"main_name": "toxic_frac"}}],
    }
    saved(tmp_path, json.dumps(schema), "schema.json")
    assert read(tmp_path).costs.ravel() == pytest.approx([INF, 0, math.nan], nan_ok=True)


def test_trials_are_a_group_settings_a_box_and_a_batch_shares_its_time(tmp_path):
    instance = {"exact_match": [1], "inference_runtime": [8, 4], "batch_size": [4, 4]}
    for shots in (0, 5):
        name = f"quiz:topic=sea,model=owl,max_train_instances={shots}"
        run(tmp_path, name, instance, trials=2, scenario_spec={"args": {"topic": "sea"}})
    run(tmp_path, "prose", {"rouge_2": [0.4], "finish_reason_stop": [1]})
    table = read(tmp_path)
    assert table.boxes == ("owl,max_train_instances=0", "owl,max_train_instances=5")
    assert table.groups.tolist() == ["quiz:topic=sea/id0"] * 2
    assert table.prices.tolist() == [[3, 3]] * 2
    assert warned(table, "Left out the task 'prose'")
    assert warned(read(tmp_path, error_cost=1), "without scenario_state.json")
    assert read(tmp_path, box_column="model", repeats="last").boxes == ("owl",)


def test_choices_that_were_scored_apart_give_the_likeliest(tmp_path):
    for name, index in ("quiz:a=1", 0), ("quiz:a=2", 2):
        path = run(
            tmp_path, name, {"exact_match": [1], "predicted_index": [index], "max_prob": [0.5]}
        )
        asked = {"instance": {"id": "id0"}, "train_trial_index": 0, "reference_index": 0}
        asked["result"] = {"completions": [{"text": "An echo of the choice"}]}
        saved(path.parent, json.dumps({"request_states": [asked]}), "scenario_state.json")
    table = read(tmp_path, error_cost=1)
    assert table.answers.tolist() == [[0, 1]]
    assert table.signals.ravel().tolist() == [math.log(0.5)] * 2


def test_a_run_needs_the_file_that_names_its_model(tmp_path):
    shutil.copytree(RUNS, tmp_path / "runs", ignore=shutil.ignore_patterns("run_spec.json"))
    with pytest.raises(InputError, match=r"run_spec\.json: No such file"):
        read(tmp_path)
