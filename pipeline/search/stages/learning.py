"""Stages 3 and 4: the orders that candidates start from, and the policy that is trained on them."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from ....datasets.progress import Mapper
from ....learners.search.selection import Orders
from ....learners.search.settings import Settings
from ....learners.search.training import learn_orders, learn_policy
from ....policies.common.errors import InputError
from ....policies.common.files import read_document, write_document
from ....policies.search.basis import matroid_from_data, matroid_to_data
from ....policies.search.policy import Policy, load_policy
from .fitting import Fit
from .folder import ORDERS, POLICY

FORMAT_VERSION = 1
# A setting goes to the first stage that needs it, which stores it.
FIT_SETTINGS = ("give_up_cost", "seed")
TRAIN_SETTINGS = ("stopping", "time_budget")
LEARN_SETTINGS = Settings.names(*FIT_SETTINGS, *TRAIN_SETTINGS)
FitSettings = Annotated[Settings, FIT_SETTINGS]
LearnSettings = Annotated[Settings, LEARN_SETTINGS]
TrainSettings = Annotated[Settings, TRAIN_SETTINGS]


def write_orders(fit: Fit, settings: Settings, folder: Path, mapper: Mapper) -> Orders:
    """Learn the orders from the training part, and store them. Each lists positions of boxes."""
    made_from = _made_from(fit, settings)  # A matroid that no file can hold is refused first.
    orders = learn_orders(fit.training, _settings_on(fit, settings), mapper)
    body = made_from | {"boxes": fit.training.boxes, "orders": orders}
    write_document(folder / ORDERS, "orders", FORMAT_VERSION, body)
    return orders


def write_policy(
    fit: Fit, settings: Settings, orders: Orders, folder: Path, mapper: Mapper
) -> Policy:
    """Train the stopping rules, and store the candidate that wins. The held-out part has no say."""
    policy, stages = learn_policy(fit.training, settings, orders, mapper), _made_from(fit, settings)
    stages["settings"] |= {name: getattr(settings, name) for name in TRAIN_SETTINGS}
    policy = replace(policy, training={**policy.training, "stages": stages})
    policy.save(folder / POLICY)
    return policy


def load_orders(fit: Fit, folder: Path) -> tuple[Orders, Settings]:
    """Read the folder's orders and their settings, and refuse those of another fit."""
    origin, orders, settings = read_document(
        _required(folder / ORDERS, "learn"),
        "orders",
        FORMAT_VERSION,
        lambda data: (data["origin"], dict(data["orders"]), _stored_settings(fit, data)),
    )
    if origin != asdict(fit.origin):
        raise InputError(
            f"{folder / ORDERS} comes from another fit than the one beside it. "
            f"Run `probewise learn {folder}` again."
        )
    return orders, settings


def load_trained(fit: Fit, folder: Path) -> tuple[Policy, Settings]:
    """Read the folder's policy and its settings, and refuse one that may have seen the test."""
    policy = load_policy(_required(folder / POLICY, "train"))
    stages = policy.training.get("stages")
    if not isinstance(stages, dict) or stages.get("origin") != asdict(fit.origin):
        raise InputError(
            f"{folder / POLICY} was not trained on the fit beside it, so it may have seen the "
            f"held-out scenarios. Run `probewise learn {folder}` and `probewise train {folder}`, "
            "or test it on other data with `probewise evaluate`."
        )
    try:
        return policy, _stored_settings(fit, stages)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder / POLICY}: its settings are damaged. Run `probewise train {folder}` again."
        ) from error


def _required(file: Path, stage: str) -> Path:
    if not file.exists():
        raise InputError(f"{file} is missing. Make it with `probewise {stage} {file.parent}`.")
    return file


def _made_from(fit: Fit, settings: Settings) -> dict[str, Any]:
    data = {name: value for name, value in settings.stored().items() if name in LEARN_SETTINGS}
    data["matroid"] = matroid_to_data(settings.matroid)
    return {"origin": asdict(fit.origin), "settings": data}


def _stored_settings(fit: Fit, made_from: dict[str, Any]) -> Settings:
    data = made_from["settings"]
    return _settings_on(fit, Settings(**data | {"matroid": matroid_from_data(data["matroid"])}))


def _settings_on(fit: Fit, settings: Settings) -> Settings:
    return replace(settings, give_up_cost=fit.origin.give_up_cost, seed=fit.origin.seed)
