"""What the terminal and the top of the page tell a newcomer."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise.pipeline.common.figures import drawing, label_plainly
from probewise.pipeline.search.report import wording
from probewise.pipeline.search.report.comparison import EVERYDAY, TEXTBOOK, compare
from probewise.policies.common.words import figure, labels
from probewise.policies.search.explanation import explain
from probewise.policies.search.plans import Order, Thresholds
from tests.learners.search.kinds import policy_of
from tests.pipeline.search.stages.logs import QUICK_FLAGS, wide_log

INF = np.inf
CLEAR = (2, 1, 3)


def metrics_with(savings, more=None, **changes):
    """A policy whose mean is 8, and its saving's mean, low and high against each baseline."""
    names = ("mean", "low", "high", "pessimistic", "optimistic")
    return {
        "maximize": False,
        "held_out": {"mean": 8, "paid": 1, "gave_up": 0, "unserved": 0},
        "baselines": {name: 8 + saving[0] for name, saving in savings.items()},
        "baselines_gave_up": dict.fromkeys(savings, 0),
        "savings": {name: dict(zip(names, savings[name], strict=False)) for name in savings},
        "more_scenarios": dict.fromkeys(savings, more),
        "baselines_paid": dict.fromkeys(savings, 3),
        "best_baseline": min(savings, key=savings.get),
        "clairvoyant": 1,
        "data": {"name": "log", "scenarios": 400, "training": 300},
        "training": {},
        **changes,
    }


