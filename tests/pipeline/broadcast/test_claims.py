"""What broadcast reports, against requests whose best schedule is known."""

import itertools

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("pages", ["a", "ab", "abc"])
@pytest.mark.parametrize("seed", range(5))
def test_the_online_baselines_of_broadcast_against_every_schedule(seed, pages):
    rng = np.random.default_rng(seed)
    page, first, weight = rng.choice(list(pages), 8), rng.integers(0, 3, 8), rng.integers(0, 4, 8)
    last = first + rng.integers(0, 2, 8)
    best = max(
        sum(w for p, a, d, w in zip(page, first, last, weight, strict=True) if p in sent[a : d + 1])
        for sent in itertools.product(pages, repeat=4)
    )
    table = {"page": page, "arrival": first, "deadline": last, "weight": weight}
    found = probewise.broadcast(pd.DataFrame(table))
    assert found.value == best >= max(found.baselines.values())
    assert found.baselines["mapf"] >= best / 2
    if len(pages) == 1:
        assert found.baselines == {"mapf": best, "edf": best}


def test_captured_requests_are_numbered_as_in_the_input():
    requests = pd.DataFrame({"page": list("zaz"), "arrival": [5, 5, 0], "deadline": [5, 5, 0]})
    found = probewise.broadcast(requests.assign(weight=[5, 1, 4]), completeness=0.9)
    assert found.captured == [0, 2]


def test_a_huge_weight_gives_a_result_or_a_plain_refusal():
    requests = pd.DataFrame({"page": list("abc"), "arrival": 0, "deadline": 1})
    assert probewise.broadcast(requests.assign(weight=1e99)).value == 2e99
    with pytest.raises(InputError, match="too large"):
        probewise.broadcast(requests.assign(weight=1e300))
