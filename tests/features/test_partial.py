from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from probewise import InputError
from probewise.features.imputation import imputed
from probewise.features.partial import complete_cases, reweighted
from probewise.learners.search.sampling import training_sample
from probewise.learners.search.settings import Settings
from tests.pipeline.search.evaluation.logs import draw_costs, table_of


def complete(table, seed=0):
    weighted, assumptions = reweighted(table)
    return imputed(weighted, seed=seed), assumptions


def logged(costs, rate, seed=0):
    """The other boxes are tried only after a dear first one, or by exploration."""
    explored = np.random.default_rng(seed).random(len(costs)) < rate
    chances = np.where((costs[:, :1] > 1.5) | (np.arange(costs.shape[1]) == 0), 1.0, rate)
    seen = (chances == 1) | explored[:, None]
    return table_of(np.where(seen, costs, np.nan), chances=np.where(seen, chances, np.nan))


def test_a_full_log_is_left_as_it_is():
    table = table_of(draw_costs(10))
    assert complete(table) == (table, ())


def test_chances_undo_the_bias_of_the_logging_policy():
    costs = draw_costs(8000)
    partial = logged(costs, rate=0.1)
    table, (_, assumption) = complete(partial)
    assert np.nanmean(partial.costs[:, 1]) > 1.3 * costs[:, 1].mean()
    assert np.average(table.costs, 0, table.weights) == pytest.approx(costs.mean(axis=0), rel=0.08)
    assert "weighted by one over the chance" in assumption


@pytest.mark.parametrize("seed", range(3))
def test_gaps_keep_each_boxs_costs_failures_and_ties_to_the_others(seed):
    costs = draw_costs(3000, seed, failures=0.1)
    hidden = np.random.default_rng(seed).random(costs.shape) < 0.4
    table, (assumption,) = complete(table_of(np.where(hidden, np.nan, costs)), seed=seed)

    def together(cells):
        return ((cells[:, 0] < 1) & (cells[:, 1] < 1)).mean()

    assert np.array_equal(table.costs[~hidden], costs[~hidden])
    assert np.isinf(table.costs[hidden]).mean() == pytest.approx(0.1, abs=0.03)
    assert np.median(table.costs[hidden]) == pytest.approx(np.median(costs), rel=0.12)
    assert together(table.costs) == pytest.approx(together(costs), abs=0.025)
    assert f"{hidden.sum():,} costs" in assumption


def test_a_guessed_cost_comes_with_its_own_price():
    costs = draw_costs(200)
    hidden = np.random.default_rng(0).random(costs.shape) < 0.3
    prices = np.where(hidden, 99, 2 * costs)
    table, _ = complete(table_of(np.where(hidden, np.nan, costs), prices=prices))
    assert np.array_equal(table.prices, 2 * table.costs)


def test_a_box_that_was_never_tried_is_named_and_neither_free_nor_failed():
    costs = draw_costs(50)
    costs[:, 2] = np.nan
    table, assumptions = complete(table_of(costs))
    assert np.isin(table.costs[:, 2], costs).all()
    assert assumptions[1].endswith(": c.")


def test_a_log_without_any_cost_is_refused():
    with pytest.raises(InputError, match="No box was tried"):
        complete(table_of(np.full((3, 2), np.nan)))


def test_one_more_explored_search_moves_the_weights_only_a_little():
    table = logged(draw_costs(3000), rate=0.01)
    explored = np.flatnonzero((table.chances < 1).any(axis=1))
    shares = []
    for count in range(1, 20):
        weights = reweighted(table.take(np.setdiff1d(np.arange(3000), explored[count:])))[0].weights
        assert len(weights) == 3000 - len(explored) + count
        shares.append(weights[weights > 1].sum() / weights.sum())
    assert np.abs(np.diff(shares)).max() < 0.012


def test_a_cut_off_probe_is_filled_with_a_longer_time():
    """Most runs are cut off at 1, and of the rest most at 4. Those that end are far too quick."""
    rng = np.random.default_rng(0)
    times = rng.exponential(3, (4000, 1))
    limits = rng.choice([1, 4, np.inf], (4000, 1), p=[0.6, 0.3, 0.1])
    cut = times > limits
    table = table_of(np.where(cut, np.nan, 0), prices=np.minimum(times, limits))
    found = imputed(replace(table, cut_at=np.where(cut, limits, np.nan)))
    assert times[~cut].mean() < 1.7
    assert (found.prices[cut] > limits[cut]).all()
    assert found.prices.mean() == pytest.approx(3, rel=0.08)


