import json

import pytest

from tests.datasets.helpers import INF, read, saved, warned
from tests.datasets.tools.samples import SAMPLES


def sample(doc, way="none", **metrics):
    about = {"doc_id": doc, "doc": {"topic": "tides"}, "filtered_resps": ["x"]}
    return about | ({"filter": way, "metrics": list(metrics)} if way else {}) | metrics


def run(folder, model, task, samples, day=1):
    name = f"{model}/samples_{task}_2025-04-0{day}T07-00-00.123456.jsonl"
    saved(folder, "\r\n".join(map(json.dumps, samples)).encode("utf-8-sig"), name)
    saved(folder, '{"results": {}}', f"{model}/results_2025-04-0{day}T07-00-00.123456.json")


def test_the_first_filter_counts_and_a_flag_names_another(tmp_path):
    for model, strict in (("owl", [0, 1]), ("wren", [1, 0])):
        samples = [sample(doc, "strict", exact_match=v) for doc, v in enumerate(strict)]
        samples += [sample(doc, "loose", exact_match=1.0) for doc in (1, 0)]
        run(tmp_path, f"night/{model}", "sea_level_2", samples)
    table = read(tmp_path, context_columns=["doc.topic"])
    assert (table.boxes, list(table.scenarios)) == (
        ("owl", "wren"),
        ["sea_level_2/0", "sea_level_2/1"],
    )
    assert table.costs.tolist() == [[INF, 0], [0, INF]]
    assert table.context["doc.topic"].tolist() == ["tides"] * 2
    assert warned(table, "--success-column 'exact_match,loose'")
    assert not warned(table, "Left out")
    assert not read(tmp_path, success_column="exact_match,loose").costs.any()
    assert read(tmp_path / "night" / "owl").boxes == ("owl",)


def test_a_metric_that_is_no_verdict_is_never_taken_in_silence(tmp_path):
    run(tmp_path, "owl", "last_word", [sample(0, perplexity=-3.5, acc=1)])
    run(tmp_path, "owl", "prose", [sample(0, bleu=["a", "b"])])
    run(tmp_path, "owl", "spans", [sample(0, f1=0.5)])
    table = read(tmp_path)
    assert dict(zip(table.scenarios, table.costs[:, 0], strict=True)) == {
        "last_word/0": 0,
        "spans/0": INF,
    }
    for words in ("'acc' is its first metric", "Left out the task 'prose'", "--cost-column f1"):
        assert warned(table, words)
    graded = read(str(tmp_path / "*/samples_spans*"), cost_column="f1", maximize=True)
    assert graded.costs.tolist() == [[-0.5]]


def test_the_latest_run_counts_and_folders_of_one_name_stay_apart(tmp_path):
    run(tmp_path, "few/owl", "quiz", [sample(0, acc=1)], day=2)
    run(tmp_path, "few/owl", "quiz", [sample(0, acc=0)], day=1)
    run(tmp_path, "zero/owl", "quiz", [sample(0, acc=0)])
    table = read(tmp_path)
    assert (table.boxes, table.costs.tolist()) == (("few/owl", "zero/owl"), [[0, INF]])
    assert warned(table, "the latest run counts")


def test_early_versions_wrote_a_list_and_named_neither_filter_nor_metric(tmp_path):
    for model, first in (("owl", 1), ("wren", 0)):
        samples = [sample(0, None, exact_match=value) for value in (first, 1 - first)]
        saved(tmp_path, json.dumps(samples, indent=2), f"{model}/pretrained__{model}_a_quiz.jsonl")
        saved(tmp_path, '{"results": {"quiz": {}, "a_quiz": {}}}', f"{model}/results.json")
    table = read(tmp_path)
    assert (list(table.scenarios), table.costs.tolist()) == (["a_quiz/0"], [[0, INF]])


def test_models_from_local_paths_are_not_hidden_folders(tmp_path):
    models = ("..__lark", ".__owl", "__models__wren")
    for model in (*models, ".cache"):
        run(tmp_path, model, "quiz", [sample(0, acc=1)])
    assert read(tmp_path).boxes == models


REAL = SAMPLES / "lm_eval"


@pytest.mark.parametrize(
    "options", [{}, {"success_column": "slips"}, {"success_column": "slips,none"}]
)
def test_a_real_metric_for_which_lower_is_better(options):
    table = read(REAL / "flat", **options)
    assert table.costs.tolist() == [[INF, 0], [0, INF], [0, INF], [0, INF]]
    assert read(REAL / "flat", error_cost=2, **options).costs[0].tolist() == [2, 0]


def test_a_cost_column_keeps_its_direction_and_an_unknown_one_is_noted(tmp_path):
    assert not read(REAL / "flat", cost_column="slips").maximize
    run(tmp_path, "owl", "quiz", [sample(0, slips=1, acc=1, perplexity=-2)])
    assert all(read(tmp_path, cost_column=metric).maximize for metric in ("acc", "perplexity"))
    assert warned(read(tmp_path), "'slips' has no known direction")


@pytest.mark.parametrize(
    ("folder", "boxes"),
    [
        ("flat", ("made__high", "made__low")),
        ("revisions", ("made__low,revision=early", "made__low,revision=late")),
    ],
)
def test_real_models_that_share_a_folder_stay_apart(folder, boxes):
    table = read(REAL / folder)
    assert table.boxes == boxes
    assert not warned(table, "more than once")
    assert not warned(table, "Left out")


def test_a_secret_or_a_batch_size_makes_no_other_box(tmp_path):
    for day in (1, 2):
        run(tmp_path, "owl", "quiz", [sample(0, acc=day - 1)], day)
        arguments = {"model": "owl", "api_key": f"k{day}", "token": day, "batch_size": day}
        results = json.dumps({"config": {"model_args": arguments}})
        saved(tmp_path, results, f"owl/results_2025-04-0{day}T07-00-00.123456.json")
    assert (read(tmp_path).boxes, read(tmp_path).costs.tolist()) == (("owl",), [[0]])


def test_documents_in_another_order_are_matched_by_their_hashes(tmp_path):
    for model, hashes in ("owl", "ab"), ("wren", "ba"):
        samples = [sample(n, acc=int(n == 0)) | {"doc_hash": h} for n, h in enumerate(hashes)]
        run(tmp_path, model, "quiz", samples)
    assert read(tmp_path).costs.tolist() == [[0, INF], [INF, 0]]
