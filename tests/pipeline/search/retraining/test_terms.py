from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import probewise
from benchmarks import year
from probewise.datasets.logs.store import write_log
from probewise.features.partial import without_boxes
from probewise.learners.search.settings import Settings
from probewise.pipeline.search.retraining import rivals
from probewise.pipeline.search.retraining.terms import NewTerms
from tests.features.test_partial import after_a_first_log
from tests.pipeline.search.retraining.logs import first_probe, joined, log, retrain

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")
DEAR = {"a": 50, "b": 1, "c": 2}
CHAIN = {"learner": "tuned-chain"}


def test_new_prices_are_followed_on_the_old_log_and_so_is_their_end(tmp_path):
    retrain(log("a"), tmp_path)
    result = retrain(log("a"), tmp_path, probe_cost=DEAR)
    assert (result.decision, first_probe(tmp_path)) == ("promoted", "b")
    assert "the price of 'a' went from 0.5 to 50" in result.reason
    assert (result.data["trained_on"], result.data["tested_on"]) == (60, 60)
    assert retrain(log("a"), tmp_path, probe_cost=DEAR).decision == "unchanged"
    assert (retrain(log("a"), tmp_path).decision, first_probe(tmp_path)) == ("promoted", "a")


def test_no_challenger_is_tested_on_what_it_learned_from(tmp_path, monkeypatch):
    seen, learn = [], rivals.learn_policy
    monkeypatch.setattr(
        rivals, "learn_policy", lambda t, s, **k: seen.append(t) or learn(t, s, **k)
    )
    retrain(log("a"), tmp_path)
    retrain(log("a"), tmp_path, probe_cost=DEAR)
    counts = pd.Series(np.concatenate([table.scenarios for table in seen[1:-1]])).value_counts()
    assert len(seen) == 7 and counts.tolist() == [4] * 60


@pytest.mark.parametrize(
    "options",
    [
        {"probe_cost": {"a": 0.5, "b": 9, "c": 0.5}},
        {"probe_cost": DEAR, "min_gain": 100},
        {"probe_cost": 1, "learner": "probe-all"},
    ],
)
def test_new_prices_promote_only_a_gain(tmp_path, options):
    retrain(log("a"), tmp_path)
    result = retrain(log("a"), tmp_path, **options)
    assert result.decision == "kept" and "out of fold" in result.reason


def test_a_rollback_from_new_prices_stands_until_they_change_again(cli, tmp_path):
    retrain(log("a"), tmp_path)
    retrain(log("a"), tmp_path, probe_cost=DEAR)
    cli("rollback", tmp_path, "--no-tracking")
    more = joined(log("a"), log("a", 60, 5))
    assert retrain(more, tmp_path, probe_cost=DEAR).decision == "kept"
    retrain(more, tmp_path, probe_cost={"a": 50, "b": 9, "c": 1})
    assert first_probe(tmp_path) == "c"


@pytest.mark.parametrize("box", ["a", "c"])
def test_a_box_that_is_left_out_is_retired_at_once(tmp_path, box):
    retrain(log("a"), tmp_path)
    result = retrain(log("a"), tmp_path, ignore_boxes=[box])
    assert result.decision == "promoted" and box not in probewise.load(tmp_path).boxes


def test_a_dry_run_gives_the_decision_and_writes_nothing(tmp_path):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    assert retrain(log("a"), tmp_path / "s", dry_run=True).decision == "promoted" and not files()
    retrain(log("a"), tmp_path / "s")
    before = files()
    tried = retrain(log("b", 60), tmp_path / "s", dry_run=True, tracking_uri=str(tmp_path / "m.db"))
    assert files() == before and str(tried).startswith("Would be promoted. ")
    done = retrain(log("b", 60), tmp_path / "s")
    assert (done.reason, done.version, done.dry_run) == (tried.reason, tried.version, False)


@pytest.fixture(scope="module")
def models():
    return year.models(np.random.default_rng(0), 3000)


