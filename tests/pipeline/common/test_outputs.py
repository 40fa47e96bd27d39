"""No command or function puts a result in the place of one of its inputs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise import InputError
from probewise.pipeline.common.outputs import spare_inputs, writing
from probewise.pipeline.search.stages.folder import check_folder

REFUSAL = "part of the input would be overwritten"
LOG = pd.DataFrame(np.random.default_rng(0).integers(1, 9, (80, 2)), columns=["a", "b"])
LOG = LOG.assign(scenario=range(80))


def put(path, text="the user's own"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)
    return Path(path)


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LOG.to_csv("log.csv", index=False)


@pytest.mark.parametrize(
    ("victim", "command"),
    [
        ("x.csv", "select x.csv --objective min --budget 1 --out x.csv"),
        ("x.png", "select x.png --objective min --frontier x.png"),
        *(
            ("x.csv", f"select log.csv --objective mst --budget 1 --{side} x.csv --out x.csv")
            for side in ("items", "points", "distances", "probe-costs")
        ),
        *(("x.png", f"schedule x.png --{out} x.png") for out in ("out", "timeline", "plot")),
        ("x.csv", "schedule log.csv --probe-costs x.csv --out x.csv"),
        ("logs/x.csv", "broadcast logs --out logs/x.csv"),
        ("x.csv", "broadcast log.csv --profits x.csv --out x.csv"),
        ("x.png", "broadcast x.png --out x.csv"),  # The picture beside the table.
        ("x.png", "broadcast x.png --trade-off x.png"),
        ("logs/x.parquet", "ingest logs/*.parquet --out logs/x.parquet"),
        ("x.parquet", "ingest log.csv --context x.parquet --out x.parquet"),
        ("out/metrics.json", "run out/metrics.json --out out"),
        ("out/scenarios.parquet", "run out --out out"),
        ("out/scenarios.parquet", "run log.csv --context out/scenarios.parquet --out out"),
        ("out/fit/boxes.parquet", "run log.csv --probe-costs out/fit/boxes.parquet --out out"),
        ("out/fit/held_out.parquet", "fit out/fit/held_out.parquet --out out"),
        ("out/policy.json", "fit out/policy.json --out out"),  # A later stage would write it.
        ("x.csv", "evaluate x.csv log.csv --out x.csv"),
        ("x.csv", "evaluate p.json log.csv --against x.csv --out x.csv"),
        ("x.csv", "export p.json --format order --data x.csv --out x.csv"),
        ("x.csv", "export p.json --format order --data log.csv --context x.csv --out x.csv"),
        ("model/p.json", "export model/p.json --format mlflow --out model"),
        ("store/champion.json", "retrain store/champion.json --store store"),
    ],
)
def test_a_command_refuses_before_it_reads_anything(cli, victim, command):
    put(victim)
    before = files()
    assert REFUSAL in cli(*command.split(), code=2).stderr
    assert files() == before


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("orders.json", "run log.csv --out out"),
        ("orders.json", "demo --out out"),
        ("orders.json", "learn out"),
        ("champion.json", "retrain log.csv --store out"),
    ],
)
def test_the_table_of_a_matroid_is_an_input(cli, name, command):
    table = put(f"out/{name}", '[{"box": "a", "part": "x"}, {"box": "b", "part": "y"}]')
    assert (
        "the input of --partition itself"
        in cli(*command.split(), "--partition", table, code=2).stderr
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda path: probewise.select(path, "min", 1, out=path),
        lambda path: probewise.select(LOG, "mst", 1, points=path, out=path),
        lambda path: probewise.schedule(path, out=path),
        lambda path: probewise.broadcast([path], out=path),
        lambda path: probewise.ingest(path, path),
        lambda path: probewise.fit(path, "out"),
        lambda path: probewise.run(LOG, "out", probe_costs=path),
        lambda path: probewise.export("p.json", "order", path, data=path),
    ],
)
def test_a_function_refuses_too(call):
    with pytest.raises(InputError, match=REFUSAL):
        call(put("out/fit/split.parquet"))


def test_an_input_is_known_under_any_of_its_names(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("soft.csv").symlink_to("log.csv")
    Path("hard.csv").hardlink_to("log.csv")
    Path("here").symlink_to(".")
    names = ["log.csv", tmp_path / "log.csv", "soft.csv", "hard.csv", "here/log.csv"]
    with Path("log.csv").open() as opened:
        for log in [*names, "~/log.csv", "l*.csv", ".", ["log.csv"], opened]:
            for out in [*names, "unmade/../log.csv"]:
                with pytest.raises(InputError, match=REFUSAL):
                    spare_inputs({"out": out}, log=log)


def test_an_earlier_result_is_replaced_even_within_an_aslib_folder():
    put("sat/algorithm_runs.arff"), put("sat/description.txt"), put("sat/plan.json", "old")
    with writing({"out": "sat/plan.json"}, log="sat") as drafts:
        drafts["out"].write_text("new")
    assert Path("sat/plan.json").read_text() == "new"
    with pytest.raises(InputError, match=REFUSAL):
        spare_inputs({"out": "sat/description.txt"}, log="sat")


def test_two_outputs_cannot_share_a_file(cli):
    refusal = cli("schedule", "log.csv", "--timeline", "a.png", "--plot", "./a.png", code=2)
    assert "--timeline and --plot would both write" in refusal.stderr


def test_work_that_fails_replaces_no_file():
    put("a.txt", "old")
    before = files()
    with pytest.raises(KeyboardInterrupt), writing({"out": "a.txt", "plot": "b.png"}) as drafts:
        drafts["out"].write_text("new")
        raise KeyboardInterrupt
    assert files() == before


def test_every_file_that_a_run_writes_is_guarded():
    probewise.run(LOG, "out", probe_cost=1, learner="weitzman")
    written = [path for path in Path("out").rglob("*") if path.is_file()]
    assert len(written) > 5
    for path in written:
        with pytest.raises(InputError, match=REFUSAL):
            check_folder(Path("out"), stores_log=True, log=path)
