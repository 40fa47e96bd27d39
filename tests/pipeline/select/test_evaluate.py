import math

import pandas as pd
import pytest

from probewise import InputError, evaluate, select

LOG = pd.DataFrame({"a": [1.0, 9, 1, 5] * 9, "b": [8.0, 2, 8, 4] * 9}).reset_index(names="scenario")


def only(box, objective="min", data=LOG):
    return select(data, objective, 1, probe_cost={"a": 2, "b": 2, box: 1})


@pytest.mark.parametrize(("objective", "saving"), [("min", 1.5), ("max", -1.5)])
def test_a_saving_is_positive_where_the_first_plan_is_better(objective, saving):
    found = evaluate(only("a", objective), LOG, against=only("b", objective))
    assert (found.mean, found.against.mean, found.saving.mean) == pytest.approx((4, 5.5, saving))
    assert found.saving.low < saving < found.saving.high
    assert found.to_dict()["against"]["probe"] == ["b"]
    assert f"gains {saving} (95% interval" in found.explain()


def test_a_saving_leaves_out_what_either_plan_does_not_serve():
    found = evaluate(only("a"), LOG.replace(2, math.inf), against=only("b"))
    assert (found.unserved, found.against.unserved) == pytest.approx((0, 0.25))
    assert found.saving.mean == pytest.approx((7 + 7 - 1) / 3)
    assert evaluate(only("a"), LOG.assign(b=math.inf), against=only("b")).saving is None


def test_on_listed_distributions_a_saving_is_exact():
    boxes = {"a": {1: 0.5, 3: 0.5}, "b": {2: 0.5, 8: 0.5}}
    saving = evaluate(only("a"), boxes, against=only("b")).saving
    assert saving.low == saving.mean == saving.high == 3


def test_the_interval_has_the_level_that_was_asked_for():
    narrow, wide = (only("a").evaluate(LOG, confidence=level) for level in (0.5, 0.99))
    assert wide.low < narrow.low < 4 < narrow.high < wide.high
    assert "99% interval" in wide.explain()
    assert repr(wide).startswith("SelectionEvaluation(mean=4, low=")


def test_what_does_not_apply_is_refused_by_name():
    with pytest.raises(InputError, match=r"--by .* does not apply to a selection"):
        evaluate(only("a"), LOG, by="a")
    with pytest.raises(InputError, match="same objective"):
        evaluate(only("a"), LOG, against=only("a", "max"))
    with pytest.raises(InputError, match="Did you mean 'confidence'"):
        only("a").evaluate(LOG, confidnce=0.9)
