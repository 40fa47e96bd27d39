import json
import random

import numpy as np
import pytest

import probewise
from probewise.datasets.cells.agreement import keys_alike, keys_in, learned_comparison
from probewise.datasets.logs.store import write_log
from probewise.learners.search.replay.outcomes import replay
from probewise.policies.common.errors import InputError
from probewise.policies.search.cascade.comparison import Verbatim
from probewise.policies.search.cascade.hidden import Hidden
from tests.datasets.helpers import read
from tests.learners.search.cascade.worlds import long, models

WORDS = [a + b for a in ("ka", "lo", "mi", "ren", "sut", "vo", "zil") for b in "bdgmnprst"]
ENDINGS = ["Hope this helps!", "Ask me 2 more.", "", "Good luck.\n\nBest,\nA. Model"]


def _call(why, answer, rng):
    fields = [("why", why), ("id", rng.randrange(10**6)), ("pick", answer)]
    return json.dumps([["submit", json.dumps(dict(rng.sample(fields, 3)))]])


STYLES = {
    "json": lambda why, a, rng: f'Sure:\n```json\n{{"reasoning": "{why}", "out": "{a}"}}\n```',
    "tool call": _call,
    "markdown": lambda why, a, rng: f"**Steps**\n{why}\n\n**Итог:** `{a}`\n\n{rng.choice(ENDINGS)}",
    "chinese": lambda why, a, rng: f"{why}所以答案是{a}。希望有帮助",
    "answer first": lambda why, a, rng: f"{a}\n\n{why}",
    "pleasantry": lambda why, a, rng: f"{why} I would go with {a}, I think. {rng.choice(ENDINGS)}",
    "tags": lambda why, a, rng: f"<think>{why}</think><o>{a}</o> {why[:30]}",
}


def world(size, style, seed=0):
    """Return replies, the answers in them, and the verdicts. With no style, each box has one."""
    rng, draws = random.Random(seed), np.random.default_rng(seed)
    right = draws.normal([2.0, 0.8, 0.6], size=(size, 3)) + draws.normal(size=(size, 1)) > 0
    answers = draws.integers(1, 900, (size, 1)) + ~right * draws.integers(1, 9, right.shape)
    styles = [STYLES[style]] * 3 if style else [*STYLES.values()][1::2]

    def reply(row, box):
        why = " ".join(rng.choices([*WORDS, "7.", "12"], k=rng.randrange(15, 30)))
        return styles[box](f"On case {row}: {why}.", f"{answers[row, box]} km", rng)

    replies = [[reply(row, box) for box in range(3)] for row in range(size)]
    return np.array(replies, object), answers, right


def log_of(replies, right):
    return long({"correct": right, "reply": replies, "probe_cost": [20, 1, 1]})


@pytest.mark.parametrize("has_verdicts", [True, False])
@pytest.mark.parametrize("style", [*STYLES, None])
def test_what_must_agree_is_found_in_any_style(style, has_verdicts):
    replies, _, right = world(80, style)
    comparison = learned_comparison(replies, right * 1.0 if has_verdicts else None)
    replies, answers, _ = world(100, style, seed=1)
    keys = keys_in(replies, comparison)
    found = keys_alike(comparison, keys, np.roll(keys, 1, axis=1))
    assert (found == (answers == np.roll(answers, 1, axis=1))).mean() > 0.98


def test_a_question_that_only_some_boxes_repeat_alike_is_not_taken_for_the_answer():
    rng, (_, answers, _) = random.Random(0), world(120, "json")
    styles = ["{a}\n{q}\n{why}", "{q} {why}\n=> {a}\nVoila.", "Tu dis: {q}\n{why}\nDonc {a}"]
    replies = [
        [
            style.format(q=question, a=answer, why=" ".join(rng.choices(WORDS, k=5)))
            for style, answer in zip(styles, row, strict=True)
        ]
        for row in answers
        for question in [f"{rng.choice(WORDS[:6])} has {rng.randrange(99)} pears; how many left?"]
    ]
    keys = keys_in(replies := np.array(replies, object), learned_comparison(replies, None))
    assert np.array_equal(keys == keys[:, :1], answers == answers[:, :1])


