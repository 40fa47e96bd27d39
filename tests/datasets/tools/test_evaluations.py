import json
import math

import numpy as np
import pytest

from probewise.datasets.options import ReadOptions
from tests.datasets.helpers import INF, NAN, assert_same, read
from tests.datasets.tools.test_inspect_ai import log, write
from tests.datasets.tools.test_lm_eval import run, sample
from tests.datasets.tools.test_promptfoo import lines, result


def test_promptfoo_gives_outputs_logprobs_and_the_prompt(tmp_path):
    said = [{"output": {"a": 1, "b": 2}, "logProbs": [-1, -2]}, {"output": {"b": 2, "a": 1}}, {}]
    results = [
        result(0, n, n == 0, label=f"m{n}") | {"response": response, "failureReason": n}
        for n, response in enumerate(said)
    ]
    for each in results:
        each["prompt"]["raw"] = json.dumps([{"role": r, "content": r} for r in ("system", "user")])
    table = read(path := lines(tmp_path, results), error_cost=2)
    assert (table.costs.tolist(), table.answers.tolist()) == ([[0, 2, INF]], [[0, 0, -1]])
    np.testing.assert_array_equal(table.signals.ravel(), [-1.5, NAN, NAN])
    assert (table.text_columns, table.context.to_numpy().item()) == (("question",), "user")
    assert_same(read(path, **vars(ReadOptions().like(table.hidden))), table)
    assert read(path, error_cost=2, no_context=True).context is None
    assert read(path, error_cost=2, ignore_columns=["answer"]).answers is None
    assert read(path, signal_columns=["latencyMs"]).signals[0, :2, 0].tolist() == [100, 101]
    plain = read(path)
    assert (plain.costs.tolist(), plain.hidden, plain.context) == ([[0, INF, INF]], None, None)


def choices(likelihoods, target=0, **metrics):
    asked = [("Q", " no"), ("Q", " certainly"), ("", " no"), ("", " certainly")][: len(likelihoods)]
    return sample(0, **metrics) | {
        "doc": {"question": "Is it?", "answer": target},
        "target": str(target),
        "arguments": {f"gen_args_{n}": {"arg_0": a, "arg_1": b} for n, (a, b) in enumerate(asked)},
        "filtered_resps": [[str(each), "False"] for each in likelihoods],
    }


@pytest.mark.parametrize("target", [0, 1])
def test_lm_eval_takes_the_likeliest_choice_whatever_the_target(tmp_path, target):
    for model, seen in (("owl", [-2, -3, -0.1, -0.1]), ("wren", [-4, -1, -0.1, -0.1])):
        run(tmp_path, model, "quiz", [choices(seen, target, acc=1.0, acc_norm=1.0)])
    table = read(tmp_path, error_cost=1)
    assert table.answers.tolist() == [[0, 1]]
    assert table.signals.ravel() == pytest.approx([-math.log(1 + math.exp(-gap)) for gap in (1, 3)])
    assert table.context["question"].tolist() == ["Is it?"]
    assert read(tmp_path, error_cost=1, success_column="acc_norm").answers.tolist() == [[0, 0]]


def test_lm_eval_passes_on_no_likelihood_of_the_target(tmp_path):
    run(tmp_path, "owl", "last_word", [choices([-0.1], acc=1)])
    table = read(tmp_path, error_cost=1)
    assert (table.answers, table.signals) == (None, None)


def test_lm_eval_takes_the_answer_of_the_filter_that_is_judged(tmp_path):
    for model in ("owl", "wren"):
        strict = sample(0, "strict", exact_match=model == "owl") | {"filtered_resps": ["[invalid]"]}
        run(tmp_path, model, "sums", [strict, sample(0, "loose", exact_match=1)])
    assert read(tmp_path, error_cost=1).answers is None
    loose = read(tmp_path, error_cost=1, success_column="exact_match,loose")
    assert loose.answers.tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("extracted", "settings", "codes"),
    [
        (["4", "4", "5"], {}, [0, 0, 2, -1]),
        (["4", "4", None], {}, [0, 1, 2, -1]),
        (["4", "4", "5"], {"numeric": True, "location": "any"}, [0, 1, 2, -1]),
    ],
)
def test_inspect_takes_a_scorers_answers_unless_they_tell(tmp_path, extracted, settings, codes):
    for n, grade in enumerate(["C", "C", "I", None]):
        document = log(f"m{n}", [grade], scorers=[{"name": "judge", "options": settings}])
        own = document["samples"][0]
        own["input"] = [{"role": "user", "content": [{"type": "text", "text": "2 + 2?"}]}]
        tokens = {"content": [{"token": "t", "logprob": -n}, {"token": "u", "logprob": 0}]}
        own["output"] = {"choices": [{"message": {"content": f"Say {n}"}, "logprobs": tokens}]}
        if grade:
            own["scores"]["judge"]["answer"] = extracted[n]
        else:
            own["error"] = {"message": "No reply."}
        write(tmp_path, f"{n}.json", document)
    table = read(tmp_path, error_cost=3)
    assert (table.costs.tolist(), table.answers.tolist()) == ([[0, 0, 3, INF]], [codes])
    np.testing.assert_array_equal(table.signals.ravel(), [0, -0.5, -1, NAN])
    assert table.context["question"].tolist() == ["2 + 2?"]
