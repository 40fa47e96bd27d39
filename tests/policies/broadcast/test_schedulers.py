import random
import subprocess
import sys

import pytest

from probewise import FifoScheduler, InputError, MapfScheduler
from probewise.policies.broadcast.schedulers import EdfScheduler


@pytest.mark.parametrize("seed", range(20))
def test_mapf_always_sends_the_pages_that_add_most(seed):
    rng, speed = random.Random(seed), 1 + seed % 3
    scheduler, profits, earned = MapfScheduler(speed), [], []
    for _ in range(60):
        page, arrival, weight = rng.choice("ABCDEF"), rng.randrange(20), rng.randrange(4)
        window = range(arrival, arrival + rng.randint(1, 6))
        varies = rng.random() < 0.3
        shares = {slot: rng.randrange(4) if varies else 1 for slot in window}
        if fading := varies and rng.random() < 0.5:
            shares = dict(zip(window, sorted(shares.values(), reverse=True), strict=True))
        profit = shares.get if varies else None
        scheduler.request(page, arrival, window[-1], weight, profit=profit, fading=fading)
        profits.append((page, {slot: weight * share for slot, share in shares.items()}))
        earned.append(0)
    for slot in sorted(rng.sample(range(26), 22)):
        gains = dict.fromkeys("ABCDEF", 0)
        for (page, profit), so_far in zip(profits, earned, strict=True):
            gains[page] += max(profit.get(slot, 0) - so_far, 0)
        pages = scheduler.next_pages(slot)
        assert len(set(pages)) == len(pages)
        assert [gains[p] for p in pages] == sorted(filter(None, gains.values()))[::-1][:speed]
        for row, (page, profit) in enumerate(profits):
            if page in pages:
                earned[row] = max(earned[row], profit.get(slot, 0))


def test_mapf_breaks_ties_by_deadline():
    scheduler = MapfScheduler()
    scheduler.request("patient", 0, 5)
    scheduler.request("urgent", 0, 0)
    assert [scheduler.next_pages() for _ in range(3)] == [["urgent"], ["patient"], []]


def test_mapf_does_not_look_at_every_waiting_page_in_every_slot():
    scheduler, looks = MapfScheduler(), []
    for page in range(500):
        scheduler.request(str(page), 0, 999, profit=lambda slot: looks.append(1) or 1, fading=True)
    assert [scheduler.next_pages() for _ in range(500)] == [[str(page)] for page in range(500)]
    assert len(looks) < 2000


def test_fifo_clears_all_who_wait_for_the_oldest_page():
    scheduler = FifoScheduler(speed=2)
    for page, arrival in zip("ABCAADA", [0, 0, 0, 0, 1, 1, 10**18], strict=True):
        scheduler.request(page, arrival)
    sent = [scheduler.next_pages(slot) for slot in (0, 1, 2, 3, 10**18)]
    assert sent == [["A", "B"], ["C", "A"], ["D"], [], ["A"]]


def test_edf_passes_over_what_has_expired():
    scheduler = EdfScheduler()
    for page, deadline in ("A", 3), ("B", 0), ("C", 0), ("C", 4):
        scheduler.request(page, 0, deadline)
    assert [scheduler.next_pages() for _ in range(4)] == [["B"], ["A"], ["C"], []]


def test_an_overloaded_mapf_does_not_grow():
    def held(scheduler):
        return sum(len(part) for part in vars(scheduler).values() if isinstance(part, list | dict))

    scheduler = MapfScheduler()
    for slot in range(3000):
        scheduler.request("hot", slot, 10**9, 5)
        scheduler.request(f"cold{slot}", slot, slot + 2)
        assert scheduler.next_pages() == ["hot"]
    assert held(scheduler) < 60


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda s: MapfScheduler(0), "1 or more"),
        (lambda s: FifoScheduler(1.5), "whole number"),
        (lambda s: s.request("A", 3, 2), "before the arrival"),
        (lambda s: s.request("A", 0, 2, float("nan")), "finite weight"),
        (lambda s: (s.next_pages(4), s.next_pages(4)), "after 4"),
        (lambda s: (s.request("A", 0, 2, profit=lambda _: -1), s.next_pages()), "profit in slot 0"),
    ],
)
def test_misuse(misuse, message):
    with pytest.raises(InputError, match=message):
        misuse(MapfScheduler())


def test_live_schedulers_need_only_the_standard_library():
    code = "import sys, probewise; probewise.MapfScheduler(); assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
