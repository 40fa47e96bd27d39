import json
import struct
import zipfile
import zlib

import pyarrow as pa
import pytest

from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, NAN, assert_same, read, saved, warned
from tests.datasets.tools.samples import SAMPLES


def log(model, grades, day=1, status="success", **about):
    samples = [
        {
            "id": "q",
            "epoch": epoch,
            "scores": grade
            if grade is None
            else {"judge": {"value": grade}, "form": {"value": "C"}},
            "total_time": epoch * 1.5,
            "model_usage": {model: {"total_tokens": 40}},
        }
        for epoch, grade in enumerate(grades, start=1)
    ]
    about |= {"task": "knots", "model": model, "created": f"2025-06-0{day}T10:00:00+00:00"}
    return {"version": 2, "status": status, "eval": about, "plan": {}, "samples": samples}


def write(folder, name, document):
    return saved(folder, json.dumps(document, indent=1).encode("utf-16"), name)


def archive(path, document, zstandard):
    members = {f"samples/q_epoch_{s['epoch']}.json": s for s in document["samples"]}
    members["header.json"] = {key: value for key, value in document.items() if key != "samples"}
    with zipfile.ZipFile(path, "w") as packed:
        for name, value in members.items():
            text = json.dumps(value).encode()
            if zstandard:  # Stored as it is, and then declared for what it is.
                packed.writestr(name, pa.compress(text, "zstd", asbytes=True))
                member = packed.getinfo(name)
                member.compress_type, member.file_size, member.CRC = 93, len(text), zlib.crc32(text)
            else:
                packed.writestr(name, text, zipfile.ZIP_DEFLATED)
    return path


def test_grades_of_every_kind(tmp_path):
    write(tmp_path, "a.json", log("owl", ["C", "P", None]))
    write(tmp_path, "b.json", log("wren", [0.0, 1.0, True]))
    write(tmp_path, "logs.json", {"a.json": log("owl", [])})
    table = read(tmp_path)
    assert list(table.scenarios) == ["knots/q/1", "knots/q/2", "knots/q/3"]
    assert table.groups.tolist() == ["knots/q"] * 3
    assert table.costs.tolist() == [[0, INF], [INF, 0], [INF, 0]]
    assert table.prices[:, 0].tolist() == [1.5, 3, 4.5]
    for words in ("first counts: 'judge'", "neither right nor wrong in 1 sample", "no score for 1"):
        assert warned(table, words)
    assert read(tmp_path, success_column="form").costs[:, 0].tolist() == [0, 0, INF]
    assert read(tmp_path, success_value="P").costs[:, 0].tolist() == [INF, 0, INF]


@pytest.mark.parametrize("zstandard", [False, True])
def test_an_archive_reads_as_its_json(tmp_path, zstandard):
    document = log("owl", [{"tied": "I", "neat": "C"}, {"tied": "C", "neat": "I"}])
    path = archive(tmp_path / "a.eval", document, zstandard)
    assert_same(read(path), read(write(tmp_path, "a.json", document)))
    assert read(path).costs.tolist() == [[INF], [0]]
    assert read(path, success_column="judge.neat").costs.tolist() == [[0], [INF]]
    assert read(path, probe_cost_column="model_usage.owl.total_tokens").prices[0, 0] == 40
    content = bytearray(path.read_bytes())
    struct.pack_into("<Q", content, 60, 0)
    with pytest.raises(InputError, match=r"b\.eval cannot be unpacked"):
        read(saved(tmp_path, bytes(content), "b.eval"))


def test_an_archive_may_not_grow_beyond_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("probewise.datasets.formats.limits.MAX_EXPANDED_BYTES", 100)
    with pytest.raises(InputError, match=r"a\.eval expands past the limit"):
        read(archive(tmp_path / "a.eval", log("owl", ["C"]), True))