class Service:
    """A cascade on three models, with a first log, which is retrained from its own traffic."""

    def __init__(self, folder, table):
        self.log, self.store, self.day = folder / "log", folder / "store", 0
        self.table, self.offered = table, ("large", "medium", "small")
        self.log.mkdir()
        write_log(
            without_boxes(table.take(np.arange(500)), ["next", "tiny"]), self.log / "first.parquet"
        )
        self.retrain()

    def retrain(self, **options):
        return probewise.retrain(self.log, self.store, **CHAIN, **options)

    def serve(self, count, **changes):
        self.day += 1
        world = year.World(**{"table": self.table, "offered": self.offered, **changes})
        with probewise.Live(self.store, self.log, explore=0.2) as live:
            for _, search in world.searches(live, 500 * self.day + np.arange(count), self.day):
                row = 500 * self.day + int(search.scenario.split("-")[1])
                verdicts = dict(zip(self.table.boxes, self.table.costs[row] == 0, strict=True))
                live.label(search.scenario, correct=verdicts)
        return self

    @property
    def prices(self):
        policy = probewise.load(self.store)
        return dict(zip(policy.boxes, policy.prices, strict=True))


def test_a_price_cut_that_only_the_searches_show_is_followed(tmp_path, models):
    service = Service(tmp_path, models)
    before, cut = service.prices, np.where(np.array(models.boxes) == "large", 0.1, 1)
    result = service.serve(300, table=replace(models, prices=models.prices * cut)).retrain()
    assert result.decision == "promoted" and result.data["trained_on"] == 800
    assert service.prices == pytest.approx(before | {"large": before["large"] / 10}, rel=0.15)


def test_given_prices_hold_for_the_searches_too(tmp_path, models):
    service = Service(tmp_path, models).serve(300)
    assert service.retrain(probe_cost={"large": 0.1}).decision == "promoted"
    assert service.prices["large"] == pytest.approx(0.1)


def test_a_box_that_is_no_longer_offered_is_retired_and_one_at_rest_is_not(tmp_path, models):
    service = Service(tmp_path, models)
    service.serve(200, down="small").retrain()
    assert "small" in service.prices
    assert "'medium' is retired" in service.serve(30, offered=("large", "small")).retrain().reason
    service.serve(100, offered=("large", "small")).retrain(force=True)
    assert set(service.prices) == {"large", "small"}


def test_a_new_box_is_taken_up_without_losing_the_log_from_before(tmp_path, models):
    service = Service(tmp_path, models)
    offered = (*service.offered, "next")
    with pytest.warns(probewise.DataWarning, match="new box 'next' is left out until"):
        service.serve(50, offered=offered).retrain()
    result = service.serve(500, offered=offered).retrain()
    champion = probewise.load(service.store)
    assert result.decision == "promoted" and "next" in champion.order
    assert champion.training["scenarios_used"] > 550
    assert "more is known of 'next'" in service.serve(500, offered=offered).retrain().reason


def test_another_reference_box_is_followed_at_once(tmp_path):
    answers = np.random.default_rng(0).integers(0, 2, (100, 2))
    rows = [
        {"scenario": row, "box": box, "answer": answer}
        for row, own in enumerate(answers)
        for box, answer in zip(("old", "new"), own, strict=True)
    ]
    terms = {"answer_column": "answer", "probe_cost": 1, "error_cost": 9, "learner": "best-single"}
    for box in "old", "new":
        result = probewise.retrain(rows, tmp_path, reference_box=box, **terms)
    assert "the reference box went from 'old' to 'new'" in result.reason
    assert probewise.load(tmp_path).hidden.reference_box == "new"


def test_a_price_that_was_guessed_from_few_probes_has_not_changed():
    def searches(count, seed):
        rng = np.random.default_rng(seed)
        table = after_a_first_log(np.empty((0, 4)), rng.random((count, 4)), seed=seed)
        return replace(table, prices=rng.lognormal(0, 0.6, (count, 4)))

    settings, later = Settings(learner="weitzman"), searches(20_000, 99)
    for seed in range(10):
        champion = rivals.learn_policy(searches(400, seed), settings)
        assert not NewTerms.since(champion, later, settings, ())
        dearer = replace(later, prices=later.prices * [1, 1, 1, 5])
        assert "the price of" in str(NewTerms.since(champion, dearer, settings, ()))