def page_text(folder):
    page = Path(folder, "report.html").read_text(encoding="utf-8").split("</style>")[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


@pytest.mark.parametrize(
    ("saving", "maximize", "headline", "cell"),
    [
        (CLEAR, False, "Saves 2 a search (20%) against", "2"),
        (CLEAR, True, "Gains 2 a search against", "2"),
        ((2, -1, 5), False, "No clear difference from", "unclear"),
        ((2, 0, 5), False, "No clear difference from", "unclear"),
        ((2, -INF, INF), False, "No clear difference from", "unclear"),
        ((-2, -3, -1), False, "Costs 2 more a search (33%) than", "loses 2"),
        ((-2, -3, -1), True, "Earns 2 less a search than", "loses 2"),
        ((0, 0, 0), False, "Ties with", "a tie"),
        ((2.6e-18, 1e-18, 4e-18), False, "Ties with", "a tie"),
    ],
)
def test_a_saving_is_claimed_only_if_its_interval_excludes_zero(saving, maximize, headline, cell):
    found = compare(metrics_with({"best-single": saving}, maximize=maximize), EVERYDAY)
    assert found.headline == f"{headline} the one best box"
    assert found.rows[1][-2] == cell


@pytest.mark.parametrize(
    ("unit", "volume", "saving"),
    [
        ("USD", None, "$2.00 a search"),
        ("euros", 1234, "€2,470 a month"),
        ("ms", 9e6, "5 hours a month"),
        ("s", 900, "0.5 hours a month"),
        ("s", 90, "3 minutes a month"),
        ("ms", 1000, "2 seconds a month"),
        ("GPU credits", 10, "20 GPU credits a month"),
        (None, 10, "20 a month"),
    ],
)
def test_the_headline_is_in_the_users_unit_and_names_the_box(unit, volume, saving):
    first = {"best-single": ["big {0}"]}
    metrics = metrics_with({"best-single": CLEAR}, unit=unit, volume=volume, baselines_first=first)
    found = compare(metrics, EVERYDAY)
    assert found.headline == f"Saves {saving} (20%) against the one best box (big {{0}})"
    if unit == "euros":
        assert (
            found.rows[1][-2:] == ["€2,470", "€1,230 to €3,700"]
            and "€1,230, against €3,700" in found.detail
        )
        assert [row[found.header.index("A month")] for row in found.rows] == ["€9,870", "€12,300"]


def test_every_saving_in_the_sentences_is_by_the_month():
    savings = {"best-single": CLEAR, "probe-all": (3, 2, 4)}
    metrics = metrics_with(savings, maximize=True, unit="EUR", volume=1000)
    assert "beats trying every box by €3,000 a month" in compare(metrics, EVERYDAY).detail


@pytest.mark.parametrize("ends", [(0, 1), (0.35041, 0.35043), (1e-7, 9e-7), (6e8, 3e9)])
def test_ticks_have_no_exponent_and_neither_repeat_nor_run_together(ends):
    with drawing(4.3, 2.9) as picture:
        (axes := picture.subplots()).set_xlim(*ends)
        axes.locator_params(nbins=5)
        label_plainly(axes.xaxis)
        picture.draw_without_rendering()
        ticks = [t for t in axes.get_xticklabels() if ends[0] <= t.get_position()[0] <= ends[1]]
        texts, areas = [t.get_text() for t in ticks], [t.get_window_extent() for t in ticks]
    assert len({*texts}) == len(texts) > 2 and "e" not in "".join(texts)
    assert ticks[0].get_rotation() or all(area.count_overlaps(areas) == 1 for area in areas)
    assert ends != (0, 1) or not ticks[0].get_rotation()


def test_small_figures_have_no_exponent_and_no_two_labels_are_alike():
    assert [figure(x, 3) for x in (7.3412e-5, -1e-7, 9.9996e-5)] == [
        "0.0000734",
        "-0.0000001",
        "0.0001",
    ]
    names = [f"meta-llama/Llama-3.1-{size}B-Instruct-Turbo" for size in (8, 70, 405)]
    short = labels([*names, "short"], 15)
    assert all(f"{size}B" in short[name] for size, name in zip((8, 70, 405), names, strict=True))
    assert max(map(len, short.values())) <= 16
    hard = [f"{'x' * 20}{a}{'x' * 20}{b}{'x' * 20}" for a in "01" for b in "01"]
    assert len(set(labels(hard, 15).values())) == 4


def test_the_least_flattering_result_leads_and_no_other_is_hidden():
    savings = {"best-single": (-3, -7, 1), "first-answer": (-1, -2, -0.5), "probe-all": CLEAR}
    found = compare(metrics_with(savings, more=1234), EVERYDAY)
    assert found.headline.startswith("Costs 1 more a search (14%) than a fixed list")
    assert found.detail == (
        "The policy did worse than the one best box, which could be chance: about 1,200 more "
        "scenarios would settle it. The policy beats trying every box by 20%. No search gave up."
    )
    savings = {"fixed-set": (8, 7, 9), "weitzman": CLEAR}
    headline = compare(metrics_with(savings), TEXTBOOK).headline
    assert headline == "Saves 2 a search (20%) against Weitzman's rule, the best baseline"


@pytest.mark.parametrize(
    ("saving", "more", "said"),
    [
        ((1, -1, 3), 7, "better than the one best box, which could be chance: about 7 more"),
        ((0.001, -1, 1), 2_345_678, "so close to the one best box that it would take about 2,300,"),
        ((1, -1, 3), None, "nor how much more data"),
        ((0, -1, 3), None, "the same mean"),
        ((1, -INF, INF), None, "too few scenarios"),
        ((1, -2, 4, -1, 3), 600, "only scenarios that try them would settle it"),
        ((1, -1, 3, -5, 9), 600, "about 600 more"),  # Exploration has narrowed the bracket.
    ],
)
def test_an_unclear_difference_says_what_would_settle_it(saving, more, said):
    assert said in compare(metrics_with({"best-single": saving}, more), EVERYDAY).detail


def test_giving_up_is_shown_beside_every_mean_if_any_rule_does_it():
    metrics = metrics_with({"best-single": CLEAR}, baselines_gave_up={"best-single": 0.0004})
    found = compare(metrics, EVERYDAY)
    assert [row[found.header.index("Gives up")] for row in found.rows] == ["0%", "<0.1%"]
    assert "No search gave up" not in found.detail


def test_what_the_baselines_lacked_is_said():
    metrics = metrics_with({"best-single": CLEAR})
    sliced = probewise.Policy(("a",), (1.0,), Order(((0, 2.0),), Thresholds((0.0,))), 9.0)
    for policy, used in (policy_of("context"), "context"), (sliced, "cut-offs"):
        [sentence] = wording.cautions(metrics, policy)
        assert sentence.startswith(f"The policy uses {used}")
        assert "the baselines had neither" in sentence
    assert wording.cautions(metrics, policy_of("tree")) == []


def test_rounding_errors_are_not_shown_but_small_figures_are():
    plan = Order(((0, None), (1, None)), Thresholds((-INF, 2.6e-18)))
    assert "a cost of 0 or less" in explain(probewise.Policy(("a", "b"), (0.1, 0.1), plan))
    assert "2.6e-18" in explain(probewise.Policy(("a", "b"), (1e-18, 1e-18), plan))
    gain = {"mean": -2.6e-18, "low": -3e-17, "high": 1e-17}
    curve = {"scenarios": [30, 60], "means": [8, 8], "last_doubling": gain}
    metrics = metrics_with({"best-single": CLEAR}, learning_curve=curve)
    assert wording.about_curve(metrics)[1].endswith("changed nothing.")


def test_the_demo_leads_with_the_saving_in_minutes_and_has_no_jargon(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    monkeypatch.setattr("probewise.pipeline.common.printing._on_terminal", lambda: True)
    printed = cli("demo", *QUICK_FLAGS).stdout
    metrics = json.loads(Path("probewise-demo/metrics.json").read_text())
    least = min(metrics["savings"][name]["mean"] for name in EVERYDAY.keys() & metrics["savings"])
    parts = ["real data", f"Saves {least:.3g} minutes a search", "1. Probe", "Weitzman's rule is"]
    for text in " ".join(printed.split()), page_text("probewise-demo"):
        places = [text.index(part) for part in parts]
        assert places == sorted(places)
        assert "Stop if you have a delay of" in text
    assert not re.search("LP|epsilon|cross-validation", printed)
    assert "LP bound" in page_text("probewise-demo")
    prose = printed.split("\nReport ")[0].splitlines()
    assert max(len(line) for line in prose if not re.search("─|\\S   ", line)) <= 60
    assert cli("report", "probewise-demo", "--no-tracking").stdout in printed


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--k", 2, "--give-up-cost", 20, "--no-tracking"], "trying every box"),
        (["--give-up-cost", 7, *QUICK_FLAGS], "The means count giving up as 7."),
        (["--give-up-cost", -1, *QUICK_FLAGS], "Give up at once, at -1."),
        (["--learner", "probe-all", "--no-tracking"], "The policy also loses to"),
    ],
    ids=["several boxes", "gives up", "probes nothing", "loses"],
)
def test_the_terminal_and_the_page_say_the_same(cli, flags, said):
    wide_log().to_csv("log.csv", index=False)
    printed = cli("run", "log.csv", "--out", "out", "--probe-cost", 1, *flags).stdout
    assert said in " ".join(printed.split())
    assert said in page_text("out")


