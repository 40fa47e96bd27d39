import numpy as np
import pytest

from probewise.datasets.logs.reading import examine_log
from probewise.datasets.options import ReadOptions
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, NAN, read, saved, warned

HEAD = "% A comment\n@RELATION r\n@ATTRIBUTE instance_id STRING\n@ATTRIBUTE repetition NUMERIC\n"
RUNS = """@attribute algorithm STRING
@ATTRIBUTE score NUMERIC
@ATTRIBUTE seconds NUMERIC
@ATTRIBUTE runstatus {ok , timeout, crash}
@DATA
"p, 1",1,a,0.5,3,ok
"p, 1",1,'b\\'s',0.9,1000,timeout
q, 1, a, ?, 2, crash
q,1,'b\\'s',0.75,7,ok
% The end
"""


def scenario(
    folder, measures="[seconds, score]", types="[runtime, solution_quality]", up="[false, true]"
):
    about = f"performance_measures: {measures}\nperformance_type: {types}\nmaximize: {up}\n"
    saved(folder, about + "algorithm_cutoff_time: 100\n", "description.txt")
    saved(folder, HEAD + RUNS, "algorithm_runs.arff")
    saved(
        folder, HEAD + "@ATTRIBUTE size NUMERIC\n@DATA\nq,1,4\n'p, 1',1,?\n", "feature_values.arff"
    )
    return folder


def test_a_race_trusts_the_run_status_and_pays_at_most_the_cutoff(tmp_path):
    table = read(scenario(tmp_path))
    assert (table.boxes, list(table.scenarios)) == (("a", "b's"), ["q", "p, 1"])
    assert table.costs.tolist() == [[INF, 0], [0, INF]]
    assert table.prices.tolist() == [[2, 7], [3, 100]]
    np.testing.assert_array_equal(table.context, [[4], [NAN]])
    assert warned(table, "--interruptible --give-up-cost 1000")
    assert read(tmp_path, no_context=True).context is None


def test_a_quality_keeps_its_direction(tmp_path):
    chosen = read(scenario(tmp_path), cost_column="score")
    first = read(
        scenario(tmp_path, "[score, seconds]", "[solution_quality, runtime]", "[true, false]")
    )
    for table in (chosen, first, read(tmp_path, maximize=True)):
        assert table.maximize
        assert table.costs.tolist() == [[INF, -0.75], [-0.5, INF]]


def test_it_says_what_was_taken_from_where(tmp_path):
    reading = examine_log(scenario(tmp_path), ReadOptions())
    assert reading.tool == "ASlib"
    assert (reading.origins["box"], reading.origins["probe_cost"]) == ("algorithm", "seconds")


def test_two_scenarios_are_not_one_log(tmp_path):
    with pytest.raises(InputError, match="one at a time"):
        read([scenario(tmp_path / "one"), scenario(tmp_path / "two")])


def test_a_damaged_description(tmp_path):
    with pytest.raises(InputError, match=r"description\.txt is missing or damaged"):
        read(scenario(tmp_path, up="[false"))


def test_sat11_hand_equals_the_task(shared_data):
    """The task numbers its scenarios in an order of its own, so the rows are compared sorted."""

    def rows(table, extra):
        return sorted(np.hstack([table.costs, (table.prices + extra).round(6)]).tolist())

    raw = read(shared_data / "raw/aslib/SAT11-HAND")
    task = read(shared_data / "tasks/sat11-hand.parquet")
    assert raw.boxes == task.boxes
    assert rows(raw, 0.001) == rows(task, 0)


def test_each_repetition_is_a_scenario_with_the_features_of_its_instance(tmp_path):
    again = "q,2,a,0.1,5,ok\n"
    saved(scenario(tmp_path), (HEAD + RUNS + again).encode("utf-16"), "algorithm_runs.arff")
    table = read(tmp_path)
    assert list(table.scenarios) == ["q/1", "q/2", "p, 1/1"]
    assert table.groups.tolist() == ["q", "q", "p, 1"]
    assert table.costs.tolist() == [[INF, 0], [0, 0], [0, INF]]
    assert table.prices.tolist() == [[2, 7], [5, 7], [3, 100]]
    np.testing.assert_array_equal(table.context, [[4], [4], [NAN]])
    assert warned(table, "stands for every repetition")
    assert read(tmp_path, repeats="last").prices.tolist() == [[5, 7], [3, 100]]


def test_a_race_may_be_cut_off_sooner(tmp_path):
    table = read(scenario(tmp_path), cells="runtimes", cutoff=5)
    assert (table.costs.tolist(), table.prices.tolist()) == (
        [[INF, INF], [0, INF]],
        [[2, 5], [3, 5]],
    )


def test_a_description_that_notepad_saved(tmp_path):
    path = scenario(tmp_path) / "description.txt"
    path.write_bytes(f"# By Zoë\n{path.read_text()}".replace("\n", "\r\n").encode("cp1252"))
    assert read(tmp_path).prices.tolist() == [[2, 7], [3, 100]]


def test_an_algorithm_with_fewer_repetitions_has_its_runs_in_turn(tmp_path):
    runs = [f"q,{n},a,0.1,{n},ok\n" for n in (2, 3, 4, 5)] + ["q,2,'b\\'s',0.1,9,ok\n"]
    saved(scenario(tmp_path), HEAD + RUNS + "".join(runs), "algorithm_runs.arff")
    table = read(tmp_path)
    assert (table.costs[:5, 1].tolist(), table.prices[:5, 1].tolist()) == ([0] * 5, [7, 9, 7, 9, 7])


def test_the_quality_of_a_run_that_timed_out_can_be_kept(tmp_path):
    assert warned(read(scenario(tmp_path), cost_column="score"), "--success-value timeout")
    table = read(tmp_path, cost_column="score", success_values=["timeout", "crash"])
    assert table.costs.tolist() == [[INF, -0.75], [-0.5, -0.9]]
    with pytest.raises(InputError, match="no run with the status 'late'"):
        read(tmp_path, cost_column="score", success_value="late")