def test_a_box_never_seen_to_outlast_its_limit_is_not_counted_on():
    table = table_of([[0], [np.nan]], prices=np.array([[0.5], [1]]))
    found = imputed(replace(table, cut_at=np.array([[np.nan], [1]])))
    assert (found.costs[1, 0], found.prices[1, 0]) == (np.inf, 2)


def test_a_guess_follows_the_context():
    kind = np.arange(200) % 2
    costs = np.column_stack([np.ones(200), np.where(np.arange(200) < 60, 10.0 * kind, np.nan)])
    found = imputed(replace(table_of(costs), context=pd.DataFrame({"kind": kind})))
    assert (found.costs[:, 1] == 10 * kind).mean() > 0.8


def test_boxes_that_fail_together_are_guessed_to_do_so():
    rng = np.random.default_rng(0)
    costs = np.where(rng.random((1000, 1)) < 0.3, np.inf, rng.random((1000, 12)))
    seen = (np.arange(12) == 0) | (np.arange(1000) < 60)[:, None]
    found = imputed(table_of(np.where(seen, costs, np.nan), tuple("abcdefghijkl")))
    assert np.isinf(found.costs).all(axis=1).mean() > 0.25


def after_a_first_log(first, later, rate=0.05, seed=0):
    """A complete log, and then searches that probe the first box alone unless they explore."""
    rates = np.append(np.ones(len(first)), np.full(len(later), rate))
    explored = np.random.default_rng(seed).random(len(rates)) < rates
    costs = np.vstack([first, later])
    chances = np.where(np.arange(costs.shape[1]) == 0, 1.0, rates[:, None])
    seen = (chances == 1) | explored[:, None]
    table = table_of(np.where(seen, costs, np.nan), chances=np.where(seen, chances, np.nan))
    return replace(table, explored=rates * explored)


def test_a_first_log_counts_as_much_as_explored_searches_and_nothing_is_guessed():
    table = after_a_first_log(draw_costs(300), draw_costs(2000, seed=1))
    sample = training_sample(table, Settings())
    assert np.array_equal(sample.costs, table.costs[table.explored > 0])
    assert np.ptp(sample.weights) == 0


def test_a_first_log_from_before_a_change_counts_only_as_its_share_of_the_searches():
    first, later = draw_costs(1000), draw_costs(3000, seed=1) + 5 * (np.arange(4) == 1)
    sample = training_sample(after_a_first_log(first, later), Settings())
    changed = np.average(sample.costs[:, 1], weights=sample.weights)
    assert changed == pytest.approx(np.append(first[:, 1], later[:, 1]).mean(), rel=0.1)


def test_guesses_are_kept_where_few_searches_showed_every_box():
    few = after_a_first_log(draw_costs(20), draw_costs(500, seed=1))
    never = after_a_first_log(draw_costs(300), draw_costs(500, seed=1), rate=0)
    assert complete_cases(few) is None and complete_cases(never) is None
    table = after_a_first_log(draw_costs(300), draw_costs(4000, seed=1))
    late = np.arange(len(table)) >= 300
    one_box = np.where(late[:, None] & (np.arange(4) == 2), np.nan, table.costs)
    assert complete_cases(replace(table, costs=one_box, explored=1.0 * ~late)) is None
    assert complete_cases(replace(table, costs=one_box)) is None  # As if time had run out.


@pytest.mark.parametrize("seed", range(5))
def test_skewed_costs_are_no_rare_loss(seed):
    first, later = np.split(np.random.default_rng(seed).lognormal(0, 1.1, (4100, 4)), [100])
    assert complete_cases(after_a_first_log(first, later, seed=seed)) is not None


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_loss_that_only_the_other_searches_show_is_learned_from(seed):
    first, later = (np.random.default_rng(seed).lognormal(0, 0.5, (n, 4)) for n in (100, 2000))
    assert complete_cases(after_a_first_log(first, later, seed=seed)) is not None
    later[::100, 0] += 300
    table = after_a_first_log(first, later, seed=seed)
    assert complete_cases(table) is None
    sample = training_sample(table, Settings())
    assert np.average(sample.costs[:, 0], weights=sample.weights) > 2  # Without that loss, 1.1.
