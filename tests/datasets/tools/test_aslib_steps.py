import pytest

from probewise.datasets.declared import ContextStep
from probewise.datasets.logs.store import write_log
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import assert_same, read, saved, warned
from tests.datasets.tools.test_aslib import HEAD, scenario

STEPS = """features_cutoff_time: 30
default_steps: [pre, deep]
feature_steps:
  also: {requires: deep, provides: [depth, width]}
  deep: {requires: [pre], provides: [depth]}
  pre: {provides: size}
"""


def arff(folder, name, columns, kind, rows):
    attributes = "".join(f"@ATTRIBUTE {column} {kind}\n" for column in columns.split())
    saved(folder, f"{HEAD}{attributes}@DATA\nq,1,{rows[0]}\n'p, 1',1,{rows[1]}\n", f"{name}.arff")


def stepped(folder, steps=STEPS):
    about = (scenario(folder) / "description.txt").read_text()
    saved(folder, about + steps, "description.txt")
    arff(folder, "feature_values", "size depth width", "NUMERIC", ["1,?,?", "2,?,3"])
    arff(folder, "feature_costs", "deep pre also", "NUMERIC", ["?,1,?", "?,2,5"])
    statuses = ["ok,presolved,unknown", "crash,timeout,crash"]
    arff(folder, "feature_runstatus", "pre deep also", "STRING", statuses)
    return folder


def test_steps_come_after_what_they_require_and_a_failed_one_is_paid_for(tmp_path):
    folder = stepped(tmp_path / "scenario")
    table = read(folder, context_cost="logged")
    assert table.context_steps == (
        ContextStep("pre", ("size",)),
        ContextStep("deep", (), ("pre",)),
        ContextStep("also", ("depth", "width"), ("pre", "deep"), default=False),
    )
    assert table.context_prices.tolist() == [[1, 0, 0], [2, 30, 5]]
    assert table.presolved.tolist() == [[False, True, False], [False] * 3]
    assert read(folder).context_prices is None
    write_log(table, path := tmp_path / "log.parquet")
    assert_same(read(path), table)
    assert_same(read(path, context_cost="logged"), table)
    assert read(path, no_context=True).context_steps == ()
    assert read(path, context_cost=4).context_prices.tolist() == [[4], [4]]


def test_without_costs_the_steps_are_free(tmp_path):
    for name in ("feature_costs.arff", "feature_runstatus.arff"):
        (stepped(tmp_path) / "feature_costs.arff").unlink()
        (tmp_path / name).unlink(missing_ok=True)
        table = read(tmp_path, context_cost="logged")
        assert table.context_prices.tolist() == [[0, 0, 0]] * 2
        assert warned(table, "count as free")


@pytest.mark.parametrize(
    ("steps", "options", "words"),
    [
        ("", {}, "no feature_steps"),
        (STEPS.replace("[pre],", "[also],"), {}, "require each other"),
        (STEPS.replace("[pre],", "[post],"), {}, "requires the step 'post'"),
        (STEPS, {"error_cost": 1}, "Leave out --error-cost"),
    ],
)
def test_what_cannot_be_priced_is_refused(tmp_path, steps, options, words):
    with pytest.raises(InputError, match=words):
        read(stepped(tmp_path, steps), context_cost="logged", **options)
