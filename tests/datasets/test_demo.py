import numpy as np
import pandas as pd

from probewise.datasets import demo
from probewise.datasets.logs.reading import read_log
from scripts.make_demo_data import delays


def test_the_demo_has_three_scenarios_a_day_and_clipped_delays():
    table = read_log(demo.FILE)
    assert table.costs.shape == (3 * 365, 8)
    assert len(set(table.times)) == 365
    answers = table.costs[np.isfinite(table.costs)]
    assert (answers.min(), answers.max()) == (0, demo.GIVE_UP_COST)
    assert table.warnings == ()


def test_the_script_takes_the_first_flight_of_each_part_of_the_day():
    flights = pd.DataFrame(
        [
            ("AA", "LAX", 11, 50),
            ("AA", "LAX", 7, -9),
            ("AA", "SFO", 6, 30),
            ("AA", "LAX", 12, np.nan),
            ("DL", "LAX", 17, 400),
        ],
        columns=["carrier", "dest", "hour", "arr_delay"],
    ).assign(year=2013, month=1, day=2, origin="JFK", flight=1, sched_dep_time=lambda f: f.hour)
    assert delays(flights).droplevel("time").to_dict("index") == {
        "2013-01-02 morning": {"JFK-AA": 0, "JFK-DL": np.inf},
        "2013-01-02 afternoon": {"JFK-AA": np.inf, "JFK-DL": np.inf},
        "2013-01-02 evening": {"JFK-AA": np.inf, "JFK-DL": 180},
    }
