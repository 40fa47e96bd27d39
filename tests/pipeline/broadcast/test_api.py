import json
from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest

import probewise
from probewise import DataWarning, InputError
from probewise.learners.broadcast.methods import METHODS

HEADER = "page,arrival,deadline\n"
# Serving the crowd for A at once, as an online rule does, loses B.
CROWD = HEADER + "A,0,1\nA,0,1\nB,0,0\nC,2,2\nD,2,2\n"


@pytest.fixture
def run(cli):
    def broadcast(text, *flags, code=0):
        Path("requests.csv").write_text(text)
        result = cli("broadcast", "requests.csv", "--no-tracking", "--json", *flags, code=code)
        return result.stderr if code else json.loads(result.stdout)

    return broadcast


def frame(*rows):
    return pd.DataFrame(rows, columns=["page", "arrival", "deadline", "weight"][: len(rows[0])])


def test_default_and_online(run):
    result = run(CROWD)
    assert result["slots"][:2] == [[0, "B"], [1, "A"]]
    assert (result["value"], result["bound"], result["served"]) == (4, 4, 4)
    assert result["baselines"] == {"mapf": 3, "edf": 4}
    online = run(CROWD, "--online")
    assert (online["method"], online["value"], online["bound"]) == ("mapf", 3, 4)
    assert probewise.broadcast("requests.csv").to_dict() == result


def test_two_speed_gives_both_bounds(run):
    result = run(CROWD, "--method", "two-speed", "--speed", 2)
    assert (result["value"], result["half_speed_bound"], result["bound"]) == (4, 4, 5)
    assert run(CROWD, "--speed", 10**30)["value"] == 5


def test_the_summary_for_people(cli):
    Path("requests.csv").write_text(CROWD)
    text = cli("broadcast", "requests.csv", "--no-tracking").stdout
    assert "4 of 5 requests" in text and "Earliest deadline first" in text
    result = probewise.broadcast("requests.csv")
    assert "4 of 5 requests" in result.explain()
    assert repr(result).endswith("value=4, bound=4, served=4, requests=5)")


def test_a_name_stays_text_in_a_notebook():
    assert "<b>" not in probewise.broadcast(frame(("<b>", 0, 0)))._repr_html_()


@pytest.mark.parametrize("method", METHODS)
def test_huge_slots_and_gaps_are_exact(run, method):
    far = 3 * 10**18 + 1
    rows = f"A,1,{far}\nB,0,0\nC,{far},{far}\nD,{far + 1},{far + 1}\nE,{far},inf\n"
    result = run(HEADER + rows, "--method", method, "--speed", 1 + (method == "two-speed"))
    assert [far, "C"] in result["slots"]
    assert len(result["slots"]) == 5
    assert result["served"] == 5


def test_huge_windows_with_decay_completeness_and_pictures(run):
    rows = HEADER + f"A,0,{10**15}\nB,0,{10**15}\nA,{10**14},{10**15}\n"
    assert run(rows, "--decay", "inverse")["value"] == 2.5
    result = run(rows, "--completeness", 1, "--out", "plan.csv")
    assert (result["value"], result["bound"], result["captured"]) == (1, 1, [0, 1, 2])
    assert result["trade_off"][-1] == pytest.approx({"completeness": 1, "latency": 1, "bound": 1})
    for picture in "plan.png", "plan-trade-off.png":
        assert Path(picture).read_bytes().startswith(b"\x89PNG")


def test_timestamps(run):
    rows = "A,2024-05-01 09:00:13,2024-05-01 09:00:20\nB,2024-05-01 09:00:19,2024-05-01 09:00:19\n"
    result = run(HEADER + rows, "--slot", "10s", "--out", "plan.parquet")
    assert result["slots"] == [[0, "B"], [1, "A"]]
    assert (result["origin"], result["slot_seconds"]) == ("2024-05-01T09:00:10+00:00", 10)
    assert pd.read_parquet("plan.parquet").time[1] == pd.Timestamp("2024-05-01 09:00:20Z")
    assert "--slot 10s" in run(HEADER + rows, code=2)


@pytest.mark.parametrize("slot", ["100ms", 0.1, timedelta(milliseconds=100)])
def test_seconds_fall_into_the_right_slot(slot):
    result = probewise.broadcast(frame(("A", 0.0, 0.0), ("B", 0.3, 0.3)), slot=slot)
    assert result.slots == [(0, "A"), (3, "B")]


def test_names_stay_text(run):
    result = run(HEADER + "=1+1,0,0\n007,1,1\nNA,2,2\n$x^$,3,3\n", "--out", "plan.csv")
    assert [page for _, page in result["slots"]] == ["=1+1", "007", "NA", "$x^$"]
    assert Path("plan.csv").read_text().split()[:3] == ["slot,page", "0,'=1+1", "1,007"]


def test_other_headers_and_weights(run):
    flags = "--page-column url --arrival-column from --deadline-column to --weight-column n"
    result = run("URL;from;to;n\nA;0;0;1,5\nB;0;0;2,5\n", *flags.split())
    assert (result["slots"], result["value"]) == ([[0, "B"]], 2.5)


def test_fifo_needs_no_deadlines(run):
    result = run("page,arrival\nA,1\nB,1\nC,2\nA,2\n", "--method", "fifo")
    assert (result["objective"], result["value"], result["bound"]) == ("response", 3, 2)


