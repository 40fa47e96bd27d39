import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score

import probewise
from tests.learners.search import logs


def wide(size=80):
    table = logs.signposted(size, 0)
    return pd.DataFrame(table.costs, columns=table.boxes).rename_axis("scenario").reset_index()


def test_the_order_of_rows_and_columns_does_not_change_the_policy(tmp_path):
    frame = wide()
    long = frame.melt("scenario", var_name="box", value_name="cost")
    forms = frame, frame.iloc[::-1, ::-1], long.sample(frac=1, random_state=0)
    for number, form in enumerate(forms):
        probewise.learn(form, probe_cost=0.3).save(tmp_path / f"{number}.json")
    assert len({path.read_bytes() for path in tmp_path.iterdir()}) == 1


def test_rewards_give_the_mirror_image_of_costs():
    frame = wide().set_index("scenario")
    options = {"probe_cost": 0.3, "learner": "local-search", "stopping": "threshold"}
    costs = probewise.learn(frame, give_up_cost=8, **options)
    rewards = probewise.learn(-frame, give_up_cost=-8, maximize=True, **options)
    assert rewards.plan == costs.plan
    assert probewise.evaluate(rewards, -frame).mean == -probewise.evaluate(costs, frame).mean


def test_an_unknown_keyword_and_a_missing_price_are_clear_errors():
    with pytest.raises(probewise.InputError, match="box_column"):
        probewise.learn(wide(), probe_cost=1, box_colum="x")
    with pytest.raises(probewise.InputError, match="--probe-cost"):
        probewise.learn(wide())


def test_the_estimator_works_with_model_selection():
    frame, estimator = wide(), probewise.PolicyLearner("probe-all", probe_cost=1)
    scores = cross_val_score(clone(estimator), frame, cv=4)
    assert scores.mean() == pytest.approx(-5 - frame.iloc[:, 1:].min(axis=1).mean())
    grid = GridSearchCV(estimator, {"learner": ["probe-all", "weitzman", "best-single"]}, cv=3)
    assert grid.fit(frame).best_params_ == {"learner": "weitzman"}
    assert grid.predict(frame).mean() == pytest.approx(-grid.score(frame))
    with pytest.raises(NotFittedError):
        estimator.predict(np.zeros((1, 5)))
