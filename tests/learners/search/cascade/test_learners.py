import itertools
from dataclasses import replace

import numpy as np
import pytest

import probewise
from probewise import InputError
from probewise.learners.search.replay.outcomes import replay
from tests.learners.search.cascade import worlds
from tests.learners.search.cascade.worlds import TERMS, answering, models, table_of

pytestmark = pytest.mark.filterwarnings("ignore::probewise.DataWarning")
LEARNERS = ["best-single", "tuned-chain", "ask-two", "calibrated-chain", "adaptive"]


def mean(policy, log, **options):
    return replay(policy, table_of(log, **options)).totals.mean()


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("terms", [{}, {"give_up_cost": 25}, {"budget": 12}])
def test_a_saved_search_goes_as_its_replay_does_without_any_verdict(learner, terms, tmp_path):
    policy = probewise.learn(worlds.messy(500, 0), learner=learner, **TERMS, **terms)
    policy.save(tmp_path / "policy.json")
    policy, log = probewise.load(tmp_path / "policy.json"), worlds.messy(60, 1)
    found = replay(policy, table_of(log))
    for row in range(60):
        search = policy.run(answering(log, row))
        assert search.choice == [*policy.boxes, None][found.choices[row]]
        assert (search.paid, search.chance) == pytest.approx((found.paid[row], found.chances[row]))


@pytest.mark.parametrize("learner", LEARNERS)
def test_no_replay_reads_the_truth(learner):
    policy = probewise.learn(models(400), learner=learner, **TERMS)
    table = table_of(models(200, 1))
    honest, flipped = replay(policy, table), replay(policy, replace(table, costs=100 - table.costs))
    for name in "choices", "paid", "chances":
        assert np.array_equal(getattr(honest, name), getattr(flipped, name))
    assert np.array_equal(honest.costs, 100 - flipped.costs)


def test_the_tuned_chain_is_the_best_of_all_by_brute_force():
    log = models(400, 3)
    table, best = table_of(log), np.inf
    ranks = table.signals[:, :, 0].argsort(axis=0).argsort(axis=0) // 20
    for order in (o for n in (1, 2, 3) for o in itertools.permutations(range(3), n)):
        for cuts in itertools.product(range(21), repeat=len(order) - 1):
            going, total = np.ones(400, bool), 0.0
            for box, cut in zip(order, [*cuts, 0], strict=True):
                stops = going & (ranks[:, box] >= cut)
                total += table.prices[going, box].sum() + table.costs[stops, box].sum()
                going &= ~stops
            best = min(best, total / 400)
    assert mean(probewise.learn(log, learner="tuned-chain", **TERMS), log) == pytest.approx(best)


def test_the_calibrated_chain_beats_the_baselines_and_its_chances_are_true():
    log, new = models(3000, noise=1.5), models(20_000, 1, noise=1.5)
    policies = {name: probewise.learn(log, learner=name, **TERMS) for name in LEARNERS[:4]}
    *baselines, ours = (mean(policy, new) for policy in policies.values())
    assert ours < 0.95 * min(baselines)
    assert probewise.evaluate(policies["calibrated-chain"], new).calibration_error < 0.015


def test_an_earlier_answer_is_returned_if_the_later_one_is_unsure():
    policy = probewise.learn(models(3000), learner="calibrated-chain", **TERMS)
    search = policy.start()
    first = search.next_probe().box
    search.observe(answer="A", signal=-0.5)
    for answer in "BC":
        if search.next_probe():
            search.observe(answer=answer, signal=-np.inf)
    assert len(search.probes) > 1
    assert (search.choice, search.answer) == (first, "A")


def test_it_abstains_where_the_chance_is_below_what_giving_up_implies():
    policy = probewise.learn(models(2000), learner="calibrated-chain", give_up_cost=20, **TERMS)
    found = replay(policy, table_of(models(2000, 1)))
    assert 0.05 < found.gave_up.mean() < 0.6
    assert found.chances[found.choices >= 0].min() >= 0.8


