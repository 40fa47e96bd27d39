import json
import math
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import yaml

from probewise import InputError, export
from probewise.policies.search.plans import Order, Thresholds
from tests.battery import subjects
from tests.learners.search.kinds import KINDS, policy_of
from tests.pipeline.search.evaluation.logs import draw_costs, frame_of, threshold_policy, totals_of

POLICY = threshold_policy((2, 0, 3, 1), give_up_cost=50)
MODELS = ("007", "a: b # c", "claude-3", "gpt-4o", "groq/llama", "meta/llama", "no", "null", "é")

# Prints the models that the router calls, for each number of models that fail.
ROUTER = """
import json, os, sys
os.environ["LITELLM_LOCAL_MODEL_COST_MAP"] = "True"
import litellm, yaml
from litellm.integrations.custom_logger import CustomLogger

class Calls(CustomLogger):
    def pre_call_check(self, deployment):
        called.append(deployment["model_name"])

litellm.suppress_debug_info = True
litellm.callbacks = [Calls()]
results = []
for failing in json.loads(sys.argv[2]):
    config, called = yaml.safe_load(open(sys.argv[1])), []
    for place, model in enumerate(config["model_list"]):
        answer = "litellm.InternalServerError" if place < failing else model["model_name"]
        model["litellm_params"]["mock_response"] = answer
    first = config["model_list"][0]["model_name"]
    router = litellm.Router(model_list=config["model_list"], **config["router_settings"])
    try:
        response = router.completion(first, [{"role": "user", "content": "Hello"}])
        results.append([called, response.choices[0].message.content])
    except litellm.InternalServerError:
        results.append([called, None])
print(json.dumps(results))
"""


@pytest.mark.skipif(find_spec("litellm") is None, reason="needs litellm")
def test_the_real_router_follows_the_order_once_and_to_its_end(tmp_path):
    policy = threshold_policy((3, 8, 0, 1, 7, 2, 6, 5, 4), [-math.inf] * 9, MODELS)
    path = export(policy, "litellm", tmp_path / "litellm.yaml").path
    printed = subprocess.check_output([sys.executable, "-c", ROUTER, path, "[0, 2, 8, 9]"])
    order = policy.order
    assert json.loads(printed.splitlines()[-1]) == [
        [order[:1], order[0]],
        [order[:3], order[2]],
        [order, order[8]],
        [order, None],
    ]


def test_litellm_names_stay_text_and_no_provider_is_guessed(tmp_path):
    policy = threshold_policy(range(9), [-math.inf] * 9, MODELS)
    result = export(policy, "litellm", tmp_path / "litellm.yaml")
    text = result.path.read_text()
    models = {m["model_name"]: m["litellm_params"] for m in yaml.safe_load(text)["model_list"]}
    assert tuple(models) == MODELS
    assert models["claude-3"] == {"model": "anthropic/claude-3"}
    assert models["groq/llama"] == {"model": "groq/llama"}
    assert models["meta/llama"]["api_base"].endswith(".invalid")
    assert "# This format cannot carry the stopping rule" in text
    as_json = export(policy, "litellm", tmp_path / "litellm.json").path.read_text()
    assert json.loads(as_json) == yaml.safe_load(text)


def test_order_has_one_box_a_line_and_the_command_says_what_is_lost(cli):
    costs = draw_costs(100, failures=0.3)
    POLICY.save("policy.json")
    frame_of(costs).to_csv("log.csv", index=False)
    command = "export", "policy.json", "--format", "order", "--out", "order.txt"
    assert "thresholds" in cli(*command).stdout
    assert Path("order.txt").read_text() == "c\na\nd\nb\n"

    listed = np.column_stack([costs[:, [2, 0, 3, 1]], np.full(100, 50)])
    first = np.isfinite(listed).argmax(axis=1)
    totals = listed[np.arange(100), first] + 0.1 * np.minimum(first + 1, 4)
    result = json.loads(cli(*command, "--data", "log.csv", "--json").stdout)
    assert result["loss"] == pytest.approx(totals.mean() - totals_of(POLICY, costs).mean())
    assert result["dropped"] == ["stopping"]


@pytest.mark.parametrize(("maximize", "listed"), [(False, 5), (True, 1)])
def test_the_loss_on_the_training_data_needs_no_log(tmp_path, maximize, listed):
    policy = replace(POLICY, maximize=maximize, training={"mean": 3, "fallback_mean": listed})
    result = export(policy, "order", tmp_path / "order.txt")
    assert result.loss == 2 and "On the training data" in result.notes[-1]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_policy_gives_a_list_and_names_what_it_drops(tmp_path, kind):
    policy = policy_of(kind)
    result = export(policy, "order", tmp_path / "order.txt")
    boxes = result.path.read_text().splitlines()
    assert boxes[0] == policy.start(seed=0).next_probe().box and len(set(boxes)) == len(boxes)
    assert set(result.dropped) >= policy.plan.traits - {"random"}
    assert ("several" in result.dropped) == (policy.k > 1)


def test_limits_are_dropped_and_a_box_is_listed_once(tmp_path):
    plan = Order(((1, 0.5), (0, 0.5), (1, None)), Thresholds((-math.inf,) * 3))
    result = export(replace(POLICY, plan=plan), "order", tmp_path / "order.txt")
    assert result.path.read_text() == "b\na\n"
    assert result.dropped == ("stopping", "limits")


@pytest.mark.parametrize(
    ("kind", "box"), [("order", "a\nb"), ("litellm", "os.environ/KEY"), ("litellm", "gpt-*")]
)
def test_a_name_that_the_format_would_misread_is_refused(tmp_path, kind, box):
    (tmp_path / "out").write_text("earlier")
    with pytest.raises(InputError, match="Rename it"):
        export(threshold_policy(boxes=("a", "b", "c", box)), kind, tmp_path / "out")
    assert (tmp_path / "out").read_text() == "earlier"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("subject", "trait", "dropped", "note"),
    [
        ("cascade + memory", "memory", "memory", "The memory is kept"),
        ("cascade + cut-offs", "limits", "limits", "Calls are cut off"),
        ("memory + several boxes", "memory", "several", "cannot carry the memory"),
        ("cut-offs + several boxes", "limits", "several", "cannot carry limits"),
    ],
)
def test_no_format_passes_over_a_memory_or_cut_offs(subject, trait, dropped, note, tmp_path):
    policy = subjects.policy_of(subject)
    assert {trait, dropped} <= {*export(policy, "order", tmp_path / "order.txt").dropped}
    assert note in " ".join(export(policy, "litellm", tmp_path / "config.yaml").notes)