def test_relaxed(run):
    rows = HEADER + "A,0,1\nB,0,1\nC,0,1\n"
    result = run(rows, "--relaxed")
    assert (result["value"], result["bound"], result["served"]) == (3, 3, 2)


@pytest.mark.parametrize(
    ("keywords", "second"),
    [
        ({"decay": "linear"}, 0.75),
        ({"decay": "inverse"}, 0.5),
        ({"decay": "exponential"}, 0.5**0.5),
        ({"decay": "exponential", "half_life": 0.5}, 0.25),
        ({"profits": pd.DataFrame({"wait": [3, 0, 1], "profit": [0.1, 1, 0.3]})}, 0.3),
    ],
)
@pytest.mark.parametrize("online", [False, True])
def test_profits_that_fall(keywords, second, online):
    result = probewise.broadcast(frame(("A", 5, 8, 1), ("B", 5, 8, 2)), online=online, **keywords)
    assert result.slots == [(5, "B"), (6, "A")]
    assert (result.value, result.bound) == pytest.approx((2 + second, 2 + second))


def test_profits_by_request():
    requests = frame(("A", 1, 3, 2), ("B", 0, 3, 1), ("C", 1, 1, 1)).assign(request=list("xyz"))
    profits = pd.DataFrame({"request": list("xxyy"), "slot": [0, 3, 0, 3], "profit": [5, 4, 1, 2]})
    with pytest.warns(DataWarning, match="no row for 1 of 3"):
        result = probewise.broadcast(requests, profits=profits)
    assert (result.slots, result.value) == ([(0, "A"), (1, "C"), (3, "B")], 13)
    assert result.served == 3
    for change, message in [
        ({"request": list("xxyq")}, "no such request"),
        ({"slot": [0, 0, 0, 3]}, "already"),
        ({"slot": [0, 4, 0, 3]}, "after the request's deadline"),
        ({"profit": [1, -1, 1, 1]}, "at least 0"),
    ]:
        with pytest.raises(InputError, match=message):
            probewise.broadcast(requests, profits=profits.assign(**change))


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("A,0,1\nB,5,4\n", "", "line 3, column 'deadline': the deadline is before the arrival"),
        ("B,5,4\n", "--slot 10s", "the deadline is before the arrival"),
        (f"B,{2**60 + 1},{2**60}\n", "", "the deadline is before the arrival"),
        ("A,0,\n", "", "needs a deadline"),
        ("A,,3\n", "", "needs an arrival"),
        ("A,0.5,3\n", "", "add --slot"),
        ("A,-1,3\n", "", "from 0"),
        ("A,1e30,1e31\n", "", "too far off"),
        ("A,1e30,1e31\n", "--slot 1s", "too far off"),
        ("A,2024-05-01,30\n", "--slot 1s", "in the same way"),
        ("", "", "requests.csv"),
        ("A,0,inf\n", "--decay linear", "have none"),
        ("A,0,0\nB,0,0\n", "--completeness 1", "--completeness 0.5 or less"),
        ("A,0,0\n", "--completeness 90", "such as 0.9"),
        ("A,0,0\n", "--completeness 0", "above 0"),
        ("A,0,0\n", "--speed 0", "a whole number, at least 1"),
        ("A,0,0\n", "--slot fortnight", "such as 10s"),
        ("A,0,0\n", "--method two-speed", "Add --speed 2"),
        ("A,0,0\n", "--online --completeness 1", "does not go with"),
        ("A,0,0\n", "--online --method greedy", "does not go with"),
        ("A,0,0\n", "--method relaxed --decay linear", "does not go with"),
        ("A,0,0\n", "--half-life 3", "needs --decay exponential"),
        ("A,0,0\n", "--out plan.xlsx", ".parquet"),
        ("A,0,0\n", "--out requests.csv", "input would be overwritten"),
    ],
)
def test_bad_input(run, rows, flags, message):
    assert message in run(HEADER + rows, *flags.split(), code=2)


def test_the_run_goes_to_mlflow(tracking_uri, tmp_path):
    from mlflow import MlflowClient

    requests = frame(("A", 0, 0, 2), ("B", 0, 0, 1))
    probewise.broadcast(requests, plot=tmp_path / "plan.svg", tracking_uri=tracking_uri)
    client = MlflowClient(tracking_uri)
    (logged,) = client.search_runs([client.get_experiment_by_name("probewise").experiment_id])
    assert (logged.data.metrics["value"], logged.data.metrics["bound"]) == (2, 2)
    assert logged.data.params["method"] == "auto"
    assert {a.path for a in client.list_artifacts(logged.info.run_id)} == {
        "plan.svg",
        "schedule.csv",
    }


def test_the_real_trace(shared_data):
    requests = pd.read_csv(shared_data / "requests.csv")
    for online, share in (False, 0.99), (True, 0.9):
        result = probewise.broadcast(requests, online=online)
        sends = result.to_frame()
        pairs = requests.reset_index().merge(sends)
        served = pairs[pairs.slot.between(pairs.arrival, pairs.deadline)]["index"].nunique()
        assert sends.slot.is_unique
        assert result.bound == 6519
        assert result.value == served >= share * result.bound
