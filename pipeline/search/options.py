"""The options of the stages. A setting goes to the first stage that needs it, which stores it."""

from dataclasses import fields
from typing import Annotated

from ...learners.search.settings import Aiming, Settings
from ...policies.common.files import PathLike
from ...policies.common.options import FRACTION, Option
from ...policies.common.staging import Updated
from .stages.folder import FIT, ORDERS, POLICY

TEST_SHARE = 0.25
FIT_SETTINGS = ("give_up_cost", "seed")
TRAIN_SETTINGS = ("stopping", "time_budget")
LEARN_SETTINGS = tuple(
    each.name for each in fields(Settings) if each.name not in FIT_SETTINGS + TRAIN_SETTINGS
)
_NOT_TRACED = {"memory", "feedback", *(each.name for each in fields(Aiming))}

Folder = Annotated[PathLike, Option("The folder for the results.", metavar="DIR", role="output")]
StageFolder = Annotated[PathLike, Updated((FIT, ORDERS, POLICY))]
TestShare = Annotated[float, Option("The share of scenarios held out for the test.", FRACTION)]
FitSettings = Annotated[Settings, FIT_SETTINGS]
LearnSettings = Annotated[Settings, LEARN_SETTINGS]
UntargetedSettings = Annotated[
    Settings, tuple(each.name for each in fields(Settings) if each.name not in _NOT_TRACED)
]
TrainSettings = Annotated[Settings, TRAIN_SETTINGS]
