"""Options that several commands or families take."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from ...policies.common.errors import InputError
from ...policies.common.files import PathLike
from ...policies.common.options import FINITE, FRACTION, Option, Options, both, option, whole
from ...policies.common.saved import Saved

CLUSTER = Option(
    "Spread the work over Dask: on this machine's cores (local), or through a scheduler.",
    metavar="local|ADDRESS",
    title="Large or partial logs",
)
COST_RANGE = Option(
    "On a partial log, what an untried box might show, if not the range in the log.",
    metavar="LOW HIGH",
    title=CLUSTER.title,
    shell={"type": (float, float)},
)

Cluster = Annotated[str | None, CLUSTER]
CostRange = Annotated[Sequence[float] | None, COST_RANGE]
Progress = Annotated[bool, Option("Show progress on standard error.", only="python")]


@dataclass(frozen=True, kw_only=True)
class Replaying(Options):
    """How to evaluate a saved plan."""

    against: Saved | PathLike | None = option(
        None, "Another plan, to compare with scenario by scenario.", role="input"
    )
    by: str | None = option(None, "Break the results down by a column.", metavar="COLUMN")
    out: PathLike | None = option(
        None, "Write each search, probe by probe, as CSV or Parquet.", role="output"
    )
    give_up_cost: float | None = option(
        None, "What may be settled for, in place of the plan's own.", FINITE
    )
    cost_range: Sequence[float] | None = option(None, **COST_RANGE._asdict())
    confidence: float = option(0.95, "The level of the intervals.", FRACTION)
    seed: int = option(0, "Fixes the draws of a randomised plan, and any guesses.", whole(0))
    cluster: str | None = option(None, **CLUSTER._asdict())

    def allow_only(self, kind: str, *names: str) -> None:
        """Refuse, by name, any option that this kind of plan cannot honour."""
        for name in self.changed():
            if name not in names:
                raise InputError(f"{both(name)} does not apply to a {kind}. Leave it out.")
