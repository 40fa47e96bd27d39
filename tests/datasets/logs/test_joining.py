import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import probewise
from probewise import InputError, Live
from probewise.datasets.logs.reading import examine_log, log_parts, read_placed
from probewise.datasets.options import ReadOptions
from probewise.policies.search.search_log import SearchLog
from tests.policies.search.test_running import policy

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")

NAN, INF = np.nan, np.inf
WIDE = pd.DataFrame({"scenario": ["f1", "f2"], "a": [1, NAN], "old": [3, 4], "probe_cost": 5})
LONG = WIDE.melt(["scenario", "probe_cost"], var_name="box", value_name="cost")
RELEASED = "scenario,box,cost,probe_cost,chance,explored,explore_rate\nr1,a,6,3,1.0,False,0.0\n"


@pytest.fixture
def log(tmp_path):
    """A folder with one live search, which saw a at 7 and then 007 at 0."""
    with Live(policy(), tmp_path / "log", explore=0) as live:
        live.run(lambda p: 7 * (p.box == "a"), {"zip": "10001"}, "s1", "2024-06-01")
    return tmp_path / "log"


def read(data, **options):
    return examine_log(data, ReadOptions(**options)).table


@pytest.mark.parametrize("first", [WIDE, LONG, LONG.assign(time="2024-01-01"), "ingested"])
def test_each_shape_keeps_its_own_meaning(log, first):
    if isinstance(first, str):
        probewise.ingest(LONG, log / "first.parquet")
    else:
        first.to_csv(log / "first.csv", index=False)
    (log / "records.csv").write_text(RELEASED)
    table = read(log)
    assert (table.boxes, list(table.scenarios)) == (("007", "a", "old"), ["f1", "f2", "r1", "s1"])
    assert_array_equal(table.costs, [[NAN, 1, 3], [NAN, INF, 4], [NAN, 6, NAN], [0, 7, NAN]])
    assert_array_equal(table.chances, np.where(np.isnan(table.costs), NAN, 1))
    assert_array_equal(table.prices, [[2, 5, 5], [2, 5, 5], [2, 3, 5], [2, 1, 5]])
    assert table.times[:3].max() < table.times[3] and table.dated
    assert any("count as the oldest" in warning for warning in table.warnings)
    assert list(read_placed(log, ReadOptions())[1]) == ["f1", "f2", "r1", "s1"]
    assert len(log_parts(log)) == 1


def test_flags_describe_the_first_log(log):
    (log / "first.csv").write_text("job;who;ms;zip;team\ns1;a;1,5;10002;x\ns1;007;2;10002;x\n")
    columns = {
        f"{role}_column": name
        for role, name in [("scenario", "job"), ("box", "who"), ("cost", "ms"), ("group", "team")]
    }
    table = read(
        log, probe_cost=4, probe_cost_scale=2, decimal=",", context_columns=["zip"], **columns
    )
    assert list(table.scenarios) == ["s1", "s1@1717200000"]
    assert_array_equal(table.costs, [[2, 1.5], [0, 7]])
    assert_array_equal(table.prices, [[8, 8], [2, 1]])
    assert_array_equal(table.explored, [1, 0])
    assert table.context["zip"].tolist() == [10002, 10001] and len(set(table.groups)) == 2


def test_flags_describe_a_collected_log_and_not_the_searches(log):
    SearchLog(log).write(
        {
            "scenario": "c",
            "time": "2024-01-01",
            "probes": [{"box": "a", "cost": 1, "probe_cost": 3}],
        }
    )
    assert read(log, probe_cost_scale=10).prices[:, 1].tolist() == [30, 1]


def test_a_first_log_without_prices_takes_those_of_the_searches(log):
    WIDE.drop(columns="probe_cost").to_csv(log / "first.csv", index=False)
    with pytest.raises(InputError, match="no price for the box 'old'"):
        read(log)
    table = read(log, ignore_boxes=["old"])
    assert_array_equal(table.prices, [[2, 1]] * 3)
    assert not any("--ignore-box" in warning for warning in table.warnings)


def test_the_searches_tell_that_a_first_log_holds_rewards(tmp_path):
    Live(policy([(0, None)], maximize=True), tmp_path, explore=0).run(lambda _: 7)
    WIDE.to_csv(tmp_path / "first.csv", index=False)
    assert read(tmp_path).costs[:, 0].tolist() == [-1, INF, -7]


def test_records_of_two_releases_share_a_folder(tmp_path):
    (tmp_path / "old.csv").write_text(RELEASED)
    rows = policy().run(lambda _: 0, {"size": 2}).records("r2")
    pd.DataFrame(rows).to_parquet(tmp_path / "new.parquet")
    table = read(tmp_path)
    assert table.costs.tolist() == [[6], [0]] and table.times[0] < table.times[1]
    assert_array_equal(table.context["size"], [NAN, 2])


def test_every_verb_reads_the_folder_and_a_window_keeps_the_first_log_at_first(tmp_path):
    rng, log, store = np.random.default_rng(0), tmp_path / "log", tmp_path / "store"
    quick = {"learner": "weitzman"}
    log.mkdir()
    first = pd.DataFrame(rng.uniform(1, 9, (60, 3)), columns=list("abc")).assign(probe_cost=1)
    first.to_csv(log / "first.csv", index=False)
    probewise.retrain(log, store, **quick)
    live = Live(store, log, explore=0.5)

    def serve(day):
        for _ in range(50):
            live.run(lambda _: rng.uniform(1, 9), time=day, seed=0)

    def used():
        probewise.retrain(log, store, window="90d", force=True, **quick)
        return probewise.load(store / "champion.json").training["scenarios"]

    serve("2024-01-01")
    assert probewise.inspect(log).scenarios == probewise.evaluate(live.policy, log).scenarios == 110
    assert probewise.inspect(log).time["first"].startswith("2024")
    assert probewise.learn(log, **quick).training["scenarios"] == used() == 110
    serve("2024-06-01")
    assert used() == 50
