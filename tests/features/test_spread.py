import numpy as np
import pytest

from probewise.features.spread import Spread

SHARES = [0, 0.1, 0.5, 0.9, 0.99, 1]


@pytest.mark.parametrize("seed", range(5))
def test_few_values_give_exact_weighted_quantiles(seed):
    rng = np.random.default_rng(seed)
    values, weights = rng.normal(size=300).round(1), rng.random(300)
    spread = Spread.of(values[:100], weights[:100]) + Spread.of(values[100:], weights[100:])
    expected = np.quantile(values, SHARES, weights=weights, method="inverted_cdf")
    assert [spread.quantile(share) for share in SHARES] == expected.tolist()


@pytest.mark.parametrize("shift", [0, -3, 1e6])
def test_many_values_take_bounded_memory_whatever_the_split(shift):
    values = shift + np.random.default_rng(0).lognormal(size=60_000)
    whole = Spread.of(values, np.ones(len(values)))
    parts = [Spread.of(part, np.ones(len(part))) for part in np.split(values, [5, 30_000])]
    added = sum(parts, Spread())
    assert len(whole.values) <= Spread.size
    assert np.array_equal(added.values, whole.values)
    assert np.array_equal(added.weights, whole.weights)
    for share in SHARES:
        assert (values <= whole.quantile(share)).mean() == pytest.approx(share, abs=0.001)
