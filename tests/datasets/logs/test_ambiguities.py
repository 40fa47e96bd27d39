"""A log that could mean two things is refused with a flag that settles it; a sound one is not."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import probewise
from probewise.datasets.logs import parts as chunking
from probewise.datasets.logs.reading import log_parts
from probewise.datasets.logs.store import write_log
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, NAN, assert_same, read, saved

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::probewise.DataWarning")
SIZES = pytest.mark.parametrize("size", [60, 1000])


def refusal(log, **options):
    with pytest.raises(InputError, match="could mean two things") as raised:
        read(log, **options)
    return str(raised.value)


def advised(log, **options):
    """Return the options with which a refusal says to read a column of verdicts."""
    words = shlex.split(re.search(r"success, give (.*);", refusal(log, **options))[1])
    return {f[2:].replace("-", "_"): v for f, v in zip(words[::2], words[1::2], strict=True)}


def long(costs, **columns):
    """Return a row for each cell that is not blank. The other columns are like ``costs`` too."""
    scenarios, boxes = np.indices(np.shape(costs))
    cells = {"scenario": scenarios, "box": np.array(list("abcdefgh"))[boxes], "cost": costs}
    frame = pd.DataFrame({name: np.ravel(own) for name, own in (cells | columns).items()})
    return frame.dropna(subset="cost")


def draws(size, boxes=3, seed=0):
    return np.random.default_rng(seed).random((size, boxes))


def until(is_good, costs, order=None):
    """Blank what a search would not have probed, had it stopped at the first good box."""
    order = np.indices(costs.shape)[1] if order is None else order
    return np.where(order <= np.where(is_good, order, INF).min(axis=1, keepdims=True), costs, NAN)


def fallbacks(size):
    luck = draws(size)
    up = np.where(luck < 0.6, 1 + luck, INF)
    explored = draws(size, 1, seed=1) < 0.1
    return {
        "chain": until(up < INF, up),
        "rare failure": until(luck < 0.9, np.where(luck < 0.9, 0, INF)),
        "good enough": until(luck < 0.5, luck),
        "winners alone": until(luck < 0.6, np.where(luck < 0.6, 0, NAN)),
        "explored": np.where(explored, up, until(up < INF, up)),
        "random order": until(up < INF, up, draws(size, seed=2)),
        "one box each": until(True, luck, draws(size, seed=2)),
    }


@SIZES
@pytest.mark.parametrize("kind", fallbacks(1))
def test_a_log_of_searches_that_stopped_early_needs_missing(size, kind):
    costs = fallbacks(size)[kind]
    for log in (long(costs), pd.DataFrame(costs).add_prefix("b")):
        assert "--missing unobserved" in refusal(log)
        assert read(log, missing="unobserved").has_gaps
        assert not read(log, missing="unavailable").has_gaps


def test_a_list_of_the_boxes_that_answered_is_sound():
    answered = draws(200) < 0.5
    table = read(long(np.where(answered, 0, NAN)))
    assert np.isfinite(table.costs).sum(axis=0).tolist() == answered.sum(axis=0).tolist()


def test_boxes_that_take_turns_are_sound_but_a_fallback_with_long_outages_needs_missing():
    table = read([{"time": n, "ab"[n // 20 % 2]: 0} for n in range(80)])
    assert np.isinf(table.costs).sum(axis=0).tolist() == [40, 40]
    for is_down in np.arange(400) % 100 < 30, draws(400)[:, 0] < 0.5:
        log = [{"time": n, "backup" if down else "primary": 0} for n, down in enumerate(is_down)]
        assert "--missing unobserved" in refusal(log)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("boxes", [2, 3])
def test_winners_alone_need_missing_however_long_the_outages_are(boxes, seed):
    rng = np.random.default_rng(seed)
    is_up = (rng.random((1000, boxes)) < 0.01).cumsum(axis=0) % 2 == 0
    is_up[:, -1] = True
    winners = until(is_up, np.where(is_up, 0, NAN))
    wide = pd.DataFrame(winners).add_prefix("b").assign(time=range(1000))
    for log in (wide, long(winners, time=np.indices(winners.shape)[0])):
        assert "--missing unobserved" in refusal(log)
    # The same outages are sound once the log has every answer, or says which probes failed.
    for costs in (np.where(is_up, 0, NAN), np.where(is_up, 0, INF)):
        assert (np.isfinite(read(long(costs)).costs) == is_up).all()


def test_regular_outages_are_no_rota_if_the_names_or_the_rows_tell_of_a_fallback():
    named = [{"time": n, ("primary", "backup")[n // 20 % 2]: 0} for n in range(80)]
    probes = [{"scenario": n, "time": n, "box": "ab"[n // 20 % 2], "cost": 0} for n in range(80)]
    for log in (named, probes):
        assert "--missing unobserved" in refusal(log)


def test_a_cascade_that_went_on_when_unsure_and_a_hedge_need_missing():
    sure, right = draws(200, 2), draws(200, 2, seed=1) < 0.7
    log = long(until(sure > 0.4, np.zeros((200, 2))), p=sure, right=right, latency=1 - sure)
    hidden = {"success_column": "right", "signal_columns": ["p"], "ignore_columns": ["latency"]}
    assert "--missing" in refusal(log, **hidden)
    assert "--missing" in refusal(log.drop(columns=["p", "right"]))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("size", "boxes"), [(12, 2), (40, 3), (400, 8)])
def test_blanks_and_columns_that_come_by_chance_are_sound(size, boxes, seed):
    rng, shape = np.random.default_rng(seed), (size, boxes)
    hardness = rng.normal(size=(size, 1))
    costs = np.exp(hardness + rng.normal(size=shape) + np.arange(boxes) / 3)
    costs[hardness + rng.normal(size=shape) > 1.5] = INF
    costs[1:][hardness[1:] + rng.normal(size=shape)[1:] > 1] = NAN
    prices = np.where(rng.random(shape) < 0.1, NAN, rng.random(shape))
    prices[0] = 1
    others = {
        "region": rng.choice(["eu", "us", "MO"], shape),
        "sampled": rng.random(shape) < 0.3,
        "cached": costs < 0.3,
        "gpu": np.broadcast_to(np.arange(boxes) == 0, shape),
        "status": np.where(costs == INF, 503, 200),
        "state": np.broadcast_to(np.where(hardness > 0, "unknown", "sat"), shape),
        "tokens": rng.integers(1, 600, shape),
        "reply": rng.random(shape).astype(str).astype(object) + " has an error",
        "time": np.broadcast_to(rng.exponential(size=(size, 1)).cumsum(axis=0), shape),
    }
    assert len(read(long(costs, probe_cost=prices, **others))) > size / 2
    wide = pd.DataFrame(costs).add_prefix("b").assign(steady=1.0, Oracle=rng.random(size) * 9)
    assert len(read(wide.assign(Step=rng.random(size), Groupon=2.5)).boxes) == boxes + 4


@SIZES
@pytest.mark.parametrize(
    ("header", "good", "bad", "cost"),
    [
        ("Status", "done", "RateLimitError", None),
        ("exit code", 0, 137, None),
        ("error", None, "Connection reset", None),
        ("Antwort", 200, 503, None),
        ("x", "fine", "TIMEOUT (true)", None),
        ("Fehler", 0, 1, None),
        ("gelöst", True, False, None),
        ("trouvé", "oui", "non", None),
        ("wynik", "dobry", "zły", 0.001),
        ("wynik", "dobry", "zły", 30),
        ("rc", 0, 2, 0),
        ("rc", 0, 137, None),
        ("err", None, "ECONNRESET", None),
        ("signal", None, "SIGKILL", None),
        ("finish_reason", "stop", "content_filter", None),
        ("answered", True, False, 0.001),
        ("answer", "sat", "unknown", 0.001),
        ("cache_ok", True, False, 0.001),
        ("uwaga", None, "brak", 0.001),
        ("status", "served", "shed", None),
        ("disposition", "OK", "throttled", None),
    ],
)
def test_an_unused_column_of_failures_is_refused_with_flags_that_read_it(
    size, header, good, bad, cost
):
    failed = draws(size, seed=1) < [0.5, 0, 0.05]
    costs = 1 + draws(size)
    costs = costs if cost is None else np.where(failed, cost, costs)
    log = long(costs, **{header: np.where(failed, bad, good)})
    assert (np.isinf(read(log, **advised(log)).costs) == failed).all()
    assert np.isfinite(read(log, ignore_columns=header, keep_boxes=list("abc")).costs).all()
    assert read(log.assign(cost=np.where(failed, INF, costs).ravel())).warnings == ()


def test_failures_that_the_costs_tell_already_need_no_flag():
    right = draws(50) < [0.2, 0.5, 0.9]
    read(long(np.where(right, 0, 5), correct=right))
    read(long(right * (1 + draws(50)), passed=right), maximize=True)
    runs = long(np.where(right, draws(50), 61), status=np.where(right, "ok", "timeout"))
    read(runs, cells="runtimes", cutoff=60)
    assert "'status'" in refusal(runs, cells="runtimes", cutoff=100)


@pytest.mark.parametrize("statistic", ["min", "max", "mean", "median", "sum"])
def test_a_summary_of_the_boxes_is_found_under_any_name(statistic):
    wide = pd.DataFrame(draws(40, 4) * 100, columns=list("abcd")).round(2)
    log = wide.assign(zz=wide.agg(statistic, axis=1).round(3))
    for data in (log, log.melt(var_name="box", value_name="cost", ignore_index=False)):
        data = data.rename_axis("scenario")
        assert "--ignore-box 'zz'" in refusal(data)
        assert read(data, ignore_boxes="zz").boxes == tuple("abcd")
        assert "zz" in read(data, keep_boxes="zz").boxes


def test_the_best_of_running_times_or_verdicts_is_found_but_a_dominant_box_is_sound():
    wide = pd.DataFrame(draws(400) * 100).add_prefix("s")
    assert "'top'" in refusal(wide.assign(top=wide.min(axis=1)), cells="runtimes", cutoff=30)
    assert "'any'" in refusal((wide < 30).assign(any=(wide < 30).any(axis=1)), success_value=True)
    for name, statistic in (("Oracle", "min"), ("avg", "mean"), ("Total", "sum")):
        assert repr(name) in refusal(wide[:3].assign(**{name: wide.agg(statistic, axis=1)}))
    read(
        (wide * 9).mask(wide > [90, 90, 0.5], INF).assign(weak=wide["s0"].mask(wide["s1"] > 9, INF))
    )
    read(wide.assign(best=wide.min(axis=1) / 2, twin=wide["s0"]))


@pytest.mark.parametrize(
    "column",
    [
        {"Versuch": 1},
        {"Neustarts": 0},
        {"essai": np.arange(40) % 3 + 1},
        {"nr": np.arange(40)[::-1] + 100},
        {"kod": [200, 500] * 20},
        {"czas": 1_700_000_000 + 61 * np.arange(40)},
        {"Seed": 42.0},
        {"job_id": np.arange(40) ** 2},
        {"weight (%)": 0.5},
    ],
    ids=lambda column: next(iter(column)),
)
@pytest.mark.parametrize("boxes", [1, 3])
def test_a_counter_is_no_box(column, boxes):
    log = pd.DataFrame(draws(40, boxes) * 9).add_prefix("b").assign(scenario=range(40), **column)
    assert f"--keep-box {next(iter(column))!r}" in refusal(log)
    assert len(read(log, ignore_boxes=list(column)).boxes) == boxes
    assert len(read(log, keep_boxes=list(column)).boxes) == boxes + 1


def test_a_steady_box_that_has_a_price_of_its_own_is_no_counter():
    log = pd.DataFrame({"risky": draws(40)[:, 0] * 3, "steady": 1})
    assert read(log, probe_cost={"risky": 1, "steady": 2}).boxes == ("risky", "steady")


@pytest.mark.parametrize(
    ("text", "flag", "settled"),
    [
        ("scenario,a,b|x,200ms,100", "--keep-box 'b'", {"keep_boxes": "b"}),
        ("scenario,a (ms),b (s)|x,200,1", "--keep-box 'a (ms)'", {"keep_boxes": "a (ms)"}),
        ("scenario,box,cost|x,GPT,1|y,gpt,1", "--keep-box 'gpt'", {"keep_boxes": "gpt"}),
        ("scenario,box,cost|mon,a,1|MON.,b,2", "one scenario", {"missing": "unavailable"}),
        ("scenario,a,b,c|x,1,2,ok|y,1,2,error|z,3,4,ok", "--ignore-col", {"ignore_columns": "c"}),
        ("scenario,box,cost,weights|x,a,1,2", "--weight-column", {"weight_column": "weights"}),
        ("scenario,box,cost,cut_at|x,a,,3|x,b,1,", "--missing", {"missing": "unobserved"}),
    ],
)
def test_other_columns_that_would_change_the_result(tmp_path, text, flag, settled):
    path = saved(tmp_path, text.replace("|", "\n"))
    assert flag in refusal(path)
    read(path, **settled)


@SIZES
@pytest.mark.parametrize("price", [0, NAN])
def test_failures_without_a_price(size, price):
    failed = draws(size) < [0.5, 0.1, 0]
    log = long(np.where(failed, INF, 0), probe_cost=np.where(failed, price, [4, 2, 1]))
    assert "--failure-price" in refusal(log)
    for given, expected in (("mean", [4, 2, 1]), ("30", 30), (0, 0)):
        table = read(log, failure_price=given, probe_cost_scale=2)
        assert (table.prices == 2 * np.where(failed, expected, [4, 2, 1])).all()
    read(log.assign(probe_cost=np.where(log["box"] == "a", 0, 1)))  # A box may be free.
    with pytest.raises(InputError, match=r"--failure-price .* must be"):
        read(log, failure_price=-1)


def test_blank_prices_on_some_failures_alone():
    failed = draws(400) < [0.5, 0, 0]
    prices = np.where(failed & (draws(400, seed=1) < 0.3), NAN, 1 + draws(400, seed=2))
    assert "--failure-price" in refusal(long(np.where(failed, INF, 0), probe_cost=prices))


@SIZES
@pytest.mark.parametrize("code", [-1, -999])
def test_a_number_that_stands_for_a_failure(size, code):
    failed = draws(size, seed=1) < [0.25, 0, 0]
    log = long(np.where(failed, code, 9 * draws(size)))
    assert f"--failure-value={code}" in refusal(log)
    assert (np.isinf(read(log, failure_values=[code]).costs) == failed).all()
    assert read(log, keep_boxes="a").costs.min() == code
    # A rebate that always holds, and whole numbers that reach below 0, are costs.
    read(long(np.where([True, False, False], code, draws(size))))
    read(long(np.floor(12 * draws(size)) - 1))


@pytest.mark.parametrize("name", ["VBS_ab", "vbs2", "VBS (top 2)"])
def test_the_virtual_best_of_some_boxes(name):
    wide = pd.DataFrame(draws(40, 4), columns=list("abcd"))
    assert repr(name) in refusal(wide.assign(**{name: wide[["a", "b"]].min(axis=1)}))


@SIZES
def test_running_times_that_pile_up_at_the_longest(size):
    times = pd.DataFrame(np.minimum(draws(size) * 1200, 900 + draws(size, seed=1)))
    assert "--cutoff" in refusal(times, cells="runtimes")
    assert np.isfinite(read(times, cells="runtimes", cutoff=1000).costs).all()
    late = np.minimum(draws(size) * 120, 60 + 2.5 * draws(size, seed=1))
    assert "--cutoff" in refusal(pd.DataFrame(late), cells="runtimes")
    for sound in (draws(size), np.ceil(draws(size) * 6), draws(size) * [1, 1, 0] + [0, 0, 9]):
        read(pd.DataFrame(sound), cells="runtimes")


def test_a_time_that_is_a_duration():
    costs, waits = draws(100), np.exp(5 * draws(100, seed=1))
    for times in (waits, waits[:, [0, 0, 0]]):
        assert "--time-column" in refusal(long(costs, time=times))
        read(long(costs, time=times), time_column="time")
        read(long(costs, time=1.7e9 + times))
    read(long(costs, time=waits.cumsum().reshape(100, 3)))


def test_verdicts_that_are_taken_for_costs_or_misspelt():
    log = long(1 * (draws(20) < 0.5), mark=np.where(draws(20) < 0.5, "SAT", "UNSAT"))
    assert "--success-value" in refusal(log, error_cost=5, ignore_columns="mark")
    read(log, error_cost=5, success_column="cost", success_value=1)
    assert "'UNSAT'" in refusal(log, success_column="mark", success_values=["SAT", "UNSTA"])
    read(log, success_column="mark", success_values=["SAT", "OPTIMUM"])


def test_a_blank_verdict_hides_no_run():
    log = long([["10", "TIMEOUT", "120", "5"]], result=[["SAT", None, None, None]])
    options = {"cost_column": "cost", "success_column": "result", "success_value": "SAT"}
    for missing, last in (("absent", INF), ("unobserved", NAN)):
        table = read(log, cells="runtimes", cutoff=100, missing=missing, **options)
        np.testing.assert_array_equal(table.costs, [[0, INF, INF, last]])
        assert table.prices.tolist() == [[10, 100, 100, 5]]


def test_inspect_gives_every_reason_and_its_account():
    log = long(fallbacks(100)["chain"], status=np.where(draws(100, seed=5) < 0.2, 500, 200))
    with pytest.raises(InputError, match=r"(?s)--success-column.*--missing.*Blanks.*Mean cost"):
        probewise.inspect(log)


def test_a_log_in_parts_is_refused_too_and_a_stored_one_is_not_asked_again(tmp_path, monkeypatch):
    monkeypatch.setattr(chunking, "CHUNK_ROWS", 200)
    wide = pd.DataFrame(draws(500)).add_prefix("b")
    wide.assign(low=wide.min(axis=1)).to_parquet(path := tmp_path / "log.pq", row_group_size=200)
    with pytest.raises(InputError, match="--keep-box 'low'"):
        log_parts(path)
    write_log(table := read(path, keep_boxes="low"), path)
    assert_same(read(path), table, but=("warnings", "unnamed"))


@pytest.mark.parametrize("header", ["timestamp", "createdAt", "seen"])
@pytest.mark.parametrize("lasting", [True, False])
def test_an_unused_time_is_refused_only_if_outages_last_in_its_order(header, lasting):
    turns = np.random.default_rng(0).permutation(300)
    down = draws(300)[turns // 20 if lasting else turns] < 0.3
    stamps = np.datetime64("2026-01-01") + turns.astype("timedelta64[h]")
    stamps = stamps if header == "seen" else stamps.astype("datetime64[s]").astype(str)
    log = long(np.where(down, INF, 0), **{header: stamps.repeat(3)})
    if lasting:
        assert f"--time-column {header!r}" in refusal(log)
    else:
        assert read(log).times is None
    assert read(log, time_column=header).dated and len(read(log, ignore_columns=[header])) == 300


@pytest.mark.parametrize("boxes", [2, 4])
@pytest.mark.parametrize("failure", [INF, NAN])
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("further", [1, 4])
def test_a_fallback_needs_missing_though_some_searches_go_on(boxes, failure, shuffled, further):
    is_up = draws(1000, boxes) < 0.7
    turns = draws(1000, boxes, seed=1).argsort(axis=1) if shuffled else np.indices(is_up.shape)[1]
    last = np.where(is_up, turns, boxes).min(axis=1, keepdims=True)
    tried = turns <= last + further * (draws(1000, 1, seed=2) < 0.18)
    costs = np.where(tried, np.where(is_up, 0, failure), NAN)
    for log in (long(costs), pd.DataFrame(costs).add_prefix("b")):
        assert "--missing unobserved" in refusal(log)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("boxes", [3, 6])
def test_a_sparse_list_of_answers_is_sound_without_its_empty_scenarios(boxes, seed):
    answered = draws(600, boxes, seed) < 0.15
    log = long(np.where(answered, 0, NAN))
    for names in (log["scenario"], log["scenario"].factorize()[0], log["scenario"].map(hex)):
        assert np.isfinite(read(log.assign(scenario=names)).costs).sum() == answered.sum()


@pytest.mark.parametrize("at_once", [2, 3])
def test_a_rota_of_several_boxes_needs_missing(at_once):
    is_on = (np.arange(5) - np.arange(70)[:, None] // 7) % 5 < at_once
    log = pd.DataFrame(np.where(is_on, draws(70, 5), NAN)).assign(scenario=range(70))
    assert "rota" in refusal(log)
    assert (np.isnan(read(log, missing="unobserved").costs) == ~is_on).all()


@pytest.mark.parametrize("has_time", [False, True])
def test_boxes_that_replace_one_another_are_no_rota(has_time):
    is_on = np.abs(np.arange(5) - 1 - np.arange(90)[:, None] // 30) <= 1
    log = pd.DataFrame(np.where(is_on, draws(90, 5), NAN))
    assert np.isinf(read(log.assign(time=range(90)) if has_time else log).costs).sum() == 180


@SIZES
@pytest.mark.parametrize("code", [0, 999, 9999, 65535])
def test_a_code_among_the_costs_or_the_latencies(size, code):
    failed = draws(size, seed=1) < [0.25, 0.1, 0]
    values = np.where(failed, code, 20 + 50 * draws(size))
    assert f"--failure-value={code};" in refusal(long(values))
    assert (np.isinf(read(long(values), failure_values=[code]).costs) == failed).all()
    assert (read(long(values), keep_boxes=["a", "b"]).costs == values).all()
    waits = long(np.zeros_like(values), latency=values)
    assert f"--failure-value=latency={code};" in refusal(waits)
    table = read(waits, failure_values=[f"latency={code}"])
    assert (table.costs == np.where(failed, INF, 0)).all()
    assert (table.latencies == np.where(failed, INF, values)).all()


def test_a_code_among_rewards_or_running_times_or_beside_a_timeout():
    failed, values = draws(200, seed=1) < 0.1, -np.log(draws(200))
    assert "=9999" in refusal(long(np.where(failed, 9999, values)), maximize=True)
    assert "=0" in refusal(long(np.where(failed, 0, 1 + values)), cells="runtimes", cutoff=99)
    zeros = np.where(failed, 0, values)
    assert "=0" in refusal(long(zeros, latency=np.where(failed, 30, 1 + draws(200, seed=2))))
    assert (read(long(zeros, latency=1 + draws(200, seed=2))).costs == zeros).all()


@pytest.mark.parametrize("seed", range(5))
def test_true_zeros_and_nines_are_sound(seed):
    rng, shape = np.random.default_rng(seed), (300, 3)
    some, apart = rng.random(shape) < 0.2, rng.uniform(5, 9, shape)
    for costs in (
        1.0 * some,
        rng.poisson(4, shape),
        np.maximum(rng.normal(1, 1, shape), 0),
        np.where(some, 0, rng.exponential(5, shape)),
        np.where(some, apart, 0),
        apart - apart.min(axis=1, keepdims=True),
        np.where(some, 0, np.where(apart > 8, INF, apart)),
        rng.choice(np.arange(99, 1000, 100), shape),
        rng.choice([0, 2.99, 3.99, 4.99, 5.99, 6.49, 6.99, 7.99, 9.99, 12.99], shape),
    ):
        assert (read(long(costs)).costs == costs).all()
    free = np.where(some, 0, apart)
    assert (read(long(free, cached=some)).costs == free).all()
    assert (read(long(free), maximize=True).costs == -free).all()


def test_a_latency_that_tells_of_a_timeout_is_a_failure_whatever_the_cost():
    assert read(long([[0, 0]], latency=[["0.2", "timeout"]])).costs.tolist() == [[0, INF]]


@pytest.mark.parametrize("role", ["latency", "probe_cost"])
def test_unknown_words_whose_rows_end_at_a_time_limit(role):
    luck = draws(200, seed=1)
    words = np.where(luck < 0.1, "zły", np.where(luck < 0.2, "brak", "dobry"))
    log = long(1 + draws(200), wynik=words, **{role: np.where(luck < 0.2, 30, 1 + luck)})
    assert (np.isinf(read(log, **advised(log)).costs) == (luck < 0.2)).all()


def test_unknown_words_beside_ok_are_failures_however_common():
    failed = draws(100, seed=1) < 0.7
    log = long(draws(100), status=np.where(failed, "shed", "ok"))
    assert (np.isinf(read(log, **advised(log)).costs) == failed).all()


def test_unknown_words_in_the_status_of_a_wide_log():
    log = pd.DataFrame(draws(60), columns=list("abc")).assign(scenario=range(60))
    assert "'shed'" in refusal(log.assign(a_status=["served"] * 50 + ["shed"] * 10))
    assert read(log.assign(status=["sat"] * 50 + ["unsat"] * 10)).boxes == tuple("abc")


@pytest.mark.parametrize(
    ("header", "usual", "rare"),
    [
        ("status", "optimal", "feasible"),
        ("status", "ok", "cached"),
        ("status", "served", "Served."),
        ("cache_status", "HIT", "EXPIRED"),
        ("host", "alpha", "beta"),
        ("finish_reason", "stop", "tool_calls"),
    ],
)
def test_kinds_of_success_and_other_categories_are_sound(header, usual, rare):
    words = np.where(draws(300, seed=1) < [0.4, 0.1, 0], rare, usual)
    assert (read(long(draws(300), **{header: words})).costs == draws(300)).all()


@pytest.mark.parametrize("form", ["json", "repr", "dict", "struct"])
@pytest.mark.parametrize(("key", "good", "bad"), [("state", "ok", "error"), ("code", 200, 503)])
def test_a_status_inside_a_nested_column(form, key, good, bad):
    failed, costs = draws(100, seed=1) < 0.2, 1 + draws(100)
    cells = [
        {"ms": cost, "text": f"no error in {cost}", "http": {key: bad if has_failed else good}}
        for cost, has_failed in zip(costs.ravel().tolist(), failed.ravel(), strict=True)
    ]

    def log_of(cells):
        log = long(costs).assign(
            meta=list(map({"json": json.dumps, "repr": str}.get(form, dict), cells))
        )
        return pa.table(log) if form == "struct" else log

    for options in ({}, {"cost_column": "meta.ms"}):
        flags = advised(log_of(cells), **options)
        assert flags["success_column"] == f"meta.http.{key}"
        assert (read(log_of(cells), **flags).costs == np.where(failed, INF, costs)).all()
        assert (read(log_of(cells), ignore_columns="meta", **options).costs == costs).all()
    assert (read(log_of([cell | {"http": {key: good}} for cell in cells])).costs == costs).all()


DERIVED = {
    "deviation": lambda wide: wide.std(axis=1),
    "variance": lambda wide: wide.var(axis=1, ddof=0),
    "standard error": lambda wide: wide.sem(axis=1),
    "variation": lambda wide: wide.std(axis=1) / wide.mean(axis=1),
    "range": lambda wide: wide.max(axis=1) - wide.min(axis=1),
    "median": lambda wide: wide.median(axis=1),
    "geometric": lambda wide: np.exp(np.log(wide).mean(axis=1)),
    "rank": lambda wide: wide.mean(axis=1).rank(),
    "answers": lambda wide: wide.count(axis=1),
}


@pytest.mark.parametrize("kind", DERIVED)
@pytest.mark.parametrize(("boxes", "maximize"), [(4, False), (30, True)])
def test_a_derived_column_is_found_though_it_skips_failures(kind, boxes, maximize):
    wide = pd.DataFrame(1 + 99 * draws(100, boxes)).add_prefix("b").round(2)
    wide = wide.mask(draws(100, boxes, seed=1) < 0.5 / boxes)
    reasons = refusal(wide.fillna(INF).assign(zz=DERIVED[kind](wide).round(2)), maximize=maximize)
    assert re.findall(r"--ignore-box '(\w+)'", reasons) == ["zz"] and kind in reasons


def test_several_derived_columns_are_all_named_and_boxes_with_such_names_are_sound():
    wide = pd.DataFrame(1 + 99 * draws(100, 4)).add_prefix("b")
    more = {f"z{kind}": DERIVED[kind](wide) for kind in ("median", "deviation", "range")}
    assert set(re.findall(r"--ignore-box '(\w+)'", refusal(wide.assign(**more)))) == set(more)
    assert len(read(wide.set_axis(["sd", "range", "count", "rank"], axis=1)).boxes) == 4


def test_the_difference_of_two_boxes_is_blamed_and_not_a_box():
    wide = pd.DataFrame(draws(50, 2), columns=["a", "b"]) + np.array([2, 1])
    assert re.findall(r"--ignore-box '(\w+)'", refusal(wide.eval("diff = a - b"))) == ["diff"]


def test_a_box_that_costs_far_less_than_the_others_is_no_spread():
    costs = draws(200, 4) * [0.3, 50, 50, 3] + [0, 100, 100, 100]
    assert (read(long(costs)).costs == costs).all()


@pytest.mark.parametrize("seed", range(3))
def test_zeros_pass_where_the_log_explains_them(seed):
    rng, shape = np.random.default_rng(seed), (600, 3)
    hardness, apart = rng.normal(size=(600, 1)), rng.uniform(5, 9, shape)
    free = np.where(rng.random(shape) < [0.3, 0, 0], 0, apart)
    delays = 20 + 20 * hardness + 20 * rng.normal(size=shape)
    delays[delays < 15] = 0
    assert (read(long(delays)).costs == delays).all()
    trivial = np.where(hardness < -1, 0, apart)
    assert (read(long(trivial), cells="runtimes", cutoff=60).prices == trivial).all()
    fees = long(free).rename(columns={"cost": "shipping_cost"})
    assert (read(fees, cost_column="shipping_cost").costs == free).all()
    assert (read(long(free).replace({"a": "a-cache"})).costs == free).all()
    assert "'*'" in refusal(long(free))
    assert (read(long(free), keep_boxes="*").costs == free).all()


@pytest.mark.parametrize(
    ("header", "usual", "rare"),
    [
        ("status", "in_stock", "low_stock"),
        ("status", "OK", "Partial Content"),
        ("status", "NOERROR", "NOERROR"),
        ("status", "feasible", "optimal"),
        ("finish_reason", "stop", "length"),
        ("prime", False, True),
        ("meta", '{"batched": false}', '{"batched": true}'),
    ],
)
def test_answers_of_another_kind_are_no_failures_though_they_go_with_the_box(header, usual, rare):
    is_rare = draws(300, seed=1) < [0.4, 0.1, 0]
    costs = np.where(is_rare & (rare == "optimal"), 0, draws(300))
    waits = np.where(is_rare & (rare == "length"), 20, 1 + draws(300, seed=2))
    log = long(costs, latency=waits, **{header: np.where(is_rare, rare, usual)})
    assert (read(log).costs == costs).all()


@pytest.mark.parametrize(("rates", "fees"), [([1, 2, 3], 0), (1, [0, 1, 2])])
def test_tariffs_on_one_quantity_are_no_summaries_of_each_other(rates, fees):
    costs = (50 * draws(40, 1) * rates + fees).round(2)
    assert (read(long(costs)).costs == costs).all()


@pytest.mark.parametrize("boxes", [3, 4, 6])
@pytest.mark.parametrize("right", [0, 1])
def test_a_log_in_which_just_one_box_is_right_is_sound(boxes, right):
    is_right = draws(400, boxes).argsort(axis=1) == 0
    for wrong in (0, 1, 2, 10, INF, 5 + draws(400, 1, seed=1)):
        costs = np.where(is_right, right, wrong)
        assert (read(long(costs)).costs == costs).all()
        assert (read(pd.DataFrame(costs).assign(scenario=range(400))).costs == costs).all()


def test_a_few_kinds_of_scenario_that_recur_show_no_summary():
    rng = np.random.default_rng(0)
    for _ in range(50):
        costs = rng.choice([0.0, 1, 2], (3, 4))[rng.integers(3, size=200)]
        assert (read(long(costs)).costs == costs).all()
