"""Options that several commands of a search take."""

from typing import Annotated

from ...datasets.options import ReadOptions
from ...policies.common.files import PathLike
from ...policies.common.options import FRACTION, Option
from ...policies.common.staging import Updated
from .stages.folder import FIT, ORDERS, POLICY

TEST_SHARE = 0.25

Folder = Annotated[PathLike, Option("The folder for the results.", metavar="DIR", role="output")]
StageFolder = Annotated[PathLike, Updated((FIT, ORDERS, POLICY))]
TestShare = Annotated[float, Option("The share of scenarios held out for the test.", FRACTION)]
ReadingCosts = Annotated[ReadOptions, ReadOptions.names("context", "context_cost")]