@pytest.mark.parametrize("thinks", [True, False])
def test_a_quoted_question_whose_words_recur_in_the_reasoning_is_passed_over(thinks):
    rng, (_, answers, _) = random.Random(0), world(80, "json")
    styles = ["{q}\n{why}\nDonc {a}", "{why} => {a}\n({q})"] if thinks else ["{q}\nSo: {a}"] * 2

    def text():
        return " ".join(rng.choices(WORDS if thinks else WORDS[:20], k=14 if thinks else 20))

    replies = [
        [style.format(q=question, a=a, why=text()) for style, a in zip(styles, row, strict=True)]
        for row in answers[:, :2]
        for question in [f"{text()}?"]
    ]
    agree = Hidden(comparison=learned_comparison(np.array(replies, object), None)).agree
    assert [agree(*row) for row in replies] == [*(answers[:, 0] == answers[:, 1])]


@pytest.mark.parametrize("judge", [{"reference_box": "large"}, {"success_column": "correct"}])
def test_a_new_box_with_a_style_of_its_own_is_judged_by_its_answers(judge, tmp_path):
    replies, answers, right = world(60, "pleasantry")
    log = log_of(replies, right).drop(columns=["correct"] * ("reference_box" in judge))
    terms = {"answer_column": "reply", "error_cost": 100, "learner": "calibrated-chain"}
    policy = probewise.learn(log, **terms, **judge)
    with probewise.Live(policy, tmp_path, explore=1) as live:
        for row, (first, second, third), (answer, *_) in zip(range(60), replies, answers):  # noqa: B905
            new = STYLES["tags"](" ".join(WORDS[row % 9 :][:30]), f"{answer + row % 2} km", None)
            said = dict(zip(log.box[:3], (first, second, third), strict=True), new=new)
            live.run(lambda p, s=said: probewise.Outcome(s[p.box]), None, row, available=[*said])
            live.label(row, first)
    table = read(tmp_path).in_input_order()
    assert table.costs[:, table.boxes.index("new")].tolist() == [0, 100] * 30


def test_a_new_box_in_a_first_log_is_read_though_the_policy_cannot():
    replies, answers, right = world(60, "pleasantry")
    terms = {"answer_column": "reply", "reference_box": "large", "error_cost": 100}
    earlier = read(log_of(replies, right).drop(columns="correct"), **terms).hidden.comparison
    replies[:, 2] = world(60, "tags")[0][:, 2]
    table = read(log_of(replies, right).drop(columns="correct"), comparison=earlier, **terms)
    np.testing.assert_array_equal(table.costs, 100.0 * (answers != answers[:, :1]))


def test_answers_that_are_cut_out_already_are_compared_as_they_are():
    _, answers, right = world(80, "json")
    for verdicts in right * 1.0, None:
        assert learned_comparison(answers.astype(str).astype(object), verdicts) is None


def test_a_log_whose_answers_cycle_is_no_exception():
    replies = [
        [f"{box} thinks {n}.\nSo: {'ABCD'[(n + (n % 7 == box)) % 4]}" for box in range(3)]
        for n in range(1000)
    ]
    comparison = learned_comparison(np.array(replies, object), None)
    assert (
        comparison.key("Hm.\nSo: B")
        == comparison.key("Well.\nSo: B")
        != comparison.key("Hm.\nSo: C")
    )


@pytest.mark.parametrize("style", ["markdown", "json"])
def test_a_log_in_which_one_answer_is_always_right_is_no_exception(style):
    rng, answers = random.Random(0), models(400).answer.to_numpy().reshape(-1, 3)
    replies = np.frompyfunc(lambda a: STYLES[style](rng.choice(WORDS[:4]), a, rng), 1, 1)(answers)
    keys = keys_in(replies, learned_comparison(replies, None))
    assert np.array_equal(keys[:, 0] == keys[:, 1], answers[:, 0] == answers[:, 1])


