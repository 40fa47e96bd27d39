"""Inputs and outputs in S3, as moto serves it on this machine; and paths that look like URLs."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise import DataWarning, InputError
from tests.learners.search.cascade.worlds import TERMS, models
from tests.pipeline.search.evaluation.logs import threshold_policy

LOG = pd.DataFrame(np.random.default_rng(0).integers(1, 9, (80, 4)), columns=list("abcd"))
LOG = LOG.assign(scenario=range(80))
HALVES = [rows.to_csv(index=False).encode() for rows in (LOG[:40], LOG[40:])]
QUICK = "--probe-cost 1 --learner weitzman --no-tracking"
NUMBERS = itertools.count()


@pytest.fixture(scope="module")
def s3():
    s3fs = pytest.importorskip("s3fs", reason="needs the storage extra")
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        server.start()
        for name, value in {
            "ACCESS_KEY_ID": "dummy",
            "SECRET_ACCESS_KEY": "dummy",
            "DEFAULT_REGION": "us-east-1",
            "ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
            "EC2_METADATA_DISABLED": "true",
            "CONFIG_FILE": os.devnull,
            "SHARED_CREDENTIALS_FILE": os.devnull,
        }.items():
            patch.setenv(f"AWS_{name}", value)
        patch.setenv("no_proxy", "127.0.0.1")
        s3fs.S3FileSystem.clear_instance_cache()
        yield s3fs.S3FileSystem(use_listings_cache=False)
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()


@pytest.fixture
def bucket(s3, cli, tmp_path_factory, monkeypatch):
    """A new bucket with a log and a policy. Nothing may be left on the disk, or tell of it."""
    url, scratch = f"s3://bucket-{next(NUMBERS)}", tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    s3.mkdir(url)
    s3.pipe(f"{url}/log.csv", LOG.to_csv(index=False).encode())
    threshold_policy().save(f"{url}/policy.json")
    yield url
    assert not list(scratch.iterdir()) and not list(Path().glob("s3*"))
    telling = {key for key, content in contents(s3, url).items() if bytes(scratch) in content}
    assert telling <= {"model/MLmodel"}  # MLflow notes where it built the model.


@pytest.fixture
def shell(cli, bucket):
    def run(line, code=0):
        result = cli(*line.replace("B/", f"{bucket}/").split(), code=code)
        assert "-staged-" not in result.output and "s3:/b" not in result.output
        return result

    return run


def put(s3, url, objects):
    """Store objects under their exact keys, which s3fs would tidy."""
    for key, content in objects.items():
        s3.call_s3("put_object", Bucket=url.removeprefix("s3://"), Key=key, Body=content)


def contents(s3, url):
    return {key.partition("/")[2]: s3.cat_file(key) for key in s3.find(url)}


def test_a_run_and_its_stages_give_what_they_give_on_a_disk(s3, bucket, shell):
    LOG.to_csv("log.csv", index=False)
    shell(f"run log.csv {QUICK} --out run-10:30")
    assert f"{bucket}/run/report.html" in shell(f"run B/log.csv {QUICK} --out B/run/").stdout
    local = {p.relative_to("run-10:30").as_posix() for p in Path("run-10:30").rglob("*.*")}
    assert {key[4:] for key in contents(s3, f"{bucket}/run")} == local
    expected = probewise.load("run-10:30/policy.json")
    assert probewise.load(f"{bucket}/run/policy.json") == expected

    for folder in f"{bucket}/stages", "at-10:30":
        stored = probewise.ingest(f"{bucket}/log.csv", f"{folder}/log.parquet", probe_cost=1)
        assert str(stored.path) == f"{folder}/log.parquet"
        probewise.fit(stored, folder)
        assert f"train {folder}" in shell(f"learn {folder} --learner weitzman").stdout
        assert probewise.train(folder).plan == expected.plan
    result = probewise.report(f"{bucket}/stages")
    assert result.folder == f"{bucket}/stages"
    assert json.loads(s3.cat_file(result.folder / "metrics.json")) == result.metrics


def test_folders_patterns_lists_and_side_tables_are_read(s3, bucket):
    s3.pipe(f"{bucket}/prices.csv", b"box,probe_cost\na,1\nb,2\nc,3\nd,4\n")
    s3.pipe(f"{bucket}/logs-old/0.csv", b"not,this\n")
    parts = [f"{bucket}/logs/ann@work/{number}.csv" for number in range(2)]
    for count, (part, rows) in enumerate(zip(parts, (LOG[:40], LOG[40:]), strict=True), 1):
        s3.pipe(part, rows.to_csv(index=False).encode())
        for data in f"{bucket}/logs", f"{bucket}/logs/*/?.csv", parts[:count]:
            found = probewise.inspect(data, probe_costs=f"{bucket}/prices.csv")
            assert (found.scenarios, found.priced) == (40 * count, True)


@pytest.mark.parametrize(
    ("line", "written"),
    [
        ("evaluate B/policy.json B/log.csv --against B/policy.json --out B/o/s.csv", "s.csv"),
        ("export B/policy.json --format python --out B/o/p.py", "p.py"),
        ("export B/policy.json --format order --data B/log.csv --out B/o/p.txt", "p.txt"),
        (
            "select B/log.csv --objective min --probe-cost 1 --no-tracking --out B/o/p.json "
            "--frontier B/o/f.svg",
            "f.svg p.json",
        ),
        ("schedule B/sources.csv --no-tracking --out B/o/p.json", "p.json"),
        ("broadcast B/asked.csv --no-tracking --out B/o/s.csv", "s.csv s.png"),
    ],
)
def test_each_output_reaches_the_bucket(s3, bucket, shell, line, written):
    s3.pipe(f"{bucket}/sources.csv", b"source,latency,price,p\na,1,0,0.8\nb,3,5,1\n")
    s3.pipe(f"{bucket}/asked.csv", b"page,arrival,deadline\na,0,1\nb,0,0\n")
    before = contents(s3, bucket)
    shell(line)
    after = contents(s3, bucket)
    assert after.items() >= before.items() and all(after.values())
    assert sorted(after.keys() - before.keys()) == [f"o/{name}" for name in written.split()]


def test_a_model_replaces_an_earlier_one_and_nothing_else(s3, bucket, shell):
    line = "export B/policy.json --format mlflow --json --out B/model"
    put(s3, bucket, {"model": b"", "model2/notes.txt": b"mine"})
    assert json.loads(shell(line).stdout)["path"] == f"{bucket}/model"
    first = contents(s3, bucket)
    put(s3, bucket, {"model/stale.py": b"old", "model/code/[a].py": b"old"})
    shell(line)
    assert contents(s3, bucket).keys() == first.keys()
    assert b"python_function" in s3.cat_file(f"{bucket}/model/MLmodel")
    assert f"{bucket}/model2 is in use" in shell(f"{line}2", code=2).stderr


def test_results_leave_the_other_objects_of_their_folder(s3, bucket, shell):
    mine = {"run": b"", "run/notes.txt": b"mine", "run/fit": b"", "run/fit/more.txt": b"mine"}
    put(s3, bucket, mine)
    shell(f"run B/log.csv {QUICK} --out B/run")
    found = contents(s3, bucket)
    assert found.items() >= mine.items() and "run/policy.json" in found


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
@pytest.mark.parametrize("folder", ["", "proxy/"])
def test_an_export_never_replaces_an_edited_handler(s3, bucket, folder):
    for seed in range(2):
        cascade = probewise.learn(models(200, seed), learner="calibrated-chain", **TERMS)
        probewise.export(cascade, "litellm", f"{bucket}/{folder}my-config.yaml")
        handler = s3.cat_file(f"{bucket}/{folder}my_config_handler.py")
        assert (handler == b"edited") if seed else (b"Provider(" in handler)
        assert probewise.load(f"{bucket}/{folder}my_config_policy.json") == cascade
        put(s3, bucket, {f"{folder}my_config_handler.py": b"edited"})


@pytest.mark.parametrize("other", ["logs//a.csv", "logs/./a.csv", "logs/a.csv/b.csv"])
def test_keys_that_a_disk_cannot_tell_apart_are_refused(s3, bucket, shell, other):
    put(s3, bucket, dict(zip(["logs/a.csv", other], HALVES, strict=True)))
    assert "cannot tell their names apart" in shell("inspect B/logs", code=2).stderr


@pytest.mark.parametrize("marker", ["logs", "logs/", "logs/old", "logs/old/", "logs/old_$folder$"])
def test_a_folders_marker_is_passed_over(s3, bucket, marker):
    put(s3, bucket, {marker: b"", "logs/old/a.csv": HALVES[0], "logs/old/b.csv": HALVES[1]})
    for data in "logs", "logs/*/*.csv", "logs/**/*.csv":
        assert probewise.inspect(f"{bucket}/{data}").scenarios == 80


def test_a_links_token_reaches_no_message_and_no_file(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    (folder / "log.csv").write_bytes(HALVES[0])
    (folder / "bad.csv").write_bytes(b"a,b\n")
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with pytest.MonkeyPatch.context() as patch, HTTPServer(("127.0.0.1", 0), handler) as server:
        patch.setattr(SimpleHTTPRequestHandler, "log_message", lambda *_: None)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        link = f"http://ann:hunter2@127.0.0.1:{server.server_port}/{{}}.csv?code=hunter{{}}".format
        printed = [
            cli("run", link("log", 3), *QUICK.split(), "--out", "run").output,
            cli("inspect", link("bad", 3), code=2).output,
            cli("inspect", link("gone", 3), code=2).output,
            cli("explain", link("log", 3), code=2).output,
        ]
        with pytest.raises(InputError, match="cannot tell their names apart") as caught:
            probewise.inspect([link("log", 3), link("log", 4)])
        server.shutdown()
    assert all("127.0.0.1" in text for text in printed[1:])
    assert "hunter" not in "".join([*printed, str(caught.value)])
    assert not [file for file in Path().rglob("*.*") if b"hunter" in file.read_bytes()]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate B/policy.json B/log.csv --out B/log.csv", "would be overwritten"),
        ("evaluate B/policy.json B/*.csv --out B//log.csv", "would be overwritten"),
        (f"run B/policy.json {QUICK} --out B/", "would be overwritten"),
        (f"run B/log.csv {QUICK} --out B/policy.json", "policy.json is a file"),
        (f"run B/gone.csv {QUICK} --out B/run", "gone.csv: no such file"),
        (f"run B/log.csv {QUICK} --out s3://no-bucket/run", "s3://no-bucket/run: no such"),
        (f"run B/log.csv {QUICK} --out B/a/../../../x", "has .. in it"),
        (f"run B/log.csv {QUICK} --out unheard://x/y", "unheard"),
        ("explain B/log.csv", "/log.csv: this plan file is damaged"),
        ("train B/run", "/run holds no fit"),
        (f"retrain B/log.csv {QUICK} --store B/live", "file locks"),
        ("rollback B/live", "file locks"),
        ("history --store B/live", "file locks"),
    ],
)
def test_a_refusal_names_the_url_and_changes_nothing(s3, bucket, shell, line, message):
    before = contents(s3, bucket)
    assert message in shell(line, code=2).stderr
    assert contents(s3, bucket) == before and not s3.exists("no-bucket")
    assert not list(Path().iterdir())


def test_a_warning_names_the_url_wherever_it_is_kept(s3, bucket):
    prices = f"{bucket}/prices.csv"
    s3.pipe(prices, b"box,probe_cost\na,1\nb,2\nc,3\nd,4\n")
    with pytest.warns(DataWarning, match=f"{prices} takes the place"):
        result = probewise.run(
            LOG.assign(probe_cost=1), f"{bucket}/r", probe_costs=prices, learner="weitzman"
        )
    assert prices in str(result.metrics) and prices.encode() in s3.cat(f"{bucket}/r/metrics.json")


@pytest.mark.parametrize(
    "url", [f"s3://ann:hunter2{more}@bucket/x.csv" for more in ("", "/1", " 1")]
)
def test_credentials_are_never_printed(bucket, url):
    for call in (
        lambda: probewise.inspect(url),
        lambda: probewise.export(threshold_policy(), "python", url),
        lambda: probewise.retrain(LOG, url),
        lambda: probewise.load_schedule(url),
        lambda: threshold_policy().save(url),
    ):
        with pytest.raises((InputError, OSError), match=r"s3://\*\*\*@bucket") as caught:
            call()
        assert "hunter2" not in str(caught.value) and caught.value.__cause__ is None


def test_results_that_cannot_be_sent_are_kept(s3, cli, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError("Access Denied")

    s3.mkdir("read-only")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("probewise.policies.common.staging.upload", refuse)
    LOG.to_csv("log.csv", index=False)
    message = cli("ingest", "log.csv", "--out", "s3://read-only/log.parquet", code=1).stderr
    assert "s3://read-only/log.parquet: Access Denied" in message
    assert len(pd.read_parquet(message.partition("kept in ")[2].strip(".\n"))) == 320


def test_a_url_never_becomes_a_local_folder(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "fsspec", None)
    policy = threshold_policy()
    for write in policy.save, lambda out: probewise.export(policy, "python", out):
        with pytest.raises(InputError, match=r"probewise\[storage\]"):
            write("s3://bucket/policy")
        with pytest.raises(InputError, match="lost a slash"):
            write(Path("s3://bucket/policy"))
    assert not list(Path().iterdir())


def test_a_file_url_is_the_local_file(cli, tmp_path):
    pytest.importorskip("fsspec")
    threshold_policy().save("policy.json")
    flags = "--format", "python", "--out", f"file://{tmp_path}/policy.json"
    assert "would be overwritten" in cli("export", "policy.json", *flags, code=2).stderr


def test_a_name_that_the_output_cannot_hold_is_escaped(tmp_path):
    LOG.rename(columns={"a": "東京"}).to_csv(tmp_path / "log.csv", index=False)
    threshold_policy(boxes=("東京", "b", "c", "é")).save(tmp_path / "policy.json")
    for line in "explain policy.json --all", "inspect log.csv":
        command = [sys.executable, "-c", "from probewise.pipeline.cli import main; main()"]
        printed = subprocess.check_output(
            [*command, *line.split()], cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
        )
        assert rb"\u6771\u4eac" in printed
