from dataclasses import replace

import numpy as np
import pytest

import probewise
from probewise.features.imputation import imputed
from probewise.features.streams import imputed_in_time
from tests.learners.search.memory.test_memory import outages


def hidden(table, share, seed=1):
    seen = np.random.default_rng(seed).random(table.costs.shape) < share
    return replace(table, costs=np.where(seen, table.costs, np.nan))


@pytest.mark.parametrize("lasting", [1, 10, 50])
def test_the_spells_of_a_sparse_log_are_as_long_as_the_true_ones(lasting):
    full = outages(8000, lasting=lasting)
    sparse = hidden(full, 0.1)
    filled = imputed_in_time(sparse).costs
    true, found = ((each[1:] != each[:-1]).mean() for each in (full.costs, filled))
    assert found == pytest.approx(true, rel=0.3)
    assert ((filled == sparse.costs) | np.isnan(sparse.costs)).all()
    assert (filled == 0).mean(axis=0) == pytest.approx((full.costs == 0).mean(axis=0), abs=0.06)


def test_a_cancelled_probe_is_filled_as_one_that_took_longer():
    rng, table = np.random.default_rng(0), outages(3000, up=(1, 1))
    latencies, limits = rng.exponential(1, (3000, 2)), rng.exponential(1, (3000, 2))
    cut = (latencies > limits) & (rng.random((3000, 1)) > 0.1)
    logged = replace(
        table,
        costs=np.where(cut, np.nan, 0),
        latencies=np.where(cut, limits, latencies),
        cut_at=np.where(cut, limits, np.nan),
    )
    filled = imputed(logged)
    assert (filled.latencies[cut] > limits[cut]).all() and (filled.prices == table.prices).all()
    assert filled.latencies.mean() == pytest.approx(1, abs=0.1)  # As logged, it is 0.55.


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
def test_a_memory_is_retrained_from_its_own_searches(tmp_path):
    options = {"give_up_cost": 10, "memory": True, "learner": "move-to-front"}
    world, log = outages(1500, up=(0.4, 0.4, 0.4, 0.8), lasting=10), tmp_path / "log"
    probewise.retrain(
        outages(200, up=(0.9, 0, 0, 0)), tmp_path, **options | {"learner": "best-single"}
    )
    with probewise.Live(tmp_path, log) as live:
        for n, costs in enumerate(world.costs):
            live.run(lambda p, costs=costs: costs[world.boxes.index(p.box)], time=500 + n, seed=n)
    result = probewise.retrain(log, tmp_path, **options)
    assert result.decision == "promoted" and probewise.load(tmp_path).learner == "move-to-front"
