"""Searches by the clock, and the drivers that make their probes."""

import asyncio
import math
import random
import threading

import pytest

import probewise
from benchmarks.clock import searched
from probewise.policies.search.budget import Cap
from probewise.policies.search.plans import Order, Overlap, Thresholds
from probewise.policies.search.policy import Policy
from probewise.policies.search.timing import Timing
from tests.policies.schedule.test_plan import run


def policy_of(delay=0.0, limits=(None, None, None), pays_time=False, cap=None, **terms):
    """Boxes a, b and c, at a price of 1, in turn until one answers."""
    order = Order(tuple(enumerate(limits)), Thresholds((99.0,) * 3))
    timing = Timing(**{"parallel": 2, **terms}, latencies=() if pays_time else (1.0,) * 3)
    plan = Overlap(order, (delay,) * 4, math.inf)
    return Policy(tuple("abc"), (1.0,) * 3, plan, 100, cap=cap, timing=timing)


def test_a_hedge_starts_after_its_delay_and_the_loser_is_logged_as_censored():
    search = policy_of(delay=2, time_cost=10).start()
    [first] = search.due(0)
    assert (search.wake, search.due(1), search.done) == (2, [], False)
    [second] = search.due(2)
    search.observe(0, probe=second, elapsed=3)
    assert search.due(3) == [] and search.done
    assert (search.choice, search.wait, search.paid, search.total) == ("b", 3, 2, 32)
    rows = {row["box"]: (row["cost"], row["latency"], row["cut_at"]) for row in search.records()}
    assert rows == {"b": (0, 1, None), "a": (None, 3, 3)}
    search.observe(0, probe=first, elapsed=4)  # It was cancelled, and changes nothing.
    assert (search.choice, search.wait) == ("b", 3)


def test_cores_pay_the_wait_and_a_budget_bounds_it():
    policy = policy_of(limits=(None, 2.0, None), pays_time=True, cap=Cap(10.0, (0.0,) * 3, True))
    search = policy.start()
    assert searched(search, {"a": (0, 9), "b": (0, 5), "c": (0, 4)}) == (6, 2)
    assert (search.choice, search.total, [p.limit for p in search.probes]) == ("c", 6, [10, 2, 8])
    assert searched(search := policy.start(), dict.fromkeys("abc", (0, 11)))[0] == 10
    assert (search.choice, search.total) == (None, 110)


@pytest.mark.parametrize("seed", range(40))
def test_no_search_breaks_a_limit_even_while_it_explores(seed):
    rng = random.Random(seed)
    cap = rng.choice([None, Cap(2.0, (1.0,) * 3, False)])
    terms = {"parallel": rng.randint(1, 3), "deadline": rng.uniform(1, 6)}
    limits = [rng.choice([None, rng.uniform(0, 3)]) for _ in "abc"]
    policy = policy_of(rng.choice([0, 1, math.inf]), limits, cap=cap, **terms)
    for _ in range(20):
        cells = {
            box: (rng.choice([0, None]), rng.choice([0, 1, rng.uniform(0, 8)])) for box in "abc"
        }
        search = policy.start(explore=0.5, available=rng.sample("abc", rng.randint(1, 3)))
        wait, most = searched(search, cells)
        assert wait == search.wait <= terms["deadline"] * (1 + 1e-9) and most <= terms["parallel"]
        assert search.paid == len(search.probes) <= (2 if cap else 6)
        assert search.choice is None or cells[search.choice][0] == 0


def test_exploring_makes_no_search_late():
    search = policy_of(delay=math.inf, max_latency=3).start(explore=1)
    assert searched(search, {"a": (0, 1), "b": (0, 9), "c": (0, 1)})[0] == 3
    assert [row["box"] for row in search.records() if row["cost"] == 0] == ["a", "c"]


def test_one_probe_at_a_time_has_both_loops_and_several_have_only_due():
    search = policy_of(parallel=1, deadline=5).start()
    assert search.next_probe() == search.next_probe() == probewise.Probe("a", 5)
    search.observe(None, elapsed=2)
    assert search.due(2) == [probewise.Probe("b", 3)]
    search.observe(None)  # With no time told, it took as long as usual.
    assert search.next_probe() == probewise.Probe("c", 2)
    with pytest.raises(probewise.InputError, match=r"due\(\)"):
        policy_of().start().next_probe()


def test_due_works_on_a_policy_without_a_timing():
    search = Policy(tuple("abc"), (1.0,) * 3, policy_of().plan.plan).start()
    [probe] = search.due(0)
    assert (search.due(1), search.wake, search.done) == ([], math.inf, False)
    search.observe(4, probe=probe, elapsed=2.5)
    assert (search.due(2.5), search.done, search.wait, search.total) == ([], True, 2.5, 5)


@pytest.mark.parametrize("bad", [{"probe": "c"}, {}, {"probe": "a", "elapsed": -1}])
def test_a_refused_observation_leaves_the_search_as_it_was(bad):
    search = policy_of().start()
    search.due(0)
    with pytest.raises(probewise.InputError):
        search.observe(0, **bad)
    search.observe(0, probe="a", elapsed=1)
    assert (search.done, search.choice, search.wait) == (True, "a", 1)


def test_tasks_are_started_on_time_cut_off_and_cancelled():
    events = []

    async def probe(asked):
        events.append((asked.box, asyncio.get_running_loop().time()))
        await asyncio.sleep({"a": 50, "b": 50, "c": 1}[asked.box])
        return 0

    search, taken = run(policy_of(delay=2, limits=(None, 3.0, None)).run_async(probe))
    assert (events, taken, search.choice) == ([("a", 0), ("b", 2), ("c", 5)], 6, "c")


def test_an_error_in_one_task_cancels_the_others():
    async def probe(asked):
        await asyncio.sleep(1 if asked.box == "b" else 50)
        raise KeyError(asked.box)

    error, taken = run(policy_of().run_async(probe))
    assert (type(error), taken) == (KeyError, 1)


def test_a_thread_that_loses_is_told_so_and_is_not_waited_for():
    released, ended = threading.Event(), []

    def probe(asked):
        if asked.box == "a":
            ended.append(asked.cancelled.wait(30) and released.wait(30))
        return 0

    before = set(threading.enumerate())
    assert (policy_of().run(probe).choice, ended) == ("b", [])
    released.set()
    for thread in set(threading.enumerate()) - before:
        thread.join()
    assert ended == [True]


def test_threads_that_ignore_their_limits_do_not_hold_up_the_deadline():
    released = threading.Event()
    search = policy_of(deadline=0.05).run(lambda probe: released.wait(30))
    assert (search.choice, released.is_set(), search.wait < 20) == (None, False, True)
    released.set()
