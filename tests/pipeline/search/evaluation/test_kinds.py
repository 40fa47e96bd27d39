"""What must hold for every kind of policy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from probewise import DataWarning, evaluate
from probewise.learners.search.replay.outcomes import scenario_seeds
from probewise.pipeline.search.evaluation.assessment import assess
from tests.learners.search.kinds import KINDS, log_for, policy_of, searched


@pytest.mark.parametrize("kind", KINDS)
def test_out_and_the_quantiles_show_the_searches_of_the_library(tmp_path, kind):
    policy, table = policy_of(kind), log_for(kind)
    result = evaluate(policy, table, out=tmp_path / "out.parquet", seed=5)
    written = dict(list(pd.read_parquet(tmp_path / "out.parquet").groupby("scenario")))
    searches = [searched(policy, table, *each) for each in enumerate(scenario_seeds(table, 5))]
    for name, search in zip(table.scenarios, searches, strict=True):
        rows = written[name]
        assert rows["box"].dropna().tolist() == [probe.box for probe in search.probes]
        assert sorted(rows["box"][rows["chosen"]]) == sorted(search.choices)
        assert rows["total"].iloc[0] == pytest.approx(search.total)
    totals = policy.sign * np.array([search.total for search in searches])
    served = np.isfinite(totals)
    tail = np.quantile(totals[served], 0.9, weights=table.weights[served], method="inverted_cdf")
    assert result.quantiles["p90"] == pytest.approx(policy.sign * tail)


@pytest.mark.parametrize("kind", KINDS)
def test_each_search_lies_in_its_bracket(kind):
    policy, table = policy_of(kind), log_for(kind)
    table = table.take(np.flatnonzero(np.isfinite(table.costs).all(axis=1) | (policy.k == 1)))
    hidden = np.random.default_rng(0).random(table.costs.shape) < 0.25
    hidden[table.prices.argmax(axis=0), range(len(table.boxes))] = False  # The ranges stay known.
    hidden[table.prices.argmin(axis=0), range(len(table.boxes))] = False
    values = policy.sign * table.costs[np.isfinite(table.costs)]
    options = {"by": "scenario", "unobserved": True, "cost_range": (values.min(), values.max())}
    partial = replace(table, costs=np.where(hidden, np.nan, table.costs))
    whole, bounded = (assess({"": policy}, log, **options) for log in (table, partial))
    assert 0 < bounded.evaluations[""].coverage < 1
    for name in table.scenarios:
        truth, found = (each.by[name].evaluations[""] for each in (whole, bounded))
        low, high = sorted([found.optimistic, found.pessimistic])
        assert truth.unserved or low - 1e-9 <= truth.mean <= high + 1e-9


def test_a_policy_that_reads_a_context_says_when_it_gets_none():
    with pytest.warns(DataWarning, match="lacks context that the policy reads"):
        evaluate(policy_of("context"), replace(log_for("context"), context=None))


def test_context_may_stand_in_the_logs_own_columns():
    policy, table = policy_of("context"), log_for("context")
    cells = pd.DataFrame({"cost": table.costs.ravel(), "probe_cost": table.prices.ravel()})
    scenarios = table.context.assign(scenario=table.scenarios, weight=table.weights)
    log = scenarios.merge(pd.DataFrame({"box": table.boxes}), how="cross").join(cells)
    assert evaluate(policy, log).mean == pytest.approx(evaluate(policy, table).mean)
