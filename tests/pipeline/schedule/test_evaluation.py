"""A saved schedule on other data, against hand calculation and against really running it."""

import io
import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise import DataWarning, InputError, Schedule
from tests.pipeline.schedule.test_api import SOURCES, log_of
from tests.policies.schedule.test_plan import Servers, run


def by_hand(starts, model="ll", **settings):
    return Schedule(starts, model, 0, 0, 0, 0, "by hand", **{"reward": 10} | settings)


@pytest.mark.parametrize(
    ("data", "settings"),
    [
        (SOURCES, {"model": "co"}),
        (SOURCES, {"model": "lt", "reward": 10, "deadline": 2}),
        (SOURCES, {"model": "tt", "budget": 3, "deadline": 1, "items": 2}),
        (SOURCES, {"model": "ll"}),
        (log_of(), {"max_price": 1.1}),
        (log_of(), {"model": "ll", "reward": 10, "timeout": 2}),
    ],
)
def test_on_its_own_data_a_schedule_has_its_own_figures(data, settings):
    plan = probewise.schedule(data, **settings)
    found = probewise.evaluate(plan, data)
    assert [found.mean, found.chance, found.price, found.wait] == pytest.approx(
        [plan.expected, plan.chance, plan.price, plan.wait]
    )
    assert (found.low == found.high) == (found.scenarios is None) == (data is SOURCES)


@pytest.mark.parametrize("seed", range(8))
def test_a_table_and_its_log_agree_with_every_real_run(seed):
    """The latencies are not those planned for, so the deadline and the timeout cut queries off."""
    rng, names = np.random.default_rng(seed), list("abc")
    latency, price, p = rng.uniform(0.5, 4, 3), rng.uniform(0.1, 1, 3), rng.uniform(0.2, 0.8, 3)
    starts = dict(zip(names, [0, *rng.uniform(0, 4, 2).tolist()], strict=True))
    plan = by_hand(starts, "lt", deadline=3.5, timeout=3.0)
    truth, rows = np.zeros(3), []
    for number, works in enumerate(itertools.product([True, False], repeat=3)):
        weight = np.where(works, p, 1 - p).prod()
        answers = ["found" if each else OSError() for each in works]
        servers = Servers(**dict(zip(names, zip(latency, answers, strict=True), strict=True)))
        answer, wait = run(plan.run(servers))
        paid = price @ [name in servers.started for name in names]
        truth += weight * np.array([answer == "found", paid, wait])
        cells = {"box": names, "latency": latency, "cost": np.where(works, 0, np.inf)}
        rows.append(pd.DataFrame(cells).assign(scenario=number, weight=weight, probe_cost=price))
    table = pd.DataFrame({"source": names, "latency": latency, "price": price, "p": p})
    for data in table, pd.concat(rows, ignore_index=True):
        found = probewise.evaluate(plan, data)
        assert [found.chance, found.price, found.wait] == pytest.approx(truth)
        assert found.mean == pytest.approx(10 * truth[0] - truth[1])


def test_intervals_cover_a_rare_lost_reward_that_the_log_may_lack():
    one, two = (by_hand(starts, reward=1000) for starts in ({"a": 0}, {"a": 0, "b": 0}))
    covered = np.zeros(2)
    for rng in map(np.random.default_rng, range(30)):
        costs = {"a": np.where(rng.random(40) < 0.02, np.inf, 1), "b": 1, "scenario": range(40)}
        found = probewise.evaluate(
            replace(one, timeout=1),
            pd.DataFrame(costs),
            against=replace(two, timeout=1),
            latency_column="cost",
            probe_cost=1,
        )
        covered += [found.low <= 978 <= found.high, found.saving.low <= -19 <= found.saving.high]
    assert covered.min() >= 28


def test_the_gain_is_paired_and_each_schedule_keeps_its_timeout():
    patient = by_hand({"mirror": 0})
    hasty = replace(patient, timeout=2, reward=1)  # It is judged by the first one's reward.
    stream = io.BytesIO(log_of().to_csv(index=False).encode())
    found = probewise.evaluate(patient, stream, against=hasty)
    assert (found.mean, found.against.mean) == pytest.approx((10 - 1 - 2.8, 8 - 1 - 1.2))
    assert found.saving.low < found.saving.mean == pytest.approx(0.4)
    assert probewise.evaluate(patient, log_of(), against=patient).saving.high == 0
    narrow = probewise.evaluate(patient, log_of(), confidence=0.5)
    assert found.low < narrow.low < narrow.high < found.high


def test_in_the_cost_model_a_gain_is_a_lower_cost(cli):
    by_hand({"slow": 0}, "co").save("slow.json")
    by_hand({"007": 0}, "co").save("quick.json")
    SOURCES.to_csv("sources.csv", index=False)
    command = "evaluate", "quick.json", "sources.csv", "--against", "slow.json"
    printed = json.loads(cli(*command, "--json").stdout)
    assert printed["saving"] == pytest.approx({"mean": 2, "low": 2, "high": 2})
    text = cli(*command).stdout
    assert "compare the chances" in text and "1 source of the data, such as 'NA'" in text


def test_what_the_figures_cannot_show_is_said():
    with pytest.warns(DataWarning, match="may pay 3, above the budget of 2"):
        probewise.evaluate(by_hand({"007": 0, "NA": 0}, "tl", budget=2), SOURCES)
    with pytest.warns(DataWarning, match="no interval"):
        assert np.isnan(probewise.evaluate(by_hand({"twin": 0}, items=2), log_of()).low)


@pytest.mark.parametrize(
    ("starts", "options", "message"),
    [
        ({"Slow": 0}, {}, "the data lacks, such as 'Slow'. Did you mean 'slow'"),
        ({"slow": 0}, {"by": "p"}, "--by .* does not apply to a schedule"),
        ({"slow": 0}, {"against": by_hand({"slow": 0}, items=2)}, "seeks 1 item and the other 2"),
    ],
)
def test_what_cannot_be_evaluated_is_refused(starts, options, message):
    with pytest.raises(InputError, match=message):
        probewise.evaluate(by_hand(starts), SOURCES, **options)
