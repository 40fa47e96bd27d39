"""A learner is one file and one line of the registry."""

import subprocess
import sys

import pandas as pd
import pytest

import probewise
from probewise.learners.search.method import Method
from probewise.learners.search.registry import LEARNERS, Learner

LOG = pd.DataFrame({"scenario": range(30), "a": 1.0, "b": 2.0, "c": [0.0, 9.0, 9.0] * 10})


class Backwards(Method):
    def order(self, problem, starts, in_time):
        return range(problem.width)[::-1]


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setitem(LEARNERS, "backwards", Learner(f"{__name__}:Backwards"))


def test_a_new_learner_can_be_asked_for_by_name(toy):
    policy = probewise.learn(LOG, probe_cost=0.1, learner="backwards", stopping="threshold")
    assert (policy.learner, policy.order) == ("backwards", ["c", "b", "a"])


def test_a_new_learner_is_among_the_choices_and_the_candidates(toy):
    with pytest.raises(probewise.InputError, match=r"one of .*, backwards; .*mean 'backwards'"):
        probewise.learn(LOG, probe_cost=0.1, learner="backward")
    selection = probewise.learn(LOG, probe_cost=0.1, stopping="threshold").training["selection"]
    assert "backwards + threshold" in [each["name"] for each in selection["candidates"]]


def test_a_learner_is_refused_for_a_problem_that_its_line_leaves_out(toy):
    with pytest.raises(probewise.InputError, match="backwards cannot choose several boxes"):
        probewise.learn(LOG, probe_cost=0.1, learner="backwards", k=2)


def test_the_settings_load_no_learner():
    code = (
        "import sys; from probewise.learners.search.settings import Settings; "
        "Settings(learner='tree'); assert not {'numpy', 'numba', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
