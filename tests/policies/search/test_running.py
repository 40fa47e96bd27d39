import asyncio
import math
import subprocess
import sys

import pytest

from probewise import InputError, Policy, Probe
from probewise.policies.search.plans import Order, Thresholds


def policy(steps=((0, None), (1, None), (2, None)), level=1.0, **fields):
    plan = Order(steps, Thresholds((level,) * len(steps)))
    return Policy(("a", "007", "NA"), (1.0, 2.0, 4.0), plan, **fields)


def answers(**costs):
    return lambda probe: costs.get(probe.box)


def test_a_search_stops_at_the_threshold_and_keeps_the_best():
    search = policy().run(answers(a=5, **{"007": 0.5}))
    assert (search.choice, search.choices) == ("007", ["007"])
    assert (search.paid, search.cost, search.total) == (3, 0.5, 3.5)
    assert search.next_probe() is None


def test_the_next_probe_stays_until_it_is_observed():
    search = policy().start()
    assert search.next_probe() == search.next_probe() == Probe("a", None)
    search.observe(3)
    with pytest.raises(InputError, match="next_probe"):
        search.observe(3)


@pytest.mark.parametrize("failure", [None, math.inf, math.nan])
def test_a_failed_probe_is_never_chosen(failure):
    search = policy().run(lambda _: failure)
    assert (search.choice, search.choices, search.total) == (None, [], math.inf)


def test_giving_up_beats_a_dearer_box():
    search = policy(give_up_cost=4).run(answers(a=5))
    assert (search.choice, search.total) == (None, 11)
    assert policy(give_up_cost=4).run(answers(a=4)).choice == "a"


def test_rewards_are_in_the_user_s_sign():
    search = policy(level=-8, maximize=True).run(answers(a=3, NA=1, **{"007": 9}))
    assert (search.choice, search.cost, search.total) == ("007", 9, 6)


@pytest.mark.parametrize(("cost", "price"), [("high", 1), (-math.inf, 1), (1, -1), (1, math.nan)])
def test_a_bad_observation_is_refused_and_can_be_made_again(cost, price):
    search = policy().start()
    search.next_probe()
    with pytest.raises(InputError):
        search.observe(cost, price)
    search.observe(0)
    assert search.total == 1


@pytest.mark.parametrize(
    ("answer", "tries", "paid"), [((None, 0.5), 2, 3.5), (None, 2, 1.5), ((None, 0.1), 1, 0.1)]
)
def test_a_box_is_tried_again_only_if_it_was_cut_off(answer, tries, paid):
    retry = (None, 3) if answer else None
    search = policy(((0, 0.5), (0, None))).run(lambda probe: answer if probe.limit else retry)
    assert (len(search.probes), search.paid) == (tries, paid)


def test_only_the_named_exceptions_count_as_failures():
    async def probe(probe):
        if probe.box == "a":
            raise TimeoutError
        return 0

    assert asyncio.run(policy().run_async(probe, failures=TimeoutError)).choice == "007"
    with pytest.raises(TimeoutError):
        asyncio.run(policy().run_async(probe))
    assert policy().run(lambda _: 1 / 0, failures=Exception).choice is None


def test_exploring_probes_everything_at_the_rate_and_records_the_chances():
    searches = [policy().run(lambda _: 0, seed=seed, explore=0.2) for seed in range(1000)]
    explored = [search for search in searches if len(search.probes) == 3]
    assert 160 < len(explored) < 240
    rows = explored[0].records()
    assert [(row["box"], row["chance"]) for row in rows] == [("a", 1), ("007", 0.2), ("NA", 0.2)]
    assert len({row["scenario"] for row in rows + explored[0].records()}) == 1
    assert rows[0]["scenario"] != explored[1].records()[0]["scenario"]
    with pytest.raises(InputError, match="explore"):
        policy().start(explore=2)


def test_loading_and_searching_need_only_the_standard_library(tmp_path):
    policy().save(tmp_path / "policy.json")
    code = (
        "import sys; before = set(sys.modules); import probewise;"
        "probewise.load_policy(sys.argv[1]).run(lambda probe: 2);"
        "print({m.split('.')[0] for m in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    command = [sys.executable, "-c", code, tmp_path / "policy.json"]
    assert subprocess.check_output(command, text=True).strip() == "{'probewise'}"