def test_a_retry_replaces_its_samples_but_other_settings_do_not(tmp_path):
    write(tmp_path, "z.json", log("owl", ["I", "C"], status="error"))
    write(tmp_path, "a.json", log("owl", ["C"], day=2))
    assert read(tmp_path).costs.tolist() == [[0], [0]]
    assert warned(read(tmp_path), "did not run to its end")
    write(tmp_path, "a.json", log("owl", ["C"], day=2, task_args={"hints": 2}))
    with pytest.raises(InputError, match="different settings"):
        read(tmp_path)
    assert read(tmp_path, box_column="log").costs.tolist() == [[0, INF], [INF, 0]]


REAL = SAMPLES / "inspect"


def test_samples_that_were_numbered_after_a_shuffle_are_matched_by_their_input():
    table = read(REAL / "shuffled")
    assert sorted(table.costs.tolist()) == [[0, INF]] * 2 + [[INF, 0]] * 2
    assert warned(table, "matched by their content")


@pytest.mark.parametrize(("shuffled", "scenarios"), [(False, 1), (True, 2)])
def test_other_inputs_share_an_id_unless_it_was_counted(tmp_path, shuffled, scenarios):
    for model in ("owl", "wren"):
        document = log(model, ["C"], dataset={"shuffled": shuffled, "sample_ids": [1, 2, 3]})
        document["samples"][0] |= {"id": 1, "input": f"Asked of {model}"}
        write(tmp_path, f"{model}.json", document)
    assert len(read(tmp_path)) == scenarios
    assert warned(read(tmp_path), "The sample differs") != shuffled


def test_the_price_has_neither_waits_nor_the_grader():
    assert read(REAL / "queued", probe_cost_column="total_time").prices.max() > 1
    for folder in ("queued", "judged"):
        assert read(REAL / folder).prices.ravel() == pytest.approx([0.25] * 4, abs=0.03)
    assert warned(read(REAL / "judged"), "A grader model took 79%")
    assert read(REAL / "judged", probe_cost_column="working_time").prices.min() > 1.25


def test_the_same_choice_agrees_under_different_letters():
    table = read(REAL / "choices", error_cost=1)
    assert table.answers.tolist() == [[0, 0], [0, 0], [0, 1], [0, 1]]


def test_the_declared_headline_gives_the_verdict():
    assert read(REAL / "headline").costs.ravel().tolist() == [0, 0, INF, INF]
    assert not read(REAL / "headline", success_column="includes").costs.any()


@pytest.mark.parametrize(
    ("folder", "costs", "why"),
    [("invalidated", [NAN, 0, INF, INF], "invalidated"), ("judged", [0, 0, INF, NAN], "scorer")],
)
def test_what_is_invalid_or_the_graders_error_is_not_the_models_failure(folder, costs, why):
    table = read(REAL / folder)
    assert table.costs.ravel() == pytest.approx(costs, nan_ok=True)
    assert any("a blank in 1 sample" in note and why in note for note in table.warnings)
    assert len(read(REAL / folder, missing="drop")) == 3


def test_an_error_is_the_models_unless_it_came_while_scoring(tmp_path):
    document = log("owl", ["C", None, None])
    for sample, span in zip(document["samples"][1:], ["solver", "scorer"], strict=True):
        sample |= {"error": {"message": "Down."}, "events": [{"event": "span_begin", "type": span}]}
    costs = read(write(tmp_path, "a.json", document)).costs
    assert costs.ravel() == pytest.approx([0, INF, NAN], nan_ok=True)


def test_an_unscored_object_of_scores_and_an_older_graders_error(tmp_path):
    document = log("owl", [NAN, {"tied": "C"}, NAN, {"tied": "I"}])
    costs = read(write(tmp_path, "a.json", document)).costs
    assert costs.ravel() == pytest.approx([NAN, 0, NAN, INF], nan_ok=True)
    document = log("owl", ["C", "I"])
    document["samples"][1]["scores"]["judge"]["explanation"] = "Grade not found in model output: ?"
    path = write(tmp_path, "a.json", document)
    assert read(path).costs.ravel() == pytest.approx([0, NAN], nan_ok=True)
    assert not read(path, success_column="form").costs.any()
