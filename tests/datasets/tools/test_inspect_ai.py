import json
import struct
import zipfile
import zlib

import pyarrow as pa
import pytest

from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, assert_same, read, saved, warned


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