def test_paraphrases_agree_by_their_words_in_search_as_in_replay():
    _, answers, right = world(200, "json")

    def paraphrase(answer, rng=random.Random(0)):  # noqa: B008
        return " ".join(rng.sample(random.Random(int(answer)).sample(WORDS, 12), 10))

    replies = np.frompyfunc(paraphrase, 1, 1)(answers)
    terms = {"success_column": "correct", "answer_column": "reply", "error_cost": 100}
    table = read(log_of(replies, right), **terms)
    policy = probewise.learn(table, learner="calibrated-chain")
    assert "of the words in the text" in policy.explain()
    searches = [
        policy.run(lambda p, row=row: probewise.Outcome(row[table.boxes.index(p.box)]))
        for row in replies
    ]
    assert [search.chance for search in searches] == pytest.approx(replay(policy, table).chances)
    assert np.mean([search.paid for search in searches]) < 15


def test_whole_replies_serve_as_well_as_answers_also_from_files(tmp_path):
    replies, answers, right = world(300, "pleasantry")
    terms = {"success_column": "correct", "answer_column": "reply", "error_cost": 100}
    write_log(read(log_of(replies, right), **terms), tmp_path / "log.parquet")
    probewise.learn(tmp_path / "log.parquet", learner="calibrated-chain").save(tmp_path / "p.json")
    ours = probewise.load(tmp_path / "p.json")
    theirs = probewise.learn(log_of(answers, right), learner="calibrated-chain", **terms)
    assert "Two replies agree if they match in" in ours.explain()
    replies, answers, right = world(300, "pleasantry", seed=1)
    found, ideal = (
        replay(policy, read(log_of(said, right), **terms)).totals.mean()
        for policy, said in ((ours, replies), (theirs, answers))
    )
    assert found == pytest.approx(ideal, rel=0.01)
    one, other = "Hm. I would go with 3 km, I think", "Well. I would go with 3 km, I think"
    assert ours.hidden.agree(one, other) and not ours.hidden.agree(Verbatim(one), Verbatim(other))


def test_a_reference_takes_the_place_of_verdicts():
    replies, answers, right = world(100, "tags")
    replies[0, 0] = replies[1, 1] = None
    log = log_of(replies, right).drop(columns="correct")
    table = read(log, answer_column="reply", reference_box="large", error_cost=100)
    expected = 100.0 * (answers != answers[:, :1])
    expected[0], expected[1, 1] = [np.inf, np.nan, np.nan], np.inf
    np.testing.assert_array_equal(table.costs, expected)
    policy = probewise.learn(table, learner="calibrated-chain")
    assert "does not agree with large costs 100" in policy.explain()
    assert policy.hidden.comparison == table.hidden.comparison
    assert probewise.evaluate(policy, log[6:30]).scenarios == 8


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reference_box": "larg", "answer_column": "reply"}, "Did you mean 'large'"),
        ({"reference_box": "large"}, "--answer-column"),
        ({"reference_box": "large", "success_column": "correct"}, "Keep one"),
    ],
)
def test_a_reference_that_cannot_serve_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        read(log_of(*world(10, "json")[::2]), **options)


def test_replies_that_never_agree_give_no_verdicts():
    rng = random.Random(0)
    replies = [[rng.randbytes(20).hex() for _ in range(3)] for _ in range(40)]
    with pytest.raises(InputError, match="Hardly any reply agrees"):
        read(log_of(replies, np.ones((40, 3))), answer_column="reply", reference_box="large")


@pytest.mark.parametrize(
    "text", ["the same long reply", "[" * 5000, '{"a": ' * 3000, " \n" * 9 + "."]
)
@pytest.mark.parametrize("shape", [(0, 2), (1, 1), (1, 2), (9, 3)])
def test_odd_replies_are_no_trouble(text, shape):
    replies = np.array([f"{text} {n % 2}" for n in range(shape[0] * shape[1])], object).reshape(
        shape
    )
    for right in None, np.arange(replies.size).reshape(shape) % 3 / 2:
        comparison = learned_comparison(replies, right)
        assert comparison is None or comparison.alike(*[comparison.key(f"{text} 1")] * 2)
