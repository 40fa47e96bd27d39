"""What a notebook shows of a policy."""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

from probewise import load_policy
from probewise.policies.search.explanation import explain
from probewise.policies.search.plans import Order, Thresholds

SAMPLES = Path(__file__).parent / "samples" / "version-1"


def labels(policy):
    page = ElementTree.fromstring(policy._repr_html_())
    return [text.text for text in page.iter("text") if text.text]


@pytest.mark.parametrize(
    ("kind", "label"),
    [
        ("tree", "≤ 8.038?"),
        ("slices", "cut off at 1.562"),
        ("neighbours", "among 24 scenarios"),
        ("context", "one of 15 plans"),
        ("graph", "the best 3"),
        ("fitted", "if a model expects gain"),
    ],
)
def test_each_kind_of_plan_is_told_and_drawn(kind, label):
    policy = load_policy(SAMPLES / f"{kind}.json")
    assert label in labels(policy)
    assert policy.explain(all=True) == explain(policy, None)
    assert len(repr(policy)) < 100
    assert re.fullmatch(r"Search\(choices?=.*, probes=\d+\)", repr(policy.run(lambda _: 1)))


def test_the_picture_speaks_in_the_user_s_sign_and_names_stay_text():
    plan = Order(((0, None), (1, None), (2, None)), Thresholds((-float("inf"), -5.0, 3.0)))
    names = "<b>&amp;", "</svg><script>x</script>\x1b", "c", "d", "e"
    policy = load_policy(SAMPLES / "thresholds.json")
    policy = replace(policy, plan=plan, boxes=names, maximize=True, give_up_cost=-3, training={})
    expected = ["<b>&amp;", "if best < 5", "</svg><s…ript>\\x1b", "then choose", "the best"]
    assert labels(policy) == expected
    assert "<script" not in policy._repr_html_()
