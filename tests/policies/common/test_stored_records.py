"""Records are read and checked by their annotations."""

import json
import math
import subprocess
import sys
from dataclasses import FrozenInstanceError, replace
from typing import Annotated, ClassVar, NamedTuple

import pytest

from probewise.policies.common.files import to_json
from probewise.policies.common.records import Amount, Box, PerBox, Record, one_of, require
from tests.policies.search.test_running import policy


class Offer(NamedTuple):
    box: Box
    price: Amount


class Rule(Record):
    kind: ClassVar[str]


class Level(Rule):
    kind = "level"

    level: float


class Shop(Record):
    _keys: ClassVar = {"offers": "bids"}

    boxes: tuple[str, ...]
    costs: PerBox[float]
    offers: tuple[Offer, ...]
    rule: Rule | None = None
    size: Annotated[str, one_of(["small", "large"])] = "small"

    def _check(self):
        require(self.offers, "there is no offer")


SHOP = Shop(("a", "b"), (1.0, math.inf), (Offer(1, 0.5),), Level(-math.inf))
DATA = json.loads(to_json(SHOP.to_data()))


def test_a_record_comes_back_from_json_and_stays_as_it_is():
    shop = Shop.from_data(DATA)
    assert shop == SHOP != replace(SHOP, size="large") and hash(shop) == hash(SHOP)
    assert DATA["bids"] == [[1, 0.5]] and DATA["rule"] == {"kind": "level", "level": "-inf"}
    assert "rule" not in replace(SHOP, rule=None).to_data()
    with pytest.raises(FrozenInstanceError):
        shop.size = "large"


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        ({"boxes": "ab"}, "boxes: it is no list"),
        ({"costs": [1.0]}, "costs: .* has too few or too many entries for the boxes"),
        ({"costs": [1.0, math.nan]}, "costs: a number is NaN"),
        ({"bids": [[2, 0.5]]}, "bids: 2 is not among the boxes"),
        ({"bids": [[True, 0.5]]}, "bids: True is no int"),
        ({"bids": [[0, "inf"]]}, "bids: inf is out of range"),
        ({"bids": []}, "there is no offer"),
        ({"rule": {"kind": "level", "level": None}}, "rule: level: None is not a number"),
        ({"size": "huge"}, "size: 'huge' is not known"),
    ],
)
def test_damage_is_named_with_its_place(damage, fault):
    with pytest.raises(ValueError, match=f"^{fault}$"):
        Shop.from_data(DATA | damage)


def test_a_policy_imports_only_the_kinds_of_plan_that_it_holds(tmp_path):
    policy().save(tmp_path / "policy.json")
    code = (
        "import sys, probewise; probewise.load(sys.argv[1]).run(lambda probe: 2);"
        "print(*sorted(m.rpartition('.')[2] for m in sys.modules if '.plans.' in m))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code, tmp_path / "policy.json"])
    assert loaded.split() == [b"base", b"order", b"rules", b"trees"]
