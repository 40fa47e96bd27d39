import json

import pytest

from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, NAN, assert_same, read, saved, warned
from tests.datasets.tools.samples import SAMPLES


def result(test, column, success, cost=0.5, label="", prompt="Short", city=None):
    return {
        "provider": {"id": "local:owl", "label": label},
        "prompt": {"raw": f"{prompt} {test}", "label": prompt},
        "vars": {"city": city or f"Zürich {test}"},
        "testIdx": test,
        "promptIdx": column,
        "success": success,
        "score": 0.75 if success else 0.25,
        "cost": cost,
        "latencyMs": 100 + column,
    }


def lines(folder, results, name="out.jsonl", encoding="utf-8"):
    text = "\r\n".join(json.dumps(each, ensure_ascii=False) for each in results)
    return saved(folder, text.encode(encoding), name)


RESULTS = [
    result(1, 1, True, 4, prompt="Long"),
    result(0, 0, True, 1),
    result(0, 1, False, 2, prompt="Long"),
    result(1, 0, False, 3),
]


def test_each_version_gives_a_box_to_each_provider_and_prompt(tmp_path):
    table = read(lines(tmp_path, RESULTS, encoding="utf-16"))
    assert table.boxes == ("local:owl/Long", "local:owl/Short")
    assert (table.costs.tolist(), table.prices.tolist()) == ([[INF, 0], [0, INF]], [[2, 1], [4, 3]])
    third = {"evalId": "e", "results": {"version": 3, "results": RESULTS}}
    head = {"prompts": [{"display": p, "provider": "local:owl"} for p in ("Short", "Long")]}
    cells = [[(True, 1), (False, 2)], [(False, 3), (True, 4)]]
    body = [{"outputs": [{"pass": p, "cost": c} for p, c in row]} for row in cells]
    bare = [{k: v for k, v in r.items() if not k.endswith("Idx")} for r in RESULTS]
    second = {"version": 2, "results": bare, "table": {"head": head, "body": body}}
    for document in (third, second, {"results": second, "config": {}}):
        assert_same(read(saved(tmp_path, json.dumps(document, indent=2), "out.json")), table)


def test_flags_override_and_reach_into_a_result(tmp_path):
    path = lines(tmp_path, RESULTS)
    table = read(
        path, scenario_column="vars.city", box_column="prompt.label", probe_cost_column="latencyMs"
    )
    assert (table.boxes, list(table.scenarios)) == (("Long", "Short"), ["Zürich 0", "Zürich 1"])
    assert table.prices[0].tolist() == [101, 100]
    assert read(path, cost_column="score", maximize=True).costs[0].tolist() == [-0.25, -0.75]
    joined = read(path, box_columns=["prompt", "provider.id"])
    assert joined.boxes == ("Long/local:owl", "Short/local:owl")
    assert read(path, success_value=False).costs[0].tolist() == [0, INF]


def test_repeats_are_a_group_and_unlabelled_twins_stay_apart(tmp_path):
    results = [result(t, c, True, 0, city="AAB"[t]) for t in range(3) for c in range(2)]
    table = read(lines(tmp_path, results))
    assert table.boxes == ("local:owl #0", "local:owl #1")
    assert table.groups.tolist() == ["0", "0", "2"]
    assert table.prices is None
    assert warned(table, "no cost above 0")


def test_files_share_their_scenarios_only_if_their_tests_are_the_same(tmp_path):
    lines(tmp_path, [result(0, 0, True, label="big")], "a.jsonl")
    lines(tmp_path, [result(0, 0, False, label="small")], "b.jsonl")
    assert (read(tmp_path).boxes, read(tmp_path).costs.tolist()) == (("big", "small"), [[0, INF]])
    lines(tmp_path, [result(0, 0, False, label="small", city="Oslo")], "b.jsonl")
    assert list(read(tmp_path).scenarios) == ["a.jsonl/0", "b.jsonl/0"]


def test_a_refusal_names_the_place(tmp_path):
    with pytest.raises(InputError, match=r"out\.jsonl, line 2 has no 'success'"):
        read(lines(tmp_path, [result(0, 0, True), result(1, 0, None)]))
    deep = json.dumps(RESULTS[0]) + "\n" + "[" * 200_000
    with pytest.raises(InputError, match=r"out\.jsonl, line 2 .* nested past the limit"):
        read(saved(tmp_path, deep, "out.jsonl"))


REAL = SAMPLES / "promptfoo"


def test_a_real_graders_error_is_a_blank_unless_another_assertion_failed():
    table = read(REAL / "whole.json")
    assert table.costs.ravel() == pytest.approx([0, 0, NAN, INF, INF, INF, 0, 0], nan_ok=True)
    assert warned(table, "a blank in 1 sample, since the grader had an error")
    assert warned(table, "no assertion in 1 test")
    cascade = read(REAL / "whole.json", error_cost=5)
    assert cascade.costs[1:3].ravel() == pytest.approx([NAN, 5, INF, 5], nan_ok=True)


def test_a_real_rerun_of_the_errors_takes_their_place():
    table = read(REAL)
    assert list(table.scenarios) == ["0", "1", "2", "3"]
    assert table.costs[2].tolist() == [0, INF]


def test_a_rerun_without_a_time_finds_its_test_among_those_with_equal_vars(tmp_path):
    def tested(number, word, reason):
        case = {"vars": {"city": "Oslo"}, "assert": [{"type": "contains", "value": word}]}
        return result(number, 0, not reason) | {"testCase": case, "failureReason": reason}

    lines(tmp_path, [tested(0, "fjord", 1), tested(1, "snow", 2)], "whole.jsonl")
    lines(tmp_path, [tested(0, "snow", 0)], "again.jsonl")
    assert sorted(read(tmp_path).costs.tolist()) == [[0], [INF]]


def test_whole_runs_that_disagree_may_be_two_models(tmp_path):
    for name in "ab":
        lines(tmp_path, [result(0, 0, name == "a")], f"{name}.jsonl")
    with pytest.raises(InputError, match="--repeats"):
        read(tmp_path)


def test_a_reply_gives_its_length_as_a_signal_and_its_tokens_to_a_tariff(tmp_path):
    said = {"output": "Let me think it over. It is B. ", "tokenUsage": {"completion": 9}}
    path = lines(tmp_path, [each | {"response": said} for each in RESULTS])
    tariff = {f"local:owl/{prompt}": {"output_tokens": 2} for prompt in ("Long", "Short")}
    table = read(path, reference_box="local:owl/Long", probe_costs=tariff)
    assert table.hidden.signal_columns == ("length",)
    assert (table.signals == 30).all() and (table.prices == 18).all() and (table.costs == 0).all()


def test_the_grades_of_a_model_are_not_taken_to_be_free(tmp_path):
    graded = {"gradingResult": {"tokensUsed": {"total": 80}}}
    path = lines(tmp_path, [each | graded for each in RESULTS])
    assert warned(read(path), "grader's price")
    assert not warned(read(path, error_cost=9), "grader's price")


def test_a_reply_from_the_cache_is_neither_free_nor_instant(tmp_path):
    cached = {"cost": 0, "latencyMs": 2, "response": {"cached": True}}
    kept = {"latencyMs": 100, "response": {"cached": True, "latencyMs": 100}}
    path = lines(tmp_path, [result(0, 0, True) | kept, result(1, 0, True) | cached])
    assert read(path).prices.tolist() == [[0.5], [0.5]]
    assert read(path, probe_cost_column="latencyMs").prices.tolist() == [[100], [100]]