def test_auto_adapts_where_a_signal_says_whom_to_ask():
    (log, _), (new, _) = worlds.specialists(1000), worlds.specialists(4000, 1)
    policy = probewise.learn(log, **TERMS)
    assert policy.learner == "adaptive"
    assert mean(policy, new) == pytest.approx(0.1 + 10 + 5, abs=1)  # The best that there is.


@pytest.mark.parametrize("price", [None, 2])
def test_auto_routes_on_free_text_and_pays_for_it_if_it_must(price, tmp_path):
    (log, text), (new, new_text) = worlds.specialists(600), worlds.specialists(2000, 1)
    reading = {"text_columns": ["text"], "ignore_boxes": ["scout"], "context_cost": price}
    probewise.learn(log, context=text, **reading, **TERMS).save(tmp_path / "policy.json")
    policy = probewise.load(tmp_path / "policy.json")
    assert mean(policy, new, context=new_text, **reading) == pytest.approx(
        15 + (price or 0), abs=1.5
    )
    for words, box in ("Solve this integral", "maths"), ("Name a poet", "arts"):
        assert policy.start({"text": words}).next_probe().box == box
    assert policy.start().next_probe() is not None


def test_thin_data_keeps_a_baseline():
    chosen = [probewise.learn(models(60, s, noise=50), **TERMS).learner for s in range(10)]
    assert sum(name in LEARNERS[:3] for name in chosen) >= 8


def test_no_constant_assumes_a_scale():
    log, new = models(800), models(300, 1)
    small = log.assign(probe_cost=log.probe_cost * 2.0**-20, logprob=log.logprob * 2.0**20)
    tiny = TERMS | {"error_cost": 100 * 2.0**-20}
    policies = probewise.learn(log, **TERMS), probewise.learn(small, **tiny)
    scaled = table_of(new.assign(logprob=new.logprob * 2.0**20))
    assert np.array_equal(
        replay(policies[0], table_of(new)).choices, replay(policies[1], scaled).choices
    )


def test_a_budget_is_planned_for():
    policy = probewise.learn(models(1000), budget=6, **TERMS | {"error_cost": 1000})
    found = replay(policy, table_of(models(1000, 1)))
    assert found.paid.max() <= 6
    assert found.paid.mean() > 4  # It goes for medium, which a plan for large would come to last.


def test_grades_may_stand_for_verdicts():
    def graded(log):
        return log.assign(cost=np.where(log.correct, 10, 90) + log.scenario % 7).drop(
            columns="correct"
        )

    options = {"signal_columns": ["logprob"], "answer_column": "answer"}
    policy, single = (
        probewise.learn(graded(models(1500)), learner=name, **options)
        for name in ("auto", "best-single")
    )
    assert probewise.evaluate(policy, graded(models(4000, 1)), against=single).saving.low > 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k": 2}, "--k"),
        ({"learner": "tree"}, "not for cascades"),
        ({"learner": "context"}, "--context"),
        ({"learner": "ask-two", "answer_column": None}, "--answer-column"),
    ],
)
def test_what_does_not_combine_is_refused_by_name(options, words):
    with pytest.raises(InputError, match=words):
        probewise.learn(models(50), **TERMS | options)


@pytest.mark.parametrize("learner", ["calibrated-chain", "adaptive", "tuned-chain"])
@pytest.mark.parametrize("lacking", [0, 2])
def test_a_missing_signal_is_not_taken_for_confidence(learner, lacking):
    """Training saw next to none missing, and those only on right answers."""
    log = models(1500, noise=0.3)
    log.loc[log.index[log.correct][:lacking], "logprob"] = np.nan
    policy = probewise.learn(log, learner=learner, **TERMS)
    fresh = table_of(models(4000, seed=1))
    found = replay(policy, replace(fresh, signals=fresh.signals * np.nan))
    assert -0.06 < found.chances.mean() - (found.costs == 0).mean() < 0.03