def test_a_wide_interval_is_not_called_a_close_result():
    def detail(saving):
        metrics = metrics_with({"first-answer": (saving, -50, 50)}, more=10**6)
        return compare(metrics, EVERYDAY).detail

    assert "came so close" in detail(0.01)
    assert "did better than a fixed list until one answers, which could be chance" in detail(6)


def test_a_baseline_that_is_a_mixture_is_named_as_one(tmp_path):
    rng = np.random.default_rng(0)
    log = pd.DataFrame(np.where(rng.random((1500, 2)) < [0.5, 0.02], INF, 0), columns=["a", "b"])
    options = {"probe_cost": {"a": 1, "b": 9}, "min_success": 0.8, "learner": "weitzman"}
    metrics = probewise.run(log, tmp_path, **options).metrics
    assert 1 < metrics["baselines"]["best-single"] < 9
    assert "a mixture of one-box plans (a or b)" in page_text(tmp_path)
    assert "the one best box" not in page_text(tmp_path)


@pytest.mark.parametrize("bands", [60, 10**6])
def test_more_data_speaks_of_the_learner_that_won_and_of_a_context_left_unread(tmp_path, bands):
    x, costs = np.random.default_rng(0).random(400), np.full((400, 3), 10.0)
    costs[np.arange(400), (x * bands).astype(int) % 3] = 0
    log = pd.DataFrame(costs, columns=list("abc")).assign(x=x)
    result = probewise.run(log, tmp_path, probe_cost=1, context_columns=["x"])
    assert result.metrics["learning_curve"]["learner"] == result.policy.learner
    assert bool(result.policy.features) == (bands == 60)
    assert wording.about_curve(result.metrics)[0] == ("Probably." if bands == 60 else "Perhaps.")


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
def test_without_verdicts_an_answer_agrees_and_is_never_called_right(tmp_path):
    answers = np.where(np.random.default_rng(0).random((200, 3)) < [0.8, 0.8, 1], "A", list("BCD"))
    log = pd.DataFrame(answers, columns=["s", "m", "large"]).rename_axis("scenario").reset_index()
    log = log.melt("scenario", var_name="box", value_name="answer")
    options = {"answer_column": "answer", "reference_box": "large", "error_cost": 50}
    result = probewise.run(log, tmp_path, probe_cost={"s": 1, "m": 1, "large": 9}, **options)
    for text in result.explain(), page_text(tmp_path):
        assert "agrees with large" in text
        assert not re.findall(r"(?i).{40}\b(?:right|wrong|accura)", text)
