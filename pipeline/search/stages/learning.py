"""Stages 3 and 4: the orders that candidates start from, and the policy that is trained on them."""

from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from ....learners.search.selection import Orders
from ....learners.search.settings import Settings
from ....learners.search.training import learn_orders, learn_policy
from ....learners.search.workers import Mapper
from ....policies.common.errors import InputError
from ....policies.common.files import read_document, write_document
from ....policies.search.basis import matroid_from_data, matroid_to_data
from ....policies.search.policy import Policy, load_policy
from .fitting import Fit, Origin
from .folder import ORDERS, POLICY

FORMAT_VERSION = 1
# A setting goes to the first stage that needs it, which stores it.
FIT_SETTINGS = ("give_up_cost", "seed")
TRAIN_SETTINGS = ("stopping", "time_budget")
LEARN_SETTINGS = tuple(
    each.name for each in fields(Settings) if each.name not in FIT_SETTINGS + TRAIN_SETTINGS
)


@dataclass(frozen=True)
class Learned:
    """The orders of stage 3, with the fit and the settings that they came from."""

    origin: Origin
    settings: Settings
    boxes: tuple[str, ...]
    orders: Orders


def learned_orders(fit: Fit, settings: Settings, mapper: Mapper | None) -> Learned:
    """Learn the orders from the training part. The fit decides the give-up cost and the seed."""
    matroid_to_data(settings.matroid)  # One that no file can hold is refused before the work.
    settings = replace(settings, give_up_cost=fit.origin.give_up_cost, seed=fit.origin.seed)
    orders = learn_orders(fit.training, settings, mapper)
    return Learned(fit.origin, settings, fit.training.boxes, orders)


def trained_policy(fit: Fit, learned: Learned, settings: Settings, mapper: Mapper | None) -> Policy:
    """Train the stopping rules, and choose among the candidates. The held-out part has no say."""
    own = {name: getattr(settings, name) for name in TRAIN_SETTINGS}
    policy = learn_policy(fit.training, replace(learned.settings, **own), learned.orders, mapper)
    stages = {"origin": asdict(fit.origin), "settings": _settings_data(learned.settings) | own}
    return replace(policy, training={**policy.training, "stages": stages})


def save_orders(learned: Learned, folder: Path) -> None:
    """Write orders.json. An order lists positions in ``boxes``."""
    body = {
        "origin": asdict(learned.origin),
        "settings": _settings_data(learned.settings),
        "boxes": learned.boxes,
        "orders": learned.orders,
    }
    write_document(folder / ORDERS, "orders", FORMAT_VERSION, body)


def load_orders(fit: Fit, folder: Path) -> Learned:
    """Read the folder's orders, and refuse those of another fit."""

    def build(data: dict[str, Any]) -> Learned:
        origin = Origin(**data["origin"])
        settings = _settings(data["settings"], origin)
        return Learned(origin, settings, tuple(data["boxes"]), dict(data["orders"]))

    _require(folder / ORDERS, "learn")
    learned = read_document(folder / ORDERS, "orders", FORMAT_VERSION, build)
    if learned.origin != fit.origin:
        raise InputError(
            f"{folder / ORDERS} comes from another fit than the one beside it. "
            f"Run `probewise learn {folder}` again."
        )
    return learned


def load_trained(fit: Fit, folder: Path) -> tuple[Policy, Settings]:
    """Read the folder's policy and its settings, and refuse one that may have seen the test."""
    _require(folder / POLICY, "train")
    policy = load_policy(folder / POLICY)
    stages = policy.training.get("stages")
    if not isinstance(stages, dict) or stages.get("origin") != asdict(fit.origin):
        raise InputError(
            f"{folder / POLICY} was not trained on the fit beside it, so it may have seen the "
            f"held-out scenarios. Run `probewise learn {folder}` and `probewise train {folder}`, "
            "or test it on other data with `probewise evaluate`."
        )
    try:
        return policy, _settings(stages["settings"], fit.origin)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder / POLICY}: its settings are damaged. Run `probewise train {folder}` again."
        ) from error


def _require(file: Path, stage: str) -> None:
    if not file.exists():
        raise InputError(f"{file} is missing. Make it with `probewise {stage} {file.parent}`.")


def _settings_data(settings: Settings) -> dict[str, object]:
    data = {name: value for name, value in settings.stored().items() if name in LEARN_SETTINGS}
    return data | {"matroid": matroid_to_data(settings.matroid)}


def _settings(data: dict[str, Any], origin: Origin) -> Settings:
    data = data | {"matroid": matroid_from_data(data["matroid"])}
    return Settings(**data, give_up_cost=origin.give_up_cost, seed=origin.seed)
